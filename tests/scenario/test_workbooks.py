"""Excel workbooks, read as tables."""

import datetime
import re
import sys
import zipfile

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from monoopt import InputError, UnavailableError
from monoopt.scenario import (
    ComplexArray,
    PowerReadings,
    Scenario,
    ShareReadings,
    limits,
)


@pytest.fixture
def read_book(tmp_path):
    openpyxl = pytest.importorskip("openpyxl", reason="needs the xlsx extra")

    def read_book(sheets, kind=ComplexArray, percent=(), **keys):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for place in percent:
                sheet[place].number_format = "0.0%"
        book.save(tmp_path / "a.xlsx")
        return Scenario({}, tmp_path).convert({"file": "a.xlsx", **keys}, kind, "key")

    return read_book


def test_a_sheet_is_a_table(read_book):
    rows = [["Bench 2"], [], [None, "a", "b", "note"], [None, 0.3, "1+2i", "x; y\nz"]]
    sheets = {"Notes": [["see Data"]], "Data": [*rows, [None, "0,5", -4]]}
    assert_allclose(read_book(sheets), [[0.3, 1 + 2j], [0.5, -4]], rtol=1e-15)
    assert read_book(sheets, PowerReadings, key="a", unit="W").places == ["line 4", "line 5"]
    with pytest.raises(InputError, match="line 5, column 3 holds '#DIV/0!'"):
        read_book({"Data": [*rows, [None, 1, "#DIV/0!"]]})


def test_one_of_several_sheets_must_be_named(read_book):
    sheets = {"868": [[0.5], [2]], "915": [[3], [4.5]]}
    assert_array_equal(read_book(sheets, sheet="915"), [3, 4.5])
    with pytest.raises(InputError, match=r"set sheet to one of .*868.*915"):
        read_book(sheets)
    with pytest.raises(InputError, match="the sheet '950' is unknown"):
        read_book(sheets, sheet="950")


def test_a_cell_that_shows_a_percentage_is_read_as_shown(read_book):
    sheets = {"Data": [["PCE"], [0.04], [0.45]]}
    readings = read_book(sheets, ShareReadings, percent=["A2", "A3"], unit="%")
    assert_allclose(readings.values, [0.04, 0.45])


def test_a_formula_without_a_value_is_no_empty_row(read_book):
    with pytest.raises(InputError, match="formula in A2 has no stored value"):
        read_book({"Data": [[0.5], ["=A1*2"], [3]]})


def rewrite(path, *replacements):
    with zipfile.ZipFile(path) as old:
        members = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for name, content in members.items():
            for pattern, text in replacements:
                content = re.sub(pattern, text, content)
            new.writestr(name, content)


def test_a_placeholder_is_told_from_a_calculated_zero(tmp_path, read_book):
    def read(key):
        return Scenario({}, tmp_path).convert({"file": "a.xlsx", "key": key}, ComplexArray)

    with pytest.raises(InputError, match="no stored value"):
        read_book({"Data": [["a", "b"], [0.5, "=A2*2"], [3, "=A3*2"]]})
    rewrite(tmp_path / "a.xlsx", (rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>"))  # as XlsxWriter
    with pytest.raises(InputError, match=r"line 2, column 2 .*placeholder"):
        read("b")
    assert_array_equal(read("a"), [0.5, 3])
    rewrite(tmp_path / "a.xlsx", (b'fullCalcOnLoad="1"', b""))
    assert_array_equal(read("b"), [0, 0])


@pytest.mark.parametrize("rows", [[["g"], [0.5]], [["a", "b"], [0.5, 2]], [["a", "b"], ["R2", 2]]])
@pytest.mark.parametrize("has_header", [True, False])
def test_a_number_that_became_a_date_is_no_title(read_book, rows, has_header):
    header, row = rows
    first = [*row[:-1], datetime.date(2025, 5, 1)]
    with pytest.raises(InputError, match=f"line {1 + has_header}, column {len(row)} holds '2025"):
        read_book({"Data": [header] * has_header + [first, row, row]})


def test_cells_are_counted_before_they_are_parsed(tmp_path, read_book, monkeypatch):
    read_book({"Data": [[0.5]]})
    rows = (b"<row>" + b"<c><v>1</v></c>" * 1000 + b"</row>") * 2100
    rewrite(tmp_path / "a.xlsx", (b"</row></sheetData>", b"</row>" + rows + b"</sheetData>"))
    monkeypatch.setattr("openpyxl.load_workbook", None)
    with pytest.raises(InputError, match="past the limit"):
        Scenario({}, tmp_path).convert({"file": "a.xlsx"}, ComplexArray)


def test_workbooks_that_cannot_be_read(tmp_path, monkeypatch, read_book):
    def refuse(error, words):
        with pytest.raises(error, match=words):
            Scenario({}, tmp_path).convert({"file": "a.xlsx"}, ComplexArray)

    (tmp_path / "a.xlsx").write_text("0.5,2")
    refuse(InputError, "not a readable workbook")
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("sheet.xml", "w") as member,
    ):
        for _ in range(limits.WORKBOOK_BYTES // 10**6 + 1):
            member.write(bytes(10**6))
    refuse(InputError, "the limit is 200 MB")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    refuse(UnavailableError, r'pip install ".\[xlsx\]"')
