"""An optimum of zero, where no relative gap can close.

While value and bound lie on both sides of zero, the optimum may be zero or only small. Nothing
tells the two apart but more work, so the search goes on with the tolerance that was asked for.
A small optimum soon moves both to one side. If that has not happened after a fixed amount of work,
the search gives up. Its status is `optimal` only if what is left is the formula's rounding.

An optimum that is a tiny difference of a formula's terms is nearly as hard, and is treated alike.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import attrs
import numpy as np

from monoopt.options import Options
from monoopt.problem import Problem
from monoopt.search.forms import TracedProblem, form_of
from monoopt.sets import Member, NormalSet

# Soundness: a gap that rounding explains is called optimal only up to this share of `rtol`, however
# large the terms that cancel. This is a promise, which `testing.check_result` holds searches to.
MOST_ROUNDING = 1e-2

# Tuning: these decide when a search gives up, and never change a bound. More patience resolves
# smaller optima, and takes longer to report one that is zero.
# The work after which a search may give up, by kind. Each is about a second for cheap functions.
_PATIENCE_COUNTS = {"iterations": 500, "nodes": 2_000_000, "vertices": 20_000, "pivots": 500_000}
_PATIENCE_ORACLE_CALLS = 2000
# The count starts no sooner than after this share of that work, which spares a short search the
# objective's scale.
_EARLY_SHARE = 1e-2
# The count starts anew when the gap has shrunk to this share, as it soon does in a wide box.
_RESTART_SHARE = 1e-4
# These are shares of the objective's scale. A value below the first is likely to be zero.
# One below the second may be zero, and gets `_PATIENCE_FACTOR` times the patience.
_NEGLIGIBLE, _SMALL = 1e-12, 1e-5
_PATIENCE_FACTOR = 5
# With a wider gap than this share, the search may yet find a point that is far better than zero.
_NARROW = 1e-2
# Terms have cancelled if a formula's rounding is more than this share of its value.
_CANCELLED = 1e-10

_ZERO_ADVICE = (
    "the optimum may be zero, where no relative gap can close; give atol, the largest error that "
    "you would accept in the objective's units, or atol=0 to search on"
)
_TINY_ADVICE = (
    "the optimum is a tiny difference of the formula's terms, where a relative gap closes slowly; "
    "give atol, the largest error that you would accept in the objective's units, or atol=0 to "
    "search on"
)


class NearZero:
    """The rules of one search for a value near zero. With `atol`, none applies."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._form, self._rtol = problem, form_of(problem), options.rtol
        self._applies, self._is_whole = options.atol is None, bool(problem.integer.all())
        self._gap, self._is_early = math.inf, True
        self._work: Mapping[str, int] = {}
        self._patience = dict(_PATIENCE_COUNTS)
        if isinstance(problem.normal, NormalSet):
            self._patience["oracle_calls"] = _PATIENCE_ORACLE_CALLS
        self._nearby: tuple[Member, float] | None = None

    def advice(self, best: Member, value: float, bound: float, is_at_limit: bool) -> str:
        """The advice to give `atol` if a value near zero may keep the gap open, or else nothing."""
        if is_at_limit and not self._is_likely(best, value, bound):
            return ""
        if self._is_possible(best, value, bound):
            return _ZERO_ADVICE
        return _TINY_ADVICE if self._is_remainder(best, value, bound) else ""

    def is_futile(self, best: Member, value: float, bound: float, work: Mapping[str, int]) -> bool:
        """Whether the optimum has looked like zero, or next to it, for long enough."""
        # Whole points are settled one by one, so their gap closes even at zero.
        if self._is_whole:
            return False
        self._is_early = self._is_early and self._spent(work) < _EARLY_SHARE
        if self._is_early or not self._is_likely(best, value, bound):
            return False
        if bound - value < _RESTART_SHARE * self._gap:
            self._gap, self._work = bound - value, dict(work)
        is_negligible = abs(value) <= _NEGLIGIBLE * self._scale_near(best)
        return self._spent(work) >= (
            1 if is_negligible and self._holds_zero(value, bound) else _PATIENCE_FACTOR
        )

    def is_rounding(self, best: Member, value: float, bound: float) -> bool:
        """Whether value and bound are both zero, but for the formula's rounding."""
        if not self._holds_zero(value, bound):
            return False
        # The search leaves a gap of one rounding above its value, which may be off by another.
        rounding = 2 * self._form.rounding(best.x)
        return bound - value <= min(rounding, MOST_ROUNDING * self._rtol)

    def _spent(self, work: Mapping[str, int]) -> float:
        """The share of the patience that the work since the last restart has used."""
        before, limits = self._work, self._patience.items()
        return max([(work.get(kind, 0) - before.get(kind, 0)) / most for kind, most in limits])

    def _is_likely(self, best: Member, value: float, bound: float) -> bool:
        if self._is_possible(best, value, bound):
            return bound - value <= _NARROW * self._scale
        return self._is_remainder(best, value, bound)

    def _is_possible(self, best: Member, value: float, bound: float) -> bool:
        """Whether the value is near zero, and the bound does not rule zero out."""
        if not (self._holds_zero(value, bound) and abs(value) <= _SMALL * self._scale):
            return False
        return abs(value) <= _SMALL * self._scale_near(best)

    def _is_remainder(self, best: Member, value: float, bound: float) -> bool:
        """Whether value and bound are what is left when far larger terms of a formula cancel."""
        if not (self._applies and isinstance(self._problem, TracedProblem)):
            return False
        size = max(abs(value), abs(bound))
        is_tiny = size <= min(MOST_ROUNDING * self._rtol, _SMALL * self._scale)
        return is_tiny and self._form.rounding(best.x) > _CANCELLED * size

    def _holds_zero(self, value: float, bound: float) -> bool:
        # Rounding can lift the value just above zero, and then the gap still dwarfs it.
        return self._applies and -math.inf < value <= bound / 2 and 0 <= bound < math.inf

    @cached_property
    def _scale(self) -> float:
        return self._form.scale(self._problem)

    def _scale_near(self, best: Member) -> float:
        """The objective's size near `best`. Over a wide box it would dwarf ordinary values."""
        if self._scale <= 1:
            return self._scale
        if self._nearby is None or self._nearby[0] is not best:
            problem, reach = self._problem, np.abs(best.x)
            lower, upper = np.clip([best.x - reach, best.x + reach], problem.lower, problem.upper)
            self._nearby = best, self._form.typical(attrs.evolve(problem, lower=lower, upper=upper))
        return min(self._scale, max(self._nearby[1], 1))
