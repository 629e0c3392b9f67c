"""Limits on the beams that are many decades below the HAP's power."""

import numpy as np
import pytest
from attrs import evolve
from relay_networks import array_network, gaussian, paper_network
from relay_reference import faults

from monoopt import InputError
from wpr_plugins import BeamLimit, LeastHapPower, solve
from wpr_plugins.exact.hap import Hap
from wpr_plugins.model.network import hap_limits

schemes = pytest.mark.parametrize("scheme", ["ts", "ps"])


def with_and_without(network, antenna, peak):
    """The network with that antenna all but switched off, and the network that lacks it."""
    peaks = np.broadcast_to(network.antenna_peak_power, network.antennas).copy()
    peaks[antenna] = peak
    channels, others = (np.delete(it, antenna, -1) for it in (network.hap_to_relay, peaks))
    without = evolve(network, hap_to_relay=channels, antenna_peak_power=others)
    return evolve(network, antenna_peak_power=peaks), without


def null(network, decibels):
    towards = gaussian(np.random.default_rng(0), network.antennas)
    towards /= np.linalg.norm(towards)
    limit = network.hap_power * 10 ** (-decibels / 10)
    return BeamLimit(np.outer(towards, towards.conj()), limit, "radar")


def assert_same_optimum(network, reference, scheme, **keywords):
    found, known = (
        solve(it, scheme, rtol=1e-3, iteration_limit=1000, **keywords)
        for it in (network, reference)
    )
    assert (found.status, known.status) == ("optimal", "optimal")
    assert found.value == pytest.approx(known.value, rel=1e-3)
    # The bound lies beyond both values, whether it is an upper or a lower one.
    assert (found.bound - found.value) * (found.bound - known.value) > 0
    return found


@schemes
@pytest.mark.parametrize("peak", [1e-15, 1e-22, 1e-40, 1e-60])
@pytest.mark.parametrize(("relays", "antennas"), [(1, 16), (2, 4), (3, 16)])
def test_an_antenna_with_a_tiny_peak_is_off(relays, antennas, peak, scheme):
    faint, without = with_and_without(array_network(0, relays, antennas), 1, peak)
    assert faults(faint, assert_same_optimum(faint, without, scheme)) == []


def test_a_tiny_peak_leaves_a_target_within_reach():
    faint, without = with_and_without(array_network(0, 1, 16), 0, 1e-40)
    target = LeastHapPower(0.9 * solve(without, "ps").value)
    assert_same_optimum(faint, without, "ps", objective=target)


@schemes
def test_a_faint_antenna_that_alone_reaches_the_relay_is_used(scheme):
    plain = paper_network(0, 1, 2, noise_power=1e-19)
    plain = evolve(plain, hap_to_relay=plain.hap_to_relay * [1, 0])
    faint = evolve(plain, beam_limits=[BeamLimit(np.diag([1.0, 0]), 1e-12)])
    assert_same_optimum(faint, evolve(plain, hap_power=1e-12), scheme)


def test_a_faint_antenna_may_cancel_the_others_at_a_null():
    # Either entry of this beam alone would be a hundred times over the limit.
    network = paper_network(0, 1, 2, hap_power=1, antenna_peak_power=[1e-8, 1])
    network = evolve(network, beam_limits=[BeamLimit(np.ones((2, 2)), 1.01e-10)])
    hap, beam = Hap(network, network.hap_to_relay, np.zeros(1)), np.array([1e-4, -1e-4])
    assert 0.1 < np.linalg.norm(np.linalg.solve(hap.basis, beam)) <= 1


@schemes
@pytest.mark.parametrize("decibels", [15, 60, 90])
def test_faint_antennas_form_a_null_among_themselves(decibels, scheme):
    three = paper_network(1, 2, 3, hap_power=1, noise_power=1e-16, antenna_peak_power=1e-8)
    limit, (user,) = null(three, 80 + decibels), three.cellular_users
    towards = np.linalg.eigh(limit.weights)[1][:, -1] * np.sqrt(
        user.interference_limit / limit.limit
    )
    four = evolve(
        three,
        hap_to_relay=np.pad(three.hap_to_relay, [(0, 0), (0, 1)]),
        antenna_peak_power=[1e-8, 1e-8, 1e-8, 1],
        cellular_users=[evolve(user, hap_channel=np.append(towards, 0))],
    )
    assert faults(four, assert_same_optimum(four, evolve(three, beam_limits=[limit]), scheme)) == []


@pytest.mark.parametrize("weights", [[1e16, 1, 1, 1], [1e-9, 1e29, 0, -1e20]])
def test_a_heavy_weight_does_not_drown_the_others(weights):
    network = paper_network(1, 3, 4, hap_power=1, beam_limits=[BeamLimit(np.diag(weights), 0.01)])
    (limit,) = hap_limits(network)
    levels = [limit.level(np.diag(axis)) for axis in np.eye(4)]
    assert levels == pytest.approx(weights, rel=1e-14, abs=0)


@pytest.mark.parametrize("heavy", [1e15, 1e16, 1e20])
def test_the_bound_allows_for_a_weight_that_is_dropped(heavy):
    plain = paper_network(0, 1, 2, hap_power=1, noise_power=1e-22)
    plain = evolve(plain, hap_to_relay=plain.hap_to_relay * [1, 0])
    # With 0.9 W on the second antenna, the first may send this much.
    known = solve(evolve(plain, antenna_peak_power=[0.9 / heavy, 1]), "ps").value
    network = evolve(plain, beam_limits=[BeamLimit(np.diag([heavy, -1]), 0.01)])
    assert solve(network, "ps", iteration_limit=20).bound >= known


def test_a_design_pays_for_a_weight_that_is_dropped():
    weights = np.diag([1e17, 1.0, 1.0]) + np.outer([0, 1, 1], [0, 1, 1])
    network = paper_network(1, hap_power=1, beam_limits=[BeamLimit(weights, 0.01)])
    beam = solve(network, "ps", iteration_limit=20).design.information_beam
    assert 0 < np.vdot(beam, weights @ beam).real <= 0.01


@schemes
@pytest.mark.parametrize("place", [(0, 2), (2, 2)])
def test_rounding_in_a_limit_changes_nothing(place, scheme):
    clean, noisy = np.diag([1.0, 1, 0, 0]), np.diag([1.0, 1, 0, 0])
    noisy[place] = noisy[place[::-1]] = -1e-16
    networks = (paper_network(3, 3, 4, beam_limits=[BeamLimit(it, 1e-10)]) for it in (noisy, clean))
    assert_same_optimum(*networks, scheme)


@pytest.mark.parametrize("seed", range(5))
def test_rank_reduction_keeps_a_faint_antenna_within_its_peak(seed):
    network, _ = with_and_without(array_network(seed, 3, 6), 2, 1e-45)
    hap = Hap(network, network.hap_to_relay, np.zeros(3))
    beams = hap.scaled(gaussian(np.random.default_rng(seed), 6, 6))
    fewer = hap.scaled(hap.fewer_beams(beams))
    assert (hap.nominal(fewer) >= hap.nominal(beams) * (1 - 1e-9)).all()


@schemes
def test_the_deepest_null_has_a_true_bound(scheme):
    plain = paper_network(1, 3, 4)
    limit = null(plain, 149)
    projected = evolve(plain, hap_to_relay=plain.hap_to_relay @ (np.eye(4) - limit.weights.T))
    nulled = evolve(plain, beam_limits=[limit])
    result = solve(nulled, scheme, rtol=1e-3)
    assert faults(nulled, result) == []
    assert result.bound >= solve(projected, scheme, rtol=1e-6).value


@pytest.mark.parametrize("decibels", [151, 400])
def test_a_null_beyond_rounding_is_refused(decibels):
    plain = paper_network(1, 3, 4, hap_power=0.05)
    with pytest.raises(InputError, match=rf"'radar' .* {decibels} dB.* say to 5e-12 W"):
        solve(evolve(plain, beam_limits=[null(plain, decibels)]), "ps")


def test_a_peak_of_absurd_size_is_refused():
    with pytest.raises(InputError, match=r"antenna_peak_power.*1e-300"):
        paper_network(antenna_peak_power=[1e-300, 1, 1])
