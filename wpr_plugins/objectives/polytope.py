"""The largest `log2(1 + SNR) / (2 + C)` over a polytope of up to four dimensions.

The SNR is `D + V² / (1 + X)`, which is convex in (V, X, D), and quasi-convex in (V², X). So at a
fixed cost C the maximum is at a vertex, and over all C it is on an edge. Vertices and edges are
kept by the double description method (Motzkin, Raiffa, Thompson and Thrall, 1953). An edge can hold
two local maxima, so edges are divided until their bounds are near the best point.
"""

import copy
import itertools
import math
from collections import defaultdict
from typing import Self

import numpy as np

from monoopt import HalfSpace, Polytope
from wpr_plugins.model.fields import Floats

# Soundness: a cut is loosened by this share of each of its terms, and the bound is raised by it.
# It is an engineering margin of 900 unit roundoffs. It must exceed the rounding of a sum of four
# terms, and of a vertex, which gains a few with each cut that shortens its edge.
_MARGIN = 1e-13

# Tuning:
# An open segment is divided at these shares. More parts take fewer rounds, of more work each.
_DIVISIONS = np.linspace(0, 1, 9)[:, None]
# Eight parts in each of this many rounds resolve 108 decades. The bound is true after any round.
_MOST_ROUNDS = 120
# A segment is closed once its bound passes the best point by less than this share of the gap. A
# smaller share gives a tighter bound, for more rounds.
_GAP_SHARE = 1 / 20
# The gap counts as at least this share of the value, which keeps the rounds clear of rounding.
_LEAST_RELATIVE_GAP = 1e-10

# The place of each axis in a vertex. No entry of a vertex is negative.
_COLUMNS = {"V": 0, "V²": 0, "-X": 1, "-τ": 2, "-C": 2, "D": 3}
# The two ends of each part, as indices into `_DIVISIONS`.
_PART_ENDS = np.arange(len(_DIVISIONS) - 1)[:, None] + np.arange(2)


class RatePolytope(Polytope):
    """The graph of a simple polytope: each edge lies in one plane fewer than there are axes.

    Args:
        axes: `"V"` and `"-X"`, then any of the cost, as `"-τ"` or `"-C"`, and `"D"`. Without D,
            the first may be `"V²"`.
        extent: How far the box reaches from zero along each.
        factor: What the formula is multiplied by.
    """

    def __init__(self, axes: tuple[str, ...], extent: Floats, factor: float = 1.0) -> None:
        self._factor = factor / math.log(2)
        self._columns = [_COLUMNS[axis] for axis in axes]
        self._is_squared, self._has_cost = axes[0] == "V²", _COLUMNS["-C"] in self._columns
        self._signs = np.array([-1.0 if axis[0] == "-" else 1.0 for axis in axes])
        count = len(axes)
        sides = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
        self._vertices = np.zeros((len(sides), 4))
        self._vertices[:, self._columns] = sides * extent
        edges = list(zip(*np.nonzero(sides == 0), strict=True))
        self._ends = np.array([(low, low + (1 << axis)) for low, axis in edges])
        self._planes = [
            tuple(2 * other + int(sides[low, other]) for other in range(count) if other != axis)
            for low, axis in edges
        ]
        self._next_plane = 2 * count

    def add(self, cut: HalfSpace) -> None:
        """See `Polytope.add`."""
        normal = np.zeros(4)
        normal[self._columns] = cut.normal * self._signs
        excess = self._vertices @ (normal - _MARGIN * np.abs(normal)) - cut.offset
        is_out = (excess > 0)[self._ends]
        if not is_out.any():
            return
        crossing, kept = np.flatnonzero(is_out[:, 0] != is_out[:, 1]), ~is_out.all(axis=1)
        ends, first = self._ends.copy(), len(self._vertices)
        # A mean with positive weights subtracts nothing, so small coordinates keep their digits.
        weights = np.abs(excess[ends[crossing, ::-1]])
        weights /= weights.sum(axis=1, keepdims=True)
        fresh = (weights[:, :, None] * self._vertices[ends[crossing]]).sum(axis=1)
        ends[crossing, is_out[crossing, 1].astype(int)] = first + np.arange(len(crossing))
        faces = defaultdict(list)
        for vertex, edge in enumerate(crossing.tolist(), first):
            for face in itertools.combinations(self._planes[edge], len(self._columns) - 2):
                faces[face].append(vertex)
        # The cut meets a face in two vertices. If rounding makes more, all of them are joined.
        joined = [
            (pair, (*face, self._next_plane))
            for face, vertices in faces.items()
            for pair in itertools.combinations(vertices, 2)
        ]
        pairs = np.array([pair for pair, _ in joined], dtype=int).reshape(-1, 2)
        self._vertices, self._ends = (
            np.vstack([self._vertices, fresh]),
            np.vstack([ends[kept], pairs]),
        )
        self._planes = [*itertools.compress(self._planes, kept), *(planes for _, planes in joined)]
        self._next_plane += 1

    def copy(self) -> Self:
        """See `Polytope.copy`."""
        return copy.copy(self)

    def peak(self, value: float, tolerance: float) -> tuple[Floats | None, float]:
        """See `Polytope.peak`."""
        if not len(self._ends):
            return None, -math.inf
        segments = self._vertices[self._ends]
        if self._has_cost:
            best, bound = self._search_edges(segments, value, tolerance)
        else:
            snr = self._snr(vertices := segments.reshape(-1, 4))
            best, bound = vertices[snr.argmax()], math.log1p(snr.max()) * self._factor / 2
        return best[self._columns] * self._signs, bound * (1 + _MARGIN)

    def _search_edges(
        self, segments: Floats, value: float, tolerance: float
    ) -> tuple[Floats, float]:
        """Returns the best point found on `(segments, 2, 4)` ends, and a bound on all of them."""
        best, height, bound = segments[0, 0], -math.inf, -math.inf
        for _ in range(_MOST_ROUNDS):
            snr, slots = self._snr(segments), (2 + segments[..., 2]) / self._factor
            heights = np.log1p(snr) / slots
            if (highest := float(heights.max())) > height:
                best, height = segments.reshape(-1, 4)[heights.argmax()], highest
            bounds = _segment_bounds(snr, self._line_above(segments, snr), slots)
            gap = max(height - max(value, 0), tolerance, _LEAST_RELATIVE_GAP * height)
            is_open = bounds > height + gap * _GAP_SHARE
            if not is_open.any():
                break
            bound = max(bound, float(bounds.max(where=~is_open, initial=-math.inf)))
            ends = segments[is_open]
            points = (1 - _DIVISIONS) * ends[:, :1] + _DIVISIONS * ends[:, 1:]
            segments = points[:, _PART_ENDS].reshape(-1, 2, 4)
        return best, max(bound, float(bounds.max()), height)

    def _snr(self, points: Floats) -> Floats:
        ratio = points[..., 0] / (1 + points[..., 1])
        return ratio if self._is_squared else points[..., 3] + points[..., 0] * ratio

    def _line_above(self, segments: Floats, snr: Floats) -> Floats:
        """Returns the ends of a line that is above the SNR on each segment.

        Where the SNR is convex, that is its chord. `V² / (1 + X)` in the coordinate V² is a ratio
        of two lines, so it may also be concave, and then it is below its tangent at the middle.
        The one that applies is the higher at both ends.
        """
        if not self._is_squared:
            return snr
        signal, noise = segments[..., 0], 1 + segments[..., 1]
        total = noise[:, :1] + noise[:, 1:]
        middle = (signal[:, :1] + signal[:, 1:]) / total
        return np.asarray(np.maximum(snr, middle + 2 * (signal - middle * noise) / total))


def _segment_bounds(snr: Floats, line: Floats, slots: Floats) -> Floats:
    """Returns a bound on `log(1 + SNR) / slots` on each segment, given their values at its ends.

    The SNR is below `line`, its logarithm is below a tangent, and a ratio of two lines is largest
    at an end. A second bound takes the larger SNR with the shorter slot.
    """
    touch = (line[:, :1] + line[:, 1:]) / 2
    by_tangent = (np.log1p(touch) + (line - touch) / (1 + touch)) / slots
    by_ends = np.log1p(np.maximum(*snr.T)) / np.minimum(*slots.T)
    return np.asarray(np.minimum(np.maximum(*by_tangent.T), by_ends))
