import cvxpy as cp
import numpy as np
import pytest

import monoopt
from monoopt import InputError, Verdict
from monoopt.backends.clarabel import ClarabelBackend
from monoopt.modelling import FeasibilityModel
from monoopt.testing import Fault, FaultyBackend, check_normal_set

CHANNELS = np.array([[0.9 + 2j, 0.8 - 0.3j, -0.7 + 0.5j], [0.1 - 1j, 1.2 + 0.4j, 0.3j]])


def least_power(targets):
    """By uplink-downlink duality, at unit noise."""
    powers = np.zeros(2)
    for _ in range(300):
        others = [
            np.eye(3) + p * np.outer(h, h.conj()) for p, h in zip(powers, CHANNELS, strict=True)
        ]
        gains = [
            h.conj() @ np.linalg.solve(a, h) for h, a in zip(CHANNELS, others[::-1], strict=True)
        ]
        powers = targets / np.real(gains)
    return powers.sum()


def sinr(beams):
    heard = abs(CHANNELS.conj() @ beams) ** 2
    return heard.diagonal() / (1 + heard[[0, 1], [1, 0]])


def cvxpy_targets(power, amplitude=1.0):
    beams = cp.Variable((3, 2), complex=True, name="beams")
    heard = (amplitude * CHANNELS).conj() @ beams
    return lambda targets: [
        cp.norm(beams, "fro") <= np.sqrt(power),
        *(
            np.sqrt(targets[k]) * cp.norm(cp.hstack([heard[k, 1 - k], amplitude]))
            <= cp.real(heard[k, k])
            for k in range(2)
        ),
    ]


def picos_targets(power, amplitude=1.0):
    picos = pytest.importorskip("picos")
    beams = picos.ComplexVariable("beams", (3, 2))
    heard = picos.Constant((amplitude * CHANNELS).conj()) * beams
    return lambda targets: [
        abs(beams) <= np.sqrt(power),
        *(
            abs(float(np.sqrt(targets[k])) * (heard[k, 1 - k] // amplitude)) <= heard[k, k].real
            for k in range(2)
        ),
    ]


@pytest.mark.parametrize("amplitude", [1.0, 1e-5, 1e-8])
@pytest.mark.parametrize("targets", [(3.0, 5.0), (0.0, 2.0)])
@pytest.mark.parametrize("model", [cvxpy_targets, picos_targets])
def test_verdict_flips_at_the_least_power(model, targets, amplitude):
    targets = np.array(targets)
    power = least_power(targets)
    enough = FeasibilityModel(model(power * (1 + 1e-5), amplitude)).contains(targets)
    assert enough.verdict is Verdict.INSIDE
    assert (sinr(enough.member.design["beams"]) >= targets).all()
    assert np.linalg.norm(enough.member.design["beams"]) ** 2 <= power * (1 + 1e-5)
    short = FeasibilityModel(model(power * (1 - 1e-5), amplitude))
    assert short.contains(targets).verdict is Verdict.OUTSIDE
    assert (short.solves, short.proven) == (1, True)


def test_answers_are_those_of_a_normal_set():
    check_normal_set(FeasibilityModel(cvxpy_targets(2.0)), 0, [12, 6], examples=4)


def test_search_finds_the_largest_common_target():
    model = cvxpy_targets(least_power(np.array([4.0, 4.0])))
    region = FeasibilityModel(lambda target: model(np.repeat(target, 2)))
    result = monoopt.maximize(lambda x: x[:, 0], [0], [20], normal=region, rtol=1e-3)
    assert result.status == "optimal"
    assert result.value <= 4 <= result.bound
    assert sinr(result.design["beams"]).min() >= result.value


@pytest.mark.parametrize("fault", list(Fault))
def test_faulty_solver_never_gives_a_false_verdict(fault):
    targets = np.array([3.0, 5.0])
    backend = FaultyBackend(ClarabelBackend(), fault)
    region = FeasibilityModel(cvxpy_targets(least_power(targets)), backend=backend)
    assert region.contains(0.999 * targets).verdict is not Verdict.OUTSIDE
    assert region.contains(1.001 * targets).verdict is not Verdict.INSIDE


def test_equalities_and_constraints_without_room():
    x = cp.Variable(2)
    region = FeasibilityModel(lambda at: [x[0] == 1, x[1] >= 2, x[1] <= 2, cp.sum(x) >= at[0]])
    assert region.contains(np.array([2.999])).verdict is Verdict.INSIDE
    assert region.contains(np.array([3.001])).verdict is Verdict.OUTSIDE


def test_list_in_place_of_a_function_is_refused():
    with pytest.raises(InputError, match="give a function"):
        FeasibilityModel([cp.Variable() <= 1])
