"""SCS, called directly."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from monoopt._arrays import Indices
from monoopt.backends._availability import find_obstacle
from monoopt.backends._layer import is_finite, packed_positions
from monoopt.backends._quiet import quiet
from monoopt.conic import Backend, Cones, ConicProgram, ConicSolution, ConicStatus
from monoopt.conic.backend import ALL_CONES
from monoopt.errors import UnavailableError

# Tuning: the accuracy of an interior-point solver, given up after so many iterations. The default
# linear solver, MKL, is slower on small programs and starts threads of its own.
_SETTINGS = {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000, "linear_solver": "qdldl"}
# SCS's codes for a solve that Ctrl-C ended, and for the other outcomes.
_INTERRUPTED = -5
_STATUSES = {
    1: ConicStatus.SOLVED,
    2: ConicStatus.INACCURATE,
    -1: ConicStatus.UNBOUNDED,
    -2: ConicStatus.INFEASIBLE,
    -7: ConicStatus.INFEASIBLE,
}


class ScsBackend(Backend):
    """Reorders the semidefinite rows. Otherwise SCS's standard form is ours."""

    name = "scs"
    summary = "SCS, called directly (first order)"
    cones = frozenset(ALL_CONES)

    def obstacle(self) -> str | None:
        """See `Backend.obstacle`."""
        return find_obstacle("scs")

    def solve(self, program: ConicProgram, time_limit: float | None = None) -> ConicSolution:
        """See `Backend.solve`."""
        if obstacle := self.obstacle():
            raise UnavailableError(f"backend {self.name}: {obstacle}")
        import scs
        from scipy.sparse import csc_array

        if not is_finite(program):
            return ConicSolution(ConicStatus.FAILED)
        cones, source = program.cones, program.matrix
        places = _row_places(cones)
        matrix = csc_array((source.data, places[source.indices], source.indptr), source.shape)
        offset = np.empty(cones.rows)
        offset[places] = program.offset
        data = {"A": matrix.tocoo().tocsc(), "b": offset, "c": program.cost}
        layout = {
            "z": cones.zero,
            "l": cones.nonnegative,
            "q": list(cones.second_order),
            "s": list(cones.semidefinite),
            "ep": cones.exponential,
            "p": list(cones.power),
        }
        try:
            with quiet():
                raw = scs.solve(data, layout, verbose=False, **scs_settings(time_limit))
        except ValueError:
            return ConicSolution(ConicStatus.FAILED)
        status = scs_status(raw["info"])
        primal = None if status is ConicStatus.INFEASIBLE else raw["x"]
        dual = None if status is ConicStatus.UNBOUNDED else raw["y"][places]
        return ConicSolution(status, primal, dual)


def scs_settings(time_limit: float | None) -> dict[str, Any]:
    """Return the settings for an accurate solve."""
    settings = dict(_SETTINGS)
    if time_limit is not None:
        # To SCS, zero means no limit, so a nanosecond stands in.
        settings["time_limit_secs"] = max(float(time_limit), 1e-9)
    return settings


def scs_status(info: Mapping[str, Any]) -> ConicStatus:
    """Translate SCS's status, and raise the Ctrl-C that it trapped."""
    if info["status_val"] == _INTERRUPTED:
        raise KeyboardInterrupt
    if "time_limit" in info["status"]:
        return ConicStatus.TIME_LIMIT
    return _STATUSES.get(info["status_val"], ConicStatus.FAILED)


@lru_cache(maxsize=32)
def _row_places(cones: Cones) -> Indices:
    """Return SCS's place for each of our rows. It packs the lower triangle by columns."""
    sources = np.arange(cones.rows)
    start = cones.zero + cones.nonnegative + sum(cones.second_order)
    for order in cones.semidefinite:
        block = packed_positions(order)[np.triu_indices(order)]
        sources[start : start + len(block)] = start + block
        start += len(block)
    return np.argsort(sources)
