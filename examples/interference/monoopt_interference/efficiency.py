"""Power control for the network's energy efficiency."""

import math

import attrs
import numpy as np

from monoopt import Bounder, Boxes, InputError, MixedProblem
from monoopt_interference.network import Floats, Network


def efficiency_problem(network: Network, circuit_power: float, inefficiency: float) -> MixedProblem:
    """Choose the transmit powers that maximise the sum rate per watt consumed, in bit/J/Hz.

    Args:
        network: The links.
        circuit_power: The watts consumed when nothing is sent.
        inefficiency: The watts consumed per watt sent.
    """
    if not 0 < circuit_power < math.inf:
        raise InputError("circuit_power", f"got {circuit_power}; give a power above 0")
    if not 1 <= inefficiency < math.inf:
        raise InputError("inefficiency", f"got {inefficiency}; give 1 / efficiency, so 1 or more")
    bounder = LinearisedRate(network, circuit_power, inefficiency)
    return MixedProblem(
        lambda x, y: network.sum_rate(x.T, y.T) / bounder.consumption(y.T),
        0,
        network.max_power,
        bounder=bounder if network.has_standard_rates else None,
    )


@attrs.frozen
class LinearisedRate(Bounder):
    """Bounds the rate by a plane, and fixes the powers in which efficiency is monotonic.

    The state of a box is its last bound.
    """

    network: Network
    circuit_power: float
    inefficiency: float

    def consumption(self, powers: Floats) -> Floats:
        """The watts consumed, `(points,)`."""
        total: Floats = self.circuit_power + self.inefficiency * powers.sum(axis=0)
        return total

    def initial_state(self) -> list[float]:
        """Nothing is known at first."""
        return [math.inf]

    def reduce(self, boxes: Boxes, value: float) -> None:
        """Efficiency rises with a power where the rate's slope is above efficiency × inefficiency.

        The efficiencies that matter lie between `value` and the box's own bound, and each test
        takes the end that is safe for it.
        """
        lower, upper = boxes.lower.T, boxes.upper.T
        least, most = self._slope_range(lower, upper)
        np.copyto(upper, lower, where=most < self.inefficiency * max(value, 0))
        np.copyto(lower, upper, where=least > self.inefficiency * boxes.state[:, 0])

    def bound(self, boxes: Boxes, value: float) -> Floats:
        """The most that the plane over the consumption can be, by Dinkelbach's method."""
        lower, upper = boxes.lower.T, boxes.upper.T
        at_lower, slopes = self._plane(lower, upper)
        widths, least_consumed = upper - lower, self.consumption(lower)
        ratio = np.full_like(at_lower, max(value, 0))
        for _ in range(3):  # Each step gives a true bound, and later ones a tighter one.
            steps = widths * (slopes > self.inefficiency * ratio)
            rate, consumed = at_lower + (slopes * steps).sum(0), self.consumption(lower + steps)
            bound = ratio + np.maximum(rate - ratio * consumed, 0) / least_consumed
            ratio = np.maximum(ratio, rate / consumed)
        bound = np.minimum(bound, self.network.sum_rate(upper, lower) / least_consumed)
        boxes.state[:, 0] = np.minimum(boxes.state[:, 0], bound)
        return boxes.state[:, 0]

    def _plane(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """A plane above the sum rate: its height at `lower`, and its slopes.

        A rate is log(signal + interference), which lies under its tangent, less
        log(interference), which lies over its chord.
        """
        network, weights = self.network, self.network.bits_per_nat[:, None]
        quiet, loud = network.interference(lower), network.interference(upper)
        least, most = quiet + network.direct * lower, loud + network.direct * upper
        tangent, chord = _chord_slope(least, most), _chord_slope(quiet, loud)
        heights = tangent * least - 1 - np.log(tangent * quiet)
        slopes = network.cross.T @ (weights * (tangent - chord))
        return (weights * heights).sum(axis=0), slopes + weights * tangent * network.direct

    def _slope_range(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and the most that the sum rate's slope in each power can be."""
        network, weights = self.network, self.network.bits_per_nat[:, None]
        quiet, loud = network.interference(lower), network.interference(upper)
        weak, strong = network.direct * lower, network.direct * upper
        most_harm = network.cross.T @ (weights * strong / (quiet * (quiet + strong)))
        least_harm = network.cross.T @ (weights * weak / (loud * (loud + weak)))
        gain = weights * network.direct
        return gain / (loud + strong) - most_harm, gain / (quiet + weak) - least_harm


def _chord_slope(low: Floats, high: Floats) -> Floats:
    """The slope of the logarithm's chord between two positive numbers."""
    rise = np.maximum((high - low) / low, 1e-100)  # Equal ends get the tangent's slope.
    return np.log1p(rise) / (rise * low)
