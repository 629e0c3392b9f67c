"""Whether a solver can be used here: its package, and for MOSEK its licence.

Each MOSEK environment takes a token of a floating licence at its first solve, and keeps it. So all
solves of a process share the global environment, and the probe gives its token back.
"""

import sys
from functools import cache
from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any

from monoopt.errors import UnavailableError

SOLVER_TITLES = {
    "clarabel": "Clarabel",
    "cvxopt": "CVXOPT",
    "mosek": "MOSEK",
    "qics": "QICS",
    "scs": "SCS",
}

_EXTRAS = {"picos": "picos", "cvxopt": "picos", "qics": "picos", "mosek": "mosek"}


@cache
def find_obstacle(*packages: str) -> str | None:
    """Say what keeps `packages` from solving and how to mend that, or return `None`."""
    if missing := [package for package in packages if find_spec(package) is None]:
        extras = ",".join(sorted({_EXTRAS[name] for name in missing if name in _EXTRAS}))
        target = f'".[{extras}]"' if extras else "."
        verb = "is" if len(missing) == 1 else "are"
        return (
            f"{' and '.join(missing)} {verb} not installed; "
            f"in the clone of monoopt, run: pip install {target}"
        )
    return _probe_licence() if "mosek" in packages else None


def _probe_licence() -> str | None:
    """Say what keeps MOSEK from solving and how to mend that, or return `None`."""
    try:
        import mosek
    except (ImportError, OSError):
        return 'mosek is installed but does not load; run: pip install --force-reinstall "mosek"'
    try:
        with mosek.Task() as task:
            task.putintparam(mosek.iparam.cache_license, mosek.onoffkey.off)
            task.optimize()
    except mosek.Error as error:
        return _explain(_code(error))
    return None


def raise_if_unlicensed(error: BaseException) -> None:
    """Raise `UnavailableError` if `error` is about MOSEK's licence, and not about the program."""
    mosek = sys.modules.get("mosek")
    if mosek is not None and isinstance(error, mosek.Error):
        code = _code(error)
        if "license" in code or code == "err_flexlm":
            raise UnavailableError(_explain(code)) from None


def share_token_with_picos() -> None:
    """Make PICOS take its tasks from the global environment, and not from one of its own."""
    import mosek
    from picos.solvers import MOSEKSolver

    if not hasattr(MOSEKSolver, "mosekEnvironment"):
        MOSEKSolver.mosekEnvironment = SimpleNamespace(Task=mosek.Task)


def _code(error: Any) -> str:
    # MOSEK's own text holds the user's home directory, so only its code is passed on.
    return str(error.errno).removeprefix("rescode.")


def _explain(code: str) -> str:
    if code == "err_license_max":
        return (
            f"every token of MOSEK's licence is in use ({code}), and each solving process needs "
            "one; wait, use fewer workers, or choose another backend"
        )
    if code.startswith("err_size_license"):
        return f"the program is too large for MOSEK's licence ({code}); choose another backend"
    if any(word in code for word in ("server", "connect", "daemon", "flexlm")):
        return (
            f"MOSEK's licence server gives no token ({code}); check that it runs and that "
            "MOSEKLM_LICENSE_FILE names it, or choose another backend"
        )
    return (
        f"MOSEK has no valid licence ({code}); put one at ~/mosek/mosek.lic, "
        "set MOSEKLM_LICENSE_FILE, or choose another backend"
    )
