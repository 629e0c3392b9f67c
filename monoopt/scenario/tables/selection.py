"""The numbers that a request picks from a table, and the checks on those that are used."""

import cmath
from bisect import bisect
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice

import attrs
import numpy as np
from numpy.typing import NDArray

from monoopt.errors import InputError
from monoopt.scenario.keys import show
from monoopt.scenario.numbers import is_reading
from monoopt.scenario.tables.columns import (
    cell,
    check_no_gap_at_left,
    curve_length,
    find_column,
    headings,
    matching_rows,
    number_columns,
    with_header_of,
    without_labels,
    without_row_names,
)
from monoopt.scenario.tables.parts import (
    ColumnPair,
    is_touchstone_line,
    lists_parts,
    names_parts,
    pair_columns,
)
from monoopt.scenario.tables.rows import NEARBY_LINES, TableRow, TextTable, counts_up
from monoopt.scenario.tables.summaries import check_columns, check_rows
from monoopt.scenario.tables.workbook import RECALCULATE, UNCALCULATED

# Tuning: the names of so many rows are searched for parts. More would slow each solve of a sweep.
_SAMPLED_ROWS = 100
_PARTS_MEND = (
    "give each part its own key or select, as { re = { file = ..., key = ... }, im = { ... } } or "
    '{ magnitude = { ... }, angle = { ..., unit = "deg" } }. If they are no parts, pass over the '
    "header with skip_rows"
)


@attrs.frozen(kw_only=True)
class Request:
    """What is wanted of a file.

    Attributes:
        key: The name of an array, or of one column.
        where: Names of columns, each with the value that a row must have there.
        picks_columns: Whether columns are then chosen by position, and so must keep theirs.
        is_whole: Whether one solve uses all of the array.
        is_real: Whether the numbers are real, whatever their headings say.
        is_percent: Whether cells may end in a percent sign.
    """

    key: str | None = None
    where: tuple[tuple[str, float | str], ...] = ()
    picks_columns: bool = False
    is_whole: bool = False
    is_real: bool = False
    is_percent: bool = False


@attrs.frozen(eq=False)
class TableSelection:
    """The numbers that a request picks. A cell without one is an error only if it is used.

    Attributes:
        table: The table, with only the rows that `where` leaves.
        columns: The table's columns that hold the numbers.
        pairs: If each complex number takes two columns, their positions among `columns`.
    """

    table: TextTable
    request: Request
    columns: Sequence[int]
    pairs: Sequence[ColumnPair] | None = None

    @classmethod
    def of(cls, whole: TextTable, request: Request) -> "TableSelection":
        """Return the part of a table that `request` asks for."""
        check_no_gap_at_left(whole)
        table = whole if request.key is None else with_header_of(request.key, whole)
        for name, value in request.where:
            table = attrs.evolve(table, rows=matching_rows(table, name, value))
        if request.key is not None:
            return cls(table, request, [find_column(request.key, table)])
        columns = number_columns(whole)
        if request.picks_columns:
            return cls(table, request, columns)
        if request.where:
            tested = {find_column(name, table) for name, _ in request.where}
            untested = [column for column in columns if column not in tested]
            columns = without_row_names(table, untested or columns)
        columns = without_labels(table, columns)
        selection = cls(table, request, columns)
        if not request.is_real and selection._is_aligned:
            pairs = pair_columns([selection.heading(column) for column in columns])
            if pairs and not selection._numbers_the_pairs(pairs):
                return cls(table, request, columns, pairs)
        return selection

    @cached_property
    def numbers(self) -> NDArray[np.complex128]:
        """The numbers as a matrix, or for a key as a vector. A cell without one gives NaN."""
        rows = self.table.rows
        matrix = np.array([[self._number(row, at) for at in self.columns] for row in rows])
        if self.pairs:
            joined = [it.join(*matrix.real[:, [it.first, it.second]].T) for it in self.pairs]
            faulty = np.isnan(matrix) | (matrix.imag != 0)
            for pair, column in zip(self.pairs, joined, strict=True):
                column[faulty[:, pair.first] | faulty[:, pair.second]] = np.nan
                if pair.angle_unit and not pair.is_decibels:
                    column[matrix.real[:, pair.first] < 0] = np.nan
            matrix = np.column_stack(joined)
        matrix.flags.writeable = False
        return matrix if self.request.key is None else matrix[:, 0]

    def check(self, rows: Sequence[int], columns: Sequence[int]) -> Sequence[int]:
        """Refuse a fault in this part of `numbers`. Return `rows`, up to where a curve ends."""
        matrix = self.numbers.reshape(len(self.table.rows), -1)
        if len(rows) > 1 and not self.pairs and np.isnan(matrix[-1, columns]).all():
            rows = self._rows_of_curve(rows, columns)
        part = matrix[np.ix_(rows, columns)]
        for row, column in np.argwhere(~np.isfinite(part))[:1]:
            raise self._fault(self.table.rows[rows[row]], columns[column])
        if self.request.is_percent:
            self._check_percent_signs(rows, columns)
        if not (self.request.is_real or self.pairs or part.imag.any()):
            self._check_parts(rows, columns)
        return rows

    def check_no_summary(self, rows: Sequence[int], columns: Sequence[int]) -> None:
        """Refuse a row or a column such as `Total` in this part of `numbers`."""
        if len(rows) > 1 and (chosen := tuple(rows)) not in self._checked_rows:
            check_rows(self.table, rows, self.columns[0])
            self._checked_rows.add(chosen)
        # Real columns are often different quantities, as in `input,mean,std`.
        if len(columns) > 2 and not self.request.is_real:
            own = [self.pairs[at].first for at in columns] if self.pairs else columns
            check_columns([self.heading(self.columns[at]) for at in own], columns)

    def breaks(self, rows: Sequence[int]) -> dict[int, str]:
        """Return the places in `rows` at which a block begins, each with the comments above it."""
        starts = list(self.table.breaks)
        blocks = [starts[bisect(starts, self.table.rows[row].line) - 1] for row in rows]
        return {
            at: self.table.breaks[block]
            for at, block in enumerate(blocks)
            if not at or block != blocks[at - 1]
        }

    def has_percent_signs(self, rows: Sequence[int], columns: Sequence[int]) -> bool:
        """Whether a cell in this part of `numbers` ends in `%`."""
        cells = (cell(self.table.rows[row], self.columns[at]) for row in rows for at in columns)
        return any(text.endswith("%") for text in cells)

    def heading(self, column: int) -> str:
        """Return a column's heading, or nothing if the headings do not match the columns."""
        return self._headings[column] if self._is_aligned and column < len(self._headings) else ""

    def other_columns(self, rows: Sequence[int], used: int) -> dict[str, tuple[str, ...]]:
        """Return the cells of `rows` in all columns but `used`, by each column's name."""
        chosen = [self.table.rows[row] for row in rows]
        names = dict(enumerate(self._headings)) if self._is_aligned else {}
        return {
            names.get(at) or f"column {at + 1}": tuple(cell(row, at) for row in chosen)
            for at in range(max(len(row.cells) for row in chosen))
            if at != self.columns[used]
        }

    @cached_property
    def _checked_rows(self) -> set[tuple[int, ...]]:
        """The choices of rows that hold no summary. A sweep asks for them at every solve."""
        return set()

    @cached_property
    def _headings(self) -> Sequence[str]:
        titles = headings(self.table)
        is_one_column = all(len(row.cells) == 1 for row in self.table.rows)
        is_spaced = self.table.dialect.delimiter == " "
        return [" ".join(titles)] if is_one_column and is_spaced else titles

    @cached_property
    def _is_aligned(self) -> bool:
        """Whether each column has a heading. A title that is split at spaces may be longer."""
        width, count = max(len(row.cells) for row in self.table.rows), len(self._headings)
        may_be_prose = self.table.dialect.delimiter == " " and self.request.key is None
        return count == width or (count > width and not may_be_prose)

    def _rows_of_curve(self, rows: Sequence[int], columns: Sequence[int]) -> Sequence[int]:
        """Return `rows` up to the end of a curve that is shorter than its neighbours."""
        ends = {curve_length(self.table.rows, self.columns[at]) for at in columns}
        if not all(ends):
            return rows
        # If no row is left, the last stands in, and `check` reports its empty cell.
        return [row for row in rows if row < max(ends)] or [len(self.table.rows) - 1]

    def _numbers_the_pairs(self, pairs: Sequence[ColumnPair]) -> bool:
        """Whether the first row belongs to the header, as `0,1,0,1` below `re,re,im,im` does."""
        first = [cell(self.table.rows[0], column) for column in self.columns]
        parts = ([first[it.first] for it in pairs], [first[it.second] for it in pairs])
        return len(pairs) > 1 and parts[0] == parts[1] and counts_up(parts[0])

    def _number(self, row: TableRow, column: int) -> complex:
        text = cell(row, column)
        number = self.table.dialect.number(text.rstrip("% ") if self.request.is_percent else text)
        return number if number is not None and cmath.isfinite(number) else complex("nan")

    def _fault(self, row: TableRow, position: int) -> InputError:
        """Return the error for an entry of `numbers` that is NaN."""
        pair = self.pairs[position] if self.pairs else None
        columns = [self.columns[at] for at in (pair[:2] if pair else [position])]
        numbers = {column: self._number(row, column) for column in columns}
        faulty = [at for at, number in numbers.items() if cmath.isnan(number) or number.imag]
        column = (faulty or columns)[0]
        text = cell(row, column)
        example = ("-0.5" if pair else "-0.5 or 1.5+2i").replace(".", self.table.dialect.decimal)
        mend = f"give a number such as {example} (or set skip_rows, if the numbers begin below)"
        if text.endswith("%"):
            mend = 'give a plain number (for an efficiency, set unit = "%")'
        elif text == UNCALCULATED:
            mend = f"its formula has only a placeholder for a value, so {RECALCULATE}"
        elif not any(map(is_reading, row.cells)):
            mend = f"the line {show(row.text)} has no number, so begin it with # if it is no data"
        elif not faulty:
            mend = "give a magnitude from 0 up, and if it is in dB, say so in the header"
        found = f"holds {show(text)}" if text else "is empty"
        place = f"line {row.line}, column {self.table.margin + column + 1}"
        return InputError("", f"{place} {found}; {mend}")

    def _check_percent_signs(self, rows: Sequence[int], columns: Sequence[int]) -> None:
        """Refuse cells with and without `%`. Beside `45%`, a plain `0.5` may be 50% or 0.5%."""
        lines = {
            cell(row, self.columns[at]).endswith("%"): row.line
            for row in map(self.table.rows.__getitem__, rows)
            for at in columns
            if self._number(row, self.columns[at])
        }
        if len(lines) > 1:
            reason = f"line {lines[True]} has a percent sign, and line {lines[False]} has none"
            raise InputError("", f"{reason}; write all alike")

    def _check_parts(self, rows: Sequence[int], columns: Sequence[int]) -> None:
        """Refuse to take the parts of one complex number for two numbers."""
        for axis, names in islice(self._signs_of_parts(rows, columns), 1):
            raise InputError(
                "",
                f"seems to hold the parts of complex numbers in separate {axis} "
                f"({show(names)}); {_PARTS_MEND}",
            )

    def _signs_of_parts(
        self, rows: Sequence[int], columns: Sequence[int]
    ) -> Iterator[tuple[str, list[str]]]:
        """Yield "rows" or "columns", with the words which say that those hold parts."""
        aligned = self._is_aligned
        names = [self.heading(self.columns[at]) for at in columns] if aligned else [*self._headings]
        if len(columns) > 1 and len(names) > 1 and names_parts(names, aligned):
            yield "columns", names
        if self.columns[0] and self.request.key is None:
            left = self.columns[0] - 1
            names = [cell(self.table.rows[row], left) for row in rows[:_SAMPLED_ROWS]]
            if len(names) > 1 and names_parts(names, is_aligned=True):
                yield "rows", names
        comments = self.table.comments
        if len(columns) == len(self.columns) > 1:
            above = (*self.table.titles[-NEARBY_LINES:], *([comment] for comment in comments))
            yield from (("columns", list(line)) for line in above if lists_parts(line))
        # Touchstone's parts alternate, so columns of one parity hold parts of one kind.
        if len({self.columns[at] % 2 for at in columns}) > 1:
            yield from (("columns", [it.strip()]) for it in comments if is_touchstone_line(it))
