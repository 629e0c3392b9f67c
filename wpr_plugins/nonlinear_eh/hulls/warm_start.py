"""From one solve to the next: new tangents, new directions, and where to put the columns."""

from collections.abc import Sequence

import attrs
import numpy as np

from wpr_plugins.exact.beams import factorize
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.exact.repair import Allocation
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.model.network import all_limits
from wpr_plugins.nonlinear_eh.hulls.beams import better_load_prices, net_matrix
from wpr_plugins.nonlinear_eh.hulls.master import MasterSolution, WarmStart, radiated_units
from wpr_plugins.nonlinear_eh.hulls.pricing import HullNode, Prices
from wpr_plugins.nonlinear_eh.hulls.receiver import Point, ReceiverBox
from wpr_plugins.nonlinear_eh.hulls.receptions import Receptions
from wpr_plugins.nonlinear_eh.hulls.relay import PathPoints
from wpr_plugins.nonlinear_eh.hulls.schemes import SchemeLaw

# Tuning:
# Keeping more old tangents saves solves, and makes each larger.
_KEPT_TANGENTS = 16
# A new tangent is added if it is broken by this share of the relative gap to reach.
_BROKEN_GAP_SHARE = 1 / 64
# A solve costs about the sixth power of a covariance's order, so a wider span is not used whole.
_WHOLE_SPAN = 6
# Instead it gets this many of the beams in use, and this many more. More of either save solves,
# and make each slower.
_MOST_USED, _SPARE_DIRECTIONS = 6, 4
# A node that keeps its old directions has at most this many.
_MOST_DIRECTIONS = 14
# Below these, a solver's numbers count as 0: a column's weight, an artificial variable, and a
# beam's share of the strongest. Lower limits carry more of the solver's noise into the next solve.
_LEAST_WEIGHT, _LEAST_ARTIFICIAL, _LEAST_BEAM_SHARE = 1e-4, 1e-6, 1e-5
# An old direction counts as new if it adds a singular value above this.
_LEAST_SINGULAR_VALUE = 1e-2
# While artificial variables are in use, their penalty grows. A high one spoils the scaling.
_FIRST_PENALTY, _PENALTY_GROWTH, _MOST_PENALTY = 3.0, 10, 3e4
# The first prices are rough, so the first columns are spread wide: they may lose this share.
_FIRST_COLUMN_ERROR = 0.05
# In the first design, a relay below this share of the strongest counts as off.
_FAINT_SHARE = 1e-3
# A relay that forwards nothing is taken to forward this, which keeps its marginal value finite.
_LEAST_FORWARDED = 1e-100


def first_tangents(reduced: ReducedNetwork, best: Allocation) -> Floats:
    """The tangent of each limit at the best design, with its silent relays faintly on."""
    faint = best.power.max() or np.minimum(reduced.most_allowed, reduced.most_received)
    return _tangents(reduced, best.power + _FAINT_SHARE * faint)


def next_tangents(
    reduced: ReducedNetwork, node: HullNode, solution: MasterSolution, accuracy: float
) -> tuple[Floats, float]:
    """The tangents for the next solve, and the share by which `solution` breaks the limits.

    They are the old ones with the largest multipliers, and new ones that cut `solution` off.
    """
    power = solution.mean(solution.columns.power) * solution.point.charging
    if not (len(node.tangents) and power.any()):
        return node.tangents, 0.0
    fresh = _tangents(reduced, power / reduced.link_gain)
    violations = fresh @ power - max(float((node.tangents @ power).max()), 1.0)
    kept = node.tangents[np.argsort(-solution.tangent_prices)[: _KEPT_TANGENTS + len(fresh)]]
    broken = fresh[violations > accuracy * _BROKEN_GAP_SHARE]
    return np.vstack([kept, broken]), max(float(violations.max()), 0.0)


def from_design(law: SchemeLaw, node: HullNode, best: Allocation, rate: float) -> WarmStart:
    """The root's warm start, with rough prices at the best design."""
    assert best.beam is not None
    reduced, hap = law.reduced, law.reduced.hap
    sent = best.beam[:, None], law.energy_beams(best.beam, best.feed)
    point = node.box.nearest(
        Point(best.noise, best.charging, best.direct, *map(hap.radiated, sent))
    )
    noise, charging, *_ = point
    signal = float(best.amplitude.sum()) / charging**0.5
    if reduced.most_direct:  # The best design may use no relay.
        signal = float(node.box.needed_amplitude(rate, point))
    units = radiated_units(law, point)
    received = signal / (2 * reduced.relays * reduced.most_received * units[:, None])
    direct = np.full(int(reduced.most_direct > 0), (1 + noise) / (2 * charging * signal))
    listeners = [np.append(received[0], direct), *received[1:]]
    receptions = [
        Receptions.of(hap.channels_against(beams)[: len(own)])
        for beams, own in zip(sent, listeners, strict=False)
    ]
    matrices = [rows.matrix(hap, own)[0] for rows, own in zip(receptions, listeners, strict=True)]
    loads = node.tangents @ (reduced.link_gain * best.power)
    tangents = signal * charging / 2 * loads / max(loads.sum(), 1.0)
    prices = Prices(
        harvest=received[-1],
        forwarded=received[0],
        noise=signal * charging / (2 * (1 + noise)),
        power=tangents @ node.tangents,
        budget=float(tangents.sum()),
        matrices=np.array(matrices),
        matrix_size=np.inf,
        circuit=np.zeros(reduced.relays),
        active=0.0,
        direct=direct,
        loads=np.zeros((law.phases, len(hap.weights) * law.has_loads)),
    )
    prices = with_load_prices(law, prices, prices, node.box)
    covariance = np.outer(best.beam, best.beam.conj())
    forwarded = np.maximum(reduced.heard(best.beam) - law.drawn(best.inputs), _LEAST_FORWARDED)
    power = reduced.link_gain * best.power / charging
    points = PathPoints(np.arange(reduced.relays), best.inputs, power)
    marginal = law.marginal_value(points, forwarded, prices.noise)
    is_on = best.amplitude > _FAINT_SHARE * best.amplitude.max()
    return WarmStart(
        prices=prices,
        used=None,
        centre_prices=np.where(is_on, marginal, received[0]),
        point=point,
        points=Point._make(np.empty((len(point), 0))),
        receptions=[
            it.with_discs(hap, hap.shrunk_channels, np.ones(reduced.relays, bool))
            for it in receptions
        ],
        bases=[_directions(reduced, covariance, matrix) for matrix in _net_matrices(law, prices)],
        column_error=_FIRST_COLUMN_ERROR,
        penalty=_FIRST_PENALTY,
    )


def from_solution(
    law: SchemeLaw,
    last: WarmStart,
    solution: MasterSolution,
    prices: Prices,
    receptions: Sequence[Receptions],
    best_point: Point,
    column_error: float,
) -> WarmStart:
    """The warm start that a solve from `last` leaves."""
    phases = zip(solution.covariances, _net_matrices(law, prices), strict=True)
    penalty = _FIRST_PENALTY
    if solution.artificials.max() > _LEAST_ARTIFICIAL:
        penalty = min(last.penalty * _PENALTY_GROWTH, _MOST_PENALTY)
    return WarmStart(
        prices=prices,
        used=solution.columns.where(solution.weights > _LEAST_WEIGHT),
        centre_prices=_centre_prices(law, solution, prices),
        point=solution.point,
        points=solution.points.where(solution.point_weights > _LEAST_WEIGHT).joined(best_point),
        receptions=receptions,
        bases=[_directions(law.reduced, covariance, matrix) for covariance, matrix in phases],
        column_error=min(column_error, 1.0),
        penalty=penalty,
    )


def with_load_prices(law: SchemeLaw, prices: Prices, last: Prices, box: ReceiverBox) -> Prices:
    """`prices`, with the loads priced for the whole span, if the master problem sees only part.

    If power has a cost, η_0 balances the box, so it may only rise.
    """
    hap = law.reduced.hap
    if not law.has_loads or (hap.is_limited and law.reduced.span <= _WHOLE_SPAN):
        return prices
    if not np.isfinite(prices.matrices).all():
        return prices
    loads = prices.loads.copy()
    for phase, power in enumerate((box.high.information, box.high.energy)[: law.phases]):
        is_kept = (np.arange(loads.shape[1]) == 0) & (law.energy_weight > 0)
        kept, start = loads[phase] * is_kept, last.loads[phase] * ~is_kept
        matrix = net_matrix(hap, prices.matrices[phase], kept)
        loads[phase] = kept + better_load_prices(hap, matrix, loads[phase] - kept, start, power)
    return prices._replace(loads=loads)


def next_receptions(
    law: SchemeLaw, solution: MasterSolution, prices: Prices, tolerance: float
) -> tuple[Sequence[Receptions], float]:
    """The rows for the next solve, and how much of `Σ v_n` the solution owes to missing ones.

    They are those in use, and a disc for each relay that takes more than its worst error leaves.
    """
    hap, receptions, total = law.reduced.hap, [], 0.0
    if not hap.is_uncertain:
        return solution.receptions, total
    needs = solution.of_information(law), solution.mean(solution.columns.inputs)
    of_phases = solution.receptions, solution.covariances, needs, (prices.forwarded, prices.harvest)
    for rows, covariance, need, price in zip(*of_phases, strict=False):
        gaps = price * np.maximum(need - law.reduced.received(covariance), 0)
        is_broken = gaps > _BROKEN_GAP_SHARE * tolerance
        receptions.append(rows.with_discs(hap, hap.worst_channels(covariance), is_broken))
        total += float(gaps.sum())
    return receptions, total


def for_child(
    reduced: ReducedNetwork, warm: WarmStart, parent: HullNode, child: HullNode
) -> WarmStart:
    """`warm`, with the direction to each relay that needs more input in the child."""
    needy = reduced.channels[child.starts > parent.starts].T
    if not needy.size or reduced.span <= _WHOLE_SPAN:
        return warm
    *others, feeding = warm.bases
    return attrs.evolve(warm, bases=[*others, np.linalg.qr(np.hstack([feeding, needy]))[0]])


def widened(warm: WarmStart, last: WarmStart) -> WarmStart:
    """`warm`, with the directions of `last` too. A node that keeps forgetting them can cycle."""
    bases = []
    for new, old in zip(warm.bases, last.bases, strict=True):
        kept = old[:, : max(_MOST_DIRECTIONS - new.shape[1], 0)]
        vectors, values, _ = np.linalg.svd(kept - new @ (new.conj().T @ kept), full_matrices=False)
        bases.append(np.hstack([new, vectors[:, values > _LEAST_SINGULAR_VALUE]]))
    return attrs.evolve(warm, bases=bases)


def _centre_prices(law: SchemeLaw, solution: MasterSolution, prices: Prices) -> Floats:
    """Each relay's marginal value of u when it is on, if it takes all that it is offered."""
    reduced, columns = law.reduced, solution.columns
    # Weighted by amplitude, the means are those of the state in which a relay is on.
    amplitude = solution.mean(columns.amplitude)
    inputs, power, forwarded = (
        solution.mean(columns.amplitude * it) / amplitude
        for it in (columns.inputs, columns.power, columns.forwarded)
    )
    offered = reduced.received(solution.covariances[0]) - law.drawn(solution.mean(columns.inputs))
    forwarded *= np.maximum(offered / solution.mean(columns.forwarded), 1)
    forwarded = np.minimum(forwarded, reduced.most_received)
    points = PathPoints(np.arange(reduced.relays), inputs, power)
    marginal = law.marginal_value(points, forwarded, prices.noise)
    is_on = (solution.mean(np.sign(columns.forwarded)) > _LEAST_WEIGHT) & np.isfinite(marginal)
    return np.where(is_on, marginal, prices.forwarded)


def _tangents(reduced: ReducedNetwork, power: Floats) -> Floats:
    """Each limit's a_t at these p_n."""
    network, watts = reduced.network, reduced.in_watts(power)
    weights = np.reshape([limit.tangent(watts) for limit in all_limits(network)], (-1, len(watts)))
    return np.asarray(weights[:, reduced.live] * network.noise_power / reduced.link_gain)


def _net_matrices(law: SchemeLaw, prices: Prices) -> list[Complexes]:
    phases = zip(prices.matrices, prices.loads, strict=True)
    return [net_matrix(law.reduced.hap, *phase) for phase in phases]


def _directions(reduced: ReducedNetwork, covariance: Complexes, matrix: Complexes) -> Complexes:
    """An orthonormal basis of the beams in use, and of the top eigenvectors of the beam matrix."""
    if reduced.span <= _WHOLE_SPAN:
        return np.eye(reduced.span, dtype=complex)
    used = factorize(covariance, _LEAST_BEAM_SHARE)
    if used.shape[1] > _SPARE_DIRECTIONS and not reduced.hap.is_uncertain:
        fewer = reduced.hap.fewer_beams(used)
        used = factorize(fewer @ fewer.conj().T, _LEAST_BEAM_SHARE)
    best = np.linalg.eigh(matrix)[1][:, ::-1][:, :_SPARE_DIRECTIONS]
    return np.asarray(np.linalg.qr(np.hstack([used[:, : -_MOST_USED - 1 : -1], best]))[0])
