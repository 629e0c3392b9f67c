"""Relays placed at random in a disc.

Each relay has random streams of its own, so more relays leave the first ones as they were. Its
place is drawn relative to the disc, so it moves with the centre and the radius.
"""

import math
from collections.abc import Mapping
from contextlib import suppress

import attrs
import numpy as np

from monoopt import InputError
from monoopt.scenario import RealVector, Scenario
from wpr_plugins.files.keys import GeometryKeys, RegionKeys, ScenarioKeys
from wpr_plugins.files.links import MOST_RELAYS
from wpr_plugins.model.fields import Floats

# Relay n draws its place from the random stream (n, 1).
_PLACE_STREAM = 1
# Limit: a region is refused if so many draws in a row fall too near another node.
_TRIES = 100


def with_placed_relays(keys: ScenarioKeys, scenario: Scenario) -> ScenarioKeys:
    """Return `keys` with the `relay_positions` of the scenario's draw, if it has a region."""
    geometry = keys.geometry
    if geometry is None or (geometry.relay_region is None and geometry.relays is None):
        return keys
    region, relays = _checked(geometry)
    nodes = np.array([it for it in _nodes(keys, scenario) if it.shape == region.centre.shape])
    streams = (scenario.random(geometry.seed, relay, _PLACE_STREAM) for relay in range(relays))
    positions = [_place(region, nodes, _least_distance(geometry), random) for random in streams]
    return attrs.evolve(keys, geometry=attrs.evolve(geometry, relay_positions=np.array(positions)))


def _checked(keys: GeometryKeys) -> tuple[RegionKeys, int]:
    region = keys.relay_region
    if region is None:
        raise InputError(
            "geometry.relays", "counts the relays in relay_region; give that, or drop this"
        )
    if keys.relay_positions is not None:
        raise InputError("geometry.relay_positions", "does not go with relay_region; keep one")
    if keys.relays is None or not 1 <= keys.relays <= MOST_RELAYS:
        found = "is missing" if keys.relays is None else f"got {keys.relays}"
        raise InputError("geometry.relays", f"{found}; give a number from 1 to {MOST_RELAYS:,}")
    for name in ("hap_position", "receiver_position"):
        if len(getattr(keys, name)) != len(region.centre):
            reason = f"give {len(region.centre)} coordinates, as relay_region.centre has"
            raise InputError(f"geometry.{name}", reason)
    return region, keys.relays


def _nodes(keys: ScenarioKeys, scenario: Scenario) -> list[Floats]:
    assert keys.geometry is not None
    nodes = [keys.geometry.hap_position, keys.geometry.receiver_position]
    for user in keys.cellular_users:
        if isinstance(user, Mapping) and "position" in user:
            with suppress(InputError):  # It is reported when the user is read.
                nodes.append(scenario.convert(user["position"], RealVector))
    return [node for node in nodes if node is not None]


def _least_distance(keys: GeometryKeys) -> float:
    """Return the distance below which the path loss would be a gain."""
    if keys.path_loss_exponent <= 0 or keys.reference_loss < 1:
        return 0.0
    return float(keys.reference_distance * keys.reference_loss ** (-1 / keys.path_loss_exponent))


def _place(region: RegionKeys, nodes: Floats, least: float, random: np.random.Generator) -> Floats:
    """Draw a point uniformly from the part of the disc that is over `least` from every node."""
    for _ in range(_TRIES):
        area, turn = random.random(2)
        position = np.array(region.centre)
        offset = region.radius * math.sqrt(area) * np.exp(2j * math.pi * turn)
        position[:2] += offset.real, offset.imag
        if np.linalg.norm(nodes - position, axis=1).min() > least:
            return position
    raise InputError(
        "geometry.relay_region",
        f"lies within {least:.3g} m of another node, where the path loss would be a gain; move it",
    )
