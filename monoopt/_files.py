"""Writing a file in one step, and only in the place of one that we wrote."""

import errno
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from monoopt.errors import InputError

# Tells from a file's content whether we wrote it.
Recogniser = Callable[[IO[bytes]], bool]


@contextmanager
def replacing(
    path: str | os.PathLike[str],
    encoding: str | None = None,
    *,
    is_ours: Recogniser | None = None,
    force: bool = False,
) -> Iterator[IO[Any]]:
    """A stream whose content takes the place of the file at `path` once the block has ended well.

    A kill or a full disk leaves the old file as it was, and its permissions are kept. Without
    `is_ours`, a link is followed, and a device or a pipe is written to directly.

    Args:
        path: The file, in a folder that exists.
        encoding: For a stream of text, in which newlines stay as they are. By default, bytes.
        is_ours: A function that reads the old file's bytes from a stream, and returns whether they
            may be replaced. Any other file with content is then refused, and so is a link.
        force: Whether to replace what `is_ours` would refuse. A link itself is replaced, and the
            file behind it is left alone.

    Raises:
        InputError: If the file is refused, or cannot be written.
    """
    text: dict[str, Any] = {"encoding": encoding, "errors": "backslashreplace", "newline": ""}
    kind, settings = ("t", text) if encoding else ("b", {})
    file = Path(path)
    if is_ours and not force:
        check_replaceable(file, is_ours)
    try:
        if is_ours and file.is_symlink():
            file.unlink()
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


def is_replaceable(file: Path, is_ours: Recogniser) -> bool:
    """Return whether `file` is absent, empty or ours. A link is none of these."""
    if not os.path.lexists(file):
        return True
    if file.is_symlink() or not file.is_file():
        return False
    with suppress(OSError), file.open("rb") as stream:
        return not file.stat().st_size or is_ours(stream)
    return False


def check_replaceable(file: Path, is_ours: Recogniser) -> None:
    """Raise `InputError` unless `file` is absent, empty or ours."""
    if not is_replaceable(file, is_ours):
        fault = "is a link" if file.is_symlink() else "is not as monoopt writes such a file"
        mend = "move it, write elsewhere, or replace it with --force (in Python, force=True)"
        raise InputError(str(file), f"{fault}, so it is kept; {mend}")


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
