"""A convex set that is known by its support function, as a source of rows.

Each direction gives a true row, `direction @ coordinates <= support(direction)`. Wolfe's
nearest-point algorithm picks one that cuts deep, and its weights write the solution as a mix of
the set's vertices, from which the hidden variables are recovered.
"""

from monoopt.formula.kernel.draft import Draft
from monoopt.formula.kernel.native import Arena, Integers, Matrix, Reals, divide, isfinite, sqrt
from monoopt.formula.kernel.nearest import NearestPoint, dot
from monoopt.formula.kernel.node import Node, Variable
from monoopt.formula.kernel.rounding import clip
from monoopt.formula.kernel.simplex import Simplex
from monoopt.formula.kernel.sources import Coordinate, RowSource

# Tuning: each row is true whatever these are. Distances are in `units`.
_HULL_SHARE = 0.3  # A solution may stay outside by as much as is worth this share of the gap.
_FINEST_DISTANCE = 1e-9  # Less is lost in the simplex's own tolerance.
_COARSEST_DISTANCE = 1e-2  # More would recover poor points while the gap is wide.
_PRICE_MEMORY = 0.99  # The share of the latest price that is kept. More solves more finely.
_DEEP_ENOUGH = 0.5  # A row is taken once it cuts off this share of the distance.
_MOST_WOLFE_STEPS = 300  # Near the boundary it takes over 60, and with no row the gap stalls.
_MOST_HULL_ROWS = 200  # In one linear program.


class ConvexHull(RowSource):
    """Keeps some coordinates in a convex set. A subclass gives `support` and `mix`.

    Attributes:
        units: The length that counts as 1 along each coordinate.
        nearest: The mix of vertices nearest to the solution. Their labels are their directions.
        pull: How fast the bound rises with each coordinate, by the prices of this set's rows.
    """

    coordinates: list[Coordinate]
    size: int
    units: Reals
    nearest: NearestPoint
    pull: Reals
    _price: float
    _count: int
    _rows: Integers
    _normals: Matrix
    _lengths: Reals
    _target: Reals
    _direction: Reals
    _vertex: Reals
    _hull_arena: Arena

    def __init__(
        self, coordinates: list[Coordinate], hidden: list[Variable], splittable: list[Node]
    ) -> None:
        RowSource.__init__(self, hidden, splittable)
        arena = self._hull_arena = Arena()
        size: int = len(coordinates)
        self.coordinates, self.size, self.nearest = coordinates, size, NearestPoint(size)
        self.units, self.pull = arena.reals(size), arena.reals(size)
        self._target, self._direction = arena.reals(size), arena.reals(size)
        self._vertex, self._normals = arena.reals(size), arena.matrix(_MOST_HULL_ROWS + 1, size)
        self._rows, self._lengths = arena.integers(_MOST_HULL_ROWS), arena.reals(_MOST_HULL_ROWS)
        # The number of rows that were active in the parent box, and then their directions.
        self._count, self.memory_size = 0, 1 + size * size
        self.memory, self._price = arena.reals(self.memory_size), 0.0
        for j in range(size):
            coordinate: Coordinate = coordinates[j]
            width = coordinate.upper - coordinate.lower
            self.units[j] = width if width > 0 else 1.0

    def support(self, direction: Reals, vertex: Reals) -> float:
        """A true bound on `direction @ coordinates` in the set. `vertex` is set to a maximiser."""
        raise NotImplementedError

    def mix(self) -> None:
        """Give the hidden variables their `relaxed` values, from `nearest`."""
        raise NotImplementedError

    def seed(self, draft: Draft) -> None:
        self._count = self.nearest.count = 0
        direction = self._direction
        i: int = 0
        while i == 0 or i < self.memory[0]:
            for j in range(self.size):
                inherited = self.memory[1 + i * self.size + j]
                direction[j] = inherited if self.memory[0] > 0 else 1 / self.units[j]
            most = self._probe(direction)
            self.nearest.add(self._vertex, direction)
            self._write(draft, direction, most)
            i += 1

    def _probe(self, direction: Reals) -> float:
        """The support, with its vertex left in `_vertex`, in `units`."""
        most = self.support(direction, self._vertex)
        for j in range(self.size):
            self._vertex[j] /= self.units[j]
        return most

    def _write(self, draft: Draft, direction: Reals, most: float) -> None:
        if not (isfinite(most) and self._count < _MOST_HULL_ROWS and draft.rows.has_room()):
            return
        draft.begin(-most)
        squares = 0.0
        for j in range(self.size):
            coordinate: Coordinate = self.coordinates[j]
            draft.add(coordinate, direction[j])
            entry = direction[j] * (coordinate.high - coordinate.low)
            squares += entry * entry
            self._normals[self._count][j] = direction[j]
        row = draft.keep(-1)
        if row >= 0 and squares > 0:
            self._rows[self._count], self._lengths[self._count] = row, sqrt(squares)
            self._count += 1

    def separate(self, draft: Draft, simplex: Simplex, gap: float) -> None:
        price = self._read(simplex)
        # Tightened limits may carry the price in place of the rows that they came from.
        self._price = max(price, _PRICE_MEMORY * self._price)
        tolerance = divide(_HULL_SHARE * gap, self._price) if self._price > 0 else 0.0
        tolerance = clip(tolerance, _FINEST_DISTANCE, _COARSEST_DISTANCE)
        direction, best = self._direction, self._normals[_MOST_HULL_ROWS]
        deepest, limit = _DEEP_ENOUGH * _FINEST_DISTANCE, 0.0
        for _ in range(_MOST_WOLFE_STEPS):
            distance = self.nearest.settle(self._target)
            if not distance > tolerance:
                return
            for j in range(self.size):
                direction[j] = self.nearest.residual[j] / (distance * self.units[j])
            most = self._probe(direction)
            depth = dot(self.nearest.residual, self._target, self.size) / distance - most
            if depth > deepest:
                deepest, limit = depth, most
                for j in range(self.size):
                    best[j] = direction[j]
            if not self.nearest.add(self._vertex, direction) or deepest >= _DEEP_ENOUGH * distance:
                break
        if deepest > _DEEP_ENOUGH * _FINEST_DISTANCE:
            self._write(draft, best, limit)

    def _read(self, simplex: Simplex) -> float:
        """Take the solution as the target, set `pull`, and return its length in `units`."""
        for j in range(self.size):
            coordinate: Coordinate = self.coordinates[j]
            self._target[j], self.pull[j] = coordinate.relaxed / self.units[j], 0.0
        for i in range(self._count):
            if simplex.rows.basic[self._rows[i]]:
                price = simplex.price_of(self._rows[i]) / self._lengths[i]
                for j in range(self.size):
                    self.pull[j] += price * self._normals[i][j]
        squares = 0.0
        for j in range(self.size):
            squares += (self.pull[j] * self.units[j]) * (self.pull[j] * self.units[j])
        return sqrt(squares)

    def recover(self, simplex: Simplex) -> None:
        self._read(simplex)
        self.nearest.settle(self._target)
        self.mix()
        active: int = 0
        for i in range(self._count):
            if simplex.rows.basic[self._rows[i]] and active < self.size:
                for j in range(self.size):
                    self.memory[1 + active * self.size + j] = self._normals[i][j]
                active += 1
        self.memory[0] = active

    def blame(self) -> None:
        """Move the coordinates into the set, since no split is needed for what is outside."""
        for j in range(self.size):
            coordinate: Coordinate = self.coordinates[j]
            coordinate.relaxed = (self._target[j] - self.nearest.residual[j]) * self.units[j]
