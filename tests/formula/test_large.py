"""Large formulas: the sparse route, its warm starts, and solvers that cannot be trusted."""

import itertools
import subprocess
import sys
import tracemalloc
from collections import Counter

import numpy as np
import pytest
import random_formulas
from scipy import optimize

import monoopt
from monoopt.formula import searching
from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Graph, growing
from monoopt.formula.highs import Highs
from monoopt.formula.loading import kernel
from monoopt.formula.structure import long_sums


@pytest.fixture
def sparse(monkeypatch):
    """Send even the smallest program to HiGHS."""
    monkeypatch.setattr(searching, "MOST_DENSE_COLUMNS", -1)


def knapsack(**options):
    """The result for a quadratic knapsack, and the optimum."""
    random = np.random.default_rng(0)
    worth, weights = np.triu(random.normal(size=(8, 8)), 1), random.uniform(1, 2, 8)
    points = np.array(list(itertools.product([0, 1], repeat=8)))
    result = monoopt.maximize_formula(
        lambda x: x @ worth @ x,
        0,
        np.ones(8),
        integer=True,
        constraints=lambda x: [weights @ x <= 7, weights @ x >= 6.5],
        **options,
    )
    return result, max(x @ worth @ x for x in points if 6.5 <= weights @ x <= 7)


def test_a_box_starts_from_its_parents_basis():
    worth = np.triu(np.random.default_rng(0).normal(size=(18, 18)), 1)
    points = np.arange(2**18)[:, None] >> np.arange(18) & 1
    result = monoopt.maximize_formula(lambda x: x @ (x @ worth), 0, np.ones(18), integer=True)
    assert result.status == "optimal"
    assert result.value == pytest.approx(((points @ worth) * points).sum(axis=1).max())
    assert result.counts["pivots"] < 30 * result.counts["nodes"]


def test_two_thousand_variables_are_solved():
    result = monoopt.maximize_formula(
        lambda x: np.arange(2000) @ x**2, 0, np.ones(2000), constraints=lambda x: x.sum() <= 1
    )
    assert result.status == "optimal"
    assert result.value <= 1999 <= result.bound


@pytest.mark.usefixtures("sparse")
@pytest.mark.parametrize("operations", ["OPERATIONS", "WITH_CHOICES", "WITH_CURVES"])
def test_no_answer_of_the_sparse_route_is_false(operations):
    kinds = getattr(random_formulas, operations)
    outcomes = Counter(random_formulas.check(seed, kinds) for seed in range(12))
    assert outcomes["optimal"] + outcomes["infeasible"] >= 7


@pytest.mark.usefixtures("sparse")
def test_reduced_costs_fix_binaries():
    """Without them, this takes 700 boxes."""
    random = np.random.default_rng(1)
    weights = random.uniform(1, 9, (2, 30))
    worth = weights.sum(axis=0) + random.uniform(0, 9, 30)
    rows = optimize.LinearConstraint(weights, ub=60)
    best = optimize.milp(-worth, constraints=rows, integrality=1, bounds=(0, 1))
    result = monoopt.maximize_formula(
        lambda x: worth @ x, 0, np.ones(30), integer=True, constraints=lambda x: weights @ x <= 60
    )
    assert result.status == "optimal"
    assert result.bound >= -best.fun - 1e-6
    assert result.counts["nodes"] < 400


def noise(random, numbers):
    return (np.array(numbers) * random.normal(1, 1, len(numbers))).tolist()


FAULTS = {
    "fails": lambda a, r: ("failed", [], [], []),
    "calls all empty": lambda a, r: ("empty", [], r.random(len(a.weights)).tolist(), []),
    "cuts all off": lambda a, r: ("cut off", a.point, [0.0] * len(a.weights), a.basic),
    "wrong multipliers": lambda a, r: (a.status, a.point, noise(r, a.weights), a.basic),
    "wrong point": lambda a, r: (a.status, noise(r, a.point), a.weights, a.basic),
    "wrong basis": lambda a, r: (a.status, a.point, a.weights, r.integers(-99, 99, 40).tolist()),
    "no basis": lambda a, r: (a.status, a.point, [1.0] * len(a.weights), []),
    "too short": lambda a, r: (a.status, a.point[1:], a.weights[1:], a.basic),
    "NaN": lambda a, r: (a.status, [np.nan] * len(a.point), [np.nan] * len(a.weights), a.basic),
    "infinite": lambda a, r: (a.status, a.point, [np.inf] * len(a.weights), a.basic),
}


@pytest.mark.usefixtures("sparse")
@pytest.mark.parametrize("share", [0.3, 1])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_solver_that_fails_or_lies_causes_no_false_bound(fault, share, monkeypatch):
    random, honest, lies = np.random.default_rng(0), Highs(), []

    def faulty(request):
        answer = honest(request)
        if random.random() > share:
            return answer
        status, *numbers = FAULTS[fault](answer, random)
        lies.append(status)
        return kernel.Answer(status, answer.pivots, *numbers)

    monkeypatch.setattr(searching, "_sparse_solver", lambda: faulty)
    result, optimum = knapsack()
    assert lies
    assert result.status == "optimal"
    assert result.value == pytest.approx(optimum)
    assert all(step.bound >= optimum - 1e-12 for step in result.history)


@pytest.mark.usefixtures("sparse")
def test_a_checked_ray_proves_what_intervals_cannot():
    result = monoopt.maximize_formula(
        np.sum, 0, np.ones(6), constraints=lambda x: [x + np.roll(x, 1) >= 1, x.sum() <= 2.9]
    )
    assert result.status == "infeasible"
    assert result.counts["nodes"] == 1


def test_highs_is_imported_late_is_silent_and_leaves_other_users_their_threads():
    program = """
import sys, numpy as np, monoopt
def solve(size):
    f, budget = lambda x: np.arange(size) @ x**2, lambda x: x.sum() <= 1
    return monoopt.maximize_formula(f, 0, np.ones(size), constraints=budget).status
assert solve(3) == "optimal" and "highspy" not in sys.modules
assert solve(300) == "optimal" and "highspy" in sys.modules
import cvxpy, scipy.optimize
for _ in range(2):
    assert scipy.optimize.linprog([1], bounds=(2, 3)).fun == 2
    x = cvxpy.Variable()
    assert cvxpy.Problem(cvxpy.Minimize(x), [x >= 2]).solve("HIGHS", threads=2) == 2
    assert solve(300) == "optimal"
"""
    command = [sys.executable, "-W", "ignore", "-c", program]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_two_variables_in_1200_exponentials_take_few_pivots():
    first, second = np.arange(1, 401) ** -0.8, np.arange(1, 801) ** -0.6
    first, second = first / first.sum(), second / second.sum()

    def cached(t):
        return 1 - np.exp(-12 * t[0] * first), 1 - np.exp(-7 * t[1] * second)

    def held(t):
        return sum(map(np.sum, cached(t)))

    def hits(t):
        return np.log(12 * first @ cached(t)[0]) + np.log(7 * second @ cached(t)[1])

    def on_edge(a):
        return -hits([a, optimize.brentq(lambda b: held([a, b]) - 200, 0, 400)])

    optimum = -optimize.minimize_scalar(on_edge, bounds=(1, 25)).fun
    result = monoopt.maximize_formula(
        hits, 0, [400, 400], constraints=lambda t: held(t) <= 200, rtol=1e-3
    )
    assert result.status == "optimal"
    assert optimum - 3e-3 <= result.value <= optimum + 1e-6 <= result.bound
    assert result.counts["pivots"] < 1200


TERMS = {
    "decay": lambda x, t, y: (x[0] * np.exp(-x[1] * t) - y) ** 2,
    "sine": lambda x, t, y: (x[0] * np.sin(3 * x[1] * t) - y) ** 2,
    "outliers": lambda x, t, y: np.log1p((x[0] + x[1] * t - y) ** 2),
    "distances": lambda x, t, y: abs(np.hypot(x[0] - t, x[1] - y) - 1),
    "rates": lambda x, t, y: y * np.log1p(t * x[0] / (0.1 + y**2 * x[1])),
    "ratios": lambda x, t, y: y * x[0] / (t + 0.1 + x[1]) + np.sqrt(t + x[0] * x[1]),
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", TERMS)
def test_a_long_sum_is_bounded_above_a_grid(name, sign):
    random = np.random.default_rng(0)
    t, y = random.uniform(0, 2, 60), random.normal(0.5, 1, 60)
    grid = np.array(np.meshgrid(*[np.linspace(0, 2, 81)] * 2))
    best = (sign * TERMS[name](grid[..., None], t, y).sum(axis=-1)).max()
    result = monoopt.maximize_formula(lambda x: sign * TERMS[name](x, t, y).sum(), 0, [2, 2])
    assert result.status == "optimal"
    assert result.bound >= best
    assert result.counts["pivots"] < 30 * result.counts["nodes"] + 100


@pytest.mark.parametrize("operations", ["OPERATIONS", "WITH_CURVES"])
def test_no_answer_is_false_if_every_sum_is_folded(operations, monkeypatch):
    monkeypatch.setattr(long_sums, "FEWEST_ATOMS", -100)
    monkeypatch.setattr(long_sums, "FEWEST_TERMS", -100)
    kinds = getattr(random_formulas, operations)
    outcomes = Counter(random_formulas.check(seed, kinds) for seed in range(12))
    assert outcomes["optimal"] + outcomes["infeasible"] >= 7


def test_a_running_sum_copies_no_partial_sums_and_keeps_those_that_are_read():
    with growing(Graph()) as graph:
        terms = [LinearForm.of(graph.add_variable(0, 1, False)) for _ in range(2000)]
        tracemalloc.start()
        partial = list(itertools.accumulate([*terms, -terms[0], LinearForm(3.0)]))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 1e6
    assert partial[-1].constant == 3
    assert partial[-1].weights == dict.fromkeys(graph.variables[1:], 1.0)
    assert partial[999].weights == dict.fromkeys(graph.variables[:1000], 1.0)
