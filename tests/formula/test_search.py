"""Optima, outcomes and limits of the search on formulas."""

import itertools
import time

import formula_families as families
import numpy as np
import pytest
from scipy import stats

import monoopt
from monoopt import InputError, maximize_formula, minimize_formula


def camel(x):
    u, v = x
    return (4 - 2.1 * u**2 + u**4 / 3) * u**2 + u * v + (4 * v**2 - 4) * v**2


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


@pytest.mark.parametrize(
    ("family", "size", "most_nodes"),
    [
        ("ball", 20, 1),
        ("exchanger", 8, 600),
        ("reliability", "series", 1500),
        ("sum rate", 8, 4000),
        ("efficiency", 10, 100),
        ("minimum rates", 4, 300),
        ("weighted efficiency", 4, 1000),
        ("ALOHA", 8, 10),
        ("sigmoid", (20, 3), 50),
        ("ratios", (10, 6), 2000),
        ("polynomial", 4, 500),
    ],
)
def test_a_family_closes_in_few_nodes(family, size, most_nodes):
    case = families.make(family, size)
    result = case.solve()
    assert result.proven
    assert result.counts["nodes"] <= most_nodes
    assert result.value == case.objective(result.x)
    assert case.excess is None or max(case.excess(result.x)) <= 0
    if case.known is not None:
        assert result.value - 1e-7 * abs(case.known) <= case.known <= result.bound


def test_each_way_to_write_a_rate_gives_the_same_search():
    direct, cross = np.array([1.0, 1.5, 2]), 0.3 * (1 - np.eye(3))
    ways = [
        lambda p: np.log(1 + direct * p / (0.1 + cross @ p)).sum(),
        lambda p: np.log1p(direct * p * (0.1 + cross @ p) ** -1).sum(),
        lambda p: np.log((0.1 + cross @ p + direct * p) / (0.1 + cross @ p)).sum(),
        lambda p: (np.log(0.1 + cross @ p + direct * p) - np.log(0.1 + cross @ p)).sum(),
    ]
    nodes = [maximize_formula(way, 0, np.ones(3)).counts["nodes"] for way in ways]
    assert max(nodes) <= min(nodes) + 4


def test_convex_problems_need_hardly_any_branching():
    random = np.random.default_rng(0)
    a, b = random.normal(size=(20, 10)), random.normal(size=20)
    least_squares = np.linalg.lstsq(a, b)[1][0]
    for objective, optimum in [
        (lambda x: np.linalg.norm(a @ x - b), np.sqrt(least_squares)),
        (lambda x: -((b - a @ x) @ (a @ x - b)), least_squares),
        (lambda x: x @ (a.T @ a) @ x - 2 * b @ a @ x + b @ b, least_squares),
    ]:
        result = minimize_formula(objective, -5, np.full(10, 5))
        assert result.bound <= optimum <= result.value + 1e-12
        assert result.counts["nodes"] <= 10
    result = maximize_formula(np.prod, 0, np.ones(10), constraints=lambda x: x.sum() <= 1)
    assert result.value <= 1e-10 <= result.bound
    assert result.counts["nodes"] <= 10


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
@pytest.mark.parametrize("worth", [1e-20, 1, 1e20])
def test_units_do_not_matter(unit, worth):
    result = minimize_formula(lambda x: worth * camel(x / unit), -3 * unit, [3 * unit] * 2, atol=0)
    assert result.status == "optimal"
    assert result.bound / worth <= -1.0316284534898 <= result.value / worth + 1e-12
    assert result.counts["nodes"] < 300


@pytest.mark.parametrize(
    "objective", [rosenbrock, lambda x: 1e4 * abs(np.sqrt(abs(x) + 1) - 1.1).sum()]
)
def test_an_optimum_of_zero_closes_in_a_huge_box(objective):
    result = minimize_formula(objective, -1e6, [1e6, 1e6])
    assert result.status == "optimal"
    assert result.bound <= 0 <= result.value < 1e-7


def test_integers_close_without_any_gap():
    worth, weight = np.array([9, 11, 13, 15.5]), np.array([0.6, 0.5, 0.9, 0.7])

    def objective(x):
        return np.sqrt(x) @ worth - x[0] * x[1]

    grid = map(np.array, itertools.product(range(6), repeat=4))
    optimum = max(objective(x) for x in grid if weight @ x <= 4.2 and x[3] < 2)
    result = maximize_formula(
        objective, -0.5, [5.5] * 4, constraints=lambda x: [weight @ x <= 4.2, x[3] < 2],
        integer=True, rtol=0,
    )  # fmt: skip
    assert result.status == "optimal"
    assert result.value == result.bound == optimum


def test_the_users_rounding_decides_what_is_feasible():
    assert 0.1 * 3 > 0.3
    result = maximize_formula(np.sum, 0, 9, constraints=lambda x: 0.1 * x <= 0.3, integer=True)
    assert (result.status, result.value) == ("optimal", 2)


@pytest.mark.parametrize("tolerance", [None, 1e-3])
def test_an_equation_holds_to_its_tolerance_and_the_bound_covers_that(tolerance):
    result = maximize_formula(
        np.sum,
        -2,
        [2, 2],
        constraints=lambda x: x @ x == 1,
        equation_tolerance=tolerance,
        rtol=1e-3,
    )
    assert result.status == "optimal"
    assert abs(result.x @ result.x - 1) <= (tolerance or 1e-8)
    assert result.bound >= np.sqrt(2 * (1 + (tolerance or 1e-8)))


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_an_equation_suits_its_scale(unit):
    result = maximize_formula(np.prod, 0, [unit] * 2, constraints=lambda x: x @ [1, 2] == unit)
    assert result.status == "optimal"
    assert result.value == pytest.approx(unit**2 / 8, rel=1e-4, abs=0)


def test_infeasibility_is_proven_and_a_thin_set_is_not_called_infeasible():
    for constraints in [lambda x: [x.prod() >= 0.3, x.sum() <= 1], lambda x: False]:
        result = maximize_formula(np.sum, 0, [1, 1], constraints=constraints)
        assert (result.status, result.x, result.bound) == ("infeasible", None, -np.inf)
    root = maximize_formula(np.sum, 1, 2, constraints=lambda x: [x**2 <= 2, x**4 >= 4])
    assert root.status == "stalled"
    assert root.bound >= np.sqrt(2)
    assert "too thin" in root.reason


def test_a_gap_below_rounding_stalls():
    result = minimize_formula(camel, -3, [3, 3], rtol=0)
    assert result.status == "stalled"
    assert "rounding" in result.reason
    assert result.gap < 1e-11


def test_a_product_that_is_zero_wherever_feasible():
    result = maximize_formula(np.prod, 0, [1, 0], atol=0)
    assert (result.status, result.value, result.bound) == ("optimal", 0, 0)


def interrupt(progress):
    if progress.iteration == 3:
        raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"time_limit": 0}, "time_limit"),
        ({"time_limit": 0.02}, "time_limit"),
        ({"iteration_limit": 4}, "iteration_limit"),
        ({"memory_limit": 1e4}, "memory_limit"),
        ({"callback": lambda progress: progress.iteration == 3}, "interrupted"),
        ({"callback": interrupt}, "interrupted"),
    ],
)
def test_limits_leave_true_bounds(limit, status):
    case = families.make("weighted efficiency", 9)
    result = case.solve(**limit)
    assert result.status == status
    assert result.value <= result.bound
    assert result.bound >= case.solve(iteration_limit=8).value
    bounds = [step.bound for step in result.history]
    assert bounds == sorted(bounds, reverse=True)


def test_ctrl_c_inside_the_kernel_returns_a_true_result():
    calls = itertools.count()

    def curve(x):
        if next(calls) == 150:
            raise KeyboardInterrupt
        return np.arctan(x)

    wrapped = monoopt.increasing(curve)
    result = maximize_formula(lambda x: (wrapped(x) - x / 2).sum(), 0, [3, 3], rtol=1e-7)
    assert result.status == "interrupted"
    assert result.value <= np.pi / 2 - 1 <= result.bound


def test_a_marcum_q_as_an_operation():
    detection = monoopt.increasing(lambda snr: stats.ncx2.sf(6, 2, 2 * snr))
    result = maximize_formula(lambda p: detection(4 * p[0]) - 0.3 * p[0], 0.01, 3)
    powers = np.linspace(0.01, 3, 2001)
    assert result.status == "optimal"
    assert result.value - 1e-6 <= (detection(4 * powers) - 0.3 * powers).max() <= result.bound


def test_a_step_function_of_one_number_as_an_operation():
    price = monoopt.decreasing(lambda amount: 3.0 if amount < 2 else 2.0 if amount < 5 else 1.5)
    result = minimize_formula(lambda x: x[0] * price(x[0]), 4, 9)
    assert result.status == "optimal"
    assert result.bound <= 7.5 <= result.value


def test_a_wrapped_function_that_goes_the_wrong_way_is_refused():
    with pytest.raises(InputError, match=r"^increasing: the function is not increasing"):
        maximize_formula(monoopt.increasing(np.sin), 0, 3)


@pytest.mark.parametrize("sign", [1, -1])
def test_time_that_runs_out_during_tracing_leaves_a_true_bound(sign):
    def slow(x):
        time.sleep(0.02)
        return np.sqrt(x).sum()

    solve = maximize_formula if sign > 0 else minimize_formula
    result = solve(slow, -1, [1, 1], constraints=lambda x: x >= 0.25, time_limit=0.01)
    assert (result.status, result.x, result.bound) == ("time_limit", None, sign * np.inf)
