"""Both sides of each comparison in the user's constraints, as NumPy computes them at a point."""

import math
from typing import Any

import numpy as np

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.formula.constraints import WidenedComparison
from monoopt.formula.graph import Node
from monoopt.formula.layout import Layout
from monoopt.formula.problem import UNDEFINED
from monoopt.formula.rewriting.conditions import Comparison
from monoopt.formula.tracing.comparisons import TracedConstraint, Visit, comparisons_of

# Tuning: a difference of less than this share of a value is put down to rounding, and is no error.
MISMATCH = 1e-6
_NUMBERS = (float, int)
Row = tuple[list[Any], list[Any]]


class TraceMismatchError(InputError):
    """The graph and a function differ."""

    def __init__(self, field: str, difference: str, point: str) -> None:
        super().__init__(
            field,
            f"at {point} it {difference}. So it is random, keeps a state, looks at its "
            "argument's type, changes an array through another name, or loses most of its digits "
            "to rounding; make it a plain function of its argument",
        )


class Sides:
    """The comparisons of all constraint functions in one flat order, and NumPy's numbers for them.

    Attributes:
        comparisons: Each one whose constants are finite.
        nodes: Their excesses in the graph.
        fields: The arguments that they come from.
    """

    def __init__(self, conditions: list[TracedConstraint], layout: Layout) -> None:
        self._conditions, self._layout = conditions, layout
        self.comparisons: list[Comparison] = []
        self.fields: list[str] = []
        self._origins: list[tuple[int, Visit, int]] = []
        # A row holds the entries of one event after another. An entry has two parts, as if complex.
        self._entries: list[int] = []
        self._parts: list[int] = []
        self._signs: list[float] = []
        start = 0
        for index, condition in enumerate(conditions):
            for visit, event in condition.events.items():
                for place, relation in event.relations.items():
                    for part, comparison in enumerate(relation.comparisons):
                        if comparison.excess.is_finite():
                            self.comparisons.append(comparison)
                            self.fields.append(condition.statement.field)
                            self._origins.append((index, visit, place))
                            self._entries.append(start + place)
                            self._parts.append(2 * (start + place) + part)
                            self._signs.append(-1.0 if visit[0].kind in ("ge", "gt") else 1.0)
                start += math.prod(event.shape) if event.relations else 0
        self.nodes: list[Node] = [comparison.excess.node() for comparison in self.comparisons]

    def measure(self, point: Floats) -> Row | None:
        """Each left side less the right, and their size. `None` if a function has no value."""
        row: Row = [], []
        try:
            for condition in self._conditions:
                _measure(condition, point, row, self._layout)
        except UNDEFINED:
            return None
        return row

    def tabulate(self, rows: list[Row]) -> tuple[Floats, Floats]:
        """The excess of each comparison, and the size of its sides, as `(points, comparisons)`."""
        excesses = np.array([row[0] for row in rows], dtype=complex).view(float)
        sizes = np.array([row[1] for row in rows], dtype=float)
        return excesses.take(self._parts, axis=1) * self._signs, sizes.take(self._entries, axis=1)

    def widened(
        self, allowances: list[dict[Visit, Floats]], hidden: list[float]
    ) -> list[WidenedComparison]:
        """The comparisons that were returned, each with its allowance and its hidden size."""
        known = {}
        for it, (index, visit, place), size in zip(
            self.comparisons, self._origins, hidden, strict=True
        ):
            room = allowances[index].get(visit)
            known[it] = WidenedComparison(
                it, 0.0 if room is None else float(room.flat[place]), size
            )
        returned = (it for condition in self._conditions for it in comparisons_of(condition))
        return [known.get(it) or WidenedComparison(it) for it in returned]


def _measure(condition: TracedConstraint, point: Floats, row: Row, layout: Layout) -> None:
    """Add one function's numbers to a row. It must make and return the comparisons of its trace."""
    field, events, (excesses, sizes) = condition.statement.field, condition.events, row
    awaited = iter(condition.traced_visits)

    def mismatch(difference: str) -> TraceMismatchError:
        return TraceMismatchError(field, difference, layout.show_exactly(point))

    def observe(visit: Visit, left: Any, right: Any) -> Any:
        event = events[visit]
        excess: Any
        if isinstance(left, float) and isinstance(right, _NUMBERS):
            a, b = float(left), float(right)
            excess, size, shape = a - b, abs(a) + abs(b), ()
        else:
            excess, size = np.asarray(np.subtract(left, right)), np.abs(left) + np.abs(right)
            shape = excess.shape
        if event.relations:
            if visit != next(awaited, None) or shape != event.shape:
                raise mismatch("compares other things than its trace")
            if shape:
                excesses.extend(excess.ravel().tolist())
                sizes.extend(np.ravel(size).tolist())
            else:
                excesses.append(excess)
                sizes.append(size)
        has_constants = event.constants is not None and shape == event.shape
        if has_constants and event.has_moved(excess, MISMATCH * size):
            raise mismatch("compares what its trace takes as fixed")
        return visit[0].compare(left, right)

    verdicts = condition.call(point, observe)
    if next(awaited, None) or len(verdicts) != len(condition.returned):
        raise mismatch("compares other things than its trace")
    if condition.never_true and any(verdicts[place] for place in condition.never_true):
        raise mismatch("gives True, but its trace gives False")
