"""The points of each relay that a node's program may mix: dense where prices say it matters."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from wpr_plugins.exact.reduced import ROOM
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.nonlinear_eh.hulls.node import Node, Prices
from wpr_plugins.nonlinear_eh.hulls.paths import Indices, Paths, Segments
from wpr_plugins.nonlinear_eh.hulls.pricing import Appraisal, respond

_POINTS = 7
# Steps in log κ around its best value, in units of the step that costs the allowance.
_SNR_STEPS = np.array([-5, -1.6, -0.5, 0.5, 1.6, 5])
_WIDEST_STEP = 2.5


class Columns(NamedTuple):
    """Things that single relays can do: where on their paths, and e, q, κ and s."""

    relay: Indices
    position: Floats
    inputs: Floats
    power: Floats
    snr: Floats
    noise: Floats

    @property
    def amplitude(self) -> Floats:
        """v."""
        return np.sqrt(self.snr * self.noise)

    def take(self, chosen: Indices) -> "Columns":
        """Some of the columns."""
        return Columns._make(field[chosen] for field in self)


@attrs.frozen(eq=False, kw_only=True)
class Guide:
    """What one solve tells the next, in the same node or in a child.

    Attributes:
        prices: Its prices.
        used: The columns that it mixed.
        snr_worth: The price at which each relay would choose the κ that it had. Centring κ on the
            solver's own price oscillates.
        noise: Its X.
        charging: Its τ.
        bases: For each phase, the directions among which to seek the covariance.
        allowance: The share of `Σ v_n` that coarse columns may lose.
        penalty: The price of leaving a relay's stretch, as a multiple of `Σ v_n`.
    """

    prices: Prices
    used: Columns | None
    snr_worth: Floats
    noise: float
    charging: float
    bases: Sequence[Complexes]
    allowance: float
    penalty: float


def choose_columns(
    paths: Paths, node: Node, guide: Guide, appraisal: Appraisal, scale: float
) -> Columns:
    """Columns around the best points at the guide's prices. `scale` is a typical `Σ v_n`."""
    allowance = guide.allowance * scale / paths.reduced.relays
    segments, noise_price = appraisal.segments, guide.prices.noise
    firsts = segments.firsts
    best = _highest(appraisal.values, segments)
    lasts = np.append(firsts[1:], len(segments.relay)) - 1
    is_knee = segments.inputs[1] == paths.curves.knee[segments.relay]
    is_knee[:-1] &= ~is_knee[1:]
    ends = np.unique(np.concatenate([best, lasts, np.flatnonzero(is_knee)]))
    between, shares = _quantiles(appraisal, appraisal.values[best], allowance)
    chosen = np.concatenate([firsts, ends, between])
    shares = np.concatenate([np.zeros(len(firsts)), np.ones(len(ends)), shares])
    points = _idle(paths, segments.take(chosen), shares)

    priced = _idle(paths, segments.take(best), np.ones(len(best)))
    snr = appraisal.snr[best]
    # Past `s = κ / (4β²)`, a relay would add more noise than signal.
    noise = np.minimum(priced.power / (1 + snr), snr / max(4 * noise_price**2, 1e-200))
    parts = [
        points.take(np.arange(len(firsts))),
        priced._replace(snr=snr, noise=noise).take(np.flatnonzero(priced.power > 0)),
        _with_snrs(paths, points.take(np.flatnonzero(points.power > 0)), guide, allowance),
    ]
    if (used := guide.used) is not None:
        is_inside = node.starts[used.relay] <= used.position
        parts.append(
            used.take(np.flatnonzero(is_inside & (used.position <= node.stops[used.relay])))
        )
    return Columns._make(np.concatenate(field) for field in zip(*parts, strict=True))


def _highest(values: Floats, segments: Segments) -> Indices:
    """The first segment of each relay that has its highest value."""
    firsts = segments.firsts
    is_lower = values < np.maximum.reduceat(values, firsts)[segments.relay]
    return np.minimum.reduceat(np.arange(len(values)) + len(values) * is_lower, firsts)


def _quantiles(appraisal: Appraisal, best: Floats, allowance: float) -> tuple[Indices, Floats]:
    """Segments, and shares of the way through them, at even steps of the reduced cost's root.

    Near a smooth maximum those are even steps along the path. Far from it they thin out. Even
    steps in `q^(1/4)` are mixed in, for paths along which the cost is level.
    """
    segments = appraisal.segments
    relay, firsts = segments.relay, segments.firsts
    distance = np.sqrt((best[relay] - appraisal.values) / allowance)
    lengths = np.abs(np.diff(distance / (distance + 2), prepend=0))
    lengths[firsts] = 0
    rises = np.diff(segments.outputs**0.25, axis=0)[0].clip(0)
    total_rise = np.add.reduceat(rises, firsts)
    lengths = (lengths + 0.3 * rises / np.maximum(total_rise, 1e-300)[relay]) * (rises > 0)
    reach, totals = np.cumsum(lengths), np.add.reduceat(lengths, firsts)
    steps = (np.arange(_POINTS) + 0.5) / _POINTS
    targets = ((reach - lengths)[firsts, None] + totals[:, None] * steps)[total_rise > 0].ravel()
    chosen = np.searchsorted(reach, targets)
    return chosen, np.clip(1 - (reach[chosen] - targets) / lengths[chosen], 0, 1)


def _idle(paths: Paths, segments: Segments, shares: Floats) -> Columns:
    """Points on segments, at which the relays forward nothing."""
    inputs, power = paths.scaled(segments.relay, *paths.along(segments, shares))
    position, nothing = segments.position + shares * segments.width, np.zeros(len(shares))
    return Columns(segments.relay, position, inputs, power, nothing, nothing)


def _with_snrs(paths: Paths, points: Columns, guide: Guide, allowance: float) -> Columns:
    """Each point at several κ. The less that κ is worth, the fewer and the further apart."""
    worth, most = guide.snr_worth[points.relay], paths.reduced.most_received[points.relay]
    centre = respond(points.power, guide.prices.noise, worth, most * ROOM).snr
    step = np.sqrt(2 * allowance / np.maximum(worth * centre, allowance / 2))
    offsets = step[:, None] * _SNR_STEPS
    snr = np.minimum(centre[:, None] * np.exp(offsets), most[:, None])
    is_kept = (np.abs(offsets) < _WIDEST_STEP) & (np.diff(snr, prepend=0) > 0)
    columns, snr = points.take(np.nonzero(is_kept)[0]), snr[is_kept]
    return columns._replace(snr=snr, noise=columns.power / (1 + snr))
