"""Tables of numbers in text files, as people, MATLAB, NumPy and spreadsheets save them."""

import cmath
import re
from collections.abc import Sequence
from itertools import islice, takewhile
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from monoopt.errors import InputError
from monoopt.scenario._dialect import Dialect, detect_dialect
from monoopt.scenario._keys import show
from monoopt.scenario._limits import TABLE_CELLS, TABLE_LINES
from monoopt.scenario._numbers import parse_number, tidy

_FILLED_LINE = re.compile(r"^[ \t,;|\"]*+[^\s,;|\"].*", re.MULTILINE)
_CELL_END = re.compile(r"[,;|\t\n]|(?<![,;|\s+-])\s")
_COMMENT = re.compile(r"\s*(%|//|#(?![A-Z/0]+[!?]|N/A|[,;\t]))")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
# A mistyped or missing number must be reported, and never skipped as if it were a title.
_NUMBER_LIKE = re.compile(
    r"[-+(\[{'\s]*+(?:[0-9.](?!.*[^\W\d_]{3})|(?:nan|inf|infinity|n/?a|null|none)\b(?! \w))"
    r"|#(?:N/A|[A-Z/0]+[!?])|[-?]$",
    re.IGNORECASE,
)
_DATE = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{2,4}\b")
_COUNTER_NAME = re.compile(r"|#|index|idx|id|n|no\.?|nr\.?|row|unnamed: 0", re.IGNORECASE)
_IMAGINARY_NAME = re.compile(r"(?<![a-z])im(ag(inary)?)?(?![a-z])", re.IGNORECASE)


class _Row(NamedTuple):
    line: int
    cells: list[str]


@attrs.frozen
class Layout:
    """What a user may say about a text table, where it cannot be told from the text."""

    delimiter: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None


def parse_table(text: str, column: str | None, layout: Layout) -> NDArray[np.complex128]:
    """The numbers of a table as a matrix, or only its `column` as a vector."""
    _check_size(text)
    lines, comment = _lines(text, layout.skip_rows or 0)
    if lines and (declared := _DECLARED_DELIMITER.fullmatch(lines[0][1])):
        layout = attrs.evolve(layout, delimiter=layout.delimiter or declared[1])
        lines = lines[1:]
    dialect = _dialect([line for _, line in lines], layout)
    rows = _split(lines, dialect)
    start = _first_data_row(rows)
    header = rows[start - 1].cells if start else dialect.split(comment)
    rows = rows[start:]
    if not rows:
        raise InputError("", "holds no numbers; check the file")
    if layout.skip_rows is None and not start and _numbers_the_columns(rows):
        header, rows = rows[0].cells, rows[1:]
    if column is not None:
        index = _find_column(column, header, rows)
        return np.array([_number(row, index, dialect) for row in rows])
    _check_widths(rows, header)
    columns = range(_has_row_names(rows, header), len(rows[0].cells))
    return np.array([[_number(row, index, dialect) for index in columns] for row in rows])


def _check_size(text: str) -> None:
    """Counted before any line is split, so a decimal comma counts as a cell too."""
    if text.count("\n") > TABLE_LINES or any(islice(_CELL_END.finditer(text), TABLE_CELLS, None)):
        limits = f"{TABLE_LINES:,} lines or {TABLE_CELLS:,} cells"
        raise InputError("", f"is past the limit of {limits}; save it as .npy or .mat")


def _lines(text: str, skip_rows: int) -> tuple[list[tuple[int, str]], str]:
    """The numbered lines that hold something, and the last comment above them."""
    lines: list[tuple[int, str]] = []
    comment, number, position = "", 1, 0
    for match in _FILLED_LINE.finditer(text):
        number += text.count("\n", position, match.start())
        position = match.start()
        if number <= skip_rows:
            continue
        if marker := _COMMENT.match(match[0]):
            comment = comment if lines else match[0][marker.end() :]
        else:
            lines.append((number, match[0]))
    return lines, comment


def _split(lines: Sequence[tuple[int, str]], dialect: Dialect) -> list[_Row]:
    rows = [_Row(number, cells) for number, line in lines if (cells := dialect.split(line))]
    margin = min((len(list(takewhile("".__eq__, row.cells))) for row in rows), default=0)
    return [_Row(row.line, row.cells[margin:]) for row in rows] if margin else rows


def _dialect(lines: Sequence[str], layout: Layout) -> Dialect:
    titles = list(takewhile(lambda line: not _is_number_like(tidy(line).lstrip('",;| ')), lines))
    # If every line begins with a name, at least the last is no title.
    numbers = lines[len(titles) :] or lines[-1:]
    return detect_dialect(numbers, titles[-1] if titles else "", layout.delimiter, layout.decimal)


def _is_number_like(text: str) -> bool:
    first = re.split(r'[,;|\t"]', text[:100], maxsplit=1)[0]
    if parse_number(first) is not None:
        return True
    return bool(_NUMBER_LIKE.match(first)) and not _DATE.match(first)


def _first_data_row(rows: Sequence[_Row]) -> int:
    """Titles and headers begin with a word, and the last of them holds no number at all."""
    start = 0
    for index, row in enumerate(rows):
        if _is_number_like(next(filter(None, row.cells))):
            break
        is_title = index + 1 < len(rows) and _is_prose(row.cells)
        if is_title or not any(map(_is_number_like, row.cells)):
            start = index + 1
    return start


def _is_prose(cells: Sequence[str]) -> bool:
    """Whether a word follows the first cell, which in a row of data could be the row's name."""
    return any(cell and not _is_number_like(cell) for cell in cells[1:]) and not _is_number_like(
        cells[-1]
    )


def _numbers_the_columns(rows: Sequence[_Row]) -> bool:
    """Whether the first row is the header 0, 1, 2, … that pandas writes."""
    first = rows[0].cells
    numbers = first if first[0] else first[1:]
    if len(rows) < 2 or numbers != [str(index) for index in range(len(numbers))]:
        return False
    if not first[0]:
        return True
    if all(cell.lstrip("-").isdigit() for cell in rows[1].cells):
        return False
    raise InputError(
        "",
        f"line {rows[0].line} ({show(', '.join(first))}) may be data, or may number the columns; "
        f"set skip_rows = {rows[0].line - 1} to read it, or skip_rows = {rows[0].line} to skip it",
    )


def _find_column(name: str, header: Sequence[str], rows: Sequence[_Row]) -> int:
    if not header:
        raise InputError("", f'has no header to find {name!r} in; use select = [":", COLUMN]')
    wanted = _plain(name)
    found = [index for index, title in enumerate(header) if title == name] or [
        index for index, title in enumerate(header) if _plain(title) == wanted
    ]
    if not found:
        raise InputError("", "the column " + InputError.unknown("", name, header[:50]).reason)
    if len(found) > 1:
        raise InputError("", f"has {len(found)} columns named {name!r}; rename all but one")
    for row in rows:
        if len(row.cells) > len(header):
            raise _wrong_width(row, len(header), "the header")
    return found[0]


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


def _check_widths(rows: Sequence[_Row], header: Sequence[str]) -> None:
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise _wrong_width(row, len(rows[0].cells), f"line {rows[0].line}")
    if len(header) == len(rows[0].cells) > 1 and any(map(_IMAGINARY_NAME.search, header)):
        raise InputError(
            "",
            "seems to hold real and imaginary parts in separate columns; read them as "
            "{ re = { file = ..., key = ... }, im = { file = ..., key = ... } }, "
            "or with skip_rows and select in place of key",
        )


def _wrong_width(row: _Row, width: int, reference: str) -> InputError:
    return InputError(
        "",
        f"line {row.line} has {len(row.cells)} cells ({show(row.cells)}), but {reference} has "
        f"{width}; mend the line, or set delimiter, decimal or skip_rows",
    )


def _has_row_names(rows: Sequence[_Row], header: Sequence[str]) -> bool:
    """Whether the first column names or counts the rows."""
    names = [row.cells[0] for row in rows]
    if len(rows[0].cells) == 1:
        return False
    if all(name and not _is_number_like(name) for name in names):
        return True
    counts = any(names == [str(start + step) for step in range(len(rows))] for start in (0, 1))
    if not counts or len(header) != len(rows[0].cells):
        return False
    if _COUNTER_NAME.fullmatch(header[0]):
        return True
    raise InputError(
        "",
        f"the column {show(header[0])} may be data, or may count the rows; "
        f'set skip_rows = {rows[0].line - 1}, and add select = [":", "1:"] to leave it out',
    )


def _number(row: _Row, index: int, dialect: Dialect) -> complex:
    cell = row.cells[index] if index < len(row.cells) else ""
    number = dialect.number(cell)
    if number is None or not cmath.isfinite(number):
        example = "0.5 or 1.5+2i".replace(".", dialect.decimal)
        found = f"holds {show(cell)}" if cell else "is empty"
        raise InputError(
            "",
            f"line {row.line}, column {index + 1} {found}; give a number such as {example} "
            "(or set skip_rows, if the numbers begin below)",
        )
    return number
