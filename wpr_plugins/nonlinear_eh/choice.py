"""Which search runs if the user names none: cutting planes, hulls, or each in turn.

Cutting planes are fast on a convex set, and slow where they must branch on many relays or hold a
wide covariance. Hulls are the reverse. Any order gives a true bound.
"""

import math
from collections.abc import Generator, Sequence

import attrs

from monoopt import Algorithm, Cuts, Run, Status
from monoopt.conic import ConicSolver
from wpr_plugins.exact.branching import BranchingSet
from wpr_plugins.exact.layout import INFORMATION
from wpr_plugins.model.features import features
from wpr_plugins.nonlinear_eh.hulls.scope import is_modelled
from wpr_plugins.nonlinear_eh.hulls.search import HullSearch
from wpr_plugins.scheme import Task

# Tuning:
# With up to this many relays, envelopes need few nodes.
_FEW_RELAYS = 3
# With many antennas, cuts come first for up to this many relays, as they have few phases to search.
_FEW_RELAYS_OF_AN_ARRAY = 4
# With peak powers on more antennas than this, cuts need many solves to find the directions.
_NARROW_SPAN = 8
# With linear harvesters or few relays, cuts leave a small gap that can take hours to close. Unless
# the user has set a limit, hulls go on only while they halve the gap in this many solves.
_PATIENCE_SOLVES = 50
# Under errors, and for efficiency, hulls need many nodes even where the set is all but convex. So
# cuts first get this many solves, which is about half a second. Errors make each far dearer.
_TRIAL_SOLVES, _UNCERTAIN_TRIAL_SOLVES = 120, 25


def default_search(task: Task, region: BranchingSet) -> Algorithm | str:
    """Returns the search that is likely to be faster, followed by the other."""
    reduced, options = region.formulation.reduced, task.options
    is_few = reduced.relays <= _FEW_RELAYS
    if not reduced.relays or (is_few and not _may_give_up(region)) or not is_modelled(task):
        return "cuts"
    is_endless = options.time_limit is None and options.iteration_limit is None
    patience = _PATIENCE_SOLVES if is_endless and (reduced.is_linear or is_few) else math.inf
    hulls = HullSearch(region.formulation, task.solver, patience)
    if (solves := _solves_before_hulls(task, region)) is None:
        return _InTurn([Cuts(), hulls])
    return _InTurn([_Trial(task.solver, solves), hulls, Cuts()])


def _may_give_up(region: BranchingSet) -> bool:
    """Whether cuts may leave a gap that hulls can close, even with few relays."""
    hap, has_cost = region.formulation.reduced.hap, region.formulation.energy_weight > 0
    return hap.is_uncertain or has_cost or (hap.is_limited and _is_wide(region))


def _is_wide(region: BranchingSet) -> bool:
    """Whether cuts have a covariance of which they see only a few directions."""
    return region.array is None and not region.subspaces[INFORMATION].is_whole


def _solves_before_hulls(task: Task, region: BranchingSet) -> int | None:
    """How many solves cuts get before hulls take over, or `None` for as many as they need."""
    reduced = region.formulation.reduced
    is_uncertain = reduced.hap.is_uncertain
    if is_uncertain and _is_wide(region):
        return 0
    if reduced.relays <= (_FEW_RELAYS if region.array is None else _FEW_RELAYS_OF_AN_ARRAY):
        return None
    has_wide_peaks = reduced.span > _NARROW_SPAN and "antenna_peak_power" in features(task.network)
    if reduced.is_linear and not has_wide_peaks:
        return None
    if is_uncertain:
        return _UNCERTAIN_TRIAL_SOLVES
    return _TRIAL_SOLVES if region.formulation.energy_weight and not has_wide_peaks else 0


@attrs.frozen
class _Trial(Algorithm):
    """Cutting planes for some solves, and until a design has a value, which hulls need."""

    solver: ConicSolver
    solves: int

    def search(self, run: Run) -> Generator[float, None, Status]:
        bounds, last = Cuts().search(run), self.solver.solves + self.solves
        while self.solver.solves < last or not run.value > 0:
            if (bound := next(bounds, None)) is None:
                break
            yield bound
        return Status.STALLED


@attrs.frozen
class _InTurn(Algorithm):
    """Runs each search if those before it give up. The driver keeps the lowest bound of any."""

    searches: Sequence[Algorithm]

    def search(self, run: Run) -> Generator[float, None, Status]:
        status = Status.STALLED
        for search in self.searches:
            run.dropped = -math.inf  # Each searches again what the one before has given up.
            status = yield from search.search(run)
        return status
