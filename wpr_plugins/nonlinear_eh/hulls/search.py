"""The branch-and-price loop.

The open node with the highest bound is solved once, by `_BranchAndPrice.expand`. It is then pruned,
split, or put back to be solved with better columns.

R is the rate that a design must beat, which is the run's cutoff. T_R is the `Σ v_n` that this rate
needs; `receiver` has its formula.
"""

import heapq
import math
from collections.abc import Generator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from monoopt import Algorithm, Run, Status
from monoopt.conic import ConicSolver
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.node import Chords
from wpr_plugins.nonlinear_eh.hulls import pricing, warm_start
from wpr_plugins.nonlinear_eh.hulls.branching import BranchingScores, Split, branching_scores
from wpr_plugins.nonlinear_eh.hulls.columns import generate_columns
from wpr_plugins.nonlinear_eh.hulls.heuristic import HullHeuristic, relative_gap, working_gap
from wpr_plugins.nonlinear_eh.hulls.master import MasterProblem, MasterSolution, WarmStart
from wpr_plugins.nonlinear_eh.hulls.paths import Paths, Segments
from wpr_plugins.nonlinear_eh.hulls.pricing import HullNode, Prices, Subproblems
from wpr_plugins.nonlinear_eh.hulls.receiver import Point, ReceiverBox, ReceiverCut
from wpr_plugins.nonlinear_eh.hulls.schemes import SchemeLaw

# Tuning:
# A node is given up after this many solves. More close harder nodes, and delay the next search.
_MOST_NODE_SOLVES = 20
# A failed solve counts as the first number of solves. The error that the next columns may have is
# then multiplied by the second, which spreads them wider.
_FAILURE_SOLVES, _FAILURE_ERROR_GROWTH = 4, 3
# These are the shares of a gap that each approximation may add to it. Smaller shares cost more
# segments, columns and nodes in X, and larger ones cost more solves. For segments, the gap is the
# tolerance, or `_DISTANCE_SHARE` of the node's distance from being pruned if that is more.
_SEGMENT_SHARE, _COLUMN_SHARE, _EDGE_SHARE, _DISTANCE_SHARE = 1 / 8, 1 / 4, 1 / 8, 1 / 4
# In a node's first solves, the backend may stop at this share of the gap, which halves their time.
# Outside this range that saves too little, or the backend's error looks like further beams.
_ROUGH_SOLVES, _SOLVER_SHARE, _LEAST_TOLERANCE, _MOST_TOLERANCE = 3, 4e-3, 1e-7, 2e-6
# A node keeps this many bounds, which trim its box before each solve.
_KEPT_CUTS = 6
# A node keeps its old directions after this many solves, or while its pricing gap is this share
# of T_R. That stops it from cycling, and makes its solves slower.
_SOLVES_BEFORE_WIDENING, _WIDENING_GAP_SHARE = 2, 0.1
# The pricing gap only steers, so its grid trades a little time against a rough estimate.
_GAP_CELLS, _FEWER_GAP_CELLS = Point(1, 96, 1, 96, 96), Point(1, 18, 1, 9, 8)
# The primal heuristic is rationed by solves, and not by time, so that a search is repeatable.
# Running it more often finds good designs sooner, and leaves less time for the bound.
_SOLVES_PER_ROUNDING, _SOLVES_PER_LOCAL_SEARCH = 3, 24
# The best design's neighbours are tried at nodes that promise to gain this many tolerances.
_NEIGHBOUR_TOLERANCES = 4

# These estimate a node's memory: a fixed part, and a part for each relay and each entry of a
# covariance, with all the cell inequalities and tangents that a node may keep.
_NODE_BYTES, _ENTRY_BYTES = 4000, 500

_STUCK = "the backend's prices do not bound the relays' hulls any closer"
_SPENT = (
    "the search on the relays' hulls stopped, as {} solves did not halve the gap; "
    "give a time limit to let it go on"
)


@attrs.frozen
class HullSearch(Algorithm):
    """Branch-and-price for a task that `scope.is_modelled` admits.

    Attributes:
        patience: The search leaves the gap that remains once this many solves have not halved it.
    """

    formulation: Formulation
    solver: ConicSolver
    patience: float = math.inf

    def search(self, run: Run) -> Generator[float, None, Status]:
        """See `Algorithm.search`."""
        if not run.value > 0:  # All scales come from a rate that is reached.
            return Status.STALLED
        tree = _BranchAndPrice(self.formulation, self.solver, run)
        # Wild prices may overflow. The bound is then infinite, and prunes nothing.
        with np.errstate(all="ignore"):
            nodes = [tree.root()]
        goal, deadline = math.inf, self.patience
        # Below a node that was given up, no work can lower the bound.
        while nodes and nodes[0].bound > max(run.cutoff, run.dropped):
            yield nodes[0].bound
            if (excess := nodes[0].bound - run.cutoff) <= goal:
                goal, deadline = excess / 2, tree.solves + self.patience
            if tree.solves >= deadline:
                run.reason = _SPENT.format(self.patience)
                return Status.RELAXATION_GAP
            run.check_time()
            run.check_memory(len(nodes) * tree.bytes_per_node)
            with np.errstate(all="ignore"):
                for successor in tree.expand(heapq.heappop(nodes)):
                    heapq.heappush(nodes, successor)
        yield nodes[0].bound if nodes else -math.inf
        return Status.STALLED


@attrs.define(eq=False)
class _OpenNode:
    """A node that is still to be searched, with its bound on the rate and its solves so far.

    Attributes:
        cuts: The latest Lagrangian bounds that hold in it, of which the newest is first.
    """

    node: HullNode
    warm: WarmStart
    bound: float
    cuts: tuple[ReceiverCut, ...] = ()
    solves: int = 0

    def __lt__(self, other: "_OpenNode") -> bool:
        return self.bound > other.bound


class _Round(NamedTuple):
    """One round of column generation at a node.

    Attributes:
        node: The node as it was before this round trimmed its box.
        warm: The warm start that this round began with.
        segments: The node's segments.
        rate: R, the rate that a design must beat.
        amplitude: T_R at the warm start's point, which is a typical `Σ v_n`.
        tolerance: The gap to reach, in units of `Σ v_n`.
    """

    node: HullNode
    warm: WarmStart
    segments: Segments
    rate: float
    amplitude: float
    tolerance: float


class _Lagrangian(NamedTuple):
    """The subproblems at some prices, and the bound that they give."""

    prices: Prices
    subproblems: Subproblems
    cut: ReceiverCut


class _BranchAndPrice:
    """The steps of one search, and what its nodes share.

    Attributes:
        solves: How many master problems have been solved.
        bytes_per_node: About how much memory an open node takes.
    """

    def __init__(self, formulation: Formulation, solver: ConicSolver, run: Run) -> None:
        self._formulation, self._solver, self._run = formulation, solver, run
        self._reduced, self._law = formulation.reduced, SchemeLaw.of(formulation)
        self._paths = Paths(self._law)
        self._heuristic = HullHeuristic(formulation, self._paths, run)
        self.solves = 0
        entries = self._reduced.relays + self._reduced.span**2
        self.bytes_per_node = _NODE_BYTES + _ENTRY_BYTES * entries

    def root(self) -> _OpenNode:
        """The node of all designs that beat a first local optimum."""
        run, reduced, formulation = self._run, self._reduced, self._formulation
        self._heuristic.try_first_starts()
        assert run.best is not None
        edge_error = relative_gap(run) * _EDGE_SHARE
        node = HullNode(
            starts=np.zeros(reduced.relays),
            stops=np.full(reduced.relays, np.inf),
            box=ReceiverBox.around(formulation, self._law, run.value, edge_error),
            chords=Chords.root(reduced.hap) if reduced.hap.is_uncertain else None,
            cell_rows=np.empty((0, reduced.span, reduced.span), dtype=complex),
            tangents=warm_start.first_tangents(reduced, run.best.design),
        )
        warm = warm_start.from_design(self._law, node, run.best.design, run.cutoff)
        return _OpenNode(node, warm, formulation.ceiling())

    def expand(self, entry: _OpenNode) -> list[_OpenNode]:
        """Solve a node once, and return what is left of it: itself, its children or nothing."""
        if entry.cuts and self._trim(entry, entry.cuts):
            return []
        if (this := self._begin_round(entry)) is None:
            return []
        self._heuristic.bound = entry.bound
        prices, solution = self.solve_master(entry, this)
        if prices is None:
            return self._after_failure(entry)
        prices = warm_start.with_load_prices(self._law, prices, this.warm.prices, this.node.box)
        lagrangian = self.lagrangian_bound(entry, this, prices, solution)
        if self.prune(entry, lagrangian):
            return []
        if solution is None or not math.isfinite(lagrangian.cut.constant):
            return self._after_failure(entry)
        scores = self.update_columns(entry, this, solution, lagrangian)
        split = scores.choose(this.tolerance, entry.solves)
        self.primal_heuristic(this, solution, prices, scores, is_leaf=split is None)
        return self.branch(entry, this, scores, split)

    def solve_master(
        self, entry: _OpenNode, this: _Round
    ) -> tuple[Prices | None, MasterSolution | None]:
        """Solve the master problem on fresh columns, and on those that the last solve used."""
        paths, node, warm = self._paths, this.node, this.warm
        subproblems = pricing.solve_subproblems(paths, node.box, this.segments, warm.prices)
        error = warm.column_error * this.amplitude / self._reduced.relays
        paces = np.array(node.box.pace[:1])
        if self._reduced.circuit.any():
            paces = np.unique(np.clip([0, 1 / warm.point.charging, np.inf], *node.box.pace))
        columns = generate_columns(
            paths, subproblems, warm.prices.noise, warm.centre_prices, paces, error
        )
        if (used := warm.used) is not None:
            starts, stops = node.starts[used.relay], node.stops[used.relay]
            is_inside = (starts <= used.position) & (used.position <= stops)
            is_inside &= (used.pace >= paces[0]) | (self._reduced.circuit[used.relay] == 0)
            columns = columns.joined(used.where(is_inside))
        entry.solves, self.solves = entry.solves + 1, self.solves + 1
        master = MasterProblem(self._law, node, warm, columns, this.rate, this.amplitude)
        tolerance = this.tolerance / this.amplitude * _SOLVER_SHARE
        tolerance *= working_gap(self._run, entry.bound) / relative_gap(self._run)
        is_rough = tolerance > _LEAST_TOLERANCE and entry.solves <= _ROUGH_SOLVES
        return master.solve(self._solver, min(tolerance, _MOST_TOLERANCE) if is_rough else None)

    def lagrangian_bound(
        self, entry: _OpenNode, this: _Round, prices: Prices, solution: MasterSolution | None
    ) -> _Lagrangian:
        """Bound `Σ v_n` in the node, by solving the subproblems at the master's prices."""
        # The further a node is from being pruned, the coarser its segments may be.
        distance = this.amplitude if solution is None else abs(solution.objective)
        error = max(this.tolerance / entry.solves, distance * _DISTANCE_SHARE) * _SEGMENT_SHARE
        solved = pricing.refine_subproblems(self._paths, this.node, this.segments, prices, error)
        return _Lagrangian(prices, solved, pricing.lagrangian_cut(self._law, prices, solved))

    def prune(self, entry: _OpenNode, lagrangian: _Lagrangian) -> bool:
        """Lower the node's bound and trim its box. Return whether nothing is left of it."""
        if self._add_cut(entry, lagrangian.cut):
            return True
        # Where X is small, the bound at β = 0 is hardly weaker, and it rules out all larger X.
        low, high = entry.node.box.low.noise, entry.node.box.high.noise
        if low > 1 or (high - low) ** 2 < relative_gap(self._run):
            return False
        prices = lagrangian.prices._replace(noise=0.0)
        segments = lagrangian.subproblems.segments
        solved = pricing.solve_subproblems(self._paths, entry.node.box, segments, prices)
        return self._add_cut(entry, pricing.lagrangian_cut(self._law, prices, solved))

    def update_columns(
        self, entry: _OpenNode, this: _Round, solution: MasterSolution, lagrangian: _Lagrangian
    ) -> BranchingScores:
        """Set the tangents and the warm start of the next solve, from what keeps the node open.

        The scores that are returned say what that is.
        """
        reduced, node, prices = self._reduced, this.node, lagrangian.prices
        accuracy = relative_gap(self._run)
        tangents, violation = warm_start.next_tangents(reduced, node, solution, accuracy)
        receptions, error_gap = warm_start.next_receptions(
            self._law, solution, prices, this.tolerance
        )
        best_point, excess = _best_point(this, lagrangian.cut)
        scores = branching_scores(
            self._law,
            node,
            this.rate,
            solution,
            lagrangian.subproblems,
            prices,
            pricing_gap=max(excess - solution.objective, 0.0),
            # Amplitudes go with the root of power, so they lose half of the share.
            tangent_gap=violation * this.amplitude / 2 + error_gap,
        )
        to_branch = min(abs(solution.objective), scores.mixing_gap) / 2
        error = max(scores.pricing_gap, this.tolerance / entry.solves, to_branch) * _COLUMN_SHARE
        entry.node = attrs.evolve(entry.node, tangents=tangents)
        entry.warm = warm_start.from_solution(
            self._law, this.warm, solution, prices, receptions, best_point, error / this.amplitude
        )
        return scores

    def primal_heuristic(
        self,
        this: _Round,
        solution: MasterSolution,
        prices: Prices,
        scores: BranchingScores,
        *,
        is_leaf: bool,
    ) -> None:
        """Seek a better design, if the master's solution promises one."""
        # R is a tolerance above the best rate, so this is the gain over half a tolerance above it.
        gain = solution.objective + this.tolerance / 2
        if gain > 0 and (is_leaf or self.solves % _SOLVES_PER_ROUNDING == 1):
            is_due = self.solves % _SOLVES_PER_LOCAL_SEARCH == 1
            self._heuristic.try_rounding(
                solution, prices, improve=is_due or gain > scores.total_gap
            )
        elif gain > _NEIGHBOUR_TOLERANCES * this.tolerance:
            self._heuristic.try_neighbour()

    def branch(
        self, entry: _OpenNode, this: _Round, scores: BranchingScores, split: Split | None
    ) -> list[_OpenNode]:
        """Return the node's children, or the node itself if it is not worth splitting."""
        if split is None or entry.bound <= self._run.cutoff:
            is_far = scores.pricing_gap > this.amplitude * _WIDENING_GAP_SHARE
            if is_far or entry.solves > _SOLVES_BEFORE_WIDENING:
                entry.warm = warm_start.widened(entry.warm, this.warm)
            return self._put_back(entry)
        children = split.children(entry.node)
        self._run.counts["nodes"] += len(children)
        return [
            _OpenNode(
                it,
                warm_start.for_child(self._reduced, entry.warm, this.node, it),
                entry.bound,
                entry.cuts,
            )
            for it in children
        ]

    def _begin_round(self, entry: _OpenNode) -> _Round | None:
        """The node's next round, or `None` if the node holds no design."""
        node, warm, rate = entry.node, entry.warm, self._run.cutoff
        if (segments := pricing.segments_of(self._paths, node)) is None:
            return None
        box, gap = node.box, relative_gap(self._run)
        typical = box.nearest(warm.point)
        # If the direct link alone reached R, T_R would be too small to serve as a unit.
        enough = float(box.needed_snr(rate, typical))
        typical = typical._replace(direct=min(typical.direct, enough * (1 - gap)))
        amplitude = float(box.needed_amplitude(rate, typical))
        higher = float(box.needed_amplitude(rate * (1 + gap), typical))
        return _Round(node, warm, segments, rate, amplitude, higher - amplitude)

    def _add_cut(self, entry: _OpenNode, cut: ReceiverCut) -> bool:
        """Keep a new bound, and apply it to the node. Return whether nothing is left of it."""
        if not math.isfinite(cut.constant):
            return False
        entry.cuts = (cut, *entry.cuts[: _KEPT_CUTS - 1])
        return self._trim(entry, [cut])

    def _trim(self, entry: _OpenNode, cuts: Sequence[ReceiverCut]) -> bool:
        """Apply these bounds to the node together. Return whether nothing is left of it."""
        box, cutoff = entry.node.box, self._run.cutoff
        rates = box.rates(cuts, self._reduced.most_in_total)
        entry.bound = min(entry.bound, float(rates.max()))
        if entry.bound <= cutoff:
            self._run.drop(entry.bound)
            return True
        box, dropped = box.trimmed(rates, cutoff)
        self._run.drop(dropped)
        entry.node = attrs.evolve(entry.node, box=box)
        return False

    def _after_failure(self, entry: _OpenNode) -> list[_OpenNode]:
        """Put the node back, to be solved with columns that are spread wider."""
        error = min(_FAILURE_ERROR_GROWTH * entry.warm.column_error, 1.0)
        entry.warm = attrs.evolve(entry.warm, column_error=error)
        entry.solves += _FAILURE_SOLVES - 1
        return self._put_back(entry)

    def _put_back(self, entry: _OpenNode) -> list[_OpenNode]:
        """Return the node to be solved again, unless it has used up its solves."""
        if entry.solves < _MOST_NODE_SOLVES:
            return [entry]
        self._run.leave_open(entry.bound, _STUCK)
        return []


def _best_point(this: _Round, cut: ReceiverCut) -> tuple[Point, float]:
    """The point of the box with the highest Lagrangian bound on `Σ v_n - T_R`, and that bound."""
    box = this.node.box
    points = box.corners(this.rate, _FEWER_GAP_CELLS if box.has_long_frame else _GAP_CELLS)
    excess = cut.most(points) - box.needed_amplitude(this.rate, points)
    return points.where(excess.argmax()), float(excess.max())
