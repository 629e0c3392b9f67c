"""Functions of one argument with many peaks, bounded by the hull of their samples.

Between two samples at a distance `h`, a function whose second derivative is at most `M` in size
stays within `M * h**2 / 8` of its chord. So the broken line through the samples, lifted by that,
lies above it.
"""

from monoopt.formula.kernel.atom import Bivariate
from monoopt.formula.kernel.native import (
    Arena,
    Integers,
    Reals,
    cos,
    divide,
    hypot,
    inf,
    inline,
    isfinite,
    nan,
    sin,
    sqrt,
)
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.rounding import EPSILON, clip, down, up

# Tuning: more cells give a tighter hull, at a sample each.
_LEAST_CELLS = 16
_MOST_CELLS = 256
_LIFT_WANTED = 2e-3  # As a share of the function's whole range. It sets the number of cells.
_RESAMPLE = 0.6  # Samples serve until the argument's width is below this share of theirs.
# Soundness: a point of the broken line comes from two samples and six roundings, and a sample's
# place from three.
_LINE_ROUNDINGS = 8
_LEAST_SINC = -0.2173  # Just below the first trough.
# Tuning: nearer to zero, the derivative's first term is better than its formula, which cancels.
_SINC_SERIES = 1e-4


class Sampled(Bivariate):
    """A subclass sets `least` and `most`, and gives `at`, `gradient`, `bend` and `error`.

    Attributes:
        least: The least value that the function takes anywhere.
        most: The most.
    """

    least: float
    most: float
    _arena: Arena
    _values: Reals
    _start: float
    _end: float
    _step: float
    _cells: int
    _lift: float
    _x: Reals
    _y: Reals
    _last: int
    _hull: Integers

    def __init__(self, a: Node) -> None:
        arena = self._arena = Arena()
        self._values, self._hull = arena.reals(_MOST_CELLS + 1), arena.integers(_MOST_CELLS + 2)
        self._x, self._y = arena.reals(_MOST_CELLS + 2), arena.reals(_MOST_CELLS + 2)
        self._start = self._end = self._x[0] = nan
        self._last = self._cells = 0
        Bivariate.__init__(self, a, a)

    def bend(self) -> float:
        """A bound on the size of the second derivative, within the argument's limits."""
        raise NotImplementedError

    def error(self, reach: float) -> float:
        """A bound on a sample's error, if a rounding of the size `reach` also moves its place."""
        raise NotImplementedError

    def sample(self) -> None:
        """Fill `_values`, from `_start` in steps of `_step`."""
        for i in range(self._cells + 1):
            self._values[i] = self.at(self._start + i * self._step, 0.0)

    def _draw_line(self) -> bool:
        """Make `_x` and `_y` the broken line within the limits. False if it would say nothing."""
        low, high = self.a.low, self.a.high
        if not 0 <= high - low < inf:
            return False
        if low != self._x[0] or high != self._x[self._last]:
            is_inside = self._start <= low and high <= self._end
            if not (is_inside and high - low > _RESAMPLE * (self._end - self._start)):
                self._resample(low, high)
            self._cut_line(low, high)
        return self._lift < inf

    def _resample(self, low: float, high: float) -> None:
        bend, height = self.bend(), self.most - self.least
        wanted = (high - low) * sqrt(divide(bend, 8 * _LIFT_WANTED * height))
        self._cells = int(clip(wanted, _LEAST_CELLS, _MOST_CELLS))
        self._start, self._end, self._step = low, high, (high - low) / self._cells
        self._lift = up(bend * self._step * self._step / 8)
        if self._lift <= height:
            self._lift += self.error(_LINE_ROUNDINGS * self.a.magnitude())
            self.sample()
        else:
            self._lift = inf

    def _cut_line(self, low: float, high: float) -> None:
        self._x[0], self._y[0], last = low, self._interpolated(low), 1
        for i in range(1, self._cells):
            x = self._start + i * self._step
            if self._x[last - 1] < x < high:
                self._x[last], self._y[last] = x, self._values[i]
                last += 1
        self._x[last], self._y[last], self._last = high, self._interpolated(high), last

    @inline
    def _interpolated(self, x: float) -> float:
        place = clip(divide(x - self._start, self._step), 0.0, self._cells)
        i = int(min(place, self._cells - 1.0))
        return self._values[i] + (place - i) * (self._values[i + 1] - self._values[i])

    def forward(self) -> None:
        low, high = -inf, inf
        if self._draw_line():
            low, high = self._rest(-1.0, 0.0), self._rest(1.0, 0.0)
        self.enclose(max(down(low), self.least), min(up(high), self.most))

    def backward(self) -> None:
        if self._draw_line():
            self.a.narrow(down(self._entry(0, 1)), up(self._entry(self._last, -1)))

    def _entry(self, i: int, step: int) -> float:
        """Where the line first comes within the lift of this node's limits, from one end."""
        side = 1.0 if self._y[i] > self.high else -1.0
        # The error is added once more, for the roundings here.
        limit = (self.high if side > 0 else -self.low) + self._lift + self.error(0.0)
        if side * self._y[i] <= limit:
            return self._x[i]
        while 0 <= i + step <= self._last:
            before, after = side * self._y[i], side * self._y[i + step]
            if after <= limit:
                share = down((before - limit) / (before - after))
                return self._x[i] + share * (self._x[i + step] - self._x[i])
            i += step
        return self._x[i]

    def plane(self, side: float, a: float, b: float) -> None:
        self.slope_a, self.slope_b, self.offset = 0.0, 0.0, nan
        if self._draw_line():
            self.slope_a = self._hull_slope(side, a)
            self.offset = self._rest(side, self.slope_a)

    def _hull_slope(self, side: float, a: float) -> float:
        """The slope of the line's upper (1) or lower hull at `a`, by Andrew's monotone chain."""
        x, y, hull, size = self._x, self._y, self._hull, 0
        for k in range(self._last + 1):
            while size > 1:
                i, j = hull[size - 2], hull[size - 1]
                if side * ((y[j] - y[i]) * (x[k] - x[i]) - (y[k] - y[i]) * (x[j] - x[i])) > 0:
                    break
                size -= 1
            hull[size] = k
            size += 1
        while size > 2 and x[hull[size - 2]] > a:
            size -= 1
        i, j = hull[size - 2], hull[size - 1]
        slope = divide(y[j] - y[i], x[j] - x[i])
        return slope if isfinite(slope) else 0.0

    @inline
    def _rest(self, side: float, slope: float) -> float:
        """The offset at which a line of a slope rests on the lifted samples of one side."""
        most = -inf
        for i in range(self._last + 1):
            most = max(most, side * (self._y[i] - slope * self._x[i]))
        return side * (most + self._lift)

    def noise(self) -> float:
        return self.error(abs(self.a.value)) / 100  # Noise is a typical error, not the worst.

    def share_of_a(self) -> float:
        return 1.0


class Sinc(Sampled):
    """`sin(a) / a`, which is 1 at zero."""

    def __init__(self, a: Node) -> None:
        self.least, self.most = _LEAST_SINC, 1.0
        Sampled.__init__(self, a)

    def at(self, a: float, b: float) -> float:
        return sin(a) / a if a != 0 else 1.0

    def gradient(self, a: float, b: float) -> None:
        self.slope_a = -a / 3 if abs(a) < _SINC_SERIES else (cos(a) - self.at(a, b)) / a
        self.slope_b = 0.0

    def _amplitude(self) -> float:
        """One over the argument's least size, or 1."""
        return 1 / max(self.a.low, -self.a.high, 1.0)

    def bend(self) -> float:
        # It is the mean of `cos(a * t)` for `t` from 0 to 1, and that of `t**2` is a third.
        amplitude = self._amplitude()
        return min(1 / 3.0, amplitude * (1 + 2 * amplitude * (1 + amplitude)))

    def error(self, reach: float) -> float:
        # The value is at most the amplitude, and the slope twice that.
        return EPSILON * self._amplitude() * (4 * _LINE_ROUNDINGS + 2 * reach)

    def forward(self) -> None:
        Sampled.forward(self)
        is_binding, amplitude = self.binding, up(self._amplitude())
        self.enclose(-amplitude, amplitude)
        self.binding = is_binding and self.binding

    def backward(self) -> None:
        Sampled.backward(self)
        if self.low > 0 or self.high < 0:
            reach = up(1 / max(self.low, -self.high))
            self.a.narrow(-reach, reach)


class Wave(Sampled):
    """A sum of `c * cos(w * a) + s * sin(w * a)`, which stands for a part of a formula.

    Args:
        terms: `w`, `c` and `s` of the first term, then of the second, and so on.
        miss: How far the sum may be from that part.
        least: The least that the part can be.
        most: The most.
    """

    _count: int
    _frequencies: Reals
    _cosines: Reals
    _sines: Reals
    _miss: float
    _size: float
    _steepest: float
    _bend: float
    _terms: Arena

    def __init__(
        self,
        a: Node,
        terms: tuple[float, ...],
        miss: float,
        least: float,
        most: float,
    ) -> None:
        arena, count = Arena(), len(terms) // 3
        self._terms, self._count, self._frequencies = arena, count, arena.reals(count)
        self._cosines, self._sines = arena.reals(count), arena.reals(count)
        self._size = self._steepest = self._bend = 0.0
        constant = swing = 0.0
        for k in range(count):
            self._frequencies[k] = terms[3 * k]
            self._cosines[k], self._sines[k] = terms[3 * k + 1], terms[3 * k + 2]
            frequency, amplitude = self._frequencies[k], hypot(self._cosines[k], self._sines[k])
            constant += self._cosines[k] if frequency == 0 else 0.0
            swing += amplitude if frequency != 0 else 0.0
            self._size += amplitude
            self._steepest += amplitude * abs(frequency)
            self._bend += amplitude * frequency * frequency
        self._bend *= 1 + (count + 8) * EPSILON
        self._miss, self._cells = miss, 0
        swing += self.error(0.0)
        self.least, self.most = max(constant - swing, least), min(constant + swing, most)
        Sampled.__init__(self, a)

    def at(self, a: float, b: float) -> float:
        total = 0.0
        for k in range(self._count):
            angle = self._frequencies[k] * a
            total += self._cosines[k] * cos(angle) + self._sines[k] * sin(angle)
        return clip(total, self.least, self.most)

    def gradient(self, a: float, b: float) -> None:
        self.slope_a = self.slope_b = 0.0
        for k in range(self._count):
            angle = self._frequencies[k] * a
            turned = self._sines[k] * cos(angle) - self._cosines[k] * sin(angle)
            self.slope_a += self._frequencies[k] * turned

    def bend(self) -> float:
        return self._bend

    def error(self, reach: float) -> float:
        # Each turn in `sample` is off by the C library's eight roundings, and by four of its own.
        roundings = 12 * (self._cells + 1) + self._count + _LINE_ROUNDINGS
        return self._miss + EPSILON * (roundings * self._size + 2 * reach * self._steepest)

    def sample(self) -> None:
        """Each term is the real part of a complex number, which turns by one angle at each step."""
        values, cells = self._values, self._cells
        for i in range(cells + 1):
            values[i] = 0.0
        for k in range(self._count):
            angle, step = self._frequencies[k] * self._start, self._frequencies[k] * self._step
            real = self._cosines[k] * cos(angle) + self._sines[k] * sin(angle)
            imag = self._cosines[k] * sin(angle) - self._sines[k] * cos(angle)
            along, across = cos(step), sin(step)
            for i in range(cells + 1):
                values[i] += real
                real, imag = real * along - imag * across, real * across + imag * along
