"""Handling a request to end, such as a job scheduler's at its time limit."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def termination_as_interrupt() -> Iterator[list[int]]:
    """Let SIGTERM and SIGHUP raise `KeyboardInterrupt`, unless the program handles them.

    Gives a list, which gains each of these signals that arrives.
    """
    received: list[int] = []

    def interrupt(number: int, _: object) -> None:
        received.append(number)
        # Schedulers and shells may send several, and the later ones would cut the saving short.
        if len(received) == 1:
            raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    known = [it for it in signal.Signals if is_main and it.name in ("SIGTERM", "SIGHUP")]
    taken = [number for number in known if signal.getsignal(number) is signal.SIG_DFL]
    for number in taken:
        signal.signal(number, interrupt)
    try:
        yield received
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
