"""Clarabel, SCS and MOSEK through CVXPY."""

import itertools
import threading
from collections.abc import Callable, Iterator
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from monoopt._arrays import Floats, Indices
from monoopt.backends._availability import raise_if_unlicensed
from monoopt.backends._layer import (
    LayerBackend,
    is_breakdown,
    packed_positions,
    time_until,
    triples,
)
from monoopt.backends.clarabel import REGULARISATIONS
from monoopt.backends.clarabel import STATUSES as CLARABEL_STATUSES
from monoopt.backends.scs import scs_settings, scs_status
from monoopt.conic import Cones, ConicProgram, ConicSolution, ConicStatus
from monoopt.conic.backend import ALL_CONES
from monoopt.conic.cones import pack, triangle

# Tuning: how many compiled sparsity patterns are kept, which trades memory against compiling.
_CACHED_PATTERNS = 32
# Tuning: past this many entries, compiling with parameters costs more than it can save.
_MOST_CACHED_ENTRIES = 20_000
# Tuning: parameters cost several plain compilations, so a pattern gets them only after it has come
# this often. A search that keeps adding rows seldom repeats one.
_PLAIN_SIGHTINGS = 4

_CVXPY_STATUSES = {
    "optimal": ConicStatus.SOLVED,
    "optimal_inaccurate": ConicStatus.INACCURATE,
    "infeasible": ConicStatus.INFEASIBLE,
    "unbounded": ConicStatus.UNBOUNDED,
}


class CvxpyBackend(LayerBackend):
    """Compiles a recurring sparsity pattern once, and sends new values through parameters."""

    layer = "cvxpy"
    solvers = ("clarabel", "scs", "mosek")
    cones = frozenset(ALL_CONES)

    def _translate_and_solve(self, program: ConicProgram, deadline: float | None) -> ConicSolution:
        translated = _problem_for(program, self.solver)
        with translated.lock:
            translated.load(program)
            status, solution = _solve_problem(
                translated.problem, self.solver, deadline, program.scaled
            )
        if solution is None:
            return ConicSolution(status)
        primal = (
            None if status is ConicStatus.INFEASIBLE else translated.primal(solution.primal_vars)
        )
        dual = None if status is ConicStatus.UNBOUNDED else translated.dual(solution.dual_vars)
        return ConicSolution(status, primal, dual)


def _solver_options(solver: str, time_limit: float | None, scaled: bool) -> dict[str, Any]:
    """Return CVXPY's keywords for an accurate solve on one thread."""
    if solver == "scs":
        return scs_settings(time_limit)
    if solver == "clarabel":
        limit = {} if time_limit is None else {"time_limit": time_limit}
        switches = {"chordal_decomposition_enable": False, "equilibrate_enable": not scaled}
        return {"max_threads": 1, **switches, **limit}
    limit = {} if time_limit is None else {"MSK_DPAR_OPTIMIZER_MAX_TIME": time_limit}
    return {"accept_unknown": True, "mosek_params": {"MSK_IPAR_NUM_THREADS": 1, **limit}}


def _solve_problem(
    problem: Any, solver: str, deadline: float | None, scaled: bool
) -> tuple[ConicStatus, Any]:
    """Return our status and CVXPY's `Solution`, which is `None` if the solver broke down.

    `Problem.solve` would keep the last solve's values after a failure, carry options over, and
    throw away the last iterate of a stalled solve.
    """
    data, chain, inverse = problem.get_problem_data(solver.upper(), solver_opts={})

    def run(**extra: float) -> Any:
        options = _solver_options(solver, time_until(deadline), scaled) | extra
        return chain.solver.solve_via_data(data, False, False, options)

    try:
        raw = run()
        if solver == "clarabel" and str(raw.status) == "NumericalError":
            raw = run(static_regularization_constant=REGULARISATIONS[-1])
    except BaseException as error:
        if not is_breakdown(error):
            raise
        raise_if_unlicensed(error)
        return ConicStatus.FAILED, None
    # CVXPY only maps the vectors back if it is told that they are a solution.
    if solver == "clarabel":
        status = CLARABEL_STATUSES.get(str(raw.status), ConicStatus.FAILED)
        fields = ("x", "z", "obj_val", "solve_time", "iterations")
        raw = SimpleNamespace(status="Solved", **{name: getattr(raw, name) for name in fields})
        return status, chain.invert(raw, inverse)
    if solver == "scs":
        status = scs_status(raw["info"])
        return status, chain.invert(raw | {"info": raw["info"] | {"status_val": 1}}, inverse)
    solution = chain.invert(raw, inverse)
    return _CVXPY_STATUSES.get(solution.status, ConicStatus.FAILED), solution


class _PatternProblem:
    """A CVXPY problem for all programs with one sparsity pattern."""

    def __init__(self, cones: Cones, rows: Indices, starts: Indices, fixed: Floats | None) -> None:
        import cvxpy as cp
        from scipy.sparse import csc_array

        size, entries = len(starts) - 1, len(rows)
        self.lock = threading.Lock()
        self.x = cp.Variable(size)
        self._rows = cones.rows
        if fixed is None:
            self._values = cp.Parameter(size + cones.rows + entries)
            cost, offset = self._values[:size], self._values[size : size + cones.rows]
            slack = offset
            if entries:
                columns = np.repeat(np.arange(size), np.diff(starts))
                products = cp.multiply(self._values[size + cones.rows :], self.x[columns])
                ones = (np.ones(entries), rows, np.arange(entries + 1))
                slack = offset - csc_array(ones, (cones.rows, entries)) @ products
        else:
            self._values = None
            cost, offset, values = np.split(fixed, [size, size + cones.rows])
            slack = offset - csc_array((values, rows, starts), (cones.rows, size)) @ self.x
        self._blocks = list(_constraints(slack, cones))
        self.problem = cp.Problem(cp.Minimize(cost @ self.x), [block[0] for block in self._blocks])

    def load(self, program: ConicProgram) -> None:
        if self._values is not None:
            self._values.value = _values(program)

    def primal(self, by_variable: dict[int, Any] | None) -> Floats | None:
        value = (by_variable or {}).get(self.x.id)
        return None if value is None else np.asarray(value, dtype=np.float64)

    def dual(self, by_constraint: dict[int, Any] | None) -> Floats | None:
        dual = np.empty(self._rows)
        for constraint, rows, convert in self._blocks:
            if (value := (by_constraint or {}).get(constraint.id)) is None:
                return None
            dual[rows] = convert(np.asarray(value))
        return dual


def _values(program: ConicProgram) -> Floats:
    return np.concatenate([program.cost, program.offset, program.matrix.data])


def _problem_for(program: ConicProgram, solver: str) -> _PatternProblem:
    rows, starts = program.matrix.indices.astype(np.intp), program.matrix.indptr.astype(np.intp)
    pattern = program.cones, rows.tobytes(), starts.tobytes(), solver
    if len(rows) > _MOST_CACHED_ENTRIES or next(_sightings(hash(pattern))) < _PLAIN_SIGHTINGS:
        return _PatternProblem(program.cones, rows, starts, _values(program))
    return _cached_problem(*pattern)


@lru_cache(maxsize=_CACHED_PATTERNS)
def _sightings(pattern: int) -> Iterator[int]:
    """Count how often the pattern with this hash has come lately."""
    return itertools.count()


@lru_cache(maxsize=_CACHED_PATTERNS)
def _cached_problem(cones: Cones, rows: bytes, starts: bytes, solver: str) -> _PatternProblem:
    """Build a pattern's problem. `solver` is in the key, as a problem keeps one compilation."""
    return _PatternProblem(
        cones, np.frombuffer(rows, np.intp), np.frombuffer(starts, np.intp), None
    )


def _constraints(slack: Any, cones: Cones) -> Iterator[tuple[Any, Indices, Callable[..., Floats]]]:
    """Yield each constraint, its rows, and the map from its dual to those rows."""
    import cvxpy as cp

    linear = cones.zero + cones.nonnegative
    sizes = np.array(cones.second_order, dtype=np.intp)
    heads = linear + np.cumsum(sizes) - sizes
    if cones.zero:
        yield -slack[: cones.zero] == 0, np.arange(cones.zero), np.ravel
    if len(rows := np.concatenate([np.arange(cones.zero, linear), heads[sizes == 1]])):
        yield slack[rows] >= 0, rows, np.ravel
    # All cones of one size make one constraint, which CVXPY handles at the cost of one cone.
    for size in np.unique(sizes[sizes > 1]):
        table = heads[sizes == size] + np.arange(size)[:, None]
        tails = cp.reshape(slack[table[1:].ravel("F")], table[1:].shape, order="F")
        yield cp.SOC(slack[table[0]], tails, axis=0), table.ravel("F"), np.ravel
    start = linear + int(sizes.sum())
    for order in cones.semidefinite:
        positions, weights = packed_positions(order).ravel(), triangle(order)[2]
        entries = cp.multiply(1 / weights[positions], slack[start + positions])
        rows = start + np.arange(len(weights))
        yield cp.PSD(cp.reshape(entries, (order, order), order="F")), rows, pack
        start += len(weights)
    exponential, power = triples(cones)
    if cones.exponential:
        yield cp.ExpCone(*(slack[rows] for rows in exponential.T)), exponential.ravel(), np.ravel
    if cones.power:
        sides = (slack[rows] for rows in power.T)
        yield cp.PowCone3D(*sides, np.array(cones.power)), power.ravel("F"), np.ravel
