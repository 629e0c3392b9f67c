"""An operation that a binary switches on, within the convex hull of its two states.

If `f(a) <= m * a + c` within the limits, then `s * f(a) <= m * (s * a) + c * s`. For a concave `f`,
these planes describe its perspective `s * f(s * a / s)`: they are the perspective cuts of Frangioni
and Gentile.
"""

from monoopt.formula.kernel.atom import SEEDS, Atom, Bivariate
from monoopt.formula.kernel.draft import Draft
from monoopt.formula.kernel.native import divide, exported, inf, isfinite
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.rounding import EPSILON, clip, times

# Soundness: the operation's plane is off by up to 32 `EPSILON` of its terms, as in `Draft`, which
# cannot see those terms here. Moving them onto the switch takes eight more roundings at most.
_SWITCHED_ROUNDINGS = 40


class Switched(Atom):
    """`switch * operation`, where the switch is 0 or 1. It is zero if the switch is.

    Attributes:
        operation: It belongs to no program, and so has no column.
        part_a: `switch * operation.a`. Or it is that argument itself, and McCormick's planes stand
            in for the product. That loses nothing if the operation is monotone and its only user.
        part_b: The same for `operation.b`.
    """

    switch: Node
    operation: Bivariate
    part_a: Node
    part_b: Node
    slope_switch: float
    slope_a: float
    slope_b: float

    def __init__(self, switch: Node, operation: Bivariate, part_a: Node, part_b: Node) -> None:
        self.switch, self.operation, self.part_a, self.part_b = switch, operation, part_a, part_b
        self.slope_switch = self.slope_a = self.slope_b = 0.0
        Atom.__init__(self)

    @exported
    def arguments(self) -> list[Node]:
        return [self.switch, self.operation.a, self.operation.b, self.part_a, self.part_b]

    def evaluate(self) -> None:
        self.operation.evaluate()
        self.value = times(self.switch.value, self.operation.value)

    def differentiate(self) -> None:
        self.switch.adjoint += self.adjoint * self.operation.value
        if self.switch.value != 0:
            self.operation.adjoint = self.adjoint * self.switch.value
            self.operation.differentiate()

    def forward(self) -> None:
        operation = self.operation
        operation.reset()
        if self.switch.high < 1:
            self.enclose(0.0, 0.0)
        elif self.switch.low > 0:
            self.enclose(operation.low, operation.high)
            operation.narrow(self.low, self.high)
        else:
            self.enclose(min(operation.low, 0.0), max(operation.high, 0.0))

    def backward(self) -> None:
        operation = self.operation
        if self.low > 0 or self.high < 0:
            self.switch.narrow(1.0, inf)
        if operation.low > self.high or operation.high < self.low:
            self.switch.narrow(-inf, 0.0)
        elif self.switch.low > 0:
            operation.narrow(self.low, self.high)
            operation.backward()

    def at_relaxed(self) -> float:
        operation, share = self.operation, clip(self.switch.relaxed, 0.0, 1.0)
        a = self._while_on(operation.a, self.part_a, 0.0)
        return times(share, operation.at(a, self._while_on(operation.b, self.part_b, 0.0)))

    def _while_on(self, argument: Node, part: Node, pull: float) -> float:
        """The relaxed argument where the switch is on. Without a part, it follows the pull."""
        share, value = clip(self.switch.relaxed, 0.0, 1.0), argument.relaxed
        if part is not argument:
            value = divide(part.relaxed, share)
        elif pull != 0:
            while_off = argument.low if pull > 0 else argument.high
            value = while_off + divide(value - while_off, share)
        return clip(value, argument.low, argument.high)

    def place_plane(self, side: float) -> float:
        operation, share = self.operation, clip(self.switch.relaxed, 0.0, 1.0)
        a = self._while_on(operation.a, self.part_a, 0.0)
        operation.gradient(a, self._while_on(operation.b, self.part_b, 0.0))
        a = self._while_on(operation.a, self.part_a, -1.0 if side * operation.slope_a < 0 else 1.0)
        b = self._while_on(operation.b, self.part_b, -1.0 if side * operation.slope_b < 0 else 1.0)
        operation.relaxed = clip(divide(self.relaxed, share), operation.low, operation.high)
        operation.plane(side, a, b)
        self._switch_plane(side, share)
        height = self.offset + self.slope_switch * share
        return height + self.slope_a * self.part_a.relaxed + self.slope_b * self.part_b.relaxed

    def _switch_plane(self, side: float, share: float) -> None:
        """Multiply the operation's plane by the switch, as tightly as may be at a share of it."""
        operation = self.operation
        size = times(abs(operation.slope_a), operation.a.magnitude()) + abs(operation.offset)
        size += times(abs(operation.slope_b), operation.b.magnitude())
        self.offset = side * _SWITCHED_ROUNDINGS * EPSILON * size
        self.slope_switch = operation.offset
        self.slope_a = self._switch_term(operation.a, self.part_a, operation.slope_a, side, share)
        self.slope_b = self._switch_term(operation.b, self.part_b, operation.slope_b, side, share)

    def _switch_term(
        self, argument: Node, part: Node, slope: float, side: float, share: float
    ) -> float:
        """Bound `switch * slope * argument`, and return the slope along `part`."""
        if part is not argument or slope == 0 or self.switch.low > 0:
            return slope
        worst = argument.low if side * slope > 0 else argument.high
        best = argument.high if side * slope > 0 else argument.low
        if share < 1 and abs(argument.relaxed - worst) > share * abs(best - worst):
            self.slope_switch += slope * best
            return 0.0
        self.slope_switch += slope * worst
        self.offset -= slope * worst
        return slope

    def seed(self, draft: Draft, side: float) -> None:
        if self.column >= 0 and self.operation.has_tangents(side):
            for k in range(SEEDS):
                self.operation.place_seed(side, k)
                self._switch_plane(side, 1.0)
                self.write_plane(draft, side)

    def has_tangents(self, side: float) -> bool:
        return self.switch.low > 0 and self.operation.has_tangents(side)

    def write_plane(self, draft: Draft, side: float) -> int:
        slopes = self.slope_switch + self.slope_a + self.slope_b
        if not (isfinite(self.offset + slopes) and self.switch.high > 0 and draft.rows.has_room()):
            return -1
        draft.begin(-side * self.offset)
        draft.add(self, side)
        draft.add(self.switch, -side * self.slope_switch)
        draft.add(self.part_a, -side * self.slope_a)
        draft.add(self.part_b, -side * self.slope_b)
        return draft.keep(self.column)

    def write_limits(self, draft: Draft) -> None:
        if self.switch.low > 0:
            self.operation.write_limits(draft)

    def propagate_direction(self) -> None:
        operation = self.operation
        operation.gains_up, operation.gains_down = self.gains_up, self.gains_down
        operation.propagate_direction()
        self.part_a.follow(operation.a, 1.0)
        self.part_b.follow(operation.b, 1.0)
        self.switch.follow(self, operation.sign())

    def transfer_violation(self) -> None:
        self.switch.violation += self.violation
        self.switch.is_candidate |= self.is_candidate
        if self.switch.low > 0:
            self.operation.violation = self.violation
            self.operation.is_candidate = self.is_candidate
            self.operation.transfer_violation()
