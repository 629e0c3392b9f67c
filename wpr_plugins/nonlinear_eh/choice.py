"""Which search runs if the user names none: cutting planes, hulls, or each in turn.

Cutting planes are fast on a convex set, and slow where they must branch on many relays or hold a
wide covariance. Hulls are the reverse. Any order gives a true bound.
"""

import math
from collections.abc import Generator, Iterator, Sequence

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
# Under errors, and for efficiency, either search may be the far slower one, so they take turns.
# These are the solves of a first turn. A short one takes about half a second; errors make a solve
# far dearer. The long one, for where cuts are likely to win, and that of hulls take a few seconds.
_SHORT_TURN, _UNCERTAIN_SHORT_TURN, _LONG_TURN, _HULLS_TURN = 120, 25, 400, 150


def default_search(task: Task, region: BranchingSet) -> Algorithm | str:
    """Returns the search that is likely to be faster, in turn with the other."""
    reduced, options = region.formulation.reduced, task.options
    is_few = reduced.relays <= _FEW_RELAYS
    if not reduced.relays or (is_few and not _may_give_up(region)) or not is_modelled(task):
        return "cuts"
    is_endless = options.time_limit is None and options.iteration_limit is None
    patience = _PATIENCE_SOLVES if is_endless and (reduced.is_linear or is_few) else math.inf
    hulls = HullSearch(region.formulation, task.solver, patience)
    solves = _first_turn_of_cuts(task, region)
    return _InTurn(task.solver, [(Cuts(), solves), (hulls, _HULLS_TURN if solves else math.inf)])


def _may_give_up(region: BranchingSet) -> bool:
    """Whether cuts may leave a gap that hulls can close, even with few relays."""
    hap, has_cost = region.formulation.reduced.hap, region.formulation.energy_weight > 0
    return hap.is_uncertain or has_cost or (hap.is_limited and _is_wide(region))


def _is_wide(region: BranchingSet) -> bool:
    """Whether cuts have a covariance of which they see only a few directions."""
    return region.array is None and not region.subspaces[INFORMATION].is_whole


def _first_turn_of_cuts(task: Task, region: BranchingSet) -> float:
    """How many solves cuts get before hulls have a turn."""
    reduced = region.formulation.reduced
    is_uncertain, has_cost = reduced.hap.is_uncertain, region.formulation.energy_weight > 0
    if is_uncertain and _is_wide(region):
        return 0
    has_wide_peaks = reduced.span > _NARROW_SPAN and "antenna_peak_power" in features(task.network)
    is_few = reduced.relays <= (_FEW_RELAYS if region.array is None else _FEW_RELAYS_OF_AN_ARRAY)
    if is_few or (reduced.is_linear and not has_wide_peaks):
        return _LONG_TURN if region.array is None and (is_uncertain or has_cost) else math.inf
    if is_uncertain:
        return _UNCERTAIN_SHORT_TURN
    return _SHORT_TURN if has_cost and not has_wide_peaks else 0


@attrs.define
class _Progress:
    """One search between its turns. It covers the whole box, so it has its own `Run.dropped`."""

    bounds: Generator[float, None, Status]
    solves: float
    bound: float = math.inf
    dropped: float = -math.inf
    reason: str = ""
    status: Status | None = None


@attrs.frozen
class _InTurn(Algorithm):
    """Searches that take turns until all have given up. The driver keeps the lowest bound of any.

    Attributes:
        turns: Each search, with the solves of its first turn. Every turn is twice its last, and
            lasts until some design has a value, which hulls need.
    """

    solver: ConicSolver
    turns: Sequence[tuple[Algorithm, float]]

    def search(self, run: Run) -> Generator[float, None, Status]:
        searches = [_Progress(search.search(run), solves) for search, solves in self.turns]
        while waiting := [it for it in searches if it.status is None]:
            for search in waiting:
                yield from self._turn(run, search, search.solves if waiting[1:] else math.inf)
        searches.sort(key=lambda it: it.bound)
        run.reason = "; ".join(it.reason for it in searches if it.reason)
        return searches[0].status or Status.STALLED

    def _turn(self, run: Run, search: _Progress, solves: float) -> Iterator[float]:
        run.dropped, run.reason, last = search.dropped, search.reason, self.solver.solves + solves
        try:
            while self.solver.solves < last or not run.value > 0:
                yield (bound := next(search.bounds))
                search.bound = min(search.bound, max(bound, run.dropped))
        except StopIteration as given_up:
            search.status = given_up.value
        search.dropped, search.reason, search.solves = run.dropped, run.reason, 2 * search.solves
