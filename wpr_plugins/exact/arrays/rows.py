"""The beams of one phase as the program sees them: what they deliver, under cuts."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monoopt.conic import Affine, ConicBuilder
from wpr_plugins.exact.arrays.antennas import MARGIN, SMALL, Antennas
from wpr_plugins.exact.arrays.intervals import Amplitudes
from wpr_plugins.exact.arrays.phases import PhaseBox
from wpr_plugins.exact.transmit import Transmission
from wpr_plugins.model.fields import Floats

# Tuning: a program has at most this many cuts on amplitudes, of each kind. One that is missed is
# found again, as a new one. More cuts save such solves, and make each solve dearer.
_DEEPEST_CUTS, _NEWEST_CUTS = 40, 12


class Cut(NamedTuple):
    """`weights @ h <= offset + slope tr W` on powers, or `weights @ a <= offset + slope ‖w‖`.

    A cut on amplitudes that has `phases` holds only for the beams within them.
    """

    weights: Floats
    offset: float
    slope: float
    phases: PhaseBox | None = None


class CutPool:
    """Cuts as the rows of one table, oldest first: their weights, offset and slope."""

    def __init__(self, listeners: int) -> None:
        self._table, self._spans = np.empty((0, listeners + 2)), np.empty((0, 2 * listeners))

    def __len__(self) -> int:
        return len(self._table)

    def add(self, cut: Cut) -> None:
        """Keep a cut for the rest of the search."""
        self._table = np.vstack([self._table, [*cut.weights, cut.offset, cut.slope]])
        self._spans = np.vstack([self._spans, self._span(cut.phases)])

    def within(self, phases: PhaseBox | None = None) -> tuple[Floats, Floats, Floats]:
        """Returns the weights, offsets and slopes of the cuts that hold for these phases."""
        table = self._table[(self._spans >= self._span(phases)).all(axis=1)]
        return table[:, :-2], table[:, -2], table[:, -1]

    def most(self, least: Floats, phases: PhaseBox | None = None) -> Floats:
        """Returns the most that the cuts allow each listener at full power, if all get `least`."""
        weights, offsets, slopes = self.within(phases)
        room = (offsets + slopes) * (1 + MARGIN) - weights @ (least - MARGIN * np.abs(least))
        steps = np.full(weights.shape, np.inf)
        np.divide(room[:, None], weights, out=steps, where=weights > 0)
        return np.asarray(least + steps.min(axis=0, initial=np.inf))

    def _span(self, phases: PhaseBox | None) -> Floats:
        """Returns numbers that are all larger for a box that holds another."""
        if phases is None:
            return np.full(self._spans.shape[1], np.inf)
        return np.append(-phases.low, phases.high)


class BeamCuts:
    """The cuts so far, which all nodes and phases of a search share."""

    def __init__(self, antennas: Antennas) -> None:
        self.antennas, listeners = antennas, len(antennas.errors)
        self.on_powers, self.on_amplitudes = CutPool(listeners), CutPool(listeners)

    def __len__(self) -> int:
        return len(self.on_powers) + len(self.on_amplitudes)

    def exclude(self, node: Amplitudes) -> bool:
        """Returns whether they prove that no beam is in the node. Power must have no cost."""
        powers = np.maximum(node.low, 0) ** 2
        return bool(
            (self.on_powers.most(powers) < powers).any()
            or (self.on_amplitudes.most(node.low, node.phases) < node.low).any()
        )

    def tightened(self, node: Amplitudes) -> Amplitudes:
        """Returns the node without amplitudes that they rule out. Power must have no cost."""
        powers = self.on_powers.most(np.maximum(node.low, 0) ** 2)
        node = node.below(np.minimum(np.sqrt(np.maximum(powers, 0)), self._most_alone))
        return node.below(self.on_amplitudes.most(node.low, node.phases))

    @cached_property
    def _most_alone(self) -> Floats:
        antennas = self.antennas
        each = zip(np.eye(len(antennas.errors)), antennas.errors.tolist(), strict=True)
        return np.array([antennas.most_amplitude(alone, error, 1.0) for alone, error in each])


class CutBeams(Transmission):
    """Beams of which the program has only what each listener receives, and their power.

    Args:
        is_single: Whether it is one beam, which then has amplitudes too.
        has_cost: Whether power has a cost. If so, each amplitude is multiplied by `‖w‖`. That
            makes chords and cuts linear in it, in `‖w‖²` and in `‖w‖`.
    """

    def __init__(
        self, builder: ConicBuilder, antennas: Antennas, *, is_single: bool, has_cost: bool
    ) -> None:
        first, listeners = builder.size, len(antennas.norms)
        self._errors, self._powers = antennas.errors, builder.variables(listeners)
        self._power, self.unit = builder.variables(1), antennas.unit
        self.loads = self.unit * self._power
        self.received = antennas.norms**2 * self._powers
        builder.nonnegative(self._powers)
        builder.nonnegative((1 - antennas.errors + MARGIN) ** 2 * self._power - self._powers)
        self._norm = self._square = Affine.of(1.0)
        if is_single:
            # Each amplitude is shifted by its error, so that it is not negative.
            self._shifted = builder.variables(listeners)
            builder.nonnegative(self._shifted)
            builder.nonnegative(self._power - self._shifted if has_cost else 1.0 - self._shifted)
        if is_single and has_cost:
            self._norm, self._square = builder.variables(1), self._power
            builder.squares_below_product([self._norm], self._power, 1.0)
            self.degrees = np.append(np.ones(builder.size - first - 1), 0.5)
        self.span = slice(first, builder.size)

    def promise(self, solution: Floats) -> Floats:
        """Returns the powers that a solution gives unit channels, and last its radiated power."""
        return np.maximum(solution[self.span][: len(self._errors) + 1], 0)

    def limit_powers(self, builder: ConicBuilder, cuts: BeamCuts, duration: Affine) -> None:
        """Add the cuts that hold for any covariance."""
        if self.unit < 1:
            builder.nonnegative(duration - self._power)
        if cuts.on_powers:
            weights, offsets, slopes = cuts.on_powers.within()
            builder.nonnegative(offsets * duration + slopes * self._power - weights @ self._powers)

    def limit_amplitudes(self, builder: ConicBuilder, cuts: BeamCuts, node: Amplitudes) -> None:
        """Add a node's intervals and chords, and the cuts that reach into them."""
        amplitudes, square = self._shifted - self._errors * self._square, self._square
        slopes, intercepts = node.chords()
        builder.nonnegative(slopes * amplitudes + intercepts * square - self._powers)
        builder.nonnegative(node.high * square - amplitudes)
        builder.nonnegative((amplitudes - node.low * square)[node.low > 0])
        weights, offsets, slopes = cuts.on_amplitudes.within(node.phases)
        if len(near := _nearest(weights, offsets + slopes, node)):
            weights, offsets, slopes = weights[near], offsets[near], slopes[near]
            most = offsets * self._norm + (slopes + weights @ self._errors) * square
            builder.nonnegative(most - weights @ self._shifted)


def _nearest(weights: Floats, limits: Floats, node: Amplitudes) -> NDArray[np.intp]:
    """Returns which cuts to use at a node: the newest, and those that are deepest at its centre."""
    reaching = np.flatnonzero(weights @ node.high > limits)
    older, newest = reaching[:-_NEWEST_CUTS], reaching[-_NEWEST_CUTS:]
    depths = weights[older] @ (node.low + node.high) / np.maximum(limits[older], SMALL)
    return np.append(older[np.argsort(-depths)[:_DEEPEST_CUTS]], newest)
