"""A sheet of an Excel workbook as a text table, whose lines are the sheet's rows."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from monoopt.errors import InputError
from monoopt.scenario.files import readable, require
from monoopt.scenario.limits import WORKBOOK_BYTES, check_table
from monoopt.scenario.numbers import GROUPED, parse_number

DELIMITER = ";"
UNCALCULATED = "#UNCALCULATED!"
RECALCULATE = "open the workbook in a spreadsheet program, recalculate all, and save it"
# The marks of a program that cannot calculate, and so stores 0 for each formula. XlsxWriter leaves
# `fullCalcOnLoad="1"`.
_NOT_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcOnSave=["'](?:0|false)""")
# Literal text in a number format, where a percent sign scales nothing: `"%"`, `\%`.
_LITERAL = re.compile(r'"[^"]*"|\\.')
# Tuning: the archive is scanned in parts of this size, which trades memory against calls.
_READ_BYTES = 2**22


def read_sheet(path: Path, name: str | None, decimal: str | None) -> str:
    """Return the named sheet, or else the only one with numbers, as text with decimal points."""
    require("openpyxl", "xlsx", path)
    from openpyxl import load_workbook

    with readable("workbook", "save it again as .xlsx, without a password"):
        with zipfile.ZipFile(path) as archive:
            _check_size(archive)
            books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
            has_placeholders = any(_NOT_CALCULATED.search(archive.read(name)) for name in books)
        with (
            # openpyxl warns of the styles and charts that it passes over.
            warnings.catch_warnings(action="ignore"),
            closing(load_workbook(path, read_only=True, data_only=True)) as values,
            closing(load_workbook(path, read_only=True)) as formulas,
        ):
            name = _choose(values.worksheets, name)
            text = io.StringIO()
            csv.writer(text, delimiter=DELIMITER, lineterminator="\n").writerows(
                [_text(*cells, decimal, has_placeholders) for cells in zip(*rows, strict=True)]
                for rows in zip(_rows(values[name]), _rows(formulas[name]), strict=True)
            )
            return text.getvalue().rstrip(DELIMITER + "\n")  # Empty rows may have a style.


def _check_size(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook that is too large. Counting its tags is far quicker than parsing them."""
    size = sum(member.file_size for member in archive.infolist())
    if size > WORKBOOK_BYTES:
        raise InputError(
            "",
            f"unpacks to {size // 10**6:,} MB, and the limit is {WORKBOOK_BYTES // 10**6} MB; "
            "save the sheet that you need on its own",
        )
    for member in archive.infolist():
        cells = lines = 0
        with archive.open(member) as stream:
            while "calcChain" not in member.filename and (part := stream.read(_READ_BYTES)):
                cells += sum(map(part.count, (b"<c ", b"<c>", b"<c/", b"<si>", b"<si/")))
                lines += part.count(b"<row")
                check_table(lines, cells)


def _choose(sheets: list[Any], name: str | None) -> str:
    """Return the name of the sheet to read."""
    names: list[str] = [sheet.title for sheet in sheets]
    if name is not None:
        if name not in names:
            raise InputError("", "the sheet " + InputError.unknown("", name, names).reason)
        return name
    filled = [sheet.title for sheet in sheets if _has_numbers(sheet)] or names[:1]
    if len(filled) > 1:
        raise InputError("", f"has numbers on several sheets; set sheet to one of {filled}")
    return str(filled[0])


def _has_numbers(sheet: Any) -> bool:
    cells = (cell for row in _rows(sheet) for cell in row if cell.value is not None)
    return any(parse_number(_text(cell, cell, ",").rstrip("%")) is not None for cell in cells)


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs declare a wrong size, which would cut the sheet.
    cells = 0
    for row in sheet.iter_rows():
        cells += len(row) or 1
        check_table(0, cells)
        yield row


def _text(cell: Any, formula: Any, decimal: str | None, has_placeholders: bool = False) -> str:
    """Return a cell as text. `cell` holds its stored value, and `formula` what was typed."""
    value = cell.value
    if formula.data_type == "f" and not value:
        is_missing = value is None and cell.data_type != "str"
        # The other cells of an array formula hold placeholders that look like plain zeros.
        if is_missing or (has_placeholders and not isinstance(formula.value, str)):
            reason = f"the formula in {formula.coordinate} has no stored value; {RECALCULATE}"
            raise InputError("", reason)
        if has_placeholders:
            return UNCALCULATED
    if value is None:
        return ""
    if type(value) in (int, float):
        # A cell that shows 45% holds 0.45.
        is_percent = "%" in _LITERAL.sub("", cell.number_format)
        return f"{100 * value:.15g}%" if is_percent else repr(value)
    text = " ".join(str(value).split())
    pointed = text.replace(",", ".")
    if parse_number(pointed.rstrip("% ")) is None:
        return text
    return pointed if decimal == "," or (decimal is None and not GROUPED.search(text)) else text
