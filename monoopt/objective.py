"""An objective that knows more about itself than its values."""

from abc import ABC, abstractmethod
from typing import Any

from monoopt._arrays import Floats
from monoopt.problem import Polytope, Problem


class Objective(ABC):
    """An increasing function that owns its fast polytope.

    Unlike `Problem.polytope`, that goes with it when a problem gets another objective.
    """

    @abstractmethod
    def __call__(self, points: Floats) -> Any:
        """The value at each of `(points, dim)`."""

    def polytope(self, problem: Problem) -> Polytope | None:
        """The problem's box as a `Polytope` for this objective, or `None` for the general one.

        Only a maximisation with no co-normal set and no integer variable asks for it.
        """
        return None
