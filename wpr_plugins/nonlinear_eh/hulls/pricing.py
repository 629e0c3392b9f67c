"""The Lagrangian bound, which holds for any prices:

    Σ v_n <= D + (ν + β X) b
    D   = λmax(Σ μ'_n f_n f_nᴴ + Σ ω_j G_j) + [TS: λmax(Σ μ_n f_n f_nᴴ)] + Σ φ_n
    φ_n = the most of  v - β s - μ'_n κ - y_n q - μ_n e  on relay n's segments

To bound φ_n, give `v² + s <= q` a price π, and `κ <= κ̄` the price `m - μ'`. As `v² <= s κ`,

    v - β s - μ' κ  <=  r₊² / (4π) + (m - μ') κ̄ + π q,        r = 1 - 2 sqrt((β + π) m)

What is left is linear in e and q, so a segment's ends and its bulge decide.
"""

from typing import NamedTuple

import numpy as np

from wpr_plugins.exact.reduced import ROOM
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.nonlinear_eh.hulls.node import Node, Prices
from wpr_plugins.nonlinear_eh.hulls.paths import Paths, Segments

_LEAST = 1e-250
_ROUNDING = 1e-15
_STEPS = 3
_DIVISIONS = 12


class Response(NamedTuple):
    """A relay's best use of a given q. For every q, `v - β s - μ' κ <= constant + slope q`."""

    snr: Floats
    constant: Floats
    slope: Floats


class Appraisal(NamedTuple):
    """What a node's segments are worth at some prices.

    Attributes:
        bounds: What no point of each segment passes.
        values: What its end is worth.
        snr: The best κ at its end.
        best: φ_n, the highest bound of each relay.
    """

    segments: Segments
    bounds: Floats
    values: Floats
    snr: Floats
    best: Floats


def snr_worth(power: Floats, snr: Floats, noise_price: float) -> Floats:
    """The derivative of `v - β s` in κ, at a fixed q."""
    return np.asarray((np.sqrt(power * (1 + 1 / snr)) / 2 + noise_price * power) / (1 + snr) ** 2)


def respond(power: Floats, noise_price: float, snr_price: Floats, most_snr: Floats) -> Response:
    """The tangent at q = `power`.

    For any v, the π with `r = 2 π v` makes `r² / (4π) = π v²`. The steps move v to where
    `v² + s = q`, which only tightens the bound.
    """
    power = np.maximum(power, _LEAST)
    at_most = np.minimum(snr_worth(power, most_snr, noise_price), 0.25 / max(noise_price, _LEAST))
    price = np.maximum(snr_price, at_most)
    root, noise_root = np.sqrt(price), np.sqrt(noise_price)
    margin = np.maximum(1 - 2 * noise_root * root, 0) + _ROUNDING

    def step(amplitude: Floats) -> Floats:
        """`sqrt(β + π) - sqrt(β)`, as the root of a quadratic in which nothing cancels."""
        half = 2 * amplitude * noise_root + root
        return np.asarray(margin / (half + np.sqrt(half * half + 2 * amplitude * margin)))

    amplitude = np.sqrt(power)
    for _ in range(_STEPS):
        ratio = root / (noise_root + step(amplitude))  # s / v, and v / κ.
        amplitude = 2 * power / (ratio + np.sqrt(ratio * ratio + 4 * power))
    rise = step(amplitude)
    slope = rise * (2 * noise_root + rise) * ROOM
    constant = slope * amplitude**2 + (price - snr_price) * most_snr * ROOM
    return Response(np.minimum(amplitude / ratio, most_snr), constant, slope)


def appraise(paths: Paths, segments: Segments, prices: Prices) -> Appraisal:
    """Bound each segment by the tangent at its end. Gains are rounded up, and costs down."""
    relay = segments.relay
    inputs, power = paths.scaled(relay, segments.inputs, segments.outputs)
    bulge = paths.scaled(relay, segments.bulge, segments.bulge)[1]
    most_snr = paths.reduced.most_received[relay] * ROOM
    response = respond(power[1], prices.noise, prices.snr[relay], most_snr)
    slope = response.slope * ROOM - prices.power[relay] / ROOM
    ends = response.constant * ROOM + slope * power - prices.harvest[relay] / ROOM * inputs
    bounds = ends.max(axis=0) + np.maximum(slope, 0) * bulge
    best = np.maximum.reduceat(bounds, segments.firsts)
    return Appraisal(segments, bounds, ends[1], response.snr, best)


def segments_of(paths: Paths, node: Node) -> Segments | None:
    """The node's segments, or `None` if the power limits leave some relay none."""
    reduced = paths.reduced
    most_power = reduced.link_gain * reduced.most_allowed / node.box.charging[0]
    segments = paths.within(node.starts, node.stops, most_power)
    return segments if len(segments.firsts) == reduced.relays else None


def appraise_finely(
    paths: Paths, node: Node, segments: Segments, prices: Prices, allowance: float
) -> Appraisal:
    """Divide the node's segments until `Σ φ_n` is within `allowance` of what points reach."""
    appraisal = appraise(paths, segments, prices)
    for _ in range(_DIVISIONS):
        reached = np.maximum.reduceat(appraisal.values, segments.firsts)
        excess = appraisal.bounds - reached[segments.relay]
        if not paths.divide(segments.take(np.flatnonzero(excess > allowance / len(reached)))):
            break
        segments = segments_of(paths, node) or segments
        appraisal = appraise(paths, segments, prices)
    return appraisal


def beam_matrices(channels: Complexes, prices: Prices, is_timed: bool) -> list[Complexes]:
    """What a beam w is worth, as `wᴴ M w`: the information beam, then under TS an energy beam."""
    information = (channels.T * prices.snr) @ channels.conj() + prices.walls
    return (
        [information, (channels.T * prices.harvest) @ channels.conj()]
        if is_timed
        else [information]
    )


def constant_term(paths: Paths, prices: Prices, best: Floats, is_timed: bool) -> float:
    """D, rounded up. It is infinite if the prices are too large to work with."""
    reduced = paths.reduced
    matrices = np.array(beam_matrices(reduced.channels, prices, is_timed))
    size = (prices.snr + prices.harvest) @ reduced.most_received + prices.walls_size
    size += np.abs(best).sum()
    if not (np.isfinite(size) and np.isfinite(matrices).all()):
        return np.inf
    beams = np.maximum(np.linalg.eigvalsh(matrices)[:, -1], 0).sum()
    return float(beams + best.sum() + (ROOM - 1) * size)
