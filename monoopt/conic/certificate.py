"""Weak duality, which turns any vector of duals, however inexact, into a true inequality.

A vector `y` of the dual cone has `y @ rows >= 0` wherever the rows lie in their cones. What that
sum leaves of each variable is then charged against the variable's limits. This follows Jansson,
Chaykin and Keil, "Rigorous error bounds for the optimal value in semidefinite programming", SIAM
Journal on Numerical Analysis 46, 2007.
"""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np

from monoopt._arrays import Floats, Indices
from monoopt.conic.cones import Cones, pack, unpack

_EPSILON = float(np.finfo(float).eps)  # ε, the distance from 1 to the next float.

# Soundness: this is an engineering margin, as a share of the size of a result's terms. It must
# exceed the error of a norm or of a symmetric eigenvalue, which is a few ε, and that of a short
# sum. A sum of n products errs by at most n ε / 2, so 64 ε is twice what 64 terms need.
ROUNDING = 64 * _EPSILON


def weighted_sum(
    dual: Floats, rows: Indices, columns: Indices, entries: Floats, width: int
) -> tuple[Floats, Floats]:
    """`dual @ matrix` for a matrix of `width` columns, and a limit on each entry's rounding."""
    products = entries * dual[rows]
    totals, sizes = (np.bincount(columns, terms, width) for terms in (products, np.abs(products)))
    # The error of a long sum grows with its number of terms.
    shares = np.maximum(ROUNDING, _EPSILON * np.bincount(columns, minlength=width))
    return totals.astype(np.float64, copy=False), shares * sizes


def project_onto_dual_cone(dual: Floats, cones: Cones) -> Floats:
    """The nearest point of the dual cone, moved inwards by more than rounding."""
    projected = np.array(dual, dtype=float)
    start = cones.zero + cones.nonnegative
    projected[cones.zero : start] = np.maximum(projected[cones.zero : start], 0)
    end = start + sum(cones.second_order)
    if cones.second_order:
        _project_second_order(projected[start:end], cones.second_order)
    for order in cones.semidefinite:
        start, end = end, end + order * (order + 1) // 2
        projected[start:end] = _project_semidefinite(projected[start:end], order)
    if end < len(projected):
        for cone, rows in cones.curved[len(cones.second_order) + len(cones.semidefinite) :]:
            projected[rows] = cone.into_dual(projected[rows])  # type: ignore[union-attr]
    return projected


def _project_second_order(rows: Floats, sizes: tuple[int, ...]) -> None:
    """Project all cones at once, in place."""
    tops = _first_rows(sizes)
    heights = rows[tops]
    rows[tops] = 0
    norms = np.sqrt(np.add.reduceat(rows * rows, tops))
    if (heights < norms * (1 + ROUNDING)).any():
        radii = np.minimum(np.maximum((heights + norms) / 2, 0), norms)
        rows *= (radii / np.where(norms > 0, norms, 1)).repeat(sizes)
        heights = np.maximum(heights, radii * (1 + ROUNDING))
    rows[tops] = heights


@lru_cache(maxsize=16)
def _first_rows(sizes: tuple[int, ...]) -> Indices:
    return np.cumsum((0, *sizes[:-1]))


@cache
def _lapack() -> Any:
    """On a small matrix, NumPy's wrapper takes longer than the eigenvalues."""
    from scipy.linalg import lapack

    return lapack


def _project_semidefinite(packed: Floats, order: int) -> Floats:
    matrix, margin = unpack(packed, order), ROUNDING * math.sqrt(packed @ packed)
    values, _, failed = _lapack().dsyev(matrix, 0)
    if not failed and values[0] >= margin:
        return packed
    values, vectors = np.linalg.eigh(matrix)
    return pack((vectors * np.maximum(values, margin)) @ vectors.T)
