"""The built-in backends, which load by entry point like anyone's."""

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
    """The built-in backends. None of them imports its solver until it solves."""
    return [
        ClarabelBackend(),
        ScsBackend(),
        CvxpyBackend(),
        *map(CvxpyBackend, ("clarabel", "scs", "mosek")),
        PicosBackend(),
        *map(PicosBackend, ("cvxopt", "qics", "mosek")),
    ]
