"""What an algorithm sees of the search that it advances."""

import math
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Generator

from monoopt._arrays import Floats
from monoopt.options import Options
from monoopt.problem import Problem
from monoopt.result import Status
from monoopt.sets import Member


class OutOfTimeError(Exception):
    """Unwinds an algorithm to the driver."""


class Run:
    """One search: its problem, best point, tolerance and clock."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem = problem
        self.options = options
        self.best: Member | None = None
        self.value = -math.inf
        self.counts: Counter[str] = Counter()
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        """Wall time so far."""
        return time.perf_counter() - self._started

    @property
    def tolerance(self) -> float:
        """The gap at which the search ends."""
        size = abs(self.value) if math.isfinite(self.value) else 0.0
        return (self.options.atol or 0.0) + self.options.rtol * size

    @property
    def cutoff(self) -> float:
        """A region with a bound at or below this needs no more work, but stays in the bound."""
        return self.value + self.tolerance

    def evaluate(self, point: Floats) -> float:
        """The objective at one point."""
        return float(self.problem.objective(point[None])[0])

    def offer(self, member: Member | None) -> None:
        """Keep a member of the normal set if it is feasible and the best so far."""
        if member is not None and (value := self.evaluate(member.x)) > self.value:
            self.best, self.value = member, value

    def check_time(self) -> None:
        """Leave the algorithm if time is up. Call it before each costly step."""
        if self.options.time_limit is not None and self.seconds >= self.options.time_limit:
            raise OutOfTimeError


class Algorithm(ABC):
    """A way to advance a search. Limits, history and the result belong to the driver."""

    @abstractmethod
    def search(self, run: Run) -> Generator[float, None, Status]:
        """Offer points to `run`, and after each iteration yield a bound.

        The bound covers every feasible point that is better than `run.value`, those in regions
        dropped within tolerance too. The driver stops the generator once the gap is closed. If
        nothing more can be done before that, return the reason.
        """
