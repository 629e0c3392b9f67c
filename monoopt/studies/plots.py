"""A plot of a sweep's curves."""

import math
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from monoopt.errors import InputError
from monoopt.studies.records import Axis, Manifest
from monoopt.studies.results import SweepResults
from monoopt.studies.store import reading
from monoopt.studies.style import axis_title, literal, paper_figure
from monoopt.studies.summary import Curve, along, horizontal_axis, rising, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_CURVES = 40  # As many as the style can tell apart.
_MAX_MARKERS = 20
_LEGEND_INSIDE = 4
_LEGEND_LINE = 0.17  # Inches.
_HEIGHT = 2.6


def plot_sweep(
    sweep: SweepResults | str | PathLike[str],
    *paths: str | PathLike[str],
    x: str | None = None,
    log_x: bool | None = None,
    x_label: str | None = None,
    y_label: str | None = None,
) -> None:
    """Draw the means of a sweep with their 95% intervals.

    Args:
        sweep: A sweep's results or its folder. It need not be finished.
        paths: Files that end in `.pdf` or `.png`.
        x: The varied key for the horizontal axis. Each combination of the others is a curve.
        log_x: Whether that axis is logarithmic. By default it is if that spaces the values better.
        x_label: In place of the key and its unit.
        y_label: In place of the objective and its unit.
    """
    folder = sweep.folder if isinstance(sweep, SweepResults) else Path(sweep)
    with reading(folder) as store:
        manifest, summaries = store.manifest, summarise(store.manifest, store.records())
    if not any(summary.count for summary in summaries):
        raise InputError(str(folder), "has no solve with a value yet, so there is nothing to draw")
    axis = horizontal_axis(manifest, x)
    curves = along(axis, summaries)
    if len(curves) > _MAX_CURVES:
        raise InputError(
            "x", f"{axis.key} leaves {len(curves)} curves, and {_MAX_CURVES} can be told apart; "
            "choose another key, or draw a part of summary.csv"
        )  # fmt: skip
    names = [_curve_name(curve, manifest) for curve in curves]
    columns = 2 if max(map(len, names)) <= 22 else 1
    legend_rows = math.ceil(len(curves) / columns) if len(curves) > _LEGEND_INSIDE else 0
    with paper_figure(*paths, height=_HEIGHT + _LEGEND_LINE * legend_rows) as figure:
        axes = figure.subplots()
        shifts = np.linspace(-0.3, 0.3, len(curves) + 2)[1:-1]
        lines = [_draw_curve(axes, axis, *pair) for pair in zip(curves, shifts, strict=True)]
        _scale(axes, axis, log_x)
        axes.set_xlabel(x_label or axis_title(_words(axis), axis.unit))
        axes.set_ylabel(y_label or axis_title(manifest.objective, manifest.unit))
        if len(curves) > 1:
            _add_legend(axes, lines, names, columns if legend_rows else None)


def _add_legend(axes: "Axes", lines: list[Any], names: list[str], columns: int | None) -> None:
    """Inside the axes, or below them in `columns`."""
    # Matplotlib before 3.10 drops a name that starts with an underscore, so names come afterwards.
    blanks = [""] * len(names)
    if columns is None:
        legend = axes.legend(lines, blanks)
    else:
        place: dict[str, Any] = {"loc": "outside lower center", "ncols": columns, "frameon": False}
        legend = axes.figure.legend(lines, blanks, **place)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)


def _draw_curve(axes: "Axes", axis: Axis, curve: Curve, shift: float) -> Any:
    """On an axis of names, `shift` sets the markers of different curves side by side."""
    order = rising(axis)
    places = [axis.numbers[at] for at in order] if axis.numbers else [at + shift for at in order]
    mean, low, high = np.array([(p.mean, p.low, p.high) for p in curve.points])[order].T
    (line,) = axes.plot(places, mean)
    if axis.numbers is None:
        line.set_linestyle("none")
    if axis.numbers and len(places) > _MAX_MARKERS:
        line.set_markevery(math.ceil(2 * len(places) / _MAX_MARKERS))
        axes.fill_between(places, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
    else:
        # With all three given, the bars do not use up the next curve's style.
        bare: dict[str, Any] = {"color": line.get_color(), "marker": "", "linestyle": ""}
        axes.errorbar(places, mean, (mean - low, high - mean), elinewidth=0.6, capsize=2, **bare)
    return line


def _scale(axes: "Axes", axis: Axis, log: bool | None) -> None:
    positive = axis.numbers is not None and min(axis.numbers) > 0
    if log and not positive:
        raise InputError("log_x", f"{axis.key} has values that are not positive numbers")
    if axis.numbers is None:
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"}
        crowded = len(axis.labels) * max(map(len, axis.labels)) > 50
        labels = [literal(label) for label in axis.labels]
        axes.set_xticks(range(len(labels)), labels, **(slant if crowded else {}))
        axes.set_xlim(-0.5, len(labels) - 0.5)
    elif log or (log is None and positive and _better_in_logs(axis.numbers)):
        from matplotlib.ticker import LogFormatter

        axes.set_xscale("log")
        if min(axis.numbers) >= 1 and max(axis.numbers) <= 1e4:  # 20 reads better than 2 × 10¹.
            axes.xaxis.set_major_formatter(LogFormatter())
            axes.xaxis.set_minor_formatter(LogFormatter())
    elif all(float(number).is_integer() for number in axis.numbers):
        axes.locator_params(axis="x", integer=True)


def _better_in_logs(numbers: Sequence[float]) -> bool:
    """Whether the values span a decade, and the widest hole between them is smaller in logs."""
    values = np.sort(numbers)
    if values[-1] < 10 * values[0]:
        return False
    linear, logarithmic = (np.diff(v).max() / np.ptp(v) for v in (values, np.log(values)))
    return bool(logarithmic < linear)


def _curve_name(curve: Curve, manifest: Manifest) -> str:
    axes = {axis.key: axis for axis in manifest.axes}
    parts = (
        f"{_words(axes[key])} = {label}"
        if axes[key].numbers or label in ("true", "false")
        else label
        for key, label in curve.settings.items()
    )
    return literal(", ".join(parts))


def _words(axis: Axis) -> str:
    return axis.title or axis.key.rpartition(".")[2].replace("_", " ")
