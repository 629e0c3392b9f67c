"""Where the titles of a table end and its data begin.

The columns that hold numbers are found first. A header has words in all of them, and a row of
data has numbers there. Names, dates and notes stand in other columns, and so decide nothing.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

from monoopt.scenario.numbers import is_date, is_number_like, is_reading

# The columns of numbers are sought in this corner of the table.
_ROWS, _COLUMNS = 1000, 40
_IMAGINARY_UNIT = re.compile(r"[ijIJ]\d*")
_FRACTION = re.compile(r"[-+]?\d*[.,]\d.*")
UNIT = re.compile(
    r"(in )?[\[(]?(|-|1|°|%|db[mw]?|deg\w*|rad\w*|lin\w*|[munµμ]?[vw]|[kmg]?hz)[\])]?",
    re.IGNORECASE,
)


def count_titles(rows: Sequence[Sequence[str]], is_spaced: bool) -> int:
    """How many rows are titles or headers. In doubt a row is data, so that its faults are named."""
    columns = _number_columns(rows[:_ROWS])
    top = list(_above_first_row(rows, columns, is_spaced))
    headers = _headers(rows, top, columns)
    for at, (kinds, own) in enumerate(top):
        is_headed, has_header_below = headers[0] < at, at < headers[-1] < len(rows)
        readings = [rows[at][column] for column in columns if column < len(rows[at])]
        if at in headers or ("w" in own and all(map(UNIT.fullmatch, readings))):
            continue
        if "n" not in kinds + own:
            # It may be a row that lacks its numbers, or whose numbers a spreadsheet made dates.
            is_row = (is_headed and (columns[0] > 0 or "d" in own)) or set(own) == {"d"}
            is_row &= not has_header_below
        elif "nn" in kinds and at and top[at - 1][0] == "w" * len(kinds):
            is_row = True  # It has a header of its own, whatever other table follows.
        elif has_header_below:  # It may be a setting, such as `Frequency,915,MHz`.
            is_setting = kinds.count("n") <= 1 or len(rows[at]) > len(rows[headers[-1]])
            is_row = own[0] != "w" and (is_headed or not is_setting)
        else:  # It may be a header that holds a setting, such as `Pin,Eff,915`.
            is_wordy = "n" not in kinds or (own[0] == "w" and 2 * own.count("n") < len(own))
            has_decimals = "n" in kinds and any(map(_FRACTION.fullmatch, readings))
            is_row = is_headed or has_decimals or not is_wordy
        if is_row:
            return at
    return len(top)


def _above_first_row(
    rows: Sequence[Sequence[str]], columns: Sequence[int], is_spaced: bool
) -> Iterator[tuple[str, str]]:
    """Up to the first row that is surely data, the `_kinds` of all cells and of `columns`."""
    for cells in rows:
        kinds = _kinds(cells, columns)
        own = "".join(kinds[at : at + 1] or "_" for at in columns)
        if is_spaced and _is_prose(cells, kinds, own):
            kinds = "w" * len(kinds)
        elif kinds.lstrip("_").startswith("n") or re.fullmatch("d*n[nd]*", own):
            return
        yield kinds, own


def _headers(
    rows: Sequence[Sequence[str]], top: Sequence[tuple[str, str]], columns: Sequence[int]
) -> list[int]:
    """The rows that have words above all numbers. Without any, the place past the last row."""
    label = re.sub(r"\d+", "0", rows[len(top)][0]) if columns[0] and len(top) < len(rows) else ""
    found: list[int] = []
    for at, (kinds, own) in enumerate(top):
        name, *others = rows[at]
        # A row heads nothing if it is dated, or named as `R1` is above `R2`.
        is_row = kinds[0] == "d" or ("0" in label and re.sub(r"\d+", "0", name) == label)
        # Nor does `Hall,off,off` just below a full header.
        if label and name and len(others) > len(set(others)) == 1 and at - 1 in found:
            is_row |= top[at - 1][0] == kinds and others[0][:1].isalpha()
        if re.fullmatch("_?w+", own) and not is_row:
            found.append(at)
    # A narrower line of words above the header is a title, such as `Operator,Ann`.
    return [at for at in found if len(rows[at]) >= len(rows[found[-1]])] or [len(rows)]


def _number_columns(rows: Sequence[Sequence[str]]) -> list[int]:
    """The columns in which at least half of the rows of a block have a number.

    Titles and footers may be blocks too, but are seldom large both ways. So the last block with
    several rows and columns counts, or else the last with several numbers, or else the last.
    """
    places = ([at for at, it in enumerate(row[:_COLUMNS]) if _is_plain_number(it)] for row in rows)
    found, best = [0], 0
    for block in (list(block) for has_numbers, block in groupby(places, bool) if has_numbers):
        counts = Counter(at for row in block for at in row)
        usual = sorted(at for at in counts if 2 * counts[at] >= len(block)) or block[-1]
        size = (len(block) > 1) + (len(usual) > 1)
        if size >= best:
            found, best = usual, size
    return found


def _is_plain_number(cell: str) -> bool:
    return bool(re.search(r"\d", cell)) and is_reading(cell) and not _IMAGINARY_UNIT.fullmatch(cell)


def _kinds(cells: Sequence[str], columns: Sequence[int]) -> str:
    """A letter for each cell: n for a number or a slip in one, d a date, w a word, _ nothing."""
    spellings = {cells[at].rstrip("0123456789").lower() for at in columns if at < len(cells)}
    is_text = len(cells) > 1 and not any(map(_is_plain_number, cells[:_COLUMNS]))

    def kind(cell: str) -> str:
        # In a row without numbers, a dash is a unit, and the I of `I,Q` is not the imaginary unit.
        if is_text and (cell == "-" or (len(spellings) > 1 and _IMAGINARY_UNIT.fullmatch(cell))):
            return "w"
        return "d" if is_date(cell) else "n" if is_number_like(cell) else "w" if cell else "_"

    return "".join(map(kind, cells[:_COLUMNS]))


def _is_prose(cells: Sequence[str], kinds: str, own: str) -> bool:
    """Whether it is a title such as `Band 915 MHz`, which the spaces have cut into cells."""
    has_words = "w" in own and kinds.count("w") >= max(2, kinds.count("n"))
    return has_words and not is_number_like(" ".join(cells))
