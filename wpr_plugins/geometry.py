"""Channels drawn from distances: log-distance path loss, and fading."""

import math
from typing import Literal, get_args

import attrs
import numpy as np
from numpy.typing import ArrayLike

from monoopt import InputError
from wpr_plugins.model.chance import CellularUser
from wpr_plugins.model.fields import Complexes, Floats

Fading = Literal["rayleigh", "rician", "mean-gain"]

# Limit: the path-loss exponent. Free space has 2, so a larger one is a slip.
_MOST_EXPONENT = 10


@attrs.frozen(kw_only=True)
class PathLoss:
    """The loss `reference_loss_db + 10 * exponent * log10(distance / reference_distance)` in dB.

    Attributes:
        reference_loss_db: The loss at the reference distance, in decibels.
        exponent: 2 in free space.
        reference_distance: In metres.
    """

    reference_loss_db: float
    exponent: float
    reference_distance: float = 1.0

    def __attrs_post_init__(self) -> None:
        if not 0 <= self.reference_loss_db < math.inf:
            reason = f"got {self.reference_loss_db:g} dB; give a finite loss of 0 dB or more"
            raise InputError("reference_loss_db", reason)
        if not 0 <= self.exponent <= _MOST_EXPONENT:
            reason = f"got {self.exponent}; give a number from 0 to {_MOST_EXPONENT}"
            raise InputError("exponent", reason)
        if not 0 < self.reference_distance < math.inf:
            raise InputError("reference_distance", "give a distance above 0 m")

    def gains(self, distances: ArrayLike, field: str = "distances") -> Floats:
        """The mean power gain over each distance in metres. Errors are about `field`."""
        metres = np.atleast_1d(np.asarray(distances, dtype=np.float64))
        reference_gain = 10 ** (-self.reference_loss_db / 10)
        with np.errstate(all="ignore"):
            gains = reference_gain * (self.reference_distance / metres) ** self.exponent
        if (wrong := ~((metres > 0) & (gains <= 1))).any():
            raise InputError(
                field,
                f"a link is {metres[wrong][0]:g} m long; give distances above 0 m, and long enough "
                "that the path loss is no gain",
            )
        return gains


def draw_channels(
    hap_gains: Floats,
    receiver_gains: Floats,
    antennas: int,
    random: np.random.Generator,
    *,
    fading: Fading = "rayleigh",
    rician_factor: float | None = None,
) -> tuple[Complexes, Complexes]:
    """One draw of `hap_to_relay` and `relay_to_receiver`.

    The same state of `random` gives the same scattering whatever the gains and the fading, and
    more antennas only add columns to it.

    Args:
        hap_gains: The mean power gain from one antenna to each relay.
        receiver_gains: The mean power gain from each relay to the receiver.
        antennas: At the HAP, half a wavelength apart on a line.
        random: The source of randomness.
        fading: With `"mean-gain"`, only directions are random, and each link has its mean gain.
        rician_factor: Direct power over scattered power, for `"rician"`. The direct path has
            a random angle and phase.
    """
    if fading not in get_args(Fading):
        raise InputError.unknown("fading", fading, get_args(Fading))
    if (fading == "rician") != (rician_factor is not None):
        raise InputError("rician_factor", 'give it if, and only if, fading is "rician"')
    relays = len(hap_gains)
    angles, hap_phases, receiver_phases = random.uniform(-np.pi, np.pi, (3, relays, 1))
    scattered = (random.standard_normal((1 + antennas, relays, 2)) @ [1, 1j]).T / math.sqrt(2)
    steering = hap_phases + np.pi * np.sin(angles) * np.arange(antennas)
    direct, rest = _shares(rician_factor or 0.0)
    links = math.sqrt(direct) * np.exp(1j * np.hstack([receiver_phases, steering]))
    links += math.sqrt(rest) * scattered
    to_receiver, from_hap = links[:, 0], links[:, 1:]
    if fading == "mean-gain":
        to_receiver = to_receiver / np.abs(to_receiver)
        from_hap = from_hap * math.sqrt(antennas) / np.linalg.norm(from_hap, axis=1, keepdims=True)
    return np.sqrt(hap_gains)[:, None] * from_hap, np.sqrt(receiver_gains) * to_receiver


def rician_user(gains: Floats, rician_factor: float, interference_limit: float) -> CellularUser:
    """A cellular user whose links from the relays fade independently, with these mean gains."""
    direct, rest = _shares(rician_factor)
    # Interference is a sum of powers, so the phases of independent links do not matter.
    return CellularUser(np.sqrt(direct * gains), np.diag(rest * gains), interference_limit)


def _shares(rician_factor: float) -> tuple[float, float]:
    """Return the shares of the direct and of the scattered power."""
    if not 0 <= rician_factor < math.inf:
        raise InputError("rician_factor", f"got {rician_factor}; give a plain ratio, 0 or more")
    return rician_factor / (1 + rician_factor), 1 / (1 + rician_factor)
