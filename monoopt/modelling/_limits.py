"""Limits on a model's variables, by feasibility-based bound tightening (FBBT)."""

from typing import Any

import numpy as np

from monoopt._arrays import Floats
from monoopt.modelling._form import ConicForm

# Soundness: each term and each right side is moved outwards by this share of its size, and by eps
# for each term of its sum. A sum of n products errs by at most n eps / 2 of its terms' sizes, and
# this share covers the few operations that follow a thousand times over.
_OUTWARD_SHARE = 1e-12
# Tuning: the rounds of propagation. The limits are true after each, and more only tighten them.
_MOST_ROUNDS = 50


def implied_limits(form: ConicForm) -> tuple[Floats, Floats]:
    """Return lower and upper limits that hold for every feasible `z`. They may be infinite.

    The cones are relaxed to linear inequalities, through which intervals are propagated.
    """
    tangents, size = form.cones.tangents, form.matrix.shape[1]
    table, caps = tangents @ form.matrix, tangents @ form.offset
    table.eliminate_zeros()
    low, high = np.full(size, -np.inf), np.full(size, np.inf)
    _propagate(table, caps, low, high)
    if (low <= high).all() and _break_cycles(table, caps, low, high):
        _propagate(table, caps, low, high)
    if (low > high).any():  # The set is empty, so any limits are true.
        low, high = (np.where(np.isfinite(limit), limit, 0) for limit in (low, high))
    return np.minimum(low, high), np.maximum(low, high)


def _outward_share(terms: Any) -> Any:
    """Return the share of its terms' sizes that covers the rounding of a sum of so many."""
    return _OUTWARD_SHARE + np.finfo(float).eps * terms


def _propagate(table: Any, caps: Floats, low: Floats, high: Floats) -> None:
    """Tighten the limits in place, by `table @ z <= caps`."""
    columns, slopes, count = table.indices, table.data, len(caps)
    rows, rising = np.repeat(np.arange(count), np.diff(table.indptr)), slopes > 0
    outward = _outward_share(np.diff(table.indptr))
    caps = caps + outward * np.abs(caps)
    for _ in range(_MOST_ROUNDS):
        before, found = high - low, np.isfinite([low, high]).sum()
        least = slopes * np.where(rising, low[columns], high[columns])
        infinite = ~np.isfinite(least)
        least[infinite] = 0
        known = np.bincount(rows, infinite, count)[rows] == infinite
        room = (caps - np.bincount(rows, least - outward[rows] * np.abs(least), count))[
            rows
        ] + least
        # A term that stands alone needs no subtraction, so that a limit of zero stays zero.
        alone = np.bincount(rows, least != 0, count)[rows] == (least != 0)
        limits = np.where(alone, caps[rows], room) / slopes
        np.minimum.at(high, columns[known & rising], limits[known & rising])
        np.maximum.at(low, columns[known & ~rising], limits[known & ~rising])
        # Limits that cross would run away.
        stalled = np.isfinite([low, high]).sum() == found and (high - low >= before / 2).all()
        if stalled or (low > high).any():
            return


def _break_cycles(table: Any, caps: Floats, low: Floats, high: Floats) -> bool:
    """Limit variables that only limit each other, as those do that a layer adds for `x**(1/3)`.

    A linear program finds a sum of rows in which each has the sign that limits its open side.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    sides = np.isfinite(low).astype(float) - np.isfinite(high)
    opened, free = np.flatnonzero(sides), ~np.isfinite(low) & ~np.isfinite(high)
    if len(opened) < 2:
        return False
    signed = table[:, opened] @ sparse.diags_array(sides[opened])
    sizes = abs(signed).sum(axis=1)
    used = np.flatnonzero((signed.sum(axis=1) > -sizes) & (abs(table) @ free == 0))
    if not len(used):
        return False
    gains = sparse.diags_array(1 / sizes[used]) @ signed[used]
    shares: Any = sparse.hstack([-gains.T, sparse.eye_array(len(opened))])
    found = linprog(
        np.append(np.zeros(len(used)), -np.ones(len(opened))),
        shares,
        np.zeros(len(opened)),
        bounds=[(0, None)] * len(used) + [(0, 1)] * len(opened),
    )
    if found.x is None or not found.x.any():
        return False
    weights = np.maximum(found.x[: len(used)], 0) / sizes[used]
    outward = _outward_share(len(used))
    row, rounding = weights @ table[used], outward * (weights @ abs(table[used]))
    # Rounding is charged against the finite limits, and weakens the slopes on the open sides.
    reach = np.abs(np.where(np.isfinite([low, high]), [low, high], 0)).max(axis=0)
    cap = weights @ (caps[used] + outward * np.abs(caps[used])) + 2 * rounding @ reach
    _propagate(sparse.csr_array((row - sides * rounding)[None]), np.array([cap]), low, high)
    return True
