"""The user's own functions on plain numbers. They alone give a point its value."""

import math
from typing import Any

import numpy as np

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.formula.constraints import allowance
from monoopt.formula.problem import UserFunction
from monoopt.formula.tracing.comparisons import TracedConstraint, Visit
from monoopt.formula.tracing.running import flattened


class Evaluator:
    """Gives the objective's value at a point, and the constraints' verdict.

    Attributes:
        allowances: For each equation, how far its sides may differ, by the shape of its sides.
    """

    def __init__(
        self, objective: UserFunction, conditions: list[TracedConstraint], tolerance: float | None
    ) -> None:
        self.conditions, self._objective = conditions, objective
        self.allowances = [_allowances(condition, tolerance) for condition in conditions]
        # The search asks about a new best point several times in a row.
        self._latest = b"", math.nan
        self._latest_verdict = b"", False

    def value(self, point: Floats) -> float:
        """The objective. It is NaN where that is not defined."""
        if point.tobytes() != self._latest[0]:
            try:
                with np.errstate(all="ignore"):
                    (value,) = flattened(self._objective(point))
            except (ZeroDivisionError, OverflowError):
                value = math.nan
            self._latest = point.tobytes(), math.nan if isinstance(value, complex) else float(value)
        return self._latest[1]

    def is_defined(self, point: Floats) -> bool:
        """Whether neither the objective nor a side of a comparison is NaN."""
        sides = [self.value(point)]

        def compare(visit: Visit, left: Any, right: Any) -> Any:
            sides.append(np.sum(abs(np.subtract(left, right))))
            return visit[0].compare(left, right)

        for condition in self.conditions:
            condition.call(point, compare)
        return not np.isnan(sides).any()

    def meets_constraints(self, point: Floats) -> bool:
        """Whether each inequality holds exactly, and each equation within its tolerance."""
        if point.tobytes() != self._latest_verdict[0]:
            self._latest_verdict = point.tobytes(), self._ask_constraints(point)
        return self._latest_verdict[1]

    def _ask_constraints(self, point: Floats) -> bool:
        try:
            with np.errstate(all="ignore"):
                return all(
                    all(_verdicts(condition, allowances, point))
                    for condition, allowances in zip(self.conditions, self.allowances, strict=True)
                )
        except (ZeroDivisionError, OverflowError):
            return False


def _allowances(condition: TracedConstraint, tolerance: float | None) -> dict[Visit, Floats]:
    found = {}
    for visit, event in condition.events.items():
        if visit[0].kind == "eq" and event.relations:
            found[visit] = np.zeros(event.shape)
            for place, equation in event.relations.items():
                found[visit].flat[place] = allowance(equation, tolerance)
    return found


def _verdicts(
    condition: TracedConstraint, allowances: dict[Visit, Floats], point: Floats
) -> list[Any]:
    if not allowances:
        return flattened(condition.statement(point))

    def compare(visit: Visit, left: Any, right: Any) -> Any:
        verdict = visit[0].compare(left, right)
        if visit not in allowances:
            return verdict
        if np.shape(verdict) != allowances[visit].shape:
            raise InputError(condition.statement.field, "returns a varying number of comparisons")
        miss = np.subtract(left, right)
        return verdict | (np.maximum(abs(miss.real), abs(miss.imag)) <= allowances[visit])

    return condition.call(point, compare)
