"""Wireless-powered relay networks, designed to proven global optimality.

`model` is the physics, which judges every design, and `methods.solve` is the entry point. A bound
rests on `exact`, `objectives`, the scheme's plugin and `nonlinear_eh`, each of which names the
files that matter. `paper` holds heuristics, `files` reads scenarios, and `checking` tests designs.
"""

from wpr_plugins import hookspecs as hookspecs
from wpr_plugins.checking.check import DesignCheck, Violations, check_design
from wpr_plugins.exact.beams import single_beam
from wpr_plugins.methods import problem, solve
from wpr_plugins.model.beam_limits import BeamLimit
from wpr_plugins.model.chance import CellularUser
from wpr_plugins.model.design import Constraint, Design, Evaluation, best_phases, evaluate
from wpr_plugins.model.harvesters import Harvester, LinearHarvester, LogisticHarvester
from wpr_plugins.model.limits import LinearLimit, PowerLimit
from wpr_plugins.model.network import Network
from wpr_plugins.model.table import TableHarvester
from wpr_plugins.nonlinear_eh.plot import plot_harvester
from wpr_plugins.objectives.efficiency import EnergyEfficiency
from wpr_plugins.objectives.least_power import LeastHapPower
from wpr_plugins.objectives.objective import Objective

__all__ = [
    "BeamLimit",
    "CellularUser",
    "Constraint",
    "Design",
    "DesignCheck",
    "EnergyEfficiency",
    "Evaluation",
    "Harvester",
    "LeastHapPower",
    "LinearHarvester",
    "LinearLimit",
    "LogisticHarvester",
    "Network",
    "Objective",
    "PowerLimit",
    "TableHarvester",
    "Violations",
    "best_phases",
    "check_design",
    "evaluate",
    "plot_harvester",
    "problem",
    "single_beam",
    "solve",
]
