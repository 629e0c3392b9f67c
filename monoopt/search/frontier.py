"""The boxes that a branch-and-bound has yet to search."""

import heapq
import itertools
import math
from typing import Self

import numpy as np

from monoopt._arrays import Floats

_tie_breaker = itertools.count(step=-1)  # Among equal bounds the newest boxes come first.


class Frontier:
    """A heap of batches, so that keeping order costs next to nothing per box.

    A batch has one column per box, and its last row holds the bounds. Stored batches are never
    written to.
    """

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Floats]] = []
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

    def push(self, batch: Floats) -> None:
        """Store boxes whose bounds are alike."""
        if batch.size:
            heapq.heappush(self._heap, (-float(batch[-1].max()), next(_tie_breaker), batch))
            self.nbytes += batch.nbytes

    def pop(self, count: int, cutoff: float) -> Floats:
        """The best batch, with more above `cutoff` as long as there are under `count` boxes."""
        batches: list[Floats] = []
        while not batches or (count > 0 and self.bound > cutoff):
            batches.append(heapq.heappop(self._heap)[2])
            count -= batches[-1].shape[1]
            self.nbytes -= batches[-1].nbytes
        return np.concatenate(batches, axis=1) if len(batches) > 1 else batches[0]
