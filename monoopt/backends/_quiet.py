"""Silence for solvers that print or warn whatever their settings."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any, TextIO, cast

import numpy as np

_lock = threading.Lock()
_redirections = ExitStack()
_muted: list[int] = []


class _Filter:
    """A stream that drops what muted threads write, and passes on the rest."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() in _muted else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def quiet() -> Iterator[None]:
    """Discard this thread's standard output, and warnings.

    Both belong to the whole process, so the first thread in redirects them and the last one out
    restores them.
    """
    with _lock:
        if not _muted:
            _redirections.enter_context(redirect_stdout(cast(TextIO, _Filter(sys.stdout))))
            _redirections.enter_context(warnings.catch_warnings(action="ignore"))
        _muted.append(threading.get_ident())
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        with _lock:
            _muted.remove(threading.get_ident())
            if not _muted:
                _redirections.close()
