"""Curves, and how they become a picture and a table."""

import csv
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import attrs
import numpy as np

from monoopt.studies import paper_figure, replacing
from wpr_plugins.model.fields import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# For each label, the points `(count, 2)`.
Curves = Mapping[str, Floats]

# Tuning: a curve with more points gets markers only at this share of the axes' diagonal.
_MOST_MARKERS, _MARKER_SPACING = 14, 0.07


@attrs.frozen
class Chart:
    """One figure.

    Attributes:
        name: The stem of its files.
        curves: Computes its numbers.
        axes: Further Matplotlib settings of its axes.
    """

    name: str
    x_label: str
    y_label: str
    curves: Callable[[], Curves]
    axes: Mapping[str, Any] = attrs.field(factory=dict)

    def save(self, folder: Path, force: bool = False) -> None:
        """Write the figure as PDF and PNG, and its numbers as CSV.

        Links, and files that we did not write, are refused unless `force` is set.
        """
        pdf, png, table = (folder / f"{self.name}.{suffix}" for suffix in ("pdf", "png", "csv"))
        # The files come first, so that a refusal or a missing Matplotlib precedes every solve.
        with (
            paper_figure(pdf, png, height=2.9, force=force) as figure,
            # Spreadsheets need the signature to read Greek letters.
            replacing(table, "utf-8-sig", is_ours=self._is_our_table, force=force) as file,
        ):
            curves = self.curves()
            self._write_table(curves, file)
            self._draw(curves, figure)

    def _draw(self, curves: Curves, figure: "Figure") -> None:
        axes = figure.subplots()
        for label, points in curves.items():
            spacing = _MARKER_SPACING if len(points) > _MOST_MARKERS else 1
            axes.plot(*points.T, label=label, markevery=spacing)
        axes.set(xlabel=self.x_label, ylabel=self.y_label, **self.axes)
        columns = 2 if max(map(len, curves)) > 12 else 3  # Longer labels need the room.
        figure.legend(loc="outside upper center", ncols=columns, frameon=False)

    def _write_table(self, curves: Curves, file: IO[str]) -> None:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["Curve", self.x_label, self.y_label])
        for label, points in curves.items():
            table.writerows([label, f"{x:.8g}", f"{y:.8g}"] for x, y in np.asarray(points))

    def _is_our_table(self, stream: IO[bytes]) -> bool:
        start = f"Curve,{self.x_label},".encode("utf-8-sig")
        return stream.read(len(start)) == start
