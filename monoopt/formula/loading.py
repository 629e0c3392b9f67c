"""Chooses between the compiled kernel and its source, which runs as plain Python."""

import functools
import importlib
import os
import sys
import warnings
from types import ModuleType
from typing import TYPE_CHECKING

from monoopt.errors import UnavailableError
from monoopt.formula.digest import source_digest

__all__ = ["check_arithmetic", "describe_kernel", "kernel", "warn_if_slow"]

_REBUILD = "reinstall monoopt with a compiler that adds no flags such as -ffast-math"


def _keeps_subnormals() -> bool:
    return sys.float_info.min / 2 > 0


def _load() -> tuple[ModuleType, str]:
    """The kernel, and why it is not the compiled one, if it is not."""
    if os.environ.get("MONOOPT_KERNEL") == "python":
        return _source(), "MONOOPT_KERNEL is set to python"
    kept_subnormals = _keeps_subnormals()
    try:
        compiled = importlib.import_module("monoopt.formula._compiled")
    except ImportError:
        return _source(), "it was not compiled; install a C compiler, then reinstall monoopt"
    if source_digest() != compiled.DIGEST:
        return _source(), "its source has changed since it was compiled; reinstall monoopt"
    if kept_subnormals and not _keeps_subnormals():  # A module linked with -ffast-math does this.
        compiled.reset_arithmetic()
    # A fault that Python's own floats share is the process's, and `check_arithmetic` refuses it.
    if (fault := compiled.arithmetic_fault(1.0)) and fault != _source().arithmetic_fault(1.0):
        return _source(), f"in the compiled one, {fault}; {_REBUILD}"
    return compiled, ""


def _source() -> ModuleType:
    return importlib.import_module("monoopt.formula.kernel")


_kernel, _reason = _load()
if TYPE_CHECKING:
    from monoopt.formula import kernel
else:
    kernel = _kernel


def describe_kernel() -> str:
    """Which kernel is in use."""
    return f"plain Python, many times slower: {_reason}" if _reason else "compiled"


def check_arithmetic() -> None:
    """Refuse to prove anything while the processor is set to another arithmetic.

    Any library can change that setting at any time, so each search asks anew.
    """
    if fault := kernel.arithmetic_fault(1.0):
        raise UnavailableError(
            f"no bound on a formula can be proven, because in this process {fault}. Another "
            "library has changed the processor's settings, as one built with -ffast-math does on "
            "import; rebuild it without that flag, or solve in a process that does not load it"
        )


@functools.cache
def warn_if_slow() -> None:
    """Warn, once, if the kernel is not compiled."""
    if _reason:
        warnings.warn(f"the kernel for formulas runs as {describe_kernel()}", stacklevel=2)
