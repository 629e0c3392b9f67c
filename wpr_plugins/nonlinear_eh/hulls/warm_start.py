"""From one solve to the next: new tangents, new directions, and where to put the columns."""

import attrs
import numpy as np

from wpr_plugins.exact.beams import factorize
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.exact.repair import Allocation
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.model.network import all_limits
from wpr_plugins.nonlinear_eh.hulls.beams import better_load_prices, net_matrix, priced_loads
from wpr_plugins.nonlinear_eh.hulls.master import MasterSolution, WarmStart
from wpr_plugins.nonlinear_eh.hulls.pricing import HullNode, Prices, beam_matrices
from wpr_plugins.nonlinear_eh.hulls.relay import PathPoints, RelayLaw

# Tuning:
# Keeping more old tangents saves solves, and makes each larger.
_KEPT_TANGENTS = 16
# A new tangent is added if it is broken by this share of the relative gap to reach.
_BROKEN_GAP_SHARE = 1 / 64
# A solve costs about the sixth power of a covariance's order, so a wider span is not used whole.
_WHOLE_SPAN = 6
# Instead it gets the beams in use and this many more. More save solves, and make each slower.
_SPARE_DIRECTIONS = 4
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
    power = solution.mean(solution.columns.power) * solution.charging
    if not (len(node.tangents) and power.any()):
        return node.tangents, 0.0
    fresh = _tangents(reduced, power / reduced.link_gain)
    violations = fresh @ power - max(float((node.tangents @ power).max()), 1.0)
    kept = node.tangents[np.argsort(-solution.tangent_prices)[: _KEPT_TANGENTS + len(fresh)]]
    broken = fresh[violations > accuracy * _BROKEN_GAP_SHARE]
    return np.vstack([kept, broken]), max(float(violations.max()), 0.0)


def from_design(law: RelayLaw, node: HullNode, best: Allocation, rate: float) -> WarmStart:
    """The root's warm start, with rough prices at the best design."""
    assert best.beam is not None
    reduced = law.reduced
    noise, charging, direct = node.box.nearest(best.noise, best.charging, best.direct)
    signal = float(best.amplitude.sum()) / charging**0.5
    if reduced.most_direct:  # The best design may use no relay.
        signal = float(node.box.needed_amplitude(rate, noise, charging, direct))
    received = signal / (2 * reduced.relays * reduced.most_received)
    loads = node.tangents @ (reduced.link_gain * best.power)
    tangents = signal * charging / 2 * loads / max(loads.sum(), 1.0)
    prices = Prices(
        harvest=received,
        forwarded=received,
        noise=signal * charging / (2 * (1 + noise)),
        power=tangents @ node.tangents,
        budget=float(tangents.sum()),
        cell_matrix=np.zeros(node.cell_rows.shape[1:], dtype=complex),
        cell_total=0.0,
        circuit=np.zeros(reduced.relays),
        active=0.0,
        direct=np.full(int(reduced.most_direct > 0), (1 + noise) / (2 * charging * signal)),
        loads=np.zeros((law.phases, priced_loads(reduced.hap))),
    )
    prices = with_load_prices(law, prices, prices)
    covariance = np.outer(best.beam, best.beam.conj())
    forwarded = np.maximum(reduced.heard(best.beam) - law.drawn(best.inputs), _LEAST_FORWARDED)
    power = reduced.link_gain * best.power / charging
    points = PathPoints(np.arange(reduced.relays), best.inputs, power)
    marginal = law.marginal_value(points, forwarded, prices.noise)
    is_on = best.amplitude > _FAINT_SHARE * best.amplitude.max()
    return WarmStart(
        prices=prices,
        used=None,
        centre_prices=np.where(is_on, marginal, received),
        noise=noise,
        charging=charging,
        direct=direct,
        bases=[_directions(reduced, covariance, matrix) for matrix in _net_matrices(law, prices)],
        column_error=_FIRST_COLUMN_ERROR,
        penalty=_FIRST_PENALTY,
    )


def from_solution(
    law: RelayLaw, last: WarmStart, solution: MasterSolution, prices: Prices, column_error: float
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
        noise=solution.noise,
        charging=solution.charging,
        direct=solution.direct,
        bases=[_directions(law.reduced, covariance, matrix) for covariance, matrix in phases],
        column_error=min(column_error, 1.0),
        penalty=penalty,
    )


def with_load_prices(law: RelayLaw, prices: Prices, last: Prices) -> Prices:
    """`prices`, with the loads priced for the whole span, if the master problem sees only part."""
    hap = law.reduced.hap
    if not hap.is_limited or law.reduced.span <= _WHOLE_SPAN:
        return prices
    phases = zip(beam_matrices(law, prices), prices.loads, last.loads, strict=True)
    return prices._replace(loads=np.array([better_load_prices(hap, *phase) for phase in phases]))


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
        vectors, values, _ = np.linalg.svd(np.hstack([new, old]), full_matrices=False)
        bases.append(vectors[:, values > _LEAST_SINGULAR_VALUE])
    return attrs.evolve(warm, bases=bases)


def _centre_prices(law: RelayLaw, solution: MasterSolution, prices: Prices) -> Floats:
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


def _net_matrices(law: RelayLaw, prices: Prices) -> list[Complexes]:
    phases = zip(beam_matrices(law, prices), prices.loads, strict=True)
    return [net_matrix(law.reduced.hap, *phase) for phase in phases]


def _directions(reduced: ReducedNetwork, covariance: Complexes, matrix: Complexes) -> Complexes:
    """An orthonormal basis of the beams in use, and of the top eigenvectors of the beam matrix."""
    if reduced.span <= _WHOLE_SPAN:
        return np.eye(reduced.span, dtype=complex)
    used = factorize(covariance, _LEAST_BEAM_SHARE)
    if used.shape[1] > _SPARE_DIRECTIONS:
        used = reduced.hap.fewer_beams(used)
    best = np.linalg.eigh(matrix)[1][:, ::-1][:, :_SPARE_DIRECTIONS]
    return np.asarray(np.linalg.qr(np.hstack([used, best]))[0])
