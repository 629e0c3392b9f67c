"""Where the master's solution is furthest from a design, and the children that cut it off."""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from wpr_plugins.exact.beams import factorize
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.nonlinear_eh.hulls.cells import covering_cells
from wpr_plugins.nonlinear_eh.hulls.master import MasterSolution
from wpr_plugins.nonlinear_eh.hulls.pricing import HullNode, Prices, Subproblems
from wpr_plugins.nonlinear_eh.hulls.receiver import ReceiverBox

# Tuning:
# A child inherits this many cell inequalities, those with the largest multipliers. More keep its
# bound tighter, and make its solves slower.
_KEPT_CELL_ROWS = 24
# A second eigenvalue of W below this is taken for a solver's zero, and is not branched on.
_LEAST_SECOND_EIGENVALUE = 1e-6
# A node is solved this often before it is split on columns that are still too coarse.
_PATIENCE_SOLVES = 4
# A split that gains less than this share of the tolerance is not worth its children.
_LEAST_TOLERANCE_SHARE = 0.01
# Cells make eight children, so their gap must be this many times all others together.
_CELL_GAP_FACTOR = 1.5
# A cut of τ is credited with this share of what relays save on circuits. More cuts τ sooner.
_UNPAID_SHARE = 0.5


class Split(NamedTuple):
    """A way to branch.

    Attributes:
        gap: About how much of `Σ v_n - T_R` the solution owes to what this split removes.
        total: The sum of the gaps of all splits of its kind.
        children: The function that makes nodes which together hold every design of their parent.
    """

    gap: float
    total: float
    children: Callable[[HullNode], list[HullNode]]


@attrs.frozen(kw_only=True)
class BranchingScores:
    """What keeps a node from being pruned. All figures are in units of `Σ v_n`.

    Attributes:
        relay: The best split of a relay's path.
        receiver: The best split of X, τ or D.
        beam: The split of the beam into cells.
        objective: By how much the master's solution passes T_R.
        pricing_gap: What better columns and directions could take off the node's bound.
        tangent_gap: What more tangents of the power limits could take off it.
    """

    relay: Split
    receiver: Split
    beam: Split
    objective: float
    pricing_gap: float
    tangent_gap: float

    @property
    def mixing_gap(self) -> float:
        """What the solution owes to mixing states of the relays and of the receiver."""
        return self.relay.total + self.receiver.total

    @property
    def master_gap(self) -> float:
        """What further solves could take off the bound, without any branching."""
        return self.pricing_gap + self.tangent_gap

    @property
    def total_gap(self) -> float:
        """About the most by which a design near the solution falls short of it."""
        return self.mixing_gap + self.beam.gap + self.master_gap

    def choose(self, tolerance: float, solves: int) -> Split | None:
        """The split to make after that many solves, or `None` if another solve promises more."""
        least = tolerance * _LEAST_TOLERANCE_SHARE
        widest = max(self.relay, self.receiver, key=lambda split: split.gap)
        others = self.mixing_gap + self.master_gap
        if min(self.objective, self.beam.gap) > _CELL_GAP_FACTOR * others:
            return self.beam
        if self.objective > 0 and self.mixing_gap > self.master_gap and widest.gap > least:
            return widest
        widest = max(widest, self.beam, key=lambda split: split.gap)
        is_due = solves >= _PATIENCE_SOLVES and widest.gap > max(self.master_gap / solves, least)
        return widest if is_due else None


def branching_scores(
    reduced: ReducedNetwork,
    box: ReceiverBox,
    rate: float,
    solution: MasterSolution,
    subproblems: Subproblems,
    prices: Prices,
    *,
    pricing_gap: float,
    tangent_gap: float,
) -> BranchingScores:
    """The scores of a master's solution at the rate R."""
    return BranchingScores(
        relay=_relay_split(solution, subproblems),
        receiver=_receiver_split(box, solution, rate, prices),
        beam=_beam_split(reduced, solution, prices),
        objective=solution.objective,
        pricing_gap=pricing_gap,
        tangent_gap=tangent_gap,
    )


def _relay_split(solution: MasterSolution, subproblems: Subproblems) -> Split:
    """Cut a relay's path at the highest reduced cost between two states that the relay mixes.

    With the shares z and 1 - z on either side of a point whose reduced cost is d, the gap is
    `2 z (1 - z) d`. For a table with a jump, the split is off against on.
    """
    segments, columns = subproblems.segments, solution.columns
    relay, firsts, ends = segments.relay, segments.firsts, segments.position + segments.width
    stride = ends.max() + 1
    places = np.searchsorted(relay * stride + ends, columns.relay * stride + columns.position)
    lasts = segments.lasts
    places = np.minimum(places, lasts[columns.relay])
    weights = np.bincount(places, solution.weights, len(relay))
    reached = np.cumsum(weights)
    before = reached - (reached - weights)[firsts][relay]
    reduced_costs = np.clip(solution.relay_values[relay] - subproblems.values, 0, None)
    gaps = 2 * before * np.maximum(before[lasts][relay] - before, 0) * reduced_costs
    deepest = int(np.argmax(gaps))
    chosen, cut = np.arange(len(firsts)) == relay[deepest], ends[deepest]

    def children(node: HullNode) -> list[HullNode]:
        return [
            attrs.evolve(node, stops=np.where(chosen, cut, node.stops)),
            attrs.evolve(node, starts=np.where(chosen, cut, node.starts)),
        ]

    return Split(float(gaps[deepest]), float(np.maximum.reduceat(gaps, firsts).sum()), children)


def _receiver_split(
    box: ReceiverBox, solution: MasterSolution, rate: float, prices: Prices
) -> Split:
    """Cut X, τ or D, where T_R at their means is above the mean of T_R.

    A relay that is partly on pays for its circuit at the longest τ. A cut of τ takes some of that
    gain from all relays at once, so it counts here too, though the total has it with the relays.
    """
    noises, chargings, directs, weights = solution.receiver
    noise, charging, direct = solution.noise, solution.charging, solution.direct
    # The coordinates go to their means one by one, and each is charged with the rise of T_R.
    means = [
        weights @ box.needed_amplitude(rate, noises, chargings, directs),
        weights @ box.needed_amplitude(rate, noise, chargings, directs),
        weights @ box.needed_amplitude(rate, noise, charging, directs),
        weights.sum() * box.needed_amplitude(rate, noise, charging, direct),
    ]
    gaps = np.maximum(np.diff(means), 0)
    total, columns = float(gaps.sum()), solution.columns
    unpaid = np.maximum(1 / charging - columns.pace, 0) * (columns.amplitude > 0)
    gaps[1] += _UNPAID_SHARE * prices.circuit @ solution.mean(unpaid)
    cuts = (
        (ReceiverBox.split_noise, noise),
        (ReceiverBox.split_charging, charging),
        (ReceiverBox.split_direct, direct),
    )
    split, near = cuts[int(np.argmax(gaps))]

    def children(node: HullNode) -> list[HullNode]:
        return [attrs.evolve(node, box=part) for part in split(node.box, near)]

    return Split(float(gaps.max()), total, children)


def _beam_split(reduced: ReducedNetwork, solution: MasterSolution, prices: Prices) -> Split:
    """Cover the single beams with cells. The gap is what one beam fails to deliver of W."""
    covariance = solution.covariances[0]
    values, vectors = np.linalg.eigh(covariance)
    gap = 0.0
    if len(values) > 1 and values[-2] > _LEAST_SECOND_EIGENVALUE:
        # The sum of all its beams is as good as W if the channels are orthogonal.
        beams = np.array([vectors[:, -1], vectors @ np.sqrt(np.maximum(values, 0))])
        lost = np.maximum(
            reduced.hap.delivered(factorize(covariance)) - reduced.hap.heard(beams), 0
        )
        gap = float((lost @ prices.listeners).min())

    def children(node: HullNode) -> list[HullNode]:
        kept = node.cell_rows[np.argsort(-solution.cell_prices)[:_KEPT_CELL_ROWS]]
        cells = covering_cells(covariance)
        return [attrs.evolve(node, cell_rows=np.concatenate([kept, rows])) for rows in cells]

    return Split(gap, gap, children)
