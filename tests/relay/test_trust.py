"""Nothing that a backend does may make an answer false."""

import time

import pytest
from benchmarks.campaign import trial
from relay_networks import STEEP, paper_network, stress_network
from relay_reference import faults

from monoopt import Options, Run
from monoopt.conic import Backend
from monoopt.plugins import build_registry, get_backend
from monoopt.testing import Fault, FaultyBackend, check_result
from wpr_plugins import TableHarvester, evaluate, solve

NETWORKS = {
    "linear": paper_network(hap_power=0.01),
    "logistic": paper_network(relays=2, harvester=STEEP, hap_power=1.0),
    "many": paper_network(relays=7, antennas=7),
}
schemes = pytest.mark.parametrize("scheme", ["ts", "ps"])


@pytest.fixture(scope="module")
def truths():
    return {
        (name, scheme): solve(network, scheme, options=Options(rtol=1e-6))
        for name, network in NETWORKS.items()
        for scheme in ("ts", "ps")
    }


def assert_true(network, result, truth, options):
    check_result(result, options=options)
    assert faults(network, result) == []
    assert 0 < result.value <= truth.bound
    assert min(step.bound for step in result.history) >= truth.value


@schemes
@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("fault", list(Fault))
def test_a_backend_that_goes_bad_gives_no_false_answer(truths, name, scheme, fault):
    backend, options = FaultyBackend(get_backend(), fault, after=1), Options(iteration_limit=12)
    result = solve(NETWORKS[name], scheme, backend=backend, options=options)
    assert backend.faults > 0
    assert_true(NETWORKS[name], result, truths[name, scheme], options)


@schemes
@pytest.mark.parametrize("fault", list(Fault))
def test_an_occasional_fault_is_retried(truths, scheme, fault):
    backend = FaultyBackend(get_backend(), fault, every=3)
    result = solve(NETWORKS["linear"], scheme, backend=backend)
    assert backend.faults > 0
    assert result.status == "optimal"
    assert_true(NETWORKS["linear"], result, truths["linear", scheme], Options())


@schemes
@pytest.mark.parametrize("fault", [Fault.FAIL, Fault.FALSE_INFEASIBLE])
def test_a_backend_that_never_works_leaves_a_design_and_says_why(truths, scheme, fault):
    result = solve(NETWORKS["linear"], scheme, backend=FaultyBackend(get_backend(), fault))
    assert result.status == "stalled"
    assert_true(NETWORKS["linear"], result, truths["linear", scheme], Options())


@schemes
@pytest.mark.parametrize("name", build_registry().backends)
def test_every_backend_finds_the_optimum(truths, scheme, name):
    if obstacle := get_backend(name).obstacle():
        pytest.skip(obstacle)
    options = Options(rtol=1e-3)
    for kind in ("linear", "logistic"):
        result = solve(NETWORKS[kind], scheme, backend=name, options=options)
        assert result.status == "optimal"
        assert_true(NETWORKS[kind], result, truths[kind, scheme], options)


class Scripted(Backend):
    """Solves honestly, except that its second solve ends with `event`."""

    name = "scripted"

    def __init__(self, event):
        self.event, self.solves = event, 0

    def solve(self, program, time_limit=None):
        self.solves += 1
        if self.solves == 2:
            self.event(time_limit)
        return get_backend().solve(program)


@pytest.mark.parametrize("name", NETWORKS)
def test_no_solve_starts_after_the_time_limit(truths, name):
    backend, options = Scripted(lambda left: time.sleep(left + 0.01)), Options(time_limit=0.5)
    result = solve(NETWORKS[name], "ts", backend=backend, options=options)
    assert result.status == "time_limit"
    assert backend.solves <= 2
    assert_true(NETWORKS[name], result, truths[name, "ts"], options)


@pytest.mark.parametrize("name", build_registry().backends)
def test_every_backend_that_runs_out_of_time_leaves_a_true_answer(truths, name, monkeypatch):
    backend, limits = get_backend(name), []
    if obstacle := backend.obstacle():
        pytest.skip(obstacle)
    honest = type(backend).solve

    def second_is_cut_short(self, program, time_limit=None):
        limits.append(time_limit)
        if len(limits) == 1:
            return honest(self, program, time_limit)
        time.sleep(time_limit + 0.01)
        return honest(self, program, 1e-4)

    monkeypatch.setattr(type(backend), "solve", second_is_cut_short)
    options = Options(rtol=1e-6, time_limit=0.2)
    result = solve(NETWORKS["many"], "ts", backend=backend, options=options)
    assert result.status == "time_limit"
    assert len(limits) <= 2
    assert_true(NETWORKS["many"], result, truths["many", "ts"], options)


def test_ctrl_c_before_the_search_starts_still_gives_a_design(truths, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Run, "offer", interrupt)
    result = solve(NETWORKS["linear"], "ts")
    assert result.status == "interrupted"
    assert evaluate(NETWORKS["linear"], result.design).feasible
    assert 0 < result.value <= truths["linear", "ts"].value <= result.bound


def test_ctrl_c_inside_a_solve_keeps_the_best_design(truths):
    def interrupt(_):
        raise KeyboardInterrupt

    result = solve(NETWORKS["linear"], "ts", backend=Scripted(interrupt))
    assert result.status == "interrupted"
    assert_true(NETWORKS["linear"], result, truths["linear", "ts"], Options())


def test_a_slice_of_the_campaign():
    seeds = [seed for seed in range(1, 160) if stress_network(seed).relays <= 3]
    outcomes = {seed: trial(seed, time_limit=None, challenge=False) for seed in seeds}
    assert {seed: found for seed, (*_, found) in outcomes.items() if found} == {}
    assert {status for _, status, _, _ in outcomes.values()} == {"optimal"}


@pytest.mark.parametrize(
    ("seed", "rtol"),
    [
        pytest.param(495, 1e-4, id="a user of rank one, whose multiplier would go negative"),
        pytest.param(46, 1e-4, id="four relays on orthogonal channels"),
        pytest.param(17, 1e-3, id="a beam that misses a relay with a floor"),
        pytest.param(2509, 1e-4, id="a saturated harvester, whose inverse magnifies errors"),
        pytest.param(574, 1e-6, id="noise to spare, which misleads a solver's own scaling"),
    ],
)
def test_each_kind_of_network_that_is_hard(seed, rtol):
    network = stress_network(seed)
    result = solve(network, ("ts", "ps")[seed % 2], options=Options(rtol=rtol))
    assert faults(network, result) == []
    assert result.status == "optimal"


def test_a_local_search_may_find_designs_beyond_its_own_cuts():
    network = stress_network(381)
    result = solve(network, "ps")
    assert faults(network, result) == []
    assert result.relative_gap < 2e-4


@pytest.mark.parametrize(
    ("channels", "hap_power"),
    [([[0.5]], 4e-3), ([[1], [1]], 1e-3), ([[0.5], [1]], 4e-3), ([[0.3, 0.4j]], 4e-3)],
)
def test_a_threshold_may_be_exactly_the_most_that_a_relay_receives(channels, hap_power):
    def network(sensitivity):
        return paper_network(
            hap_to_relay=channels,
            relay_to_receiver=[0.1] * len(channels),
            hap_power=hap_power,
            harvester=TableHarvester([sensitivity, 1e-2], [3e-4, 4e-3]),
            cellular_users=[],
        )

    result = solve(network(1e-3), "ts")
    assert result.status == "optimal"
    assert faults(network(1e-3), result) == []
    nearly = solve(network(1e-3 * (1 - 1e-6)), "ts")
    assert result.value == pytest.approx(nearly.value, rel=1e-3)
