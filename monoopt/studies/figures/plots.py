"""The usual figures of a sweep."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from monoopt.errors import InputError
from monoopt.studies.figures.files import axis_title, literal, tabulated_figure
from monoopt.studies.report.results import SweepResults
from monoopt.studies.report.sample import Sample, read_level
from monoopt.studies.report.summary import Summary, along, horizontal_axis, ranked_axes, rising
from monoopt.studies.report.tables import Table, cells_table, curves_table, distributions_table
from monoopt.studies.store.records import Axis, Manifest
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
    fill: float | str | None = None,
    conditional: bool = False,
    larger_is_worse: bool | None = None,
    x: str | None = None,
    error_bars: bool = True,
    log_x: bool | None = None,
    log_y: bool | None = None,
    x_label: str | None = None,
    y_label: str | None = None,
    force: bool = False,
) -> "Figure":
    """Draw one number of a sweep's results, and return the Matplotlib figure.

    `y`, `reference`, `relative`, `threshold`, `where`, `fill` and `larger_is_worse` are as for
    `SweepResults.summary`. Points with valueless draws, or with solves cut short, are marked.

    Args:
        sweep: A sweep's results or its folder. It need not be finished.
        paths: Files that end in `.pdf`, `.png`, `.svg` or `.eps`. The numbers go to a `.csv` file
            of the same name, or to one that is named here.
        kind: `"mean"`, `"cdf"`, `"outage"`, or `"heatmap"`, which shows means, or outage
            probabilities if there is a `threshold`.
        conditional: Whether to show the mean over only the draws that have a value.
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
    if conditional and (kind == "cdf" or threshold is not None or fill is not None):
        reason = "leaves out the valueless draws, which a CDF, an outage or a fill counts; drop it"
        raise InputError("conditional", reason)
    folder = sweep.folder if isinstance(sweep, SweepResults) else Path(sweep)
    with reading(folder) as store:
        sample = Sample.of(store, y, reference, relative, where, fill, larger_is_worse)
    level = None if threshold is None else read_level(threshold, sample.unit, "threshold")
    summaries = sample.summaries if level is None else sample.outages(level)
    if not any(summary.count or summary.valueless for summary in summaries):
        reason = f"has no solve with a {y} yet, so there is nothing to draw"
        raise InputError(str(folder), reason)
    title = axis_title(sample.name, sample.unit) if level is None else _outage_title(sample, level)
    centre = "mean" if level is None else "outage"
    if conditional:
        summaries, centre = list(map(_conditional, summaries)), "conditional_mean"
        title = axis_title(f"conditional mean {sample.name.removeprefix('mean ')}", sample.unit)
    look = _PlotOptions(x, error_bars, log_x, log_y, x_label, y_label, title, centre)
    plan = {"cdf": _distributions, "heatmap": _heat_maps}.get(kind, _curves)
    table, height, draw = plan(sample, summaries, look)
    with tabulated_figure(paths, table, height, force) as figure:
        from monoopt.studies.figures.marks import add_notes

        draw(figure)
        add_notes(
            figure, summaries, _treatment(sample, "cdf" if kind == "cdf" else centre, reference)
        )
    _warn_of_gaps(sample, summaries, shows_means=kind != "cdf")
    return figure


@attrs.frozen
class _PlotOptions:
    """What the user asked of the picture, and what it shows.

    Attributes:
        title: That of the number that is shown.
        centre: Its heading in the table: `mean`, `conditional_mean` or `outage`.
    """

    x: str | None
    error_bars: bool
    log_x: bool | None
    log_y: bool | None
    x_label: str | None
    y_label: str | None
    title: str
    centre: str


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
        from monoopt.studies.figures.marks import mark_curves

        axes = figure.subplots()
        axes.set_yscale("log" if log_y else "linear")
        lines = draw_curves(axes, axis, curves, look.error_bars)
        scale_x(axes, axis, look.log_x)
        mark_curves(axes, lines, [[it.points[at] for at in rising(axis)] for it in curves])
        shown = [any(it.count or it.valueless for it in curve.points) for curve in curves]
        _finish(axes, look.x_label or _title(axis), look.y_label or look.title, lines, names, shown)

    return curves_table(axis, curves, *_headings(sample, look)), _HEIGHT, draw


def _distributions(sample: Sample, summaries: Sequence[Summary], look: _PlotOptions) -> _Plan:
    _check_count(len(summaries), _MOST_CURVES, "curves")
    varied = [axis.key for axis in sample.manifest.axes if len(axis.labels) > 1]
    settings = [{key: summary.settings[key] for key in varied} for summary in summaries]
    steps = []
    for outcomes in map(sample.outcomes, range(len(summaries))):
        finite, below = outcomes[np.isfinite(outcomes)], int(np.isneginf(outcomes).sum())
        steps.append((finite, (below + np.arange(len(finite) + 1)) / max(len(outcomes), 1)))
    if look.log_x and any((numbers <= 0).any() for numbers, _ in steps):
        raise InputError("log_x", f"the {sample.name} has values that are not positive")

    def draw(figure: "Figure") -> None:
        from monoopt.studies.figures.drawing import draw_distributions
        from monoopt.studies.figures.marks import marks_of

        axes = figure.subplots()
        axes.set(xscale="log" if look.log_x else "linear", yscale="log" if look.log_y else "linear")
        lines = draw_distributions(axes, steps)
        names = [
            f"{_name(it, sample.manifest)} {marks_of(point)}".rstrip()
            for it, point in zip(settings, summaries, strict=True)
        ]
        shown = [bool(it.count or it.valueless) for it in summaries]
        _finish(axes, look.x_label or look.title, look.y_label or "CDF", lines, names, shown)

    table = distributions_table(settings, steps, summaries, f"{sample.name} {sample.unit}")
    return table, _HEIGHT, draw


def _heat_maps(sample: Sample, summaries: Sequence[Summary], look: _PlotOptions) -> _Plan:
    manifest = sample.manifest
    if len(ranked := ranked_axes(manifest)) < 2:
        raise InputError("kind", "a heat map needs two varied keys, or one and cases")
    across = horizontal_axis(manifest, look.x or ranked[0].key)
    up = next(axis for axis in ranked if axis is not across)
    panels: dict[str, list[Sequence[Summary]]] = {}
    for row in along(across, summaries):
        rest = {key: label for key, label in row.settings.items() if key != up.key}
        panels.setdefault(_name(rest, manifest), []).append(row.points)
    _check_count(len(panels), _MOST_PANELS, "panels")
    log = _is_log_y([summary.mean for summary in summaries], look)

    def draw(figure: "Figure") -> None:
        from monoopt.studies.figures.drawing import draw_heat_maps, fit_titles
        from monoopt.studies.figures.marks import mark_cells

        maps = [np.array([[it.mean for it in row] for row in rows]) for rows in panels.values()]
        drawn, bar = draw_heat_maps(figure, across, up, maps, log)
        bar.set_ylabel(look.y_label or look.title)
        drawn[-1].set_xlabel(look.x_label or _title(across))
        for axes, (name, rows) in zip(drawn, panels.items(), strict=True):
            mark_cells(axes, [[rows[i][j] for j in rising(across)] for i in rising(up)])
            axes.set(title=name, ylabel=_title(up))
            fit_titles(axes, _ACROSS - 0.6, _PANEL_HEIGHT - 0.3)
        fit_titles(bar, _ACROSS, _PANEL_HEIGHT * len(maps))

    height = _HEIGHT + _PANEL_HEIGHT * (len(panels) - 1)
    return cells_table(manifest, summaries, *_headings(sample, look)), height, draw


def _finish(
    axes: "Axes", across: str, up: str, lines: list[Any], names: list[str], shown: list[bool]
) -> None:
    from monoopt.studies.figures.drawing import add_legend, fit_titles

    axes.set(xlabel=across, ylabel=up)
    fit_titles(axes, _ACROSS, _UP)
    if len(lines) > 1:
        add_legend(axes, list(compress(lines, shown)), list(compress(names, shown)))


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
        return look.centre == "outage" and 0 < 10 * min(known) <= max(known)
    if look.log_y and max(known, default=0) <= 0:
        raise InputError("log_y", "no point is above 0; leave it out")
    if look.log_y and (hidden := sum(mean <= 0 for mean in known)):
        warnings.warn(f"{hidden} points are not above 0, so a log scale omits them", stacklevel=4)
    return look.log_y


def _conditional(point: Summary) -> Summary:
    """Return `point` with its conditional mean in the place of its mean."""
    return attrs.evolve(
        point, mean=point.conditional_mean, low=point.conditional_low, high=point.conditional_high
    )


def _treatment(sample: Sample, shown: str, reference: str | None) -> str:
    """Return in words what a figure of the statistic `shown` does with valueless draws."""
    if sample.fill:
        return f"they count as {sample.fill}"
    if shown in ("cdf", "outage"):
        if reference is not None:
            return "they count as worse than any value"
        return f"they count as {'larger' if sample.larger_is_worse else 'smaller'} than any value"
    return "the point has no mean" if shown == "mean" else "they are left out"


def _warn_of_gaps(sample: Sample, summaries: Sequence[Summary], shows_means: bool) -> None:
    """Warn of the solves and the means that the figure lacks."""
    if missing := sum(point.missing for point in summaries):
        warnings.warn(f"{missing:,} solves are not done yet, and are left out", stacklevel=3)
    if others := int(np.isnan(sample.numbers).sum()) - missing:
        warnings.warn(f"{others:,} solves have no {sample.name}, and are left out", stacklevel=3)
    lacking = sum(bool(it.valueless and np.isnan(it.mean)) for it in summaries)
    if lacking and shows_means:
        warnings.warn(
            f"there is no mean at {lacking:,} of {len(summaries):,} points, where draws failed or "
            "have no value; say what such a draw counts as with --fill, or leave them out with "
            "--conditional (in Python, fill= and conditional=True)",
            stacklevel=3,
        )


def _headings(sample: Sample, look: _PlotOptions) -> tuple[str, str]:
    return look.centre, "" if look.centre == "outage" else sample.unit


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
