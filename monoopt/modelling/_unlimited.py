"""Proofs from multipliers where some variables have no limits.

Multipliers `y` of the dual cone give `(matrix.T @ y) @ z <= offset @ y`. The term of a variable
without limits must vanish exactly, which no floats achieve. So it is proven that exact multipliers
*exist* in a small box around `y`, by enclosing a solution of the linear system
`columns.T @ y == 0`, as in verified linear programming.

`cancelled` only advises. The proof rests on `enclosure` alone.
"""

import functools
from fractions import Fraction
from typing import Any

import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.conic.certificate import ROUNDING
from monoopt.conic.cones import Cones, triangle
from monoopt.modelling._dual_geometry import dikin_axes, holds_box
from monoopt.search import ambient

# Tuning: `enclosure` checks whatever these lead to, so they trade time against undecided answers.
# The steps of affine scaling.
_MOST_STEPS = 40
# A step goes at most the share 1 / _STEP_MARGIN of the way to the edge of a cone.
_STEP_MARGIN = 1.1
# A blocked step is cut to the first share, and then halved until it fits or is below the second.
_FIRST_STEP_SHARE, _LEAST_STEP_SHARE = 0.9, 1e-3
# A column that is this near to the span of others must be in it exactly, or nothing is proven.
_DEPENDENT_DISTANCE = 1e-13
# The products of bit lengths that exact elimination may spend: some seconds' worth.
_MOST_WORK = 2e11


def cancelled(y: Floats, columns: Any, cones: Cones, idle: float, patience: int) -> Floats | None:
    """Return multipliers near `y` with `columns.T @ y == 0` to rounding, in their cones or zero.

    This is affine scaling: each step is the least change in the metric of the Dikin ellipsoid. A
    constraint that some variable can loosen without end needs a multiplier of exactly zero. It
    shows by blocking the steps, and is dropped once it has blocked more than `patience` of them,
    if its multipliers are below `idle`.
    """
    y, blocks, largest = y.copy(), cones.blocks, np.abs(y).max()
    blockings, whole_steps = np.zeros(len(cones.sizes), int), 0
    for _ in range(_MOST_STEPS):
        if not ambient.time_left() > 0:
            return None
        step = _least_change(y, columns, dikin_axes(y, cones))
        blocking = ~holds_box(y + _STEP_MARGIN * step, 0 * y, cones)
        if not blocking.any():
            y += step
            if (whole_steps := whole_steps + 1) == 2:  # The second removes the first one's error.
                return y
            continue
        whole_steps, blockings = 0, blockings + blocking
        dropped = (blocking & (blockings > patience))[blocks] & _idle(y, cones, idle)
        if y[dropped].any():
            y[dropped] = 0
            continue
        share = _FIRST_STEP_SHARE
        while not holds_box(y + _STEP_MARGIN * share * step, 0 * y, cones).all():
            if (share := share / 2) < _LEAST_STEP_SHARE:
                return None
        y += share * step
        if np.abs(y).max() < largest / 4:  # Only zero cancels, which proves nothing.
            return None
    return None


def _least_change(y: Floats, columns: Any, axes: Any) -> Floats:
    from scipy.linalg import lstsq

    effects = (columns.T @ axes).tocsr()
    effects.eliminate_zeros()
    moved, used = np.flatnonzero(np.diff(effects.indptr)), np.unique(effects.indices)
    table = effects[moved][:, used].toarray()
    if not (table.size and np.isfinite(table).all()):
        return np.zeros(len(y))
    sizes = np.abs(table).max(axis=1)
    target = -(columns.T @ y)[moved] / sizes
    shares = lstsq(table / sizes[:, None], target, _DEPENDENT_DISTANCE / 10, lapack_driver="gelsy")[
        0
    ]
    return np.asarray(axes[:, used] @ shares)


def _idle(y: Floats, cones: Cones, least: float) -> Booleans:
    """Return which rows are in small blocks, or in small rows of a semidefinite matrix."""
    idle = (np.maximum.reduceat(np.abs(y), cones.starts) < least)[cones.blocks]
    for order, span in cones.matrices:
        rows, columns, _ = triangle(order)
        small = y[span][rows == columns] < least
        idle[span] = small[rows] | small[columns]
    return idle


def enclosure(y: Floats, columns: Any, cones: Cones) -> Floats | None:
    """Return radii around `y` within which a `v` of the dual cone has `columns.T @ v == 0`.

    With `C` for independent columns, and any `R` for which `E = I - C.T @ R` has a norm below 1,
    `v = y - R @ w` solves `C.T @ v == 0` if `w = C.T @ y + E @ w`. The other columns must be exact
    combinations of those in `C`. The result is `None` if any of this cannot be shown.
    """
    room, radii = _room(y, cones), np.zeros(len(y))
    rows = np.flatnonzero(((room > 0) | (y != 0)) & (np.diff(columns.indptr) > 0))
    table = columns[rows].toarray()
    if table.any():
        table = _spanning(table[:, table.any(axis=0)])
        weights = np.maximum(room, ROUNDING * np.abs(y))[rows]
        if table is None or (change := _most_change(y[rows], table, weights)) is None:
            return None
        radii[rows] = change
    return radii if holds_box(y, radii, cones).all() else None


def _spanning(table: Floats) -> Floats | None:
    """Return columns that span all others exactly if they are independent, or `None`."""
    from scipy.linalg import qr

    upper, order = qr(table / np.linalg.norm(table, axis=0), mode="r", pivoting=True)
    rank = int(np.count_nonzero(np.abs(upper.diagonal()) > _DEPENDENT_DISTANCE))
    if rank < table.shape[1] and not _has_rank_at_most(table.tobytes(), table.shape, rank):
        return None
    return table[:, order[:rank]]


def _most_change(y: Floats, table: Floats, weights: Floats) -> Floats | None:
    """Return a limit on `|R @ w|`, which also proves the columns independent, or `None`.

    The rows with the largest `weights` change most.
    """
    from scipy.linalg import qr, solve_triangular

    # Powers of two bring the columns to one size without rounding.
    table = table * np.exp2(-np.round(np.log2(np.abs(table.T * weights).max(axis=1))))
    basis, upper = qr((table.T * weights).T, mode="economic")
    if not upper.diagonal().all():
        return None
    inverse = (solve_triangular(upper, basis.T) * weights).T
    # A sum of n products errs by at most n * eps of its terms.
    rounding = ROUNDING + np.finfo(float).eps * np.count_nonzero(table, axis=0)
    residual = np.abs(y @ table) + rounding * (np.abs(y) @ np.abs(table)) + np.finfo(float).tiny
    error = np.abs(np.eye(len(upper)) - table.T @ inverse)
    error += rounding[:, None] * (np.abs(table.T) @ np.abs(inverse))
    # If `|E| @ u <= u / 3` for a positive `u` above the residual, then `|w| <= 1.5 * u`. Taking
    # `2 * u` covers the rounding of these last products.
    for most in (residual, np.full_like(residual, residual.max())):
        if (error @ most <= most / 3).all():
            return np.asarray(2 * np.abs(inverse) @ most)
    return None


def _room(y: Floats, cones: Cones) -> Floats:
    """Estimate how far each multiplier can move by itself, and stay in its cone."""
    room = np.abs(y)
    room[: cones.zero] = room.max()
    axes = dikin_axes(y, cones)
    for _, span in cones.curved:
        block = axes[span, span].toarray()
        live = block.any(axis=1)
        room[span] = live * np.linalg.svd(block[live], compute_uv=False).min(initial=room.max())
    return room


@functools.lru_cache(maxsize=4)
def _has_rank_at_most(entries: bytes, shape: tuple[int, int], rank: int) -> bool:
    """Whether exact Gaussian elimination proves this rank, within the work that is allowed."""
    pivots: dict[int, dict[int, Fraction]] = {}
    rows, work = np.frombuffer(entries).reshape(shape), 0
    if len(rows) <= rank:
        return True
    for row in sorted(np.unique(rows, axis=0), key=np.count_nonzero):
        rest = {int(place): Fraction(row[place]) for place in np.flatnonzero(row)}
        for place, pivot in pivots.items():
            if factor := rest.get(place):
                # Python's overhead is that of some hundred bits.
                work += len(pivot) * (factor.numerator.bit_length() + 500) ** 2
                if work > _MOST_WORK:
                    return False
                for column, entry in pivot.items():
                    rest[column] = rest.get(column, 0) - factor * entry
        if rest := {column: entry for column, entry in rest.items() if entry}:
            place, head = next(iter(rest.items()))
            pivots[place] = {column: entry / head for column, entry in rest.items()}
    return len(pivots) <= rank
