"""Costlier primal heuristics, within a budget: dives, neighbourhoods, and local solves.

A dive rounds integers and solves the relaxation again, until all are whole. It starts from a box of
the tree, or from a neighbourhood of the best point: one integer is stepped, and the others that are
on keep their values as far as the constraints allow. That swaps and flips assignments. Each dive
ends with a local solve for the real variables, which is all there is to it without integers.
If that keeps failing, the neighbourhood's centre walks on through slightly worse points, as in
Dueck's record-to-record travel.
"""

from collections.abc import Callable

from monoopt.formula.kernel.heuristics import PrimalHeuristics
from monoopt.formula.kernel.interior import LocalSolver
from monoopt.formula.kernel.native import floor, inf
from monoopt.formula.kernel.node import Variable
from monoopt.formula.kernel.program import Program
from monoopt.formula.kernel.relaxation import LinearRelaxation
from monoopt.formula.kernel.rounding import TINY
from monoopt.formula.kernel.snapshot import Snapshot

# Tuning: more work finds points sooner, and slows a search that has them.
_FIRST_SHARE = 0.3  # Of the tree's work, after a success.
_LEAST_SHARE_OF_WORK = 0.1  # Failures bring it down to this, or lower with less than these:
_MANY_INTEGERS = 30.0
_WIDE_GAP = 0.05  # As a share of the value.
_HALVING_FAILURES = 2.0  # So many halve it, and one more for each `_INTEGERS_PER_FAILURE`.
_INTEGERS_PER_FAILURE = 4.0
_PATIENCE_TO_WALK = 4.0  # After this multiple of that many, neighbourhoods move on to worse points:
_DETOUR = 0.06  # by up to this share of the gap.
_NEIGHBOURHOOD_WORK = 4.0  # As a multiple of that of the dives from the tree.
# Work is counted, so that a search can be repeated. Its unit is about a nanosecond.
_SWEEP_WORK = 20.0  # For each node.
_SWEEPS_PER_PROPAGATION = 3.0
_SWEEPS_PER_RELAXATION = 15.0
_SWEEPS_PER_STEP = 8.0  # Of the local solve.
_MOST_PIVOT_WORK = (
    2e4  # A dense pivot's grows with the square of the columns, up to a sparse one's.
)
_DIVE_GAP_CLOSED = 0.4  # As in the tree.
_ROUNDED_AT_ONCE = 0.25  # The share of the fractional integers, between two relaxations.
_WHOLE_ENOUGH = 1e-4
_ROUND_DIGITS = 5  # A set without an interior, as of a tight packing, often holds such a point.
_RELEASED = 3.0  # Up to about so many integers of the best point are not kept in a neighbourhood.
_MODULUS = 2147483647.0  # Park and Miller's generator.
_MULTIPLIER = 16807.0


class Diver:
    """Seeks points, and leaves the nodes with any limits."""

    _best: list[float]
    _centre: list[float]
    _level: float
    _value: float
    _cutoff: float
    _program: Program
    _relaxation: LinearRelaxation
    _heuristics: PrimalHeuristics
    _local: LocalSolver
    _integers: list[Variable]
    _whole_box: Snapshot
    _before_round: Snapshot
    _before_step: Snapshot
    _sweep_work: float
    _pivot_work: float
    _pivots: int
    _credit: float
    _owed: float  # To neighbourhoods, before the next dive from the tree.
    _failures: int
    _dives: int
    _seed: float

    def __init__(
        self,
        relaxation: LinearRelaxation,
        heuristics: PrimalHeuristics,
        whole_box: Snapshot,
        check_time: Callable[[], None],
    ) -> None:
        program = self._program = relaxation.program
        self._relaxation, self._heuristics, self._whole_box = relaxation, heuristics, whole_box
        self._local = LocalSolver(program.original, check_time)
        self._integers = [variable for variable in program.variables if variable.integer]
        self._before_round, self._before_step = Snapshot(program), Snapshot(program)
        columns = float(len(program.visible))
        self._sweep_work = _SWEEP_WORK * len(program.nodes)
        self._pivot_work = min(columns * (3 + columns / 20), _MOST_PIVOT_WORK)
        self._pivots = relaxation.simplex.pivots
        self._credit, self._failures, self._dives, self._seed = 0.0, 0, 0, _MULTIPLIER
        self._best, self._centre, self._owed = [], [], 0.0
        self._value = self._cutoff = self._level = -inf

    def accept(self, point: list[float], value: float, cutoff: float) -> None:
        """Learn the best point, if there is one, its value and the cutoff."""
        if value > self._value or len(self._best) == 0:  # The first value may be -inf.
            self._centre = point
        self._best, self._value, self._cutoff = point, value, cutoff

    def follow_box(self, bound: float) -> None:
        """Earn the credit for a box that was just relaxed, and spend what there is."""
        least = _LEAST_SHARE_OF_WORK * min(len(self._integers) / _MANY_INTEGERS, 1.0)
        if bound - self._value < _WIDE_GAP * abs(self._value):
            least *= max(bound - self._value, 0.0) / (_WIDE_GAP * abs(self._value) + TINY)
        patience = _HALVING_FAILURES + len(self._integers) / _INTEGERS_PER_FAILURE
        share = max(_FIRST_SHARE / (1 + self._failures / patience), least)
        self._credit += share * self._work_of_relaxation()
        if self._credit <= 0:
            return
        cutoff = self._level = self._cutoff
        if self._failures > _PATIENCE_TO_WALK * patience and self._value > -inf and least > 0:
            self._level = self._value - _DETOUR * min(bound - self._value, abs(self._value))
        self._dives += 1
        credit, has_neighbours = self._credit, len(self._integers) > 0 and len(self._best) > 0
        if self._owed > 0 and has_neighbours:
            if self._enter_neighbourhood():
                self._dive()
            self._owed -= credit - self._credit
        else:
            self._dive()
            self._owed = _NEIGHBOURHOOD_WORK * (credit - self._credit)
        self._failures += 1
        if self._value > cutoff:
            self._credit, self._failures = max(self._credit, 0.0), 0

    def polish(self) -> None:
        """Solve locally from the best point."""
        for i in range(len(self._best)):
            variable: Variable = self._program.variables[i]
            variable.relaxed = self._best[i]
        self._level = self._cutoff
        self._finish()

    def _random(self) -> float:
        """A number between 0 and 1. The sequence is the same in each search."""
        self._seed *= _MULTIPLIER
        self._seed -= _MODULUS * floor(self._seed / _MODULUS)
        return self._seed / _MODULUS

    def _work_of_relaxation(self) -> float:
        """That of one relaxation, with all pivots since this was last asked."""
        before, self._pivots = self._pivots, self._relaxation.simplex.pivots
        return (
            _SWEEPS_PER_RELAXATION * self._sweep_work + (self._pivots - before) * self._pivot_work
        )

    def _propagate(self, cutoff: float) -> bool:
        self._credit -= _SWEEPS_PER_PROPAGATION * self._sweep_work
        return self._program.propagate(cutoff)

    def _relax(self) -> bool:
        """Solve the box's relaxation. False if it cannot beat the level."""
        if not self._propagate(self._level):
            return False
        bound = self._relaxation.bound(self._level, _DIVE_GAP_CLOSED)
        self._credit -= self._work_of_relaxation()
        return bound > self._level

    def _try_limits(self, variable: Variable, low: float, high: float) -> bool:
        """Narrow a variable and propagate, unless that leaves nothing."""
        if low > variable.high or high < variable.low:
            return False
        if low <= variable.low and high >= variable.high:
            return True
        self._before_step.take()
        variable.narrow(low, high)
        if self._propagate(self._level):
            return True
        self._before_step.restore()
        return False

    def _enter_neighbourhood(self) -> bool:
        """Make the box one near the centre, and relax it. False if it holds nothing better."""
        self._whole_box.restore()
        self._program.original.move_to(self._centre)
        integers, count = self._integers, len(self._integers)
        on = 1.0
        for i in range(count):
            k = int(self._random() * (i + 1))
            variable: Variable = integers[i]
            integers[i], integers[k] = integers[k], variable
            on += 1.0 if variable.value != variable.lower else 0.0
        released, is_stepped = _RELEASED * self._random() / on, False
        for variable in integers:
            if not is_stepped and variable.low < variable.high:
                is_stepped = self._step(variable)
            elif variable.value != variable.lower and self._random() > released:
                self._try_limits(variable, variable.value, variable.value)
        return self._relax()

    def _step(self, variable: Variable) -> bool:
        """Keep an integer above its value, or below. False if the constraints forbid that."""
        value = variable.value
        if value <= variable.low or (value < variable.high and self._random() < 0.5):
            return self._try_limits(variable, value + 1, inf)
        return self._try_limits(variable, -inf, value - 1)

    def _dive(self) -> None:
        """Round some integers at a time. If that fails, round the first of them the other way."""
        noise = self._random() if self._dives > 1 else 0.0
        for _ in range(2 * len(self._integers)):
            undecided = self._undecided(noise)
            if len(undecided) == 0:
                break
            self._before_round.take()
            first: Variable = undecided[0]
            below = floor(first.relaxed - _WHOLE_ENOUGH)
            for i in range(max(int(_ROUNDED_AT_ONCE * len(undecided)), 1)):
                self._round(undecided[i])
            rose = first.low > below
            if not self._relax():
                self._before_round.restore()
                first.narrow(-inf if rose else below + 1, below if rose else inf)
                if not self._relax():
                    return
        self._finish()

    def _undecided(self, noise: float) -> list[Variable]:
        """The integers inside their limits, roughly by how little rounding up moves them.

        Whole ones count too, since a product is only exact once a factor is at a limit.
        """
        ranked: list[tuple[float, int]] = []
        for i in range(len(self._integers)):
            variable: Variable = self._integers[i]
            fraction = variable.relaxed - floor(variable.relaxed)
            if variable.low + _WHOLE_ENOUGH < variable.relaxed < variable.high - _WHOLE_ENOUGH:
                is_whole = not _WHOLE_ENOUGH < fraction < 1 - _WHOLE_ENOUGH
                ranked.append((noise * self._random() - (1.0 if is_whole else fraction), i))
        ranked.sort()
        return [self._integers[pair[1]] for pair in ranked]

    def _round(self, variable: Variable) -> None:
        """Round up if that is possible, as switching a thing on decides more than switching off."""
        above = floor(variable.relaxed - _WHOLE_ENOUGH) + 1
        if not self._try_limits(variable, above, above):
            self._try_limits(variable, -inf, above - 1)

    def _finish(self) -> None:
        """Fix the integers at the relaxation's solution, and solve locally in the whole box."""
        program = self._program
        for variable in program.variables:
            variable.move(variable.relaxed)
        self._whole_box.restore()
        for variable in self._integers:
            variable.narrow(variable.value, variable.value)
        wanted = min(self._level, self._value)
        if not (self._propagate(-inf) and program.objective.high > wanted):
            return
        local = self._local
        steps, products = local.steps, local.products
        if local.solve(wanted):
            value = program.original.evaluate()
            if value > self._value:
                self._offer()
            elif value > wanted:
                self._centre = program.point()
        sweeps = _SWEEPS_PER_STEP * (local.steps - steps) + _SWEEPS_PER_RELAXATION
        self._credit -= sweeps * self._sweep_work + (local.products - products) / 2

    def _offer(self) -> None:
        """Offer a local solution: on its limits, or else inside them, or else in round numbers."""
        inside = self._program.point()
        self._local.snap()
        if self._heuristics.offer(self._value):
            return
        self._program.original.move_to(inside)
        if not self._heuristics.offer(self._value):
            self._program.original.move_to(inside)
            self._heuristics.round_to(_ROUND_DIGITS)
            self._heuristics.offer(self._value)
