"""A user's `Bounder`, wrapped so that an unusable or plainly false bound is an error."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from monoopt._arrays import Booleans, Floats
from monoopt.errors import InputError
from monoopt.problem import Bounder, Boxes, Problem
from monoopt.search.forms import form_of
from monoopt.sets import NormalSet

# Tuning: a bound is refused if it falls short by this share of the largest sampled value. Less
# would catch smaller faults, and also a bounder's own rounding.
_ALLOWED_SHORTFALL = 1e-6


@attrs.frozen
class CheckedBounder(Bounder):
    """Checks that every batch gets one number per box."""

    bounder: Bounder

    def initial_state(self) -> ArrayLike:
        return self.bounder.initial_state()

    def reduce(self, boxes: Boxes, value: float) -> None:
        self.bounder.reduce(boxes, value)

    def bound(self, boxes: Boxes, value: float) -> Floats | None:
        answer = self.bounder.bound(boxes, value)
        if answer is None:
            return None
        bounds, count = np.asarray(answer, dtype=float), len(boxes.lower)
        if bounds.shape != (count,):
            raise InputError("bounder", f"bound returned shape {bounds.shape} for {count} boxes")
        if np.isnan(bounds).any():
            where = _describe(boxes, int(np.argmax(np.isnan(bounds))))
            raise InputError("bounder", f"bound returned nan for {where}; return a number or ±inf")
        return bounds


def audit_bounder(problem: Problem, lower: Floats, upper: Floats) -> None:
    """Raise `InputError` if the centre of one of these boxes is feasible and beats its bound."""
    bounder, sets = problem.bounder, (problem.normal, problem.conormal)
    if bounder is None or any(isinstance(region, NormalSet) for region in sets):
        return
    sign = -1 if problem.minimize else 1
    state = np.tile(np.ravel(bounder.initial_state()).astype(float), (len(lower), 1))
    boxes = Boxes(lower.copy(), upper.copy(), state)
    is_empty = reduce_within(bounder, boxes, -sign * np.inf, problem.integer)
    if (answer := bounder.bound(boxes, -sign * np.inf)) is None:
        return
    points = (boxes.lower + boxes.upper) / 2
    points = np.where(problem.integer, np.floor(points), points)
    form = form_of(problem)
    values, bounds = form.values(points), np.asarray(answer)
    margin = _ALLOWED_SHORTFALL * np.abs(np.where(np.isfinite(values), values, 0)).max()
    is_false = (sign * values - margin > sign * bounds) & ~is_empty
    for region in sets:
        if callable(region):
            is_false &= region(points)
    is_false &= form.may_be_feasible(points, points)
    if is_false.any():
        index = int(np.argmax(is_false))
        raise InputError(
            "bounder",
            f"bound returned {bounds[index]} for {_describe(boxes, index)}, but the objective is "
            f"{values[index]} at the feasible point {points[index].tolist()}",
        )


def reduce_within(bounder: Bounder, boxes: Boxes, value: float, integer: Booleans) -> Booleans:
    """Let `bounder` shrink boxes but never grow them. Returns which became empty.

    Those are left as single points, so that functions can still be called on them.
    """
    lower, upper = boxes.lower, boxes.upper
    least, most = lower.copy(order="K"), upper.copy(order="K")
    bounder.reduce(boxes, value)
    np.fmax(lower, least, out=lower)
    np.fmin(upper, most, out=upper)
    if integer.any():
        lower[:, integer] = np.ceil(lower[:, integer]) + 0.0
        upper[:, integer] = np.floor(upper[:, integer])
    is_empty: Booleans = np.asarray((lower > upper).any(axis=1))
    if is_empty.any():
        lower[is_empty] = upper[is_empty] = least[is_empty]
    return is_empty


def _describe(boxes: Boxes, index: int) -> str:
    return f"the box from {boxes.lower[index].tolist()} to {boxes.upper[index].tolist()}"
