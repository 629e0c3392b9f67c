"""The warning about channels that deliver more power than is sent."""

import warnings

import numpy as np

from wpr_plugins.model.fields import Complexes
from wpr_plugins.model.muting import is_muted


def warn_of_gain(hap_to_relay: Complexes, relay_to_receiver: Complexes, table: str = "") -> None:
    """Passive channels never deliver more than is sent, whatever the beam."""
    if is_muted("gain"):
        return
    hops = {
        f"{table}hap_to_relay": (hap_to_relay, "the HAP sends"),
        f"{table}relay_to_receiver": (relay_to_receiver, "the relays send"),
    }
    gaining = {key: sender for key, (hop, sender) in hops.items() if _gains_power(hop)}
    if gaining:
        warnings.warn(
            f"{', '.join(gaining)}: the channels deliver more power than "
            f"{' and '.join(gaining.values())}; give amplitudes that include the path loss, and "
            "check that no column holds angles or indices",
            stacklevel=4,
        )


def _gains_power(channels: Complexes) -> bool:
    """The largest singular value decides. The Frobenius norm, never below it, is quicker."""
    return all(np.linalg.norm(channels, order) > 1 + 1e-9 for order in (None, 2))
