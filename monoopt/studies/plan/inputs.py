"""What a study's numbers depend on besides its scenario: files, versions and the user's modules.

The modules that plugins import are found by reading their source, without running it. That also
finds an import inside a function that has not been called yet.
"""

import ast
import hashlib
import platform
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.metadata import PackageNotFoundError, entry_points, version
from pathlib import Path
from types import ModuleType

import attrs

from monoopt.errors import InputError
from monoopt.plugins.loading import PLUGIN_FOLDERS
from monoopt.plugins.registry import Registry, plugin_files, plugin_objects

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


def search_path(files: Iterable[Path] = ()) -> list[str]:
    """Return a worker's `sys.path`: ours, without the folders of other studies' plugins."""
    ours = (str(entry) or str(Path.cwd()) for entry in sys.path if entry not in PLUGIN_FOLDERS)
    return [*ours, *(str(file.parent) for file in files)]


def own_modules(registry: Registry) -> dict[str, Path]:
    """Return the file of each uninstalled module that holds a plugin or is imported by one."""
    PathFinder.invalidate_caches()
    path = search_path(plugin_files(registry))
    names = [name for file in plugin_files(registry) for name in _imported(file, "")]
    for plugin in plugin_objects(registry):
        names.append(plugin.__name__ if isinstance(plugin, ModuleType) else type(plugin).__module__)
    found: dict[str, Path] = {}
    seen = {"", "__main__"}
    while names:
        if (name := names.pop()) in seen:
            continue
        seen.add(name)
        parent = name.rpartition(".")[0]
        names.append(parent)
        if file := find_module(name, path):
            found[name] = file
            names += _imported(file, name if file.stem == "__init__" else parent)
    return dict(sorted(found.items()))


def find_module(name: str, path: list[str]) -> Path | None:
    """Return the file that importing `name` would run, or `None` if it is installed."""
    parts = name.split(".")
    if parts[0] in sys.stdlib_module_names or parts[0] in _released_packages():
        return None
    file = None
    for part in parts:
        if (spec := PathFinder.find_spec(part, path)) is None:
            return None
        file = Path(spec.origin).resolve() if spec.origin else None
        if file and any(map(file.is_relative_to, _installed_folders())):
            return None
        if file is None:  # A folder without __init__.py.
            path = [str(Path(folder, part)) for folder in path]
        else:
            path = list(spec.submodule_search_locations or ())
    return file if file and file.is_file() else None


def _imported(file: Path, package: str) -> Iterator[str]:
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError, OSError):  # A compiled module, or one that fails on import.
        return
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=aliases):
                yield from (alias.name for alias in aliases)
            case ast.ImportFrom(module=module, names=aliases, level=level):
                base = package.rsplit(".", level - 1)[0] if level else ""
                yield from (".".join(filter(None, [base, module, it.name])) for it in aliases)
            case ast.Call(func=function, args=[ast.Constant(value=str(name)), *_]):
                if ast.unparse(function).endswith(("import_module", "__import__")):
                    yield name


@cache
def _installed_folders() -> list[Path]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return [Path(folder).resolve() for folder in folders]


@cache
def _released_packages() -> set[str]:
    """Return the packages that are tracked by version, even if they run from a clone."""
    return {"monoopt", *(it.module.partition(".")[0] for it in entry_points(group="monoopt"))}
