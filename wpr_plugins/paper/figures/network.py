"""The network of the figures: that of `examples/paper-ps.toml`, which lists what we assume."""

import attrs
import numpy as np

from wpr_plugins.model.chance import CellularUser
from wpr_plugins.model.harvesters import LinearHarvester, LogisticHarvester
from wpr_plugins.model.network import Network

# The curve of the figures that have a nonlinear harvester, in watts.
LOGISTIC = LogisticHarvester(saturation=24e-3, steepness=150, midpoint=14e-3)

# The complex channel gains. The first has a row for each relay, and a column for each antenna.
_HAP_TO_RELAY = [
    [0.019087 + 0.001266j, -0.008784 + 0.041245j, -0.013456 + 0.006809j],
    [-0.002575 - 0.006885j, 0.008865 - 0.023874j, 0.001914 + 0.018650j],
    [-0.002788 + 0.000088j, -0.020480 - 0.001895j, -0.012056 - 0.004094j],
]
_RELAY_TO_RECEIVER = [0.027987 + 0.002704j, 0.016760 - 0.022576j, -0.009001 - 0.026637j]


@attrs.frozen
class Setup:
    """What the figures vary.

    Attributes:
        milliwatts: The HAP's power.
        chance: ζ.
        uncertainty: The factor on the covariance of the cellular user's channel.
        logistic: Whether the harvester is `LOGISTIC`, and not linear.
    """

    milliwatts: float
    chance: float = 0.3
    uncertainty: float = 1.0
    logistic: bool = False

    def network(self) -> Network:
        """The network with these values."""
        covariance = self.uncertainty * 8.7841e-5 * np.eye(3)
        return Network(
            hap_to_relay=_HAP_TO_RELAY,
            relay_to_receiver=_RELAY_TO_RECEIVER,
            hap_power=self.milliwatts / 1e3,
            noise_power=1e-7,
            harvester=LOGISTIC if self.logistic else LinearHarvester(0.5),
            cellular_users=[CellularUser(np.full(3, 0.016233), covariance, 10**-7.7)],
            violation_probability=self.chance,
        )
