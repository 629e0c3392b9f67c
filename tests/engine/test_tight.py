"""A point that the user's sets accept is never ruled out by rounding alone."""

import itertools

import numpy as np
import pytest

import monoopt
from monoopt import Answer, HalfSpace, Projection, Verdict
from monoopt.search.checks import ties


class Budget(monoopt.ConvexSet):
    """Its cut is scaled to unit length, which rounds it."""

    def __init__(self, prices, limit):
        self.prices, self.limit = prices, limit
        self.cut = HalfSpace(prices / np.linalg.norm(prices), limit / np.linalg.norm(prices))

    def holds(self, points):
        return (points * self.prices).sum(axis=-1) <= self.limit

    def separate(self, point):
        is_inside = self.holds(point)
        return Answer(Verdict.INSIDE) if is_inside else Answer(Verdict.OUTSIDE, cuts=[self.cut])


class ProjectingBudget(monoopt.NormalSet):
    def __init__(self, budget):
        self.budget = budget

    def contains(self, point):
        return bool(self.budget.holds(point))

    def project(self, ray):
        return Projection(None, ray.exit(self.budget.cut), [self.budget.cut])


each_way = pytest.mark.parametrize(
    ("algorithm", "form"),
    [
        *((name, lambda it: it) for name in ("brb", "polyblock", "cuts")),
        *((name, lambda it: it.holds) for name in ("brb", "polyblock")),
        ("polyblock", ProjectingBudget),
    ],
)


def total(points):
    return points.sum(axis=1)


def tight_cases(step):
    """Points that spend their budget exactly, and that its cut misses by rounding."""
    random = np.random.default_rng(0)
    while True:
        prices, point = random.integers(1, 10, 2) / 10, step * random.integers(1, 5, 2)
        if (budget := Budget(prices, (prices * point).sum())).cut.excludes(point):
            yield budget, point


@each_way
@pytest.mark.parametrize("kind", ["corner", "real", "whole"])
def test_the_only_feasible_point_stays_in_the_bound(algorithm, form, kind):
    for budget, point in itertools.islice(tight_cases(1.0 if kind == "whole" else 0.1), 3):
        result = monoopt.maximize(
            total, point if kind == "corner" else 0, [5, 5], normal=form(budget),
            conormal=None if kind == "corner" else lambda x, least=point: (x >= least).all(axis=1),
            integer=kind == "whole", algorithm=algorithm, iteration_limit=60,
        )  # fmt: skip
        assert result.bound >= point.sum()
        assert kind == "real" or result.status == "optimal"


@each_way
def test_a_whole_point_that_only_just_breaks_the_budget_is_decided(algorithm, form):
    budget = Budget(np.array([0.1, 0.2]), 0.3)
    assert not budget.holds(np.ones(2))
    result = monoopt.maximize(
        total, 0, [1, 1], normal=form(budget), integer=True, algorithm=algorithm
    )
    assert (result.status, result.value) == ("optimal", 1)


def spent(points):
    """Like `points @ prices`, it rounds differently in a batch than for one point."""
    terms = points * [0.1, 0.2, 0.3]
    first, second, third = terms.T if len(points) > 1 else terms.T[::-1]
    return first + second + third


@pytest.mark.parametrize("algorithm", ["brb", "polyblock"])
def test_a_whole_point_is_judged_alone(algorithm):
    assert spent(np.ones((1, 3)))[0] == 0.6 < spent(np.ones((2, 3)))[0]
    result = monoopt.maximize(
        lambda x: x.prod(axis=1), 0, [3] * 3, normal=lambda x: spent(x) <= 0.6, integer=True,
        algorithm=algorithm,
    )  # fmt: skip
    assert (result.status, result.value) == ("optimal", 1)


def test_a_whole_point_is_judged_alone_by_mixed_constraints():
    rules = [lambda x, y: 0.6 - spent(y), lambda x, y: spent(x) - 0.6]
    result = monoopt.maximize_mixed(
        lambda x, y: x.prod(axis=1), 0, [3] * 3, constraints=rules, integer=True
    )
    assert (result.status, result.value) == ("optimal", 1)


@pytest.mark.parametrize("algorithm", ["brb", "polyblock"])
def test_whole_coordinates_are_judged_alone_beside_a_real_one(algorithm):
    result = monoopt.maximize(
        lambda x: x.prod(axis=1), 0, [3, 3, 3, 1], normal=lambda x: spent(x[:, :3]) <= 0.6,
        integer=[True, True, True, False], algorithm=algorithm,
    )  # fmt: skip
    assert result.status == "optimal"
    assert 0.999 < result.value <= 1 <= result.bound


def test_a_constraint_is_only_asked_alone_near_zero():
    sizes = []

    def slack(x, y):
        sizes.append(len(y))
        return 20.5 - y @ [1.0, 2, 3, 4, 5]

    result = monoopt.maximize_mixed(
        lambda x, y: np.sqrt(x).sum(axis=1), 0, [9] * 5, constraint=slack, integer=True
    )
    assert result.status == "optimal"
    assert sizes.count(1) < result.counts["nodes"] / 20


@pytest.mark.parametrize("algorithm", ["brb", "polyblock"])
def test_the_best_point_is_judged_alone_however_late(algorithm, monkeypatch):
    class Late(ties.PointwiseAtTies):
        def __init__(self, function):
            super().__init__(function)
            self._points = self._most_points

    def holds(points):
        return points.sum(axis=1) <= (4 if len(points) == 1 else 5)

    monkeypatch.setattr("monoopt.search.prepare.PointwiseAtTies", Late)
    result = monoopt.maximize(total, 0, [3] * 3, normal=holds, integer=True, algorithm=algorithm)
    assert (result.status, result.value) == ("optimal", 4)
