"""The HAP's subproblem: the most that its beams earn at given prices.

A beam w earns `wᴴ M w`. In the coordinates of `exact.hap`, `tr W <= 1`. The radiated power is the
load `tr(A_0 W) = U`, and each limit on the beams is a load `tr(A_j W) <= 1`. So for any prices
`η_j >= 0` of the loads,

    tr(M W)  <=  η_0 U + Σ_{j > 0} η_j + λmax(M - Σ η_j A_j)₊
"""

import contextlib

import numpy as np

from wpr_plugins.exact.hap import Hap
from wpr_plugins.exact.reduced import ROOM, TINY
from wpr_plugins.model.fields import Complexes, Floats

# Tuning:
# The loads' prices are improved in this many steps, on this many beams. More make the bound
# tighter, and each solve slower.
_PRICE_STEPS, _BEAMS = 40, 3
# A step only multiplies a price, so each starts from at least this share of their mean, and never
# falls below the second share.
_FIRST_PRICE_SHARE, _LEAST_PRICE_SHARE = 1e-3, 1e-9


def net_matrix(hap: Hap, matrix: Complexes, load_prices: Floats) -> Complexes:
    """`M - Σ η_j A_j`."""
    return matrix - _weighted(hap.rows, load_prices @ hap.weights) if len(load_prices) else matrix


def most_earned(hap: Hap, matrix: Complexes, load_prices: Floats, power: float) -> float:
    """The bound above at U = `power`, rounded up. It is infinite if a price is wild."""
    net = net_matrix(hap, matrix, load_prices)
    if not np.isfinite(net).all():
        return np.inf
    earned = max(float(np.linalg.eigvalsh(net)[-1]), 0.0)
    if len(load_prices):
        size = load_prices @ np.abs(hap.weights) @ (np.abs(hap.rows) ** 2).sum(axis=1)
        earned += float((load_prices[0] * power + load_prices[1:].sum()) * ROOM + (ROOM - 1) * size)
    return earned


def better_load_prices(
    hap: Hap, matrix: Complexes, load_prices: Floats, last: Floats, power: float
) -> Floats:
    """Prices of the loads that bound the earnings at U = `power` no worse than `load_prices` do.

    The master problem sees a few directions, which do not settle the prices of many limits. The
    search for better ones starts from `last`.
    """
    if not hap.is_limited:
        return np.maximum(np.linalg.eigvalsh(matrix)[-1:] * ROOM, 0)
    try:
        prices = _settled(hap, matrix, last, power)[0]
        ratios = np.linalg.solve(_weighted(hap.rows, prices @ hap.weights), matrix)
        scaled = prices * max(np.linalg.eigvals(ratios).real.max(), 0)
    except np.linalg.LinAlgError:
        return load_prices
    return min(load_prices, prices, scaled, key=lambda it: most_earned(hap, matrix, it, power))


def best_beam(hap: Hap, matrix: Complexes, power: float) -> Complexes:
    """A beam that earns about the most, within the limits and this radiated power."""
    beams = np.linalg.eigh(matrix)[1][:, -1:]
    if hap.is_limited:
        with contextlib.suppress(np.linalg.LinAlgError):
            beams = _settled(hap, matrix, np.zeros(len(hap.weights)), power, count=1)[1]
    return hap.scaled(beams[:, 0], power)


def _settled(
    hap: Hap, matrix: Complexes, last: Floats, power: float, count: int = _BEAMS
) -> tuple[Floats, Complexes]:
    """Prices of the loads, and that many beams, which are each about the best for the other.

    The power method for `M v = θ Σ η_j A_j v` alternates with the multiplicative algorithm of
    optimal design, which raises the price of each load that v breaks.
    """
    values, vectors = np.linalg.eigh(matrix)
    if not values[-1] > 0:
        return np.zeros(len(last)), vectors[:, -count:]
    limits = np.append(power, np.ones(len(last) - 1))
    # Negative terms change sides, so that both matrices stay positive semidefinite.
    gain, loss = (_weighted(vectors.T, np.maximum(sign * values, 0)) for sign in (1, -1))
    above, below = (np.maximum(sign * hap.weights, 0) / limits[:, None] for sign in (1, -1))
    prices = last * limits if last.any() else np.full(len(last), values[-1] / len(last))
    prices, beams = prices + _FIRST_PRICE_SHARE * prices.mean(), vectors[:, -count:]
    for _ in range(_PRICE_STEPS):
        cost = loss + _weighted(hap.rows, prices @ above)
        pull = gain + _weighted(hap.rows, prices @ below) if below.any() else gain
        beams = np.linalg.solve(cost, pull @ beams)
        forms = (np.abs(hap.rows.conj() @ beams) ** 2).sum(axis=1)
        scale = (prices @ above @ forms + TINY) / (prices @ (1 + below @ forms))
        beams, forms = beams / np.sqrt(scale), forms / scale
        prices = prices * np.sqrt(above @ forms / (1 + below @ forms))
        prices = np.maximum(prices, _LEAST_PRICE_SHARE * prices.mean())
        prices *= max(np.vdot(beams, matrix @ beams).real, TINY) / prices.sum()
    return prices / limits, beams


def _weighted(rows: Complexes, weights: Floats) -> Complexes:
    """`Σ weight · row rowᴴ`."""
    return np.asarray((rows.T * weights) @ rows.conj())
