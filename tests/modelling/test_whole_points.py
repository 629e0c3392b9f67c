"""Whole points that lie on a model's boundary are decided."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import monoopt
from monoopt import Verdict
from monoopt.modelling import ConormalModel, ConvexModel, FeasibilityModel

Y, W = cp.Variable(3, nonneg=True, name="y"), cp.Variable((3, 3), PSD=True)
FORM = np.array([[2, 1, 0], [1, 2, 1], [0, 1, 3]])
GRID = np.array(list(itertools.product(range(6), repeat=3)))

# A point, its constraints, and the same test in whole numbers.
BELOW = {
    "sum": (Y, [cp.sum(Y) <= 3], lambda x: x.sum() <= 3),
    "equation": (Y, [cp.sum(Y) == 3], lambda x: x.sum() <= 3),
    "just short": (Y, [cp.sum(Y) <= 3 - 1e-9], lambda x: x.sum() <= 2),
    "tenths": (Y, [Y @ [0.1, 0.2, 0.1] <= 0.3], lambda x: x @ [1, 2, 1] <= 3),
    "microwatts": (1e6 * Y, [cp.sum(Y) <= 3e-6], lambda x: x.sum() <= 3),
    "norm": (Y, [cp.norm(Y) <= 3], lambda x: x @ x <= 9),
    "ellipsoid": (Y, [cp.quad_form(Y, FORM) <= 27], lambda x: x @ FORM @ x <= 27),
    "3-norm": (Y, [cp.pnorm(Y, 3) <= 3], lambda x: (x**3).sum() <= 27),
    "roots": (cp.sqrt(Y), [cp.sum(Y) <= 9], lambda x: x @ x <= 9),
    "bits": (cp.log(1 + Y) / np.log(2), [cp.sum(Y) <= 8], lambda x: (2**x - 1).sum() <= 8),
    "matrix": (cp.diag(W), [cp.trace(W) <= 3], lambda x: x.sum() <= 3),
}
ABOVE = {
    "sum": (Y, [cp.sum(Y) >= 3], lambda x: x.sum() >= 3),
    "zeros": (Y, [cp.sum(Y) >= 2.5, Y <= 5], lambda x: x.sum() >= 3),
    "mean": (Y, [cp.geo_mean(Y) >= 2], lambda x: x.prod() >= 8),
    "bits": (Y, [cp.sum(cp.log(1 + Y)) >= np.log(8)], lambda x: (1 + x).prod() >= 8),
}
algorithms = pytest.mark.parametrize("algorithm", ["formula", "cuts", "brb", "polyblock"])


def price(x):
    return x @ [1, 2, 9]


@algorithms
@pytest.mark.parametrize("name", BELOW)
def test_most_under_a_model(name, algorithm):
    point, rules, holds = BELOW[name]
    region = ConvexModel(point, rules, 0)
    result = monoopt.maximize(price, 0, [5] * 3, integer=True, normal=region, algorithm=algorithm)
    assert (result.status, result.value) == ("optimal", max(map(price, filter(holds, GRID))))


@algorithms
@pytest.mark.parametrize("name", ABOVE)
def test_least_over_a_model(name, algorithm):
    point, rules, holds = ABOVE[name]
    region = ConormalModel(point, rules, 5)
    result = monoopt.minimize(price, 0, [5] * 3, integer=True, conormal=region, algorithm=algorithm)
    assert (result.status, result.value) == ("optimal", min(map(price, filter(holds, GRID))))


@pytest.mark.parametrize("name", BELOW)
def test_feasibility_model_decides_the_best_whole_point(name):
    point, rules, holds = BELOW[name]
    best = max(filter(holds, GRID), key=price).astype(float)
    region = FeasibilityModel(lambda at: [*rules, point >= at])
    assert region.contains(best).verdict is Verdict.INSIDE
    assert region.contains(best + np.array([0, 0, 1])).verdict is Verdict.OUTSIDE


@pytest.mark.parametrize("algorithm", ["formula", "cuts"])
@pytest.mark.parametrize(
    ("rules", "optimum"),
    [([cp.norm(Y) <= 3], 27), ([cp.sum_squares(Y) <= 17], 38), ([cp.norm(Y) <= 5, Y[0] <= 0], 45)],
)
def test_whole_coordinates_beside_continuous_ones(rules, optimum, algorithm):
    region, integer = ConvexModel(Y, rules, 0), [False, True, True]
    result = monoopt.maximize(
        price, 0, [5] * 3, integer=integer, normal=region, algorithm=algorithm
    )
    assert result.status == "optimal"
    assert result.value - 1e-6 <= optimum <= result.bound


def test_round_constraints_are_met_without_rounding():
    member = ConvexModel(Y, [cp.norm(Y) <= 3], 0).contains(np.array([1.0, 2, 2])).member
    assert member.design["y"].tolist() == [1, 2, 2]


def test_picos_model():
    y = pytest.importorskip("picos").RealVariable("y", 3, lower=0)
    region = ConvexModel(y, [abs(y) <= 3], 0)
    result = monoopt.maximize_formula(price, 0, [5] * 3, integer=True, normal=region)
    assert (result.status, result.value) == ("optimal", 27)


@pytest.mark.parametrize("name", [name for name in BELOW if name != "just short"])
def test_point_just_beyond_the_boundary_is_not_taken_for_one_on_it(name):
    point, rules, holds = BELOW[name]
    beyond = max(filter(holds, GRID), key=price) * (1 + 1e-11)
    assert ConvexModel(point, rules, 0).contains(beyond).verdict is not Verdict.INSIDE
