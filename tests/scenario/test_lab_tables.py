"""Tables as labs keep them: notes, several curves, shares and summary rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from monoopt import InputError
from monoopt.scenario import (
    PowerReadings,
    RealVector,
    ShareReadings,
)


def source(**keys):
    return {"file": "a.csv", **keys}


@pytest.mark.parametrize("note", ["cold; dry", "cold\tdry", "a|b", "run 1; 2", "cold, dry"])
@pytest.mark.parametrize("other", ["", "warm"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_a_mark_in_a_note_is_no_delimiter(read, delimiter, note, other):
    note = f'"{note}"' if delimiter in note else note
    rows = [["a", "b", "note"], ["0.5", "2", note], ["3", "4.5", other]]
    content = "\n".join(map(delimiter.join, rows))
    assert_array_equal(read(content), [[0.5, 2], [3, 4.5]])
    assert_array_equal(read(content, key="b"), [2, 4.5])


@pytest.mark.parametrize("names", [("915mhz", "868mhz"), ("2.4 GHz", "5.8 GHz"), ("915", "868")])
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("last", [",,0.5,7", "0.5,7,,", "0.5,7"])
def test_curves_of_unequal_length(read, names, delimiter, last):
    content = f"{names[0]},,{names[1]},\nX,Y,X,Y\n-9.5,2,-9.5,2\n-5,4,-5,4\n{last}\n"
    content = content.replace(",", delimiter)
    for curve, name in enumerate(names):
        expected = [2, 4, 7] if last.startswith(",") == curve else [2, 4]
        assert_array_equal(read(content, RealVector, key=f"{name}/Y"), expected)
        assert_array_equal(read(content, RealVector, select=[":", 2 * curve + 1]), expected)
    for key in ("X", names[0]):
        with pytest.raises(InputError, match=f"set key to one of {names[0]}/X, "):
            read(content, key=key)
    with pytest.raises(InputError, match=r"line 5, column \d is empty"):
        read(content)


@pytest.mark.parametrize("content", ["a,b\n0.5,2\n3,\n", "a,b,c\n0.5,2,2\n3,,\n4,5,5\n"])
def test_a_missing_reading_is_no_end_of_a_curve(read, content):
    with pytest.raises(InputError, match="line 3, column 2 is empty"):
        read(content, key="b")


@pytest.mark.parametrize("content", ["0,5,1,5\n3,4\n", "a,b,c,d\n0.5,2,3,4\n1,234,2,3,4\n"])
def test_stray_commas_make_no_curves(read, content):
    with pytest.raises(InputError, match="cells"):
        read(content, select=[":", 0])


@pytest.mark.parametrize(
    "content",
    [
        'a,b,note\n0.5,2,"two\nlines"\n3,4.5,\n',
        "a,b,note\n0.5,2,30 °C\n3,4.5,moved 1.5 m\n",
        "a,b,note\n0.5,2,\n3,4.5,\n",
        "a,b,note\n,-,\n0.5,2,ok\n3,4.5,ok\n",
        'a,b,note\n0.5,2,"\n3,4.5,"\n',
    ],
)
def test_notes_of_any_kind(read, content):
    assert_array_equal(read(content, select=[":", "0:2"]), [[0.5, 2], [3, 4.5]])
    assert_array_equal(read(content), [[0.5, 2], [3, 4.5]])


BANDS = "# bench 2\nMHz,load,a,b\n868,low,0.5,n/a\n\n915.0,low,1.5,2\n915,High,3,4\n"


def test_where_chooses_rows(read):
    assert_array_equal(read(BANDS, key="b", where={"mhz": 915}), [2, 4])
    assert_array_equal(read(BANDS, key="b", where={"MHz": 915, "load": "high"}), 4)
    assert_array_equal(read(BANDS, select=[":", 2], where={"MHz": 915}), [1.5, 3])


def test_what_where_tests_is_no_antenna(read):
    assert_array_equal(read(BANDS, where={"MHz": 915}), [[1.5, 2], [3, 4]])
    parts = "MHz,re,im\n868,1,1\n915,.03,.04\n915,0,-.1\n"
    assert_allclose(read(parts, where={"MHz": 915}), [0.03 + 0.04j, -0.1j])


@pytest.mark.parametrize(
    ("content", "where", "words"),
    [
        (BANDS, {"MHz": 900}, "no row where MHz = 900; choose from 868, 915"),
        (BANDS, {"GHz": 1}, "'GHz' is unknown"),
        (BANDS, {"MHz": [868]}, r"key\.where\.MHz: .*one number"),
        (BANDS, {"MHz": 868}, "line 3, column 4 holds 'n/a'"),
        ("MHz,b\n915,0.5\n,2\n", {"MHz": 915}, "line 3 has '' as its MHz"),
        ("MHz,b\n915,0.5\n9l5,2\n", {"MHz": 915}, "line 3 has '9l5'"),
    ],
)
def test_where_loses_no_row_in_silence(read, content, where, words):
    with pytest.raises(InputError, match=words):
        read(content, key="b", where=where)


def test_readings_know_their_lines(read):
    readings = read(BANDS, PowerReadings, key="a", unit="mW", select=[[2, 0]])
    assert_allclose(readings.values, [3e-3, 5e-4])
    assert readings.places == ["line 6", "line 3"]
    assert readings.beside == {"MHz": ("915", "868"), "load": ("High", "low"), "b": ("4", "n/a")}
    row = read("0.5,2,3\n", PowerReadings, unit="mW", select=[0, "1:"])
    assert row.places == ["line 1, column 2", "line 1, column 3"]


def test_shares_in_each_spelling(convert):
    for content, value in [
        ("e\n4\n45\n", source(unit="%")),
        ("e\n4%\n45%\n", source(unit="%")),
        ("p;e\n1;4,0%\n2;45,0%\n", source(key="e", unit="%")),
        ("e\n0.04\n0.45\n", source()),
        ("", ["4%", 0.45]),
        ("", {"values": [4, 45], "unit": "%"}),
    ]:
        assert_allclose(convert(content, value, ShareReadings).values, [0.04, 0.45])


@pytest.mark.parametrize(
    ("content", "unit", "words"),
    [
        ("e\n4\n45\n", None, 'line 3 has 45; .*unit = "%"'),
        ("e\n4%\n45%\n", None, 'line 2.*unit = "%"'),
        ("e (%)\n0.4\n0.8\n", None, 'give "%"'),
        ("e\n4\n145\n", "%", "line 3 has 145; give at most 100%"),
        ("e\n4%\n0.45\n", "%", "line 3 has none"),
        ("e\n4\n45\n", "mW", 'give "%"'),
    ],
)
def test_a_share_is_not_a_hundred_times_off(read, content, unit, words):
    with pytest.raises(InputError, match=words):
        read(content, ShareReadings, unit=unit)


def test_numbered_columns_beside_a_corner_are_no_data(read):
    content = "Relay,1,2\nR1,0.2,0.3\nR2,0.4,0.5\n"
    with pytest.raises(InputError, match="may number the columns"):
        read(content)
    assert_array_equal(read(content, skip_rows=1), [[0.2, 0.3], [0.4, 0.5]])


def test_a_short_curve_between_spaces_takes_no_numbers_from_the_next(read):
    with pytest.raises(InputError, match="line 3 begins with an empty cell"):
        read("a b c d\n1 2 3 4\n    5 6\n", key="a")


NAMED = "relay,a,b\nR1,0.5,2\nR2,3,4.5\n"
NUMBERS = [[0.5, 2], [3, 4.5]]


@pytest.mark.parametrize(
    "name", ["Total", "MEAN", "Grand total:", "avg.", "Std", "Max", "Mean of 2", "Σ", "Summe"]
)
def test_a_summary_is_no_relay(read, name):
    content = f"{NAMED}{name},3.5,6.5\n"
    for options in ({}, {"key": "a"}, {"draw_axis": 0}):
        with pytest.raises(InputError, match=f"row '{name}' seems to sum up.*\"0:2\" for the rows"):
            read(content, **options)
    assert_array_equal(read(content, select=["0:2", ":"]), NUMBERS)
    assert_array_equal(read(content, select=[2, ":"]), [3.5, 6.5])


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("near,0.5\nfar,3\nMean,1.75\nMax,3\n", {}, '"0:2" for the rows'),
        ("Total,3.5\nR1,0.5\nR2,3\n", {}, '"1:3" for the rows'),
        ("n,g\n1,0.5\n2,3\nTotal,3.5\n", {"key": "g"}, '"0:2" for the rows'),
        ("a,b,Total\n0.5,2,2.5\n3,4,7\n", {}, '"0:2" for the columns'),
    ],
)
def test_summaries_in_other_places(read, content, options, words):
    with pytest.raises(InputError, match=words):
        read(content, **options)


@pytest.mark.parametrize(
    "names", ["Ann,Bob,Max", "weak,average,strong", "min,mean,max", "R1,R2,Summit", "a,b,mean 2"]
)
def test_names_that_are_no_summaries(read, names):
    assert read("".join(f"{name},0.5,2\n" for name in names.split(","))).shape == (3, 2)


@pytest.mark.parametrize(
    "content",
    [
        "relay,a,b\n#1,0.5,2\n#2,3,4.5\n",
        "# 2 relays, 2 antennas\n#1,0.5,2\n#2,3,4.5\n# 915 MHz, 1 W\n",
        "#1,0.5,2\nspare,3,4.5\n",
        "R1;0,5;2\n#2 (far);3;4,5\n",
        "#1 0.5 2\n#2 3 4.5\n",
        ",0,1\n#1,0.5,2\n#2,3,4.5\n",
        "# 1,0.5,2\n# 2,3,4.5\n",
        # These are comments.
        "# 915, 20, 3\nR1,0.5,2\nR2,3,4.5\n",
        "0.5,2\n#1,7\n3,4.5\n",
        "n,a,b\n1,0.5,2\n2,3,4.5\n#3,7,7\n",
        NAMED + "#R3,7,7\n# 3 relays, 2 antennas\n",
    ],
)
def test_a_numbered_row_is_told_from_a_comment(read, content):
    assert_array_equal(read(content), NUMBERS)


def test_a_numbered_row_with_a_slip_is_reported(read):
    with pytest.raises(InputError, match="line 4 has 2 cells"):
        read(NAMED + "#3,0.5\n")


def test_shares_of_one_are_not_read_as_percent(convert):
    for content, value, mend in [
        ("e\n0.04\n0.47\n", source(unit="%"), "remove unit,"),
        ("e (%)\n0.04\n0.47\n", source(unit="%"), "remove unit and add trust_unit"),
        ("", {"values": [0.04, 0.47], "unit": "%"}, "remove unit,"),
    ]:
        with pytest.raises(InputError, match=f"only 0.47% .*if 47% is meant, {mend}"):
            convert(content, value, ShareReadings)
        trusted = convert(content, value | {"trust_unit": True}, ShareReadings)
        assert_allclose(trusted.values, [0.0004, 0.0047])
    small = convert("e\n0.04%\n0.47%\n", source(unit="%"), ShareReadings)
    assert_allclose(small.values, [0.0004, 0.0047])


@pytest.mark.parametrize(
    "heading", ["Pin (uW)", "Pin [µW] at 915 MHz", "pin_uw", "Pin/dBm", "PindBm", "W", "Vout (mV)"]
)
def test_a_unit_must_agree_with_its_heading(read, heading):
    content = f"{heading},x\n10,1\n100,1\n"
    with pytest.raises(InputError, match=r"key\.unit: .*not in mW.*trust_unit = true"):
        read(content, PowerReadings, key=heading, unit="mW")
    trusted = read(content, PowerReadings, key=heading, unit="mW", trust_unit=True)
    assert_allclose(trusted.values, [0.01, 0.1])


@pytest.mark.parametrize("heading", ["Pout (mW)", "Pout at 0 dBm", "Pout A", "new", "W band"])
def test_a_heading_may_state_no_other_unit(read, heading):
    assert read(f"{heading},x\n10,1\n", PowerReadings, key=heading, unit="mW").values == [0.01]


def test_a_variable_s_name_states_a_unit_too(convert, tmp_path):
    np.savez(tmp_path / "a.npz", Pin_dBm=[3, 6])
    with pytest.raises(InputError, match='set unit = "dBm"'):
        convert("", {"file": "a.npz", "unit": "mW"}, PowerReadings)
