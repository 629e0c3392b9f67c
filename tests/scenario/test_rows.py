"""One rule for rows: below the header, each line is data, a comment, or named in an error."""

import csv
import datetime
import random
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from monoopt import InputError
from monoopt.scenario import ComplexVector, PowerReadings, RealMatrix, RealVector, Scenario

TITLES = [
    ["Bench log"],
    ["Rectifier 2; 915 MHz, 10 k load"],
    ["2025-03-14"],
    ["Operator", "Ann"],
    ["# 3 sweeps, 20"],
    [],
]
NOTES = ["", "", "", "retuned", "cold; dry", "a, b", '5" cable', "moved 1.5 m", "two\nlines"]
ODD_NOTES = ["42", "-", "?", "n/a", "1,5", "30 °C", "#2", "2025-03-15", "at 1 2 3 4 5", "max"]
FOOTERS = [["END"], ["Measured with a 10k load"], ["Checked by", "Ann"], ["Temperature", 23]]
DATES = [
    lambda day: datetime.date(2025, 3, day),
    lambda day: datetime.datetime(2025, 3, 14, 9, day),
    lambda day: datetime.time(9, day),
    *(f"{form}".format for form in ("{}.03.2025", "3/{}/25", "{}-Mar-2025", "2025-03-14T09:{}")),
]


def dress(choice, numbers):
    """The rows of a file that holds `numbers`, and the one row that the manual does not allow."""
    names, date = ["a", "b", "c"][: numbers.shape[1]], choice.choice(DATES)
    labels = [
        ("Date", lambda at: date(10 + at)),
        ("Relay", choice.choice([lambda at: f"R{at}", lambda at: ["Hall", "Door"][at % 2]])),
    ]
    labels = choice.sample(labels, choice.randint(0, 2))
    notes = choice.choice([None, "Notes", "comment", "Bemerkung"])
    texts = NOTES + ODD_NOTES * (notes != "Bemerkung")
    rows = choice.sample(TITLES, choice.randint(0, 3))
    if len(names) > 1 and choice.random() < 0.3:
        rows.insert(0, ["Frequency", 915, "MHz"][: choice.randint(2, 3)])
    rows.append([heading for heading, _ in labels] + names + [notes] * bool(notes))
    start = len(rows)
    for at, row in enumerate(numbers.tolist()):
        note = choice.choice(texts) or "ok" * (notes == "Bemerkung" and at == len(numbers) - 1)
        rows.append([label(at) for _, label in labels] + row + [note] * bool(notes))
        rows += choice.choice([[], [], [], [[]], [["# range 2, 10 dB"]]])
    if notes == "Bemerkung":
        next(row for row in rows[start:] if len(row) > 1)[-1] = "gut"
    left = [label(20) for _, label in labels]
    strays = [[*left, "off", *numbers[0, 1:].tolist()], ["sensor restarted"]] * (len(names) > 1)
    stray = choice.choice([None] * 6 + strays + FOOTERS[: 3 + (len(names) > 1 < len(numbers))])
    if labels and len(numbers) > 2 and choice.random() < 0.1:
        total = choice.choice([np.sum, np.mean])(numbers, axis=0).tolist()
        stray = [choice.choice(["Total", "Mean"]), *[""] * (len(labels) - 1), *total]
    if stray:
        is_anywhere = stray in strays and (labels or stray[1:])
        rows.insert(choice.randint(start, len(rows)) if is_anywhere else len(rows), stray)
    return rows, stray


def save_text(path, rows, choice):
    delimiter, decimal = choice.choice([",.", ";.", ";,", "\t.", "\t,"])
    with path.open("w", encoding="utf-8", newline="") as file:
        for row in rows:
            cells = [str(it).replace(".", decimal) if type(it) is float else it for it in row]
            if row and str(row[0]).startswith("#"):
                file.write(row[0] + "\n")
            else:
                csv.writer(file, delimiter=delimiter).writerow(cells)
    return [1 + "".join(map(str, row)).count("\n") for row in rows]


def save_workbook(path, rows, _):
    book = pytest.importorskip("openpyxl", reason="needs the xlsx extra").Workbook()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    book.save(path)
    return [1] * len(rows)


@pytest.mark.parametrize(
    ("name", "save", "count"), [("a.csv", save_text, 500), ("a.xlsx", save_workbook, 50)]
)
def test_a_dressed_table_gives_its_numbers_or_names_the_line(tmp_path, name, save, count):
    for seed in range(count):
        choice = random.Random(seed)
        shape = choice.randint(2, 6), choice.randint(1, 3)
        numbers = np.random.default_rng(seed).normal(size=shape).round(4) / 8
        rows, stray = dress(choice, numbers)
        heights = save(tmp_path / f"{seed}{name}", rows, choice)
        line = stray and 1 + sum(heights[: rows.index(stray)])
        keys = [{"key": key} for key in "abc"[: shape[1]]]
        for kind, sources in ((RealMatrix, [{}]), (RealVector, keys)):
            sources = [{"file": f"{seed}{name}", **source} for source in sources]
            try:
                found = [Scenario({}, tmp_path).convert(source, kind) for source in sources]
            except InputError as error:
                found = error.reason
            if isinstance(found, str):
                assert stray, (seed, rows, found)
                assert re.search(rf"line {line}\b", found), (seed, rows, found)
            else:
                assert np.column_stack(found).tolist() == numbers.tolist(), (seed, rows)


LOG = "Date,Pin,Eff,Notes\n2025-03-14,-20,4,\n2025-03-14,-15,12,retuned\n2025-03-14,-10,29,\n"


def test_a_note_drops_no_row(read):
    assert_array_equal(read(LOG, key="Eff"), [4, 12, 29])
    named = "relay,h1,h2,note\nBench,0.5,2,near door\nWindow,-3,4.5,\n"
    assert_array_equal(read(named), [[0.5, 2], [-3, 4.5]])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (LOG + "END\n", "line 5.*'END' has no number"),
        (LOG + "2025-03-14,,,38\n", "line 5, column 3 is empty"),
        (LOG + "Load,10,50\n", "line 5, the row 'Load'"),
        (LOG + LOG, "line 5"),
        (LOG.replace("-20,4", "off,off"), "line 2, column 3 holds 'off'"),
        (LOG.replace("-20,4", ","), "line 2, column 3 is empty"),
        (LOG.replace("4,\n", '4,"cold\n').replace("29,", '29,5"'), "line 3 may be a row"),
        ("R0,1,3\nRelay,Pin,Eff\nR1,2,4\nR2,3,5\n", "line 1 holds numbers.*skip_rows = 1"),
        ("Relay,Pin,Eff\nR1,x,4\nR2,x,y\nR3,2,5\nR4,3,6\n", "line 3, column 3 holds 'y'"),
        ("Eff\nbroken\n4\n5\n", "line 2 .* below the header"),
        ("Relay,Eff\nA,1\nB,2\nx,y\n1,2\n4,5\n", "line 2 .* below the header"),
        ("Relay,Pin,Eff\nR1,1,4\nR2,2,5\nR3,6,9\nØ,3,6\n", "line 5, the row 'Ø'"),
        ("Pin,Eff,Note\n1,4,\n2,5,\n6,9,\n9,18,all three\n", "line 5, the row"),
    ],
)
def test_what_is_no_row_is_refused_by_its_line(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content, key="Eff")


@pytest.mark.parametrize(
    "content",
    [
        'Date,"Pin\n(dBm)","Eff\n(%)"\n2025-03-14,-20,4\n2025-03-14,-10,29\n',
        "Date,Pin,Eff\n,dBm,%\n2025-03-14,-20,4\n2025-03-14,-10,29\n",
        "Frequency,915\nRelay,Eff\nR1,4\nR2,29\n",
        "Load,10\nPin,Eff,10k\n-20,4,5\n-10,29,30\n",
        "Pin,Eff,Notes\n-20,4,run; 12345\n-10,29,run; 23456\n",
        "Start,-20,Stop,-10\nPin,Eff\n-20,4\n-10,29\n",
        "Date,Pin,Eff,915\n2025-03-14,-20,4,5\n2025-03-14,-10,29,30\n",
        "Band 915 MHz\nDate Pin Eff\n2025-03-14 -20 4\n2025-03-14 -10 29\n",
    ],
)
def test_headers_of_several_kinds(read, content):
    assert_array_equal(read(content, RealVector, key="Eff"), [4, 29])


@pytest.mark.parametrize(
    "content",
    [
        "Pin,Eff\nin dBm,in %\n-20,4\n-10,29\n",
        "Pin,Eff\ndBm,1\n-20,4\n-10,29\n",
        "Date,Pin,Eff\nyyyy-mm-dd,dBm,\n2025-03-14,-20,4\n2025-03-14,-10,29\n",
        "Load,10,Temp,23\nDate,Pin,Eff\n2025-03-14,-20,4\n2025-03-14,-10,29\n",
        "Pin (dBm) Eff (%) Vout (V)\n-20 4 0.1\n-10 29 0.5\n",
    ],
)
def test_units_and_settings_shift_nothing(read, content):
    assert_array_equal(read(content, RealVector, key="Eff"), [4, 29])


@pytest.mark.parametrize("date", ["14.03.", "14. März 2025", "2025_03_14", "2025年3月14日"])
def test_dates_of_several_countries(read, date):
    assert_array_equal(read(f"Date,a,b\n{date},0.5,2\n{date},3,4.5\n"), [[0.5, 2], [3, 4.5]])


@pytest.mark.parametrize(
    ("content", "key", "words"),
    [
        ("Name,a,b\nHall,0.5,2\nDoor,3,4.5\n\nCable\nx,y\n1,2\n3,4\n", None, "line 2"),
        ("Name,a,b\nHall,0.5,2\nDoor,3,4.5\n\nu,v\n1,2\n3,4\n", None, "line 2"),
        ("Name,a,b\nHall,off,off\nDoor,3,4.5\nRoof,1,2\n", None, "line 2, column 2"),
        ("off,off,0.25\n0.1,0.2,0.3\n0.3,0.1,0.2\n", None, "line 1, column 1"),
        ("a,b\n<0.001,<0.001\n0.1,0.2\n0.3,0.1\n", None, "line 2, column 1"),
        ("~0.5\n0.1\n0.3\n", None, "line 1, column 1"),
        (LOG + "-5,41,2\n", "Eff", "line 5, the row '-5' has no date"),
        ("Time Eff Notes\n2025-03-14 09:10 4\n2025-03-14 09:11 29\n", "Eff", "spaces.*line 2"),
        ("Input power Eff Vout\n-20 4 0.1\n-10 29 0.5\n", "Eff", "spaces.*line 2"),
        ("915\nPin,Eff\n-20,4\n-10,29\n", "Eff", "line 1 holds numbers.*skip_rows = 1"),
    ],
)
def test_no_row_is_dropped_or_shifted(read, content, key, words):
    with pytest.raises(InputError, match=words):
        read(content, key=key)


@pytest.mark.parametrize(
    ("kind", "header", "unit"),
    [
        (PowerReadings, "Pin,out\ndBm,V", "uW"),
        (PowerReadings, "Pin,out\ndBm,%", "uW"),
        (PowerReadings, "Pin,Vout_mV", "uW"),
        (ComplexVector, "d,|h|^2", "amplitude"),
        (ComplexVector, "d,power gain", "amplitude"),
        (ComplexVector, "d,Amplitude", "power"),
    ],
)
def test_a_unit_against_its_heading_needs_trust(read, kind, header, unit):
    content, key = f"{header}\n5,0.04\n7,0.09\n", header.split("\n")[0].split(",")[1]
    with pytest.raises(InputError, match="trust_unit"):
        read(content, kind, key=key, unit=unit)
    found = read(content, kind, key=key, unit=unit, trust_unit=True)
    first = {"uW": 4e-8, "amplitude": 0.04, "power": 0.2}[unit]
    assert getattr(found, "values", found)[0] == pytest.approx(first)
