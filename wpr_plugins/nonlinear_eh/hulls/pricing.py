"""The pricing subproblems of a node, and its Lagrangian bound, which holds for any prices:

    Σ v_n <= K + (ν - Σ λ_n + β X) b - δ D + η_0 U + η'_0 U_e
    K   = λmax(M + Σ ω_j G_j) + [TS: λmax(M')] + k ζ + Σ φ_n
    φ_n = the most of  v - β s - μ'_n u - y_n q - μ_n e + λ_n b_n - ζ z  on relay n's segments

M is `Σ μ'_n f_n f_nᴴ + δ f_0 f_0ᴴ`, and M' is `Σ μ_n f_n f_nᴴ`; `receptions` has them under errors.
φ_n is the value of relay n's subproblem. `RelayLaw.tangent` bounds its first three terms by a plane
in q and e. What is left is linear in e, Q and b_n, so a segment's ends, its bulge and the ends of
the range of b decide. If loads have prices, `beams.most_earned` takes the place of λmax.

Gains are multiplied by `ROOM` and costs are divided by it. That margin of 1e-12 is some 9,000
roundings of each term. It must exceed the few dozen operations behind a segment's bound, and in K,
the error of a sum and of an eigenvalue, which is a few roundings for each relay.
"""

from typing import NamedTuple

import attrs
import numpy as np

from wpr_plugins.exact.node import Chords
from wpr_plugins.exact.reduced import ROOM
from wpr_plugins.model.fields import Complexes, Flags, Floats
from wpr_plugins.nonlinear_eh.hulls.beams import most_earned
from wpr_plugins.nonlinear_eh.hulls.paths import Paths, Segments
from wpr_plugins.nonlinear_eh.hulls.receiver import ReceiverBox, ReceiverCut
from wpr_plugins.nonlinear_eh.hulls.relay import TINY, PathPoints, RelayLaw, Tangent

# Tuning:
# More rounds of division, and more segments in each, make a bound tighter. They leave all nodes
# more segments to price. At wild prices, rounding alone makes every segment look too coarse.
_MOST_DIVISION_ROUNDS, _MOST_DIVIDED = 12, 256
# A segment with a dip is divided down to this width. Less finds narrower dips, at the same cost.
_WIDEST_DIP = 1 / 16


@attrs.frozen(eq=False, kw_only=True)
class HullNode:
    """The designs in which each relay is on a stretch of its path, in a box and in some cells.

    Attributes:
        starts: The position at which each relay's stretch starts.
        stops: The position before which it stops.
        box: The ranges of X, τ, D and the radiated powers.
        chords: How well the information beam is aimed at each relay, if channels have errors.
        cell_rows: `(rows, span, span)`: each G_j, of norm 1 or less. A beam has `wᴴ G_j w >= 0`.
        tangents: `(tangents, relays)`: each a_t. They hold for all designs.
    """

    starts: Floats
    stops: Floats
    box: ReceiverBox
    chords: Chords | None = None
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
        matrices: For each phase, the matrix for which a beam w earns `wᴴ M w`, with the cells.
        matrix_size: The summed size of their terms, which bounds their rounding.
        circuit: λ_n.
        active: ζ.
        direct: δ, or no entry if there is no direct link.
        loads: `(phases, loads)`: η_j.
    """

    harvest: Floats
    forwarded: Floats
    noise: float
    power: Floats
    budget: float
    matrices: Complexes
    matrix_size: float
    circuit: Floats
    active: float
    direct: Floats
    loads: Floats

    @property
    def listeners(self) -> Floats:
        """The price of what each listener receives of the information beam."""
        return np.concatenate([self.forwarded, self.direct])


class Subproblems(NamedTuple):
    """The relays' subproblems at some prices, segment by segment.

    Attributes:
        bounds: For each segment, a value that none of its points passes.
        values: The value at each segment's end.
        forwarded: The best u at each segment's end.
        pace: The best b_n at each segment's end.
        best: For each relay, the highest of its bounds, which is at least φ_n.
    """

    segments: Segments
    bounds: Floats
    values: Floats
    forwarded: Floats
    pace: Floats
    best: Floats


def segments_of(paths: Paths, node: HullNode) -> Segments | None:
    """The node's segments, or `None` if the limits or the box leave some relay none."""
    reduced = paths.reduced
    most_power = (reduced.link_gain * reduced.most_allowed + paths.law.circuit) * node.box.pace[1]
    radiated = (node.box.high.information, node.box.high.energy)[paths.law.phases - 1]
    most_input = radiated * reduced.hap.gains[: reduced.relays]
    segments = paths.within(node.starts, node.stops, most_input, most_power)
    return segments if len(segments.firsts) == reduced.relays else None


def solve_subproblems(
    paths: Paths, box: ReceiverBox, segments: Segments, prices: Prices
) -> Subproblems:
    """Bound each segment by the tangent at its end."""
    relay = segments.relay
    inputs, gross = paths.scaled(relay, segments.inputs, segments.outputs)
    bulge = paths.scaled(relay, segments.bulge, segments.bulge)[1]
    if paths.law.circuit.any():
        line = _line_with_circuits(paths.law, box, segments, (inputs[1], gross[1]), prices)
    else:
        points = PathPoints(relay, inputs[1], gross[1])
        tangent = paths.law.tangent(points, prices.noise, prices.forwarded[relay])
        slope = tangent.slope * ROOM - prices.power[relay] / ROOM
        line = _Line(tangent, slope, np.full(len(relay), box.pace[1]), slope * gross[1], 0.0)
    tangent, slope = line.tangent, line.slope
    input_price = prices.harvest[relay] / ROOM - tangent.rebate * ROOM
    ends = tangent.constant * ROOM - input_price * inputs
    if prices.active:
        ends -= prices.active / ROOM * segments.is_on
    bounds = (ends + slope * gross).max(axis=0) + np.maximum(slope, 0) * bulge + line.most
    best = np.maximum.reduceat(bounds, segments.firsts)
    values = ends[1] + line.reached
    return Subproblems(segments, bounds, values, tangent.forwarded, line.pace, best)


class _Line(NamedTuple):
    """A tangent for each segment, and the terms of its subproblem in b_n.

    Attributes:
        slope: What a unit of q earns, less its price.
        pace: The best b_n at the segment's end.
        reached: The terms in q and b_n there.
        most: A bound on `(λ_n - slope C) b_n`.
    """

    tangent: Tangent
    slope: Floats
    pace: Floats
    reached: Floats
    most: Floats | float


def _line_with_circuits(
    law: RelayLaw, box: ReceiverBox, segments: Segments, end: tuple[Floats, Floats], prices: Prices
) -> _Line:
    """The tangent at the best `q = Q - b_n C`. A relay that is off pays for no circuit.

    A unit of q costs `λ_n / C` through b_n. So the best q is what the relay demands at that price,
    as far as the range of b allows.
    """
    relay, (inputs, gross), (slow, fast) = segments.relay, end, box.pace
    circuit, pace_price = law.circuit[relay] * segments.is_on, prices.circuit[relay]
    divisor = np.where(circuit > 0, circuit, np.inf)
    price, power_price = prices.forwarded[relay], prices.power[relay]
    wanted, amplitude = law.demand(relay, prices.noise, price, power_price + pace_price / divisor)
    power = np.clip(wanted, gross - circuit * fast, gross - circuit * slow)
    pace = np.clip(np.where(circuit > 0, (gross - power) / divisor, fast), slow, fast)
    sent = np.maximum(power, 0)
    guess = np.where(power == wanted, amplitude, np.sqrt(sent)) + TINY**0.5
    tangent = law.tangent(PathPoints(relay, inputs, sent), prices.noise, price, guess)
    slope = tangent.slope * ROOM - power_price / ROOM
    # No q is negative, so a steeper line holds too. It takes the gain out of unpaid circuits.
    slope = np.where(gross < circuit * fast, np.maximum(slope, pace_price / divisor), slope)
    per_pace = pace_price * ROOM - slope * circuit + (ROOM - 1) * np.abs(slope) * circuit
    most = np.maximum(per_pace * slow, per_pace * fast)
    return _Line(tangent, slope, pace, pace_price * pace + slope * sent, most)


def refine_subproblems(
    paths: Paths, node: HullNode, segments: Segments, prices: Prices, error: float
) -> Subproblems:
    """Divide the node's segments until `Σ φ_n` is within `error` of what their ends reach."""
    solved = solve_subproblems(paths, node.box, segments, prices)
    for _ in range(_MOST_DIVISION_ROUNDS):
        reached = np.maximum.reduceat(solved.values, segments.firsts)
        excess = solved.bounds - reached[segments.relay]
        allowed = error / len(reached)
        coarse = np.flatnonzero(excess > np.where(_hides_dip(paths, solved), -allowed, allowed))
        if not paths.divide(segments.take(coarse[np.argsort(-excess[coarse])[:_MOST_DIVIDED]])):
            break
        segments = segments_of(paths, node) or segments
        solved = solve_subproblems(paths, node.box, segments, prices)
    return solved


def _hides_dip(paths: Paths, solved: Subproblems) -> Flags | bool:
    """Whether each segment is a wide one within which a relay's harvest starts to pay its circuit.

    The subproblem's value dips there. Branching sees only segments' ends, so it would miss that.
    """
    if not paths.law.circuit.any():
        return False
    segments = solved.segments
    gross = paths.scaled(segments.relay, segments.inputs, segments.outputs)[1]
    start, end = gross - paths.law.circuit[segments.relay] * solved.pace
    return np.asarray((start < 0) & (end > 0) & (segments.width > _WIDEST_DIP))


def lagrangian_cut(law: RelayLaw, prices: Prices, subproblems: Subproblems) -> ReceiverCut:
    """The bound, rounded up. Its K is infinite if the prices are too large to work with."""
    best, seats = subproblems.best, prices.active * law.reduced.most_active
    size, constant = prices.matrix_size + np.abs(best).sum() + seats, np.inf
    if np.isfinite(size):
        phases = zip(prices.matrices, prices.loads, strict=True)
        beams = sum(most_earned(law.reduced.hap, *phase, power=0.0) for phase in phases)
        constant = float(beams + best.sum() + seats + (ROOM - 1) * size)
    budget = prices.budget * ROOM - float(prices.circuit.sum()) / ROOM
    direct, radiated = float(prices.direct.sum()) / ROOM, prices.loads[:, :1].sum(axis=1).tolist()
    return ReceiverCut(constant, budget, prices.noise, direct, *radiated)
