"""The model beyond the paper's: true answers, and the properties that follow from the physics."""

import itertools
from functools import cache

import numpy as np
import pytest
from attrs import evolve, fields_dict
from relay_networks import (
    FEATURES,
    STEEP,
    gaussian,
    paper_network,
    random_features,
    stress_network,
    with_features,
)
from relay_reference import faults, local_search

import monoopt
from monoopt import InputError
from wpr_plugins import (
    BeamLimit,
    CellularUser,
    EnergyEfficiency,
    LeastHapPower,
    LinearHarvester,
    LinearLimit,
    Network,
    TableHarvester,
    evaluate,
    problem,
    solve,
)
from wpr_plugins.model.features import features

schemes = pytest.mark.parametrize("scheme", ["ts", "ps"])
DIRECT = np.array([4e-4, 3e-4j, -2e-4])


def proven(network, scheme, **keywords):
    result = solve(network, scheme, **keywords)
    assert result.status == "optimal"
    assert not faults(network, result)
    return result


def agree(first, second):
    return max(first.value, second.value) <= min(first.bound, second.bound) * (1 + 1e-9)


def with_user(network, **changes):
    return evolve(network, cellular_users=[evolve(network.cellular_users[0], **changes)])


@cache
def plain_value(scheme):
    return solve(paper_network(1), scheme).value


@schemes
@pytest.mark.parametrize("name", FEATURES)
def test_each_feature_is_proven_and_matters(name, scheme):
    result = proven(with_features(paper_network(1), [name], seed=4), scheme)
    assert result.value != pytest.approx(plain_value(scheme), rel=2e-4)


@pytest.mark.parametrize("seed", range(100, 112))
def test_features_combine(seed):
    network = with_features(paper_network(seed), random_features(seed), seed)
    proven(network, ("ts", "ps")[seed % 2], rtol=1e-3)


@pytest.mark.parametrize(("seed", "scheme"), [(105, "ps"), (108, "ts")])
def test_with_features_a_target_is_infeasible_just_above_the_best_rate(seed, scheme):
    network = evolve(
        with_features(paper_network(seed), random_features(seed), seed), objective=None
    )
    best = proven(network, scheme, rtol=1e-3)
    proven(evolve(network, objective=LeastHapPower(0.99 * best.value)), scheme, rtol=1e-2)
    beyond = solve(network, scheme, objective=LeastHapPower(1.01 * best.bound), rtol=1e-2)
    assert (beyond.status, beyond.design) == ("infeasible", None)


@schemes
def test_all_features_with_nonlinear_harvesters_and_local_search(scheme):
    names = [name for name in FEATURES if name not in ("least power", "few relays")]
    network = with_features(paper_network(2, 2, 2, harvester=STEEP, hap_power=2.0), names, seed=1)
    result = solve(network, scheme, rtol=1e-3)
    assert not faults(network, result)
    assert result.relative_gap < 0.01
    assert 0 < local_search(network, scheme, starts=1) <= result.bound


@pytest.mark.parametrize("backend", ["scs", "cvxpy", "picos"])
def test_every_backend_takes_all_features(backend):
    if monoopt.plugins.get_backend(backend).obstacle():
        pytest.skip("not installed")
    names = [name for name in FEATURES if name != "least power"]
    network = with_features(paper_network(0, 2, 2), names)
    result = solve(network, "ps", backend=backend, rtol=1e-2)
    assert not faults(network, result)
    assert result.relative_gap < 0.02
    assert agree(result, solve(network, "ps"))


@pytest.mark.parametrize("seed", [3, 8, 9, 17])
def test_awkward_networks_with_features(seed):
    network = with_features(stress_network(seed, relays=2), random_features(seed), seed)
    assert not faults(network, solve(network, ("ts", "ps")[seed % 2], iteration_limit=25))


@schemes
def test_neutral_values_change_nothing(scheme):
    plain = paper_network(3)
    neutral = evolve(
        with_user(plain, violation_probability=0.3, hap_channel=np.zeros(3)),
        harvester=[LinearHarvester(0.5)] * 3,
        relay_noise_power=[1e-7] * 3,
        receiver_noise_power=1e-7,
        relay_interference=0,
        relay_circuit_power=[0, 0, 0],
        most_active_relays=3,
        hap_to_receiver=np.zeros(3),
        hap_to_relay_error=0,
        antenna_peak_power=plain.hap_power,
        beam_limits=[BeamLimit(np.eye(3), 2 * plain.hap_power)],
    )
    before, after = solve(plain, scheme), proven(neutral, scheme)
    assert (after.value, after.bound) == pytest.approx((before.value, before.bound), rel=1e-9)
    assert features(neutral) == ["harvester for each relay"]


def test_no_field_can_be_added_without_becoming_a_feature():
    """Searches and methods learn only from `features` what they would ignore."""
    basic = {"hap_to_relay", "relay_to_receiver", "hap_power", "noise_power", "harvester"}
    basic |= {"cellular_users", "violation_probability", "power_limits", "objective"}
    basic |= {f"cellular_users.{it}" for it in ("mean", "covariance", "interference_limit")}
    keys = {*fields_dict(Network), *(f"cellular_users.{it}" for it in fields_dict(CellularUser))}
    network = with_user(with_features(paper_network(), list(FEATURES)[:-2]), protection="mean")
    assert keys - basic == set(features(network)) - {"harvester for each relay"}


@schemes
@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("hap_to_relay_error", [1e-9, 0.05, 0.3, 1]),
        ("relay_interference", [1e-15, 1e-6, 1e-3]),
        ("relay_circuit_power", [1e-15, 3e-6, 3e-5, 1e-3]),
        ("most_active_relays", [3, 2, 1]),
    ],
)
def test_more_of_a_burden_never_helps(key, values, scheme):
    plain = paper_network(4)
    results = [proven(evolve(plain, **{key: value}), scheme) for value in values]
    assert results[0].value == pytest.approx(solve(plain, scheme).value, rel=2e-4)
    assert all(later.value <= earlier.bound for earlier, later in itertools.pairwise(results))
    assert results[-1].bound < 0.9 * results[0].value


@schemes
def test_a_direct_link_never_hurts(scheme):
    plain = paper_network(5)
    before = solve(plain, scheme)
    for size in (1e-6, 1, 100):
        linked = evolve(plain, hap_to_receiver=size * DIRECT)
        assert proven(linked, scheme).bound >= evaluate(linked, before.design).rate >= before.value


@schemes
@pytest.mark.parametrize("links", [1, 0])
def test_a_strong_direct_link_needs_no_relay(scheme, links):
    plain = paper_network(5)
    network = evolve(
        plain, hap_to_receiver=100 * DIRECT, relay_to_receiver=links * plain.relay_to_receiver
    )
    result, snr = proven(network, scheme), 0.05 * np.linalg.norm(100 * DIRECT) ** 2 / 1e-7
    assert result.value == pytest.approx(np.log2(1 + snr) / 2, rel=1e-4)
    assert result.design.time_share == 0.5
    assert scheme == "ps" or not result.design.relay_power.any()


@schemes
def test_a_direct_link_alone_under_peaks_gets_equal_gains(scheme):
    network = evolve(
        paper_network(), hap_to_receiver=DIRECT, relay_to_receiver=[0] * 3, antenna_peak_power=0.01
    )
    snr = 0.01 * np.abs(DIRECT).sum() ** 2 / 1e-7
    assert proven(network, scheme).value == pytest.approx(np.log2(1 + snr) / 2, rel=1e-4)


def test_efficiency_may_turn_every_relay_off():
    """Circuits make charging dear, and then the optimum has a closed form in the power."""
    objective = EnergyEfficiency(0.4, 0.05)
    network = evolve(
        paper_network(), hap_to_receiver=5 * DIRECT, relay_circuit_power=2e-5, objective=objective
    )
    power = np.linspace(0, 0.05, 5001)
    rates = np.log2(1 + power * np.linalg.norm(5 * DIRECT) ** 2 / 1e-7) / 2
    result = proven(network, "ts")
    assert result.value == pytest.approx((rates / (power / 0.8 + 0.05)).max(), rel=1e-4)
    assert result.design.time_share == 0.5


@schemes
def test_sampled_errors_never_give_less_than_the_worst_case(scheme):
    known = paper_network(7, relay_interference=1e-6, hap_to_receiver=DIRECT)
    result, random = (
        proven(evolve(known, hap_to_relay_error=0.15), scheme),
        np.random.default_rng(0),
    )
    design, radii = result.design, 0.15 * np.linalg.norm(known.hap_to_relay, axis=1, keepdims=True)
    beam, rates = design.information_beam, []
    opposed = -np.outer(np.exp(-1j * np.angle(known.hap_to_relay.conj() @ beam)), beam)
    for spread in [0, *np.geomspace(0.01, 100, 100)]:
        errors = opposed + spread * gaussian(random, 3, 3)
        errors *= radii / np.linalg.norm(errors, axis=1, keepdims=True)
        true = evolve(known, hap_to_relay=known.hap_to_relay + errors)
        phases = -np.angle(true.hap_to_relay.conj() @ beam * true.relay_to_receiver)
        found = evaluate(true, evolve(design, relay_phase=phases))
        assert found.feasible
        rates.append(found.rate)
    assert min(rates) == pytest.approx(result.value, rel=1e-9)


@schemes
def test_errors_and_peaks_with_more_antennas_than_the_program_sees(scheme):
    network = paper_network(8, 2, 7, hap_to_relay_error=0.05, antenna_peak_power=0.01)
    assert proven(network, scheme, rtol=1e-2).bound >= solve(network, scheme, rtol=0.1).value


@schemes
def test_a_deep_null_is_a_projection_of_the_channels(scheme):
    plain, towards = paper_network(9), np.array([1, 1j, -1]) / np.sqrt(3)
    channels = plain.hap_to_relay - np.outer(plain.hap_to_relay @ towards.conj(), towards)
    nulled = proven(with_user(plain, hap_channel=30 * towards), scheme)
    assert nulled.value == pytest.approx(
        solve(evolve(plain, hap_to_relay=channels), scheme).value, 3e-4
    )


@schemes
def test_a_beam_limit_can_state_peaks_or_a_lower_power(scheme):
    plain = paper_network(1)
    peaks = [BeamLimit(np.diag(row), 0.015) for row in np.eye(3)]
    by_limits = proven(evolve(plain, beam_limits=peaks), scheme)
    assert agree(by_limits, solve(evolve(plain, antenna_peak_power=0.015), scheme))
    quieter = proven(evolve(plain, beam_limits=[BeamLimit(np.eye(3), 1e-4)]), scheme)
    assert agree(quieter, solve(evolve(plain, hap_power=1e-4), scheme))


def test_a_limit_on_the_mean_is_linear_and_allows_more():
    plain = paper_network(11)
    (user,) = plain.cellular_users
    by_mean = proven(evolve(with_user(plain, protection="mean"), violation_probability=None), "ps")
    limit = LinearLimit(user.covariance.diagonal().real + abs(user.mean) ** 2, 2e-8)
    assert agree(by_mean, solve(evolve(plain, cellular_users=[], power_limits=[limit]), "ps"))
    assert by_mean.value > solve(plain, "ps").bound


def test_circuits_that_no_relay_can_pay_for_prove_a_rate_of_zero():
    result = proven(paper_network(relay_circuit_power=1.0), "ps")
    assert result.value == result.bound == 0


def test_efficiency_under_splitting_is_the_best_over_all_powers():
    table = TableHarvester([5e-6, 2e-5, 2e-4], [2e-6, 1.2e-5, 6e-5])
    network = paper_network(12, 2, harvester=table)
    result = proven(network := evolve(network, objective=EnergyEfficiency(0.4, 5e-3)), "ps")
    power = evaluate(network, result.design).hap_peak_power
    rates = {
        it: solve(evolve(network, hap_power=it, objective=None), "ps").value
        for it in (0.5 * power, 0.9 * power, power, 1.1 * power, 0.05)
    }
    best = max(rate / (it / 0.8 + 5e-3) for it, rate in rates.items())
    assert power < 0.04
    assert result.value * (1 - 2e-4) <= best <= result.bound


@schemes
@pytest.mark.parametrize("power", [1e-3, 0.05])
def test_the_least_power_for_the_best_rate_is_at_most_that_power(scheme, power):
    network = paper_network(13, hap_power=power, relay_circuit_power=power * 1e-5)
    best = solve(network, scheme)
    result = proven(evolve(network, objective=LeastHapPower(best.value * (1 - 1e-7))), scheme)
    assert 0.99 * power <= result.bound <= result.value <= power
    assert solve(evolve(network, hap_power=0.999 * result.bound), scheme).value < best.value
    beyond = solve(network, scheme, objective=LeastHapPower(1.001 * best.bound))
    assert (beyond.status, beyond.design, beyond.bound) == ("infeasible", None, np.inf)


def test_the_least_power_obeys_limits_and_serves_heuristics():
    network, steps = paper_network(objective=LeastHapPower(0.1)), []
    best = proven(network, "ps", callback=steps.append)
    assert all(step.bound <= best.value <= step.value for step in steps)
    assert len(steps) > 2
    early = solve(network, "ps", iteration_limit=1)
    assert early.status == "iteration_limit"
    assert early.bound <= best.value < early.value
    assert solve(network, "ps", time_limit=0).status == "time_limit"
    alone = solve(network, "ps", method="best-relay")
    assert alone.status == "heuristic"
    assert not faults(network, alone)
    assert alone.bound <= best.bound < alone.value
    with pytest.raises(InputError, match="objective: the least HAP power is a series"):
        problem(network, "ps")


@schemes
@pytest.mark.parametrize("algorithm", ["polyblock", "cuts"])
def test_the_problem_with_a_direct_link_is_open_to_other_searches(scheme, algorithm):
    network = paper_network(relays=2, hap_to_receiver=DIRECT)
    options = monoopt.Options(rtol=0.05, iteration_limit=15)
    found = monoopt.solve(problem(network, scheme), algorithm, options)
    assert evaluate(network, found.design).rate == pytest.approx(found.value, rel=1e-9)
    assert agree(found, solve(network, scheme))


OF_THE_BEAM = ["direct link", "antenna peaks", "HAP interference", "beam limit", "channel errors"]
REFUSED = {"best-relay": [], "crb": [*OF_THE_BEAM, "few relays", "efficiency"]}
REFUSED["paper"] = [*REFUSED["crb"], "own noise", "interference", "circuit power"]


@pytest.mark.parametrize("method", REFUSED)
@pytest.mark.parametrize("name", [name for name in FEATURES if name != "least power"])
def test_a_method_honours_a_feature_or_says_so(name, method):
    network = with_features(paper_network(1, relays=2), [name], seed=4)
    if name in REFUSED[method]:
        words = "rate|objective" if name == "efficiency" else features(network)[0]
        with pytest.raises(InputError, match=f"method: '{method}'.*({words})"):
            solve(network, "ps", method=method)
        return
    result = solve(network, "ps", method=method, rtol=0.1)
    assert not faults(network, result)
    assert result.value > 0
    assert agree(result, solve(network, "ps", rtol=0.1))
