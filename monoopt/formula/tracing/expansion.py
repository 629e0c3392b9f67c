"""Determinants and inverses written out, by Laplace's expansion and Cramer's rule.

Neither divides by anything but the determinant, so neither has a pole that the formula has not.
"""

import functools
import math
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from monoopt.formula.graph import current, refuse
from monoopt.formula.tracing.arrays import is_complex, is_traced, objects
from monoopt.formula.tracing.terms import is_zero

# Limit: the inverse of a complex matrix of 6 rows has more products than a formula may have.
LARGEST_WRITTEN_OUT = 5
# Tuning: each step squares the error of a constant inverse, so more only help one near to singular.
_REFINEMENTS = 6


def is_diagonal(a: Any) -> bool:
    """Whether all other entries are zero everywhere."""
    return all(is_zero(it.real) and is_zero(it.imag) for it in a[~np.eye(len(a), dtype=bool)])


def determinant(a: Any) -> Any:
    """That of one matrix of terms and numbers."""
    if not is_traced(a):
        return np.linalg.det(np.array(a.tolist()))
    if is_diagonal(a):
        return math.prod(a.diagonal())
    everything = tuple(range(len(a)))
    return _minors(a)(everything, everything)


def inverse(a: Any) -> Any:
    """That of one matrix of terms and numbers."""
    if not is_traced(a):
        return _constant_inverse(np.array(a.tolist(), complex if is_complex(a) else float))
    entries, everything = np.full(a.shape, 0.0, object), tuple(range(len(a)))
    if is_diagonal(a):
        entries[everything, everything] = [1 / entry for entry in a.diagonal()]
        return entries
    minor = _minors(a)
    reciprocal = 1 / minor(everything, everything)
    for row, column in np.ndindex(a.shape):
        cofactor = minor(_without(everything, column), _without(everything, row))
        entries[row, column] = (-1) ** (row + column) * cofactor * reciprocal
    return entries


def _minors(a: Any) -> Callable[[tuple[int, ...], tuple[int, ...]], Any]:
    """The determinant of any rows and columns."""
    if len(a) > LARGEST_WRITTEN_OUT:
        refuse(
            f"det, slogdet, inv and solve take a matrix of {len(a)} rows only if it is Hermitian, "
            "and provably positive definite on the whole box, as I + H @ np.diag(p) @ H.conj().T "
            f"is for p >= 0; any other may have at most {LARGEST_WRITTEN_OUT} rows"
        )

    @functools.cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Any:
        if len(rows) == 1:
            return a[rows[0], columns[0]]
        return sum(
            (-1) ** place * a[rows[0], column] * minor(rows[1:], _without(columns, place))
            for place, column in enumerate(columns)
        )

    return minor


def _without(indices: tuple[int, ...], place: int) -> tuple[int, ...]:
    return indices[:place] + indices[place + 1 :]


def _constant_inverse(a: Any) -> Any:
    """An inverse that is as exact as any traced weight, by Newton's method with exact residuals."""
    order = len(a)
    real = np.block([[a.real, -a.imag], [a.imag, a.real]]) if a.dtype == complex else a
    if not np.isfinite(real).all():
        refuse("a constant in the formula is infinite or NaN; check the data")
    guess, (whole, unit) = np.linalg.inv(real), _as_integers(real)
    for _ in range(_REFINEMENTS):
        current().check_time()
        other, other_unit = _as_integers(guess)
        scale = unit * other_unit
        residual = (objects(np.eye(len(real), dtype=int)) * scale - whole @ other) / scale
        step = guess @ residual.astype(float)
        guess = guess + step
        if (abs(step) <= sys.float_info.epsilon * abs(guess).max(axis=1, keepdims=True)).all():
            break
    else:
        refuse("a constant matrix is singular to within rounding; check the data")
    return guess if real is a else guess[:order, :order] + 1j * guess[order:, :order]


def _as_integers(a: Any) -> tuple[Any, int]:
    """Whole numbers, and the power of two by which they exceed the floats."""
    exact = [Fraction(x) for x in a.ravel().tolist()]
    unit = max(x.denominator for x in exact)
    return objects([x.numerator * (unit // x.denominator) for x in exact]).reshape(a.shape), unit
