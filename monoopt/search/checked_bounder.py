"""A user's `Bounder`, wrapped so that an unusable or plainly false bound is an error."""

import numpy as np
from numpy.typing import ArrayLike

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.problem import Bounder, Boxes, MixedProblem, Problem
from monoopt.sets import NormalSet

_AUDITED_BATCHES = 3
_ROUNDING = 1e-6


class CheckedBounder(Bounder):
    """Checks every batch's shape, and the first few against the centres of their boxes."""

    def __init__(self, bounder: Bounder, problem: Problem) -> None:
        self._bounder = bounder
        self._problem = problem
        sets = (problem.normal, problem.conormal)
        is_costly = not problem.vectorized or any(isinstance(one, NormalSet) for one in sets)
        self._audits_left = 0 if is_costly else _AUDITED_BATCHES

    def initial_state(self) -> ArrayLike:
        return self._bounder.initial_state()

    def reduce(self, boxes: Boxes, value: float) -> None:
        self._bounder.reduce(boxes, value)

    def bound(self, boxes: Boxes, value: float) -> Floats | None:
        answer = self._bounder.bound(boxes, value)
        if answer is None:
            return None
        bounds, count = np.asarray(answer, dtype=float), len(boxes.lower)
        if bounds.shape != (count,):
            raise InputError("bounder", f"bound returned shape {bounds.shape} for {count} boxes")
        if np.isnan(bounds).any():
            where = _describe(boxes, int(np.argmax(np.isnan(bounds))))
            raise InputError("bounder", f"bound returned nan for {where}; return a number or ±inf")
        if self._audits_left:
            self._audits_left -= 1
            self._audit(boxes, bounds, value)
        return bounds

    def _audit(self, boxes: Boxes, bounds: Floats, value: float) -> None:
        problem = self._problem
        points = (boxes.lower + boxes.upper) / 2
        points = np.where(problem.integer, np.floor(points), points)
        arguments = (points, points) if isinstance(problem, MixedProblem) else (points,)
        values, sign = problem.objective(*arguments), -1 if problem.minimize else 1
        margin = _ROUNDING * np.abs(np.where(np.isfinite(values), values, 0)).max()
        is_false = sign * values - margin > np.maximum(sign * bounds, sign * value)
        for region in (problem.normal, problem.conormal):
            if callable(region):
                is_false &= region(points)
        if constraint := getattr(problem, "constraint", None):
            is_false &= (constraint(*arguments).reshape(len(points), -1) >= 0).all(axis=1)
        if is_false.any():
            index = int(np.argmax(is_false))
            raise InputError(
                "bounder",
                f"bound returned {bounds[index]} for {_describe(boxes, index)}, but the objective "
                f"is {values[index]} at the feasible point {points[index].tolist()}",
            )


def _describe(boxes: Boxes, index: int) -> str:
    return f"the box from {boxes.lower[index].tolist()} to {boxes.upper[index].tolist()}"
