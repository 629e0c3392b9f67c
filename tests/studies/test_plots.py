import json
import math
import struct
import warnings
from pathlib import Path

import numpy as np
import pytest
from studies.helpers import legend_of, run, study

from monoopt import InputError, Progress, Result, Status
from monoopt.scenario import Scenario
from monoopt.scenario.records import make_record
from monoopt.studies import plot_convergence, plot_sweep
from monoopt.studies.figures import files as figure_files
from monoopt.studies.report.summary import better_in_logs

pytest.importorskip("matplotlib", reason="needs the plot extra")

STEPS = [Progress(0, 0, -math.inf, 9), Progress(1, 0, 2, 4), Progress(2, 0, 3, 3.5)]
SOLVED = Result(status=Status.TIME_LIMIT, x=None, value=3, bound=3.5, history=STEPS)


@pytest.fixture
def drawn(monkeypatch, tmp_path_factory):
    """The figures, in place of their files."""
    monkeypatch.chdir(tmp_path_factory.mktemp("numbers"))
    figures = []
    monkeypatch.setattr(figure_files, "_save", lambda figure, *_: figures.append(figure))
    return figures


def test_curves_show_the_means_and_intervals_with_units(finished, drawn):
    plot_sweep(finished, "curves.pdf")
    (axes,) = drawn[0].axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Power (mW)", "Rate (bit/s/Hz)")
    assert axes.get_xscale() == "log"
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["exact", "half"]
    exact = finished.summary()[::2]
    assert axes.lines[0].get_xydata().tolist() == [
        [power, point.mean] for power, point in zip((1, 10, 100), exact, strict=True)
    ]
    bars = np.array(axes.collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(bars, [(point.low, point.high) for point in exact])
    handles = axes.get_legend().legend_handles
    assert len({h.get_marker() for h in handles}) == len({h.get_linestyle() for h in handles}) == 2


def test_many_curves_all_differ_in_greyscale(drawn, tmp_path):
    vary = {"link.power": [f"{power} mW" for power in range(1, 9)], "method": ["exact", "half"]}
    results = run(study(2, vary=vary), tmp_path)
    plot_sweep(results, "curves.pdf", x="method")
    assert len({handle.get_marker() for handle in drawn[0].legends[0].legend_handles}) == 8


def test_markers_without_lines_all_differ(drawn, tmp_path):
    vary = {"link.power": [f"{power} mW" for power in range(1, 41)], "method": ["exact", "half"]}
    plot_sweep(run(study(1, vary=vary), tmp_path), "curves.pdf", x="method")
    handles = legend_of(drawn[0]).legend_handles
    assert len({(handle.get_marker(), handle.get_color()) for handle in handles}) == 40


def test_any_key_can_be_the_x_axis(finished, drawn):
    plot_sweep(finished.folder, "curves.pdf", x="method")
    (axes,) = drawn[0].axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["exact", "half"]
    assert legend_of(drawn[0]).get_texts()[1].get_text() == "power = 0.01 W"


@pytest.mark.parametrize(
    ("numbers", "logs"), [([1, 2, 5, 10, 50], True), ([1, 10, 20, 30], False), ([3, 4], False)]
)
def test_the_scale_follows_the_spacing(numbers, logs):
    assert better_in_logs(numbers) == logs


def test_files_are_one_column_wide_with_embedded_fonts(finished, tmp_path, command):
    pdf, png = tmp_path / "a.pdf", tmp_path / "a.png"
    assert command("plot", finished.folder, "--out", pdf, "--out", png)[0] == 0
    assert b"/MediaBox [ 0 0 252 " in pdf.read_bytes()
    assert b"/FontFile2" in pdf.read_bytes()
    assert b"/Type3" not in pdf.read_bytes()
    assert struct.unpack(">I", png.read_bytes()[16:20]) == (1050,)


def test_an_unfinished_sweep_with_odd_names_is_drawn_with_warnings(tmp_path, command):
    cases = {name: {} for name in (r"$\nope$", "_hidden", "c", "d", "e")}
    run(study(3, vary={"link.antennas": [1, 2]}, cases=cases, trouble={"0": "raise"}), tmp_path,
        shard=(1, 2))  # fmt: skip
    code, _, errors = command("plot", tmp_path)
    assert (code, (tmp_path / "curves.pdf").exists()) == (0, True)
    assert "15 solves are not done yet" in errors
    assert "no mean at 5 of 10 points" in errors


def test_convergence_shows_both_bounds_and_their_gap(drawn, tmp_path, command):
    file = tmp_path / "result.json"
    file.write_text(json.dumps(make_record(SOLVED, {"objective": "rate", "unit": "bit/s"})))
    assert command("plot", file)[0] == 0
    top, bottom = drawn[0].axes
    assert (top.get_ylabel(), bottom.get_ylabel()) == ("Rate (bit/s)", "Gap (bit/s)")
    np.testing.assert_array_equal(
        [line.get_ydata() for line in (*top.lines, *bottom.lines)],
        [[9, 4, 3.5], [math.nan, 2, 3], [math.nan, 2, 0.5]],
    )


def test_a_result_without_a_history_is_refused(tmp_path):
    with pytest.raises(InputError, match="no history"):
        plot_convergence(Result(status=Status.HEURISTIC, x=None, value=1, bound=2), "a.pdf")


def test_a_plot_needs_no_file(finished, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for figure in (plot_convergence(SOLVED), plot_sweep(finished)):
        assert figure._repr_png_()[0].startswith(b"\x89PNG")
    assert not list(tmp_path.iterdir())
    figure.savefig("later.pdf")
    assert b"/Type3" not in Path("later.pdf").read_bytes()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--x", "power"], "choose from link.power, method"),
        (["--x", "method", "--log-x"], "not positive numbers"),
        (["--out", "a.jpg"], ".pdf or .png"),
        (["--x-label", r"$\nope$"], "cannot be drawn"),
        (["--y", "tt"], "choose from value, bound, seconds"),
        (["--y", "design.beam"], "is unknown"),
        (["--kind", "pie"], "choose from mean, cdf, outage, heatmap"),
        (["--kind", "outage"], "threshold: is missing"),
        (["--kind", "outage", "--threshold", "3 mW"], "give a finite number, in bit/s/Hz"),
        (["--threshold", "1"], "is for the kinds outage and heatmap"),
        (["--kind", "cdf", "--x", "method"], "leave x out"),
        (["--reference", "method=best"], "choose from exact, half"),
        (["--reference", "half", "--where", "method=half"], "leaves no other value"),
        (["--relative"], "give a reference too"),
        (["--where", "link.power=2 mW"], "choose from 1 mW, 0.01 W"),
        (["--where", "half"], "write KEY=VALUE"),
    ],
)
def test_bad_flags_exit_with_one_message(flags, message, finished, command):
    code, _, errors = command("plot", finished.folder, *flags)
    assert (code, errors.count("\n")) == (2, 1)
    assert message in errors
    assert not (finished.folder / "curves.pdf").exists()


def test_a_family_labels_its_keys_and_a_legend_keeps_every_name(drawn, tmp_path):
    table = {"cases": {"_a": {}, "b": {}}, "vary": {"network.hap_power": ["1 mW", "2 mW"]}}
    scenario = Scenario.from_file(Path(__file__).parents[2] / "examples" / "paper-ps.toml")
    plot_sweep(run(scenario.with_values({"sweep": table}), tmp_path), "curves.pdf")
    (axes,) = drawn[0].axes
    assert axes.get_xlabel() == "HAP power (mW)"
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["_a", "b"]


def test_letters_come_from_another_font_or_give_a_warning(finished, tmp_path, caplog):
    with warnings.catch_warnings(action="error"):
        # Armenian is not in the usual font, but in another that comes with Matplotlib.
        plot_sweep(finished, tmp_path / "a.pdf", x_label="Հզորություն")
    assert b"DejaVu" in (tmp_path / "a.pdf").read_bytes()
    assert "findfont" not in caplog.text
    with pytest.warns(UserWarning, match="Glyph 101120 .*missing from"):
        plot_sweep(finished, tmp_path / "a.png", x_label="\U00018b00")


def test_a_legend_keeps_a_name_that_starts_with_an_underscore(tmp_path):
    results = run(study(1, {"link.power": ["1 mW", "2 mW"]}, {"_a": {}, "b": {}}), tmp_path)
    assert [text.get_text() for text in legend_of(plot_sweep(results)).get_texts()] == ["_a", "b"]
