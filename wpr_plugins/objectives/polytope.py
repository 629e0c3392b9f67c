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
from functools import cache
from typing import Self, TypeAlias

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

# An edge is the indices of its two vertices, and the numbers of the planes in which it lies.
_Edge: TypeAlias = tuple[int, int, tuple[int, ...]]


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
        self._signs = [-1.0 if axis[0] == "-" else 1.0 for axis in axes]
        corners, self._edges = _unit_cube(len(axes))
        self._vertices = np.zeros((len(corners), 4))
        self._vertices[:, self._columns] = corners * extent
        self._planes = 2 * len(axes)

    def add(self, cut: HalfSpace) -> None:
        """See `Polytope.add`. It changes nothing in place, so copies share what they can."""
        normal = [0.0] * 4
        for column, sign, weight in zip(
            self._columns, self._signs, cut.normal.tolist(), strict=True
        ):
            normal[column] = sign * weight - _MARGIN * abs(weight)
        excess = (self._vertices @ normal - cut.offset).tolist()
        edges, fresh, faces = [], list[list[float]](), defaultdict(list)
        for edge in self._edges:
            inner, outer, planes = edge
            if excess[inner] > 0:
                inner, outer = outer, inner
            if not excess[outer] > 0:  # An excess that is NaN removes nothing.
                edges.append(edge)
            elif not excess[inner] > 0:
                vertex = len(self._vertices) + len(fresh)
                fresh.append(self._between(inner, outer, excess[outer], -excess[inner]))
                edges.append((inner, vertex, planes))
                for face in itertools.combinations(planes, len(planes) - 1):
                    faces[face].append(vertex)
        # The cut meets a face in two vertices. If rounding makes more, all of them are joined.
        for face, vertices in faces.items():
            edges += [(*it, (*face, self._planes)) for it in itertools.combinations(vertices, 2)]
        self._edges, self._planes = edges, self._planes + 1
        if fresh:
            self._vertices = np.concatenate([self._vertices, fresh])

    def _between(self, first: int, second: int, on_first: float, on_second: float) -> list[float]:
        """Returns a weighted mean of two vertices. Nothing cancels, so no digits are lost."""
        total = on_first + on_second
        ends = zip(self._vertices[first].tolist(), self._vertices[second].tolist(), strict=True)
        return [on_first / total * one + on_second / total * other for one, other in ends]

    def copy(self) -> Self:
        """See `Polytope.copy`."""
        return copy.copy(self)

    def peak(self, value: float, tolerance: float) -> tuple[Floats | None, float]:
        """See `Polytope.peak`."""
        if not self._edges:
            return None, -math.inf
        ends = self._vertices.take([end for edge in self._edges for end in edge[:2]], axis=0)
        if self._has_cost:
            best, bound = self._search_edges(ends.reshape(-1, 2, 4), value, tolerance)
        else:
            highest = (snr := self._snr(ends)).argmax()
            best, bound = ends[highest], math.log1p(snr[highest]) * self._factor / 2
        return best.take(self._columns) * self._signs, bound * (1 + _MARGIN)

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


@cache
def _unit_cube(axes: int) -> tuple[Floats, list[_Edge]]:
    """Returns its corners and its edges. Planes 2k and 2k + 1 are the two sides along axis k."""
    sides = [[corner >> axis & 1 for axis in range(axes)] for corner in range(2**axes)]
    edges = [
        (corner, corner + 2**axis, tuple(2 * k + side[k] for k in range(axes) if k != axis))
        for corner, side in enumerate(sides)
        for axis in range(axes)
        if not side[axis]
    ]
    return np.array(sides, dtype=float), edges


def _segment_bounds(snr: Floats, line: Floats, slots: Floats) -> Floats:
    """Returns a bound on `log(1 + SNR) / slots` on each segment, given their values at its ends.

    The SNR is below `line`, its logarithm is below a tangent, and a ratio of two lines is largest
    at an end. A second bound takes the larger SNR with the shorter slot.
    """
    touch = (line[:, :1] + line[:, 1:]) / 2
    by_tangent = (np.log1p(touch) + (line - touch) / (1 + touch)) / slots
    by_ends = np.log1p(np.maximum(*snr.T)) / np.minimum(*slots.T)
    return np.asarray(np.minimum(np.maximum(*by_tangent.T), by_ends))
