"""What a network has beyond the basic model, so that nothing can ignore it by oversight."""

from collections.abc import Collection

import numpy as np

from wpr_plugins.model.beam_limits import as_squares
from wpr_plugins.model.harvesters import Harvester
from wpr_plugins.model.network import Network, per_relay, receiver_noise


def features(network: Network) -> list[str]:
    """Return the names of the features in use. A key at its neutral value is not in use."""
    own, users = per_relay(network), network.cellular_users
    used = {
        "harvester for each relay": not isinstance(network.harvester, Harvester),
        "relay_noise_power": (own.noise != network.noise_power).any(),
        "receiver_noise_power": receiver_noise(network) != network.noise_power,
        "relay_interference": own.interference.any(),
        "relay_circuit_power": own.circuit.any(),
        "most_active_relays": (network.most_active_relays or network.relays) < network.relays,
        "hap_to_receiver": network.hap_to_receiver is not None and network.hap_to_receiver.any(),
        "hap_to_relay_error": own.error.any(),
        "antenna_peak_power": network.antenna_peak_power is not None
        and np.min(network.antenna_peak_power) < network.hap_power,
        "beam_limits": any(
            as_squares(it).can_bind(network.hap_power) for it in network.beam_limits
        ),
        "cellular_users.violation_probability": any(
            user.violation_probability not in (None, network.violation_probability)
            for user in users
        ),
        "cellular_users.hap_channel": any(
            user.hap_channel is not None and user.hap_channel.any() for user in users
        ),
        "cellular_users.protection": any(user.protection != "chance" for user in users),
    }
    return [key for key, is_used in used.items() if is_used]


def unmet(network: Network, honoured: Collection[str]) -> str | None:
    """Say why a method with only the `honoured` features cannot take the network, if so."""
    others = [key for key in features(network) if key not in honoured]
    return f"cannot honour the network's {', '.join(others)}" if others else None
