"""Failed and infeasible draws bias no mean, and tables and figures show where they are."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from studies.helpers import legend_of, run, table

from monoopt import InputError
from monoopt.scenario import Scenario
from monoopt.studies import merge, plot_sweep
from monoopt.studies.store.records import FAILED, Axis, Manifest, Record
from monoopt.studies.store.store import writing

# By case and target: each draw's least power in watts, or its status.
POWERS = [
    [1, 2, 3, 10],
    [2, 4, "infeasible", "infeasible"],
    [2, 3, 4, FAILED],
    [3, FAILED, "infeasible", "time_limit"],
]


def record(point, draw, power):
    if power == FAILED:
        return Record(point, draw, FAILED, reason="gave up")
    status, value = (power, None) if isinstance(power, str) else ("optimal", float(power))
    status = "time_limit" if power == 10 else status
    # The heuristic's numbers do not tell that it minimises.
    bound = 0.9 * value if value and point < 2 else None
    result = {"status": status, "value": value or "Infinity", "bound": bound, "proven": False}
    if value:
        result |= {"spent": 2 * value, "rate": 1 / value}
    return Record(point, draw, status, value, bound, seconds=1.0, result=json.dumps(result))


@pytest.fixture(scope="module")
def least(tmp_path_factory):
    axes = Axis("case", ("optimum", "greedy")), Axis("target", ("1", "2"), (1.0, 2.0))
    manifest = Manifest(
        scenario={},
        inputs={},
        axes=axes,
        draws=4,
        seed=0,
        objective="power",
        unit="W",
        labels={"spent": "spent (W)"},
    )
    folder = tmp_path_factory.mktemp("least")
    with writing(folder, manifest) as store:
        store.add(record(i, j, it) for i, row in enumerate(POWERS) for j, it in enumerate(row))
    return merge(folder, folder)


@pytest.fixture
def plot():
    pytest.importorskip("matplotlib", reason="needs the plot extra")
    return plot_sweep


def assert_fields(points, **expected):
    for name, numbers in expected.items():
        np.testing.assert_allclose([getattr(it, name) for it in points], numbers, err_msg=name)


def marks(axes):
    """The places of each sign."""
    signs = (line for line in axes.lines if str(line.get_marker()).startswith("$"))
    return [(it.get_marker().strip("$"), *place) for it in signs for place in it.get_xydata()]


def test_a_point_with_valueless_draws_has_only_a_conditional_mean(least):
    nan = math.nan
    assert_fields(
        least.summary(),
        mean=[4, nan, nan, nan],
        bound=[3.6, nan, nan, nan],
        conditional_mean=[4, 3, 3, 3],
        valueless=[0, 2, 1, 3],
        cut_short=[1, 0, 0, 1],
    )
    assert [math.isnan(it.low) for it in least.summary()] == [False, True, True, True]
    assert_fields(least.summary("rate")[1:2], mean=[nan], conditional_mean=[0.375])
    assert "conditional_mean" in least._repr_html_()


def test_a_fill_says_what_they_count_as(least):
    points = least.summary(fill="20000 mW")
    assert_fields(points, mean=[4, 11.5, 7.25, 15.75], count=[4] * 4, conditional_mean=[4, 3, 3, 3])
    with pytest.raises(InputError, match=r"fill.*finite number, in W"):
        least.summary(fill="3 m")


def test_a_heuristic_that_fails_on_hard_draws_does_not_beat_the_optimum(least):
    gaps = least.summary(reference="optimum")
    assert_fields(gaps, mean=[math.nan] * 2, conditional_mean=[1, 1], valueless=[1, 3])
    assert_fields(gaps, cut_short=[1, 1])
    assert_fields(least.summary(reference="optimum", fill=20), mean=[13 / 4, 17 / 4])
    # Where neither has a design, neither is worse.
    assert_fields(least.summary(reference="optimum", threshold=5), mean=[1 / 4, 1 / 4])
    assert_fields(least.summary(reference="greedy", threshold=0), mean=[0, 0])


@pytest.mark.parametrize(
    ("asked", "shares"),
    [
        ({"threshold": 3.5}, [1, 3, 2, 3]),
        ({"threshold": 3.5, "fill": 0}, [1, 1, 1, 0]),
        ({"threshold": 3.5, "larger_is_worse": False}, [3, 3, 3, 4]),
        ({"threshold": 7, "y": "spent"}, [1, 3, 2, 3]),
        ({"threshold": 0.3, "y": "rate"}, [1, 3, 2, 3]),
        ({"threshold": 2, "y": "seconds"}, [0, 0, 1, 1]),
    ],
)
def test_an_outage_counts_them_on_the_worse_side(least, asked, shares):
    assert_fields(least.summary(**asked), mean=np.divide(shares, 4), count=[4] * 4)


def test_a_frame_takes_a_fill(least):
    pytest.importorskip("pandas", reason="needs the pandas extra")
    means = least.to_frame(reference="optimum", fill=20).groupby(["case", "target"], sort=False)
    assert list(means["value"].mean()) == [4, 11.5, 7.25, 15.75]
    assert list(means["gap_to_reference"].mean()) == [0, 0, 13 / 4, 17 / 4]


def test_a_curve_has_no_point_there_and_says_why(least, plot):
    with pytest.warns(UserWarning, match="no mean at 3 of 4 points.*--fill"):
        figure = plot(least)
    (axes,) = figure.axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), [4, math.nan])
    assert ("§", 1, 4) in marks(axes)
    assert marks(*axes.child_axes) == [("†", 2, 0), ("†", 1, -1), ("†§", 2, -1)]
    assert [text.get_text() for text in legend_of(figure).get_texts()] == ["optimum", "greedy"]
    assert figure.texts[0].get_text().splitlines() == [
        "† 25% to 75% of the draws have no value; the point has no mean.",
        "§ 25% of the solves were cut short.",
    ]


def test_a_conditional_mean_is_drawn_under_its_own_name(least, plot):
    (axes,) = plot(least, conditional=True).axes
    assert axes.get_ylabel() == "Conditional mean power (W)"
    assert marks(axes) == [("§", 1, 4), ("†", 2, 3), ("†", 1, 3), ("†§", 2, 3)]
    with pytest.raises(InputError, match="conditional"):
        plot(least, conditional=True, kind="cdf")


def test_a_legend_below_the_axes_stays_clear_of_their_title_and_the_notes(least, plot, monkeypatch):
    monkeypatch.setattr("monoopt.studies.figures.drawing._MOST_INSIDE", 0)
    figure = plot(least, fill=20)
    figure.draw_without_rendering()
    parts = *figure.texts, *figure.legends, figure.axes[0].xaxis.label
    edges = [edge for part in parts for edge in part.get_window_extent().intervaly]
    assert (len(edges), edges) == (6, sorted(edges))


def test_a_cdf_and_a_heat_map_are_marked(least, plot):
    figure = plot(least, kind="cdf", where={"target": 1})
    assert [it.get_text() for it in legend_of(figure).get_texts()] == ["optimum §", "greedy †"]
    assert list(figure.axes[0].lines[1].get_ydata()) == [0, 0.25, 0.5, 0.75]
    with pytest.warns(UserWarning, match="no mean at 2 of 2"):
        axes = plot(least, kind="heatmap", where={"case": "greedy"}).axes[0]
    assert marks(axes) == [("†", 0, 0), ("†§", 1, 0)]


@pytest.mark.parametrize(
    ("flags", "column", "first"),
    [
        (["--fill", "20 W"], "greedy_mean_W", "7.25"),
        (["--conditional"], "greedy_conditional_mean_W", "3.0"),
        (["--kind=outage", "--threshold=3.5", "--smaller-is-worse"], "greedy_outage", "0.75"),
        (["--kind=heatmap"], "cut_short", "1"),
        (["--kind=cdf"], "greedy_2_valueless", "3"),
    ],
)
def test_the_command_line_writes_such_tables_again(
    flags, column, first, least, plot, command, tmp_path
):
    for _ in range(2):
        assert command("plot", least.folder, "--out", tmp_path / "a.csv", *flags)[0] == 0
    assert table(tmp_path / "a.csv")[0][column] == first


def test_the_command_line_counts_such_points(least, command, tmp_path):
    printed = command("merge", least.folder, "--out", tmp_path)[1]
    assert "no mean at 3 of 4 points" in printed
    assert "2 of them were cut short" in printed


def test_the_least_power_does_not_fall_as_the_target_rises(tmp_path):
    np.save(tmp_path / "f.npy", np.array([0.1, 0.0135]).reshape(2, 1, 1))
    scenario = {
        "problem": "wpr-ps",
        "network": {"hap_power": "50 mW", "noise_power": "-40 dBm"},
        "harvester": {"model": "linear", "efficiency": 0.5},
        "channels": {
            "hap_to_relay": {"file": str(tmp_path / "f.npy"), "draw_axis": 0},
            "relay_to_receiver": [0.03],
        },
        "objective": {"kind": "hap-power", "target_rate": 0.02},
        "sweep": {"vary": {"objective.target_rate": [0.02, 0.04]}},
    }
    results = run(scenario, tmp_path / "out")
    low, high = results.summary()
    assert math.isnan(high.mean)
    assert high.conditional_mean < low.mean < results.summary(fill="50 mW")[1].mean
    for y in ("value", "hap_mean_power"):
        assert [it.mean for it in results.summary(y, threshold="60 mW")] == [0, 0.5]


def test_an_efficiency_that_is_not_the_objective_says_so(plot, tmp_path):
    scenario = Path(__file__).parents[2] / "examples" / "paper-ps.toml"
    objective = {"kind": "energy-efficiency", "amplifier_efficiency": 0.4, "static_power": "10 mW"}
    results = run(
        Scenario.from_file(scenario).with_values({"objective": objective, "sweep.rtol": 0.1}),
        tmp_path,
    )
    assert plot(results).axes[0].get_ylabel().startswith("HAP energy efficiency")
    with pytest.warns(UserWarning, match="the objective, HAP energy efficiency, is value"):
        (old,) = results.summary("energy_efficiency")
    assert old.mean == results.summary("rate_over_relay_power")[0].mean


@pytest.mark.parametrize("release", ["released", "released-2a1a157"])
def test_a_released_folders_efficiency_gets_the_clear_label(release, plot, tmp_path):
    stored = Path(__file__).parents[1] / "compatibility" / release / "sweep"
    figure = plot(shutil.copytree(stored, tmp_path / "copy"), y="energy_efficiency")
    assert figure.axes[0].get_ylabel().startswith("Rate over relay power")
