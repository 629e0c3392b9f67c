"""The user's own modules: which they are, where they lie, and what their source defines.

A module is the user's own unless it is installed, and an editable install counts as their own.
Imports are found by reading the source, without running it. That also finds an import inside a
function that has not been called yet.
"""

import ast
import hashlib
import site
import sys
import sysconfig
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import NamedTuple

from monoopt.plugins.loading import PLUGIN_FOLDERS
from monoopt.studies.plan.inputs import digest

# These are recorded by their version, even if they run from a clone.
OUR_PACKAGES = ("monoopt", "wpr_plugins")
# Code that uses one of these may reach a name that it does not spell out.
INDIRECT = frozenset({"getattr", "globals", "vars", "eval", "exec", "__dict__", "attrgetter"})
# Soundness: 16 hexadecimal digits of SHA-256 miss an edit with a probability of 2⁻⁶⁴.
DIGEST_DIGITS = 16


class Definition(NamedTuple):
    """A top-level function, class or constant of a module, or all its other statements.

    Attributes:
        name: What it binds; empty for the other statements.
        digest: That of its syntax, without comments, docstrings and layout.
        mentions: The names, attributes and texts in it.
    """

    name: str
    digest: str
    mentions: frozenset[str]


def search_path(files: Iterable[Path] = ()) -> list[str]:
    """Return a worker's `sys.path`: ours, without the folders of other studies' plugins."""
    ours = (str(entry) or str(Path.cwd()) for entry in sys.path if entry not in PLUGIN_FOLDERS)
    return [*ours, *(str(file.parent) for file in files)]


def is_own(module: str, file: str | None) -> bool:
    """Return whether code is the user's own. `file` may be a name such as `<stdin>`."""
    if module == "__main__":  # A test runner or a profiler may have lent it an installed file.
        return True
    if module.partition(".")[0] in OUR_PACKAGES or not file or file.startswith("<frozen"):
        return False
    return file.startswith("<") or not _is_installed(file)


def own_modules(names: Iterable[str], files: Iterable[Path], path: list[str]) -> dict[str, Path]:
    """Return the file of each own module that is in `names`, or that they or `files` import."""
    PathFinder.invalidate_caches()
    left = [*names, *(name for file in files for name in _imported(file, ""))]
    found: dict[str, Path] = {}
    seen = {"", "__main__"}
    while left:
        if (name := left.pop()) in seen:
            continue
        seen.add(name)
        parent = name.rpartition(".")[0]
        left.append(parent)
        if file := find_module(name, path):
            found[name] = file
            left += _imported(file, name if file.stem == "__init__" else parent)
    return dict(sorted(found.items()))


def find_module(name: str, path: list[str]) -> Path | None:
    """Return the file that importing `name` would run, or `None` if it is installed."""
    parts = name.split(".")
    if parts[0] in sys.stdlib_module_names:
        return None
    file = None
    for depth, part in enumerate(parts):
        spec = PathFinder.find_spec(part, path)
        if depth == 0 and not (spec and spec.origin):
            spec = _editable_spec(part) or spec
        if spec is None or (spec.origin and not is_own(name, spec.origin)):
            return None
        file = Path(spec.origin).resolve() if spec.origin else None
        if file is None:  # A folder without __init__.py.
            path = [str(Path(folder, part)) for folder in path]
        else:
            path = list(spec.submodule_search_locations or ())
    return file if file and file.is_file() else None


def definitions(modules: Mapping[str, Path]) -> dict[str, Definition]:
    """Return all that `modules` define, by names such as `module.function`."""
    found = {}
    for module, file in modules.items():
        if (tree := _parse(file)) is None:
            found[module] = Definition("", digest(file)[:DIGEST_DIGITS], frozenset())
            continue
        statements = _WithoutDocstrings().visit(tree).body
        bound = Counter(map(_bound_name, statements))
        groups: dict[str, list[ast.stmt]] = {"": []}
        for statement in statements:
            name = _bound_name(statement)
            groups.setdefault(name if bound[name] == 1 else "", []).append(statement)
        for name, group in groups.items():
            mentions = frozenset(word for statement in group for word in _words(statement))
            # A new definition may shadow an import or a built-in that this one uses.
            text = repr([*map(ast.unparse, group), sorted(mentions & groups.keys())])
            checksum = hashlib.sha256(text.encode()).hexdigest()[:DIGEST_DIGITS]
            found[f"{module}.{name}" if name else module] = Definition(name, checksum, mentions)
    return found


class _WithoutDocstrings(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.Expr | None:
        return None if isinstance(node.value, ast.Constant) else node


def _bound_name(statement: ast.stmt) -> str:
    match statement:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            return name
        case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
            return name
    return ""


def _words(statement: ast.stmt) -> Iterator[str]:
    for node in ast.walk(statement):
        match node:
            case ast.Name(id=word) | ast.Attribute(attr=word) | ast.Constant(value=str(word)):
                yield word
            case ast.alias(name=word, asname=str()):  # Its uses go by another name.
                yield word


def _editable_spec(name: str) -> ModuleSpec | None:
    """Ask the import hooks, by which an editable install may stay off `sys.path`."""
    hooks = (finder for finder in sys.meta_path if "editable" in repr(finder).lower())
    return next(filter(None, (hook.find_spec(name, None) for hook in hooks)), None)


def _parse(file: Path) -> ast.Module | None:
    try:
        return ast.parse(file.read_bytes())
    except (SyntaxError, ValueError, OSError):  # A compiled module, or one that fails on import.
        return None


def _imported(file: Path, package: str) -> Iterator[str]:
    for node in ast.walk(tree) if (tree := _parse(file)) else ():
        match node:
            case ast.Import(names=aliases):
                yield from (alias.name for alias in aliases)
            case ast.ImportFrom(module=module, names=aliases, level=level):
                yield from (absolute_name(package, level, module, it.name) for it in aliases)
            case ast.Call(func=function, args=[ast.Constant(value=str(name)), *_]):
                if ast.unparse(function).endswith(("import_module", "__import__")):
                    yield name


def absolute_name(package: str, level: int, module: str | None, member: str) -> str:
    """Return the dotted name of `from MODULE import MEMBER`, with `level` dots, in `package`."""
    base = package.rsplit(".", level - 1)[0] if level else ""
    return ".".join(filter(None, [base, module, member]))


@cache
def _is_installed(file: str) -> bool:
    path = Path(file).resolve()
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    # A cluster's module system puts further such folders on PYTHONPATH.
    is_beside = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return is_beside or any(path.is_relative_to(Path(folder).resolve()) for folder in folders)
