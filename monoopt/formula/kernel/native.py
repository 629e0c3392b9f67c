"""What C has and Python lacks: raw arrays, and arithmetic that never raises.

The compiled kernel has `native.pxi` in place of this file.
"""

import math
import struct
from collections.abc import Callable
from math import asinh, atan, atan2, cbrt, erfc, hypot, inf, isfinite, nan, tanh
from typing import Any, TypeAlias, TypeVar

__all__ = ["asinh", "atan", "atan2", "cbrt", "erfc", "hypot", "inf", "isfinite", "nan", "tanh"]

Reals: TypeAlias = list[float]
Integers: TypeAlias = list[int]
Matrix: TypeAlias = list[list[float]]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def exported(function: _Function) -> _Function:
    """Marks what Python code may call in the compiled kernel."""
    return function


def inline(function: _Function) -> _Function:
    """Marks a small function that never raises and is never overridden."""
    return function


class Arena:
    """Arrays of zeros, which live as long as this object."""

    def reals(self, size: int) -> Reals:
        return [0.0] * size

    def integers(self, size: int) -> Integers:
        return [0] * size

    def matrix(self, rows: int, columns: int) -> Matrix:
        return [[0.0] * columns for _ in range(rows)]


def add_multiple(target: Reals, factor: float, source: Reals, size: int) -> None:
    """Add `factor * source` to the first `size` entries of another array."""
    target[:size] = [x + factor * y for x, y in zip(target[:size], source, strict=False)]


def add_to_lines(
    matrix: Matrix, lines: Integers, factors: Reals, count: int, source: Reals, size: int
) -> None:
    """Add a multiple of `source` to each of `count` lines. Entries past `size` may be spoiled."""
    for i in range(count):
        add_multiple(matrix[lines[i]], factors[i], source, size)


def packed_reals(numbers: Reals, size: int) -> bytes:
    """The first numbers of an array, as NumPy's `float64`."""
    return struct.pack(f"{size}d", *numbers[:size])


def packed_integers(numbers: Integers, size: int) -> bytes:
    """The first numbers of an array, as NumPy's `intp`."""
    return struct.pack(f"{size}n", *numbers[:size])


def divide(a: float, b: float) -> float:
    return a / b if b != 0 else a * math.copysign(inf, b)


def floor(x: float) -> float:
    return float(math.floor(x)) if isfinite(x) else x


def sqrt(x: float) -> float:
    return math.sqrt(x) if x >= 0 else nan


def log(x: float) -> float:
    return math.log(x) if x > 0 else -inf if x == 0 else nan


def log1p(x: float) -> float:
    return math.log1p(x) if x > -1 else -inf if x == -1 else nan


def exp(x: float) -> float:
    try:
        return math.exp(x)
    except OverflowError:
        return inf


def expm1(x: float) -> float:
    try:
        return math.expm1(x)
    except OverflowError:
        return inf


def sin(x: float) -> float:
    return math.sin(x) if isfinite(x) else nan


def cos(x: float) -> float:
    return math.cos(x) if isfinite(x) else nan


def tan(x: float) -> float:
    return math.tan(x) if isfinite(x) else nan


def asin(x: float) -> float:
    return math.asin(x) if abs(x) <= 1 else nan


def acosh(x: float) -> float:
    return math.acosh(x) if x >= 1 else nan


def atanh(x: float) -> float:
    return math.atanh(x) if abs(x) < 1 else x * inf if abs(x) == 1 else nan


def acos(x: float) -> float:
    return math.acos(x) if abs(x) <= 1 else nan


def power(x: float, exponent: float) -> float:
    """For an `x` that is not negative."""
    try:
        return x * x if exponent == 2 else math.pow(x, exponent)
    except (OverflowError, ValueError):
        return inf
