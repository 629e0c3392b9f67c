"""Where the titles of a table end and its data begin.

The columns that hold numbers are found first. A header has words in all of them, and a row of
data has numbers there. Names, dates and notes stand in other columns, and so decide nothing.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from monoopt.scenario.numbers import is_date, is_number_like, is_reading

# Tuning: the columns of numbers are sought in this corner of the table. A larger one copes with
# longer titles, and is slower.
_SAMPLED_ROWS, _SAMPLED_COLUMNS = 1000, 40
# A run of digits: the `12` of `R12`.
_DIGITS = re.compile(r"\d+")
# A cell that may be an imaginary number or a heading: `i`, `J`, `I1`.
_IMAGINARY_UNIT = re.compile(r"[ijIJ]\d*")
# A cell that begins with a number with decimals: `0.5`, `-,25 dB`.
_HAS_DECIMALS = re.compile(r"[-+]?\d*[.,]\d.*")
# A cell that is only a unit, or says that there is none: `dBm`, `[µW]`, `in MHz`, `(-)`.
UNIT = re.compile(
    r"(in )?[\[(]?(|-|1|°|%|db[mw]?|deg\w*|rad\w*|lin\w*|[munµμ]?[vw]|[kmg]?hz)[\])]?",
    re.IGNORECASE,
)


class _Profile(NamedTuple):
    """A row near the top of a table, and the kind of each cell.

    A kind is a letter: `n` for a number or a slip in one, `d` for a date, `w` for a word and `_`
    for an empty cell. The row `R1,2025-03-14,0.5,` has the kinds `wdn`.

    Attributes:
        readings: The cells in the columns of numbers.
        reading_kinds: The kind of the cell in each column of numbers, even past the row's end.
    """

    cells: Sequence[str]
    kinds: str
    readings: Sequence[str]
    reading_kinds: str

    @property
    def has_numbers(self) -> bool:
        return "n" in self.kinds + self.reading_kinds

    @property
    def holds_units(self) -> bool:
        return "w" in self.reading_kinds and all(map(UNIT.fullmatch, self.readings))


def count_titles(rows: Sequence[Sequence[str]], is_spaced: bool) -> int:
    """Count the rows that are titles or headers.

    A row in doubt counts as data, so that a fault in it is reported and not skipped.
    """
    columns = _number_columns(rows[:_SAMPLED_ROWS])
    top = list(_rows_in_doubt(rows, columns, is_spaced))
    has_names = columns[0] > 0
    first_name = rows[len(top)][0] if has_names and len(top) < len(rows) else ""
    headers = _find_headers(top, first_name)
    for at, row in enumerate(top):
        if at in headers or row.holds_units:
            continue
        follows_header = bool(headers) and headers[0] < at
        precedes_header = bool(headers) and at < headers[-1]
        if not row.has_numbers:
            is_data = not precedes_header and _lacks_its_numbers(row, follows_header, has_names)
        elif at and _is_headed_by(row, top[at - 1]):
            is_data = True
        elif precedes_header:
            is_setting = not follows_header and _is_setting(row, top[headers[-1]])
            is_data = row.reading_kinds[0] != "w" and not is_setting
        else:
            is_data = follows_header or not _is_header_with_setting(row)
        if is_data:
            return at
    return len(top)


def _lacks_its_numbers(row: _Profile, follows_header: bool, has_names: bool) -> bool:
    """Whether a row without numbers is data: it has only its name, or Excel made them dates."""
    if set(row.reading_kinds) == {"d"}:
        return True
    return follows_header and (has_names or "d" in row.reading_kinds)


def _is_headed_by(row: _Profile, above: _Profile) -> bool:
    """Whether a row has two numbers side by side, and a word above each of its cells."""
    return "nn" in row.kinds and above.kinds == "w" * len(row.kinds)


def _is_setting(row: _Profile, header: _Profile) -> bool:
    """Whether a row above the header may be a setting, such as `Frequency,915,MHz`."""
    return row.kinds.count("n") <= 1 or len(row.cells) > len(header.cells)


def _is_header_with_setting(row: _Profile) -> bool:
    """Whether a row is like `Pin,Eff,915`: mostly words, and no number with decimals."""
    if "n" not in row.kinds:
        return True
    kinds = row.reading_kinds
    is_mostly_words = kinds[0] == "w" and 2 * kinds.count("n") < len(kinds)
    return is_mostly_words and not any(map(_HAS_DECIMALS.fullmatch, row.readings))


def _rows_in_doubt(
    rows: Sequence[Sequence[str]], columns: Sequence[int], is_spaced: bool
) -> Iterator[_Profile]:
    """Yield the rows above the first that is surely data.

    That row begins with a number, or has only numbers and dates in the columns of numbers.
    """
    for cells in rows:
        kinds = _kinds(cells, columns)
        reading_kinds = "".join(kinds[at : at + 1] or "_" for at in columns)
        if is_spaced and _is_prose(cells, kinds, reading_kinds):
            kinds = "w" * len(kinds)
        elif kinds.lstrip("_").startswith("n") or set(reading_kinds) - {"d"} == {"n"}:
            return
        yield _Profile(
            cells, kinds, [cells[at] for at in columns if at < len(cells)], reading_kinds
        )


def _find_headers(top: Sequence[_Profile], first_name: str) -> list[int]:
    """Return the places of the rows that have a word in each column of numbers.

    Args:
        top: The rows in doubt.
        first_name: The name of the first row that is surely data, if rows have names.
    """
    found: list[int] = []
    for at, row in enumerate(top):
        is_data = row.kinds[0] == "d" or _is_numbered_alike(row.cells[0], first_name)
        if first_name and at - 1 in found:
            is_data |= row.kinds == top[at - 1].kinds and _repeats_one_word(row.cells)
        # The corner above the first column may be empty.
        if set(row.reading_kinds.removeprefix("_")) == {"w"} and not is_data:
            found.append(at)
    # A narrower line of words above the header is a title, such as `Operator,Ann`.
    return [at for at in found if len(top[at].cells) >= len(top[found[-1]].cells)]


def _is_numbered_alike(name: str, other: str) -> bool:
    """Whether two names differ at most in their numbers, as `R1` and `R12` do."""
    return bool(_DIGITS.search(other)) and _DIGITS.sub("0", name) == _DIGITS.sub("0", other)


def _repeats_one_word(cells: Sequence[str]) -> bool:
    """Whether a row is a name and then one word several times, as `Hall,off,off` is."""
    name, *others = cells
    return bool(name) and len(others) > len(set(others)) == 1 and others[0][:1].isalpha()


def _number_columns(rows: Sequence[Sequence[str]]) -> list[int]:
    """Return the columns in which at least half of the rows of a block have a number.

    Titles and footers may be blocks too, but are seldom large both ways. So the last block with
    several rows and columns counts, or else the last with several numbers, or else the last.
    """
    places = (
        [at for at, it in enumerate(row[:_SAMPLED_COLUMNS]) if _is_plain_number(it)] for row in rows
    )
    found, best = [0], 0
    for block in (list(block) for has_numbers, block in groupby(places, bool) if has_numbers):
        counts = Counter(at for row in block for at in row)
        usual = sorted(at for at in counts if 2 * counts[at] >= len(block)) or block[-1]
        size = (len(block) > 1) + (len(usual) > 1)
        if size >= best:
            found, best = usual, size
    return found


def _is_plain_number(cell: str) -> bool:
    """Whether a cell has a digit and is meant as a number. `NaN`, a date and `I1` are not."""
    return bool(_DIGITS.search(cell)) and is_reading(cell) and not _IMAGINARY_UNIT.fullmatch(cell)


def _kinds(cells: Sequence[str], columns: Sequence[int]) -> str:
    """Return the letter of each cell, as `_Profile` defines them."""
    spellings = {cells[at].rstrip("0123456789").lower() for at in columns if at < len(cells)}
    is_text = len(cells) > 1 and not any(map(_is_plain_number, cells[:_SAMPLED_COLUMNS]))

    def kind(cell: str) -> str:
        # In a row without numbers, a dash is a unit, and the I of `I,Q` is not the imaginary unit.
        if is_text and (cell == "-" or (len(spellings) > 1 and _IMAGINARY_UNIT.fullmatch(cell))):
            return "w"
        return "d" if is_date(cell) else "n" if is_number_like(cell) else "w" if cell else "_"

    return "".join(map(kind, cells[:_SAMPLED_COLUMNS]))


def _is_prose(cells: Sequence[str], kinds: str, reading_kinds: str) -> bool:
    """Whether a row is a title such as `Band 915 MHz`, which spaces have cut into cells."""
    has_words = "w" in reading_kinds and kinds.count("w") >= max(2, kinds.count("n"))
    return has_words and not is_number_like(" ".join(cells))
