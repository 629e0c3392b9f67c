"""The angle of a point in the plane, which jumps at the negative axis and at the origin."""

from monoopt.formula.kernel.atom import Bivariate
from monoopt.formula.kernel.draft import Draft
from monoopt.formula.kernel.native import atan2, cos, divide, hypot, inf, isfinite, nan, sin, sqrt
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.operations.sinusoids import PI
from monoopt.formula.kernel.rounding import TINY, down, over, times, up


class Angle(Bivariate):
    """`arctan2(a, b)`. Where a zero may have either sign, its limits cover both.

    The function is harmonic, so away from its jumps, its distance from any plane is largest on the
    box's edges. There the extremes have a closed form.

    Args:
        a_is_signed: Whether a zero of `a` may be -0.0 in the user's floats.
        b_is_signed: The same for `b`.
    """

    _a_is_signed: bool
    _b_is_signed: bool

    def __init__(self, a: Node, b: Node, a_is_signed: bool, b_is_signed: bool) -> None:
        self._a_is_signed, self._b_is_signed = a_is_signed, b_is_signed
        Bivariate.__init__(self, a, b)

    def at(self, a: float, b: float) -> float:
        return atan2(a + 0.0, b + 0.0)

    def gradient(self, a: float, b: float) -> None:
        length = hypot(a, b)
        self.slope_a = divide(divide(b, length), length)
        self.slope_b = divide(divide(-a, length), length)

    def _reaches_below(self) -> bool:
        return self.a.low < 0 or (self.a.low == 0 and self._a_is_signed)

    def _reaches_left(self) -> bool:
        return self.b.low < 0 or (self.b.low == 0 and self._b_is_signed)

    def _least(self, near: float, far: float) -> float:
        """The least angle in the upper half plane, at heights from `near` to `far`."""
        return down(atan2((near if self.b.high >= 0 else far) + 0.0, self.b.high + 0.0))

    def _most(self, near: float, far: float) -> float:
        if self._reaches_left():
            return up(atan2(near + 0.0, -abs(self.b.low)))
        return up(atan2(far + 0.0, self.b.low + 0.0)) + (TINY if far > 0 else 0.0)

    def forward(self) -> None:
        # The part of the box above the axis has one range of angles, and the part below another.
        upper_low = lower_low = inf
        upper_high = lower_high = -inf
        if self.a.high >= 0:
            near, far = max(self.a.low, 0.0), self.a.high
            upper_low, upper_high = self._least(near, far), self._most(near, far)
        if self._reaches_below():
            near, far = max(-self.a.high, 0.0), -self.a.low
            lower_low, lower_high = -self._most(near, far), -self._least(near, far)
        self.enclose(min(lower_low, upper_low), max(lower_high, upper_high))
        if self.low > lower_high:
            self.narrow(upper_low, inf)
        if self.high < upper_low:
            self.narrow(-inf, lower_high)

    def _side_of_sector(self, side: float) -> None:
        """Set the plane that is not negative on the inner side of the higher (1) or lower limit."""
        low, high = down(self.low) - TINY, up(self.high) + TINY
        limit = high if side > 0 else low
        self.slope_a, self.slope_b = -side * cos(limit), side * sin(limit)
        self.offset = 0.0 if self.binding and 0 <= high - low < down(PI) else nan

    def write_limits(self, draft: Draft) -> None:
        self._side_of_sector(1.0)
        self._write(draft, 1.0, 0.0)
        self._side_of_sector(-1.0)
        self._write(draft, 1.0, 0.0)

    def backward(self) -> None:
        for side in range(-1, 2, 2):
            self._side_of_sector(side)
            if self.offset == 0:
                _keep_in_half_plane(self.a, self.slope_a, self.b, self.slope_b)
                _keep_in_half_plane(self.b, self.slope_b, self.a, self.slope_a)

    def plane(self, side: float, a: float, b: float) -> None:
        self.offset = nan
        meets_axis = self.a.low <= 0 <= self.a.high
        holds_origin = meets_axis and self.b.low <= 0 <= self.b.high
        if holds_origin or (meets_axis and self.b.low < 0 and self._reaches_below()):
            return
        # Of the slopes at the point and at the box's middle, take the tighter.
        middle_a, middle_b = (self.a.low + self.a.high) / 2, (self.b.low + self.b.high) / 2
        height = self._rest(side, middle_a, middle_b) + self.slope_a * a + self.slope_b * b
        slope_a, slope_b, offset = self.slope_a, self.slope_b, self.offset
        own = self._rest(side, a, b) + self.slope_a * a + self.slope_b * b
        if side * height < side * own:
            self.slope_a, self.slope_b, self.offset = slope_a, slope_b, offset

    def _rest(self, side: float, a: float, b: float) -> float:
        """Set the plane that has the slopes at a point and rests on the graph. Return `offset`."""
        self.gradient(a, b)
        most = max(self._most_across(side, self.a.low), self._most_across(side, self.a.high))
        most = max(most, self._most_along(side, self.b.low), self._most_along(side, self.b.high))
        size = self.a.magnitude() + self.b.magnitude() + abs(self.slope_a) + abs(self.slope_b)
        self.offset = side * most if isfinite(size * size) else nan
        return self.offset

    def _most_across(self, side: float, a: float) -> float:
        """The largest excess on the edge with this `a`: at an end, or where it is level."""
        level = sqrt(abs(a)) * sqrt(divide(-1.0 if a > 0 else 1.0, self.slope_b) - abs(a))
        ends = max(self._excess(side, a, self.b.low), self._excess(side, a, self.b.high))
        return max(ends, self._excess(side, a, level), self._excess(side, a, -level))

    def _most_along(self, side: float, b: float) -> float:
        level = sqrt(abs(b)) * sqrt(divide(1.0 if b > 0 else -1.0, self.slope_a) - abs(b))
        return max(self._excess(side, level, b), self._excess(side, -level, b))

    def _excess(self, side: float, a: float, b: float) -> float:
        """How far the graph is on one side of the slopes at a point, if that is in the box."""
        if not (self.a.low <= a <= self.a.high and self.b.low <= b <= self.b.high):
            return -inf
        return side * (self.at(a, b) - self.slope_a * a - self.slope_b * b)


def _keep_in_half_plane(node: Node, weight: float, other: Node, other_weight: float) -> None:
    """Narrow `node` to where `weight * node + other_weight * other` need not be negative."""
    room = up(times(other_weight, other.high if other_weight > 0 else other.low))
    if weight > 0:
        node.narrow(down(over(-room, weight)), inf)
    elif weight < 0:
        node.narrow(-inf, up(over(-room, weight)))
