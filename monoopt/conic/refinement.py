"""Iterative refinement: more digits than a solver gives, by solving again for the correction.

The origin moves to the last solution, the cones are rescaled so that its slack is of order one
(`Cones.levelling`), and the variables become an orthonormal basis of the result. It is the same
program, so no proof rests on this.
"""

from collections.abc import Iterator

import numpy as np

from monoopt._arrays import Floats
from monoopt.conic.backend import ConicSolver
from monoopt.conic.program import ConicProgram, ConicSolution, ConicStatus

# Tuning:
# Each further solve magnifies one of these slacks to 1. The first only mends poor scaling. Larger
# steps gain digits in fewer solves, and are harder on the solver.
_MAGNIFIED_SLACKS = (1e-2, 1e-4, 1e-7)
# The magnified program is dense, so one with more entries is not worth its time and memory.
_MOST_ENTRIES = 500_000
# A direction with a singular value below this share of the largest is rounding, and is left out.
_LEAST_SINGULAR_SHARE = 1e-14


def refinements(solver: ConicSolver, program: ConicProgram) -> Iterator[ConicSolution]:
    """The solver's solution, and then sharper ones for as long as they are asked for."""
    yield (solution := solver.solve(program))
    rows, columns = program.matrix.shape
    if rows * max(columns, program.cones.sizes.max()) > _MOST_ENTRIES:
        return
    for least_slack in _MAGNIFIED_SLACKS:
        if solution.primal is None or solution.status is ConicStatus.TIME_LIMIT:
            return
        origin = solution.primal
        if solution.status in (ConicStatus.INFEASIBLE, ConicStatus.UNBOUNDED):
            origin = np.zeros(columns)
        yield (solution := _magnified(solver, program, origin, least_slack))


def _magnified(
    solver: ConicSolver, program: ConicProgram, origin: Floats, least_slack: float
) -> ConicSolution:
    """Solve for the step from `origin`, and return the solution in the terms of `program`."""
    from scipy.sparse import csc_array

    slack = program.offset - program.matrix @ origin
    levelling = program.cones.levelling(slack, least_slack)
    matrix = (levelling @ program.matrix).toarray()
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    if not np.isfinite(norms).all():
        return ConicSolution(ConicStatus.FAILED)
    basis, values, right = np.linalg.svd(matrix / norms, full_matrices=False)
    kept = values > _LEAST_SINGULAR_SHARE * values[0]
    basis, steps = basis[:, kept], right[kept].T / values[kept] / norms[:, None]
    cost = program.cost @ steps
    unit = float(np.linalg.norm(cost)) or 1.0
    near = solver.solve(
        ConicProgram(cost / unit, csc_array(basis), levelling @ slack, program.cones, scaled=True)
    )
    dual = near.dual
    if dual is not None:
        # A bound pays for every digit by which the duals miss their equations.
        target = 0 if near.status is ConicStatus.INFEASIBLE else cost / unit
        dual = unit * (levelling.T @ (dual - basis @ (dual @ basis + target)))
    return ConicSolution(
        near.status, None if near.primal is None else origin + steps @ near.primal, dual
    )
