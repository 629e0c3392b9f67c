"""What the backends that go through a modelling layer have in common."""

import time
from abc import abstractmethod
from typing import ClassVar

import attrs
import numpy as np

from monoopt._arrays import Indices
from monoopt.backends._availability import SOLVER_TITLES, find_obstacle
from monoopt.backends._quiet import quiet
from monoopt.conic import Backend, Cones, ConicProgram, ConicSolution, ConicStatus
from monoopt.conic.backend import require_cones
from monoopt.conic.cones import dual_membership, triangle
from monoopt.errors import InputError, UnavailableError


class LayerBackend(Backend):
    """A modelling layer and a solver. The solver is always named, since a layer would pick MOSEK.

    Attributes:
        layer: The layer's package.
        solvers: The solvers that it can be given. The first is the default.
        solver: The solver's package.
    """

    layer: ClassVar[str]
    solvers: ClassVar[tuple[str, ...]]

    def __init__(self, solver: str | None = None) -> None:
        if solver is not None and solver not in self.solvers:
            raise InputError.unknown("solver", solver, self.solvers)
        self.solver = solver or self.solvers[0]
        self.name = f"{self.layer}:{solver}" if solver else self.layer
        self.summary = f"{SOLVER_TITLES[self.solver]}, through {self.layer.upper()}"

    def obstacle(self) -> str | None:
        """See `Backend.obstacle`."""
        obstacle = find_obstacle(self.layer, self.solver)
        if obstacle and self.solver == "mosek":
            find_obstacle.cache_clear()  # A token may be free the next time.
        return obstacle

    def solve(self, program: ConicProgram, time_limit: float | None = None) -> ConicSolution:
        """See `Backend.solve`."""
        if obstacle := self.obstacle():
            raise UnavailableError(f"backend {self.name}: {obstacle}")
        require_cones(self, program.cones)
        if not is_finite(program):
            return ConicSolution(ConicStatus.FAILED)
        deadline = None if time_limit is None else time.perf_counter() + time_limit
        solution = self._solve_until(program, deadline)
        if solution.status is ConicStatus.INFEASIBLE and solution.dual is None:
            proof = self._solve_until(farkas_alternative(program), deadline)
            if proof.status in (ConicStatus.SOLVED, ConicStatus.INACCURATE):
                return attrs.evolve(solution, dual=proof.primal)
        return solution

    def _solve_until(self, program: ConicProgram, deadline: float | None) -> ConicSolution:
        with quiet():
            solution = self._translate_and_solve(program, deadline)
        unfinished = solution.status in (ConicStatus.FAILED, ConicStatus.INACCURATE)
        if unfinished and time_until(deadline) == 0:
            return attrs.evolve(solution, status=ConicStatus.TIME_LIMIT)
        return solution

    @abstractmethod
    def _translate_and_solve(self, program: ConicProgram, deadline: float | None) -> ConicSolution:
        """Solve the program once. The solution may lack the proof of infeasibility."""


def time_until(deadline: float | None) -> float | None:
    """Return the seconds that are left, or `None` without a deadline."""
    return None if deadline is None else max(deadline - time.perf_counter(), 0.0)


def is_breakdown(error: BaseException) -> bool:
    """Whether `error` means that the solver gave up, and not that the user stopped it."""
    # A panic in Clarabel's Rust code is no `Exception`, and its class cannot be imported.
    return isinstance(error, Exception) or type(error).__name__ == "PanicException"


def is_finite(program: ConicProgram) -> bool:
    """Whether all data are finite. Given others, solvers raise errors or claim anything."""
    parts = (program.cost, program.matrix.data, program.offset)
    return bool(np.isfinite(np.concatenate(parts)).all())


def farkas_alternative(program: ConicProgram) -> ConicProgram:
    """Return the program whose solutions prove, by Farkas' lemma, that `program` is infeasible.

    Those are the y in the dual cone with `matrixᵀ y = 0` and `offset · y = -1`.
    """
    from scipy import sparse

    rows, size = program.matrix.shape
    membership = -dual_membership(program.cones)[program.cones.zero :]
    matrix = sparse.vstack([program.matrix.T, sparse.csr_array(program.offset[None]), membership])
    offset = np.zeros(matrix.shape[0])
    offset[size] = -1.0
    cones = attrs.evolve(program.cones, zero=size + 1)
    return ConicProgram(np.zeros(rows), sparse.csc_array(matrix), offset, cones)


def triples(cones: Cones) -> tuple[Indices, Indices]:
    """Return the rows of the exponential and of the power cones, as tables with three columns."""
    count = cones.exponential + len(cones.power)
    table = np.arange(cones.rows - 3 * count, cones.rows).reshape(count, 3)
    return table[: cones.exponential], table[cones.exponential :]


def packed_positions(order: int) -> Indices:
    """Return, for each entry of a symmetric matrix, its place among the rows of its cone."""
    rows, columns, _ = triangle(order)
    positions = np.empty((order, order), dtype=np.intp)
    positions[rows, columns] = positions[columns, rows] = np.arange(len(rows))
    return positions
