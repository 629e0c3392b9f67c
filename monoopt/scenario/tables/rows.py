"""Splitting a text table into its titles and its rows of data."""

import re
from bisect import bisect
from collections.abc import Mapping, Sequence
from itertools import islice, pairwise, takewhile
from typing import NamedTuple

import attrs

from monoopt.errors import InputError
from monoopt.scenario.keys import show
from monoopt.scenario.limits import TABLE_CELLS, check_table
from monoopt.scenario.numbers import is_number_like
from monoopt.scenario.tables.dialect import Dialect, detect_dialect
from monoopt.scenario.tables.header import count_titles

_FILLED_LINE = re.compile(r'[\s,;|"]*+.')
_CELL_END = re.compile(r"[,;|\t\n]|(?<![,;|\s+-])\s")
_COMMENT = re.compile(r"\s*(%|//|#(?![A-Z/0]+[!?]|N/A|[,;\t]))")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[\s,;]*', re.IGNORECASE)
_BROKEN_CELL = re.compile(
    r'(?<![^,;\t\n])"(?:[^"\n]|"")++\n(?:[^"]|""){0,2000}+(?<![,;\t ])"(?=[,;\t\n]|\Z)'
)
_AXES = re.compile(r'(?:"?X"?[,;\t] ?"?Y"?[,;\t]? ?)+', re.IGNORECASE)
_NUMBER_CELL = r"[-+(]?[\d.][^\s,;|]*+(?: *[,;|\t]| *$| +[-+(]?[\d.])"
_NUMBERED_ROW = re.compile(
    rf"\s*#( ?)\d++(?: ?[^\W\d][^,;|\t]*+| ?\([^)]*\))?(?: *[,;|\t] *| +){_NUMBER_CELL}"
)
_PANDAS_HEADER = re.compile(r"[,;\t]0(?:[,;\t]\d+)*")

_Lines = list[tuple[int, str]]


class TableRow(NamedTuple):
    """A line of the file, and its cells up to the last that is filled."""

    line: int
    text: str
    cells: list[str]


@attrs.frozen
class TextOptions:
    """What a user may say about a text table, where it cannot be told from the text."""

    delimiter: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None


@attrs.frozen
class TextTable:
    """The cells of the titles and headers, in order, and at least one row of data.

    Attributes:
        top: The rows that are titles and headers. Without any, a comment is the title.
        margin: How many empty columns were left out at the left.
        comments: The last few above the numbers.
        breaks: The line of the first row, and of each that follows comments or blank lines, with
            those comments.
    """

    titles: Sequence[Sequence[str]]
    top: Sequence[TableRow]
    rows: Sequence[TableRow]
    dialect: Dialect
    margin: int
    comments: Sequence[str]
    breaks: Mapping[int, str]


def split_table(text: str, options: TextOptions) -> TextTable:
    """The table in `text`."""
    check_size(text)
    lines, comments = _lines(text, options.skip_rows or 0)
    if lines and (declared := _DECLARED_DELIMITER.fullmatch(lines[0][1])):
        options = attrs.evolve(options, delimiter=options.delimiter or declared[1])
        lines = lines[1:]
    numbered = _numbered_rows(lines, comments)
    lines = sorted([*lines, *numbered.items()])
    comments = [(at, _COMMENT.sub("", line, 1)) for at, line in comments if at not in numbered]
    named = _digitiser_header([line for _, line in lines[:10]])
    texts = [line for _, line in lines[max(named - 1, 0) :]]
    dialect = detect_dialect(texts, options.delimiter, options.decimal)
    rows, margin = _split(lines, dialect)
    start = named + count_titles([row.cells for row in rows[named:]], dialect.delimiter == " ")
    if not start and options.skip_rows is None and _numbers_the_columns(rows):
        start = 1
    if start >= len(rows):
        raise InputError("", "holds no numbers; check the file")
    above = [comment for number, comment in comments if number < rows[start].line][-10:]
    titles = [row.cells for row in rows[:start]] or [dialect.split("".join(above[-1:]))]
    return TextTable(
        titles, rows[:start], rows[start:], dialect, margin, above, _breaks(rows[start:], comments)
    )


def check_size(text: str) -> None:
    """Counted before any line is split, so a decimal comma counts as a cell too."""
    cells = sum(1 for _ in islice(_CELL_END.finditer(text), TABLE_CELLS + 1))
    check_table(text.count("\n"), cells)


def _lines(text: str, skip_rows: int) -> tuple[_Lines, _Lines]:
    """The numbered lines that hold something, and the numbered comments."""
    lines: _Lines = []
    comments: _Lines = []
    number = 1
    for line in _BROKEN_CELL.sub(_on_one_line, text).split("\n"):
        if number > skip_rows and _FILLED_LINE.match(line):
            (comments if _COMMENT.match(line) else lines).append((number, line.replace("\r", " ")))
        number += 1 + line.count("\r")
    return lines, comments


def _on_one_line(cell: re.Match[str]) -> str:
    """A cell in quotes that goes on below, with carriage returns to keep the count of lines."""
    text, start = cell.string, cell.start()
    before = text[text.rfind("\n", 0, start) + 1 : start]
    mark = before[-1:] or text[cell.end() : cell.end() + 1].strip("\n") or ","
    for below, line in enumerate(cell[0].split("\n")[1:], 1):
        cells = line.split(mark)
        if len(cells) > max(before.count(mark), 1) and any(map(is_number_like, cells[:-1])):
            first = text.count("\n", 0, start) + 1
            reason = f"line {first + below} may be a row, or part of the quote in line {first}"
            raise InputError("", f"{reason}; close that quote in its own line")
    return cell[0].replace("\n", "\r")


def _numbered_rows(lines: _Lines, comments: _Lines) -> dict[int, str]:
    """Rows named as `#1`. Among rows that begin with a number, such a line is commented out."""
    found = [(at, match) for at, line in comments if (match := _NUMBERED_ROW.match(line))]
    others = [line for _, line in lines if not _PANDAS_HEADER.fullmatch(line)] if found else []
    if any(map(is_number_like, others)):
        return {}
    # With a space, as in `# 915, 20`, it is a comment unless all rows are written so.
    all_are_spaced = all(match[1] for _, match in found) and not any(
        re.search(rf"[,;|\t ]{_NUMBER_CELL}", line) for line in others
    )
    return {at: match.string for at, match in found if all_are_spaced or not match[1]}


def _breaks(rows: Sequence[TableRow], comments: _Lines) -> dict[int, str]:
    starts = [rows[0].line, *(row.line for up, row in pairwise(rows) if row.line > up.line + 1)]
    above: dict[int, list[str]] = {line: [] for line in starts}
    for line, comment in comments:
        if line < starts[-1]:
            above[starts[bisect(starts, line)]].append(comment.strip(" \t,;#%"))
    return {line: "\n".join(filter(None, texts[-10:])) for line, texts in above.items()}


def _digitiser_header(lines: Sequence[str]) -> int:
    """How many lines reach to a header `X,Y,X,Y`. The curves' names above it may be numbers."""
    for count, (names, header) in enumerate(pairwise(lines), 2):
        between = [cell for cell in re.split("[,;\t]", names)[1::2] if cell.strip()]
        if _AXES.fullmatch(header) and not between:
            return count
        if any(map(is_number_like, between)):  # It may be a row, so `count_titles` must judge.
            break
    return 0


def _split(lines: Sequence[tuple[int, str]], dialect: Dialect) -> tuple[list[TableRow], int]:
    """The rows that have cells, without the empty columns at the left, and how many those are."""
    rows = [
        TableRow(number, line, cells) for number, line in lines if (cells := dialect.split(line))
    ]
    margin = min((len(list(takewhile("".__eq__, row.cells))) for row in rows), default=0)
    return [row._replace(cells=row.cells[margin:]) for row in rows] if margin else rows, margin


def _numbers_the_columns(rows: Sequence[TableRow]) -> bool:
    """Whether the first row is a header such as the 0, 1, 2 that pandas writes."""
    if len(rows) < 2:
        return False
    first = rows[0].cells
    # As "Relay" above "R1" and "R2".
    is_corner = first[0].isalpha() and all(re.search(r"^\D+\d", row.cells[0]) for row in rows[1:])
    numbers = first[1:] if is_corner or not first[0] else first
    if not counts_up(numbers) or numbers == ["1"]:
        return False
    if not first[0]:
        return True
    if all(cell.lstrip("-").isdigit() for cell in rows[1].cells):
        return False
    raise InputError(
        "",
        f"line {rows[0].line} ({show(rows[0].text)}) may be data, or may number the columns; "
        f"set skip_rows = {rows[0].line - 1} to read it, or skip_rows = {rows[0].line} to skip it",
    )


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2 and so on, or 1, 2, 3 and so on."""
    return any(
        all(cell == str(count) for count, cell in enumerate(cells, start)) for start in (0, 1)
    )
