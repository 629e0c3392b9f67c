"""A normal set from a model that is convex once the point is fixed."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from monoopt._arrays import Floats, frozen_floats
from monoopt.conic import Backend
from monoopt.errors import InputError
from monoopt.modelling._form import form_of
from monoopt.modelling._model import Model, warn_of_assumed_limit
from monoopt.modelling._solver import ModelSolver
from monoopt.sets import Answer, Member, NormalSet, Verdict


class FeasibilityModel(NormalSet):
    """The points at which some convex constraints can be met, such as SINR targets.

    Each question maximises a slack by which all inequalities hold, and the engine projects by
    bisection. `INSIDE` is checked against the constraints, `OUTSIDE` is derived from duals, and
    whatever fails its check is `UNDECIDED`. A member's design is a dictionary of the variables'
    values by name.

    Args:
        constraints: Maps a point, `(dim,)`, to CVXPY or PICOS constraints. Lowering the point
            must never make them harder to meet.
        backend: A backend, or the name of a built-in one.

    Attributes:
        proven: True until an `OUTSIDE` has had to assume a limit on a variable that the
            constraints leave unbounded. A warning says when that happens.
    """

    def __init__(
        self,
        constraints: Callable[[Floats], Iterable[Any]],
        *,
        backend: Backend | str = "clarabel",
    ) -> None:
        if not callable(constraints):
            raise InputError("constraints", "give a function from a point to a list of constraints")
        self.proven = True
        self._constraints = constraints
        self._solver = ModelSolver(backend)

    @property
    def solves(self) -> int:
        """The number of conic solves so far."""
        return self._solver.solves

    def contains(self, point: Floats) -> Answer:
        """See `NormalSet.contains`."""
        form = form_of(self._constraints(frozen_floats(point)))
        self._solver.check(form.cones)
        model = Model(form)
        solution = self._solver.solve(model.centring())
        if (z := model.feasible(solution.primal)) is not None:
            return Answer(Verdict.INSIDE, Member(point, model.design(z)))
        if solution.dual is not None:
            proof = model.inequality(np.delete(solution.dual, form.cones.zero), solution.primal)
            if proof.offset < 0:
                if self.proven and not proof.proven:
                    self.proven = False
                    warn_of_assumed_limit()
                return Answer(Verdict.OUTSIDE)
        return Answer(Verdict.UNDECIDED)
