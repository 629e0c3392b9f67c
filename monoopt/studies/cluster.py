"""Solving on a Dask cluster."""

import threading
import time
import uuid
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import threadpool_limits

from monoopt.errors import InputError, MonooptError, UnavailableError
from monoopt.plugins._loading import explain
from monoopt.studies.backlog import Backlog
from monoopt.studies.records import DIED, FAILED, Record, Task
from monoopt.studies.study import Solver

_RECOUNT_SECONDS = 2.0

# Plugins and solvers need not be thread-safe.
_one_at_a_time = threading.Lock()


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address, closed afterwards, or the caller's own client, left open."""
    try:
        import distributed
    except ImportError as error:
        raise UnavailableError(
            'a scheduler needs Dask: run pip install ".[dask]" in your clone of monoopt'
        ) from error
    dask: Any = distributed
    if isinstance(scheduler, dask.Client):
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler:
        raise InputError("scheduler", f"got {scheduler!r}; give a Dask client or an address")
    try:
        client = dask.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            "scheduler", f"no Dask scheduler answers at {scheduler} ({error}); check the address"
        ) from error
    with client:
        yield client


def solve_on_cluster(
    study: bytes, backlog: Backlog, client: Any
) -> Generator[list[Record], None, None]:
    """Yield records as they arrive. Dask itself repeats the work of a worker that is lost."""
    dispatcher = _Dispatcher(study, client)
    try:
        yield from dispatcher.solve(backlog)
        # Dask blames all that was queued on a dying worker. Alone, only the culprit dies again.
        for task in sorted(dispatcher.suspects):
            yield dispatcher.solve_alone(task)
    except (CancelledError, OSError) as error:
        raise MonooptError(
            "the Dask scheduler was lost, or cancelled the work; "
            "the same command goes on from the stored solves"
        ) from error
    except MonooptError:
        raise
    except Exception as error:
        raise MonooptError(
            f"the cluster cannot run the study ({explain(error)}); "
            "the scheduler and the workers need the same packages as this machine"
        ) from error
    finally:
        dispatcher.cancel()


class _Dispatcher:
    """Keeps two batches in flight for each worker, so that memory does not grow with the grid."""

    def __init__(self, study: bytes, client: Any) -> None:
        self.suspects: list[Task] = []
        self._study = study
        self._client = client
        self._in_flight: dict[Any, list[Task]] = {}
        self._workers = 0
        self._recount_at = 0.0

    def solve(self, backlog: Backlog) -> Iterator[list[Record]]:
        from distributed import KilledWorker, as_completed

        arrivals: Any = as_completed(loop=self._client.loop)  # type: ignore[no-untyped-call]
        while True:
            room = self._room()
            while len(self._in_flight) < room and (batch := backlog.take(room)):
                arrivals.add(self._submit(batch))
            if not self._in_flight:
                return
            records: list[Record] = []
            for future in arrivals.next_batch():
                batch = self._in_flight.pop(future)
                try:
                    records += future.result()
                except KilledWorker:
                    self.suspects += batch
            backlog.note_pace(records)
            yield records

    def solve_alone(self, task: Task) -> list[Record]:
        from distributed import KilledWorker

        try:
            return list(self._submit([task]).result())
        except KilledWorker:
            return [Record(*task, FAILED, reason=DIED)]

    def cancel(self) -> None:
        for future in self._in_flight:
            future.release()

    def _submit(self, batch: list[Task]) -> Any:
        key = f"monoopt-{uuid.uuid4().hex}"
        future = self._client.submit(_solve_batch, self._study, list(map(list, batch)), key=key)
        self._in_flight[future] = batch
        return future

    def _room(self) -> int:
        """The surplus shows an adaptive cluster that there is more to do."""
        if time.monotonic() >= self._recount_at:
            self._workers = len(self._client.nthreads())
            self._recount_at = time.monotonic() + _RECOUNT_SECONDS
        return 2 * self._workers + 2


def _solve_batch(study: bytes, batch: Sequence[Sequence[int]]) -> list[Record]:
    with _one_at_a_time:
        solver = _solver(study)
        with threadpool_limits(1):
            return [solver.solve(Task(*task)) for task in batch]


@lru_cache(maxsize=2)
def _solver(study: bytes) -> Solver:
    return Solver(study)
