"""The values, bounds and feasibility of boxes, for each form in which a problem can be monotonic.

The rest of the search asks a `ProblemForm`, and never what class the problem has. Corners and
points are `(boxes, dim)`, and a point is the box whose corners are both that point.
"""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.problem import MixedProblem, Problem
from monoopt.sets import negated

if TYPE_CHECKING:
    from monoopt.formula.model import TracedFormula

Arguments = tuple[Floats, ...]


class ProblemForm:
    """An increasing objective f, which is at most f(upper) on a box.

    Attributes:
        is_increasing: Whether a point is at least as good as all below it.
        rule: What the functions must do, for the error that says that one does not.
        functions: The problem's functions of `arguments`, by the name of their field.
    """

    is_increasing = True
    rule = (
        "it must not fall when a variable rises; see maximize_mixed for other functions, or "
        "maximize_formula, which takes NumPy formulas"
    )

    def __init__(self, problem: Problem) -> None:
        self.functions: dict[str, Callable[..., Any]] = {"objective": problem.objective}

    @property
    def is_constrained(self) -> bool:
        """Whether there are constraints besides the problem's two sets."""
        return "constraint" in self.functions

    def arguments(self, lower: Floats, upper: Floats) -> Arguments:
        """The arguments at which the functions are largest on each box."""
        return (upper,)

    def rises(self, low: Floats, high: Floats) -> Iterator[tuple[Arguments, Arguments]]:
        """For points `low <= high`, pairs of arguments between which no function may fall."""
        yield (low,), (high,)

    def bounds(self, lower: Floats, upper: Floats) -> Floats:
        """The most that the objective can be on each box."""
        return np.asarray(self.functions["objective"](*self.arguments(lower, upper)))

    def values(self, points: Floats) -> Floats:
        """The objective at each point."""
        return self.bounds(points, points)

    def value(self, point: Floats) -> float:
        """The objective at one point."""
        return float(self.values(point[None])[0])

    def accepts(self, point: Floats) -> bool:
        """Whether the constraints hold at one point."""
        return not self.is_constrained or bool(self.may_be_feasible(point[None], point[None])[0])

    def typical(self, problem: Problem) -> float:
        """The objective's largest finite size at the box's two corners and its centre."""
        lower, upper = problem.lower, problem.upper
        centre = (lower + upper) / 2
        points = np.array([lower, np.where(problem.integer, np.floor(centre), centre), upper])
        sizes = np.abs(self.values(points))
        return float(sizes.max(where=np.isfinite(sizes), initial=0))

    def scale(self, problem: Problem) -> float:
        """The objective's typical size. A value far below it may be zero."""
        return self.typical(problem) or 1.0

    def rounding(self, point: Floats) -> float:
        """How far rounding keeps a bound above the value at `point`, or 0 if that is unknown."""
        return 0.0

    def may_be_feasible(self, lower: Floats, upper: Floats) -> Booleans:
        """Which boxes the constraints do not rule out."""
        if not self.is_constrained:
            return np.ones(len(upper), dtype=bool)
        met = self.functions["constraint"](*self.arguments(lower, upper)) >= 0
        return np.asarray(met if met.ndim == 1 else met.all(axis=1))

    def mirrored(self) -> dict[str, Callable[..., Any]]:
        """The `functions` of the maximisation in -x that stands for minimising in x."""
        objective = self.functions["objective"]
        return {"objective": lambda *arguments: -objective(*map(negated, arguments))}


class _MixedForm(ProblemForm):
    """Functions F(x, y) that rise in x and fall in y, and so are at most F(upper, lower)."""

    is_increasing = False
    rule = "it must rise in x and fall in y; maximize_formula needs no such form"

    def __init__(self, problem: MixedProblem) -> None:
        super().__init__(problem)
        if problem.constraint is not None:
            self.functions["constraint"] = problem.constraint

    def arguments(self, lower: Floats, upper: Floats) -> Arguments:
        return upper, lower

    def rises(self, low: Floats, high: Floats) -> Iterator[tuple[Arguments, Arguments]]:
        yield (low, low), (high, low)
        yield (high, high), (high, low)

    def mirrored(self) -> dict[str, Callable[..., Any]]:
        functions = super().mirrored()
        if self.is_constrained:
            constraint = self.functions["constraint"]
            functions["constraint"] = lambda x, y: constraint(negated(y), negated(x))
        return functions


@attrs.frozen(eq=False)
class TracedProblem(Problem):
    """A problem with the graph of its formulas. The objective is the user's own, for batches."""

    model: "TracedFormula" = attrs.field(kw_only=True)


class _TracedForm(ProblemForm):
    """Formulas, which need not be monotonic. Only the kernel can bound them on part of the box."""

    is_increasing = False
    is_constrained = True
    rule = "over a set object it must be increasing; or state the set in constraints="

    def __init__(self, problem: TracedProblem) -> None:
        super().__init__(problem)
        self._model = problem.model

    def bounds(self, lower: Floats, upper: Floats) -> Floats:
        corners, most = zip(lower, upper, strict=True), self._model.limits[1]
        return np.array([most if np.count_nonzero(a < b) else self.value(b) for a, b in corners])

    def values(self, points: Floats) -> Floats:
        return np.asarray(self.functions["objective"](points))

    def value(self, point: Floats) -> float:
        value = self._model.sign * self._model.value(self._unmirrored(point))
        return -math.inf if math.isnan(value) else value

    def accepts(self, point: Floats) -> bool:
        return self._model.accepts(self._unmirrored(point))

    def _unmirrored(self, point: Floats) -> Floats:
        return point + 0.0 if self._model.sign > 0 else negated(point)

    def typical(self, problem: Problem) -> float:
        from monoopt.formula.limits import is_open  # It loads the kernel.

        has_corners = not is_open(problem.lower, problem.upper)
        return super().typical(problem) if has_corners else self._model.typical

    def scale(self, problem: Problem) -> float:
        # A formula's box may be far too wide, and its search still succeed.
        return min(self._model.typical or 1.0, 1.0)

    def rounding(self, point: Floats) -> float:
        from monoopt.formula.graph import UNDERFLOW  # It loads the kernel.

        return max(self._model.rounding(self._unmirrored(point)), UNDERFLOW)

    def may_be_feasible(self, lower: Floats, upper: Floats) -> Booleans:
        corners = zip(lower, upper, strict=True)
        return np.array([(a < b).any() or self.accepts(a) for a, b in corners])


def form_of(problem: Problem) -> ProblemForm:
    """The form in which `problem` is monotonic."""
    if isinstance(problem, TracedProblem):
        return _TracedForm(problem)
    return _MixedForm(problem) if isinstance(problem, MixedProblem) else ProblemForm(problem)
