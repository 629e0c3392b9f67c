"""The loop of the polyblock method, and how it finds the boundary on each ray."""

import math
from collections.abc import Generator
from numbers import Real

import attrs
import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.errors import InputError
from monoopt.result import Status
from monoopt.search.oracle import CheapOracle, CostlyOracle, SetOracle
from monoopt.search.polyblock.vertices import Vertices
from monoopt.search.rays import Rays, aimed_rays, central_rays
from monoopt.search.run import Algorithm, Run, Stall, leave_all_open
from monoopt.sets import ConvexSet, Ray, Verdict

# Soundness: a projection's exit has been rounded, so the cut is moved outwards by this share of the
# distance from the exit to the vertex. This is an engineering margin. It must exceed the exit's
# rounding, a few times 1e-16 of the ray, and is some 1e6 times that for an exit at mid-ray. For an
# exit within about 1e-6 of the vertex it does not, so `_project` also tests an exit from cuts.
_PAST_THE_EXIT = 1e-9

# Tuning:
# Larger batches spread the cost of an iteration, but cut vertices that a better point would drop.
# Aiming takes dim**2 floats per vertex, which the second number limits.
_BATCH_VERTICES = 256
_BATCH_FLOATS = 2**18
# How far to follow a ray, where depth 1 closes its vertex. Deeper cuts also trim the neighbours,
# but cost a costly set more calls.
_FREE_DEPTH = 1024.0
_COSTLY_DEPTH = 2.0
# Bisection ends when the depths inside and outside are within this ratio. A ray that improves on
# the best point is followed more closely, for more calls.
_BRACKET_RATIO, _IMPROVING_BRACKET_RATIO = 2, 1.1
# A convex set's answer is enough if its cuts reach this relative and absolute depth past the point
# asked about. Otherwise the ray is bisected too.
_CUT_HEADWAY, _LEAST_CUT_DEPTH = 1.01, 1e-6
# A ray is given up after so many questions or undecided answers, and the search after so many rays.
# More would outlast more failures of a solver, at a call each.
_MOST_PROBES = 64
_UNDECIDED_PER_RAY = 4
_STUCK_VERTICES = 8


@attrs.frozen
class Polyblock(Algorithm):
    """Find where a ray to the best vertex leaves the set, and cut off all that lies above.

    This is Tuy's polyblock outer approximation: a boundary point `y` replaces each vertex `v > y`
    by the vertices `v + (y[i] - v[i]) * e[i]`, and the best vertex gives the bound.

    It takes any normal set, and spends few calls on a costly one: it uses the set's projection if
    there is one, and never asks what the members and cuts of earlier answers imply.

    Attributes:
        shift: By default each ray gets its own origin, chosen from the objective, so that neither
            units nor a wide box matter. Give a number for the textbook method: one vertex per
            iteration, and one origin that lies this many widths of the box below its lower corner.
    """

    shift: float | None = attrs.field(default=None, kw_only=True)

    @shift.validator
    def _check_shift(self, _: object, shift: object) -> None:
        if shift is not None and not (isinstance(shift, Real) and 0 <= float(shift) < math.inf):
            raise InputError("shift", f"got {shift!r}; give a finite number, 0 or more")

    def search(self, run: Run) -> Generator[float, None, Status]:
        """See `Algorithm.search`."""
        search = _PolyblockSearch(run, self.shift)
        while len(search.vertices) and search.stuck < _STUCK_VERTICES:
            search.advance()
            yield search.vertices.bound
        yield search.vertices.bound
        return search.oracle.give_up()


class _PolyblockSearch:
    """The vertices of one search. The apex of a cut is the point `y` above which all is removed."""

    def __init__(self, run: Run, shift: float | None) -> None:
        self.run = run
        self.oracle = SetOracle.of(run)
        self.vertices = Vertices(run)
        self.stuck = 0
        self._shift = shift
        aimed_depth = _FREE_DEPTH if isinstance(self.oracle, CheapOracle) else _COSTLY_DEPTH
        self._deepest = aimed_depth if shift is None else 1.0

    def advance(self) -> None:
        """Cut off the best few vertices."""
        if self._shift is None:
            places, points, values = self.vertices.best(self._batch_size())
            rays = aimed_rays(self.run, points, values)
        else:
            places, points, values = self.vertices.best(1)
            rays = central_rays(self.run, points, self._shift)
        if isinstance(self.oracle, CostlyOracle):
            self._cut_one_by_one(self.oracle, rays, places.tolist(), values)
        else:
            self._cut_in_batch(self.oracle, rays, places.tolist())
        self.vertices.settle()

    def _batch_size(self) -> int:
        """How many vertices to cut next. For a costly set, it is at most the best quarter."""
        most = min(_BATCH_VERTICES, 1 + _BATCH_FLOATS // self.run.problem.lower.size**2)
        share = 1 if isinstance(self.oracle, CheapOracle) else 4
        return min(most, 1 + len(self.vertices) // share)

    def _cut_in_batch(self, oracle: SetOracle, rays: Rays, places: list[int]) -> None:
        inner, outer = rays.bracket(oracle.allows, self._deepest)
        oracle.offer(rays.at(inner))
        if self.run.best is not None:
            self.run.audit.check_outside("normal", rays.at(outer)[outer > 0], self.run.best.x)
        ends = zip(places, outer, rays.vertices, rays.at(outer), strict=True)
        for place, depth, vertex, outside in ends:
            if not self.vertices.holds(place):
                continue
            # An offered vertex is only left if the co-normal set doubts it, or it fails alone.
            if depth == 0 and oracle.allows(vertex[None])[0]:
                self.vertices.give_up(place, Stall.UNDECIDED)
            else:
                self.vertices.cut(self._apex(outside, vertex))

    def _cut_one_by_one(
        self, oracle: CostlyOracle, rays: Rays, places: list[int], values: Floats
    ) -> None:
        """Cut each vertex with the known half-spaces if they reach deep enough, or ask the set."""
        run, cuts, cutoff = self.run, len(oracle.cuts), self.run.cutoff
        inner = outer = np.zeros(len(places))
        is_free = np.zeros(len(places), dtype=bool)
        if cuts:
            inner, outer = rays.bracket(oracle.cuts.allows, self._deepest)
            points = rays.at(inner)
            halfway = np.maximum(cutoff, values / 2 + max(run.value, -np.finfo(float).max) / 2)
            is_poor = (run.values(points) <= halfway) | ~run.reachable(points, points)
            is_free = (outer > 0) & (is_poor | (outer == self._deepest))
        for row, place in enumerate(places):
            if not self.vertices.holds(place):
                continue
            ray = rays[row : row + 1]
            if is_free[row]:
                self.vertices.cut(self._apex(ray.at(outer[row])[0], ray.vertices[0]))
            elif len(oracle.cuts) == cuts and run.cutoff == cutoff:  # Else the rays are stale.
                self._query(oracle, ray, place, values[row], inner[row])

    def _query(
        self, oracle: CostlyOracle, ray: Rays, place: int, value: float, depth: float
    ) -> None:
        """Spend calls on one vertex, whose ray is not known to be outside below `depth`."""
        run, best, doubts = self.run, self.run.value, self.run.undecided_answers
        apex = None
        if isinstance(oracle.region, ConvexSet):
            point = ray.at(depth)
            oracle.verdict(point[0])
            finds_points = oracle.gave_member and run.problem.conormal is None
            deeper = ray.at(_CUT_HEADWAY * depth + _LEAST_CUT_DEPTH)
            if finds_points and not oracle.cuts.allows(deeper)[0]:
                return
        elif not run.problem.integer.any():
            apex = self._project(oracle, ray)
        if apex is None and value > run.cutoff:
            apex = self._bisect(oracle, ray, value)
        if apex is not None:
            self.vertices.cut(apex)
        elif run.value == best:
            cause = Stall.UNDECIDED if run.undecided_answers > doubts else Stall.TOO_FINE
            self.vertices.give_up(place, cause)
            self.stuck += value > run.cutoff

    def _project(self, oracle: CostlyOracle, ray: Rays) -> Floats | None:
        """The apex of a cut from the set's own projection, if that makes headway."""
        vertex, reach = ray.vertices[0], self._deepest * ray.directions[0]
        path = Ray(vertex - reach, vertex, self.run.problem.lower)
        projection = oracle.project(path)
        if projection is None:
            return None
        by_cuts = min(map(path.exit, projection.cuts), default=math.inf)
        outer = min(projection.outer, by_cuts)
        apex = vertex - (1 - _PAST_THE_EXIT) * (1 - max(outer, 0.0)) * (vertex - path.origin)
        if outer == by_cuts and oracle.cuts.allows(np.maximum(apex, path.floor)[None])[0]:
            return None  # Only rounding puts it outside.
        # Without an inner end the bracket may be wide, and a projection gives no feasible points.
        is_useful = projection.member is not None or outer <= 0 or self.run.best is not None
        return apex if is_useful and (apex < vertex).all() else None

    def _bisect(self, oracle: CostlyOracle, ray: Rays, value: float) -> Floats | None:
        """The apex of a cut from membership alone, at least half as deep as the ray allows."""
        run, best = self.run, self.run.value
        outside, inside, depth, undecided = 0.0, math.inf, 0.5, 0
        for _ in range(_MOST_PROBES):
            verdict = oracle.verdict(ray.at(depth)[0])
            if verdict is Verdict.OUTSIDE:
                outside = depth
            else:
                inside = depth
                undecided += verdict is Verdict.UNDECIDED
            ratio = _IMPROVING_BRACKET_RATIO if run.value > best else _BRACKET_RATIO
            is_narrow = inside <= outside * ratio
            if is_narrow or outside >= 1 or value <= run.cutoff or undecided == _UNDECIDED_PER_RAY:
                break
            depth = min(2 * depth, (outside + inside) / 2)
            if (
                inside == 1 / 8
                and not outside
                and oracle.verdict(ray.vertices[0]) is Verdict.INSIDE
            ):
                return None
        if outside == 0 and (undecided or value <= run.cutoff):
            return None
        if outside == 0 and oracle.verdict(ray.vertices[0]) is not Verdict.OUTSIDE:
            return None
        return self._apex(ray.at(outside)[0], ray.vertices[0])

    def _apex(self, outside: Floats, vertex: Floats) -> Floats:
        """Where to cut so as to remove `vertex`, given a point at or below it outside the set.

        Stepping down to the next float skips a sliver of real numbers. If the co-normal set
        excludes that float, the sliver may hold a set too thin for floats, and stays in the bound.
        """
        run, problem = self.run, self.run.problem
        apex = np.where(problem.integer, outside - 1, np.nextafter(outside, -math.inf))
        if problem.conormal is None:
            return apex
        has_gap = ~problem.integer & (outside > problem.lower)
        skips = has_gap & (outside >= vertex)
        if skips.any():
            below = np.where(skips, apex, outside)[None]
            if not run.reachable(below, below)[0] and self.oracle.allows(below)[0]:
                self._keep_slivers(outside, skips)
        return np.where(has_gap & ~skips, outside, apex)

    def _keep_slivers(self, outside: Floats, skips: Booleans) -> None:
        """Keep each skipped sliver in the bound, unless a float next to its top is feasible."""
        run, above = self.run, self.vertices.above(outside)
        for axis in np.flatnonzero(skips):
            tops = above.copy()
            tops[:, axis] = outside[axis]
            tops = tops[run.reachable(tops, tops)]
            lowered = np.where(tops == outside, np.nextafter(tops, -math.inf), tops)
            for steps in (skips, *np.diag(skips)[skips]):
                below = np.where(steps, lowered, tops)
                is_thin = ~(run.reachable(below, below) & self.oracle.allows(below))
                tops, lowered = tops[is_thin], lowered[is_thin]
            leave_all_open(run, run.bounds(tops, tops), tops, Stall.TOO_THIN)
