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

# A line with more than delimiters, quotes and spaces: `,,1`, but not `,,""`.
_FILLED_LINE = re.compile(r'[\s,;|"]*+.')
# What may end a cell: a delimiter, or a space that follows no delimiter, space or sign.
_CELL_END = re.compile(r"[,;|\t\n]|(?<![,;|\s+-])\s")
# The mark of a comment: `%`, `//` or `#`. Excel's `#DIV/0!` and `#N/A` and a heading `#,` are none.
_COMMENT = re.compile(r"\s*(%|//|#(?![A-Z/0]+[!?]|N/A|[,;\t]))")
# The line with which a file tells Excel its delimiter: `sep=;`.
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[\s,;]*', re.IGNORECASE)
# A cell in quotes with a line break in it: `"Pin⏎(dBm)"`.
_MULTILINE_CELL = re.compile(
    r"""
    (?<![^,;\t\n]) "           # a quote at the start of a cell,
    (?:[^"\n]|"")++ \n         # text up to the end of the line, where "" stands for a quote,
    (?:[^"]|""){0,2000}+       # more text, but no more than a note would have,
    (?<![,;\t ]) "             # and a quote that could not open a cell
    (?=[,;\t\n]|\Z)            # but ends one.
    """,
    re.VERBOSE,
)
# The header that a plot digitiser writes: `X,Y,X,Y`.
_DIGITISER_AXES = re.compile(r'(?:"?X"?[,;\t] ?"?Y"?[,;\t]? ?)+', re.IGNORECASE)
# A cell that begins as a number does, and then a delimiter, the line's end or another number.
_NUMBER_CELL = r"[-+(]?[\d.][^\s,;|]*+(?: *[,;|\t]| *$| +[-+(]?[\d.])"
# Such a cell after another: the `,0.5` of `R1,0.5`.
_LATER_NUMBER_CELL = re.compile(rf"[,;|\t ]{_NUMBER_CELL}")
# A row whose name looks like a comment: `#1,0.5`, `# 2 (roof); 0,5`.
_HASH_NAMED_ROW = re.compile(
    rf"""
    \s* \# (?P<space>[ ]?) \d++                     # `#1` or `# 1`,
    (?: [ ]?[^\W\d][^,;|\t]*+ | [ ]?\([^)]*\) )?    # perhaps words, or a note in brackets,
    (?: [ ]*[,;|\t][ ]* | [ ]+ )                    # a delimiter,
    (?-x:{_NUMBER_CELL})                            # and a number.
    """,
    re.VERBOSE,
)
# The header that pandas writes above columns without names: `,0,1,2`.
_PANDAS_HEADER = re.compile(r"[,;\t]0(?:[,;\t]\d+)*")
# A name with a number in it: `R1`, `relay 2`.
_NUMBERED_NAME = re.compile(r"\D+\d")
# Tuning: how many lines of titles or comments are searched for a header or a curve's name. More
# would reach further, and let unrelated prose cause a refusal.
NEARBY_LINES = 10

# Lines of the file, each with its number.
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
    """A table whose lines are split into cells. It has at least one row of data.

    Attributes:
        titles: The cells of `top`. If that is empty, those of the last comment stand in.
        top: The rows that are titles and headers.
        rows: The rows of data.
        margin: How many empty columns were left out at the left.
        comments: The last few comments above the data.
        breaks: For each block of rows, its first line and the comments above it. Comments and
            blank lines separate blocks.
    """

    titles: Sequence[Sequence[str]]
    top: Sequence[TableRow]
    rows: Sequence[TableRow]
    dialect: Dialect
    margin: int
    comments: Sequence[str]
    breaks: Mapping[int, str]


def split_table(text: str, options: TextOptions) -> TextTable:
    """Split `text` into comments, titles and rows of data, and those into cells."""
    check_size(text)
    lines, comments = _separate_comments(text, options.skip_rows or 0)
    delimiter, lines = _take_declared_delimiter(lines)
    lines, comments = _restore_hash_named_rows(lines, comments)

    known_titles = _count_digitiser_titles([line for _, line in lines[:NEARBY_LINES]])
    from_header = [line for _, line in lines[max(known_titles - 1, 0) :]]
    dialect = detect_dialect(from_header, options.delimiter or delimiter, options.decimal)
    rows, margin = _split_lines(lines, dialect)

    cells = [row.cells for row in rows[known_titles:]]
    start = known_titles + count_titles(cells, is_spaced=dialect.delimiter == " ")
    if not start and options.skip_rows is None and _numbers_the_columns(rows):
        start = 1
    top, data = rows[:start], rows[start:]
    if not data:
        raise InputError("", "holds no numbers; check the file")

    comments = [(number, _COMMENT.sub("", line, 1)) for number, line in comments]
    above = [comment for number, comment in comments if number < data[0].line][-NEARBY_LINES:]
    titles = [row.cells for row in top] or [dialect.split("".join(above[-1:]))]
    return TextTable(titles, top, data, dialect, margin, above, _find_breaks(data, comments))


def check_size(text: str) -> None:
    """Refuse a text that is too large. It is not yet split, so a decimal comma counts as a cell."""
    cells = sum(1 for _ in islice(_CELL_END.finditer(text), TABLE_CELLS + 1))
    check_table(text.count("\n"), cells)


def _separate_comments(text: str, skip_rows: int) -> tuple[_Lines, _Lines]:
    """Return the lines that hold cells, and the comments. Blank lines are dropped."""
    lines: _Lines = []
    comments: _Lines = []
    number = 1
    for line in _MULTILINE_CELL.sub(_on_one_line, text).split("\n"):
        if number > skip_rows and _FILLED_LINE.match(line):
            (comments if _COMMENT.match(line) else lines).append((number, line.replace("\r", " ")))
        number += 1 + line.count("\r")
    return lines, comments


def _on_one_line(cell: re.Match[str]) -> str:
    """Return a multiline cell with carriage returns for its newlines, so that it is not split.

    Raises if one of its lines looks like a row of data, which an open quote would swallow.
    """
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


def _take_declared_delimiter(lines: _Lines) -> tuple[str | None, _Lines]:
    """Return the delimiter that a first line such as `sep=;` declares, and the other lines."""
    if lines and (declared := _DECLARED_DELIMITER.fullmatch(lines[0][1])):
        return declared[1], lines[1:]
    return None, lines


def _restore_hash_named_rows(lines: _Lines, comments: _Lines) -> tuple[_Lines, _Lines]:
    """Move rows such as `#1,0.5` from the comments to the lines, and return both.

    If other rows begin with a number, then rows have no names, and such a row is commented out.
    With a space, as in `# 915, 20`, it is a comment unless all rows are written so.
    """
    found = {at: match for at, line in comments if (match := _HASH_NAMED_ROW.match(line))}
    others = (line for _, line in lines if not _PANDAS_HEADER.fullmatch(line))
    if not found or any(map(is_number_like, others)):
        return lines, comments
    rows = {at: match.string for at, match in found.items() if not match["space"]}
    if not rows and not any(map(_has_later_number, (line for _, line in lines))):
        rows = {at: match.string for at, match in found.items()}
    return sorted([*lines, *rows.items()]), [(at, line) for at, line in comments if at not in rows]


def _has_later_number(line: str) -> bool:
    """Whether a line has a number after its first cell, and so is a row of data."""
    return bool(_LATER_NUMBER_CELL.search(line)) and not _PANDAS_HEADER.fullmatch(line)


def _find_breaks(rows: Sequence[TableRow], comments: _Lines) -> dict[int, str]:
    """Return `TextTable.breaks`."""
    starts = [rows[0].line, *(row.line for up, row in pairwise(rows) if row.line > up.line + 1)]
    above: dict[int, list[str]] = {line: [] for line in starts}
    for line, comment in comments:
        if line < starts[-1]:
            above[starts[bisect(starts, line)]].append(comment.strip(" \t,;#%"))
    return {line: "\n".join(filter(None, texts[-NEARBY_LINES:])) for line, texts in above.items()}


def _count_digitiser_titles(lines: Sequence[str]) -> int:
    """Count the lines up to and with a header `X,Y,X,Y`, or return 0 if there is none.

    The line above that header names a curve in every other cell, and the names may be numbers.
    """
    for count, (names, header) in enumerate(pairwise(lines), 2):
        between = [cell for cell in re.split("[,;\t]", names)[1::2] if cell.strip()]
        if _DIGITISER_AXES.fullmatch(header) and not between:
            return count
        if any(map(is_number_like, between)):  # It may be a row, so `count_titles` must judge.
            break
    return 0


def _split_lines(lines: Sequence[tuple[int, str]], dialect: Dialect) -> tuple[list[TableRow], int]:
    """Return the rows without the empty columns at their left, and the count of those columns."""
    rows = [
        TableRow(number, line, cells) for number, line in lines if (cells := dialect.split(line))
    ]
    margin = min((len(list(takewhile("".__eq__, row.cells))) for row in rows), default=0)
    return [row._replace(cells=row.cells[margin:]) for row in rows] if margin else rows, margin


def _numbers_the_columns(rows: Sequence[TableRow]) -> bool:
    """Whether the first row is a header such as pandas' `,0,1,2`. Raises if it may be data."""
    if len(rows) < 2:
        return False
    first = rows[0].cells
    # A corner such as `Relay` heads names such as `R1` and `R2`.
    has_corner = first[0].isalpha() and all(_NUMBERED_NAME.match(row.cells[0]) for row in rows[1:])
    numbers = first[1:] if has_corner or not first[0] else first
    if not counts_up(numbers) or numbers == ["1"]:
        return False
    if not first[0]:
        return True
    # Above other whole numbers, 0, 1, 2 is nothing special.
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
