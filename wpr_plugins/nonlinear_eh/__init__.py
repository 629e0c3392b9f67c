"""Nonlinear energy harvesting, for any built-in scheme: curves, and the branching on them.

The bound rests on `envelope`, which lies above each curve and whose halves cover its interval, and
on the files that `hulls` names. Both searches split beams by `hulls.cells`. `branching` only
chooses where to split, and `choice` which search runs. The other files read and draw curves.
"""

from monoopt.plugins import Command, hookimpl
from wpr_plugins.common import monoopt_hookspecs
from wpr_plugins.nonlinear_eh.branching import BranchingRelaxation
from wpr_plugins.nonlinear_eh.curves import monoopt_harvesters

__all__ = ["monoopt_harvesters", "monoopt_hookspecs"]


@hookimpl
def monoopt_relay_relaxations() -> list[BranchingRelaxation]:
    """The relaxation that proves the optimum for any curve that never falls."""
    return [BranchingRelaxation()]


@hookimpl
def monoopt_commands() -> list[Command]:
    """The command that draws a table."""
    summary = "Draw a scenario's measured harvester and its fits."
    return [Command("plot-harvester", summary, "wpr_plugins.nonlinear_eh.command:plot")]
