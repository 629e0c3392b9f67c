"""Solving in processes on this machine.

The standard pools give up when one process dies, leave their processes behind when the parent is
killed, and run the user's script again in each. Here a thread minds each worker and hears of each
solve as it ends, so a death has a known cause and costs nothing else.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, cast

from monoopt.errors import MonooptError
from monoopt.studies.backlog import Backlog
from monoopt.studies.records import DIED, FAILED, Record, Task

# A commit costs a tenth of a quick solve, so solves that end this close together share one.
_GATHER_SECONDS = 0.05

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)


def usable_cores() -> int:
    """The cores granted to this process, which on a cluster are not all of the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def solve_locally(
    study: bytes, backlog: Backlog, workers: int
) -> Generator[list[Record], None, None]:
    """Yield records as soon as they are done. Closing the generator ends the workers."""
    outbox: SimpleQueue[Record | Exception | None] = SimpleQueue()

    def mind(worker: _Worker) -> None:
        try:
            while batch := backlog.take(workers):
                records = []
                for record in worker.solve(batch):
                    outbox.put(record)
                    records.append(record)
                backlog.note_pace(records)
            outbox.put(None)
        except Exception as error:
            outbox.put(error)
        finally:
            worker.close()

    crew = [_Worker(study) for _ in range(workers)]
    try:
        for worker in crew:
            threading.Thread(target=mind, args=(worker,), daemon=True).start()
        yield from _gather(outbox, workers)
    finally:
        for worker in crew:
            worker.dismiss()


def _gather(outbox: SimpleQueue[Record | Exception | None], busy: int) -> Iterator[list[Record]]:
    """All that is waiting goes into one batch, so a slow disk never holds the workers up."""
    while busy:
        messages = [outbox.get()]
        time.sleep(_GATHER_SECONDS)
        messages += [outbox.get() for _ in range(outbox.qsize())]
        yield [message for message in messages if isinstance(message, Record)]
        for message in messages:
            if isinstance(message, Exception):
                raise message
            busy -= message is None


class _DiedError(Exception):
    """The process ended. The message says how."""


class _Worker:
    """A process that is started on demand, and again after it dies."""

    def __init__(self, study: bytes) -> None:
        self._study = study
        self._process: subprocess.Popen[bytes] | None = None
        self._dismissed = False
        self._guard = threading.Lock()

    def solve(self, batch: Sequence[Task]) -> Iterator[Record]:
        """A first death may be chance, such as a kill from outside. A second is the solve's."""
        left = list(batch)
        while left:
            try:
                process = self._ready()
                _send(process, left)
                while left:
                    yield self._receive(process)
                    del left[0]
            except _DiedError:
                yield self._last_try(left.pop(0))

    def dismiss(self) -> None:
        """End the process for good. Any thread may call this."""
        with self._guard:
            self._dismissed = True
            if self._process is not None:
                self._process.kill()
                self._process.wait()

    def close(self) -> None:
        with self._guard:
            if self._process is not None:
                # Leaving the block closes the pipes, and waits.
                with suppress(OSError), self._process:
                    self._process.kill()
                self._process.wait()
                self._process = None

    def _last_try(self, task: Task) -> Record:
        try:
            process = self._ready()
        except _DiedError as death:
            raise MonooptError(f"a worker process died as it started ({death})") from None
        _send(process, [task])
        try:
            return cast(Record, self._receive(process))
        except _DiedError as death:
            return Record(*task, FAILED, reason=f"{DIED} ({death})")

    def _ready(self) -> subprocess.Popen[bytes]:
        with self._guard:
            if self._dismissed:
                raise MonooptError("the sweep has ended")
            if self._process is not None:
                return self._process
            process = self._process = _start()
        _send(process, self._study)
        self._receive(process)
        return process

    def _receive(self, process: subprocess.Popen[bytes]) -> Any:
        try:
            reply = pickle.load(cast(IO[bytes], process.stdout))
        except (EOFError, pickle.UnpicklingError):
            code = process.wait()
            self.close()
            raise _DiedError(signal.strsignal(-code) if code < 0 else f"exit code {code}") from None
        if isinstance(reply, MonooptError):
            raise reply
        return reply


def _send(process: subprocess.Popen[bytes], message: object) -> None:
    requests = cast(IO[bytes], process.stdin)
    with suppress(OSError):  # A death shows when the reply is read.
        requests.write(pickle.dumps(message))
        requests.flush()


def _start() -> subprocess.Popen[bytes]:
    search_path = os.pathsep.join(str(entry) or os.curdir for entry in sys.path)
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "monoopt.studies._worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **dict.fromkeys(_THREAD_VARIABLES, "1"), "PYTHONPATH": search_path},
            # Out of reach of the terminal's Ctrl-C, for which SCS sets a handler of its own.
            start_new_session=True,
        )
    except OSError as error:
        raise MonooptError(f"cannot start a worker: {error.strerror}; ask for fewer") from error
