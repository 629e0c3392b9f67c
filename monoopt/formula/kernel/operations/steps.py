"""Steps, tables and rounding: functions of one argument that are constant in pieces."""

from monoopt.formula.kernel.jump import Jump
from monoopt.formula.kernel.native import (
    Arena,
    Integers,
    Reals,
    divide,
    exported,
    floor,
    inf,
    inline,
    isfinite,
    nan,
)
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.rounding import TINY, clip

# Soundness: as for a constraint, `INTERVAL_ROUNDING` for each side of a comparison.
_JUMP_ROUNDING = 4e-15
# Tuning: more exchanges find the hull's edge more surely. The plane is true after any number.
_EXCHANGES = 12


class Piecewise(Jump):
    """On piece `i`, from `starts[i]` to `ends[i]`, it is between `lows[i]` and `highs[i]`.

    The pieces are in order, and the argument is never in a gap between them: it is a whole number,
    or the gap holds no float. Planes are edges of the convex hull of the pieces that are left.
    Tables of one index rule out pieces for each other, as in the element constraint.
    """

    _count: int
    _starts: Reals
    _ends: Reals
    _lows: Reals
    _highs: Reals
    _left: Integers
    _left_count: int
    _chosen: int
    _trend: float
    _family: list["Piecewise"]
    _arena: Arena

    def __init__(
        self,
        a: Node,
        starts: tuple[float, ...],
        ends: tuple[float, ...],
        lows: tuple[float, ...],
        highs: tuple[float, ...],
    ) -> None:
        arena, count = Arena(), len(starts)
        self._arena, self._count, self._left = arena, count, arena.integers(count)
        self._starts, self._ends = arena.reals(count), arena.reals(count)
        self._lows, self._highs = arena.reals(count), arena.reals(count)
        self._left_count = self._chosen = 0
        whole = rises = falls = True
        for i in range(count):
            self._starts[i], self._ends[i] = starts[i], ends[i]
            self._lows[i], self._highs[i] = lows[i], highs[i]
            whole = whole and floor(self._lows[i]) == self._highs[i] and self._highs[i] < 1e15
            whole = whole and self._lows[i] > -1e15
            rises = rises and (i == 0 or self._lows[i] >= self._highs[i - 1])
            falls = falls and (i == 0 or self._highs[i] <= self._lows[i - 1])
        self._trend = 1.0 if rises else -1.0 if falls else 0.0
        Jump.__init__(self, a, whole)

    def reset(self) -> None:
        self._family = []
        Jump.reset(self)

    def join(self, other: Jump) -> None:
        if not isinstance(other, Piecewise):
            return
        table: Piecewise = other
        if table._count != self._count:
            return
        for i in range(1, self._count):
            is_same = table._starts[i] == self._starts[i] and table._ends[i] == self._ends[i]
            if not (is_same and max(self._ends[i - 1], table._ends[i - 1]) < self._starts[i]):
                return
        self._family.append(table)

    @inline
    def _allows(self, i: int) -> bool:
        return self._lows[i] <= self.high and self._highs[i] >= self.low

    def _find_pieces(self) -> None:
        """List the pieces that all limits allow."""
        count = 0
        for i in range(self._piece_at(self.a.low), self._count):
            if self._starts[i] > self.a.high:
                break
            if self._allows(i):
                self._left[count] = i
                count += 1
        for table in self._family:
            before, count = count, 0
            for k in range(before):
                if table._allows(self._left[k]):
                    self._left[count] = self._left[k]
                    count += 1
        self._left_count = count

    def _piece_at(self, a: float) -> int:
        """The first piece that does not end below `a`."""
        first, last = 0, self._count - 1
        while first < last:
            middle: int = (first + last) // 2
            if self._ends[middle] < a:
                first = middle + 1
            else:
                last = middle
        return first

    def at(self, a: float, b: float) -> float:
        i = self._chosen
        if not self._starts[i] <= a <= self._ends[i]:
            i = self._piece_at(a)
            if i > 0 and a - self._ends[i - 1] < self._starts[i] - a:
                i -= 1
        return self._lows[i] + (self._highs[i] - self._lows[i]) / 2

    def noise(self) -> float:
        i = self._piece_at(self.a.value - 0.5)
        return (self._highs[i] - self._lows[i]) / 100  # As for an `Interval`.

    @exported
    def is_undecided(self, noise: float) -> bool:
        i = self._piece_at(self.a.value - noise)
        return i + 1 < self._count and self._starts[i + 1] <= self.a.value + noise

    def forward(self) -> None:
        self._find_pieces()
        low, high = inf, -inf
        for k in range(self._left_count):
            low, high = min(low, self._lows[self._left[k]]), max(high, self._highs[self._left[k]])
        self.enclose(low, high)
        self.binding = True  # The limits have chosen the pieces, so `enclose` cannot tell.

    def backward(self) -> None:
        self._find_pieces()
        if self._left_count > 0:
            self.a.narrow(self._starts[self._left[0]], self._ends[self._left[self._left_count - 1]])

    def plane(self, side: float, a: float, b: float) -> None:
        """Exchange the ends of a chord for the corner that is furthest outside it."""
        self._find_pieces()
        self.slope_a, self.slope_b, self.offset = 0.0, 0.0, nan
        if self._left_count == 0 or not isfinite(self.a.high - self.a.low):
            return
        first, last = 0, 2 * self._left_count - 1
        for _ in range(_EXCHANGES):
            x0, x1 = self._corner_x(first), self._corner_x(last)
            rise = self._corner_y(last, side) - self._corner_y(first, side)
            self.slope_a = rise / (x1 - x0) if x1 > x0 else 0.0
            corner = self._rest_on_corners(side)
            if corner in (first, last):
                return
            x = self._corner_x(corner)
            if x >= a and x > x0:
                last = corner
            else:
                first = corner

    def _rest_on_corners(self, side: float) -> int:
        """Set the offset at which the plane clears every corner, and return the one it touches."""
        most, touched = -inf, 0
        for corner in range(2 * self._left_count):
            height = side * (self._corner_y(corner, side) - self.slope_a * self._corner_x(corner))
            if height > most:
                most, touched = height, corner
        self.offset = side * most
        return touched

    @inline
    def _corner_x(self, corner: int) -> float:
        i = self._left[corner >> 1]
        return min(self._ends[i], self.a.high) if corner & 1 else max(self._starts[i], self.a.low)

    @inline
    def _corner_y(self, corner: int, side: float) -> float:
        i = self._left[corner >> 1]
        return min(self._highs[i], self.high) if side > 0 else max(self._lows[i], self.low)

    def choose_piece(self) -> None:
        self._find_pieces()
        a, nearest = self.a, inf
        for k in range(self._left_count):
            i = self._left[k]
            away = abs(a.relaxed - clip(a.relaxed, self._starts[i], self._ends[i]))
            distance = self._miss(i) + away / (a.high - a.low + TINY) / self._count
            for table in self._family:
                distance += table._miss(i)
            if distance < nearest:
                nearest, self._chosen = distance, i
        i = self._chosen
        self.start = max(self._starts[i], self._ends[i - 1]) if i > 0 else -inf
        self.end = min(self._ends[i], self._starts[i + 1]) if i + 1 < self._count else inf

    @inline
    def _miss(self, i: int) -> float:
        """How far a piece falls short of the relaxed value, as a share of the width."""
        short = max(self.relaxed - self._highs[i], 0.0) if self.gains_up else 0.0
        short += max(self._lows[i] - self.relaxed, 0.0) if self.gains_down else 0.0
        return short / (self.high - self.low + TINY)

    def propagate_direction(self) -> None:
        self.a.follow(self, self._trend)


class Floor(Jump):
    """`floor(a)`, with any number of pieces. Its planes are `a - 1` and `a`.

    Args:
        size: The user's own argument may differ by the rounding of this plus `abs(a)`.
        least: The least value that it is known to take.
        most: The most.
    """

    _size: float
    _least: float
    _most: float
    _chosen: float

    def __init__(self, a: Node, size: float, least: float, most: float) -> None:
        self._size, self._least, self._most, self._chosen = size, least, most, nan
        Jump.__init__(self, a, True)

    @inline
    def _margin(self, a: float) -> float:
        return _JUMP_ROUNDING * (min(abs(a), 1e300) + self._size)

    def at(self, a: float, b: float) -> float:
        if floor(a - self._margin(a)) <= self._chosen <= floor(a + self._margin(a)):
            return self._chosen
        return clip(floor(a), self._least, self._most)

    @exported
    def is_undecided(self, noise: float) -> bool:
        room = self._margin(self.a.value) + noise
        return floor(self.a.value - room) < floor(self.a.value + room)

    def forward(self) -> None:
        low = floor(self.a.low - self._margin(self.a.low))
        high = floor(self.a.high + self._margin(self.a.high))
        self.enclose(max(low, self._least), min(high, self._most))
        self.round_limits()

    def backward(self) -> None:
        self.round_limits()
        end = self.high + 1
        self.a.narrow(self.low - 2 * self._margin(self.low), end + 2 * self._margin(end))

    def plane(self, side: float, a: float, b: float) -> None:
        """From the corner of the first or last piece, or else along all corners."""
        room = 2 * self._margin(self.a.magnitude() + 1)
        self.slope_a, self.slope_b, self.offset = 1.0, 0.0, room if side > 0 else -1 - room
        level = 0.0 - floor(-self.low) if side > 0 else floor(self.high)
        edge = self.a.low if side > 0 else self.a.high
        corner = level + 1 - room if side > 0 else level + room
        if 0 < side * (corner - edge) < 1 and side * (corner - a) > 0:
            self.slope_a = divide(side, corner - edge)
            self.offset = level - self.slope_a * edge

    def choose_piece(self) -> None:
        self._chosen = clip(floor(self.relaxed + 0.5), self.low, self.high)
        room = self._margin(abs(self._chosen) + 1)
        self.start, self.end = self._chosen + room, self._chosen + 1 - room

    def propagate_direction(self) -> None:
        self.a.follow(self, 1.0)
