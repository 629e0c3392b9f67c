"""Links that share a band and treat each other's signals as noise."""

from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from monoopt import InputError

Floats = NDArray[np.float64]


def _read_only(values: ArrayLike) -> Floats:
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


@attrs.frozen(eq=False, kw_only=True)
class Network:
    """K transmitters, each with its own receiver. Powers are in watts.

    Methods take and return `(K, points)` arrays, the layout in which sums over links are fastest.

    Attributes:
        gains: `gains[i, j]` is the power gain from transmitter j to receiver i.
        noise_power: The noise at each receiver: one number, or K.
        max_power: The limit of each transmitter: one number, or K.
        weights: The weight of each link's rate: one number, or K.
    """

    gains: Floats = attrs.field(converter=_read_only)
    noise_power: Floats = attrs.field(converter=_read_only)
    max_power: Floats = attrs.field(converter=_read_only)
    weights: Floats = attrs.field(converter=_read_only, default=1.0)

    def __attrs_post_init__(self) -> None:
        shape = self.gains.shape
        if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
            raise InputError("gains", f"has shape {shape}; give a square matrix, a row per link")
        for name in ("gains", "noise_power", "max_power", "weights"):
            values = getattr(self, name)
            if not (np.isfinite(values) & (values >= 0)).all():
                raise InputError(name, "has a negative or non-finite entry; give linear values")
            if name != "gains":
                if values.shape not in ((), (1,), shape[:1]):
                    raise InputError(name, f"has shape {values.shape}; give 1 or {shape[0]} values")
                object.__setattr__(self, name, np.broadcast_to(values, shape[:1]))
        if not self.noise_power.all():
            raise InputError("noise_power", "is 0, which makes rates infinite; give more")

    @cached_property
    def direct(self) -> Floats:
        """Each link's own gain over its noise, `(K, 1)`."""
        return (np.diag(self.gains) / self.noise_power)[:, None]

    @cached_property
    def cross(self) -> Floats:
        """The gains between links over the receiver's noise, `(K, K)`, with a zero diagonal."""
        return (self.gains - np.diag(np.diag(self.gains))) / self.noise_power[:, None]

    @cached_property
    def bits_per_nat(self) -> Floats:
        """The weights that turn natural logarithms into the weighted sum rate, `(K,)`."""
        weights: Floats = self.weights / np.log(2)
        return weights

    @property
    def has_standard_rates(self) -> bool:
        """Whether the formulas below are in force. The structured bounds hold for no others."""
        formulas = ("interference", "sinr", "sum_rate")
        return all(getattr(type(self), name) is getattr(Network, name) for name in formulas)

    def interference(self, powers: Floats) -> Floats:
        """Noise and interference at each receiver, in units of its noise."""
        total: Floats = self.cross @ powers
        total += 1
        return total

    def sinr(self, signal_powers: Floats, interfering_powers: Floats) -> Floats:
        """Each link's SINR. It rises in the first argument and falls in the second."""
        return self.direct * signal_powers / self.interference(interfering_powers)

    def sum_rate(self, signal_powers: Floats, interfering_powers: Floats) -> Floats:
        """The weighted sum rate in bit/s/Hz, `(points,)`."""
        return self.bits_per_nat @ np.log1p(self.sinr(signal_powers, interfering_powers))
