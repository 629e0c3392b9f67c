"""Models in a study: minimised, given new parameters, sent to workers, and written in SI units."""

import copy
import pickle
import subprocess
import sys

import cloudpickle
import cvxpy as cp
import numpy as np
import pytest

import monoopt
from monoopt import InputError, Verdict
from monoopt.backends.clarabel import ClarabelBackend
from monoopt.modelling import ConormalModel, ConvexModel, FeasibilityModel
from monoopt.plugins import build_registry, hookimpl, registry


def total(points):
    return points.sum(axis=1)


def assert_encloses(result, optimum):
    assert result.status == "optimal"
    assert result.proven
    low, high = sorted([result.value, result.bound])
    assert low <= optimum * (1 + 1e-12)
    assert optimum <= high * (1 + 1e-12)


@pytest.mark.parametrize("algorithm", [None, "brb", "polyblock"])
def test_least_cost_over_a_convex_set(algorithm):
    x = cp.Variable(2, name="x")
    region = ConormalModel(x, [cp.geo_mean(x) >= 1, x <= 5], upper=6)
    result = monoopt.minimize(total, 0, [6, 6], conormal=region, algorithm=algorithm, rtol=1e-2)
    assert_encloses(result, 2)
    assert result.design["x"].prod() >= 1
    assert (result.design["x"] <= result.x).all()
    assert region.proven
    assert region.solves


def test_each_model_is_refused_on_the_other_side():
    x = cp.Variable(2)
    constraints = [cp.geo_mean(x) >= 1, x <= 5]
    for normal in (ConvexModel(x, constraints, 0), FeasibilityModel(lambda at: [x >= at])):
        with pytest.raises(InputError, match=r"conormal: .*ConormalModel"):
            monoopt.minimize(total, 0, [6, 6], conormal=normal)
    with pytest.raises(InputError, match=r"normal: .*ConvexModel"):
        monoopt.maximize(total, 0, [6, 6], normal=ConormalModel(x, constraints, 6))
    with pytest.raises(InputError, match=r"upper: .* not below"):
        ConormalModel(x, constraints, 5).contains(np.full(2, 6.0))
    with pytest.raises(InputError, match="affine or convex"):
        ConormalModel(cp.sqrt(x), constraints, 6)


def matched_beam():
    beam = cp.Variable(2, complex=True)
    channel = cp.Parameter(2, complex=True, name="h", value=np.array([0.6, 0.8j]))
    return channel, ConvexModel(cp.real(channel @ beam), [cp.norm(beam) <= 1], 0)


@pytest.mark.parametrize("search", [monoopt.maximize, monoopt.maximize_formula])
def test_next_search_uses_a_changed_parameter(search):
    channel, region = matched_beam()
    for gain in (5, 2, 1e-7, 1):
        channel.value = gain * np.array([0.6, 0.8j])
        assert_encloses(search(lambda x: x.sum(axis=-1), 0, [2 * gain], normal=region), gain)
    channel.value[:] = [3, 4j]
    assert region.contains(np.array([4.9])).verdict is Verdict.INSIDE


def test_conormal_model_uses_a_parameter_in_a_variables_limits():
    least = cp.Parameter(value=1.0)
    x = cp.Variable(bounds=[least, 9])
    region = ConormalModel(x, [x <= 8], upper=9)
    for least.value in (3.0, 2.0, 4.0):
        assert_encloses(monoopt.minimize(total, 0, [9], conormal=region), least.value)


@pytest.mark.parametrize("twin", [copy.deepcopy, lambda pair: pickle.loads(pickle.dumps(pair))])
def test_each_copy_follows_its_own_parameter(twin):
    channel, region = matched_beam()
    shallow = copy.copy(region)
    channel.value = np.array([0, 2j])
    assert_encloses(monoopt.maximize(total, 0, [9], normal=region), 2)
    own_channel, own = twin((channel, region))
    own_channel.value = np.array([3, 4j])
    for model, optimum in [(own, 5), (region, 2), (shallow, 2)]:
        assert_encloses(monoopt.maximize(total, 0, [9], normal=model), optimum)


def test_start_from_before_a_change_is_not_taken_on_trust():
    channel, region = matched_beam()
    start = region.contains(np.array([0.9])).member
    problem = monoopt.Problem(total, 0, [0.9], normal=region, start=start)
    assert_encloses(monoopt.solve(problem), 0.9)
    channel.value = np.array([0.3, 0.4j])
    assert_encloses(monoopt.solve(problem), 0.5)


def test_new_values_are_judged_as_the_first_were():
    x, weight = cp.Variable(2), cp.Parameter(value=1.0)
    matrix = cp.Parameter((2, 2), PSD=True, value=np.eye(2))
    region = ConvexModel(x[0], [weight * cp.quad_form(x, matrix) <= 4], 0)
    for matrix.value, optimum in [(4 * np.eye(2), 1), (np.eye(2) / 4, 4)]:
        assert_encloses(monoopt.maximize(total, 0, [10], normal=region), optimum)
    for weight.value, message in [(-1.0, "not convex"), (None, "needs a value")]:
        for ask in (region.refresh, lambda: region.contains(np.ones(1))):
            with pytest.raises(InputError, match=message):
                ask()
    weight.value = 4.0
    assert_encloses(monoopt.maximize(total, 0, [10], normal=region), 2)


def parametric_disc():
    x, target = cp.Variable(2, name="x"), cp.Parameter(2, nonneg=True)
    constraints = [cp.norm(x) <= 1, x[0] >= cp.sqrt(target[0]), x[1] / (1 + target[1]) >= 0.1]

    def reachable(point):
        target.value = point
        return constraints

    return FeasibilityModel(reachable)


def test_model_with_parameters_is_not_compiled_for_each_question(monkeypatch):
    compilations, compile_ = [], cp.Problem.get_problem_data
    monkeypatch.setattr(
        cp.Problem, "get_problem_data", lambda *a, **k: compilations.append(1) or compile_(*a, **k)
    )
    region = parametric_disc()
    for point in np.random.default_rng(0).uniform(0, [1, 9], (30, 2)):
        inside = point[0] + (0.1 * (1 + point[1])) ** 2 <= 1
        assert region.contains(point).verdict == ("inside" if inside else "outside")
    assert len(compilations) == 2


def test_parameter_that_breaks_its_sign_is_not_trusted():
    x, weight = cp.Variable(), cp.Parameter(nonneg=True)
    constraints = [weight * cp.abs(x) <= -1e-12, cp.abs(x) <= 1]

    def reachable(point):
        weight.save_value(point[0])
        return constraints

    region = FeasibilityModel(reachable)
    for _ in range(3):
        assert region.contains(np.ones(1)).verdict is not Verdict.INSIDE
    with pytest.raises(InputError, match="not convex"):
        region.contains(np.array([-1e-11]))


def test_models_work_in_another_process(tmp_path):
    picos = pytest.importorskip("picos")
    x, disc = picos.RealVariable("x", 2), parametric_disc()
    disc.contains(np.zeros(2))
    ball = pickle.dumps(ConormalModel(x, [abs(x - 2) <= 1], 4))
    (tmp_path / "models").write_bytes(cloudpickle.dumps((matched_beam(), disc, ball)))
    script = """
import pickle, sys, numpy as np
(channel, beam), disc, ball = pickle.loads(open(sys.argv[1], "rb").read())
channel.value = np.array([3, 4j])
for region, points in [(beam, [[4.9], [5.1]]), (disc, [[0.5, 5], [0.5, 7]]),
                       (pickle.loads(ball), [[1.3, 1.3], [1.2, 1.2]])]:
    print(*(region.contains(np.array(point)).verdict for point in points))
"""
    command = [sys.executable, "-c", script, tmp_path / "models"]
    assert subprocess.check_output(command, text=True).splitlines() == ["inside outside"] * 3


def test_plugins_backend_is_found_by_name_and_gets_the_time_limit(monkeypatch):
    limits = []

    class Mine(ClarabelBackend):
        name = "mine"

        def solve(self, program, time_limit=None):
            limits.append(time_limit)
            return super().solve(program, time_limit)

    class Plugin:
        @hookimpl
        def monoopt_backends(self):
            return [Mine()]

    monkeypatch.setattr(registry, "_installed", lambda: build_registry([Plugin()]))
    x = cp.Variable()
    region = ConvexModel(cp.log(1 + x), [x <= 1], 0, backend="mine")
    assert_encloses(monoopt.maximize(total, 0, [2], normal=region, time_limit=500), np.log(2))
    assert limits
    assert all(0 < limit < 500 for limit in limits)


@pytest.mark.parametrize("backend", ["scs", "cvxpy", "picos:qics"])
def test_other_backends_take_logarithms(backend):
    if obstacle := registry.get_backend(backend).obstacle():
        pytest.skip(obstacle)
    power = cp.Variable(2, nonneg=True)
    region = ConvexModel(cp.log(1 + power), [cp.sum(power) <= 2], 0, backend=backend)
    assert_encloses(monoopt.maximize(total, 0, [2, 2], normal=region, rtol=1e-3), 2 * np.log(2))


@pytest.mark.parametrize("noise", [4e-21, 4e-15, 1e-3, 1e6])
@pytest.mark.parametrize("matrix", [False, True])
def test_water_filling_in_watts(noise, matrix):
    snr, power = np.array([5e3, 750, 0.025]), cp.Variable(3, nonneg=True)
    received = noise + cp.multiply(noise * snr, power)
    logs = [cp.log_det(cp.diag(received)) - 3 * np.log(noise)] if matrix else None
    rates = 1e6 * (cp.hstack(logs) if matrix else cp.log(received) - np.log(noise))
    region = ConvexModel(rates, [cp.sum(power) <= 0.2], 0)
    level = (0.2 + (1 / snr[:2]).sum()) / 2
    result = monoopt.maximize(total, 0, np.full(rates.size, 2e7), normal=region)
    assert_encloses(result, 1e6 * np.log(level * snr[:2]).sum())


@pytest.mark.parametrize("noise", [1e-10, 1e-12])
def test_power_splitting_at_high_sinr(noise):
    channels, need = np.array([[1.0, 0.4j], [0.3, 0.9 - 0.2j]]) * np.sqrt(1e-5), 1e-6
    beams, split = [cp.Variable((2, 2), hermitian=True) for _ in range(2)], cp.Variable(2)
    heard = [[cp.real(h.conj() @ beam @ h) for beam in beams] for h in channels]
    sinr = cp.Parameter(nonneg=True)
    rules = [*(beam >> 0 for beam in beams), cp.real(cp.trace(sum(beams))) <= 1]
    for k in range(2):
        rules += [heard[k][k] >= sinr * (heard[k][1 - k] + noise * cp.inv_pos(split[k]))]
        rules += [sum(heard[k]) >= need * cp.inv_pos(1 - split[k])]

    def reachable(point):
        sinr.value = point[0]
        return rules

    zero_forcing = (1 / np.linalg.norm(np.linalg.inv(channels)) ** 2 - need) / noise
    region = FeasibilityModel(reachable)
    result = monoopt.maximize(total, 0, [6 * zero_forcing], normal=region, rtol=1e-3)
    assert result.status == "optimal"
    assert result.proven
    assert zero_forcing <= result.bound <= 1.002 * zero_forcing


def test_exponent_of_a_cone_may_be_a_parameter():
    x, share = cp.Variable(3), cp.Parameter(value=0.5)
    region = ConvexModel(x[2], [cp.PowCone3D(*x, share), x[:2] <= [5, 1]], 0)
    for value in (0.2, 0.7, 0.4):
        share.value = value
        assert_encloses(monoopt.maximize(total, 0, [9], normal=region), 5**value)


@pytest.mark.parametrize(("atom", "optimum"), [(cp.huber, 3), (cp.power, 3**0.5)])
def test_setting_of_an_atom_may_be_a_parameter(atom, optimum):
    x, setting = cp.Variable(nonneg=True), cp.Parameter(nonneg=True, value=2)
    region = ConvexModel(x, [atom(x, setting) <= 9, x <= 5], 0)
    setting.value = 4
    assert_encloses(monoopt.maximize(total, 0, [9], normal=region, time_limit=20), optimum)


@pytest.mark.parametrize("noise", [1e-7, 1e-13, 1e8])
def test_reciprocal_in_watts(noise):
    power = cp.Variable(nonneg=True)
    rules = [cp.inv_pos(noise + power) <= 0.5 / noise, power <= 9 * noise]
    region = ConormalModel(power, rules, upper=9 * noise)
    assert_encloses(monoopt.minimize(total, 0, [9 * noise], conormal=region), noise)
