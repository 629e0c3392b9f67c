"""Cases that other monotonic solvers get wrong."""

import numpy as np
import pytest
from engine.toys import assert_solved, in_ball, linear

import monoopt
from monoopt.testing import check_result

both = pytest.mark.parametrize("algorithm", ["brb", "polyblock"])


def only_in_the_box(function):
    def call(points):
        assert ((points >= 0) & (points <= 1)).all()
        return function(points)

    return call


@pytest.mark.parametrize(("algorithm", "rtol"), [("brb", 1e-2), ("polyblock", 1e-1)])
def test_a_ball_is_not_asked_about_negative_points(algorithm, rtol):
    normal = only_in_the_box(in_ball)
    result = monoopt.maximize(linear, 0, np.ones(5), normal=normal, algorithm=algorithm, rtol=rtol)
    assert_solved(result, np.sqrt(55), rtol)
    assert result.value > 7.2


@both
def test_an_optimum_on_an_axis(algorithm):
    normal = only_in_the_box(lambda x: np.sqrt(x).sum(axis=1) <= 1)
    result = monoopt.maximize(lambda x: x.sum(1), 0, np.ones(3), normal=normal, algorithm=algorithm)
    assert_solved(result, 1, rtol=1e-4)


@both
def test_the_bound_is_finite_and_never_below_the_value(algorithm):
    result = monoopt.maximize(linear, 0, [1, 1], normal=in_ball, algorithm=algorithm)
    assert all(step.value <= step.bound < np.inf for step in result.history)
    check_result(result, optimum=np.sqrt(5))


@both
def test_integer_limits_a_fixed_variable_and_an_objective_below_zero(algorithm):
    lower, upper = np.array([0, 0, 0]), np.array([1, 1, 0])
    result = monoopt.maximize(
        lambda x: linear(x) - 100, lower, upper, normal=in_ball, algorithm=algorithm
    )
    assert_solved(result, np.sqrt(5) - 100, rtol=1e-4)


@both
def test_a_sliver_is_not_eroded_away(algorithm):
    def normal(x):
        return (x.max(axis=1) <= 0.3) | (x[:, 0] <= 1e-9)

    assert_solved(monoopt.maximize(linear, 0, [1, 1], normal=normal, algorithm=algorithm), 2, 1e-4)


@both
@pytest.mark.parametrize("dim", [1, 2])
def test_a_set_too_thin_for_floats_is_not_called_infeasible(algorithm, dim):
    result = monoopt.maximize(
        linear,
        0,
        [2] * dim,
        normal=lambda x: x[:, 0] ** 2 <= 2,
        conormal=lambda x: x[:, 0] ** 2 >= 2,
        algorithm=algorithm,
        iteration_limit=200,
    )
    assert result.status in ("stalled", "iteration_limit")
    assert result.bound >= np.sqrt(2) + 4 * (dim - 1) - 1e-15


@both
def test_a_step_exactly_on_the_boundary(algorithm):
    result = monoopt.maximize(
        lambda x: np.ceil(x[:, 0]), 0, 10, normal=lambda x: x[:, 0] <= 3, algorithm=algorithm
    )
    assert_solved(result, 3, rtol=1e-4)
