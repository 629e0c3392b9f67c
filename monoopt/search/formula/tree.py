"""The kernel's tree, with all that the kernel leaves to Python: trying points, and limits."""

import math

import numpy as np

from monoopt._arrays import Floats
from monoopt.formula.loading import kernel
from monoopt.formula.model import TracedFormula
from monoopt.formula.searching import new_search
from monoopt.formula.structure.finding import is_coarse
from monoopt.result import Status
from monoopt.search.formula.separation import Separation
from monoopt.search.formula.touching import JumpWatch, touches_a_jump
from monoopt.search.run import Run, Stall
from monoopt.sets import Member, negated

# Tuning: the bound is true whatever these are.
_WORK_PER_ITERATION = 100_000  # Boxes times nodes. Less calls the callback more often.
_MOST_UNSPLITTABLE = 2000  # The search gives up after so many boxes that are too small to split.
# For so many boxes after the value last rose by the tolerance, gaps below its rounding are
# searched.
_PATIENCE_BOXES = 1000
_MIN_IMPROVEMENT = 0.5  # A set is only asked about a point that would close this share of the gap.


class KernelSearch:
    """Runs the kernel's search for a `Run`, whose points are negated if the model is minimised."""

    def __init__(self, run: Run, model: TracedFormula) -> None:
        self._run, self._model = run, model
        program = model.structured()
        self._separation = Separation(run, model, program)
        self._start(program)
        self._told, self._rounding = -math.inf, 0.0
        self._floor = -math.inf
        self._patient_until = _PATIENCE_BOXES
        self._is_discrete = all(v.integer or v.lower == v.upper for v in model.program.variables)

    def _start(self, program: kernel.Program) -> None:
        self._search = new_search(program, self._try_point, self._run.check_time)
        if self._separation.has_sets:
            self._search.require_improvement(_MIN_IMPROVEMENT)
        if self._model.lacks_limits:
            self._search.expect_loose_limits()
        self._jumps = JumpWatch()
        self._earlier = self._run.counts["nodes"], self._run.counts["pivots"]

    @property
    def bound(self) -> float:
        """No feasible point beats both this and the run's value."""
        return max(self._model.from_program(self._search.bound()), self._run.dropped)

    @property
    def is_open(self) -> bool:
        """Whether more work can narrow the gap."""
        is_stuck = self._search.unsplittable > _MOST_UNSPLITTABLE or self._separation.is_stuck
        return self._search.is_open() and not (is_stuck or self._jumps.is_caught)

    @property
    def is_exhausted(self) -> bool:
        """Whether all boxes have been settled."""
        return not (self._search.is_open() or self._search.unsplittable)

    @property
    def boxes(self) -> int:
        """How many boxes have been searched."""
        return self._search.nodes

    def advance(self) -> None:
        """Double the number of boxes searched, but by no more than some milliseconds' worth."""
        if self._search.is_loose():
            self._model.program.reset()
            self._start(self._model.program)  # Splitting the variables closes any gap.
        elif self._search.program.moduli:
            self._refine()
        run, search, program = self._run, self._search, self._search.program
        run.check_memory(search.frontier.nbytes())
        self._tell_kernel()
        boxes = min(search.nodes, _WORK_PER_ITERATION // len(program.nodes))
        try:
            search.advance(max(boxes, 1))
        finally:
            run.counts["nodes"] = self._earlier[0] + search.nodes
            run.counts["pivots"] = self._earlier[1] + search.pivots()
        if program.jumps and not self._is_discrete:
            self._jumps.look(search, self.bound - run.value)

    def _refine(self) -> None:
        """Start again if a far better value may shrink a rewrite's error, where that matters."""
        run, model = self._run, self._model
        if run.best is None or self._separation.has_sets:
            return
        value = model.to_program(run.value)
        if value - self._floor > abs(value):
            self._floor = value
            if is_coarse(self._search.program, self._mirrored(run.best.x).tolist()):
                self._start(model.structured(value))

    def give_up(self) -> Status:
        """Say why the gap stays open."""
        run, separation = self._run, self._separation
        is_caught = self._search.unsplittable or self._jumps.is_caught
        if separation.is_stuck or run.dropped > run.cutoff:
            run.leave_open(self.bound, separation.cause)
        elif is_caught and not self.bound <= run.value + 2 * self._rounding:
            near = self._mirrored(np.array(self._search.relaxed_point()))
            cause = Stall.ON_A_JUMP if touches_a_jump(self._search) else Stall.TOO_THIN
            run.leave_open(self.bound, cause, near)
        else:
            run.leave_open(self.bound, Stall.IN_THE_NOISE)
        return Status.RELAXATION_GAP if separation.is_relaxed else Status.STALLED

    def close(self) -> None:
        """Free the boxes, and check the graph at the result."""
        del self._search  # The kernel refers back to this object, so they would linger.
        if self._run.best is not None:
            self._model.check(self._mirrored(self._run.best.x))

    def _mirrored(self, point: Floats) -> Floats:
        return point if self._model.sign > 0 else negated(point)

    def _try_point(self, coordinates: list[float]) -> bool:
        """Try a point on the user's functions and sets. False if the functions refuse it."""
        point = np.array(coordinates) + 0.0
        if self._model.is_open:  # The kernel may take a huge limit as none.
            point = self._mirrored(self._run.snap(self._mirrored(point)))
        point = self._model.beside_empty_slots(point)
        if not self._model.accepts(point):
            if self._is_whole_box(coordinates) and self._model.overflows(point):
                self._run.drop(math.inf)
            return False
        if not self._separation.has_sets:
            self._run.offer(Member(self._mirrored(point)))
        elif not self._separation.settle(self._mirrored(point)) and self._is_whole_box(coordinates):
            self._run.drop(self._model.sign * self._model.value(point))
        self._tell_kernel()
        return True

    def _is_whole_box(self, point: list[float]) -> bool:
        variables = self._model.program.variables
        return all(v.low == x == v.high for v, x in zip(variables, point, strict=True))

    def _tell_kernel(self) -> None:
        """Give the kernel the best point, its value and the cutoff."""
        run, search = self._run, self._search
        if run.best is None:
            return
        point = self._mirrored(run.best.x)
        if run.value != self._told:
            if run.value > self._told + run.tolerance:
                self._patient_until = search.nodes + _PATIENCE_BOXES
            self._told, self._rounding = run.value, self._model.rounding(point)
        # Whole points are settled one by one. Others cannot be told apart below their rounding.
        is_patient = self._is_discrete or search.nodes < self._patient_until
        reach = run.value if is_patient else run.value + self._rounding
        value, cutoff = map(self._model.to_program, (run.value, max(run.cutoff, reach)))
        search.accept(point.tolist(), value, cutoff)
