"""A plot of how the bounds of one solve met."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from monoopt.errors import InputError
from monoopt.result import Result
from monoopt.scenario import read_result
from monoopt.studies.figures.files import axis_title, tabulated_figure
from monoopt.studies.report.tables import Cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Tuning: up to this many steps each has a marker. More would run together.
_MAX_MARKERS = 15


def plot_convergence(
    result: Result | str | PathLike[str],
    *paths: str | PathLike[str],
    log_x: bool | None = None,
    x_label: str | None = None,
    y_label: str | None = None,
    force: bool = False,
) -> "Figure":
    """Draw the best value and the bound against the iteration, and their gap below.

    Returns the Matplotlib figure.

    Args:
        result: A result, or the file that `monoopt solve --out` saved.
        paths: Files for the picture and its numbers, as for `plot_sweep`.
        log_x: Whether the iterations are on a logarithmic axis. By default they are past 1,000.
        x_label: In place of "Iteration".
        y_label: In place of the objective and its unit, which only a file names.
        force: Whether to replace links, and files that monoopt did not write.
    """
    field, objective, unit = "result", "value", ""
    if not isinstance(result, Result):
        field, (result, record) = str(result), read_result(result)
        objective, unit = str(record.get("objective", objective)), str(record.get("unit", unit))
    steps = np.array([(p.iteration, p.value, p.bound) for p in result.history], float)
    iteration, value, bound = np.where(np.isfinite(steps), steps, np.nan).reshape(-1, 3).T
    if np.isnan([value, bound]).all():
        raise InputError(field, f"has no history of bounds to draw (its status is {result.status})")
    gap = np.abs(bound - value)
    panels = 2 if (gap > 0).any() else 1
    rows = np.column_stack([value, bound, gap]).tolist()
    table: list[Sequence[Cell]] = [("iteration", "value", "bound", "gap")]
    table += [(step.iteration, *row) for step, row in zip(result.history, rows, strict=True)]
    with tabulated_figure(paths, table, 1.8 + 0.7 * panels, force) as figure:
        from monoopt.studies.figures.drawing import add_legend, fit_titles

        grid = figure.subplots(panels, squeeze=False, sharex=True, height_ratios=[2, 1][:panels])
        top, bottom = grid[0, 0], grid[-1, 0]
        style = {"drawstyle": "steps-post", "markevery": 0.1 if len(gap) > _MAX_MARKERS else 1}
        for name, numbers in (("Bound", bound), ("Best value", value)):
            if not np.isnan(numbers).all():
                top.plot(iteration, numbers, label=name, **style)
        top.set_ylabel(y_label or axis_title(objective, unit))
        if panels == 2:
            bottom.semilogy(iteration, np.where(gap > 0, gap, np.nan), marker="^", **style)
            bottom.set_ylabel(axis_title("gap", unit))
            figure.align_ylabels()
        bottom.set_xlabel(x_label or "Iteration")
        if iteration[-1] > 1000 if log_x is None else log_x:
            bottom.set_xscale("symlog", linthresh=1, linscale=0.4)
            bottom.set_xlim(left=0)
        else:
            bottom.locator_params(axis="x", integer=True, min_n_ticks=1)
        fit_titles(top, 2.8, 1.7)
        add_legend(top, *top.get_legend_handles_labels())
    return figure
