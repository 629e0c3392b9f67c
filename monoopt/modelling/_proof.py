"""Weak duality: what a solver's multipliers prove about a conic form, however wrong they are.

`Prover._inequality_of` is the proof. The other methods only choose multipliers for it.
"""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.conic.certificate import ROUNDING, project_onto_dual_cone, weighted_sum
from monoopt.modelling._form import ConicForm
from monoopt.modelling._limits import implied_limits
from monoopt.modelling._unlimited import cancelled, enclosure

# Tuning: these choose which multipliers are tried, and so trade time against undecided answers.
# A multiplier with less than this share of the largest is idle.
_IDLE_SHARE = 1e-6
# The largest share by which a multiplier is changed to complete a proof.
_MOST_RESCALING = 1e-3
# Each attempt moves the multipliers into their cones, by a share of the largest plus a multiple of
# the residual, and then cancels them with that patience. The first is the cheapest and sharpest.
_ATTEMPTS = ((1e-11, 0, 0), (1e-9, 3, 4), (1e-7, 100, 12))
# Constraints are removed in so many rounds, as each may leave further variables without a limit.
_MOST_REMOVALS = 3
# Cancelling uses a dense matrix, and is skipped if that has more entries.
_MOST_ENTRIES = 10_000_000


@attrs.frozen(eq=False)
class Inequality:
    """`slopes @ z[coordinates] <= offset` for every feasible `z`, in scaled units.

    Attributes:
        unlimited: The variables whose lack of a limit has weakened it, perhaps to nothing.
    """

    slopes: Floats
    offset: float
    unlimited: Booleans


class Prover:
    """Weak duality for one form, whose first inequalities are the floor of its coordinates.

    Multipliers `y` of the dual cones give `(matrix.T @ y) @ z <= offset @ y`. The terms of all
    variables but the coordinates are then charged against those variables' limits, or shown to
    vanish.
    """

    def __init__(self, form: ConicForm) -> None:
        self._form = form
        self._entries: Any = form.matrix.tocoo()
        # Without the floor's multipliers, a cut also slopes in coordinates that rest on it.
        self._floor = form.cones.zero + np.arange(len(form.coordinates))

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """Lower and upper limits on the variables."""
        return implied_limits(self._form)

    @cached_property
    def unlimited(self) -> Booleans:
        """The variables, other than coordinates, that lack a limit on either side."""
        unlimited: Booleans = np.isinf(self.limits[0]) | np.isinf(self.limits[1])
        unlimited[self._form.coordinates] = False
        return unlimited

    def inequality(self, dual: Floats) -> Inequality:
        """Return the inequality that multipliers for the form's rows prove."""
        y = project_onto_dual_cone(dual, self._form.cones)
        y[self._floor] = 0
        first = self._inequality_of(y)
        if not first.unlimited.any():
            return first
        near = itertools.chain(
            self._without_blocks(y, first, _IDLE_SHARE), self._rescaled(y), self._cancelled(y)
        )
        for inequality in near:
            if not inequality.unlimited.any():
                return inequality
        *_, last = first, *self._without_blocks(y, first, np.inf)
        return attrs.evolve(last, unlimited=first.unlimited)

    def _without_blocks(self, y: Floats, failed: Inequality, most: float) -> Iterator[Inequality]:
        """Yield inequalities without the constraints on the variables that made `failed` fail.

        It stops if one of their multipliers is over the share `most` of the largest.
        """
        blocks, entries = self._form.cones.blocks, self._entries
        for _ in range(_MOST_REMOVALS):
            touched = np.isin(blocks, blocks[entries.row[failed.unlimited[entries.col]]])
            if not 0 < np.abs(y[touched]).max(initial=0) / (np.abs(y).max() or 1) <= most:
                return
            y = np.where(touched, 0.0, y)
            yield (failed := self._inequality_of(y))

    def _rescaled(self, y: Floats) -> Iterator[Inequality]:
        """Rescale blocks slightly, so that a variable with one limit is charged against that."""
        from scipy import sparse
        from scipy.sparse.linalg import lsqr

        (low, high), blocks = self.limits, self._form.cones.blocks
        sides = np.isfinite(low).astype(float) - np.isfinite(high)
        sides[self._form.coordinates] = 0
        transposed: Any = self._form.matrix.T.tocsr()
        residual, least = transposed @ y, 8 * ROUNDING * np.abs(y).max()
        near = np.flatnonzero((sides != 0) & (sides * residual < _IDLE_SHARE * np.abs(y).max()))
        if len(near):
            effects = transposed[near] @ sparse.csr_array((y, (np.arange(len(y)), blocks)))
            wanted = sides[near] * (np.abs(residual[near]).max() + least)
            shares = lsqr(effects, wanted - residual[near])[0]
            if np.abs(shares).max() < _MOST_RESCALING:
                yield self._inequality_of(y * (1 + shares[blocks]))

    def _cancelled(self, y: Floats) -> Iterator[Inequality]:
        """Use exact multipliers nearby, under which all variables that lack a limit drop out."""
        cones = self._form.cones
        columns: Any = self._form.matrix[:, np.flatnonzero(self.unlimited)]
        if max(cones.rows * columns.shape[1], cones.sizes.max() ** 2) > _MOST_ENTRIES:
            return
        largest, residual = np.abs(y).max(), np.abs(columns.T @ y).max(initial=0)
        inwards = cones.interior()
        inwards[self._floor] = 0
        for share, multiple, patience in _ATTEMPTS:
            depth = share * largest + multiple * residual
            idle = 10 * (_IDLE_SHARE * largest + depth)
            near = cancelled(y + depth * inwards, columns, cones, idle, patience)
            if near is not None and (radii := enclosure(near, columns, cones)) is not None:
                yield self._inequality_of(near, radii)

    def _inequality_of(self, y: Floats, radii: Floats | None = None) -> Inequality:
        """Return the inequality of `y`, or of the exact multipliers within `radii` of it."""
        (low, high), form, entries = self.limits, self._form, self._entries
        residual, margins = weighted_sum(y, entries.row, entries.col, entries.data, len(low))
        rows = np.flatnonzero(form.offset)
        (offset,), (rounding,) = weighted_sum(y, rows, 0 * rows, form.offset[rows], 1)
        offset += rounding
        if radii is not None:
            margins += (1 + ROUNDING) * (radii @ abs(entries))
            offset += (1 + ROUNDING) * radii @ np.abs(form.offset)
            residual[self.unlimited] = margins[self.unlimited] = 0
        # Even a residual that is computed as zero may have either sign.
        ends = np.array([residual - margins, residual + margins])
        slopes = np.maximum(ends[0, form.coordinates], 0)
        ends[:, form.coordinates] -= slopes
        least = (ends * np.where(ends > 0, low, np.where(ends < 0, high, 0.0))).min(axis=0)
        return Inequality(slopes, float(offset - least.sum()), ~np.isfinite(least))
