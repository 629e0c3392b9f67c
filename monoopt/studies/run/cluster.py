"""Solving on a Dask cluster.

Each Dask worker hands its rows to a process that is started for this one sweep. So no module is
left over from an earlier sweep, and a solve that hangs or crashes leaves the Dask worker unharmed.
"""

import sys
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from monoopt.errors import InputError, MonooptError, UnavailableError
from monoopt.plugins.loading import explain
from monoopt.studies.run.backlog import Backlog
from monoopt.studies.run.process import Worker
from monoopt.studies.store.records import DIED, Record, SweepTask

# Tuning: counting more often uses new workers sooner, and loads the scheduler.
_RECOUNT_SECONDS = 2.0
# Tuning: polling more often refills the workers sooner, and costs the client CPU.
_POLL_SECONDS = 0.01
# Tuning: an idle process that stays longer saves a restart, and holds its memory.
_IDLE_SECONDS = 30.0


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """Yield a client: the caller's own, left open, or one for an address, closed afterwards."""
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
        dispatcher.close()


class _Dispatcher:
    """A feeder that keeps two batches in flight for each thread, which bounds its memory."""

    def __init__(self, study: bytes, client: Any) -> None:
        self._study = study
        self._client = client
        self._name = f"monoopt-{uuid.uuid4().hex}"
        self._in_flight: dict[Any, list[SweepTask]] = {}
        self._threads: int | None = None
        self._recount_at = 0.0

    def solve(self, backlog: Backlog) -> Iterator[list[Record]]:
        suspects: list[SweepTask] = []
        while backlog.left or self._in_flight:
            room = 2 * self._count_threads() + 2
            while len(self._in_flight) < room and (batch := backlog.take(room)):
                self._submit(batch)
            records, lost = self._collect()
            suspects += lost
            backlog.note_pace(records)
            yield records
        # Dask blames all that was queued on a dying worker. Alone, only the culprit dies again.
        for task in sorted(suspects):
            self._submit([task], self._study)
            records, lost = self._collect()
            yield [task.failed(DIED)] if lost else records

    def close(self) -> None:
        for future in self._in_flight:
            future.release()
        with suppress(Exception):  # Without the scheduler, the processes end once they are idle.
            if self._client.status == "running":
                self._client.run(_dismiss, self._name, on_error="ignore", callback_timeout=10)

    def _submit(self, batch: list[SweepTask], study: bytes | None = None) -> None:
        """Send a batch. The study may be large, so it goes along only once a worker has asked."""
        key, work = f"monoopt-{uuid.uuid4().hex}", (self._name, study, list(map(list, batch)))
        self._in_flight[self._client.submit(_solve_batch, *work, key=key)] = batch

    def _collect(self) -> tuple[list[Record], list[SweepTask]]:
        """Wait for batches. Return their records, and the tasks whose workers kept dying."""
        from distributed import KilledWorker

        while not (done := [future for future in self._in_flight if future.done()]):
            self._count_threads()
            time.sleep(_POLL_SECONDS)
        # What is solved goes first, so that it is stored before another batch's error is raised.
        if finished := [future for future in done if future.status == "finished"]:
            done = finished
        records: list[Record] = []
        lost: list[SweepTask] = []
        for future in done:
            try:
                if (solved := future.result(timeout=_IDLE_SECONDS)) is None:
                    self._submit(self._in_flight[future], self._study)
                records += solved or ()
            except KilledWorker:
                lost += self._in_flight[future]
            except TimeoutError:  # The result went with its worker, and is computed again.
                continue
            del self._in_flight[future]
        return records, lost

    def _count_threads(self) -> int:
        if time.monotonic() >= self._recount_at:
            before, self._threads = self._threads, sum(self._client.nthreads().values())
            self._recount_at = time.monotonic() + _RECOUNT_SECONDS
            if not self._threads and before != 0:
                address = self._client.scheduler.address
                print(f"waiting for workers: the scheduler {address} has none", file=sys.stderr)
        return self._threads or 0


class _SweepProcess:
    """The process of one sweep on one thread of a Dask worker. It ends when it is not needed."""

    def __init__(self, study: bytes) -> None:
        self._study = study
        self._worker: Worker | None = None
        self._is_wanted: Callable[[], bool] = lambda: True
        self._turn = threading.Lock()
        self._retirement: threading.Timer | None = None

    def solve(self, batch: list[SweepTask], is_wanted: Callable[[], bool]) -> list[Record]:
        with self._turn:
            if self._retirement is not None:
                self._retirement.cancel()
            self._is_wanted = is_wanted
            worker = self._worker = self._worker or Worker(self._study, lambda: self._is_wanted())
            try:
                records = list(worker.solve(batch))
            except BaseException:
                worker.close()
                self._worker = None
                raise
            self._is_wanted = lambda: True
            self._retirement = threading.Timer(_IDLE_SECONDS, self._retire)
            self._retirement.daemon = True
            self._retirement.start()
            return records

    def dismiss(self) -> None:
        if worker := self._worker:
            worker.dismiss()
        self._retire()

    def _retire(self) -> None:
        with self._turn:
            if self._worker is not None:
                self._worker.close()
                self._worker = None


# On a Dask worker: by the sweep's name and the thread.
_processes: dict[tuple[str, int], _SweepProcess] = {}
# On a Dask worker: the packed studies, by the sweep's name.
_studies: dict[str, bytes] = {}


def _solve_batch(
    sweep: str, study: bytes | None, batch: Sequence[list[Any]]
) -> list[Record] | None:
    """Return the batch's records, or `None` to ask for the study, which this worker lacks."""
    from distributed import get_worker

    if not (study := _studies.setdefault(sweep, study) if study else _studies.get(sweep)):
        return None
    worker: Any = get_worker()
    key = worker.get_current_task()

    def is_wanted() -> bool:
        """Return whether the task still has a client. Dask marks it, but cannot stop it."""
        return getattr(worker.state.tasks.get(key), "state", None) != "cancelled"

    helper = _processes.setdefault((sweep, threading.get_ident()), _SweepProcess(study))
    return helper.solve([SweepTask(*task) for task in batch], is_wanted)


def _dismiss(sweep: str) -> None:
    _studies.pop(sweep, None)
    for key in [key for key in list(_processes) if key[0] == sweep]:
        _processes.pop(key).dismiss()
