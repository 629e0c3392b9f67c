"""Where to solve next under time switching, by interpolation in τ. No proof rests on this.

Cutting planes ask where two tangents meet, which only halves the interval around the best τ. The
cubic through both values and both slopes peaks nearer to it. This is the interpolation of a line
search.
"""

import math
from typing import NamedTuple

import numpy as np

from monoopt import HalfSpace
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.model.fields import Floats

# Tuning:
# A slope is a difference over this share of τ. Less would let rounding in.
_STEP_SHARE = 1e-6
# A guess keeps this share of the interval from each end, so that the interval shrinks.
_END_SHARE = 0.05
# With a larger X, a solve's value depends too much on its price to tell anything about τ.
_MOST_NOISE = 0.01
# Over a wider ratio of τ, no cubic follows the edge.
_WIDEST_RATIO = 5
# A cut that prices X too high leaves a peak at the far end of X, which costs a solve. So a guess is
# lowered by up to this share. That leaves a gap of about X times the share, which is kept within
# so many times the oracle's accuracy.
_MOST_LOWERING, _LOWERING_ACCURACIES = 0.02, 4


class _Sample(NamedTuple):
    """A point on the edge of the set, with the objective and its slope along that edge."""

    charging: float
    height: float
    noise: float
    value: float
    slope: float


class ChargingBracket:
    """The nearest solves on either side of the best τ. Points are `(V or V², -X, -τ)`.

    Attributes:
        has_failed: Whether a guess was in vain. That shows a sharp kink, which the tangents find
            better, so no more guesses are made.
    """

    def __init__(self, formulation: Formulation, accuracy: float) -> None:
        self._formulation, self._accuracy = formulation, accuracy
        self.has_failed = False
        self._rising: _Sample | None = None
        self._falling: _Sample | None = None
        self._latest: list[_Sample] = []

    def add(self, point: Floats, cut: HalfSpace) -> None:
        """Take in a point on the edge of the set, and the cut that touches it there."""
        height, noise, charging = np.abs(point).tolist()
        step = _STEP_SHARE * charging
        if not (0 < noise < _MOST_NOISE and step > 0 and cut.normal[0] > 0):
            return
        further = height + step * cut.normal[2] / cut.normal[0], -noise, -charging - step
        value, next_value = self._formulation.values(np.array([point, further])).tolist()
        sample = _Sample(charging, height, noise, value, (next_value - value) / step)
        self._latest = [*self._latest[-1:], sample]
        if sample.slope > 0:
            self._rising = max(sample, self._rising or sample)
        elif sample.slope <= 0:
            self._falling = min(sample, self._falling or sample)

    def guess(self, point: Floats) -> Floats | None:
        """Returns a point near the edge whose gradient is a better one to solve along, if any."""
        low, high, asked = self._rising, self._falling, -float(point[2])
        if low is None or high is None or self.has_failed:
            return None
        if not low.charging < asked < high.charging < _WIDEST_RATIO * low.charging:
            return None
        share = self._best_share(low, high)
        charging, height, noise = (
            a + share * (b - a) for a, b in zip(low[:3], high[:3], strict=True)
        )
        lowering = min(_MOST_LOWERING, _LOWERING_ACCURACIES * self._accuracy / noise)
        return np.array([height * (1 - lowering), -noise, -charging])

    def _best_share(self, low: _Sample, high: _Sample) -> float:
        """Returns where the objective seems to peak, as a share of the way from `low` to `high`."""
        width = high.charging - low.charging
        bend = low.slope + high.slope - 3 * (high.value - low.value) / width
        root = math.sqrt(bend * bend - low.slope * high.slope)
        share = (low.slope + root - bend) / (low.slope - high.slope + 2 * root)
        # Beside a kink the cubic creeps up from one side. The secant of the slopes steps across.
        before, last = self._latest
        if before.slope and 0 < (ratio := last.slope / before.slope) < 1:
            zero = last.charging + (last.charging - before.charging) * ratio / (1 - ratio)
            if low.charging < zero < high.charging:
                share = (share + (zero - low.charging) / width) / 2
        return min(1 - _END_SHARE, max(_END_SHARE, share))
