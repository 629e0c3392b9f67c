"""A normal set from a model that is convex once the point is fixed."""

import traceback
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from monoopt._arrays import Floats, frozen_floats
from monoopt.conic import Backend, Cones, ConicSolution
from monoopt.conic.refinement import refinements
from monoopt.errors import InputError
from monoopt.modelling._base import LAYERS, SolvedModel, listed, source_of
from monoopt.modelling._conditioning import Scaling
from monoopt.modelling._premises import check_premises
from monoopt.modelling._proof import Inequality
from monoopt.modelling._scaled import ScaledModel
from monoopt.modelling._source import Source, layer_error
from monoopt.sets import Answer, Member, NormalSet, Verdict

# Tuning: a point whose slack is no further below zero is tried as one on the boundary. A larger
# value wastes more repairs.
_NEAR_SLACK = 1e-5


class FeasibilityModel(SolvedModel, NormalSet):
    """The points at which some convex constraints can be met, such as SINR targets.

    Each question maximises a slack by which all inequalities hold, and the engine projects by
    bisection. `INSIDE` is checked against the constraints, `OUTSIDE` is derived from duals, and
    whatever fails its check is `UNDECIDED`. A member's design is a dictionary of the variables'
    values by name.

    Args:
        constraints: Maps a point, `(dim,)`, to CVXPY or PICOS constraints. Lowering the point
            must never make them harder to meet. If it sets CVXPY parameters and returns the same
            constraints each time, they are not compiled again.
        backend: A backend, or its name.
    """

    given_as = "normal"

    def __init__(
        self,
        constraints: Callable[[Floats], Iterable[Any]],
        *,
        backend: Backend | str = "clarabel",
    ) -> None:
        if not callable(constraints):
            raise InputError("constraints", "give a function from a point to a list of constraints")
        super().__init__(backend)
        self._constraints = constraints
        self._source: Source | None = None
        self._scaling: tuple[Cones, Scaling] | None = None

    def contains(self, point: Floats) -> Answer:
        """See `NormalSet.contains`."""
        constraints = self._constraints_at(frozen_floats(point))
        if self._source is None or not self._source.holds(constraints):
            self._source, self._scaling = source_of(constraints), None
        source, form = self._source, self._source.compile()
        check_premises(source, np.zeros(0))
        # Finding a scaling costs more than a small solve, and the last one usually serves.
        cones, scaling = self._scaling or (None, None)
        if scaling and cones == form.cones and len(scaling.units) == form.matrix.shape[1]:
            model = ScaledModel(source, form, scaling)
            answer, _ = _answer(model, self._solver.solve(model.centring()), point)
            if answer.verdict is not Verdict.UNDECIDED:
                return answer
        model = ScaledModel(source, form)
        self._scaling = form.cones, model.scaling
        failed = None
        for solution in refinements(self._solver, model.centring()):
            answer, proof = _answer(model, solution, point)
            if answer.verdict is not Verdict.UNDECIDED:
                return answer
            failed = failed or proof
        self._report_undecided(model, failed)
        return answer

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_source": None}

    def _constraints_at(self, point: Floats) -> list[Any]:
        try:
            return listed(self._constraints(point))
        except Exception as error:
            *_, (frame, _) = traceback.walk_tb(error.__traceback__)
            if frame.f_globals.get("__name__", "").partition(".")[0] not in LAYERS:
                raise
            failure = f"they cannot be built at {point.tolist()}"
            raise layer_error("constraints", failure, error) from error


def _answer(
    model: ScaledModel, solution: ConicSolution, point: Floats
) -> tuple[Answer, Inequality | None]:
    """Return what a solution of the centring program proves, and the inequality of its duals."""
    witness, proof = model.witness(solution.primal), None
    if witness is None and solution.dual is not None:
        proof = model.prover.inequality(np.delete(solution.dual, model.form.cones.zero))
        if proof.offset < 0:
            return Answer(Verdict.OUTSIDE), proof
    if witness is None and solution.primal is not None and solution.primal[-1] > -_NEAR_SLACK:
        witness = model.witness_on_boundary(solution.primal, np.zeros(0))
    if witness is None:
        return Answer(Verdict.UNDECIDED), proof
    return Answer(Verdict.INSIDE, Member(point, witness.design)), None
