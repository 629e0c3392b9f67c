"""Where to split boxes.

A batch of boxes has a column per box. Its rows are the lower corner, the upper corner, one
pseudo-cost per variable, the bounder's state, and the bound. A pseudo-cost is the fall in bound
that the last split along that variable gave, and a box is split where it is largest.
"""

import math

import attrs
import numpy as np

from monoopt._arrays import Floats, Indices
from monoopt.problem import Problem

_HUGE = 1e280
_WEIGHT_OF_WIDTH = 0.05


@attrs.frozen(eq=False)
class Brood:
    """The descendants of some boxes. Column `j` descends from parent `j % parents`.

    Attributes:
        boxes: The batch. Each box still has its parent's bound.
        cells: For each level of splitting, where in the flat batch its pseudo-costs are.
        finest_bound: The best bound of a box that was split between neighbouring floats.
    """

    boxes: Floats
    cells: list[Indices]
    finest_bound: float


class Brancher:
    """Splits batches, and learns from what that gave."""

    def __init__(self, problem: Problem) -> None:
        widths = problem.upper - problem.lower
        self._dim = len(widths)
        self._integer = problem.integer if problem.integer.any() else None
        self._per_width = (_WEIGHT_OF_WIDTH / np.where(widths > 0, widths, 1.0))[:, None]

    def try_axes(self, box: Floats, axes: Indices) -> Brood:
        """Halve copies of one box, each along one of `axes`."""
        boxes, finest_bound = self._halve(box.repeat(len(axes), axis=1), axes)
        return self._brood(boxes, [axes], finest_bound)

    def split(self, parents: Floats, levels: int, cutoff: float) -> Brood:
        """Halve every box `levels` times, or until one is a single point. None is one yet."""
        dim, boxes, finest_bound = self._dim, parents, -math.inf
        chosen: list[Indices] = []
        for _ in range(levels):
            widths = boxes[dim : 2 * dim] - boxes[:dim]
            if chosen and not widths.any(axis=0).all():
                break
            chosen.append(self._choose_axes(boxes, widths, cutoff))
            boxes, finest = self._halve(boxes, chosen[-1])
            finest_bound = max(finest_bound, finest)
        return self._brood(boxes, chosen, finest_bound)

    def learn(self, brood: Brood, parent_bounds: Floats, cutoff: float) -> None:
        """Set the pseudo-costs of a brood that has been bounded."""
        bounds = np.minimum(np.maximum(brood.boxes[-1], max(cutoff, -_HUGE)), _HUGE)
        bounds = bounds.reshape(-1, len(parent_bounds))
        falls = np.minimum(parent_bounds, _HUGE) - bounds.sum(axis=0) / len(bounds)
        falls = np.maximum(falls, 0) / len(brood.cells)
        for cells in brood.cells:
            brood.boxes.reshape(-1)[cells] = falls

    def _choose_axes(self, boxes: Floats, widths: Floats, cutoff: float) -> Indices:
        """The largest pseudo-cost. A little weight on width makes sure that no axis starves."""
        dim = self._dim
        gaps = np.minimum(np.maximum(boxes[-1] - max(cutoff, -_HUGE), 1 / _HUGE), _HUGE)
        scores = widths * self._per_width
        scores *= gaps
        scores += boxes[2 * dim : 3 * dim]
        if not widths.all():
            scores += 1 / _HUGE
            scores *= widths > 0
        axes: Indices = scores.argmax(axis=0)
        return axes

    def _halve(self, parents: Floats, axes: Indices) -> tuple[Floats, float]:
        """All lower halves, then all upper halves; and what `Brood` calls the finest bound."""
        count = len(axes)
        children = np.empty((len(parents), 2 * count))
        children[:, :count] = children[:, count:] = parents
        flat, block = children.reshape(-1), 2 * count * self._dim
        lows = axes * (2 * count) + np.arange(count)
        highs, costs = lows + block, lows + 2 * block
        low, high = flat[lows], flat[highs]
        left = right = (low + high) / 2
        is_finest = (left == low) | (left == high)
        if self._integer is not None:
            is_whole = self._integer[axes]
            left = np.where(is_whole, np.floor(left), left)
            right = np.where(is_whole, left + 1, left)
        finest_bound = -math.inf
        if is_finest.any():
            left, right = np.where(is_finest, low, left), np.where(is_finest, high, right)
            finest_bound = parents[-1, is_finest].max()
        flat[highs], flat[lows + count] = left, right
        flat[costs] = flat[costs + count] = flat[costs] / 2  # A guess, until bounds are known.
        return children, finest_bound

    def _brood(self, boxes: Floats, chosen: list[Indices], finest_bound: float) -> Brood:
        count, parents = boxes.shape[1], len(chosen[0])
        columns = np.arange(2 * self._dim * count, (2 * self._dim + 1) * count)
        cells = [axes * count + columns.reshape(-1, len(axes)) for axes in chosen]
        return Brood(boxes, [level.reshape(-1, parents) for level in cells], finest_bound)
