"""Importing a plugin from a local file."""

import hashlib
import sys
import traceback
from pathlib import Path
from types import ModuleType

from monoopt.errors import PluginError

PLUGIN_FOLDERS: set[str] = set()
"""The entries that `load_file` has added to `sys.path`."""


def load_file(path: Path) -> ModuleType:
    """Run a Python file as a module, under a name that cannot shadow another."""
    if not path.is_file():
        raise PluginError(f"plugin {path}: there is no such file; give the path of a Python file")
    # Last, so that a neighbour shadows no package. It stays, for imports inside functions.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
        PLUGIN_FOLDERS.add(str(path.parent))
    name = "monoopt_plugin_" + hashlib.sha256(bytes(path)).hexdigest()[:12]
    module = ModuleType(name)
    module.__file__ = str(path)
    # Pickle and type hints look a class's module up by its name.
    sys.modules[name] = module
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise PluginError(f"plugin {path}{''.join(lines[-1:])}: {explain(error)}") from error
    return module


def explain(error: BaseException) -> str:
    """Return an exception's type and message in one line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, PluginError) else f"{type(error).__name__}: {text}"
