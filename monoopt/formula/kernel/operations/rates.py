"""Shannon's rate `log(1 + a / b)`, and its product with `b`. Neither argument is negative."""

from monoopt.formula.kernel.atom import SEEDS, Bivariate
from monoopt.formula.kernel.draft import Draft
from monoopt.formula.kernel.native import divide, expm1, inf, log, log1p, nan, power, sqrt
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.operations.curve import CONCAVE, CONVEX, Curve
from monoopt.formula.kernel.operations.sigmoids import logistic, logistic_slope
from monoopt.formula.kernel.operations.surfaces import Surface
from monoopt.formula.kernel.rounding import EPSILON, INTERVAL_ROUNDING, clip, down, over, times, up

# Tuning: a tangent at `b = 0` is vertical, so it is taken at this share of the highest `b`.
_OFF_THE_EDGE = 1e-6
_SLOT_RATIO = 6.0  # Tuning: each seed of a perspective is at a `b` that is so many times shorter.


def shannon(a: float, b: float) -> float:
    return log1p(over(max(a, 0.0), abs(max(b, 0.0))))


class ShannonRate(Bivariate):
    """`log(1 + a / b)`, which is concave in `a` and convex in `b`.

    For any price `c`, the most of `log(1 + a / b) - c * a` over `a` is convex in `b`, so its
    chord gives a plane above. A price on `b` gives a plane below in the same way.
    """

    def at(self, a: float, b: float) -> float:
        return shannon(a, b)

    def gradient(self, a: float, b: float) -> None:
        self.slope_a = divide(1.0, a + b)
        self.slope_b = -divide(a, b) * self.slope_a

    def noise(self) -> float:
        return EPSILON * (1 + self.value)

    def forward(self) -> None:
        self.enclose(down(shannon(self.a.low, self.b.high)), up(shannon(self.a.high, self.b.low)))

    def backward(self) -> None:
        least, most = down(expm1(self.low)), up(expm1(self.high))
        if self.b.low > 0:
            self.a.narrow(down(times(least, self.b.low)), up(times(most, self.b.high)))
        if least > 0:
            self.b.narrow(-inf, up(over(self.a.high, least)))
        if self.a.low > 0:
            self.b.narrow(down(over(self.a.low, most)), inf)

    def plane(self, side: float, a: float, b: float) -> None:
        if not (self.b.low > 0 and self.a.low >= 0):
            self.offset = nan
        elif side > 0:
            self._plane_above(self._best_level(a, b))
        else:
            self._plane_below(divide(a, b * (a + b)))

    def _best_level(self, a: float, b: float) -> float:
        """One over the price whose plane is lowest at a point: a level as in water-filling."""
        a0, a1, b0, b1 = self.a.low, self.a.high, self.b.low, self.b.high
        if a + b - b0 <= a1 and a + b - b1 >= a0:
            return a + b
        q = clip(divide(b - b0, b1 - b0), 1e-9, 1 - 1e-9)
        at_b1 = (a - (1 - q) * a1) / q
        if at_b1 >= a0 and a + b - b0 > a1:
            return b1 + at_b1
        return b0 + clip((a - q * a0) / (1 - q), a0, a1)

    def _plane_above(self, level: float) -> None:
        b0, b1 = self.b.low, self.b.high
        self.slope_a = 1 / level
        a0 = clip(level - b0, self.a.low, self.a.high)
        a1 = clip(level - b1, self.a.low, self.a.high)
        first, last = log1p(a0 / b0) - a0 / level, log1p(a1 / b1) - a1 / level
        self.slope_b = (last - first) / (b1 - b0) if b1 > b0 else 0.0
        self.offset = max(first - self.slope_b * b0, last - self.slope_b * b1)

    def _plane_below(self, price: float) -> None:
        a0, a1 = self.a.low, self.a.high
        first, last = self._least_with_price(a0, price), self._least_with_price(a1, price)
        self.slope_a = (last - first) / (a1 - a0) if a1 > a0 else 0.0
        self.slope_b = -price
        self.offset = min(first - self.slope_a * a0, last - self.slope_a * a1)

    def _least_with_price(self, a: float, price: float) -> float:
        """The least of `log(1 + a / b) + price * b` over `b`, where `b * (a + b) = a / price`."""
        b = self.b.low
        if a > 0:
            root = sqrt(price) * sqrt(a)
            b = clip(divide(2.0, price + sqrt(price * price + 4 * (root / a) * (root / a))), b, inf)
        b = min(b, self.b.high)
        return log1p(a / b) + price * b

    def limit_plane(self) -> None:
        """`a >= (exp(low) - 1) * b`, which makes a minimum rate a linear constraint."""
        self.slope_a, self.slope_b = 1.0, -down(expm1(self.low))
        self.offset = 0.0 if self.binding and self.low > 0 else nan

    def propagate_direction(self) -> None:
        self.a.follow(self, 1.0)
        self.b.follow(self, -1.0)

    def share_of_a(self) -> float:
        # With `b` fixed, the planes above are exact.
        return Bivariate.share_of_a(self) if self.gains_down else 0.0


class Perspective(Surface):
    """`b * log(1 + a / b)`, which is concave, rises in both arguments, and is zero if `b` is."""

    def curvature(self) -> float:
        return CONCAVE

    def at(self, a: float, b: float) -> float:
        return times(max(b, 0.0), shannon(a, b))

    def gradient(self, a: float, b: float) -> None:
        ratio = over(max(a, 0.0), abs(b))
        self.slope_a = 1 / (1 + ratio)
        self.slope_b = log1p(ratio) * (1 + INTERVAL_ROUNDING) - ratio * self.slope_a

    def tangent(self, a: float, b: float) -> None:
        Surface.tangent(self, max(a, 0.0), max(b, _OFF_THE_EDGE * self.b.high))

    def seed(self, draft: Draft, side: float) -> None:
        if side > 0 and self.column >= 0:
            for k in range(SEEDS):
                self.place_seed(side, k)
                self.write_plane(draft, side)

    def place_seed(self, side: float, k: int) -> None:
        self.tangent(self.a.high, self.b.low + (self.b.high - self.b.low) * power(_SLOT_RATIO, -k))

    def noise(self) -> float:
        return EPSILON * (abs(self.b.value) + self.value)

    def forward(self) -> None:
        low = down(self.at(self.a.low, self.b.low))
        high = min(up(self.a.high), up(self.at(self.a.high, self.b.high)))
        self.enclose(low if low <= high else 0.0, high)


class SaturatingRate(Curve):
    """`log(1 + ceiling / (1 + exp(-a)))`: a rate whose own signal interferes, in logarithms.

    It is `softplus(a + log(1 + ceiling)) - softplus(a)`, and so symmetric about its `middle`.
    """

    ceiling: float

    def __init__(self, a: Node, ceiling: float) -> None:
        self.ceiling = ceiling
        Curve.__init__(self, a)

    def describe(self) -> None:
        self.left, self.right, self.middle = CONVEX, CONCAVE, -log1p(self.ceiling) / 2
        self.least, self.most = 0.0, up(log1p(self.ceiling))

    def of(self, x: float) -> float:
        return log1p(self.ceiling * logistic(x))

    def slope(self, x: float) -> float:
        return self.ceiling * logistic_slope(x) / (1 + self.ceiling * logistic(x))

    def inverse(self, y: float) -> float:
        return log(divide(expm1(y), self.ceiling - expm1(y)))


class Saturation(Curve):
    """`a / (1 + a)`, for an `a` that is not negative."""

    def describe(self) -> None:
        self.left = self.right = CONCAVE
        self.start, self.least, self.most = 0.0, 0.0, 1.0

    def of(self, x: float) -> float:
        return x / (1 + x) if x < inf else 1.0

    def slope(self, x: float) -> float:
        return 1 / (1 + x) / (1 + x)

    def inverse(self, y: float) -> float:
        return divide(y, 1 - y)
