"""The box of X and τ, and the rate that a bound on `Σ v_n` allows in it.

The rate is at least R if and only if

    Σ v_n >= T_R(X, b) = sqrt(b (1 + X) (2^(R / t) - 1)),       1/t = 2 + τ (TS) or 2 (PS)
"""

import math

import attrs
import numpy as np

from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.reduced import ROOM
from wpr_plugins.model.fields import Floats
from wpr_plugins.nonlinear_eh.hulls.relay import RelayLaw

# Tuning:
# The rate is bounded on a grid of X and τ. A finer one trims a box closer, and takes longer.
_NOISE_CELLS, _CHARGING_CELLS = 16, 64
# T_R only steers the search, so its exponent is cut off here, well before products overflow.
_LARGEST_EXPONENT = 200


@attrs.frozen
class ReceiverBox:
    """Ranges of X and τ.

    Attributes:
        law: The relays' law, which says how long a frame is.
        max_noise: The largest X that is searched, as the rate is all but level beyond it. Scaling
            the relays' powers down takes any design with more X to this X, and keeps its `V² / X`,
            which is above its SNR. So at this X the SNR counts as `V² / X`, which covers them all.
    """

    noise: tuple[float, float]
    charging: tuple[float, float]
    law: RelayLaw
    max_noise: float

    @staticmethod
    def around(
        formulation: Formulation, law: RelayLaw, rate: float, max_noise: float
    ) -> "ReceiverBox":
        """The box of every design that beats `rate`, which is above 0."""
        reduced, charging = formulation.reduced, law.charging_range(formulation, rate)
        power = np.minimum(reduced.most_allowed, charging[1] * formulation.most_harvested)
        noise = min(float(reduced.link_gain @ power) * ROOM, max_noise)
        return ReceiverBox((0.0, noise), charging, law, max_noise)

    def noise_grid(self, cells: int) -> Floats:
        """Values of X from end to end, evenly spaced in `log(1 + X)`."""
        low, high = self.noise
        return _with_ends(
            np.expm1(np.linspace(math.log1p(low), math.log1p(high), cells + 1)), low, high
        )

    def charging_grid(self, cells: int) -> Floats:
        """Values of τ from end to end, evenly spaced in `log τ`."""
        low, high = self.charging
        shares = np.linspace(0, 1, (cells if low < high else 1) + 1)
        return _with_ends(low * (high / low) ** shares, low, high)

    def needed_amplitude(
        self, rate: float, noise: Floats | float, charging: Floats | float
    ) -> Floats:
        """T_R, the `Σ v_n` that this rate needs at X = `noise` and τ = `charging`."""
        exponent = np.minimum(rate * math.log(2) * self.law.slots(charging), _LARGEST_EXPONENT)
        return np.asarray(np.sqrt(self._all_noise(noise) * np.expm1(exponent) / charging))

    def rates(self, constant: float, budget: float, noise_price: float, total: float) -> Floats:
        """For each cell of the grid of X and τ, the most rate if `Σ v_n <= D + (ν + β X) b`.

        Then `V = D sqrt(τ) + (ν + β X) / sqrt(τ)`. The SNR is quasi-convex in X, so only a cell's
        ends count. It is convex in τ, so below its chord. With a tangent for the logarithm, the
        rate is linear-fractional in τ, and again only the ends count.

        Args:
            constant: D.
            budget: ν.
            noise_price: β.
            total: A bound on `Σ κ_n`, which gives `V² <= total X`.
        """
        noise = self.noise_grid(_NOISE_CELLS)[:, None]
        charging = self.charging_grid(_CHARGING_CELLS)
        root, slots = np.sqrt(charging), self.law.slots(charging)
        amplitude = constant * root + (budget + noise_price * noise) * ROOM / root
        snr = np.maximum(amplitude, 0) ** 2 / self._all_noise(noise)
        ends = np.array([snr[:, :-1], snr[:, 1:]])
        middle = ends.mean(axis=0)
        nats = np.log1p(middle) + (ends - middle) / (1 + middle)
        on_edges = np.maximum(nats[0] / slots[:-1], nats[1] / slots[1:])
        first_hop = np.log1p(total * noise[1:] / self._all_noise(noise[1:])) / slots[:-1]
        # Unlike `minimum`, `fmin` passes over a NaN, which must never count as a low bound.
        return np.asarray(
            np.fmin(np.maximum(on_edges[:-1], on_edges[1:]), first_hop) * (ROOM / math.log(2))
        )

    def trimmed(self, rates: Floats, cutoff: float) -> tuple["ReceiverBox", float]:
        """The box around the cells whose `rates` pass `cutoff`, and the most rate in the others."""
        is_open = rates > cutoff
        rows, columns = np.flatnonzero(is_open.any(axis=1)), np.flatnonzero(is_open.any(axis=0))
        noise = self.noise_grid(_NOISE_CELLS)[[rows[0], rows[-1] + 1]]
        charging = self.charging_grid(_CHARGING_CELLS)[[columns[0], columns[-1] + 1]]
        is_dropped = np.ones(rates.shape, dtype=bool)
        is_dropped[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1] = False
        box = attrs.evolve(self, noise=tuple(noise.tolist()), charging=tuple(charging.tolist()))
        return box, float(rates.max(where=is_dropped, initial=0.0))

    def nearest(self, noise: float, charging: float) -> tuple[float, float]:
        """X and τ, moved into the box."""
        return _clip(noise, *self.noise), _clip(charging, *self.charging)

    def split_noise(self, near: float) -> list["ReceiverBox"]:
        """Two boxes that meet near this X, within the middle half of its range."""
        cut = _clip(near, *self.noise_grid(4)[[1, 3]].tolist())
        return [attrs.evolve(self, noise=part) for part in _parts(self.noise, cut)]

    def split_charging(self, near: float) -> list["ReceiverBox"]:
        """Two boxes that meet near this τ, within the middle half of its range."""
        cut = _clip(near, *self.charging_grid(4)[[1, -2]].tolist())
        return [attrs.evolve(self, charging=part) for part in _parts(self.charging, cut)]

    def _all_noise(self, noise: Floats | float) -> Floats:
        """`1 + X`, or X alone at `max_noise`."""
        return np.asarray(noise + (noise < self.max_noise))


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _parts(ends: tuple[float, float], cut: float) -> list[tuple[float, float]]:
    return [(ends[0], cut), (cut, ends[1])]


def _with_ends(grid: Floats, low: float, high: float) -> Floats:
    """`grid` with these exact ends, so that rounding leaves no part of a range uncovered."""
    grid[0], grid[-1] = low, high
    return np.minimum(np.maximum(grid, low), high)
