import json
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from relay_networks import networks, paper_network
from scipy.stats import ncx2

from monoopt import InputError
from monoopt.cli import main
from monoopt.plugins import prepare
from wpr_plugins import CellularUser, Design, best_phases, check_design, evaluate, solve
from wpr_plugins.checking.interference import Interference

EXAMPLES = Path(__file__).parents[2] / "examples"
PS, TS = EXAMPLES / "paper-ps.toml", EXAMPLES / "paper-ts.toml"
SAMPLES = 20_000
OWN = {
    "relay_power": ["2 uW", "1e-3 mW", "-40 dBm"],
    "information_beam": ["0.1+0.3j", "-0.8", "-0.2+0.4j"],
    "split_ratio": [0.9, 0.9, 0.9],
}
with_users = networks(max_relays=4).filter(lambda network: network.cellular_users)


def sampling_error(chance):
    return 4.5 * np.sqrt(chance * (1 - chance) / SAMPLES) + 2e-4


def one_relay(mean, variance, limit):
    return Interference(CellularUser([mean], [[variance]], limit), np.ones(1))


@given(with_users, st.sampled_from(["ts", "ps"]))
def test_violations_stay_within_zeta_and_reach_it_where_the_constraint_binds(network, scheme):
    chance = network.violation_probability
    check = check_design(network, solve(network, scheme), samples=SAMPLES)
    assert check.feasible
    for user, found in zip(network.cellular_users, check.violations, strict=True):
        worst = found.worst_case_probability
        assert worst <= chance
        assert found.gaussian_rate <= worst + sampling_error(worst)
        assert found.worst_case_rate == pytest.approx(worst, abs=sampling_error(worst))
        assert user._variance.any() or worst == 0


@pytest.mark.parametrize("chance", [0.01, 0.1, 0.3])
@pytest.mark.parametrize("scheme", ["ts", "ps"])
def test_the_worst_case_comes_close_to_zeta_where_the_constraint_binds(scheme, chance):
    network = paper_network(violation_probability=chance)
    check = check_design(network, solve(network, scheme), samples=SAMPLES)
    (found,) = check.violations
    assert check.constraints[-1].binds
    assert found.worst_case_probability == pytest.approx(chance, rel=1e-3)
    assert found.worst_case_rate == pytest.approx(chance, abs=sampling_error(chance))
    assert found.gaussian_rate < chance / 10


@given(with_users, st.floats(1e-4, 0.999), st.booleans())
def test_the_worst_distribution_has_the_moments_and_reaches_the_level(network, chance, mute):
    user, power = network.cellular_users[0], network.most_received.copy()
    power[0] *= not mute
    roots = np.sqrt(power / user.interference_limit)
    mean, covariance = roots * user.mean, roots[:, None] * user.covariance * roots
    size = covariance.trace().real + np.vdot(mean, mean).real
    found = Interference(user, power).worst_distribution(chance)
    points, weights = found.points, found.weights
    assert (weights >= 0).all()
    assert weights.sum() == pytest.approx(1)
    assert weights @ points == pytest.approx(mean, abs=1e-7 * np.sqrt(size))
    spread = points - mean
    assert spread.T * weights @ spread.conj() == pytest.approx(covariance, abs=1e-7 * size)
    level = user.worst_case_interference(power, chance) / user.interference_limit
    assert (np.abs(points[1:]) ** 2).sum(axis=1) == pytest.approx(level, rel=1e-6)


@pytest.mark.parametrize(
    ("mean", "variance", "limit", "expected"),
    [
        (0, 1, 8, 1 / 8),  # Markov's inequality.
        (3, 1, 25, 1 / 5),  # Cantelli's inequality.
        (1, 1, 1.5, 1),
        (1, 0, 1, 0),
        (1, 0, 0.999, 1),
        (0, 0, 1, 0),
        (1e-60, 1e-60, 1e20, 0),
        (2e10, 1e-60, 1e20, 1),
    ],
)
def test_known_worst_cases(mean, variance, limit, expected):
    interference, random = one_relay(mean, variance, limit), np.random.default_rng(0)
    assert interference.worst_case_probability() == pytest.approx(expected, rel=1e-7)
    rate = interference.worst_case_rate(SAMPLES, random)
    assert rate == pytest.approx(expected, abs=sampling_error(expected))


def test_the_gaussian_rate_is_that_of_a_rician_channel():
    expected = ncx2.sf(2 * 5 / 1.5, 2, 2 * 2 / 1.5)
    rate = one_relay(1 + 1j, 1.5, 5).gaussian_rate(SAMPLES, np.random.default_rng(0))
    assert rate == pytest.approx(expected, abs=sampling_error(expected))


def test_too_much_power_is_found_and_the_seed_fixes_the_simulation():
    network = paper_network()
    design = solve(network, "ps").design
    loud = attrs.evolve(design, relay_power=2 * design.relay_power)
    first, again, other = (check_design(network, loud, samples=999, seed=s) for s in (1, 1, 2))
    assert not first.feasible
    assert first.violations[0].worst_case_probability > 0.5
    assert first.violations == again.violations != other.violations


@pytest.mark.parametrize(
    ("arguments", "field"),
    [
        ({"samples": 0}, "samples"),
        ({"samples": 1.5}, "samples"),
        ({"seed": -1}, "seed"),
        ({"design": {"relay_power": [1]}}, "design"),
        ({"network": "paper-ps.toml"}, "network"),
    ],
)
def test_bad_arguments(arguments, field):
    with pytest.raises(InputError, match=f"^{field}: "):
        check_design(**{"network": paper_network(), "design": "unread.toml"} | arguments)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.mark.parametrize("scenario", [PS, TS])
def test_a_saved_result_passes_its_check(run, scenario):
    run("solve", scenario, "--out", "result.json")
    saved = json.loads(Path("result.json").read_text())
    code, out, err = run("check", scenario, "result.json", "--json")
    record = json.loads(out)
    assert (code, err, record["feasible"]) == (0, "", True)
    assert record["rate"] == pytest.approx(saved["value"], rel=1e-12)
    assert record["energy_efficiency"] == pytest.approx(saved["energy_efficiency"])
    slacks = [[one["slack"] for one in whole["constraints"]] for whole in (record, saved)]
    assert slacks[0] == pytest.approx(slacks[1], abs=1e-18)
    from_python = check_design(prepare(scenario).instance, Path("result.json"))
    assert record["violations"] == [attrs.asdict(from_python.violations[0])]


def test_a_result_for_another_network_is_flagged(run):
    run("solve", PS, "--out", "result.json")
    code, out, err = run("check", PS, "result.json", "--set", "network.hap_power=10 mW")
    assert code == 1
    assert "no, it breaks: relay 1 energy" in out
    assert "BROKEN" in out
    assert "warning: result.json was saved with the value 0.33" in err


def test_a_value_of_another_objective_keeps_its_unit(run):
    objective = ["--set", "objective.kind=hap-power", "--set", "objective.target_rate=0.1"]
    run("solve", PS, *objective, "--out", "result.json")
    value = json.loads(Path("result.json").read_text())["value"]
    assert f"was saved with the value {value:.7g} W;" in run("check", PS, "result.json")[2]


@pytest.mark.parametrize("name", ["own.toml", "own.json"])
def test_a_users_own_numbers(run, name):
    as_toml = "\n".join(f"{key} = {json.dumps(value)}" for key, value in OWN.items())
    Path(name).write_text(as_toml if name.endswith("toml") else json.dumps({"design": OWN}))
    network, beam = prepare(PS).instance, np.array([0.1 + 0.3j, -0.8, -0.2 + 0.4j])
    design = Design(
        time_share=0.5,
        relay_power=[2e-6, 1e-6, 1e-7],
        relay_phase=best_phases(network, beam),
        information_beam=beam,
        split_ratio=[0.9] * 3,
    )
    code, out, _ = run("check", PS, name)
    assert code == 0
    assert f"{evaluate(network, design).rate:.7g} bit/s/Hz" in out


@pytest.mark.parametrize(
    ("changes", "words", "message"),
    [
        ({"relay_power": [1e-6] * 3}, [], "own.json: relay_power[0]: "),
        ({"relay_power": ["1 uW"] * 2}, [], "own.json: relay_power: has shape (2,)"),
        ({"information_beam": [1, 0]}, [], "own.json: information_beam: has shape (2,)"),
        ({"split_ratios": [0.5] * 3}, [], "did you mean 'split_ratio'"),
        ({"split_ratio": [0.5, 0.5, 2]}, [], "split_ratio: got"),
        ({"energy_covariance": np.eye(3).tolist()}, [], "time_share: is missing"),
        ({"information_beam": [1e200, 0, 0]}, [], "design: holds numbers too large"),
        ({"relay_power": "1e300 W"}, [], "design: holds numbers too large"),
        ({"format_version": 1}, [], "own.json: is a damaged result"),
        ({}, ["--set", "problem=wpr-ts"], "--set problem=wpr-ps"),
        ({}, ["--samples", "0"], "--samples: got 0"),
        ({}, ["--simulation-seed", "-1"], "--simulation-seed: got -1"),
    ],
)
def test_bad_input_gets_one_message(run, changes, words, message):
    Path("own.json").write_text(json.dumps(OWN | changes))
    code, out, err = run("check", PS, "own.json", *words)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
