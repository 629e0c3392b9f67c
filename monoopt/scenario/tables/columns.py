"""Which rows and columns of a table hold the numbers that are asked for."""

import cmath
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate, dropwhile, filterfalse, zip_longest

import attrs

from monoopt.errors import InputError
from monoopt.scenario.keys import show
from monoopt.scenario.numbers import is_date, is_number_like, is_reading
from monoopt.scenario.tables.header import UNIT
from monoopt.scenario.tables.parts import names_parts, pair_columns
from monoopt.scenario.tables.rows import TableRow, TextTable, counts_up

_COUNTER_NAME = re.compile(r"|#|index|idx|id|n|no\.?|nr\.?|row|unnamed: 0", re.IGNORECASE)
_NOTES_NAME = re.compile(r"notes?|comments?|remarks?|description", re.IGNORECASE)
_DECIMAL = re.compile(r"[.,]\d")
_BRACKETS = re.compile(r"\s*[\[(][^\[(]*[\])]$")


def cell(row: TableRow, index: int) -> str:
    """The text of a cell, which is empty past the end of the row."""
    return row.cells[index] if index < len(row.cells) else ""


def headings(table: TextTable) -> Sequence[str]:
    """The name of each column, with its unit if a row of units follows the header."""
    lowest = table.titles[-1]
    if len(table.titles) < 2 or len(table.titles[-2]) < 2 or not all(map(UNIT.fullmatch, lowest)):
        return lowest
    return [
        f"{name} {unit.strip('-')}".strip()
        for name, unit in zip_longest(*table.titles[-2:], fillvalue="")
    ]


def with_header_of(key: str, table: TextTable) -> TextTable:
    """A row such as `Pin,868,915` is the header if `key` is in it, and only settings are above."""
    if any(_named(key, title) for title in table.titles):
        return table
    for count, row in enumerate(table.rows[:-1], 1):
        if is_number_like(row.text) or is_date(row.text):
            break
        if _named(key, row.cells):
            top = [*table.top, *table.rows[:count]]
            return attrs.evolve(
                table, titles=[it.cells for it in top], top=top, rows=table.rows[count:]
            )
        if sum(map(is_reading, row.cells)) > 1:
            break
    return table


def find_column(name: str, table: TextTable) -> int:
    """The column's place in the lowest header that names it. A row of units may follow that."""
    full_names = _full_names(table)
    # Above a single column, the spaces in a heading separate nothing.
    whole = [" ".join(table.titles[-1])] * (table.dialect.delimiter == " ")
    for header in (*reversed(table.titles), full_names, headings(table), whole):
        if found := _named(name, header):
            break
    else:
        for row in (row for row in table.rows[1:1000] if _named(name, row.cells)):
            raise InputError(
                "",
                f"line {table.rows[0].line} holds numbers, but {name!r} heads line {row.line}; "
                f"set skip_rows = {row.line - 1} if all above that is a title",
            )
        names = [title for header in table.titles[-2:] for title in header[:50] if title]
        if not names:
            raise InputError("", f'has no header to find {name!r} in; use select = [":", COLUMN]')
        raise InputError("", "the column " + InputError.unknown("", name, names).reason)
    if len(found) > 1:
        keys = {full_names[index]: None for index in found if index < len(full_names)}
        mend = f"set key to one of {', '.join(keys)}" if len(keys) > 1 else "rename all but one"
        raise InputError("", f"has {len(found)} columns named {name!r}; {mend}")
    if len(table.titles) > 1 and header is table.titles[-2] and _has_curve_names(table):
        keys = {key: None for key in full_names if key.startswith(header[found[0]] + "/")}
        raise InputError("", f"{name!r} heads several columns; set key to one of {', '.join(keys)}")
    below = list(dropwhile(lambda row: row.cells is not header, table.top))[1:]
    for row in filterfalse(_holds_units, below):
        reason = f"line {row.line} ({show(row.text)}) is below the header, but is no row of numbers"
        raise InputError("", f"{reason}; mend it, or begin it with #")
    for row in table.rows:
        if len(row.cells) > len(header):
            raise _wrong_width(row, len(header), "the header")
    if table.dialect.delimiter == " " and found[0]:
        _check_words_match_cells(header, table.rows)
    return found[0]


def _check_words_match_cells(header: Sequence[str], rows: Sequence[TableRow]) -> None:
    """Between spaces, a heading or a cell of two words shifts all that follow it."""
    width = len(header) - bool(_NOTES_NAME.fullmatch(header[-1]))
    is_short = all(len(row.cells) < width for row in rows)
    if is_short or all(is_reading(cell(row, width)) for row in rows):
        raise InputError(
            "",
            f"spaces do not tell which cells of line {rows[0].line} belong to {show(header)}; "
            'save the table with commas or tabs, or use select = [":", COLUMN] in place of key',
        )


def _holds_units(row: TableRow) -> bool:
    """Whether it has no number, and a unit or a rule such as `---`."""
    cells = [text for text in row.cells if text not in ("", "1")]
    has_unit = any(UNIT.fullmatch(it) or re.fullmatch(r"[\[(].*[\])]|[-=_]+", it) for it in cells)
    return has_unit and not any(is_reading(it) and it[-1].isdigit() for it in cells)


def _named(name: str, header: Sequence[str]) -> list[int]:
    """Exactly, or else but for case and spaces, or else but for a unit in brackets."""
    for form in (str, _plain):
        if found := [index for index, title in enumerate(header) if form(title) == form(name)]:
            return found
    return [
        at for at, title in enumerate(header) if _plain(_BRACKETS.sub("", title)) == _plain(name)
    ]


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


def _has_curve_names(table: TextTable) -> bool:
    """Whether the row above the header has one name for each two columns."""
    upper, lower = table.titles[-2:]
    return len(lower) == len(upper) + 1 > 2 and not any(upper[1::2])


def _full_names(table: TextTable) -> list[str]:
    """Such as `915 MHz/X`, where a name in the row above heads several columns."""
    if len(table.titles) < 2:
        return []
    upper, lower = table.titles[-2:]
    padded: list[str] = [*upper, *[""] * len(lower)]
    spread: Iterator[str] = accumulate(padded, lambda left, name: name or left)
    return [f"{curve}/{name}" for curve, name in zip(spread, lower, strict=False)]


def matching_rows(table: TextTable, name: str, wanted: float | str) -> list[TableRow]:
    """The rows that have `wanted` in the column `name`."""
    index, found = find_column(name, table), []
    for row in table.rows:
        text = cell(row, index)
        number = table.dialect.number(text)
        # Such a row may belong to the ones that are wanted, so it is not passed over.
        if not text or (number is None and not isinstance(wanted, str)):
            mend = "give each row its value, or put the value of where in quotes if it is text"
            raise InputError("", f"line {row.line} has {show(text)} as its {name}; {mend}")
        if isinstance(wanted, str):
            if _plain_text(text) == _plain_text(wanted):
                found.append(row)
        elif number is not None and cmath.isclose(number, wanted, rel_tol=1e-12):
            found.append(row)
    if not found:
        raise no_match(name, wanted, [cell(row, index) for row in table.rows])
    return found


def _plain_text(text: str) -> str:
    return "".join(text.split()).casefold()


def no_match(name: str, wanted: float | str, present: Sequence[str]) -> InputError:
    """The error for a `where` that leaves nothing."""
    choices = list(dict.fromkeys(present))
    listed = ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
    shown = show(wanted) if isinstance(wanted, str) else f"{wanted:.12g}"
    return InputError("", f"has no row where {name} = {shown}; choose from {listed}")


def check_no_gap_at_left(table: TextTable) -> None:
    """Between spaces, an empty cell is lost, and those to its right would take its column."""
    first = table.rows[0]
    if table.dialect.delimiter != " " or not (first_cell := re.match(r"\s*\S+", first.text)):
        return
    for row in table.rows:
        if len(row.cells) < len(first.cells) and row.text[: first_cell.end() + 1].isspace():
            reason = f"line {row.line} begins with an empty cell, which spaces cannot mark"
            raise InputError("", f"{reason}; save the table with commas or tabs")


def number_columns(table: TextTable) -> range:
    """All columns but one of names at the left, and those of notes at the right."""
    rows, header = table.rows, headings(table)
    filled = width = max(len(row.cells) for row in rows)
    while len(header) >= width > 1 and _holds_notes(table, width - 1, header[width - 1]):
        width -= 1
    # The usual width is the measure, so that the line at fault is the one that is named.
    usual = Counter(min(len(row.cells), width) for row in rows).most_common(1)[0][0]
    first = next(row for row in rows if min(len(row.cells), width) == usual)
    for row in rows:
        if min(len(row.cells), width) != usual:
            if _are_curves(rows, header, width):
                break
            raise _wrong_width(row, len(first.cells), f"line {first.line}")
    lacks_one = len(header) > filled and not _NOTES_NAME.fullmatch(header[filled])
    if lacks_one and first.text.rstrip(" ").endswith((",", ";", "\t")):
        raise InputError("", f"the column {show(header[filled])} is empty; fill it or remove it")
    # A title may begin further left than its table.
    lines = (header, *(row.cells for row in rows))
    left = next(at for at in range(filled) if any(any(cells[at : at + 1]) for cells in lines))
    columns = range(min(left, width - 1), width)
    return columns[len(columns) > 1 and has_row_names(table, columns) :]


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
    """How many rows a column fills, if it is full or ends together with a neighbour. Else 0."""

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
    return not (is_number_like(text) or _DECIMAL.search(text))


def _holds_notes(table: TextTable, index: int, heading: str) -> bool:
    """Notes have words and no plain number. Under a heading that says so, anything may be one."""
    cells = [cell(row, index) for row in table.rows]
    numbers = (table.dialect.number(text) is not None for text in cells)
    if _NOTES_NAME.fullmatch(heading):
        return True
    has_words = any(text and not is_reading(text) for text in cells)
    return has_words and any(_is_word(it) or is_date(it) for it in cells) and not any(numbers)


def without_labels(table: TextTable, columns: Sequence[int]) -> Sequence[int]:
    """These columns, less any further ones of names or dates at the left."""

    def holds_labels(index: int) -> bool:
        cells = [cell(row, index) for row in table.rows]
        return any(cells) and all(_is_word(text) or is_date(text) for text in cells)

    return list(dropwhile(holds_labels, columns)) or columns


def has_row_names(table: TextTable, columns: Sequence[int]) -> bool:
    """Whether the first of these columns names or counts the rows."""
    rows, header, index = table.rows, headings(table), columns[0]
    names = [cell(row, index) for row in rows]
    if all(names) and all(map(_is_word, names)):
        return True
    if not counts_up(names) or len(header) < len(rows[0].cells):
        return False
    own = [header[column] for column in columns if column < len(header)]
    if _COUNTER_NAME.fullmatch(header[index]) or pair_columns(own[1:]):
        return True
    if names_parts(own, is_aligned=True):  # The mend below would hide the header.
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
