"""How a text table separates its cells and marks its decimals."""

import csv
import re
from collections.abc import Sequence

import attrs

from monoopt.errors import InputError
from monoopt.scenario.keys import show
from monoopt.scenario.numbers import GROUPED, is_number_like, parse_number, tidy

_LONE_SIGN = re.compile(r"(?<=[0-9.])\s++([-+])\s++(?=[0-9.]\S*[ijIJ]|[ijIJ])")
_LONE_UNIT = re.compile(r"(?<!\S)([^\W\d]\S*+) (?=[(\[][^\d\s]+[)\]](?!\S))")
_QUOTED = re.compile(r'"[^"]*"')
_NUMBER_START = re.compile(r"[-+( ]*[\d.]")
_LEADING_ZERO = re.compile(r",0[0-9]")
# The delimiter is sought in this corner of the table.
_LINES, _CELLS = 1000, 40


@attrs.frozen
class Dialect:
    """A delimiter, of which a space stands for any run of white space, and a decimal mark."""

    delimiter: str
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        """The cells of a line, without empty ones at its end."""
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
        """The number in a cell, or `None`."""
        if self.decimal == ",":
            return None if "." in cell else parse_number(cell.replace(",", "."))
        return parse_number(cell)


def detect_dialect(lines: Sequence[str], delimiter: str | None, decimal: str | None) -> Dialect:
    """The dialect of a table's lines. What the user gave is kept."""
    if delimiter is None:
        bare = [_QUOTED.sub(_stand_in, line) for line in lines]
        delimiter = _delimiter(bare[:_LINES], ";|\t" if decimal == "," else ";|\t,")
        if delimiter == "," and decimal is None and _commas_mark_decimals(bare):
            delimiter = " "
    return Dialect(delimiter, decimal or _decimal(lines, Dialect(delimiter)))


def _stand_in(quoted: re.Match[str]) -> str:
    """For a cell in quotes, one of its kind without any delimiter."""
    return "0.0" if _NUMBER_START.match(quoted[0], 1) else "note"


def _delimiter(lines: Sequence[str], marks: str) -> str:
    """The mark that cuts most numbers out of the lines, or else a space. Notes give few."""
    scores = {}
    for mark in (mark for mark in marks if any(mark in line.strip() for line in lines)):
        cut = [(line, _numbers(line.split(mark, _CELLS))) for line in lines]
        # The titles above the first such line may have any marks.
        start = next((at for at, (_, numbers) in enumerate(cut) if numbers), 0)
        fits_header = start > 0 and lines[start - 1].count(mark) == lines[start].count(mark) > 1
        cut = cut[start:]
        rows = [(line, numbers) for line, numbers in cut if numbers]
        spaced = [line.split(None, _CELLS) for line, numbers in cut if not numbers]
        is_outvoted = sum(2 * len(_numbers(cells)) >= len(cells) for cells in spaced) >= len(rows)
        if any(mark in line for line, _ in rows) and not is_outvoted:
            length = sum(len(number) for _, numbers in rows for number in numbers)
            scores[mark] = len(rows), fits_header, length
    return max(scores, key=scores.__getitem__, default=" ")


def _numbers(cells: Sequence[str]) -> list[str]:
    """The cells that are numbers, with either decimal mark."""
    pointed = (tidy(cell).replace(",", ".").rstrip("% ") for cell in cells[:_CELLS])
    return [cell for cell in pointed if parse_number(cell) is not None]


def _commas_mark_decimals(lines: Sequence[str]) -> bool:
    """Whether the numbers are as `0,5 1,25`, with spaces between them or in one column."""
    rows = list(filter(is_number_like, lines))
    first = next((row for row in rows if "," in row), None)
    if first is None or not _all_numbers(rows, Dialect(" ", ",")):
        return False
    if not _all_numbers(rows, Dialect(",")) or any(map(_LEADING_ZERO.search, rows)):
        return True
    if (start := lines.index(first)) and lines[start - 1].count(",") == first.count(","):
        return False
    raise InputError(
        "",
        f"in {show(first)} a comma may separate cells or mark decimals; "
        'set delimiter = "," or decimal = ","',
    )


def _all_numbers(lines: Sequence[str], dialect: Dialect) -> bool:
    return all(dialect.number(cell) is not None for line in lines for cell in dialect.split(line))


def _decimal(lines: Sequence[str], dialect: Dialect) -> str:
    """The mark that goes with more digits."""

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
