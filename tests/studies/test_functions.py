"""Studies of plain functions."""

import functools
import json
import math
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from studies.helpers import stored, tables

import monoopt
from monoopt import InputError
from monoopt.scenario import Scenario
from monoopt.studies import merge, plot_sweep, sweep_functions
from monoopt.studies.plan.functions import check_functions
from monoopt.studies.report.quantities import is_minimized
from monoopt.studies.run.solver import Solver
from monoopt.studies.store.records import SweepTask


def optimum(random, power):
    gains = random.exponential(size=2)
    return monoopt.maximize_formula(
        lambda x: (gains * x).sum(), 0, [power, power], constraints=lambda x: x.sum() <= power
    )


def share(random, power, weight):
    gains = random.exponential(size=2)
    return power * (weight * gains[0] + (1 - weight) * gains[1])


def gains_of(draw, seed=0):
    return Scenario({}, draw=draw, seed=seed).random().exponential(size=2)


def run(functions, out, **options):
    defaults = {"vary": {"power": [1, 10]}, "draws": 3, "workers": 1, "progress": False}
    return sweep_functions(functions, out, **defaults | options)


def row_of(function, **vary):
    """The first row, as a worker gives it, but solved in this process."""
    study = check_functions({"f": function}, {key: [it] for key, it in vary.items()}, 1, 0)
    return Solver(study.pack()).solve(SweepTask(0, 0))


EVEN = functools.partial(share, weight=0.5)


def test_all_cases_see_the_same_draws_and_are_reported_as_a_scenarios_are(tmp_path):
    functions = {"optimum": optimum, "even": EVEN, "first": lambda rng, power: share(rng, power, 1)}
    results = run(functions, tmp_path, seed=4)
    choose = {"optimum": max, "even": np.mean, "first": lambda gains: gains[0]}
    rows = list(results.rows())
    assert len(rows) == 18
    for row in rows:
        case, power = row.settings["case"], int(row.settings["power"])
        assert row.value == pytest.approx(power * choose[case](gains_of(row.draw, 4)), rel=2e-4)
        assert row.status == ("optimal" if case == "optimum" else "heuristic")
        assert math.isnan(row.bound) == (case != "optimum")
    (gap,) = results.summary(reference="optimum", where={"case": "even", "power": 10})
    expected = np.mean([10 * np.ptp(gains_of(draw, 4)) / 2 for draw in range(3)])
    assert gap.mean == pytest.approx(expected, rel=1e-3)
    pytest.importorskip("pandas")
    assert results.to_frame()["power"].tolist() == [1, 1, 1, 10, 10, 10] * 3
    pytest.importorskip("matplotlib")
    assert plot_sweep(results).axes[0].get_xlabel() == "Power"


def test_shards_and_an_extension_give_the_tables_of_one_run(tmp_path):
    larger = {"first": functools.partial(share, weight=1), "even": EVEN}
    options = {"vary": {"power": np.array([1, 5, 10])}, "draws": 4}
    run({"even": EVEN}, tmp_path / "a", shard=(1, 2))
    before = list(merge(tmp_path / "a", tmp_path / "out").rows())
    with pytest.raises(InputError, match="extend=True"):
        run(larger, tmp_path / "out", **options)
    grown = run(larger, tmp_path / "out", extend=True, **options)
    assert {row.seconds for row in before} <= {row.seconds for row in grown.rows()}
    assert tables(grown.folder) == tables(run(larger, tmp_path / "fresh", **options).folder)


SCRIPT = """
import functools, sys
from monoopt.studies import sweep_functions

@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1

def named(random, method):
    return len(method) + factorial(3) * sum(len(it) for it in NAMES if it in {"a", "bb", "ccc"})

NAMES = {"a", "bb", "ccc", "e"}
functions = {"named": named, "bad": lambda random, method: 1 / 0}
results = sweep_functions(functions, sys.argv[1], vary={"method": ["zf"]}, workers=1)
print(*[(row.value, row.seconds) for row in results.rows()][0])
"""


def test_a_script_needs_no_guard_and_may_move_and_gain_comments(tmp_path, monkeypatch):
    outputs = []
    for seed, text in enumerate([SCRIPT, '"""A study."""\n\n' + SCRIPT.replace(":\n", ":  # x\n")]):
        (script := tmp_path / f"study{seed}.py").write_text(text)
        monkeypatch.setenv("PYTHONHASHSEED", str(seed))
        command = [sys.executable, script, tmp_path / "out"]
        outputs.append(subprocess.run(command, capture_output=True, text=True, check=True))
    assert outputs[0].stdout == outputs[1].stdout
    assert outputs[0].stdout.startswith("38.0 ")
    assert (
        "1 of 2 solves failed; the first, at case = bad, method = zf, draw 0: "
        "study0.py, line 13, in <lambda>: ZeroDivisionError"
    ) in outputs[0].stderr


def test_an_error_in_a_library_names_the_users_line():
    def singular(random):
        return np.linalg.inv(np.zeros((2, 2)))

    line = singular.__code__.co_firstlineno + 1
    expected = f"test_functions.py, line {line}, in singular: LinAlgError: Singular matrix"
    assert row_of(singular)[2:6] == ("failed", None, None, expected)


@pytest.mark.parametrize("returned", [None, "3", (1, 2), np.ones(2), 1j, math.nan, True])
def test_a_bad_return_value_says_what_was_expected(returned):
    row = row_of(lambda random: returned)
    assert row.status == "failed"
    assert row.reason.endswith("; return a monoopt.Result, or one real number")


@pytest.mark.parametrize("returned", [3, np.float32(3), np.int64(3), np.array(3.0)])
def test_any_real_number_is_a_value(returned):
    assert row_of(lambda random: returned)[2:5] == ("heuristic", 3.0, None)


@pytest.mark.parametrize("search", [monoopt.minimize_formula, monoopt.minimize])
def test_a_row_says_that_it_minimises_even_if_no_gap_is_left(search):
    row = row_of(lambda random: search(lambda x: x.sum(axis=-1), 1, [2]))
    assert is_minimized(json.loads(row.result))


def test_values_arrive_as_given_even_under_the_names_of_solver_settings():
    given = {"rtol": "10 mW", "time_limit": -1, "problem": True, "x": math.inf}
    assert row_of(lambda *, random, **values: int(values == given), **given).value == 1


@pytest.mark.parametrize(
    ("functions", "options", "message"),
    [
        ({"f": lambda random: 1}, {}, r"\['f'\]: takes \(random\), but is called with \(random, p"),
        ({"f": lambda random, powr=1: 1}, {}, "unexpected keyword argument 'power'"),
        ({"f": lambda power: 1}, {}, r"takes \(power\)"),
        ({"f": share}, {}, "'weight'"),
        ({"f": functools.partial(EVEN, power=2)}, {}, "fixes power"),
        ({"f": 3}, {}, r"give a function of \(random, power\)"),
        ([EVEN], {}, "functions: .* give a dictionary"),
        ({}, {}, "functions: .* give a dictionary"),
        ({1: EVEN}, {}, "name each function with text"),
        ({"f": EVEN}, {"vary": {"power": 3}}, "^vary.power: .* give a list"),
        ({"f": EVEN}, {"vary": {"power": []}}, "^vary.power: give a list"),
        ({"f": EVEN}, {"vary": {"power": [[1, 2]]}}, "^vary.power: .* real numbers or text"),
        ({"f": EVEN}, {"vary": {"power": [1, 1.0]}}, "^vary.power: .* twice"),
        ({"f": EVEN}, {"vary": {"random": [1]}}, "^vary.random: .* choose another"),
        ({"f": EVEN}, {"draws": 0}, "^draws: got 0"),
        ({"f": EVEN}, {"draws": 10**9}, "^draws: .* limit"),
        ({"f": EVEN}, {"seed": -1}, "^seed: got -1"),
        ({"even": EVEN}, {"redo": ["evn"]}, "^redo: .*did you mean 'even'"),
        ({"f": functools.partial(share, weight=threading.Lock())}, {}, "cannot be sent"),
    ],
)
def test_bad_input_is_one_error_before_the_folder_is_made(functions, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(functions, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_redo_keeps_the_other_cases_and_an_interrupted_one_goes_on(tmp_path, monkeypatch):
    out, log = tmp_path / "out", str(tmp_path / "log")

    def scaled(factor):
        def function(random, power):
            with Path(log).open("a") as stream:
                stream.write(".")
            return factor * power

        return {"even": EVEN, "scaled": function}

    kept = [row.seconds for row in run(scaled(1), out).rows()][:6]
    with pytest.raises(InputError, match=r"case 'scaled' has changed.*redo=\['scaled'\]"):
        run(scaled(2), out, redo=["even"], extend=True)
    assert stored(out) == 12

    def stop(self):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("monoopt.studies.store.store.Store.finish_redoing", stop)
        with pytest.raises(KeyboardInterrupt):
            run(scaled(2), out, redo="scaled", shard=(1, 2))
    assert [row.value for row in merge(out, tmp_path / "peek").rows()][6:] == [2, 2, 20]
    rows = list(run(scaled(2), out, redo=["scaled"]).rows())
    assert [row.seconds for row in rows[:6]] == kept
    assert [row.value for row in rows[6:]] == [2, 2, 2, 20, 20, 20]
    assert len(Path(log).read_text()) == 12
    with pytest.raises(InputError, match="case 'scaled' differs"):
        merge([out, run(scaled(3), tmp_path / "other", shard=(1, 12)).folder], tmp_path / "mixed")
    # A finished redo is done again on request, as after an edit to a data file.
    run(scaled(2), out, redo=["scaled"])
    assert len(Path(log).read_text()) == 18
