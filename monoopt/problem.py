"""A monotonic problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import attrs

from monoopt._arrays import Floats, frozen_floats
from monoopt.sets import HalfSpace, Member, NormalSet


class Polytope(ABC):
    """The box less what cuts have removed, and a way to maximise the objective over it."""

    @abstractmethod
    def add(self, cut: HalfSpace) -> None:
        """Remove the points outside `cut`."""

    @abstractmethod
    def copy(self) -> Self:
        """A polytope that takes further cuts independently of this one."""

    @abstractmethod
    def peak(self, value: float, tolerance: float) -> tuple[Floats | None, float]:
        """A point near the maximum, and a true upper bound on that maximum.

        Args:
            value: The best objective reached so far, or `-inf`.
            tolerance: The gap at which the search ends.

        Returns:
            A point of the polytope, and the bound. The point should fall short of the bound by
            no more than a tenth of `max(bound - value, tolerance)`. It may be `None` if the
            bound is within `value + tolerance`. An empty polytope has the bound `-inf`.
        """


@attrs.frozen(eq=False)
class Problem:
    """Maximise an increasing function over the points of a box that lie in two sets.

    Attributes:
        objective: Maps `(points, dim)` to `(points,)`, and never falls when a coordinate rises.
        lower: The box's lower corner.
        upper: The box's upper corner.
        normal: A set that holds everything below its points.
        conormal: A set that holds everything above its points.
        start: A feasible point that is known beforehand.
        polytope: Makes the whole box as a `Polytope`, for a faster cuts algorithm.
    """

    objective: Callable[[Floats], Any]
    lower: Floats = attrs.field(converter=frozen_floats)
    upper: Floats = attrs.field(converter=frozen_floats)
    normal: NormalSet | Callable[[Floats], Any] | None = attrs.field(default=None, kw_only=True)
    conormal: NormalSet | Callable[[Floats], Any] | None = attrs.field(default=None, kw_only=True)
    start: Member | None = attrs.field(default=None, kw_only=True)
    polytope: Callable[[], Polytope] | None = attrs.field(default=None, kw_only=True)
