"""Any number of the results: its means, gaps, outage and distribution, as tables and figures."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from studies.helpers import TOY, legend_of, run, study, table, tables, true_rate

from monoopt import InputError, Result, Status
from monoopt.plugins import build_registry
from monoopt.scenario import Scenario
from monoopt.studies import plot_sweep
from monoopt.studies.report.tables import plain

RATES = np.array([[true_rate(power, draw) for draw in range(20)] for power in (1, 10, 100)])
GAINS = np.array(
    [Scenario({}, draw=draw, seed=7).random().exponential(size=2) for draw in range(20)]
)
NAMES = ["时间切换", "功率分割", "<b>α</b>", "$β$"]


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    """Maximised and minimised cases, at 10 dBm. Draw 0 is infeasible, and draw 1 fails."""
    cases = {
        f"{problem} {method}": {"problem": problem, "method": method}
        for problem in ("toy", "cost")
        for method in ("exact", "half")
    }
    scenario = study(
        20, {"link.power": ["10 dBm"]}, cases, trouble={"0": "infeasible", "1": "raise"}
    )
    return run(scenario, tmp_path_factory.mktemp("troubled"))


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """Names in other scripts, and a key whose values are long lists."""
    gains = [[1.125] * 12, [2.5] * 18]
    vary = {"link.power": ["1 mW", "2 mW"], "link.gains": gains}
    return run(study(1, vary, {name: {} for name in NAMES}), tmp_path_factory.mktemp("odd"))


@pytest.fixture
def plot():
    pytest.importorskip("matplotlib", reason="needs the plot extra")
    return plot_sweep


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        ("design.t", 0.5),
        ("t", 0.5),
        ("design.gains", GAINS.mean()),
        ("design.gains.mean", GAINS.mean()),
        ("gains[1]", GAINS[:, 1].mean()),
        ("gap", 1e-4 * RATES[0].mean()),
        ("bound", 1.0001 * RATES[0].mean()),
    ],
)
def test_any_number_has_its_mean(finished, y, expected):
    point = finished.summary(y)[0]
    assert (point.mean, point.count) == (pytest.approx(expected), 20)


def test_a_gap_is_taken_draw_by_draw(finished):
    (point,) = finished.summary(reference="exact", where={"link.power": "10 dBm"})
    interval = stats.ttest_rel(RATES[1], RATES[1] / 2).confidence_interval(0.95)
    assert point.settings == {"link.power": "0.01 W", "method": "half"}
    assert (point.low, point.high) == pytest.approx(tuple(interval))
    shares = finished.summary(reference="method=exact", relative=True)
    assert [(it.low, it.high) for it in shares] == [pytest.approx((50, 50))] * 3


def test_a_worse_method_has_a_positive_gap_in_either_direction(troubled):
    for problem, percent in (("toy", 50), ("cost", 100)):
        where = {"case": f"{problem} half"}
        (point,) = troubled.summary(reference=f"{problem} exact", relative=True, where=where)
        assert (point.conditional_mean, point.count) == (pytest.approx(percent), 18)
    with pytest.raises(InputError, match="would compare cost with rate"):
        troubled.summary(reference="toy exact")


@pytest.mark.parametrize(("case", "threshold"), [("toy exact", 5), ("cost exact", "200 mW")])
def test_outage_counts_infeasible_and_failed_draws(troubled, case, threshold):
    (point,) = troubled.summary(threshold=threshold, where={"case": case})
    bad = 2 + int((RATES[1, 2:] < 5).sum())
    assert 10 < bad < 20
    assert (point.mean, point.count) == (bad / 20, 20)
    assert (point.low, point.high) == pytest.approx(tuple(stats.binomtest(bad, 20).proportion_ci()))


def test_outage_is_refused_across_both_directions(troubled):
    with pytest.raises(InputError, match="minimised and others maximised"):
        troubled.summary(threshold=1)


def test_a_frame_has_a_row_for_each_solve_in_si_units(troubled, finished):
    pytest.importorskip("pandas", reason="needs the pandas extra")
    frame = finished.to_frame(reference="exact")
    assert list(frame["link.power"].unique()) == [0.001, 0.01, 0.1]
    assert list(frame["value"]) == [row.value for row in finished.rows()]
    np.testing.assert_allclose(frame["design.gains.mean"][:20], GAINS.mean(axis=1))
    np.testing.assert_allclose(frame["gap_to_reference"][:40], [0] * 20 + [*RATES[0] / 2])
    with pytest.warns(UserWarning, match="8 rows have no value"):
        frame = troubled.to_frame()
    assert (set(frame["link.power"]), frame["case"][0]) == ({0.01}, "toy exact")
    assert list(frame["status"][:3]) == ["infeasible", "failed", "optimal"]
    assert list(frame["design.t"].isna()[:3]) == [True, True, False]


def test_tables_in_notebooks_escape_the_users_text(odd):
    result = Result(
        status=Status.STALLED,
        x=None,
        value=1,
        bound=2,
        design="<b>",
        reason="<b>",
        counts={"<b>": 1},
    )
    for page in (odd._repr_html_(), result._repr_html_()):
        assert "&lt;b&gt;" in page
        assert "<b>" not in page


def test_names_in_any_script_give_headers_that_tell_them_apart(odd):
    assert list(map(plain, NAMES)) == [
        "u65F6u95F4u5207u6362",
        "u529Fu7387u5206u5272",
        "b_alpha_per_b",
        "beta",
    ]
    header = list(table(odd.folder / "curves.csv")[0])
    assert all(any(it.startswith(plain(name)) for it in header) for name in NAMES)


def test_a_distribution_starts_at_the_share_without_a_design(troubled, plot, tmp_path):
    figure = plot(troubled, tmp_path / "a.png", kind="cdf", where={"case": "toy exact"})
    (axes,) = figure.axes
    assert axes.get_xlabel() == "Rate (bit/s/Hz)"
    np.testing.assert_allclose(axes.lines[0].get_ydata(), np.arange(2, 21) / 20)
    written = np.array([list(row.values()) for row in table(tmp_path / "a.csv")], float)
    np.testing.assert_allclose(written.T[:2], [np.sort(RATES[1, 2:]), np.arange(3, 21) / 20])
    assert table(tmp_path / "a.csv")[0]["value_valueless"] == "2"


def test_outage_is_drawn_and_written(finished, plot, tmp_path):
    figure = plot(finished, tmp_path / "a.svg", kind="outage", threshold=3, error_bars=False)
    (axes,) = figure.axes
    expected = (RATES / 2 < 3).mean(axis=1).tolist()
    assert (axes.lines[1].get_ydata().tolist(), len(axes.collections)) == (expected, 0)
    assert [float(row["half_outage"]) for row in table(tmp_path / "a.csv")] == expected


def test_a_heat_map_has_each_mean_in_its_cell(finished, plot, tmp_path):
    axes, bar = plot(finished, tmp_path / "a.eps", kind="heatmap").axes
    means = RATES.mean(axis=1)
    np.testing.assert_allclose(axes.collections[0].get_array(), [means, means / 2])
    assert [label.get_text() for label in axes.get_yticklabels()] == ["exact", "half"]
    assert (axes.get_xlabel(), bar.get_ylabel()) == ("Power (mW)", "Rate (bit/s/Hz)")
    cell = table(tmp_path / "a.csv")[3]
    assert (cell["link_power_mW"], cell["method"]) == ("10.0", "half")
    assert float(cell["mean_bit_per_s_per_Hz"]) == pytest.approx(means[1] / 2)


def test_labels_come_from_the_family_and_the_results(finished, troubled, plot):
    assert plot(finished, y="t").axes[0].get_ylabel() == "Time share (slots)"
    with pytest.warns(UserWarning, match="no mean at 1 of 1 points"):
        assert plot(troubled, where={"case": "cost half"}).axes[0].get_ylabel() == "Cost (W)"


def test_the_same_numbers_give_the_same_files(finished, plot, tmp_path, caplog):
    files, versions = [tmp_path / f"a.{suffix}" for suffix in ("svg", "eps")], []
    for _ in range(2):
        plot(finished, *files)
        versions.append([file.read_bytes() for file in files])
    assert versions[0] == versions[1]
    assert (b"<svg" in versions[0][0], versions[0][1][:4]) == (True, b"%!PS")
    assert "transparency" not in caplog.text
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.csv", "a.eps", "a.svg"]


def test_a_figures_numbers_replace_no_other_table(finished, plot, tmp_path, command):
    folder = shutil.copytree(finished.folder, tmp_path / "copy")
    (folder / "mine.csv").write_text("precious\n")
    pictures = [word for name in ("curves", "mine") for word in ("--out", folder / f"{name}.svg")]
    assert "mine.figure.csv" in command("plot", folder, "--y", "t", *pictures)[1]
    assert command("plot", folder, "--out", folder / "results.csv")[0] == 2
    assert (tables(folder), Path(folder, "mine.csv").read_text()) == (
        tables(finished.folder),
        "precious\n",
    )
    assert table(folder / "curves.figure.csv")[0]["exact_mean_slots"] == "0.5"


@pytest.mark.parametrize("where", [None, {"case": NAMES[0]}, {"link.gains": [2.5] * 18}])
def test_a_legend_stays_on_the_page_and_off_the_data(odd, plot, where):
    with warnings.catch_warnings(action="ignore"):
        figure = plot(odd, where=where)
        figure.draw_without_rendering()
        box, (axes,) = legend_of(figure).get_window_extent(), figure.axes
        assert axes.get_window_extent().height > 1.8 * figure.dpi
    assert figure.bbox.contains(*box.min)
    assert figure.bbox.contains(*box.max)
    for line in axes.lines:
        ends = axes.transData.transform(line.get_xydata())
        assert not box.count_contains(np.linspace(ends[0], ends[-1], 200))


@pytest.mark.parametrize(
    ("notes", "ending"), [(["W"], "_mean_W"), (["J", "J"], "_mean_J"), (["W", "J"], "_mean")]
)
def test_tables_name_only_a_unit_that_every_point_has(notes, ending, tmp_path):
    plugin = shutil.copy(TOY, tmp_path)
    with Path(plugin).open("a") as stream:
        stream.write('Toy.measure = lambda self, instance: ("cost", instance[0].link.note)\n')
    cases = {f"case {at}": {"link": {"note": note}} for at, note in enumerate(notes)}
    scenario = study(1, {"link.power": ["1 mW", "2 mW"]}, cases)
    results = run(scenario, tmp_path / "out", registry=build_registry(files=[plugin]))
    means = [name for name in table(results.folder / "curves.csv")[0] if "_mean" in name]
    assert [name.endswith(ending) for name in means] == [True] * 2 * len(notes)
    assert {row.result["unit"] for row in results.rows()} == set(notes)
