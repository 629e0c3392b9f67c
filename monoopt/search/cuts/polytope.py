"""The maximum of any increasing objective over a polytope, by branch-reduce-and-bound."""

import copy
import math
from typing import Self

import numpy as np

from monoopt._arrays import Floats
from monoopt.problem import Polytope
from monoopt.search.brb.boxes import Batch
from monoopt.search.brb.tree import BoxTree
from monoopt.search.oracle import CutSet
from monoopt.search.rays import Rays
from monoopt.search.run import Run
from monoopt.sets import HalfSpace

# Tuning: more work per peak gives a better point to ask about, and so saves oracle calls.
# So many boxes are split at a time, and the diagonals of the best of their children are tried.
_BATCH_BOXES = 256
_TRIED_BOXES = 64
# After so many batches, the best point so far serves as the peak.
_PATIENCE_BATCHES = 24


class BoxedPolytope(Polytope):
    """Boxes that cover the polytope. They last from one peak to the next, since cuts only add.

    Its peaks are in the co-normal set, and whole in the integer variables. Its bounds leave out the
    boxes that it has given to `run.drop`.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._cuts = CutSet(run.problem.lower.size)
        self._tree = BoxTree(run, self._cuts.allows, self._cuts.allows)
        self._tree.store(self._tree.root(), _BATCH_BOXES)
        self._last_peak: Floats | None = None
        self._repeats = 0

    @property
    def nbytes(self) -> int:
        return self._tree.frontier.nbytes

    def add(self, cut: HalfSpace) -> None:
        self._cuts.add([cut])

    def deny(self, point: Floats) -> bool:
        """Remove a point outside the set, if only rounding keeps the cuts from doing so."""
        return self._cuts.deny(point)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._cuts, twin._tree = copy.copy(self._cuts), self._tree.copy()
        twin._tree.allows = twin._tree.cheaply_allows = twin._cuts.allows
        return twin

    def peak(self, value: float, tolerance: float) -> tuple[Floats | None, float]:
        tree = self._tree
        patience = self._patience(value)
        peak, height = None, -math.inf
        while tree.is_open:
            self._run.check_time()
            self._run.check_progress()
            boxes, points = tree.branch(_BATCH_BOXES)
            # A box that is one point must stay until the set has been asked about it.
            points = points.where(self._heights(points.lower.T) > -math.inf)
            boxes = Batch.join([boxes, points])
            candidates = self._boundary_points(boxes)
            tree.store(boxes, _BATCH_BOXES // 2)
            if len(candidates):
                heights = self._heights(candidates)
                if heights.max() > height:
                    peak, height = candidates[heights.argmax()], heights.max()
            patience -= 1
            if peak is not None and (patience <= 0 or _is_near(height, tree.bound, value)):
                break
        self._last_peak = peak
        return peak, tree.bound

    def _patience(self, value: float) -> float:
        """How many batches to spend before settling for a lower point.

        A face on which the objective is flat takes very many boxes, and a cut is the cheaper way
        to shrink it. But if the last point brought no cut, the boxes have to do the work.
        """
        point = self._last_peak
        in_vain = point is not None and self._cuts.allows(point[None])[0]
        self._repeats = self._repeats + 1 if in_vain else 0
        return _PATIENCE_BATCHES * 8**self._repeats if self._repeats < 3 else math.inf

    def _boundary_points(self, boxes: Batch) -> Floats:
        """Where the diagonals of the best boxes leave the polytope."""
        best = np.argsort(-boxes.bounds)[:_TRIED_BOXES]
        lower, upper = boxes.take(best[boxes.bounds[best] > -math.inf]).corners
        rays = Rays(self._run, upper, upper - lower)
        return rays.at(rays.bracket(self._cuts.allows, 1.0)[0])

    def _heights(self, points: Floats) -> Floats:
        """The objective at each point, or -inf outside the polytope or the co-normal set."""
        is_inside = self._cuts.allows(points) & self._run.reachable(points, points)
        return np.where(is_inside, self._run.bounds(points, points), -math.inf)


def _is_near(height: float, bound: float, value: float) -> bool:
    """Whether a point is within a tenth of the gap from the bound."""
    return value == -math.inf or height >= bound or bound - height <= (bound - value) / 10
