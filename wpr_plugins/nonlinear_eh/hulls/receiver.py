"""The box of X, τ and the direct link's SNR D, and the rate that a bound on `Σ v_n` allows in it.

The rate is at least R if and only if

    Σ v_n >= T_R(X, b, D) = sqrt(b (1 + X) (2^(R / t) - 1 - D)₊),     1/t = 2 + τ (TS) or 2 (PS)
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.reduced import ROOM
from wpr_plugins.model.fields import Flags, Floats
from wpr_plugins.nonlinear_eh.hulls.relay import RelayLaw

# Tuning:
# The rate is bounded on a grid of X, τ and D. A finer one trims a box closer, and takes longer.
_NOISE_CELLS, _CHARGING_CELLS, _DIRECT_CELLS = 16, 64, 16
# T_R only steers the search, so its exponent is cut off here, well before products overflow.
_LARGEST_EXPONENT = 200
# The relays are taken to supply at least this share of the SNR, which keeps T_R above 0.
_LEAST_RELAYED_SHARE = 1e-12


class ReceiverPrices(NamedTuple):
    """The bound on `Σ v_n` is a constant plus `(budget + noise X) b - direct D`."""

    budget: float
    noise: float
    direct: float


@attrs.frozen
class ReceiverBox:
    """Ranges of X, τ and D.

    Attributes:
        law: The relays' law, which says how long a frame is.
        max_noise: The largest X that is searched, as the rate is all but level beyond it. Scaling
            the relays' powers down takes any design with more X to this X, and keeps its `V² / X`,
            which is above its SNR. So at this X the SNR counts as `V² / X`, which covers them all.
        min_charging: The least τ that is searched. A design with less can charge for this long and
            keep its SNR. So at this τ the charging counts as taking no time, which covers them all.
    """

    noise: tuple[float, float]
    charging: tuple[float, float]
    law: RelayLaw
    max_noise: float
    direct: tuple[float, float] = (0.0, 0.0)
    min_charging: float = 0.0

    @staticmethod
    def around(formulation: Formulation, law: RelayLaw, rate: float, error: float) -> "ReceiverBox":
        """The box of every design that beats `rate`, which is above 0.

        Its edges at `max_noise` and `min_charging` overstate a rate by about the share `error`.
        """
        reduced, (low, high) = formulation.reduced, law.charging_range(formulation, rate)
        min_charging = error if reduced.most_direct and low < error else 0.0
        charging = max(low, min_charging), max(high, min_charging)
        power = np.minimum(reduced.most_allowed, charging[1] * formulation.most_harvested)
        noise = min(float(reduced.link_gain @ power) * ROOM, 1 / error)
        direct = 0.0, reduced.most_direct * ROOM
        return ReceiverBox((0.0, noise), charging, law, 1 / error, direct, min_charging)

    @property
    def pace(self) -> tuple[float, float]:
        """The range of b."""
        return 1 / self.charging[1], 1 / self.charging[0]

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

    def direct_grid(self, cells: int) -> Floats:
        """Values of D from end to end, evenly spaced. Without a direct link there is only 0."""
        low, high = self.direct
        return _with_ends(np.linspace(low, high, cells + 1), low, high) if high else np.zeros(1)

    def corners(self, rate: float, charging: Floats) -> Floats:
        """`(3, points)`: X, τ and D at the ends of X, and of the D that count, for each τ."""
        noise, charging = np.repeat(self.noise, len(charging)), np.tile(charging, 2)
        points = np.array([noise, charging, np.full(len(noise), self.direct[0])])
        if not self.direct[1]:
            return points
        enough = np.clip(self.needed_snr(rate, charging), *self.direct)
        return np.hstack([points, [noise, charging, enough]])

    def needed_snr(self, rate: float, charging: Floats | float) -> Floats:
        """The SNR that this rate needs at τ = `charging`."""
        return np.expm1(np.minimum(rate * math.log(2) * self._slots(charging), _LARGEST_EXPONENT))

    def needed_amplitude(
        self, rate: float, noise: Floats | float, charging: Floats | float, direct: Floats | float
    ) -> Floats:
        """T_R, the `Σ v_n` that this rate needs at X = `noise`, τ = `charging` and D = `direct`."""
        snr = self.needed_snr(rate, charging)
        relayed = np.maximum(snr - direct, snr * _LEAST_RELAYED_SHARE)
        return np.asarray(np.sqrt(self._all_noise(noise) * relayed / charging))

    def rates(self, constant: float, prices: ReceiverPrices, total: float) -> Floats:
        """For each cell of the grid of D, X and τ, the most rate under a bound on `Σ v_n`.

        If `Σ v_n <= K + (ν + β X) b - δ D`, then `V = (K - δ D) sqrt(τ) + (ν + β X) / sqrt(τ)`. The
        SNR is convex in X and D, so only a cell's ends count. It is convex in τ, so below its
        chord. With a tangent for the logarithm, the rate is linear-fractional in τ, and again only
        the ends count.

        Args:
            constant: K.
            prices: ν, β and δ.
            total: A bound on `Σ κ_n`, which gives `V² <= total X`.
        """
        direct = self.direct_grid(_DIRECT_CELLS)[:, None, None]
        noise = self.noise_grid(_NOISE_CELLS)[:, None]
        charging = self.charging_grid(_CHARGING_CELLS)
        root, slots = np.sqrt(charging), self._slots(charging)
        amplitude = (constant - prices.direct * direct) * root
        amplitude = amplitude + (prices.budget + prices.noise * noise) * ROOM / root
        snr = np.maximum(amplitude, 0) ** 2 / self._all_noise(noise) + direct
        ends = np.array([snr[..., :-1], snr[..., 1:]])
        middle = ends.mean(axis=0)
        nats = np.log1p(middle) + (ends - middle) / (1 + middle)
        on_edges = np.maximum(nats[0] / slots[:-1], nats[1] / slots[1:])
        first_hop = np.log1p(total * noise[1:] / self._all_noise(noise[1:]) + direct) / slots[:-1]
        # Unlike `minimum`, `fmin` passes over a NaN, which must never count as a low bound.
        rates = np.fmin(_most_of_ends(on_edges, 0, 1), _most_of_ends(first_hop, 0))
        if self.direct[1]:  # No beam gives so much D that the bound on `Σ v_n` is negative.
            rates[_most_of_ends(amplitude, 0, 1, 2) < 0] = 0
        return np.asarray(rates * (ROOM / math.log(2)))

    def trimmed(self, rates: Floats, cutoff: float) -> tuple["ReceiverBox", float]:
        """The box around the cells whose `rates` pass `cutoff`, and the most rate in the others."""
        is_open = rates > cutoff
        layers, rows, columns = (_open_cells(is_open, axis) for axis in range(3))
        is_dropped = np.ones(rates.shape, dtype=bool)
        is_dropped[layers, rows, columns] = False
        box = attrs.evolve(
            self,
            direct=_range_of(self.direct_grid(_DIRECT_CELLS), layers),
            noise=_range_of(self.noise_grid(_NOISE_CELLS), rows),
            charging=_range_of(self.charging_grid(_CHARGING_CELLS), columns),
        )
        return box, float(rates.max(where=is_dropped, initial=0.0))

    def nearest(self, noise: float, charging: float, direct: float) -> tuple[float, float, float]:
        """X, τ and D, moved into the box."""
        return (
            _clip(noise, *self.noise),
            _clip(charging, *self.charging),
            _clip(direct, *self.direct),
        )

    def split_noise(self, near: float) -> list["ReceiverBox"]:
        """Two boxes that meet near this X, within the middle half of its range."""
        cut = _clip(near, *self.noise_grid(4)[[1, 3]].tolist())
        return [attrs.evolve(self, noise=part) for part in _parts(self.noise, cut)]

    def split_charging(self, near: float) -> list["ReceiverBox"]:
        """Two boxes that meet near this τ, within the middle half of its range."""
        cut = _clip(near, *self.charging_grid(4)[[1, -2]].tolist())
        return [attrs.evolve(self, charging=part) for part in _parts(self.charging, cut)]

    def split_direct(self, near: float) -> list["ReceiverBox"]:
        """Two boxes that meet near this D, within the middle half of its range."""
        cut = _clip(near, *self.direct_grid(4)[[1, 3]].tolist())
        return [attrs.evolve(self, direct=part) for part in _parts(self.direct, cut)]

    def _slots(self, charging: Floats | float) -> Floats:
        """`1 / t`, with no time for charging at `min_charging`."""
        return self.law.slots(np.where(charging > self.min_charging, charging, 0.0))

    def _all_noise(self, noise: Floats | float) -> Floats:
        """`1 + X`, or X alone at `max_noise`."""
        return np.asarray(noise + (noise < self.max_noise))


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _most_of_ends(values: Floats, *axes: int) -> Floats:
    """The larger of each two neighbours along these axes. An axis of one point is one cell."""
    for axis in axes:
        if values.shape[axis] > 1:
            along = values.swapaxes(0, axis)
            values = np.maximum(along[:-1], along[1:]).swapaxes(0, axis)
    return values


def _open_cells(is_open: Flags, axis: int) -> slice:
    """From the first to the last open cell along an axis."""
    places = np.flatnonzero(is_open.any(axis=tuple({0, 1, 2} - {axis})))
    return slice(places[0], places[-1] + 1)


def _range_of(grid: Floats, cells: slice) -> tuple[float, float]:
    return float(grid[cells.start]), float(grid[min(cells.stop, len(grid) - 1)])


def _parts(ends: tuple[float, float], cut: float) -> list[tuple[float, float]]:
    return [(ends[0], cut), (cut, ends[1])]


def _with_ends(grid: Floats, low: float, high: float) -> Floats:
    """`grid` with these exact ends, so that rounding leaves no part of a range uncovered."""
    grid[0], grid[-1] = low, high
    return np.minimum(np.maximum(grid, low), high)
