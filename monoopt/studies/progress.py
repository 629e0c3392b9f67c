"""A progress bar on a terminal, and an occasional line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

_LOG_SECONDS = 30.0


@contextmanager
def progress_report(done: int, total: int, *, shown: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each number of further solves."""
    if not shown:
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        yield _Log(done, total).advance
        return
    with progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        "solves,",
        progress.TimeRemainingColumn(),
        "left",
        console=console,
        refresh_per_second=2,
        speed_estimate_period=3600,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda solves: bar.advance(task, solves)


class _Log:
    def __init__(self, done: int, total: int) -> None:
        self._before = self._done = done
        self._total = total
        self._started = self._printed = time.monotonic()
        print(f"{done:,} of {total:,} solves are stored; solving the rest", file=sys.stderr)

    def advance(self, solves: int) -> None:
        self._done += solves
        now = time.monotonic()
        if solves and now - self._printed >= _LOG_SECONDS:
            self._printed = now
            pace = (now - self._started) / (self._done - self._before)
            left = timedelta(seconds=round(pace * (self._total - self._done)))
            print(f"{self._done:,} of {self._total:,} solves, {left} left", file=sys.stderr)
