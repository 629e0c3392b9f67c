"""Converters that check a field once, and name it when they refuse."""

import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from monoopt import InputError

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Flags: TypeAlias = NDArray[np.bool_]

# Limit: the sizes of numbers. They lie far outside physics, and far inside what the model can
# square and multiply without overflow.
_SMALLEST, _LARGEST = 1e-60, 1e30
# Limit: a matrix may miss being Hermitian or semidefinite by this share of its size, since matrices
# are often typed or saved with seven digits.
TYPING_ERROR = 1e-6
_SHAPES = {1: "a vector", 2: "a matrix"}


def number(wanted: str, accepts: Callable[[float], bool], optional: bool = False) -> Any:
    """Return a converter to a finite float that `accepts` takes. `wanted` describes such floats."""

    def convert(value: object, field: "attrs.Attribute[Any]") -> float | None:
        if value is None and optional:
            return None
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if isinstance(value, Real) and not isinstance(value, bool):
            plain = float(value)
            if math.isfinite(plain) and accepts(plain):
                return plain
        raise InputError(field.name, f"got {value!r}; give {wanted}")

    return attrs.Converter(convert, takes_field=True)


def power(optional: bool = False) -> Any:
    """Return a converter to a power above zero."""
    return number("a power above 0 W", lambda watts: watts > 0, optional)


def probability() -> Any:
    """Return a converter to a probability that is neither 0 nor 1, or to `None`."""
    return number("a probability above 0 and below 1", lambda chance: 0 < chance < 1, True)


def count() -> Any:
    """Return a converter to a whole number above zero, or to `None`."""

    def convert(value: object, field: "attrs.Attribute[Any]") -> int | None:
        if value is None:
            return None
        if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1:
            return int(value)
        raise InputError(field.name, f"got {value!r}; give a whole number, 1 or more")

    return attrs.Converter(convert, takes_field=True)


def each(wanted: str, accepts: Callable[[Floats], Flags]) -> Any:
    """Return a validator for one number or a vector of them, which may be left out."""

    def check(_: object, field: "attrs.Attribute[Any]", values: Floats | None) -> None:
        if values is not None and (wrong := ~accepts(values)).any():
            place = int(np.argmax(wrong))
            found = "got" if len(values) == 1 else f"entry {place + 1} is"
            raise InputError(field.name, f"{found} {values[place]:.4g}; give {wanted}")
        for size in () if values is None else values.tolist():
            check_size(field.name, size)

    return check


def array(dtype: type, dimensions: int, optional: bool = False) -> Any:
    """Return a converter to a finite, read-only array. A vector may come as a row or a column."""

    def convert(value: object, field: "attrs.Attribute[Any]") -> NDArray[Any] | None:
        if value is None and optional:
            return None
        result = _finite(field.name, value, dtype)
        if dimensions == 1 and result.size == max(result.shape, default=1):
            result = result.reshape(-1)
        if dimensions == 2 and result.size == 1:
            result = result.reshape(1, 1)
        if result.ndim != dimensions or result.size == 0:
            raise InputError(field.name, f"has shape {result.shape}; give {_SHAPES[dimensions]}")
        result.flags.writeable = False
        return result

    return attrs.Converter(convert, takes_field=True)


def sequence() -> Any:
    """Return a converter to a tuple."""

    def convert(value: object, field: "attrs.Attribute[Any]") -> tuple[object, ...]:
        if not isinstance(value, Iterable):
            raise InputError(field.name, f"got one {type(value).__name__}; put it in a list")
        return tuple(value)

    return attrs.Converter(convert, takes_field=True)


def not_negative(_: object, field: "attrs.Attribute[Any]", values: Floats) -> None:
    """Refuse an array with a negative entry."""
    if (values < 0).any():
        place = int(np.argmax(values < 0))
        raise InputError(field.name, f"entry {place + 1} is {values[place]:.4g}; give 0 or more")


def check_sizes(instance: Any) -> None:
    """Refuse an attrs instance with a number, or a whole array, of absurd size."""
    for field in attrs.fields(type(instance)):
        if isinstance(value := getattr(instance, field.name), float | np.ndarray):
            check_size(field.name, float(np.abs(value).max()))


def check_size(name: str, size: float) -> None:
    """Refuse a size outside the limits, unless it is zero."""
    if size and not _SMALLEST <= size <= _LARGEST:
        limits = f"{_SMALLEST:g} to {_LARGEST:g}"
        raise InputError(name, f"has a size of {size:.3g}, outside {limits}; check the unit")


def watts(value: float) -> str:
    """Return a power as text, with the prefix that suits it."""
    for unit, size in (("W", 1.0), ("mW", 1e-3), ("µW", 1e-6), ("nW", 1e-9)):
        if abs(value) >= size * (1 - 5e-5):  # With four digits, this is shown as 1.
            return f"{value / size:.4g} {unit}"
    return f"{value:.4g} W"


def _finite(name: str, value: object, dtype: type) -> NDArray[Any]:
    try:
        given = np.asarray(value)
    except ValueError:
        raise InputError(name, "its rows differ in length; give a rectangular array") from None
    if given.dtype.kind not in "iufc":
        raise InputError(name, f"holds values of type {given.dtype}; give an array of numbers")
    if dtype is float and given.imag.any():
        raise InputError(name, "holds complex numbers; give real ones")
    if not np.isfinite(given).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(given)))[0]
        position = ", ".join(str(index + 1) for index in place)
        found = np.atleast_1d(given)[tuple(place)]
        raise InputError(name, f"entry ({position}) is {found}; give finite numbers, without NaN")
    return np.array(given.real if dtype is float else given, dtype=dtype)
