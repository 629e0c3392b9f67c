"""What a set can learn from, and tell, the search that is asking it.

This bypasses the set's answers, so it also works where a user has wrapped a model in a function or
a set of their own. Outside a search there is no time limit, and nobody listens.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import attrs

from monoopt.result import Result, Status
from monoopt.search.run import Clock

# Tuning: more causes explain a stall better, but make its reason harder to read.
_MOST_CAUSES = 3


@attrs.define
class Notes:
    """What the sets have told one search.

    Attributes:
        troubles: How often each cause kept an answer undecided.
        obstacles: The causes that more time would not remove.
    """

    clock: Clock
    troubles: Counter[str] = attrs.Factory(Counter)
    obstacles: dict[str, None] = attrs.Factory(dict)

    def added_to(self, result: Result) -> Result:
        """A copy of `result` whose reason also names what the sets reported.

        Obstacles are added whenever a gap is left, and troubles only if the search gave up.
        """
        if result.status in (Status.OPTIMAL, Status.INFEASIBLE):
            return result
        causes = {obstacle: obstacle for obstacle in list(self.obstacles)[:_MOST_CAUSES]}
        if result.status in (Status.STALLED, Status.RELAXATION_GAP):
            commonest = self.troubles.most_common(_MOST_CAUSES)
            causes |= {cause: f"{cause} ({_times(n)})" for cause, n in commonest}
        # An inner search may have named them already.
        news = [words for cause, words in causes.items() if cause not in result.reason]
        return attrs.evolve(result, reason="; ".join(filter(None, [result.reason, *news])))


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"


# A set may run a search of its own. The outer ones then hear of its troubles too.
_searches: ContextVar[tuple[Notes, ...]] = ContextVar("searches", default=())


@contextmanager
def searching(clock: Clock) -> Iterator[Notes]:
    """Collect what sets report within the block, and tell them the time left on `clock`."""
    notes = Notes(clock)
    token = _searches.set((*_searches.get(), notes))
    try:
        yield notes
    finally:
        _searches.reset(token)


def time_left() -> float:
    """Seconds until the first of the running searches must end; infinite if none must."""
    return min((notes.clock.left for notes in _searches.get()), default=float("inf"))


def report_obstacle(cause: str) -> None:
    """Say what in the problem keeps answers undecided, however long the search goes on."""
    for notes in _searches.get():
        notes.obstacles[cause] = None


def report_trouble(cause: str) -> None:
    """Say why the answer being given is undecided, in a clause that can explain a stall."""
    for notes in _searches.get():
        notes.troubles[cause] += 1
