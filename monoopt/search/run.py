"""The state of one search: its best point, the bound of what was dropped, and its limits.

An algorithm yields a bound on the regions that it still holds. `Run.follow` turns that into

    bound = max(value, min(previous bound, max(yielded bound, dropped))),

so that a region cannot leave the proof by being pruned or given up.
"""

import math
import sys
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Generator
from contextlib import closing
from enum import StrEnum

import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.errors import InputError
from monoopt.options import Options
from monoopt.problem import Problem
from monoopt.result import Status
from monoopt.search.checks.audit import Audit
from monoopt.search.forms import form_of
from monoopt.search.zero import NearZero
from monoopt.sets import Answer, Member, NormalSet, Verdict, ask


class Stall(StrEnum):
    """Why an algorithm gives up on a region, in the words of `Result.reason`."""

    UNDECIDED = "a set left its answers undecided"
    TOO_THIN = (
        "the feasible set may be too thin to hold a floating-point number, as the roots of an "
        "equation are; give the constraints some room"
    )
    TOO_FINE = (
        "the gap asked for is finer than the set's answers resolve; ask for a wider one, with rtol "
        "or atol"
    )
    NO_CUT = "the set called a point outside, but gave no cut that removes it"
    NO_PEAK = "the polytope gave a bound, but no point near it"
    NO_BRANCH = "the relaxation is wider than the true set, and cannot be branched any further"
    NEVER_BRANCHES = (
        "the set is a relaxation, and this algorithm does not branch on one; use the algorithm "
        "'cuts'"
    )
    ON_A_JUMP = (
        "the formula jumps at the edge of the feasible set, and rounding decides the side; move "
        "the threshold or the constraint a little, as by 1e-9 of its size"
    )
    IN_THE_NOISE = (
        "the gap asked for is finer than the formula's rounding; ask for a wider one, with rtol or "
        "atol"
    )


class LimitError(Exception):
    """Stops a search from deep inside an algorithm. The driver catches it."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status


class Clock:
    """Wall time since a search began."""

    def __init__(self, limit: float | None) -> None:
        self._started = time.perf_counter()
        self._limit = math.inf if limit is None else limit

    @property
    def seconds(self) -> float:
        """Wall time so far."""
        return time.perf_counter() - self._started

    @property
    def left(self) -> float:
        """Seconds until time is up."""
        return max(self._limit - self.seconds, 0.0)

    def check(self) -> None:
        """Raise `LimitError` if time is up."""
        if time.perf_counter() - self._started >= self._limit:
            raise LimitError(Status.TIME_LIMIT)


class Run:
    """One search: its problem, best point, tolerance and clock.

    Attributes:
        problem: Always a maximisation, with vectorised functions.
        best: The best feasible point so far.
        value: The objective there, or `-inf`.
        cutoff: A region with a bound at or below this needs no more work, and goes to `drop`.
        dropped: The highest bound given to `drop` or `leave_open`, or `-inf`. An algorithm that
            starts again on the whole box may set it back to `-inf`.
        tolerance: The gap at which the search ends.
        counts: The work done, by kind.
        reason: What `leave_open` was told about the highest bound.
        is_increasing: Whether no point is better than one above it. This is false for mixed
            problems and for formulas.
        status: Why `follow` ended. It is `STALLED` until then.
    """

    def __init__(
        self,
        problem: Problem,
        options: Options,
        clock: Clock | None = None,
        *,
        is_mirrored: bool = False,
    ) -> None:
        self.problem = problem
        self.options = options
        self.best: Member | None = None
        self.value = self.cutoff = self.dropped = -math.inf
        self.tolerance = options.atol or 0.0
        self.counts: Counter[str] = Counter()
        self.reason = ""
        self.status = Status.STALLED
        self._clock = clock or Clock(options.time_limit)
        self._has_integers = bool(np.count_nonzero(problem.integer))
        self._iteration, self._bound = 0, math.inf
        # These four serve the driver and the built-in checks. The reference leaves them out.
        self.form = form_of(problem)
        self.audit = Audit(problem, is_mirrored)
        self.near_zero = NearZero(problem, options)
        self.undecided_answers = 0

        self.is_increasing = self.form.is_increasing

    @property
    def seconds(self) -> float:
        """Wall time so far."""
        return self._clock.seconds

    def follow(self, algorithm: "Algorithm") -> Generator[float, None, None]:
        """Advance `algorithm` until the gap is closed or it returns, and then set `status`.

        This yields the bound of the whole box, and then a bound on the optimum after each
        iteration. `solve` is built on it. So is a search within another algorithm's iteration,
        whose limits and Ctrl-C then reach the outer driver.
        """
        self.offer(self.problem.start)
        self._bound = float(self.bounds(self.problem.lower[None], self.problem.upper[None])[0])
        yield self._bound
        with closing(algorithm.search(self)) as steps:
            while proven_status(self, self._bound) is None:
                self.check_time()
                self.check_progress()
                try:
                    latest = max(float(next(steps)), self.dropped)
                except StopIteration as finished:
                    self.status = finished.value
                    break
                self._iteration += 1
                self._bound = max(min(self._bound, latest), self.value)
                yield self._bound
        self.status = proven_status(self, self._bound) or self.status

    def check_time(self) -> None:
        """Leave the algorithm if time is up. Call it before each costly step."""
        self._clock.check()

    def check_memory(self, size: int) -> None:
        """Leave the algorithm if `size` bytes are more than it may hold."""
        if self.options.memory_limit is not None and size > self.options.memory_limit:
            raise LimitError(Status.MEMORY_LIMIT)

    def check_progress(self) -> None:
        """Leave the algorithm if the optimum has long looked like zero, and `atol` is not given.

        This is checked between iterations, so only an iteration that may never end need call it.
        """
        work = {**self.counts, "iterations": self._iteration}
        if self.best and self.near_zero.is_futile(self.best, self.value, self._bound, work):
            raise LimitError(Status.STALLED)

    def drop(self, bound: float) -> None:
        """Keep the bound of a region that will not be searched again in every later bound."""
        if not bound <= self.dropped:
            self.dropped = math.inf if math.isnan(bound) else float(bound)

    def leave_open(self, bound: float, cause: str, near: Floats | None = None) -> None:
        """`drop` a region that the algorithm gives up on, and say why, for `Result.reason`."""
        is_highest = bound > self.dropped or not self.reason
        self.drop(bound)
        if is_highest and bound > self.cutoff:
            self.reason = str(cause) if near is None else f"near {self.audit.show(near)}, {cause}"

    def evaluate(self, point: Floats) -> float:
        """The objective at one point."""
        return self.form.value(point)

    def values(self, points: Floats) -> Floats:
        """The objective at each of `(points, dim)`."""
        return self.form.values(points)

    def bounds(self, lower: Floats, upper: Floats) -> Floats:
        """The most that the objective can be on each box, given by `(boxes, dim)` corners."""
        bounds = self.form.bounds(lower, upper)
        # A bound of -inf would say that a box is empty, yet it may hold a point with that value.
        return np.maximum(bounds, -sys.float_info.max) if self.best is None else bounds

    def reachable(self, lower: Floats, upper: Floats) -> Booleans:
        """Which boxes are not ruled out by the co-normal set or a mixed constraint."""
        conormal = self.problem.conormal
        if conormal is None:
            return self.form.may_be_feasible(lower, upper)
        if isinstance(conormal, NormalSet):
            possible = np.empty(len(upper), dtype=bool)
            for index, point in enumerate(upper):
                self.check_time()
                possible[index] = ask(conormal, point).verdict is not Verdict.OUTSIDE
            if self.best is not None:
                self.audit.check_outside("conormal", upper[~possible], self.best.x)
        else:
            possible = conormal(upper)
        if self.form.is_constrained:
            possible &= self.form.may_be_feasible(lower, upper)
        return possible

    def snap(self, points: Floats) -> Floats:
        """`points` moved into the box, with integer variables rounded down."""
        points = np.minimum(np.maximum(points, self.problem.lower), self.problem.upper)
        if self._has_integers:
            return np.where(self.problem.integer, np.floor(points), points)
        return points

    def offer(self, member: Member | None) -> None:
        """Keep a member of the normal set if it is feasible and the best so far.

        A member above the box, or between whole values, stands for the nearest point below it.
        """
        if member is None:
            return
        if member.x.shape != self.problem.lower.shape:
            raise InputError(
                "normal", f"gave a member of shape {member.x.shape}, not {self.problem.lower.shape}"
            )
        if np.count_nonzero(member.x >= self.problem.lower) < member.x.size:
            return
        point = self.snap(member.x)
        value = self.evaluate(point)
        if self.best is not None and value <= self.value:
            return
        if self.problem.conormal is None:
            if self.form.accepts(point):
                self._accept(Member(point, member.design), value)
            return
        proof = self._prove_reachable(point)
        if proof.verdict is Verdict.INSIDE:
            design = (
                proof.member.design if member.design is None and proof.member else member.design
            )
            self._accept(Member(point, design), value)

    def _prove_reachable(self, point: Floats) -> Answer:
        batch, conormal = point[None], self.problem.conormal
        if not isinstance(conormal, NormalSet):
            return Answer(Verdict.INSIDE if self.reachable(batch, batch)[0] else Verdict.OUTSIDE)
        if not self.form.accepts(point):
            return Answer(Verdict.OUTSIDE)
        answer = ask(conormal, point)
        self.undecided_answers += answer.verdict is Verdict.UNDECIDED
        return answer

    def _accept(self, member: Member, value: float) -> None:
        tolerance = self.options.atol or 0.0
        if math.isfinite(value):
            tolerance += self.options.rtol * abs(value)
        cutoff = value + tolerance
        if cutoff - value > tolerance:
            cutoff = math.nextafter(cutoff, value)
        self.best, self.value, self.cutoff, self.tolerance = member, value, cutoff, tolerance


def proven_status(run: Run, bound: float) -> Status | None:
    """The status that `bound` proves for the run, or `None` if it leaves a gap."""
    if run.best is None:
        return Status.INFEASIBLE if bound == -math.inf else None
    return Status.OPTIMAL if bound <= run.cutoff else None


def leave_all_open(run: Run, bounds: Floats, points: Floats, cause: str) -> None:
    """Call `run.leave_open` for the region with the highest bound, which covers the others."""
    if len(bounds):
        run.leave_open(bounds.max(), cause, points[bounds.argmax()])


class Algorithm(ABC):
    """A way to advance a search. Limits, history and the result belong to the driver."""

    @abstractmethod
    def search(self, run: Run) -> Generator[float, None, Status]:
        """Offer points to `run`, and after each iteration yield a bound.

        The bound covers every feasible point that is better than `run.value`, except those in
        regions given to `run.drop` or `run.leave_open`, which the driver adds. A later point that
        beats it is an error. The driver stops the generator once the gap is closed. If nothing
        more can be done before that, return the status, and say why with `run.leave_open`.
        """
