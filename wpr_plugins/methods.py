"""The ways to design a network, behind one function."""

import attrs

from monoopt import Algorithm, InputError, Options, Result
from monoopt.conic import Backend, ConicSolver
from monoopt.plugins import get_backend
from wpr_plugins.exact.search import solve_exactly
from wpr_plugins.model.network import Network

SCHEMES = ("ts", "ps")
METHODS = ("exact",)


def check_method(
    network: Network, scheme: str, method: str, algorithm: Algorithm | str | None = None
) -> None:
    """Raise `InputError` if the method does not fit the scheme or the network."""
    if not isinstance(network, Network):
        raise InputError("network", f"got a {type(network).__name__}; give a Network")
    if scheme not in SCHEMES:
        raise InputError.unknown("scheme", scheme, SCHEMES)
    if method not in METHODS:
        raise InputError.unknown("method", method, METHODS)


def solve(
    network: Network,
    scheme: str,
    *,
    method: str = "exact",
    backend: Backend | str | None = None,
    algorithm: Algorithm | str | None = None,
    options: Options | None = None,
) -> Result:
    """The design with the highest rate, and a bound on the rate of any design.

    Args:
        network: What to design.
        scheme: `"ts"` for time switching, or `"ps"` for power splitting.
        method: `"exact"` proves the global optimum.
        backend: The conic solver, by default `"clarabel"`.
        algorithm: The exact method's search, by default `"cuts"`.
        options: Tolerances and limits. The default is a relative gap of 1e-4.

    Returns:
        A result whose `design` is a `Design`, and whose value and bound are in bit/s/Hz.
    """
    check_method(network, scheme, method, algorithm)
    options = options or Options()
    solver = ConicSolver(get_backend(backend), options.time_limit)
    result = solve_exactly(network, scheme, solver, algorithm, options)
    return attrs.evolve(
        result,
        counts={**result.counts, "conic_solves": solver.solves},
        details={**result.details, "solver_seconds": solver.seconds},
    )
