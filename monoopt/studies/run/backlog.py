"""The solves that are still to do, handed out in batches."""

import threading
from collections.abc import Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from monoopt.studies.store.records import FAILED, Record, SweepTask
from monoopt.studies.store.store import Store

# Tuning: longer batches save messages to workers, and lose more work if a Dask worker dies.
_BATCH_SECONDS = 0.25
# Tuning: this many solves cap a batch, in case later ones are far slower than the last.
_LARGEST_BATCH = 50


class Backlog:
    """The solves that one shard still lacks. Any thread may take from it.

    Solves go draw by draw, so that an unfinished sweep has all its curves and the pace is even.

    Attributes:
        total: The size of the shard.
        left: How many solves have not been handed out.
    """

    def __init__(
        self,
        store: Store,
        shard: tuple[int, int],
        retry_failed: bool,
        timings: Sequence[tuple[float | None, float]],
    ) -> None:
        pending = _share(store.manifest.points, store.manifest.draws, shard)
        # A row stays with the shard that had it before the study grew.
        for places, draws in reversed(store.earlier_grids()):
            pending[places, :draws] = _share(len(places), draws, shard)
        self.total = int(pending.sum())
        for record in store.records():
            if not (retry_failed and record.status == FAILED):
                pending[record.point, record.draw] = False
        self.left = int(pending.sum())
        self._tasks = (
            SweepTask(int(point), draw, *timings[point])
            for draw, points in enumerate(pending.T)
            for point in points.nonzero()[0]
        )
        self._size = 1
        self._turn = threading.Lock()

    def take(self, workers: int) -> list[SweepTask]:
        """Return the next batch. Batches shrink at the end, so that workers finish together."""
        with self._turn:
            # No batch is more than an eighth of what is left for each worker.
            size = max(1, min(self._size, self.left // (8 * workers)))
            batch = list(islice(self._tasks, size))
            self.left -= len(batch)
            return batch

    def note_pace(self, records: Sequence[Record]) -> None:
        """Fit the size of later batches to how long these solves took."""
        if seconds := sum(record.seconds or 0.0 for record in records):
            fitting = int(_BATCH_SECONDS * len(records) / seconds)
            self._size = max(1, min(fitting, 2 * self._size, _LARGEST_BATCH))


def _share(points: int, draws: int, shard: tuple[int, int]) -> NDArray[np.bool_]:
    rows = np.zeros((points, draws), bool)
    rows.reshape(-1)[shard[0] - 1 :: shard[1]] = True
    return rows
