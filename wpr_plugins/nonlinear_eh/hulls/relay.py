"""The law of one relay, and all that differs between time switching (TS) and power splitting (PS).

A relay with the noise c amplifies the received power u, and sends it on with the scaled power q.
Its SNR κ, and the noise s and amplitude v that it adds at the receiver, are

    κ = u / c           s = q / (1 + κ)           v = sqrt(κ s)

No other file of this package states these formulas, or asks which scheme it serves.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpr_plugins.exact.beams import factorize, reduce_rank
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.reduced import ROOM, ReducedNetwork
from wpr_plugins.model.fields import Complexes, Floats

Indices = NDArray[np.intp]

# These built-in schemes have a law below.
SCHEMES = ("ts", "ps")

# Soundness:
# `1 - 2 sqrt(β) sqrt(m)` may cancel, so its error is absolute. Where it is positive, its two roots,
# product and difference each err by at most 2⁻⁵³, which makes 4.5e-16.
_CANCELLATION_ERROR = 1e-15

# Tuning:
# More fixed-point steps make a tangent tighter, and every subproblem slower.
_TANGENT_STEPS = 3
# These floors keep divisions and logarithms finite. A tangent at any q is true.
_LEAST_POWER, _LEAST_SQUARED_PRICE, TINY = 1e-250, 1e-200, 1e-290
# A start forwards at least this share of its input, so that the logit of its split is finite.
_LEAST_FORWARDED_SHARE = 1e-12
# A beam with less than this share of the strongest one's power is taken for a solver's zero.
_NEGLIGIBLE_BEAM_SHARE = 1e-7


class PathPoints(NamedTuple):
    """Points on the relays' paths: relay `relay[i]` has the e and the q at index i."""

    relay: Indices
    inputs: Floats
    power: Floats


class Tangent(NamedTuple):
    """The inequality `v - β s - μ' u <= constant + slope q`, which holds for every q and u.

    Attributes:
        forwarded: The best u where the tangent touches.
    """

    forwarded: Floats
    constant: Floats
    slope: Floats


class RoughDesign(NamedTuple):
    """A start for a local search. Its parts need not agree with each other.

    Attributes:
        beam: The information beam.
        energy: The beams that feed the harvesters, as columns. Under PS that is `beam`.
        charging: τ, which is 1 under PS.
        inputs: e_n.
        forwarded: u_n.
        power: q_n.
    """

    beam: Complexes
    energy: Complexes
    charging: float
    inputs: Floats
    forwarded: Floats
    power: Floats


class Supply(NamedTuple):
    """The charging time τ with each relay's e and u, or the Jacobians of their logarithms."""

    charging: Any
    inputs: Floats
    forwarded: Floats


class RelayLaw(ABC):
    """What the live relays of a network can do under one scheme.

    Where a method takes `points`, its other arrays have one entry for each point.

    Attributes:
        phases: How many covariances the HAP chooses. The first supplies each u, the last each e.
        first_shares: The shares of what it receives that a relay first tries as e and as u.
    """

    phases: ClassVar[int]
    first_shares: ClassVar[tuple[float, float]]

    def __init__(self, reduced: ReducedNetwork) -> None:
        self.reduced = reduced

    @staticmethod
    def of(formulation: Formulation) -> "RelayLaw":
        """The law under the scheme of `formulation`."""
        law = SwitchingLaw if len(formulation.phases) > 1 else SplittingLaw
        return law(formulation.reduced)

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
        d_noise = d_power - (snr / (1 + snr))[:, None] * d_snr
        return d_noise + d_snr, d_noise

    def marginal_value(self, points: PathPoints, forwarded: Floats, noise_price: float) -> Floats:
        """The derivative of `v - β s` in u at a fixed q: the price at which a relay buys this u."""
        snr, power = self._snr(points, forwarded), points.power
        in_snr = (np.sqrt(power * (1 + 1 / snr)) / 2 + noise_price * power) / (1 + snr) ** 2
        return np.asarray(in_snr / self.reduced.noise[points.relay])

    def tangent(self, points: PathPoints, noise_price: float, price: Floats) -> Tangent:
        """The tangent in q of the most `v - β s - μ' u` at each point, where μ' is `price`.

        A relay has `v² + s <= q`, `v² <= s κ` and `κ <= κ̄`, its SNR from a beam of its own. Choose
        any π > 0 and `m >= c μ'`. Give the first row the multiplier π, and the last `m - c μ'`. By
        the inequality of the means, with `r₊ = max(r, 0)`,

            v - β s - μ' u  <=  r₊² / (4π) + (m - c μ') κ̄ + π q,        r = 1 - 2 sqrt((β + π) m)

        For any v, the π with `r = 2 π v` makes `r² / (4π) = π v²`. The steps move v to where
        `v² + s = q`, which only tightens the bound.
        """
        relay, power = points.relay, np.maximum(points.power, _LEAST_POWER)
        own_noise, most = self.reduced.noise[relay], self.reduced.most_received[relay] * ROOM
        # Past `m = 1 / (4β)`, r is negative for every π, so a higher m gains nothing.
        at_most = np.minimum(
            self.marginal_value(points._replace(power=power), most, noise_price),
            0.25 / max(noise_price, _LEAST_POWER) / own_noise,
        )
        raised = np.maximum(price, at_most)  # m / c.
        root, noise_root = np.sqrt(raised * own_noise), np.sqrt(noise_price)
        margin = np.maximum(1 - 2 * noise_root * root, 0) + _CANCELLATION_ERROR

        def step(amplitude: Floats) -> Floats:
            """`sqrt(β + π) - sqrt(β)`, as the root of a quadratic in which nothing cancels."""
            half = 2 * amplitude * noise_root + root
            return np.asarray(margin / (half + np.sqrt(half * half + 2 * amplitude * margin)))

        amplitude = np.sqrt(power)
        for _ in range(_TANGENT_STEPS):
            ratio = root / (noise_root + step(amplitude))  # s / v, and v / κ.
            amplitude = 2 * power / (ratio + np.sqrt(ratio * ratio + 4 * power))
        rise = step(amplitude)
        slope = rise * (2 * noise_root + rise) * ROOM
        constant = slope * amplitude**2 + (raised - price) * most * ROOM
        return Tangent(np.minimum(amplitude / ratio * own_noise, most), constant, slope)

    def _snr(self, points: PathPoints, forwarded: Floats) -> Floats:
        return forwarded / self.reduced.noise[points.relay]

    # The bound needs these of a scheme.

    @abstractmethod
    def slots(self, charging: Floats | float) -> Floats:
        """`1 / t`, the length of a frame in units of one hop, at τ = `charging`."""

    @abstractmethod
    def charging_range(self, formulation: Formulation, rate: float) -> tuple[float, float]:
        """The least and the most τ of any design that beats `rate`, which is above 0."""

    # The warm start and the primal heuristic need these.

    @abstractmethod
    def drawn(self, inputs: Floats) -> Floats | float:
        """What harvesters with these inputs take from the information beam, at the cost of u."""

    @abstractmethod
    def energy_beams(self, beam: Complexes, feed: Any) -> Complexes:
        """`RoughDesign.energy`, from the information beam and the last phase's covariance."""

    @abstractmethod
    def free_inputs(self, energy: Complexes) -> Floats | float:
        """What the harvesters get from these beams at no cost of u."""

    @abstractmethod
    def with_energy(
        self, start: RoughDesign, energy: Complexes, relay: int, spare: float
    ) -> RoughDesign:
        """`start` with new energy beams, which give `relay` its input and `spare` more."""

    @abstractmethod
    def encode(self, start: RoughDesign) -> Floats:
        """The scheme's own variables in a local search from `start`."""

    @abstractmethod
    def decode(self, own: Floats, heard: Floats) -> tuple[Any, Supply]:
        """`Allocation.feed` and the supply, if the information beam delivers `heard`."""

    @abstractmethod
    def differentiate(self, variables: Floats, beam: slice) -> tuple[Supply, Supply]:
        """The supply and its Jacobians. The scheme's own variables are those after `beam`."""

    def _received(self, variables: Floats, place: slice) -> tuple[Floats, Floats]:
        """What each relay receives from the beams at `place`, and its logarithm's Jacobian."""
        reals, channels = variables[place], self.reduced.channels
        signals = channels.conj() @ reals.view(complex).reshape(-1, channels.shape[1]).T
        strength, total = np.maximum((np.abs(signals) ** 2).sum(axis=1), TINY), reals @ reals
        pulls = (signals[:, :, None] * channels[:, None, :]).reshape(len(channels), -1)
        jacobian = np.zeros((len(channels), len(variables)))
        jacobian[:, place] = 2 * (as_reals(pulls) / strength[:, None] - reals / total)
        return strength / total, jacobian


class SwitchingLaw(RelayLaw):
    """TS: relays charge for a time τ. Its variables are `log τ` and the energy beams."""

    phases, first_shares = 2, (1.0, 1.0)

    def slots(self, charging: Floats | float) -> Floats:
        """A frame is two hops and the charging time."""
        return np.asarray(2 + charging)

    def charging_range(self, formulation: Formulation, rate: float) -> tuple[float, float]:
        """A shorter τ harvests too little for the rate, and a longer one leaves too little time."""
        reduced = self.reduced
        signal = formulation.most_amplitude(formulation.most_harvested) ** 2
        shortest = math.expm1(rate * math.log(4)) / signal / ROOM
        snr = min(reduced.most_in_total, formulation.most_amplitude(reduced.most_allowed) ** 2)
        return shortest, max(math.log1p(snr) / math.log(2) / rate * ROOM - 2, shortest)

    def drawn(self, inputs: Floats) -> float:
        """The harvesters take nothing from the information beam."""
        return 0.0

    def energy_beams(self, beam: Complexes, feed: Complexes) -> Complexes:
        """The energy beams are the fewest that deliver what their covariance does."""
        return fewest_beams(self.reduced, feed)

    def free_inputs(self, energy: Complexes) -> Floats:
        """The harvesters get all that the energy beams deliver."""
        return np.asarray(self.reduced.heard(energy.T).sum(axis=0))

    def with_energy(
        self, start: RoughDesign, energy: Complexes, relay: int, spare: float
    ) -> RoughDesign:
        """The information beam stays as it is."""
        return start._replace(energy=energy)

    def encode(self, start: RoughDesign) -> Floats:
        """See `RelayLaw.encode`."""
        return np.append(math.log(start.charging), as_reals(start.energy.T))

    def decode(self, own: Floats, heard: Floats) -> tuple[Complexes, Supply]:
        """The feed is the covariance W_e."""
        energy = unit_beams(own[1:], self.reduced.span)
        feed = energy.T @ energy.conj()
        return feed, Supply(math.exp(own[0]), self.reduced.received(feed), heard)

    def differentiate(self, variables: Floats, beam: slice) -> tuple[Supply, Supply]:
        """See `RelayLaw.differentiate`."""
        forwarded, d_forwarded = self._received(variables, beam)
        inputs, d_inputs = self._received(variables, slice(beam.stop + 1, None))
        d_charging = np.zeros(len(variables))
        d_charging[beam.stop] = 1
        supply = Supply(math.exp(variables[beam.stop]), inputs, forwarded)
        return supply, Supply(d_charging, d_inputs, d_forwarded)


class SplittingLaw(RelayLaw):
    """PS: each relay splits one beam into e and u. Its variables are the logits `log(e / u)`."""

    phases, first_shares = 1, (0.9, 0.1)

    def slots(self, charging: Floats | float) -> Floats:
        """A frame is two hops."""
        return np.full(np.shape(charging), 2.0)

    def charging_range(self, formulation: Formulation, rate: float) -> tuple[float, float]:
        """The relays charge during the first hop."""
        return 1.0, 1.0

    def drawn(self, inputs: Floats) -> Floats:
        """The harvesters take all of their input from the information beam."""
        return inputs

    def energy_beams(self, beam: Complexes, feed: Any) -> Complexes:
        """The information beam is the only one."""
        return beam[:, None]

    def free_inputs(self, energy: Complexes) -> float:
        """No input is free."""
        return 0.0

    def with_energy(
        self, start: RoughDesign, energy: Complexes, relay: int, spare: float
    ) -> RoughDesign:
        """The new beam carries the information too, and `relay` forwards what is spare."""
        forwarded = start.forwarded.copy()
        forwarded[relay] = spare
        return start._replace(beam=energy[:, 0], energy=energy, forwarded=forwarded)

    def encode(self, start: RoughDesign) -> Floats:
        """See `RelayLaw.encode`."""
        forwarded = np.maximum(start.forwarded, start.inputs * _LEAST_FORWARDED_SHARE)
        return np.asarray(np.log(start.inputs) - np.log(forwarded))

    def decode(self, own: Floats, heard: Floats) -> tuple[Floats, Supply]:
        """The feed is the split ratios."""
        split = 1 / (1 + np.exp(-own))
        return split, Supply(1.0, split * heard, (1 - split) * heard)

    def differentiate(self, variables: Floats, beam: slice) -> tuple[Supply, Supply]:
        """See `RelayLaw.differentiate`."""
        heard, d_inputs = self._received(variables, beam)
        split, kept = 1 / (1 + np.exp(np.outer([-1, 1], variables[beam.stop :])))
        d_forwarded, relay = d_inputs.copy(), np.arange(len(heard))
        d_inputs[relay, beam.stop + relay], d_forwarded[relay, beam.stop + relay] = kept, -split
        supply = Supply(1.0, split * heard, kept * heard)
        return supply, Supply(np.zeros(len(variables)), d_inputs, d_forwarded)


def fewest_beams(reduced: ReducedNetwork, covariance: Complexes) -> Complexes:
    """Few beams, as columns with a total power of 1, that serve the relays as `covariance` does."""
    beams = factorize(covariance, _NEGLIGIBLE_BEAM_SHARE)
    if not beams.size:
        return np.eye(len(beams), 1, dtype=complex)
    beams = reduce_rank(beams, reduced.channels)
    return np.asarray(beams / np.linalg.norm(beams))


def as_reals(values: Complexes) -> Floats:
    """The real and the imaginary part of each number, side by side."""
    return np.ascontiguousarray(values, dtype=complex).view(float)


def unit_beams(reals: Floats, span: int) -> Complexes:
    """The beams that `as_reals` packed, as rows with a total power of 1."""
    return np.asarray((reals / np.linalg.norm(reals)).view(complex).reshape(-1, span))
