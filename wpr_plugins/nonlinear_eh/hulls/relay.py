"""The law of one relay, under time switching (TS) and power splitting (PS).

A relay with the noise c and the interference a harvests the received power e, amplifies the
received power u, and sends it on with the scaled power q. Its SNR κ, and the noise s and amplitude
v that it adds at the receiver, are

    κ = u / (c + σ a)           s = q / (1 + κ)           v = sqrt(κ s)

The share σ of the interference that it amplifies is 1 under TS, and `u / (u + e)` under PS. A relay
that sends first pays for its circuit, so `q = Q(e) - b C`, where C is `|g|²` times the circuit's
power.

No other file of this package states these formulas.
"""

import math
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpr_plugins.exact.reduced import ROOM, ReducedNetwork
from wpr_plugins.model.fields import Floats

Indices = NDArray[np.intp]

# Soundness:
# `1 - 2 sqrt(β) sqrt(m)` may cancel, so its error is absolute. Where it is positive, its two roots,
# product and difference each err by at most 2⁻⁵³, which makes 4.5e-16.
_CANCELLATION_ERROR = 1e-15

# Tuning:
# More fixed-point steps make a tangent tighter, and every subproblem slower.
_TANGENT_STEPS = 3
# The best u of a relay that splits interference is sought by this many bisections, over this range
# of log u. More make its tangent tighter.
_BISECTIONS, _LOG_RANGE = 20, 40.0
# These floors keep divisions and logarithms finite. A tangent at any q is true.
_LEAST_POWER, _LEAST_SQUARED_PRICE, TINY = 1e-250, 1e-200, 1e-290


class PathPoints(NamedTuple):
    """Points on the relays' paths: relay `relay[i]` has the e and the q at index i."""

    relay: Indices
    inputs: Floats
    power: Floats


class Tangent(NamedTuple):
    """The inequality `v - β s - μ' u <= constant + slope q + rebate e`, for every q, u and e.

    Attributes:
        forwarded: The best u where the tangent touches.
    """

    forwarded: Floats
    constant: Floats
    slope: Floats
    rebate: Floats | float


class Supply(NamedTuple):
    """The charging time τ with each relay's e and u, or the Jacobians of their logarithms."""

    charging: Any
    inputs: Floats
    forwarded: Floats


class RelayLaw:
    """What the live relays of a network can do under one scheme.

    Where a method takes `points`, its other arrays have one entry for each point.

    Attributes:
        phases: How many covariances the HAP chooses. The first supplies each u, the last each e.
    """

    phases: ClassVar[int]

    def __init__(self, reduced: ReducedNetwork) -> None:
        self.reduced = reduced

    @cached_property
    def circuit(self) -> Floats:
        """C, for each relay."""
        return self.reduced.link_gain * self.reduced.circuit

    def net_power(self, relay: Indices, gross: Floats, pace: Floats | float) -> Floats:
        """The q that is left of Q = `gross` at b = `pace`, once the circuit is paid for."""
        return np.maximum(gross - self.circuit[relay] * pace, 0)

    def output(self, points: PathPoints, forwarded: Floats) -> tuple[Floats, Floats]:
        """The amplitude v and the noise s at these points, with u = `forwarded`."""
        snr = self._snr(points, forwarded)
        noise = points.power / (1 + snr)
        return np.sqrt(snr * noise), noise

    def best_output(
        self, points: PathPoints, forwarded: Floats, noise_price: float
    ) -> tuple[Floats, Floats]:
        """The v and s with the highest `v - β s`, if a relay may send less than its q.

        That is `sqrt(κ s) - β s`, which peaks at `s = κ / (4β²)`.
        """
        snr = self._snr(points, forwarded)
        peak = snr / max(4 * noise_price**2, _LEAST_SQUARED_PRICE)
        noise = np.minimum(self.output(points, forwarded)[1], peak)
        return np.sqrt(snr * noise), noise

    def output_jacobians(
        self, points: PathPoints, forwarded: Floats, d_power: Floats, d_supply: Supply
    ) -> tuple[Floats, Floats]:
        """The Jacobians of `log v²` and `log s`, from those of `log q` and of the supply."""
        snr, d_snr = self._snr(points, forwarded), d_supply.forwarded
        if self._splits_interference:
            share, relay = _forwarded_share(points, forwarded), points.relay
            other = self.reduced.interference[relay] * share
            pull = other / (other + self.reduced.noise[relay]) * (1 - share)
            d_snr = d_snr - pull[:, None] * (d_snr - d_supply.inputs)
        d_noise = d_power - (snr / (1 + snr))[:, None] * d_snr
        return d_noise + d_snr, d_noise

    def marginal_value(self, points: PathPoints, forwarded: Floats, noise_price: float) -> Floats:
        """The derivative of `v - β s` in u at a fixed q: the price at which a relay buys this u."""
        in_snr = _marginal_in_snr(points.power, self._snr(points, forwarded), noise_price)
        return np.asarray(in_snr / self._snr_plane(points, forwarded)[0])

    def demand(
        self, relay: Indices, noise_price: float, price: Floats, power_price: Floats
    ) -> tuple[Floats, Floats]:
        """The q and v with the highest `v - β s - μ' u - π q`, if σ is 1 and π is `power_price`."""
        slope = np.maximum(power_price, _LEAST_SQUARED_PRICE**0.5)
        snr_price = np.maximum(price * self._whole_noise[relay], _LEAST_SQUARED_PRICE)
        margin = np.maximum(1 - 2 * np.sqrt((noise_price + slope) * snr_price), 0)
        snr = margin / (2 * slope) * np.sqrt((noise_price + slope) / snr_price)
        snr = np.minimum(snr, self.reduced.most_snr[relay])
        noise = snr / (2 * (slope * (1 + snr) + noise_price)) ** 2
        return noise * (1 + snr), np.sqrt(snr * noise)

    def tangent(
        self, points: PathPoints, noise_price: float, price: Floats, guess: Floats | None = None
    ) -> Tangent:
        """The tangent in q of the most `v - β s - μ' u` at each point, where μ' is `price`.

        Let `c κ <= u + γ e` be a tangent plane of κ. Then `-μ' u <= -c μ' κ + μ' γ e`.

        A relay has `v² + s <= q`, `v² <= s κ` and `κ <= κ̄`, its SNR from a beam of its own. Choose
        any π > 0 and `m >= c μ'`. Give the first row the multiplier π, and the last `m - c μ'`. By
        the inequality of the means, with `r₊ = max(r, 0)`,

            v - β s - μ' u  <=  r₊² / (4π) + (m - c μ') κ̄ + π q,        r = 1 - 2 sqrt((β + π) m)

        For any v, the π with `r = 2 π v` makes `r² / (4π) = π v²`. The steps move v from
        `guess` to where `v² + s = q`, which only tightens the bound.
        """
        relay, power = points.relay, np.maximum(points.power, _LEAST_POWER)
        touch = None
        if self._splits_interference:
            touch = self._best_forwarded(points._replace(power=power), noise_price, price)
        own_noise, input_weight = self._snr_plane(points, power if touch is None else touch)
        most_snr = self.reduced.most_snr[relay] * ROOM
        most = most_snr * own_noise
        at_most = _marginal_in_snr(power, most_snr, noise_price, is_throttled=True) / own_noise
        raised = np.maximum(price, at_most)  # m / c.
        root, noise_root = np.sqrt(raised * own_noise), np.sqrt(noise_price)
        margin = np.maximum(1 - 2 * noise_root * root, 0) + _CANCELLATION_ERROR

        def step(amplitude: Floats) -> Floats:
            """`sqrt(β + π) - sqrt(β)`, as the root of a quadratic in which nothing cancels."""
            half = 2 * amplitude * noise_root + root
            return np.asarray(margin / (half + np.sqrt(half * half + 2 * amplitude * margin)))

        amplitude = np.sqrt(power) if guess is None else guess
        for _ in range(_TANGENT_STEPS):
            ratio = root / (noise_root + step(amplitude))  # s / v, and v / κ.
            amplitude = 2 * power / (ratio + np.sqrt(ratio * ratio + 4 * power))
        rise = step(amplitude)
        slope = rise * (2 * noise_root + rise) * ROOM
        constant = slope * amplitude**2 + (raised - price) * most * ROOM
        if touch is None:
            touch = np.minimum(amplitude / ratio * own_noise, most)
        return Tangent(touch, constant, slope, price * input_weight)

    @cached_property
    def _whole_noise(self) -> Floats:
        return self.reduced.noise + self.reduced.interference

    @cached_property
    def _splits_interference(self) -> bool:
        """Whether some κ depends on e, as a splitter takes interference away with the signal."""
        return self.phases == 1 and bool(self.reduced.interference.any())

    def _snr(self, points: PathPoints, forwarded: Floats) -> Floats:
        if not self._splits_interference:
            return forwarded / self._whole_noise[points.relay]
        other = self.reduced.interference[points.relay] * _forwarded_share(points, forwarded)
        return forwarded / (self.reduced.noise[points.relay] + other)

    def _snr_plane(self, points: PathPoints, forwarded: Floats) -> tuple[Floats, Floats | float]:
        """The c and γ with `c κ <= u + γ e` everywhere, and equality at these points.

        κ is concave and homogeneous in (u, e), so it lies below its tangent plane at any σ.
        """
        if not self._splits_interference:
            return self._whole_noise[points.relay], 0.0
        own, share = self.reduced.noise[points.relay], _forwarded_share(points, forwarded)
        other = self.reduced.interference[points.relay] * share
        divisor = own + other * share
        return (own + other) * ((own + other) / divisor) / ROOM, other * share / divisor * ROOM

    def _best_forwarded(self, points: PathPoints, noise_price: float, price: Floats) -> Floats:
        """The u whose marginal value is `price`, by bisection, as `v - β s` is concave in u."""
        forwarded, step = self.reduced.most_received[points.relay], _LOG_RANGE / 2
        is_worth = np.zeros(len(price), dtype=bool)
        for _ in range(_BISECTIONS):
            forwarded = forwarded * np.where(is_worth, math.exp(step), math.exp(-step))
            snr, step = self._snr(points, forwarded), step / 2
            marginal = _marginal_in_snr(points.power, snr, noise_price, is_throttled=True)
            is_worth = marginal > price * self._snr_plane(points, forwarded)[0]
        return forwarded


def _forwarded_share(points: PathPoints, forwarded: Floats) -> Floats:
    """σ under PS."""
    return forwarded / (forwarded + points.inputs + TINY)


def _marginal_in_snr(
    power: Floats, snr: Floats, noise_price: float, *, is_throttled: bool = False
) -> Floats:
    """The derivative of `v - β s` in κ. If a relay may send less than q, it is at most `1/(4β)`."""
    marginal = (np.sqrt(power * (1 + 1 / snr)) / 2 + noise_price * power) / (1 + snr) ** 2
    return np.minimum(marginal, 0.25 / max(noise_price, _LEAST_POWER)) if is_throttled else marginal
