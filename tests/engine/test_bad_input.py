import numpy as np
import pytest
from engine.toys import Ball, assert_solved, in_ball, linear

import monoopt
from monoopt import InputError

NAN, INF = np.nan, np.inf


def refusal(solve=monoopt.maximize, objective=linear, lower=(0, 0), upper=(1, 1), **keywords):
    with pytest.raises(InputError) as error:
        solve(objective, lower, upper, **keywords)
    return error.value


@pytest.mark.parametrize(
    ("arguments", "field", "words"),
    [
        ({"lower": [0, 2]}, "lower", "[0.0, 2.0] is above upper [1.0, 1.0] at index 1"),
        ({"upper": [1, INF]}, "upper", "[1.0, inf] is not finite"),
        ({"lower": [NAN, 0]}, "lower", "[nan, 0.0] is not finite"),
        ({"upper": [1, 1, 1]}, "upper", "3 entries"),
        ({"upper": [[1, 1], [1, 1]]}, "upper", "shape (2, 2)"),
        ({"lower": 0, "upper": np.ones(1001)}, "upper", "at most 1000"),
        ({"upper": np.ones(10**5)}, "upper", "at most 1000"),
        ({"upper": []}, "upper", "shape (0,)"),
        ({"upper": [1j, 1]}, "upper", "real numbers"),
        ({"upper": "one"}, "upper", "real numbers"),
        ({"upper": [1, [2, 3]]}, "upper", "real numbers"),
        ({"lower": -1e308, "upper": [1e308, 1]}, "upper", "as good as infinite"),
        ({"integer": [0, 1]}, "integer", "booleans"),
        ({"integer": [True]}, "integer", "2 booleans"),
        ({"objective": 3}, "objective", "a function"),
        ({"normal": True}, "normal", "a NormalSet"),
        ({"normal": Ball}, "normal", "an instance"),
        ({"bounder": monoopt.Bounder}, "bounder", "an instance"),
        ({"algorithm": "polyblok"}, "algorithm", "did you mean 'polyblock'"),
        ({"algorithm": "cuts", "normal": in_ball}, "algorithm", "needs a ConvexSet"),
        ({"solve": monoopt.minimize, "algorithm": "cuts"}, "algorithm", "only maximises"),
        ({"rtol": -1}, "rtol", "0 or more"),
        ({"rtol": 2}, "rtol", "1e-2"),
        ({"atol": NAN}, "atol", "finite"),
        ({"time_limit": "5"}, "time_limit", "number"),
        ({"memory_limit": -1}, "memory_limit", "0 or more"),
        ({"callback": 1}, "callback", "function"),
        ({"vectorised": False}, "keyword", "did you mean 'vectorized'"),
    ],
)
def test_bad_arguments(arguments, field, words):
    error = refusal(**arguments)
    assert error.field == field
    assert words in error.reason


@pytest.mark.parametrize(
    ("algorithm", "name", "value"),
    [(monoopt.Polyblock, "shift", -1), (monoopt.BranchReduceBound, "batch", 0.5)],
)
def test_bad_settings_of_an_algorithm(algorithm, name, value):
    with pytest.raises(InputError, match=name):
        algorithm(**{name: value})


@pytest.mark.parametrize("dim", [1, 2, 3, 12, 64])
@pytest.mark.parametrize(
    "of_one_point",
    [
        np.sum,
        sum,
        lambda x: x[0] * x[-1],
        lambda x: np.ones(x.shape[-1]) @ x,
        lambda x: float(x[0]),
    ],
)
def test_a_function_of_one_point_is_caught_in_any_dimension(of_one_point, dim):
    error = refusal(objective=of_one_point, lower=0, upper=np.ones(dim))
    assert error.field == "objective"
    assert "vectorized=False" in error.reason


@pytest.mark.parametrize("name", ["normal", "conormal"])
@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: x[0] + x[1] <= 1, "vectorized=False"),
        (lambda x: x[0] < 1 and x[1] < 1, "vectorized=False"),
        (lambda x: x <= 1, "one value per row"),
        (lambda x: x.sum(axis=1) - 1, "return booleans"),
    ],
)
def test_a_set_that_returns_the_wrong_thing(name, function, words):
    error = refusal(**{name: function})
    assert error.field == name
    assert words in error.reason


@pytest.mark.parametrize(
    "objective", [lambda x: linear(x)[:, None], lambda x: linear(x) + 0j, lambda x: None]
)
def test_an_objective_that_returns_the_wrong_thing(objective):
    assert refusal(objective=objective).field == "objective"


def test_a_vectorised_function_declared_otherwise():
    assert "vectorized=True" in refusal(objective=lambda x: x.sum(axis=1), vectorized=False).reason


def test_a_functions_own_error_is_not_disguised():
    with pytest.raises(IndexError):
        monoopt.maximize(lambda x: x[..., 5], [0, 0], [1, 1])


@pytest.mark.parametrize("algorithm", ["brb", "polyblock", "cuts"])
def test_nan_is_refused_where_the_search_meets_it(algorithm):
    def objective(x):
        near = np.linalg.norm(x - np.array([1, 2]) / np.sqrt(5), axis=1) < 0.01
        return np.where(near, NAN, linear(x))

    error = refusal(objective=objective, normal=Ball(), algorithm=algorithm)
    assert "returned nan at [0.4" in error.reason


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("solve", [monoopt.maximize, monoopt.minimize])
@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("objective", lambda x: x[..., 0] - x[..., 1]),
        ("objective", lambda x: 1e-20 * (x[..., 0] - 0.01 * x[..., 1])),
        ("objective", lambda x: np.sin(6 * x).sum(axis=-1)),
        ("normal", lambda x: x.sum(axis=-1) >= 1),
        ("normal", lambda x: x[..., 0] <= x[..., 1]),
        ("conormal", in_ball),
    ],
)
def test_what_is_not_monotonic_is_shown(name, function, solve, vectorized):
    error = refusal(solve, **{name: function}, vectorized=vectorized)
    assert error.field == name
    assert "not monotonic" in error.reason
    assert error.reason.count(" at [") == 2
    assert "[-" not in error.reason


def test_rounding_is_not_taken_for_a_fall():
    result = monoopt.maximize(lambda x: (x[:, 0] + x[:, 1]) - x[:, 1], [0, 0], [1, 1])
    assert_solved(result, 1)


@pytest.mark.parametrize(
    ("arguments", "field"),
    [
        ({"objective": lambda x, y: linear(x) + linear(y)}, "objective"),
        ({"objective": lambda x, y: -linear(x)}, "objective"),
        ({"constraint": lambda x, y: y - x}, "constraint"),
        ({"constraint": lambda x, y: linear(x) > 1}, "constraint"),
        ({"algorithm": "polyblock"}, "algorithm"),
    ],
)
def test_bad_mixed_problems(arguments, field):
    arguments = {"objective": lambda x, y: linear(x - y), **arguments}
    assert refusal(monoopt.maximize_mixed, **arguments).field == field


@pytest.mark.parametrize("algorithm", ["brb", "polyblock", "cuts"])
@pytest.mark.parametrize(
    "answer",
    [
        monoopt.Answer("outside", cuts=[monoopt.HalfSpace([1, -1], 0)]),
        monoopt.Answer("outside", cuts=[monoopt.HalfSpace([1, 1, 1], 0)]),
        monoopt.Answer("outside", monoopt.Member([0, 0, 0])),
        None,
    ],
)
def test_a_set_object_that_breaks_its_contract(answer, algorithm):
    class Broken(monoopt.ConvexSet):
        def separate(self, point):
            return answer

    assert refusal(normal=Broken(), algorithm=algorithm).field == "normal"


@pytest.mark.parametrize("point", [[1, 1], [-1, 0], [0, 0, 0]])
def test_a_start_that_is_not_feasible(point):
    problem = monoopt.Problem(linear, 0, [1, 1], normal=in_ball, start=monoopt.Member(point))
    with pytest.raises(InputError, match="start"):
        monoopt.solve(problem)


def test_functions_may_write_into_their_argument():
    def normal(x):
        x **= 2
        return x.sum(axis=1) <= 1

    assert_solved(monoopt.maximize(linear, 0, [1, 1], normal=normal), np.sqrt(5))


def test_solve_refuses_what_is_no_problem():
    with pytest.raises(InputError, match=r"problem: got a str.*monoopt solve FILE"):
        monoopt.solve("my.toml")


@pytest.mark.parametrize("options", [{"rtol": 1e-3}, {}, 0])
def test_solve_refuses_what_is_no_options(options):
    with pytest.raises(InputError, match=r"options: .*monoopt.Options\(rtol"):
        monoopt.solve(monoopt.Problem(linear, 0, [1, 1]), options=options)
