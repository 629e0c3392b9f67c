"""Whether a solver can be used here, found without importing anything heavy."""

from functools import cache
from importlib.util import find_spec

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
    """What keeps `packages` from solving and how to mend that, or `None`."""
    if missing := [package for package in packages if find_spec(package) is None]:
        extras = ",".join(sorted({_EXTRAS[name] for name in missing if name in _EXTRAS}))
        target = f'".[{extras}]"' if extras else "."
        verb = "is" if len(missing) == 1 else "are"
        return (
            f"{' and '.join(missing)} {verb} not installed; "
            f"in the clone of monoopt, run: pip install {target}"
        )
    return _mosek_obstacle() if "mosek" in packages else None


def _mosek_obstacle() -> str | None:
    try:
        import mosek
    except (ImportError, OSError):
        return 'mosek is installed but does not load; run: pip install --force-reinstall "mosek"'
    try:
        with mosek.Task() as task:
            task.optimize()
    except mosek.Error as error:
        # MOSEK's own text holds the user's home directory, so only its code is passed on.
        code = str(error.errno).removeprefix("rescode.")
        return (
            f"MOSEK has no valid licence ({code}); put one at ~/mosek/mosek.lic, "
            "set MOSEKLM_LICENSE_FILE, or choose another backend"
        )
    return None
