"""From the keys of a relay scenario to its network."""

from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from monoopt import InputError
from monoopt.plugins import build_registry, hookimpl, solve_scenario
from monoopt.scenario import Power, Scenario
from monoopt.testing import check_family
from wpr_plugins import Harvester, LogisticHarvester
from wpr_plugins.files import read_network
from wpr_plugins.geometry import draw_channels
from wpr_plugins.hookspecs import HarvesterModel

EXAMPLES = Path(__file__).parents[2] / "examples"
PAPER = Scenario.from_file(EXAMPLES / "paper-ps.toml")
GEOMETRY = Scenario.from_file(EXAMPLES / "geometry.toml")
TABLE = Scenario.from_file(EXAMPLES / "measured-table.toml")
REGISTRY = build_registry()
USER = "cellular_users[0]"
TABLES = {*PAPER.data, *GEOMETRY.data}
LIMIT = {"interference_limit": "1 uW"}


def read(scenario, values=None):
    return read_network(scenario.with_values(values or {}), REGISTRY)


def test_files_give_the_network_that_is_written_inline():
    inline, stored = read(PAPER), read(Scenario.from_file(EXAMPLES / "channel-files.toml"))
    assert_array_equal(stored.hap_to_relay, inline.hap_to_relay)
    assert_array_equal(stored.relay_to_receiver, inline.relay_to_receiver)
    assert stored.noise_power == pytest.approx(1e-7, rel=1e-12, abs=0)


@pytest.mark.parametrize("text", ["0.01,0.02,0.03", "0.01\n0.02\n0.03"])
@pytest.mark.parametrize(("relays", "shape"), [(1, (1, 3)), (3, (3, 1))])
def test_one_relay_or_one_antenna(tmp_path, text, relays, shape):
    (tmp_path / "f.csv").write_text(text)
    channels = {"hap_to_relay": {"file": "f.csv"}, "relay_to_receiver": [0.01] * relays}
    network = read(Scenario(PAPER.data, tmp_path), {"channels": channels, "cellular_users": []})
    assert_array_equal(network.hap_to_relay, np.reshape([0.01, 0.02, 0.03], shape))


def test_samples_give_the_mean_and_the_central_covariance():
    mean, step = np.array([1, 2j, 0]), np.array([1, 1j, 2])
    samples = np.array([mean + step, mean - step])
    values = {USER: {"samples": samples, **LIMIT}, "network.normalised_channels": True}
    (user,) = read(PAPER, values).cellular_users
    assert_allclose(user.mean, mean)
    assert_allclose(user.covariance, 2 * np.outer(step, step.conj()), atol=1e-12)


def test_positions_give_the_path_loss():
    values = {"geometry.fading": "mean-gain", "geometry.rician_factor": None}
    network = read(GEOMETRY, {**values, f"{USER}.rician_factor": 3})
    gain = 10**-2.5
    assert_allclose((abs(network.hap_to_relay) ** 2).mean(axis=1), gain / np.array([5, 7.25, 12.5]))
    assert_allclose(abs(network.relay_to_receiver) ** 2, gain / np.array([10, 7.25, 2.5]))
    (user,) = network.cellular_users
    gains = gain / np.array([10, 25.25, 12.5])
    assert_allclose(abs(user.mean) ** 2, 0.75 * gains)
    assert_allclose(user.covariance, np.diag(0.25 * gains))


@pytest.mark.parametrize("factor", [None, 3])
def test_fading_has_the_moments_of_its_distribution(factor):
    gains, fading, k = np.full(40_000, 0.01), "rician" if factor else "rayleigh", factor or 0
    links = draw_channels(
        gains, gains, 2, np.random.default_rng(0), fading=fading, rician_factor=factor
    )
    for link in links:
        power = abs(link) ** 2 / 0.01
        assert power.mean() == pytest.approx(1, rel=0.02)
        assert power.var() == pytest.approx((1 + 2 * k) / (1 + k) ** 2, rel=0.05)


def test_a_draw_is_shared_by_the_curves_of_a_study():
    first = read(GEOMETRY.with_draw(5)).hap_to_relay
    changes = {"geometry.antennas": 6, "network.hap_power": "1 mW", "problem": "wpr-ps"}
    assert_array_equal(read(GEOMETRY.with_draw(5), changes).hap_to_relay[:, :4], first)
    for other in (read(GEOMETRY.with_draw(6)), read(GEOMETRY.with_draw(5), {"geometry.seed": 2})):
        assert not np.isclose(other.hap_to_relay, first).any()


def test_peak_powers_hold_in_the_design():
    peaks = {"network.relay_peak_power": ["1 uW", "2 uW", "3 uW"]}
    result = solve_scenario(PAPER.with_values(peaks), registry=REGISTRY)
    assert_allclose(result.design.relay_power, [1e-6, 2e-6, 3e-6], rtol=1e-3)
    assert (result.design.relay_power <= np.array([1e-6, 2e-6, 3e-6]) * (1 + 1e-9)).all()


@pytest.mark.parametrize("name", ["wpr-ts", "wpr-ps"])
def test_the_families_pass_the_checks_for_plugin_authors(name):
    assert check_family(REGISTRY.problem(name)).status == "optimal"


def test_a_table_has_its_units_its_sensitivity_and_its_saturation():
    harvester = read(TABLE).harvester
    assert_allclose(harvester.output(np.array([6e-5, 1e-3, 1.0])), [0, 0.51e-3, 3.5e-3])


def test_a_fit_recovers_a_logistic_curve():
    inputs = np.linspace(0.001, 0.05, 30)
    outputs = LogisticHarvester(0.024, 150, 0.014).output(inputs)
    table = {
        "model": "logistic-fit",
        "input_power": {"values": 10 * np.log10(inputs * 1e3), "unit": "dBm"},
        "output_power": {"values": outputs * 1e3, "unit": "mW"},
    }
    # The table begins above what this network delivers.
    fitted = read(PAPER, {"harvester": table | {"keep_fit": True}}).harvester
    assert attrs.astuple(fitted) == pytest.approx((0.024, 150, 0.014), rel=1e-4)


@attrs.frozen
class Clipped(Harvester):
    ceiling: Power

    def output(self, received):
        return np.minimum(received / 2, self.ceiling)


class ClippedPlugin:
    @hookimpl
    def monoopt_harvesters(self):
        return [HarvesterModel(name="clipped", keys=Clipped)]


def test_a_plugin_adds_a_harvester():
    scenario = PAPER.with_values({"harvester": {"model": "clipped", "ceiling": "2 uW"}})
    assert read_network(scenario, build_registry([ClippedPlugin()])).harvester == Clipped(2e-6)


STEEP = {"model": "logistic", "saturation": "20 mW", "steepness": "6400 /W", "midpoint": "3 mW"}
FALLING = {"model": "table", "input_power": ["1 mW", "2 mW"], "output_power": ["5 uW", "4 uW"]}


@pytest.mark.parametrize(
    ("scenario", "values", "field", "words"),
    [
        (PAPER, {"network.hap_power": 0.05}, None, "unit"),
        (PAPER, {"network.hap_power": "-1 W"}, None, "above 0"),
        (PAPER, {"network.hap_power": "3000 dBm"}, None, "check the unit"),
        (PAPER, {f"{USER}.covariance": np.diag([1, 1, 1e-320])}, None, "check the unit"),
        (PAPER, {"network.hap_powr": "1 W"}, None, "did you mean 'hap_power'"),
        (PAPER, {"network.violation_probability": 1.5}, None, "below 1"),
        (PAPER, {"network.violation_probability": None}, None, "is needed"),
        (PAPER, {"network.noise_power": None}, None, "noise_density with bandwidth"),
        (PAPER, {"network.bandwidth": "1 kHz"}, None, "does not go with noise_power"),
        (PAPER, {"network.relay_peak_power": ["1 W", "1 W"]}, None, "or 3"),
        (PAPER, {"network.relay_peak_power": "0 W"}, None, "above 0"),
        (PAPER, {"harvester.efficiency": 50}, None, "at most 1"),
        (PAPER, {"harvester.model": "logistics"}, None, "linear, logistic"),
        (
            PAPER,
            {"harvester": STEEP, "network.hap_power": "5 W"},
            "harvester",
            "more than it takes",
        ),
        (PAPER, {"harvester": FALLING}, "harvester.output_power", "falls from 5 µW at 1 mW"),
        (PAPER, {"channels": None}, None, "or geometry"),
        (PAPER, {"channels.hap_to_relay": np.ones((2, 3))}, None, "transpose = true"),
        (PAPER, {"channels.hap_to_relay": [[1, 2, 3]]}, None, r"\(3, antennas\) is expected"),
        (PAPER, {"channels.relay_to_receiver[1]": float("nan")}, None, "finite"),
        (PAPER, {f"{USER}.mean": [1, 2]}, None, "3 relays"),
        (PAPER, {f"{USER}.covariance": -np.eye(3)}, None, "semidefinite"),
        (PAPER, {f"{USER}.covariance": np.eye(2)}, None, "shape"),
        (PAPER, {USER: {"samples": np.ones((3, 9)), **LIMIT}}, f"{USER}.samples", "transpose"),
        (PAPER, {USER: {"distances": [1, 1, 1], **LIMIT}}, f"{USER}.distances", "geometry"),
        (PAPER, {"cellular_users": [{}] * 101}, None, "limit"),
        (PAPER, {"channels.hap_to_relay": np.ones((3, 1025))}, None, "limits"),
        (GEOMETRY, {"geometry.antennas": 10**12}, "geometry", "limits"),
        (GEOMETRY, {"geometry.antennas": 0}, None, "1 or more"),
        (GEOMETRY, {"geometry.reference_loss": "-25 dB"}, None, "0 dB or more"),
        (GEOMETRY, {"geometry.path_loss_exponent": -2}, None, "0 to 10"),
        (GEOMETRY, {"geometry.hap_position": [2, 1]}, None, "0 m long"),
        (GEOMETRY, {"geometry.rician_factor": None}, None, "rician"),
        (GEOMETRY, {f"{USER}.position": [1, 2, 3]}, None, "coordinates"),
    ],
)
def test_bad_input_names_its_key(scenario, values, field, words):
    with pytest.raises(InputError, match=words) as caught:
        read(scenario, values)
    assert caught.value.field == (field or next(iter(values)))


def places(node, key=""):
    children = node.items() if isinstance(node, dict) else enumerate(node)
    for name, child in children:
        yield f"{key}{name}"
        if isinstance(child, dict | list):
            yield from places(child, f"{key}{name}.")


ODD = [
    None,
    True,
    0,
    -1,
    1e308,
    1e-320,
    10**400,
    "",
    "x",
    "0 W",
    "1e308 W",
    "3000 dB",
    [],
    [[]],
    {},
]


@settings(max_examples=20 * settings().max_examples)
@given(st.data())
def test_any_one_odd_value_gives_a_network_or_our_error(data):
    scenario = data.draw(st.sampled_from([PAPER, GEOMETRY, TABLE]))
    key = data.draw(st.sampled_from(list(places(scenario.data))))
    try:
        network = read(scenario, {key: data.draw(st.sampled_from(ODD))})
    except InputError as error:
        assert error.field.split("[")[0].split(".")[0] in TABLES  # noqa: PT017
    else:
        assert np.isfinite(network.most_received).all()
