"""Stand-ins for NumPy, SciPy and their arrays, where NumPy's protocols do not reach the tracer.

NumPy only hands over a call if an argument is a term or an array of its class. That misses
`np.log(np.array([x[0], 1.0]))`, `np.zeros(3)[0] = x[0]`, `float(...)`, sparse matrices and SciPy's
`logsumexp`.
"""

from collections.abc import Callable
from types import MethodType, ModuleType
from typing import Any

import numpy as np

from monoopt.formula.tracing import linalg, lookups, rules
from monoopt.formula.tracing.arrays import Traced, each, is_traced, objects, traced
from monoopt.formula.tracing.conversions import check_conversion, converted
from monoopt.formula.tracing.distributions import Distribution, is_distribution
from monoopt.formula.tracing.operands import check_argument, check_operand
from monoopt.formula.tracing.rebinding import Rebinder, package_of
from monoopt.formula.tracing.sparse import is_sparse, plain, with_stand_in
from monoopt.formula.tracing.writes import note_uncopied, on_undo

_CONVERSIONS = {"array", "asarray", "asanyarray", "ascontiguousarray", "fromiter"}
_SEQUENCES = {"stack", "hstack", "vstack", "concatenate", "column_stack", "block", "multi_dot"}
_REPLACED: dict[str, Callable[..., Any]] = {
    "logsumexp": rules.logsumexp,
    "softmax": rules.softmax,
    "det": linalg.det,
    "inv": linalg.inv,
    "solve": linalg.solve,
    "norm": np.linalg.norm,
    "take": lookups.take,
    "full": lambda shape, *given, **named: rules.blank_like(
        np.full_like, np.empty(shape), *given, **named
    ),
}


class _Module:
    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return _stand_in(getattr(self._module, name))


class _Function:
    def __init__(self, function: Any) -> None:
        self._function = function

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._function, name)  # Such as a ufunc's `reduce`.
        return _Function(attribute) if callable(attribute) else attribute

    def __instancecheck__(self, value: object) -> bool:
        return isinstance(plain(value), self._function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        function, name = self._function, getattr(self._function, "__name__", "")
        if name == "fromiter":
            arguments = (list(arguments[0]), *arguments[1:])
        if name in _CONVERSIONS and arguments and (array := _convert(name, *arguments, **keywords)):
            return array[0]
        if not is_traced([*arguments, *keywords.values()]):
            dispatches = hasattr(function, "_implementation") or _is_ufunc(function)
            if not dispatches:
                arguments, keywords = plain(arguments), {k: plain(v) for k, v in keywords.items()}
            return with_stand_in(function(*arguments, **keywords))
        check_argument(arguments)
        if name in _SEQUENCES:
            return traced(function(*traced(arguments), **keywords))
        given = [traced(objects(x)) if is_traced(x) else x for x in arguments]
        return traced(_REPLACED.get(name, function)(*given, **keywords))


def _is_ufunc(function: object) -> bool:
    return isinstance(getattr(function, "__self__", function), np.ufunc)


def _convert(name: str, value: Any, dtype: Any = None, *_: Any, **keywords: Any) -> list[Any]:
    """`np.array` or its kin in a list, if it has terms to keep or memory to share."""
    copy = keywords.get("copy", True if name == "array" else None)
    is_shared = isinstance(value, Traced) and not copy and dtype in (None, float, _Float)
    if not (is_shared or is_traced(value)):
        return []
    check_operand(value)
    array = np.array(value, object, copy=copy, ndmin=keywords.get("ndmin", 0))
    if dtype is not None and np.dtype(dtype).kind in "bi":
        return [each(lambda scalar: converted(scalar, dtype), array)]
    for scalar in array.flat if dtype is not None else ():
        check_conversion(scalar, dtype)
    return [traced(array)]


class _FloatType(type):
    dtype = np.dtype(float)

    def __call__(cls, value: Any = 0.0) -> Any:
        if is_traced(value) or isinstance(value, Traced):
            return traced(objects(value)).astype(float, copy=False)
        return float(value) if np.ndim(value) == 0 else with_stand_in(np.float64(plain(value)))

    def __instancecheck__(cls, value: object) -> bool:
        return isinstance(value, float)


class _Float(metaclass=_FloatType):
    """`float`, except that it lets terms through."""


class _IntType(type):
    dtype = np.dtype(int)

    def __call__(cls, value: Any = 0, *base: Any) -> Any:
        return converted(objects(value).item(), int) if is_traced(value) else int(value, *base)

    def __instancecheck__(cls, value: object) -> bool:
        return isinstance(value, int)


class _Int(metaclass=_IntType):
    """`int`, except that it truncates terms."""


def _stand_in(value: Any) -> Any:
    if value is np.float64 or value is float:
        return _Float
    if isinstance(value, np.ndarray) or is_sparse(value):
        return with_stand_in(value)
    if isinstance(value, MethodType) and is_sparse(value.__self__):
        return getattr(with_stand_in(value.__self__), value.__name__)
    if is_distribution(value):
        return Distribution(value)
    if isinstance(value, MethodType) and is_distribution(value.__self__):
        return getattr(Distribution(value.__self__), value.__name__)
    if isinstance(value, np.ufunc):
        return _Function(value)
    if package_of(value) not in ("numpy", "scipy"):
        return value
    if isinstance(value, ModuleType):
        return _Module(value)
    is_plain_type = isinstance(value, type) and (
        package_of(value) == "numpy" or issubclass(value, BaseException)
    )
    is_data = hasattr(type(value), "__array__")  # Such as a `poly1d`, which can be called too.
    return _Function(value) if callable(value) and not (is_plain_type or is_data) else value


def with_stand_ins(function: Callable[..., Any], has_lookups: bool = False) -> Any:
    """A copy of a function that sees the stand-ins, as do the functions that it calls.

    With `has_lookups`, `int` and subscripts take terms too.
    """

    def replace(value: Any) -> Any:
        return _Int if has_lookups and (value is int or value is np.int64) else _stand_in(value)

    def call(*given: Any, **named: Any) -> Any:
        # The copy is made within the call, which follows the writes to its arrays.
        recode = lookups.with_subscripts if has_lookups else lambda code: code
        rebinder = Rebinder(replace, on_undo, recode=recode)
        note_uncopied(rebinder.uncopied.values())
        return rebinder.rebound(function)(*given, **named)

    return call
