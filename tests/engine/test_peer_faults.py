"""Cases that other monotonic solvers get wrong."""

import numpy as np
import pytest
from engine.toys import WAYS, Ball, assert_solved, in_ball, linear, solve_on_ball

import monoopt
from monoopt.testing import check_result

both = pytest.mark.parametrize("algorithm", ["brb", "polyblock"])
# The float nearest to the first root has a square above the number, and the second's is below.
both_roundings = pytest.mark.parametrize("square", [2, 3])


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
@both_roundings
def test_a_set_too_thin_for_floats_is_not_called_infeasible(algorithm, dim, square):
    result = monoopt.maximize(
        linear,
        0,
        [4] * dim,
        normal=lambda x: x[:, 0] ** 2 <= square,
        conormal=lambda x: x[:, 0] ** 2 >= square,
        algorithm=algorithm,
        iteration_limit=200,
    )
    assert result.status in ("stalled", "iteration_limit")
    assert result.bound >= np.sqrt(square) + 8 * (dim - 1) - 2e-15


class RootBall(Ball):
    """The ball whose squared radius is exactly `square`."""

    def __init__(self, square):
        super().__init__(np.sqrt(square))
        self.square = square

    def holds(self, points):
        return (points**2).sum(axis=-1) <= self.square


@pytest.mark.parametrize("way", WAYS)
@both_roundings
def test_no_algorithm_loses_the_root_of_an_equation(way, square):
    result = solve_on_ball(
        way, linear, [0], [4], RootBall(square), conormal=lambda x: x[:, 0] ** 2 >= square
    )
    assert result.status in ("stalled", "optimal")
    assert result.bound >= np.sqrt(square) - 1e-15


@both
@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("level", [2, 5, 10])
def test_a_thin_set_stays_in_the_bound_beside_a_feasible_point(algorithm, vectorized, level):
    result = monoopt.maximize(
        lambda x: x[..., 0],
        0,
        [4, 1],
        normal=lambda x: x[..., 0] ** 2 + x[..., 1] <= level,
        conormal=lambda x: x[..., 0] ** 2 + x[..., 1] >= level,
        integer=[False, True],
        algorithm=algorithm,
        vectorized=vectorized,
    )
    assert result.status == "stalled"
    assert np.sqrt(level) - 1e-15 <= result.bound <= np.sqrt(level) * (1 + 1e-4)


def test_a_root_of_a_mixed_equation_stays_in_the_bound():
    result = monoopt.maximize_mixed(
        lambda x, y: x[:, 0] + 1,
        0,
        [2],
        constraint=lambda x, y: np.column_stack([x**3 - 2 * y, 2 * x - y**3]),
    )
    assert (result.status, result.value) == ("stalled", 1)
    assert 1 + np.sqrt(2) <= result.bound <= 1 + np.sqrt(2) + 1e-9


@both
def test_a_step_exactly_on_the_boundary(algorithm):
    result = monoopt.maximize(
        lambda x: np.ceil(x[:, 0]), 0, 10, normal=lambda x: x[:, 0] <= 3, algorithm=algorithm
    )
    assert_solved(result, 3, rtol=1e-4)


@both
@pytest.mark.parametrize("least", [1, 3])
def test_a_step_on_the_boundary_closes_under_a_conormal_set(algorithm, least):
    result = monoopt.maximize(
        lambda x: np.ceil(x[:, 0]),
        0,
        10,
        normal=lambda x: x[:, 0] <= 3,
        conormal=lambda x: x[:, 0] >= least,
        algorithm=algorithm,
    )
    assert_solved(result, 3, rtol=1e-4)


def test_a_step_on_the_boundary_closes_under_a_mixed_constraint():
    rising = monoopt.maximize_mixed(
        lambda x, y: np.ceil(x[:, 0]), 0, 10, constraint=lambda x, y: 3 - y[:, 0]
    )
    falling = monoopt.maximize_mixed(
        lambda x, y: -np.floor(y[:, 0]), 0, 10, constraint=lambda x, y: x[:, 0] - 3
    )
    assert_solved(rising, 3, rtol=1e-4)
    assert_solved(falling, -3, rtol=1e-4)


@pytest.mark.parametrize("algorithm", ["brb", "polyblock", "mixed"])
@pytest.mark.parametrize("least", [0, 1, 2.5])
def test_steps_in_two_variables_close_under_constraints(algorithm, least):
    def steps(x, y=None):
        return np.ceil(x).sum(axis=1)

    if algorithm == "mixed":
        result = monoopt.maximize_mixed(
            steps,
            0,
            [10, 10],
            constraint=lambda x, y: np.hstack([3 - y, x - least]),
            iteration_limit=500,
        )
    else:
        result = monoopt.maximize(
            steps,
            0,
            [10, 10],
            normal=lambda x: (x <= 3).all(axis=1),
            conormal=lambda x: x[:, 0] >= least,
            algorithm=algorithm,
        )
    assert_solved(result, 6, rtol=1e-4)
