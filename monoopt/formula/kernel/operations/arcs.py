"""The tangent between two of its poles, the inverse trigonometric functions, and their kin."""

from monoopt.formula.kernel.native import (
    acos,
    acosh,
    asin,
    asinh,
    atan,
    atanh,
    cbrt,
    cos,
    divide,
    exp,
    expm1,
    hypot,
    sin,
    sqrt,
    tan,
    tanh,
)
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.operations.curve import CONCAVE, CONVEX, Curve
from monoopt.formula.kernel.operations.sinusoids import PI
from monoopt.formula.kernel.rounding import up


class Tan(Curve):
    """`tan(a)`, for an `a` from `low` to `high`, between which there is no pole.

    The limits of `a` may later reach further, as where a huge one is taken as none.
    """

    _first: float
    _last: float

    def __init__(self, a: Node, low: float, high: float) -> None:
        self._first, self._last = low, high
        Curve.__init__(self, a)

    def describe(self) -> None:
        self.left, self.right = CONCAVE, CONVEX
        self.start, self.end = self._first, self._last
        self.middle = self.start - atan(tan(self.start))

    def of(self, x: float) -> float:
        return tan(x)

    def slope(self, x: float) -> float:
        return divide(1.0, cos(x) * cos(x))

    def inverse(self, y: float) -> float:
        return self.middle + atan(y)


class Arcsin(Curve):
    """`arcsin(a)`."""

    def describe(self) -> None:
        self.left, self.right = CONCAVE, CONVEX
        self.start, self.end = -1.0, 1.0

    def of(self, x: float) -> float:
        return asin(x)

    def slope(self, x: float) -> float:
        return divide(1.0, sqrt((1 - x) * (1 + x)))

    def inverse(self, y: float) -> float:
        return sin(y)


class Arccos(Curve):
    """`arccos(a)`, which keeps its digits near 1."""

    def describe(self) -> None:
        self.left, self.right, self.trend = CONVEX, CONCAVE, -1.0
        self.start, self.end, self.least = -1.0, 1.0, 0.0

    def of(self, x: float) -> float:
        return acos(x)

    def slope(self, x: float) -> float:
        return divide(-1.0, sqrt((1 - x) * (1 + x)))

    def inverse(self, y: float) -> float:
        return cos(y)


class Arctan(Curve):
    """`arctan(a)`."""

    def describe(self) -> None:
        self.left, self.right = CONVEX, CONCAVE
        self.least, self.most = -up(PI / 2), up(PI / 2)

    def of(self, x: float) -> float:
        return atan(x)

    def slope(self, x: float) -> float:
        return 1 / hypot(1.0, x) / hypot(1.0, x)

    def inverse(self, y: float) -> float:
        return tan(y)


class Arcsinh(Curve):
    """`arcsinh(a)`."""

    def describe(self) -> None:
        self.left, self.right = CONVEX, CONCAVE

    def of(self, x: float) -> float:
        return asinh(x)

    def slope(self, x: float) -> float:
        return 1 / hypot(1.0, x)

    def inverse(self, y: float) -> float:
        return (expm1(y) - expm1(-y)) / 2


class Arccosh(Curve):
    """`arccosh(a)`."""

    def describe(self) -> None:
        self.left = self.right = CONCAVE
        self.start, self.least = 1.0, 0.0

    def of(self, x: float) -> float:
        return acosh(x)

    def slope(self, x: float) -> float:
        return divide(1.0, sqrt(x - 1) * sqrt(x + 1))

    def inverse(self, y: float) -> float:
        return (exp(y) + exp(-y)) / 2


class Arctanh(Curve):
    """`arctanh(a)`, which is infinite at both ends."""

    def describe(self) -> None:
        self.left, self.right = CONCAVE, CONVEX
        self.start, self.end = -1.0, 1.0

    def of(self, x: float) -> float:
        return atanh(x)

    def slope(self, x: float) -> float:
        return divide(1.0, (1 - x) * (1 + x))

    def inverse(self, y: float) -> float:
        return tanh(y)


class CubeRoot(Curve):
    """The inverse of `a ** 3`, for either sign."""

    def describe(self) -> None:
        self.left, self.right = CONVEX, CONCAVE

    def of(self, x: float) -> float:
        return cbrt(x)

    def slope(self, x: float) -> float:
        return divide(1.0, 3 * cbrt(x) * cbrt(x))

    def inverse(self, y: float) -> float:
        return y * y * y
