"""The conformance suite: what every backend must do."""

import io
from collections.abc import Callable, Collection, Iterator
from contextlib import redirect_stdout
from functools import partial

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.conic import Backend, Cones, ConicProgram, ConicSolution, ConicStatus
from monoopt.conic.backend import ALL_CONES
from monoopt.errors import UnavailableError
from monoopt.testing._common import require
from monoopt.testing.programs import (
    cone_violation,
    infeasible_program,
    restricted,
    solvable_program,
    unbounded_program,
)

# The usual orders of a packed matrix only differ from order 3 on. The exponents are no fractions
# with a small denominator, so that rounding them shows.
_SHAPES = {
    "inequalities": Cones(nonnegative=6),
    "equalities and inequalities": Cones(zero=2, nonnegative=6),
    "second-order cones": Cones(second_order=(4, 2, 4, 1)),
    "semidefinite cones": Cones(semidefinite=(4, 1, 3)),
    "exponential cones": Cones(exponential=3),
    "power cones": Cones(power=(0.2113, 0.5, 0.8706)),
    "all cones": Cones(2, 3, (3, 5), (3, 2), 2, (0.7071, 0.3183)),
}


def check_backend(backend: Backend, *, tolerance: float = 1e-6) -> None:
    """Check statuses, solutions, duals and proofs on programs whose answers are known.

    They hold each kind of cone that the backend declares, and then all of those together.

    Args:
        backend: The backend to check.
        tolerance: The largest residual allowed, relative to the size of the solution.

    Raises:
        AssertionError: With every case that failed, and why.
        UnavailableError: If the backend lacks a package or a licence.
    """
    if obstacle := backend.obstacle():
        raise UnavailableError(f"backend {backend.name}: {obstacle}")
    require(
        bool(backend.cones) and set(backend.cones) <= set(ALL_CONES),
        f"backend {backend.name} declares the cones {backend.cones!r}; "
        f"give a set of names from {', '.join(ALL_CONES)}",
    )
    faults = []
    with redirect_stdout(io.StringIO()) as printed:
        for case, check in _cases(backend.cones):
            try:
                check(backend, tolerance)
            except AssertionError as fault:
                faults.append(f"{case}: {fault}")
            except Exception as error:
                faults.append(f"{case}: raised {error!r}; return a status instead")
    if printed.getvalue():
        faults.append(f"printed to standard output: {printed.getvalue()[:80]!r}")
    require(not faults, "\n- ".join([f"backend {backend.name} does not conform:", *faults]))


def check_solution(
    program: ConicProgram, solution: ConicSolution, *, tolerance: float = 1e-6
) -> None:
    """Check that the vectors of a `SOLVED` or `INFEASIBLE` answer prove what it claims.

    Other statuses claim nothing that can be checked, and pass.
    """
    if solution.status is ConicStatus.SOLVED:
        _check_optimality(program, solution, tolerance)
    elif solution.status is ConicStatus.INFEASIBLE:
        proof = _vector(solution.dual, program.offset, "proof of infeasibility")
        depth = -program.offset @ proof
        require(depth > 0, f"a proof of infeasibility needs offset @ y < 0, not {-depth:.3g}")
        _check_dual(attrs.evolve(program, cost=0 * program.cost), proof / depth, tolerance)


def _check_optimality(program: ConicProgram, solution: ConicSolution, tolerance: float) -> None:
    x = _vector(solution.primal, program.cost, "primal")
    y = _vector(solution.dual, program.offset, "dual")
    slack = program.offset - program.matrix @ x
    violation = cone_violation(slack, program.cones)
    allowed = tolerance * _size(slack, program.offset)
    require(violation <= allowed, f"offset - matrix @ x is {violation:.3g} outside the cones")
    _check_dual(program, y, tolerance)
    gap = abs(program.cost @ x + program.offset @ y)
    allowed = tolerance * _size(program.cost * x, program.offset * y)
    require(gap <= allowed, f"the primal and dual values differ by {gap:.3g}")


def _check_dual(program: ConicProgram, y: Floats, tolerance: float) -> None:
    allowed = tolerance * _size(y, program.cost)
    violation = cone_violation(y, program.cones, dual=True)
    advice = "check the dual's signs, row order and scaling"
    require(violation <= allowed, f"the dual is {violation:.3g} outside the dual cones; {advice}")
    residual = np.abs(program.cost + program.matrix.T @ y).max()
    require(residual <= allowed, f"the dual's residual is {residual:.3g}; {advice}")


def _vector(vector: Floats | None, like: Floats, name: str) -> Floats:
    if not isinstance(vector, np.ndarray) or vector.shape != like.shape:
        raise AssertionError(f"the {name} must be an array of shape {like.shape}, not {vector!r}")
    require(np.isfinite(vector).all(), f"the {name} is not finite")
    return vector


def _size(*vectors: Floats) -> float:
    return 1 + float(np.abs(np.concatenate(vectors)).max())


def _cases(kinds: Collection[str]) -> Iterator[tuple[str, Callable[[Backend, float], object]]]:
    rng = np.random.default_rng(0)
    shapes = {name: restricted(cones, kinds) for name, cones in _SHAPES.items()}
    for name, cones in shapes.items():
        if not cones.rows:
            continue
        yield f"{name}, solvable", partial(_solves, *solvable_program(cones, rng))
        for status, make in (
            (ConicStatus.INFEASIBLE, infeasible_program),
            (ConicStatus.UNBOUNDED, unbounded_program),
        ):
            yield f"{name}, {status}", partial(_claims, make(cones, rng), status)
    program, optimum = solvable_program(shapes["all cones"], rng)
    for name, variant in _redundant_forms(program):
        yield name, partial(_solves, variant, optimum)
    yield "zero cost", partial(_solves, attrs.evolve(program, cost=0 * program.cost), 0.0)
    broken = attrs.evolve(program, offset=np.append(program.offset[:-1], np.nan))
    yield "NaN in the data", partial(_claims, broken, ConicStatus.FAILED)
    yield "no time", partial(_claims, program, ConicStatus.TIME_LIMIT, time_limit=1e-9)
    yield "after a time limit", partial(_solves, program, optimum)


def _redundant_forms(program: ConicProgram) -> Iterator[tuple[str, ConicProgram]]:
    """The same program with the rank deficiencies that generated formulations have."""
    from scipy.sparse import csc_array

    dense, offset = program.matrix.toarray(), program.offset
    cones = attrs.evolve(program.cones, zero=program.cones.zero + 1)
    for name, factor in (("a repeated equality", 1.0), ("an empty equality", 0.0)):
        matrix = csc_array(np.vstack([factor * dense[0], dense]))
        longer = np.append(factor * offset[0], offset)
        if program.cones.zero:
            yield name, ConicProgram(program.cost, matrix, longer, cones)
    wider = csc_array(np.column_stack([dense, np.zeros(len(dense))]))
    yield "an unused variable", attrs.evolve(program, cost=np.append(program.cost, 0), matrix=wider)


def _claims(
    program: ConicProgram,
    status: ConicStatus,
    backend: Backend,
    tolerance: float,
    time_limit: float | None = None,
) -> ConicSolution:
    before = _data(program)
    solution = backend.solve(program, time_limit)
    unchanged = np.array_equal(before, _data(program), equal_nan=True)
    require(unchanged, "the backend changed the program's data")
    require(solution.status is status, f"the status is {solution.status!r}, not {status!r}")
    check_solution(program, solution, tolerance=tolerance)
    return solution


def _solves(program: ConicProgram, optimum: float, backend: Backend, tolerance: float) -> None:
    x = _claims(program, ConicStatus.SOLVED, backend, tolerance).primal
    assert x is not None
    value, allowed = program.cost @ x, 10 * tolerance * _size(program.cost * x)
    require(abs(value - optimum) <= allowed, f"the value is {value:.8g}, not {optimum:.8g}")


def _data(program: ConicProgram) -> Floats:
    return np.concatenate([program.cost, program.offset, program.matrix.toarray().ravel()])
