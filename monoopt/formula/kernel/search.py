"""The main loop of spatial branch-and-bound, with range reduction (Ryoo and Sahinidis).

For the box with the best bound: tighten it by intervals (FBBT), solve its linear relaxation, run
the primal heuristics, tighten it by the tableau (OBBT), and branch. The *cutoff* is the best value
plus the tolerance. Whatever cannot beat it is dropped, and its bound is kept in `_dropped_bound`.

A `Node` is a quantity in the formula's graph. The tree's nodes are called boxes here, except in
`BranchAndBound.nodes`, which counts them.
"""

from collections.abc import Callable

from monoopt.formula.kernel.branching import Branching
from monoopt.formula.kernel.cutting import cut_root
from monoopt.formula.kernel.diving import Diver
from monoopt.formula.kernel.exchange import Exchange
from monoopt.formula.kernel.frontier import Frontier
from monoopt.formula.kernel.heuristics import PrimalHeuristics
from monoopt.formula.kernel.linear import Linear
from monoopt.formula.kernel.native import divide, exported, inf, isfinite
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.program import Program
from monoopt.formula.kernel.relaxation import LinearRelaxation
from monoopt.formula.kernel.rounding import clip
from monoopt.formula.kernel.snapshot import Snapshot
from monoopt.formula.kernel.sparse import Answer, Request
from monoopt.formula.kernel.tightening import BoundTightening

# Tuning: the bound is true whatever these are. The root gets more work, since convex problems end
# there, and all later boxes gain from it.
_PASSES = 2  # How often a box is tightened and relaxed again before it is split.
_ROOT_PASSES = 12
_MIN_GAP_CLOSED = 0.4  # Planes are added while a round closes this share of the gap.
_ROOT_MIN_GAP_CLOSED = 0.02
_WORTH_A_PASS = 0.5  # Another pass follows if less than this share of the volume is left.
_FIRST_VOLUME = 1e300  # The unit of volumes. It keeps a product of many shares from underflowing.
_LEAST_SHARE = 1e-12  # What a fixed variable counts as in a volume.
_BOXES_BETWEEN_CHECKS = 8  # Fewer look at the clock more often.
_MIN_GAIN = 1e-3  # A point is only tried if it gains this share of the tolerance, as that is slow.
_BOXES_BETWEEN_ASCENTS = 4  # This, plus one for each `_ASCENT_DECAY` boxes so far.
_ASCENT_DECAY = 64
_FIRST_POLISH_BOXES = 30  # Searches that end sooner never pay for a polish.
_FIRST_DIVE_WORK = 2000  # The same for dives and local solves, in boxes times nodes.
_BOXES_BEFORE_CUTS = 40  # The same for cuts on integers, in boxes times the share of the gap left.
_BOXES_LOST = 100  # A larger tree is not started again, or with cuts one twice as large.
_POLISH_STEPS = 20  # More come nearer to a local maximum, at a relaxation each.
_EXCHANGES_PER_BOX = 10  # A polish tries so many steps of whole numbers for each box so far.
_FIRST_RADIUS = 0.1  # The trust region's size, as a share of the first box.
_FORM_RADII = 3.0  # The same for a denominator, in multiples of that share of its value.
# A polish ends when a step promises less than this share of the tolerance. Its region shrinks when
# a step gains less than this share of its promise.
_MIN_PROGRESS = 0.1


class BranchAndBound:
    """One tree. It prunes only with what `accept` tells it, never with values of its own.

    Args:
        program: What to maximise.
        splittable: The nodes along which boxes are split.
        tightened: The nodes that OBBT narrows.
        try_point: Tries a point on the user's own functions. False if they refuse it.
        check_time: Raises if the search must end.
        solver: Solves the linear programs, if they are too large for the dense simplex.

    Attributes:
        nodes: How many boxes have been searched.
        unsplittable: How many of them were too small to split, and so stay in the bound.
        min_improvement: A point is only tried if it closes this share of the gap.
    """

    program: Program
    frontier: Frontier
    heuristics: PrimalHeuristics
    nodes: int
    unsplittable: int
    min_improvement: float
    _relaxation: LinearRelaxation
    _tightening: BoundTightening
    _branching: Branching
    _splittable: list[Node]
    _exchange: Exchange
    _root: Snapshot | None
    _root_bound: float
    _diver: Diver | None
    _try_point: Callable[[list[float]], bool]
    _check_time: Callable[[], None]
    _value: float
    _cutoff: float
    _dropped_bound: float
    _next_ascent: int
    _next_polish: int
    _polished: float
    _best: list[float]
    _is_loose: bool

    def __init__(
        self,
        program: Program,
        splittable: list[Node],
        tightened: list[Node],
        try_point: Callable[[list[float]], bool],
        check_time: Callable[[], None],
        solver: Callable[[Request], Answer] | None,
    ) -> None:
        self.program, self._try_point, self._check_time = program, try_point, check_time
        self._relaxation = LinearRelaxation(program, check_time, solver)
        self.frontier = Frontier(program.nodes[:], program.sources, self._relaxation.starts)
        self.heuristics = PrimalHeuristics(program.original, try_point)
        self._tightening = BoundTightening(self._relaxation, tightened)
        self._branching, self._splittable = Branching(self._relaxation, splittable), splittable
        self._exchange = Exchange(program.original)
        self._root = self._diver = None
        self.nodes = self.unsplittable = self._next_ascent = 0
        self._value = self._cutoff = self._dropped_bound = self._polished = -inf
        self._next_polish, self._best = _FIRST_POLISH_BOXES, []
        self.min_improvement, self._is_loose = 0.0, False
        program.propagate_direction()
        for constraint in program.constraints:
            constraint.impose()
        if program.propagate(-inf):
            for node in program.nodes:
                node.span = node.high - node.low
                node.relaxed = node.low + node.span / 2 if isfinite(node.span) else 0.0
            for variable in program.variables:
                if variable.span == inf:
                    variable.relaxed = clip(0.0, variable.low, variable.high)
                    variable.span = max(abs(variable.relaxed), 1.0)
            self.frontier.store(program.objective.high)

    @exported
    def accept(self, point: list[float], value: float, cutoff: float) -> None:
        """Learn that `point` reaches `value`, and that nothing up to `cutoff` needs more work."""
        self._best = point
        if value > self._value and len(self._relaxation.curved) > 0:
            self.program.move_to(point)
            for atom in self._relaxation.curved:
                atom.note_best()
        self._value, self._cutoff = max(self._value, value), max(self._cutoff, cutoff)
        if self._diver is not None:
            self._diver.accept(point, self._value, self._cutoff)

    @exported
    def require_improvement(self, min_improvement: float) -> None:
        """Set `min_improvement`, for when trying a point is costly."""
        self.min_improvement = min_improvement

    @exported
    def expect_loose_limits(self) -> None:
        """Measure widths against the tightened root, since the first box may be far too wide."""
        self._is_loose = True

    @exported
    def bound(self) -> float:
        """No feasible point is better than this, but for those that have been tried."""
        return max(self._dropped_bound, self.frontier.bound())

    @exported
    def is_open(self) -> bool:
        """Whether a box is left that may beat the cutoff."""
        return self.frontier.bound() > self._cutoff

    @exported
    def is_loose(self) -> bool:
        """Whether a source of rows has given up, so that the original program is better."""
        is_loose = False
        for source in self.program.sources:
            is_loose |= source.is_loose
        return is_loose

    @exported
    def pivots(self) -> int:
        """How many pivots the simplex has made."""
        return self._relaxation.simplex.pivots

    @exported
    def relaxed_point(self) -> list[float]:
        """The solution of the latest relaxation."""
        return [variable.relaxed for variable in self.program.variables]

    @exported
    def advance(self, boxes: int) -> None:
        """Search up to a number of boxes. After an exception, `bound` no longer holds."""
        for _ in range(boxes):
            if not self.is_open():
                return
            if (self.nodes + 1) % _BOXES_BETWEEN_CHECKS == 0:
                self._check_time()
            self.nodes += 1
            before = self.frontier.load()
            self._branching.pseudocosts.enter_box()
            bound = self._bound_box(before)
            self._branching.pseudocosts.learn(before, bound, self._cutoff)
            if bound > self._cutoff:
                if self._is_loose:
                    self._measure_spans()
                if self.nodes == 1 and self._suits_dives():
                    self._root, self._root_bound = Snapshot(self.program), bound
                    self._root.take()
                self._branch(bound)
                self._dive()
            if self._root is not None and self._is_slow_on_integers():
                self._restart_with_cuts(self._root)
            if self.nodes >= self._next_polish and self._value > self._polished:
                self._polish()

    def _bound_box(self, bound: float) -> float:
        """Tighten and relax the loaded box while that pays, and return its bound."""
        program = self.program
        for cut in program.cuts:
            cut.node.low, cut.node.high = -inf, cut.high + cut.slack
        passes, min_gap_closed = _PASSES, _MIN_GAP_CLOSED
        if self.nodes == 1:
            passes, min_gap_closed = _ROOT_PASSES, _ROOT_MIN_GAP_CLOSED
        for _ in range(passes):
            self._drop(bound)
            for source in program.sources:
                source.narrow(self._cutoff)
            if not program.propagate(self._cutoff):
                return -inf
            bound = min(bound, program.objective.high)
            if self._is_point():
                return -inf
            volume, cutoff, cuts = self._volume(), self._cutoff, len(program.cuts)
            bound = min(bound, self._relaxation.bound(cutoff, min_gap_closed))
            if bound > cutoff:
                self._run_heuristics(bound)
            self._drop(bound)
            if bound <= self._cutoff:
                return bound
            self._tightening.tighten(self._cutoff)
            learnt = self._cutoff > cutoff or len(program.cuts) > cuts
            if not (learnt or self._volume() < _WORTH_A_PASS * volume):
                break
        return bound

    def _measure_spans(self) -> None:
        """Take each span from the root, or else from the first box in which it is finite."""
        for node in self.program.nodes:
            if (self.nodes == 1 or node.span == inf) and 0 < node.high - node.low < inf:
                node.span = node.high - node.low

    def _drop(self, bound: float) -> None:
        """Raise the dropped bound to cover the part of a box that does not beat the cutoff."""
        self._dropped_bound = max(self._dropped_bound, min(bound, self._cutoff))

    def _volume(self) -> float:
        """The product of the free variables' shares of the first box."""
        volume = _FIRST_VOLUME
        for node in self.program.free:
            if node.span > 0:
                volume *= max(node.share(), _LEAST_SHARE)
        return volume

    def _is_point(self) -> bool:
        """Whether the box is one point. If so, `try_point` settles it, free of rounding."""
        for variable in self.program.variables:
            if variable.low < variable.high:
                return False
        for source in self.program.sources:
            if source.drops_twins:
                return False
        self._try_point([variable.low for variable in self.program.variables])
        return True

    def _run_heuristics(self, bound: float) -> None:
        """Start from the relaxation's solution, and try a point if it promises a better value."""
        for variable in self.program.variables:
            variable.move(variable.relaxed)
        value = self.program.original.evaluate()
        if not value > -inf:  # As at log(0), on a face of the box.
            for variable in self.program.variables:
                variable.move((variable.value + variable.middle(variable.low, variable.high)) / 2)
        wanted = self._value
        if isfinite(wanted):
            wanted += _MIN_GAIN * (self._cutoff - wanted)
            if self.min_improvement > 0 and bound < inf:
                wanted += self.min_improvement * (bound - wanted)
        if len(self.program.original.angles) > 0:
            self.heuristics.cross_jumps_of_angles()
            value = self.program.original.evaluate()
        if len(self.program.original.jumps) > 0:
            self.heuristics.offer_on_pieces(wanted)
            value = self.program.original.evaluate()
        if len(self.program.original.constraints) == 0 and self.min_improvement == 0:
            if self.nodes >= self._next_ascent or value > wanted:
                self._next_ascent = (
                    self.nodes + _BOXES_BETWEEN_ASCENTS + self.nodes // _ASCENT_DECAY
                )
                self.heuristics.ascend()
            elif value > -inf:
                return
        self.heuristics.offer(wanted)

    def _suits_dives(self) -> bool:
        """Not with sets, which are costly to ask, nor where sectors or ascents find the points."""
        program = self.program
        for source in program.sources:
            if len(source.hidden) > 0:
                return False
        is_free = (
            len(program.original.constraints) == 0
            and len(self._branching.pseudocosts.integers) == 0
        )
        return not (is_free or self.min_improvement > 0 or len(program.moduli) > 0)

    def _is_slow_on_integers(self) -> bool:
        """Whether it is time for the costlier means: the later, the less of the gap is left."""
        pseudocosts = self._branching.pseudocosts
        if len(pseudocosts.integers) == 0 or pseudocosts.makes_trials or not self.is_open():
            return False
        left = divide(self.frontier.bound() - self._cutoff, self._root_bound - self._cutoff)
        return self.nodes * (left if left < 1 else 1.0) >= _BOXES_BEFORE_CUTS

    def _restart_with_cuts(self, root: Snapshot) -> None:
        """Cut the root and allow strong branching. A tree that is still small starts again."""
        self._branching.pseudocosts.allow_trials()
        # Cuts would take the prices by which an atom of many arguments earns its tangents.
        if not self._relaxation.simplex.has_tableau or len(self._relaxation.curved) > 0:
            return
        bound = self.frontier.bound()
        self._drop(bound)  # The cuts may remove what does not beat the cutoff.
        root.restore()
        cut_root(self._relaxation, self._cutoff)
        if self.nodes <= _BOXES_LOST * (1 if self._relaxation.pool is None else 2):
            while not self.frontier.is_empty():
                self.frontier.load()
            root.restore()
            self.frontier.store(bound)

    def _dive(self) -> None:
        """Seek points from the box that was just split, once the search has lasted a while."""
        if self._root is None or self.nodes * len(self.program.nodes) < _FIRST_DIVE_WORK:
            return
        if self._diver is None:
            self._diver = Diver(self._relaxation, self.heuristics, self._root, self._check_time)
            self._diver.accept(self._best, self._value, self._cutoff)
        self._diver.follow_box(self.frontier.bound())

    def _polish(self) -> None:
        """Seek a better point by trust regions, with the relaxation of each as its model."""
        program, radius = self.program, _FIRST_RADIUS
        if self._exchange.improve(self._best, _EXCHANGES_PER_BOX * self.nodes):
            self.heuristics.offer(self._value)
        if self._diver is not None:
            self._diver.polish()
        for _ in range(_POLISH_STEPS):
            before = self._value
            program.surround(self._best, radius)
            if program.original is not program:  # Its rows may not follow the variables' limits.
                for node in self._splittable:
                    if isinstance(node, Linear):
                        reach = _FORM_RADII * radius * abs(node.value)
                        node.narrow(node.value - reach, node.value + reach)
            if not program.propagate(before):
                break
            bound = self._relaxation.bound(before, _ROOT_MIN_GAP_CLOSED)
            if bound <= before + _MIN_PROGRESS * (self._cutoff - before):
                break
            self._run_heuristics(bound)
            if self._value - before < _MIN_PROGRESS * (bound - before):
                radius /= 4
        self._polished, self._next_polish = self._value, self.nodes + self.nodes // 2

    def _branch(self, bound: float) -> None:
        """Store both halves of the loaded box. If it is too small to split, keep its bound."""
        for variable in self.program.variables:
            variable.forward()
            if variable.low > variable.high:
                return
        branching = self._branching
        if not branching.choose(bound, self._cutoff):
            # OBBT may have narrowed the box since its bound was taken.
            if self.program.propagate(self._cutoff) and not self._is_point():
                bound = min(bound, self.program.objective.high)
                self._dropped_bound = max(self._dropped_bound, bound)
                self.unsplittable += 1
            return
        branching.store_parts(self.frontier, bound)
