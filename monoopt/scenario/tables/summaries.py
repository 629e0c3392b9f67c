"""Rows and columns such as `Total` or `Mean`, which sum up the others and are no data."""

import re
from collections.abc import Sequence

import numpy as np

from monoopt.errors import InputError
from monoopt.scenario.keys import show
from monoopt.scenario.numbers import is_date, is_number_like
from monoopt.scenario.tables.rows import TableRow, TextTable

_TOTAL = (
    "(?:sub)?totals?|totale|sums?|summe|somme|suma|gesamt|overall|σ|∑|合计|总计|"
    "means?|averages?|avg|mittel(?:wert)?|durchschnitt|moyenne|promedio|平均值?|"
    "median|std|stde?v|stddev|standard deviation|variance|rms|count"
)
# These may also be names, as in "Ann, Bob, Max" or "min, typical, max".
_STATISTIC = "min(?:imum)?|max(?:imum)?|sd|var|all"
_SUMMARY = re.compile(
    rf"\W*(?:(?:grand|row|column)[ _]?)?(?:({_TOTAL})|{_STATISTIC})(?![^\W_])"
    r"(?:\D*|\W*(?:of|over|\() ?.*)"
)
# A summary that is known by its numbers is among so many last rows, and may be rounded by so much.
_LAST_ROWS, _ROUNDED = 4, 5e-3
_SUMS_UP = "seems to sum up the others"


def check_rows(table: TextTable, positions: Sequence[int], first_column: int) -> None:
    """Refuse a summary among these rows. Chosen on their own, summaries are data."""
    rows = [table.rows[at] for at in positions]
    names = [_name(row.cells[:first_column]) for row in rows]
    last = range(max(len(rows) - _LAST_ROWS, 2), len(rows))
    start = next((at for at in last if _sums_up(table, rows[: at + 1], names)), len(rows))
    undated = "has no date, unlike most, so it may be a summary or lack a cell"
    for found, reason in (
        (_by_name(names) or range(start, len(rows)), _SUMS_UP),
        (_among_dates(rows, names), undated),
    ):
        for at in found:
            what = f"in line {rows[at].line}, the row {show(names[at] or rows[at].text)} {reason}"
            raise _refusal(what, found, positions, "rows")


def check_columns(headings: Sequence[str], positions: Sequence[int]) -> None:
    """Refuse a summary among these columns."""
    if found := _by_name(headings):
        raise _refusal(
            f"the column {show(headings[found[0]])} {_SUMS_UP}", found, positions, "columns"
        )


def _name(left: Sequence[str]) -> str:
    """The first word left of the numbers, or else the first cell."""
    return next((it for it in left if it and not is_number_like(it)), "".join(left[:1]))


def _by_name(names: Sequence[str]) -> list[int]:
    matches = [_SUMMARY.fullmatch(name[:80].casefold()) for name in names]
    data = [at for at, match in enumerate(matches) if not match]
    if not data:
        return []
    ends_in_total = any(match and match[1] for match in matches[data[-1] + 1 :])
    is_summary = ends_in_total or all(re.search(r"\d", names[at]) for at in data)
    return [at for at, match in enumerate(matches) if match and is_summary]


def _among_dates(rows: Sequence[TableRow], names: Sequence[str]) -> list[int]:
    """The rows of numbers that have a word, or a mere number, where most have a date."""
    words = [at for at, name in enumerate(names) if re.fullmatch(r"\D+|-?\d{1,4}([.,]\d+)?", name)]
    if not words or 2 * sum(map(is_date, names)) <= len(names):
        return []
    return [at for at in words if any(map(is_number_like, rows[at].cells))]


def _sums_up(table: TextTable, rows: Sequence[TableRow], names: Sequence[str]) -> bool:
    """Whether the last row holds the sums or means of the rows above."""
    *above, last = rows
    name, others, number = names[len(above)], names[: len(above)], table.dialect.number
    own = {at: it for at, text in enumerate(last.cells) if (it := number(text)) is not None}
    is_numbered = bool(re.search(r"\d", name))
    if not own or (is_numbered and number(name) is None) or name in filter(None, others):
        return False
    # Numbers may add up by chance, so unless its name stands out, a row needs a word and more sums.
    stands_out = not is_numbered and all(re.search(r"\d", it) for it in others)
    if not (stands_out or (len(last.cells) > len(own) > 1 and len(above) > 2)):
        return False
    columns = [[number("".join(row.cells[at : at + 1])) for row in above] for at in own]
    numbers = np.array(columns, complex)  # A cell without a number becomes NaN.
    with np.errstate(all="ignore"):
        return bool((numbers != numbers[:, :1]).any()) and any(
            np.allclose(summary, list(own.values()), _ROUNDED, 0)
            for summary in (numbers.sum(axis=1), numbers.mean(axis=1))
        )


def _refusal(what: str, found: Sequence[int], positions: Sequence[int], axis: str) -> InputError:
    left_out = set(found)
    kept = [position for at, position in enumerate(positions) if at not in left_out]
    is_range = kept == list(range(kept[0], kept[-1] + 1))
    entry = f'"{kept[0]}:{kept[-1] + 1}"' if is_range else show(kept)
    return InputError(
        "",
        f"{what}; leave it out with {entry} for the {axis} in select, "
        "or name it like the others if it is data",
    )
