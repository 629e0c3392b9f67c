"""Finding points: dives, local solves, and inequalities that form an equation."""

import numpy as np
import pytest
import random_formulas
from assignment_families import noma_pairing

import monoopt
from monoopt.formula import kernel
from monoopt.formula.kernel.interior import LocalSolver
from monoopt.formula.model import TracedFormula
from monoopt.formula.problem import as_formula


def unit(v):
    feed, x, y, on = v
    return [
        x <= 1.2 * np.log(1 + feed),
        -0.75 * x + y + on <= 1,
        -0.75 * x + y - on >= -1,
        y <= 2.15810574551853 * on,
        x <= 2.87747432735804 * on,
    ]


def test_two_big_m_rows_are_met_as_the_equation_that_they_are():
    result = monoopt.maximize_formula(
        lambda v: 200 * v[2] - 40 * v[0] - 6 * v[3], 0, [10, 3, 3, 1], constraints=unit,
        integer=[False, False, False, True], iteration_limit=10,
    )  # fmt: skip
    assert result.status == "optimal"
    assert result.value == pytest.approx(180 * np.log(4.5) - 146, rel=1e-3)
    assert abs(0.75 * result.x[1] - result.x[2]) < 1e-13
    assert all(unit(result.x)[i] for i in (0, 3, 4))


@pytest.mark.parametrize("big", [3.0, 1e3, 1e6])
def test_many_such_rows_in_arrays_and_at_other_scales(big):
    yields = np.random.default_rng(0).uniform(0.3, 0.9, 6)

    def rules(x, y, on):
        return [y - yields * x <= big * (1 - on), 3 * yields * x <= 3 * y + 3 * big * (1 - on),
                y <= 2 * on, x.sum() <= 4]  # fmt: skip

    variables = {"x": monoopt.Real(6, 0, 2), "y": monoopt.Real(6, 0, 2), "on": monoopt.Binary(6)}
    result = monoopt.maximize_formula(
        lambda y, on: (np.log1p(3 * y) - 0.3 * on).sum(), variables=variables, constraints=rules,
        iteration_limit=12,
    )  # fmt: skip
    x, y, on = result.design.values()
    assert result.status == "optimal"
    assert abs(on * (y - yields * x)).max() <= 1e-8
    assert x.sum() <= 4


@pytest.mark.parametrize(
    ("rules", "is_accepted"),
    [
        (lambda x: [x[0] + x[1] <= 0.3, x[0] + x[1] >= 0.3], True),
        (lambda x: [x[0] + x[1] <= 0.3, x[0] + x[1] >= 0.2999], False),
        (lambda x: [x[0] + x[1] < 0.3, x[0] + x[1] >= 0.3], False),
        (lambda x: [x[0] + x[1] <= 0.3, 2 * x[0] + x[1] >= 0.4], False),
        (lambda x: [x[0] + x[1] <= 0.3 - 1e-12, x[0] + x[1] >= 0.3 - 1e-12], False),
    ],
)
def test_only_rows_without_room_may_be_missed_and_only_by_rounding(rules, is_accepted):
    """In floats, 0.1 + 0.2 is above 0.3."""
    problem = as_formula(monoopt.Problem(np.sum, 0, [1, 1], vectorized=False), rules)
    assert TracedFormula(problem, lambda: None).accepts(np.array([0.1, 0.2])) == is_accepted


@pytest.mark.parametrize("scale", [1, 1e-6, 1e-9])
def test_a_huge_m_does_not_loosen_rows_in_small_units(scale):
    def rules(v):
        return [v[1] - v[0] / 2 <= 1e6 * (1 - v[2]), v[1] - v[0] / 2 >= -1e6 * (1 - v[2])]

    box = monoopt.Problem(
        np.sum, 0, [scale, scale, 1], integer=[False, False, True], vectorized=False
    )
    model = TracedFormula(as_formula(box, rules), lambda: None)
    assert model.accepts(np.array([scale, (0.5 + 1e-15) * scale, 1]))
    assert not model.accepts(np.array([scale, (0.5 + 1e-7) * scale, 1]))


def test_a_packing_without_an_interior_is_found():
    def rules(x):
        return [
            np.diff(x[:4]) ** 2 >= 1,
            np.diff(x[:4]) >= 0,
            x[:4] + 0.5 <= x[4],
            x[4] * x[5] == x[6],
        ]

    lower, upper = [0.5] * 4 + [0, 1, 0], [3.5] * 4 + [4, 1, 4]
    result = monoopt.minimize_formula(
        lambda x: x[6], lower, upper, constraints=rules, iteration_limit=10
    )
    assert result.status == "optimal"
    assert result.x[:4].tolist() == [0.5, 1.5, 2.5, 3.5]


@pytest.mark.parametrize("long_row", [5, 150])
def test_the_local_solve_meets_many_equations_that_repeat_each_other(long_row, monkeypatch):
    """The most of `sum(log(x))` where neighbours' products are 2, and all add up to at most 30."""
    monkeypatch.setattr("monoopt.formula.kernel.interior._LONG_ROW", long_row)
    x = [kernel.Variable(0.01, 10.0, False) for _ in range(21)]
    logs, products = [kernel.Log(it) for it in x], list(map(kernel.Product, x, x[1:]))
    total = kernel.Linear(0.0, dict.fromkeys(x, 1.0))
    goal = kernel.Linear(0.0, dict.fromkeys(logs, 1.0))
    limits = [kernel.NodeLimits(it, 2.0, 2.0, 0.0) for it in 2 * products]
    limits.append(kernel.NodeLimits(total, -np.inf, 30.0, 0.0))
    program = kernel.Program([*x, *logs, *products, total, goal], goal, limits)
    for variable in x:
        variable.span = 10.0
    program.move_to(np.random.default_rng(0).uniform(1, 5, 21).tolist())
    solver = LocalSolver(program, lambda: None)
    assert solver.solve(-np.inf)
    assert program.point()[::2] == pytest.approx([max(np.roots([11, -30, 20]))] * 11, rel=1e-6)
    assert max(it.violation() for it in limits) < 1e-10
    assert solver.steps < 100


def test_swaps_find_a_good_pairing_where_the_bound_is_weak():
    case = noma_pairing(10, 0)
    result = case.solve(iteration_limit=14, callback=lambda it: it.value > 0.95 * case.known)
    assert result.value > 0.95 * case.known


def test_a_first_point_of_infinitely_bad_value_is_a_centre_for_neighbourhoods():
    operations = random_formulas.WITH_CHOICES + 2 * random_formulas.CURVES
    assert not random_formulas.check(198, operations).startswith("refused")
