"""The search of a formula whose constraints leave some variable without a limit.

Points are sought in finite trial boxes, whose bounds are thrown away. The best value then limits
where a better point can be. If that closes the box, the usual search follows. If not, the open box
itself is searched, and both steps are repeated with more boxes for as long as the gap shrinks.
"""

import math
from collections.abc import Generator
from contextlib import closing

import numpy as np

from monoopt.formula.limits import Box, ImpliedLimits, open_sides, window
from monoopt.formula.model import TracedFormula
from monoopt.result import Status
from monoopt.search.ambient import report_obstacle
from monoopt.search.formula.tree import KernelSearch
from monoopt.search.run import Run

# Tuning: the bound is true whatever these are.
_RADII = (4.0, 100.0, 1e4, 1e7, 1e11)  # Of the trial boxes. More find points at more scales.
_FIRST_BOXES = 32  # For each trial box. More give a better point, and so tighter limits.
_GROWTH = 4  # Each round has so many times more boxes, and so has the open box in a round.
# The search gives up no sooner than at so many boxes, or so many boxes times nodes.
_PATIENCE_BOXES, _PATIENCE_WORK = 2000, 100_000
_SLOWEST = 0.8  # After that, a round must shrink the gap to this share.
_MOST_NAMED = 3


class OpenSearch:
    """Finds limits for a model's variables, and searches with or without them."""

    def __init__(self, run: Run, model: TracedFormula) -> None:
        self._run, self._model = run, model
        self._limits = ImpliedLimits(model.program, run.check_time)
        self._bound, self._narrowed_at = math.inf, math.nan
        self._is_possible = True

    def steps(self) -> Generator[float, None, Status]:
        """See `Algorithm.search`."""
        try:
            if (status := (yield from self._while_open())) is not None:
                return status
        finally:
            if self._limits.is_open:
                report_obstacle(self._reason())
        if not self._is_possible:
            yield -math.inf
        return (yield from self._search(self._limits.box, math.inf)) or Status.STALLED

    def _while_open(self) -> Generator[float, None, Status | None]:
        """Go on until the box is closed, or return why the search ends before that."""
        run, limits, boxes, gap = self._run, self._limits, _FIRST_BOXES, math.inf
        patience = min(_PATIENCE_BOXES, _PATIENCE_WORK / len(self._model.program.nodes))
        while True:
            # With a finite gap, the open box's own search is led to the best points.
            if gap == math.inf and (yield from self._explore(boxes)):
                return None
            # A huge limit may be meant after all, and be where the optimum lies.
            is_finite = np.isfinite(limits.box).all()
            for box in [limits.opened, limits.box] if is_finite else [limits.opened]:
                if (status := (yield from self._search(box, _GROWTH * boxes))) is not None:
                    return status
                if self._closes():
                    return None
            if boxes >= patience and not self._bound - run.value < _SLOWEST * gap:
                run.leave_open(self._bound, self._reason())
                return Status.STALLED
            boxes, gap = _GROWTH * boxes, self._bound - run.value

    def _closes(self) -> bool:
        """Derive limits from the best value, and return whether all variables have them now."""
        if self._run.value != self._narrowed_at:
            self._narrowed_at = value = self._run.value
            level = -math.inf if self._run.best is None else self._model.to_program(value)
            self._is_possible = self._limits.narrow(level)
        return not (self._is_possible and self._limits.is_open)

    def _explore(self, boxes: float) -> Generator[float, None, bool]:
        """Look for points in growing trial boxes, and return whether the box has closed."""
        for radius in _RADII:
            with closing(self._tree(window(*self._limits.box, radius))) as tree:
                while tree.is_open and tree.boxes < boxes:
                    tree.advance()
                    yield self._bound
                if tree.is_open:  # A wider box is harder still.
                    boxes = max(boxes / _GROWTH, _FIRST_BOXES)
            if self._closes():
                return True
        return False

    def _search(self, box: Box, boxes: float) -> Generator[float, None, Status | None]:
        """Bound a box that holds all better points. `None` if another search may do better."""
        with closing(self._tree(box)) as tree:
            while True:
                tree.advance()
                self._bound = min(self._bound, tree.bound)
                yield self._bound
                if not tree.is_open and (boxes == math.inf or tree.is_exhausted):
                    return tree.give_up()
                if not tree.is_open or tree.boxes >= boxes:
                    return None

    def _tree(self, box: Box) -> KernelSearch:
        lower, upper = box
        if self._run.best is not None:  # The program is evaluated there.
            best = self._model.sign * self._run.best.x + 0.0
            lower, upper = np.minimum(lower, best), np.maximum(upper, best)
        self._model.program.set_box(lower.tolist(), upper.tolist())
        return KernelSearch(self._run, self._model)

    def _reason(self) -> str:
        """Names the variables without limits, starting with the largest at the best point."""
        best, (below, above) = self._run.best, open_sides(*self._limits.box)
        unlimited = np.flatnonzero(below | above).tolist()
        if best is not None:
            unlimited.sort(key=lambda index: -abs(best.x[index]))
        names = ", ".join(map(self._model.layout.name, unlimited[:_MOST_NAMED]))
        if len(unlimited) > _MOST_NAMED:
            names += f" and {len(unlimited) - _MOST_NAMED} more"
        is_doubtful = self._bound == math.inf and best is not None
        return (
            f"no limits could be derived for {names}"
            f"{', and the problem may be unbounded' if is_doubtful else ''}; "
            "give limits that are known to hold an optimum"
        )
