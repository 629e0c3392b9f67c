"""Clarabel, called directly."""

import time
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from monoopt.backends._layer import is_breakdown, is_finite, time_until
from monoopt.conic import Backend, Cones, ConicProgram, ConicSolution, ConicStatus
from monoopt.conic.backend import ALL_CONES

STATUSES = {
    "Solved": ConicStatus.SOLVED,
    "AlmostSolved": ConicStatus.INACCURATE,
    "PrimalInfeasible": ConicStatus.INFEASIBLE,
    "AlmostPrimalInfeasible": ConicStatus.INFEASIBLE,
    "DualInfeasible": ConicStatus.UNBOUNDED,
    "MaxTime": ConicStatus.TIME_LIMIT,
}
# Tuning: Clarabel's default, and a stronger one to try after a numerical error. The stronger one
# costs accuracy, but without it the first factorisation of a dense program often fails.
REGULARISATIONS = (1e-8, 1e-7)


class ClarabelBackend(Backend):
    """Passes a program on unchanged, since Clarabel's standard form is ours."""

    name = "clarabel"
    summary = "Clarabel, called directly (interior point; the default)"
    cones = frozenset(ALL_CONES)

    def solve(self, program: ConicProgram, time_limit: float | None = None) -> ConicSolution:
        """See `Backend.solve`."""
        if not is_finite(program):
            return ConicSolution(ConicStatus.FAILED)
        deadline = None if time_limit is None else time.perf_counter() + time_limit
        try:
            for regularisation in REGULARISATIONS:
                solution = _solve(program, regularisation, time_until(deadline))
                if (word := str(solution.status)) != "NumericalError":
                    break
        except BaseException as error:
            if not is_breakdown(error):
                raise
            return ConicSolution(ConicStatus.FAILED)
        status = STATUSES.get(word, ConicStatus.FAILED)
        return ConicSolution(status, np.array(solution.x), np.array(solution.z))


def _solve(program: ConicProgram, regularisation: float, time_limit: float | None) -> Any:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.chordal_decomposition_enable = False
    settings.max_threads = 1
    settings.equilibrate_enable = settings.presolve_enable = not program.scaled
    settings.static_regularization_constant = regularisation
    if program.tolerance is not None:
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = program.tolerance
        settings.iterative_refinement_enable = False
    if time_limit is not None:
        settings.time_limit = time_limit
    quadratic, cones = _fixed_parts(len(program.cost), program.cones)
    cost, matrix, offset = program.cost.tolist(), _listed(program.matrix), program.offset.tolist()
    # A fresh solver each time: updating one fails when the data change scale.
    return clarabel.DefaultSolver(quadratic, cost, matrix, offset, cones, settings).solve()


def _listed(matrix: Any) -> SimpleNamespace:
    """Return what Clarabel reads of a sparse matrix, in lists, which it reads far faster."""
    return SimpleNamespace(
        shape=matrix.shape,
        data=matrix.data.tolist(),
        indices=matrix.indices.tolist(),
        indptr=matrix.indptr.tolist(),
        has_canonical_format=matrix.has_canonical_format,
    )


@lru_cache(maxsize=16)
def _fixed_parts(size: int, cones: Cones) -> tuple[Any, list[Any]]:
    """Return an empty quadratic term, and the cones in Clarabel's classes."""
    import clarabel
    from scipy.sparse import csc_array

    return _listed(csc_array((size, size))), [
        clarabel.ZeroConeT(cones.zero),
        clarabel.NonnegativeConeT(cones.nonnegative),
        *map(clarabel.SecondOrderConeT, cones.second_order),
        *map(clarabel.PSDTriangleConeT, cones.semidefinite),
        *[clarabel.ExponentialConeT()] * cones.exponential,
        *map(clarabel.PowerConeT, cones.power),
    ]
