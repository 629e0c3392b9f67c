"""Branching, reducing and bounding boxes, a batch at a time."""

import copy
import math
from collections.abc import Callable
from typing import Self

import numpy as np

from monoopt._arrays import Booleans, Floats, Indices
from monoopt.errors import InputError
from monoopt.problem import Boxes, MixedProblem
from monoopt.search.frontier import Frontier
from monoopt.search.reduction import reduce_towards
from monoopt.search.run import Run

_REDUCTION_STEPS = 3
_UNTRIED = 1e300


class Tree:
    """The open boxes of one search.

    A batch has a column per box. Its rows are the lower corner, the upper corner, a pseudo-cost
    per variable (the fall in bound that the last split there gave), the bounder's state, and the
    bound.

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
        self.frontier = Frontier()
        self._lower, self._upper = slice(0, dim), slice(dim, 2 * dim)
        self._costs, self._state = slice(2 * dim, 3 * dim), slice(3 * dim, -1)
        self._widths = np.where(problem.upper > problem.lower, problem.upper - problem.lower, 1.0)
        self._is_increasing = not isinstance(problem, MixedProblem)
        self._is_constrained = not (
            problem.conormal is None and getattr(problem, "constraint", None) is None
        )
        self._dropped_bound = -math.inf
        self._unresolved_bound = -math.inf

    @property
    def bound(self) -> float:
        """A bound on every point that beats the run's value, dropped boxes included."""
        # A set too thin to hold a floating-point number is not proven to be empty.
        unresolved = self._unresolved_bound if self.run.best is None else -math.inf
        return max(self.frontier.bound, self._dropped_bound, unresolved)

    @property
    def is_open(self) -> bool:
        """Whether any box is worth splitting."""
        return self.frontier.bound > self.run.cutoff

    def copy(self) -> Self:
        """A tree that grows independently of this one."""
        twin = copy.copy(self)
        twin.frontier = self.frontier.copy()
        return twin

    def corners(self, batch: Floats) -> tuple[Floats, Floats]:
        """The lower and upper corners of a batch, each `(boxes, dim)`."""
        return batch[self._lower].T, batch[self._upper].T

    def root(self) -> Floats:
        """The whole box as a batch, reduced and bounded."""
        problem = self.run.problem
        state = np.ravel(problem.bounder.initial_state() if problem.bounder else ())
        costs = np.where(problem.upper > problem.lower, _UNTRIED, -1.0)
        batch = np.concatenate([problem.lower, problem.upper, costs, state, [math.inf]])[:, None]
        self._tighten(batch)
        return batch

    def branch(self, count: int) -> tuple[Floats, Floats]:
        """Split about `count` of the best boxes.

        Returns:
            Their children, reduced and bounded, to be given to `store`; and those that
            cannot be split because they are single points, which the caller must account for.
        """
        parents = self.frontier.pop(count, self.run.cutoff)
        is_open = self._drop_closed(parents[-1])
        if not is_open.all():
            parents = parents.compress(is_open, axis=1)
        widths = parents[self._upper] - parents[self._lower]
        is_point = ~widths.any(axis=0)
        points = parents[:, is_point]
        if points.size:
            parents, widths = parents.compress(~is_point, axis=1), widths[:, ~is_point]
        if not parents.size:
            return parents, points
        axes = self._choose_axes(parents, widths)
        children = self._split(parents, axes)
        self._tighten(children)
        self._learn_costs(parents, children, axes)
        return children, points

    def keep_in_bound(self, bounds: Floats) -> None:
        """Account for regions that leave the search without being ruled out."""
        self._dropped_bound = float(bounds.max(initial=self._dropped_bound))

    def store(self, batch: Floats, piece: int) -> None:
        """Keep the boxes that are still open, in order of bound, `piece` at a time."""
        bounds = batch[-1]
        kept = np.flatnonzero(self._drop_closed(bounds))
        if len(kept) > piece:
            kept = kept[np.argpartition(-bounds[kept], range(piece, len(kept), piece))]
        for start in range(0, len(kept), piece):
            self.frontier.push(batch.take(kept[start : start + piece], axis=1))
        self.run.check_memory(self.frontier.nbytes)

    def _drop_closed(self, bounds: Floats) -> Booleans:
        is_open = bounds > self.run.cutoff
        self.keep_in_bound(np.where(is_open, -math.inf, bounds))
        return is_open

    def _choose_axes(self, parents: Floats, widths: Floats) -> Indices:
        """The largest pseudo-cost. A little weight on width makes sure that no axis starves."""
        gaps = np.clip(parents[-1] - max(self.run.cutoff, -_UNTRIED), 1e-290, 1e290)
        scores = widths * (1e-2 / self._widths[:, None])
        scores *= gaps
        scores += parents[self._costs]
        scores[widths == 0] = -1
        axes: Indices = scores.argmax(axis=0)
        return axes

    def _split(self, parents: Floats, axes: Indices) -> Floats:
        dim, count = len(self._widths), len(axes)
        columns = np.arange(count)
        low, high = parents[axes, columns], parents[dim + axes, columns]
        left = right = (low + high) / 2
        is_whole = self.run.problem.integer[axes]
        if is_whole.any():
            left = np.where(is_whole, np.floor(left), left)
            right = np.where(is_whole, left + 1, left)
        is_finest = ~is_whole & ((left == low) | (left == high))
        if is_finest.any():
            left, right = np.where(is_finest, low, left), np.where(is_finest, high, right)
            self._unresolved_bound = max(self._unresolved_bound, parents[-1, is_finest].max())
        children = np.concatenate([parents, parents], axis=1)
        children[dim + axes, columns] = left
        children[axes, count + columns] = right
        return children

    def _learn_costs(self, parents: Floats, children: Floats, axes: Indices) -> None:
        count = len(axes)
        columns = np.arange(count)
        bounds = np.clip(children[-1], max(self.run.cutoff, -1e290), 1e290)
        falls = 2 * np.minimum(parents[-1], 1e290) - bounds[:count] - bounds[count:]
        rows = self._costs.start + axes
        children[rows, columns] = children[rows, count + columns] = falls

    def _tighten(self, batch: Floats) -> None:
        """Reduce and bound boxes in place. An empty box gets the bound -inf."""
        run, bounder = self.run, self.run.problem.bounder
        run.counts["nodes"] += batch.shape[1]
        lower, upper = self.corners(batch)
        if self._is_increasing:
            self._reduce(batch[self._lower], batch[self._upper])
        own = None if bounder is None else self._apply_bounder(batch)
        np.minimum(batch[-1], run.bounds(lower, upper) if own is None else own, out=batch[-1])
        if self._is_constrained:
            batch[-1, ~run.reachable(lower, upper)] = -math.inf
        if run.problem.normal is not None:
            is_open = np.flatnonzero(batch[-1] > run.cutoff)
            batch[-1, is_open[~self.allows(lower.T.take(is_open, axis=1).T)]] = -math.inf

    def _reduce(self, lower: Floats, upper: Floats) -> None:
        integer = self.run.problem.integer
        reduce_towards(upper, lower, self._can_improve, integer, _REDUCTION_STEPS)
        if self.cheaply_allows is not None:
            reduce_towards(lower, upper, self.cheaply_allows, integer, _REDUCTION_STEPS)

    def _can_improve(self, points: Floats) -> Booleans:
        bounds = self.run.bounds(points, points)
        if self._is_constrained:
            bounds = np.where(self.run.reachable(points, points), bounds, -math.inf)
        return self._drop_closed(bounds)

    def _apply_bounder(self, batch: Floats) -> Floats | None:
        run, bounder = self.run, self.run.problem.bounder
        assert bounder is not None
        lower, upper = self.corners(batch)
        boxes = Boxes(lower, upper, batch[self._state].T)
        before = Boxes(lower.copy(order="K"), upper.copy(order="K"), boxes.state)
        bounder.reduce(boxes, run.value)
        if np.isnan(batch[: self._costs.start]).any():
            raise InputError("bounder", "reduce wrote NaN into a box; write numbers")
        np.maximum(lower, before.lower, out=lower)
        np.minimum(upper, before.upper, out=upper)
        if (whole := run.problem.integer).any():
            lower[:, whole], upper[:, whole] = np.ceil(lower[:, whole]), np.floor(upper[:, whole])
        if (is_empty := (lower > upper).any(axis=1)).any():
            batch[-1, is_empty] = -math.inf
            lower[is_empty] = upper[is_empty] = before.lower[is_empty]
        bounds = bounder.bound(boxes, run.value)
        return None if bounds is None else _checked_bounds(np.asarray(bounds, dtype=float), boxes)


def _checked_bounds(bounds: Floats, boxes: Boxes) -> Floats:
    if bounds.shape != (len(boxes.lower),):
        raise InputError(
            "bounder", f"bound returned shape {bounds.shape} for {len(boxes.lower)} boxes"
        )
    if np.isnan(bounds).any():
        index = np.argmax(np.isnan(bounds))
        raise InputError(
            "bounder",
            f"bound returned nan for the box from {boxes.lower[index].tolist()} to "
            f"{boxes.upper[index].tolist()}; return inf where nothing is known",
        )
    return bounds
