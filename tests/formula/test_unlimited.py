"""Formulas whose variables lack limits."""

import numpy as np
import pytest

import monoopt

INF = np.inf
Q = np.array([[2.0, 0.9, 0.3], [0.9, 1.0, -0.2], [0.3, -0.2, 1.5]])
C = np.array([1.0, -2.0, 0.5])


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
        (lambda x: [x >= 0, x.sum() <= 2], 2),
    ],
)
def test_constraints_give_limits(ball, optimum, none):
    result = monoopt.maximize_formula(lambda x: C @ x, -none, [none] * 3, constraints=ball)
    assert_proves(result, optimum)


@pytest.mark.parametrize("none", [INF, 1e20])
def test_a_missing_limit_does_not_widen_an_equation(none):
    result = monoopt.maximize_formula(
        lambda x: C @ x, 0, [none] * 3, constraints=lambda x: x.sum() == 1
    )
    assert_proves(result, 1)
    assert abs(result.x.sum() - 1) <= 1e-8


def test_a_black_box_needs_limits():
    with pytest.raises(monoopt.InputError, match=r"upper.*index 1.*maximize_formula"):
        monoopt.maximize(lambda x: x.sum(axis=1), 0, [1, INF])
