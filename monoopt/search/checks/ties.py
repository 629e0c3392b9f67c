"""Whole points that meet a constraint exactly.

NumPy adds up `x @ w` in an order that depends on the batch around the point. So where the sum
equals the limit, one batch may hold the point and the next deny it, and a denial drops a whole box.
Real variables have feasible floats next to such a point, but whole ones need not.
"""

from typing import Any

import numpy as np

from monoopt._arrays import Floats
from monoopt.search.checks.callables import Checked

# Asking about one point is a hundred times slower than a batch, so only this many are checked,
# repeats included. The second number holds once a batch has given another answer.
_MOST_POINTS, _MOST_WITH_TIES = 20_000, 200_000


class JudgedAlone:
    """A set or a constraint that answers for its first points as it does for each one alone."""

    def __init__(self, function: Checked) -> None:
        self._function = function
        self._alone: dict[bytes, Any] = {}
        self._points, self._most_points = 0, _MOST_POINTS

    def __call__(self, *batches: Floats) -> Any:
        answers = self._function(*batches)
        if len(answers) <= 1 or self._points >= self._most_points:
            return answers
        self._points += len(answers)
        keys = [row.tobytes() for row in np.hstack(batches)]
        for row, key in enumerate(keys):
            if key not in self._alone:
                self._function.clock.check()
                self._alone[key] = self._function.function(*(it[[row]] for it in batches))[0]
        alone = np.array([self._alone[key] for key in keys], dtype=answers.dtype)
        differs = alone != answers if self._function.is_set else (alone < 0) != (answers < 0)
        if differs.any():
            self._most_points = _MOST_WITH_TIES
        return alone
