"""Where the master's solution is furthest from a design, and the children that cut it off."""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from wpr_plugins.exact.beams import factorize
from wpr_plugins.exact.reduced import TINY
from wpr_plugins.model.fields import Floats
from wpr_plugins.nonlinear_eh.hulls.cells import covering_cells
from wpr_plugins.nonlinear_eh.hulls.master import MasterSolution
from wpr_plugins.nonlinear_eh.hulls.pricing import HullNode, Prices, Subproblems
from wpr_plugins.nonlinear_eh.hulls.receiver import AXES, CHARGING, Point, ReceiverBox
from wpr_plugins.nonlinear_eh.hulls.schemes import SchemeLaw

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
        receiver: The best split of the box.
        chord: The best split of how well the beam is aimed at a relay, under errors.
        beam: The split of the beam into cells.
        objective: By how much the master's solution passes T_R.
        pricing_gap: What better columns and directions could take off the node's bound.
        tangent_gap: What more tangents of the power limits, and more channels, could take off it.
    """

    relay: Split
    receiver: Split
    chord: Split
    beam: Split
    objective: float
    pricing_gap: float
    tangent_gap: float

    @property
    def mixing_gap(self) -> float:
        """What the solution owes to mixing states of the relays, points of the box, and aims."""
        return self.relay.total + self.receiver.total + self.chord.total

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
        widest = max(self.relay, self.receiver, self.chord, key=lambda split: split.gap)
        others = self.mixing_gap + self.master_gap
        if min(self.objective, self.beam.gap) > _CELL_GAP_FACTOR * others:
            return self.beam
        if self.objective > 0 and self.mixing_gap > self.master_gap and widest.gap > least:
            return widest
        widest = max(widest, self.beam, key=lambda split: split.gap)
        is_due = solves >= _PATIENCE_SOLVES and widest.gap > max(self.master_gap / solves, least)
        return widest if is_due else None


def branching_scores(
    law: SchemeLaw,
    node: HullNode,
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
        receiver=_receiver_split(node.box, solution, rate, prices),
        chord=_chord_split(law, node, solution, prices),
        beam=_beam_split(law, node, solution, prices),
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
    """Cut an axis of the box, where T_R at the mean point is above the mean of T_R.

    A relay that is partly on pays for its circuit at the longest τ. A cut of τ takes some of that
    gain from all relays at once, so it counts here too, though the total has it with the relays.
    """
    points, weights, mean = solution.points, solution.point_weights, solution.point
    # The coordinates go to their means one by one, and each is charged with the rise of T_R.
    steps = (Point(*mean[:axis], *points[axis:]) for axis in range(len(AXES) + 1))
    rises = np.diff([(weights * box.needed_amplitude(rate, at)).sum() for at in steps])
    total, gaps, columns = max(float(rises.sum()), 0.0), np.maximum(rises, 0), solution.columns
    gaps = np.minimum(gaps, total)
    unpaid = np.maximum(1 / mean.charging - columns.pace, 0) * (columns.amplitude > 0)
    gaps[CHARGING] += _UNPAID_SHARE * prices.circuit @ solution.mean(unpaid)
    axis = int(np.argmax(gaps))

    def children(node: HullNode) -> list[HullNode]:
        return [attrs.evolve(node, box=part) for part in node.box.split(axis, mean[axis])]

    return Split(float(gaps[axis]), total, children)


def _chord_split(law: SchemeLaw, node: HullNode, solution: MasterSolution, prices: Prices) -> Split:
    """Cut an alignment. The gap is what several beams deliver, and one so aligned would not."""
    if (chords := node.chords) is None or not (beams := factorize(solution.covariances[0])).size:
        return Split(0.0, 0.0, lambda node: [node])
    gaps = _losses(law, solution, prices, chords.of_one_beam(beams))
    gaps *= (chords.has_room & (chords.hap.radii > 0))[: len(gaps)]
    relay = int(np.argmax(gaps))

    def children(node: HullNode) -> list[HullNode]:
        return [attrs.evolve(node, chords=it) for it in chords.split(relay, beams)]

    return Split(float(gaps[relay]), float(gaps.sum()), children)


def _losses(law: SchemeLaw, solution: MasterSolution, prices: Prices, heard: Floats) -> Floats:
    """What each relay loses if it gets only `heard` of the information beam.

    A small shortfall costs its price. A large one costs more, up to all that the relay adds.
    """
    columns, taken = solution.columns, solution.of_information(law)
    shares = np.minimum(heard[: len(taken)] / (taken + TINY), 1)
    amplitude, noise = law.output(columns.points, columns.forwarded * shares[columns.relay])
    lost = solution.mean(columns.amplitude - amplitude - prices.noise * (columns.noise - noise))
    paid = prices.forwarded * taken
    return np.asarray(
        np.maximum(paid * (1 - shares), np.minimum(lost, solution.relay_values + paid))
    )


def _beam_split(law: SchemeLaw, node: HullNode, solution: MasterSolution, prices: Prices) -> Split:
    """Cover the single beams with cells. The gap is what one beam fails to deliver of W."""
    hap, covariance = law.reduced.hap, solution.covariances[0]
    values, vectors = np.linalg.eigh(covariance)
    gap, unit = 0.0, float(values.sum()) if law.energy_weight else 1.0
    if len(values) > 1 and values[-2] > _LEAST_SECOND_EIGENVALUE * unit:
        # The sum of all its beams is as good as W if the channels are orthogonal.
        beams = np.array([vectors[:, -1] * unit**0.5, vectors @ np.sqrt(np.maximum(values, 0))])
        offered = hap.delivered(all_beams := factorize(covariance))
        if node.chords is not None:
            offered = np.minimum(offered, node.chords.of_one_beam(all_beams))
        gap = float((np.maximum(offered - hap.heard(beams), 0) @ prices.listeners).min())

    def children(node: HullNode) -> list[HullNode]:
        kept = node.cell_rows[np.argsort(-solution.cell_prices)[:_KEPT_CELL_ROWS]]
        cells = covering_cells(covariance)
        return [attrs.evolve(node, cell_rows=np.concatenate([kept, rows])) for rows in cells]

    return Split(gap, gap, children)
