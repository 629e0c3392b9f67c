"""Folders that take more draws, values or cases, or a mended plugin."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest
from studies.helpers import helped_plugin, run, study, sweep_arguments, tables

from monoopt import InputError, MonooptError
from monoopt.plugins import build_registry
from monoopt.studies import SweepResults, merge

VARY = study()["sweep"]["vary"]


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished.folder, tmp_path / "copy")


def test_only_what_is_new_is_solved_and_the_files_are_those_of_a_fresh_run(tmp_path, command):
    log, out = tmp_path / "log", tmp_path / "out"
    cases = {"half": {"method": "half"}, "twin": {"method": "half"}}
    run(study(3, {"link.power": ["5 mW", "1 mW"]}, cases, log=str(log)), out)
    # Values and cases go in front, between and behind, in another order, with a key of its own.
    vary = {"link.antennas": [2], "link.power": ["1 mW", "2 mW", "5 mW"]}
    larger = study(
        4, vary, {"twin": cases["twin"], "best": {}, "half": cases["half"]}, log=str(log)
    )
    with pytest.raises(InputError, match=r"differs at link\.antennas"):
        run(larger, out, extend=True)
    del vary["link.antennas"]
    vary["rtol"] = [0.5, 1e-4]
    code, _, errors = command(*sweep_arguments(larger, out, "--workers=1"))
    assert (code, "add --extend" in errors) == (2, True)
    assert command(*sweep_arguments(larger, out, "--workers=1", "--extend"))[0] == 0
    assert len(log.read_text().split()) == 4 * 3 * 3 * 2
    fresh = run(larger, tmp_path / "fresh").folder
    assert tables(out) == tables(fresh)
    assert (out / "study.json").read_bytes() == (fresh / "study.json").read_bytes()


def test_rows_follow_their_values_to_earlier_and_later_places(tmp_path):
    for order in ([3, 1, 2], [4, 3, 1, 2], [2, 4, 5, 1, 3], [6, 3, 1, 5, 4, 2]):
        larger = study(2, {"link.power": [f"{power} mW" for power in order]})
        grown = run(larger, tmp_path / "out", extend=True).folder
    assert tables(grown) == tables(run(larger, tmp_path / "fresh").folder)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (study(draws=19), "draws setting is 20, not 19"),
        (study(21, VARY | {"method": ["exact"]}), "rows at method = half, which this one lacks"),
        (study(21, link={"power": "1 mW", "antennas": 3}), "differs at link.antennas"),
        (study(sweep={**study(21)["sweep"], "seed": 8}), "seed setting is 7, not 8"),
        (study(sweep={**study(21)["sweep"], "rtol": 0.1}), "differs at sweep.rtol"),
        (study(cases={"big": {"link.antennas": 3}}), "differs at link.antennas"),
    ],
)
def test_a_change_to_stored_rows_is_refused_even_so(finished, other, message):
    before = contents(finished.folder)
    with pytest.raises(InputError, match=message):
        run(other, finished.folder, extend=True, accept_changed_plugins=True)
    with pytest.raises(InputError) as plain:
        run(other, finished.folder)
    assert "--extend" not in str(plain.value)
    assert contents(finished.folder) == before


def test_an_extension_that_breaks_off_moves_no_row(finished, copy):
    with closing(sqlite3.connect(copy / "sweep.sqlite")) as store:
        store.execute(
            "CREATE TRIGGER stop BEFORE UPDATE ON study BEGIN SELECT RAISE(FAIL, ''); END"
        )
    with pytest.raises(InputError):
        run(study(vary=VARY | {"method": ["half", "exact"]}), copy, extend=True)
    assert tables(merge(copy, copy).folder) == tables(finished.folder)


def test_a_reader_notices_an_extension_and_gives_no_row_of_another_point(copy, monkeypatch):
    monkeypatch.setattr("monoopt.studies.store.store.PAGE_ROWS", 10)
    rows = SweepResults(copy).rows()
    next(rows)
    run(study(vary=VARY | {"method": ["half", "exact"]}), copy, extend=True)
    with pytest.raises(MonooptError, match="extended while it was read"):
        list(rows)


def test_extended_shards_keep_their_rows_and_merge(tmp_path, command):
    log, shards = tmp_path / "log", [tmp_path / "shards" / name for name in "ab"]
    small = study(3, {"link.power": ["2 mW", "3 mW"]}, log=str(log))
    large = study(4, {"link.power": ["1 mW", "2 mW", "3 mW"]}, log=str(log))
    for number, shard in enumerate(shards, start=1):
        run(small, shard, shard=(number, 2))
    joined = merge(shards, tmp_path / "joined").folder
    for number, shard in enumerate(shards, start=1):
        run(large, shard, shard=(number, 2), extend=True)
    assert len(log.read_text().split()) == 12
    pattern = tmp_path / "shards" / "*"  # As Windows's shells leave it.
    assert "add --extend" in command("merge", pattern, "--out", joined)[2]
    assert command("merge", pattern, "--out", joined, "--extend")[0] == 0
    assert tables(joined) == tables(run(large, tmp_path / "fresh").folder)


def test_the_good_rows_of_a_mended_plugin_are_kept_on_request_and_on_record(tmp_path):
    plugin, log, out = helped_plugin(tmp_path), tmp_path / "log", tmp_path / "out"
    scenario = study(3, vary={}, trouble={"1": "raise"}, log=str(log))

    def again(**options):
        return run(scenario, out, registry=build_registry(files=[plugin]), **options)

    again()
    (tmp_path / "aid" / "factors.py").write_text("FACTOR = 1.0")
    with pytest.raises(
        InputError, match=r"has changed \(in aid\.factors\.FACTOR\).*--accept-changed-plugins"
    ):
        again(retry_failed=True, extend=True)
    plugin.write_text(plugin.read_text().replace('== "raise":', '== "mended":'))
    with pytest.warns(UserWarning, match="2 rows of the earlier code are kept"):
        results = again(retry_failed=True, accept_changed_plugins=True)
    assert (results.summary()[0].statuses, len(log.read_text().split())) == ({"optimal": 3}, 4)
    for folder in (again().folder, merge(out, tmp_path / "merged").folder):
        (revision,) = json.loads((folder / "study.json").read_text())["revisions"]
        assert (list(revision["changed"]), revision["kept_rows"]) == (
            ["helped.py._misbehave", "aid.factors.FACTOR"],
            2,
        )


def test_two_plugins_keep_their_own_helpers_of_one_name(tmp_path):
    means = []
    for name, factor in (("a", 1), ("b", 4)):
        (tmp_path / name).mkdir()
        registry = build_registry(files=[helped_plugin(tmp_path / name)])
        (tmp_path / name / "aid" / "factors.py").write_text(f"FACTOR = {factor}")
        means += [
            run(study(1, vary={}), tmp_path / name / "out", registry=registry).summary()[0].mean
        ]
    assert means[1] == 4 * means[0]
