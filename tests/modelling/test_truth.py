"""Models on which a tolerance would give a false answer."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse import csr_array, eye_array, vstack

import monoopt
from monoopt import Verdict
from monoopt.conic import Cones
from monoopt.modelling import ConvexModel, FeasibilityModel
from monoopt.modelling._form import ConicForm
from monoopt.modelling._limits import implied_limits

CHANNELS = np.array([[1, 0.4], [0.3, 0.9]])

both = pytest.mark.parametrize(
    "model",
    [
        lambda point, constraints: ConvexModel(point, constraints, 0),
        lambda point, constraints: FeasibilityModel(lambda x: [*constraints, point >= x[0]]),
    ],
    ids=["convex", "feasibility"],
)


def largest(region, upper, **limits):
    return monoopt.maximize(lambda x: x[:, 0], 0, [upper], normal=region, rtol=1e-3, **limits)


def assert_finds(region, optimum, upper=100):
    result = largest(region, upper)
    assert result.status == "optimal"
    assert result.value <= optimum * (1 + 1e-12)
    assert result.bound >= optimum
    assert region.proven


@both
@pytest.mark.parametrize("size", [1e3, 1e5, 1e9])
def test_lopsided_semidefinite_blocks(model, size):
    x, q = cp.Variable((2, 2), symmetric=True), cp.Variable()
    assert_finds(model(x[0, 1], [x >> 0, x[0, 0] <= size, x[1, 1] <= 1 / size]), 1)
    assert_finds(model(q, [np.diag([size, 1 / size]) + q * (1 - np.eye(2)) >> 0]), 1)


@both
@pytest.mark.parametrize("size", [1e3, 1e5])
@pytest.mark.parametrize(
    "cone",
    [
        lambda a, b, q: cp.quad_over_lin(q, b) <= a,
        lambda a, b, q: cp.PowCone3D(a, b, q, 0.5),
    ],
    ids=["second-order", "power"],
)
def test_other_lopsided_cones(model, size, cone):
    a, b, q = (cp.Variable() for _ in range(3))
    result = largest(model(q, [cone(a, b, q), a <= size, b <= 1 / size]), 100, iteration_limit=12)
    assert result.value <= 1 + 1e-12
    assert result.bound >= 1


@pytest.mark.parametrize("noise", [1e-4, 1e-8, 1e-10, 1e-12])
def test_nulled_interference_is_not_negative(noise):
    beams = [cp.Variable((2, 2), symmetric=True) for _ in CHANNELS]

    def reachable(rate):
        return [*(beam >> 0 for beam in beams), sum(map(cp.trace, beams)) <= 1] + [
            h @ beams[k] @ h >= (2 ** rate[0] - 1) * (h @ beams[1 - k] @ h + noise)
            for k, h in enumerate(CHANNELS)
        ]

    region, alone = FeasibilityModel(reachable), np.log2(1 + 0.9 / noise)
    for excess in (0, 1, 3, 7, 12):
        assert region.contains(np.array([alone + excess])).verdict is not Verdict.INSIDE
    assert region.contains(np.array([10.0])).verdict is Verdict.INSIDE


@both
def test_zero_forcing_leaves_the_cone_no_interior(model):
    beam, (wanted, spared) = cp.Variable((2, 2), symmetric=True), CHANNELS
    constraints = [beam >> 0, cp.trace(beam) <= 1, spared @ beam @ spared == 0]
    optimum = wanted @ wanted - (wanted @ spared) ** 2 / (spared @ spared)
    result = largest(model(wanted @ beam @ wanted, constraints), 2)
    assert optimum * (1 - 2e-3) <= result.value <= optimum * (1 + 1e-7)
    assert result.bound >= optimum


def test_linear_terms_that_cancel_hide_no_violation():
    y = cp.Variable(2)
    region = FeasibilityModel(lambda x: [y[0] - y[1] >= x[0], y[0] <= 1, y[1] >= 1, y[1] <= 2])
    assert region.contains(np.array([0.0])).verdict is Verdict.INSIDE
    assert region.contains(np.array([1e-9])).verdict is not Verdict.INSIDE


@pytest.mark.parametrize("excess", [0, 1e-12, 1e-9])
def test_an_exponential_is_never_at_or_below_zero(excess):
    q = cp.Variable()
    for constraints in (
        lambda x: [q >= x[0], cp.exp(q) <= -excess],
        lambda x: [q == 1, cp.log(q - 1 - excess) >= x[0]],
    ):
        assert FeasibilityModel(constraints).contains(np.array([5.0])).verdict is not Verdict.INSIDE


@both
def test_limits_that_only_hold_together_are_found(model):
    y = cp.Variable(2)
    assert_finds(model(y[0] + 3 * y[1], [y >= 0, y <= 1 + y[::-1] / 3]), 6)


def test_a_limit_covers_the_rounding_of_a_long_row():
    # In `sum(z) <= 1`, the tiny terms that are added after the 1 are lost, in either order.
    count, tiny = 200_000, 5e-17
    low = np.concatenate([np.full(count // 2, -tiny), [1], np.full(count // 2, -tiny), [0]])
    matrix = vstack([csr_array(np.ones((1, len(low)))), -eye_array(len(low))], format="csr")
    form = ConicForm(matrix, np.append(1, -low), Cones(nonnegative=len(low) + 1), np.arange(1))
    assert count * tiny <= implied_limits(form)[1][-1] < 1e-9
