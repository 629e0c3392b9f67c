"""Sweeps over scenarios or functions and random draws, their results, and figures.

`running` has the main loop. It checks a study (`plan`), has its rows solved (`run`), commits them
(`store`), and exports the tables (`report`). `folders` extends and merges folders, and `figures`
draws them.

No proof of optimality is made here: each row keeps the value and bound of its solve. That the rows
belong to the study and are whole rests on `plan` and `store`. The rest schedules or presents them.
"""

from monoopt._files import replacing
from monoopt.studies.figures.convergence import plot_convergence
from monoopt.studies.figures.files import paper_figure
from monoopt.studies.figures.plots import plot_sweep
from monoopt.studies.folders import merge
from monoopt.studies.report.results import Row, SweepResults
from monoopt.studies.report.summary import Summary
from monoopt.studies.running import sweep, sweep_functions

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
    "sweep_functions",
]
