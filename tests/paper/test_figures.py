import csv
from pathlib import Path

import numpy as np
import pytest

from monoopt import Options
from monoopt.cli import main
from monoopt.plugins import prepare, solve_scenario
from monoopt.scenario import Scenario
from wpr_plugins.paper.figures import curves
from wpr_plugins.paper.figures.network import Setup

ROOT = Path(__file__).parents[2]
PAPER = Scenario.from_file(ROOT / "examples" / "paper-ps.toml")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main(["figures", *words])
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def three_powers(monkeypatch):
    monkeypatch.setattr(curves, "_MILLIWATTS", (4, 12, 50))


def heights(found):
    return {label: points[:, 1] for label, points in found.items()}


def test_the_figures_use_the_examples_network():
    ours, example = Setup(50).network(), prepare(PAPER).instance
    assert np.array_equal(ours.hap_to_relay, example.hap_to_relay)
    assert np.array_equal(ours.relay_to_receiver, example.relay_to_receiver)
    assert solve_scenario(PAPER).value == pytest.approx(
        curves._solve(Setup(50), "OPT-PS")[1].rate, rel=1e-4
    )


def test_a_figure_comes_with_its_numbers(run):
    pytest.importorskip("matplotlib", reason="needs the extra 'plot'")
    code, out, err = run("--out", "new/folder", "--only", "violation-probability")
    assert (code, err) == (0, "Drawing violation-probability (1 of 1)\n")
    assert "new/folder" in out
    files = {path.suffix: path for path in Path("new/folder").iterdir()}
    assert files[".png"].read_bytes().startswith(b"\x89PNG")
    assert files[".pdf"].read_bytes().startswith(b"%PDF")
    header, *rows = csv.reader(files[".csv"].read_text("utf-8-sig").splitlines())
    assert header == ["Curve", "Violation probability ζ", "Split ratio ρ"]
    scenario = PAPER.with_values({"network.hap_power": "30 mW"})
    expected = solve_scenario(scenario, options=Options(rtol=1e-7)).design.split_ratio
    assert [float(y) for _, x, y in rows if x == "0.3"] == pytest.approx(expected, abs=2e-3)
    ratios = np.array([float(y) for *_, y in rows]).reshape(3, -1)
    assert (np.diff(ratios) > 0).all()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--out", "new", "--only", "througput"], "did you mean 'throughput'"),
        (["--out", "file/new"], "--out: cannot make the folder"),
    ],
)
def test_bad_input_is_refused_before_any_work(run, words, message):
    Path("file").touch()
    code, out, err = run(*words)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not Path("new").exists()


def test_the_docs_show_every_figure():
    page = (ROOT / "docs" / "paper.md").read_text("utf-8")
    names = {chart.name for chart in curves.CHARTS}
    assert {path.stem for path in (ROOT / "docs" / "figures").glob("*.png")} >= names
    assert all(f"(figures/{name}.png)" in page for name in names)


def test_algorithm_1s_gap_falls_to_the_tolerance():
    found = heights(curves.convergence(gap=1e-2))
    assert (np.diff(found["Gap"]) <= 0).all()
    assert 0 < found["Gap"][-1] <= 1e-2 < found["Gap"][-2]


def test_the_feasible_set_is_normal_and_not_convex():
    for points in curves.feasible_set().values():
        noise, signal = points.T
        assert (np.diff(noise) < 0).all()
        assert (np.diff(signal) > 0).all()
        middle = (points[0] + points[-1]) / 2
        assert not (points >= middle / 2).all(axis=1).any()


@pytest.mark.usefixtures("three_powers")
def test_what_the_docs_say_of_throughput():
    rate = heights(curves.throughput())
    assert list(rate["OPT-TS"] > rate["OPT-PS"]) == [True, False, False]
    assert (rate["OPT-TS"] > 2.7 * rate["BRS-TS"]).all()
    assert (rate["OPT-PS"] > 2.7 * rate["BRS-PS"]).all()
    assert rate["CRB-PS"] / rate["OPT-PS"] == pytest.approx([0.996, 0.996, 0.837], abs=1e-3)
    assert rate["OPT-PS, ζ = 0.1"][0] == pytest.approx(rate["OPT-PS"][0], rel=1e-6)
    assert rate["OPT-PS, ζ = 0.1"][-1] < 0.6 * rate["OPT-PS"][-1]


@pytest.mark.usefixtures("three_powers")
def test_what_the_docs_say_of_efficiency_and_harvesters():
    efficiency, rate = heights(curves.energy_efficiency()), heights(curves.harvesters())
    assert (efficiency["OPT-PS"] > efficiency["OPT-TS"]).all()
    assert (np.diff(efficiency["OPT-TS"]) > 0).all()
    assert list(np.diff(efficiency["OPT-PS"]) > 0) == [False, True]
    shares = rate["OPT-PS, logistic"] / rate["OPT-PS, linear"]
    assert shares == pytest.approx([0.80, 0.81, 0.997], abs=0.01)


def test_designs_change_smoothly_where_the_optimum_is_flat():
    ratios = np.array(
        [curves._solve(Setup(40 + step), "OPT-PS")[0].split_ratio for step in range(9)]
    )
    assert np.abs(np.diff(ratios, n=3, axis=0)).max() < 3e-3
