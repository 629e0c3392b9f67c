"""The built-in backends, each of which hands a conic program to one solver.

`clarabel` and `scs` call their solvers directly. `cvxpy` and `picos` go through a modelling layer,
and share `_layer`. All load by entry point, like anyone's backend.

No proof rests on this package. A backend's answer is only a claim: `monoopt.conic` derives a bound
that holds for any duals. So a fault here costs speed or leaves a gap, and every number here is
tuning.
"""

import pluggy

from monoopt.backends.clarabel import ClarabelBackend
from monoopt.backends.cvxpy import CvxpyBackend
from monoopt.backends.picos import PicosBackend
from monoopt.backends.scs import ScsBackend
from monoopt.conic import Backend

__all__ = ["monoopt_backends"]

_hookimpl = pluggy.HookimplMarker("monoopt")


@_hookimpl
def monoopt_backends() -> list[Backend]:
    """Return the built-in backends. None of them imports its solver until it solves."""
    return [
        ClarabelBackend(),
        ScsBackend(),
        CvxpyBackend(),
        *map(CvxpyBackend, ("clarabel", "scs", "mosek")),
        PicosBackend(),
        *map(PicosBackend, ("cvxopt", "qics", "mosek")),
    ]
