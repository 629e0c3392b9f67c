"""S-shaped functions: convex below zero and concave above."""

from monoopt.formula.kernel.native import divide, erfc, exp, inline, log, log1p, tanh
from monoopt.formula.kernel.operations.curve import CONCAVE, CONVEX, Curve

_TWO_OVER_ROOT_PI = 1.1283791670955126  # The slope of erf at zero.


@inline
def logistic(x: float) -> float:
    small = exp(-abs(x))
    return (1.0 if x >= 0 else small) / (1 + small)


@inline
def logistic_slope(x: float) -> float:
    small = exp(-abs(x))
    return small / ((1 + small) * (1 + small))


class Logistic(Curve):
    """`1 / (1 + exp(-a))`."""

    def describe(self) -> None:
        self.left, self.right = CONVEX, CONCAVE
        self.least, self.most = 0.0, 1.0

    def of(self, x: float) -> float:
        return logistic(x)

    def slope(self, x: float) -> float:
        return logistic_slope(x)

    def inverse(self, y: float) -> float:
        return log(divide(y, 1 - y))


class Tanh(Curve):
    """`tanh(a)`."""

    def describe(self) -> None:
        self.left, self.right = CONVEX, CONCAVE
        self.least, self.most = -1.0, 1.0

    def of(self, x: float) -> float:
        return tanh(x)

    def slope(self, x: float) -> float:
        return 4 * logistic_slope(2 * x)

    def inverse(self, y: float) -> float:
        return (log1p(y) - log1p(-y)) / 2


class ErfRise(Curve):
    """`erfc(-a)`, which is `1 + erf(a)` but exact in the lower tail."""

    def describe(self) -> None:
        self.left, self.right = CONVEX, CONCAVE
        self.least, self.most = 0.0, 2.0

    def of(self, x: float) -> float:
        return erfc(-x)

    def slope(self, x: float) -> float:
        return _TWO_OVER_ROOT_PI * exp(-x * x)
