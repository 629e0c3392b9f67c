"""What an algorithm sees of the search that it advances."""

import math
import sys
from abc import ABC, abstractmethod
from collections import ChainMap, Counter
from collections.abc import Generator

import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.errors import InputError
from monoopt.options import Options
from monoopt.problem import Problem
from monoopt.result import Progress, Status
from monoopt.search.checks.answers import ask
from monoopt.search.checks.audit import Audit
from monoopt.search.forms import form_of
from monoopt.search.limits import Clock, LimitError
from monoopt.search.zero import NearZero
from monoopt.sets import Answer, Member, NormalSet, Verdict


class Run:
    """One search: its problem, best point, tolerance and clock.

    Attributes:
        problem: Always a maximisation, with vectorised functions.
        best: The best feasible point so far.
        value: The objective there, or `-inf`.
        cutoff: A region with a bound at or below this needs no more work, and goes to `drop`.
        dropped: The highest bound given to `drop` or `leave_open`, or `-inf`.
        tolerance: The gap at which the search ends.
        counts: The work done, by kind.
        reason: What `leave_open` was told about the highest bound.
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
        self._open_bound = -math.inf
        self._undecided = 0
        self._audit = Audit(problem, is_mirrored)
        self._clock = clock or Clock(options.time_limit)
        self._form = form_of(problem)
        self._has_integers = bool(problem.integer.any())
        self._zero = NearZero(problem, options)
        self._latest = Progress(0, 0.0, -math.inf, math.inf)

    @property
    def seconds(self) -> float:
        """Wall time so far."""
        return self._clock.seconds

    def check_time(self) -> None:
        """Leave the algorithm if time is up. Call it before each costly step."""
        self._clock.check()

    def check_memory(self, size: int) -> None:
        """Leave the algorithm if `size` bytes are more than it may hold."""
        if self.options.memory_limit is not None and size > self.options.memory_limit:
            raise LimitError(Status.MEMORY_LIMIT)

    def drop(self, bound: float) -> None:
        """Keep the bound of a region that will not be searched again in every later bound."""
        if not bound <= self.dropped:
            self.dropped = math.inf if math.isnan(bound) else float(bound)

    def leave_open(self, bound: float, cause: str, near: Floats | None = None) -> None:
        """`drop` a region that the algorithm gives up on, and say why, for `Result.reason`."""
        self.drop(bound)
        if bound > max(self._open_bound, self.cutoff):
            self._open_bound = bound
            self.reason = cause if near is None else f"near {self._audit.show(near)}, {cause}"

    def evaluate(self, point: Floats) -> float:
        """The objective at one point."""
        return float(self.values(point[None])[0])

    def values(self, points: Floats) -> Floats:
        """The objective at each of `(points, dim)`."""
        return self._form.values(points)

    def bounds(self, lower: Floats, upper: Floats) -> Floats:
        """The most that the objective can be on each box, given by `(boxes, dim)` corners."""
        bounds = self._form.bounds(lower, upper)
        # A bound of -inf would say that a box is empty, yet it may hold a point with that value.
        return np.maximum(bounds, -sys.float_info.max) if self.best is None else bounds

    def reachable(self, lower: Floats, upper: Floats) -> Booleans:
        """Which boxes are not ruled out by the co-normal set or a mixed constraint."""
        conormal = self.problem.conormal
        if conormal is None:
            return self._form.may_be_feasible(lower, upper)
        if isinstance(conormal, NormalSet):
            possible = np.empty(len(upper), dtype=bool)
            for index, point in enumerate(upper):
                self.check_time()
                possible[index] = ask(conormal, point).verdict is not Verdict.OUTSIDE
            if self.best is not None:
                self._audit.check_outside("conormal", upper[~possible], self.best.x)
        else:
            possible = conormal(upper)
        if self._form.is_constrained:
            possible &= self._form.may_be_feasible(lower, upper)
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
        if not (member.x >= self.problem.lower).all():
            return
        point = self.snap(member.x)
        value = self.evaluate(point)
        if self.best is not None and value <= self.value:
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
        if not self._form.may_be_feasible(batch, batch)[0]:
            return Answer(Verdict.OUTSIDE)
        answer = ask(conormal, point)
        self._undecided += answer.verdict is Verdict.UNDECIDED
        return answer

    def _accept(self, member: Member, value: float) -> None:
        tolerance = self.options.atol or 0.0
        if math.isfinite(value):
            tolerance += self.options.rtol * abs(value)
        cutoff = value + tolerance
        if cutoff - value > tolerance:
            cutoff = math.nextafter(cutoff, value)
        self.best, self.value, self.cutoff, self.tolerance = member, value, cutoff, tolerance

    def _check_futility(self) -> None:
        """Leave the algorithm if the optimum has long looked like zero, and `atol` is not given."""
        work = ChainMap({"iterations": self._latest.iteration}, self.counts)
        if self.best and self._zero.is_futile(self.best, self.value, self._latest.bound, work):
            raise LimitError(Status.STALLED)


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
