"""Rows and columns such as `Total` or `Mean`, which sum up the others and are no data."""

import re
from collections.abc import Sequence

import numpy as np

from monoopt.errors import InputError
from monoopt.scenario.keys import show
from monoopt.scenario.limits import HEADING_LENGTH
from monoopt.scenario.numbers import is_date, is_number_like
from monoopt.scenario.tables.rows import TableRow, TextTable

# A named summary is refused even if its numbers do not add up, as after a row was deleted.
_SUMMARY_WORDS = (
    "(?:sub)?totals?|totale|sums?|summe|somme|suma|gesamt|overall|σ|∑|合计|总计|"
    "means?|averages?|avg|mittel(?:wert)?|durchschnitt|moyenne|promedio|平均值?|"
    "median|std|stde?v|stddev|standard deviation|variance|rms|count"
)
# These may also name data, as in `Ann, Bob, Max` or `min, typical, max`.
_DOUBTFUL_WORDS = "min(?:imum)?|max(?:imum)?|sd|var|all"
# The name of a summary, in lower case: `total`, `grand total:`, `mean of 3 runs`, but not `sum1`.
_SUMMARY = re.compile(
    rf"""
    \W* (?:(?:grand|row|column)[ _]?)?                          # perhaps a qualifier,
    (?-x:(?P<sure>{_SUMMARY_WORDS})|{_DOUBTFUL_WORDS}) (?![^\W_])   # a whole word,
    (?: \D* | \W*(?:of|over|\().* )                             # and digits only after "of".
    """,
    re.VERBOSE,
)
# A name without digits, or a short plain number: `Mean`, `-0.25`.
_NO_DATE = re.compile(r"\D+|-?\d{1,4}([.,]\d+)?")
# Tuning: a summary that only its numbers reveal is sought among so many last rows. With more,
# rows that add up by chance would be refused more often.
_LAST_ROWS = 4
# Tuning: such a summary may be off by this share, as one rounded to three digits is.
_SUMMARY_RTOL = 5e-3
_SUMS_UP = "seems to sum up the others"


def check_rows(table: TextTable, positions: Sequence[int], first_column: int) -> None:
    """Refuse a summary among the rows at `positions`. Summaries that are chosen alone are data."""
    rows = [table.rows[at] for at in positions]
    names = [_name(row.cells[:first_column]) for row in rows]
    found, reason = _find_by_name(names) or _find_by_sums(table, rows, names), _SUMS_UP
    if not found:
        found = _find_among_dates(rows, names)
        reason = "has no date, unlike most, so it may be a summary or lack a cell"
    if found:
        row, name = rows[found[0]], names[found[0]]
        what = f"in line {row.line}, the row {show(name or row.text)} {reason}"
        raise _refusal(what, found, positions, "rows")


def check_columns(headings: Sequence[str], positions: Sequence[int]) -> None:
    """Refuse a summary among these columns."""
    if found := _find_by_name(headings):
        raise _refusal(
            f"the column {show(headings[found[0]])} {_SUMS_UP}", found, positions, "columns"
        )


def _name(left: Sequence[str]) -> str:
    """Return a row's name: the first word in the cells left of its numbers, or else the first."""
    return next((it for it in left if it and not is_number_like(it)), "".join(left[:1]))


def _find_by_name(names: Sequence[str]) -> list[int]:
    """Return the places of the names of summaries.

    They count if a sure word such as `Total` follows the last row of data, or if all rows of data
    have numbered names.
    """
    matches = [_SUMMARY.fullmatch(name[:HEADING_LENGTH].casefold()) for name in names]
    data = [at for at, match in enumerate(matches) if not match]
    if not data:
        return []
    ends_in_total = any(match and match["sure"] for match in matches[data[-1] + 1 :])
    is_summary = ends_in_total or all(_has_digit(names[at]) for at in data)
    return [at for at, match in enumerate(matches) if match and is_summary]


def _find_among_dates(rows: Sequence[TableRow], names: Sequence[str]) -> list[int]:
    """Return the places of the rows of numbers that have no date, if most rows have one."""
    words = [at for at, name in enumerate(names) if _NO_DATE.fullmatch(name)]
    if not words or 2 * sum(map(is_date, names)) <= len(names):
        return []
    return [at for at in words if any(map(is_number_like, rows[at].cells))]


def _find_by_sums(table: TextTable, rows: Sequence[TableRow], names: Sequence[str]) -> list[int]:
    """Return the places from the first of the last few rows that sums up those above it."""
    for at in range(max(len(rows) - _LAST_ROWS, 2), len(rows)):
        if _sums_up(table, rows[: at + 1], names):
            return list(range(at, len(rows)))
    return []


def _has_digit(name: str) -> bool:
    return any(map(str.isdecimal, name))


def _sums_up(table: TextTable, rows: Sequence[TableRow], names: Sequence[str]) -> bool:
    """Whether the last row holds the sums or means of the rows above."""
    *above, last = rows
    name, others, number = names[len(above)], names[: len(above)], table.dialect.number
    own = {at: it for at, text in enumerate(last.cells) if (it := number(text)) is not None}
    is_numbered = _has_digit(name)
    if not own or (is_numbered and number(name) is None) or name in filter(None, others):
        return False
    # Numbers may add up by chance. So the row must be the only one without a numbered name, or
    # else have a word and several sums, each of at least three numbers.
    stands_out = not is_numbered and all(map(_has_digit, others))
    if not (stands_out or (len(last.cells) > len(own) > 1 and len(above) > 2)):
        return False
    columns = [[number("".join(row.cells[at : at + 1])) for row in above] for at in own]
    numbers = np.array(columns, complex)  # A cell without a number becomes NaN.
    with np.errstate(all="ignore"):
        return bool((numbers != numbers[:, :1]).any()) and any(
            np.allclose(summary, list(own.values()), _SUMMARY_RTOL, 0)
            for summary in (numbers.sum(axis=1), numbers.mean(axis=1))
        )


def _refusal(what: str, found: Sequence[int], positions: Sequence[int], axis: str) -> InputError:
    """Return the error, with the entry of `select` that leaves out what was found."""
    left_out = set(found)
    kept = [position for at, position in enumerate(positions) if at not in left_out]
    is_range = kept == list(range(kept[0], kept[-1] + 1))
    entry = f'"{kept[0]}:{kept[-1] + 1}"' if is_range else show(kept)
    return InputError(
        "",
        f"{what}; leave it out with {entry} for the {axis} in select, "
        "or name it like the others if it is data",
    )
