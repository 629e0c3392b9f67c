"""A heuristic as an algorithm of the engine, whose driver owns limits, history and Ctrl-C."""

import math
from collections import Counter
from collections.abc import Callable, Generator
from typing import Any, TypeAlias, cast

import attrs
import numpy as np

import monoopt
from monoopt import Algorithm, InputError, Member, Problem, Result, Run, Status
from wpr_plugins.methods.validation import ValidDesign, checked_bound, validated
from wpr_plugins.model.design import Design
from wpr_plugins.model.fields import Floats
from wpr_plugins.scheme import Task, metered

# A box must be finite, so this stands for the value `-inf` of a search that has no design yet.
_LOWEST = -1e300


class Attempt:
    """What a method's `search` works with.

    Attributes:
        task: What to design.
        bound: A bound on the true optimum, which owes nothing to the method.
        design: The best so far, if there is one.
        value: Its objective, or `-inf`.
        counts: The work done, by kind, for the result.
        details: Further figures for the result.
        reason: Why the method gave up, if it returns `Status.STALLED`.
    """

    def __init__(self, task: Task, name: str) -> None:
        self.task, self._name = task, name
        self.bound = task.scheme.ceiling(task)
        self.counts: Counter[str] = Counter()
        self.details: dict[str, Any] = {}
        self.reason = ""
        self.design: Design | None = None
        self.value = -math.inf
        self._best: ValidDesign | None = None
        self._run: Run | None = None
        if (silence := task.scheme.silence(task.network)) is not None:
            self.offer(silence)

    def offer(self, design: Design) -> None:
        """Keep `design` unless an earlier one is better. An infeasible one is an `InputError`."""
        found = validated(self.task, design, "method", self._name)
        if found.value >= self.value:
            self.bound = checked_bound(self.bound, found.value)
            self._best, self.design, self.value = found, found.design, found.value
            if self._run is not None:
                self._run.offer(Member([found.value]))


Steps: TypeAlias = Generator[None, None, Status]


@attrs.frozen
class _Heuristic(Algorithm):
    """Runs a method's search, on a problem whose one coordinate is the objective's value."""

    _attempt: Attempt
    _search: Callable[[Attempt], Steps]

    def search(self, run: Run) -> Generator[float, None, Status]:
        self._attempt._run = run
        steps = self._search(self._attempt)
        if not isinstance(steps, Generator):
            raise InputError("method", "its search must yield; for a plain function, give design=")
        try:
            while True:
                self._take(next(steps))
                yield self._attempt.bound
        except StopIteration as finished:
            if isinstance(finished.value, str) and finished.value in list(Status):
                return Status(finished.value)
            self._take(finished.value)
            return Status.HEURISTIC
        finally:
            steps.close()

    def _take(self, given: object) -> None:
        """What a search yields or returns counts as offered, so that no design is lost."""
        if given is not None:
            self._attempt.offer(cast("Design", given))


def run_heuristic(task: Task, name: str, search: Callable[[Attempt], Steps]) -> Result:
    """Returns the result of `search`, however it stops. Its point is `(t, SNR)`."""
    attempt = Attempt(task, name)
    start = None if attempt.design is None else Member([attempt.value])
    problem = Problem(first_coordinate, max(attempt.value, _LOWEST), attempt.bound, start=start)
    # The tolerances are for the method's own searches. They must not end it before it has begun.
    options = attrs.evolve(task.options, rtol=0.0, atol=0.0, time_limit=task.solver.time_left)
    result = monoopt.solve(problem, _Heuristic(attempt, search), options)
    is_claim = result.status in (Status.OPTIMAL, Status.INFEASIBLE)  # A heuristic proves neither.
    status = Status.HEURISTIC if is_claim else result.status
    point = None
    if (best := attempt._best) is not None:
        point = np.array([best.design.time_share, best.evaluation.snr])
        point.flags.writeable = False
    result = attrs.evolve(
        result,
        status=status,
        x=point,
        value=attempt.value,
        bound=attempt.bound,
        design=attempt.design,
        counts=dict(attempt.counts),
        details=attempt.details,
        reason=own_reason(result) or (attempt.reason if status is Status.STALLED else ""),
    )
    return metered(task, result)


def own_reason(result: Result) -> str:
    """Returns the reason, unless it is the engine's advice at a limit, which does not apply."""
    return "" if result.status in (Status.TIME_LIMIT, Status.MEMORY_LIMIT) else result.reason


def first_coordinate(points: Floats) -> Floats:
    """The objective of a search whose one coordinate is the value itself."""
    return points[:, 0]
