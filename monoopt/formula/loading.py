"""Chooses between the compiled kernel and its source, which runs as plain Python."""

import functools
import importlib
import os
import warnings
from types import ModuleType
from typing import TYPE_CHECKING

from monoopt.formula.digest import source_digest

__all__ = ["describe_kernel", "kernel", "warn_if_slow"]


def _load() -> tuple[ModuleType, str]:
    """The kernel, and why it is not the compiled one, if it is not."""
    if os.environ.get("MONOOPT_KERNEL") == "python":
        reason = "MONOOPT_KERNEL is set to python"
    else:
        try:
            compiled = importlib.import_module("monoopt.formula._compiled")
        except ImportError:
            reason = "it was not compiled; install a C compiler, then reinstall monoopt"
        else:
            if source_digest() == compiled.DIGEST:
                return compiled, ""
            reason = "its source has changed since it was compiled; reinstall monoopt"
    return importlib.import_module("monoopt.formula.kernel"), reason


_kernel, _reason = _load()
if TYPE_CHECKING:
    from monoopt.formula import kernel
else:
    kernel = _kernel


def describe_kernel() -> str:
    """Which kernel is in use."""
    return f"plain Python, many times slower: {_reason}" if _reason else "compiled"


@functools.cache
def warn_if_slow() -> None:
    """Warn, once, if the kernel is not compiled."""
    if _reason:
        warnings.warn(f"the kernel for formulas runs as {describe_kernel()}", stacklevel=2)
