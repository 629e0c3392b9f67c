"""The loop of branch-reduce-and-bound, and the size of its batches."""

from collections.abc import Generator
from numbers import Integral

import attrs
import numpy as np

from monoopt.errors import InputError
from monoopt.result import Status
from monoopt.search.brb.heuristic import PrimalHeuristic
from monoopt.search.brb.tree import BoxTree
from monoopt.search.oracle import CostlyOracle, SetOracle
from monoopt.search.run import Algorithm, Run, Stall, leave_all_open

# Tuning:
# The search gives up after so many undecided answers in a row. More would outlast a longer run of
# solver failures, at a solve each.
_PATIENCE_ANSWERS = 64
# Larger batches spread the cost of an iteration, but split boxes that a better point would prune.
# So a costly set gets small ones.
_COSTLY_BATCH_BOXES = 16
_BATCH_BOXES = (16, 2048)
# A cheap set's batch holds about so many floats per array, which stay in the processor's cache.
_BATCH_FLOATS = 12_000
# A few boxes are split repeatedly until they have about so many children, which saves iterations.
_FEWEST_CHILDREN = 256


@attrs.frozen
class BranchReduceBound(Algorithm):
    """Split the boxes with the best bounds, shrink the halves, and drop what cannot win.

    This is the method of Tuy, Al-Khayyal and Thach, which bounds a box `[a, b]` by `f(b)`, with
    the bound `f(b, a)` of Matthiesen, Hellings, Jorswieck and Utschick for mixed monotonicity.

    It is the fastest algorithm for cheap vectorised functions, and the only one for a
    `MixedProblem` or a `Bounder`.

    Attributes:
        batch: About how many boxes to split per iteration. The default suits the problem.
    """

    batch: int | None = attrs.field(default=None, kw_only=True)

    @batch.validator
    def _check_batch(self, _: object, batch: object) -> None:
        if batch is not None and not (isinstance(batch, Integral) and int(batch) > 0):
            raise InputError("batch", f"got {batch!r}; give a whole number, 1 or more")

    def search(self, run: Run) -> Generator[float, None, Status]:
        """See `Algorithm.search`."""
        _keep_freed_memory()
        oracle = SetOracle.of(run)
        if isinstance(oracle, CostlyOracle):
            tree = BoxTree(run, oracle.allows, oracle.cuts.allows)
            batch, fewest = self.batch or _COSTLY_BATCH_BOXES, 0
        else:
            cheaply_allows = None if run.problem.normal is None else oracle.allows
            tree = BoxTree(run, oracle.allows, cheaply_allows)
            batch = self.batch or _batch_size(run)
            fewest = min(batch, _FEWEST_CHILDREN) if _has_costly_rounds(run) else 0
        heuristic = PrimalHeuristic(run, oracle)
        heuristic.start()
        boxes = tree.root(fewest)
        while True:
            tree.store(boxes, max(1, batch // 2))
            yield tree.bound
            if not tree.is_open:
                return oracle.give_up()
            if oracle.undecided_streak > _PATIENCE_ANSWERS:
                run.leave_open(tree.bound, Stall.UNDECIDED, oracle.last_undecided)
                return oracle.give_up()
            boxes, singles = tree.branch(batch, fewest)
            if len(singles):
                points = singles.lower.T
                values = run.bounds(points, points)
                oracle.offer(points, values)
                is_open = oracle.allows(points) & run.reachable(points, points)
                leave_all_open(run, values[is_open], points[is_open], Stall.UNDECIDED)
            heuristic.explore(*boxes.corners, boxes.bounds)


def _has_costly_rounds(run: Run) -> bool:
    """Whether fewer iterations are worth the poorer choices of splitting a box several times."""
    return run.problem.bounder is not None or run.is_increasing


def _keep_freed_memory() -> None:
    """Stop glibc from returning each iteration's arrays to the system, a third of the run time.

    Its threshold for that follows the largest block freed so far. These pages are never touched.
    """
    np.empty(16_000_000, dtype=np.uint8)


def _batch_size(run: Run) -> int:
    """As many boxes as keep the arrays of one iteration in the processor's cache."""
    dim = run.problem.lower.size
    points_per_box = dim if run.is_increasing else 1
    return int(np.clip(_BATCH_FLOATS // (dim * points_per_box), *_BATCH_BOXES))
