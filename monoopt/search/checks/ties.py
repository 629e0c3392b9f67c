"""Whole points that meet a constraint exactly.

NumPy adds up `x @ w` in an order that depends on the batch around the point. So where the sum
equals the limit, one batch may hold the point and the next deny it, and a denial drops a whole box.
Real variables have feasible floats next to such a point, but whole ones need not.
"""

from typing import Any

import numpy as np

from monoopt._arrays import Floats, Indices
from monoopt.search.checks.callables import CheckedFunction

# Tuning: asking about one point is a hundred times slower than a batch, so only this many are
# checked, repeats included. The second number holds once a batch has given another answer. Later
# ties are decided as their batch rounds them.
_MOST_POINTS, _MOST_WITH_TIES = 20_000, 200_000
# A constraint's value may be a tie if it is below this share of its largest so far.
_NEAR_ZERO = 1e-9


class PointwiseAtTies:
    """Wraps a set or a constraint, and asks again, one by one, about points that may be ties."""

    def __init__(self, function: CheckedFunction) -> None:
        self._function = function
        self._alone: dict[bytes, Any] = {}
        self._points, self._most_points = 0, _MOST_POINTS
        self._largest: Floats | float = 0.0
        self._unchecked: tuple[tuple[Floats, ...], Any] | None = None

    def __call__(self, *batches: Floats) -> Any:
        answers = self._function(*batches)
        if len(answers) == 1 and self._contradicts_unchecked(batches, answers):
            self._most_points, self._unchecked = self._points + _MOST_POINTS, None
        if len(answers) <= 1:
            return answers
        if self._points >= self._most_points:
            self._unchecked = batches, answers.copy()
            return answers
        rows = self._possible_ties(answers)
        if len(rows):
            self._points += len(rows)
            alone = np.array(self._one_by_one([it[rows] for it in batches]), dtype=answers.dtype)
            if self._differ(alone, answers[rows]):
                self._most_points = max(self._most_points, _MOST_WITH_TIES)
            answers[rows] = alone
        return answers

    def _differ(self, one: Any, other: Any) -> bool:
        return bool((one != other if self._function.is_set else (one < 0) != (other < 0)).any())

    def _contradicts_unchecked(self, point: tuple[Floats, ...], answer: Any) -> bool:
        """Whether a point's `answer` alone differs from that in the last unchecked batch."""
        if self._unchecked is None:
            return False
        batches, answers = self._unchecked
        return self._differ(answer, answers[(np.hstack(batches) == np.hstack(point)).all(axis=1)])

    def _possible_ties(self, answers: Any) -> Indices:
        """The rows that may be ties: a constraint's values near zero, or all of a set's."""
        if self._function.is_set:
            return np.arange(len(answers))
        sizes = np.abs(answers).reshape(len(answers), -1)
        largest = sizes.max(axis=0, where=np.isfinite(sizes), initial=0)
        self._largest = np.maximum(self._largest, largest)
        # Until a value of ordinary size has been seen, all of them may be rounding.
        return np.flatnonzero((sizes <= _NEAR_ZERO * np.maximum(self._largest, 1)).any(axis=1))

    def _one_by_one(self, batches: list[Floats]) -> list[Any]:
        table, function, alone = np.hstack(batches), self._function.function, self._alone
        keys = np.ascontiguousarray(table).view(f"V{table[0].nbytes}").ravel().tolist()
        news = {key: row for row, key in enumerate(keys) if key not in alone}
        # A row with gaps in memory may be added up in yet another order.
        singles = (np.ascontiguousarray(it[list(news.values()), None]) for it in batches)
        for key, *arguments in zip(news, *singles, strict=True):
            self._function.check_time()
            alone[key] = function(*arguments)[0]
        return [alone[key] for key in keys]
