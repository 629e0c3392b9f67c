"""Curves, distributions, heat maps, legends and titles. Importing this imports Matplotlib."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.colors import LogNorm, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter
from matplotlib.transforms import Bbox

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.studies.figures.files import literal
from monoopt.studies.report.summary import MeanCurve, better_in_logs, rising
from monoopt.studies.store.records import Axis

# Tuning: more markers on a curve, ticks on an axis, or letters on a line of a tick's label show
# more, and crowd a figure of one column.
_MOST_MARKERS = 20
_MOST_TICKS = 12
_TICK_LETTERS = 20
# The height of a line of tick labels.
_LINE_INCHES = 0.14
# Tuning: a legend with more entries hides too much of the axes, and goes below them.
_MOST_INSIDE = 4
_PLACES: tuple[Any, ...] = (
    "upper left",
    "upper right",
    "lower right",
    "lower left",
    "center right",
    "center left",
)
# The clear space around a legend.
_MARGIN_INCHES = 0.05
# The width of a legend's line sample, with the space around it.
_HANDLE_INCHES = 0.55


def draw_curves(axes: Axes, axis: Axis, curves: Sequence[MeanCurve], bars: bool) -> list[Any]:
    """Draw the curves and return their lines. On an axis of names, markers stand side by side."""
    order, lines = rising(axis), []
    for curve, shift in zip(curves, np.linspace(-0.3, 0.3, len(curves) + 2)[1:-1], strict=True):
        places = [axis.numbers[at] if axis.numbers else at + shift for at in order]
        mean, low, high = np.array([(p.mean, p.low, p.high) for p in curve.points])[order].T
        if axes.get_yscale() == "log":
            mean, low, high = np.where(mean > 0, [mean, low, high], np.nan)
        (line,) = axes.plot(places, mean)
        if axis.numbers is None:
            line.set_linestyle("none")
        is_dense = axis.numbers is not None and len(places) > _MOST_MARKERS
        if is_dense:
            line.set_markevery(math.ceil(2 * len(places) / _MOST_MARKERS))
        if bars and is_dense:
            # EPS has no transparency, so an outline shows a band that lies under another.
            colour = line.get_color()
            axes.fill_between(places, low, high, color=_pale(colour, 0.15), linewidth=0, zorder=0.3)
            axes.fill_between(places, low, high, fc="none", ec=_pale(colour, 0.45), linewidth=0.3)
        elif bars:
            # With all three given, the bars do not use up the next curve's style.
            bare: dict[str, Any] = {"color": line.get_color(), "marker": "", "linestyle": ""}
            axes.errorbar(
                places, mean, (mean - low, high - mean), elinewidth=0.6, capsize=2, **bare
            )
        lines.append(line)
    return lines


def draw_distributions(axes: Axes, steps: Sequence[tuple[Floats, Floats]]) -> list[Any]:
    """Draw a CDF for each pair of `steps`, and return the lines.

    A pair holds the sorted numbers, and the shares of draws below the first and up to each.
    """
    lines = []
    for index, (numbers, shares) in enumerate(steps):
        x = np.append(numbers[:1], numbers)
        # Markers are staggered, so that those of equal curves do not hide each other.
        spacing = math.ceil(len(x) / 6) or 1
        marked = (index * spacing // len(steps), spacing)
        lines += axes.plot(x, shares[: len(x)], drawstyle="steps-post", markevery=marked)
    if axes.get_yscale() != "log":
        axes.set_ylim(-0.02, 1.02)
    return lines


def draw_heat_maps(
    figure: Figure, across: Axis, up: Axis, maps: Sequence[Floats], log: bool
) -> tuple[list[Axes], Axes]:
    """Draw each `(up, across)` array on one colour scale. Return the panels and colour bar."""
    shown = np.array(maps)[:, rising(up)][:, :, rising(across)]
    shown = np.where(shown > 0, shown, np.nan) if log else shown
    known = shown[~np.isnan(shown)]
    scale = (LogNorm if log else Normalize)(*((known.min(), known.max()) if known.size else (0, 1)))
    panels = list(figure.subplots(len(maps), squeeze=False, sharex=True)[:, 0])
    places, labels = _ticks(up)
    lines = len(labels) * (1 + max(label.count("\n") for label in labels))
    figure.set_figheight(
        figure.get_figheight() + len(maps) * _LINE_INCHES * max(0, lines - _MOST_TICKS)
    )
    for axes, cells in zip(panels, shown, strict=True):
        edges = (np.arange(count + 1) - 0.5 for count in cells.shape[::-1])
        # Viridis also reads in greyscale. Edges of the cells' colour hide the seams in a PDF.
        mesh = axes.pcolormesh(*edges, cells, norm=scale, cmap="viridis", ec="face", linewidth=0.1)
        axes.grid(False)
        axes.tick_params(direction="out")
        axes.set_yticks(places, labels)
    name_ticks(panels[-1], across, letters=36)
    bar = figure.colorbar(mesh, ax=panels, aspect=20 * len(maps), ticks=None if known.size else [])
    return panels, bar.ax


def scale_x(axes: Axes, axis: Axis, log: bool | None) -> None:
    positive = axis.numbers is not None and min(axis.numbers) > 0
    if log and not positive:
        raise InputError("log_x", f"{axis.key} has values that are not positive numbers")
    if axis.numbers is None:
        name_ticks(axes, axis, letters=50)
    elif log or (log is None and positive and better_in_logs(axis.numbers)):
        axes.set_xscale("log")
        if min(axis.numbers) >= 1 and max(axis.numbers) <= 1e4:  # 20 reads better than 2 × 10¹.
            axes.xaxis.set_major_formatter(LogFormatter())
            axes.xaxis.set_minor_formatter(LogFormatter())
    elif all(float(number).is_integer() for number in axis.numbers):
        axes.locator_params(axis="x", integer=True)


def name_ticks(axes: Axes, axis: Axis, letters: int) -> None:
    """Label each value. Labels that need more than `letters` side by side stand upright."""
    places, labels = _ticks(axis)
    room = max(1, letters // len(labels))
    broken = [textwrap.wrap(label, room, break_long_words=False) for label in labels]
    is_crowded = any(len(lines) > 3 or max(map(len, lines), default=0) > room for lines in broken)
    labels = labels if is_crowded else list(map("\n".join, broken))
    axes.set_xticks(places, labels, rotation=90 * is_crowded)
    axes.set_xlim(-0.5, len(axis.labels) - 0.5)
    if is_crowded:
        figure: Any = axes.figure
        tallest = max(label.get_window_extent().height for label in axes.get_xticklabels())
        figure.set_figheight(figure.get_figheight() + tallest / figure.dpi)


def _ticks(axis: Axis) -> tuple[range, list[str]]:
    texts = (
        [f"{number:.6g}".replace("-", "−") for number in axis.numbers]
        if axis.numbers
        else axis.labels
    )
    ordered = [literal(textwrap.fill(texts[at], _TICK_LETTERS)) for at in rising(axis)]
    step = math.ceil(len(ordered) / _MOST_TICKS) if axis.numbers else 1
    return range(0, len(ordered), step), ordered[::step]


def _pale(colour: Any, strength: float) -> Any:
    return tuple(1 - strength * (1 - part) for part in to_rgb(colour))


def add_legend(axes: Axes, lines: Sequence[Any], names: Sequence[str]) -> None:
    """Put a legend in a free corner, or else below the axes, on a page that grows to hold it."""
    figure = cast(Figure, axes.figure)

    if len(names) <= _MOST_INSIDE:
        legend = axes.legend(lines, names)
        legend.set_in_layout(False)
        figure.draw_without_rendering()
        for place in _PLACES:
            legend.set_loc(place)
            if _is_free(axes, legend.get_window_extent()):
                return
        legend.remove()
    room = figure.get_figwidth() - 2 * _MARGIN_INCHES
    for columns in (3, 2, 1):
        legend = figure.legend(
            lines, names, loc="outside lower center", ncols=columns, frameon=False
        )
        if columns == 1 or legend.get_window_extent().width <= room * figure.dpi:
            break
        legend.remove()
    for text in legend.get_texts():
        wrap(text, room - _HANDLE_INCHES)
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)


def fit_titles(axes: Axes, width: float, height: float) -> None:
    """Wrap the titles to `width` and `height`, in inches."""
    wrap(axes.title, width)
    wrap(axes.xaxis.label, width)
    wrap(axes.yaxis.label, height)


def wrap(text: Text, inches: float) -> None:
    """Break `text` into lines of at most this length. Mathematics is left whole."""

    def length() -> float:
        box = text.get_window_extent()
        return float(
            (box.height if text.get_rotation() == 90 else box.width) / cast(Any, text.figure).dpi
        )

    whole = text.get_text()
    letters = len(whole)
    while not is_math_text(whole) and letters > 4 and (excess := length() / inches) > 1:
        letters = max(4, min(letters - 1, int(letters / excess)))
        # An escaped dollar sign must stay in one piece.
        lines = textwrap.fill(whole.replace(r"\$", "$"), letters)
        text.set_text(lines.replace("$", r"\$"))


def _is_free(axes: Axes, box: Bbox) -> bool:
    frame = axes.get_window_extent()
    if not (frame.contains(*box.min) and frame.contains(*box.max)):
        return False
    padded = box.padded(_MARGIN_INCHES * axes.figure.dpi)
    paths = [line.get_transform().transform_path(line.get_path()) for line in axes.lines]
    for group in axes.collections:
        paths += map(group.get_transform().transform_path, group.get_paths())
    return not any(
        padded.count_contains(path.vertices)
        or path.intersects_bbox(padded, filled=path.codes is not None)
        for path in paths
    )
