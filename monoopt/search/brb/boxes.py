"""How boxes are stored: many to a batch, and the open batches in a heap."""

import heapq
import itertools
import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from monoopt._arrays import Booleans, Floats, Indices
from monoopt.problem import Problem

_tie_breaker = itertools.count(step=-1)  # Among equal bounds the newest boxes come first.


@attrs.define(eq=False)
class Batch:
    """Boxes with a column each, so that one call copies all that is known of them.

    Every property is a view, and may be written to.
    """

    _cells: Floats
    dim: int

    @staticmethod
    def whole(problem: Problem) -> "Batch":
        """The problem's box, with no bound yet."""
        state = np.ravel(problem.bounder.initial_state() if problem.bounder else ())
        costs = np.zeros(problem.lower.size)
        cells = np.concatenate([problem.lower, problem.upper, costs, state, [math.inf]])
        return Batch(cells[:, None], len(costs))

    @staticmethod
    def join(batches: Sequence["Batch"]) -> "Batch":
        """A copy of all their boxes, in order."""
        return Batch(np.concatenate([batch._cells for batch in batches], axis=1), batches[0].dim)

    def __len__(self) -> int:
        return int(self._cells.shape[1])

    @property
    def lower(self) -> Floats:
        """The lower corners, `(dim, boxes)`."""
        return self._cells[: self.dim]

    @property
    def upper(self) -> Floats:
        """The upper corners, `(dim, boxes)`."""
        return self._cells[self.dim : 2 * self.dim]

    @property
    def corners(self) -> tuple[Floats, Floats]:
        """Both corners as functions take them, each `(boxes, dim)`."""
        return self.lower.T, self.upper.T

    @property
    def pseudo_costs(self) -> Floats:
        """What splitting each axis promises, `(dim, boxes)`."""
        return self._cells[2 * self.dim : 3 * self.dim]

    @property
    def state(self) -> Floats:
        """The bounder's own numbers, `(size, boxes)`."""
        return self._cells[3 * self.dim : -1]

    @property
    def bounds(self) -> Floats:
        """The bound of each box; -inf if it is empty."""
        bounds: Floats = self._cells[-1]
        return bounds

    @property
    def nbytes(self) -> int:
        return self._cells.nbytes

    def take(self, indices: Indices) -> "Batch":
        """A copy of the boxes at `indices`."""
        return Batch(self._cells.take(indices, axis=1), self.dim)

    def where(self, mask: Booleans) -> "Batch":
        """A copy of the boxes that `mask` selects."""
        return Batch(self._cells.compress(mask, axis=1), self.dim)

    def twice(self) -> "Batch":
        """Two copies in a row, in C order, so that a flattened property is still a view."""
        rows, count = self._cells.shape
        cells = np.empty((rows, 2 * count))
        cells[:, :count] = cells[:, count:] = self._cells
        return Batch(cells, self.dim)


class BatchHeap:
    """A heap of batches, so that keeping order costs next to nothing per box.

    Stored batches are never written to.
    """

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Batch]] = []
        self.nbytes = 0

    @property
    def bound(self) -> float:
        """The best bound of any box."""
        return -self._heap[0][0] if self._heap else -math.inf

    def copy(self) -> Self:
        """A frontier that changes independently of this one."""
        twin = type(self)()
        twin._heap, twin.nbytes = list(self._heap), self.nbytes
        return twin

    def push(self, batch: Batch) -> None:
        """Store boxes whose bounds are alike."""
        if len(batch):
            heapq.heappush(self._heap, (-float(batch.bounds.max()), next(_tie_breaker), batch))
            self.nbytes += batch.nbytes

    def pop(self, count: int, cutoff: float) -> Batch:
        """The best batch, with more above `cutoff` as long as there are under `count` boxes."""
        batches: list[Batch] = []
        while not batches or (count > 0 and self.bound > cutoff):
            batches.append(heapq.heappop(self._heap)[2])
            count -= len(batches[-1])
            self.nbytes -= batches[-1].nbytes
        return Batch.join(batches) if len(batches) > 1 else batches[0]
