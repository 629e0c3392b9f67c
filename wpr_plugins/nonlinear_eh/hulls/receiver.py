"""The box of what all relays share, and the rate that a bound on `Σ v_n` allows in it.

Its axes are X, τ, the direct link's SNR D, and the powers `U = tr W` and `U_e = tr W_e` that the
HAP radiates. The rate is at least R if and only if

    Σ v_n >= T_R = sqrt(b (1 + X) (2^(R L) - 1 - D)₊)

L is `SchemeLaw.frame`. For the rate itself it is `1 / t`, and U and U_e are 1. For energy
efficiency it is the energy that a frame takes, and "rate" stands for that objective.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.reduced import ROOM
from wpr_plugins.model.fields import Flags, Floats
from wpr_plugins.nonlinear_eh.hulls.schemes import SchemeLaw


class Point(NamedTuple):
    """Something for each axis: a coordinate, an array of them, or a number of cells."""

    noise: Any
    charging: Any
    direct: Any
    information: Any
    energy: Any

    def where(self, chosen: Any) -> "Point":
        """Some of these points."""
        return Point._make(axis[chosen] for axis in self)

    def joined(self, other: "Point") -> "Point":
        """These points, and then the others."""
        return Point._make(map(np.append, self, other))


AXES = NOISE, CHARGING, DIRECT, INFORMATION, ENERGY = range(len(Point._fields))
# The length of a frame depends on these axes. Along the others, only a cell's ends count.
_FRAME_AXES = CHARGING, INFORMATION, ENERGY

# Tuning:
# The rate is bounded on a grid with these cells. A finer one trims a box closer, and takes longer.
# The second is for boxes in which the frame's length has several axes.
_CELLS, _FEWER_CELLS = Point(16, 64, 16, 64, 64), Point(4, 16, 3, 8, 8)
# T_R only steers the search, so its exponent is cut off here, well before products overflow.
_LARGEST_EXPONENT = 200
# The relays are taken to supply at least this share of the SNR, which keeps T_R above 0.
_LEAST_RELAYED_SHARE = 1e-12


class ReceiverCut(NamedTuple):
    """The bound `Σ v_n <= K + (ν + β X) b - δ D + η U + η' U_e`, by its factors in that order."""

    constant: float
    budget: float
    noise: float
    direct: float
    information: float = 0.0
    energy: float = 0.0

    def most(self, at: Point) -> Floats:
        """The bound at these points, with its gains rounded up."""
        budget = max(self.budget * ROOM, self.budget / ROOM)
        paced = (budget + self.noise * ROOM * at.noise) / at.charging
        radiated = (self.information * at.information + self.energy * at.energy) * ROOM
        return np.asarray((self.constant + radiated) + (paced - self.direct * at.direct))


@attrs.frozen
class ReceiverBox:
    """A range on each axis.

    Attributes:
        law: The scheme's law, which says how long a frame is.
        max_noise: The largest X that is searched, as the rate is all but level beyond it. Scaling
            the relays' powers down takes any design with more X to this X, and keeps its `V² / X`,
            which is above its SNR. So at this X the SNR counts as `V² / X`, which covers them all.
        min_charging: The least τ that is searched. A design with less can charge for this long and
            keep its SNR. So at this τ the charging counts as free, which covers them all.
    """

    low: Point
    high: Point
    law: SchemeLaw
    max_noise: float
    min_charging: float = 0.0

    @staticmethod
    def around(
        formulation: Formulation, law: SchemeLaw, rate: float, error: float
    ) -> "ReceiverBox":
        """The box of every design that beats `rate`, which is above 0.

        Its edges at `max_noise` and `min_charging` overstate a rate by about the share `error`.
        """
        reduced, (low, high) = formulation.reduced, law.charging_range(formulation, rate)
        least = error / (1 + law.energy_weight)
        min_charging = least if reduced.most_direct and low < least else 0.0
        low, high = max(low, min_charging), max(high, min_charging)
        power = np.minimum(reduced.most_allowed, high * formulation.most_harvested)
        noise = min(float(reduced.link_gain @ power) * ROOM, 1 / error)
        radiated = [float(not law.energy_weight or phase >= law.phases) for phase in range(2)]
        top = Point(noise, high, reduced.most_direct * ROOM, 1.0, 1.0)
        return ReceiverBox(Point(0.0, low, 0.0, *radiated), top, law, 1 / error, min_charging)

    @property
    def pace(self) -> tuple[float, float]:
        """The range of b."""
        return 1 / self.high.charging, 1 / self.low.charging

    @property
    def has_long_frame(self) -> bool:
        """Whether the length of a frame varies along several axes, so that grids must be coarse."""
        return sum(self.low[axis] < self.high[axis] for axis in _FRAME_AXES) > 1

    def grid(self, axis: int, cells: int) -> Floats:
        """Values from end to end, evenly spaced in D, or in the log of `1 + X`, τ or U's cost."""
        low, high = self.low[axis], self.high[axis]
        if not low < high:
            return np.array([low], dtype=float)
        steps = np.arange(cells + 1) / cells
        if axis == DIRECT:
            values = low + (high - low) * steps
        else:
            base = low + self._shift(axis)
            values = low + base * np.expm1(steps * math.log1p((high - low) / base))
        values[-1] = high  # Rounding must leave no part of the range uncovered.
        return np.asarray(np.minimum(values, high))

    def corners(self, rate: float, cells: Point, through: Point | None = None) -> Point:
        """The ends of X, and of the D that count, on a grid of the other axes.

        With `through`, which is in the box, each of those axes also has its coordinate.
        """
        grids = [self.grid(axis, cells[axis] if axis in _FRAME_AXES else 1) for axis in AXES]
        if through is not None:
            for axis in _FRAME_AXES:
                grids[axis] = np.union1d(grids[axis], [through[axis]])
        points = Point._make(it.ravel() for it in np.meshgrid(*grids, indexing="ij"))
        return self.clipped(rate, points)

    def clipped(self, rate: float, points: Point) -> Point:
        """`points`, moved into the box, and down to the D that reaches this rate by itself."""
        points = Point._make(map(np.clip, points, self.low, self.high))
        enough = np.maximum(self.needed_snr(rate, points), self.low.direct)
        return points._replace(direct=np.minimum(points.direct, enough))

    def needed_snr(self, rate: float, at: Point) -> Floats:
        """The SNR that this rate needs."""
        return np.expm1(np.minimum(rate * math.log(2) * self._frame(at), _LARGEST_EXPONENT))

    def needed_amplitude(self, rate: float, at: Point) -> Floats:
        """T_R, the `Σ v_n` that this rate needs."""
        snr = self.needed_snr(rate, at)
        relayed = np.maximum(snr - at.direct, snr * _LEAST_RELAYED_SHARE)
        return np.asarray(np.sqrt(self._all_noise(at.noise) * relayed / at.charging))

    def rates(self, cuts: Sequence[ReceiverCut], total: float) -> Floats:
        """For each cell of a grid, the most rate under all these bounds on `Σ v_n`.

        A bound, times `sqrt(τ)`, bounds V. The SNR is then convex along each axis. So for X and D
        only a cell's ends count. For the other axes, a tangent takes the logarithm's place. That
        leaves a convex function over L, which is linear along each. So only the corners count.

        As `Σ v_n >= 0`, a bound with δ > 0 also limits D, and at that limit the SNR is D alone. By
        convexity, a design's SNR is at most the larger of that and the bound's SNR at any lower D.

        Args:
            cuts: The bounds.
            total: A bound on `Σ κ_n`, which gives `V² <= total X`.
        """
        cells = _FEWER_CELLS if self.has_long_frame else _CELLS
        at = Point._make(np.ix_(*(self.grid(axis, cells[axis]) for axis in AXES)))
        all_noise = self._all_noise(at.noise)
        frames = _corners_of_cells(self._frame(at))
        first_hop = np.log1p(total * at.noise / all_noise + at.direct)
        rates = _most_of_ends(first_hop, [NOISE, DIRECT]) / frames[0]
        for cut in cuts:
            amplitude = cut.most(at)
            snr = np.maximum(amplitude, 0) ** 2 * (at.charging / all_noise) + at.direct
            at_each_direct = _most_in_cells(snr, frames)
            # Unlike `minimum`, `fmin` passes over a NaN, which must never count as a low bound.
            rates = np.fmin(rates, _most_of_ends(at_each_direct, [DIRECT]))
            if cut.direct > 0:
                rates[_most_of_ends(amplitude, AXES) < 0] = 0
                lower = np.fmin.accumulate(at_each_direct, axis=DIRECT)[:, :, : rates.shape[DIRECT]]
                alone = _most_in_cells(self._most_direct(cut, at), frames)
                rates = np.fmin(rates, np.maximum(lower, alone))
        return np.asarray(rates * (ROOM / math.log(2)))

    def trimmed(self, rates: Floats, cutoff: float) -> tuple["ReceiverBox", float]:
        """The box around the cells whose `rates` pass `cutoff`, and the most rate in the others."""
        is_open, box = rates > cutoff, self
        kept = tuple(_open_cells(is_open, axis) for axis in AXES)
        is_dropped = np.ones(rates.shape, dtype=bool)
        is_dropped[kept] = False
        for axis, (cells, count) in enumerate(zip(kept, rates.shape, strict=True)):
            if cells.stop - cells.start < count:
                box = box._within(axis, *self.grid(axis, count)[[cells.start, cells.stop]].tolist())
        return box, float(rates.max(where=is_dropped, initial=0.0))

    def nearest(self, point: Point) -> Point:
        """`point`, moved into the box."""
        return Point._make(map(_clip, point, self.low, self.high))

    def split(self, axis: int, near: float) -> list["ReceiverBox"]:
        """Two boxes that meet near this value, within the middle half of the axis's range."""
        cut = _clip(near, *np.resize(self.grid(axis, 4), 5)[[1, 3]].tolist())
        return [self._within(axis, self.low[axis], cut), self._within(axis, cut, self.high[axis])]

    def _shift(self, axis: int) -> float:
        """What `grid` adds to a coordinate before it takes the logarithm."""
        if axis in (INFORMATION, ENERGY):  # Below this, radiating adds little to a frame.
            return 1 / self.law.energy_weight
        return 1.0 if axis == NOISE else 0.0

    def _most_direct(self, cut: ReceiverCut, at: Point) -> Floats:
        """At least the D at which `cut` allows no signal, and convex along each axis.

        The cut is linear in b. If it rises with b it is convex in τ, and otherwise it is highest
        at the longest τ.
        """
        at = at._replace(direct=0.0)
        most = np.maximum(cut.most(at), cut.most(at._replace(charging=self.high.charging)))
        return np.asarray(np.maximum(most, 0) / cut.direct * ROOM)

    def _within(self, axis: int, low: float, high: float) -> "ReceiverBox":
        name = Point._fields[axis]
        ends = self.low._replace(**{name: low}), self.high._replace(**{name: high})
        return attrs.evolve(self, low=ends[0], high=ends[1])

    def _frame(self, at: Point) -> Floats:
        """L, with no cost of charging at `min_charging`."""
        charging = np.where(at.charging > self.min_charging, at.charging, 0.0)
        return self.law.frame(charging, at.information, at.energy)

    def _all_noise(self, noise: Floats | float) -> Floats:
        """`1 + X`, or X alone at `max_noise`."""
        return np.asarray(noise + (noise < self.max_noise))


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _most_in_cells(snr: Floats, frames: Floats) -> Floats:
    """The most `log(1 + SNR) / L` in each cell of all axes but D, given L at the cells' corners."""
    snrs = _corners_of_cells(snr)
    middle = snrs.mean(axis=0)
    nats = np.log1p(middle) + (snrs - middle) / (1 + middle)
    return _most_of_ends((nats / frames).max(axis=0), [NOISE])


def _corners_of_cells(values: Floats) -> Floats:
    """The values at each corner of the cells of the frame's axes. The lowest corner is first."""
    ends = [
        (slice(-1), slice(1, None)) if axis in _FRAME_AXES and size > 1 else (slice(None),)
        for axis, size in enumerate(values.shape)
    ]
    return np.array([values[corner] for corner in itertools.product(*ends)])


def _most_of_ends(values: Floats, axes: Sequence[int]) -> Floats:
    """The larger of each two neighbours along these axes. An axis of one point is one cell."""
    for axis in axes:
        if values.shape[axis] > 1:
            along = values.swapaxes(0, axis)
            values = np.maximum(along[:-1], along[1:]).swapaxes(0, axis)
    return values


def _open_cells(is_open: Flags, axis: int) -> slice:
    """From the first to the last open cell along an axis."""
    places = np.flatnonzero(is_open.any(axis=tuple(set(AXES) - {axis})))
    return slice(places[0], places[-1] + 1)
