import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from relay_networks import LOGISTIC, STEEP, gaussian, networks, paper_network, random_user
from relay_reference import faults, local_search
from scipy.optimize import minimize_scalar

from monoopt import Options
from monoopt.backends.clarabel import ClarabelBackend
from monoopt.testing import check_result
from wpr_plugins import (
    CellularUser,
    LinearHarvester,
    LinearLimit,
    PowerLimit,
    TableHarvester,
    evaluate,
    solve,
)
from wpr_plugins.exact import power_limits, subspace

pytestmark = pytest.mark.parametrize("scheme", ["ts", "ps"])
any_network = st.sampled_from(["linear", "linear", "logistic", "table"]).flatmap(
    lambda kind: networks(harvester=kind)
)
few = settings(max_examples=settings().max_examples // 2)


def optimum(network, scheme, **keywords):
    result = solve(network, scheme, **keywords)
    check_result(result, options=keywords.get("options", Options()))
    assert result.status == "optimal"
    assert faults(network, result) == []
    return result


def assert_overlap(first, second):
    assert max(first.value, second.value) <= min(first.bound, second.bound) * (1 + 1e-9)


@pytest.mark.parametrize("harvester", [LinearHarvester(0.5), LOGISTIC, STEEP])
@pytest.mark.parametrize("algorithm", ["cuts", "polyblock"])
@pytest.mark.filterwarnings("ignore:.*do not branch")
@settings(few, max_examples=few.max_examples // 2)
@given(hap_power=st.floats(0.5, 5), noise=st.floats(1e-9, 1e-6))
def test_bounds_enclose_the_optimum_of_one_relay_at_every_step(
    scheme, harvester, algorithm, hap_power, noise
):
    network = paper_network(
        relays=1, cellular_users=[], harvester=harvester, hap_power=hap_power, noise_power=noise
    )
    received = network.most_received[0]
    gain = abs(network.relay_to_receiver[0]) ** 2

    def loss(choice):
        share, first, power = 0.5, (1 - choice) * received, harvester.output(choice * received)
        if scheme == "ts":
            share, first = choice / 2, received
            power = harvester.output(received) * (1 - 2 * share) / share
        first, second = first / noise, gain * power / noise
        return -share * np.log2(1 + first * second / (1 + first + second))

    known = -minimize_scalar(loss, bounds=(1e-9, 1), options={"xatol": 1e-12}).fun
    options = Options(rtol=1e-6 if algorithm == "cuts" else 1e-2)
    result = optimum(network, scheme, algorithm=algorithm, options=options)
    check_result(result, optimum=known, tolerance=1e-8)


def test_local_search_on_the_raw_equations_agrees(scheme):
    network = paper_network(3, relays=2, antennas=2)
    result = optimum(network, scheme)
    assert result.value * 0.995 <= local_search(network, scheme, starts=2) <= result.bound


def test_no_local_optimum_of_a_steep_harvester_beats_the_bound(scheme):
    network = paper_network(3, relays=2, antennas=2, harvester=STEEP, hap_power=1.0)
    assert 0 < local_search(network, scheme, starts=3) <= optimum(network, scheme).bound


@few
@given(network=networks())
def test_polyblock_agrees_with_cuts(scheme, network):
    loosely = optimum(network, scheme, algorithm="polyblock", options=Options(rtol=2e-2))
    assert_overlap(loosely, optimum(network, scheme))


@few
@given(network=any_network, seed=st.integers(0, 2**32))
def test_units_relay_order_and_antenna_rotation_change_nothing(scheme, network, seed):
    random = np.random.default_rng(seed)
    order, unit = random.permutation(network.relays), 10 ** random.uniform(-6, 6)
    rotation = np.linalg.qr(gaussian(random, network.antennas, network.antennas))[0]
    watt = unit if isinstance(network.harvester, LinearHarvester) else 1
    twin = attrs.evolve(
        network,
        hap_to_relay=network.hap_to_relay[order] @ rotation / unit,
        relay_to_receiver=network.relay_to_receiver[order] * 1j,
        hap_power=network.hap_power * unit**2 * watt,
        noise_power=network.noise_power * watt,
        cellular_users=[
            CellularUser(
                user.mean[order] * unit,
                user.covariance[np.ix_(order, order)] * unit**2,
                user.interference_limit * unit**2 * watt,
            )
            for user in network.cellular_users
        ],
    )
    assert_overlap(optimum(network, scheme), optimum(twin, scheme))


@few
@given(network=any_network, factor=st.floats(1, 4))
def test_the_rate_does_not_fall_with_more_power_or_a_looser_limit(scheme, network, factor):
    rate = optimum(network, scheme).value
    looser = [
        attrs.evolve(user, interference_limit=factor * user.interference_limit)
        for user in network.cellular_users
    ]
    for changes in (
        {"hap_power": factor * network.hap_power},
        {"cellular_users": looser},
        {"violation_probability": network.violation_probability ** (1 / factor)},
    ):
        assert optimum(attrs.evolve(network, **changes), scheme).bound >= rate


def test_orthogonal_channels_need_more_than_the_top_eigenvector(scheme):
    network = paper_network(hap_to_relay=0.03 * np.eye(3))
    beam = optimum(network, scheme).design.information_beam
    assert np.abs(beam) == pytest.approx(np.full(3, 3**-0.5), rel=0.05)


@pytest.mark.parametrize(
    "changes",
    [
        {"hap_to_relay": np.zeros((3, 3))},
        {"hap_to_relay": np.diag([1, 0, 0]), "relay_to_receiver": [0, 1, 1]},
        {"harvester": TableHarvester([1.0], [0.5])},
    ],
)
def test_a_network_in_which_no_relay_helps_has_rate_zero(scheme, changes):
    result = optimum(paper_network(**changes), scheme)
    assert result.value == result.bound == 0


def test_a_dead_relay_is_reported_with_no_power(scheme):
    network = paper_network(relay_to_receiver=[0.03, 0, 0.03], cellular_users=[])
    assert (optimum(network, scheme).design.relay_power > 0).tolist() == [True, False, True]


def test_a_relay_can_sit_exactly_on_its_harvesters_threshold(scheme):
    table = TableHarvester([1e-5, 1e-4], [5e-6, 6e-6])
    network = paper_network(
        hap_to_relay=np.diag([0.03, 0.03, 0.02]), harvester=table, cellular_users=[]
    )
    result = optimum(network, scheme)
    inputs = evaluate(network, result.design).harvester_input
    assert np.isclose(inputs, 1e-5, rtol=1e-4).any()


def test_limits_of_ones_own_hold_and_bind(scheme):
    class NormLimit(PowerLimit):
        def tangent(self, relay_power):
            return relay_power / (1e-5 * np.linalg.norm(relay_power))

    peak = LinearLimit([1, 0, 0], 2e-6)
    network = paper_network(cellular_users=[], power_limits=[NormLimit(), peak])
    power = optimum(network, scheme).design.relay_power
    assert 0.999e-5 <= np.linalg.norm(power) <= 1e-5 * (1 + 1e-12)
    assert 1.99e-6 <= power[0] <= 2e-6 * (1 + 1e-12)


def test_tangents_and_the_lmi_of_a_correlated_user_agree(scheme, monkeypatch):
    factor = 0.01 * gaussian(np.random.default_rng(0), 3, 3)
    user = CellularUser(np.full(3, 0.05), factor @ factor.conj().T, 2e-8)
    network = paper_network(cellular_users=[user])
    by_lmi = optimum(network, scheme)
    monkeypatch.setattr(power_limits, "_MOST_LMI_RANK", 0)
    assert_overlap(by_lmi, optimum(network, scheme))


def test_a_subspace_gives_the_answer_of_the_whole_span(scheme, monkeypatch):
    network = paper_network(relays=7, antennas=7, cellular_users=[])
    priced = solve(network, scheme)
    monkeypatch.setattr(subspace, "_SMALL_SPAN", 7)
    whole = solve(network, scheme)
    assert_overlap(priced, whole)
    assert priced.bound == pytest.approx(whole.bound, rel=2e-4)


def test_cuts_give_many_relays_one_beam_and_a_status_that_owns_the_gap(scheme):
    user = random_user(np.random.default_rng(1), np.full(24, 3e-4), np.full(24, 1e-5))
    network = paper_network(relays=24, antennas=4, cellular_users=[user])
    result = solve(network, scheme, algorithm="cuts", options=Options(rtol=1e-5))
    check_result(result)
    assert faults(network, result) == []
    assert result.status == "relaxation_gap"
    assert 1e-5 < result.relative_gap < 2e-2


def test_a_solver_that_stops_too_early_is_asked_again_in_full(scheme):
    tolerances = []

    class Hasty(ClarabelBackend):
        def solve(self, program, time_limit=None):
            tolerances.append(program.tolerance)
            return super().solve(attrs.evolve(program, tolerance=program.tolerance and 0.5))

    result = optimum(paper_network(), scheme, backend=Hasty())
    assert result.status == "optimal"
    assert result.bound >= optimum(paper_network(), scheme).value
    assert tolerances[0] is not None
    assert set(tolerances[2:]) == {None}


def test_few_conic_solves_suffice(scheme):
    def median(**changes):
        results = [optimum(paper_network(seed, **changes), scheme) for seed in range(7)]
        return np.median([result.counts["conic_solves"] for result in results])

    assert median() <= {"ps": 2, "ts": 6}[scheme]
    assert median(harvester=LOGISTIC) <= 150
