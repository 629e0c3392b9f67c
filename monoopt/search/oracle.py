"""The normal set as algorithms use it: cheap ones in batches, costly ones with a memory."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.result import Status
from monoopt.search import stalls
from monoopt.search.checks.answers import ask
from monoopt.search.memory import Memory
from monoopt.search.run import Run
from monoopt.sets import Answer, Member, NormalSet, Projection, Ray, Relaxation, Verdict


class CheapOracle:
    """A normal set given as a vectorised function, or the whole box."""

    undecided_streak = 0
    last_undecided: Floats | None = None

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
            for index in feasible[np.argsort(-values[feasible], kind="stable")]:
                if self._holds_alone(points[index, None]):
                    run.offer(Member(points[index]))
                    return

    def _holds_alone(self, point: Floats) -> bool:
        """A batch may round another way, and let a whole point through that is on the boundary."""
        run = self._run
        return not run._has_integers or (self.allows(point) & run.reachable(point, point))[0]

    def give_up(self) -> Status:
        """The status of a search that can do no more."""
        return Status.STALLED


class CostlyOracle:
    """A set object. It is never asked what its earlier answers already imply.

    Every member that an answer carries goes to the run.
    """

    def __init__(self, run: Run, region: NormalSet) -> None:
        self._run = run
        self._memory = Memory(run)
        self._relaxed: deque[Member] = deque(maxlen=8)
        self.region = region
        self.cuts = self._memory.cuts
        self.gave_member = False
        self.undecided_streak = 0
        self.last_undecided: Floats | None = None

    def ask(self, point: Floats) -> Verdict:
        """Whether `point` is in the set."""
        if (member := self._memory.member_above(point)) is not None:
            if not self._run._form.is_increasing:  # Else the member above was better.
                self._run.offer(Member(point, member.design))
            return Verdict.INSIDE
        if self._memory.excludes(point):
            return Verdict.OUTSIDE
        self._run.check_time()
        self._run.counts["oracle_calls"] += 1
        answer = ask(self.region, point)
        self._learn(answer)
        is_undecided = answer.verdict is Verdict.UNDECIDED
        self.undecided_streak = self.undecided_streak + 1 if is_undecided else 0
        if is_undecided:
            self.last_undecided = point.copy()
            self._run._undecided += 1
        if answer.verdict is Verdict.INSIDE:
            member = Member(point, answer.member and answer.member.design)
            self._keep(member, is_news=not answer.cuts)
        elif answer.verdict is Verdict.OUTSIDE:
            self._memory.add_outside(point, is_news=answer.member is None)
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
            if projection.outer < 1:
                self._memory.check_outside(ray.at(max(projection.outer, 0.0)))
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

    def give_up(self) -> Status:
        """The status of a search that can do no more."""
        if not self._relaxed:
            return Status.STALLED
        if isinstance(self.region, Relaxation) and any(map(self.region.branch, self._relaxed)):
            self._run.leave_open(np.inf, stalls.NEVER_BRANCHES)
        else:
            self._run.leave_open(np.inf, stalls.NO_BRANCH)
        return Status.RELAXATION_GAP

    def _learn(self, answer: Answer) -> None:
        self._memory.add_cuts(answer.cuts)
        self.gave_member = answer.member is not None
        if answer.relaxed is not None:
            self._relaxed.append(answer.relaxed)
        if answer.member is not None:
            self._keep(answer.member)

    def _keep(self, member: Member, *, is_news: bool = False) -> None:
        self._run.offer(member)
        self._memory.add_member(member, is_news=is_news)


def make_oracle(run: Run) -> CheapOracle | CostlyOracle:
    """The oracle for the run's normal set."""
    normal = run.problem.normal
    return CostlyOracle(run, normal) if isinstance(normal, NormalSet) else CheapOracle(run, normal)
