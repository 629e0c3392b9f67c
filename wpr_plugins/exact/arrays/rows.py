"""The beams of one phase as the program sees them: what they deliver, under cuts."""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from monoopt.conic import Affine, ConicBuilder
from wpr_plugins.exact.arrays.antennas import MARGIN, Antennas
from wpr_plugins.exact.arrays.intervals import Amplitudes
from wpr_plugins.exact.arrays.phases import PhaseBox
from wpr_plugins.exact.transmit import Transmission
from wpr_plugins.model.fields import Floats


class Cut(NamedTuple):
    """`weights @ h <= offset + slope tr W` on powers, or `weights @ a <= offset + slope ‖w‖`.

    A cut on amplitudes that has `phases` holds only for the beams within them.
    """

    weights: Floats
    offset: float
    slope: float
    phases: PhaseBox | None = None


@attrs.frozen(eq=False)
class BeamCuts:
    """The cuts so far, which all nodes and phases of a search share. The lists only grow."""

    antennas: Antennas
    on_powers: list[Cut] = attrs.field(factory=list)
    on_amplitudes: list[Cut] = attrs.field(factory=list)

    def __len__(self) -> int:
        return len(self.on_powers) + len(self.on_amplitudes)

    def within(self, node: Amplitudes) -> list[Cut]:
        """Returns the cuts on amplitudes that hold at a node."""
        return [it for it in self.on_amplitudes if not it.phases or it.phases.holds(node.phases)]

    def exclude(self, node: Amplitudes) -> bool:
        """Returns whether they prove that no beam is in the node. Power must have no cost."""
        cuts = (self.on_powers, np.maximum(node.low, 0) ** 2), (self.within(node), node.low)
        return any((_most(some, least) < least).any() for some, least in cuts)

    def tightened(self, node: Amplitudes) -> Amplitudes:
        """Returns the node without amplitudes that they rule out. Power must have no cost."""
        powers = _most(self.on_powers, np.maximum(node.low, 0) ** 2)
        node = node.below(np.minimum(np.sqrt(np.maximum(powers, 0)), self._most_alone))
        return node.below(_most(self.within(node), node.low))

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
            weights, offsets, slopes = _stacked(cuts.on_powers)
            builder.nonnegative(offsets * duration + slopes * self._power - weights @ self._powers)

    def limit_amplitudes(self, builder: ConicBuilder, cuts: BeamCuts, node: Amplitudes) -> None:
        """Add a node's intervals and chords, and the cuts that reach into them."""
        amplitudes, square = self._shifted - self._errors * self._square, self._square
        slopes, intercepts = node.chords()
        builder.nonnegative(slopes * amplitudes + intercepts * square - self._powers)
        builder.nonnegative(node.high * square - amplitudes)
        builder.nonnegative((amplitudes - node.low * square)[node.low > 0])
        if near := [
            it for it in cuts.within(node) if it.weights @ node.high > it.offset + it.slope
        ]:
            weights, offsets, slopes = _stacked(near)
            most = offsets * self._norm + (slopes + weights @ self._errors) * square
            builder.nonnegative(most - weights @ self._shifted)


def _most(cuts: list[Cut], least: Floats) -> Floats:
    """Returns the most that the cuts allow each listener at full power, if all get `least`."""
    if not cuts:
        return np.full(len(least), np.inf)
    weights, offsets, slopes = _stacked(cuts)
    room = (offsets + slopes) * (1 + MARGIN) - weights @ (least - MARGIN * np.abs(least))
    steps = np.divide(room[:, None], weights, out=np.full(weights.shape, np.inf), where=weights > 0)
    return np.asarray(least + steps.min(axis=0))


def _stacked(cuts: list[Cut]) -> tuple[Floats, Floats, Floats]:
    weights, offsets, slopes, _ = zip(*cuts, strict=True)
    return np.array(weights), np.array(offsets), np.array(slopes)
