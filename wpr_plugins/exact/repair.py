"""From a solver's solution to an allocation that meets every constraint of the physical model.

A repair adds a little to the beams where a relay receives too little, reduces them to one, and cuts
each relay's power to what it really harvests and what the limits allow. With some of those steps
left out, it also tells the branching rules what each relaxation is worth.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from wpr_plugins.exact.beams import factorize
from wpr_plugins.exact.layout import INFORMATION, Phase, Query
from wpr_plugins.exact.node import RelayNode
from wpr_plugins.exact.reduced import TINY, ReducedNetwork
from wpr_plugins.model.fields import Complexes, Floats

# Tuning: a loss below this share of the oracle's accuracy is not worth mending. A smaller share
# costs more solves and rank reductions, and leaves more of the accuracy for other errors.
NEGLIGIBLE_SHARE = 1 / 16

_Curves = Callable[[Floats], Floats]


class Steered(NamedTuple):
    """The beams that were found for one phase of a program that has no covariance.

    Attributes:
        beams: As columns. The information phase has one.
        offered: What the relaxation lets each listener receive.
        rivals: The phases of two beams between which no cut decides, and the listeners' weights.
    """

    beams: Complexes
    offered: Floats
    rivals: tuple[Floats, Floats, Floats] | None = None


@attrs.frozen(eq=False, kw_only=True)
class ProgramSolution:
    """A solver's proposal, which may break any constraint a little.

    Attributes:
        query: What was solved.
        node: Where it was solved.
        charging: τ.
        power_has_cost: Whether the HAP's power has a cost. If not, beams may be turned up.
        covariances: The covariance of each phase, for each unit of its time.
        promises: In their place with many antennas, each phase's `CutBeams.promise`.
        steered: The beams for those promises, once they are found.
        prices: With promises, what the query gains for each unit that a listener receives.
        power: p_n, which is only a cap.
        amplitude: v_n.
        input_snr: κ_n.
        shares: z_n, if it matters which relays are on.
    """

    query: Query
    node: RelayNode
    charging: float
    power_has_cost: bool
    covariances: dict[Phase, Complexes]
    promises: dict[Phase, Floats] = attrs.field(factory=dict)
    steered: dict[Phase, Steered] = attrs.field(factory=dict)
    prices: Floats | None = None
    power: Floats
    amplitude: Floats
    input_snr: Floats
    shares: Floats | None

    def beams(self, phase: Phase) -> Complexes:
        """Returns the beams of a phase, as columns from weak to strong."""
        return self.steered[phase].beams if self.steered else factorize(self.covariances[phase])


@attrs.frozen(eq=False, kw_only=True)
class Allocation:
    """What the live relays do, and the signal and noise that result.

    Attributes:
        beam: The information beam in the span; a relaxation has none.
        feed: The scheme's own choice of how to feed the harvesters, such as split ratios.
        charging: τ.
        inputs: What enters each harvester.
        power: p_n.
        amplitude: v_n.
        noise: X.
        direct: D.
        radiated: `tr W + τ tr W_e`, if that has a cost.
    """

    beam: Complexes | None
    feed: Any
    charging: float
    inputs: Floats
    power: Floats
    amplitude: Floats
    noise: float
    direct: float = 0.0
    radiated: float = 0.0


class Repair(ABC):
    """The allocations that one solution leads to. A scheme says how the harvesters are fed.

    Attributes:
        snr: The solution's κ_n, within its limits.
        inputs: e_n: what each harvester must take in to pay for its relay's power.
        wanted: What each relay must receive of the information beam.
        beams: The solution's information covariance, mended, as columns.
    """

    def __init__(self, reduced: ReducedNetwork, solution: ProgramSolution, accuracy: float) -> None:
        self.reduced, self.solution, self.accuracy = reduced, solution, accuracy
        self.harvest = harvest = solution.node.harvest
        self.snr = np.minimum(np.maximum(solution.input_snr, TINY), reduced.most_snr)
        most = harvest.most * solution.charging
        self._power = spent = np.minimum(solution.power, np.minimum(most, reduced.most_allowed))
        self._signal = np.minimum(solution.amplitude**2, reduced.link_gain * self._power)
        self._on = None
        if solution.node.switches is not None:
            assert solution.shares is not None
            spent = np.minimum(spent + reduced.circuit * solution.shares, most)
            self._on = solution.node.switches.rounded(solution.shares, np.sqrt(self._signal))
        self.beams = solution.beams(INFORMATION)
        self.inputs = harvest.needed_input(spent / solution.charging, self.planned_input)
        self.wanted = self.needed_reception()
        self._strongest = self._strongest_if_enough()
        if self._strongest is None and not solution.steered:
            self.beams = reduced.hap.topped_up(
                self.beams, self.wanted, keep_power=solution.power_has_cost
            )

    @abstractmethod
    def planned_input(self) -> Floats:
        """Returns the input that the solution gives each harvester, before `beams` are mended."""

    @abstractmethod
    def needed_reception(self) -> Floats:
        """Returns what each relay needs of the information beam, given `snr` and `inputs`."""

    @abstractmethod
    def divide(self, received: Floats) -> tuple[Any, Floats, Floats]:
        """Returns `Allocation.feed`, e_n and κ_n, if the information beam delivers `received`."""

    def harvest_first(self, received: Floats) -> tuple[Any, Floats, Floats]:
        """Returns what `divide` does, if the amplifiers alone bear any shortfall."""
        return self.divide(received)

    def further_energy(self) -> float:
        """Returns the energy that the HAP radiates besides the information beam."""
        return 0.0

    def offered(self, beams: Complexes) -> Floats:
        """Returns what the relaxation lets each listener receive of these information beams."""
        if self.solution.steered:
            return self.solution.steered[INFORMATION].offered
        return self.reduced.hap.delivered(beams)

    @property
    def is_rank_one(self) -> bool:
        """Whether the solution's strongest beam does all that its covariance does."""
        return self._strongest is not None

    def real(self, *, keep_power: bool = False) -> Allocation:
        """Returns the feasible allocation, with one beam, whole relays and the true curves.

        A relay that hears too little turns its power down to stay within X, unless `keep_power`.
        """
        heard = self.reduced.hap.heard(self._beam)
        return self._allocate(self._beam, heard, self.reduced.harvest, self._on, keep_power)

    @cached_property
    def relaxed(self) -> Allocation:
        """A point of the relaxation: any number of beams, shares of relays, the relaxed harvest."""
        return self._allocate(*self.any_rank, self.harvest.output, self.solution.shares)

    @cached_property
    def on_true_curves(self) -> Allocation:
        """The relaxed point, with what the harvesters really put out."""
        return self._allocate(*self.any_rank, self.reduced.harvest, self.solution.shares)

    def with_whole_relays(self) -> Allocation:
        """Returns the relaxed point, with each relay either on or off."""
        return self._allocate(*self.any_rank, self.harvest.output, self._on)

    @cached_property
    def with_one_beam(self) -> Allocation:
        """The relaxed point, with the beam of `real`."""
        heard = self.reduced.hap.heard(self._beam)
        return self._allocate(self._beam, heard, self.harvest.output, self.solution.shares)

    def if_delivered(self, heard: Floats) -> Allocation:
        """Returns the relaxed point, if the listeners receive no more than `heard`."""
        beams, most = self.any_rank
        return self._allocate(
            beams, np.minimum(heard, most), self.harvest.output, self.solution.shares
        )

    def mixtures(self, weights: Complexes) -> tuple[Complexes, Floats]:
        """Returns a beam for each row of weights on `beams`, and an estimate of its SNR."""
        hap, relays = self.reduced.hap, self.reduced.relays
        beams = np.array([hap.scaled(beam, self._radiated) for beam in weights @ self.beams.T])
        heard = hap.heard(beams)
        _, _, snr, forwarded = self._forward(heard[:, :relays], self.reduced.harvest, self._on)
        relayed = np.sqrt(snr * forwarded).sum(axis=1) ** 2 / (1 + forwarded.sum(axis=1))
        return beams, relayed + heard[:, relays:].sum(axis=1)

    @cached_property
    def _beam(self) -> Complexes:
        if self._strongest is not None:
            return self._strongest
        if self.solution.steered:
            return self.reduced.hap.scaled(self.beams[:, 0], self._radiated)
        listeners = np.ones(len(self.reduced.hap.channels), bool)
        listeners[: self.reduced.relays] = True if self._on is None else self._on
        return self.reduced.hap.one_beam(self.beams, listeners, self._radiated)

    @property
    def _radiated(self) -> float:
        """The power that the information beam may have."""
        return (
            max(self.reduced.hap.radiated(self.beams), TINY)
            if self.solution.power_has_cost
            else 1.0
        )

    @cached_property
    def any_rank(self) -> tuple[Complexes, Floats]:
        """The beams at their power, and what the relaxation lets each listener receive of them."""
        beams = self.reduced.hap.scaled(self.beams, self._radiated)
        chords = self.solution.node.chords
        return beams, chords.delivered(beams) if chords else self.offered(beams)

    def _strongest_if_enough(self) -> Complexes | None:
        """Returns the strongest beam, if sending it alone loses a negligible part of the signal."""
        if not self.beams.size:
            return None
        hap, relays = self.reduced.hap, self.reduced.relays
        beam = hap.scaled(self.beams[:, -1], self._radiated)
        heard, amplitude = hap.heard(beam), np.sqrt(self._signal)
        kept = np.minimum(heard[:relays], self.wanted) / np.maximum(self.wanted, TINY)
        lost, total = float((1 - kept) @ amplitude), float(amplitude.sum())
        if self.reduced.most_direct:
            query, direct = self.solution.query, float(self.offered(self.beams)[relays])
            lost = query.signal * lost + query.direct * max(direct - heard[relays], 0)
            total = query.signal * total + query.direct * direct
        return beam if lost <= self.accuracy * NEGLIGIBLE_SHARE * total else None

    def _forward(
        self, received: Floats, harvest: _Curves, shares: Floats | None, keep_power: bool = False
    ) -> tuple[Any, Floats, Floats, Floats]:
        """Returns the three results of `divide`, and the noise s_n that each relay forwards.

        That is `|g_n|² p_n / (1 + κ_n / z_n)`, cut down to keep within the solution's p_n and v_n.
        """
        reduced = self.reduced
        feed, inputs, snr = (self.harvest_first if keep_power else self.divide)(received)
        budget = self.solution.charging * harvest(inputs)
        if shares is not None:
            budget = np.maximum(budget - reduced.circuit * shares, 0) * (shares > 0)
            snr = np.minimum(snr, shares * reduced.most_snr)
        by_power = reduced.link_gain * np.minimum(self._power, budget) / _gain(snr, shares)
        with np.errstate(over="ignore"):
            by_signal = self._signal / np.maximum(snr, self.snr)
            if keep_power:  # Each relay is then fully on, or has no budget.
                by_signal = by_signal * np.maximum((1 + self.snr) / (1 + snr), 1)
        return feed, inputs, snr, np.minimum(by_power, by_signal)

    def _allocate(
        self,
        sent: Complexes,
        heard: Floats,
        harvest: _Curves,
        shares: Floats | None,
        keep_power: bool = False,
    ) -> Allocation:
        """Returns the allocation for these beams, scaled down to the power limits and to X."""
        reduced, most_noise = self.reduced, np.inf if keep_power else self.solution.query.noise
        has_cost = self.solution.power_has_cost
        feed, inputs, snr, forwarded = self._forward(
            heard[: reduced.relays], harvest, shares, keep_power
        )
        power, noise = forwarded * _gain(snr, shares) / reduced.link_gain, float(forwarded.sum())
        excess = max(1.0, reduced.load(power), noise / most_noise)
        return Allocation(
            beam=sent if sent.ndim == 1 else None,
            feed=feed,
            charging=self.solution.charging,
            inputs=inputs,
            power=power / excess,
            amplitude=np.sqrt(snr * forwarded / excess),
            noise=min(noise / excess, most_noise),
            direct=float(heard[-1]) if reduced.most_direct else 0.0,
            radiated=reduced.hap.radiated(sent) + self.further_energy() if has_cost else 0.0,
        )


def _gain(snr: Floats, shares: Floats | None) -> Floats:
    """Returns `1 + κ_n / z_n`, which is all that a relay sends over the noise that it forwards."""
    return 1 + (snr if shares is None else snr / np.maximum(shares, TINY))
