"""The loop of the cutting-plane method, and its branching on relaxations."""

import heapq
import math
from collections.abc import Generator, Iterator

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.problem import Polytope
from monoopt.result import Status
from monoopt.search.cuts.polytope import BoxedPolytope
from monoopt.search.oracle import CostlyOracle
from monoopt.search.run import Algorithm, Run, Stall
from monoopt.sets import Answer, ConvexSet, Member, Relaxation, Verdict

# Tuning:
# After an answer that brings no progress, the next point is moved by these shares of the way to the
# best one. More retries rescue more nodes from a failing solver, at a call each.
_RETRY_SHIFTS = (0.0, 1e-3, 3e-2, 0.3)
# `Relaxation.recover` is called at this many nodes and at each doubling. Sooner finds good points
# earlier, but costs small searches more solves.
_FIRST_RECOVERY_NODES = 32
# A relaxation is solved to this share of the tolerance. Less takes more cuts before giving up.
_RELAXED_SHARE = 0.25
# A peak has moved if a coordinate changed by this share. Less would count rounding as progress.
_LEAST_MOVE = 1e-12
# A cut passes through a point if it is within this share of its offset. It only words the reason.
_TOUCHING = 1e-6


@attrs.define(eq=False)
class _CutNode:
    """One convex set with the cuts that hold for it.

    Attributes:
        peak: The point to ask about next, near the objective's maximum over the polytope.
        relaxed: The best relaxed point that the set has given.
        failures: How many answers in a row brought no progress.
        obstacle: Why the first of them brought none.
    """

    region: ConvexSet
    polytope: Polytope
    bound: float = math.inf
    peak: Floats | None = None
    relaxed: Member | None = None
    relaxed_value: float = -math.inf
    failures: int = 0
    obstacle: str = Stall.NO_PEAK

    def __lt__(self, other: "_CutNode") -> bool:
        return self.bound > other.bound

    def update_bound(self, run: Run) -> None:
        # A relaxed point can be far above the best real one, and the peak must resolve its gap.
        if self.relaxed_value > run.value:
            self.peak, bound = self.polytope.peak(
                self.relaxed_value, _RELAXED_SHARE * run.tolerance
            )
        else:
            self.peak, bound = self.polytope.peak(run.value, run.tolerance)
        self.bound = min(self.bound, bound)


@attrs.frozen
class Cuts(Algorithm):
    """Maximise over the cuts so far, and ask the set to cut off the maximiser.

    This is Kelley's cutting-plane method: the bound is the maximum of the objective over the box
    under all cuts `normal @ x <= offset`.

    It needs a `ConvexSet`, and spends the fewest oracle calls of all algorithms. Given a
    `Relaxation` it also branches, best bound first, and children start from their parent's cuts.
    """

    def search(self, run: Run) -> Generator[float, None, Status]:
        """See `Algorithm.search`."""
        nodes = [_root(run)]
        oracle = CostlyOracle(run, nodes[0].region)
        yield nodes[0].bound
        status, due = Status.STALLED, _FIRST_RECOVERY_NODES
        # Nodes below one that was given up cannot lower the bound, but may hold a better point.
        while nodes and nodes[0].bound > run.cutoff:
            node = heapq.heappop(nodes)
            _tighten(run, node, oracle)
            successors = _successors(run, node)
            if is_due := len(successors) > 1 and run.counts["nodes"] >= due:
                due *= 2
            if is_due or not successors:
                yield from _recover(run, node, _best_bound(nodes))
            if not successors and node.bound > run.dropped:
                status = _give_up(run, node)
            for successor in successors:
                heapq.heappush(nodes, successor)
            if len(successors) > 1:
                run.check_memory(sum(node.polytope.nbytes for node in nodes))
            yield _best_bound(nodes)
        return status


def _best_bound(heap: list[_CutNode]) -> float:
    return heap[0].bound if heap else -math.inf


def _root(run: Run) -> _CutNode:
    problem = run.problem
    if not isinstance(problem.normal, ConvexSet):
        raise InputError(
            "algorithm", "'cuts' needs a ConvexSet as the normal set; use 'brb' or 'polyblock'"
        )
    polytope = BoxedPolytope(run) if problem.polytope is None else problem.polytope()
    root = _CutNode(problem.normal, polytope)
    root.update_bound(run)
    return root


def _tighten(run: Run, node: _CutNode, oracle: CostlyOracle) -> None:
    """Ask the node's set about its peak, and take in the answer."""
    peak, value, doubts = node.peak, run.value, run.undecided_answers
    if peak is None:
        node.failures, node.obstacle = len(_RETRY_SHIFTS), Stall.NO_PEAK
        return
    anchor = run.problem.lower if run.best is None else run.best.x
    shift = _RETRY_SHIFTS[node.failures]
    point = run.snap(peak + shift * (anchor - peak)) if shift else peak
    answer = oracle.separate(point, node.region)
    if answer.relaxed is not None:
        relaxed_value = run.evaluate(answer.relaxed.x)
        if relaxed_value > node.relaxed_value:
            node.relaxed, node.relaxed_value = answer.relaxed, relaxed_value
    for cut in answer.cuts:
        node.polytope.add(cut)
    is_denied = (
        answer.verdict is Verdict.OUTSIDE
        and isinstance(node.polytope, BoxedPolytope)
        and node.polytope.deny(point)
    )
    node.update_bound(run)
    is_whole_set = node.region is run.problem.normal
    if is_whole_set and run.problem.polytope is not None and run.best is not None:
        run.audit.check_value(run.best.x, run.value, node.bound)
    moved = node.peak is None or (np.abs(node.peak - peak) > _LEAST_MOVE * np.abs(peak)).any()
    removed = moved and (is_denied or any(cut.excludes(peak) for cut in answer.cuts))
    node.failures = 0 if removed or run.value > value + run.tolerance else node.failures + 1
    if node.failures == 1:  # Later questions are about other points than the peak.
        is_doubted = run.undecided_answers > doubts
        node.obstacle = Stall.UNDECIDED if is_doubted else _obstacle(answer, peak)


def _obstacle(answer: Answer, peak: Floats) -> str:
    """Why an answer about the peak brought no progress."""
    # A cut through the peak shows a solver that worked, at the end of its accuracy.
    is_touched = any(
        cut.normal @ peak >= cut.offset - _TOUCHING * abs(cut.offset) for cut in answer.cuts
    )
    if answer.verdict is Verdict.INSIDE or is_touched:
        return Stall.TOO_FINE
    return Stall.NO_CUT if answer.verdict is Verdict.OUTSIDE else Stall.UNDECIDED


def _give_up(run: Run, node: _CutNode) -> Status:
    """Leave the node open, and return the status for a search that ends with its bound."""
    is_solved = _is_solved(run, node)
    run.leave_open(node.bound, Stall.NO_BRANCH if is_solved else node.obstacle, node.peak)
    return Status.RELAXATION_GAP if is_solved else Status.STALLED


def _successors(run: Run, node: _CutNode) -> list[_CutNode]:
    """The node itself if cuts can still help it, else its children, if it has any."""
    if node.bound <= run.cutoff:
        return [node]
    stuck = node.failures >= len(_RETRY_SHIFTS)
    mostly_relaxation = node.bound - node.relaxed_value <= node.relaxed_value - run.value
    if isinstance(node.region, Relaxation) and node.relaxed and (stuck or mostly_relaxation):
        children = node.region.branch(node.relaxed)
        if children:
            run.counts["nodes"] += len(children)
            return [
                _CutNode(child, node.polytope.copy(), node.bound, node.peak) for child in children
            ]
    return [] if stuck or _is_solved(run, node) else [node]


def _is_solved(run: Run, node: _CutNode) -> bool:
    """Whether the bound is so near a relaxed point that more cuts are of no use."""
    return node.bound - node.relaxed_value <= _RELAXED_SHARE * run.tolerance


def _recover(run: Run, node: _CutNode, other_bound: float) -> Iterator[float]:
    """Offer the true points that a relaxation finds, and yield the bound between its steps."""
    if isinstance(node.region, Relaxation) and node.relaxed:
        yield max(node.bound, other_bound)
        for member in node.region.recover(node.relaxed):
            run.offer(member)
            yield max(node.bound, other_bound)
