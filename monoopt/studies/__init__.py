"""Sweeps over scenarios and random draws, their results, and figures."""

from monoopt._files import replacing
from monoopt.studies.figures.convergence import plot_convergence
from monoopt.studies.figures.files import paper_figure
from monoopt.studies.figures.plots import plot_sweep
from monoopt.studies.folders import merge
from monoopt.studies.report.results import Row, SweepResults
from monoopt.studies.report.summary import Summary
from monoopt.studies.running import sweep

__all__ = [
    "Row",
    "Summary",
    "SweepResults",
    "merge",
    "paper_figure",
    "plot_convergence",
    "plot_sweep",
    "replacing",
    "sweep",
]
