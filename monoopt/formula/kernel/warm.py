"""Warm starts: the rows that held a box's solution, for the boxes inside it.

A row holds in the box for which it was written, so each start keeps that box as its range. Its
rows are a dual feasible basis for any box in the range, once they are moved to that box's cube.
"""

from monoopt.formula.kernel.native import Arena, Integers, Reals
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.program import Program
from monoopt.formula.kernel.rounding import EPSILON, TINY
from monoopt.formula.kernel.simplex import Simplex

# Tuning:
_MOST_NESTED = 16  # So many starts are kept at hand, most of them inside the one before.
# The dense simplex gets warm starts once it has made so many pivots, and so many for each program.
# Where it needs fewer, storing and inverting a basis takes longer than they do.
_FIRST_PIVOTS = 500
_PIVOTS_PER_PROGRAM = 25


class WarmStart:
    """A basis, with the limits of all nodes in its box.

    Attributes:
        nodes: The node of each column. Pinned columns come after these, up to `width`.
        sides: For each column, the face that holds it (1 or -1), or 0.
        count: The number of rows, which are stored as in `Rows`.
    """

    nodes: list[Node]
    width: int
    count: int
    nbytes: int
    box: Reals
    lows: Reals
    widths: Reals
    costs: Reals
    sides: Reals
    starts: Integers
    owners: Integers
    limits: Reals
    columns: Integers
    entries: Reals
    _arena: Arena

    def __init__(self, simplex: Simplex, columns: list[Node], nodes: list[Node]) -> None:
        arena = self._arena = Arena()
        self.nodes, self.width = columns[:], simplex.size + simplex.pinned
        self.box = arena.reals(2 * len(nodes))
        place: int = 0
        for node in nodes:
            self.box[place], self.box[place + 1] = node.low, node.high
            place += 2
        self.lows, self.widths = arena.reals(self.width), arena.reals(self.width)
        self.costs, self.sides = arena.reals(self.width), arena.reals(self.width)
        for j in range(self.width):
            self.costs[j], self.sides[j] = simplex.cost[j], 0.0
        for j in range(simplex.size):
            column: Node = columns[j]
            self.lows[j], self.widths[j] = column.low, column.high - column.low
        self._copy_basis(simplex)
        self.nbytes = 8 * (place + 5 * self.width + 3 * self.count + 2 * self.starts[self.count])

    def _copy_basis(self, simplex: Simplex) -> None:
        rows, arena = simplex.rows, self._arena
        count: int = 0
        end: int = 0
        for k in range(simplex.active):
            row = simplex.basis[k]
            if not rows.is_face(row):
                count += 1
                end += rows.starts[row + 1] - rows.starts[row]
        self.starts, self.owners = arena.integers(count + 1), arena.integers(count)
        self.columns, self.entries = arena.integers(end), arena.reals(end)
        self.limits, self.count, end = arena.reals(count), 0, 0
        for k in range(simplex.active):
            row = simplex.basis[k]
            if rows.is_face(row):
                self.sides[rows.owners[row]] = rows.own[row]
                continue
            for place in range(rows.starts[row], rows.starts[row + 1]):
                self.columns[end], self.entries[end] = rows.columns[place], rows.entries[place]
                end += 1
            self.limits[self.count], self.owners[self.count] = rows.limits[row], rows.owners[row]
            self.count += 1
            self.starts[self.count] = end

    def covers(self, nodes: list[Node]) -> bool:
        """Whether the box that the nodes hold is within the range."""
        place: int = 0
        for node in nodes:
            if not (self.box[place] <= node.low and node.high <= self.box[place + 1]):
                return False
            place += 2
        return True


class WarmStarts:
    """The starts at hand: that of the loaded box, and those of the programs solved since."""

    _nodes: list[Node]  # Without the cuts that come later, which hold in every box.
    _most_columns: int
    _programs: int
    _is_allowed: bool
    _is_used: bool
    _stack: list[WarmStart]
    _targets: Integers
    _shifts: Reals
    _ratios: Reals
    _arena: Arena

    def __init__(self, program: Program) -> None:
        self._nodes, self._most_columns = program.nodes[:], len(program.visible)
        self._stack, self._programs, self._is_allowed, self._is_used = [], 0, True, False
        for source in program.sources:  # Those that hide variables pass on their own rows.
            self._is_allowed = self._is_allowed and len(source.hidden) == 0

    def around_box(self) -> WarmStart | None:
        """The latest start whose range covers the box that the nodes hold."""
        for i in range(len(self._stack) - 1, -1, -1):
            start: WarmStart = self._stack[i]
            if start.covers(self._nodes):
                return start
        return None

    def keep_only(self, start: WarmStart) -> None:
        self._stack = [start]

    def record(self, simplex: Simplex, columns: list[Node]) -> None:
        """Keep the basis of the program that has just been solved."""
        self._programs += 1
        is_slow = simplex.pivots > _FIRST_PIVOTS + _PIVOTS_PER_PROGRAM * self._programs
        if self._is_allowed and not self._is_used and (is_slow or not simplex.has_tableau):
            arena = self._arena = Arena()
            self._is_used, self._targets = True, arena.integers(self._most_columns)
            self._shifts = arena.reals(self._most_columns)
            self._ratios = arena.reals(self._most_columns)
        if self._is_used:
            del self._stack[_MOST_NESTED - 1 :]
            self._stack.append(WarmStart(simplex, columns, self._nodes))

    def write_basis(self, simplex: Simplex) -> bool:
        """Write a start's rows as the first basis. False if none covers the box."""
        start = self.around_box()
        if start is None:
            return False
        rows = simplex.rows
        for j in range(start.width):
            self._place_column(start, j, simplex)
            if start.sides[j] != 0 and 0 <= self._targets[j] < simplex.size:
                self._enter(rows.add_face(self._targets[j], start.sides[j]), simplex)
        for i in range(start.count):
            self._enter(self._move_row(start, i, simplex), simplex)
        return True

    def _place_column(self, start: WarmStart, j: int, simplex: Simplex) -> None:
        """Find where a column of the start is now: `t = shift + ratio * the new t`."""
        self._targets[j], self._shifts[j], self._ratios[j] = -1, 0.0, 0.0
        if j < len(start.nodes):
            node: Node = start.nodes[j]
            self._targets[j] = node.column
            self._shifts[j] = (node.low - start.lows[j]) / start.widths[j]
            self._ratios[j] = (node.high - node.low) / start.widths[j]
        column = simplex.size + simplex.pinned
        if self._targets[j] < 0 and start.sides[j] == 0 and column < self._most_columns:
            self._targets[j], simplex.cost[column] = column, start.costs[j]
            simplex.point[column] = 0.0
            simplex.pinned += 1

    def _move_row(self, start: WarmStart, i: int, simplex: Simplex) -> int:
        """Keep a row of the start in the present cube, and return its number or -1."""
        rows, limit = simplex.rows, start.limits[i]
        size = abs(limit)
        rows.begin()
        for place in range(start.starts[i], start.starts[i + 1]):
            j, entry = start.columns[place], start.entries[place]
            limit -= entry * self._shifts[j]
            size += abs(entry)
            if 0 <= self._targets[j] < simplex.size:
                rows.add(self._targets[j], entry * self._ratios[j])
            else:
                limit -= min(entry * self._ratios[j], 0.0)
                if self._targets[j] >= 0:
                    rows.add(self._targets[j], entry)
        # Soundness: shifts and ratios are at most 1. With its entry, each is rounded four times,
        # and each of the 2 n sums once, by half an `EPSILON`.
        limit += (start.starts[i + 1] - start.starts[i] + 6) * EPSILON * size + TINY
        owner = self._targets[start.owners[i]] if start.owners[i] >= 0 else -1
        return rows.finish(limit, owner if owner < simplex.size else -1)

    def _enter(self, row: int, simplex: Simplex) -> None:
        if row >= 0 and simplex.active < self._most_columns:
            simplex.basis[simplex.active], simplex.prices[simplex.active] = row, 0.0
            simplex.active += 1
