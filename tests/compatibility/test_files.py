"""Each folder `released*/` holds what one release wrote from its `study.toml`."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from monoopt.cli import main
from monoopt.plugins import prepare
from monoopt.scenario import Scenario, read_result
from monoopt.studies import SweepResults

RELEASES = sorted(Path(__file__).parent.glob("released*"))


@pytest.fixture(autouse=True, params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch):
    """The release's folder. The test runs in a copy of it."""
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "copy"))
    return request.param


def run(*words):
    with pytest.raises(SystemExit) as stop:
        main(words)
    assert stop.value.code == 0


def table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def assert_tables_are_kept(release, folder):
    """Later releases may add columns."""
    for name in ("results.csv", "summary.csv", "curves.csv"):
        saved, written = table(release / "sweep" / name), table(Path(folder, name))
        for old, new in zip(saved, written, strict=True):
            for column, text in old.items():
                assert new[column] == text or float(new[column]) == pytest.approx(float(text))


def test_result_opens_whole():
    saved = json.loads(Path("result.json").read_text())
    result, record = read_result("result.json")
    assert record.items() >= saved.items()
    for key in ("status", "value", "bound", "gap", "iterations", "seconds", "counts", "details"):
        assert getattr(result, key) == saved[key]
    assert (result.x.tolist(), result.design) == (saved["x"], saved["design"])
    for key, column in saved["history"].items():
        assert [getattr(step, key) for step in result.history] == [*map(float, column)]


def test_saved_design_is_feasible_and_has_its_rate(capsys):
    run("check", "study.toml", "result.json", "--json")
    verdict = json.loads(capsys.readouterr().out)
    assert verdict["feasible"]
    assert verdict["rate"] == pytest.approx(read_result("result.json")[0].value, rel=1e-9)


def test_sweep_opens_whole():
    rows = list(SweepResults("sweep").rows())
    for row, saved in zip(rows, table("sweep/results.csv"), strict=True):
        assert row.settings == {key: saved[key] for key in ("case", "network.hap_power")}
        assert (row.draw, row.status) == (int(saved["draw"]), saved["status"])
        assert (row.value, row.bound) == (float(saved["value"]), float(saved["bound"]))
        assert row.result["value"] == row.value
        assert len(row.result["design"]["relay_power"]) == 2
    means = [float(row["mean"]) for row in table("sweep/summary.csv")]
    assert [point.mean for point in SweepResults("sweep").summary()] == pytest.approx(means)


def test_store_gives_the_same_tables(release):
    run("merge", "sweep", "--out", "merged")
    assert_tables_are_kept(release, "merged")


def test_finished_sweep_is_not_solved_again(release):
    before = list(SweepResults("sweep").rows())
    run("sweep", "study.toml", "--out", "sweep", "--workers", "1", "--mat")
    assert list(SweepResults("sweep").rows()) == before
    assert_tables_are_kept(release, "sweep")


def test_unfinished_sweep_is_resumed():
    before = list(SweepResults("shard").rows())
    run("sweep", "study.toml", "--out", "shard", "--workers", "1")
    after = list(SweepResults("shard").rows())
    assert [row for row in after if row in before] == before
    assert (len(before), len(after)) == (4, 8)


def test_released_folder_extends():
    before = list(SweepResults("sweep").rows())
    more = 'sweep.cases.New={ method = "best-relay" }'
    run("sweep", "study.toml", "--out=sweep", "--workers=1", "--extend", "--draws=4", "--set", more)
    after = list(SweepResults("sweep").rows())
    assert [row for row in after if row in before] == before
    assert all(point.count == 4 for point in SweepResults("sweep").summary())


def test_released_folder_redoes_one_case_and_keeps_the_other():
    before = list(SweepResults("sweep").rows())
    case = before[0].settings["case"]
    run("sweep", "study.toml", "--out=sweep", "--workers=1", "--redo", case)
    for old, new in zip(before, SweepResults("sweep").rows(), strict=True):
        assert (new == old) == (old.settings["case"] != case)
        assert new.value == pytest.approx(old.value, rel=2e-4)


def test_released_shard_joins_a_new_one_on_the_same_draws():
    run("sweep", "study.toml", "--out", "rest", "--workers", "1", "--shard", "2/2")
    run("merge", "shard", "rest", "--out", "merged")
    for old, new in zip(SweepResults("sweep").rows(), SweepResults("merged").rows(), strict=True):
        assert (new.settings, new.draw, new.status) == (old.settings, old.draw, old.status)
        assert new.value == pytest.approx(old.value, rel=2e-4)  # Each is within 1e-4 of the best.


@pytest.mark.parametrize("source", ["result.json", "sweep"])
def test_plots(source):
    pytest.importorskip("matplotlib")
    run("plot", source, "--out", "figure.pdf")
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("saved", json.loads((RELEASES[0] / "draws.json").read_text()))
def test_scenario_and_seed_keep_their_draws(saved):
    scenario = Scenario.from_file("study.toml").with_values(saved["values"])
    network = prepare(scenario.with_draw(saved["draw"], saved["seed"])).instance
    owners = {"hap_to_relay": network, "relay_to_receiver": network}
    owners |= dict.fromkeys(["mean", "covariance"], network.cellular_users[0])
    for key, owner in owners.items():
        expected = np.array(saved[key]["re"]) + 1j * np.array(saved[key]["im"])
        np.testing.assert_allclose(getattr(owner, key), expected, rtol=1e-12)
