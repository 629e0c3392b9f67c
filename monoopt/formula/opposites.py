"""Inequalities that limit the same expression from both sides, and may leave it no room.

Two big-M rows do so once their binary is on. They are then an equation, which floats can only meet
to within rounding. Their sides may differ by that much, at a point where both are that tight.
"""

from collections import defaultdict
from typing import Any

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.formula.constraints import EQUATION_TOLERANCE, TERMS_ROUNDING
from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Graph, Node
from monoopt.formula.limits import NO_LIMIT
from monoopt.formula.loading import kernel
from monoopt.formula.tracing.comparisons import TracedConstraint, Visit, comparisons_of

_DIGITS = 13  # Tuning: weights are compared to so many, since scaling a row rounds them.


@attrs.frozen
class _Row:
    """One inequality: where it stands in the user's constraints, and its excess."""

    index: int
    visit: Visit
    place: int
    excess: LinearForm


class Opposites:
    """Finds the inequalities whose real terms are negative multiples of each other's."""

    def __init__(
        self, graph: Graph, conditions: list[TracedConstraint], tolerance: float | None
    ) -> None:
        self._conditions, self._tolerance, self._whole = conditions, tolerance, graph.whole
        self._columns = {variable: column for column, variable in enumerate(graph.variables)}
        groups: dict[object, tuple[list[_Row], list[_Row]]] = defaultdict(lambda: ([], []))
        for row in _inequalities(conditions):
            terms = [(id(it), w) for it, w in row.excess.weights.items() if self._is_real(it)]
            if terms:
                first = min(terms)[1]
                key = frozenset((node, f"{weight / first:.{_DIGITS}g}") for node, weight in terms)
                groups[key][first > 0].append(row)
        self._groups = [sides for sides in groups.values() if all(sides)]

    def _is_real(self, node: Node) -> bool:
        is_fixed = isinstance(node, kernel.Variable) and node.lower == node.upper
        return not (is_fixed or node in self._whole)

    def allowances(self, point: Floats) -> list[dict[Visit, Floats]] | None:
        """For each function, how far its rows may be missed at a point. `None` if none may."""
        if not self._groups:
            return None
        sides = [_sides(condition, point) for condition in self._conditions]
        found: list[dict[Visit, Floats]] = [{} for _ in sides]
        for group in self._groups:
            tight = [
                [(row, room) for row in rows if (room := self._if_tight(row, sides, point))]
                for rows in group
            ]
            for row, room in tight[0] + tight[1] if all(tight) else ():
                shape = self._conditions[row.index].events[row.visit].shape
                found[row.index].setdefault(row.visit, np.zeros(shape)).flat[row.place] = room
        return found if any(found) else None

    def _if_tight(self, row: _Row, sides: list[dict[Visit, Any]], point: Floats) -> float:
        """The rounding of a row whose sides differ by no more, and else zero.

        A huge M raises it no further than to the tolerance of an equation.
        """
        left, right = (float(side.flat[row.place]) for side in sides[row.index][row.visit])
        real, whole = abs(left) + abs(right), row.excess.size
        for node, weight in row.excess.weights.items():
            size = abs(weight * point[self._columns[node]]) if node in self._columns else 0.0
            real, whole = (real, whole + size) if node in self._whole else (real + size, whole)
        most = self._tolerance
        if most is None:
            most = max(EQUATION_TOLERANCE * self._reach(row), TERMS_ROUNDING * real)
        room = min(TERMS_ROUNDING * (real + whole), most)
        return room + np.finfo(float).tiny if abs(left - right) <= room < np.inf else 0.0

    def _reach(self, row: _Row) -> float:
        """The size of a row's real terms on the box, if that is below 1. An atom counts as 1."""
        total = 0.0
        for node, weight in row.excess.weights.items():
            if self._is_real(node):
                size = max(-node.lower, node.upper) if isinstance(node, kernel.Variable) else 1.0
                total += abs(weight) * (size if size < NO_LIMIT else 1.0)
        return min(total, 1.0)


def _inequalities(conditions: list[TracedConstraint]) -> list[_Row]:
    """Those that must hold, are not strict, and serve as no condition."""
    rows = []
    for index, condition in enumerate(conditions):
        returned = set(comparisons_of(condition))
        for visit, event in condition.events.items():
            for place, relation in event.relations.items() if visit[0].kind in ("le", "ge") else ():
                it = relation.comparisons[0]
                if it in returned and it.condition is None and it.excess.is_finite():
                    rows.append(_Row(index, visit, place, it.excess))
    return rows


def _sides(condition: TracedConstraint, point: Floats) -> dict[Visit, Any]:
    """Both sides of each comparison, as arrays of one shape."""
    found = {}

    def note(visit: Visit, left: Any, right: Any) -> Any:
        found[visit] = np.broadcast_arrays(np.real(np.array(left)), np.real(np.array(right)))
        return visit[0].compare(left, right)

    condition.call(point, note)
    return found
