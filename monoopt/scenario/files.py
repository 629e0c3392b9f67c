"""Opens a user's files, and turns each way in which that fails into a message."""

import math
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from monoopt.errors import InputError, MonooptError, UnavailableError

# The first of these encodings that fits is wanted. Left to judge which text looks most like prose,
# the library takes a table in UTF-8 for Windows-1252, so it gets a sample of one character.
_DECODING: dict[str, Any] = {
    "cp_isolation": ["utf_8", "utf_16", "utf_32", "cp1252"],
    "steps": 1,
    "chunk_size": 1,
    "threshold": math.inf,
    "preemptive_behaviour": False,
}
# Every mark by which a format is known fits in so many bytes.
_START_BYTES = 64


def inspect_file(path: Path, limit: int) -> os.stat_result:
    """Return the status of a file. Refuse all but an ordinary file of at most `limit` bytes."""
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        raise _unreadable(error) from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError("", "is not an ordinary file; give the path of one")
    if status.st_size > limit:
        size = f"{status.st_size / 1e6:,.1f} MB"
        raise InputError("", f"has {size}, and the limit for this kind is {limit // 10**6:,} MB")
    return status


def read_text(path: Path, limit: int) -> str:
    """Return the text of a file, with plain newlines and no byte-order mark."""
    inspect_file(path, limit)
    try:
        match = from_bytes(path.read_bytes(), **_DECODING).best()
    except OSError as error:
        raise _unreadable(error) from None
    if match is None:
        raise InputError("", "is not text in a known encoding; save it as UTF-8")
    text = str(match).rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        reason = f"is not text, as line {line} holds a NUL character"
        raise InputError("", f"{reason}; remove that, or save the file as UTF-8")
    return text


def read_start(path: Path) -> bytes:
    """Return the first bytes of a file, which may tell its format."""
    try:
        with path.open("rb") as stream:
            return stream.read(_START_BYTES)
    except OSError as error:
        raise _unreadable(error) from None


@contextmanager
def readable(kind: str, mend: str) -> Iterator[None]:
    """Report any exception in the block as a damaged file. Readers raise nearly every kind."""
    try:
        yield
    except MonooptError:
        raise
    except Exception as error:
        raise InputError("", f"is not a readable {kind} ({str(error)[:200]}); {mend}") from None


def require(package: str, extra: str, path: Path) -> None:
    """Raise an error that names the extra to install, if the package for `path` is missing."""
    try:
        import_module(package)
    except ImportError:
        raise UnavailableError(
            f'{path} needs {package}; in the clone of monoopt, run: pip install ".[{extra}]"'
        ) from None


def _unreadable(error: Exception) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError("", "there is no such file; check the name and the folder")
    return InputError("", f"cannot be read ({getattr(error, 'strerror', None) or error})")
