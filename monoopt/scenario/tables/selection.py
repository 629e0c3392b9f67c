"""Tables of numbers, as people, MATLAB, NumPy and spreadsheets save them."""

import cmath
from bisect import bisect
from collections.abc import Sequence
from functools import cached_property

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
    has_row_names,
    headings,
    matching_rows,
    number_columns,
    with_header_of,
    without_labels,
)
from monoopt.scenario.tables.parts import (
    ColumnPair,
    is_option_line,
    lists_parts,
    names_parts,
    pair_columns,
)
from monoopt.scenario.tables.rows import TableRow, TextTable, counts_up
from monoopt.scenario.tables.summaries import check_columns, check_rows
from monoopt.scenario.tables.workbook import RECALCULATE, UNCALCULATED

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
    """The numbers of a table. A cell without one is an error only if it is used.

    Attributes:
        table: With the rows that `where` leaves.
        columns: The table's columns that hold the numbers.
        pairs: Positions among `columns`, if each complex number takes two.
    """

    table: TextTable
    request: Request
    columns: Sequence[int]
    pairs: Sequence[ColumnPair] | None = None

    @classmethod
    def of(cls, whole: TextTable, request: Request) -> "TableSelection":
        """The part of a table that is asked for."""
        check_no_gap_at_left(whole)
        table = whole if request.key is None else with_header_of(request.key, whole)
        for name, value in request.where:
            table = attrs.evolve(table, rows=matching_rows(table, name, value))
        if request.key is not None:
            return cls(table, request, [find_column(request.key, table)])
        columns: Sequence[int] = number_columns(whole)
        if request.picks_columns:
            return cls(table, request, columns)
        if request.where:
            tested = {find_column(name, table) for name, _ in request.where}
            columns = [column for column in columns if column not in tested] or columns
            columns = columns[len(columns) > 1 and has_row_names(table, columns) :]
        columns = without_labels(table, columns)
        selection = cls(table, request, columns)
        if not request.is_real and selection._is_aligned:
            pairs = pair_columns([selection.heading(column) for column in columns])
            if pairs and not selection._numbers_the_pairs(pairs):
                return cls(table, request, columns, pairs)
        return selection

    @cached_property
    def numbers(self) -> NDArray[np.complex128]:
        """A matrix, or for a key a vector, with NaN where a cell holds no number."""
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
        """Refuse a fault in this part of `numbers`. Gives its rows, up to the end of a curve."""
        matrix = self.numbers.reshape(len(self.table.rows), -1)
        if len(rows) > 1 and not self.pairs and np.isnan(matrix[-1, columns]).all():
            ends = {curve_length(self.table.rows, self.columns[at]) for at in columns}
            rows = [row for row in rows if row < max(ends)] if all(ends) else rows
            rows = rows or [len(matrix) - 1]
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
        """Where among these rows a block of lines begins, and the comments above that block."""
        starts = list(self.table.breaks)
        blocks = [starts[bisect(starts, self.table.rows[row].line) - 1] for row in rows]
        return {
            at: self.table.breaks[block]
            for at, block in enumerate(blocks)
            if not at or block != blocks[at - 1]
        }

    def has_percent_signs(self, rows: Sequence[int], columns: Sequence[int]) -> bool:
        """Whether a cell in this part of `numbers` ends in one."""
        cells = (cell(self.table.rows[row], self.columns[at]) for row in rows for at in columns)
        return any(text.endswith("%") for text in cells)

    def heading(self, column: int) -> str:
        """Of a column of the table. It is empty if the titles are not one for each column."""
        return self._headings[column] if self._is_aligned and column < len(self._headings) else ""

    def other_columns(self, rows: Sequence[int], used: int) -> dict[str, tuple[str, ...]]:
        """The cells of these rows in all columns but one, by a name that finds the column."""
        chosen = [self.table.rows[row] for row in rows]
        names = dict(enumerate(self._headings)) if self._is_aligned else {}
        return {
            names.get(at) or f"column {at + 1}": tuple(cell(row, at) for row in chosen)
            for at in range(max(len(row.cells) for row in chosen))
            if at != self.columns[used]
        }

    @cached_property
    def _checked_rows(self) -> set[tuple[int, ...]]:
        """A sweep asks for the same rows at every solve."""
        return set()

    @cached_property
    def _headings(self) -> Sequence[str]:
        titles = headings(self.table)
        is_one_column = all(len(row.cells) == 1 for row in self.table.rows)
        is_spaced = self.table.dialect.delimiter == " "
        return [" ".join(titles)] if is_one_column and is_spaced else titles

    @property
    def _is_spaced(self) -> bool:
        return self.table.dialect.delimiter == " " and self.request.key is None

    @cached_property
    def _is_aligned(self) -> bool:
        """Split at spaces, a title may well have more words than there are columns."""
        width, count = max(len(row.cells) for row in self.table.rows), len(self._headings)
        return count == width or (count > width and not self._is_spaced)

    def _numbers_the_pairs(self, pairs: Sequence[ColumnPair]) -> bool:
        """Whether the first row is a header's second, as `0,1,0,1` below `re,re,im,im`."""
        first = [cell(self.table.rows[0], column) for column in self.columns]
        parts = ([first[it.first] for it in pairs], [first[it.second] for it in pairs])
        return len(pairs) > 1 and parts[0] == parts[1] and counts_up(parts[0])

    def _number(self, row: TableRow, column: int) -> complex:
        text = cell(row, column)
        number = self.table.dialect.number(text.rstrip("% ") if self.request.is_percent else text)
        return number if number is not None and cmath.isfinite(number) else complex("nan")

    def _fault(self, row: TableRow, position: int) -> InputError:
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
        """Beside `45%`, a plain `0.5` may be a half or a two-hundredth."""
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
        own = [self.heading(self.columns[at]) for at in columns]
        named = [("columns", own, True)] if self._is_aligned else []
        if len(columns) > 1 and not self._is_aligned:
            named.append(("columns", list(self._headings), False))
        if self.columns[0] and self.request.key is None:
            labels = [cell(self.table.rows[row], self.columns[0] - 1) for row in rows[:100]]
            named.append(("rows", labels, True))
        found = [(axis, it) for axis, it, aligned in named if it[1:] and names_parts(it, aligned)]
        if len(columns) == len(self.columns) > 1:
            above = (*self.table.titles[-10:], *([comment] for comment in self.table.comments))
            found += [("columns", list(line)) for line in above if lists_parts(line)]
        if len({self.columns[at] % 2 for at in columns}) > 1:
            found += [("columns", [it.strip()]) for it in self.table.comments if is_option_line(it)]
        for axis, names in found[:1]:
            raise InputError(
                "",
                f"seems to hold the parts of complex numbers in separate {axis} "
                f"({show(names)}); {_PARTS_MEND}",
            )
