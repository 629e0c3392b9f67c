"""Primal heuristics: from a relaxation's solution to a good feasible point."""

from collections.abc import Callable

from monoopt.formula.kernel.native import (
    Arena,
    Matrix,
    Reals,
    add_multiple,
    exported,
    floor,
    inf,
    inline,
    isfinite,
    log,
    power,
    sqrt,
)
from monoopt.formula.kernel.node import Variable
from monoopt.formula.kernel.operations.sinusoids import PI
from monoopt.formula.kernel.program import NodeLimits, Program
from monoopt.formula.kernel.rounding import EPSILON, TINY, clip, times

# Tuning: every point is tried on the user's functions, so these only decide how soon good ones
# come.
_NEWTON_STEPS = 12  # More repair harder points, and waste more on hopeless ones.
_MOST_REPAIR_WORK = 1e7  # Constraints squared, times variables. More is left to the local solve.
_OVERSHOOT = 1e-3  # The share of a violation that a step goes beyond, so that it ends inside.
_DEPENDENT = 1e-7  # A unit normal with less left beside the earlier ones gets no step of its own.
_NOISES = 4.0  # A constraint that is missed by so many times its rounding is tried all the same.
_FIRST_MARGIN = 1e-15  # A refused point is moved inside by this share, and then by more.
_MARGIN_GROWTH = 1000.0
_LAST_MARGIN = 1e-8  # A larger move would cost more than the usual gap allows.
_LEAST_UNIT = 1e-3  # The share of the first box by which a repair may move even in a tiny box.
_DIGITS = 11  # A point is rounded to so many digits, to land on a jump at a round number.
_NEARLY_ROUND = 1e-7  # The share by which rounding may move a value. More would break equations.
_OFF_ZERO = 1e-30  # Where a piece that starts just above zero is entered. Nearer, 1 / x overflows.
_ASCENT_STEPS = 40  # More come nearer to a local maximum, at an evaluation each.
_FIRST_STEP = 0.1  # An ascent's first step, as a share of the first box.
_LONGEST_STEP = 1e6  # In the same unit. It only guards against overflow, as steps are clipped.
_SHORTEST_STEP = 1e-10  # In the same unit. Backtracking ends here.
_LEAST_GAIN_OF_A_STEP = 1e-11  # The share of the value below which an ascent ends.


class PrimalHeuristics:
    """Moves the variables' values, and has promising points tried.

    Args:
        try_point: Tries a point on the user's own functions. False if they refuse it.
    """

    _program: Program
    _try_point: Callable[[list[float]], bool]
    _size: int
    _units: Reals
    _step: Reals
    _before: Reals
    _slopes: Reals
    _normals: Matrix
    _held: list[NodeLimits]
    _arena: Arena

    def __init__(self, program: Program, try_point: Callable[[list[float]], bool]) -> None:
        self._program, self._try_point, self._held = program, try_point, []
        arena, size = Arena(), len(program.variables)
        self._arena, self._size, self._normals = arena, size, arena.matrix(size + 1, size)
        self._units, self._step = arena.reals(size), arena.reals(size)
        self._before, self._slopes = arena.reals(size), arena.reals(size)

    @exported
    def offer(self, wanted: float) -> bool:
        """Repair the point, and have it tried if it beats `wanted`. True if it was accepted."""
        margin = 0.0
        while margin < _LAST_MARGIN and self._repair(wanted, margin):
            if self._try_point(self._program.point()):
                return True
            # The user's rounding differs, or their function is 0 * log(0) just here.
            margin = max(_FIRST_MARGIN, _MARGIN_GROWTH * margin)
            for variable in self._program.variables:
                middle = variable.middle(variable.lower, variable.upper)
                variable.move(variable.value + margin * (middle - variable.value))
        return False

    def offer_on_pieces(self, wanted: float) -> None:
        """As `offer`, on the pieces that the relaxation chose: at their ends, and then inside."""
        program = self._program
        self.round_to(_DIGITS)
        pieces: list[NodeLimits] = []
        for jump in program.jumps:
            jump.choose_piece()
            start = _OFF_ZERO if 0 < jump.start < TINY else jump.start
            end = -_OFF_ZERO if -TINY < jump.end < 0 else jump.end
            if isinstance(jump.a, Variable):
                argument: Variable = jump.a
                argument.move(clip(argument.value, start, end))
            pieces.append(NodeLimits(jump.a, start, end, 0.0))
        self.offer(wanted)
        self._move_within(pieces)

    def round_to(self, digits: float) -> None:
        """Round each value to so many digits after its first, if that hardly moves it."""
        for variable in self._program.variables:
            size = abs(variable.value)
            if 1e-11 < size < 1e11:
                scale = power(10.0, digits - floor(log(size) / log(10.0)))
                rounded = floor(variable.value * scale + 0.5) / scale
                if abs(rounded - variable.value) <= _NEARLY_ROUND * size:
                    variable.move(rounded)

    def cross_jumps_of_angles(self) -> None:
        """Move to the side of the negative axis on which the relaxation has each angle."""
        sides: list[NodeLimits] = []
        for angle in self._program.angles:
            if angle.relaxed - angle.value > PI:
                sides.append(NodeLimits(angle.a, _OFF_ZERO, inf, 0.0))
            elif angle.value - angle.relaxed > PI:
                sides.append(NodeLimits(angle.a, -inf, -_OFF_ZERO, 0.0))
        if len(sides) > 0:
            self._move_within(sides)

    def _move_within(self, limits: list[NodeLimits]) -> None:
        """Repair the point, with further limits for once."""
        constraints = self._program.constraints
        count = len(constraints)
        constraints.extend(limits)
        self._repair(-inf, 0.0)
        del constraints[count:]

    @exported
    def offer_within(self, corner: list[float], side: float) -> None:
        """As `offer`, from a corner that no variable may pass upwards (side 1) or downwards."""
        variables = self._program.variables
        box = [(variable.lower, variable.upper) for variable in variables]
        for i in range(self._size):
            variable: Variable = variables[i]
            limit: float = corner[i]
            limit = side * floor(side * limit) if variable.integer else limit
            variable.value = clip(limit, variable.lower, variable.upper)
            variable.lower = variable.lower if side > 0 else variable.value
            variable.upper = variable.value if side > 0 else variable.upper
        try:
            self.offer(-inf)
        finally:
            for i in range(self._size):
                variable = variables[i]
                variable.lower, variable.upper = box[i]

    def _repair(self, wanted: float, margin: float) -> bool:
        """Newton's method on the violated constraints, with steps of least length."""
        program = self._program
        i: int
        variable: Variable
        for i, variable in enumerate(program.variables):
            width = variable.high - variable.low + _LEAST_UNIT * variable.span
            if not isfinite(width):
                width = variable.span + abs(variable.value)
            self._units[i] = 0.0 if variable.integer else width
        self._held.clear()
        for done in range(_NEWTON_STEPS):
            value = program.evaluate()
            if not (value > wanted or value == wanted == -inf):
                return False
            if not self._hold_violated(margin if done == 0 else 0.0):
                return True
            if len(self._held) * len(self._held) * self._size > _MOST_REPAIR_WORK:
                return False
            if done == _NEWTON_STEPS - 1 or not self._newton_step(margin):
                break
        # A set without an interior is only ever met to within rounding. Let the user's code decide.
        return self._is_nearly_feasible()

    def _hold_violated(self, margin: float) -> bool:
        """Hold the constraints that are not met by a margin. False if there are none."""
        found = False
        for constraint in self._program.constraints:
            if not constraint.violation() <= -times(margin, abs(constraint.node.value)):
                found = True
                if constraint not in self._held:
                    self._held.append(constraint)
        return found

    def _is_nearly_feasible(self) -> bool:
        for constraint in self._held:
            excess = constraint.violation() - constraint.slack
            if excess > 0:
                excess -= _NOISES * self._program.noise(constraint.node)
            if excess > 0:
                return False
        return True

    def _newton_step(self, margin: float) -> bool:
        """Mend each held constraint along a direction that leaves the earlier ones alone."""
        i: int
        variable: Variable
        for i in range(self._size):
            self._step[i] = 0.0
        count = 0
        for i in range(len(self._held)):
            constraint: NodeLimits = self._held[i]
            if count < self._size and self._mend(constraint, count, margin):
                count += 1
            elif constraint.violation() > 0:  # It goes first next time, as others stood in its way.
                self._held.insert(0, self._held.pop(i))
        moved = False
        for i, variable in enumerate(self._program.variables):
            before, target = variable.value, variable.value + self._units[i] * self._step[i]
            variable.move(target)
            if variable.value != target:
                self._units[i] = 0.0
            moved = moved or target != before
        return moved

    def _mend(self, constraint: NodeLimits, count: int, margin: float) -> bool:
        """Extend the step to meet one more constraint, by Gram-Schmidt. False if it cannot."""
        self._program.differentiate(constraint.node)
        normal, value = self._normals[count], constraint.node.value
        size, largest = abs(value), 0.0
        i: int
        variable: Variable
        for i, variable in enumerate(self._program.variables):
            slope = variable.adjoint if isfinite(variable.adjoint) else 0.0
            normal[i] = slope * self._units[i]
            size += abs(slope * variable.value)
            largest = max(largest, abs(normal[i]))
        if not TINY < largest < inf:
            return False
        inside = _OVERSHOOT * max(constraint.violation(), 0.0) + (margin + 2 * EPSILON) * size
        inside = min(inside, (constraint.high - constraint.low) / 2)
        change = clip(value, constraint.low + inside, constraint.high - inside) - value
        for i in range(self._size):
            normal[i] /= largest
        missing = change / largest - self._dot(normal, self._step)
        for k in range(count):
            add_multiple(normal, -self._dot(normal, self._normals[k]), self._normals[k], self._size)
        length = sqrt(self._dot(normal, normal))
        if not (length > _DEPENDENT and isfinite(missing)):
            return False
        for i in range(self._size):
            normal[i] /= length
        add_multiple(self._step, missing / length, normal, self._size)
        return True

    @inline
    def _dot(self, x: Reals, y: Reals) -> float:
        total = 0.0
        for i in range(self._size):
            total += x[i] * y[i]
        return total

    def ascend(self) -> None:
        """The spectral projected gradient method, for a problem without constraints."""
        program = self._program
        value, length = program.evaluate(), 0.0
        for _ in range(_ASCENT_STEPS):
            length = self._next_length(length)
            if not length > 0:
                return
            reached = self._try_step(length)
            while (
                not reached >= value
                and self._dot(self._step, self._step) > _SHORTEST_STEP * _SHORTEST_STEP
            ):
                length /= 4
                reached = self._try_step(length)
            if not reached > value + _LEAST_GAIN_OF_A_STEP * abs(value):
                if not reached >= value:
                    self._try_step(0.0)
                return
            value = reached

    def _next_length(self, length: float) -> float:
        """Take the gradient, and return Barzilai and Borwein's step length."""
        self._program.differentiate(self._program.objective)
        bend = steepest = 0.0
        i: int
        variable: Variable
        for i, variable in enumerate(self._program.variables):
            slope = 0.0 if variable.integer else variable.adjoint * variable.span
            slope = slope if isfinite(slope) else 0.0
            bend += (self._slopes[i] - slope) * self._step[i]
            self._slopes[i], self._before[i] = slope, variable.value
            steepest = max(steepest, abs(slope))
        if not steepest > TINY:
            return 0.0
        if length > 0 and bend > 0:
            return min(self._dot(self._step, self._step) / bend, _LONGEST_STEP / steepest)
        return min(4 * length, _LONGEST_STEP / steepest) if length > 0 else _FIRST_STEP / steepest

    def _try_step(self, length: float) -> float:
        """Move along the gradient, projected onto the box, and return the objective there."""
        for i in range(self._size):
            variable: Variable = self._program.variables[i]
            variable.move(self._before[i] + length * self._slopes[i] * variable.span)
            moved = variable.value - self._before[i]
            self._step[i] = moved / variable.span if variable.span > 0 else 0.0
        return self._program.evaluate()
