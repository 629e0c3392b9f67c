"""NumPy's two protocols, by which its ufuncs and functions hand a call with terms to the tracer."""

import functools
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import refuse
from monoopt.formula.rewriting.functions import FUNCTIONS
from monoopt.formula.rewriting.jumps import whole_ends
from monoopt.formula.tracing import rules
from monoopt.formula.tracing.advice import refuse_ufunc
from monoopt.formula.tracing.arrays import Traced, each, is_traced, lifted, numbers, objects, traced
from monoopt.formula.tracing.complex_functions import apply_to_any, arctan2
from monoopt.formula.tracing.complex_terms import ComplexTerm
from monoopt.formula.tracing.conversions import check_conversion, choose, converted
from monoopt.formula.tracing.operands import NO_ROOM, check_argument, check_operand, check_width
from monoopt.formula.tracing.scalars import Scalar
from monoopt.formula.tracing.terms import Relation, Term, as_number, as_truth
from monoopt.formula.tracing.writes import after_write, leave_unwritten

_LOGIC: dict[str, Callable[..., Any]] = {
    "logical_and": lambda a, b: as_truth(a) & as_truth(b),
    "bitwise_and": operator.and_,
    "logical_or": lambda a, b: as_truth(a) | as_truth(b),
    "bitwise_or": operator.or_,
    "logical_xor": lambda a, b: as_truth(a) ^ as_truth(b),
    "bitwise_xor": operator.xor,
    "logical_not": lambda a: ~as_truth(a),
    "invert": operator.invert,
}
_OPERATORS: dict[str, Callable[..., Any]] = _LOGIC | {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "floor_divide": operator.floordiv,
    "remainder": operator.mod,
    "sign": lambda a: 1 * (a > 0) - (a < 0),
    "heaviside": lambda a, at_zero: choose(a > 0, 1.0, choose(a < 0, 0.0, at_zero)),
    "arctan2": arctan2,
    "square": lambda a: a**2,
    "negative": operator.neg,
    "positive": operator.pos,
    "absolute": abs,
    "conjugate": lambda a: a.conjugate(),
    "clip": rules.clip,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
}
_SUMS_OF_PRODUCTS = ("matmul", "vecdot", "matvec", "vecmat")
_REORDERING = ("convolve", "cross", "dot", "einsum", "inner", "polyval", "tensordot", "vdot")
_KEYWORDS = {"axis", "axes", "keepdims", "initial", "where", "casting", "order", "subok"}
_OF_A_SUM = {"axis", "dtype", "keepdims", "where"}
_METHODS = (
    "sum",
    "prod",
    "mean",
    "var",
    "std",
    "min",
    "max",
    "all",
    "any",
    "clip",
    "round",
    "reshape",
    "ravel",
)


def _ufunc(_: object, ufunc: np.ufunc, method: str, /, *inputs: Any, **keywords: Any) -> Any:
    if (result := _shortcut(ufunc, method, inputs, keywords)) is not None:
        return result
    (out,) = keywords.pop("out", (None,))
    if method == "at":
        return _at(ufunc, *inputs)
    if out is not None and keywords.get("where", True) is not True and method == "__call__":
        result = _where(ufunc, inputs, out, keywords)
    elif is_traced(inputs) or is_traced(list(keywords.values())):
        result = _on_terms(ufunc, method, inputs, keywords)
    else:
        result = getattr(ufunc, method)(*numbers(inputs), **keywords)
    return lifted(result) if out is None else _store(result, out)


def _shortcut(ufunc: np.ufunc, method: str, inputs: Any, keywords: dict[str, Any]) -> Any:
    """The result of the commonest calls, on real terms and floats alone, or else `None`."""
    if method == "reduce" and ufunc is np.add and type(inputs[0]) is Traced:
        is_plain = keywords.keys() <= _OF_A_SUM and keywords.get("dtype") is None
        if is_plain and _is_whole_sum(inputs[0], keywords):
            return _sum(list(inputs[0].flat))
    if method != "__call__" or keywords:
        return None
    if ufunc is np.matmul and type(inputs[1]) is Traced and _is_linear_map(*inputs):
        return traced(_linear_map(*inputs))
    if (elementwise := _on_plain(ufunc)) is not None and (plain := _plain_operands(inputs)):
        return traced(elementwise(*plain))
    return None


def _plain_operands(inputs: Any) -> list[Any]:
    """The operands as objects, if they are real terms, alone or beside floats."""
    operands, has_terms = [], False
    for operand in inputs:
        kind = type(operand)
        if kind is Term or (kind is Traced and _holds_only_terms(operand)):
            has_terms = True
        elif not (kind in (float, int) or (kind is np.ndarray and operand.dtype == np.float64)):
            return []
        operands.append(objects(operand))
    return operands if has_terms else []


@functools.cache
def _on_plain(ufunc: np.ufunc) -> Any:
    """What takes the place of a ufunc on those, if it works entry by entry."""
    name = ufunc.__name__
    if ufunc.nin > 2 or not (_is_known(ufunc) and (name in _OPERATORS or name in FUNCTIONS)):
        return None
    return np.frompyfunc(_on_scalars(ufunc), ufunc.nin, 1)


def _on_scalars(ufunc: np.ufunc) -> Callable[..., Any]:
    name = ufunc.__name__
    return _OPERATORS.get(name) or functools.partial(apply_to_any, name, ufunc)


def _on_terms(ufunc: np.ufunc, method: str, inputs: Any, keywords: dict[str, Any]) -> Any:
    check_operand(inputs)
    if any(map(_holds_relations, inputs)):
        for operand in inputs:
            check_width(operand)
    if method == "__call__" and not _is_known(ufunc):
        refuse_ufunc(ufunc, inputs)
    dtype = keywords.pop("dtype", None)
    for keyword in keywords.keys() - _KEYWORDS if keywords else ():
        refuse(f"{ufunc.__name__} cannot be traced with {keyword}=; leave it out")
    if (mask := keywords.get("where", True)) is not True and is_traced(mask):
        refuse(f"{ufunc.__name__} cannot be traced with a where= that varies; use np.where")
    if ufunc is np.add and method != "__call__" and method != "outer":  # These count booleans.
        inputs = (objects(each(as_number, inputs[0])), *inputs[1:])
    if mask is not True and method == "__call__":
        refuse(f"{ufunc.__name__} with where= leaves entries unset; give out= too, or use np.where")
    if mask is not True and ufunc.identity is not None:
        keywords.setdefault("initial", ufunc.identity)  # NumPy knows none for objects.
    if ufunc is np.matmul and not keywords and _is_linear_map(*inputs):
        result = _linear_map(*inputs)
    elif ufunc is np.add and method == "reduce" and _is_whole_sum(inputs[0], keywords):
        result = _sum(list(inputs[0].flat))
    elif method == "reduceat":
        result = _on_objects(ufunc).reduceat(objects(inputs[0]), *inputs[1:], **keywords)
    else:
        result = getattr(_on_objects(ufunc), method)(*map(objects, inputs), **keywords)
    if ufunc.__name__ in _SUMS_OF_PRODUCTS or method not in ("__call__", "outer"):
        _forget_replays(result)
    return _converted(traced(result), dtype, inputs)


def _holds_relations(value: Any) -> bool:
    is_array = isinstance(value, np.ndarray) and value.size
    return isinstance(value.flat[0] if is_array else value, Relation)


def _forget_replays(result: Any) -> None:
    """NumPy may sum numbers in another order than terms, or fuse their products."""
    for scalar in objects(result).flat:
        if isinstance(scalar, Term) and scalar.replay and scalar.replay.steps:
            scalar.replay = None


def _converted(result: Any, dtype: Any, inputs: Any) -> Any:
    """`result`, if computing it in `dtype` would change neither it nor the inputs."""
    for array in (result, *inputs) if dtype is not None else ():
        for scalar in objects(array).flat if is_traced(array) else ():
            if isinstance(scalar, Scalar):
                check_conversion(scalar, dtype)
    return result


@functools.cache
def _is_known(ufunc: np.ufunc) -> bool:
    name = ufunc.__name__
    if name in _SUMS_OF_PRODUCTS or name.endswith("(vectorized)"):
        return True
    homes = np, np._core.umath, sys.modules.get("scipy.special")  # type: ignore[attr-defined]
    is_theirs = any(getattr(home, name, None) is ufunc for home in homes)
    return is_theirs and (name in _OPERATORS or name in FUNCTIONS)


@functools.cache
def _on_objects(ufunc: np.ufunc) -> Any:
    name = ufunc.__name__
    if name in _SUMS_OF_PRODUCTS or name.endswith("(vectorized)"):  # These work on any objects.
        return ufunc
    if not _is_known(ufunc):
        rules.unknown(name)
    function, is_short = _on_scalars(ufunc), ufunc.nin <= 2

    def on_scalars(*scalars: Any) -> Any:
        if isinstance(scalars[0], Scalar) and is_short and not isinstance(scalars[-1], np.generic):
            return function(*scalars)
        # An operator of NumPy's own numbers would lead back here.
        plain = [x.item() if isinstance(x, np.generic) else x for x in scalars]
        for x in plain:
            if isinstance(x, Scalar):
                return function(*plain)
        # Beside terms, NumPy would hold these as floats.
        return ufunc(*plain).item() if name in _LOGIC else ufunc(*(x * 1.0 for x in plain))

    return np.frompyfunc(on_scalars, ufunc.nin, 1, identity=ufunc.identity)


def _is_whole_sum(array: Any, keywords: dict[str, Any]) -> bool:
    """Whether a sum can skip its partial sums, which would take quadratic time."""
    is_plain = keywords.get("where", True) is True and not keywords.get("keepdims")
    is_whole = keywords.get("axis", 0) is None and "initial" not in keywords
    return is_plain and is_whole and _holds_only_terms(array)


def _sum(terms: list[Term]) -> Term:
    total = Term(LinearForm.sum([1.0] * len(terms), [term.form for term in terms]))
    if len(ends := [term.ends for term in terms if term.ends]) == len(terms):
        total.ends = whole_ends([sum(side) for side in zip(*ends, strict=True)])
    return total


def _holds_only_terms(array: Any) -> bool:
    return isinstance(array, np.ndarray) and set(map(type, array.flat)) == {Term}


def _is_linear_map(matrix: Any, vector: Any) -> bool:
    is_real = type(matrix) is np.ndarray and matrix.dtype == float and matrix.ndim in (1, 2)
    fits = is_real and getattr(vector, "shape", None) == matrix.shape[-1:]
    return fits and _holds_only_terms(vector)


def _linear_map(matrix: Any, vector: Any) -> Any:
    """`matrix @ vector` without the partial sums, which are most of the work of tracing."""
    forms = [term.form for term in vector.flat]
    if matrix.ndim == 1:
        return Term(LinearForm.sum(matrix.tolist(), forms))
    rows = (Term(LinearForm.sum(row, forms)) for row in matrix.tolist())
    return np.fromiter(rows, object, len(matrix))


def _where(ufunc: np.ufunc, inputs: Any, out: Any, keywords: dict[str, Any]) -> Any:
    """What `out` holds after a call with `where=`. The other entries are never computed."""
    if is_traced(mask := keywords.pop("where")):
        return np.where(mask, ufunc(*inputs, **keywords), out)
    check_operand([*inputs, mask])
    mask, result = np.broadcast_to(mask, out.shape), objects(out).copy().view(Traced)
    chosen = [np.broadcast_to(objects(x), out.shape)[mask].view(Traced) for x in inputs]
    result[mask] = ufunc(*chosen, **keywords)
    return result


def _at(ufunc: np.ufunc, target: Any, indices: Any, *values: Any) -> None:
    check_operand([target, *values])
    if target.dtype == object:
        _on_objects(ufunc).at(objects(target), indices, *map(objects, values))
        after_write(target)
    elif is_traced(values):
        refuse(NO_ROOM)
    else:
        ufunc.at(target, indices, *numbers(values))


def _store(result: Any, out: Any) -> Any:
    """Write a result to `out`, and return what the call then returns."""
    check_operand(out)
    if out.dtype == object:
        out.view(Traced)[...] = result
    elif not is_traced(result):
        np.copyto(out, numbers(result))
    else:
        leave_unwritten(out)
        return traced(np.broadcast_to(objects(result), out.shape).copy())
    return out


def _function(_: object, function: Any, __: object, arguments: Any, keywords: Any, /) -> Any:
    name = rules.name_of(function)
    if (out := keywords.pop("out", None)) is not None:
        return _store(function(*arguments, **keywords), out)
    given = [*arguments, *keywords.values()]
    keeps_objects = name in rules.REARRANGING or name in rules.WRITING or name in rules.BLANK
    if not (keeps_objects or is_traced(given)):
        return lifted(function(*numbers(arguments), **{k: numbers(v) for k, v in keywords.items()}))
    check_argument(given)
    if name in rules.BLANK:
        return rules.blank_like(function, *arguments, **keywords)
    dtype = keywords.pop("dtype", None)
    result = rules.implementation(function)(*arguments, **keywords)
    if name in rules.WRITING:
        after_write(given[0])
    if name in _REORDERING:
        _forget_replays(result)
    return _converted(traced(result), dtype, arguments)


def _method(name: str) -> Callable[..., Any]:
    """A scalar's method, with the keywords that an array's has, such as `initial`."""
    return lambda self, *given, **named: traced(
        getattr(objects(self).view(Traced), name)(*given, **named)
    )


def install() -> None:
    """Give terms and their arrays the protocols. These need both, so neither can hold them."""
    for kind in (Scalar, Traced):
        kind.__array_ufunc__, kind.__array_function__ = _ufunc, _function  # type: ignore[method-assign]
    Scalar.astype = lambda self, dtype, *_, **__: converted(self, dtype)
    Term.as_complex = lambda self: ComplexTerm(self, 0.0)
    for name in _METHODS:
        setattr(Scalar, name, _method(name))
