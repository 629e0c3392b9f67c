"""Solving in processes on this machine.

The standard pools give up when one process dies, leave their processes behind when the parent is
killed, and run the user's script again in each. Here a thread minds each worker and hands it one
solve at a time, so a death has a known cause and costs nothing else.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Generator, Iterator
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, cast

from monoopt.errors import MonooptError
from monoopt.studies.records import DIED, FAILED, Record, Task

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
    study: bytes, tasks: Iterator[Task], workers: int
) -> Generator[list[Record], None, None]:
    """Yield records as soon as they are done. Closing the generator ends the workers."""
    outbox: SimpleQueue[Record | Exception | None] = SimpleQueue()
    turn = threading.Lock()

    def next_task() -> Task | None:
        with turn:
            return next(tasks, None)

    def mind(worker: _Worker) -> None:
        try:
            for task in iter(next_task, None):
                outbox.put(worker.solve(task))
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
        messages = [outbox.get(), *(outbox.get() for _ in range(outbox.qsize()))]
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

    def solve(self, task: Task) -> Record:
        """A first death may be chance, such as a kill from outside. A second is the solve's."""
        with suppress(_DiedError):
            return cast(Record, self._ask(self._ready(), task))
        try:
            process = self._ready()
        except _DiedError as death:
            raise MonooptError(f"a worker process died as it started ({death})") from None
        try:
            return cast(Record, self._ask(process, task))
        except _DiedError as death:
            return Record(*task, FAILED, reason=f"{DIED} ({death})")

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

    def _ready(self) -> subprocess.Popen[bytes]:
        with self._guard:
            if self._dismissed:
                raise MonooptError("the sweep has ended")
            if self._process is not None:
                return self._process
            process = self._process = _start()
        self._ask(process, self._study)
        return process

    def _ask(self, process: subprocess.Popen[bytes], message: object) -> Any:
        requests, replies = cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)
        try:
            requests.write(pickle.dumps(message))
            requests.flush()
            reply = pickle.load(replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            code = process.wait()
            self.close()
            how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
            raise _DiedError(how) from None
        if isinstance(reply, MonooptError):
            raise reply
        return reply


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
