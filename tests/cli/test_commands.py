import json
import shutil
import subprocess
import sys
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path

import pytest

from monoopt.plugins import Command, build_registry, hookimpl, prepare
from monoopt.scenario import ComplexMatrix, ComplexVector, Scenario, read_result
from wpr_plugins import Design, evaluate

EXAMPLES = Path(__file__).parents[2] / "examples"
PAPER = EXAMPLES / "paper-ps.toml"

CHATTY = """
from monoopt import Result, Status
from monoopt.plugins import ProblemFamily, hookimpl
print("loading")

class Chatty(ProblemFamily):
    name = "chatty"
    def load(self, scenario):
        return Status(scenario.data["status"])
    def solve(self, instance, settings):
        print("solving")
        return Result(status=instance, x=[1.0], value=1.0, bound=settings.options.time_limit)

@hookimpl
def monoopt_problems():
    return [Chatty()]
"""


def test_version(run):
    assert run("--version").out == f"monoopt {version('monoopt')}\n"


def test_list_shows_problems_backends_and_harvesters(run):
    rows = {line.split()[0]: line.split() for line in run("list").out.splitlines() if line}
    assert {"wpr-ts", "wpr-ps", "logistic", "cvxpy:mosek"} <= set(rows)
    assert rows["clarabel"][1] == "usable"


def test_list_shows_the_cones_of_each_backend(run):
    lines = run("list").out.splitlines()
    below = {line.split()[0]: after.strip() for line, after in pairwise(lines) if line}
    assert below["picos:cvxopt"] == "cones: zero, nonnegative, second_order, semidefinite"
    assert below["scs"] == below["picos:cvxopt"] + ", exponential, power"


def test_the_summary_has_units_relays_and_what_binds(run):
    lines = run("solve", PAPER).out.splitlines()
    rows = {line.split("  ")[0]: line for line in lines}
    assert "optimal" in rows["status"]
    assert rows["rate"].endswith("bit/s/Hz")
    assert rows["bound"].endswith("bit/s/Hz")
    assert all("µW" in rows[relay] for relay in "123")
    assert rows["cellular user 1"].endswith("binds")


@pytest.mark.parametrize(
    "name", ["paper-ts", "paper-ps", "logistic", "measured-table", "channel-files", "geometry"]
)
def test_the_saved_design_of_each_example_reaches_the_saved_value(run, name):
    path = EXAMPLES / f"{name}.toml"
    printed = json.loads(run("solve", path, "--json", "--rtol", 1e-3, "--out", "r.json").out)
    result, record = read_result("r.json")
    assert record == printed
    assert result.status == "optimal"
    assert 0 < result.value <= result.bound <= result.value * (1 + 1e-3)
    assert result.history[-1].bound == pytest.approx(result.bound)
    design = dict(result.design)
    design["information_beam"] = Scenario({}).convert(design["information_beam"], ComplexVector)
    if parts := design.get("energy_covariance"):
        design["energy_covariance"] = Scenario({}).convert(parts, ComplexMatrix)
    evaluation = evaluate(prepare(path).instance, Design(**design))
    assert evaluation.feasible
    assert evaluation.rate == pytest.approx(result.value, rel=1e-12)
    assert record["energy_efficiency"] == pytest.approx(result.value / sum(design["relay_power"]))
    assert [row["slack"] for row in record["constraints"]] == [
        constraint.slack for constraint in evaluation.constraints
    ]


@pytest.mark.parametrize("problem", ["wpr-ts", "wpr-ps"])
def test_init_writes_a_scenario_that_runs_and_overwrites_nothing(run, problem):
    run("init", problem)
    record = json.loads(run("solve", f"{problem}.toml", "--json").out)
    assert (record["problem"], record["status"]) == (problem, "optimal")
    Path(f"{problem}.toml").write_text("mine")
    assert "exists" in run("init", problem, code=2).err
    assert Path(f"{problem}.toml").read_text() == "mine"


def test_a_network_in_which_no_relay_helps_has_rate_zero(run):
    change = "channels.relay_to_receiver=[0, 0, 0]"
    record = json.loads(run("solve", PAPER, "--set", change, "--json").out)
    assert (record["status"], record["value"], record["bound"]) == ("optimal", 0, 0)
    assert "no signal" in run("solve", PAPER, "--set", change).out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            ["--set", "network.hap_power=50"],
            "network.hap_power: got 50; give a number with its unit",
        ),
        (["--set", "network.hap_power=50 MW"], "ambiguous"),
        (["--set", "problem=wpr"], "wpr-ps, wpr-ts"),
        (["--set", "network"], "KEY=VALUE"),
        (["--backend", "gurobi"], "choose from clarabel"),
        (["--method", "best"], "choose from exact"),
        (["--algorithm", "simplex"], "polyblock"),
        (["--rtol", "nan"], "--rtol"),
        (["--time-limit", "-1"], "--time-limit"),
        (["--memory-limit", "500"], "--memory-limit: got '500'; give a number with its unit"),
        (["--memory-limit", "-1 MB"], "--memory-limit"),
        (["--out", "new.MAT"], "a result is JSON"),
        (["--out", "new.toml"], "a result is JSON"),
        (["--draw", "-1"], "draw"),
        (["--plugin", "absent.py"], "no such file"),
        (["--out", "absent/r.json"], "--out"),
        (["--out", "s.toml"], "is an input"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(run, words, message):
    shutil.copy(PAPER, "s.toml")
    out, err = run("solve", "s.toml", "--json", *words, code=2)
    assert out == ""
    assert err.count("\n") == 1
    assert message in err


@pytest.mark.parametrize(
    ("bound", "printed"), [(1.00000001, "1.000001"), (0.99999999, "0.9999999"), (1.1, "1.1")]
)
def test_a_printed_bound_is_still_a_bound(run, bound, printed):
    Path("chatty.py").write_text(CHATTY)
    Path("s.toml").write_text('problem = "chatty"\nstatus = "optimal"')
    out = run("solve", "s.toml", "--plugin", "chatty.py", "--time-limit", bound).out
    assert ["bound", printed] in [line.split() for line in out.splitlines()]


@pytest.mark.parametrize(("status", "code"), [("time_limit", 0), ("interrupted", 130)])
def test_a_local_plugin_cannot_print_into_the_json(run, status, code):
    Path("chatty.py").write_text(CHATTY)
    Path("s.toml").write_text(f'problem = "chatty"\nstatus = "{status}"')
    words = ["solve", "s.toml", "--json", "--plugin", "chatty.py", "--time-limit", 7]
    out, err = run(*words, code=code)
    assert json.loads(out)["bound"] == 7
    assert err.split() == ["loading", "solving"]


class Commands:
    @hookimpl
    def monoopt_commands(self):
        return [
            Command("where", "Print a scenario.", "monoopt.cli.init:init"),
            Command("absent", "Never imported for help.", "absent_module:run"),
        ]


def test_plugins_add_commands_that_load_on_use(run, monkeypatch):
    registry = build_registry([Commands()])
    registry.broken["old (old.plugin)"] = "ImportError: gone"
    monkeypatch.setattr("monoopt.cli.options.build_registry", lambda files: registry)
    assert "Never imported for help." in run("--help").out
    assert "does not load" in run("absent", code=2).err
    out, err = run("where", "wpr-ts", "--out", "-")
    assert 'problem = "wpr-ts"' in out
    assert "old (old.plugin) is left out: ImportError: gone" in err
    assert "ImportError: gone" in run("list").out


def test_a_solve_imports_nothing_heavy():
    heavy = [
        "cvxpy",
        "picos",
        "matplotlib",
        "h5py",
        "dask",
        "scipy.optimize",
        "scipy.stats",
        "scipy.io",
    ]
    code = (
        "import atexit, sys; from monoopt.cli import main\n"
        f"atexit.register(lambda: print('heavy:', *set({heavy}) & set(sys.modules)))\n"
        f"main(['solve', {str(PAPER)!r}])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert done.stdout.splitlines()[-1] == b"heavy:"


def test_a_status_given_as_text_is_converted_or_refused(run):
    plugin = CHATTY.replace('Status(scenario.data["status"])', 'scenario.data["status"]')
    Path("chatty.py").write_text(plugin)
    Path("s.toml").write_text('problem = "chatty"\nstatus = "heuristic"')
    words = ["solve", "s.toml", "--plugin", "chatty.py", "--time-limit", 7]
    assert "does not search the whole problem" in run(*words, "--out", "r.json").out
    assert read_result("r.json")[0].status == "heuristic"
    assert "did you mean 'optimal'" in run(*words, "--set", "status=Optimal", code=2).err
