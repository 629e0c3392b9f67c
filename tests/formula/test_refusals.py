"""What cannot be traced, or has no finite optimum, gets one error with the line and the mend."""

import itertools
import math

import numpy as np
import pytest
from scipy import special
from scipy.optimize import NonlinearConstraint

import monoopt
from monoopt import InputError


def refusal(objective, lower=0, upper=(1, 1), **keywords):
    with pytest.raises(InputError) as caught:
        monoopt.maximize_formula(objective, lower, upper, **keywords)
    return str(caught.value)


def branching(x):
    if x[0] == 0:
        return 0.0
    return x[1]


def catching(x):
    try:
        return math.sqrt(x[0])
    except Exception:
        return 0.0


UNTRACEABLE = [
    (branching, "if x[0] == 0", "np.maximum"),
    (catching, "math.sqrt(x[0])", "np.log for math.log"),
    (lambda x: max(x[0], x[1]), "max(x[0], x[1])", "np.maximum"),
    (lambda x: x[0] if x[1] > 0.5 else 0, "if x[1] > 0.5", "np.maximum"),
    (lambda x: np.sort(x)[0], "np.sort(x)", "sorting"),
    (lambda x: x[np.argmax(x)], "np.argmax(x)", "np.maximum"),
    (lambda x: math.log(1 + x[0]), "math.log(1 + x[0])", "np.log for math.log"),
    (lambda x: np.spacing(x).sum(), "np.spacing(x)", "spacing cannot be traced"),
    (lambda x: special.gamma(1 + x[0]), "special.gamma", "not monotonic"),
    (lambda x: np.linalg.pinv(np.outer(x, x)), "np.linalg.pinv", "np.linalg.pinv cannot"),
    (lambda x: x[x > 0.5].sum(), "x[x > 0.5]", "np.where"),
    (lambda x: x.astype(np.int8).sum(), "astype(np.int8)", "int8"),
    (lambda x: (x * (1 + 1j)).astype(float).real.sum(), "astype(float)", ".real"),
    (lambda x: np.nan_to_num(np.log(x), neginf=1).sum(), "nan_to_num", "jump"),
    (lambda x: np.tanh(1j * x[0]).real, "np.tanh(1j", "only traced for real numbers"),
    (lambda x: (-2.0) ** x[0], "(-2.0) ** x[0]", "must be positive"),
    (lambda x: 0.0 ** x[0], "0.0 ** x[0]", "keep the power above 0"),
    (lambda x: np.exp(x[0] * np.nan), "np.nan", "check the data"),
]


@pytest.mark.parametrize(("objective", "line", "mend"), UNTRACEABLE, ids=lambda x: str(x)[:12])
def test_an_untraceable_step_is_shown(objective, line, mend):
    message = refusal(objective)
    assert message.startswith("objective: ")
    assert "test_refusals.py, line" in message
    assert line in message.splitlines()[-1]
    assert mend in message.splitlines()[0]


UNDEFINED = [
    (lambda x: x[0] / (x[1] - 0.3), "pole"),
    (lambda x: 1 / x[0], "pole"),
    (lambda x: (x[0] - x[1]) ** -2, "pole"),
    (lambda x: 1 / (x[0] ** 2 + x[1] ** 2 - 0.5), "pole"),
    (lambda x: np.log1p(x[0] / x[1]), "pole"),
    (lambda x: x[1] - np.log(x[0]), "pole"),
    (lambda x: np.log(x[0] - 0.5), "domain"),
    (lambda x: np.sqrt(x[0] - x[1]) ** 2, "domain"),
    (lambda x: 0 * np.log(x[0] - 0.5) + x[1], "domain"),
    (lambda x: (x[0] - 0.5) ** x[1], "domain"),
    (lambda x: np.sqrt(1 - x @ x), "domain"),
]


@pytest.mark.parametrize(("objective", "fault"), UNDEFINED)
def test_a_pole_or_a_domain_error_is_shown(objective, fault):
    message = refusal(objective)
    assert fault in message.splitlines()[0]
    assert "add a constraint" in message
    assert "lambda x" in message.splitlines()[-1]


def test_a_pole_in_a_constraint_does_not_prove_itself_away():
    message = refusal(lambda x: x[0], constraints=[lambda x: np.log1p(x[0] / x[1]) >= 1])
    assert message.startswith("constraints[0]: a division has a pole")


@pytest.mark.parametrize(
    ("constraint", "point", "fault"),
    [
        (lambda x: 1 / (x[0] - 1) >= -5, [1, 0], "pole"),
        (lambda x: 1 / -x[0] + 1 / (x[1] - 1) >= -5, [1, 1], "pole"),
        (lambda x: (1 + x[1]) / (x[0] - 1) >= -5, [1, 0], "pole"),
        (lambda x: (x[0] - 1) ** -3 >= -5, [1, 0], "pole"),
        (lambda x: 1 / -(x[0] - 1) <= 5, [1, 0], "pole"),
        (lambda x: 1 / (x.sum() - 2) >= -5, [1, 1], "pole"),
        (lambda x: np.exp(1 / (x[0] - 1)) >= 0.1, [1, 0], "pole"),
        (lambda x: 1 / (x - 1) >= -5, [1, 1], "pole"),
        (lambda x: [1 / (x[0] - 1) >= -5, 1 / (x[0] ** 2 - 1) >= -5], [1, 0], "pole"),
        (lambda x: np.fmin(np.log(0.5 - x[0]), 0) >= -2, [1, 0], "domain"),
        (lambda x: (1 - 2 * x[0]) ** (1 + x[1]) >= 0.9, [1, 1], "domain"),
    ],
)
def test_a_fault_that_numpy_accepts_is_not_ruled_out(constraint, point, fault):
    with np.errstate(all="ignore"):
        assert np.all(constraint(np.array(point, dtype=float)))
    assert fault in refusal(np.sum, constraints=constraint).splitlines()[0]


def test_a_negative_base_is_shown_as_such():
    message = refusal(lambda x: x[0] ** x[1], [-2, 1], [1, 3], integer=[False, True])
    assert "a variable power leaves its domain" in message


@pytest.mark.parametrize(
    ("objective", "constraint", "optimum"),
    [
        (lambda x: x[0] / (x[1] - 0.3), lambda x: x[1] >= 0.5, 5),
        (lambda x: x[0] / (x[1] - 0.3), lambda x: abs(x[1] - 0.3) >= 0.1, 10),
        (lambda x: -1 / (x[0] * x[1]), lambda x: x.prod() >= 0.1, -1),
        (lambda x: np.sqrt(1 - x @ x) + x[0], lambda x: x @ x <= 1, np.sqrt(2)),
        (lambda x: np.log(x[0] - x[1]) + 2 * x[1], lambda x: x[0] >= x[1], 1 - np.log(2)),
        (lambda x: x[1] - np.log(x[0]), lambda x: x[0] >= 0.1 + x[1], np.log(10)),
        (lambda x: -x.sum(), lambda x: 1 / x <= 4, -0.5),
        (lambda x: -x[0], lambda x: 1 / float(x[0]) <= 4, -0.25),
        (lambda x: x[0], lambda x: 1 / (1 - x[0]) <= 4, 0.75),
        (lambda x: x[0], lambda x: [1 / (x[0] - 1) >= -4, x[0] <= 0.9], 0.75),
        (lambda x: x[0], lambda x: np.log(0.5 - x[0]) >= -2, 0.5 - np.exp(-2)),
        (lambda x: (2 * x[0] - 1) ** (1 + x[1]), lambda x: x[0] >= 0.5, 1),
        (lambda x: np.fmin(np.sqrt(x[0] - 0.5), 2), lambda x: x[0] >= 0.5, np.sqrt(0.5)),
        (lambda x: (1 - np.array([0, 0.5]) ** (1 + x)).prod(), (), 0.75),
        (lambda x: 1 / (x[0] ** 2 - x[0] + 0.3), (), 20),
        (lambda x: np.log(x).sum() - 2 * x.sum(), (), -2 - np.log(4)),
        (lambda x: -(x * np.log(x)).sum(), (), 2 / np.e),
        (lambda x: -x[1] * np.log1p(x[0] / x[1]) + x[0], (), 1),
    ],
)
def test_what_the_box_and_the_constraints_rule_out_is_allowed(objective, constraint, optimum):
    result = monoopt.maximize_formula(objective, 0, [1, 1], constraints=constraint)
    assert result.status == "optimal"
    assert result.value - 1e-12 <= optimum <= result.bound


def test_an_overflow_is_no_optimum():
    assert "overflow" in refusal(lambda x: np.exp(1000 * x[0]))


def test_a_function_that_differs_from_its_trace_is_caught():
    calls = itertools.count()
    assert "keeps a state" in refusal(lambda x: x[0] + next(calls))
    assert "argument's type" in refusal(lambda x: x[0] * (2 if x.dtype == float else 1))
    message = refusal(np.sum, constraints=lambda x: x[0] <= (0.01 if x.dtype == float else 2))
    assert message.startswith("constraints: at [")
    assert "compares sides that differ by" in message


def test_an_error_of_the_function_itself_is_left_as_it_is():
    with pytest.raises(IndexError):
        monoopt.maximize_formula(lambda x: x[2], 0, [1, 1])


@pytest.mark.parametrize(
    ("keywords", "start", "mend"),
    [
        ({"objective": lambda x: x}, "objective: returned 2 values", "sum"),
        ({"objective": lambda x: None}, "objective: returned None", "real number"),
        ({"objective": lambda x: x[0] >= 0}, "objective: returned a comparison", "real number"),
        ({"objective": lambda x: 1j * x[0]}, "objective: returned a complex", "real number"),
        ({"constraints": lambda x: x[0] - 1}, "constraints: returned a number", "<= 0"),
        ({"constraints": [lambda x: x >= 0, np.sum]}, "constraints[1]: returned a num", "<= 0"),
        ({"constraints": lambda x: 0.2 <= x[0] <= 0.4}, "constraints: the formula bra", "a list"),
        ({"constraints": "x <= 1"}, "constraints: got 'x <= 1'", "function"),
        ({"constraints": [True]}, "constraints[0]: got True", "function"),
        ({"constraints": {"type": "le", "fun": np.sum}}, "constraints['type']", "ineq"),
        ({"constraints": NonlinearConstraint(np.exp, [0] * 3, 9)}, "constraints: has 2", "each"),
        ({"equation_tolerance": -1}, "equation_tolerance", "0 or more"),
        ({"constraint": np.sum}, "keyword: 'constraint' is unknown", "'constraints'"),
        ({"upper": np.ones(5001)}, "upper: has 5001 entries", "5000 to a formula"),
        ({"upper": [1, -np.inf]}, "upper", "inf for no limit"),
    ],
)
def test_bad_input_names_the_field_and_the_mend(keywords, start, mend):
    message = refusal(**{"objective": np.sum} | keywords)
    assert message.startswith(start)
    assert mend in message


@pytest.mark.parametrize(
    ("size", "limit"),
    [
        (60, "nonlinear operations, and the limit is 1,500"),
        (200, "intermediate results, and the limit is 30,000"),
    ],
)
def test_a_graph_past_a_limit_is_refused_by_that_limit(size, limit, monkeypatch):
    monkeypatch.setattr("monoopt.formula.model.MOST_OPERATIONS", 1500)  # The real ones take long.
    monkeypatch.setattr("monoopt.formula.graph._MOST_TRACED", 30_000)
    message = refusal(lambda x: np.outer(x, x).max(), -1, np.ones(size))
    assert limit in message


@pytest.mark.parametrize(
    "is_number",
    [
        lambda root: root >= 0,
        lambda root: np.floor(root / 2).astype(int) == 0,
        lambda root: np.maximum(np.floor(3 * root).astype(int), -1) >= -0.5,
    ],
    ids=["comparison", "rounding", "later"],
)
def test_a_guard_elsewhere_does_not_excuse_a_nan_that_left_no_trace(is_number):
    def objective(x):
        rare = np.where(abs(x[0] + 0.905) < 1e-4, 5, 0)
        guarded = np.where(x[0] > 0.5, np.sqrt(x[0]), 0)
        return np.where(is_number(np.sqrt(x[0])), 0, rare) + guarded

    with pytest.raises(monoopt.InputError, match="leaves its domain"):
        monoopt.maximize_formula(objective, -1, [1])
