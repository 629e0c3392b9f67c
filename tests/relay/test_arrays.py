"""A HAP with many antennas: its cuts, its branching, and its answers."""

import attrs
import numpy as np
import pytest
from relay_networks import array_network, gaussian, random_features, stress_network, with_features
from relay_reference import faults

import monoopt
from monoopt import Options
from monoopt.plugins import get_backend
from monoopt.testing import Fault, FaultyBackend, check_result
from wpr_plugins import problem, solve
from wpr_plugins.exact.arrays import separation
from wpr_plugins.exact.arrays.antennas import Multipliers
from wpr_plugins.exact.arrays.intervals import Amplitudes
from wpr_plugins.exact.arrays.phases import PhaseBox, search_phases
from wpr_plugins.exact.arrays.separation import ArrayModel
from wpr_plugins.exact.delivery import Delivery
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.model.uncertainty import worst_case

schemes = pytest.mark.parametrize("scheme", ["ts", "ps"])
LIMITS = [["antenna peaks"], ["antenna peaks", "HAP interference", "channel errors"]]


def model_of(seed, features):
    network = with_features(array_network(seed, 3, 9), features, seed)
    return ArrayModel.of(ReducedNetwork(network).hap)


def allowed(model, beams):
    """The beams, scaled by `Hap` to its limits, which does not rest on the model."""
    return model.hap.basis @ model.hap.scaled(model.in_span(beams)) / np.sqrt(model.antennas.unit)


def amplitudes(antennas, beam):
    return np.abs(antennas.channels.conj() @ beam) - antennas.errors * np.linalg.norm(beam)


@pytest.mark.parametrize("power", [1.0, 0.3])
@pytest.mark.parametrize("features", LIMITS)
def test_cuts_hold_for_all_beams_and_touch_the_best(features, power, monkeypatch):
    monkeypatch.setattr(separation, "_INEXACT_SHARE", 1e-3)
    model, random = model_of(1, features), np.random.default_rng(0)
    antennas, cuts, root = model.antennas, model.cuts, Amplitudes.root(model.antennas)
    several, singles = [], []
    for wanted in random.uniform(0.8, 1.2, (4, 3)):
        several.append(model.covariance("any", wanted, wanted, power, 1e-4).beams)
        singles.append(model.single(wanted, power, 1e-4, root, has_cost=power < 1).beams)
    assert (len(cuts.on_powers), len(cuts.on_amplitudes)) == (4, 4)
    # A cut may touch a beam at other phases than the one that was steered to.
    rivals = [allowed(model, it.beams) for it in model._singles]
    singles += [it * min(1, np.sqrt(power) / np.linalg.norm(it)) for it in rivals]

    def nearby(found):
        for beams in found:
            yield beams
            for size in np.geomspace(1e-3, 1, 30):
                moved = allowed(model, beams + size * gaussian(random, *beams.shape))
                yield moved * random.choice([1, np.sqrt(power), random.random()])

    received = [
        (worst_case(antennas.channels, antennas.errors, it)[0], np.linalg.norm(it) ** 2)
        for it in nearby(several + singles)
    ]
    heard = [(amplitudes(antennas, it[:, 0]), np.linalg.norm(it)) for it in nearby(singles)]
    for some, points in ((cuts.on_powers, received), (cuts.on_amplitudes, heard)):
        for weights, offset, slope in zip(*some.within(), strict=True):
            assert 0.99 < max(weights @ it / (offset + slope * size) for it, size in points) <= 1


@pytest.mark.parametrize("features", LIMITS)
def test_the_bound_on_phases_holds_from_any_multipliers_and_in_each_box(features):
    model, random = model_of(2, features), np.random.default_rng(1)
    antennas, weights = model.antennas, np.array([1.0, 0.7, 0.4])
    guess = Multipliers(*(random.random(len(it)) for it in antennas.first_multipliers()))
    whole = PhaseBox.around(np.zeros(3), 0)
    halves = whole.split(np.array([0, 1.0, 2]), np.array([0, -2.0, 1]), weights)
    reaches = [search_phases(antennas, weights, box, guess, 1e-4) for box in (whole, *halves)]
    best = weights @ amplitudes(antennas, allowed(model, reaches[0].beam[:, None])[:, 0])
    assert best <= reaches[0].bound <= best + 1e-3
    assert best <= max(it.bound for it in reaches[1:])
    assert min(it.bound for it in reaches[1:]) < best
    assert best <= search_phases(antennas, weights, whole, guess, 0.3).bound


def test_chords_lie_above_the_power_even_of_a_negative_amplitude():
    node = Amplitudes(np.array([-0.3, 0.0, 0.4]), np.array([0.5, 0.2, 0.9]))
    for part in (node, *node.split(0), *node.split(2)):
        (slopes, intercepts), points = part.chords(), np.linspace(part.low, part.high, 50)
        excess = slopes * points + intercepts - np.maximum(points, 0) ** 2
        assert excess.min() >= 0
        assert excess[[0, -1]].max() < 1e-10


@schemes
@pytest.mark.parametrize(
    "features",
    [
        ["antenna peaks", "channel errors"],
        ["direct link", "HAP interference", "circuit power"],
        ["efficiency", "interference", "few relays"],
        ["least power"],
    ],
)
def test_small_networks_agree_with_a_covariance(features, scheme, monkeypatch):
    network = with_features(array_network(0, 2, 4), features)
    by_covariance = solve(network, scheme, rtol=1e-3)
    monkeypatch.setattr(separation, "_MOST_SMALL_SPAN", 0)
    assert ArrayModel.of(ReducedNetwork(network).hap) is not None
    by_cuts = solve(network, scheme, rtol=1e-3)
    assert faults(network, by_cuts) == []
    assert (by_cuts.status, by_covariance.status) == ("optimal", "optimal")
    first, second = (sorted([it.value, it.bound]) for it in (by_cuts, by_covariance))
    assert max(first[0], second[0]) <= min(first[1], second[1])


@pytest.fixture(scope="module")
def truths():
    network = array_network(0, 3, 32, errors=0.1)
    return network, {scheme: solve(network, scheme, rtol=1e-3) for scheme in ("ts", "ps")}


def test_the_gap_between_a_covariance_and_one_beam_is_closed(truths):
    network, results = truths
    for result in results.values():
        assert (result.status, faults(network, result)) == ("optimal", [])
    assert 0 < results["ps"].counts["nodes"] < 300


@schemes
@pytest.mark.parametrize("fault", list(Fault))
def test_a_faulty_backend_gives_no_false_bound(truths, scheme, fault):
    network, truth = truths[0], truths[1][scheme]
    backend, options = FaultyBackend(get_backend(), fault, every=3), Options(iteration_limit=10)
    result = solve(network, scheme, backend=backend, options=options)
    check_result(result, options=options)
    assert backend.faults > 0
    assert faults(network, result) == []
    assert 0 < result.value <= truth.bound
    assert min(step.bound for step in result.history) >= truth.value


@schemes
def test_relays_that_share_no_antenna_need_no_search_of_phases(scheme):
    network = array_network(0, 3, 12, errors=0.1)
    own = np.arange(12) % 3 == np.arange(3)[:, None]
    network = attrs.evolve(network, hap_to_relay=network.hap_to_relay * own)
    result = solve(network, scheme, rtol=1e-3)
    assert (result.status, faults(network, result)) == ("optimal", [])


@schemes
@pytest.mark.parametrize("features", [[], ["channel errors", "HAP interference"]])
def test_a_total_power_far_above_the_peaks_changes_nothing(features, scheme):
    network = with_features(attrs.evolve(array_network(5, 2, 16), noise_power=1e-5), features)
    ample, vast = (attrs.evolve(network, hap_power=network.hap_power * it) for it in (2, 1e8))
    first, second = (solve(it, scheme, rtol=1e-3, iteration_limit=200) for it in (ample, vast))
    assert (first.status, second.status, faults(vast, second)) == ("optimal", "optimal", [])
    assert max(first.value, second.value) <= min(first.bound, second.bound)


def test_nodes_that_their_cut_closes_get_no_beams(monkeypatch):
    network, steered, steer = array_network(1, 3, 16, "logistic"), [], Delivery.solution
    monkeypatch.setattr(Delivery, "solution", lambda self: steered.append(self) or steer(self))
    result = solve(network, "ps", rtol=1e-3)
    assert (result.status, faults(network, result)) == ("optimal", [])
    assert len(steered) < 0.75 * result.counts["conic_solves"]


@pytest.mark.parametrize("seed", [20018, 20748])
def test_beams_settle_under_further_limits(seed):
    network = with_features(stress_network(seed), random_features(seed), seed)
    result = solve(network, "ts", rtol=1e-3, iteration_limit=40)
    assert (result.status, faults(network, result)) == ("optimal", [])


def test_a_beam_that_settles_slowly_sets_off_no_branching():
    network = array_network(124, 3, 64)
    spread = np.linalg.norm(network.hap_to_relay, axis=1, keepdims=True) / np.sqrt(64)
    line_of_sight = spread * np.exp(1j * np.outer([0, 1, 0.1], np.arange(64)))
    network = attrs.evolve(network, hap_to_relay=line_of_sight)
    network = with_features(network, ["antenna peaks", "least power"], 124)
    result = solve(network, "ps", rtol=1e-5, time_limit=60)
    assert (result.status, faults(network, result)) == ("optimal", [])
    assert result.counts["conic_solves"] < 80


def test_a_problem_that_remembers_a_best_design_can_be_solved_again():
    again = problem(array_network(0, 2, 16, "logistic"), "ps")
    first, second = (monoopt.solve(again, options=Options(rtol=1e-3)) for _ in range(2))
    assert (first.status, second.status) == ("optimal", "optimal")
    assert max(first.value, second.value) <= min(first.bound, second.bound)


@pytest.mark.filterwarnings("error")
def test_a_relay_that_is_off_may_have_any_snr():
    network = with_features(stress_network(742), random_features(742), 742)
    result = solve(network, "ts", algorithm="cuts", rtol=1e-3)
    assert result.status == "optimal"
    assert faults(network, result) == []
    assert result.value == pytest.approx(2.719, rel=1e-3)
