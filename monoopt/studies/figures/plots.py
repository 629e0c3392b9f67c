"""The usual figures of a sweep."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from monoopt.errors import InputError
from monoopt.studies.figures.files import axis_title, literal, tabulated_figure
from monoopt.studies.report.results import SweepResults
from monoopt.studies.report.sample import Sample
from monoopt.studies.report.summary import Summary, along, horizontal_axis, ranked_axes
from monoopt.studies.report.tables import Table, cells_table, curves_table, distributions_table
from monoopt.studies.store.records import FAILED, Axis, Manifest
from monoopt.studies.store.store import reading

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

KINDS = ("mean", "cdf", "outage", "heatmap")

# Limit: the style tells this many curves apart.
_MOST_CURVES = 40
# Limit: more heat maps than this, one above the other, are far taller than a page.
_MOST_PANELS = 6
# In inches: the page's height, and the room for a title along each side of the axes.
_HEIGHT = 2.6
_PANEL_HEIGHT = 1.9
_ACROSS, _UP = 2.8, 2.1


def plot_sweep(
    sweep: SweepResults | str | PathLike[str],
    *paths: str | PathLike[str],
    kind: str = "mean",
    y: str = "value",
    reference: str | None = None,
    relative: bool = False,
    threshold: float | str | None = None,
    where: Mapping[str, object] | None = None,
    x: str | None = None,
    error_bars: bool = True,
    log_x: bool | None = None,
    log_y: bool | None = None,
    x_label: str | None = None,
    y_label: str | None = None,
    force: bool = False,
) -> "Figure":
    """Draw one number of a sweep's results, and return the Matplotlib figure.

    `y`, `reference`, `relative`, `threshold` and `where` are as for `SweepResults.summary`.

    Args:
        sweep: A sweep's results or its folder. It need not be finished.
        paths: Files that end in `.pdf`, `.png`, `.svg` or `.eps`. The numbers go to a `.csv` file
            of the same name, or to one that is named here.
        kind: `"mean"`, `"cdf"`, `"outage"`, or `"heatmap"`, which shows means, or outage
            probabilities if there is a `threshold`.
        x: The varied key for the horizontal axis. Each combination of the others is a curve.
        error_bars: Whether means and probabilities show their 95% intervals.
        log_x: Whether that axis is logarithmic. By default it is if that spaces the values better.
        log_y: The same for the vertical axis, or a heat map's colours. By default, only outage
            probabilities are, if they span a decade and none is 0.
        x_label: In place of the horizontal axis's title.
        y_label: In place of the vertical axis's, or the colour bar's.
        force: Whether to replace links, and files that monoopt did not write.
    """
    _check_kind(kind, threshold, x, log_x)
    folder = sweep.folder if isinstance(sweep, SweepResults) else Path(sweep)
    with reading(folder) as store:
        sample = Sample.of(store, y, reference, relative, where)
    level = None if threshold is None else sample.read_threshold(threshold)
    summaries = sample.summaries if level is None else sample.outages(level)
    if not any(summary.count for summary in summaries):
        reason = f"has no solve with a {y} yet, so there is nothing to draw"
        raise InputError(str(folder), reason)
    title = axis_title(sample.name, sample.unit) if level is None else _outage_title(sample, level)
    look = _PlotOptions(x, error_bars, log_x, log_y, x_label, y_label, title, level is not None)
    plan = {"cdf": _distributions, "heatmap": _heat_maps}.get(kind, _curves)
    table, height, draw = plan(sample, summaries, look)
    with tabulated_figure(paths, table, height, force) as figure:
        draw(figure)
    _warn_of_gaps(sample, counts_designless=kind == "cdf" or level is not None)
    return figure


@attrs.frozen
class _PlotOptions:
    """What the user asked of the picture, and the title of the number that it shows."""

    x: str | None
    error_bars: bool
    log_x: bool | None
    log_y: bool | None
    x_label: str | None
    y_label: str | None
    title: str
    is_outage: bool


# A figure's numbers, its height, and how to draw it once Matplotlib is known to be there.
_Plan = tuple[Table, float, Callable[["Figure"], None]]


def _curves(sample: Sample, summaries: Sequence[Summary], look: _PlotOptions) -> _Plan:
    axis = horizontal_axis(sample.manifest, look.x)
    curves = along(axis, summaries)
    names = [_name(curve.settings, sample.manifest) for curve in curves]
    _check_count(len(curves), _MOST_CURVES, "curves")
    log_y = _is_log_y([summary.mean for summary in summaries], look)

    def draw(figure: "Figure") -> None:
        from monoopt.studies.figures.drawing import draw_curves, scale_x

        axes = figure.subplots()
        axes.set_yscale("log" if log_y else "linear")
        lines = draw_curves(axes, axis, curves, look.error_bars)
        scale_x(axes, axis, look.log_x)
        _finish(axes, look.x_label or _title(axis), look.y_label or look.title, lines, names)

    return curves_table(axis, curves, *_headings(sample, look)), _HEIGHT, draw


def _distributions(sample: Sample, summaries: Sequence[Summary], look: _PlotOptions) -> _Plan:
    _check_count(len(summaries), _MOST_CURVES, "curves")
    varied = [axis.key for axis in sample.manifest.axes if len(axis.labels) > 1]
    settings = [{key: summary.settings[key] for key in varied} for summary in summaries]
    steps = []
    for outcomes in map(sample.outcomes, range(len(summaries))):
        finite, below = outcomes[np.isfinite(outcomes)], int(np.isneginf(outcomes).sum())
        steps.append((finite, (below + np.arange(len(finite) + 1)) / max(len(outcomes), 1)))
    if look.log_x and np.nanmin(sample.numbers) <= 0:
        raise InputError("log_x", f"the {sample.name} has values that are not positive")

    def draw(figure: "Figure") -> None:
        from monoopt.studies.figures.drawing import draw_distributions

        axes = figure.subplots()
        axes.set(xscale="log" if look.log_x else "linear", yscale="log" if look.log_y else "linear")
        lines = draw_distributions(axes, steps)
        names = [_name(it, sample.manifest) for it in settings]
        _finish(axes, look.x_label or look.title, look.y_label or "CDF", lines, names)

    return distributions_table(settings, steps, f"{sample.name} {sample.unit}"), _HEIGHT, draw


def _heat_maps(sample: Sample, summaries: Sequence[Summary], look: _PlotOptions) -> _Plan:
    manifest = sample.manifest
    if len(ranked := ranked_axes(manifest)) < 2:
        raise InputError("kind", "a heat map needs two varied keys, or one and cases")
    across = horizontal_axis(manifest, look.x or ranked[0].key)
    up = next(axis for axis in ranked if axis is not across)
    panels: dict[str, list[list[float]]] = {}
    for row in along(across, summaries):
        rest = {key: label for key, label in row.settings.items() if key != up.key}
        panels.setdefault(_name(rest, manifest), []).append([it.mean for it in row.points])
    _check_count(len(panels), _MOST_PANELS, "panels")
    log = _is_log_y([summary.mean for summary in summaries], look)

    def draw(figure: "Figure") -> None:
        from monoopt.studies.figures.drawing import draw_heat_maps, fit_titles

        maps = list(map(np.array, panels.values()))
        drawn, bar = draw_heat_maps(figure, across, up, maps, log)
        bar.set_ylabel(look.y_label or look.title)
        drawn[-1].set_xlabel(look.x_label or _title(across))
        for axes, name in zip(drawn, panels, strict=True):
            axes.set(title=name, ylabel=_title(up))
            fit_titles(axes, _ACROSS - 0.6, _PANEL_HEIGHT - 0.3)
        fit_titles(bar, _ACROSS, _PANEL_HEIGHT * len(maps))

    height = _HEIGHT + _PANEL_HEIGHT * (len(panels) - 1)
    return cells_table(manifest, summaries, *_headings(sample, look)), height, draw


def _finish(axes: "Axes", across: str, up: str, lines: list[Any], names: list[str]) -> None:
    from monoopt.studies.figures.drawing import add_legend, fit_titles

    axes.set(xlabel=across, ylabel=up)
    fit_titles(axes, _ACROSS, _UP)
    drawn = [at for at, line in enumerate(lines) if np.isfinite(line.get_ydata()).any()]
    if len(lines) > 1 and drawn:
        add_legend(axes, [lines[at] for at in drawn], [names[at] for at in drawn])


def _check_kind(kind: str, threshold: object, x: str | None, log_x: bool | None) -> None:
    if kind not in KINDS:
        raise InputError.unknown("kind", kind, KINDS)
    if kind == "outage" and threshold is None:
        raise InputError("threshold", "is missing; give the level at which a draw is in outage")
    if kind in ("mean", "cdf") and threshold is not None:
        raise InputError("threshold", "is for the kinds outage and heatmap; choose one, or drop it")
    if kind == "cdf" and x is not None:
        raise InputError("x", "a CDF has the number y on its horizontal axis; leave x out")
    if kind == "heatmap" and log_x:
        raise InputError("log_x", "a heat map has a cell of one size for each value; leave it out")


def _check_count(count: int, most: int, things: str) -> None:
    if count > most:
        reason = f"there are {count} {things}, and {most} can be told apart; choose some, KEY=VALUE"
        raise InputError("where", reason)


def _is_log_y(means: Iterable[float], look: _PlotOptions) -> bool:
    known = [mean for mean in means if not np.isnan(mean)]
    if look.log_y is None:
        return look.is_outage and 0 < 10 * min(known) <= max(known)
    if look.log_y and max(known) <= 0:
        raise InputError("log_y", "no point is above 0; leave it out")
    if look.log_y and (hidden := sum(mean <= 0 for mean in known)):
        warnings.warn(f"{hidden} points are not above 0, so a log scale omits them", stacklevel=4)
    return look.log_y


def _warn_of_gaps(sample: Sample, counts_designless: bool) -> None:
    """Warn of the solves that the figure leaves out, since the picture does not show them."""
    missing = sum(point.missing for point in sample.summaries)
    failed = sum(point.statuses.get(FAILED, 0) for point in sample.summaries)
    designless = int(sample.designless.sum())
    others = int(np.isnan(sample.numbers).sum()) - missing - failed - designless
    gaps = {
        "are not done yet": missing,
        "failed": failed * counts_designless,
        "failed or found no design": (failed + designless) * (not counts_designless),
        f"have no finite {sample.name}": others,
    }
    for why, count in gaps.items():
        if count > 0:
            warnings.warn(f"{count:,} solves {why}, and are left out", stacklevel=3)


def _headings(sample: Sample, look: _PlotOptions) -> tuple[str, str]:
    return ("outage", "") if look.is_outage else ("mean", sample.unit)


def _outage_title(sample: Sample, level: float) -> str:
    side = ">" if sample.larger_is_worse else "<"
    return literal(f"Outage probability, {sample.name} {side} {level:g} {sample.unit}".rstrip())


def _name(settings: Mapping[str, str], manifest: Manifest) -> str:
    """Return a curve's name. Numbers, truth values and lists come with their key."""
    axes = {axis.key: axis for axis in manifest.axes}
    parts = (
        f"{_words(axes[key])} = {label}"
        if axes[key].numbers or label in ("true", "false") or label.startswith("[")
        else label
        for key, label in settings.items()
    )
    return literal(", ".join(parts))


def _title(axis: Axis) -> str:
    return axis_title(_words(axis), axis.unit)


def _words(axis: Axis) -> str:
    return axis.title or axis.key.rpartition(".")[2].replace("_", " ")
