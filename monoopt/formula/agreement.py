"""Checks that the graph gives the numbers that the user's functions give.

The objective is compared, and so are the two sides of every comparison. A difference within
rounding widens the limits of its constraint, and a larger one is an error.
"""

import functools
import math
import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.formula.evaluation import Evaluator
from monoopt.formula.graph import UNDERFLOW, Graph
from monoopt.formula.loading import kernel
from monoopt.formula.sides import MISMATCH, Sides, TraceMismatchError

# Soundness: the kernel rounds each operation outwards by nine times `epsilon`, and each constraint
# by eighteen. A difference of up to this many times the noise is well within that, so it does not
# widen the constraint.
_COVERED = 4
# Tuning: a difference is only an error if it is over `MISMATCH` of the value, and over both of
# these. Less would catch subtler faults, and refuse more functions that merely round badly.
_NOISES = 1e4  # As a multiple of the graph's noise.
_ADDED_SHARE = 0.1  # This share of the typical size is added to a value, which may be near zero.


class _Misses(NamedTuple):
    """How far the graph's excesses are from NumPy's, in tables of `(points, comparisons)`."""

    points: list[Floats]
    miss: Floats
    size: Floats
    noise: Floats
    is_notable: Booleans


class Agreement:
    """Compares one graph with its functions: at the samples when it is made, and then on request.

    Attributes:
        typical: The size of the objective at the samples.
        widened: The comparisons that the constraints returned, with the room that each one needs.
    """

    def __init__(
        self,
        graph: Graph,
        objective: kernel.Linear,
        sign: float,
        evaluator: Evaluator,
        samples: Floats,
    ) -> None:
        self._sign, self._evaluator, self._show = sign, evaluator, graph.layout.show_exactly
        self._needs_feasibility = graph.needs_feasibility
        self._sides = Sides(evaluator.conditions, graph.layout)
        doubts = [it for it in graph.requirements.values() if it.argument not in graph.guarded]
        roots = [*objective.arguments(), *self._sides.nodes]
        roots += [it.argument for it in doubts]
        self._program = kernel.Program([*graph.below(roots), objective], objective, [])
        self._signed = [it.argument for it in doubts if it.kind == "not negative"]
        self._edges = [*graph.logarithms, *(it.argument for it in doubts)]
        sizes = map(abs, map(self._program.move_to, samples.tolist()))
        finite = sorted(filter(math.isfinite, sizes))
        self.typical = finite[len(finite) // 2] if finite else 0.0
        self._first_excesses: Floats | None = None
        misses = self._compare(samples, graph.check_time)
        hidden = [0.0] * len(self._sides.nodes) if misses is None else self._hidden_sizes(misses)
        self.widened = self._sides.widened(evaluator.allowances, hidden)

    def check(self, point: Floats) -> None:
        """Raise if the graph and the functions differ at a point."""
        with np.errstate(all="ignore"):
            self._compare(point[None], lambda: None)

    def _compare(self, points: Floats, check_time: Callable[[], None]) -> _Misses | None:
        """Raise for a mismatch, and return how far the comparisons miss, if there are any."""
        nodes, inside, rows, traced = self._sides.nodes, [], [], []
        for point in points:
            check_time()
            if self._compare_objective(point) and self._evaluator.conditions:
                values = [node.value for node in nodes]
                if (numbers := self._sides.measure(point)) is not None:
                    inside.append(point)
                    rows.append(numbers)
                    traced.append(values)
        if not (rows and nodes):
            return None
        given, size = self._sides.tabulate(rows)
        if self._first_excesses is None:
            self._first_excesses = given
        miss, noise = abs(given - traced), sys.float_info.epsilon * size + UNDERFLOW
        is_notable = (miss > _COVERED * noise) & (miss < math.inf)
        if not np.count_nonzero(is_notable):
            return None
        misses = _Misses(inside, miss, size, noise, is_notable)
        for row, i, its_noise in self._noises(misses, is_notable & (miss > _NOISES * noise)):
            allowed = MISMATCH * (abs(given[row, i]) + _ADDED_SHARE * self._typical_excesses[i])
            if miss[row, i] > allowed + _NOISES * its_noise:
                found = f"{given[row, i]}, but in its trace by {traced[row][i]}"
                raise TraceMismatchError(
                    self._sides.fields[i],
                    f"compares sides that differ by {found}",
                    self._show(inside[row]),
                )
        return misses

    @functools.cached_property
    def _typical_excesses(self) -> Floats:
        assert self._first_excesses is not None
        return _median(abs(self._first_excesses))

    def _noises(self, misses: _Misses, wanted: Booleans) -> Iterator[tuple[int, int, float]]:
        """The point, the comparison, and the noise of both its computations, at each place."""
        latest = -1
        for row, i in zip(*(it.tolist() for it in wanted.nonzero()), strict=True):
            if row != latest:
                self._program.move_to(misses.points[latest := row].tolist())
            yield row, i, misses.noise[row, i] + self._program.noise(self._sides.nodes[i])

    def _hidden_sizes(self, misses: _Misses) -> list[float]:
        """Each comparison's `WidenedComparison.hidden_size`."""
        _, miss, size, noise, is_notable = misses
        for row, i, its_noise in self._noises(misses, is_notable):
            noise[row, i] = its_noise
        # A miss counts less where the sides are larger than at the constraint's boundary. If the
        # graph is as noisy, it is taken to shrink with them, down to the size of their constants.
        constants = [comparison.excess.size for comparison in self._sides.comparisons]
        boundary = np.where(miss > _COVERED * noise, _median(size), constants)
        scaled = np.where(is_notable, np.fmin(boundary / size, 1.0) * miss, 0.0)
        hidden: list[float] = (scaled.max(axis=0) / sys.float_info.epsilon).tolist()
        return hidden

    def _compare_objective(self, point: Floats) -> bool:
        """Move the graph to a point. False at a jump, at a pole or outside a domain."""
        program = self._program
        traced = self._sign * program.move_to(point.tolist())
        if self._edges and (
            any(node.value < 0 for node in self._signed) or any(n.value == 0 for n in self._edges)
        ):
            return False
        if program.jumps and any(map(self._is_undecided, program.jumps)):
            return False
        if program.angles and any(map(self._is_at_its_jump, program.angles)):
            return False
        if self._needs_feasibility and not self._evaluator.meets_constraints(point):
            return True
        value = self._evaluator.value(point)
        excess = abs(traced - value) - MISMATCH * (abs(value) + _ADDED_SHARE * self.typical)
        is_wrong = math.isfinite(value + traced) and excess > UNDERFLOW
        if is_wrong and excess > _NOISES * program.noise(program.objective):
            raise TraceMismatchError(
                "objective", f"gives {value}, but its trace gives {traced}", self._show(point)
            )
        return True

    def _is_undecided(self, jump: kernel.Jump) -> bool:
        return jump.is_undecided(_NOISES * self._program.noise(jump.a))

    def _is_at_its_jump(self, angle: kernel.Angle) -> bool:
        """Whether rounding, or the sign of a zero, decides the side of the negative axis."""
        y, x, noise = angle.a, angle.b, self._program.noise
        return abs(y.value) <= _NOISES * noise(y) and x.value <= _NOISES * noise(x)


def _median(table: Floats) -> Floats:
    """The median of each column, with 0 for what is not finite."""
    median: Floats = np.sort(np.where(np.isfinite(table), table, 0.0), axis=0)[len(table) // 2]
    return median
