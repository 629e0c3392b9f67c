"""Marks on points with valueless draws or solves cut short. Importing this imports Matplotlib."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from monoopt.studies.report.summary import Summary

_VALUELESS, _CUT_SHORT = "†", "§"
# Tuning: larger marks and notes read more easily, and crowd a figure of one column.
_MARK_POINTS = 7
_NOTE_POINTS = 7
# How far a mark stands to the right of its point, and above it, to clear the error bar's caps.
_OFFSET_POINTS = 5
# How many letters of a note fit on a line.
_NOTE_LETTERS = 78
# The height of one curve's row in the strip of points without a mean, and the space around it.
_ROW_INCHES = 0.13
_GAP_INCHES = 0.04
# The share of the data's range that is left free around them, so that marks stay inside the frame.
_MARGIN = 0.08
# Viridis is dark enough for a white mark below this share of its scale.
_DARK_SHARE = 0.55


def marks_of(point: Summary) -> str:
    """Return the signs that refer a point to the notes under its figure."""
    return _VALUELESS * bool(point.valueless) + _CUT_SHORT * bool(point.cut_short)


def mark_curves(axes: Axes, lines: Sequence[Any], curves: Sequence[Sequence[Summary]]) -> None:
    """Mark the points of each line. Those without a mean go to a strip above the axes."""
    if any(marks_of(point) for points in curves for point in points):
        axes.margins(_MARGIN)
    rows = []
    for line, points in zip(lines, curves, strict=True):
        places = line.get_xydata()
        _mark(axes, places, points, line.get_color(), (_OFFSET_POINTS, _OFFSET_POINTS))
        if lacking := [at for at, it in enumerate(points) if it.valueless and math.isnan(it.mean)]:
            rows.append((line, places[lacking, 0], [points[at] for at in lacking]))
    if not rows:
        return
    figure, inches = cast(Figure, axes.figure), _ROW_INCHES * (len(rows) + 0.4)
    figure.set_figheight(figure.get_figheight() + inches + _GAP_INCHES)
    height = axes.get_position().height * figure.get_figheight() - inches
    strip = axes.inset_axes((0, 1 + _GAP_INCHES / height, 1, inches / height), sharex=axes)
    for row, (line, x, points) in enumerate(rows):
        places = np.column_stack([x, np.full(len(x), -row)])
        strip.plot(*places.T, marker=line.get_marker(), color=line.get_color(), linestyle="none")
        _mark(strip, places, points, line.get_color(), (_OFFSET_POINTS, 0))
    strip.set(ylim=(0.3 - len(rows), 0.7), facecolor="0.95")
    strip.set_yticks([(1 - len(rows)) / 2], ["No mean"], fontsize=_NOTE_POINTS)
    strip.tick_params(which="both", bottom=False, left=False, labelbottom=False)
    strip.grid(False)
    if not any(np.isfinite(line.get_ydata()).any() for line in lines):
        axes.set_yticks([])


def mark_cells(axes: Axes, cells: Sequence[Sequence[Summary]]) -> None:
    """Mark the cells of a heat map, which are given row by row as they are drawn."""
    mesh: Any = axes.collections[0]
    shares = np.ma.filled(mesh.norm(mesh.get_array()), 1.0).ravel()
    places = np.indices((len(cells), len(cells[0])))[::-1].reshape(2, -1).T
    points = [point for row in cells for point in row]
    # A panel is about 100 points high and wide, and a mark must stay within its cell.
    size = min(_MARK_POINTS, 100 / max(len(cells), len(cells[0])))
    for colour, chosen in (("white", shares < _DARK_SHARE), ("black", shares >= _DARK_SHARE)):
        _mark(
            axes,
            places[chosen],
            [points[at] for at in np.flatnonzero(chosen)],
            colour,
            (0, 0),
            size,
        )


def add_notes(figure: Figure, points: Sequence[Summary], treatment: str) -> None:
    """Explain the marks in footnotes. `treatment` says what became of the valueless draws."""
    notes = []
    if share := _shares(points, (it.valueless for it in points)):
        notes.append(f"{_VALUELESS} {share} of the draws have no value; {treatment}.")
    if share := _shares(points, (it.cut_short for it in points)):
        notes.append(f"{_CUT_SHORT} {share} of the solves were cut short.")
    if not notes:
        return
    text = "\n".join(textwrap.fill(it, _NOTE_LETTERS, subsequent_indent="   ") for it in notes)
    note = figure.text(
        _GAP_INCHES,
        _GAP_INCHES,
        text,
        transform=figure.dpi_scale_trans,
        va="bottom",
        fontsize=_NOTE_POINTS,
        parse_math=False,
    )
    inches = note.get_window_extent().height / figure.dpi + _GAP_INCHES
    figure.set_figheight(figure.get_figheight() + inches)
    bottom = inches / figure.get_figheight()
    for legend in figure.legends:  # The layout leaves no room for a legend that has been moved.
        legend.set_bbox_to_anchor((0, bottom, 1, 1))
        bottom = legend.get_window_extent().y1 / figure.bbox.height
    cast(Any, figure.get_layout_engine()).set(rect=(0, bottom, 1, 1 - bottom))


def _shares(points: Sequence[Summary], counts: Iterable[int]) -> str:
    """Return the range of the counts that are not 0, in percent of each point's solves."""
    solves = (sum(point.statuses.values()) for point in points)
    shares = [100 * count / total for count, total in zip(counts, solves, strict=True) if count]
    ends = (f"{share:.3g}%" for share in (min(shares), max(shares))) if shares else ()
    return " to ".join(dict.fromkeys(ends))


def _mark(
    axes: Axes,
    places: Any,
    points: Sequence[Summary],
    colour: Any,
    offset: tuple[float, float],
    size: float = _MARK_POINTS,
) -> None:
    # As markers of a line, thousands of marks draw quickly, and the legend keeps clear of them.
    signs = np.array([marks_of(point) for point in points], str)
    for sign in sorted(set(signs) - {""}):
        shift = offset[0] * (1 + (len(sign) - 1) / 3), offset[1]  # Two signs are wider.
        marks = Line2D(
            *places[signs == sign].T,
            marker=f"${sign}$",
            markersize=size,
            markeredgewidth=0.15,
            fillstyle="full",
            color=colour,
            linestyle="none",
            transform=offset_copy(axes.transData, cast(Figure, axes.figure), *shift, "points"),
            clip_on=False,
            in_layout=False,
        )
        axes.add_artist(marks)
