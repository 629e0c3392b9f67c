"""Linear forms of many points on the unit circle, kept out of the linear program.

The support function of such forms is a sum over the points, each of which takes the angle, or the
level, that lies furthest in its own direction.
"""

from monoopt.formula.kernel.draft import Draft
from monoopt.formula.kernel.hulls import ConvexHull
from monoopt.formula.kernel.native import (
    Arena,
    Matrix,
    Reals,
    add_multiple,
    atan2,
    cos,
    divide,
    floor,
    inline,
    sin,
    sqrt,
)
from monoopt.formula.kernel.nearest import dot
from monoopt.formula.kernel.node import Node, Variable
from monoopt.formula.kernel.operations.sinusoids import PI, TURN
from monoopt.formula.kernel.rounding import EPSILON, TINY, clip
from monoopt.formula.kernel.sources import Coordinate

# Soundness: in `EPSILON`, for each unit of one plus an angle's terms. An angle rounds by up to 4,
# its sine by 8, and a range that counts as a full turn may miss 8 for each radian of its ends.
_PHASOR_ROUNDINGS = 32
# Soundness: a smaller pull may underflow when it is squared.
_LEAST_PULL = 1e-140
# Tuning: more levels than this are not tried one by one, which saves more than an `atan2` costs.
_FEW_LEVELS = 8
_SWEEPS = 3  # More recover points that are nearer to the solution, at two supports each.


@inline
def wrapped(angle: float) -> float:
    """The same angle, from `-PI` to `PI`."""
    return angle - TURN * floor(angle / TURN + 0.5)


class Phasor:
    """The point at the angle `frequency * position + offset`, within the position's limits.

    Attributes:
        x: The cosine of the point that was last found.
        y: Its sine.
    """

    position: Node
    frequency: float
    offset: float
    x: float
    y: float
    _low: float
    _high: float
    _middle_x: float
    _middle_y: float
    _half_x: float
    _half_y: float

    def __init__(self, position: Node, frequency: float, offset: float) -> None:
        self.position, self.frequency, self.offset = position, frequency, offset
        self._low, self._high = 1.0, 0.0

    def follow_limits(self) -> None:
        """Take in the position's present limits."""
        if self._low != self.position.low or self._high != self.position.high:
            self._low, self._high = self.position.low, self.position.high
            half = min(abs(self.frequency) * (self._high - self._low) / 2, PI)
            self._middle_x, self._middle_y = cos(self._middle()), sin(self._middle())
            self._half_x, self._half_y = cos(half), sin(half)

    @inline
    def _middle(self) -> float:
        return self.frequency * ((self._low + self._high) / 2) + self.offset

    def furthest(self, x: float, y: float) -> None:
        """Find the point that lies furthest in a direction."""
        length = sqrt(x * x + y * y)
        along = x * self._middle_x + y * self._middle_y
        if length > _LEAST_PULL and (self._half_x == -1 or along >= length * self._half_x):
            # Near an end, rounding may take a point just outside, which only adds to the bound.
            self.x, self.y = x / length, y / length
        else:
            across = self._half_y if y * self._middle_x >= x * self._middle_y else -self._half_y
            self.x = self._half_x * self._middle_x - across * self._middle_y
            self.y = self._half_x * self._middle_y + across * self._middle_x

    def place(self) -> float:
        """The position of the point that was last found."""
        step = wrapped(atan2(self.y, self.x) - self._middle()) / self.frequency
        return clip((self._low + self._high) / 2 + step, self._low, self._high)

    def split(self, x: float, y: float) -> float:
        """Where to split, to cut off a mix of points that is nearest to the one last found."""
        return (self._low + self._high) / 2


class LevelledPhasor(Phasor):
    """One whose position is a whole number."""

    _lower: float
    _first: int
    _last: int
    _level: int
    _xs: Reals
    _ys: Reals
    _arena: Arena

    def __init__(self, position: Variable, frequency: float, offset: float) -> None:
        Phasor.__init__(self, position, frequency, offset)
        self._lower, self._arena = floor(position.lower), Arena()
        count: int = int(position.upper - self._lower) + 1
        self._xs, self._ys = self._arena.reals(count), self._arena.reals(count)
        for k in range(count):
            angle = frequency * (self._lower + k) + offset
            self._xs[k], self._ys[k] = cos(angle), sin(angle)

    def follow_limits(self) -> None:
        if self._low != self.position.low or self._high != self.position.high:
            self._low, self._high = self.position.low, self.position.high
            self._first, self._last = int(self._low - self._lower), int(self._high - self._lower)

    def furthest(self, x: float, y: float) -> None:
        first: int = self._first
        last: int = self._last
        level: int = first
        if last - first >= _FEW_LEVELS and abs(self.frequency) * (last - first) < TURN:
            # The best level is at an end, or beside the direction itself.
            step = wrapped(atan2(y, x) - self._middle()) / self.frequency
            level = first if step < 0 else last
            first = int(clip((first + last) / 2.0 + step, first, last - 1))
            last = first + 1
        most = x * self._xs[level] + y * self._ys[level]
        for k in range(first, last + 1):
            reach = x * self._xs[k] + y * self._ys[k]
            level = k if reach > most else level
            most = max(most, reach)
        self._level, self.x, self.y = level, self._xs[level], self._ys[level]

    def place(self) -> float:
        return self._lower + self._level

    def split(self, x: float, y: float) -> float:
        nearest = self.place()
        self.furthest(x - self.x, y - self.y)
        return (nearest + self.place()) / 2


class PhasorHull(ConvexHull):
    """Each coordinate is a row of `weights`, times the first point's cosine and sine, and so on."""

    _phasors: list[Phasor]
    _width: int
    _weights: Matrix
    _columns: Matrix
    _miss: Reals
    _sizes: Reals
    _pulls: Reals
    _points: Reals
    _means: Reals
    _rounding: float
    _arena: Arena

    def __init__(
        self, coordinates: list[Coordinate], phasors: list[Phasor], weights: list[list[float]]
    ) -> None:
        positions = [phasor.position for phasor in phasors]
        hidden = [position for position in positions if isinstance(position, Variable)]
        ConvexHull.__init__(self, coordinates, hidden, positions)
        arena = self._arena = Arena()
        self._phasors, self._width = phasors, 2 * len(phasors)
        self._weights, self._sizes = arena.matrix(self.size, self._width), arena.reals(self.size)
        self._pulls, self._points = arena.reals(self._width), arena.reals(self._width)
        self._means, self._miss = arena.reals(self._width), arena.reals(self.size)
        self._columns = arena.matrix(self._width, self.size)
        for j in range(self.size):
            for i in range(self._width):
                self._weights[j][i] = weights[j][i]
                self._columns[i][j] = self._weights[j][i] / self.units[j]
                self._sizes[j] += abs(self._weights[j][i])
        reach = 0.0
        for phasor in phasors:
            reach = max(
                reach, abs(phasor.frequency) * phasor.position.magnitude() + abs(phasor.offset)
            )
        # A pull is a sum over the coordinates, and the support a sum over the cosines and sines.
        self._rounding = EPSILON * (self.size + self._width + _PHASOR_ROUNDINGS * (1 + reach))

    def seed(self, draft: Draft) -> None:
        for phasor in self._phasors:
            phasor.follow_limits()
        ConvexHull.seed(self, draft)

    def support(self, direction: Reals, vertex: Reals) -> float:
        most = self._find_points(direction)
        points = self._points
        for j in range(self.size):
            line, by_cosines, by_sines = self._weights[j], 0.0, 0.0
            for i in range(0, self._width, 2):
                by_cosines += line[i] * points[i]
                by_sines += line[i + 1] * points[i + 1]
            vertex[j] = by_cosines + by_sines
        return most

    def _find_points(self, direction: Reals) -> float:
        """Set the points that lie furthest in a direction, and return the support."""
        i: int
        pulls, points, size = self._pulls, self._points, 0.0
        for i in range(self._width):
            pulls[i] = 0.0
        for j in range(self.size):
            add_multiple(pulls, direction[j], self._weights[j], self._width)
            size += abs(direction[j]) * self._sizes[j]
        total = 0.0
        i = 0
        for phasor in self._phasors:
            phasor.furthest(pulls[i], pulls[i + 1])
            points[i], points[i + 1] = phasor.x, phasor.y
            total += pulls[i] * phasor.x + pulls[i + 1] * phasor.y
            i += 2
        return total + self._rounding * size + 2 * self._width * _LEAST_PULL + TINY

    def mix(self) -> None:
        means = self._means
        for i in range(self._width):
            means[i] = 0.0
        for k in range(self.nearest.count):
            self._find_points(self.nearest.labels[k])
            add_multiple(means, self.nearest.weights[k], self._points, self._width)
        for i in range(self._width):
            self._points[i] = means[i]
        for j in range(self.size):
            self._miss[j] = self.nearest.residual[j]
        for _ in range(_SWEEPS):
            self._sweep()
        for phasor in self._phasors:
            phasor.position.relaxed = phasor.place()

    def _sweep(self) -> None:
        """Coordinate descent: move each point to where the coordinates miss the solution least."""
        points, miss = self._points, self._miss
        i: int = 0
        for phasor in self._phasors:
            cosines, sines = self._columns[i], self._columns[i + 1]
            length = (dot(cosines, cosines, self.size) + dot(sines, sines, self.size)) / 2
            x = points[i] + divide(dot(cosines, miss, self.size), length + TINY)
            y = points[i + 1] + divide(dot(sines, miss, self.size), length + TINY)
            phasor.furthest(x, y)
            x, y = phasor.x - points[i], phasor.y - points[i + 1]
            for j in range(self.size):
                miss[j] -= x * cosines[j] + y * sines[j]
            points[i], points[i + 1] = phasor.x, phasor.y
            i += 2

    def blame(self) -> None:
        """By how far each point's mix is from the nearest point, in the coordinates' units."""
        ConvexHull.blame(self)
        means = self._means
        i: int = 0
        for phasor in self._phasors:
            phasor.furthest(means[i], means[i + 1])
            x, y, miss = means[i] - phasor.x, means[i + 1] - phasor.y, 0.0
            if abs(x) + abs(y) > 16 * EPSILON:
                for j in range(self.size):
                    part = self._columns[i][j] * x + self._columns[i + 1][j] * y
                    miss += part * part
            phasor.position.violation = sqrt(miss)
            phasor.position.relaxed = phasor.split(means[i], means[i + 1])
            i += 2
