"""The sparse rows `entries @ t <= limit` of a linear program on the unit cube."""

from monoopt.formula.kernel.native import Arena, Integers, Reals, inline, isfinite, sqrt
from monoopt.formula.kernel.rounding import EPSILON

# Tuning: a row with no larger entry is left out, which is always safe. Scaling it could overflow.
_SMALLEST_ROW = 1e-280
_FIRST_ENTRIES = 1024  # Tuning: the arrays of entries start with this room, and double as needed.


class Rows:
    """Rows of length one, stored one after another. The row after the last is a draft.

    Attributes:
        starts: Where each row begins in `columns` and `entries`.
        norms: The sum of each row's absolute entries.
        lowest: The least that each row's left side can be on the cube.
        owners: The column that each row is a plane or a face for, or -1.
        own: That column's entry.
        basic: 1 for each row that is in the basis.
        end: Where the draft ends.
        length: How many rows the arrays can hold.
    """

    count: int
    starts: Integers
    columns: Integers
    entries: Reals
    limits: Reals
    norms: Reals
    lowest: Reals
    owners: Integers
    own: Reals
    basic: Integers
    end: int
    length: int
    _places: Integers
    _most_rows: int
    _most_entries: int
    _capacity: int
    _spare: int
    _arena: Arena

    def __init__(self, most_columns: int, most_rows: int, most_entries: int) -> None:
        arena = self._arena = Arena()
        self._most_rows, self._most_entries = most_rows, most_entries
        # Beyond `has_room`, there is space for a basis, both faces of each column, and a draft.
        rows = self.length = most_rows + 3 * most_columns + 2
        self._spare = most_columns + 1
        entries = self._capacity = _FIRST_ENTRIES + 8 * self._spare
        self.starts, self.owners = arena.integers(rows), arena.integers(rows)
        self.limits, self.own = arena.reals(rows), arena.reals(rows)
        self.norms, self.lowest = arena.reals(rows), arena.reals(rows)
        self.columns, self.entries = arena.integers(entries), arena.reals(entries)
        self.basic, self._places = arena.integers(rows), arena.integers(most_columns)
        self.count = self.end = 0

    @inline
    def has_room(self) -> bool:
        return self.count < self._most_rows and self.starts[self.count] < self._most_entries

    @inline
    def begin(self) -> None:
        """Start an empty draft."""
        self.end = self.starts[self.count]

    @inline
    def add(self, column: int, entry: float) -> None:
        """Add to an entry of the draft."""
        place = self._places[column]
        if self.starts[self.count] <= place < self.end and self.columns[place] == column:
            self.entries[place] += entry
        else:
            self._places[column] = self.end
            self.columns[self.end], self.entries[self.end] = column, entry
            self.end += 1

    def finish(self, limit: float, owner: int) -> int:
        """Keep the draft and return its number, or -1 if it is empty or not finite."""
        row, largest = self.count, 0.0
        for place in range(self.starts[row], self.end):
            largest = max(largest, abs(self.entries[place]))
        if not largest > _SMALLEST_ROW:
            return -1
        squares, scale = 0.0, 1 / largest
        for place in range(self.starts[row], self.end):
            squares += (self.entries[place] * scale) * (self.entries[place] * scale)
        scale /= sqrt(squares) if squares > 0 else 1.0
        norm = lowest = own = 0.0
        for place in range(self.starts[row], self.end):
            entry = self.entries[place] = self.entries[place] * scale
            norm += abs(entry)
            lowest += min(entry, 0.0)
            if self.columns[place] == owner:
                own = entry
        limit *= scale
        # Scaling rounds the limit and each entry once, and no column is above 1.
        limit += 2 * EPSILON * (abs(limit) + norm)
        if not isfinite(limit):
            return -1
        self.norms[row], self.lowest[row] = norm, lowest
        return self._keep(limit, owner, own)

    def _grow(self) -> None:
        self._capacity *= 2
        columns, entries = self._arena.integers(self._capacity), self._arena.reals(self._capacity)
        for place in range(self.end):
            columns[place], entries[place] = self.columns[place], self.entries[place]
        self.columns, self.entries = columns, entries

    def add_face(self, column: int, side: float) -> int:
        """Keep `t <= 1` (side 1) or `-t <= 0` for a column, and return the row's number."""
        self.begin()
        self.add(column, side)
        self.norms[self.count], self.lowest[self.count] = 1.0, min(side, 0.0)
        return self._keep(max(side, 0.0), column, side)

    def clear_columns_from(self, first: int) -> None:
        """Take the columns from `first` on as zero."""
        for place in range(self.starts[self.count]):
            if self.columns[place] >= first:
                self.columns[place], self.entries[place] = 0, 0.0

    def copy(self, other: "Rows", row: int) -> None:
        """Keep the entries and the limit of a row from elsewhere."""
        self.begin()
        for place in range(other.starts[row], other.starts[row + 1]):
            self.columns[self.end], self.entries[self.end] = (
                other.columns[place],
                other.entries[place],
            )
            self.end += 1
        self._keep(other.limits[row], -1, 0.0)

    def _keep(self, limit: float, owner: int, own: float) -> int:
        if self.end + self._spare > self._capacity:  # No room is left for the next draft.
            self._grow()
        row = self.count
        self.limits[row], self.owners[row], self.own[row] = limit, owner, own
        self.basic[row] = 0
        self.count += 1
        self.starts[self.count] = self.end
        return row

    @inline
    def is_face(self, row: int) -> bool:
        is_single = self.starts[row + 1] == self.starts[row] + 1
        return is_single and abs(self.own[row]) == 1 and self.limits[row] == max(self.own[row], 0.0)

    @inline
    def excess(self, row: int, point: Reals) -> float:
        """How far `point` is outside a row."""
        total = -self.limits[row]
        for place in range(self.starts[row], self.starts[row + 1]):
            total += self.entries[place] * point[self.columns[place]]
        return total

    @inline
    def subtract(self, row: int, weight: float, target: Reals) -> None:
        """Take a multiple of a row from a dense vector."""
        for place in range(self.starts[row], self.starts[row + 1]):
            target[self.columns[place]] -= weight * self.entries[place]
