"""Channels that deliver more than is sent, and the keys that settle a refusal in a sweep."""

import attrs
import numpy as np
import pytest

from monoopt import InputError
from monoopt.plugins import build_registry
from monoopt.scenario import Scenario
from monoopt.studies import SweepResults, merge, sweep
from wpr_plugins.files import read_network

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

REGISTRY = build_registry()
USER = {"mean": [0.01, 0.01], "covariance": np.eye(2) / 1e4, "interference_limit": "1 mW"}
BASE = Scenario(
    {
        "problem": "wpr-ps",
        "network": {"hap_power": "50 mW", "noise_power": "-40 dBm", "violation_probability": 0.1},
        "harvester": {"model": "linear", "efficiency": 0.5},
        "channels": {"hap_to_relay": [[0.02, 0.01], [0, 0.015]], "relay_to_receiver": [0.03, 0.02]},
        "cellular_users": [USER],
    }
)
GEOMETRY = {
    "antennas": 2,
    "hap_distances": [2, 2],
    "receiver_distances": [9, 9],
    "reference_loss": "0 dB",
    "path_loss_exponent": 2,
}
NORMALISED = {"network.normalised_channels": True}


def read(values):
    return read_network(BASE.with_values(values), REGISTRY)


def run(scenario, folder, **options):
    return list(sweep(scenario, folder, workers=1, progress=False, **options).rows())


@pytest.mark.parametrize(
    ("key", "channels"),
    [
        ("channels.hap_to_relay", [[0.8, 0.1j], [0.8, 0.1]]),
        ("channels.hap_to_relay", [["1+1j"], ["1-1j"]]),
        ("channels.relay_to_receiver", [0.8, "0.8j"]),
        ("channels.relay_to_receiver", [-30.5, -34]),
        (
            "channels.relay_to_receiver",
            {"magnitude": [30, 34], "angle": {"values": [10, 20], "unit": "deg"}},
        ),
        ("channels.hap_to_receiver", [60, 60]),
        ("cellular_users[0].mean", [-40, -40]),
        ("cellular_users[0].covariance", [[40, 0], [0, 40]]),
        ("cellular_users[0].hap_channel", [1, 1]),
    ],
)
def test_no_link_gains_power(key, channels):
    with pytest.raises(InputError, match=r"network\.normalised_channels = true") as caught:
        read({key: channels})
    assert caught.value.field == key.removesuffix(".covariance")
    assert read({key: channels, **NORMALISED}).relays == 2


@pytest.mark.parametrize("text", ["attendB,attendeg\n34,10\n36,-40\n", "1,0.02\n2,0.015\n"])
def test_angles_and_indices_are_no_antennas(tmp_path, text):
    (tmp_path / "f.csv").write_text(text)
    with pytest.raises(InputError, match=r"channels\.hap_to_relay"):
        read({"channels.hap_to_relay": {"file": tmp_path / "f.csv"}})


def test_what_is_solved_as_given():
    assert read({"channels.hap_to_relay": [[0.9, 0], [0, 0.9]]}).hap_to_relay[1, 1] == 0.9
    assert read({"channels.relay_to_receiver": ["1+2j", "2-1j"]}).relay_to_receiver[0] == 1 + 2j
    assert attrs.evolve(read({}), relay_to_receiver=[30, 34]).relay_to_receiver[0] == 30
    in_decibels = read({"channels.relay_to_receiver": {"values": [-20, -40], "unit": "dB"}})
    assert in_decibels.relay_to_receiver == pytest.approx([0.1, 0.01])


def test_a_draw_in_the_middle_stops_a_sweep_until_it_is_settled(tmp_path):
    values = {"channels": None, "geometry": GEOMETRY, "cellular_users": []}
    scenario = BASE.with_values(values)
    settled = scenario.with_values(NORMALISED)
    networks = (read_network(settled.with_draw(draw), REGISTRY) for draw in range(30))
    gains = "".join("01"[int(np.linalg.norm(it.hap_to_relay, 2) > 1)] for it in networks)
    assert gains.startswith("0")
    draws = {"sweep.draws": gains.index("10") + 2}
    with pytest.raises(InputError, match=rf"normalised_channels.*draw {gains.index('1')}\)"):
        run(scenario.with_values(draws), tmp_path)
    rows = run(settled.with_values(draws), tmp_path)
    assert [row.status for row in rows] == ["optimal"] * draws["sweep.draws"]


def test_a_stored_sweep_may_gain_settling_keys(tmp_path):
    def table(**keys):
        powers = {"values": [1, 100], "unit": "uW"}
        shares = {"values": [10, 50], "unit": "%"} | ({"trust_unit": True} if keys else {})
        return {"model": "table", "input_power": powers, "efficiency": shares, **keys}

    (tmp_path / "g.csv").write_text("0.03\n0.02\n")
    out, powers = tmp_path / "out", ["40 mW", "50 mW"]
    grid = {"vary": {"network.hap_power": powers}, "cases": {"a": {"harvester": table()}, "b": {}}}
    source = {"file": str(tmp_path / "g.csv")}
    old = BASE.with_values({"harvester": table(), "channels.relay_to_receiver": source})
    before = run(old.with_values({"sweep": grid}), out)
    merge(out, tmp_path / "shard")
    grid["cases"] = {"a": {"harvester": table(average_repeats=True)}, "b": NORMALISED}
    new = old.with_values({"channels.relay_to_receiver.unit": "amplitude", "sweep": grid})
    assert run(new, out) == before
    assert list(merge([out, tmp_path / "shard"], tmp_path / "both").rows()) == before
    with pytest.raises(InputError, match=r"differs at channels\.relay_to_receiver\.unit"):
        run(new.with_values({"channels.relay_to_receiver.unit": "power"}), out, extend=True)
    powers.append("60 mW")
    run(new.with_values(NORMALISED), out, extend=True)
    after = list(SweepResults(out).rows())
    assert len(after) == 6
    assert [row for row in after if row in before] == before
