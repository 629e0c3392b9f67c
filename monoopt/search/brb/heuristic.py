"""The primal heuristic: good feasible points decide how soon boxes can be dropped."""

from functools import cached_property

import numpy as np

from monoopt._arrays import Floats
from monoopt.search.oracle import CheapOracle, CostlyOracle, SetOracle
from monoopt.search.run import Run

# Tuning: more trials find good points sooner, and take time from the bound.
# Points are tried in so many of the best boxes, at these shares of their diagonals.
_BOXES = 32
_GRID = np.linspace(0, 1, 17)[1:]
# A local search tries so many neighbours per move.
_NEIGHBOURS = 32
_MOST_MOVES = 20
# After trials that gain nothing, the heuristic rests for up to so many iterations.
_LONGEST_PAUSE_ITERATIONS = 14
# The local search's radius is a share of the box's width. It shrinks from the widest to the
# narrowest, and then starts again. A new best point resets it to at least the fresh one.
_WIDEST_RADIUS, _FRESH_RADIUS, _NARROWEST_RADIUS = 0.25, 0.05, 1e-7
# An iteration's trials, and one move, count as a gain above these shares of the tolerance.
_LEAST_GAIN, _LEAST_MOVE_GAIN = 0.01, 0.05


class PrimalHeuristic:
    """Tries points in the best boxes, and searches around the best point."""

    def __init__(self, run: Run, oracle: SetOracle) -> None:
        self._run = run
        self._oracle = oracle
        self._is_increasing = run.is_increasing
        self._radius = _WIDEST_RADIUS
        self._rounds = 0
        self._next_look = 0
        self._pause = 0

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def start(self) -> None:
        """Try the whole box."""
        problem = self._run.problem
        self._try_boxes(problem.lower[None], problem.upper[None])

    def explore(self, lower: Floats, upper: Floats, bounds: Floats) -> None:
        """Try points in the best of these boxes, unless recent trials have gained nothing."""
        run, value = self._run, self._run.value
        self._rounds += 1
        best = np.flatnonzero(bounds > run.cutoff)
        if self._rounds < self._next_look or not len(best):
            return
        count = 1 if isinstance(self._oracle, CostlyOracle) else _BOXES
        if len(best) > count:
            best = best[np.argpartition(-bounds[best], count)[:count]]
        self._try_boxes(lower[best], upper[best])
        # A search of a few variables is often over before a local search could repay its cost.
        is_long = self._rounds + lower.shape[1] > 4
        if is_long and isinstance(self._oracle, CheapOracle) and run.best is not None:
            if run.value > value:
                self._radius = max(self._radius, _FRESH_RADIUS)
            self._local_search()
        in_vain = run.best is not None and run.value <= value + _LEAST_GAIN * run.tolerance
        self._pause = min(2 * self._pause + 2, _LONGEST_PAUSE_ITERATIONS) if in_vain else 0
        self._next_look = self._rounds + self._pause

    def _try_boxes(self, lower: Floats, upper: Floats) -> None:
        run = self._run
        if isinstance(self._oracle, CostlyOracle):
            self._oracle.offer(run.snap(np.concatenate([lower, (lower + upper) / 2, upper])))
        elif self._is_increasing:
            self._oracle.offer(self._last_inside(lower, upper, 2 if run.best else 3))
        else:
            problem = run.problem
            outer = np.where(upper - problem.upper > problem.lower - lower, upper, lower)
            self._oracle.offer(run.snap(np.concatenate([lower, (lower + upper) / 2, upper, outer])))

    def _last_inside(self, start: Floats, end: Floats, zooms: int) -> Floats:
        """On each rising segment, the last point of the normal set, or else the start."""
        run, (count, dim) = self._run, start.shape
        start, rise = start.T, (end - start).T
        for _ in range(zooms):
            grid = start[:, None] + _GRID[:, None] * rise[:, None]
            inside = self._oracle.allows(run.snap(grid.reshape(dim, -1).T))
            steps = inside.reshape(-1, count).sum(axis=0)
            rise = rise / len(_GRID)
            start = start + steps * rise
        return run.snap(start.T)

    def _local_search(self) -> None:
        """Move to better neighbours of the best point until none gains, then shrink the radius."""
        run = self._run
        for _ in range(_MOST_MOVES):
            assert run.best is not None
            value = run.value
            self._oracle.offer(self._neighbours(run.best.x))
            if run.value <= value + _LEAST_MOVE_GAIN * run.tolerance:
                self._radius = (
                    self._radius / 4 if self._radius > _NARROWEST_RADIUS else _WIDEST_RADIUS
                )
                return

    def _neighbours(self, point: Floats) -> Floats:
        """Random points nearby, moved onto the normal set's boundary if the objective increases."""
        run, problem, dim = self._run, self._run.problem, len(point)
        reach = np.maximum(self._radius * (problem.upper - problem.lower), problem.integer)
        moves = self._random.standard_normal((_NEIGHBOURS, dim))
        moves *= self._random.random(moves.shape) < max(0.5, 2 / dim)
        moves *= np.exp2(self._random.uniform(-3, 1, (_NEIGHBOURS, 1)))
        centres = point + moves * reach
        if self._is_increasing:
            return self._last_inside(centres - 3 * reach, centres + 3 * reach, 3)
        ends = np.where(np.eye(dim, dtype=bool), [[problem.lower], [problem.upper]], point)
        return run.snap(np.concatenate([centres, *ends]))
