"""The hull search with each further feature, against searches that share none of its bound."""

import itertools

import attrs
import numpy as np
import pytest
from relay_networks import dead_zone_network, random_features, stress_network, with_features
from relay_reference import faults, local_search

from monoopt import Member, Run
from monoopt.conic import ConicBuilder, ConicSolver, outer_products, real_entries
from monoopt.plugins import get_backend
from monoopt.testing import Fault, FaultyBackend
from wpr_plugins import EnergyEfficiency, LinearHarvester, solve
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.nonlinear_eh import choice
from wpr_plugins.nonlinear_eh.hulls import beams

schemes = pytest.mark.parametrize("scheme", ["ts", "ps"])
NAMES = ["own noise", "interference", "circuit power", "few relays", "direct link"]
LIMITS = ["antenna peaks", "HAP interference", "beam limit"]
MIXTURES = [*([name] for name in NAMES + LIMITS), NAMES[1:3], NAMES, NAMES + LIMITS]
ERRORS, EFFICIENCY = "channel errors", "efficiency"
MIXTURES += [[ERRORS], [EFFICIENCY], [*NAMES, ERRORS], [*LIMITS, ERRORS, EFFICIENCY]]
mixtures = pytest.mark.parametrize("names", MIXTURES, ids=", ".join)


@pytest.fixture(autouse=True)
def hulls_come_first_even_for_few_live_relays(monkeypatch):
    monkeypatch.setattr(choice, "_FEW_RELAYS", 2)
    monkeypatch.setattr(choice, "_SHORT_TURN", 0)
    monkeypatch.setattr(choice, "_UNCERTAIN_SHORT_TURN", 0)


def small(names, seed=0):
    return with_features(
        dead_zone_network(seed, 4, 2, ("table", "logistic")[seed % 2]), names, seed
    )


def proven(network, scheme, rtol=1e-3):
    result = solve(network, scheme, rtol=rtol, iteration_limit=400)
    assert result.status == "optimal"
    assert "local_searches" in result.counts
    assert "oracle_calls" not in result.counts
    assert faults(network, result) == []
    return result


@schemes
@mixtures
def test_hulls_and_cuts_enclose_the_same_optimum(scheme, names):
    network = small(names, len(names[0]))
    hulls = proven(network, scheme)
    cuts = solve(network, scheme, algorithm="cuts", rtol=1e-3, iteration_limit=30)
    assert max(hulls.value, cuts.value) <= min(hulls.bound, cuts.bound)


@pytest.mark.parametrize("names", [LIMITS[:1], LIMITS], ids=["peaks", "all"])
def test_the_beams_earn_no_more_than_their_bound_and_its_prices_are_near_the_best(names):
    hap = ReducedNetwork(with_features(dead_zone_network(0, 5, 10, "table"), names)).hap
    matrix, unpriced = hap.channels.T @ hap.channels.conj(), np.zeros(len(hap.weights))
    bound = beams.most_earned(
        hap, matrix, beams.better_load_prices(hap, matrix, unpriced, unpriced, 1.0), 1.0
    )
    builder = ConicBuilder()
    prices = builder.variables(len(unpriced))
    builder.nonnegative(prices)
    loads = (hap.weights @ outer_products(hap.rows)).T @ prices
    builder.semidefinite(loads - real_entries(matrix[None] / bound)[0])
    best = ConicSolver(get_backend()).solve(builder.minimize(prices.sum())).primal.sum()
    assert 0.98 <= best <= 1 + 1e-6


def test_hulls_prove_a_wide_array_with_peaks_even_for_linear_harvesters():
    network = attrs.evolve(dead_zone_network(0, 5, 40, "table"), harvester=LinearHarvester(0.5))
    network = with_features(network, ["antenna peaks", "few relays"])
    cuts = solve(network, "ps", algorithm="cuts", iteration_limit=1)
    assert cuts.value <= proven(network, "ps", rtol=1e-2).bound


def test_hulls_prove_an_efficiency_with_little_static_power():
    network = dead_zone_network(4, 4, 2, "table")
    network = attrs.evolve(network, objective=EnergyEfficiency(0.4, 1e-5 * network.hap_power))
    hulls = proven(network, "ts", rtol=1e-2)
    cuts = solve(network, "ts", algorithm="cuts", rtol=1e-2, iteration_limit=60)
    assert hulls.value / 1.01 <= cuts.value <= hulls.bound


@schemes
def test_a_cap_gives_the_best_of_all_subsets(scheme):
    network = small(["interference", "circuit power"], 1)
    capped = proven(attrs.evolve(network, most_active_relays=2), scheme)
    pairs = []
    for pair in itertools.combinations(range(4), 2):
        gains = network.relay_to_receiver * [relay in pair for relay in range(4)]
        pairs += [solve(attrs.evolve(network, relay_to_receiver=gains), scheme, rtol=1e-2)]
    assert max(it.value for it in pairs) <= capped.bound
    assert capped.value <= max(it.bound for it in pairs)


@schemes
def test_no_local_search_beats_the_bound(scheme):
    network = with_features(dead_zone_network(1, 3, 1, "logistic"), NAMES, 7)
    result = solve(network, scheme, rtol=1e-3, iteration_limit=100)
    assert 0 < local_search(network, scheme, starts=1) <= result.bound


@schemes
@pytest.mark.parametrize(
    "names",
    [NAMES[:4], NAMES, [ERRORS], [EFFICIENCY]],
    ids=["relays", "all", "errors", "efficiency"],
)
def test_a_search_that_is_denied_the_best_designs_proves_nothing_below_them(
    scheme, names, monkeypatch
):
    network = small(names, 3)
    known, offer = proven(network, scheme, rtol=1e-4).value, Run.offer

    def offer_less(run, member):
        if member is not None:
            point = member.x.copy()
            while run.evaluate(point) > 0.997 * known:
                point[point > 0] *= 0.9995
            offer(run, Member(point, member.design))

    monkeypatch.setattr(Run, "offer", offer_less)
    history = solve(network, scheme, rtol=1e-3, iteration_limit=50).history
    assert history[-1].value <= 0.997 * known
    assert known <= history[-1].bound <= 1.02 * known


@schemes
@pytest.mark.parametrize("names", [[*NAMES, "antenna peaks"], [ERRORS, EFFICIENCY]], ids=", ".join)
def test_a_faulty_backend_causes_no_false_bound(scheme, names):
    network = small(names, 3)
    truth = proven(network, scheme, rtol=1e-4)
    for fault in Fault:
        backend = FaultyBackend(get_backend(), fault, every=2)
        result = solve(network, scheme, backend=backend, rtol=1e-4, iteration_limit=6)
        assert backend.faults > 0
        assert faults(network, result) == []
        assert result.value <= truth.bound
        assert min(step.bound for step in result.history) >= truth.value


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(5, id="a circuit that is first paid for inside a segment"),
        pytest.param(236, id="a relay that receives only rounding"),
        pytest.param(249, id="errors and peak powers on 49 antennas"),
        pytest.param(434, id="two relays and an indefinite limit on 16 antennas"),
        pytest.param(701, id="efficiency with peak powers"),
        pytest.param(987, id="no single relay that wakes"),
    ],
)
def test_each_kind_of_network_that_is_hard(seed):
    network = with_features(stress_network(seed), random_features(seed), seed)
    result = solve(network, ("ts", "ps")[seed % 2], rtol=1e-3, iteration_limit=60)
    assert result.status == "optimal"
    assert faults(network, result) == []


def test_a_target_that_is_out_of_reach_takes_no_closer_bound_than_shows_it():
    result = solve(with_features(stress_network(576), random_features(576), 576), "ts", rtol=1e-3)
    assert result.status == "infeasible"
    assert result.counts["conic_solves"] <= 3
