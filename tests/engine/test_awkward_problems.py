"""Problems that must just work, in every algorithm."""

import itertools

import numpy as np
import pytest
from engine.toys import WAYS, Ball, assert_solved, linear, solve_on_ball

import monoopt

pytestmark = pytest.mark.parametrize("way", WAYS)
ROOT_5 = np.sqrt(5)


def test_integer_typed_limits(way):
    assert_solved(solve_on_ball(way, linear, [0, 0], [1, 1]), ROOT_5)


def test_one_variable(way):
    assert_solved(solve_on_ball(way, linear, [0], [7]), 1)


def test_a_fixed_variable(way):
    result = solve_on_ball(way, linear, [0, 0.6, 0], [1, 0.6, 1])
    assert_solved(result, 1.2 + 0.8 * np.sqrt(10))
    assert result.x[1] == 0.6


def test_all_variables_fixed(way):
    assert_solved(solve_on_ball(way, linear, [0.5, 0.5], [0.5, 0.5]), 1.5)
    assert solve_on_ball(way, linear, [1, 1], [1, 1]).status == "infeasible"


def test_a_feasible_upper_corner(way):
    assert_solved(solve_on_ball(way, linear, [0, 0], [0.5, 0.5]), 1.5)


def test_a_negative_objective(way):
    assert_solved(solve_on_ball(way, lambda x: linear(x) - 4, [0, 0], [1, 1]), ROOT_5 - 4)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_tiny_and_huge_objectives(way, scale):
    assert_solved(solve_on_ball(way, lambda x: scale * linear(x), [0, 0], [1, 1]), scale * ROOT_5)


def test_a_small_optimum_in_a_wide_box(way):
    if way == "textbook":
        pytest.skip("a fixed origin only suits a box on the scale of the set")
    result = solve_on_ball(way, lambda x: x.prod(axis=1), [0, 0], [1e6, 1e9], Ball(1e-3))
    assert_solved(result, 0.5e-6)


def test_negative_coordinates(way):
    result = solve_on_ball(way, lambda x: linear(x) + 15, [-50, -50], [0, 0], Ball(centre=-5.0))
    assert_solved(result, ROOT_5)


def test_minus_infinity_at_the_lower_corner(way):
    assert_solved(solve_on_ball(way, lambda x: np.log(x).sum(axis=1), [0, 0], [1, 1]), -np.log(2))


def test_minus_infinity_everywhere_is_not_infeasible(way):
    result = solve_on_ball(way, lambda x: np.log(x).sum(axis=1), [0, 0], [0, 2])
    assert (result.status, result.value, result.bound) == ("optimal", -np.inf, -np.inf)
    assert result.x is not None


def test_plus_infinity_at_the_upper_corner(way):
    result = solve_on_ball(way, lambda x: 1 / (4 - x.sum(axis=1)), [0, 0], [2, 2])
    assert_solved(result, 1 / (4 - np.sqrt(2)))


@pytest.mark.parametrize(("rounding", "optimum"), [(np.floor, 11), (np.ceil, 14)])
def test_a_step_objective(way, rounding, optimum):
    result = solve_on_ball(way, lambda x: linear(rounding(x)), [0, 0], [9, 9], Ball(5.05))
    assert_solved(result, optimum)


def test_a_constant_objective(way):
    assert_solved(solve_on_ball(way, lambda x: np.full(len(x), 3.0), [0, 0], [1, 1]), 3)


@pytest.mark.parametrize(("pick", "optimum"), [(np.min, np.sqrt(0.5)), (np.max, 1)])
def test_objectives_with_kinks(way, pick, optimum):
    assert_solved(solve_on_ball(way, lambda x: pick(x, axis=1), [0, 0], [2, 2]), optimum)


def test_a_variable_that_does_not_matter(way):
    assert_solved(solve_on_ball(way, lambda x: x[:, 0], [0, 0, 0], [2, 2, 2]), 1)


def test_an_empty_normal_set(way):
    result = solve_on_ball(way, linear, [1, 1], [2, 2])
    assert (result.status, result.x, result.bound) == ("infeasible", None, -np.inf)


@pytest.mark.parametrize("level", [1.5, 5])
def test_sets_that_do_not_meet(way, level):
    result = solve_on_ball(way, linear, [0, 0], [1, 1], conormal=lambda x: x.sum(axis=1) >= level)
    assert (result.status, result.x) == ("infeasible", None)


def test_a_conormal_set_that_binds(way):
    result = solve_on_ball(way, linear, [0, 0], [1, 1], conormal=lambda x: x[:, 0] >= 0.8)
    assert_solved(result, 2)
    assert result.x[0] >= 0.8


def test_a_small_lens_between_the_sets(way):
    result = solve_on_ball(way, linear, [0, 0], [1, 1], conormal=lambda x: x.sum(axis=1) >= 1.4)
    assert_solved(result, 2.2)


def test_integer_variables(way):
    grid = np.array(list(itertools.product(range(10), repeat=3)), dtype=float)
    ball = Ball(7.3)
    result = solve_on_ball(way, linear, [0, 0, 0], [9.5, 9, 9], ball, integer=True, rtol=0)
    assert_solved(result, linear(grid[ball.holds(grid)]).max(), rtol=0)


def test_some_integer_variables(way):
    result = solve_on_ball(way, linear, [0, 0], [9, 9], Ball(3.5), integer=[False, True])
    assert_solved(result, 6 + np.sqrt(3.25))


def test_no_whole_number_in_the_box(way):
    result = solve_on_ball(way, linear, [0.2, 0], [0.8, 1], integer=True)
    assert result.status is monoopt.Status.INFEASIBLE
