"""Formulas whose variables lack limits."""

import numpy as np
import pytest
from scipy import special
from scipy.optimize import linprog, minimize_scalar

import monoopt
from monoopt.formula.limits import ImpliedLimits
from monoopt.formula.model import TracedFormula
from monoopt.formula.problem import as_formula

INF = np.inf
Q = np.array([[2.0, 0.9, 0.3], [0.9, 1.0, -0.2], [0.3, -0.2, 1.5]])
C = np.array([1.0, -2.0, 0.5])
A, B = np.split(np.random.default_rng(0).normal(size=(12, 4)), [3], axis=1)
B = B.ravel()
RESIDUAL = np.linalg.lstsq(A, B)[1][0]
GAINS = np.array([[2.0, 0.3, 0.1], [0.2, 1.5, 0.3], [0.1, 0.4, 1.0]])
DIRECT, CROSS = np.diag(GAINS), GAINS - np.diag(np.diag(GAINS))


def assert_proves(result, optimum, tolerance=2e-4):
    assert result.status == "optimal", result.reason
    slack = 1e-6 * (1 + abs(optimum))
    low, high = sorted([result.value, result.bound])
    assert low - slack <= optimum <= high + slack
    assert result.value == pytest.approx(optimum, rel=tolerance, abs=1e-5)


@pytest.mark.parametrize("none", [INF, 1e20, 1e300, 1e308])
@pytest.mark.parametrize(
    ("ball", "optimum"),
    [
        (lambda x: np.linalg.norm(x) <= 1, np.linalg.norm(C)),
        (lambda x: x @ x <= 1, np.linalg.norm(C)),
        (lambda x: x @ x == 1, np.linalg.norm(C)),
        (lambda x: abs(x[0] + 1j * x[1]) ** 2 + x[2] ** 2 <= 1, np.linalg.norm(C)),
        (lambda x: abs(x).sum() <= 1, 2),
        (lambda x: x @ Q @ x <= 1, np.sqrt(C @ np.linalg.solve(Q, C))),
        (lambda x: x @ Q @ x == 1, np.sqrt(C @ np.linalg.solve(Q, C))),
        (lambda x: (x - 50) @ Q @ (x - 50) <= 1, 50 * C.sum() + np.sqrt(C @ np.linalg.solve(Q, C))),
        (lambda x: A @ x <= 1, -linprog(-C, A, np.ones(12), bounds=(None, None)).fun),
        (lambda x: [x >= 0, x.sum() <= 2], 2),
    ],
)
def test_constraints_give_limits(ball, optimum, none):
    result = monoopt.maximize_formula(lambda x: C @ x, -none, [none] * 3, constraints=ball)
    assert_proves(result, optimum)


@pytest.mark.parametrize("none", [INF, 1e20, 1e12, 1e7])
def test_a_missing_or_wide_limit_does_not_widen_an_equation(none):
    result = monoopt.maximize_formula(
        lambda x: C @ x, 0, [none] * 3, constraints=lambda x: x.sum() == 1
    )
    assert_proves(result, 1)
    assert abs(result.x.sum() - 1) <= 1e-8


@pytest.mark.parametrize("gain", [1.0, 1e-9])
def test_zero_forcing_does_not_depend_on_the_channels_scale(gain):
    result = monoopt.maximize_formula(
        lambda w: w[0].real,
        variables={"w": monoopt.Complex(2)},
        constraints=lambda w: [gain * np.array([1, 1j]) @ w == 0, np.linalg.norm(w) <= 1],
    )
    assert_proves(result, np.sqrt(0.5))


def test_an_equation_of_huge_terms_is_met_to_their_rounding():
    result = monoopt.maximize_formula(
        lambda x: x[0] * x[1],
        0,
        [1e12] * 3,
        constraints=lambda x: [x[0] / 3 + x[1] / 7 - x[2] == 0, x[2] <= 1e11],
    )
    assert_proves(result, 21e22 / 4)


@pytest.mark.parametrize(
    ("equation", "start", "integer"),
    [
        (lambda x: x[0] - x[1] == 1, [1e12, 1e12 - 2.5], False),
        (lambda x: x[0] == x[1], [1e14, 1e14 - 1], True),
        (lambda x: x.sum() == 1e13, [1e13, 1], True),
    ],
)
def test_huge_terms_do_not_hide_a_miss_that_floats_resolve(equation, start, integer):
    with pytest.raises(monoopt.InputError, match="not feasible"):
        monoopt.maximize_formula(
            np.sum, 0, [1e14] * 2, integer=integer, constraints=equation, start=start
        )


def test_a_tiny_unit_does_not_widen_an_equation():
    result = monoopt.maximize_formula(np.sum, -INF, INF, constraints=lambda x: 1e12 * x[0] == 3)
    assert abs(1e12 * result.x[0] - 3) <= 1e-8


def test_a_black_box_needs_limits():
    with pytest.raises(monoopt.InputError, match=r"upper.*index 1.*maximize_formula"):
        monoopt.maximize(lambda x: x.sum(axis=1), 0, [1, INF])


def test_a_set_object_needs_limits():
    class Simplex(monoopt.NormalSet):
        def contains(self, point):
            return point.sum() <= 1

    with pytest.raises(monoopt.InputError, match=r"upper.*set object"):
        monoopt.maximize_formula(np.sum, 0, [1, INF], normal=Simplex())


@pytest.mark.parametrize(("lower", "upper"), [(INF, INF), (0, -INF), (np.nan, 1)])
def test_a_limit_on_the_wrong_side_is_refused(lower, upper):
    with pytest.raises(monoopt.InputError, match="for no limit"):
        monoopt.maximize_formula(np.sum, lower, upper)


def camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


@pytest.mark.parametrize("none", [INF, 1e20])
@pytest.mark.parametrize(
    ("objective", "lower", "constraints", "optimum"),
    [
        (lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + 1, [-INF] * 2, (), 1),
        (camel, [-INF] * 2, (), -1.0316284535),
        (lambda x: ((A @ x - B) ** 2).sum(), [-INF] * 3, (), RESIDUAL),
        (lambda x: np.linalg.norm(A @ x - B), [-INF] * 3, (), np.sqrt(RESIDUAL)),
        (lambda x: x @ Q @ x + C @ x, [-INF] * 3, (), -C @ np.linalg.solve(Q, C) / 4),
        (lambda x: np.exp(x[0]) - 3 * x[0], [-INF], (), 3 - 3 * np.log(3)),
        (lambda x: (x[0] - 3e9) ** 2 + 1, [-INF], (), 1),
        (lambda x: (x[0] - 1) ** 2 + 1, [-INF] * 2, (), 1),
        (lambda x: -1 / (x[0] ** 2 - x[0] + 1), [-INF], (), -4 / 3),
        (lambda x: -x[0] * np.exp(-x[0]), [0], (), -1 / np.e),
        (lambda x: -np.log1p(x[0]) / (1 + x[0]), [0], (), -1 / np.e),
        (lambda x: 1 + 1 / x[0], [1], (), 1),
        (lambda x: x[1], [-INF] * 2, lambda x: x[1] >= (x[0] - 2) ** 2 + 3, 3),
        (lambda x: x[0] ** 2 + 1, [-INF] * 3, lambda x: [x[1] >= x[0] ** 3, x[2] == x[1] + 1], 1),
        (lambda x: x[0] + 2, [0] * 3, lambda x: [x[1] * (x[0] - 1) == 0, x[1] - x[2] == 4], 3),
        (
            np.sum,
            [-INF] * 3,
            lambda p: [p >= 0, np.log2(1 + DIRECT * p / (1 + CROSS @ p)) >= 1],
            np.linalg.solve(np.diag(DIRECT) - CROSS, np.ones(3)).sum(),
        ),
    ],
)
def test_the_objective_gives_limits(objective, lower, constraints, optimum, none):
    lower = np.maximum(lower, -none)
    assert_proves(
        monoopt.minimize_formula(objective, lower, none, constraints=constraints), optimum
    )


@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_least_power_is_found_at_any_scale(unit):
    channel = np.array([1 + 2j, -0.5j]) / unit
    result = monoopt.minimize_formula(
        lambda w: (abs(w) ** 2).sum() / unit**2,
        variables={"w": monoopt.Complex(2)},
        constraints=lambda w: (channel @ w).real >= 1,
    )
    assert_proves(result, 1 / 5.25)


@pytest.mark.parametrize(
    ("gain", "price", "lower"),
    [
        (np.cbrt, 0.3, 0),
        (np.arcsinh, 0.3, 0),
        (np.arccosh, 0.3, 1),
        (special.log_ndtr, 0.5, -INF),
        (lambda x: -special.i0(x), -2, -INF),
        (lambda x: np.exp(1 / x) * special.exp1(1 / x), 0.1, 0.01),
        (monoopt.increasing(np.log1p, curvature="concave"), 0.1, 0),
        (monoopt.increasing(lambda x: min(x, 7.0), curvature="concave"), 0.5, -INF),
        (monoopt.decreasing(lambda x: -np.exp(x), curvature="concave"), -3, -INF),
    ],
)
def test_a_price_limits_any_concave_gain(gain, price, lower):
    known = minimize_scalar(
        lambda x: price * x - gain(x), bounds=(max(lower, -50), 50), options={"xatol": 1e-9}
    )
    result = monoopt.maximize_formula(lambda x: gain(x[0]) - price * x[0], lower, [INF])
    assert_proves(result, -known.fun)


@pytest.mark.parametrize("log", [np.log1p, monoopt.increasing(np.log1p, curvature="concave")])
def test_a_price_limits_a_rate_whose_optimum_is_far_away(log):
    result = monoopt.maximize_formula(lambda x: 1e10 * log(x[0]) - x[0], 0, [INF])
    assert_proves(result, 1e10 * (np.log(1e10) - 1) + 1)


def test_rates_that_no_power_reaches_are_infeasible():
    result = monoopt.minimize_formula(
        np.sum, 0, [INF] * 3, constraints=lambda p: np.log2(1 + DIRECT * p / (1 + CROSS @ p)) >= 4
    )
    assert result.status == "infeasible"


def test_integers_need_no_limits():
    result = monoopt.minimize_formula(
        lambda k: (k[0] - 700.4) ** 2 + (k[1] + k[0]) ** 2, -INF, [INF] * 2, integer=True
    )
    assert result.status == "optimal"
    assert result.x.tolist() == [700, -700]


def test_a_wrapped_function_is_only_called_with_finite_numbers():
    def curve(x):
        assert np.isfinite(x).all()
        return x / (1 + x)

    wrapped = monoopt.increasing(curve)
    result = monoopt.maximize_formula(
        lambda x: wrapped((C @ x) ** 2), -INF, [INF] * 3, constraints=lambda x: x @ x <= 1
    )
    assert_proves(result, 5.25 / 6.25)


@pytest.mark.parametrize(
    "gain", [lambda y: y, np.exp, np.log1p, lambda y: y * np.sin(y), lambda y: y**3 - 1e6 * y**2]
)
@pytest.mark.parametrize("kind", [monoopt.Real, monoopt.Integer])
def test_an_unbounded_problem_ends_and_names_its_variable(gain, kind):
    result = monoopt.maximize_formula(
        lambda x, y: gain(y) - x**2,
        variables={"x": monoopt.Real(lower=-1, upper=1), "y": kind(lower=0)},
    )
    assert (result.status, result.bound) == ("stalled", INF)
    assert 20 < result.value < INF
    assert "derived for y, and the problem may be unbounded" in result.reason
    assert result.counts["nodes"] < 30_000


def test_a_limit_of_the_search_names_the_variable_too():
    result = monoopt.maximize_formula(np.sum, 0, [1, INF], iteration_limit=2)
    assert (result.status, result.bound) == ("iteration_limit", INF)
    assert "x[1]" in result.reason


def test_a_trial_box_proves_nothing():
    """The best point lies beyond all trial boxes, and the nearer ones hold a peak of their own."""
    result = monoopt.maximize_formula(
        lambda x: np.exp(-(x[0] ** 2)) + 2 * np.exp(-((x[0] / 1e12 - 30) ** 2)), -INF, INF
    )
    assert_proves(result, 2)


def test_a_huge_limit_is_kept():
    result = monoopt.maximize_formula(lambda x: x[0] - x[1], 0, [1e20, 1e20])
    assert result.status == "optimal"
    assert result.value <= 1e20 <= result.bound


@pytest.mark.parametrize("constraints", [(), lambda x: x[0] / 1e15 + x[1] <= 3.2])
def test_a_huge_limit_keeps_a_tangent_from_its_pole(constraints):
    result = monoopt.maximize_formula(
        lambda x: np.tan(x[0] / 1e15 + x[1]), 0, [1.4e15, 0.1], constraints=constraints
    )
    assert_proves(result, np.tan(1.5))


def test_an_empty_set_is_proven_without_limits():
    result = monoopt.minimize_formula(
        np.sum, 0, [INF] * 3, constraints=lambda p: DIRECT * p >= 9 * (1 + CROSS @ p)
    )
    assert result.status == "infeasible"


@pytest.mark.parametrize(
    ("objective", "constraints", "words"),
    [
        (lambda x: np.log(x[0]) - x[0] ** 2, (), "domain"),
        (lambda x: 1 / (x[0] - 1e6) ** 2 - x[0] ** 2, (), "pole"),
        (np.sum, lambda x: [x >= 0, x <= 1, 1 / (x - 1) >= -5], "pole"),
    ],
)
def test_derived_limits_hide_no_fault(objective, constraints, words):
    with pytest.raises(monoopt.InputError, match=words):
        monoopt.maximize_formula(objective, -INF, INF, constraints=constraints)


@pytest.mark.parametrize(
    ("lower", "upper", "is_met"),
    [
        (-INF, 9, lambda x: ~(np.arccosh(x) < 1)),
        (-INF, 9, lambda x: np.fmin(np.arccosh(x), 5) >= 1),
        (-1, INF, lambda x: ~(np.arcsin(x) > 0.5)),
        (-INF, 1, lambda x: ~(special.ndtri((x + 1) / 2) < 1)),
    ],
)
def test_a_curve_does_not_limit_its_argument_before_its_domain_is_proven(lower, upper, is_met):
    with pytest.raises(monoopt.InputError, match="domain"):  # NaN meets these constraints.
        monoopt.minimize_formula(lambda x: -(x[0] ** 2), lower, [upper], constraints=is_met)


def derived_box(size, constraints):
    problem = monoopt.Problem(np.sum, -INF, [INF] * size, vectorized=False)
    model = TracedFormula(as_formula(problem, constraints), lambda: None)
    limits = ImpliedLimits(model.program, lambda: None)
    assert limits.narrow()
    return np.array(limits.box)


@pytest.mark.parametrize("seed", range(40))
def test_a_polyhedron_gets_just_the_limits_that_it_has(seed):
    random = np.random.default_rng(seed)
    size = random.integers(2, 6)
    table = random.normal(size=(random.integers(size, 3 * size), size))
    caps = table @ random.normal(size=size) + random.random(len(table))
    units = 10.0 ** random.integers(-6, 7, size)
    box = derived_box(size, lambda x: table @ (x / units) <= caps) / units
    targets = np.vstack([np.eye(size), -np.eye(size)])
    least = [linprog(target, table, caps, bounds=(None, None)) for target in targets]
    true = np.reshape([it.fun if it.success else -INF for it in least], (2, size)) * [[1], [-1]]
    assert (box[0] <= true[0]).all()
    assert (box[1] >= true[1]).all()
    assert np.isfinite(box).all() == np.isfinite(true).all()


@pytest.mark.parametrize("tilt", [0, 1e-17, 1e-15, 1e-13])
def test_rounding_does_not_close_a_thin_wedge_or_a_flat_valley(tilt):
    wedge = derived_box(2, lambda x: [x[0] - x[1] <= 1, x[1] - (1 + tilt) * x[0] <= 1, x >= 0])
    valley = derived_box(2, lambda x: x[0] ** 2 - (2 + tilt) * x[0] * x[1] + x[1] ** 2 <= 1)
    assert (wedge[1] == INF).all()
    assert np.isinf(valley).all()
