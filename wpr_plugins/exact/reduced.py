"""A network without the relays and directions that cannot matter, in units of its noise power.

The solvers take each relay's quantities from here, as vectors over the live relays.
"""

import math

import numpy as np

from wpr_plugins.exact.hap import Hap
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.model.harvesters import is_linear, output_of_each
from wpr_plugins.model.limits import solo_loads
from wpr_plugins.model.network import Network, all_limits, per_relay, receiver_noise

# Soundness:
# Upper bounds and cuts are multiplied by this. It is an engineering margin of 9,000 unit roundoffs.
# It must exceed the relative rounding of a sum of positive terms, which is at most one a term.
ROOM = 1 + 1e-12
# An engineering margin of 900 unit roundoffs on what a relay receives. It must exceed the relative
# rounding of `|fᴴ w|²` for a beam aimed at the relay, which is typically the root of the number
# of antennas. It is small, so that a relay that sits on its harvester's threshold loses nothing.
INPUT_MARGIN = 1e-13
# A design aims this far above a floor, so that it is still on it after losing a few input margins.
ABOVE_FLOOR = 1 + 10 * INPUT_MARGIN
# A path with less than this SNR counts as cut, well before products of its numbers underflow. So
# the bound ignores a signal amplitude of up to 1e-100 for each such path.
_NO_SNR = 1e-200

# Tuning: a denominator is at least this, which is near the smallest normal float.
TINY = 1e-300


class ReducedNetwork:
    """The relays that can help, with beams in the span of the channels.

    Attributes:
        network: The whole network, in watts.
        live: The relays that hear the HAP, harvest something and reach the receiver.
        hap: Its listeners are the live relays, then the receiver if there is a direct link.
        basis: `hap.basis`, which turns a beam in the span into one on the antennas.
        channels: The rows of `hap.channels` that lead to relays.
        most_received: An upper bound on what each relay receives from any beams.
        most_snr: An upper bound on each relay's SNR κ_n.
        most_in_total: An upper bound on `Σ κ_n`.
        most_direct: An upper bound on the direct link's SNR D. It is 0 if there is none.
        noise: c_n, each relay's own noise.
        interference: a_n, at each relay's antenna.
        circuit: What each relay's circuit takes, if it sends.
        link_gain: `|g_n|² σ² / σ_d²`.
        harvesters: The curve of each relay, in watts.
        most_allowed: The most that each relay may send, by all power limits. It may be infinite.
        most_active: How many live relays may send.
        has_switches: Whether it matters which relays are on.
    """

    def __init__(self, network: Network) -> None:
        self.network, own, unit = network, per_relay(network), network.noise_power
        gains = np.abs(network.relay_to_receiver) ** 2 * (unit / receiver_noise(network))
        loads = np.zeros(network.relays)
        for limit in all_limits(network):
            loads = np.maximum(loads, solo_loads(limit, network.relays))
        with np.errstate(divide="ignore", over="ignore"):
            allowed = 1 / (unit * loads)
        # Rounding must neither put a power over its budget, nor an input just under a threshold.
        jumps = np.array([len(curve.breakpoints) > 0 for curve in own.harvesters])
        margins = np.where(jumps, 1 + INPUT_MARGIN, 1 - INPUT_MARGIN)
        received = network.most_received * (1 - own.error) ** 2
        snr = received / (own.noise + own.interference)
        sent = gains * np.minimum(
            output_of_each(own.harvesters, received * margins) / unit, allowed
        )
        self.live = live = np.flatnonzero(np.minimum(snr, 1) * np.minimum(sent, 1) > _NO_SNR)
        self.harvesters = tuple(own.harvesters[relay] for relay in live.tolist())
        self.is_linear = all(map(is_linear, self.harvesters))
        self._input_unit = unit * margins[live]
        self.most_allowed: Floats = allowed[live]
        self.link_gain: Floats = gains[live]
        self.noise: Floats = own.noise[live] / unit
        self.interference: Floats = own.interference[live] / unit
        self.circuit: Floats = own.circuit[live] / unit
        self.most_active = min(network.most_active_relays or len(live), len(live))
        self.has_switches = self.most_active < len(live) or bool(self.circuit.any())
        self._take_channels(own.error[live])

    def _take_channels(self, errors: Floats) -> None:
        network, direct = self.network, self.network.hap_to_receiver
        channels = (
            math.sqrt(network.hap_power / network.noise_power) * network.hap_to_relay[self.live]
        )
        if direct is not None:
            direct = math.sqrt(network.hap_power / receiver_noise(network)) * direct
            if np.vdot(direct, direct).real > _NO_SNR:
                channels, errors = np.vstack([channels, direct]), np.append(errors, 0)
        self.hap = hap = Hap(network, channels, errors)
        relays, disturbance = self.relays, self.noise + self.interference
        self.basis, self.channels = hap.basis, hap.channels[:relays]
        self.most_received: Floats = hap.most_received[:relays]
        self.most_direct = 0.0
        if len(channels) > relays:
            self.most_direct = float(hap.most_received[relays])
        self.most_snr: Floats = self.most_received / disturbance
        weakest = self.channels * ((1 - errors[:relays]) / np.sqrt(disturbance))[:, None]
        strengths = np.linalg.eigvalsh(weakest.conj().T @ weakest).tolist()
        self.most_in_total = min(max(strengths, default=0.0), float(self.most_snr.sum()))
        self.most_in_total *= ROOM

    @property
    def relays(self) -> int:
        """The number of live relays."""
        return len(self.live)

    @property
    def span(self) -> int:
        """The dimension of a beam."""
        return int(self.basis.shape[1])

    @property
    def efficiency(self) -> Floats:
        """The efficiency η_n of each harvester. All must be linear."""
        assert self.is_linear
        return output_of_each(self.harvesters, np.ones(self.relays))

    def harvest(self, inputs: Floats) -> Floats:
        """Returns the harvesters' true outputs."""
        return output_of_each(self.harvesters, inputs * self._input_unit) / self.network.noise_power

    def input_snr(self, received: Floats, forwarded: Floats | float = 1.0) -> Floats:
        """Returns κ_n, if each relay amplifies that share of what reaches its antenna."""
        return forwarded * received / (forwarded * self.interference + self.noise)

    def received(self, covariance: Complexes) -> Floats:
        """Returns about what each relay receives from this covariance, under its worst error."""
        channels = self.hap.worst_channels(covariance)[: self.relays]
        return np.asarray(np.maximum((channels.conj() @ covariance * channels).sum(axis=1).real, 0))

    def delivered(self, beams: Complexes) -> Floats:
        """Returns what each relay receives from the columns of `beams` together."""
        return self.hap.delivered(beams)[: self.relays]

    def heard(self, beams: Complexes) -> Floats:
        """Returns what each relay receives from a beam, or from each row of `beams`."""
        return self.hap.heard(beams)[..., : self.relays]

    def in_watts(self, power: Floats) -> Floats:
        """Returns the powers of all relays in watts, given those of the live ones."""
        watts = np.zeros(self.network.relays)
        watts[self.live] = power * self.network.noise_power
        return watts

    def load(self, power: Floats) -> float:
        """Returns the factor by which `power` is too large for the tightest power limit."""
        watts = self.in_watts(power)
        return max((limit.load(watts) for limit in all_limits(self.network)), default=0.0)
