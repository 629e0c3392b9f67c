"""`optimal` means the gap that was asked for, and an optimum of zero still ends."""

import numpy as np
import pytest
from engine.toys import WAYS, Ball, assert_solved, linear, solve_on_ball
from scipy.special import ndtr

import monoopt
from monoopt import Options, minimize_formula
from monoopt.search import zero
from monoopt.testing import check_result

each_way = pytest.mark.parametrize("way", WAYS)
ENOUGH = {"iteration_limit": 100_000}


@pytest.fixture
def impatient(monkeypatch):
    """A tenth of the work before a search gives up."""
    counts = {kind: n / 10 for kind, n in zero._PATIENCE_COUNTS.items()}
    monkeypatch.setattr(zero, "_PATIENCE_COUNTS", counts)
    monkeypatch.setattr(zero, "_PATIENCE_ORACLE_CALLS", zero._PATIENCE_ORACLE_CALLS / 10)


def assert_gives_up_around_zero(result):
    assert result.status == "stalled"
    assert "atol" in result.reason
    assert min(result.value, result.bound) - 1e-12 <= 0 <= max(result.value, result.bound) + 1e-12


@each_way
def test_zero_by_cancellation_asks_for_atol(way, impatient):
    def surplus(x):
        return linear(x) - 5**0.5

    assert_gives_up_around_zero(solve_on_ball(way, surplus, [0, 0], [1, 1], **ENOUGH))
    assert_solved(solve_on_ball(way, surplus, [0, 0], [1, 1], atol=1e-2), 0, atol=1e-2)


@each_way
def test_a_set_of_one_corner_ends(way, impatient):
    result = solve_on_ball(way, linear, [0, 0], [1, 1], Ball(0.0), **ENOUGH)
    if result.status == "optimal":  # The ball's squares underflow, so it holds a little more.
        assert 0 <= result.value <= result.bound <= 1.01 * result.value < 1e-150
    else:
        assert_gives_up_around_zero(result)


@pytest.mark.parametrize("way", sorted(WAYS.keys() - {"textbook"}))
@pytest.mark.parametrize("radius", [1e-7, 1e-20])
def test_a_small_black_box_optimum_closes(way, radius):
    result = solve_on_ball(way, linear, [0, 0], [1, 1], Ball(radius), **ENOUGH)
    assert_solved(result, radius * 5**0.5)


@pytest.mark.parametrize("optimum", [1e-7, -1e-7])
def test_what_cancellation_leaves_closes(optimum):
    result = solve_on_ball("brb", lambda x: linear(x) - 5**0.5 + optimum, [0, 0], [1, 1], **ENOUGH)
    assert result.status == "optimal"
    assert result.gap <= 1e-2 * abs(result.value)
    assert result.value == pytest.approx(optimum, rel=1e-2, abs=0)


def split_rosenbrock(x, y):
    valley = x[:, 1] ** 2 + x[:, 0] ** 4 - 2 * y[:, 0] ** 2 * y[:, 1]
    return 100 * valley + x[:, 0] ** 2 - 2 * y[:, 0] + 1


def test_rosenbrock_as_a_black_box_ends_unless_atol_is_zero():
    result = monoopt.minimize_mixed(split_rosenbrock, 0, [2, 2], **ENOUGH)
    assert_gives_up_around_zero(result)
    limit = result.iterations + 10
    longer = monoopt.minimize_mixed(split_rosenbrock, 0, [2, 2], atol=0, iteration_limit=limit)
    assert longer.status == "iteration_limit"


def test_a_wide_box_does_not_make_an_ordinary_optimum_look_like_zero(impatient):
    result = monoopt.maximize(
        lambda x: x.prod(axis=1), 0, [1000] * 5, normal=lambda x: x.sum(axis=1) <= 5, rtol=0.5,
        algorithm=monoopt.BranchReduceBound(batch=8),
    )  # fmt: skip
    assert_solved(result, 1, rtol=0.5)
    result = monoopt.minimize_mixed(lambda x, y: split_rosenbrock(x, y) + 1, 0, [12, 12], rtol=0.9)
    assert result.status == "optimal"
    assert result.bound <= 1 <= result.value


def test_zero_in_large_units_asks_for_atol(impatient):
    result = solve_on_ball("brb", lambda x: 1e9 * (linear(x) - 5**0.5), [0, 0], [1, 1], **ENOUGH)
    assert result.status == "stalled"
    assert "atol" in result.reason


def test_whole_points_prove_zero(impatient):
    result = monoopt.minimize_mixed(
        lambda x, y: (x * x - 6 * y + 9).sum(axis=1), 0, [9] * 4, integer=True,
        algorithm=monoopt.BranchReduceBound(batch=1),
    )  # fmt: skip
    assert (result.status, result.value, result.bound) == ("optimal", 0, 0)


FORMULAS = {
    "squares": lambda x: ((x - [0.3, 0.7, 1 / 3]) ** 2).sum(),
    "rosenbrock": lambda x: (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(),
    "quartic": lambda x: (x**4).sum(),
}


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("optimum", [0, 1e-7, 1e-20])
def test_formulas_close_to_rtol_or_to_rounding(name, optimum):
    result = minimize_formula(lambda x: FORMULAS[name](x) + optimum, -2, [3] * 3, **ENOUGH)
    assert result.status == "optimal"
    check_result(result, optimum=optimum, minimize=True, options=Options())
    assert result.gap <= (1e-4 * result.value if optimum else 1e-24)


def test_a_formula_whose_zero_fills_a_line_asks_for_atol(impatient):
    result = minimize_formula(lambda x: x.sum() - 3 * x.prod() ** (1 / 3), 0.1, [3] * 3, **ENOUGH)
    assert_gives_up_around_zero(result)


def test_a_tiny_difference_that_fills_a_line_asks_for_atol(impatient):
    def excess(x):
        return x.sum() - 3 * x.prod() ** (1 / 3) + 1e-7

    def ratios(x):
        return x[0] / x[1] + x[1] / x[0] - 2 + 1e-7

    for formula, dim in ((excess, 3), (ratios, 2)):
        result = minimize_formula(formula, 0.1, [3] * dim, **ENOUGH)
        assert result.status == "stalled"
        assert "atol" in result.reason
        assert result.bound <= 1e-7 == pytest.approx(result.value, rel=1e-6)
    assert "tiny difference" in result.reason


def test_the_rounding_of_one_plus_x_does_not_excuse_log1p():
    result = monoopt.maximize_formula(
        lambda x: np.log1p(1e-20 * x).sum(), 0, [1, 1], constraints=lambda x: x @ x <= 1
    )
    assert_solved(result, 1e-20 * 2**0.5, rtol=1e-4)


def test_an_error_probability_closes_to_rtol():
    def errors(x):
        length, snr = x[:2], [14.4, 10.1] * x[2:]
        margin = np.log(1 + snr) - 100 * np.log(2) / length
        return ndtr(-margin * np.sqrt(length / (1 - (1 + snr) ** -2))).sum()

    result = minimize_formula(
        errors, [20, 20, 0.1, 0.1], [100, 100, 3, 3], integer=[True, True, False, False],
        constraints=lambda x: [x[:2].sum() <= 80, x[:2] @ x[2:] <= 80], rtol=1e-3,
    )  # fmt: skip
    assert result.status == "optimal"
    assert 0 < result.gap <= 1e-3 * result.value < 2e-10
