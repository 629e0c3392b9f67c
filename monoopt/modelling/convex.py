"""A convex normal set from a model."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from monoopt._arrays import Floats, frozen_floats
from monoopt.conic import Backend, ConicProgram, ConicSolution
from monoopt.errors import InputError
from monoopt.modelling._form import Form, form_of
from monoopt.modelling._model import Model, warn_of_assumed_limit
from monoopt.modelling._solver import ModelSolver
from monoopt.sets import Answer, ConvexSet, HalfSpace, Member, Projection, Ray, Verdict

# Aiming a little past a point leaves room to repair the solution and still reach the point.
_OVERSHOOT = 1e-3


class ConvexModel(ConvexSet):
    """The points at or below `point`, as its variables range over convex constraints.

    Each question takes one conic solve. Members are checked against the constraints, cuts are
    derived from duals, and whatever fails its check is `UNDECIDED`. A member's design is a
    dictionary of the variables' values by name.

    Args:
        point: A CVXPY or PICOS expression, affine or concave, or a list of them.
        constraints: Constraints from the same package. They are compiled at once, with
            parameters at their present values.
        lower: The lower corner of the box that will be searched, or one number for all.
        backend: A backend, or the name of a built-in one.

    Attributes:
        proven: True until a cut has had to assume a limit on a variable that the constraints
            leave unbounded. A warning says when that happens.

    Raises:
        InputError: If the model is not convex or cannot be written with the supported cones.
    """

    def __init__(
        self,
        point: Any,
        constraints: Iterable[Any],
        lower: ArrayLike,
        *,
        backend: Backend | str = "clarabel",
    ) -> None:
        from scipy import sparse

        self.proven = True
        self._solver = ModelSolver(backend)
        form = form_of(constraints, point)
        self._solver.check(form.cones)
        self._lower = _corner(lower, len(form.coordinates))
        self._model = Model(_with_floor(form, self._lower))
        self._units = self._model.units[form.coordinates]
        step_limit = sparse.csr_array((1, form.matrix.shape[1]))
        self._matrix = self._model.stacked(sparse.vstack([-_selection(form), step_limit]))
        self._centre: Floats | None = None

    @property
    def solves(self) -> int:
        """The number of conic solves so far."""
        return self._solver.solves

    def separate(self, point: Floats) -> Answer:
        """See `ConvexSet.separate`."""
        point = self._checked(point)
        member, cuts = self._advance(self._lower, point)
        if member is not None and (member.x >= point).all():
            return Answer(Verdict.INSIDE, member)
        outside = any(cut.excludes(point) for cut in cuts)
        return Answer(Verdict.OUTSIDE if outside else Verdict.UNDECIDED, member, cuts)

    def project(self, ray: Ray) -> Projection:
        """See `NormalSet.project`."""
        if (self._checked(ray.floor) > self._lower).any():
            return super().project(ray)
        member, cuts = self._advance(ray.origin, ray.target)
        return Projection(member, min([1.0, *map(ray.exit, cuts)]), cuts)

    def _checked(self, point: Floats) -> Floats:
        point = np.asarray(point, dtype=np.float64)
        if point.shape != self._lower.shape:
            raise InputError(
                "point",
                f"the model's has {len(self._lower)} entries, but the box has shape {point.shape}",
            )
        if not (point >= self._lower).all():
            raise InputError(
                "lower", f"{point} is not above {self._lower}; give the model the box's corner"
            )
        return point

    def _advance(self, origin: Floats, target: Floats) -> tuple[Member | None, list[HalfSpace]]:
        """Go as far from `origin` towards `target` as the constraints allow."""
        if self._centre is None:
            self._centre = self._model.feasible(self._solver.solve(self._model.centring()).primal)
        solution = self._solver.solve(self._program(origin, target))
        z = self._model.feasible(solution.primal, self._centre)
        member = None
        if z is not None:
            reached = z[self._model.form.coordinates] * self._units
            member = Member(np.clip(reached, self._lower, target), self._model.design(z))
        inside = member is not None and (member.x >= target).all()
        return member, [] if inside else self._cuts(solution)

    def _program(self, origin: Floats, target: Floats) -> ConicProgram:
        form, start = self._model.form, origin / self._units
        rise = target / self._units - start
        length = rise.max()
        direction = rise / (length or 1)
        # A limit far beyond the set would only cost the solver accuracy.
        room = (self._model.limits[1][form.coordinates] - start)[rise > 0] / direction[rise > 0]
        limit = min(length, 2 * np.abs(room).min(initial=np.inf))
        column = np.zeros(self._matrix.shape[0])
        column[form.cones.zero :][: len(rise) + 1] = *direction, 1.0
        offset = np.append(-start, limit + _OVERSHOOT * (1 + limit))
        return self._model.maximising(self._matrix, column, offset)

    def _cuts(self, solution: ConicSolution) -> list[HalfSpace]:
        if solution.dual is None:
            return []
        zero, size = self._model.form.cones.zero, len(self._lower)
        dual = np.delete(solution.dual, np.s_[zero : zero + size + 1])
        # Without the floor's multipliers, the cut also slopes in coordinates that rest on it.
        dual[zero : zero + size] = 0
        proof = self._model.inequality(dual, solution.primal)
        scale = max(proof.slopes.max(), abs(proof.offset))
        if not 0 < scale < np.inf or (proof.offset > 0 and not proof.slopes.any()):
            return []
        if self.proven and not proof.proven:
            self.proven = False
            warn_of_assumed_limit()
        return [HalfSpace(proof.slopes / scale / self._units, proof.offset / scale)]


def _corner(lower: ArrayLike, size: int) -> Floats:
    if size == 0:
        raise InputError("point", "it is empty; give an expression, or a list of them")
    try:
        corner = frozen_floats(np.broadcast_to(lower, size))
    except (TypeError, ValueError):
        corner = None
    if corner is None or not np.isfinite(corner).all():
        raise InputError("lower", f"got {lower!r}; give one finite number, or {size} as in point")
    return corner


def _selection(form: Form) -> Any:
    """The matrix that picks the coordinates out of all variables."""
    from scipy import sparse

    return sparse.eye_array(form.matrix.shape[1], format="csr")[form.coordinates]


def _with_floor(form: Form, lower: Floats) -> Form:
    """Hold the coordinates at or above `lower`, in the first inequalities."""
    from scipy import sparse

    zero = form.cones.zero
    parts = [form.matrix[:zero], -_selection(form), form.matrix[zero:]]
    return attrs.evolve(
        form,
        matrix=sparse.vstack(parts, format="csr"),
        offset=np.insert(form.offset, zero, -lower),
        cones=attrs.evolve(form.cones, nonnegative=form.cones.nonnegative + len(lower)),
    )
