"""Checks that the graph gives the numbers that the user's functions give.

The objective is compared, and so are the two sides of every comparison. A difference within
rounding widens the limits of its constraint, and a larger one is an error.
"""

import math
import sys
from typing import Any

import numpy as np

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.formula.constraints import Demand
from monoopt.formula.graph import Graph, Node
from monoopt.formula.judging import Judge
from monoopt.formula.loading import kernel
from monoopt.formula.tracing.conditions import Condition, Visit, comparisons_of
from monoopt.formula.tracing.terms import Comparison

_EPSILON = sys.float_info.epsilon
# A difference is an error if it is over this share of the value, and over so many times the noise.
_MISMATCH = 1e-6
_NOISES = 1e4
_UNDERFLOW = 1e-290
_COVERED = 4  # The kernel's outward rounding allows for at least so many times the noise.


class MismatchError(InputError):
    """The graph and a function differ."""

    def __init__(self, field: str, difference: str, point: Floats) -> None:
        super().__init__(
            field,
            f"at {point.tolist()} it {difference}. So it is random, keeps a state, looks at its "
            "argument's type, changes an array through another name, or loses most of its digits "
            "to rounding; make it a plain function of its argument",
        )


class Agreement:
    """Compares one graph with its functions, at the samples when it is made, and then on request.

    Attributes:
        typical: The size of the objective at the samples.
    """

    def __init__(
        self, graph: Graph, objective: kernel.Linear, sign: float, judge: Judge, samples: Floats
    ) -> None:
        self._sign, self._judge = sign, judge
        self._sides = [_Sides(condition) for condition in judge.conditions]
        roots = [*objective.arguments(), *(node for it in self._sides for node in it.nodes)]
        self._program = kernel.Program([*graph.below(roots), objective], objective, [])
        doubts = graph.requirements.values()
        self._signed = [it.argument for it in doubts if it.kind == "not negative"]
        self._edges = [*graph.logarithms, *(it.argument for it in doubts)]
        sizes = sorted(
            filter(math.isfinite, map(abs, map(self._program.move_to, samples.tolist())))
        )
        self.typical = sizes[len(sizes) // 2] if sizes else 0.0
        differences = []
        for point in samples:
            graph.check_time()
            differences.append(self._differences(point))
        for sides, *found in zip(self._sides, *differences, strict=True):
            sides.calibrate([it for it in found if it is not None])

    def check(self, point: Floats) -> None:
        """Raise if the graph and the functions differ at a point."""
        with np.errstate(all="ignore"):
            for sides, difference in zip(self._sides, self._differences(point), strict=True):
                sides.check(difference)

    def demands(self) -> list[Demand]:
        """The comparisons that were returned, with the room that each one needs."""
        pairs = zip(self._sides, self._judge.allowances, strict=True)
        return [demand for sides, allowances in pairs for demand in sides.demands(allowances)]

    def _differences(self, point: Floats) -> list["_Difference | None"]:
        """Check the objective, and measure each constraint."""
        program = self._program
        traced = self._sign * program.move_to(point.tolist())
        # Outside a domain, and at a pole, the proof of the domains decides.
        if any(node.value < 0 for node in self._signed):
            return [None] * len(self._sides)
        is_inside = all(node.value != 0 for node in self._edges)
        value = self._judge.value(point)
        excess = abs(traced - value) - _MISMATCH * (abs(value) + 0.1 * self.typical)
        is_wrong = is_inside and math.isfinite(value + traced) and excess > _UNDERFLOW
        if is_wrong and excess > _NOISES * program.noise(program.objective):
            raise MismatchError("objective", f"gives {value}, but its trace gives {traced}", point)
        return [sides.measure(program, point) if is_inside else None for sides in self._sides]


class _Difference:
    """For each comparison at one point: its excess by NumPy and by the graph, and their distance.

    Attributes:
        size: The sum of both sides' absolute values.
        noise: The graph's estimate of its rounding, where that matters.
        miss: How far the two differ, or 0 if that is only the last few roundings of the sides.
    """

    def __init__(self, point: Floats, given: Floats, traced: Floats, size: Floats) -> None:
        self.point, self.given, self.traced, self.size = point, given, traced, size
        self.noise = _EPSILON * size + _UNDERFLOW
        self.miss = abs(given - traced)
        self.miss[~(np.isfinite(self.miss) & (self.miss > _COVERED * self.noise))] = 0.0


class _Sides:
    """The comparisons of one constraint function, in a flat order."""

    def __init__(self, condition: Condition) -> None:
        self._condition, self._field = condition, condition.statement.field
        self._comparisons: list[Comparison] = []
        self._equations: list[tuple[Visit, int]] = []
        # Into the real and imaginary parts of an event's differences, side by side.
        self._places: dict[Visit, list[int]] = {}
        for visit, event in condition.events.items():
            self._places[visit] = []
            for place, relation in event.relations.items():
                for part, comparison in enumerate(relation.comparisons):
                    if comparison.excess.is_finite():
                        self._comparisons.append(comparison)
                        self._equations.append((visit, place))
                        self._places[visit].append(2 * place + part)
        self.nodes: list[Node] = [comparison.excess.node() for comparison in self._comparisons]
        self._typical = self._hidden = np.zeros(len(self.nodes))

    def measure(self, program: kernel.Program, point: Floats) -> _Difference | None:
        """Compare at the point that `program` was moved to. `None` if the function has no value."""
        seen: dict[Visit, tuple[Any, Any]] = {}

        def observe(visit: Visit, left: Any, right: Any) -> Any:
            left, right = np.asanyarray(left), np.asanyarray(right)
            excess = np.subtract(left, right, dtype=complex, casting="unsafe")
            seen[visit] = excess, abs(left) + abs(right)
            return visit[0].compare(left, right)

        try:
            verdicts = self._condition.call(point, observe)
        except (ZeroDivisionError, OverflowError):
            return None
        self._check_outline(point, seen, verdicts)
        given, size = [np.zeros(0)], [np.zeros(0)]
        for visit, places in self._places.items():
            if places:
                parts = np.ravel(seen[visit][0]).view(float)[places]
                given.append(-parts if visit[0].kind in ("ge", "gt") else parts)
                size.append(np.repeat(seen[visit][1], 2)[places])
        traced = np.array([node.value for node in self.nodes])
        found = _Difference(point, np.concatenate(given), traced, np.concatenate(size) * 1.0)
        for i in np.flatnonzero(found.miss):
            found.noise[i] += program.noise(self.nodes[i])
        return found

    def _check_outline(self, point: Floats, seen: dict[Visit, Any], verdicts: list[bool]) -> None:
        """The same comparisons must be made and returned, and constants must be the same."""
        if len(verdicts) != len(self._condition.returned):
            raise MismatchError(self._field, "returns another number of comparisons", point)
        for visit, event in self._condition.events.items():
            if visit not in seen or np.shape(seen[visit][0]) != event.constants.shape:
                if event.relations:
                    raise MismatchError(self._field, "compares other things than its trace", point)
            elif len(event.relations) < event.constants.size:
                excess, size = seen[visit]
                if (abs(excess - event.constants) > _MISMATCH * size).any():
                    raise MismatchError(
                        self._field, "compares what its trace takes as fixed", point
                    )
        for verdict, relation in zip(verdicts, self._condition.returned, strict=True):
            if verdict and relation.never_holds:
                raise MismatchError(self._field, "gives True, but its trace gives False", point)

    def calibrate(self, differences: list[_Difference]) -> None:
        """Check the samples, and learn from them how much the user's arithmetic rounds."""
        if not (differences and self.nodes):
            return
        self._typical = _median([abs(it.given) for it in differences])
        if not any(it.miss.any() for it in differences):
            return
        usual = _median([it.size for it in differences])
        constants = np.array([comparison.excess.size for comparison in self._comparisons])
        for it in differences:
            self.check(it)
            # A miss counts less where the sides are larger than at the constraint's boundary. If
            # the graph is as noisy, it is taken to shrink with them, down to their constants.
            boundary = np.where(it.miss > _COVERED * it.noise, usual, constants)
            share = np.fmin(boundary / it.size, 1.0)
            self._hidden = np.maximum(self._hidden, share * it.miss / _EPSILON)

    def check(self, it: _Difference | None) -> None:
        """Raise if a difference is more than rounding."""
        if it is None or not it.miss.any():
            return
        excess = it.miss - _MISMATCH * (abs(it.given) + 0.1 * self._typical)
        for i in np.flatnonzero(excess > _NOISES * it.noise):
            raise MismatchError(
                self._field,
                f"compares sides that differ by {it.given[i]}, but in its trace by {it.traced[i]}",
                it.point,
            )

    def demands(self, allowances: dict[Visit, Floats]) -> list[Demand]:
        """See `Agreement.demands`."""
        rooms = [
            float(allowances[v].flat[i]) if v in allowances else 0.0 for v, i in self._equations
        ]
        known = zip(self._comparisons, rooms, self._hidden.tolist(), strict=True)
        demands = {comparison: Demand(comparison, *more) for comparison, *more in known}
        return [demands.get(it) or Demand(it) for it in comparisons_of(self._condition)]


def _median(rows: list[Floats]) -> Floats:
    """Of each column, with 0 for what is not finite."""
    table = np.array(rows)
    median: Floats = np.sort(np.where(np.isfinite(table), table, 0.0), axis=0)[len(rows) // 2]
    return median
