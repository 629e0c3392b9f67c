"""A user's function of one argument, of which it is known that it never falls, and how it bends."""

from collections.abc import Callable

from monoopt.formula.kernel.atom import Bivariate
from monoopt.formula.kernel.native import Arena, Reals, divide, inf, isfinite, nan
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.rounding import clip, down, up

# Tuning:
_STAIRS = 32  # More samples in a box give tighter planes, at a call of the function for each.
_DIFFERENCE = 1e-7  # The step of a difference quotient, as a share of the range: rounding or bias.


class Monotone(Bivariate):
    """Its graph lies between two staircases through samples, and planes rest on those.

    Args:
        sample: Gives the function's values at a list of rising arguments.
        curvature: `CONVEX`, `CONCAVE`, or 0 if neither is known. Then planes rest on the samples
            themselves on one side, and on secants that are extended by a stair on the other.
    """

    _sample: Callable[[list[float]], list[float]]
    curvature: float
    _start: float
    _end: float
    _arena: Arena
    _x: Reals
    _y: Reals

    def __init__(
        self, a: Node, sample: Callable[[list[float]], list[float]], curvature: float
    ) -> None:
        self._sample, self.curvature = sample, curvature
        self._arena = Arena()
        self._x, self._y = self._arena.reals(_STAIRS + 1), self._arena.reals(_STAIRS + 1)
        self._x[0] = nan
        Bivariate.__init__(self, a, a)

    def reset(self) -> None:
        self._start, self._end = self.a.low, self.a.high
        Bivariate.reset(self)

    def at(self, a: float, b: float) -> float:
        x = clip(a, self._start, self._end)
        return self._sample([x])[0] if isfinite(x) else nan

    def gradient(self, a: float, b: float) -> None:
        width = self._end - self._start
        step = _DIFFERENCE * (width if isfinite(width) else 1 + abs(a))
        low, high = max(a - step, self._start), min(a + step, self._end)
        self.slope_a, self.slope_b = divide(self.at(high, b) - self.at(low, b), high - low), 0.0

    def _build_stairs(self) -> None:
        low = clip(self.a.low, self._start, self._end)
        high = clip(self.a.high, low, self._end)
        if low == self._x[0] and high == self._x[_STAIRS]:
            return
        if not isfinite(high - low):  # One stair, whose infinite end is never sampled.
            for i in range(_STAIRS):
                self._x[i], self._y[i] = low, self._y[0] if i else self._at_end(low)
            self._x[_STAIRS], self._y[_STAIRS] = high, self._at_end(high)
            return
        points = [min(low + (high - low) * i / _STAIRS, high) for i in range(_STAIRS)]
        points.append(high)
        values = self._sample(points)
        for i in range(_STAIRS + 1):
            self._x[i], self._y[i] = points[i], values[i]

    def _at_end(self, x: float) -> float:
        return self._sample([x])[0] if isfinite(x) else x

    def forward(self) -> None:
        self._build_stairs()
        self.enclose(down(self._y[0]), up(self._y[_STAIRS]))

    def backward(self) -> None:
        for i in range(_STAIRS + 1):
            if up(self._y[i]) < self.low:
                self.a.narrow(self._x[i], inf)
            if down(self._y[i]) > self.high:
                self.a.narrow(-inf, self._x[i])

    def plane(self, side: float, a: float, b: float) -> None:
        self._build_stairs()
        x, y = self._x, self._y
        if not isfinite(y[_STAIRS] - y[0]):
            self.offset = nan
            return
        # Of the slopes over the whole interval and around the point, take the tighter.
        reach = 2 if self.curvature == 0 else 1
        place = divide(a - x[0], x[_STAIRS] - x[0]) * _STAIRS + 0.5 * abs(self.curvature)
        first = int(clip(place, reach, _STAIRS - reach)) - reach
        last = first + 2 * reach
        whole = clip(divide(y[_STAIRS] - y[0], x[_STAIRS] - x[0]), 0.0, inf)
        local = clip(divide(y[last] - y[first], x[last] - x[first]), 0.0, inf)
        excess = (local - whole) * a + self._rest(side, local) - self._rest(side, whole)
        self.slope_a, self.slope_b = local if side * excess < 0 else whole, 0.0
        self.offset = self._rest(side, self.slope_a)

    def _rest(self, side: float, slope: float) -> float:
        """The offset at which a line of a slope rests on the staircase of one side."""
        most, flaw = -inf, self._flaw()
        for i in range(_STAIRS):
            if side > 0:
                excess = self._y[i + 1] - slope * self._x[i]
            else:
                excess = slope * self._x[i + 1] - self._y[i]
            if self.curvature != 0:
                excess = min(excess, self._most_if_bent(side, slope, i) + flaw)
            most = max(most, excess)
        return side * most

    def _most_if_bent(self, side: float, slope: float, i: int) -> float:
        """How far the graph can be on one side of a slope along stair `i`, by its curvature."""
        if side * self.curvature > 0:
            return max(self._excess(side, slope, i), self._excess(side, slope, i + 1))
        most = self._extended(side, slope, i, -1) if i > 0 else inf
        return min(most, self._extended(side, slope, i + 1, 1)) if i + 1 < _STAIRS else most

    def _extended(self, side: float, slope: float, i: int, back: int) -> float:
        """The most that the secant from sample `i + back` to `i` reaches along the next stair."""
        here = self._excess(side, slope, i)
        stretch = divide(self._x[i - back] - self._x[i], self._x[i] - self._x[i + back])
        if not 0 <= stretch <= 2:  # The samples are only a few floats apart.
            return inf
        return here + stretch * max(here - self._excess(side, slope, i + back), 0.0)

    def _excess(self, side: float, slope: float, i: int) -> float:
        return side * (self._y[i] - slope * self._x[i])

    def _flaw(self) -> float:
        """Twice the most that a sample is on the wrong side of its neighbours' chord, by noise."""
        x, y, flaw = self._x, self._y, 0.0
        for i in range(1, _STAIRS if self.curvature != 0 else 0):
            share = divide(x[i] - x[i - 1], x[i + 1] - x[i - 1])
            flaw = max(flaw, self.curvature * (y[i] - y[i - 1] - share * (y[i + 1] - y[i - 1])))
        return 2 * flaw

    def propagate_direction(self) -> None:
        self.a.follow(self, 1.0)

    def share_of_a(self) -> float:
        return 1.0
