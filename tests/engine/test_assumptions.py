"""What a plugin's result assumes, and why a search gave up, show wherever the result does."""

import csv
import json

import attrs
import pytest
from engine.toys import Ball, linear

import monoopt
from monoopt.plugins import ProblemFamily, build_registry, hookimpl, prepare
from monoopt.scenario import read_result

LIMIT = "no variable exceeds 1e6"


class Rebuilding(ProblemFamily):
    """Makes a result of its own, as the paper's methods do."""

    name = "rebuilding"

    def load(self, scenario):
        return scenario.data["kind"]

    def solve(self, kind, settings):
        if kind == "thin":
            sides = {"normal": lambda x: x[:, 0] ** 2 <= 2, "conormal": lambda x: x[:, 0] ** 2 >= 2}
            return monoopt.maximize(linear, 0, [4], **sides)
        found = monoopt.maximize(linear, 0, [1], normal=Ball())
        return attrs.evolve(found, assumptions=(LIMIT,) if kind == "assumed" else ())

    def report(self, kind, result):
        return {"design": None, **({"reason": 7} if kind == "own key" else {})}


@hookimpl
def monoopt_problems():
    return [Rebuilding()]


def solved(kind, tmp_path):
    registry = build_registry(files=[__file__])
    job = prepare({"problem": "rebuilding", "kind": kind}, registry=registry)
    result = job.solve()
    (tmp_path / "result.json").write_text(job.to_json(result))
    return job.summary(result), *read_result(tmp_path / "result.json")


def test_the_summary_and_the_json_show_an_assumption(tmp_path):
    summary, result, record = solved("assumed", tmp_path)
    assert LIMIT in summary
    assert "proves" not in summary
    assert (record["proven"], record["assumptions"]) == (False, [LIMIT])
    assert result.assumptions == (LIMIT,)


def test_the_summary_and_the_json_show_why_a_search_stalled(tmp_path):
    summary, result, record = solved("thin", tmp_path)
    assert "too thin" in result.reason
    assert record["reason"] == result.reason
    assert result.reason in summary


def test_no_entry_of_a_family_replaces_the_reason(tmp_path):
    _, result, record = solved("own key", tmp_path)
    assert (record["reason"], result.reason, result.proven) == ("", "", True)


def test_an_older_result_may_hold_a_familys_own_reason(tmp_path):
    older = solved("plain", tmp_path)[2] | {"reason": 7}
    del older["proven"], older["assumptions"]
    (tmp_path / "older.json").write_text(json.dumps(older))
    result, record = read_result(tmp_path / "older.json")
    assert (record["reason"], result.reason, result.proven) == (7, "", True)


def test_a_sweep_shows_assumptions_and_reasons(tmp_path, capsys):
    from monoopt.cli import main
    from monoopt.studies import SweepResults

    sweep = {"vary": {"kind": ["plain", "assumed", "thin"]}}
    study, out = tmp_path / "study.json", tmp_path / "out"
    study.write_text(json.dumps({"problem": "rebuilding", "kind": "plain", "sweep": sweep}))
    with pytest.raises(SystemExit):
        main(["sweep", str(study), "--out", str(out), "--plugin", __file__, "--workers", "1"])
    assert "1 of them" in capsys.readouterr().out
    plain, assumed, thin = SweepResults(out).rows()
    assert (plain.assumptions, plain.reason, assumed.assumptions) == ((), "", (LIMIT,))
    assert "too thin" in thin.reason
    with (out / "summary.csv").open() as table:
        assert [row["assumed"] for row in csv.DictReader(table)] == ["0", "1", "0"]
