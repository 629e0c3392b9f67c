"""Damaged stores."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from studies.helpers import run, study, tables

from monoopt import InputError
from monoopt.studies import SweepResults, merge
from monoopt.studies.store.store import reading

PAGE = 4096


def with_other_value(data):
    """One digit of a solve's value, in its result alone."""
    at = data.rindex(b'"value":') + len('"value":1.2')
    return data[:at] + (b"1" if data[at : at + 1] != b"1" else b"2") + data[at + 1 :]


def with_zeros_in_a_row(data):
    at = data.rindex(b'"value":')
    return data[:at] + bytes(50) + data[at + 50 :]


DAMAGES = {
    "last bytes lost": lambda data: data[:-100],
    "last pages lost": lambda data: data[: -4 * PAGE],
    "page of zeros": lambda data: data[: 9 * PAGE] + bytes(PAGE) + data[10 * PAGE :],
    "zeros in a row": with_zeros_in_a_row,
    "not text": lambda data: data.replace(b'"toy","obj', b'"t\xffy","obj', 1),
    "other digit": with_other_value,
    "digit of a design": lambda data: data.replace(b'"t":0.5', b'"t":0.7', 1),
    "manifest": lambda data: data.replace(b'{"scenario"', b"\0" * 11),
}


def records(folder):
    with reading(folder) as store:
        return set(store.records(results=True))


def damaged(finished, folder, damage):
    file = shutil.copytree(finished.folder, folder) / "sweep.sqlite"
    file.write_bytes(damage(file.read_bytes()))
    return file.read_bytes()


@pytest.mark.parametrize("name", DAMAGES)
def test_damage_is_noticed_on_opening_and_the_sound_rows_are_kept(name, finished, tmp_path):
    bad, new = tmp_path / "bad", tmp_path / "new"
    before = damaged(finished, bad, DAMAGES[name])
    for use in (SweepResults(bad).summary, lambda: run(study(), bad), lambda: merge(bad, new)):
        with pytest.raises(InputError, match=r"is damaged.*--salvage"):
            use()
    kept = records(merge(bad, new, salvage=True).folder)
    assert len(kept) >= 100
    assert kept <= records(finished.folder)
    assert (bad / "sweep.sqlite").read_bytes() == before


def test_a_salvaged_study_is_finished_to_the_same_tables(finished, tmp_path, command):
    damaged(finished, tmp_path / "bad", DAMAGES["last pages lost"])
    assert command("merge", tmp_path / "bad", "--salvage", "--out", tmp_path / "new")[0] == 1
    assert tables(run(study(), tmp_path / "new").folder) == tables(finished.folder)


def test_a_block_that_is_lost_anywhere_gives_true_rows_or_an_error(finished, tmp_path):
    random, true = np.random.default_rng(0), records(finished.folder)
    size = (finished.folder / "sweep.sqlite").stat().st_size
    for at in random.choice(size // 512, 15, replace=False) * 512:
        bad = tmp_path / f"bad{at}"
        damaged(finished, bad, lambda data, at=at: data[:at] + bytes(512) + data[at + 512 :])
        try:
            assert records(bad) == true
        except InputError:
            assert at < PAGE or records(merge(bad, bad / "new", salvage=True).folder) <= true


def test_rows_without_checksums_stand_beside_new_ones_that_have_them(tmp_path):
    run(study(draws=1), tmp_path)
    with closing(sqlite3.connect(tmp_path / "sweep.sqlite")) as connection:
        connection.execute("ALTER TABLE solves DROP COLUMN checksum")
    before = records(tmp_path)
    run(study(draws=2), tmp_path, extend=True)
    assert before < records(tmp_path)
    with closing(sqlite3.connect(tmp_path / "sweep.sqlite")) as connection, connection:
        connection.execute("UPDATE solves SET result = replace(result, ':0.5}', ':0.7}')")
    assert {row.draw for row in merge(tmp_path, tmp_path / "new", salvage=True).rows()} == {0}


def test_an_emptied_store_does_not_cost_the_tables(finished, tmp_path):
    damaged(finished, tmp_path / "bad", lambda _: b"")
    with pytest.raises(InputError, match="is damaged"):
        run(study(draws=1), tmp_path / "bad")
    assert tables(tmp_path / "bad") == tables(finished.folder)
