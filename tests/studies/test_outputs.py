"""The stored format, and the tables and MATLAB file that come from it."""

import json
import math
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.io import loadmat
from studies.helpers import table, true_rate

from monoopt import InputError, MonooptError
from monoopt.studies import SweepResults, merge
from monoopt.studies.report.tables import _cell, distinct, plain


def execute(folder, script):
    with closing(sqlite3.connect(folder / "sweep.sqlite")) as store:
        store.executescript(script)


@pytest.fixture
def old(tmp_path):
    execute(tmp_path, Path(__file__).with_name("format_1.sql").read_text())
    return merge(tmp_path, tmp_path)


def test_format_1_gives_these_rows(old):
    assert (old.folder / "results.csv").read_text().splitlines() == [
        "case,link.noise,draw,status,value,bound,reason",
        "A,'-30 dBm,0,optimal,1.0,1.5,",
        "A,'-30 dBm,1,relaxation_gap,2.0,2.5,",
        "A,'-30 dBm,2,time_limit,3.0,5.0,",
        "A,'-40 dBm,0,heuristic,4.0,nan,",
        "A,'-40 dBm,1,failed,nan,nan,'@sum(1)",
        "\"'=B, too\",'-30 dBm,0,infeasible,nan,nan,",
    ]


def test_every_status_with_a_value_is_in_the_mean(old):
    rows = table(old.folder / "summary.csv")
    columns = ("link_noise_dBm", "count", "mean", "bound", "failed", "infeasible", "missing")
    assert [[row[column] for column in columns] for row in rows] == [
        ["-30.0", "3", "2.0", "3.0", "0", "0", "0"],
        ["-40.0", "1", "nan", "nan", "1", "0", "1"],
        ["-30.0", "0", "nan", "nan", "0", "1", "2"],
        ["-40.0", "0", "nan", "nan", "0", "0", "3"],
    ]
    assert [(row["conditional_mean"], row["valueless"], row["cut_short"]) for row in rows] == [
        ("2.0", "0", "1"),
        ("4.0", "1", "0"),
        ("nan", "1", "0"),
        ("nan", "0", "0"),
    ]
    assert (rows[0]["relaxation_gap"], rows[1]["heuristic"], rows[1]["low"]) == ("1", "1", "nan")


def test_curves_have_a_row_for_each_x_in_rising_order(old):
    rows = table(old.folder / "curves.csv")
    figures = ("mean_bit_per_s", "low_bit_per_s", "high_bit_per_s", "count")
    caveats = ("conditional_mean_bit_per_s", "valueless", "cut_short")
    assert list(rows[0]) == [
        "link_noise_dBm",
        *(f"{c}_{f}" for c in ("A", "B_too") for f in figures),
        *(f"{c}_{f}" for c in ("A", "B_too") for f in caveats),
    ]
    assert [list(row.values())[:2] for row in rows] == [["-40.0", "nan"], ["-30.0", "2.0"]]
    assert [rows[0][f"A_{name}"] for name in caveats] == ["4.0", "1", "0"]


def test_the_interval_is_students(finished):
    rates = [true_rate(10, draw) / 2 for draw in range(20)]
    point = finished.summary()[3]
    assert point.settings == {"link.power": "0.01 W", "method": "half"}
    expected = stats.ttest_1samp(rates, 0).confidence_interval(0.95)
    assert (point.low, point.high) == pytest.approx(tuple(expected), rel=1e-10)


def test_matlab_gets_plain_arrays_with_a_row_for_each_solve(old, tmp_path):
    old.save_mat(tmp_path / "export.mat")
    saved = loadmat(tmp_path / "export.mat")
    results, design = saved["results"][0, 0], saved["design"][0, 0]
    nan = math.nan
    np.testing.assert_array_equal(results["value"].T, [[1, 2, 3, 4, nan, nan]])
    np.testing.assert_array_equal(results["link_noise_dBm"].T, [[-30, -30, -30, -40, -40, -30]])
    assert (results["case_name"][4, 0].item(), results["status"][4, 0].item()) == ("A", "failed")
    powers = [[1, 2], [3, 4], [5, math.inf], [7, nan], [nan, nan], [nan, nan]]
    np.testing.assert_array_equal(design["p"], powers)
    np.testing.assert_array_equal(design["w"][3], [[1 + 3j, 2 + 4j]])
    np.testing.assert_array_equal(saved["summary"][0, 0]["mean"].T, [[2, nan, nan, nan]])
    np.testing.assert_array_equal(saved["summary"][0, 0]["conditional_mean"].T, [[2, 4, nan, nan]])
    assert json.loads(saved["study"].item())["seed"] == 5


def test_a_matlab_file_in_the_folder_is_kept_up_to_date(old):
    old.save_mat(old.folder / "results.mat")
    execute(old.folder, "DELETE FROM solves")
    merge(old.folder, old.folder)
    assert loadmat(old.folder / "results.mat")["results"][0, 0]["value"].size == 0


@pytest.mark.parametrize("name", ["absent/export.mat", "sweep.sqlite"])
def test_a_bad_place_for_the_matlab_file_is_refused(old, name):
    with pytest.raises(MonooptError, match=Path(name).name):
        old.save_mat(old.folder / name)
    assert len(list(old.rows())) == 6


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("PRAGMA user_version = 2", "has format 2.*upgrade monoopt"),
        ("PRAGMA application_id = 0", "not written by monoopt"),
        ("UPDATE study SET manifest = '{}'", "is damaged"),
    ],
)
def test_a_store_that_cannot_be_read_says_why(old, script, message):
    execute(old.folder, script)
    with pytest.raises(InputError, match=message):
        old.summary()


def test_reading_a_folder_without_a_sweep_creates_nothing(tmp_path):
    with pytest.raises(InputError, match="holds no sweep"):
        SweepResults(tmp_path).summary()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("+A1", "'+A1"),
        ("-1+1", "'-1+1"),
        ("\t=1", "' =1"),
        ("a\r\n=1", "a  =1"),
        ("a;=1", "a;'=1"),
        ("-1.5e-3", "-1.5e-3"),
        ("best-relay", "best-relay"),
    ],
)
def test_text_cannot_become_a_formula(text, cell):
    assert _cell(text) == cell


def test_column_names_are_plain_and_distinct():
    names = map(plain, ["-0.5 µW", "best-relay", "best relay", "débit", "best_relay_2"])
    assert distinct(names) == ["m0p5_uW", "best_relay", "best_relay_2", "debit", "best_relay_2_2"]
