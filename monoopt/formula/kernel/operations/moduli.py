"""The modulus of a complex number whose argument lies in a sector, and Shannon's rate of it."""

from monoopt.formula.kernel.atom import Bivariate
from monoopt.formula.kernel.draft import Draft
from monoopt.formula.kernel.native import (
    atan2,
    cos,
    divide,
    expm1,
    exported,
    inf,
    inline,
    log1p,
    nan,
    sin,
    sqrt,
)
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.operations.interval import Interval
from monoopt.formula.kernel.operations.rates import shannon
from monoopt.formula.kernel.operations.sinusoids import PI
from monoopt.formula.kernel.operations.surfaces import Hypot
from monoopt.formula.kernel.rounding import EPSILON, clip, down, over, times, up

# Soundness: a sector's middle and half width round by under 4 `EPSILON` each, and pi by less.
_SECTOR_ROUNDING = 4e-15
# Soundness: a sector is only convex, and its middle only a guide to the modulus, below pi.
_WIDEST_SECTOR = 3.1
# Tuning: more steps find the price of a rate's lowest plane better. Each plane is true.
_PRICE_BISECTIONS = 12


class Sector(Interval):
    """The argument of a complex number. Its limits are not wrapped, so they may pass pi."""

    def __init__(self) -> None:
        Interval.__init__(self, -PI - _SECTOR_ROUNDING, PI + _SECTOR_ROUNDING)

    def reset(self) -> None:
        self.low, self.high = self.lower, self.upper

    def forward(self) -> None:
        """Only splits narrow it."""

    def evaluate(self) -> None:
        """Its modulus gives it a value."""

    def surround(self, radius: float) -> None:
        self.low, self.high = self.value - radius * PI, self.value + radius * PI


class Modulus(Hypot):
    """`abs(a + 1j * b)`, which is known to be at most `most`.

    With the argument within `half` of `middle`, the modulus times `cos(half)` is at most the
    projection onto the middle. This is Lu and Liu's argument cut (arXiv:1702.01974).
    """

    sector: Sector
    most: float

    def __init__(self, a: Node, b: Node, sector: Sector, most: float) -> None:
        self.sector, self.most = sector, most
        Bivariate.__init__(self, a, b)

    @exported
    def arguments(self) -> list[Node]:
        return [self.a, self.b, self.sector]

    def evaluate(self) -> None:
        Hypot.evaluate(self)
        self.sector.value = atan2(self.b.value, self.a.value)

    def forward(self) -> None:
        Hypot.forward(self)
        self.high = min(self.high, self.most)

    def plane(self, side: float, a: float, b: float) -> None:
        low, high = self.sector.low, self.sector.high
        if side < 0:
            self.tangent(a, b)
        elif high - low < _WIDEST_SECTOR:
            stretch = 1 / cos((high - low) / 2 + _SECTOR_ROUNDING)
            self.slope_a = stretch * cos((low + high) / 2)
            self.slope_b, self.offset = stretch * sin((low + high) / 2), 0.0
        else:
            self.offset = nan

    def write_limits(self, draft: Draft) -> None:
        if self.sector.high - self.sector.low < _WIDEST_SECTOR:
            self._write_edge(draft, self.sector.low, 1.0)
            self._write_edge(draft, self.sector.high, -1.0)

    def _write_edge(self, draft: Draft, angle: float, side: float) -> None:
        """Keep the number to the left (side 1) or to the right of a ray."""
        self.slope_a, self.slope_b, self.offset = -side * sin(angle), side * cos(angle), 0.0
        self._write(draft, 1.0, 0.0)

    def transfer_violation(self) -> None:
        if not self.branchable:
            Hypot.transfer_violation(self)


class ModulusRate(Bivariate):
    """`log(1 + a**2 / b)`, for an `a` that is not negative and a positive `b`.

    For any price `c`, the most of the rate less `c * a` is convex in `b`, so its chord gives a
    plane above. It has no plane below, and so only stands where a higher rate is better.
    """

    def at(self, a: float, b: float) -> float:
        return shannon(times(a, a), b)

    def gradient(self, a: float, b: float) -> None:
        self.slope_a = divide(2 * a, a * a + b)
        self.slope_b = -divide(a, 2 * b) * self.slope_a

    def noise(self) -> float:
        return EPSILON * (1 + self.value)

    def forward(self) -> None:
        least, most = down(times(self.a.low, self.a.low)), up(times(self.a.high, self.a.high))
        self.enclose(down(shannon(least, self.b.high)), up(shannon(most, self.b.low)))

    def backward(self) -> None:
        least = down(expm1(self.low))
        if least > 0 and self.b.low > 0:
            self.a.narrow(down(sqrt(down(least * self.b.low))), inf)
            self.b.narrow(-inf, up(over(up(times(self.a.high, self.a.high)), least)))

    def plane(self, side: float, a: float, b: float) -> None:
        b0, b1 = self.b.low, self.b.high
        if not (side > 0 and b0 > 0 and self.a.low >= 0):
            self.offset = nan
            return
        price = self.slope_a = self._best_price(a, clip(divide(b - b0, b1 - b0), 0.0, 1.0))
        first = self._surplus(self._demand(price, b0), b0, price)
        last = self._surplus(self._demand(price, b1), b1, price)
        self.slope_b = (last - first) / (b1 - b0) if b1 > b0 else 0.0
        self.offset = max(first - self.slope_b * b0, last - self.slope_b * b1)

    def _best_price(self, a: float, share: float) -> float:
        """The price at which the demands at the limits of `b` average to `a`, by bisection."""
        b0, b1 = self.b.low, self.b.high
        # The slope in `a` rises up to `sqrt(b)`, and then falls.
        steepest = clip(sqrt(b0), self.a.low, self.a.high)
        dear = 2 * steepest / (b0 + steepest * steepest)
        cheap = min(
            2 * self.a.low / (b1 + self.a.low * self.a.low),
            2 * self.a.high / (b1 + self.a.high * self.a.high),
        )
        for _ in range(_PRICE_BISECTIONS):
            price = sqrt(cheap * dear) if cheap > 0 else dear / 4
            if (1 - share) * self._demand(price, b0) + share * self._demand(price, b1) > a:
                cheap = price
            else:
                dear = price
        return (cheap + dear) / 2

    @inline
    def _demand(self, price: float, b: float) -> float:
        """The `a` with the largest surplus: the least, or the one where the slope falls to `price`.

        Rounding moves that point, but the surplus is flat there.
        """
        low, room = self.a.low, 1 - price * price * b
        if room < 0:
            return low
        peak = clip(divide(1 + sqrt(room), price), low, self.a.high)
        if low * (1 + sqrt(room)) >= price * b:  # The surplus rises from `low` on.
            return peak
        return peak if self._surplus(peak, b, price) > self._surplus(low, b, price) else low

    @inline
    def _surplus(self, a: float, b: float, price: float) -> float:
        return log1p(a * (a / b)) - price * a

    def propagate_direction(self) -> None:
        self.a.follow(self, 1.0)
        self.b.follow(self, -1.0)

    def share_of_a(self) -> float:
        """The share of the error that is left with `b` fixed: none where the rate is concave."""
        b = clip(self.b.relaxed, self.b.low, self.b.high)
        a = clip(self.a.relaxed, self.a.low, self.a.high)
        error = 0.0
        if self.a.low * self.a.low < b and a > self.a.low:
            # The envelope is a chord from the least `a`, to a point beyond the bend.
            far = clip(max(a, 2 * sqrt(b) - self.a.low), a, self.a.high)
            start = self.at(self.a.low, b)
            chord = start + (self.at(far, b) - start) * (a - self.a.low) / (far - self.a.low)
            error = chord - self.at(a, b)
        return clip(divide(error, self.excess), 0.0, 1.0)
