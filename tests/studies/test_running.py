"""Local sweeps: their rows, failures, shards, and folders that must not be mixed."""

import json
import math
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from studies.helpers import (
    REGISTRY,
    TOY,
    process,
    run,
    stored,
    study,
    sweep_arguments,
    table,
    tables,
    true_rate,
)

from monoopt import InputError
from monoopt.plugins import build_registry
from monoopt.scenario import Scenario
from monoopt.studies import merge
from monoopt.studies.plan.study import Study
from monoopt.studies.run.solver import Solver
from monoopt.studies.store.records import SweepTask


def test_every_curve_sees_the_same_draws_in_the_grids_order(finished):
    rows = table(finished.folder / "results.csv")
    expected = [
        (label, method, str(draw), share * true_rate(power, draw))
        for label, power in (("1 mW", 1), ("0.01 W", 10), ("100 mW", 100))
        for method, share in (("exact", 1), ("half", 0.5))
        for draw in range(20)
    ]
    assert [(r["link.power"], r["method"], r["draw"]) for r in rows] == [e[:3] for e in expected]
    assert [float(r["value"]) for r in rows] == pytest.approx([e[3] for e in expected], rel=1e-14)
    assert [row.value for row in finished.rows()] == [float(row["value"]) for row in rows]


def test_each_solve_keeps_its_design(finished):
    row = next(finished.rows())
    assert math.log2(1 + sum(row.result["design"]["gains"])) == pytest.approx(row.value)
    assert row.seconds > 0


def test_the_number_of_workers_changes_no_byte(finished, tmp_path):
    assert tables(run(study(), tmp_path, workers=3).folder) == tables(finished.folder)


def test_merged_shards_equal_one_run(finished, tmp_path, command):
    shards = [tmp_path / name for name in "ab"]
    for number, shard in enumerate(shards, start=1):
        code, out, _ = command(*sweep_arguments(study(), shard, "--shard", f"{number}/2"))
        assert (code, out.splitlines()[0]) == (0, "60 of 120 solves: 30 optimal, 30 heuristic")
    joined = tmp_path / "joined"
    assert command("merge", shards[1], "--out", joined)[0] == 1
    assert {row["missing"] for row in table(joined / "summary.csv")} == {"10"}
    assert command("merge", *shards, joined, "--out", joined, "--mat")[0] == 0
    assert tables(joined) == tables(finished.folder)
    assert (joined / "results.mat").exists()


def test_failures_are_rows_and_count_for_nothing(tmp_path, capfd):
    kinds = ["raise", "exit", "nan", "die", "infeasible", "die once", "print", "threads"]
    trouble = {str(draw): kind for draw, kind in enumerate(kinds)}
    scenario = study(9, vary={}, trouble=trouble, gate=str(tmp_path / "gate"))
    results = run(scenario, tmp_path / "out")
    rows = list(results.rows())
    assert [row.status for row in rows] == ["failed"] * 4 + ["infeasible"] + ["optimal"] * 4
    assert [row.reason[:23] for row in rows[:4]] == [
        "ZeroDivisionError: =1/0",
        "SystemExit: 3",
        "the solve gave NaN as i",
        "the worker process died",
    ]
    assert set(rows[7].result["threads"]) == {1}
    assert [row["value"] for row in table(results.folder / "results.csv")[:5]] == ["nan"] * 5
    (summary,) = results.summary()
    assert summary.conditional_mean == pytest.approx(
        np.mean([true_rate(1, draw) for draw in range(5, 9)])
    )
    assert (summary.count, summary.statuses) == (4, {"failed": 4, "infeasible": 1, "optimal": 4})
    assert capfd.readouterr() == ("", "chatter\nmore chatter\n")


def test_a_death_within_a_batch_costs_only_its_own_row(tmp_path):
    results = run(study(200, vary={}, trouble={"50": "die"}), tmp_path)
    expected = [math.nan if draw == 50 else true_rate(1, draw) for draw in range(200)]
    np.testing.assert_allclose([row.value for row in results.rows()], expected)


def test_failed_rows_are_solved_again_only_on_request(tmp_path):
    gate, log, out = tmp_path / "gate", tmp_path / "log", tmp_path / "out"
    scenario = study(3, vary={}, trouble={"1": "raise until gate"}, gate=str(gate), log=str(log))
    run(scenario, out)
    shutil.copytree(out, tmp_path / "before")
    gate.touch()
    assert run(scenario, out).summary()[0].count == 2
    assert run(scenario, out, retry_failed=True).summary()[0].count == 3
    assert len(log.read_text().split()) == 4
    for name, folders in enumerate([(out, tmp_path / "before"), (tmp_path / "before", out)]):
        assert merge(folders, tmp_path / str(name)).summary()[0].count == 3


def test_a_script_needs_no_main_guard_and_can_define_its_plugin(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        f"{TOY.read_text()}\n"
        "from monoopt.plugins import build_registry\n"
        "from monoopt.studies import sweep\n"
        "class Plugin:\n"
        "    @hookimpl\n"
        "    def monoopt_problems(self): return [Toy()]\n"
        f"sweep({study(2)}, 'out', workers=1, registry=build_registry([Plugin()]))\n"
    )
    with process(script, cwd=tmp_path) as running:
        assert running.wait(90) == 0
    assert {row["status"] for row in table(tmp_path / "out/results.csv")} == {
        "optimal",
        "heuristic",
    }


SWAPPED = dict(reversed(study()["sweep"]["vary"].items()))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (study(draws=21), "draws setting is 20, not 21"),
        (study(link={"power": "1 mW", "antennas": 3}), "differs at link.antennas"),
        (study(sweep={**study()["sweep"], "seed": 8}), "seed setting is 7, not 8"),
        (study(sweep={**study()["sweep"], "rtol": 0.1}), "differs at sweep.rtol"),
        (study(vary=SWAPPED), "another order"),
    ],
)
def test_a_folder_of_another_study_is_left_alone(finished, other, message):
    before = {file: file.read_bytes() for file in finished.folder.iterdir()}
    with pytest.raises(InputError, match=message):
        run(other, finished.folder)
    assert {file: file.read_bytes() for file in finished.folder.iterdir()} == before


def test_changed_inputs_are_refused_but_a_moved_study_is_not(finished, tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    (home / "gains.csv").write_text("1\n2\n")
    scenario = study(1, link={"power": "1 mW", "gains": {"file": "gains.csv"}})
    run(Scenario(scenario, home), home / "out")
    moved = shutil.copytree(home, tmp_path / "moved")
    assert stored(run(Scenario(scenario, moved), moved / "out").folder) == 6
    edited = tmp_path / "toy.py"
    edited.write_text(TOY.read_text().replace("rate / 2", "rate / 3"))
    with pytest.raises(InputError, match=r"has changed \(in toy\.py\.Toy\)"):
        run(Scenario(scenario, home), home / "out", registry=build_registry(files=[edited]))
    solver = Solver(Study.check(Scenario(scenario, home), REGISTRY).pack())
    assert solver.solve(SweepTask(0, 0)).value == 2
    (home / "gains.csv").write_text("1\n30\n")
    with pytest.raises(InputError, match="changed since the sweep began"):
        solver.solve(SweepTask(0, 0))
    with pytest.raises(InputError, match=r"gains\.csv has changed"):
        run(Scenario(scenario, home), home / "out")
    with pytest.raises(InputError, match="another study"):
        merge([finished.folder, home / "out"], tmp_path / "merged")
    assert not (tmp_path / "merged").exists()


@pytest.mark.parametrize(
    ("name", "message"), [("results.csv", "no sweep.sqlite"), ("sweep.sqlite", "is damaged")]
)
def test_someone_elses_file_is_not_overwritten(name, message, tmp_path):
    (tmp_path / name).write_text("precious " * 100)
    with pytest.raises(InputError, match=message):
        run(study(), tmp_path)
    with pytest.raises(InputError, match="give a folder"):
        run(study(), tmp_path / name / "out")
    assert (tmp_path / name).read_text() == "precious " * 100


def test_other_versions_are_reported_and_recorded(finished, tmp_path):
    out = shutil.copytree(finished.folder, tmp_path / "out")
    with closing(sqlite3.connect(out / "sweep.sqlite")) as store, store:
        store.execute("DELETE FROM solves WHERE draw = 3")
        store.execute("UPDATE environments SET versions = json_set(versions, '$.numpy', '1.0')")
    with pytest.warns(UserWarning, match="other versions of numpy;"):
        run(study(), out)
    about = json.loads((out / "study.json").read_text())
    assert [versions["numpy"] for versions in about["environments"]] == ["1.0", np.__version__]
    assert about["seed"] == 7
    assert tables(out) == tables(finished.folder)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--shard", "0/4"], "--shard: got '0/4'"),
        (["--draws", "0"], "sweep.draws"),
        (["--rtol", "-1"], "--rtol"),
        (["--method", "half"], "also set by sweep.method or its flag"),
        (["--workers", "2", "--scheduler", "unused"], "leave it out"),
    ],
)
def test_bad_flags_exit_with_one_message(flags, message, tmp_path, command):
    code, out, errors = command(*sweep_arguments(study(), tmp_path / "out", *flags))
    assert (code, out, errors.count("\n")) == (2, "", 1)
    assert message in errors
