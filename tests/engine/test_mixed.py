"""Mixed-monotonic problems, minimisation, and bounds that a problem supplies."""

import itertools

import attrs
import numpy as np
import pytest
from engine.toys import MembershipSet, assert_solved, in_ball, linear
from hypothesis import given
from hypothesis import strategies as st

import monoopt
from monoopt.testing import check_result, check_search


def hill(x, y):
    """Σ x (1.2 - x) + 1: its peak, 1 + 0.36 per variable, is inside the unit box."""
    return (1.2 * x - y * y).sum(axis=-1) + 1


def random_quadratic(rng, dim):
    matrix, vector = rng.normal(size=(dim, dim)), rng.normal(size=dim)

    def part(x, sign):
        return ((x @ np.maximum(sign * matrix, 0) + np.maximum(sign * vector, 0)) * x).sum(axis=1)

    return lambda x, y: part(x, 1) - part(y, -1)


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_difference_with_an_interior_optimum(vectorized):
    result = monoopt.maximize_mixed(hill, 0, [1, 1], rtol=1e-2, vectorized=vectorized)
    assert_solved(result, 1.72)


def test_a_ratio():
    result = monoopt.maximize_mixed(lambda x, y: np.log(x[:, 0]) / y[:, 0], 1, 10, rtol=1e-7)
    assert_solved(result, 1 / np.e, rtol=1e-7)


def test_several_constraints():
    result = monoopt.maximize_mixed(
        hill, 0, [1, 1], constraint=lambda x, y: np.c_[x[:, 0] - 0.8, 0.5 - y[:, 1]]
    )
    assert_solved(result, 1.67, rtol=1e-4)


def test_constraints_that_exclude_each_other():
    result = monoopt.maximize_mixed(
        hill, 0, [1, 1], constraint=lambda x, y: np.c_[x[:, 0] - 0.8, 0.5 - y[:, 0]]
    )
    assert result.status == "infeasible"


def test_a_mixed_objective_over_a_normal_set():
    problem = monoopt.MixedProblem(hill, 0, [1, 1], normal=lambda x: x.sum(axis=1) <= 1)
    assert check_search(problem, optimum=1.7).status == "optimal"


def test_fixed_variables_and_minus_infinity():
    result = monoopt.maximize_mixed(
        lambda x, y: (np.log(x) + np.log(1 - y)).sum(axis=1), [0, 0.25], [1, 0.25]
    )
    assert_solved(result, np.log(3 / 64), rtol=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
@given(st.integers(0, 2**32), st.integers(1, 4))
def test_integer_quadratic_programmes_match_enumeration(sign, seed, dim):
    rng = np.random.default_rng(seed)
    objective, constraint = random_quadratic(rng, dim), random_quadratic(rng, dim)
    grid = np.array(list(itertools.product(range(1, 7), repeat=dim)), dtype=float)
    values = sign * objective(grid, grid)[constraint(grid, grid) >= 0]
    solve = monoopt.maximize_mixed if sign > 0 else monoopt.minimize_mixed
    result = solve(objective, 1, [6] * dim, constraint=constraint, integer=True, rtol=0)
    assert result.status == ("optimal" if len(values) else "infeasible")
    assert sign * result.value == pytest.approx(values.max(initial=-np.inf), rel=1e-12)


@pytest.mark.parametrize("algorithm", ["brb", "polyblock"])
@pytest.mark.parametrize("form", [lambda holds: holds, MembershipSet])
def test_minimisation(algorithm, form):
    conormal = form(lambda x: x.prod(axis=1) >= 2)
    result = monoopt.minimize(linear, 0, [9, 9], conormal=conormal, algorithm=algorithm, rtol=1e-2)
    assert result.status == "optimal"
    assert result.x.prod() >= 2
    check_result(result, optimum=4, minimize=True)


def test_a_tiny_minimum_is_resolved():
    result = monoopt.minimize(
        lambda x: (x * x).sum(axis=1), 0, [1, 1], conormal=lambda x: x.sum(axis=1) >= 1e-8
    )
    assert result.value == pytest.approx(5e-17, rel=2e-4, abs=0)


@attrs.define
class ExactHill(monoopt.Bounder):
    """A bound that is exact at depth 3, and a reduction that uses the sign of the slope."""

    sign: int = 1
    deepest: float = 0

    def initial_state(self):
        return [0.0]

    def reduce(self, boxes, value):
        np.copyto(boxes.lower, boxes.upper, where=boxes.upper < 0.6)
        np.copyto(boxes.upper, boxes.lower, where=boxes.lower > 0.6)

    def bound(self, boxes, value):
        boxes.state[:] += 1
        self.deepest = max(self.deepest, boxes.state.max())
        peak = np.clip(0.6, boxes.lower, boxes.upper)
        return self.sign * (hill(peak, peak) + (boxes.state[:, 0] < 3))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bounder_with_state_solves_what_a_black_box_cannot(sign):
    solve = monoopt.maximize_mixed if sign > 0 else monoopt.minimize_mixed
    objective, bounder = hill if sign > 0 else lambda x, y: -hill(y, x), ExactHill(sign)
    result = solve(objective, 0, np.ones(6), bounder=bounder, rtol=1e-9, iteration_limit=500)
    assert result.status == "optimal"
    assert result.value == pytest.approx(sign * 3.16, rel=1e-9)
    assert bounder.deepest >= 3


def test_a_bounder_may_reduce_only_and_may_empty_boxes():
    class OntoTheBall(monoopt.Bounder):
        def reduce(self, boxes, value):
            spare = 1 - (boxes.lower**2).sum(axis=1, keepdims=True) + boxes.lower**2
            np.minimum(boxes.upper, np.sqrt(np.abs(spare)) * np.sign(spare), out=boxes.upper)

    result = monoopt.maximize(linear, 0, [1, 1, 1], normal=in_ball, bounder=OntoTheBall())
    assert_solved(result, np.sqrt(14), rtol=1e-4)


@pytest.mark.parametrize(
    ("bound", "words"),
    [
        (lambda boxes: 5.0, "shape"),
        (lambda boxes: np.full(len(boxes.lower), np.nan), "nan for the box from [0.0, 0.0]"),
        (lambda boxes: hill(boxes.upper, boxes.upper), "but the objective is"),
    ],
)
def test_a_wrong_bound_is_caught(bound, words):
    class Wrong(monoopt.Bounder):
        def bound(self, boxes, value):
            return bound(boxes)

    with pytest.raises(monoopt.InputError) as error:
        monoopt.maximize_mixed(hill, 0, [1, 1], bounder=Wrong())
    assert error.value.field == "bounder"
    assert words in error.value.reason
