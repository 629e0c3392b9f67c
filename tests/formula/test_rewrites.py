"""Each rewrite is exact or carries its error, and takes about linear time."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import special

import monoopt
from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Graph, growing
from monoopt.formula.model import TracedFormula
from monoopt.formula.problem import as_formula
from monoopt.formula.rewriting import algebra
from monoopt.formula.rewriting.quadratics import factorize

pytestmark = pytest.mark.filterwarnings("ignore:invalid value")


def success(snr):
    return (1 - 0.5 * np.exp(-snr)) ** 12000


def test_a_high_power_keeps_its_scale():
    def gain(x):
        return success(x.prod()) - 0.01 * x.sum()

    best = monoopt.maximize_formula(gain, 0, [2.5] * 3, rtol=1e-3)
    assert best.status == "optimal"
    assert best.bound >= best.value >= gain(np.full(3, 2.5)) * (1 - 1e-3)
    least = monoopt.minimize_formula(np.sum, 0, [15], constraints=lambda x: success(x[0]) >= 0.99)
    assert least.bound <= -np.log(2 - 2 * 0.99 ** (1 / 12000)) <= least.value + 1e-9
    assert least.status == "optimal"


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: 1e-200 * (1e-200 * np.exp(690 * x[0])) * (1e300 / np.exp(690) * 1e100),
        lambda x: (1e-170 * x[0]) ** 0.5 * (1e170 * x[0]) ** 1.5 / 1e170,
        lambda x: np.prod(1e-20 * np.full(20, 1e20 * x[0]) + 1e-30 * x[0]),
    ],
    ids=range(3),
)
def test_weights_do_not_underflow(objective):
    best = monoopt.maximize_formula(objective, 0.5, [1], iteration_limit=10)
    assert best.value - 1e-9 <= objective(np.ones(1)) == pytest.approx(1)
    assert best.bound >= objective(np.ones(1))


def test_exponents_are_only_combined_exactly():
    with growing(Graph()) as graph:
        x = LinearForm.of(graph.add_variable(1.0, 2.0, False))
        rounded, exact = (algebra.power(algebra.power(x, 0.1), p).node() for p in (3.0, 4.0))
    assert (rounded.exponent, exact.exponent) == (3.0, 0.4)


def test_a_penalty_does_not_swamp_the_rest_of_a_quadratic():
    def cost(x):
        return 1e13 * (x[0] - 0.7 * x[1]) ** 2 + x[0] * x[1] - x[0]

    least = monoopt.minimize_formula(cost, 0, [1, 1], iteration_limit=15)
    assert -0.18 < least.bound <= cost(np.array([0.35, 0.5]))


@pytest.mark.parametrize("seed", range(20))
def test_the_squares_are_below_the_form_and_within_their_error_in_exact_arithmetic(seed):
    random = np.random.default_rng(seed)
    basis = np.linalg.qr(random.normal(size=(4, 4)))[0]
    units = 10.0 ** random.integers(-8, 8, 4)
    matrix = basis * np.geomspace(1, 10.0 ** -random.integers(12), 4) @ basis.T
    with growing(Graph()) as graph:
        x = [LinearForm.of(graph.add_variable(-1.0, 1.0, False)) for _ in range(4)]
        pairs = itertools.product(range(4), repeat=2)
        terms = [
            algebra.multiply(x[i], x[j]) * (matrix[i, j] * units[i] * units[j]) for i, j in pairs
        ]
        form = LinearForm.sum([1.0] * 16, terms)
        squares, error = factorize(form)

    def exact(form, point):
        def value(node):
            if node in point:
                return point[node]
            if hasattr(node, "summands"):
                return exact(LinearForm.of(node), point)
            return value(node.a) * value(node.b)

        return sum(Fraction(weight) * value(node) for node, weight in form.weights.items())

    assert 0 < error < 1
    for direction in [*basis.T, *random.normal(size=(5, 4))]:
        point = dict(zip(graph.variables, map(Fraction, direction / units), strict=True))
        below = exact(squares, point)
        assert below <= exact(form, point) <= below * (1 + Fraction(error))


def test_the_root_of_a_quadratic_form_is_still_convex():
    matrix = np.cov(np.random.default_rng(0).normal(size=(12, 40)))
    best = monoopt.maximize_formula(
        np.sum, -3, np.full(12, 3), constraints=lambda x: np.sqrt(x @ matrix @ x) <= 1, rtol=1e-3
    )
    assert best.value <= np.sqrt(np.linalg.inv(matrix).sum()) <= best.bound
    assert best.status == "optimal"
    assert best.counts["nodes"] < 200


@pytest.mark.parametrize("upper", [1e8, 5])
def test_a_discarded_branch_does_not_cut_the_box(upper):
    def cost(x):
        return np.where([True, False], np.sqrt(x), x).sum()

    least = monoopt.minimize_formula(cost, [0, -5], [1, upper])
    assert least.status == "optimal"
    assert least.bound <= -5 == pytest.approx(least.value, rel=1e-4)


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: np.fmin(np.sqrt(x[0]), 1) + x[0] + x[1],
        lambda x: special.xlogy(x[1], x[0]) + x[0],
        lambda x: x[0] ** (1 + x[1]),
    ],
    ids=range(3),
)
def test_a_negative_argument_that_gives_a_number_is_not_cut_off_in_a_wide_box(cost):
    assert cost(np.array([-5.0, 0.0])) < -3
    with pytest.raises(monoopt.InputError, match="leaves its domain"):
        monoopt.minimize_formula(cost, [-5, 0], [1e8, 1], integer=[False, True])


@pytest.mark.parametrize(
    ("rules", "point"),
    [
        (lambda x: [x + 1e3 - 1e3 <= 0.3 + 1e3 - 1e3, x >= 0.3], 0.3),
        (lambda x: [x + 0.1 + 0.2 <= x + 0.3, x >= 0.75], 0.75),
        (lambda x: [np.log(1 + 1e-16 * x) <= 0, x >= 0.9], 0.9),
    ],
    ids=range(3),
)
def test_a_point_is_not_ruled_out_by_rounding(rules, point):
    points = [np.array([x]) for x in point + np.arange(8) * 2.0**-53]
    assert any(np.all(rules(x)) for x in points)
    assert (
        monoopt.maximize_formula(np.sum, 0, [1], constraints=rules, iteration_limit=8).bound
        >= point
    )


def test_a_strict_limit_on_whole_numbers_follows_the_users_floats():
    def most(rule):
        return monoopt.maximize_formula(np.sum, 0, [9], integer=True, constraints=rule).value

    assert 0.7 * 3 * 10 < 21
    assert (most(lambda x: 0.7 * x * 10 < 21), most(lambda x: 7 * x < 21)) == (3, 2)


def steps_to_build(objective):
    """How often the clock is looked at, which is once for so many operations."""
    problem = monoopt.Problem(objective, np.zeros(2), np.array([1, 1e-3]), vectorized=False)
    looks = itertools.count()
    TracedFormula(as_formula(problem), looks.__next__)
    return next(looks)


@pytest.mark.parametrize(
    "family",
    [
        lambda a, x: np.prod(1 + 1e-3 * a * x[0] + x[1]),
        lambda a, x: np.prod(1e-3 * (1e3 + a * x[0] + x[1])),
        lambda a, x: (np.log(1 + a * x[0] + x[1]) - np.log(1 + a * x[1] + x[0]))[::2].sum(),
        lambda a, x: (1 + x[0]) * np.log1p(a[::2] * x[1] / (1 + x[0])).sum(),
    ],
    ids=["product", "scaled product", "differences", "perspectives"],
)
def test_the_work_of_a_long_formula_grows_linearly(family):
    small, large = (np.linspace(0.1, 1, size) for size in (350, 1400))
    work = [steps_to_build(lambda x, a=a: family(a, x)) for a in (small, large)]
    assert 2 * work[0] < work[1] < 5 * work[0]


def test_a_product_that_reuses_its_factors_is_not_expanded():
    def nested(x):
        y = x[0]
        for _ in range(60):
            y = y * (y * x[1])
        return y

    assert monoopt.maximize_formula(nested, 0.5, [1, 1], iteration_limit=3).bound >= 1


def test_the_time_limit_stops_a_trace_that_would_not_end():
    def endless(x):
        total = x[0]
        while x.dtype == object:
            total = total + x[1]
        return total

    result = monoopt.maximize_formula(endless, 0, [1, 1], time_limit=0.05)
    assert (result.status, result.bound) == ("time_limit", np.inf)
