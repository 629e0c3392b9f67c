"""Relays placed at random."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from monoopt import InputError
from monoopt.plugins import build_registry, prepare
from monoopt.scenario import Scenario

EXAMPLE = Scenario.from_file(Path(__file__).parents[2] / "examples" / "rate-against-relays.toml")
REGISTRY = build_registry()


def network(draw=0, **geometry):
    values = {f"geometry.{key}": value for key, value in geometry.items()}
    values["network.normalised_channels"] = True  # Some tests crowd the relays around the HAP.
    return prepare(EXAMPLE.with_values(values).with_draw(draw), registry=REGISTRY).instance


def positions(draw=0, **geometry):
    """From the gains to the HAP at (0, 0), the receiver at (6, 0) and the user at (3, 3)."""
    found = network(draw, fading="mean-gain", **geometry)
    gains = (
        np.mean(abs(found.hap_to_relay) ** 2, axis=1),
        abs(found.relay_to_receiver) ** 2,
        found.cellular_users[0].covariance.diagonal().real,
    )
    hap, receiver, user = (10**-2.5 / gain for gain in gains)
    x = (hap - receiver + 36) / 12
    y = (hap - user + 18) / 6 - x
    np.testing.assert_allclose(x**2 + y**2, hap)
    return x + 1j * y


@pytest.mark.parametrize("fading", [{}, {"fading": "rician", "rician_factor": 3}])
def test_more_relays_and_antennas_keep_the_first_ones_channels(fading):
    few, many = network(5, relays=2, **fading), network(5, relays=7, antennas=5, **fading)
    np.testing.assert_array_equal(few.hap_to_relay, many.hap_to_relay[:2, :3])
    np.testing.assert_array_equal(few.relay_to_receiver, many.relay_to_receiver[:2])
    np.testing.assert_array_equal(
        few.cellular_users[0].covariance, many.cellular_users[0].covariance[:2, :2]
    )
    assert not np.isin(few.hap_to_relay, network(6, relays=2, **fading).hap_to_relay).any()


def test_relays_are_uniform_over_the_disc_and_move_with_it():
    offsets = positions(relays=300) - 3
    for shares in (abs(offsets) ** 2, np.angle(offsets) / (2 * np.pi) + 0.5):
        assert shares.max() <= 1
        assert stats.kstest(shares, "uniform").pvalue > 0.01
    moved = positions(relay_region={"centre": [4, -1], "radius": 0.5})
    np.testing.assert_allclose(moved, 4 - 1j + offsets[:4] / 2)
    assert not np.isin(positions(draw=1), offsets + 3).any()


def test_no_relay_is_placed_where_the_path_loss_would_be_a_gain():
    around_hap = positions(relays=50, relay_region={"centre": [0, 0], "radius": 0.1})
    assert abs(around_hap).min() > 10**-1.25


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        ({"relays": 0}, r"geometry\.relays: got 0"),
        ({"relays": 10**9}, "from 1 to 1,000"),
        ({"relays": 2.5}, r"geometry\.relays"),
        ({"relays": None}, r"geometry\.relays: is missing"),
        ({"relay_positions": [[1, 1]]}, "does not go with relay_region"),
        ({"relay_positions": [[1, 1]], "relay_region": None}, "counts the relays in relay_region"),
        ({"hap_distances": [1], "receiver_distances": [1]}, "does not go with"),
        ({"relay_region": {"centre": [3], "radius": 1}}, r"relay_region\.centre: .* two or three"),
        ({"relay_region": {"centre": [3, 0, 1], "radius": 1}}, "hap_position: give 3 coordinates"),
        ({"relay_region": {"centre": [3, 0], "radius": -1}}, r"relay_region\.radius"),
        ({"relay_region": {"center": [3, 0], "radius": 1}}, "did you mean 'centre'"),
        ({"relay_region": {"centre": [6, 0], "radius": 0}}, "would be a gain"),
    ],
)
def test_a_bad_region_is_named(geometry, message):
    with pytest.raises(InputError, match=message):
        network(**geometry)
