"""Which rows and columns of a table hold the numbers that are asked for."""

import cmath
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate, dropwhile, filterfalse, zip_longest

import attrs

from monoopt.errors import InputError
from monoopt.scenario.keys import LISTED_NAMES, show
from monoopt.scenario.numbers import is_date, is_number_like, is_reading
from monoopt.scenario.tables.header import UNIT
from monoopt.scenario.tables.parts import names_parts, pair_columns
from monoopt.scenario.tables.rows import TableRow, TextTable, counts_up

# The heading of a column that counts rows: empty, `#`, `No.`, or pandas' `Unnamed: 0`.
_COUNTER_NAME = re.compile(r"|#|index|idx|id|n|no\.?|nr\.?|row|unnamed: 0", re.IGNORECASE)
# The heading of a column of notes: `Notes`, `comment`.
_NOTES_NAME = re.compile(r"notes?|comments?|remarks?|description", re.IGNORECASE)
# A decimal mark before a digit, which shows that a cell such as `O.5` is a mistyped number.
_DECIMALS = re.compile(r"[.,]\d")
# The unit in brackets that ends a heading: the ` (dBm)` of `Pin (dBm)`.
_FINAL_BRACKETS = re.compile(r"\s*[\[(][^\[(]*[\])]$")
# Any text in brackets, or a rule below a header: `[V/m]`, `-----`.
_BRACKETS_OR_RULE = re.compile(r"[\[(].*[\])]|[-=_]+")
# Tuning: so many rows are searched for a missing name. More would only make a refusal slower.
_SEARCHED_ROWS = 1000
# Tuning: a number matches `where` to this share, which passes rounding but no other setting.
WHERE_RTOL = 1e-12
# Tuning: a message lists at most so many values of a column, to stay short.
LISTED_VALUES = 20


def cell(row: TableRow, index: int) -> str:
    """Return the text of a cell, which is empty past the end of the row."""
    return row.cells[index] if index < len(row.cells) else ""


def headings(table: TextTable) -> Sequence[str]:
    """Return the name of each column, with its unit if a row of units follows the header."""
    lowest = table.titles[-1]
    if len(table.titles) < 2 or len(table.titles[-2]) < 2 or not all(map(UNIT.fullmatch, lowest)):
        return lowest
    return [
        f"{name} {unit.strip('-')}".strip()
        for name, unit in zip_longest(*table.titles[-2:], fillvalue="")
    ]


def with_header_of(key: str, table: TextTable) -> TextTable:
    """Return the table with its first row that has `key` as the header, if no title has it.

    A header such as `Pin,868,915` passes for data. Only settings may stand above it.
    """
    if any(_find_name(key, title) for title in table.titles):
        return table
    for count, row in enumerate(table.rows[:-1], 1):
        if is_number_like(row.text) or is_date(row.text):
            break
        if _find_name(key, row.cells):
            top = [*table.top, *table.rows[:count]]
            return attrs.evolve(
                table, titles=[it.cells for it in top], top=top, rows=table.rows[count:]
            )
        if sum(map(is_reading, row.cells)) > 1:
            break
    return table


def find_column(name: str, table: TextTable) -> int:
    """Return the place of the one column of this name, if its cells are sure to stand below it."""
    header, places = _find_header(name, table)
    _check_one_column(name, header, places, table)
    _check_only_units_below(header, table)
    for row in table.rows:
        if len(row.cells) > len(header):
            raise _wrong_width(row, len(header), "the header")
    if table.dialect.delimiter == " " and places[0]:
        _check_words_match_cells(header, table.rows)
    return places[0]


def _find_header(name: str, table: TextTable) -> tuple[Sequence[str], list[int]]:
    """Return the lowest header that has `name`, and the places of that name in it."""
    headers = [*reversed(table.titles), _full_names(table), headings(table)]
    if table.dialect.delimiter == " ":  # Above a single column, spaces separate nothing.
        headers.append([" ".join(table.titles[-1])])
    for header in headers:
        if places := _find_name(name, header):
            return header, places
    raise _not_found(name, table)


def _not_found(name: str, table: TextTable) -> InputError:
    """Return the error for a name that no header has."""
    for row in table.rows[1:_SEARCHED_ROWS]:
        if _find_name(name, row.cells):
            return InputError(
                "",
                f"line {table.rows[0].line} holds numbers, but {name!r} heads line {row.line}; "
                f"set skip_rows = {row.line - 1} if all above that is a title",
            )
    names = [title for header in table.titles[-2:] for title in header[:LISTED_NAMES] if title]
    if not names:
        return InputError("", f'has no header to find {name!r} in; use select = [":", COLUMN]')
    return InputError("", "the column " + InputError.unknown("", name, names).reason)


def _check_one_column(
    name: str, header: Sequence[str], places: Sequence[int], table: TextTable
) -> None:
    """Refuse a name that stands twice, or that stands above the two columns of a curve."""
    full_names = _full_names(table)
    if len(places) > 1:
        keys = {full_names[index]: None for index in places if index < len(full_names)}
        mend = f"set key to one of {', '.join(keys)}" if len(keys) > 1 else "rename all but one"
        raise InputError("", f"has {len(places)} columns named {name!r}; {mend}")
    if len(table.titles) > 1 and header is table.titles[-2] and _has_curve_names(table):
        keys = {key: None for key in full_names if key.startswith(header[places[0]] + "/")}
        raise InputError("", f"{name!r} heads several columns; set key to one of {', '.join(keys)}")


def _check_only_units_below(header: Sequence[str], table: TextTable) -> None:
    """Refuse a line between the header and the data, since it may be a faulty row of data."""
    below = list(dropwhile(lambda row: row.cells is not header, table.top))[1:]
    for row in filterfalse(_holds_units, below):
        reason = f"line {row.line} ({show(row.text)}) is below the header, but is no row of numbers"
        raise InputError("", f"{reason}; mend it, or begin it with #")


def _check_words_match_cells(header: Sequence[str], rows: Sequence[TableRow]) -> None:
    """Refuse a spaced table in which a heading or a cell of two words has shifted the columns."""
    width = len(header) - bool(_NOTES_NAME.fullmatch(header[-1]))
    is_short = all(len(row.cells) < width for row in rows)
    if is_short or all(is_reading(cell(row, width)) for row in rows):
        raise InputError(
            "",
            f"spaces do not tell which cells of line {rows[0].line} belong to {show(header)}; "
            'save the table with commas or tabs, or use select = [":", COLUMN] in place of key',
        )


def _holds_units(row: TableRow) -> bool:
    """Whether a row has a unit or a rule such as `---`, and no number."""
    cells = [text for text in row.cells if text not in ("", "1")]
    has_unit = any(UNIT.fullmatch(it) or _BRACKETS_OR_RULE.fullmatch(it) for it in cells)
    return has_unit and not any(is_reading(it) and it[-1].isdigit() for it in cells)


def _find_name(name: str, header: Sequence[str]) -> list[int]:
    """Return the places of `name` in a header.

    An exact match comes first, then one but for case and separators, then one but for a unit in
    brackets.
    """
    for form in (str, _without_separators):
        if found := [index for index, title in enumerate(header) if form(title) == form(name)]:
            return found
    return [
        at
        for at, title in enumerate(header)
        if _without_separators(_FINAL_BRACKETS.sub("", title)) == _without_separators(name)
    ]


def _without_separators(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


def _has_curve_names(table: TextTable) -> bool:
    """Whether the row above the header has one name for each two columns."""
    upper, lower = table.titles[-2:]
    return len(lower) == len(upper) + 1 > 2 and not any(upper[1::2])


def _full_names(table: TextTable) -> list[str]:
    """Return names such as `915 MHz/X`, which join each heading to the name above it."""
    if len(table.titles) < 2:
        return []
    upper, lower = table.titles[-2:]
    padded: list[str] = [*upper, *[""] * len(lower)]
    spread: Iterator[str] = accumulate(padded, lambda left, name: name or left)
    return [f"{curve}/{name}" for curve, name in zip(spread, lower, strict=False)]


def matching_rows(table: TextTable, name: str, wanted: float | str) -> list[TableRow]:
    """Return the rows that have `wanted` in the column `name`."""
    index, found = find_column(name, table), []
    for row in table.rows:
        text = cell(row, index)
        number = table.dialect.number(text)
        # Such a row may belong to the ones that are wanted, so it is not passed over.
        if not text or (number is None and not isinstance(wanted, str)):
            mend = "give each row its value, or put the value of where in quotes if it is text"
            raise InputError("", f"line {row.line} has {show(text)} as its {name}; {mend}")
        if isinstance(wanted, str):
            if _without_spaces(text) == _without_spaces(wanted):
                found.append(row)
        elif number is not None and cmath.isclose(number, wanted, rel_tol=WHERE_RTOL):
            found.append(row)
    if not found:
        raise no_match(name, wanted, [cell(row, index) for row in table.rows])
    return found


def _without_spaces(text: str) -> str:
    return "".join(text.split()).casefold()


def no_match(name: str, wanted: float | str, present: Sequence[str]) -> InputError:
    """Return the error for a `where` that leaves no row."""
    choices = list(dict.fromkeys(present))
    listed = ", ".join(choices[:LISTED_VALUES]) + (", ..." if len(choices) > LISTED_VALUES else "")
    shown = show(wanted) if isinstance(wanted, str) else f"{wanted:.12g}"
    return InputError("", f"has no row where {name} = {shown}; choose from {listed}")


def check_no_gap_at_left(table: TextTable) -> None:
    """Refuse a spaced table with an empty first cell, which would shift the cells to its right."""
    first = table.rows[0]
    if table.dialect.delimiter != " " or not (first_cell := re.match(r"\s*\S+", first.text)):
        return
    for row in table.rows:
        if len(row.cells) < len(first.cells) and row.text[: first_cell.end() + 1].isspace():
            reason = f"line {row.line} begins with an empty cell, which spaces cannot mark"
            raise InputError("", f"{reason}; save the table with commas or tabs")


def number_columns(table: TextTable) -> Sequence[int]:
    """Return all columns but an empty margin and row names at the left, and notes at the right."""
    rows, header = table.rows, headings(table)
    filled = width = max(len(row.cells) for row in rows)
    while len(header) >= width > 1 and _holds_notes(table, width - 1, header[width - 1]):
        width -= 1
    usual = _usual_row(rows, header, width)
    lacks_one = len(header) > filled and not _NOTES_NAME.fullmatch(header[filled])
    if lacks_one and usual.text.rstrip(" ").endswith((",", ";", "\t")):
        raise InputError("", f"the column {show(header[filled])} is empty; fill it or remove it")
    # A title may begin further left than its table.
    lines = (header, *(row.cells for row in rows))
    left = next(at for at in range(filled) if any(any(cells[at : at + 1]) for cells in lines))
    return without_row_names(table, range(min(left, width - 1), width))


def _usual_row(rows: Sequence[TableRow], header: Sequence[str], width: int) -> TableRow:
    """Return the first row of the commonest length, up to `width`. Refuse one of another length."""
    lengths = [min(len(row.cells), width) for row in rows]
    length = Counter(lengths).most_common(1)[0][0]
    usual = rows[lengths.index(length)]
    odd = next((row for row, own in zip(rows, lengths, strict=True) if own != length), None)
    if odd is not None and not _are_curves(rows, header, width):
        raise _wrong_width(odd, len(usual.cells), f"line {usual.line}")
    return usual


def _are_curves(rows: Sequence[TableRow], header: Sequence[str], width: int) -> bool:
    """Whether rows differ in length only because curves that stand side by side end in turn."""
    # A decimal comma in a file of commas makes uneven rows, too.
    is_padded = all(len(row.cells) >= width or row.text.rstrip(" ")[-1] in ",;\t" for row in rows)
    if len(rows[0].cells) < width or not (is_padded or len(header) >= width):
        return False
    lengths = [curve_length(rows, index) for index in range(width)]
    return width >= 4 and all(
        length and all(cell(row, index) for row in rows[:length])
        for index, length in enumerate(lengths)
    )


def curve_length(rows: Sequence[TableRow], index: int) -> int:
    """Return how many rows a column fills, or 0 if it ends early and is no part of a curve.

    A curve's two columns end in the same row.
    """

    def length(column: int) -> int:
        return next((at + 1 for at in reversed(range(len(rows))) if cell(rows[at], column)), 0)

    own = length(index)
    ends_in_pair = own > 0 and any(
        column >= 0 and length(column) == own and is_number_like(cell(rows[own - 1], column))
        for column in (index - 1, index + 1)
    )
    # Each later row must be a point of another curve.
    others_go_on = all(sum(map(is_reading, row.cells)) > 1 for row in rows[own:])
    return own if own == len(rows) or (ends_in_pair and others_go_on) else 0


def _is_word(text: str) -> bool:
    return not (is_number_like(text) or _DECIMALS.search(text))


def _holds_notes(table: TextTable, index: int, heading: str) -> bool:
    """Whether a column is headed as notes, or has words and no plain number."""
    cells = [cell(row, index) for row in table.rows]
    numbers = (table.dialect.number(text) is not None for text in cells)
    if _NOTES_NAME.fullmatch(heading):
        return True
    has_words = any(text and not is_reading(text) for text in cells)
    return has_words and any(_is_word(it) or is_date(it) for it in cells) and not any(numbers)


def without_labels(table: TextTable, columns: Sequence[int]) -> Sequence[int]:
    """Return `columns` without those of names or dates at their left."""

    def holds_labels(index: int) -> bool:
        cells = [cell(row, index) for row in table.rows]
        return any(cells) and all(_is_word(text) or is_date(text) for text in cells)

    return list(dropwhile(holds_labels, columns)) or columns


def without_row_names(table: TextTable, columns: Sequence[int]) -> Sequence[int]:
    """Return `columns` without the first, if that names or counts the rows and others follow."""
    return columns[1:] if len(columns) > 1 and _has_row_names(table, columns) else columns


def _has_row_names(table: TextTable, columns: Sequence[int]) -> bool:
    """Whether the first of `columns` names or counts the rows. Raises if it may be data."""
    rows, header, index = table.rows, headings(table), columns[0]
    names = [cell(row, index) for row in rows]
    if all(names) and all(map(_is_word, names)):
        return True
    if not counts_up(names) or len(header) < len(rows[0].cells):
        return False
    own = [header[column] for column in columns if column < len(header)]
    if _COUNTER_NAME.fullmatch(header[index]) or pair_columns(own[1:]):
        return True
    if names_parts(own, is_aligned=True):  # The `skip_rows` below would hide these names.
        return False
    raise InputError(
        "",
        f"the column {show(header[index])} may be data, or may count the rows; set skip_rows = "
        f'{rows[0].line - 1}, and add select = [":", "{index + 1}:"] to leave it out',
    )


def _wrong_width(row: TableRow, width: int, reference: str) -> InputError:
    return InputError(
        "",
        f"line {row.line} has {len(row.cells)} cells ({show(row.cells)}), but {reference} has "
        f"{width}; mend the line, begin it with # if it is no data, or set delimiter, decimal or "
        "skip_rows",
    )
