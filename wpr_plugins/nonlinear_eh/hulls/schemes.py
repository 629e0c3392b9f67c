"""All that the hull search must know of a scheme, besides the law of one relay.

That is how long a frame is, and how a local search feeds the harvesters. No file of this package
but this and `relay` asks which scheme it serves.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from wpr_plugins.exact.beams import factorize
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.reduced import ROOM, ReducedNetwork
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.nonlinear_eh.hulls.relay import TINY, RelayLaw, Supply
from wpr_plugins.objectives.efficiency import EnergyEfficiency

# These built-in schemes have a law below.
SCHEMES = ("ts", "ps")

# Tuning:
# A start forwards at least this share of its input, so that the logit of its split is finite.
_LEAST_FORWARDED_SHARE = 1e-12
# A beam with less than this share of the strongest one's power is taken for a solver's zero.
_NEGLIGIBLE_BEAM_SHARE = 1e-7
# What is left below this share of an error's own power is rounding, and has no derivative.
_LEAST_HEARD_SHARE = 1e-16
# Beams that an error may turn against are not merged, so only this many of them are kept.
_MOST_UNCERTAIN_BEAMS = 4


class RoughDesign(NamedTuple):
    """A start for a local search. Its parts need not agree with each other.

    Attributes:
        beam: The information beam.
        energy: The beams that feed the harvesters, as columns. Under PS that is `beam`.
        charging: τ, which is 1 under PS.
        inputs: e_n.
        forwarded: u_n.
        power: q_n. If it matters which relays are on, they are those with a q above 0.
        mixed: The beams, as columns, of which `beam` is a mixture, if it is one.
    """

    beam: Complexes
    energy: Complexes
    charging: float
    inputs: Floats
    forwarded: Floats
    power: Floats
    mixed: Complexes | None = None


class SchemeLaw(RelayLaw, ABC):
    """The relays' law under one scheme and one objective.

    Attributes:
        first_shares: The shares of what it receives that a relay first tries as e and as u.
        energy_weight: What a unit of the HAP's radiated energy adds to a frame. For the rate, 0.
        static_power: P_0 for energy efficiency, and 1 for the rate.
        has_loads: Whether beams may be weaker than the HAP's power allows.
    """

    first_shares: ClassVar[tuple[float, float]]

    def __init__(
        self, reduced: ReducedNetwork, energy_weight: float = 0.0, static_power: float = 1.0
    ) -> None:
        super().__init__(reduced)
        self.energy_weight, self.static_power = energy_weight, static_power
        self.has_loads = reduced.hap.is_limited or energy_weight > 0

    @staticmethod
    def of(formulation: Formulation) -> "SchemeLaw":
        """The law under the scheme and the objective of `formulation`."""
        law = SwitchingLaw if len(formulation.phases) > 1 else SplittingLaw
        objective = formulation.objective
        static_power = objective.static_power if isinstance(objective, EnergyEfficiency) else 1.0
        return law(formulation.reduced, formulation.energy_weight, static_power)

    def frame(self, charging: Any, information: Any, energy: Any) -> Floats:
        """L, by which the objective divides `log2(1 + SNR)`, at this τ, U and U_e."""
        extra = self.extra_time(charging)
        if not self.energy_weight:
            return np.asarray(self.static_power * (2 + extra))
        radiated = information + extra * energy
        return np.asarray(self.static_power * (2 + extra + self.energy_weight * radiated))

    def scaled(self, beams: Complexes) -> Complexes:
        """The beams as strong as the HAP may send them, but no stronger if power has a cost."""
        hap = self.reduced.hap
        return hap.scaled(beams, max(hap.radiated(beams), TINY) if self.energy_weight else 1.0)

    def fewest_beams(self, covariance: Complexes, listeners: slice = slice(None)) -> Complexes:
        """Few beams, as scaled columns, that serve the listeners about as `covariance` does."""
        hap, beams = self.reduced.hap, factorize(covariance, _NEGLIGIBLE_BEAM_SHARE)
        if not beams.size:
            return self.scaled(np.eye(len(beams), 1, dtype=complex))
        if hap.is_uncertain:
            return self.scaled(beams[:, -_MOST_UNCERTAIN_BEAMS:])
        return self.scaled(hap.fewer_beams(beams, listeners))

    # The bound needs these of a scheme.

    @abstractmethod
    def extra_time(self, charging: Any) -> Any:
        """The time that charging for τ adds to the two hops."""

    @abstractmethod
    def charging_range(self, formulation: Formulation, rate: float) -> tuple[float, float]:
        """The least and the most τ of any design that beats `rate`, which is above 0.

        The least is 0 if the direct link may reach that rate by itself.
        """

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

    def received(
        self, variables: Floats, place: slice, listeners: slice | None = None
    ) -> tuple[Floats, Floats]:
        """What the relays, or these listeners, get of the beams at `place`, and `d log` of that.

        The beams are taken at full power, or with `has_loads`, as they are. By Danskin's theorem,
        the derivative under the worst error is that of the channel which this error gives.
        """
        reals, hap = variables[place], self.reduced.hap
        listeners = listeners or slice(self.reduced.relays)
        channels = hap.channels_against(reals.view(complex).reshape(-1, self.reduced.span).T)
        strength, slopes = quadratic_forms(channels[listeners], reals)
        jacobian = np.zeros((len(strength), len(variables)))
        is_heard = strength > _LEAST_HEARD_SHARE * hap.radii[listeners] ** 2 * (reals @ reals)
        jacobian[:, place] = slopes * (is_heard / strength)[:, None]
        if self.has_loads:
            return strength, jacobian
        total = reals @ reals
        jacobian[:, place] -= 2 * reals / total
        return strength / total, jacobian

    def places(self, beam: slice) -> list[slice]:
        """Where the beams of each phase are among the variables of a local search."""
        return [beam, slice(beam.stop + 1, None)][: self.phases]

    def beams(self, reals: Floats) -> Complexes:
        """The beams that `as_reals` packed, as rows, and `scaled`."""
        return self.scaled(reals.view(complex).reshape(-1, self.reduced.span).T).T


class SwitchingLaw(SchemeLaw):
    """TS: relays charge for a time τ. Its variables are `log τ` and the energy beams."""

    phases, first_shares = 2, (1.0, 1.0)

    def extra_time(self, charging: Any) -> Any:
        """Charging has a phase of its own."""
        return charging

    def charging_range(self, formulation: Formulation, rate: float) -> tuple[float, float]:
        """A shorter τ harvests too little for the rate, and a longer one leaves too little time."""
        reduced, rate = self.reduced, rate * self.static_power
        signal = formulation.most_amplitude(formulation.most_harvested) ** 2
        direct = reduced.most_direct * ROOM
        shortest = max(math.expm1(rate * math.log(4)) / ROOM - direct, 0.0) / signal
        snr = min(reduced.most_in_total, formulation.most_amplitude(reduced.most_allowed) ** 2)
        return shortest, max(math.log1p(snr + direct) / math.log(2) / rate * ROOM - 2, shortest)

    def drawn(self, inputs: Floats) -> float:
        """The harvesters take nothing from the information beam."""
        return 0.0

    def energy_beams(self, beam: Complexes, feed: Complexes) -> Complexes:
        """The energy beams are the fewest that deliver what their covariance does."""
        return self.fewest_beams(feed, slice(self.reduced.relays))

    def free_inputs(self, energy: Complexes) -> Floats:
        """The harvesters get all that the energy beams deliver."""
        return self.reduced.delivered(energy)

    def with_energy(
        self, start: RoughDesign, energy: Complexes, relay: int, spare: float
    ) -> RoughDesign:
        """The information beam stays as it is."""
        return start._replace(energy=energy)

    def encode(self, start: RoughDesign) -> Floats:
        """See `SchemeLaw.encode`."""
        return np.append(math.log(start.charging), as_reals(start.energy.T))

    def decode(self, own: Floats, heard: Floats) -> tuple[Complexes, Supply]:
        """The feed is the covariance W_e."""
        energy = self.beams(own[1:])
        supply = Supply(math.exp(own[0]), self.reduced.delivered(energy.T), heard)
        return energy.T @ energy.conj(), supply

    def differentiate(self, variables: Floats, beam: slice) -> tuple[Supply, Supply]:
        """See `SchemeLaw.differentiate`."""
        forwarded, d_forwarded = self.received(variables, beam)
        inputs, d_inputs = self.received(variables, slice(beam.stop + 1, None))
        d_charging = np.zeros(len(variables))
        d_charging[beam.stop] = 1
        supply = Supply(math.exp(variables[beam.stop]), inputs, forwarded)
        return supply, Supply(d_charging, d_inputs, d_forwarded)


class SplittingLaw(SchemeLaw):
    """PS: each relay splits one beam into e and u. Its variables are the logits `log(e / u)`."""

    phases, first_shares = 1, (0.9, 0.1)

    def extra_time(self, charging: Any) -> Any:
        """The relays charge during the first hop."""
        return 0.0 * charging

    def charging_range(self, formulation: Formulation, rate: float) -> tuple[float, float]:
        """The relays charge for as long as they send."""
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
        """See `SchemeLaw.encode`."""
        forwarded = np.maximum(start.forwarded, start.inputs * _LEAST_FORWARDED_SHARE)
        return np.asarray(np.log(start.inputs) - np.log(forwarded))

    def decode(self, own: Floats, heard: Floats) -> tuple[Floats, Supply]:
        """The feed is the split ratios."""
        split = 1 / (1 + np.exp(-own))
        return split, Supply(1.0, split * heard, (1 - split) * heard)

    def differentiate(self, variables: Floats, beam: slice) -> tuple[Supply, Supply]:
        """See `SchemeLaw.differentiate`."""
        heard, d_inputs = self.received(variables, beam)
        split, kept = 1 / (1 + np.exp(np.outer([-1, 1], variables[beam.stop :])))
        d_forwarded, relay = d_inputs.copy(), np.arange(len(heard))
        d_inputs[relay, beam.stop + relay], d_forwarded[relay, beam.stop + relay] = kept, -split
        supply = Supply(1.0, split * heard, kept * heard)
        return supply, Supply(np.zeros(len(variables)), d_inputs, d_forwarded)


def as_reals(values: Complexes) -> Floats:
    """The real and the imaginary part of each number, side by side."""
    return np.ascontiguousarray(values, dtype=complex).view(float)


def quadratic_forms(rows: Complexes, reals: Floats) -> tuple[Floats, Floats]:
    """`Σ |rowᴴ w|²` over the beams that `as_reals` packed, for each row, and its Jacobian."""
    signals = rows.conj() @ reals.view(complex).reshape(-1, rows.shape[1]).T
    pulls = (signals[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)
    return np.maximum((np.abs(signals) ** 2).sum(axis=1), TINY), 2 * as_reals(pulls)
