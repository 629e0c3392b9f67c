"""Power control for the weighted sum rate."""

import attrs
import numpy as np

from monoopt import Bounder, Boxes, MixedProblem
from monoopt_interference.network import Floats, Network

# Soundness: this keeps 0 / 0 out of the bound. Added to a number above 1e-84, it changes nothing.
_TINY = 1e-100


def sum_rate_problem(network: Network) -> MixedProblem:
    """Choose the transmit powers that maximise the weighted sum rate, in bit/s/Hz."""
    return MixedProblem(
        lambda x, y: network.sum_rate(x.T, y.T),
        0,
        network.max_power,
        bounder=PricedInterference(network) if network.has_standard_rates else None,
    )


@attrs.frozen
class PricedInterference(Bounder):
    """A Lagrangian bound.

    Let each link choose its interference freely, within the range that the box allows, for a
    reward per unit which the transmitters that cause it must pay. The links then decouple, and
    any prices give a bound. A link's rate is convex in its interference, so the best choice is at
    one end of the range, where the best power has a closed form.

    The state of a box is its K prices, and then its bound.
    """

    network: Network

    def initial_state(self) -> Floats:
        """Interference is free at first."""
        return np.zeros(len(self.network.gains) + 1)

    def reduce(self, boxes: Boxes, value: float) -> None:
        """Bound the boxes, and cut off the powers at which the bound falls to `value`."""
        network, lower, upper = self.network, boxes.lower.T, boxes.upper.T
        state, weights = boxes.state.T, network.bits_per_nat[:, None]
        # The first axis of these arrays is the two ends of each link's range of interference.
        interference = network.interference(np.array([lower, upper]))
        floors = interference / (network.direct + _TINY)
        spread = interference[1] - interference[0] + _TINY
        next_prices = state[:-1]
        for _ in range(2):  # Prices alternate between low and high, and the high ones bound well.
            prices = next_prices
            costs = network.cross.T @ prices + _TINY
            powers = np.minimum(np.maximum(weights / costs - floors, lower), upper)
            profits = weights * np.log1p(powers / floors) - costs * powers
            next_prices = np.maximum(profits[0] - profits[1], 0) / spread  # Both ends pay alike.
        profits += prices * (interference - 1)
        best = np.maximum(profits[0], profits[1])
        state[:-1], state[-1] = next_prices, best.sum(axis=0)
        slack = profits - best + np.maximum(state[-1] - value, 0)
        _trim(lower, upper, powers, weights / (floors + powers) - costs, slack)

    def bound(self, boxes: Boxes, value: float) -> Floats:
        """The bound that `reduce` found."""
        return boxes.state[:, -1]


def _trim(lower: Floats, upper: Floats, powers: Floats, slopes: Floats, slack: Floats) -> None:
    """Keep the powers at which, at either end, a concave profit is within `slack` of its best."""
    lows = powers - slack / np.maximum(slopes, _TINY)
    highs = powers - slack / np.minimum(slopes, -_TINY)
    np.maximum(lower, np.minimum(lows[0], lows[1]), out=lower)
    np.minimum(upper, np.maximum(highs[0], highs[1]), out=upper)
