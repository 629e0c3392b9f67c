"""Which fractional integer to split, by reliability branching (Achterberg, Koch and Martin).

A pseudocost is the mean fall of the bound for each unit by which a split moved an integer, up or
down. The integer whose two falls promise the largest product is split. Where no fall is known yet,
both halves are relaxed on trial, which is strong branching.
"""

from monoopt.formula.kernel.native import Arena, Reals, floor, inf, isfinite
from monoopt.formula.kernel.node import Variable
from monoopt.formula.kernel.relaxation import LinearRelaxation
from monoopt.formula.kernel.rounding import TINY, clip
from monoopt.formula.kernel.snapshot import Snapshot

# Tuning: any split keeps the bound true.
_FRACTIONAL = 1e-6  # An integer that is nearer to a whole number is not split for that alone.
_LEAST_FALL = 1e-4  # As a share of the gap. It lets one half count where the other gains nothing.
_LEAST_MOVE = 1e-2  # A smaller move says little about the fall for each unit.
_TRIALS = (
    4  # The integers that are tried for one split. More choose better, at two relaxations each.
)
_TRIAL_GAP_CLOSED = 0.4  # As in the tree.


class Pseudocosts:
    """Learns from each split of an integer. Entry `2 * i` is for down, and the next for up.

    Attributes:
        chosen: The integer to split.
        makes_trials: Whether strong branching is allowed.
    """

    chosen: Variable
    makes_trials: bool
    _relaxation: LinearRelaxation
    integers: list[Variable]
    _falls: Reals
    _counts: Reals
    _total: float
    _count: float
    _gap: float
    _entry: int
    _move: float
    _box: Snapshot
    _arena: Arena

    def __init__(self, relaxation: LinearRelaxation) -> None:
        self._relaxation, self._arena = relaxation, Arena()
        self.integers = [it for it in relaxation.program.variables if it.integer]
        self._falls = self._arena.reals(2 * len(self.integers))
        self._counts = self._arena.reals(2 * len(self.integers))
        self._total = self._count = self._move = 0.0
        self._entry, self.makes_trials = -1, False

    def allow_trials(self) -> None:
        """Allow strong branching, which a short search would not earn back."""
        self.makes_trials, self._box = True, Snapshot(self._relaxation.program)

    def enter_box(self) -> None:
        """Find the split that made the loaded box: it cut off the parent's solution."""
        self._entry, self._move = -1, _FRACTIONAL
        for i in range(len(self.integers)):
            variable: Variable = self.integers[i]
            move = clip(variable.relaxed, variable.low, variable.high) - variable.relaxed
            if abs(move) > self._move:
                self._entry, self._move = 2 * i + (1 if move > 0 else 0), abs(move)

    def learn(self, before: float, after: float, cutoff: float) -> None:
        """Note how far the bound fell since `enter_box`."""
        fall = max(before - max(after, cutoff), 0.0) / max(self._move, _LEAST_MOVE)
        if self._entry >= 0 and isfinite(fall):
            self._falls[self._entry] += fall
            self._counts[self._entry] += 1
            self._total += fall
            self._count += 1

    def choose(self, bound: float, cutoff: float) -> bool:
        """Set `chosen`. False if no integer is fractional."""
        gap = bound - cutoff if cutoff > -inf else abs(bound) + self._mean()
        self._gap = gap if TINY < gap < inf else 1.0
        ranked: list[tuple[float, int]] = []
        for i in range(len(self.integers)):
            variable: Variable = self.integers[i]
            is_inside = variable.low < variable.relaxed < variable.high and variable.column >= 0
            fraction = variable.relaxed - floor(variable.relaxed)
            if is_inside and _FRACTIONAL < fraction < 1 - _FRACTIONAL:
                down, up = fraction * self._rate(2 * i), (1 - fraction) * self._rate(2 * i + 1)
                ranked.append((-self._score(variable, down, up), i))
        ranked.sort()
        best, trials = -1.0, _TRIALS if self.makes_trials and len(ranked) > 1 else 0
        for entry in ranked:
            i = entry[1]
            score: float = -entry[0]
            if trials > 0 and min(self._counts[2 * i], self._counts[2 * i + 1]) == 0:
                trials -= 1
                score = self._try_halves(i, bound, cutoff)
            if score > best:
                best, self.chosen = score, self.integers[i]
        return best >= 0

    def _score(self, variable: Variable, down: float, up: float) -> float:
        """The product of both falls, as shares of the gap. The atoms' violations add to each."""
        fraction = abs(variable.relaxed - floor(variable.relaxed + 0.5))
        more = fraction * (variable.violation / self._gap + _LEAST_FALL)
        return (min(down / self._gap, 1.0) + more) * (min(up / self._gap, 1.0) + more)

    def _mean(self) -> float:
        return self._total / max(self._count, 1.0)

    def _rate(self, entry: int) -> float:
        count = self._counts[entry]
        return self._falls[entry] / count if count > 0 else self._mean()

    def _try_halves(self, i: int, bound: float, cutoff: float) -> float:
        """Relax both halves, and return the score of their falls. The box is left as it was."""
        variable: Variable = self.integers[i]
        below = floor(variable.relaxed)
        self._box.take()
        down = self._try_half(variable, -inf, below, bound, cutoff)
        return self._score(variable, down, self._try_half(variable, below + 1, inf, bound, cutoff))

    def _try_half(
        self, variable: Variable, low: float, high: float, bound: float, cutoff: float
    ) -> float:
        variable.narrow(low, high)
        self.enter_box()
        after = -inf
        if self._relaxation.program.propagate(cutoff):
            after = self._relaxation.bound(cutoff, _TRIAL_GAP_CLOSED)
        self.learn(bound, after, cutoff)
        self._box.restore()
        return bound - after if after > cutoff else inf
