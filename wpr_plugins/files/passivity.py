"""The refusal of channels that deliver more power than is sent.

Decibels, losses, angles and indices all do so when they are read as amplitudes.
"""

from collections.abc import Iterator

import numpy as np

from monoopt import InputError
from monoopt.scenario import Scenario
from wpr_plugins.model.fields import Complexes
from wpr_plugins.model.network import Network

# Limit: a link's power gain may pass 1 by this much, so that rounding refuses no lossless link.
_GAIN_RTOL = 1e-9


def check_passive(network: Network, scenario: Scenario) -> None:
    """Refuse a link on which some beam, or some choice of the relays' signals, gains power."""
    is_drawn = "channels" not in scenario.data or scenario.data["channels"] is None
    for key, gain in _gains(network):
        if gain <= 1 + _GAIN_RTOL or (key == "relay_to_receiver" and _is_typed(network, scenario)):
            continue
        if key.startswith("cellular_users"):
            field, mend = key, "give amplitudes that include the path loss"
        elif is_drawn:
            field, mend = "geometry", "check reference_loss and the distances"
        else:
            field = f"channels.{key}"
            mend = (
                "give amplitudes that include the path loss, or a unit as in "
                '{ values = [-30], unit = "dB" }, and check that no column holds angles or indices'
            )
        raise InputError(
            field,
            f"{f'{key} ' if field == 'geometry' else ''}delivers up to {gain:.4g} times the power "
            f"that is sent; {mend}; or if that is meant, set network.normalised_channels = true",
        )


def _gains(network: Network) -> Iterator[tuple[str, float]]:
    """Yield each link's key, and the most power that arrives for each watt that is sent."""
    for key in ("hap_to_relay", "relay_to_receiver", "hap_to_receiver"):
        if (channels := getattr(network, key)) is not None:
            yield key, _spectral_norm(channels) ** 2
    for index, user in enumerate(network.cellular_users):
        key = f"cellular_users[{index}]"
        yield f"{key}.mean", _spectral_norm(user.mean) ** 2
        yield key, _spectral_norm(user.covariance + np.outer(user.mean, user.mean.conj()))
        if user.hap_channel is not None:
            yield f"{key}.hap_channel", _spectral_norm(user.hap_channel) ** 2


def _spectral_norm(channels: Complexes) -> float:
    """Return the spectral norm, or the quicker and larger Frobenius norm if that is at most 1."""
    frobenius = float(np.linalg.norm(channels))
    return frobenius if frobenius <= 1 else float(np.linalg.norm(channels, 2))


def _is_typed(network: Network, scenario: Scenario) -> bool:
    """Whether the second hop is a list of complex numbers in the scenario, with none of them real.

    Those can only be amplitudes. A gain there is the receiver's own, the same as less noise, and
    gives no relay more energy.
    """
    given = (scenario.data.get("channels") or {}).get("relay_to_receiver")
    channels = network.relay_to_receiver
    is_list = isinstance(given, list | tuple) and all(isinstance(it, str | complex) for it in given)
    return is_list and bool(channels.real.all() and channels.imag.all())
