"""The user's own functions on plain numbers. They alone give a point its value.

Where a slot has zero length, they are NaN. A feasible point next to it is then tried in its place.
If there is none, what is NaN is taken from the same functions just off the point: their limit.
"""

import functools
import math
import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.formula.constraints import TERMS_ROUNDING, allowance, is_counted_exactly
from monoopt.formula.graph import current
from monoopt.formula.opposites import Opposites
from monoopt.formula.problem import UNDEFINED, UserFunction
from monoopt.formula.slots import Slots
from monoopt.formula.tracing.comparisons import TracedConstraint, Visit
from monoopt.formula.tracing.running import flattened

# An array of equations' linear terms: for each, its equation, its variable and its absolute weight.
_Terms = tuple[NDArray[np.intp], NDArray[np.intp], Floats]


class Evaluator:
    """Gives the objective's value at a point, and the constraints' verdict.

    Attributes:
        allowances: For each equation, how far its sides may differ, by the shape of its sides.
        slots: The lengths at whose zero a limit is taken.
    """

    def __init__(
        self, objective: UserFunction, conditions: list[TracedConstraint], tolerance: float | None
    ) -> None:
        self.conditions, self._objective = conditions, objective
        self.allowances = [_allowances(condition, tolerance) for condition in conditions]
        self._terms = [
            _linear_terms(it) if tolerance is None and allowances else {}
            for it, allowances in zip(conditions, self.allowances, strict=True)
        ]
        self.slots: Slots | None = None
        self._graph, self._tolerance = current(), tolerance
        # The search asks about a new best point several times in a row.
        self._latest = b"", math.nan
        self._latest_verdict = b"", True

    def value(self, point: Floats) -> float:
        """The objective. It is NaN where that is not defined."""
        if point.tobytes() != self._latest[0]:
            value = self._ask_objective(point)
            if math.isnan(value) and self.slots and (near := self.slots.opened(point)) is not None:
                value = self.slots.limit(point, self._ask_objective(near))
            self._latest = point.tobytes(), value
        return self._latest[1]

    @np.errstate(all="ignore")
    def _ask_objective(self, point: Floats) -> float:
        try:
            if isinstance(answer := self._objective(point), float):
                return float(answer)
            (value,) = flattened(answer)
        except UNDEFINED:
            return math.nan
        return math.nan if isinstance(value, complex) else float(value)

    def beside_empty_slots(self, point: Floats) -> Floats:
        """A feasible point next to one at which an empty slot gives NaN, or else that point."""
        if self.slots is None or (near := self.slots.opened(point)) is None:
            return point
        if not math.isnan(self._ask_objective(point)) and self._ask_constraints(point):
            return point
        return near if self.slots.is_in_box(near, point) and self._ask_constraints(near) else point

    def is_defined(self, point: Floats) -> bool:
        """Whether neither the objective nor a side of a comparison is NaN."""
        sides = [self.value(point)]

        def compare(visit: Visit, left: Any, right: Any) -> Any:
            sides.append(np.sum(abs(np.subtract(left, right))))
            return visit[0].compare(left, right)

        try:
            for condition in self.conditions:
                condition.call(point, compare)
        except UNDEFINED:
            return False
        return not np.isnan(sides).any()

    def meets_constraints(self, point: Floats) -> bool:
        """Whether each inequality holds exactly, and each equation within its tolerance.

        Two inequalities that leave no room count as an equation.
        """
        if self.conditions and point.tobytes() != self._latest_verdict[0]:
            verdict = self._ask_constraints(point)
            if not verdict and self.slots and (near := self.slots.opened(point)) is not None:
                verdict = self.slots.is_feasible(point) and self._ask_constraints(point, near)
            self._latest_verdict = point.tobytes(), verdict
        return self._latest_verdict[1]

    @np.errstate(all="ignore")
    def _ask_constraints(self, point: Floats, near: Floats | None = None) -> bool:
        rooms = self.allowances
        if any(self._terms):
            known = zip(rooms, self._terms, strict=True)
            rooms = [_resolvable(allowances, terms, point) for allowances, terms in known]
        try:
            if self._all_hold(rooms, point, near):
                return True
            if (more := self._opposites.allowances(point)) is None:
                return False
            return self._all_hold(list(map(operator.or_, rooms, more)), point, near)
        except UNDEFINED:
            return False

    def _all_hold(
        self, rooms: list[dict[Visit, Floats]], point: Floats, near: Floats | None
    ) -> bool:
        for condition, room in zip(self.conditions, rooms, strict=True):
            if not all(_verdicts(condition, room, point, near)):
                return False
        return True

    @functools.cached_property
    def _opposites(self) -> Opposites:
        return Opposites(self._graph, self.conditions, self._tolerance)


def _allowances(condition: TracedConstraint, tolerance: float | None) -> dict[Visit, Floats]:
    found = {}
    for visit, event in condition.events.items():
        if visit[0].kind == "eq" and event.relations:
            found[visit] = np.zeros(event.shape)
            for place, equation in event.relations.items():
                found[visit].flat[place] = allowance(equation, tolerance)
    return found


def _linear_terms(condition: TracedConstraint) -> dict[Visit, _Terms]:
    columns = {variable: column for column, variable in enumerate(current().variables)}
    found = {}
    for visit, event in condition.events.items():
        terms = [
            (place, columns[node], abs(weight))
            for place, equation in (event.relations.items() if visit[0].kind == "eq" else ())
            for comparison in equation.comparisons
            if not (comparison.condition or is_counted_exactly(comparison.excess))
            for node, weight in comparison.excess.weights.items()
            if node in columns
        ]
        if terms:
            places, variables, weights = map(np.array, zip(*terms, strict=True))
            found[visit] = places, variables, weights
    return found


def _resolvable(
    allowances: dict[Visit, Floats], terms: dict[Visit, _Terms], point: Floats
) -> dict[Visit, Floats]:
    """The allowances, raised where the terms at this point are too large for floats to meet them.

    The box must not set that scale: with limits of 1e12, `x + y == 1` could be missed by 1.
    """
    raised = dict(allowances)
    for visit, (places, variables, weights) in terms.items():
        least = allowances[visit]
        sizes = np.bincount(places, weights * abs(point[variables]), least.size)
        raised[visit] = np.maximum(least, TERMS_ROUNDING * sizes.reshape(least.shape))
    return raised


def _verdicts(
    condition: TracedConstraint, allowances: dict[Visit, Floats], point: Floats, near: Floats | None
) -> list[Any]:
    """A function's verdicts. A side that is NaN is taken at `near`, if that is given."""
    if not allowances and near is None:
        return flattened(condition.statement(point))
    limits: dict[Visit, tuple[Any, Any]] = {}

    def note(visit: Visit, left: Any, right: Any) -> Any:
        limits[visit] = np.copy(left), np.copy(right)
        return visit[0].compare(left, right)

    if near is not None:
        condition.call(near, note)

    def compare(visit: Visit, left: Any, right: Any) -> Any:
        if visit in limits:
            pairs = zip((left, right), limits[visit], strict=True)
            left, right = (np.where(np.isnan(side), limit, side) for side, limit in pairs)
        verdict = visit[0].compare(left, right)
        if visit not in allowances:
            return verdict
        if np.shape(verdict) != allowances[visit].shape:
            raise InputError(condition.statement.field, "returns a varying number of comparisons")
        miss = np.subtract(left, right)
        return verdict | (np.maximum(abs(miss.real), abs(miss.imag)) <= allowances[visit])

    return condition.call(point, compare)
