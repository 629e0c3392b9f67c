"""Where to split boxes: pseudo-cost branching.

A pseudo-cost is the fall in bound that the last split along a variable gave, per share of the whole
width. A box is split along the axis with the largest product of pseudo-cost and share.
"""

import attrs
import numpy as np

from monoopt._arrays import Floats, Indices
from monoopt.problem import Problem
from monoopt.search.brb.boxes import Batch

# Tuning: these only choose the axis.
# This stands for infinity in scores, and can still be multiplied by itself.
_HUGE = 1e150
# This share of a box's gap is added to each pseudo-cost. More tends to halving the longest edge.
_WEIGHT_OF_WIDTH = 0.05
# An axis loses credit once a box is so many times thinner along it than along another. More
# follows a steep objective further, and wastes more splits on a constraint's face.
_MOST_ASPECT = 1024


@attrs.define(eq=False)
class Children:
    """The descendants of some boxes. Column `j` descends from parent `j % parents`.

    Attributes:
        boxes: The batch. Each box starts with its parent's bound.
        splits: For each level, the axis along which each box was halved, and the halves' width.
        slivers: Batches that were split between neighbouring floats, each with its axes.
    """

    boxes: Batch
    splits: list[tuple[Indices, Floats]] = attrs.Factory(list)
    slivers: list[tuple[Batch, Indices]] = attrs.Factory(list)


class Brancher:
    """Splits batches of boxes, and updates their pseudo-costs from the children's bounds."""

    def __init__(self, problem: Problem) -> None:
        widths = problem.upper - problem.lower
        self._dim = len(widths)
        self._integer = problem.integer if problem.integer.any() else None
        self._per_width = 1 / np.maximum(widths, 1 / _HUGE)

    def try_axes(self, box: Batch, axes: Indices) -> Children:
        """Halve copies of one box, each along one of `axes`."""
        return self.halve(box.take(np.zeros_like(axes)), axes)

    def halve(self, boxes: Batch, axes: Indices) -> Children:
        """Halve each box along its entry of `axes`."""
        children = Children(boxes)
        self._halve(children, axes)
        return children

    def split(self, parents: Batch, levels: int, cutoff: float) -> Children:
        """Halve every box `levels` times, or until one is a point. No parent may be a point."""
        dim, children = self._dim, Children(parents)
        # A little weight on width alone gives every axis its turn, whatever its last split gave.
        gaps = np.minimum(np.maximum(parents.bounds - max(cutoff, -_HUGE), 1 / _HUGE), _HUGE)
        rates = parents.pseudo_costs + _WEIGHT_OF_WIDTH * gaps
        rates *= self._per_width[:, None] / rates.max(axis=0)
        for _ in range(levels):
            widths = children.boxes.upper - children.boxes.lower
            scores = widths.reshape(dim, -1, len(gaps)) * rates[:, None]
            if not widths.all():
                if not widths.any(axis=0).all():
                    break
                scores -= (widths == 0).reshape(scores.shape)
            self._halve(children, scores.argmax(axis=0).reshape(-1))
        return children

    def learn(self, children: Children, parent_bounds: Floats, cutoff: float) -> None:
        """Set the pseudo-costs of children that have been bounded."""
        bounds = np.minimum(np.maximum(children.boxes.bounds, max(cutoff, -_HUGE)), _HUGE)
        bounds = bounds.reshape(-1, len(parent_bounds))
        falls = np.minimum(parent_bounds, _HUGE) - bounds.sum(axis=0) / len(bounds)
        falls = np.maximum(falls, 0) / len(children.splits)
        columns, costs = np.arange(bounds.size), children.boxes.pseudo_costs.reshape(-1)
        for axes, widths in children.splits:
            shares = np.maximum(widths * self._per_width[axes], 1 / _HUGE).reshape(-1, len(falls))
            if shares.min() < 1 / _MOST_ASPECT:
                shares = np.maximum(
                    shares, self._least_shares(children, axes.reshape(shares.shape))
                )
            costs[axes * len(columns) + columns.reshape(-1, len(axes))] = (falls / shares).ravel()

    def _least_shares(self, children: Children, axes: Indices) -> Floats:
        """The shares below which a split along `(splits, parents)` axes earns no further credit.

        Where a face of a box lies on a constraint, every split discards a half, however thin, and
        that axis would win for ever. So its credit fades once the box is far thinner there than
        along another axis that lowers the bound. If none does, as at a step of the objective, the
        axis is split to the end. Thin is relative to the coordinate: closing in on 0 from a
        generous limit is real progress.
        """
        boxes, parents = children.boxes, np.arange(axes.shape[1])
        lower, upper, costs = (
            rows[:, : len(parents)] for rows in (boxes.lower, boxes.upper, boxes.pseudo_costs)
        )
        widest = ((upper - lower) * self._per_width[:, None] * (costs > 0)).max(axis=0)
        sizes = np.maximum(-lower[axes, parents], upper[axes, parents])
        whole = 1 / self._per_width[axes]
        least: Floats = np.minimum(sizes, whole) / whole * widest / _MOST_ASPECT
        return least

    def _halve(self, children: Children, axes: Indices) -> None:
        """Replace the boxes by all lower halves, then all upper halves."""
        parents, count = children.boxes, len(axes)
        children.boxes = parents.twice()
        lower, upper = children.boxes.lower.reshape(-1), children.boxes.upper.reshape(-1)
        cells = axes * (2 * count) + np.arange(count)
        low, high = lower[cells], upper[cells]
        left = right = (low + high) / 2
        is_finest = (left == low) | (left == high)
        if self._integer is not None:
            is_whole = self._integer[axes]
            left = np.where(is_whole, np.floor(left), left)
            right = np.where(is_whole, left + 1, left)
        if is_finest.any():
            left, right = np.where(is_finest, low, left), np.where(is_finest, high, right)
            children.slivers.append((parents.where(is_finest), axes[is_finest]))
        upper[cells], lower[cells + count] = left, right
        children.splits.append((axes, (high - low) / 2))
