"""From a scenario to a network."""

from typing import Any

import numpy as np

from monoopt import InputError
from monoopt.plugins import Registry, build_registry
from monoopt.scenario import Scenario, within
from wpr_plugins.files import links
from wpr_plugins.files.keys import NetworkKeys, ScenarioKeys, UserKeys
from wpr_plugins.files.passivity import check_passive
from wpr_plugins.files.placement import with_placed_relays
from wpr_plugins.model.chance import CellularUser
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.model.harvesters import Harvester
from wpr_plugins.model.limits import LinearLimit
from wpr_plugins.model.network import Network

# The keys of `[network]` that go to `Network` as they are.
_AS_GIVEN = (
    "hap_power",
    "violation_probability",
    "relay_noise_power",
    "receiver_noise_power",
    "relay_interference",
    "relay_circuit_power",
    "most_active_relays",
    "antenna_peak_power",
)
_KEYS = {
    **{key: f"network.{key}" for key in ("noise_power", *_AS_GIVEN)},
    **{key: f"channels.{key}" for key in ("hap_to_relay", "relay_to_receiver", "hap_to_receiver")},
}


def read_network(scenario: Scenario, registry: Registry | None = None) -> Network:
    """The network that a scenario describes. Harvester models come from `registry`."""
    keys = with_placed_relays(scenario.read(ScenarioKeys), scenario)
    hap_to_relay, relay_to_receiver = _channels(keys, scenario)
    relays = len(relay_to_receiver)
    links.check_users(len(keys.cellular_users), relays)
    users = [_user(keys, index, relays, scenario) for index in range(len(keys.cellular_users))]
    harvester = _harvesters(keys.harvester, scenario, registry or build_registry())
    with within("objective"):
        objective = None if keys.objective is None else keys.objective.objective()
    table, source = ("channels", keys.channels) if keys.channels else ("geometry", keys.geometry)
    assert source is not None
    with links.renamed(_KEYS | {"hap_to_relay_error": f"{table}.hap_to_relay_error"}):
        network = Network(
            hap_to_relay=hap_to_relay,
            relay_to_receiver=relay_to_receiver,
            hap_to_receiver=_direct_link(keys, scenario),
            hap_to_relay_error=source.hap_to_relay_error,
            noise_power=_noise_power(keys.network),
            harvester=harvester,
            cellular_users=users,
            power_limits=_peak_limits(keys.network.relay_peak_power, relays),
            objective=objective,
            **{key: getattr(keys.network, key) for key in _AS_GIVEN},
        )
    if not keys.network.normalised_channels:
        check_passive(network, scenario)
    return network


def _channels(keys: ScenarioKeys, scenario: Scenario) -> tuple[Complexes, Complexes]:
    if keys.geometry is not None:
        with within("geometry"):
            return links.drawn_channels(keys.geometry, scenario)
    assert keys.channels is not None
    with within("channels"):
        return links.given_channels(keys.channels)


def _direct_link(keys: ScenarioKeys, scenario: Scenario) -> Complexes | None:
    if keys.geometry is None:
        return None if keys.channels is None else keys.channels.hap_to_receiver
    with within("geometry"):
        return links.drawn_direct_link(keys.geometry, scenario)


def _user(keys: ScenarioKeys, index: int, relays: int, scenario: Scenario) -> CellularUser:
    key = f"cellular_users[{index}]"
    user = scenario.convert(keys.cellular_users[index], UserKeys, key)
    with within(key):
        return links.cellular_user(user, keys.geometry, relays)


def _harvesters(given: Any, scenario: Scenario, registry: Registry) -> Harvester | list[Harvester]:
    """Read one harvester for all relays, or a list with one for each."""
    if not isinstance(given, list | tuple):
        return _harvester(given, "harvester", scenario, registry)
    if len(given) > links.MOST_RELAYS:
        raise InputError("harvester", f"has {len(given):,} tables; give one for each relay")
    return [_harvester(it, f"harvester[{at}]", scenario, registry) for at, it in enumerate(given)]


def _harvester(given: Any, place: str, scenario: Scenario, registry: Registry) -> Harvester:
    table = scenario.convert(given, dict[str, Any], place)
    name = scenario.convert(table["model"], str, f"{place}.model") if "model" in table else None
    model = registry.find("monoopt_harvesters", name, f"{place}.model")
    rest = {key: value for key, value in table.items() if key != "model"}
    keys = scenario.convert(rest, model.keys, place)
    with within(place):
        harvester: Harvester = model.build(keys) if model.build else keys
    return harvester


def _noise_power(keys: NetworkKeys) -> float | None:
    if keys.noise_density is None or keys.bandwidth is None:
        return keys.noise_power
    return keys.noise_density * keys.bandwidth


def _peak_limits(peaks: Floats | None, relays: int) -> list[LinearLimit]:
    if peaks is None:
        return []
    key = "network.relay_peak_power"
    if len(peaks) not in (1, relays):
        raise InputError(key, f"has {len(peaks)} entries; give one for all relays, or {relays}")
    pairs = zip(np.eye(relays), np.broadcast_to(peaks, relays).tolist(), strict=True)
    with links.renamed({"limit": key}):
        return [
            LinearLimit(weights, peak, f"relay {number} peak power")
            for number, (weights, peak) in enumerate(pairs, 1)
        ]
