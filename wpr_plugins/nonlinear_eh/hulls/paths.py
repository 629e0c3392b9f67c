"""Each relay's path in the plane of input and output, cut into segments as finely as needed.

A relay may be taken to use the least input for its output. So it sits on one path: from (0, 0)
along its curve, and straight up a jump. The first segment is the point (0, 0), where it is off.

A *position* says how far along its path a point is. The segments of the first grid start at 0, 1, 2
and so on, and their parts at the fractions between.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wpr_plugins.exact.reduced import ROOM
from wpr_plugins.model.fields import Flags, Floats
from wpr_plugins.model.harvesters import Harvester, is_linear, is_logistic
from wpr_plugins.model.subclasses import inherits
from wpr_plugins.model.table import TableHarvester
from wpr_plugins.nonlinear_eh.hulls.relay import Indices
from wpr_plugins.nonlinear_eh.hulls.schemes import SchemeLaw

# Soundness:
# Nodes are told apart by positions, so these must be exact. A position is a whole number plus a
# multiple of this width. That fits the 53 bits of a float on paths of up to 2²¹ first segments.
_NARROWEST_WIDTH = 2.0**-32
# A segment is divided into this many parts. It is a power of two, for the same reason.
_PARTS = 4
# A user's curve may fall by a share of 1e-12 and still pass as rising. This is 1,000 times that.
_FALL_SHARE = 1e-9

# Tuning:
# A path is first cut at its bends, at these shares of the most that its relay receives, and at
# these multiples of its knee. Finer grids save divisions, and make every subproblem slower.
_FIRST_GRID = np.append(np.geomspace(1e-9, 1e-2, 8), np.linspace(0.15, 1, 12) ** 2)
_KNEE_GRID = np.geomspace(1 / 8, 8, 13)


def _is_table(harvester: Harvester) -> bool:
    return inherits(harvester, TableHarvester, "output", "breakpoints", "_corners")


class HarvesterCurves:
    """The live relays' harvesters, in watts.

    Attributes:
        threshold: The input below which each gives nothing.
        bends: The inputs at which each jumps or changes its curvature, as far as they are known.
        has_known_shape: Whether each is convex or concave between its bends, and jumps at most at
            its threshold. Of any other curve, it is only known that it never falls.
        knee: The first bend of each, which is about where it wakes.
    """

    def __init__(self, harvesters: Sequence[Harvester]) -> None:
        self._distinct = list({id(curve): curve for curve in harvesters}.values())
        places = {id(curve): place for place, curve in enumerate(self._distinct)}
        self._kind = np.array([places[id(curve)] for curve in harvesters])
        self.bends = [
            np.array([curve.midpoint] if is_logistic(curve) else curve.breakpoints, dtype=float)
            for curve in harvesters
        ]
        self.has_known_shape = np.array(
            [is_linear(curve) or is_logistic(curve) or _is_table(curve) for curve in harvesters]
        )
        self.knee = np.array([inputs[0] if len(inputs) else 0.0 for inputs in self.bends])
        self.threshold = self.knee * [_is_table(curve) for curve in harvesters]

    def output(self, relay: Indices, inputs: Floats) -> Floats:
        """What relay `relay[i]` harvests from `inputs[..., i]`."""
        if len(self._distinct) == 1:
            return np.reshape(self._distinct[0].output(inputs.ravel()), inputs.shape)
        outputs = np.empty(inputs.shape)
        for kind, curve in enumerate(self._distinct):
            own = self._kind[relay] == kind
            if (given := inputs[..., own]).size:
                outputs[..., own] = np.reshape(curve.output(given.ravel()), given.shape)
        return outputs


class Segments(NamedTuple):
    """Pieces of paths, in order of relay and position. Inputs and outputs are in watts.

    Attributes:
        position: Where each starts on its path. A piece keeps its place when it is divided.
        width: How far its position reaches.
        inputs: `(2, segments)`: the input at its start and at its end.
        outputs: `(2, segments)`: the output at the same two points.
        bulge: δ: the most that the curve rises above its chord.
    """

    relay: Indices
    position: Floats
    width: Floats
    inputs: Floats
    outputs: Floats
    bulge: Floats

    def take(self, chosen: Indices) -> "Segments":
        """The segments at these indices."""
        return Segments._make(field.take(chosen, axis=-1) for field in self)

    @property
    def is_on(self) -> Flags:
        """z: whether each comes after the point at which its relay is off."""
        return self.position >= 1

    @property
    def firsts(self) -> Indices:
        """The first segment of each relay."""
        return np.flatnonzero(np.diff(self.relay, prepend=-1))

    @property
    def lasts(self) -> Indices:
        """The last segment of each relay."""
        return np.flatnonzero(np.diff(self.relay, append=-1))


class Paths:
    """The segments of all live relays. All nodes of a search share them."""

    def __init__(self, law: SchemeLaw) -> None:
        self.law, reduced = law, law.reduced
        self.reduced, self.curves = reduced, HarvesterCurves(reduced.harvesters)
        self._noise = reduced.network.noise_power
        parts = [self._first_segments(relay) for relay in range(reduced.relays)]
        self.segments = _joined(parts)

    def within(
        self, starts: Floats, stops: Floats, most_input: Floats, most_power: Floats
    ) -> Segments:
        """The segments from each relay's start to before its stop that allow this e and this Q."""
        whole, relay = self.segments, self.segments.relay
        inputs, power = self.scaled(relay, whole.inputs[0], whole.outputs[0])
        is_inside = (starts[relay] <= whole.position) & (whole.position < stops[relay])
        is_inside &= (inputs <= most_input[relay] * ROOM**2) & (
            power <= most_power[relay] * ROOM**2
        )
        return whole.take(np.flatnonzero(is_inside))

    def scaled(self, relay: Indices, inputs: Floats, outputs: Floats) -> tuple[Floats, Floats]:
        """The e and Q that belong to these inputs and outputs in watts."""
        return inputs / self._noise, outputs * (self.reduced.link_gain[relay] / self._noise)

    def along(self, segments: Segments, share: Floats) -> tuple[Floats, Floats]:
        """The input and the output at a share of the way through each segment."""
        (low, high), (least, most) = segments.inputs, segments.outputs
        inputs = np.where(share < 1, np.minimum(low + share * (high - low), high), high)
        on_curve = np.clip(self.curves.output(segments.relay, inputs), least, most)
        is_straight = (low == high) | (share == 1)
        return inputs, np.where(is_straight, (1 - share) * least + share * most, on_curve)

    def divide(self, coarse: Segments) -> bool:
        """Cut these segments into parts. Return whether any was wide enough."""
        wide = np.flatnonzero(coarse.width > _NARROWEST_WIDTH)
        if not len(wide):
            return False
        parts = coarse.take(wide.repeat(_PARTS))
        shares = (np.tile(np.arange(_PARTS), len(wide)) + np.array([[0], [1]])) / _PARTS
        inputs, outputs = self.along(parts, shares)
        position = parts.position + shares[0] * parts.width
        fine = self._segments(parts.relay, position, parts.width / _PARTS, inputs, outputs)
        # Of two segments with one start, the stable sort puts the new one first.
        both = _joined([fine, self.segments])
        order = np.lexsort((both.position, both.relay))
        is_new_start = np.diff(both.position[order], prepend=-1) != 0
        self.segments = both.take(order[is_new_start])
        return True

    def _first_segments(self, relay: int) -> Segments:
        """One relay's path: the point (0, 0), its dead zone, its jump, and then its curve."""
        most = self.reduced.most_received[relay] * self._noise * ROOM
        threshold, corners = self.curves.threshold[relay], self.curves.bends[relay]
        around_knee = self.curves.knee[relay] * _KNEE_GRID
        grid = np.unique(np.concatenate([most * _FIRST_GRID, corners, around_knee, [threshold]]))
        grid = grid[(threshold <= grid) & (grid <= most)]
        inputs = np.concatenate([[0, 0, threshold], grid])
        outputs = np.append(np.zeros(3), self.curves.output(np.full(len(grid), relay), grid))
        points = np.array([inputs, outputs])
        points = points[:, np.append([True, True], np.diff(points[:, 1:]).any(axis=0))]
        inputs, outputs = np.stack([points[:, :-1], points[:, 1:]], axis=1)
        count = inputs.shape[1]
        owner, position = np.full(count, relay), np.arange(count, dtype=float)
        return self._segments(owner, position, np.ones(count), inputs, outputs)

    def _segments(
        self, relay: Indices, position: Floats, width: Floats, inputs: Floats, outputs: Floats
    ) -> Segments:
        """Segments with these ends, and with the bulge that the curve has between them.

        A concave curve rises above its chord by at most twice what it does in the middle. Any
        other curve stays below its value at the segment's end.
        """
        low, high = inputs
        middle, rise = (low + high) / 2, outputs[1] - outputs[0]
        bulge = np.clip(2 * (self.curves.output(relay, middle) - outputs.mean(axis=0)), 0, None)
        unknown = np.abs(rise) + _FALL_SHARE * outputs[1]
        bulge = np.where(self.curves.has_known_shape[relay], np.minimum(bulge, rise), unknown)
        return Segments(relay, position, width, inputs, outputs, bulge * (low < high))


def _joined(parts: Sequence[Segments]) -> Segments:
    return Segments._make(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True))
