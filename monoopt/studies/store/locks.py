"""Opening SQLite files, also where the file system has no locks, as NFS and Lustre may not."""

import errno
import os
import sqlite3
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from monoopt.errors import InputError

# Tuning: a longer wait outlasts slower commits, and reports a stale lock later.
_TIMEOUT_SECONDS = 60.0


@contextmanager
def connect(file: Path, timeout: float = _TIMEOUT_SECONDS) -> Iterator[sqlite3.Connection]:
    """Yield a connection that waits `timeout` seconds for another's lock."""
    # SQLite's default rollback journal stays: its faster write-ahead log is unsafe on the
    # network file systems of clusters.
    locks, target = has_locks(file), str(file.absolute())
    if not locks:
        # SQLite then locks by making a folder, which a killed process leaves behind.
        way = "vfs=unix-dotfile" if os.access(file.parent, os.W_OK) else "mode=ro&nolock=1"
        target = f"{file.absolute().as_uri()}?{way}"
    try:
        with closing(sqlite3.connect(target, timeout=timeout, uri=not locks)) as connection:
            yield connection
    except sqlite3.OperationalError as error:
        if locks or not _is_busy(error):
            raise
        markers = " and ".join(map(str, sorted(file.parent.glob("*?.lock")))) or f"{file}.lock"
        raise InputError(
            str(file.parent),
            "a sweep is writing here, or one was killed, and a file system without locks cannot "
            f"tell which; wait, or if none is running, remove {markers}",
        ) from None


@contextmanager
def only_writer(folder: Path) -> Iterator[None]:
    """Keep other writers out of `folder`, or raise `InputError` if one is there.

    The lock is that of an empty database, which works on every system and ends with a killed
    process.
    """
    file = folder / ".lock"
    locks = has_locks(file)
    with connect(file, timeout=0) as lock:
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if not (locks and _is_busy(error)):
                raise
            advice = "another sweep is writing here; wait, or give each shard its own folder"
            raise InputError(str(folder), advice) from None
        if not locks:
            warnings.warn(
                f"the file system of {folder} has no locks, so folders named *.lock stand in for "
                "them; if this command is killed outright, they must be removed by hand",
                stacklevel=2,
            )
        yield


def has_locks(file: Path) -> bool:
    """Return whether the file system of `file` can lock. SQLite calls one that cannot busy."""
    if sys.platform == "win32":
        return True
    import fcntl

    # Closing a file drops all of this process's locks on it, so a writer must probe another.
    is_writable = os.access(file.parent, os.W_OK)
    try:
        with tempfile.TemporaryFile(dir=file.parent) if is_writable else file.open("rb") as probe:
            fcntl.lockf(probe, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
    return True


def _is_busy(error: sqlite3.OperationalError) -> bool:
    return getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
