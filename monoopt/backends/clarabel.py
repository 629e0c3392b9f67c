"""Clarabel, called directly."""

from typing import Any

import numpy as np

from monoopt.conic import Backend, ConicProgram, ConicSolution, ConicStatus

_STATUSES = {
    "Solved": ConicStatus.SOLVED,
    "AlmostSolved": ConicStatus.INACCURATE,
    "PrimalInfeasible": ConicStatus.INFEASIBLE,
    "AlmostPrimalInfeasible": ConicStatus.INFEASIBLE,
    "DualInfeasible": ConicStatus.UNBOUNDED,
    "MaxTime": ConicStatus.TIME_LIMIT,
}


class ClarabelBackend(Backend):
    """Clarabel's standard form is ours, so nothing needs translating."""

    name = "clarabel"
    summary = "Clarabel, called directly (interior point; the default)"

    def solve(self, program: ConicProgram, time_limit: float | None = None) -> ConicSolution:
        """See `Backend.solve`."""
        import clarabel
        from scipy.sparse import csc_array

        size, cones = len(program.cost), program.cones
        blocks: list[Any] = [clarabel.ZeroConeT(cones.zero)]
        blocks.append(clarabel.NonnegativeConeT(cones.nonnegative))
        blocks += map(clarabel.SecondOrderConeT, cones.second_order)
        blocks += map(clarabel.PSDTriangleConeT, cones.semidefinite)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.chordal_decomposition_enable = False
        settings.max_threads = 1
        if time_limit is not None:
            settings.time_limit = time_limit
        # A fresh solver each time: updating one fails when the data change scale.
        solution = clarabel.DefaultSolver(
            csc_array((size, size)), program.cost, program.matrix, program.offset, blocks, settings
        ).solve()
        status = _STATUSES.get(str(solution.status), ConicStatus.FAILED)
        return ConicSolution(status, np.array(solution.x), np.array(solution.z))
