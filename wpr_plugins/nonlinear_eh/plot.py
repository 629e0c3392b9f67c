"""A picture of a measured table and its fits."""

from os import PathLike
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from monoopt import InputError
from wpr_plugins.model.fields import Floats
from wpr_plugins.model.harvesters import FitError, Harvester, LogisticHarvester, fitted_table
from wpr_plugins.model.table import TableHarvester

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_harvester(
    harvester: Harvester,
    *paths: str | PathLike[str],
    received: Floats | None = None,
    force: bool = False,
) -> "Figure":
    """Draw a table's readings, its curve and both logistic fits, as output and as efficiency.

    Args:
        harvester: A `TableHarvester`, or a curve that was fitted to one.
        paths: Files to save the figure to.
        received: Inputs in watts to mark, such as a network's `most_received`.
        force: Whether to replace links, and files that monoopt did not write.
    """
    from monoopt.studies import paper_figure

    table = fitted_table(harvester) or harvester
    if not isinstance(table, TableHarvester) or not table.output(table.input_power).any():
        reason = 'has no measured output to draw; give the model "table" or "logistic-fit"'
        raise InputError("harvester", reason)
    marks = np.ravel([] if received is None else received)
    marks, powered = marks[marks > 0], table.input_power > 0
    measured = table.input_power[powered], table.output_power[powered]
    span = np.concatenate([measured[0], marks])
    inputs = np.geomspace(span.min() / 1.5, span.max() * 1.5, 600)
    with paper_figure(*paths, height=4.2, force=force) as figure:
        axes = figure.subplots(2, sharex=True)
        _draw(axes, *measured, label="Readings", linestyle="none", marker="o")
        _draw(axes, inputs, table.output(inputs), label="Table", linestyle="-", marker="")
        # A fit has three parameters.
        if np.count_nonzero(table.output(np.unique(table.input_power))) >= 3:
            for error in get_args(FitError):
                outputs = LogisticHarvester.fit(table, error=error).output(inputs)
                _draw(axes, inputs, outputs, label=f"Fit, {error} error", marker="")
        for panel in axes:
            for index, mark in enumerate(_dbm(marks)):
                label = None if index else "Most received"
                panel.axvline(mark, color="0.55", linewidth=0.6, zorder=1, label=label)
        shown = _dbm(measured[1][measured[1] > 0])
        # The margins, in dB, leave room for the fits, which may fall without end.
        axes[0].set(ylabel="Output (dBm)", ylim=(shown.min() - 8, shown.max() + 5))
        axes[1].set(xlabel="Input (dBm)", ylabel="Efficiency (%)")
        handles = axes[0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside upper center", ncols=2, frameon=False)
    return figure


def _draw(axes: Any, inputs: Floats, outputs: Floats, **style: Any) -> None:
    axes[0].plot(_dbm(inputs), _dbm(np.where(outputs > 0, outputs, np.nan)), **style)
    axes[1].plot(_dbm(inputs), 100 * outputs / inputs, **style)


def _dbm(watts: Floats) -> Floats:
    return np.asarray(10 * np.log10(watts) + 30)
