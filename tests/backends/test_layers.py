import pickle
import subprocess
import sys
import threading

import attrs
import numpy as np
import pytest

from monoopt import InputError, UnavailableError
from monoopt.backends import _availability, monoopt_backends
from monoopt.backends import cvxpy as cvxpy_backend
from monoopt.backends._layer import farkas_alternative
from monoopt.backends._quiet import quiet
from monoopt.backends.clarabel import ClarabelBackend
from monoopt.backends.cvxpy import CvxpyBackend
from monoopt.backends.picos import PicosBackend
from monoopt.conic import Cones, ConicSolution, ConicSolver, ConicStatus
from monoopt.testing import check_solution
from monoopt.testing.programs import infeasible_program, solvable_program

CONES = Cones(1, 3, (3, 4), (3,))


def random_program(seed, cones=CONES):
    return solvable_program(cones, np.random.default_rng(seed))[0]


@pytest.fixture
def uninstall(monkeypatch):
    def hide(*packages):
        monkeypatch.setattr(_availability, "find_spec", lambda name: name not in packages or None)
        _availability.find_obstacle.cache_clear()

    yield hide
    _availability.find_obstacle.cache_clear()


@pytest.mark.parametrize(
    ("name", "missing", "command"),
    [
        ("picos", ["picos", "cvxopt"], 'pip install ".[picos]"'),
        ("picos:qics", ["qics"], 'pip install ".[picos]"'),
        ("cvxpy:mosek", ["mosek"], 'pip install ".[mosek]"'),
        ("picos:mosek", ["picos", "mosek"], 'pip install ".[mosek,picos]"'),
        ("scs", ["scs"], "pip install ."),
    ],
)
def test_missing_package_gives_the_install_command(uninstall, name, missing, command):
    uninstall(*missing)
    chosen = next(backend for backend in monoopt_backends() if backend.name == name)
    assert chosen.obstacle().endswith(command)
    with pytest.raises(UnavailableError, match="pip install"):
        ConicSolver(chosen)
    with pytest.raises(UnavailableError, match="pip install"):
        chosen.solve(random_program(0))


def test_unknown_solver_lists_the_choices():
    with pytest.raises(InputError, match="choose from cvxopt, qics, mosek"):
        PicosBackend("scs")


def test_listing_imports_no_modelling_layer():
    code = (
        "import sys; from monoopt.backends import monoopt_backends\n"
        "for backend in monoopt_backends(): backend.obstacle()\n"
        "print({'cvxpy', 'picos', 'scs', 'qics', 'cvxopt', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_pickles_after_a_solve(backend):
    backend.solve(random_program(0))
    assert pickle.loads(pickle.dumps(backend)).solve(random_program(1)).status == "solved"


@pytest.mark.parametrize(
    "cones", [Cones(exponential=2), Cones(power=(0.2, 0.7)), Cones(1, 2, (3,), (2,), 1, (0.3,))]
)
def test_the_alternative_has_a_solution_exactly_if_the_program_has_none(cones):
    program = infeasible_program(cones, np.random.default_rng(0))
    proof = ClarabelBackend().solve(farkas_alternative(program)).primal
    check_solution(program, ConicSolution(ConicStatus.INFEASIBLE, None, proof))
    alternative = farkas_alternative(random_program(0, cones))
    assert ClarabelBackend().solve(alternative).status is ConicStatus.INFEASIBLE


def test_cvxpy_compiles_a_recurring_pattern_once(monkeypatch):
    from cvxpy.reductions import Dcp2Cone

    compilations, apply = [], Dcp2Cone.apply
    monkeypatch.setattr(Dcp2Cone, "apply", lambda *args: compilations.append(1) or apply(*args))
    cvxpy_backend._cached_problem.cache_clear()
    cvxpy_backend._sightings.cache_clear()
    for seed in range(8):
        check_solution(random_program(seed), CvxpyBackend().solve(random_program(seed)))
    assert len(compilations) == cvxpy_backend._PLAIN_SIGHTINGS + 1 < 8


def test_cvxpy_solves_a_large_program_without_parameters(monkeypatch):
    monkeypatch.setattr(cvxpy_backend, "_MOST_CACHED_ENTRIES", 0)
    solution = CvxpyBackend().solve(random_program(0))
    assert solution.status is ConicStatus.SOLVED
    check_solution(random_program(0), solution)


def test_cvxpy_survives_dense_programs_that_break_default_settings():
    for seed in range(6):
        program, optimum = solvable_program(Cones(1, 8, (), (10,)), np.random.default_rng(seed))
        solution = CvxpyBackend().solve(program)
        assert solution.status in ("solved", "inaccurate")
        # An inaccurate solution claims nothing, so it is checked as if it claimed to be solved.
        check_solution(program, attrs.evolve(solution, status=ConicStatus.SOLVED))
        assert program.cost @ solution.primal == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("error", [ArithmeticError, type("PanicException", (BaseException,), {})])
def test_cvxpy_returns_no_stale_values_after_a_breakdown(monkeypatch, error):
    def break_down(*_):
        raise error

    assert CvxpyBackend().solve(random_program(0)).primal is not None
    monkeypatch.setattr("clarabel.DefaultSolver", break_down)
    solution = CvxpyBackend().solve(random_program(1))
    assert (solution.status, solution.primal, solution.dual) == (ConicStatus.FAILED, None, None)


def test_cvxpy_passes_on_ctrl_c(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("clarabel.DefaultSolver", interrupt)
    with pytest.raises(KeyboardInterrupt):
        CvxpyBackend().solve(random_program(0))


def test_picos_settles_for_less_accuracy_after_a_breakdown(monkeypatch):
    pytest.importorskip("picos")
    from cvxopt import solvers

    conelp = solvers.conelp

    def fragile(*args, **kwargs):
        if solvers.options["reltol"] < 1e-7:
            raise ZeroDivisionError
        return conelp(*args, **kwargs)

    monkeypatch.setattr(solvers, "conelp", fragile)
    program, optimum = solvable_program(CONES, np.random.default_rng(0))
    solution = PicosBackend().solve(program)
    assert solution.status is ConicStatus.INACCURATE
    assert program.cost @ solution.primal == pytest.approx(optimum, abs=1e-4)


def test_silence_spares_other_threads(capsys):
    with quiet():
        print("solver")
        other = threading.Thread(target=print, args=["user"])
        other.start()
        other.join()
    print("later")
    assert capsys.readouterr().out == "user\nlater\n"
