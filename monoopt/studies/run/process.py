"""A process that solves rows, seen from its parent.

The standard pools give up when one process dies, cannot end one that hangs, leave their processes
behind when the parent is killed, and run the user's script again in each. Here the parent hears of
each solve as it ends, so a death or a hang has a known cause and costs nothing else.
"""

import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import IO, Any, cast

from monoopt.errors import MonooptError
from monoopt.studies.plan.modules import search_path
from monoopt.studies.store.records import DIED, Record, SweepTask

# Limit: a solve is ended after this many times its time limit, plus `OVERRUN_SECONDS` for imports
# and a busy machine.
OVERRUN_FACTOR = 3
OVERRUN_SECONDS = 10.0
# Tuning: a shorter tick notices a hang sooner, and wakes the parent more often.
_TICK_SECONDS = 0.2
# Tuning: reading more quick solves at once saves the parent CPU, and delays their storing.
_ROWS_PER_WAKE = 4

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)


class _DiedError(Exception):
    """The process ended. The message says how."""


class _OverdueError(Exception):
    """The process was ended, as its reply took too long."""


class Worker:
    """A process that is started on demand, and again after it dies.

    Args:
        study: What `Study.pack` gave.
        is_wanted: Asked a few times a second. Once it says no, the worker is dismissed.
    """

    def __init__(self, study: bytes, is_wanted: Callable[[], bool] = lambda: True) -> None:
        self._study, self._is_wanted = study, is_wanted
        self._process: _Process | None = None
        self._dismissed = False
        self._guard = threading.Lock()

    def solve(self, batch: Sequence[SweepTask]) -> Iterator[Record]:
        """Yield each task's record. A task fails if it hangs, or if its process dies twice."""
        left, has_died = list(batch), False
        while left:
            process = self._ready()
            process.send(left)
            try:
                while left:
                    record = process.receive(_timeout(left[0]))
                    del left[0]
                    has_died = False
                    yield record
                    # Waking for each quick solve costs more than reading several at once.
                    if len(left) >= 2 * _ROWS_PER_WAKE and len(left) % _ROWS_PER_WAKE == 0:
                        time.sleep(min(_ROWS_PER_WAKE * (record.seconds or 0.0), _TICK_SECONDS))
            except _OverdueError:
                self.close()
                task, has_died = left.pop(0), False
                yield task.failed(
                    f"the solve hung: it was ended after {_timeout(task):.0f} s, "
                    f"far past its time limit of {task.time_limit:g} s"
                )
            except _DiedError as death:
                self.close()
                self._check_wanted()
                if has_died:
                    yield left.pop(0).failed(f"{DIED} ({death})")
                has_died = not has_died

    def dismiss(self) -> None:
        """End the process for good. Any thread may call this."""
        with self._guard:
            self._dismissed = True
            if self._process is not None:
                self._process.kill()

    def close(self) -> None:
        """End the process, and close its pipes. No other thread may be solving."""
        with self._guard:
            if self._process is not None:
                self._process.close()
                self._process = None

    def _check_wanted(self) -> None:
        if self._dismissed:
            raise MonooptError("the sweep has ended")

    def _ready(self, tries: int = 2) -> "_Process":
        with self._guard:
            self._check_wanted()
            if self._process is not None:
                return self._process
            process = self._process = _Process()
        threading.Thread(target=self._watch, args=(process,), daemon=True).start()
        process.send(self._study)
        try:
            process.receive()
        except _DiedError as death:
            self.close()
            if tries == 1:
                raise MonooptError(f"a worker process died as it started ({death})") from None
            return self._ready(tries - 1)
        return process

    def _watch(self, process: "_Process") -> None:
        # Counting ticks, and not reading the clock, leaves out the time that we were suspended.
        while process.tick():
            if not self._is_wanted():
                self.dismiss()
            time.sleep(_TICK_SECONDS)


def _timeout(task: SweepTask) -> float:
    """Return the seconds after which a task counts as hung."""
    limit = math.inf if task.time_limit is None else task.time_limit
    return OVERRUN_FACTOR * (limit + task.reading) + OVERRUN_SECONDS


class _Process:
    """One process that runs `worker.py`, with whatever processes its plugins start."""

    def __init__(self) -> None:
        self._timeout = math.inf
        self._is_overdue = self._is_killed = False
        self._guard = threading.Lock()
        try:
            self._popen, self._lifeline = _start()
        except OSError as error:
            raise MonooptError(f"cannot start a worker: {error.strerror}; ask for fewer") from error

    def send(self, message: object) -> None:
        requests = cast(IO[bytes], self._popen.stdin)
        with suppress(OSError):  # A death shows when the reply is read.
            requests.write(pickle.dumps(message))
            requests.flush()

    def receive(self, timeout: float = math.inf) -> Any:
        self._timeout = timeout
        try:
            reply = pickle.load(cast(IO[bytes], self._popen.stdout))
        except (EOFError, pickle.UnpicklingError):
            if self._is_overdue:
                raise _OverdueError from None
            code = self._popen.wait()
            raise _DiedError(signal.strsignal(-code) if code < 0 else f"exit code {code}") from None
        # A reply at the last moment counts, and the next row is then not the one that hung.
        with self._guard:
            self._timeout, self._is_overdue = math.inf, False
        if isinstance(reply, MonooptError):
            raise reply
        return reply

    def tick(self) -> bool:
        """End the process if its time is up. Returns whether it still runs."""
        with self._guard:
            self._is_overdue = self._timeout < 0
            self._timeout -= _TICK_SECONDS
            if self._is_overdue or self._popen.poll() is not None:
                self._kill()
        return not self._is_killed

    def kill(self) -> None:
        with self._guard:
            self._kill()
        self._popen.wait()

    def close(self) -> None:
        self.kill()
        with suppress(OSError), self._popen, self._lifeline:  # Leaving the block closes the pipes.
            pass

    def _kill(self) -> None:
        if not self._is_killed and sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self._popen.pid, signal.SIGKILL)
        self._is_killed = True
        self._popen.kill()


def _start() -> tuple[subprocess.Popen[bytes], IO[bytes]]:
    """Return a new process, and an unused pipe whose closing tells it that its parent is gone."""
    variables = dict.fromkeys(_THREAD_VARIABLES, "1") | {
        "PYTHONPATH": os.pathsep.join(search_path())
    }
    theirs, ours = os.pipe()
    # The process is kept from the terminal's Ctrl-C, for which SCS sets a handler of its own.
    apart: dict[str, Any] = {"start_new_session": True, "pass_fds": [theirs]}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    lifeline = os.fdopen(ours, "wb")
    try:
        command = [sys.executable, "-P", "-m", "monoopt.studies.run.worker", str(theirs)]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        return subprocess.Popen(command, env=os.environ | variables, **pipes, **apart), lifeline
    finally:
        os.close(theirs)
