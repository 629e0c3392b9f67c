"""How many workers start, what they time, and how their progress shows."""

import math
import os
import sys
from types import SimpleNamespace

import pytest
from studies.helpers import REGISTRY, helped_plugin, run, study

from monoopt.plugins import build_registry
from monoopt.scenario import Scenario, structure
from monoopt.studies import running
from monoopt.studies.plan.study import Study
from monoopt.studies.run.progress import progress_report
from monoopt.studies.store.records import SweepTask


def test_the_default_workers_are_the_granted_cores(tmp_path, monkeypatch):
    asked = []

    def solve_nothing(study, backlog, workers):
        asked.append(workers)
        yield []

    monkeypatch.setattr(running, "solve_locally", solve_nothing)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    run(study(1), tmp_path, workers=None)
    assert asked == [1]


def test_a_workers_imports_are_not_counted_as_solve_time(tmp_path):
    registry = build_registry(files=[helped_plugin(tmp_path)])
    (tmp_path / "aid" / "factors.py").write_text("import time; time.sleep(1); FACTOR = 1")
    (point,) = run(study(1, vary={}), tmp_path / "out", registry=registry).summary("seconds")
    assert 0 < point.mean < 1
    assert math.isnan(point.bound)


def test_keys_are_converted_once_unless_they_hold_draws_or_can_be_altered(tmp_path, monkeypatch):
    (tmp_path / "gains.csv").write_text("1\n3\n7\n")
    link = {"power": "1 mW", "gains": {"file": "gains.csv", "draw_axis": 0}}
    vary = {"link.power": ["1 mW", "3 mW"]}
    work = Study.check(Scenario(study(3, vary, link=link), tmp_path), REGISTRY).work
    converter, converted = structure._CONVERTER, []

    def convert(value, kind):
        converted.append(value)
        return converter.structure(value, kind)

    monkeypatch.setattr(structure, "_CONVERTER", SimpleNamespace(structure=convert))
    values = [work.solve(SweepTask(0, draw))[0].value for draw in range(3)]
    assert (values, converted.count("1 mW")) == ([1, 2, 3], 1)
    assert work.solve(SweepTask(1, 0))[0].value == 2
    scenario = Scenario({"sizes": [1, 2]})
    with structure.Conversions(scenario.data).reused():
        scenario.convert(scenario.data["sizes"], list[int]).clear()
        assert scenario.convert(scenario.data["sizes"], list[int]) == [1, 2]


def test_a_log_gets_whole_lines_that_count_the_stored_solves(capsys):
    with progress_report(1000, 1500, shown=True) as advance:
        for _ in range(500):
            advance(1)
    lines = capsys.readouterr().err.split("\n")
    assert [line.partition(" solves")[0] for line in lines] == [
        "1,000 of 1,500",
        "1,500 of 1,500",
        "",
    ]


def test_a_terminal_without_a_size_gets_a_bar(monkeypatch):
    ours, theirs = pytest.importorskip("pty").openpty()
    with os.fdopen(ours, "rb", buffering=0) as screen, os.fdopen(theirs, "w") as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        with progress_report(2, 4, shown=True):
            print(file=terminal, flush=True)
        assert b"2 of 4 solves" in screen.readline()
