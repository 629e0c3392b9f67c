"""The vertices of a polyblock: the union of everything below them holds what is left to search."""

import math

import numpy as np

from monoopt._arrays import Booleans, Floats, Indices
from monoopt.search.run import Run

# Tuning: so many coordinates are compared at once. More is faster, but takes more memory.
_MOST_COMPARISONS = 2**22

_BYTES_PER_ENTRY = 24  # A float, room to grow, and the copy that growing or settling makes.


class Vertices:
    """Vertices, none below another, stored coordinate-major.

    A removed vertex leaves a column of -inf behind until the next `settle`.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._points = run.problem.upper[:, None].copy()
        self._values: Floats = np.empty(0)
        self._size = 1
        self.settle()

    def __len__(self) -> int:
        return len(self._values)

    @property
    def bound(self) -> float:
        """The highest value of a vertex. It is valid after `settle`."""
        return float(self._values.max(initial=-math.inf))

    def best(self, count: int) -> tuple[Indices, Floats, Floats]:
        """The places, `(count, dim)` points and values of the best vertices, best first."""
        top = np.argpartition(-self._values, min(count, len(self)) - 1)[:count]
        top = top[np.argsort(-self._values[top])]
        return top, self._points[:, top].T, self._values[top]

    def holds(self, place: int) -> bool:
        """Whether the vertex at `place` has survived the cuts since it was handed out."""
        return bool(self._points[0, place] > -math.inf)

    def give_up(self, place: int, cause: str) -> None:
        """Remove a vertex, but keep its value in the bound."""
        self._run.leave_open(self._values[place], cause, self._points[:, place])
        self._points[:, place] = -math.inf

    def above(self, corner: Floats) -> Floats:
        """The vertices at or above `corner`, as `(vertices, dim)`."""
        points = self._points[:, : self._size].T
        return np.compress((points >= corner).all(axis=1), points, axis=0)

    def cut(self, apex: Floats) -> None:
        """Remove every point that is above `apex` in all coordinates."""
        points = self._points[:, : self._size]
        touched = np.flatnonzero((points >= apex[:, None]).all(axis=0))
        neighbours = points[:, touched]
        is_cut = (neighbours > apex[:, None]).all(axis=0)
        parents = neighbours[:, is_cut]
        redundant = self._redundant_children(parents, neighbours)
        axes, owners = np.nonzero(~redundant & (apex >= self._run.problem.lower)[:, None])
        self._run.check_memory(_BYTES_PER_ENTRY * (self._size + len(axes)) * (len(apex) + 1))
        children = parents[:, owners]
        children[axes, np.arange(len(axes))] = apex[axes]
        points[:, touched[is_cut]] = -math.inf
        self._append(children)

    def settle(self) -> None:
        """Evaluate new vertices, and drop those that can no longer improve on the best point."""
        run, known = self._run, len(self._values)
        alive = self._points[0, : self._size] > -math.inf
        values = np.concatenate([self._values, np.full(self._size - known, -math.inf)])
        fresh = known + np.flatnonzero(alive[known:])
        if len(fresh):
            points = self._points[:, fresh].T
            values[fresh] = np.where(
                run.reachable(points, points), run.bounds(points, points), -math.inf
            )
            run.counts["vertices"] += len(fresh)
        closed = alive & (values <= run.cutoff)
        run.drop(values.max(where=closed, initial=-math.inf))
        kept = np.flatnonzero(alive & ~closed)
        self._points[:, : len(kept)] = self._points.take(kept, axis=1)
        self._values, self._size = values[kept], len(kept)

    def _redundant_children(self, parents: Floats, neighbours: Floats) -> Booleans:
        """Which children, `(dim, parents)`, lie below a neighbour or one of its children.

        The child along an axis does if a neighbour is lower than its parent on that axis alone.
        """
        redundant = np.empty(parents.shape, dtype=bool)
        piece = max(1, _MOST_COMPARISONS // max(1, neighbours.size))
        for start in range(0, parents.shape[1], piece):
            self._run.check_time()
            lower = neighbours[:, None, :] < parents[:, start : start + piece, None]
            redundant[:, start : start + piece] = (lower & (lower.sum(axis=0) == 1)).any(axis=2)
        return redundant

    def _append(self, points: Floats) -> None:
        end = self._size + points.shape[1]
        if end > self._points.shape[1]:
            grown = np.empty((len(points), 2 * end))
            grown[:, : self._size] = self._points[:, : self._size]
            self._points = grown
        self._points[:, self._size : end] = points
        self._size = end
