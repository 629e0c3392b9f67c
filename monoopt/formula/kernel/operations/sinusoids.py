"""The sine and the cosine, over any number of periods.

Near a point `x`, either is `cos(phase + step)`. The phase comes from the value and the slope at
`x`, which the C library reduces exactly. So nothing here loses digits to a large argument.
"""

from monoopt.formula.kernel.atom import Bivariate
from monoopt.formula.kernel.native import acos, atan2, cos, divide, inline, sin
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.rounding import clip, down, up

PI = 3.141592653589793
TURN = 6.283185307179586
# Soundness: an angle comes from three calls of the C library and three sums, and is at most a turn.
# That is off by under 50 `EPSILON`. A plane's height is off by no more, as no slope is above 1.
_ANGLE_ROUNDING = 2e-14
# Tuning: more steps find the tangent of an envelope better, at two calls each. Each plane is true.
_TANGENT_STEPS = 5


class Sinusoid(Bivariate):
    """A shifted cosine. Its planes are those of the convex and the concave envelope."""

    def __init__(self, a: Node) -> None:
        Bivariate.__init__(self, a, a)

    def of(self, x: float) -> float:
        """The function's value."""
        raise NotImplementedError

    def slope(self, x: float) -> float:
        """The derivative."""
        raise NotImplementedError

    def at(self, a: float, b: float) -> float:
        return self.of(a)

    def gradient(self, a: float, b: float) -> None:
        self.slope_a, self.slope_b = self.slope(a), 0.0

    def _phase(self, side: float, x: float) -> float:
        """How far `x` is past the nearest peak (side 1) or trough (-1), from `-PI` to `PI`."""
        return atan2(-side * self.slope(x), side * self.of(x))

    def forward(self) -> None:
        low, high, width = -1.0, 1.0, self.a.high - self.a.low
        if width < TURN:
            first, last = self.of(self.a.low), self.of(self.a.high)
            phase = atan2(-self.slope(self.a.low), first)
            # A peak that rounding hides is so near an end that `up` makes up for it.
            if phase + width < (0.0 if phase < 0 else TURN):
                high = min(up(max(first, last)), 1.0)
            if phase + width < PI:
                low = max(down(min(first, last)), -1.0)
        self.enclose(low, high)

    def backward(self) -> None:
        if not (self.binding and self.low <= self.high):
            return
        inner = acos(clip(up(self.high), -1.0, 1.0)) - _ANGLE_ROUNDING
        outer = acos(clip(down(self.low), -1.0, 1.0)) + _ANGLE_ROUNDING
        rise = _step_into(self._phase(1.0, self.a.low), inner, outer)
        fall = _step_into(-self._phase(1.0, self.a.high), inner, outer)
        self.a.narrow(down(self.a.low + rise), up(self.a.high - fall))

    def plane(self, side: float, a: float, b: float) -> None:
        # Only the stretch between the peaks around `a` matters: a line that falls away from one
        # of them stays above all that lies beyond it.
        angle: float = self._phase(side, a)
        angle += TURN if angle < 0 else 0.0
        first, last = angle - (a - self.a.low), angle + (self.a.high - a)
        first, last = first if first > 0 else 0.0, last if last < TURN else TURN
        mirror = 1.0
        if first > TURN - last:
            mirror, angle, first, last = -1.0, TURN - angle, TURN - last, TURN - first
        self._falling_line(angle, first, last)
        self.slope_a, self.slope_b = side * mirror * self.slope_a, 0.0
        self.offset = side * (self.offset + _ANGLE_ROUNDING) - self.slope_a * a

    def _falling_line(self, angle: float, near: float, far: float) -> None:
        """Set the slope, and as `offset` the height at `angle`, of the cosine's concave envelope.

        The angles lie within one turn from 0, and the cosine is no lower at `near` than at `far`.
        """
        end = cos(far)
        if angle <= PI / 2 and (far <= PI / 2 or _clearance(angle, far, end) >= 0):
            self.slope_a, self.offset = -sin(angle), cos(angle)
        elif near >= PI / 2 or _clearance(near, far, end) <= 0:
            self.slope_a = clip(divide(end - cos(near), far - near), -1.0, 0.0)
            self.offset = max(
                cos(near) + self.slope_a * (angle - near), end + self.slope_a * (angle - far)
            )
        else:
            touch = _touching_point(near, far, end)
            self.slope_a = -sin(touch)
            lift = max(-_clearance(touch, far, end), 0.0)
            self.offset = cos(touch) + self.slope_a * (angle - touch) + lift

    def propagate_direction(self) -> None:
        trend = 0.0
        if self.a.high - self.a.low < 3:  # Under half a turn, so the slope changes sign once.
            first, last = self.slope(self.a.low), self.slope(self.a.high)
            trend = 1.0 if min(first, last) >= 0 else -1.0 if max(first, last) <= 0 else 0.0
        self.a.follow(self, trend)

    def share_of_a(self) -> float:
        return 1.0


@inline
def _step_into(phase: float, inner: float, outer: float) -> float:
    """How far a phase must rise until its distance from a peak is between `inner` and `outer`."""
    if abs(phase) < inner:
        return inner - phase
    if abs(phase) > outer:
        return (TURN if phase > 0 else 0.0) - outer - phase
    return 0.0


@inline
def _clearance(touch: float, far: float, end: float) -> float:
    """How far the cosine's tangent at `touch` passes above the point `(far, end)`."""
    return cos(touch) - sin(touch) * (far - touch) - end


@inline
def _touching_point(near: float, far: float, end: float) -> float:
    """About where the cosine's tangent passes through `(far, end)`, by Newton's method.

    The clearance is convex and falls, so the steps approach from the side on which it is positive.
    """
    touch = near
    for _ in range(_TANGENT_STEPS):
        step = divide(_clearance(touch, far, end), cos(touch) * (far - touch))
        touch = clip(touch + step, near, PI / 2)
    return touch


class Sin(Sinusoid):
    """`sin(a)`."""

    def of(self, x: float) -> float:
        return sin(x)

    def slope(self, x: float) -> float:
        return cos(x)


class Cos(Sinusoid):
    """`cos(a)`."""

    def of(self, x: float) -> float:
        return cos(x)

    def slope(self, x: float) -> float:
        return -sin(x)
