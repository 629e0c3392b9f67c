"""Column generation: the points of each relay that a node's master problem may mix.

Each solve gets fresh columns. They are dense where the last prices leave a small reduced cost,
which is how far a point's value lies below that of its relay's best point.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpr_plugins.model.fields import Floats
from wpr_plugins.nonlinear_eh.hulls.paths import Paths, Segments
from wpr_plugins.nonlinear_eh.hulls.pricing import Subproblems
from wpr_plugins.nonlinear_eh.hulls.relay import Indices, PathPoints, RelayLaw

# Tuning: all of these trade a larger master problem against more solves of a node.
# A path gets this many points, besides its ends, its knee and its best point.
_INNER_POINTS = 7
# This weight is on even steps in `q^(1/4)`, against about 1 on even steps in the reduced cost.
_EVEN_WEIGHT = 0.3
# These are the steps in log u around its best value, in units of the step that costs the error.
_FORWARDED_STEPS = np.array([-5, -1.6, -0.5, 0.5, 1.6, 5])
# A step of more than this in log u is left out.
_WIDEST_LOG_STEP = 2.5


class Columns(NamedTuple):
    """Things that single relays can do. Each field has one entry for each column.

    Attributes:
        position: Where the column lies on its relay's path.
        inputs: e.
        power: q.
        pace: b_n.
        forwarded: u.
        amplitude: v.
        noise: s.
    """

    relay: Indices
    position: Floats
    inputs: Floats
    power: Floats
    pace: Floats
    forwarded: Floats
    amplitude: Floats
    noise: Floats

    @property
    def points(self) -> PathPoints:
        """The columns' points on their paths."""
        return PathPoints(self.relay, self.inputs, self.power)

    def take(self, chosen: Indices) -> "Columns":
        """The columns at these indices."""
        return Columns._make(field[chosen] for field in self)

    def where(self, is_kept: NDArray[np.bool_]) -> "Columns":
        """The columns at which `is_kept` is true."""
        return self.take(np.flatnonzero(is_kept))

    def joined(self, *others: "Columns") -> "Columns":
        """These columns, followed by the others."""
        return Columns._make(np.concatenate(field) for field in zip(self, *others, strict=True))


def generate_columns(
    paths: Paths,
    subproblems: Subproblems,
    noise_price: float,
    centre_prices: Floats,
    paces: Floats,
    error: float,
) -> Columns:
    """Each relay's first point, the solution of its subproblem, and a grid around that.

    Args:
        paths: The relays' paths.
        subproblems: The subproblems at the last prices.
        noise_price: The last β.
        centre_prices: For each relay, the price of u whose best u is the centre of the grid.
        paces: The values of b_n to try, in rising order, for a relay with a circuit.
        error: How much of its amplitude each relay may lose between columns.
    """
    segments, firsts = subproblems.segments, subproblems.segments.firsts
    best = _best_segments(subproblems)
    is_knee = segments.inputs[1] == paths.curves.knee[segments.relay]
    is_knee[:-1] &= ~is_knee[1:]
    ends = np.unique(np.concatenate([best, segments.lasts, np.flatnonzero(is_knee)]))
    between, shares = _inner_points(paths, subproblems, subproblems.values[best], paces[0], error)
    chosen = np.concatenate([firsts, ends, between])
    shares = np.concatenate([np.zeros(len(firsts)), np.ones(len(ends)), shares])
    idle = _idle_columns(paths, segments.take(chosen), shares, paces[0])
    if len(paces) > 1:
        pays = paths.law.circuit[idle.relay] > 0
        again = segments.take(chosen[pays]), shares[pays]
        idle = idle.joined(*(_idle_columns(paths, *again, pace) for pace in paces[1:]))

    at_best = segments.take(best), np.ones(len(best)), subproblems.pace[best]
    solutions = _idle_columns(paths, *at_best)
    forwarded = subproblems.forwarded[best]
    amplitude, noise = paths.law.best_output(solutions.points, forwarded, noise_price)
    solutions = solutions._replace(forwarded=forwarded, amplitude=amplitude, noise=noise)
    grid = _forwarding(paths.law, idle.where(idle.power > 0), noise_price, centre_prices, error)
    # A relay with a circuit may do best to pay for just that, and send nothing.
    solutions = solutions.where(solutions.power + paths.law.circuit > 0)
    return idle.take(np.arange(len(firsts))).joined(solutions, grid)


def _best_segments(subproblems: Subproblems) -> Indices:
    """For each relay, the first segment whose end has the highest value."""
    values, segments = subproblems.values, subproblems.segments
    firsts = segments.firsts
    is_lower = values < np.maximum.reduceat(values, firsts)[segments.relay]
    return np.minimum.reduceat(np.arange(len(values)) + len(values) * is_lower, firsts)


def _inner_points(
    paths: Paths, subproblems: Subproblems, best: Floats, pace: float, error: float
) -> tuple[Indices, Floats]:
    """Segments, and shares of the way through them, at even steps of the reduced cost's root.

    Near a smooth maximum those are even steps along the path. Far from it they thin out. Even
    steps in `q^(1/4)` are mixed in, for paths along which the reduced cost is level.
    """
    segments = subproblems.segments
    relay, firsts = segments.relay, segments.firsts
    distance = np.sqrt((best[relay] - subproblems.values) / error)
    lengths = np.abs(np.diff(distance / (distance + 2), prepend=0))
    lengths[firsts] = 0
    gross = paths.scaled(relay, segments.inputs, segments.outputs)[1]
    rises = np.diff(paths.law.net_power(relay, gross, pace) ** 0.25, axis=0)[0].clip(0)
    total_rise = np.add.reduceat(rises, firsts)
    divisor = np.maximum(total_rise, np.finfo(float).tiny)[relay]
    lengths = (lengths + _EVEN_WEIGHT * rises / divisor) * (rises > 0)
    reach, totals = np.cumsum(lengths), np.add.reduceat(lengths, firsts)
    steps = (np.arange(_INNER_POINTS) + 0.5) / _INNER_POINTS
    targets = ((reach - lengths)[firsts, None] + totals[:, None] * steps)[total_rise > 0].ravel()
    chosen = np.searchsorted(reach, targets)
    return chosen, np.clip(1 - (reach[chosen] - targets) / lengths[chosen], 0, 1)


def _idle_columns(
    paths: Paths, segments: Segments, shares: Floats, pace: Floats | float
) -> Columns:
    """The columns at these shares of the way through the segments, with nothing forwarded."""
    inputs, gross = paths.scaled(segments.relay, *paths.along(segments, shares))
    power = paths.law.net_power(segments.relay, gross, pace)
    position, nothing = segments.position + shares * segments.width, np.zeros(len(shares))
    return Columns(segments.relay, position, inputs, power, nothing + pace, *[nothing] * 3)


def _forwarding(
    law: RelayLaw, idle: Columns, noise_price: float, centre_prices: Floats, error: float
) -> Columns:
    """Each idle column at several u. The cheaper u is, the fewer they are and the further apart."""
    price, most = centre_prices[idle.relay], law.reduced.most_received[idle.relay]
    centre = law.tangent(idle.points, noise_price, price).forwarded
    step = np.sqrt(2 * error / np.maximum(price * centre, error / 2))
    offsets = step[:, None] * _FORWARDED_STEPS
    forwarded = np.minimum(centre[:, None] * np.exp(offsets), most[:, None])
    is_kept = (np.abs(offsets) < _WIDEST_LOG_STEP) & (np.diff(forwarded, prepend=0) > 0)
    columns, forwarded = idle.take(np.nonzero(is_kept)[0]), forwarded[is_kept]
    amplitude, noise = law.output(columns.points, forwarded)
    return columns._replace(forwarded=forwarded, amplitude=amplitude, noise=noise)
