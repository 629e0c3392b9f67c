"""Slips that would silently lose a file, or answer another question than was asked."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from monoopt.scenario import read_result

EXAMPLES = Path(__file__).parents[2] / "examples"
PAPER, STUDY = EXAMPLES / "paper-ps.toml", EXAMPLES / "study.toml"
ONE_WORKER = ("--out", "out", "--workers", 1)

ECHO = """
from monoopt import Result, Status
from monoopt.plugins import ProblemFamily, hookimpl

class Echo(ProblemFamily):
    name = "echo"
    def load(self, scenario):
        return None
    def solve(self, instance, settings):
        from echo_neighbour import limit
        return Result(status=Status.OPTIMAL, x=[1.0], value=limit(settings), bound=1e12)

@hookimpl
def monoopt_problems():
    return [Echo()]
"""


def values():
    with Path("out/results.csv").open(encoding="utf-8") as file:
        return [float(row["value"]) for row in csv.DictReader(file)]


@pytest.mark.parametrize("content", [b"notes", b'{"problem": "wpr-ps"}', b"MATLAB\0\xff"])
def test_out_replaces_only_a_result(run, content):
    Path("r.json").write_bytes(content)
    assert "is not a result" in run("solve", PAPER, "--out", "r.json", code=2).err
    assert Path("r.json").read_bytes() == content
    Path("r.json").write_bytes(b"")
    for rtol in (0.1, 0.01):
        run("solve", PAPER, "--out", "r.json", "--rtol", rtol)
        assert read_result("r.json")[1]["rtol"] == rtol


def test_a_closed_pipe_does_not_cost_the_saved_result(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    words = ["-u", "-m", "monoopt.cli", "solve", PAPER, "--out", tmp_path / "r.json"]
    with os.fdopen(writer, "wb") as pipe:
        subprocess.run([sys.executable, *words], stdout=pipe, check=False)
    assert read_result(tmp_path / "r.json")[0].status == "optimal"


@pytest.mark.parametrize(
    "words",
    [
        ["--memory-limit", "2MB"],
        ["--set", "sweep.memory_limit=2 MB"],
        ["--set", 'sweep.vary.memory_limit={values=[2], unit="MB"}'],
    ],
)
def test_a_memory_limit_reaches_a_plugin_with_a_neighbour_in_bytes(run, words, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine").mkdir()
    Path("mine/echo.py").write_text(ECHO)
    Path("mine/echo_neighbour.py").write_text("def limit(it): return it.options.memory_limit")
    Path("s.toml").write_text('problem = "echo"')
    scenario = ("s.toml", "--plugin", "mine/echo.py")
    run("sweep", *scenario, *ONE_WORKER, *words)
    solved = json.loads(run("solve", *scenario, "--json", "--memory-limit", "2 MB").out)
    assert values() == [solved["value"]] == [2e6]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "network.hap_power=3 mW"], "as sweep.vary.network.hap_power replaces it"),
        (["--set", "problem=wpr-ts"], "--set problem: no point would use it, as every case"),
        (
            ["--set", "sweep.vary.harvester=[{}]", "--set", "harvester.efficiency=1"],
            "as sweep.vary.harvester replaces it",
        ),
        (["--set", "sweep.cases={a={rtol=0.1}}", "--rtol", 0.2], "--rtol: no point would use it"),
        (["--set", "sweep.draws=2", "--draws", 1], "is also set by --draws"),
        (["--set", "sweep.memory_limit=500"], "sweep.memory_limit: got 500; give a number with"),
    ],
)
def test_a_sweep_refuses_what_it_would_not_use(run, words, message):
    assert message in run("sweep", STUDY, *ONE_WORKER, *words, code=2).err
    assert not Path("out").exists()


def test_solve_and_check_repeat_a_row_of_the_sweep(run):
    vary = 'sweep.vary={"network.hap_power"={values=[5], unit="mW"}}'
    run("sweep", STUDY, *ONE_WORKER, "--draws", 2, "--set", vary, "--method", "exact")
    row = ("--draw", 1, "--set", "network.hap_power=5 mW")
    out, err = run("solve", STUDY, *row, "--json", "--out", "r.json")
    assert json.loads(out)["value"] == pytest.approx(values()[3], rel=1e-9)
    assert err.startswith("warning: solve ignores sweep.cases;")
    assert err.count("\n") == 1
    assert run("check", STUDY, "r.json", *row, "--samples", 100).err == ""
    out, err = run("solve", STUDY, "--draw", 1, "--seed", 0, "--set", "sweep.rtol=1", "--json")
    assert "ignores sweep.cases, sweep.vary, sweep.rtol;" in err
    assert "changes nothing" not in err


@pytest.mark.parametrize("flag", ["--draw", "--seed"])
def test_a_draw_of_fixed_channels_gets_a_warning(run, flag):
    err = run("solve", PAPER, flag, 3, "--out", "r.json").err
    assert err.startswith(f"warning: {flag} changes nothing")
    assert run("check", PAPER, "r.json", flag, 3, "--samples", 100).err == err


def test_channels_in_decibels_are_refused(run):
    err = run("solve", PAPER, "--set", "channels.relay_to_receiver=[-30, -31, -32]", code=2).err
    assert err.startswith("error: channels.relay_to_receiver: delivers up to 2885 times")


def test_files_in_the_wrong_place_get_the_right_hint(run):
    run("solve", PAPER, "--out", "r.json")
    Path("own.toml").write_text('relay_power = "1 uW"')
    for design in ("r.json", "own.toml"):
        err = run("check", design, "s.toml", code=2).err
        assert f"swap them: monoopt check s.toml {design}" in err
    assert "is a scenario" in run("check", PAPER, PAPER, code=2).err
    Path("empty.toml").touch()
    assert run("check", PAPER, "empty.toml", code=2).err == "error: empty.toml: is empty\n"
    assert "monoopt init" in run("solve", "empty.toml", code=2).err
