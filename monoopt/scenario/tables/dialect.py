"""How a text table separates its cells and marks its decimals."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

import attrs

from monoopt.errors import InputError
from monoopt.scenario.keys import show
from monoopt.scenario.numbers import GROUPED, is_number_like, parse_number, tidy

# The sign between the parts of a complex number, with spaces around it: the ` + ` of `1 + 2i`.
_LONE_SIGN = re.compile(r"(?<=[0-9.])\s++([-+])\s++(?=[0-9.]\S*[ijIJ]|[ijIJ])")
# A word, and the space before its unit in brackets: the `Pin ` of `Pin (dBm)`.
_LONE_UNIT = re.compile(r"(?<!\S)([^\W\d]\S*+) (?=[(\[][^\d\s]+[)\]](?!\S))")
# A cell in double quotes: `"a, b"`.
_QUOTED = re.compile(r'"[^"]*"')
# How a number begins: `1`, `-.`, `(+2`.
_NUMBER_START = re.compile(r"[-+( ]*[\d.]")
# A comma before digits that nobody writes as a number of their own: the `,05` of `0,05`.
_LEADING_ZERO = re.compile(r",0[0-9]")
# Tuning: the delimiter is sought in this corner of the table. A larger one copes with longer
# titles, and is slower.
_SAMPLED_LINES, _SAMPLED_CELLS = 1000, 40


@attrs.frozen
class Dialect:
    """A delimiter and a decimal mark. A space as the delimiter means any run of white space."""

    delimiter: str
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        """Return the cells of a line, without the empty ones at its end."""
        if self.delimiter == " ":
            line = " ".join(_LONE_SIGN.sub(r"\1", tidy(line)).split())
            line = _LONE_UNIT.sub("\\1\N{NO-BREAK SPACE}", line)  # `Pin (dBm)` is one cell.
        reader = csv.reader([line], delimiter=self.delimiter, skipinitialspace=True)
        try:
            # The reader refuses a long cell, which a whole line is under the wrong delimiter.
            cells = next(reader) if '"' in line else line.split(self.delimiter)
        except csv.Error as error:
            raise InputError("", f"cannot split {show(line)} into cells ({error})") from None
        cells = [tidy(cell) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> complex | None:
        """Return the number in a cell, or `None` if it holds none."""
        if self.decimal == ",":
            return None if "." in cell else parse_number(cell.replace(",", "."))
        return parse_number(cell)


class _Score(NamedTuple):
    """How well a mark serves as the delimiter. Each field breaks the ties of those before it.

    Attributes:
        rows: How many lines have a number, when they are split at the mark.
        fits_header: Whether the first of them has as many marks as the line above, and several.
        characters: The total length of those numbers.
    """

    rows: int
    fits_header: bool
    characters: int


def detect_dialect(lines: Sequence[str], delimiter: str | None, decimal: str | None) -> Dialect:
    """Return the dialect of a table's lines. A delimiter or decimal mark that is given is kept."""
    if delimiter is None:
        bare = [_QUOTED.sub(_stand_in, line) for line in lines]
        delimiter = _find_delimiter(bare[:_SAMPLED_LINES], ";|\t" if decimal == "," else ";|\t,")
        if delimiter == "," and decimal is None and _commas_mark_decimals(bare):
            delimiter = " "
    return Dialect(delimiter, decimal or _find_decimal_mark(lines, Dialect(delimiter)))


def _stand_in(quoted: re.Match[str]) -> str:
    """Replace a quoted cell by a number or a word like it, which holds no delimiter."""
    return "0.0" if _NUMBER_START.match(quoted[0], 1) else "note"


def _find_delimiter(lines: Sequence[str], marks: str) -> str:
    """Return the one of `marks` with the best score, or a space if none has a score."""
    present = (mark for mark in marks if any(mark in line.strip() for line in lines))
    scores = {mark: score for mark in present if (score := _score(lines, mark))}
    return max(scores, key=scores.__getitem__, default=" ")


def _score(lines: Sequence[str], mark: str) -> _Score | None:
    """Rate `mark` as the delimiter. Return `None` if it cuts out no numbers, or spaces win."""
    cut = [(line, _number_cells(line.split(mark, _SAMPLED_CELLS))) for line in lines]
    rows = [(line, numbers) for line, numbers in cut if numbers]
    if not any(mark in line for line, _ in rows):
        return None
    # The titles above the first row may hold any marks.
    start = next(at for at, (_, numbers) in enumerate(cut) if numbers)
    spaced = [line.split(None, _SAMPLED_CELLS) for line, numbers in cut[start:] if not numbers]
    spaced_rows = sum(2 * len(_number_cells(cells)) >= len(cells) for cells in spaced)
    if spaced_rows >= len(rows):
        return None
    return _Score(
        rows=len(rows),
        fits_header=start > 0 and lines[start - 1].count(mark) == lines[start].count(mark) > 1,
        characters=sum(len(number) for _, numbers in rows for number in numbers),
    )


def _number_cells(cells: Sequence[str]) -> list[str]:
    """Return the cells that are numbers with either decimal mark."""
    pointed = (tidy(cell).replace(",", ".").rstrip("% ") for cell in cells[:_SAMPLED_CELLS])
    return [cell for cell in pointed if parse_number(cell) is not None]


def _commas_mark_decimals(lines: Sequence[str]) -> bool:
    """Whether commas mark decimals, as in `0,5 1,25`. Raises if they may also separate cells."""
    rows = list(filter(is_number_like, lines))
    first = next((row for row in rows if "," in row), None)
    if first is None or not _all_numbers(rows, Dialect(" ", ",")):
        return False
    # As `0,5 1,25` or `0,05`, the lines would not be plain numbers between commas.
    if not _all_numbers(rows, Dialect(",")) or any(map(_LEADING_ZERO.search, rows)):
        return True
    # A header with as many commas shows that they separate cells.
    if (start := lines.index(first)) and lines[start - 1].count(",") == first.count(","):
        return False
    raise InputError(
        "",
        f"in {show(first)} a comma may separate cells or mark decimals; "
        'set delimiter = "," or decimal = ","',
    )


def _all_numbers(lines: Sequence[str], dialect: Dialect) -> bool:
    return all(dialect.number(cell) is not None for line in lines for cell in dialect.split(line))


def _find_decimal_mark(lines: Sequence[str], dialect: Dialect) -> str:
    """Return the decimal mark whose numbers have more characters in all."""

    def numbers_with(mark: str) -> list[str]:
        own = attrs.evolve(dialect, decimal=mark)
        marked = (it for it in lines if mark in it and (mark != own.delimiter or '"' in it))
        cells = (cell for line in marked for cell in own.split(line) if mark in cell)
        return [cell for cell in cells if own.number(cell.rstrip("% ")) is not None]

    commas = numbers_with(",")
    if not commas or len("".join(commas)) < len("".join(numbers_with("."))):
        return "."
    if any("," in GROUPED.sub("", cell) for cell in commas):
        return ","
    raise InputError(
        "",
        f"in {show(commas[0])} the comma may mark decimals or thousands; "
        'set decimal = ",", or save the numbers without grouping',
    )
