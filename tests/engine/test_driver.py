"""However a search stops, its value and bound are true."""

import itertools
import subprocess
import sys
import tracemalloc
from importlib.metadata import version
from types import SimpleNamespace

import numpy as np
import pytest
from engine.toys import (
    WAYS,
    Ball,
    MembershipSet,
    ProjectingSet,
    assert_solved,
    in_ball,
    linear,
    solve_on_ball,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import monoopt
from monoopt.search import ambient
from monoopt.testing import check_result

every_way = pytest.mark.parametrize("way", WAYS)
HARD = {"lower": np.zeros(6), "upper": np.ones(6), "rtol": 1e-9}
HARD_OPTIMUM = np.sqrt(91)


@pytest.fixture
def set_clock(monkeypatch):
    """Gives searches a function to read the seconds from, in place of the wall clock."""
    return lambda read: monkeypatch.setattr(
        "monoopt.search.run.time", SimpleNamespace(perf_counter=read)
    )


@every_way
@settings(max_examples=8)
@given(
    st.lists(st.floats(0.01, 100), min_size=1, max_size=3),
    st.floats(0.01, 100),
    st.floats(-10, 10),
    st.floats(1, 30),
)
def test_the_bounds_tighten_around_the_optimum_at_every_step(way, weights, radius, centre, width):
    corner = np.full(len(weights), centre)
    result = solve_on_ball(
        way,
        lambda x: (x - centre) @ weights,
        corner,
        corner + width * radius,
        Ball(radius, centre),
        rtol=5e-2,
    )
    assert result.status == "optimal"
    check_result(result, optimum=radius * np.linalg.norm(weights))


@pytest.mark.parametrize("algorithm", ["brb", "polyblock"])
@pytest.mark.parametrize("costly", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
@given(st.integers(0, 2**32), st.integers(1, 4))
def test_random_tables_match_enumeration(algorithm, costly, sign, seed, dim):
    rng = np.random.default_rng(seed)
    tables = rng.exponential(size=(3, *[5] * dim)) * (rng.random((3, *[5] * dim)) < 0.3)
    for axis in range(dim):
        tables = tables.cumsum(axis=axis + 1)
    f, g, h = tables
    normal, conormal = g <= np.quantile(g, 0.7), h >= np.quantile(h, rng.random())

    def look_up(table):
        return lambda x: table[tuple((x + 2).astype(int).T)]

    result = (monoopt.maximize if sign > 0 else monoopt.minimize)(
        look_up(f),
        -2,
        [2] * dim,
        normal=look_up(normal),
        conormal=look_up(conormal),
        integer=True,
        vectorized=not costly,
        algorithm=algorithm,
        rtol=0,
    )
    optimum = sign * np.max(sign * f, where=normal & conormal, initial=-np.inf)
    assert result.value == result.bound == optimum
    assert result.status == ("optimal" if np.isfinite(optimum) else "infeasible")


@every_way
@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"time_limit": 0}, "time_limit"),
        ({"time_limit": 0.05}, "time_limit"),
        ({"iteration_limit": 3}, "iteration_limit"),
        ({"memory_limit": 20_000}, "memory_limit"),
        ({"callback": lambda step: step.iteration == 3}, "interrupted"),
    ],
)
def test_limits(way, limit, status, set_clock):
    set_clock(itertools.count(step=1e-3).__next__)
    result = solve_on_ball(way, linear, **HARD, **limit)
    assert result.status == status
    assert result.bound <= 21
    check_result(result, optimum=HARD_OPTIMUM)


@every_way
@pytest.mark.parametrize("calls", [1, 3, 9, 40, 111])
def test_ctrl_c_inside_a_function(way, calls):
    counter = itertools.count(1)

    def objective(points):
        if next(counter) == calls:
            raise KeyboardInterrupt
        return linear(points)

    result = solve_on_ball(way, objective, **HARD)
    assert result.status == "interrupted"
    assert result.value <= HARD_OPTIMUM <= result.bound


@pytest.mark.parametrize("algorithm", ["brb", "polyblock"])
def test_the_time_limit_holds_between_slow_calls(algorithm, set_clock):
    calls = []
    set_clock(lambda: 0.01 * len(calls))

    def slow(point):
        calls.append(point)
        return linear(point)

    result = monoopt.maximize(
        slow, **HARD, normal=in_ball, vectorized=False, algorithm=algorithm, time_limit=0.1
    )
    assert result.status == "time_limit"
    assert len(calls) < 20


def test_an_inner_search_shares_the_time_limit(set_clock):
    set_clock(itertools.count(step=1e-3).__next__)
    seen = []

    def holds(point):
        def watch(_):
            seen.append(ambient.time_left())

        monoopt.maximize(linear, 0, [1], normal=Ball(), callback=watch)
        return in_ball(point)

    monoopt.maximize(linear, 0, [1], normal=holds, vectorized=False, time_limit=500)
    assert 0 < min(seen) <= max(seen) < 500 < ambient.time_left()


@pytest.mark.parametrize("solve", [monoopt.maximize, monoopt.minimize])
def test_the_callback_sees_the_history(solve):
    seen = []
    result = solve(
        linear, 0, [1, 1], normal=in_ball, conormal=lambda x: x.prod(1) > 0.1, callback=seen.append
    )
    assert tuple(seen) == result.history
    assert (seen[-1].value, seen[-1].bound) == (result.value, result.bound)


@every_way
def test_regions_dropped_within_tolerance_stay_in_the_bound(way):
    result = solve_on_ball(way, linear, [0, 0], [1, 1], rtol=0, atol=0.5)
    assert_solved(result, np.sqrt(5), rtol=0, atol=0.5)


@pytest.mark.parametrize("algorithm", ["brb", "polyblock", "cuts"])
@pytest.mark.parametrize("dim", [40, 1000])
def test_many_variables_take_little_memory_beyond_the_limit(algorithm, dim, set_clock):
    set_clock(itertools.count(step=1e-2).__next__)  # One iteration of cuts can be very long.
    normal = Ball() if algorithm == "cuts" else in_ball
    limits = {"memory_limit": 1e6, "iteration_limit": 4, "time_limit": 0.5}
    tracemalloc.start()
    result = monoopt.maximize(linear, 0, np.ones(dim), normal=normal, algorithm=algorithm, **limits)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 250e6
    check_result(result, optimum=np.linalg.norm(np.arange(1, dim + 1)))


def test_a_search_repeats_exactly():
    first, second = (monoopt.maximize(linear, 0, [1, 1, 1], normal=in_ball) for _ in range(2))
    assert (first.value, first.bound, first.counts) == (second.value, second.bound, second.counts)


def test_the_default_algorithm_suits_the_set():
    def counts(normal, **keywords):
        return monoopt.maximize(linear, 0, [1, 1], normal=normal, rtol=1e-2, **keywords).counts

    assert counts(in_ball) == counts(in_ball, algorithm="brb")
    assert counts(Ball()) == counts(Ball(), algorithm="cuts")
    assert counts(ProjectingSet()) == counts(ProjectingSet(), algorithm="polyblock")
    assert counts(in_ball, vectorized=False) == counts(MembershipSet(), algorithm="brb")
    assert counts(in_ball, vectorized=False)["oracle_calls"] < 100


def test_importing_loads_no_modelling_layer():
    code = "import monoopt, sys; print({'cvxpy', 'picos', 'scipy'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_version_is_the_installed_one():
    assert monoopt.__version__ == version("monoopt")
    assert not hasattr(monoopt, "__versions__")
