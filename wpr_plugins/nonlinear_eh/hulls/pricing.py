"""The pricing subproblems of a node, and its Lagrangian bound, which holds for any prices:

    Σ v_n <= D + (ν + β X) b
    D   = λmax(Σ μ'_n f_n f_nᴴ + Σ ω_j G_j) + [TS: λmax(Σ μ_n f_n f_nᴴ)] + Σ φ_n
    φ_n = the most of  v - β s - μ'_n u - y_n q - μ_n e  on relay n's segments

φ_n is the value of relay n's subproblem. `RelayLaw.tangent` bounds its first three terms by a line
in q. What is left is linear in e and q, so a segment's ends and its bulge decide.

Gains are multiplied by `ROOM` and costs are divided by it. That margin of 1e-12 is some 9,000
roundings of each term. It must exceed the few dozen operations behind a segment's bound, and in D,
the error of a sum and of an eigenvalue, which is a few roundings for each relay.
"""

from typing import NamedTuple

import attrs
import numpy as np

from wpr_plugins.exact.reduced import ROOM
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.nonlinear_eh.hulls.paths import Paths, Segments
from wpr_plugins.nonlinear_eh.hulls.receiver import ReceiverBox
from wpr_plugins.nonlinear_eh.hulls.relay import PathPoints, RelayLaw

# Tuning: more rounds of division make a bound tighter, and leave all nodes more segments to price.
_MOST_DIVISION_ROUNDS = 12


@attrs.frozen(eq=False, kw_only=True)
class HullNode:
    """The designs in which each relay is on a stretch of its path, in a box and in some cells.

    Attributes:
        starts: The position at which each relay's stretch starts.
        stops: The position before which it stops.
        box: The ranges of X and τ.
        cell_rows: `(rows, span, span)`: each G_j, of norm 1 or less. A beam has `wᴴ G_j w >= 0`.
        tangents: `(tangents, relays)`: each a_t. They hold for all designs.
    """

    starts: Floats
    stops: Floats
    box: ReceiverBox
    cell_rows: Complexes
    tangents: Floats


class Prices(NamedTuple):
    """The multipliers of a node's rows. None is negative.

    Attributes:
        harvest: μ_n.
        forwarded: μ'_n. Under PS they are the μ_n.
        noise: β.
        power: `y_n = Σ ν_t a_tn`.
        budget: `ν = Σ ν_t`.
        cell_matrix: `Σ ω_j G_j`.
        cell_total: `Σ ω_j`.
    """

    harvest: Floats
    forwarded: Floats
    noise: float
    power: Floats
    budget: float
    cell_matrix: Complexes
    cell_total: float


class Subproblems(NamedTuple):
    """The relays' subproblems at some prices, segment by segment.

    Attributes:
        bounds: For each segment, a value that none of its points passes.
        values: The value at each segment's end.
        forwarded: The best u at each segment's end.
        best: For each relay, the highest of its bounds, which is at least φ_n.
    """

    segments: Segments
    bounds: Floats
    values: Floats
    forwarded: Floats
    best: Floats


def segments_of(paths: Paths, node: HullNode) -> Segments | None:
    """The node's segments, or `None` if the power limits leave some relay none."""
    reduced = paths.reduced
    most_power = reduced.link_gain * reduced.most_allowed / node.box.charging[0]
    segments = paths.within(node.starts, node.stops, most_power)
    return segments if len(segments.firsts) == reduced.relays else None


def solve_subproblems(paths: Paths, segments: Segments, prices: Prices) -> Subproblems:
    """Bound each segment by the tangent at its end."""
    relay = segments.relay
    inputs, power = paths.scaled(relay, segments.inputs, segments.outputs)
    bulge = paths.scaled(relay, segments.bulge, segments.bulge)[1]
    tangent = paths.law.tangent(
        PathPoints(relay, inputs[1], power[1]), prices.noise, prices.forwarded[relay]
    )
    slope = tangent.slope * ROOM - prices.power[relay] / ROOM
    ends = tangent.constant * ROOM + slope * power - prices.harvest[relay] / ROOM * inputs
    bounds = ends.max(axis=0) + np.maximum(slope, 0) * bulge
    best = np.maximum.reduceat(bounds, segments.firsts)
    return Subproblems(segments, bounds, ends[1], tangent.forwarded, best)


def refine_subproblems(
    paths: Paths, node: HullNode, segments: Segments, prices: Prices, error: float
) -> Subproblems:
    """Divide the node's segments until `Σ φ_n` is within `error` of what their ends reach."""
    solved = solve_subproblems(paths, segments, prices)
    for _ in range(_MOST_DIVISION_ROUNDS):
        reached = np.maximum.reduceat(solved.values, segments.firsts)
        excess = solved.bounds - reached[segments.relay]
        if not paths.divide(segments.take(np.flatnonzero(excess > error / len(reached)))):
            break
        segments = segments_of(paths, node) or segments
        solved = solve_subproblems(paths, segments, prices)
    return solved


def beam_matrices(law: RelayLaw, prices: Prices) -> list[Complexes]:
    """For each phase, the matrix M for which a beam w earns `wᴴ M w` at these prices."""
    channels, of_phases = law.reduced.channels, (prices.forwarded, prices.harvest)[: law.phases]
    information, *others = ((channels.T * price) @ channels.conj() for price in of_phases)
    return [information + prices.cell_matrix, *others]


def lagrangian_constant(law: RelayLaw, prices: Prices, subproblems: Subproblems) -> float:
    """D, rounded up. It is infinite if the prices are too large to work with."""
    matrices, best = np.array(beam_matrices(law, prices)), subproblems.best
    size = (prices.forwarded + prices.harvest) @ law.reduced.most_received + prices.cell_total
    size += np.abs(best).sum()
    if not (np.isfinite(size) and np.isfinite(matrices).all()):
        return np.inf
    beams = np.maximum(np.linalg.eigvalsh(matrices)[:, -1], 0).sum()
    return float(beams + best.sum() + (ROOM - 1) * size)
