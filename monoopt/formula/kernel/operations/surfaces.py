"""Convex and concave functions of two arguments: maxima, norms and log-sum-exp."""

from monoopt.formula.kernel.atom import Bivariate
from monoopt.formula.kernel.native import divide, exp, hypot, inf, isfinite, log1p, sqrt
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.operations.curve import CONVEX
from monoopt.formula.kernel.operations.sigmoids import logistic
from monoopt.formula.kernel.rounding import (
    EXPONENT_ROUNDING,
    INTERVAL_ROUNDING,
    TINY,
    clip,
    down,
    up,
)


class Surface(Bivariate):
    """Tangent planes on one side, and on the other, planes through three corners of the box."""

    def curvature(self) -> float:
        """`CONVEX` or `CONCAVE`."""
        return CONVEX

    def plane(self, side: float, a: float, b: float) -> None:
        if side * self.curvature() < 0:
            self.tangent(a, b)
        else:
            self._through_corners(side, a, b)

    def has_tangents(self, side: float) -> bool:
        return side * self.curvature() < 0

    def tangent(self, a: float, b: float) -> None:
        """Set the plane that touches at a point."""
        self.gradient(a, b)
        self.offset = self.at(a, b) - self.slope_a * a - self.slope_b * b

    def _through_corners(self, side: float, a: float, b: float) -> None:
        a0, a1, b0, b1 = self.a.low, self.a.high, self.b.low, self.b.high
        w00, w01, w10, w11 = self.at(a0, b0), self.at(a0, b1), self.at(a1, b0), self.at(a1, b1)
        p, q = clip(divide(a - a0, a1 - a0), 0.0, 1.0), clip(divide(b - b0, b1 - b0), 0.0, 1.0)
        # The envelope folds along the outer diagonal. Take the triangle that holds the point.
        if side * (w00 + w11 - w01 - w10) >= 0:
            along_b0, along_a0 = p >= q, p < q
        else:
            along_b0 = along_a0 = p + q <= 1
        rise_a = w10 - w00 if along_b0 else w11 - w01
        rise_b = w01 - w00 if along_a0 else w11 - w10
        self.slope_a = rise_a / (a1 - a0) if a1 > a0 else 0.0
        self.slope_b = rise_b / (b1 - b0) if b1 > b0 else 0.0
        at_a0 = max(side * (w00 - self.slope_b * b0), side * (w01 - self.slope_b * b1))
        at_a1 = max(side * (w10 - self.slope_b * b0), side * (w11 - self.slope_b * b1))
        most = max(at_a0 - side * self.slope_a * a0, at_a1 - side * self.slope_a * a1)
        self.offset = side * most if isfinite(w00 + w01 + w10 + w11) else inf

    def propagate_direction(self) -> None:
        self.a.follow(self, 1.0)
        self.b.follow(self, 1.0)


class Maximum(Surface):
    """The larger of `a` and `b`."""

    def __init__(self, a: Node, b: Node) -> None:
        Bivariate.__init__(self, a, b)
        self.faceted = True

    def at(self, a: float, b: float) -> float:
        return max(a, b)

    def gradient(self, a: float, b: float) -> None:
        self.slope_a = 1.0 if a >= b else 0.0
        self.slope_b = 1 - self.slope_a

    def forward(self) -> None:
        self.enclose(max(self.a.low, self.b.low), max(self.a.high, self.b.high))

    def backward(self) -> None:
        self.a.narrow(self.low if self.b.high < self.low else -inf, self.high)
        self.b.narrow(self.low if self.a.high < self.low else -inf, self.high)

    def transfer_violation(self) -> None:
        if self.a.low >= self.b.high or self.b.low >= self.a.high:
            larger = self.a if self.a.low >= self.b.high else self.b
            larger.violation += self.violation
            larger.is_candidate |= self.is_candidate
        else:
            Bivariate.transfer_violation(self)


class Hypot(Surface):
    """`sqrt(a**2 + b**2)`. A tree of these is a Euclidean norm."""

    def at(self, a: float, b: float) -> float:
        return hypot(a, b)

    def gradient(self, a: float, b: float) -> None:
        length = max(hypot(a, b), TINY)
        self.slope_a, self.slope_b = a / length, b / length

    def forward(self) -> None:
        nearest = hypot(clip(0.0, self.a.low, self.a.high), clip(0.0, self.b.low, self.b.high))
        self.enclose(down(nearest), up(hypot(self.a.magnitude(), self.b.magnitude())))

    def backward(self) -> None:
        self._narrow_leg(self.a, self.b)
        self._narrow_leg(self.b, self.a)

    def _narrow_leg(self, leg: Node, other: Node) -> None:
        nearest = abs(clip(0.0, other.low, other.high))
        most = up(sqrt(up(self.high) - nearest) * sqrt(self.high + nearest))
        leg.narrow(-most, most)

    def propagate_direction(self) -> None:
        self.a.follow(self, self.a.sign())
        self.b.follow(self, self.b.sign())


class LogAddExp(Surface):
    """`log(exp(a) + exp(b))`. A tree of these is a log-sum-exp."""

    def at(self, a: float, b: float) -> float:
        return max(a, b) + self._tail(a, b)

    def _tail(self, a: float, b: float) -> float:
        return log1p(exp(-abs(a - b))) if isfinite(max(a, b)) else 0.0

    def _rounded(self, side: float, a: float, b: float) -> float:
        """The value, rounded up (side 1) or down. The tail magnifies the rounding of `a - b`."""
        larger, tail = max(a, b), self._tail(a, b)
        margin: float = INTERVAL_ROUNDING * abs(larger) + EXPONENT_ROUNDING * tail + TINY
        return larger + tail + side * margin

    def gradient(self, a: float, b: float) -> None:
        self.slope_a, self.slope_b = logistic(a - b), logistic(b - a)

    def forward(self) -> None:
        low = max(max(self.a.low, self.b.low), self._rounded(-1.0, self.a.low, self.b.low))
        self.enclose(low, self._rounded(1.0, self.a.high, self.b.high))

    def backward(self) -> None:
        self.a.narrow(-inf, self.high)
        self.b.narrow(-inf, self.high)
