"""The progress of a sweep: a bar on a terminal or in a notebook, and lines in a log."""

import io
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# Tuning: more frequent lines would tell more of a job's pace, and lengthen its log.
_LOG_INTERVAL_SECONDS = 30.0

_COUNTS = "{n:,} of {total:,} solves, {remaining} left"


@contextmanager
def progress_report(done: int, total: int, *, shown: bool) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with each number of further solves."""
    if not shown:
        yield lambda _: None
        return
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[misc]
        monitor_interval = 0

    # The default lock would fix the start method of the user's own `multiprocessing`.
    Bar.set_lock(threading.RLock())
    with Bar(initial=done, total=total, smoothing=0, miniters=1, **_destination()) as bar:
        yield bar.update


def _destination() -> dict[str, Any]:
    """Return tqdm's settings for a notebook, a terminal or a log."""
    if "ipykernel" in sys.modules and sys.modules["IPython"].get_ipython():
        from IPython.display import HTML, display

        # The notebook bar of tqdm itself would need ipywidgets.
        output = display(HTML(""), display_id=True)
        bar = '<progress value="{n}" max="{total}"></progress> ' + _COUNTS
        return {"file": _Lines(lambda line: output.update(HTML(line))), "bar_format": bar}
    if sys.stderr and sys.stderr.isatty():
        # On a terminal that reports no size, as a container's may, tqdm alone would draw nothing.
        columns, rows = shutil.get_terminal_size()
        return {"bar_format": "{bar} " + _COUNTS, "ncols": columns - 1, "nrows": rows}
    log = _Lines(lambda line: print(line, file=sys.stderr))
    return {"file": log, "bar_format": _COUNTS, "mininterval": _LOG_INTERVAL_SECONDS}


class _Lines(io.StringIO):
    """A stream that passes each state of a bar to `show`, without the carriage returns."""

    def __init__(self, show: Callable[[str], object]) -> None:
        super().__init__()
        self._show = show

    def write(self, text: str) -> int:
        if line := text.strip():
            self._show(line)
        return len(text)
