import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from relay_networks import paper_network, random_user
from relay_reference import interference_level

from monoopt import InputError
from wpr_plugins import (
    CellularUser,
    Design,
    LinearHarvester,
    LinearLimit,
    Network,
    PowerLimit,
    best_phases,
    evaluate,
    solve,
)
from wpr_plugins.model.chance import ChanceConstraint

chances = st.sampled_from([1e-4, 0.01, 0.3, 0.99])


@given(seed=st.integers(0, 2**32), relays=st.integers(1, 6), chance=chances)
def test_the_worst_case_level_and_its_tangents_agree_with_the_reference(seed, relays, chance):
    random = np.random.default_rng(seed)
    power, other = 10 ** random.uniform(-8, -2, (2, relays))
    user = random_user(random, 10 ** random.uniform(-8, -2, relays), power)
    level = user.worst_case_interference(power, chance)
    assert level == pytest.approx(interference_level(user, power, chance), rel=1e-8, abs=0)
    constraint = ChanceConstraint(user, chance)
    weights = constraint.tangent(power)
    assert weights @ power == pytest.approx(constraint.load(power), rel=1e-8, abs=0)
    assert weights @ other <= constraint.load(other) * (1 + 1e-10)
    alone = [constraint.load(one) for one in np.eye(relays)]
    assert constraint._solo_loads(relays) == pytest.approx(alone, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("mean", "variance", "level"),
    [(0, 2, 2 / 0.2), (3, 0, 9), (3, 1, (3 + np.sqrt(0.8 / 0.2)) ** 2)],
    ids=["Markov", "known channel", "Cantelli"],
)
def test_one_relay_gives_the_classical_inequalities(mean, variance, level):
    user = CellularUser([mean], [[variance]], 1.0)
    assert user.worst_case_interference(np.ones(1), 0.2) == pytest.approx(level, rel=1e-12)


def test_evaluate_gives_the_textbook_snr_of_one_relay():
    network = Network(
        hap_to_relay=[[0.1j]],
        relay_to_receiver=[0.2],
        hap_power=2,
        noise_power=1e-3,
        harvester=LinearHarvester(0.5),
        power_limits=[LinearLimit([1], 0.004, "peak")],
    )
    design = Design(
        time_share=0.5,
        relay_power=[0.005],
        relay_phase=best_phases(network, np.ones(1)),
        information_beam=[1],
        split_ratio=[0.5],
    )
    evaluation = evaluate(network, design)
    first, second = 10, 0.2
    assert evaluation.snr == pytest.approx(first * second / (first + second + 1))
    assert evaluation.energy_efficiency == pytest.approx(np.log2(1 + evaluation.snr) / 2 / 0.005)
    slacks = {each.name: (each.slack, each.holds) for each in evaluation.constraints}
    assert slacks["relay 1 energy"] == (pytest.approx(0, abs=1e-15), True)
    assert slacks["peak"] == (pytest.approx(-0.001), False)
    assert not evaluation.feasible


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("hap_power", "50 mW", "a power above 0 W"),
        ("hap_power", 1e308, "check the unit"),
        ("noise_power", 0, "a power above 0 W"),
        ("noise_power", 1e-50, "SNR of"),
        ("hap_to_relay", np.ones(3), "a matrix"),
        ("hap_to_relay", [[1, 2], [3]], "rectangular"),
        ("hap_to_relay", [[1, 1], [1, np.nan], [1, 1]], r"entry \(2, 2\) is nan"),
        ("relay_to_receiver", np.ones(4), "4 entries, but hap_to_relay has 3 rows"),
        ("relay_to_receiver", ["1", "2", "3"], "numbers"),
        ("violation_probability", 1, "below 1"),
        ("violation_probability", None, "needed with cellular users"),
        ("harvester", 0.5, "LinearHarvester"),
        ("cellular_users", CellularUser([1], [[1]], 1), "in a list"),
        ("cellular_users", [CellularUser([1], [[1]], 1)], "1 entries"),
        ("power_limits", [LinearLimit([1, 1], 1)], "one a relay"),
    ],
)
def test_a_bad_network_names_the_field_and_the_mend(field, value, words):
    with pytest.raises(InputError, match=words) as caught:
        paper_network(**{field: value})
    assert caught.value.field.startswith(field)


@pytest.mark.parametrize(
    ("covariance", "words"),
    [
        ([[1, 2], [2, 1]], "positive semidefinite"),
        ([[1, 0], [0, -1e-12]], "positive semidefinite"),
        ([[1, 1e-3], [1e-3, 0]], "positive semidefinite"),
        ([[1, 0.5j], [0.5j, 1]], "Hermitian"),
        (np.eye(3), "2 by 2"),
    ],
)
def test_a_matrix_that_is_no_covariance_is_refused_at_any_scale(covariance, words):
    for scale in (1, 1e-14):
        with pytest.raises(InputError, match=words):
            CellularUser([0, 0], scale * np.array(covariance), 1)


@pytest.mark.parametrize(
    ("tangent", "words"),
    [
        (lambda power: 2 * power / 1e-10, "doubled"),
        (lambda power: np.sqrt(power).sum() / np.sqrt(power), "convex"),
        (lambda power: -power, "0 or more"),
    ],
)
def test_a_limit_with_false_tangents_is_refused(tangent, words):
    limit = type("Own", (PowerLimit,), {"tangent": staticmethod(tangent)})()
    with pytest.raises(InputError, match=words):
        paper_network(power_limits=[limit])


def test_the_wrong_kind_of_argument_is_named():
    network = paper_network()
    with pytest.raises(InputError, match=r"options: .*Options\(rtol"):
        solve(network, "ps", options={"rtol": 1e-3})
    with pytest.raises(InputError, match=r"design: .*result\.design"):
        evaluate(network, solve(network, "ps"))


def test_a_network_keeps_its_own_copy_and_takes_columns_as_vectors():
    gains = np.ones((3, 1))
    network = paper_network(relay_to_receiver=gains)
    gains[0] = 5
    assert network.relay_to_receiver.tolist() == [1, 1, 1]
    assert not network.relay_to_receiver.flags.writeable


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"split_ratio": [0.5, 2, 0]}, "split_ratio"),
        ({"split_ratio": None}, "split_ratio"),
        ({"time_share": 0.3}, "time_share"),
        ({"relay_power": [-1, 0, 0]}, "relay_power"),
        ({"information_beam": [1, 0]}, "information_beam"),
        ({"split_ratio": None, "energy_covariance": -np.eye(3)}, "energy_covariance"),
    ],
)
def test_a_bad_design_names_the_field(change, field):
    zeros = np.zeros(3)
    design = Design(
        time_share=0.5,
        relay_power=zeros,
        relay_phase=zeros,
        information_beam=zeros,
        split_ratio=zeros,
    )
    with pytest.raises(InputError) as caught:
        evaluate(paper_network(), attrs.evolve(design, **change))
    assert caught.value.field == field
