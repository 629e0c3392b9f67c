"""The pricing subproblems of a node, and its Lagrangian bound, which holds for any prices:

    Σ v_n <= K + (ν - Σ λ_n + β X) b - δ D
    K   = λmax(Σ μ'_n f_n f_nᴴ + δ f_0 f_0ᴴ + Σ ω_j G_j) + [TS: λmax(Σ μ_n f_n f_nᴴ)] + k ζ + Σ φ_n
    φ_n = the most of  v - β s - μ'_n u - y_n q - μ_n e + λ_n b_n - ζ z  on relay n's segments

φ_n is the value of relay n's subproblem. `RelayLaw.tangent` bounds its first three terms by a plane
in q and e. What is left is linear in e, Q and b_n, so a segment's ends, its bulge and the ends of
the range of b decide. With limits on the beams, `beams.most_earned` takes the place of λmax.

Gains are multiplied by `ROOM` and costs are divided by it. That margin of 1e-12 is some 9,000
roundings of each term. It must exceed the few dozen operations behind a segment's bound, and in K,
the error of a sum and of an eigenvalue, which is a few roundings for each relay.
"""

from typing import NamedTuple

import attrs
import numpy as np

from wpr_plugins.exact.reduced import ROOM
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.nonlinear_eh.hulls.beams import most_earned
from wpr_plugins.nonlinear_eh.hulls.paths import Paths, Segments
from wpr_plugins.nonlinear_eh.hulls.receiver import ReceiverBox, ReceiverPrices
from wpr_plugins.nonlinear_eh.hulls.relay import TINY, PathPoints, RelayLaw, Tangent

# Tuning: more rounds of division make a bound tighter, and leave all nodes more segments to price.
_MOST_DIVISION_ROUNDS = 12


@attrs.frozen(eq=False, kw_only=True)
class HullNode:
    """The designs in which each relay is on a stretch of its path, in a box and in some cells.

    Attributes:
        starts: The position at which each relay's stretch starts.
        stops: The position before which it stops.
        box: The ranges of X, τ and D.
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
    cell_matrix: Complexes
    cell_total: float
    circuit: Floats
    active: float
    direct: Floats
    loads: Floats

    @property
    def listeners(self) -> Floats:
        """The price of what each listener receives of the information beam."""
        return np.concatenate([self.forwarded, self.direct])

    def at_receiver(self) -> ReceiverPrices:
        """The terms of the bound in X, b and D, rounded up."""
        budget = self.budget - float(self.circuit.sum()) / ROOM**2
        return ReceiverPrices(budget, self.noise, float(self.direct.sum()) / ROOM)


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
    """The node's segments, or `None` if the power limits leave some relay none."""
    reduced = paths.reduced
    most_power = (reduced.link_gain * reduced.most_allowed + paths.law.circuit) * node.box.pace[1]
    segments = paths.within(node.starts, node.stops, most_power)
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
        if not paths.divide(segments.take(np.flatnonzero(excess > error / len(reached)))):
            break
        segments = segments_of(paths, node) or segments
        solved = solve_subproblems(paths, node.box, segments, prices)
    return solved


def beam_matrices(law: RelayLaw, prices: Prices) -> list[Complexes]:
    """For each phase, the matrix M for which a beam w earns `wᴴ M w` at these prices."""
    channels, of_phases = law.reduced.hap.channels, (prices.listeners, prices.harvest)[: law.phases]
    information, *others = (
        (channels[: len(price)].T * price) @ channels[: len(price)].conj() for price in of_phases
    )
    return [information + prices.cell_matrix, *others]


def lagrangian_constant(law: RelayLaw, prices: Prices, subproblems: Subproblems) -> float:
    """K, rounded up. It is infinite if the prices are too large to work with."""
    matrices, best = np.array(beam_matrices(law, prices)), subproblems.best
    size = (prices.forwarded + prices.harvest) @ law.reduced.most_received + prices.cell_total
    seats = prices.active * law.reduced.most_active
    size += np.abs(best).sum() + seats + prices.direct.sum() * law.reduced.most_direct
    if not (np.isfinite(size) and np.isfinite(matrices).all()):
        return np.inf
    phases = zip(matrices, prices.loads, strict=True)
    beams = sum(most_earned(law.reduced.hap, *phase) for phase in phases)
    return float(beams + best.sum() + seats + (ROOM - 1) * size)
