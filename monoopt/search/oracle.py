"""The normal set as algorithms use it: cheap ones in batches, costly ones with a memory."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.errors import InputError
from monoopt.problem import MixedProblem
from monoopt.result import Status
from monoopt.search.run import Run, ask
from monoopt.sets import Answer, HalfSpace, Member, NormalSet, Projection, Ray, Verdict

_REMEMBERED_POINTS = 2048


class CutSet:
    """The points that no cut so far excludes."""

    def __init__(self, dim: int) -> None:
        self.normals: Floats = np.empty((0, dim))
        self.offsets: Floats = np.empty(0)

    def __len__(self) -> int:
        return len(self.offsets)

    def add(self, cuts: Sequence[HalfSpace]) -> None:
        """Take in cuts. Those that are not finite say nothing."""
        for cut in cuts:
            if cut.normal.shape != self.normals.shape[1:] or (cut.normal < 0).any():
                raise InputError(
                    "normal",
                    f"gave a cut with the normal {cut.normal.tolist()}; "
                    f"give {self.normals.shape[1]} entries, none negative",
                )
            if np.isfinite(cut.normal).all() and cut.offset < np.inf:
                self.normals = np.vstack([self.normals, cut.normal])
                self.offsets = np.append(self.offsets, cut.offset)

    def allows(self, points: Floats) -> Booleans:
        """Which of `(points, dim)` meet every cut."""
        if not len(self):
            return np.ones(len(points), dtype=bool)
        return np.asarray((self.normals @ points.T <= self.offsets[:, None]).all(axis=0))


class CheapOracle:
    """A normal set given as a vectorised function, or the whole box."""

    undecided_streak = 0
    reason_to_stall = Status.STALLED

    def __init__(self, run: Run, function: Callable[[Floats], Any] | None) -> None:
        self._run = run
        self._function = function

    def allows(self, points: Floats) -> Booleans:
        """Which of `(points, dim)` are in the set."""
        if self._function is None:
            return np.ones(len(points), dtype=bool)
        self._run.counts["oracle_calls"] += len(points)
        inside: Booleans = self._function(points)
        return inside

    def offer(self, points: Floats, values: Floats | None = None) -> None:
        """Give the run the best feasible one of `points`."""
        run = self._run
        if not len(points):
            return
        values = run.values(points) if values is None else values
        better = np.flatnonzero((values > run.value) | (run.best is None))
        if len(better):
            points, values = points[better], values[better]
            feasible = np.flatnonzero(self.allows(points) & run.reachable(points, points))
            if len(feasible):
                run.offer(Member(points[feasible[np.argmax(values[feasible])]]))


class CostlyOracle:
    """A set object. It is never asked what its earlier answers already imply.

    Every member that an answer carries goes to the run.
    """

    def __init__(self, run: Run, region: NormalSet) -> None:
        dim = run.problem.lower.size
        self.region = region
        self.cuts = CutSet(dim)
        self.gave_member = False
        self.undecided_streak = 0
        self.reason_to_stall = Status.STALLED
        self._run = run
        self._inside = _Corners(dim)
        self._negated_outside = _Corners(dim)

    def ask(self, point: Floats) -> Verdict:
        """Whether `point` is in the set."""
        if (member := self._inside.above(point)) is not None:
            if isinstance(self._run.problem, MixedProblem):  # Else the member above was better.
                self._run.offer(Member(point, member.design))
            return Verdict.INSIDE
        if self._negated_outside.above(-point) or not self.cuts.allows(point[None])[0]:
            return Verdict.OUTSIDE
        self._run.check_time()
        self._run.counts["oracle_calls"] += 1
        answer = ask(self.region, point)
        self._learn(answer)
        is_undecided = answer.verdict is Verdict.UNDECIDED
        self.undecided_streak = self.undecided_streak + 1 if is_undecided else 0
        if answer.verdict is Verdict.INSIDE:
            self._keep(Member(point, answer.member and answer.member.design))
        elif answer.verdict is Verdict.OUTSIDE:
            self._negated_outside.add(Member(-point))
        elif not self.cuts.allows(point[None])[0]:
            return Verdict.OUTSIDE
        return answer.verdict

    def project(self, ray: Ray) -> Projection | None:
        """Where `ray` leaves the set, if the set can say."""
        self._run.check_time()
        projection = self.region.project(ray)
        if projection is not None:
            self._run.counts["oracle_calls"] += 1
            self._learn(Answer(Verdict.UNDECIDED, projection.member, projection.cuts))
        return projection

    def allows(self, points: Floats) -> Booleans:
        """Which of `(points, dim)` are not proven to be outside."""
        return np.array([self.ask(point) is not Verdict.OUTSIDE for point in points], dtype=bool)

    def offer(self, points: Floats, values: Floats | None = None) -> None:
        """Give the run the best feasible one of `points`."""
        run = self._run
        values = run.values(points) if values is None else values
        for index in np.argsort(-values):
            point = points[index, None]
            if (values[index] > run.value or run.best is None) and run.reachable(point, point)[0]:
                self.ask(points[index])

    def _learn(self, answer: Answer) -> None:
        self.cuts.add(answer.cuts)
        self.gave_member = answer.member is not None
        if answer.relaxed is not None:
            self.reason_to_stall = Status.RELAXATION_GAP
        if answer.member is not None:
            self._keep(answer.member)

    def _keep(self, member: Member) -> None:
        self._run.offer(member)
        self._inside.add(member)


class _Corners:
    """The latest points, to look up one that lies above a given point."""

    def __init__(self, dim: int) -> None:
        self._points = np.empty((dim, _REMEMBERED_POINTS))
        self._members: dict[int, Member] = {}
        self._added = 0

    def add(self, member: Member) -> None:
        slot = self._added % _REMEMBERED_POINTS
        self._points[:, slot], self._members[slot] = member.x, member
        self._added += 1

    def above(self, point: Floats) -> Member | None:
        slots = np.flatnonzero((self._points[:, : self._added] >= point[:, None]).all(axis=0))
        return self._members[int(slots[0])] if len(slots) else None


def make_oracle(run: Run) -> CheapOracle | CostlyOracle:
    """The oracle for the run's normal set."""
    normal = run.problem.normal
    return CostlyOracle(run, normal) if isinstance(normal, NormalSet) else CheapOracle(run, normal)
