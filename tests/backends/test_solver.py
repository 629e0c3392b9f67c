import pickle
import time
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse import csc_array

from monoopt import InputError
from monoopt.backends.clarabel import ClarabelBackend
from monoopt.conic import Backend, Cones, ConicProgram, ConicSolver, ConicStatus
from monoopt.search.ambient import searching
from monoopt.search.run import Clock
from monoopt.testing import FaultyBackend
from monoopt.testing.programs import solvable_program


def triple(cost, column, offset, **cones):
    matrix = csc_array(-np.array([column], dtype=float).T)
    return ConicProgram(np.array([cost]), matrix, np.array(offset, dtype=float), Cones(**cones))


# The most x with exp(x) <= 5, the most x with x <= 16**0.25 * 81**0.75, and the norm of (3, 4).
CASES = {
    "exponential": (triple(-1.0, [1, 0, 0], [0, 1, 5], exponential=1), np.log(5)),
    "power": (triple(-1.0, [0, 0, 1], [16, 81, 0], power=(0.25,)), 54),
    "second_order": (triple(1.0, [1, 0, 0], [0, 3, 4], second_order=(3,)), 5),
}
NORM = CASES["second_order"][0]


class Plain(Backend):
    name = "plain"

    def __init__(self):
        self.limits = []

    def solve(self, program, time_limit=None):
        self.limits.append(time_limit)
        return ClarabelBackend().solve(program, time_limit)


@pytest.mark.parametrize("kind", CASES)
def test_cone_is_solved_if_declared_and_else_refused(backend, kind):
    program, answer = CASES[kind]
    for solve in (backend.solve, ConicSolver(backend).solve):
        if kind in backend.cones:
            assert solve(program).primal == pytest.approx([answer], rel=1e-6)
        else:
            with pytest.raises(InputError, match=f"{backend.name} cannot take {kind} cones"):
                solve(program)


@pytest.mark.parametrize("kind", ["exponential", "power"])
def test_backend_that_declares_nothing_is_never_sent_the_cone(kind):
    solver, program = ConicSolver(Plain()), CASES[kind][0]
    message = f"backend: plain cannot take {kind} cones.*'clarabel'"
    with pytest.raises(InputError, match=message):
        solver.require(program.cones)
    with pytest.raises(InputError, match=message):
        solver.solve(program)
    assert solver.backend.limits == []
    assert kind in ClarabelBackend.cones


def test_faulty_backend_takes_what_it_wraps():
    assert "power" in FaultyBackend(ClarabelBackend(), "fail").cones
    assert "power" not in FaultyBackend(Plain(), "fail").cones


@pytest.mark.parametrize(("own", "search"), [(None, 100), (100, None), (100, 1e4), (1e4, 100)])
def test_the_sooner_time_limit_reaches_the_backend(own, search):
    solver = ConicSolver(Plain(), own)
    with searching(Clock(search)):
        solver.solve(NORM)
    assert 50 < solver.backend.limits[0] <= 100


def test_the_last_moment_of_a_search_stops_every_solver(backend):
    solver = ConicSolver(backend)
    program, _ = solvable_program(Cones(1, 3, (3, 4), (3,)), np.random.default_rng(0))
    with searching(SimpleNamespace(left=1e-9)):
        assert solver.solve(program).status is ConicStatus.TIME_LIMIT
    assert solver.solves == 1


def test_a_search_that_is_out_of_time_starts_no_solve_and_leaves_no_limit_behind():
    solver = ConicSolver(Plain())
    with searching(Clock(0)):
        assert solver.solve(NORM).status is ConicStatus.TIME_LIMIT
    assert solver.solve(NORM).status is ConicStatus.SOLVED
    assert solver.backend.limits == [None]


@pytest.mark.parametrize(
    ("fault", "cause"), [("fail", "to solve a program"), ("raise", "with ArithmeticError")]
)
def test_failures_are_reported_to_the_search(fault, cause):
    solver = ConicSolver(FaultyBackend(ClarabelBackend(), fault, after=1))
    with searching(Clock(None)) as notes:
        statuses = [solver.solve(NORM).status for _ in range(3)]
    assert statuses == ["solved", "failed", "failed"]
    assert notes.troubles == {f"backend clarabel+{fault} failed {cause}": 2}


def test_solver_pickles_after_a_solve(backend):
    solver = ConicSolver(backend)
    solver.solve(NORM)
    copy = pickle.loads(pickle.dumps(solver))
    assert copy.solve(NORM).primal == pytest.approx([5], rel=1e-6)
    assert (copy.solves, copy.time_left) == (2, None)


@pytest.mark.parametrize("shift", [-1e6, 1e6])
def test_time_left_survives_the_journey_to_another_clock(monkeypatch, shift):
    sent, clock = pickle.dumps(ConicSolver(Plain(), 100)), time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + shift)
    assert 50 < pickle.loads(sent).time_left <= 100
