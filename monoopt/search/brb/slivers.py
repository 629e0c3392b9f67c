"""Slivers: the real numbers between the two neighbouring floats at which a box was split.

Neither half holds them. If a float next to a sliver is feasible, the sliver is left out of the
bound, so that the gap can close at a step of the objective. Otherwise it stays in the bound, since
it may hold a set too thin for floats, such as the root of an equation.
"""

import itertools
from collections.abc import Callable

import numpy as np

from monoopt._arrays import Booleans, Floats, Indices
from monoopt.search.brb.boxes import Batch
from monoopt.search.run import Run

# Soundness: a sliver counts as one point, which any feasible corner settles, if its other edges are
# within this share of the whole box's. This is a resolution, and not a derived error: what it
# leaves out of the bound is within one float of a feasible point on one axis, and within this share
# on the others.
_NARROW = 1e-9


class Slivers:
    """Boxes that are one float wide, each along its entry of `axes`.

    Attributes:
        widest_axes: For each, the other axis that has the largest share of its whole width.
        is_narrow: Which are all but a point along every other axis too.
    """

    def __init__(self, run: Run, boxes: Batch, axes: Indices) -> None:
        self._run = run
        self._lower, self._upper = boxes.corners
        self._is_split = axes[:, None] == np.arange(boxes.dim)
        whole_widths = np.maximum(run.problem.upper - run.problem.lower, np.finfo(float).tiny)
        shares = np.where(self._is_split, 0, (self._upper - self._lower) / whole_widths)
        self.widest_axes: Indices = shares.argmax(axis=1)
        self.is_narrow: Booleans = shares.max(axis=1) <= _NARROW

    def unsettled(self, allows: Callable[[Floats], Booleans]) -> Booleans:
        """Which slivers have no feasible float next to them. `allows` tests the normal set."""
        is_thin = ~self._has_feasible_face()
        rows = np.flatnonzero(is_thin & self.is_narrow)
        for along, across in itertools.product((self._lower[rows], self._upper[rows]), repeat=2):
            corners = np.where(self._is_split[rows], along, across)
            is_thin[rows] &= ~(self._run.reachable(corners, corners) & allows(corners))
        return is_thin

    def _has_feasible_face(self) -> Booleans:
        """Whether each feasible point of a sliver stays feasible when moved to the same side."""
        run, lower, upper = self._run, self._lower, self._upper
        # With its corners swapped, a box is only reachable if all of it is.
        holds = run.reachable(np.where(self._is_split, lower, upper), lower)
        if run.problem.normal is None:
            holds |= run.reachable(upper, np.where(self._is_split, upper, lower))
        return holds
