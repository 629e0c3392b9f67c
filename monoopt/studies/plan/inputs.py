"""The files and package versions that a study's numbers depend on."""

import hashlib
import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, entry_points, version
from pathlib import Path

import attrs

from monoopt.errors import InputError

_PACKAGES = (
    "monoopt",
    "numpy",
    "scipy",
    "clarabel",
    "scs",
    "cvxpy",
    "picos",
    "cvxopt",
    "qics",
    "mosek",
)


@attrs.define
class InputFile:
    """A file whose content must stay as it was when the study began."""

    path: Path
    digest: str
    _stamp: tuple[int, ...] = ()

    def check(self) -> None:
        """Raise `InputError` if the content has changed. Only a touched file is read again."""
        try:
            status = self.path.stat()
        except OSError as error:
            reason = f"a worker cannot read it ({error.strerror}); it must be at this path for all"
            raise InputError(str(self.path), reason) from None
        stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if stamp != self._stamp and digest(self.path) != self.digest:
            reason = "has changed since the sweep began; restore it, or start in a new folder"
            raise InputError(str(self.path), reason)
        self._stamp = stamp


def digest(path: Path) -> str:
    """Return the SHA-256 of a file."""
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(str(path), f"cannot be read ({error.strerror})") from None


def versions() -> dict[str, str]:
    """Return the versions of Python, the numerical packages and the installed plugins."""
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    plugins = (point.dist for point in entry_points(group="monoopt"))
    return found | {plugin.name: plugin.version for plugin in plugins if plugin}
