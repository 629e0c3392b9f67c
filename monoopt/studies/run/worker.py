"""A worker process: pickled tasks come in on standard input, and records go out."""

import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from queue import SimpleQueue
from typing import Any, BinaryIO, cast

from monoopt.errors import MonooptError
from monoopt.studies.run.solver import Solver


def main() -> None:
    # Ctrl-C is the parent's business. A search that saw it would return a half-done result.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _die_with_parent(lifeline=int(sys.argv[1]))
    requests, replies = _private_streams()
    inbox: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    try:
        solver, imports = Solver(inbox.get()), _ImportClock()
        sys.meta_path.insert(0, imports)
        _send(replies, None)
        while True:
            for task in inbox.get():
                imports.seconds = 0.0
                record = solver.solve(task)
                _send(replies, record._replace(seconds=(record.seconds or 0.0) - imports.seconds))
    except MonooptError as error:
        _send(replies, error)


class _ImportClock:
    """An import hook that times this thread's imports, which would inflate the first solves' times.

    Attributes:
        seconds: The time spent on finding and running modules.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self._thread = threading.get_ident()
        self._is_running = False

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        """Return what the other finders find, with a loader that is timed."""
        # A nested import is already counted as part of the outer one.
        if self._is_running or threading.get_ident() != self._thread:
            return None
        with self.running():
            finders = [finder for finder in sys.meta_path if hasattr(finder, "find_spec")]
            spec = next(filter(None, (it.find_spec(name, path, target) for it in finders)), None)
        if spec is not None and hasattr(spec.loader, "exec_module"):
            spec.loader = cast(Any, _TimedLoader(spec.loader, self))
        return spec

    @contextmanager
    def running(self) -> Iterator[None]:
        """Add the time that the block takes to `seconds`, unless an outer block does so."""
        was_running, self._is_running, started = self._is_running, True, time.perf_counter()
        try:
            yield
        finally:
            self._is_running = was_running
            if not was_running:
                self.seconds += time.perf_counter() - started


class _TimedLoader:
    """A loader that times another, and leaves that one on the module that it loads."""

    def __init__(self, loader: Any, clock: _ImportClock) -> None:
        self._loader, self._clock = loader, clock

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def create_module(self, spec: ModuleSpec) -> Any:
        with self._clock.running():
            return self._loader.create_module(spec)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        with self._clock.running():
            self._loader.exec_module(module)


def _die_with_parent(lifeline: int) -> None:
    """Have Linux kill our process group once the pipe closes, even if C code holds the GIL."""
    if sys.platform == "linux":
        import fcntl

        os.set_inheritable(lifeline, False)
        with suppress(OSError):  # `_listen` remains.
            fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
            fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)


def _private_streams() -> tuple[BinaryIO, BinaryIO]:
    """Take over both pipes, so that a plugin that prints or reads cannot garble a message."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return requests, replies


def _listen(requests: BinaryIO, inbox: SimpleQueue[Any]) -> None:
    """End the process with its parent, even in the middle of a solve."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        _leave()


def _leave() -> None:
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)  # With the processes that plugins have started.
    os._exit(0)


def _send(replies: BinaryIO, message: object) -> None:
    try:
        replies.write(pickle.dumps(message))
        replies.flush()
    except OSError:
        _leave()


if __name__ == "__main__":
    main()
