"""Users' functions, wrapped so that they take batches and every answer is checked."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.errors import InputError

# Tuning: so many points are evaluated even when time is up, since a result needs its value and
# bound. More would overrun the time limit further.
_POINTS_PAST_THE_LIMIT = 4


def show(*arguments: Floats) -> str:
    """The arguments of one call, for a message."""
    if all(np.array_equal(argument, arguments[0]) for argument in arguments[1:]):
        return str(arguments[0].tolist())
    return f"x = {arguments[0].tolist()}, y = {arguments[1].tolist()}"


@attrs.frozen
class CheckedFunction:
    """A function of `(points, dim)` arrays that raises `InputError` for an unusable answer.

    Attributes:
        name: The argument that the function was given as. It decides what may be returned.
        check_time: Raises if the search's time is up.
    """

    name: str
    function: Callable[..., Any]
    vectorized: bool
    check_time: Callable[[], None] = lambda: None

    @property
    def is_set(self) -> bool:
        """Whether it answers with booleans."""
        return self.name in ("normal", "conormal")

    def __call__(self, *batches: Floats) -> Any:
        is_set = self.is_set
        if len(batches[0]) == 0:
            return np.empty(0, dtype=bool if is_set else float)
        # Copies, because a function may write into its argument or return a view of it.
        copies = [batch.copy(order="K") for batch in batches]
        answers = self._call_once(copies) if self.vectorized else self._call_each(copies)
        self._check_shape(answers, batches)
        return self._booleans(answers, batches) if is_set else self._numbers(answers, batches)

    def _call_once(self, batches: list[Floats]) -> Any:
        if len(batches[0]) > _POINTS_PAST_THE_LIMIT:
            self.check_time()
        return np.array(self.function(*batches))

    def _call_each(self, batches: list[Floats]) -> Any:
        answers = []
        for index, points in enumerate(zip(*batches, strict=True)):
            if index >= _POINTS_PAST_THE_LIMIT:
                self.check_time()
            answers.append(self.function(*points))
        return np.array(answers)

    def _check_shape(self, answers: Any, batches: tuple[Floats, ...]) -> None:
        count, most_axes = len(batches[0]), 2 if self.name == "constraint" else 1
        if answers.shape[:1] == (count,) and answers.ndim <= most_axes:
            return
        first = show(*(batch[0] for batch in batches))
        if not self.vectorized:
            raise InputError(
                self.name, f"returned shape {answers.shape[1:]} at {first}; return one value"
            )
        raise InputError(
            self.name,
            f"returned shape {answers.shape} for points of shape {batches[0].shape}, the first "
            f"being {first}; return one value per row, shape ({count},), or pass "
            "vectorized=False if the function takes one point",
        )

    def _booleans(self, answers: Any, batches: tuple[Floats, ...]) -> Any:
        if answers.dtype != np.bool_:
            index = int(np.argmax(answers != answers))  # A NaN, if there is one.
            raise self._refusal(answers, batches, index, "return booleans, such as g(x) <= 0")
        return answers

    def _numbers(self, answers: Any, batches: tuple[Floats, ...]) -> Any:
        if answers.dtype.kind not in ("iuf" if self.name == "constraint" else "biuf"):
            raise self._refusal(answers, batches, 0, "return real numbers")
        if np.isnan(answers).any():
            index = int(np.argwhere(np.isnan(answers))[0, 0])
            mend = "NaN has no order, so return a number or ±inf, or narrow the box"
            raise self._refusal(answers, batches, index, mend)
        return answers.astype(np.float64, copy=False)

    def _refusal(
        self, answers: Any, batches: tuple[Floats, ...], index: int, mend: str
    ) -> InputError:
        where = show(*(batch[index] for batch in batches))
        return InputError(self.name, f"returned {answers[index]} at {where}; {mend}")
