"""CVXOPT, QICS and MOSEK through PICOS."""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeAlias

import numpy as np

from monoopt._arrays import Floats, Indices
from monoopt.backends._availability import raise_if_unlicensed, share_token_with_picos
from monoopt.backends._layer import LayerBackend, packed_positions, time_until
from monoopt.conic import ConicProgram, ConicSolution, ConicStatus
from monoopt.conic.backend import ALL_CONES
from monoopt.conic.cones import pack, triangle

# Tuning: an accurate solve comes first, and a coarser one after an error. Near the limit of its
# accuracy CVXOPT may raise one, and its last iterate is then lost.
_TOLERANCES = (1e-8, 1e-6)
# Tuning: an interior-point solve is given up after so many steps, so that a stalled one ends.
_MOST_ITERATIONS = 100
_STATUSES = {
    "feasible": ConicStatus.SOLVED,
    "infeasible": ConicStatus.INFEASIBLE,
    "unbounded": ConicStatus.UNBOUNDED,
}
# PICOS numbers its variables, and CVXOPT keeps its options, in globals.
_lock = threading.Lock()

# The constraints that state some rows, and the map from their duals to those rows.
_Block: TypeAlias = tuple[list[Any], Callable[..., Floats]]


class PicosBackend(LayerBackend):
    """Builds the problem anew for each solve, as PICOS has no parameters."""

    layer = "picos"
    solvers = ("cvxopt", "qics", "mosek")

    def __init__(self, solver: str | None = None) -> None:
        super().__init__(solver)
        # PICOS has no way to hand CVXOPT or MOSEK an exponential cone or an exact power cone.
        if self.solver == "qics":
            self.cones = frozenset(ALL_CONES)

    def _translate_and_solve(self, program: ConicProgram, deadline: float | None) -> ConicSolution:
        if self.solver == "mosek":
            share_token_with_picos()
        for tolerance in _TOLERANCES:
            with _lock:
                problem, x, blocks = _translate(program)
                try:
                    solution = problem.solve(**_solver_options(self.solver, deadline, tolerance))
                except Exception as error:  # Solvers that numbers defeat raise errors of any class.
                    raise_if_unlicensed(error)
                    continue
            return _read(solution, _status(solution, tolerance), x, blocks)
        return ConicSolution(ConicStatus.FAILED)


class _IterationsUntil(int):
    """An iteration limit that also counts as reached once the deadline has passed.

    CVXOPT has no time limit and no callback, but it tests `iteration == limit` at each step.
    """

    deadline: float

    def __new__(cls, deadline: float) -> Self:
        limit = super().__new__(cls, _MOST_ITERATIONS)
        limit.deadline = deadline
        return limit

    def __eq__(self, iteration: object) -> bool:
        return iteration == _MOST_ITERATIONS or time.perf_counter() >= self.deadline

    __hash__ = int.__hash__


def _solver_options(solver: str, deadline: float | None, tolerance: float) -> dict[str, Any]:
    """Return PICOS's options for a solve that gives back whatever the solver ends with."""
    options = {
        "solver": solver,
        "verbosity": -1,
        "primals": None,
        "duals": None,
        "apply_solution": False,
        "max_iterations": _MOST_ITERATIONS,
        "abs_ipm_opt_tol": tolerance,
        "rel_ipm_opt_tol": tolerance,
        "rel_prim_fsb_tol": tolerance,
        "rel_dual_fsb_tol": tolerance,
    }
    if deadline is not None and solver == "cvxopt":
        options["max_iterations"] = _IterationsUntil(deadline)
    elif deadline is not None:
        options["timelimit"] = time_until(deadline)
    if solver == "mosek":
        options["mosek_params"] = {"MSK_IPAR_NUM_THREADS": 1}
    return options


def _status(solution: Any, tolerance: float) -> ConicStatus:
    status = _STATUSES.get(solution.problemStatus, ConicStatus.FAILED)
    nearly = (solution.info.get("qics_info") or {}).get("sol_status") == "near_optimal"
    if status is ConicStatus.SOLVED and (nearly or tolerance != _TOLERANCES[0]):
        return ConicStatus.INACCURATE
    return status


def _read(solution: Any, status: ConicStatus, x: Any, blocks: list[_Block]) -> ConicSolution:
    primal = None if status is ConicStatus.INFEASIBLE else solution.primals.get(x)
    parts = [(convert, [*map(solution.duals.get, constraints)]) for constraints, convert in blocks]
    complete = all(it is not None for _, duals in parts for it in duals)
    dual = None
    if status is not ConicStatus.UNBOUNDED and complete:
        dual = np.concatenate([convert(*map(np.array, duals)) for convert, duals in parts])
    return ConicSolution(status, None if primal is None else np.ravel(primal)[:-1], dual)


def _translate(program: ConicProgram) -> tuple[Any, Any, list[_Block]]:
    """Return the PICOS problem, its variable, and its constraints in row order."""
    import picos

    # PICOS drops a variable that has only zero coefficients, and loses QICS's duals if a
    # constraint is the plain variable. A spare entry with a constraint of its own prevents both.
    x = picos.RealVariable("x", len(program.cost) + 1)
    blocks = list(_constraints(program, x))
    problem = picos.Problem()
    problem.set_objective("min", picos.Constant("cost", np.append(program.cost, 0.0)) | x)
    spare = ([1.0, -1.0], [0, 1], [len(x) - 1] * 2)
    problem.add_constraint(_affine(x, spare, [1.0, 1.0], (2, 1)) >= 0)
    # PICOS returns its own copy of a constraint, and keys the duals by that.
    blocks = [([*map(problem.add_constraint, group)], convert) for group, convert in blocks]
    return problem, x, blocks


def _constraints(program: ConicProgram, x: Any) -> Iterator[_Block]:
    from picos.constraints import ExpConeConstraint, SOCConstraint, TrMatrixGeoMeanHypoConstraint
    from picos.expressions import TrMatrixGeometricMean

    cones, slack = program.cones, _Slack(program, x)
    if cones.zero:
        yield [slack.take(cones.zero) == 0], np.ravel
    if cones.nonnegative:
        yield [slack.take(cones.nonnegative) >= 0], np.ravel
    for size in cones.second_order:
        head = slack.take(1)
        yield [head >= 0 if size == 1 else SOCConstraint(slack.take(size - 1), head)], np.ravel
    for order in cones.semidefinite:
        yield [slack.take_matrix(order) >> 0], _pack_lower
    for _ in range(cones.exponential):
        yield [ExpConeConstraint(slack.take_reversed(3))], lambda dual: dual.ravel()[::-1]
    for exponent in cones.power:
        # PICOS rounds the exponent of a plain power to a fraction, but not that of a matrix mean.
        a, b, c = (slack.take(1) for _ in range(3))
        mean = TrMatrixGeometricMean(a, b, 1 - exponent)
        yield [TrMatrixGeoMeanHypoConstraint(mean, side) for side in (c, -c)], _join_sides


def _join_sides(above: Floats, below: Floats) -> Floats:
    """Join the duals of `mean(a, b) >= c` and `>= -c`, which list `c` first, into the cone's."""
    return np.roll(above.ravel() + below.ravel() * [-1, 1, 1], -1)


def _pack_lower(matrix: Floats) -> Floats:
    """Pack a symmetric matrix by its lower triangle, the only one that CVXOPT vouches for."""
    return pack(matrix.T)


class _Slack:
    """Hands out the rows of `offset - matrix @ x` in order, as PICOS expressions."""

    def __init__(self, program: ConicProgram, x: Any) -> None:
        self._matrix = program.matrix.tocsr()
        self._offset = program.offset
        self._x = x
        self._start = 0

    def take(self, count: int) -> Any:
        return self._gather(np.arange(count), np.ones(count), (count, 1))

    def take_reversed(self, count: int) -> Any:
        return self._gather(np.arange(count)[::-1], np.ones(count), (count, 1))

    def take_matrix(self, order: int) -> Any:
        positions = packed_positions(order).ravel()
        return self._gather(positions, 1 / triangle(order)[2][positions], (order, order))

    def _gather(self, positions: Indices, weights: Floats, shape: tuple[int, int]) -> Any:
        sources = self._start + positions
        self._start = sources.max() + 1
        starts, ends = self._matrix.indptr[sources], self._matrix.indptr[sources + 1]
        rows = np.repeat(np.arange(len(sources)), ends - starts)
        entries = np.arange(len(rows)) + (ends - np.cumsum(ends - starts))[rows]
        values = -weights[rows] * self._matrix.data[entries]
        triplets = values.tolist(), rows.tolist(), self._matrix.indices[entries].tolist()
        return _affine(self._x, triplets, (weights * self._offset[sources]).tolist(), shape)


def _affine(x: Any, triplets: tuple[Any, ...], offset: list[float], shape: tuple[int, int]) -> Any:
    """Return a sparse matrix times `x`, plus `offset`, without the cost of PICOS's operators."""
    import cvxopt
    from picos.expressions import AffineExpression

    linear = cvxopt.spmatrix(*triplets, (len(offset), len(x)), tc="d")
    return AffineExpression("rows", shape, {x: linear, (): cvxopt.matrix(offset, tc="d")})
