"""From one solve to the next: new tangents, new directions, and where to put the columns."""

import attrs
import numpy as np

from wpr_plugins.exact.beams import factorize, reduce_rank
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.exact.repair import Allocation
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.model.network import all_limits
from wpr_plugins.nonlinear_eh.hulls.columns import Guide
from wpr_plugins.nonlinear_eh.hulls.node import Node, Prices
from wpr_plugins.nonlinear_eh.hulls.pricing import beam_matrices, snr_worth
from wpr_plugins.nonlinear_eh.hulls.program import Mixture

_MOST_TANGENTS = 16
# A solve costs about the sixth power of a covariance's order, so a wide span is not used whole.
_WHOLE_SPAN = 6
_SPARE_DIRECTIONS = 4
_USED = 1e-4
_FIRST_PENALTY, _MOST_PENALTY = 3.0, 3e4


def first_tangents(reduced: ReducedNetwork, best: Allocation) -> Floats:
    """The tangent of each limit at the best design."""
    return _tangents(reduced, best.power + 1e-3 * best.power.max())


def next_tangents(
    reduced: ReducedNetwork, node: Node, mixture: Mixture, accuracy: float
) -> tuple[Floats, float]:
    """The dearest tangents and those that the mixture breaks, and the share by which it does."""
    power = mixture.mean(mixture.columns.power) * mixture.charging
    if not (len(node.tangents) and power.any()):
        return node.tangents, 0.0
    fresh = _tangents(reduced, power / reduced.link_gain)
    overloads = fresh @ power - max(float((node.tangents @ power).max()), 1.0)
    kept = node.tangents[np.argsort(-mixture.tangent_prices)[: _MOST_TANGENTS + len(fresh)]]
    return np.vstack([kept, fresh[overloads > accuracy / 64]]), max(float(overloads.max()), 0.0)


def looseness(node: Node, mixture: Mixture, prices: Prices, constant: float, rate: float) -> float:
    """By how much the bound on `Σ v_n - T_R` passes the mixture's, for want of columns."""
    noise, charging = np.array(node.box.noise)[:, None], node.box.charging_grid(96)
    receiver = (prices.budget + prices.noise * noise) / charging
    receiver -= node.box.needed(rate, noise, charging)
    return max(constant + float(receiver.max()) - mixture.excess, 0.0)


def first_guide(reduced: ReducedNetwork, node: Node, best: Allocation) -> Guide:
    """Rough prices at the best design, and columns that are spread wide."""
    signal = float(best.amplitude.sum()) / best.charging**0.5
    received = signal / (2 * reduced.relays * reduced.most_received)
    loads = node.tangents @ (reduced.link_gain * best.power)
    tangents = signal * best.charging / 2 * loads / max(loads.sum(), 1.0)
    noise_price = signal * best.charging / (2 * (1 + best.noise))
    no_walls = np.zeros(node.walls.shape[1:], dtype=complex)
    power = tangents @ node.tangents
    prices = Prices(received, received, noise_price, power, float(tangents.sum()), no_walls, 0.0)
    assert best.beam is not None
    covariance = np.outer(best.beam, best.beam.conj())
    matrices = beam_matrices(reduced.channels, prices, node.box.is_timed)
    snr = np.maximum(reduced.heard(best.beam) - best.inputs * (not node.box.is_timed), 1e-100)
    worth = snr_worth(reduced.link_gain * best.power / best.charging, snr, noise_price)
    return Guide(
        prices=prices,
        used=None,
        snr_worth=np.where(best.amplitude > 1e-3 * best.amplitude.max(), worth, received),
        noise=best.noise,
        charging=best.charging,
        bases=[_directions(reduced, covariance, matrix) for matrix in matrices],
        allowance=0.05,
        penalty=_FIRST_PENALTY,
    )


def next_guide(
    reduced: ReducedNetwork, guide: Guide, mixture: Mixture, prices: Prices, allowance: float
) -> Guide:
    """The guide that a solve leaves."""
    columns, is_timed = mixture.columns, len(mixture.covariances) > 1
    amplitude = mixture.mean(columns.amplitude)
    # Weighted by amplitude, the means are those of the state in which a relay is on.
    power, snr = (
        mixture.mean(columns.amplitude * it) / amplitude for it in (columns.power, columns.snr)
    )
    offered = reduced.received(mixture.covariances[0])
    if not is_timed:
        offered = offered - mixture.mean(columns.inputs)
    snr = np.minimum(
        snr * np.maximum(offered / mixture.mean(columns.snr), 1), reduced.most_received
    )
    worth = snr_worth(power, snr, prices.noise)
    is_on = (mixture.mean(np.sign(columns.snr)) > _USED) & np.isfinite(worth)
    matrices = beam_matrices(reduced.channels, prices, is_timed)
    has_strayed = mixture.strays.max() > 1e-6
    return Guide(
        prices=prices,
        used=columns.take(np.flatnonzero(mixture.weights > _USED)),
        snr_worth=np.where(is_on, worth, prices.snr),
        noise=mixture.noise,
        charging=mixture.charging,
        bases=[
            _directions(reduced, *pair) for pair in zip(mixture.covariances, matrices, strict=True)
        ],
        allowance=min(allowance, 1.0),
        penalty=min(guide.penalty * 10, _MOST_PENALTY) if has_strayed else _FIRST_PENALTY,
    )


def handed_down(reduced: ReducedNetwork, guide: Guide, parent: Node, child: Node) -> Guide:
    """A child in which a relay needs more input also gets the direction to that relay."""
    needy = reduced.channels[child.starts > parent.starts].T
    if not needy.size or reduced.span <= _WHOLE_SPAN:
        return guide
    *others, feeding = guide.bases
    return attrs.evolve(guide, bases=[*others, np.linalg.qr(np.hstack([feeding, needy]))[0]])


def widened(guide: Guide, previous: Guide) -> Guide:
    """With the previous directions too. A node that keeps forgetting them can go in circles."""
    bases = []
    for new, old in zip(guide.bases, previous.bases, strict=True):
        vectors, strengths, _ = np.linalg.svd(np.hstack([new, old]), full_matrices=False)
        bases.append(vectors[:, strengths > 1e-2])
    return attrs.evolve(guide, bases=bases)


def _tangents(reduced: ReducedNetwork, power: Floats) -> Floats:
    """Each limit's a_t at these p_n."""
    network, watts = reduced.network, reduced.in_watts(power)
    weights = np.reshape([limit.tangent(watts) for limit in all_limits(network)], (-1, len(watts)))
    return np.asarray(weights[:, reduced.live] * network.noise_power / reduced.link_gain)


def _directions(reduced: ReducedNetwork, covariance: Complexes, worth: Complexes) -> Complexes:
    """An orthonormal basis of the beams in use, and of those that are worth most."""
    if reduced.span <= _WHOLE_SPAN:
        return np.eye(reduced.span, dtype=complex)
    used = factorize(covariance, 1e-5)
    if used.shape[1] > _SPARE_DIRECTIONS:
        used = reduce_rank(used, reduced.channels)
    best = np.linalg.eigh(worth)[1][:, ::-1][:, :_SPARE_DIRECTIONS]
    return np.asarray(np.linalg.qr(np.hstack([used, best]))[0])
