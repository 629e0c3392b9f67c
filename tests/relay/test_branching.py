"""Branching on a harvester's curve: thresholds, and the algorithms that do not branch."""

import warnings
from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from relay_networks import gaussian, paper_network
from relay_reference import faults

import monoopt
from monoopt import Options, Polyblock
from monoopt.plugins import get_backend, solve_scenario
from monoopt.testing import Fault, FaultyBackend
from wpr_plugins import LinearHarvester, Network, TableHarvester, solve
from wpr_plugins.nonlinear_eh.choice import _InTurn

CONVEX = Network(
    hap_to_relay=[[0.02, 0.01], [0.01, -0.015]],
    relay_to_receiver=[0.028, 0.02],
    hap_power=0.05,
    noise_power=1e-7,
    harvester=TableHarvester([1e-5, 1.5e-5, 2e-5], [0, 1e-6, 1e-5]),
)


def test_six_relays_that_share_a_threshold_are_solved():
    outputs = [0.0003162, 0.003786, 0.0214, 0.07787, 0.2155, 0.51, 1.097, 2.15, 3.495, 3.804]
    scenario = {
        "problem": "wpr-ts",
        "network": {"hap_power": "100 mW", "noise_power": "-40 dBm", "violation_probability": 0.3},
        "cellular_users": [{"position": [3, 3], "interference_limit": "-30 dBm"}],
        "harvester": {
            "model": "table",
            "input_power": {"values": list(range(-15, 13, 3)), "unit": "dBm"},
            "output_power": {"values": outputs, "unit": "mW"},
            "sensitivity": "-12 dBm",
            "saturation": "3.5 mW",
        },
        "geometry": {
            "antennas": 4,
            "hap_position": [0, 0],
            "relay_positions": [[3, y] for y in (-1.0, -0.6, -0.2, 0.2, 0.6, 1.0)],
            "receiver_position": [6, 0],
            "reference_loss": "25 dB",
            "path_loss_exponent": 2,
        },
    }
    result = solve_scenario(scenario)
    assert result.status == "optimal"
    assert result.value == pytest.approx(0.15294, rel=2e-4)


def near_threshold(seed):
    """Six relays and a random table, whose jump the beams can lift only some of them over."""
    random = np.random.default_rng(seed)
    channels = 0.018 * gaussian(random, 6, 3)
    typical = np.median(0.1 * np.linalg.norm(channels, axis=1) ** 2)
    inputs = np.sort(typical * 10 ** random.uniform(-1, 0.7, 5))
    outputs = np.maximum.accumulate(inputs * random.uniform(0.02, 0.6, 5))
    return Network(
        hap_to_relay=channels,
        relay_to_receiver=0.018 * gaussian(random, 6),
        hap_power=0.1,
        noise_power=1e-7,
        harvester=TableHarvester(inputs, outputs, sensitivity=typical * random.uniform(0.2, 0.6)),
    )


SEEDS = (12, 23, 27, 31, 35, 37, 38, 39)  # Their optima put several relays on the threshold.


@pytest.mark.parametrize("seed", SEEDS)
def test_a_jump_in_a_table_leaves_no_gap(seed):
    network = near_threshold(seed)
    result = solve(network, "ts")
    assert result.status == "optimal"
    assert faults(network, result) == []


@pytest.mark.parametrize("method", ["exact", "best-relay"])
@pytest.mark.parametrize("scheme", ["ts", "ps"])
def test_a_relay_that_works_exactly_at_a_step_keeps_its_power(scheme, method):
    for seed in range(25):
        network = paper_network(seed, relays=1, cellular_users=[])
        step = network.most_received[0] * np.random.default_rng(seed).uniform(0.2, 0.9)
        network = attrs.evolve(network, harvester=TableHarvester([step], [step / 4]))
        result = solve(network, scheme, method=method)
        assert result.status in ("optimal", "heuristic")
        assert result.value > 0
        assert faults(network, result) == []


@pytest.mark.parametrize("fault", list(Fault))
def test_a_faulty_backend_gives_no_false_answer_at_a_jump(fault):
    network, backend = near_threshold(SEEDS[0]), FaultyBackend(get_backend(), fault, every=3)
    result = solve(network, "ts", backend=backend, options=Options(iteration_limit=40))
    truth = solve(network, "ts")
    assert faults(network, result) == []
    assert max(result.value, truth.value) <= min(result.bound, truth.bound)


@pytest.mark.parametrize("algorithm", ["polyblock", "brb", Polyblock()])
def test_algorithms_that_do_not_branch_say_so(algorithm):
    with pytest.warns(UserWarning, match="do not branch.*'cuts'") as seen:
        result = solve(CONVEX, "ps", algorithm=algorithm, options=Options(rtol=1e-2))
    assert [warning.filename for warning in seen] == [__file__]
    assert result.status == "relaxation_gap"
    assert "do not branch" in result.reason
    assert result.bound >= solve(CONVEX, "ps").value


@pytest.mark.parametrize(
    "harvester", [LinearHarvester(0.5), TableHarvester([0, 1e-5, 1e-3], [0, 5e-6, 1e-4])]
)
def test_a_curve_that_needs_no_branching_gets_no_warning(harvester):
    network = attrs.evolve(paper_network(relays=2), harvester=harvester)
    with warnings.catch_warnings(action="error"):
        result = solve(network, "ps", algorithm="polyblock", options=Options(rtol=1e-2))
    assert (result.status, result.reason) == ("optimal", "")


def test_a_second_search_closes_what_the_first_left_open():
    class GivesUp(monoopt.Algorithm):
        def search(self, run):
            run.leave_open(0.9, "it is too hard")
            yield 0.9
            return monoopt.Status.STALLED

    problem = monoopt.Problem(lambda x: x[:, 0], [0], [1], normal=lambda x: x[:, 0] <= 0.5)
    turns = [(GivesUp(), np.inf), (monoopt.BranchReduceBound(), np.inf)]
    result = monoopt.solve(problem, _InTurn(SimpleNamespace(solves=0), turns))
    assert result.status == "optimal"
    assert result.value <= 0.5 <= result.bound < 0.501


def test_searches_take_ever_longer_turns_and_keep_what_they_left_open():
    solver, order = SimpleNamespace(solves=0), []

    @attrs.frozen
    class LeavesOpen(monoopt.Algorithm):
        bound: float

        def search(self, run):
            run.offer(monoopt.Member([0.25]))
            run.leave_open(self.bound, f"{self.bound} is too hard")
            for _ in range(7):
                solver.solves += 1
                order.append(self.bound)
                yield 0.3  # Of the rest of the box.
            return monoopt.Status("stalled" if self.bound > 0.7 else "relaxation_gap")

    problem = monoopt.Problem(lambda x: x[:, 0], [0], [1], normal=lambda x: x[:, 0] <= 0.5)
    result = monoopt.solve(problem, _InTurn(solver, [(LeavesOpen(0.9), 1), (LeavesOpen(0.6), 2)]))
    assert order == [0.9] + 2 * [0.6] + 2 * [0.9] + 4 * [0.6] + 4 * [0.9] + [0.6]
    assert (result.status, result.bound) == ("relaxation_gap", 0.6)
    assert result.reason == "0.6 is too hard; 0.9 is too hard"
