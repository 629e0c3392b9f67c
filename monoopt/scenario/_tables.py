"""Tables of numbers in text files, as people, MATLAB, NumPy and spreadsheets save them."""

import cmath
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from monoopt.errors import InputError
from monoopt.scenario._dialect import Dialect
from monoopt.scenario._keys import show
from monoopt.scenario._rows import Layout, Row, Table, counts_up, is_number_like, split_table

_COUNTER_NAME = re.compile(r"|#|index|idx|id|n|no\.?|nr\.?|row|unnamed: 0", re.IGNORECASE)
_PART_NAME = re.compile(r"(?<![a-z])(im(ag(inary)?)?|phase)(?![a-z])", re.IGNORECASE)
_DECIMAL = re.compile(r"[.,]\d")


def parse_table(text: str, column: str | None, layout: Layout) -> NDArray[np.complex128]:
    """The numbers of a table as a matrix, or only its `column` as a vector."""
    table = split_table(text, layout)
    if column is not None:
        index = _find_column(column, table)
        return np.array([_number(row, index, table.dialect) for row in table.rows])
    columns = _number_columns(table.rows, table.titles[-1])
    return np.array([[_number(row, at, table.dialect) for at in columns] for row in table.rows])


def _find_column(name: str, table: Table) -> int:
    """The column's place in the lowest header that names it. A row of units may follow that."""
    for header in reversed(table.titles):
        found = [index for index, title in enumerate(header) if title == name] or [
            index for index, title in enumerate(header) if _plain(title) == _plain(name)
        ]
        if len(found) > 1:
            raise InputError("", f"has {len(found)} columns named {name!r}; rename all but one")
        if found:
            for row in table.rows:
                if len(row.cells) > len(header):
                    raise _wrong_width(row, len(header), "the header")
            return found[0]
    names = [title for header in table.titles[-2:] for title in header[:50] if title]
    if not names:
        raise InputError("", f'has no header to find {name!r} in; use select = [":", COLUMN]')
    raise InputError("", "the column " + InputError.unknown("", name, names).reason)


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


def _number_columns(rows: Sequence[Row], header: Sequence[str]) -> range:
    """All columns but one of names at the left, and those of notes at the right."""
    filled = width = max(len(row.cells) for row in rows)
    while len(header) >= width > 1 and _holds_notes(rows, width - 1):
        width -= 1
    first = rows[0]
    for row in rows:
        if min(len(row.cells), width) != min(len(first.cells), width):
            raise _wrong_width(row, len(first.cells), f"line {first.line}")
    if len(header) > filled and first.text.rstrip(" ").endswith((",", ";", "\t")):
        raise InputError("", f"the column {show(header[filled])} is empty; fill it or remove it")
    if len(header) >= width > 1 and any(map(_PART_NAME.search, header[:width])):
        raise InputError(
            "",
            "seems to hold the parts of complex numbers in separate columns; read real and "
            "imaginary parts as { re = { file = ..., key = ... }, im = { file = ..., key = ... } }"
            ", or with skip_rows and select in place of key",
        )
    return range(width > 1 and _has_row_names(rows, header), width)


def _holds_notes(rows: Sequence[Row], index: int) -> bool:
    cells = [row.cells[index] for row in rows if index < len(row.cells)]
    return any(cells) and not any(is_number_like(it) or _DECIMAL.search(it) for it in cells)


def _has_row_names(rows: Sequence[Row], header: Sequence[str]) -> bool:
    """Whether the first column names or counts the rows."""
    names = [row.cells[0] for row in rows]
    if all(names) and _holds_notes(rows, 0):
        return True
    if not counts_up(names) or len(header) < len(rows[0].cells):
        return False
    if _COUNTER_NAME.fullmatch(header[0]):
        return True
    raise InputError(
        "",
        f"the column {show(header[0])} may be data, or may count the rows; "
        f'set skip_rows = {rows[0].line - 1}, and add select = [":", "1:"] to leave it out',
    )


def _wrong_width(row: Row, width: int, reference: str) -> InputError:
    return InputError(
        "",
        f"line {row.line} has {len(row.cells)} cells ({show(row.cells)}), but {reference} has "
        f"{width}; mend the line, or set delimiter, decimal or skip_rows",
    )


def _number(row: Row, index: int, dialect: Dialect) -> complex:
    cell = row.cells[index] if index < len(row.cells) else ""
    number = dialect.number(cell)
    if number is None or not cmath.isfinite(number):
        example = "-0.5 or 1.5+2i".replace(".", dialect.decimal)
        found = f"holds {show(cell)}" if cell else "is empty"
        raise InputError(
            "",
            f"line {row.line}, column {index + 1} {found}; give a number such as {example} "
            "(or set skip_rows, if the numbers begin below)",
        )
    return number
