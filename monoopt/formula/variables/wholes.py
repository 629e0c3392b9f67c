"""Whole numbers that serve as indices, and otherwise compute as floats do.

A trace takes an integer variable for a real number that happens to be whole. NumPy's integers
would mean something else: `2 ** k` wraps around, `k ** -1` is an error, and `np.zeros_like(k)`
cuts off what is stored in it. Its floats mean the right thing, but `table[k]` refuses them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from monoopt.errors import InputError

# Limit: beyond this, floats skip whole numbers.
_LARGEST = 2.0**53
# What these make of integers may serve as an index in its turn, as in `table[2 * i + j]`.
_KEEP_WHOLE = frozenset(
    """absolute add amax amin append clip concatenate cumsum diff dot flip floor_divide hstack
    matmul max maximum min minimum multiply negative positive power prod ravel remainder repeat
    reshape roll square squeeze stack subtract sum tile transpose vstack where""".split()  # noqa: SIM905
)
_TAKE_INDICES = frozenset({"choose", "ix_", "take", "take_along_axis"})
_IN_PLACE_OF_BITS = {
    "bitwise_and": "a * b for a & b of binaries",
    "bitwise_or": "np.maximum(a, b) for a | b of binaries",
    "bitwise_xor": "abs(a - b) for a ^ b of binaries",
    "invert": "1 - a for ~a of a binary",
    "left_shift": "a * 2**k for a << k",
    "right_shift": "a // 2**k for a >> k",
}


def fit_integers(values: Any) -> bool:
    """Whether all of these floats are whole, and small enough to be counted exactly."""
    if isinstance(values, float):
        return bool(values.is_integer() and abs(values) <= _LARGEST)
    return not np.count_nonzero((values != np.rint(values)) | (abs(values) > _LARGEST))


def as_wholes(values: Any) -> Any:
    """An array or a scalar of floats, as something that can index if its numbers can."""
    if not fit_integers(values):
        return values
    return values.astype(np.int64).view(Wholes) if values.ndim else Whole(values)


def _as(kind: type, value: Any) -> Any:
    """`value`, with the whole numbers in it as NumPy's plain floats or integers."""
    if type(value) is Wholes:
        return np.asarray(value, kind if value.dtype.kind == "i" else None)
    if type(value) is Whole:
        return np.float64(float(value)) if kind is float else int(value)
    if type(value) in (list, tuple):
        return type(value)([_as(kind, item) for item in value])
    return value


def _is_whole(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(_is_whole, value))
    return type(value) in (Whole, int) or np.asarray(value).dtype.kind in "biu"


def _in_floats(name: str, function: Callable[..., Any], given: Any, named: dict[str, Any]) -> Any:
    result = function(*_as(float, given), **{key: _as(float, it) for key, it in named.items()})
    if name not in _KEEP_WHOLE or named.get("dtype") is not None or "out" in named:
        return result
    is_float = _is_whole(given) and getattr(result, "dtype", None) == np.float64
    return as_wholes(result) if is_float else result


def _ufunc(_: object, ufunc: np.ufunc, method: str, /, *given: Any, **named: Any) -> Any:
    if mend := _IN_PLACE_OF_BITS.get(ufunc.__name__):
        raise InputError(
            "variables", f"integers compute as floats, which have no bits; write {mend}"
        )
    if method == "at" and isinstance(given[0], Wholes):
        floats = _as(float, given[0])
        ufunc.at(floats, *given[1:])
        given[0][...] = floats
        return None
    if method in ("at", "reduceat"):  # The second argument holds indices.
        given = (given[0], _as(int, given[1]), *given[2:])
    result = _in_floats(ufunc.__name__, getattr(ufunc, method), given, named)
    target = named.get("out", (None,))[0]
    if isinstance(target, Wholes) and (target.dtype.kind != "i" or fit_integers(result)):
        target[...] = result
        return target
    return result  # So `k /= 2` gives the name `k` to new floats.


class Whole(np.float64):
    """A float that is whole, and serves as an index."""

    __array_ufunc__ = _ufunc

    def __index__(self) -> int:
        return int(self)

    def choose(self, *given: Any, **named: Any) -> Any:
        """`np.choose` asks its index for this."""
        return np.choose(int(self), *_as(float, given), **named)


def _operator(ufunc: np.ufunc, is_reflected: bool = False) -> Callable[..., Any]:
    return lambda *operands: ufunc(*(operands[::-1] if is_reflected else operands))


# The operators of NumPy's scalars go past `__array_ufunc__`.
for _name, _function in {
    "neg": np.negative,
    "pos": np.positive,
    "abs": np.absolute,
    "invert": np.invert,
}.items():
    setattr(Whole, f"__{_name}__", _operator(_function))
for _name, _binary in {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "pow": np.power,
    "floordiv": np.floor_divide,
    "mod": np.remainder,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "lshift": np.left_shift,
    "rshift": np.right_shift,
}.items():
    setattr(Whole, f"__{_name}__", _operator(_binary))
    setattr(Whole, f"__r{_name}__", _operator(_binary, is_reflected=True))


class Wholes(np.ndarray[Any, Any]):
    """An array of integers that NumPy's functions take as floats.

    A method such as `astype` may leave this class on an array of floats, which then acts as usual.
    """

    __array_ufunc__: Any = _ufunc

    def __array_function__(self, function: Any, _: Any, given: Any, named: Any) -> Any:
        if function.__name__ in _TAKE_INDICES:
            return function(*_as(int, given), **{key: _as(int, it) for key, it in named.items()})
        return _in_floats(function.__name__, function, given, named)

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return Whole(item) if isinstance(item, np.integer) else item

    def __setitem__(self, index: Any, value: Any) -> None:
        if self.dtype.kind == "i" and not fit_integers(np.asarray(value)):
            reason = "a fraction is written into an array of integers; write into k.astype(float)"
            raise InputError("variables", reason)
        super().__setitem__(index, value)
