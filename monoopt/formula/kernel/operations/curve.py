"""What smooth functions of one argument share: intervals from the ends, tangents and chords."""

from monoopt.formula.kernel.atom import Bivariate
from monoopt.formula.kernel.native import divide, inf, inline, isfinite, nan
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.rounding import EPSILON, INTERVAL_ROUNDING, TINY, clip, down

# The signs of the second derivative.
CONVEX = 1.0
CONCAVE = -1.0
# Tuning: each plane and each inverse is true whatever these are.
_BISECTIONS = 14  # More steps find the tangent of an S-shape's envelope better, at a call each.
_STEEP = 10.0  # A tangent that is so many times steeper than the chord is moved inwards.
_INWARDS = 1e-3  # The share of the width at which a finite tangent stands in for a vertical one.
_INVERSE_MARGIN = 2e-13  # A guess is moved outwards by this share, so that it passes its check.


class Curve(Bivariate):
    """A function of one argument. A subclass gives `of`, `slope` and, if it can, `inverse`.

    Attributes:
        start: Where the domain starts. That no feasible point lies below it is proven elsewhere.
        end: Where it ends, likewise.
        least: The least value that the function takes anywhere.
        most: The most.
        trend: 1 if it rises, -1 if it falls, and 0 if it falls up to `bottom` and then rises.
        left: `CONVEX` or `CONCAVE`, below `middle`.
        right: The same, above it.
        accuracy: The share by which `of` may be off, beyond a few rounding errors.
    """

    start: float
    end: float
    least: float
    most: float
    trend: float
    bottom: float
    left: float
    right: float
    middle: float
    accuracy: float

    def __init__(self, a: Node) -> None:
        self.a = a
        self.start, self.end, self.least, self.most = -inf, inf, -inf, inf
        self.trend, self.bottom, self.middle, self.accuracy = 1.0, nan, 0.0, 0.0
        self.describe()
        Bivariate.__init__(self, a, a)

    def describe(self) -> None:
        """Set the curvatures, and the attributes that differ from their defaults."""
        raise NotImplementedError

    def of(self, x: float) -> float:
        """The function's value, to within a few rounding errors of its own size."""
        raise NotImplementedError

    def slope(self, x: float) -> float:
        """The derivative."""
        raise NotImplementedError

    def inverse(self, y: float) -> float:
        """A guess at where the function is `y`. It is checked before use."""
        return nan

    def at(self, a: float, b: float) -> float:
        return self.of(self._in_domain(a))

    @inline
    def _in_domain(self, x: float) -> float:
        return min(max(x, self.start), self.end)

    def gradient(self, a: float, b: float) -> None:
        self.slope_a, self.slope_b = self.slope(self._in_domain(a)), 0.0

    def noise(self) -> float:
        # Noise is a typical error, and the accuracy is the worst.
        return (EPSILON + self.accuracy / 20) * abs(self.value)

    def forward(self) -> None:
        first, last = self.at(self.a.low, 0.0), self.at(self.a.high, 0.0)
        low = min(self._down(first, self.a.low), self._down(last, self.a.high))
        high = -min(self._down(-first, self.a.low), self._down(-last, self.a.high))
        if self.a.low <= self.bottom <= self.a.high:
            low = self.least
        self.enclose(max(low, self.least), min(high, self.most))

    @inline
    def _down(self, y: float, x: float) -> float:
        """A value rounded down. It may be zero by underflow, unless its argument is zero."""
        y *= 1 - self.accuracy if y > 0 else 1 + self.accuracy
        return down(y) - TINY if x != 0 else down(y)

    def backward(self) -> None:
        under, above = self._beyond(-1.0, self.low), self._beyond(1.0, self.high)
        if self.trend > 0:
            self.a.narrow(under, above)
        elif self.trend < 0:
            self.a.narrow(above, under)

    def _beyond(self, side: float, limit: float) -> float:
        """An argument at which the function is just above (side 1) or below `limit`, or NaN."""
        margin = 4 * ((INTERVAL_ROUNDING + self.accuracy) * abs(limit) + TINY)
        x: float = self.inverse(limit + side * margin)
        x += side * self.trend * _INVERSE_MARGIN * abs(x)
        narrows = self.a.low < x < self.a.high and self.start <= x <= self.end
        return x if narrows and self._down(side * self.of(x), 1.0) > side * limit else nan

    def plane(self, side: float, a: float, b: float) -> None:
        low, high = self._in_domain(self.a.low), self._in_domain(self.a.high)
        x = clip(a, low, high)
        self.slope_b = 0.0
        if self.left != self.right and low < self.middle < high:
            if side * self.right < 0:
                self._envelope(side, x, low, high)
            else:
                self._envelope(side, x, high, low)
        elif side * (self.right if high > self.middle else self.left) > 0:
            self._chord(side, low, high)
        else:
            self._useful_tangent(side, x, low, high)

    def has_tangents(self, side: float) -> bool:
        left = self.left if self.a.low < self.middle else self.right
        return side * left < 0 and side * (self.right if self.a.high > self.middle else left) < 0

    def _useful_tangent(self, side: float, x: float, low: float, high: float) -> None:
        self._tangent(x)
        if abs(self.slope_a) * (high - low) > _STEEP * (self.high - self.low) and self.trend != 0:
            # So steep a tangent cuts off little. One half way to the relaxed value cuts off more.
            value = self.of(x)
            halfway: float = self.inverse((value + self.relaxed) / 2)
            if side * (self.relaxed - value) > 0 and low < halfway < high:
                self._tangent(halfway)
        if not isfinite(self.offset):  # As at the start of a logarithm or a root.
            self._tangent(x + _INWARDS * ((high if x < high else low) - x))

    def _tangent(self, x: float) -> None:
        self.slope_a = self.slope(x)
        self.offset = self.of(x) - self.slope_a * x

    def _chord(self, side: float, x: float, y: float) -> None:
        first, last = self.of(x), self.of(y)
        self.slope_a = divide(last - first, y - x) if x != y else 0.0
        first, last = first - self.slope_a * x, last - self.slope_a * y
        self.offset = side * max(side * first, side * last)

    def _envelope(self, side: float, x: float, far: float, near: float) -> None:
        """For an S-shape. Tangents from `middle` to `near` hold if they clear the end at `far`."""
        height = self.of(far)
        is_near = (x > self.middle) == (near > self.middle)
        if is_near and self._clears(side, x, far, height) and isfinite(self.offset):
            return
        if not self._clears(side, near, far, height):
            self._chord(side, far, near)
            return
        inner, outer, mirrored = self.middle, near, 2 * self.middle - far
        if abs(far - inner) < abs(near - inner) and self._clears(side, mirrored, far, height):
            outer = mirrored
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            if self._clears(side, middle, far, height):
                outer = middle
            else:
                inner = middle
        self._tangent(outer)

    def _clears(self, side: float, x: float, far: float, height: float) -> bool:
        self._tangent(x)
        return not side * (self.slope_a * far + self.offset - height) < 0

    def furthest_from_chord(self) -> float:
        """Where a rising curve's convex part lies furthest below the plane above it."""
        low, high = self.a.low, self.a.high
        self.plane(1.0, low, low)
        slope = self.slope_a
        if self.right == CONCAVE:
            high = clip(self.middle, low, high)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if self.slope(middle) < slope:
                low = middle
            else:
                high = middle
        return (low + high) / 2

    def propagate_direction(self) -> None:
        trend = self.trend
        if trend == 0:
            trend = (
                1.0 if self.a.low >= self.bottom else -1.0 if self.a.high <= self.bottom else 0.0
            )
        self.a.follow(self, trend)

    def share_of_a(self) -> float:
        return 1.0
