"""Which search proves a network: cuts on envelopes, the relays' hulls, or one after the other."""

import math
from collections.abc import Generator

import attrs

from monoopt import Algorithm, Cuts, Run, Status
from wpr_plugins.exact.oracle import RelaySet
from wpr_plugins.nonlinear_eh.branching import EnvelopeBranching
from wpr_plugins.nonlinear_eh.hulls.scope import is_modelled
from wpr_plugins.nonlinear_eh.hulls.search import HullSearch
from wpr_plugins.scheme import Task

# Up to here one beam is as good as a covariance, and envelopes need few nodes.
_FEW_RELAYS = 3
# With linear harvesters the gap that cuts leave is small, yet closing it can take hours. Unless
# the user has set a limit, the search goes on only while it halves the gap in this many solves.
_PATIENCE = 50


class HullBranching(EnvelopeBranching):
    """Adds the hull search to envelopes, for many relays with any harvesters."""

    name = "branching"
    summary = "Branches on nonlinear harvesters, and between a covariance and one beam"

    def algorithm(self, task: Task, region: RelaySet) -> Algorithm | str:
        """With linear harvesters, cuts alone usually close the gap, and sooner."""
        formulation, options = region.formulation, task.options
        if formulation.reduced.relays <= _FEW_RELAYS or not is_modelled(task, formulation.reduced):
            return super().algorithm(task, region)
        if not region.harvest.is_exact:
            return _InTurn(HullSearch(formulation, task.solver), Cuts())
        is_endless = options.time_limit is None and options.iteration_limit is None
        patience = _PATIENCE if is_endless else math.inf
        return _InTurn(Cuts(), HullSearch(formulation, task.solver, patience))


@attrs.frozen
class _InTurn(Algorithm):
    """The second takes over if the first gives up. The driver keeps the lowest bound of either."""

    first: Algorithm
    second: Algorithm

    def search(self, run: Run) -> Generator[float, None, Status]:
        yield from self.first.search(run)
        return (yield from self.second.search(run))
