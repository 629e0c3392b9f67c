"""Square roots of quadratic forms, whatever their units. Both layers drop small eigenvalues."""

import decimal
from typing import Any

import numpy as np

from monoopt._arrays import Floats

# Soundness: these engineering margins say which matrices count as semidefinite and singular.
# Each step of elimination errs by about eps of the unit diagonal. A remainder below four times
# that, for each row of the matrix, is taken for zero.
_SINGULAR_SHARE = 4 * float(np.finfo(float).eps)
# The data carry rounding too, so a negative remainder up to this many times as large is dropped.
_NOISE_RATIO = 16
# Tuning:
# A pivot below this has lost five digits, so the factor is computed again in slow, longer numbers.
_LEAST_FLOAT_PIVOT = 1e-5
# These digits hold the product of two doubles, with some to spare.
_DECIMAL_DIGITS = 36


def square_root(matrix: Floats) -> Floats | None:
    """Return an `F` with `x @ matrix @ x == |F @ x|**2`, or `None` if that can be negative."""
    matrix = np.asarray(matrix, dtype=np.float64)
    if (matrix.diagonal() < 0).any() or (matrix + matrix.T)[matrix.diagonal() == 0].any():
        return None
    root, least = _cholesky(matrix)
    if least < _LEAST_FLOAT_PIVOT:
        # Noise beside a strong jammer is all in the last digits.
        with decimal.localcontext(decimal.Context(prec=_DECIMAL_DIGITS)):
            root, _ = _cholesky(np.vectorize(decimal.Decimal, [object])(matrix))
    return root


def _cholesky(matrix: Any) -> tuple[Floats | None, float]:
    """Return the root and the least pivot, by pivoted Cholesky factorisation on a unit diagonal."""
    units = np.sqrt(matrix.diagonal() + (matrix.diagonal() == 0).astype(int).astype(matrix.dtype))
    rest = (matrix + matrix.T) / 2 / np.outer(units, units)
    rows, noise, least = [], _SINGULAR_SHARE * len(rest), 1.0
    while rest.diagonal().max() > noise:
        pivot = np.argmax(rest.diagonal())
        least, row = float(rest[pivot, pivot]), rest[pivot] / np.sqrt(rest[pivot, pivot])
        used = np.flatnonzero(row)
        rest[np.ix_(used, used)] -= np.outer(row[used], row[used])
        rest[pivot] = rest[:, pivot] = 0 * row[pivot]
        rows.append(row * units)
    if np.abs(rest).max() > _NOISE_RATIO * noise:
        return None, least
    return np.array(rows or [np.zeros(len(rest))], dtype=np.float64), least
