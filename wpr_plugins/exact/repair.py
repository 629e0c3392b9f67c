"""From a solver's draft to a design that meets every constraint of the physical model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from wpr_plugins.exact.beams import factorize
from wpr_plugins.exact.chords import Chords
from wpr_plugins.exact.harvest import Harvest
from wpr_plugins.exact.layout import INFORMATION, Phase, Query
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.exact.switches import rounded
from wpr_plugins.model.fields import Complexes, Floats

TINY = 1e-300

_Curves = Callable[[Floats], Floats]


@attrs.frozen(eq=False, kw_only=True)
class Draft:
    """A solver's proposal, which may break any constraint a little.

    Attributes:
        query: What it was asked for.
        charging: τ.
        is_frugal: Whether the HAP's power has a cost. If not, beams may be turned up.
        covariances: That of each phase, for each unit of its time.
        power: p_n, which is only a cap.
        amplitude: v_n.
        input_snr: κ_n.
        shares: z_n, if it matters which relays are on.
        chords: Those of its node, if it has any.
    """

    query: Query
    charging: float
    is_frugal: bool
    covariances: dict[Phase, Complexes]
    power: Floats
    amplitude: Floats
    input_snr: Floats
    shares: Floats | None
    chords: Chords | None


@attrs.frozen(eq=False, kw_only=True)
class Allocation:
    """What the live relays do, and what comes of it.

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
    """The allocations that one draft leads to. A scheme says how the harvesters are fed.

    Attributes:
        snr: The draft's κ_n, within its limits.
        inputs: e_n: what each harvester must take in to pay for its relay's power.
        wanted: What each relay must receive of the information beam.
        beams: The draft's information covariance, mended, as columns.
    """

    def __init__(
        self, reduced: ReducedNetwork, harvest: Harvest, draft: Draft, accuracy: float
    ) -> None:
        self.reduced, self.harvest, self.draft, self.accuracy = reduced, harvest, draft, accuracy
        self.snr = np.clip(draft.input_snr, TINY, reduced.most_snr)
        most = harvest.most * draft.charging
        self._power = spent = np.minimum(draft.power, np.minimum(most, reduced.most_allowed))
        self._signal = np.minimum(draft.amplitude**2, reduced.link_gain * self._power)
        self._on = None
        if draft.shares is not None:
            spent = np.minimum(spent + reduced.circuit * draft.shares, most)
            self._on = rounded(reduced, draft.shares, np.sqrt(self._signal))
        self.inputs = harvest.needed_input(spent / draft.charging, self.planned_input)
        self.wanted = self.needed_reception()
        self.beams = factorize(draft.covariances[INFORMATION])
        self._strongest = self._strongest_if_enough()
        if self._strongest is None:
            self.beams = reduced.hap.topped_up(self.beams, self.wanted, frugal=draft.is_frugal)

    @abstractmethod
    def planned_input(self) -> Floats:
        """What the draft gives each harvester."""

    @abstractmethod
    def needed_reception(self) -> Floats:
        """What each relay must receive of the information beam, given `snr` and `inputs`."""

    @abstractmethod
    def divide(self, received: Floats) -> tuple[Any, Floats, Floats]:
        """`Allocation.feed`, e_n and κ_n, if the information beam delivers `received`."""

    def further_energy(self) -> float:
        """What the HAP radiates besides the information beam."""
        return 0.0

    @property
    def needs_one_beam(self) -> bool:
        """Whether the draft's strongest beam does all that its covariance does."""
        return self._strongest is not None

    def real(self) -> Allocation:
        """The design with one information beam, after rank reduction."""
        heard = self.reduced.hap.heard(self._beam)
        return self._allocate(self._beam, heard, self.reduced.harvest, self._on)

    @cached_property
    def relaxed(self) -> Allocation:
        """A point of the relaxation: any number of beams, shares of relays, the relaxed harvest."""
        return self._allocate(*self.any_rank, self.harvest.output, self.draft.shares)

    def on_true_curves(self) -> Allocation:
        """The same, with what the harvesters really put out."""
        return self._allocate(*self.any_rank, self.reduced.harvest, self.draft.shares)

    def with_whole_relays(self) -> Allocation:
        """As `relaxed`, with each relay either on or off."""
        return self._allocate(*self.any_rank, self.harvest.output, self._on)

    def with_one_beam(self) -> Allocation:
        """As `relaxed`, with the beam of `real`."""
        heard = self.reduced.hap.heard(self._beam)
        return self._allocate(self._beam, heard, self.harvest.output, self.draft.shares)

    def if_delivered(self, heard: Floats) -> Allocation:
        """As `relaxed`, if the listeners get no more than this."""
        beams, most = self.any_rank
        return self._allocate(
            beams, np.minimum(heard, most), self.harvest.output, self.draft.shares
        )

    def mixtures(self, weights: Complexes) -> tuple[Complexes, Floats]:
        """A beam for each row of weights on `beams`, and about the SNR that it gives."""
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
        listeners = np.ones(len(self.reduced.hap.channels), bool)
        listeners[: self.reduced.relays] = True if self._on is None else self._on
        return self.reduced.hap.one_beam(self.beams, listeners, self._radiated)

    @property
    def _radiated(self) -> float:
        """The power that the information beam may have."""
        return max(self.reduced.hap.radiated(self.beams), TINY) if self.draft.is_frugal else 1.0

    @cached_property
    def any_rank(self) -> tuple[Complexes, Floats]:
        """`beams` at their power, and what the relaxation lets each listener get from them."""
        beams = self.reduced.hap.scaled(self.beams, self._radiated)
        return beams, (self.draft.chords or self.reduced.hap).delivered(beams)

    def _strongest_if_enough(self) -> Complexes | None:
        if not self.beams.size:
            return None
        hap, relays = self.reduced.hap, self.reduced.relays
        beam = hap.scaled(self.beams[:, -1], self._radiated)
        heard, amplitude = hap.heard(beam), np.sqrt(self._signal)
        kept = np.minimum(heard[:relays], self.wanted) / np.maximum(self.wanted, TINY)
        lost, total = float((1 - kept) @ amplitude), float(amplitude.sum())
        if self.reduced.most_direct:
            query, direct = self.draft.query, float(hap.delivered(self.beams)[relays])
            lost = query.signal * lost + query.direct * max(direct - heard[relays], 0)
            total = query.signal * total + query.direct * direct
        return beam if lost <= self.accuracy / 16 * total else None

    def _forward(
        self, received: Floats, harvest: _Curves, shares: Floats | None
    ) -> tuple[Any, Floats, Floats, Floats]:
        """`divide`, and `s_n = |g_n|² p_n / (1 + κ_n / z_n)`, within the draft's p_n, v_n, s_n."""
        reduced = self.reduced
        feed, inputs, snr = self.divide(received)
        budget = self.draft.charging * harvest(inputs)
        if shares is not None:
            budget = np.maximum(budget - reduced.circuit * shares, 0) * (shares > 0)
            snr = np.minimum(snr, shares * reduced.most_snr)
        by_power = reduced.link_gain * np.minimum(self._power, budget) / _gain(snr, shares)
        with np.errstate(over="ignore"):
            by_signal = self._signal / np.maximum(snr, self.snr)
        return feed, inputs, snr, np.minimum(by_power, by_signal)

    def _allocate(
        self, sent: Complexes, heard: Floats, harvest: _Curves, shares: Floats | None
    ) -> Allocation:
        reduced, most_noise, is_frugal = self.reduced, self.draft.query.noise, self.draft.is_frugal
        feed, inputs, snr, forwarded = self._forward(heard[: reduced.relays], harvest, shares)
        power, noise = forwarded * _gain(snr, shares) / reduced.link_gain, float(forwarded.sum())
        excess = max(1.0, reduced.load(power), noise / most_noise)
        return Allocation(
            beam=sent if sent.ndim == 1 else None,
            feed=feed,
            charging=self.draft.charging,
            inputs=inputs,
            power=power / excess,
            amplitude=np.sqrt(snr * forwarded / excess),
            noise=min(noise / excess, most_noise),
            direct=float(heard[-1]) if reduced.most_direct else 0.0,
            radiated=reduced.hap.radiated(sent) + self.further_energy() if is_frugal else 0.0,
        )


def _gain(snr: Floats, shares: Floats | None) -> Floats:
    """`1 + κ_n / z_n`: all that a relay sends, over the noise that it forwards."""
    return 1 + (snr if shares is None else snr / np.maximum(shares, TINY))
