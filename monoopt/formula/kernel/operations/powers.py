"""Powers with a constant exponent."""

from monoopt.formula.kernel.native import divide, inf, nan, power
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.operations.curve import CONCAVE, CONVEX, Curve
from monoopt.formula.kernel.rounding import EXPONENT_ROUNDING, TINY, down, up


class Power(Curve):
    """`a ** exponent`, for an `a` that is not negative."""

    exponent: float

    def __init__(self, a: Node, exponent: float) -> None:
        self.exponent = exponent
        Curve.__init__(self, a)

    def describe(self) -> None:
        self.left = self.right = CONCAVE if 0 < self.exponent < 1 else CONVEX
        self.start = self.least = 0.0
        self.trend = 1.0 if self.exponent > 0 else -1.0

    def of(self, x: float) -> float:
        return power(abs(x), self.exponent)

    def slope(self, x: float) -> float:
        if x == 0:
            return 0.0 if self.exponent >= 1 else self.trend * inf
        value = self.of(x)
        if abs(value) < TINY:  # An underflow would spoil the quotient.
            size = power(abs(x), self.exponent - 1)
            return self.exponent * (size if x > 0 or self.trend != 0 else -size)
        return self.exponent * divide(value, x)

    def inverse(self, y: float) -> float:
        return power(y, 1 / self.exponent) if y >= 0 else nan


class EvenPower(Power):
    """`abs(a) ** exponent`, for an exponent of 1 or more."""

    def describe(self) -> None:
        self.left = self.right = CONVEX
        self.trend = self.bottom = self.least = 0.0

    def backward(self) -> None:
        # The inverse rounds `1 / exponent`.
        outer = up(self.inverse(self.high) * (1 + EXPONENT_ROUNDING))
        inner = down(self.inverse(self.low) * (1 - EXPONENT_ROUNDING))
        self.a.narrow(-outer, outer)
        if self.a.low > -inner:
            self.a.narrow(inner, inf)
        elif self.a.high < inner:
            self.a.narrow(-inf, -inner)


class OddPower(Power):
    """`a ** exponent`, for an odd exponent of 3 or more."""

    def describe(self) -> None:
        self.left, self.right = CONCAVE, CONVEX

    def of(self, x: float) -> float:
        return power(x, self.exponent) if x >= 0 else -power(-x, self.exponent)

    def inverse(self, y: float) -> float:
        return power(y, 1 / self.exponent) if y >= 0 else -power(-y, 1 / self.exponent)
