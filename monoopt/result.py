"""What a search returns."""

import math
from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any, Self

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt._html import html_table
from monoopt.errors import InputError


class Status(StrEnum):
    """Why a search stopped. The value and the bound are true under every status."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    MEMORY_LIMIT = "memory_limit"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"
    RELAXATION_GAP = "relaxation_gap"
    HEURISTIC = "heuristic"

    @property
    def explanation(self) -> str:
        """What the status means, and what to try next."""
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Status.OPTIMAL: "the bound proves the value optimal within the tolerance",
    Status.INFEASIBLE: "it is proven that no point meets the constraints",
    Status.TIME_LIMIT: "time ran out with a gap left; allow more time or a wider gap",
    Status.ITERATION_LIMIT: "the iterations ran out with a gap left; allow more or a wider gap",
    Status.MEMORY_LIMIT: "memory ran out with a gap left; allow more memory or a wider gap",
    Status.INTERRUPTED: "Ctrl-C or the callback stopped the search with a gap left",
    Status.STALLED: "the search could not narrow the gap any further",
    Status.RELAXATION_GAP: "the bound is a relaxation's, and no design was found that reaches it",
    Status.HEURISTIC: "the method finished, but it does not search the whole problem",
}


def _as_status(status: Status | str) -> Status:
    try:
        return Status(status)
    except ValueError:
        raise InputError.unknown("status", status, map(str, Status)) from None


class NamedValues(dict[str, Any]):
    """The design of a formula with named variables: an array or a plain number for each."""

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Copies of `values`, with Python's numbers for those that have no axes."""
        arrays = {name: np.array(value) for name, value in values.items()}
        return cls({name: it if it.ndim else it.item() for name, it in arrays.items()})

    def lines(self) -> list[str]:
        """Each variable as `name = value`."""
        return [
            f"{name} = {np.array2string(np.asarray(value), prefix=f'{name} = ')}"
            for name, value in self.items()
        ]

    def _repr_html_(self) -> str:
        return html_table(self.items(), ("variable", "value"))


@attrs.frozen
class Progress:
    """Both bounds on the optimum after one iteration.

    Attributes:
        design: The named variables at the best point so far, if a formula has any. Only a callback
            is given them; a result's history is not.
    """

    iteration: int
    seconds: float
    value: float
    bound: float
    design: Mapping[str, Any] | None = attrs.field(default=None, kw_only=True, eq=False)


@attrs.frozen(eq=False, kw_only=True)
class Result:
    """The best point found, and how far from the optimum it can be.

    When maximising, `value <= optimum <= bound`. When minimising, the order is reversed.

    Attributes:
        status: Why the search stopped. Its text, such as `"heuristic"`, is converted.
        x: The best point, or `None` if no feasible point was found.
        value: The objective at `x`; infinitely bad without one.
        bound: No feasible point is better than this.
        design: The values of a formula's named variables, as a dictionary. Without those, the
            witness that the set gave with `x`, if any.
        iterations: How often the algorithm advanced.
        seconds: Wall time.
        counts: The work done, by kind, such as `oracle_calls`.
        history: Both bounds over time.
        details: Further figures that a problem family reports. Beside named variables, a set's
            witness is here, as `"witness"`.
        assumptions: What the bound takes for granted. No search of this library lists any, but a
            stored result or a plugin's may.
        reason: What kept the gap open, if the search gave up or could not have closed it.
    """

    status: Status = attrs.field(converter=_as_status)
    x: Floats | None
    value: float
    bound: float
    design: Any = None
    iterations: int = 0
    seconds: float = 0.0
    counts: Mapping[str, int] = attrs.field(factory=dict)
    history: Sequence[Progress] = attrs.field(default=(), repr=False)
    details: Mapping[str, Any] = attrs.field(factory=dict)
    assumptions: tuple[str, ...] = ()
    reason: str = ""

    @property
    def proven(self) -> bool:
        """Whether the status is optimal or infeasible, and rests on no assumption."""
        return self.status in (Status.OPTIMAL, Status.INFEASIBLE) and not self.assumptions

    @property
    def gap(self) -> float:
        """The distance between value and bound."""
        return 0.0 if self.bound == self.value else abs(self.bound - self.value)

    @property
    def relative_gap(self) -> float:
        """The gap as a share of the value."""
        if self.gap == 0:
            return 0.0
        return self.gap / abs(self.value) if 0 < abs(self.value) < math.inf else math.inf

    def _repr_html_(self) -> str:
        has_table = hasattr(self.design, "_repr_html_")
        meaning = "if what is assumed is true" if self.assumptions else self.status.explanation
        facts = [
            ("status", f"{self.status} ({meaning})"),
            *([("reason", self.reason)] if self.reason else []),
            *(("assumed", assumption) for assumption in self.assumptions),
            # Every digit is shown, as a rounded bound might be none.
            ("value", repr(float(self.value))),
            ("bound", repr(float(self.bound))),
            ("gap", f"{self.gap:.2g} (relative: {self.relative_gap:.2g})"),
            *([] if isinstance(self.design, NamedValues) else [("x", self.x)]),
            *([] if has_table or self.design is None else [("design", self.design)]),
            ("iterations", self.iterations),
            ("seconds", f"{self.seconds:.3g}"),
            *((str(kind).replace("_", " "), count) for kind, count in self.counts.items()),
        ]
        return html_table(facts) + ((self.design._repr_html_() or "") if has_table else "")
