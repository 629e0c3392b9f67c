"""Products and ratios, between McCormick's planes."""

from monoopt.formula.kernel.atom import Bivariate
from monoopt.formula.kernel.native import divide, inf, nan
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.rounding import down, over, times, up


def least_product(x: Node, y: Node) -> float:
    """The least of `x * y` within the nodes' limits."""
    low = min(times(x.low, y.low), times(x.low, y.high))
    return down(min(low, times(x.high, y.low), times(x.high, y.high)))


def most_product(x: Node, y: Node) -> float:
    """The most of `x * y` within the nodes' limits."""
    high = max(times(x.low, y.low), times(x.low, y.high))
    return up(max(high, times(x.high, y.low), times(x.high, y.high)))


def most_quotient(low: float, high: float, divisor: Node) -> float:
    """The most that a number from `low` to `high` can be, over a `divisor` that is not zero."""
    if divisor.low >= 0:
        return up(over(high, abs(divisor.low) if high > 0 else abs(divisor.high)))
    if divisor.high <= 0:
        return up(over(-low, abs(divisor.high) if low < 0 else abs(divisor.low)))
    return inf


def narrow_factor(factor: Node, product: Node, other: Node) -> None:
    """Narrow `factor` to where `factor * other` can be `product`."""
    if other.low <= 0 <= other.high and product.low <= 0 <= product.high:
        return
    low, high = product.low, product.high
    factor.narrow(-most_quotient(-high, -low, other), most_quotient(low, high, other))


class Product(Bivariate):
    """`a * b`. Each plane states that `(a - limit of a) * (b - limit of b)` has a known sign."""

    def __init__(self, a: Node, b: Node) -> None:
        Bivariate.__init__(self, a, b)
        self.faceted = True

    def at(self, a: float, b: float) -> float:
        return times(a, b)

    def gradient(self, a: float, b: float) -> None:
        self.slope_a, self.slope_b = b, a

    def forward(self) -> None:
        self.enclose(least_product(self.a, self.b), most_product(self.a, self.b))

    def backward(self) -> None:
        narrow_factor(self.a, self, self.b)
        narrow_factor(self.b, self, self.a)

    def plane(self, side: float, a: float, b: float) -> None:
        with_low = self.b.high if side > 0 else self.b.low
        with_high = self.b.low if side > 0 else self.b.high
        if abs((a - self.a.low) * (b - with_low)) <= abs((a - self.a.high) * (b - with_high)):
            self.slope_a, self.slope_b = with_low, self.a.low
        else:
            self.slope_a, self.slope_b = with_high, self.a.high
        self.offset = -self.slope_a * self.slope_b

    def propagate_direction(self) -> None:
        self.a.follow(self, self.b.sign())
        self.b.follow(self, self.a.sign())


class Ratio(Bivariate):
    """`w = a / b`. Its planes are those of `w * b = a`, solved for `w`."""

    def __init__(self, a: Node, b: Node) -> None:
        Bivariate.__init__(self, a, b)
        self.faceted = True

    def at(self, a: float, b: float) -> float:
        return divide(a, b)

    def gradient(self, a: float, b: float) -> None:
        self.slope_a = divide(1.0, b)
        self.slope_b = -a * self.slope_a * self.slope_a

    def forward(self) -> None:
        low, high = self.a.low, self.a.high
        self.enclose(0.0 - most_quotient(-high, -low, self.b), most_quotient(low, high, self.b))

    def backward(self) -> None:
        # Any `a` fits a pole, and any gives 0 over an infinite `b`.
        has_pole = self.magnitude() == inf and self.b.low <= 0 <= self.b.high
        if not (has_pole or (self.b.magnitude() == inf and self.low <= 0 <= self.high)):
            self.a.narrow(least_product(self, self.b), most_product(self, self.b))
        narrow_factor(self.b, self.a, self)

    def plane(self, side: float, a: float, b: float) -> None:
        low, high = self.b.low, self.b.high
        if low <= 0 <= high:
            self.offset = nan
            return
        with_low = self.low if side * low > 0 else self.high
        with_high = self.high if side * low > 0 else self.low
        first = with_low + (a - with_low * b) / low
        second = with_high + (a - with_high * b) / high
        if side * first <= side * second:
            self.slope_a, self.offset = 1 / low, with_low
        else:
            self.slope_a, self.offset = 1 / high, with_high
        self.slope_b = -self.offset * self.slope_a

    def propagate_direction(self) -> None:
        self.a.follow(self, self.b.sign())
        self.b.follow(self, -self.a.sign() * abs(self.b.sign()))

    def share_of_a(self) -> float:
        return 0.0  # With `b` fixed, the planes are exact.
