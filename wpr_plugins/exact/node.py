"""A node of the branch-and-bound tree, and the relaxations that it is made of.

Four things make a network's set non-convex: the harvesters' curves, which relays are on, channel
errors, and the rank of the information covariance. A node holds a convex relaxation of each.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Self, TypeVar

import attrs
import numpy as np

from monoopt.conic import Affine, ConicBuilder
from wpr_plugins.exact.arrays.intervals import Amplitudes
from wpr_plugins.exact.hap import Hap
from wpr_plugins.exact.reduced import INPUT_MARGIN, ReducedNetwork
from wpr_plugins.exact.transmit import AnyBeams
from wpr_plugins.model.fields import Complexes, Flags, Floats

# Soundness: each chord is raised by this much. Its height and slope are of order 1, so their
# rounding on the interval is a few times 1e-16. The margin is a million times that.
_CHORD_MARGIN = 1e-9

# Tuning:
# An interval of alignments is split no further than this, where a chord is all but the curve.
_LEAST_CHORD_WIDTH = 1e-6
# A split leaves each child at least this share of the interval, so that both shrink.
_LEAST_CHILD_SHARE = 0.1
# A relay that is on by less than this share is rounded to off, as that is the solver's error.
_LEAST_ON_SHARE = 1e-3

_Amount = TypeVar("_Amount", Affine, Floats)


class Harvest(ABC):
    """A concave curve for each live relay, on or above its true one, in noise units.

    Attributes:
        floor: The least input of each harvester.
        most: The most that it puts out.
        is_exact: Whether these are the true curves.
    """

    floor: Floats
    most: Floats
    is_exact: bool

    @abstractmethod
    def impose(
        self, builder: ConicBuilder, power: Affine, inputs: Affine, charging: Affine
    ) -> None:
        """Require `p_n <= τ E(e_n / τ)`, with e_n the energy taken in. It adds no variable."""

    @abstractmethod
    def output(self, inputs: Floats) -> Floats:
        """Returns what each relay harvests on these curves."""

    @abstractmethod
    def needed_input(self, outputs: Floats, planned: Callable[[], Floats]) -> Floats:
        """Returns the input that gives each output. `planned()` is the solver's own input."""

    @cached_property
    def unpowered(self) -> Flags:
        """The relays that harvest nothing."""
        return np.asarray(self.most == 0)

    @property
    def is_infeasible(self) -> bool:
        """Whether it is proven that no beams reach all floors."""
        return False

    def reaching_floors(self, beams: Complexes, accuracy: float) -> Complexes:
        """Returns `beams`, changed just enough to give each harvester its floor."""
        return beams

    def below(self, inputs: Floats) -> "Harvest":
        """Returns curves that need only hold up to these inputs, and so may be lower."""
        return self


class LinearHarvest(Harvest):
    """The linear harvester `E(e) = η e`, which needs no relaxation."""

    is_exact = True

    def __init__(self, reduced: ReducedNetwork) -> None:
        self._efficiency = reduced.efficiency
        self.floor = np.zeros(reduced.relays)
        self.most = self._efficiency * reduced.most_received * (1 + 2 * INPUT_MARGIN)

    def impose(
        self, builder: ConicBuilder, power: Affine, inputs: Affine, charging: Affine
    ) -> None:
        """See `Harvest.impose`."""
        builder.nonnegative(self._efficiency * inputs - power)

    def output(self, inputs: Floats) -> Floats:
        """See `Harvest.output`."""
        return self._efficiency * inputs

    def needed_input(self, outputs: Floats, planned: Callable[[], Floats]) -> Floats:
        """See `Harvest.needed_input`."""
        return outputs / self._efficiency


@attrs.frozen(eq=False)
class Switches:
    """Which relays are on, for circuit power and for the limit on how many may send.

    A relay that is still free is on by a share z_n. It pays that share of its circuit power, and
    counts as that share of a relay. This is the perspective relaxation of Frangioni and Gentile
    (2006), `v_n² / z_n + s_n <= |g_n|² p_n`, which is exact where z_n is 0 or 1.

    Attributes:
        on: The relays that count as sending, and pay for their circuits.
        off: Those that send nothing.
    """

    reduced: ReducedNetwork
    on: Flags
    off: Flags

    @classmethod
    def root(cls, reduced: ReducedNetwork, off: Flags) -> Self:
        """Returns the state in which all relays are free, but those in `off`."""
        return cls(reduced, np.zeros(reduced.relays, bool), off)._propagated()

    @property
    def free(self) -> Flags:
        """The relays that are still to be decided."""
        return ~(self.on | self.off)

    def split(self, relay: int) -> list[Self]:
        """Returns the state with that relay on, and the state with it off."""
        chosen = np.arange(self.reduced.relays) == relay
        nodes = attrs.evolve(self, on=self.on | chosen), attrs.evolve(self, off=self.off | chosen)
        return [node._propagated() for node in nodes]

    def impose(self, builder: ConicBuilder, idle: Affine) -> tuple[Affine, Affine]:
        """Limit how many relays are on, where `idle` is `1 - z`.

        Returns the power that the circuits take, and `Σ (1 - z_n)` over the relays that are on.
        That sum is penalised rather than forbidden, so that no node is an infeasible program.
        """
        room = self.reduced.most_active - int(self.on.sum())
        if (free := self.free).sum() > room:
            builder.nonnegative(idle[free].sum() + float(room - free.sum()))
        return (self.reduced.circuit * ~self.off) * (1.0 - idle), idle[self.on].sum()

    def shares(self, idle: Floats) -> Floats:
        """Returns z, given the values of `1 - z` in a solution."""
        return np.where(self.free, np.clip(1 - idle, 0, 1), self.on)

    def rounded(self, shares: Floats, amplitude: Floats) -> Floats:
        """Returns 1 for the relays with the largest `z_n v_n`, as many as may send, else 0."""
        chosen = np.zeros(self.reduced.relays)
        chosen[np.argsort(-shares * amplitude, kind="stable")[: self.reduced.most_active]] = 1
        return chosen * (shares > _LEAST_ON_SHARE)

    def _propagated(self) -> Self:
        """Returns the state with the choices made that are forced, or that cost nothing."""
        most = self.reduced.most_active
        if self.on.sum() >= most:
            return attrs.evolve(self, off=~self.on)
        if (~self.off).sum() <= most:
            return attrs.evolve(self, on=self.on | (~self.off & (self.reduced.circuit == 0)))
        return self


@attrs.frozen(eq=False)
class Chords:
    """An interval of the beam's alignment t with each listener's channel, under channel errors.

    An error cannot turn against several beams at once, so a covariance may promise more than any
    one beam gives. One beam of power u that delivers `t u ‖f‖²` without the error delivers
    `(sqrt(t) - ε)² u ‖f‖²` with it. That is convex in t, so on an interval it is below its chord.
    """

    hap: Hap
    low: Floats
    high: Floats

    @classmethod
    def root(cls, hap: Hap) -> Self:
        """Returns the intervals from 0 to 1, which hold every beam."""
        return cls(hap, np.zeros(len(hap.channels)), np.ones(len(hap.channels)))

    @property
    def has_room(self) -> Flags:
        """The intervals that may still be split."""
        return self.high - self.low >= _LEAST_CHORD_WIDTH

    def lines(self) -> tuple[Floats, Floats]:
        """Returns the factors of each chord on the nominal received power, and on the radiated."""
        at_low, at_high = self._curve(self.low), self._curve(self.high)
        slopes = (at_high - at_low) / (self.high - self.low)
        return slopes, (at_low - slopes * self.low + _CHORD_MARGIN) * self._gains

    def most(self, nominal: _Amount, power: _Amount) -> _Amount:
        """Returns the most that each listener receives, given what it would without the error."""
        slopes, offsets = self.lines()
        return nominal * slopes + power * offsets

    def delivered(self, beams: Complexes) -> Floats:
        """Returns what the relaxation lets each listener receive from these beams."""
        most = self.most(self.hap.nominal(beams), np.array([self.hap.radiated(beams)]))
        return np.clip(most, 0, self.hap.delivered(beams))

    def of_one_beam(self, beams: Complexes) -> Floats:
        """Returns what each listener receives from one beam with their power and alignment."""
        return self._curve(self._alignment(beams)) * self._gains * self.hap.radiated(beams)

    def split(self, listener: int, beams: Complexes) -> list[Self]:
        """Returns two that divide the listener's interval near these beams, if it has room."""
        low, high = self.low[listener], self.high[listener]
        if not self.has_room[listener]:
            return []
        margin = (high - low) * _LEAST_CHILD_SHARE
        cut = np.clip(self._alignment(beams)[listener], low + margin, high - margin)
        chosen = np.arange(len(self.low)) == listener
        return [
            attrs.evolve(self, high=np.where(chosen, cut, self.high)),
            attrs.evolve(self, low=np.where(chosen, cut, self.low)),
        ]

    @property
    def _gains(self) -> Floats:
        return np.asarray((np.abs(self.hap.channels / self.hap.lengths) ** 2).sum(axis=1))

    def _curve(self, alignment: Floats) -> Floats:
        errors = self.hap.radii / np.sqrt(self._gains)
        return np.asarray(np.maximum(np.sqrt(alignment) - errors, 0) ** 2)

    def _alignment(self, beams: Complexes) -> Floats:
        return self.hap.nominal(beams) / (self._gains * self.hap.radiated(beams))


@attrs.frozen(eq=False)
class RelayNode:
    """All that branching has decided on the way to one node.

    Attributes:
        harvest: What the relays harvest.
        switches: Which relays are on, if that matters.
        chords: How well the information beam is aimed at each relay, once that has been split.
        cell: Matrices G with `tr(G W) >= 0` for the information covariance, once it is confined.
        amplitudes: What takes the place of chords and cells, if the program has no covariance.
    """

    harvest: Harvest
    switches: Switches | None = None
    chords: Chords | None = None
    cell: Complexes | None = None
    amplitudes: Amplitudes | None = None

    @property
    def may_send(self) -> Flags:
        """The relays that harvest something, and are not switched off."""
        powered = ~self.harvest.unpowered
        return powered if self.switches is None else powered & ~self.switches.off

    @property
    def limits_beams(self) -> bool:
        """Whether it has rows on the information covariance.

        Column generation does not price those, so that covariance then needs the whole span.
        """
        return self.chords is not None or self.cell is not None

    def limit_beams(self, builder: ConicBuilder, beams: AnyBeams) -> None:
        """Add the rows on the information covariance."""
        if self.cell is not None:
            builder.nonnegative(beams.inner_products(self.cell))
        if (chords := self.chords) is not None:
            room = chords.most(beams.nominal, beams.loads[0]) - beams.received
            builder.nonnegative(room[chords.high - chords.low < 1])
