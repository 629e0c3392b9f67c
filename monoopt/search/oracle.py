"""The one way in which algorithms ask the normal set: in batches if cheap, with a cache if costly.

A member implies that all points below it are inside. A point outside implies that all points above
it are outside, and a cut that all beyond it are. The cache gives these answers without a call, and
has the audit compare each new answer with the earlier ones.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.errors import InputError
from monoopt.result import Status
from monoopt.search.run import Run, Stall
from monoopt.sets import (
    Answer,
    ConvexSet,
    HalfSpace,
    Member,
    NormalSet,
    Projection,
    Ray,
    Relaxation,
    Verdict,
    as_answer,
)

# Soundness:
_EPSILON = float(np.finfo(float).eps)  # The spacing of floats at 1. `CutSet` derives its slack.

# Tuning:
# A larger cache saves calls, but each look-up compares the point with all that it holds.
_CACHED_POINTS = 2048
# So many relaxed points are kept. They only decide which advice a stalled search gives.
_KEPT_RELAXED_POINTS = 8


class SetOracle(ABC):
    """The normal set of a run, as an `Algorithm` asks it. `SetOracle.of(run)` makes one.

    It takes a function, a set object or no set alike. It counts the calls, heeds the time limit,
    and raises `InputError` if a set object contradicts its earlier answers.
    """

    # How many answers in a row were undecided, and the point of the last one.
    undecided_streak = 0
    last_undecided: Floats | None = None

    @staticmethod
    def of(run: Run) -> "SetOracle":
        """The oracle for the run's normal set."""
        normal = run.problem.normal
        if isinstance(normal, NormalSet):
            return CostlyOracle(run, normal)
        return CheapOracle(run, normal)

    @abstractmethod
    def allows(self, points: Floats) -> Booleans:
        """Which of `(points, dim)` are not proven to be outside the set."""

    @abstractmethod
    def offer(self, points: Floats, values: Floats | None = None) -> None:
        """Give the run the best feasible one of `points`. Pass their `values` if they are known."""

    @abstractmethod
    def separate(self, point: Floats) -> Answer:
        """The set's whole answer about `point`, with its cuts. The run is offered any member."""

    def give_up(self) -> Status:
        """The status for a search to return when it can do no more."""
        return Status.STALLED


class CheapOracle(SetOracle):
    """A normal set that is given as a vectorised function, or that is the whole box."""

    def __init__(self, run: Run, function: Callable[[Floats], Any] | None) -> None:
        self._run = run
        self._function = function
        self._has_integers = bool(run.problem.integer.any())

    def allows(self, points: Floats) -> Booleans:
        if self._function is None:
            return np.ones(len(points), dtype=bool)
        self._run.counts["oracle_calls"] += len(points)
        inside: Booleans = self._function(points)
        return inside

    def offer(self, points: Floats, values: Floats | None = None) -> None:
        run = self._run
        if not len(points):
            return
        values = run.values(points) if values is None else values
        better = np.flatnonzero((values > run.value) | (run.best is None))
        if len(better):
            points, values = points[better], values[better]
            feasible = np.flatnonzero(self.allows(points) & run.reachable(points, points))
            for index in feasible[np.argsort(-values[feasible], kind="stable")]:
                if self._holds_alone(points[index, None]):
                    run.offer(Member(points[index]))
                    return

    def separate(self, point: Floats) -> Answer:
        if not self.allows(point[None])[0]:
            return Answer(Verdict.OUTSIDE)
        self._run.offer(Member(point))
        return Answer(Verdict.INSIDE)

    def _holds_alone(self, point: Floats) -> bool:
        """Whether a point is feasible by itself. In a batch, a sum may be rounded another way."""
        run = self._run
        return not self._has_integers or (self.allows(point) & run.reachable(point, point))[0]


class CostlyOracle(SetOracle):
    """A set object, which is asked about one point at a time.

    Args:
        run: The search.
        region: The run's normal set. Another set may be given, and its answers are not cached.
        offer: Gives the run the feasible points that follow from a point and its answer. By
            default these are the answer's member, and the point itself if it is inside.

    Attributes:
        cuts: The cuts that hold for the whole set.
        gave_member: Whether the latest answer carried a member.
    """

    def __init__(
        self, run: Run, region: NormalSet, offer: Callable[[Floats, Answer], None] | None = None
    ) -> None:
        self._run, self._offer = run, offer
        self._cache = AnswerCache(run)
        self._relaxed: deque[Member] = deque(maxlen=_KEPT_RELAXED_POINTS)
        self.region = region
        self.cuts = self._cache.cuts
        self.gave_member = False

    def separate(self, point: Floats, branch: ConvexSet | None = None) -> Answer:
        """See `SetOracle.separate`. A `branch` of a relaxation is asked in the set's place."""
        region = self.region if branch is None else branch
        question = region.separate if isinstance(region, ConvexSet) else region.contains
        return self._ask(region, question, point, is_new=False)

    def verdict(self, point: Floats) -> Verdict:
        """Whether `point` is in the set. The set is only asked if the cache does not tell."""
        if (member := self._cache.member_above(point)) is not None:
            if not self._run.is_increasing:  # Else the member above was better.
                self._run.offer(Member(point, member.design))
            return Verdict.INSIDE
        if self._cache.excludes(point):
            return Verdict.OUTSIDE
        verdict = self._ask(self.region, self.region.contains, point, is_new=True).verdict
        if verdict is not Verdict.UNDECIDED:
            self.undecided_streak = 0
            return verdict
        self.undecided_streak += 1
        self.last_undecided = point.copy()
        self._run.undecided_answers += 1
        return verdict if self.cuts.allows(point[None])[0] else Verdict.OUTSIDE

    def project(self, ray: Ray) -> Projection | None:
        """Where `ray` leaves the set, or `None` if the set cannot project."""
        self._run.check_time()
        projection = self.region.project(ray)
        if projection is not None:
            self._run.counts["oracle_calls"] += 1
            answer = Answer(Verdict.UNDECIDED, projection.member, projection.cuts)
            self._take(self.region, ray.target, answer, is_new=False)
            if projection.outer < 1:
                self._cache.check_outside(ray.at(max(projection.outer, 0.0)))
        return projection

    def allows(self, points: Floats) -> Booleans:
        return np.array([self.verdict(x) is not Verdict.OUTSIDE for x in points], dtype=bool)

    def offer(self, points: Floats, values: Floats | None = None) -> None:
        run = self._run
        values = run.values(points) if values is None else values
        for index in np.argsort(-values):
            point = points[index, None]
            if (values[index] > run.value or run.best is None) and run.reachable(point, point)[0]:
                self.verdict(points[index])

    def give_up(self) -> Status:
        if not self._relaxed:
            return Status.STALLED
        region = self.region
        can_branch = isinstance(region, Relaxation) and any(map(region.branch, self._relaxed))
        self._run.reason = str(Stall.NEVER_BRANCHES if can_branch else Stall.NO_BRANCH)
        return Status.RELAXATION_GAP

    def _ask(
        self, region: NormalSet, question: Callable[[Floats], object], point: Floats, is_new: bool
    ) -> Answer:
        """Put one question to a set. The point `is_new` if the cache is known not to decide it."""
        self._run.check_time()
        self._run.counts["oracle_calls"] += 1
        answer = as_answer(question(point.copy()), region, point)
        self._take(region, point, answer, is_new)
        return answer

    def _take(self, region: NormalSet, point: Floats, answer: Answer, is_new: bool) -> None:
        """Offer the run what an answer proves feasible, and cache what holds for the whole set."""
        run, cache, member = self._run, self._cache, answer.member
        self.gave_member = member is not None
        if answer.relaxed is not None:
            self._relaxed.append(answer.relaxed)
        inside = _as_member(region, point, answer)
        if self._offer is None:
            run.offer(member)
            run.offer(inside)
        else:
            self._offer(point, answer)
        if self.region is not run.problem.normal:
            return
        is_whole_set = region is self.region  # A branch may well deny the members of another.
        if is_whole_set:
            cache.add_cuts(answer.cuts)
        if member is not None:
            cache.add_member(member)
        if inside is not None:
            cache.add_member(inside, is_new=is_new and not answer.cuts)
        elif is_whole_set and answer.verdict is Verdict.OUTSIDE:
            cache.add_outside(point, is_new=is_new and member is None)


def _as_member(region: NormalSet, point: Floats, answer: Answer) -> Member | None:
    """The point that was asked about, with its design, if the answer proves it inside."""
    member = answer.member
    if answer.verdict is not Verdict.INSIDE:
        return None
    if member is None:
        return Member(point)
    # A relaxation may mean that the point is inside itself. Only its member is a true point.
    is_below = isinstance(region, Relaxation) and not (member.x >= point).all()
    return None if is_below else Member(point, member.design)


class CutSet:
    """The points that no cut so far excludes."""

    def __init__(self, dim: int) -> None:
        self.normals: Floats = np.empty((0, dim))
        self.offsets: Floats = np.empty(0)
        self._denied: tuple[Floats, ...] = ()
        # A sum of n products is off by at most n ε / 2 of its terms' sizes, and so is the set's own
        # sum. The 2 covers a cut whose numbers were scaled.
        self._slack = (dim + 2) * _EPSILON

    def __len__(self) -> int:
        return len(self.offsets)

    def add(self, cuts: Sequence[HalfSpace]) -> None:
        """Add the cuts that are finite. A malformed one raises `InputError`."""
        for cut in cuts:
            if cut.normal.shape != self.normals.shape[1:] or (cut.normal < 0).any():
                raise InputError(
                    "normal",
                    f"gave a cut with the normal {cut.normal.tolist()}; "
                    f"give {self.normals.shape[1]} entries, none negative",
                )
            if np.isfinite(cut.normal).all() and cut.offset < np.inf:
                self.normals = np.concatenate([self.normals, cut.normal[None]])
                self.offsets = np.concatenate([self.offsets, [cut.offset]])

    def deny(self, point: Floats) -> bool:
        """Exclude all at or above a point outside the set, if it lies on a cut within rounding.

        Returns whether it did. The slack would let such a point through for ever.
        """
        is_tie = (self.normals @ point >= self.offsets - self._slack * np.abs(self.offsets)).any()
        if not (is_tie and self.allows(point[None])[0]):
            return False
        self._denied += (point.copy(),)
        return True

    def allows(self, points: Floats) -> Booleans:
        """Which of `(points, dim)` meet every cut, or miss it only by rounding."""
        if not len(self):
            return np.ones(len(points), dtype=bool)
        lowered, raised = points - self._slack * np.abs(points), self.offsets[:, None]
        met = (self.normals @ lowered.T <= raised + self._slack * np.abs(raised)).all(axis=0)
        for point in self._denied:
            met &= (points < point).any(axis=1)
        return np.asarray(met)


class AnswerCache:
    """The cuts of a normal set, and the latest points that it held and denied."""

    def __init__(self, run: Run) -> None:
        problem, dim = run.problem, run.problem.lower.size
        self.cuts = CutSet(dim)
        self._problem, self._audit = problem, run.audit
        self._inside = _Corners(dim)
        self._negated_outside = _Corners(dim)
        self._start = self._in_box(np.reshape(problem.start.x if problem.start else [], (-1, dim)))

    def member_above(self, point: Floats) -> Member | None:
        """A cached member at or above `point`, if there is one."""
        return self._inside.above(point)

    def excludes(self, point: Floats) -> bool:
        """Whether `point` is known to be outside."""
        return bool(self._negated_outside.above(-point)) or not self.cuts.allows(point[None])[0]

    def add_cuts(self, cuts: Sequence[HalfSpace]) -> None:
        """Take in cuts that hold for the whole set."""
        if self._problem.polytope is not None:  # It may take cuts that are not monotonic.
            cuts = [cut for cut in cuts if not (cut.normal < 0).any()]
        if not cuts:
            return
        known = len(self.cuts)
        self.cuts.add(cuts)
        if len(self.cuts) > known:
            self._audit.check_cuts(
                self.cuts.normals[known:], self.cuts.offsets[known:], self._members()
            )

    def add_member(self, member: Member, *, is_new: bool = False) -> None:
        """Take in a member. It `is_new` if the caller has seen that nothing excludes it."""
        is_doubted = not is_new and self.excludes(member.x)
        for point in self._in_box(member.x[None]) if is_doubted else ():
            self._audit.check_cuts(self.cuts.normals, self.cuts.offsets, point[None])
            self._audit.check_outside("normal", -self._negated_outside.points, point)
        self._inside.add(member)

    def add_outside(self, point: Floats, *, is_new: bool = False) -> None:
        """Take in a point outside. It `is_new` if the caller has seen no member above it."""
        if len(self._start) or not is_new:
            self.check_outside(point)
        self._negated_outside.add(Member(-point))

    def check_outside(self, point: Floats) -> None:
        """Raise if a member is clearly above `point`, which is outside or on the boundary."""
        if self.member_above(point) is None and not (self._start >= point).all(axis=1).any():
            return
        members = self._members()
        for member in members[(members >= point).all(axis=1)]:
            self._audit.check_outside("normal", point[None], member)

    def _members(self) -> Floats:
        return np.concatenate([self._start, self._in_box(self._inside.points)])

    def _in_box(self, members: Floats) -> Floats:
        """The members lowered into the box, beyond which a cut need not hold."""
        lower, upper = self._problem.lower, self._problem.upper
        return np.minimum(members[(members >= lower).all(axis=1)], upper)


class _Corners:
    """A ring buffer of members, in which one above a given point can be looked up."""

    def __init__(self, dim: int) -> None:
        self._points = np.empty((dim, _CACHED_POINTS))
        self._members: dict[int, Member] = {}
        self._added = 0

    @property
    def points(self) -> Floats:
        return self._points[:, : self._added].T

    def add(self, member: Member) -> None:
        slot = self._added % _CACHED_POINTS
        self._points[:, slot], self._members[slot] = member.x, member
        self._added += 1

    def above(self, point: Floats) -> Member | None:
        if not self._added:
            return None
        (slots,) = np.nonzero((self._points[:, : self._added] >= point[:, None]).all(axis=0))
        return self._members[int(slots[0])] if len(slots) else None
