"""Batched branch-reduce-and-bound."""

from collections.abc import Generator
from numbers import Integral

import attrs
import numpy as np

from monoopt.errors import InputError
from monoopt.problem import MixedProblem
from monoopt.result import Status
from monoopt.search.oracle import CostlyOracle, make_oracle
from monoopt.search.run import Algorithm, Run
from monoopt.search.scout import Scout
from monoopt.search.tree import Tree

_UNDECIDED_ROUNDS = 64


@attrs.frozen
class BranchReduceBound(Algorithm):
    """Split the boxes with the best bounds, shrink the halves, and drop what cannot win.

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
        oracle = make_oracle(run)
        if isinstance(oracle, CostlyOracle):
            tree, batch = Tree(run, oracle.allows, oracle.cuts.allows), self.batch or 8
        else:
            tree = Tree(run, oracle.allows, None if run.problem.normal is None else oracle.allows)
            batch = self.batch or _cache_sized_batch(run)
        scout = Scout(run, oracle)
        scout.start()
        boxes = tree.root()
        while True:
            scout.explore(*tree.corners(boxes), boxes[-1])
            tree.store(boxes, max(1, batch // 2))
            yield tree.bound
            if not tree.is_open or oracle.undecided_streak > _UNDECIDED_ROUNDS:
                return oracle.reason_to_stall
            boxes, singles = tree.branch(batch)
            if singles.size:
                points = tree.corners(singles)[0]
                values = run.bounds(points, points)
                oracle.offer(points, values)
                is_open = oracle.allows(points) & run.reachable(points, points)
                tree.keep_in_bound(values[is_open])


def _cache_sized_batch(run: Run) -> int:
    """As many boxes as keep the arrays of one iteration in the processor's cache."""
    dim = run.problem.lower.size
    points_per_box = 1 if isinstance(run.problem, MixedProblem) else dim
    return int(np.clip(12_000 // (dim * points_per_box), 16, 2048))
