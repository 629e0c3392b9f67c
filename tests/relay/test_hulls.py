"""The search on the relays' hulls, for many relays: what it proves, and which networks it takes."""

import attrs
import numpy as np
import pytest
from relay_networks import (
    DEAD_ZONES,
    SoftHarvester,
    dead_zone_network,
    paper_network,
    stress_network,
    with_features,
)
from relay_reference import faults

from monoopt import Member, Options, Run
from monoopt.plugins import build_registry, get_backend
from monoopt.testing import Fault, FaultyBackend, check_result
from wpr_plugins import (
    CellularUser,
    LinearHarvester,
    LinearLimit,
    LogisticHarvester,
    Network,
    PowerLimit,
    solve,
)
from wpr_plugins.nonlinear_eh import choice
from wpr_plugins.nonlinear_eh.hulls import search
from wpr_plugins.objectives.rate import Rate
from wpr_plugins.power_splitting.scheme import PowerSplitting

schemes = pytest.mark.parametrize("scheme", ["ts", "ps"])
kinds = pytest.mark.parametrize("kind", DEAD_ZONES)
SIX = dead_zone_network(0, 6, 4, "table")


def proven(network, scheme, rtol=1e-3, **keywords):
    result = solve(network, scheme, rtol=rtol, **keywords)
    check_result(result, options=Options(rtol=rtol))
    assert result.status == "optimal"
    assert faults(network, result) == []
    return result


def used_hulls(result):
    return "local_searches" in result.counts


@pytest.fixture(scope="module")
def truths():
    return {scheme: proven(SIX, scheme, rtol=1e-5) for scheme in ("ts", "ps")}


@schemes
@kinds
def test_twelve_relays_near_the_dead_zone_need_few_solves(scheme, kind):
    result = proven(dead_zone_network(0, 12, 4, kind), scheme, iteration_limit=200)
    assert "oracle_calls" not in result.counts


@schemes
@pytest.mark.parametrize("kind", ["logistic", "table"])
def test_hulls_and_envelopes_enclose_the_same_optimum(scheme, kind):
    for seed in range(4):
        network = stress_network(seed, 4, kind)
        hulls = proven(network, scheme, iteration_limit=200)
        envelopes = solve(network, scheme, algorithm="cuts", rtol=1e-4, iteration_limit=60)
        assert max(hulls.value, envelopes.value) <= min(hulls.bound, envelopes.bound)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(635, id="orthogonal channels, on which a covariance's rank is harmless"),
        pytest.param(701, id="relays that a limit holds far below their budgets"),
        pytest.param(4639, id="a first design far below the optimum"),
    ],
)
def test_each_kind_of_network_that_is_hard(seed):
    result = proven(stress_network(seed), ("ts", "ps")[seed % 2], iteration_limit=60)
    assert "oracle_calls" not in result.counts


@schemes
@kinds
def test_a_search_that_is_denied_the_best_designs_proves_nothing_below_them(
    scheme, kind, monkeypatch
):
    network = dead_zone_network(1, 6, 4, kind)
    known, offer = proven(network, scheme, rtol=1e-4).value, Run.offer

    def offer_less(run, member):
        if member is not None:
            point = member.x.copy()
            while run.evaluate(point) > 0.997 * known:
                point[0] *= 0.9995
            offer(run, Member(point, member.design))

    monkeypatch.setattr(Run, "offer", offer_less)
    history = solve(network, scheme, rtol=1e-3, iteration_limit=60).history
    assert 0.99 * known <= history[-1].value <= 0.997 * known
    assert known <= history[-1].bound <= 1.005 * known


@schemes
@pytest.mark.parametrize("every", [1, 3])
@pytest.mark.parametrize("fault", list(Fault))
def test_a_faulty_backend_causes_no_false_bound(truths, scheme, fault, every):
    backend = FaultyBackend(get_backend(), fault, after=1, every=every)
    result = solve(SIX, scheme, backend=backend, rtol=1e-3, iteration_limit=12)
    assert backend.faults > 0
    assert used_hulls(result)
    assert faults(SIX, result) == []
    assert result.value <= truths[scheme].bound
    assert min(step.bound for step in result.history) >= truths[scheme].value


@pytest.mark.parametrize("fault", [Fault.FAIL, Fault.NOISE, Fault.FLIPPED_DUALS])
def test_an_occasional_fault_costs_only_time(fault):
    proven(SIX, "ps", backend=FaultyBackend(get_backend(), fault, every=4))


def test_a_backend_that_never_works_leaves_a_design_and_stalls(truths):
    result = solve(SIX, "ps", backend=FaultyBackend(get_backend(), Fault.FAIL))
    assert result.status == "stalled"
    assert 0 < result.value <= truths["ps"].value <= result.bound


def test_envelopes_close_what_hulls_give_up(truths, monkeypatch):
    monkeypatch.setattr(search, "_MOST_NODE_SOLVES", 1)
    monkeypatch.setattr(search.BranchingScores, "choose", lambda *_: None)
    result = proven(SIX, "ps", rtol=1e-2)
    assert used_hulls(result)
    assert result.counts["oracle_calls"] > 0
    assert result.bound >= truths["ps"].value


@pytest.mark.parametrize("name", ["cvxpy", "picos", "scs"])
def test_node_programs_run_on_other_backends(truths, name):
    if obstacle := build_registry().backends[name].obstacle():
        pytest.skip(obstacle)
    result = proven(SIX, "ps", rtol=1e-2, backend=name)
    assert "oracle_calls" not in result.counts
    assert result.bound >= truths["ps"].value


def test_the_memory_limit_stops_the_search(truths):
    result = solve(SIX, "ts", memory_limit=1000)
    assert result.status == "memory_limit"
    assert result.bound >= truths["ts"].value


NEEDS_TWO_BEAMS = attrs.evolve(
    dead_zone_network(4, 8, 4, "logistic"), harvester=LinearHarvester(0.5), hap_power=0.1
)


def test_branching_closes_the_gap_between_a_covariance_and_one_beam():
    relaxed = solve(NEEDS_TWO_BEAMS, "ps", algorithm="cuts", rtol=1e-3)
    assert relaxed.status == "relaxation_gap"
    assert relaxed.value <= proven(NEEDS_TWO_BEAMS, "ps").bound < relaxed.bound


def test_that_branching_goes_on_while_it_halves_the_gap(monkeypatch):
    monkeypatch.setattr(choice, "_PATIENCE_SOLVES", 20)
    relaxed = solve(NEEDS_TWO_BEAMS, "ps", algorithm="cuts")
    assert proven(NEEDS_TWO_BEAMS, "ps", rtol=1e-4).iterations > relaxed.iterations + 25


def test_only_a_limit_lets_that_branching_go_on_without_progress(monkeypatch):
    monkeypatch.setattr(choice, "_PATIENCE_SOLVES", 2)
    result = solve(NEEDS_TWO_BEAMS, "ps", rtol=1e-3)
    assert result.status == "relaxation_gap"
    assert "give a time limit" in result.reason
    proven(NEEDS_TWO_BEAMS, "ps", time_limit=600)


def test_hulls_go_on_where_cuts_give_up_on_two_relays():
    # So large an error leaves a relay nothing unless the beam is aimed straight at it.
    network = paper_network(0, 2, 2, hap_to_relay_error=0.999)
    alone = [
        solve(attrs.evolve(network, relay_to_receiver=network.relay_to_receiver * is_on), "ps")
        for is_on in np.eye(2)
    ]
    result = solve(network, "ps", rtol=1e-2)
    assert result.status == "optimal"
    assert faults(network, result) == []
    assert max(it.value for it in alone) <= result.bound
    assert result.value <= max(it.bound for it in alone)


class Weaker(LogisticHarvester):
    def output(self, received):
        return super().output(received) / 2


class NormLimit(PowerLimit):
    def tangent(self, relay_power):
        return relay_power / (1e-4 * np.linalg.norm(relay_power))


class Squared(Rate):
    def of(self, snr, time_share):
        return super().of(snr, time_share) ** 2


class OwnNetwork(Network): ...


class OwnUser(CellularUser): ...


class OwnScheme(PowerSplitting): ...


def as_subclass(kind, instance):
    return kind(**attrs.asdict(instance, recurse=False))


UNKNOWN = {
    "a limit": {"network": attrs.evolve(SIX, power_limits=[NormLimit()])},
    "a network": {"network": as_subclass(OwnNetwork, SIX)},
    "a user": {
        "network": attrs.evolve(SIX, cellular_users=[as_subclass(OwnUser, SIX.cellular_users[0])])
    },
    "an objective": {"objective": Squared()},
    "a scheme": {"scheme": OwnScheme()},
    "three relays": {"network": dead_zone_network(0, 3, 4, "table")},
}


@pytest.mark.parametrize("changes", UNKNOWN.values(), ids=UNKNOWN)
def test_what_hulls_are_not_meant_for_goes_to_envelopes(changes):
    result = solve(**{"network": SIX, "scheme": "ps"} | changes, iteration_limit=2)
    assert not used_hulls(result)
    assert result.counts["oracle_calls"] > 0


@schemes
@pytest.mark.parametrize(
    "curve", [SoftHarvester(1e-4), Weaker(8e-5, 6e4, 1e-4)], ids=["own", "sub"]
)
def test_hulls_take_a_curve_that_is_only_known_to_rise(curve, scheme):
    network = attrs.evolve(SIX, harvester=curve)
    hulls = proven(network, scheme)
    envelopes = solve(network, scheme, algorithm="cuts", iteration_limit=20)
    assert "oracle_calls" not in hulls.counts
    assert max(hulls.value, envelopes.value) <= min(hulls.bound, envelopes.bound)


def test_hulls_keep_a_linear_limit():
    result = proven(attrs.evolve(SIX, power_limits=[LinearLimit(np.ones(6), 2e-5)]), "ps")
    assert used_hulls(result)
    assert result.design.relay_power.sum() == pytest.approx(2e-5, rel=1e-2)


USER = SIX.cellular_users[0]
AS_DATA = {
    "harvesters": {"harvester": [SIX.harvester, LinearHarvester(0.1)] * 3},
    "receiver noise": {"receiver_noise_power": 9 * SIX.noise_power},
    "own probability": {"cellular_users": [attrs.evolve(USER, violation_probability=1e-3)]},
    "mean interference": {
        "cellular_users": [attrs.evolve(USER, protection="mean", interference_limit=1e-10)]
    },
}


@schemes
@pytest.mark.parametrize("changes", AS_DATA.values(), ids=AS_DATA)
def test_hulls_take_the_features_that_are_only_data(truths, changes, scheme):
    network = attrs.evolve(SIX, **changes)
    hulls, envelopes = proven(network, scheme), proven(network, scheme, 1e-2, algorithm="cuts")
    assert used_hulls(hulls)
    assert max(hulls.value, envelopes.value) <= min(hulls.bound, envelopes.bound)
    assert hulls.value != pytest.approx(truths[scheme].value, rel=1e-2)


@pytest.mark.parametrize("name", ["channel errors", "efficiency"])
def test_cuts_have_a_trial_before_hulls_take_over(name):
    network = with_features(dead_zone_network(0, 8, 4, "table"), [name])
    assert not used_hulls(solve(network, "ps", iteration_limit=2))
    assert used_hulls(proven(network, "ps"))
