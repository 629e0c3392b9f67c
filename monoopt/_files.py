"""Writing a file so that a kill or a full disk leaves the old one as it was."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from monoopt.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str], encoding: str | None = None) -> Iterator[IO[Any]]:
    """A stream whose content takes the place of the file at `path` once the block has ended well.

    A link is followed, and the old file's permissions are kept. A device or a pipe is written to
    directly.

    Args:
        path: The file, in a folder that exists.
        encoding: For a stream of text, in which newlines stay as they are. By default, bytes.

    Raises:
        InputError: If the file cannot be written.
    """
    text: dict[str, Any] = {"encoding": encoding, "errors": "backslashreplace", "newline": ""}
    kind, settings = ("t", text) if encoding else ("b", {})
    file = Path(path)
    try:
        if file.exists() and not file.is_file():
            with file.open("w" + kind, **settings) as stream:
                yield stream
        else:
            with _draft_of(file) as draft, draft.open("x" + kind, **settings) as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
    except OSError as error:
        raise unwritable(file, error) from error


def unwritable(path: Path, error: OSError) -> InputError:
    """Return the error for a file or folder that cannot be written."""
    mend = "make room" if is_full(error) else "get access, or choose another place"
    return InputError(str(path), f"cannot be written ({error.strerror or error}); {mend}")


def is_full(error: OSError) -> bool:
    """Return whether a disk, a quota or the size allowed for one file is used up."""
    return error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


def remove_drafts(file: Path) -> None:
    """Delete what killed writers have left beside `file`. No other may be at work on it."""
    for draft in file.parent.glob(f".{file.name}.*.draft"):
        draft.unlink(missing_ok=True)


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    file = Path(os.path.realpath(path))
    if file.exists() and not os.access(file, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    draft = file.with_name(f".{file.name[:40]}.{os.urandom(4).hex()}.draft")
    try:
        yield draft
        with suppress(OSError):  # The file is new, or its file system knows no permissions.
            shutil.copymode(file, draft)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
