"""Branching, reducing and bounding boxes, a batch at a time."""

import copy
import math
from collections.abc import Callable
from typing import Self

import numpy as np

from monoopt._arrays import Booleans, Floats, Indices
from monoopt.problem import Boxes
from monoopt.search.brb.boxes import Batch, BatchHeap
from monoopt.search.brb.branching import Brancher
from monoopt.search.brb.slivers import Slivers
from monoopt.search.checks.bounder import reduce_within
from monoopt.search.run import Run, Stall, leave_all_open

# Tuning:
# Boxes with more variables are not reduced, as the work and memory grow with the square of this.
_MOST_REDUCED_VARIABLES = 48
# Slivers are halved until there are four times as many, plus this. The rest stay in the bound, so
# more can close more gaps, for more work.
_SPARE_SLIVERS = 32


class BoxTree:
    """The open boxes of one search.

    Attributes:
        allows: Which of `(points, dim)` may be in the normal set.
        cheaply_allows: A weaker test that is cheap enough to reduce boxes with, if there is one.
    """

    def __init__(
        self,
        run: Run,
        allows: Callable[[Floats], Booleans],
        cheaply_allows: Callable[[Floats], Booleans] | None,
    ) -> None:
        problem, dim = run.problem, run.problem.lower.size
        self.run = run
        self.allows = allows
        self.cheaply_allows = cheaply_allows
        self.frontier = BatchHeap()
        self._brancher = Brancher(problem)
        self._reduces = run.is_increasing and dim <= _MOST_REDUCED_VARIABLES
        self._is_discrete = bool(problem.integer.all())
        self._is_constrained = problem.conormal is not None or run.form.is_constrained

    @property
    def bound(self) -> float:
        """The highest bound of an open box. The run keeps that of the dropped boxes."""
        return self.frontier.bound

    @property
    def is_open(self) -> bool:
        """Whether any box is worth splitting."""
        return self.frontier.bound > self.run.cutoff

    def copy(self) -> Self:
        """A tree that grows independently of this one."""
        twin = copy.copy(self)
        twin.frontier = self.frontier.copy()
        return twin

    def root(self, fewest: int = 0) -> Batch:
        """The whole box as a batch, bounded.

        It is also reduced, and given pseudo-costs by trial splits. Both are skipped if the first
        `branch` will make `fewest >= 4**dim` children, since such a grid does both jobs.
        """
        batch = Batch.whole(self.run.problem)
        has_grid = fewest >= 4**batch.dim
        self._tighten(batch, may_reduce=not has_grid)
        if batch.bounds[0] > self.run.cutoff and not has_grid:
            self._try_every_axis(batch)
        return batch

    def branch(self, count: int, fewest: int = 0) -> tuple[Batch, Batch]:
        """Split about `count` of the best boxes, repeatedly if that gives under `fewest` children.

        Returns:
            Their children, reduced and bounded, to be given to `store`; and those that
            cannot be split because they are single points, which the caller must account for.
        """
        parents = self.frontier.pop(count, self.run.cutoff)
        is_open = self._drop_closed(parents.bounds)
        if not is_open.all():
            parents = parents.where(is_open)
        is_point = (parents.upper == parents.lower).all(axis=0)
        points = parents.where(is_point)
        if len(points):
            parents = parents.where(~is_point)
        if not len(parents):
            return parents, points
        levels = max(1, (fewest // len(parents)).bit_length() - 1)
        children = self._brancher.split(parents, levels, self.run.cutoff)
        if self._is_constrained:
            for slivers, axes in children.slivers:
                self._keep_slivers(slivers, axes)
        self._tighten(children.boxes)
        self._brancher.learn(children, parents.bounds, self.run.cutoff)
        return children.boxes, points

    def store(self, batch: Batch, piece: int) -> None:
        """Keep the boxes that are still open, in order of bound, `piece` at a time."""
        bounds = batch.bounds
        kept = np.flatnonzero(self._drop_closed(bounds))
        if len(kept) > piece:
            kept = kept[np.argpartition(-bounds[kept], range(piece, len(kept), piece))]
        for start in range(0, len(kept), piece):
            self.frontier.push(batch.take(kept[start : start + piece]))
        self.run.check_memory(self.frontier.nbytes)

    def _keep_slivers(self, batch: Batch, axes: Indices) -> None:
        """Give `run.leave_open` the bound of each sliver that has no feasible float next to it."""
        most = 4 * len(axes) + _SPARE_SLIVERS
        while len(axes):
            self._tighten(batch, may_reduce=False)
            is_open = self._drop_closed(batch.bounds) & (batch.bounds > self.run.dropped)
            batch, axes = batch.where(is_open), axes[is_open]
            slivers = Slivers(self.run, batch, axes)
            is_thin = slivers.unsettled(self.allows)
            # A wide sliver may be settled in parts.
            is_halved = is_thin & ~slivers.is_narrow & (len(axes) < most)
            halves = self._brancher.halve(batch.where(is_halved), slivers.widest_axes[is_halved])
            for left in [batch.where(is_thin & ~is_halved), *(box for box, _ in halves.slivers)]:
                leave_all_open(self.run, left.bounds, left.lower.T, Stall.TOO_THIN)
            batch, axes = halves.boxes, np.tile(axes[is_halved], 2)

    def _try_every_axis(self, root: Batch) -> None:
        """Strong branching: set the root's pseudo-costs from one trial split along each axis."""
        axes = np.flatnonzero(root.upper > root.lower)
        if len(axes):
            children = self._brancher.try_axes(root, axes)
            self._tighten(children.boxes)
            self._brancher.learn(children, root.bounds.repeat(len(axes)), self.run.cutoff)
            root.pseudo_costs[axes, 0] = children.boxes.pseudo_costs[axes, np.arange(len(axes))]

    def _drop_closed(self, bounds: Floats) -> Booleans:
        """Which bounds are above the cutoff. The others go to `run.drop`."""
        is_open = bounds > self.run.cutoff
        if self.run.dropped < self.run.cutoff:
            self.run.drop(bounds[~is_open].max(initial=-math.inf))
        return is_open

    def _tighten(self, batch: Batch, may_reduce: bool = True) -> None:
        """Reduce and bound boxes in place. An empty box gets the bound -inf."""
        run, bounder = self.run, self.run.problem.bounder
        run.counts["nodes"] += len(batch)
        lower, upper = batch.corners
        if self._reduces and may_reduce:
            self._reduce(batch.lower, batch.upper)
        bounds = None if bounder is None else self._apply_bounder(batch)
        if bounds is None:
            bounds = run.bounds(lower, upper)
        if bounder is None:
            run.audit.check_nested(lower, upper, bounds, batch.bounds)
        np.minimum(batch.bounds, bounds, out=batch.bounds)
        if self._is_constrained:
            batch.bounds[~run.reachable(lower, upper)] = -math.inf
        if run.problem.normal is not None:
            is_open = np.flatnonzero(batch.bounds > run.cutoff)
            batch.bounds[is_open[~self.allows(batch.lower.take(is_open, axis=1).T)]] = -math.inf

    def _reduce(self, lower: Floats, upper: Floats) -> None:
        integer = self.run.problem.integer
        steps = 2 if len(integer) < 5 else 3  # A tighter box saves more, the more axes it has.
        _reduce_towards(upper, lower, self._can_improve, integer, steps)
        if self.cheaply_allows is not None:
            _reduce_towards(lower, upper, self.cheaply_allows, integer, steps)

    def _can_improve(self, points: Floats) -> Booleans:
        """Which points have below them a reachable point that may beat the cutoff."""
        run = self.run
        bounds = run.bounds(points, points)
        if not self._is_discrete:  # The best of what is cut off lies all but at the cutoff.
            run.drop(run.cutoff)
        if not self._is_constrained:
            return self._drop_closed(bounds)
        is_reachable = run.reachable(points, points)
        if self._is_discrete:
            bounds = np.where(is_reachable, bounds, -math.inf)
        return self._drop_closed(bounds) & is_reachable

    def _apply_bounder(self, batch: Batch) -> Floats | None:
        run, bounder = self.run, self.run.problem.bounder
        assert bounder is not None
        boxes = Boxes(*batch.corners, batch.state.T)
        batch.bounds[reduce_within(bounder, boxes, run.value, run.problem.integer)] = -math.inf
        bounds = bounder.bound(boxes, run.value)
        return None if bounds is None else np.asarray(bounds)


def _reduce_towards(
    anchor: Floats,
    corner: Floats,
    keeps: Callable[[Floats], Booleans],
    integer: Booleans,
    steps: int,
) -> None:
    """Move `corner`, in place, towards the opposite corner `anchor` of each box.

    Args:
        anchor: `(dim, boxes)`.
        corner: `(dim, boxes)`.
        keeps: Takes `(points, dim)`. Where it fails on an edge from the anchor, it must fail on
            all of the box from there on.
        integer: Which variables are whole numbers.
        steps: How often to bisect.
    """
    dim, count = anchor.shape
    trials = np.empty((dim, dim, count))
    trials[:] = anchor[:, None]
    edges = trials.reshape(dim * dim, count)[:: dim + 1]
    points = trials.reshape(dim, dim * count).T
    inwards = anchor - corner
    whole = integer.nonzero()[0]

    def moves(shares: Floats) -> Floats:
        distances = shares * inwards
        if len(whole):
            distances[whole] = np.trunc(distances[whole])
        return distances

    # Arithmetic on the shares is several times faster than selecting by a mask.
    failed = np.zeros((dim, count))
    for step in range(1, steps + 1):
        np.add(corner, moves(failed + 0.5**step), out=edges)
        failed += ~keeps(points).reshape(dim, count) * 0.5**step
    corner += moves(failed)
    if len(whole):
        corner[whole] += np.sign(inwards[whole]) * (failed[whole] > 0)
