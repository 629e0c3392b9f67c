"""Convex sets from a model: everything below its points, or everything above them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from monoopt._arrays import Floats, frozen_floats
from monoopt.conic import Backend, ConicProgram, ConicSolution
from monoopt.conic.refinement import refinements
from monoopt.errors import InputError
from monoopt.modelling._form import Form
from monoopt.modelling._layers import listed, source_of
from monoopt.modelling._model import Model, Witness
from monoopt.modelling._premises import check_premises
from monoopt.modelling._proof import Inequality
from monoopt.modelling._solved import SolvedModel
from monoopt.modelling._uses import check_direction
from monoopt.problem import Problem
from monoopt.sets import (
    Answer,
    ConvexSet,
    HalfSpace,
    Member,
    Projection,
    Ray,
    Reflection,
    Verdict,
    negated,
)

# Aiming a little past a point leaves room to repair the solution and still reach the point.
_OVERSHOOT = 1e-3
# A member and a cut that are nearer than this share of the way to the target need no refinement.
_SHARP = 1e-6
# A solution that is short of the target by less than this share of the way may have it on its edge.
_NEAR = 1e-4
_ROUNDING = 1e-12


class ConvexModel(SolvedModel, ConvexSet):
    """The points at or below `point`, as its variables range over convex constraints.

    Each question takes one conic solve. Members are checked against the constraints, cuts are
    derived from duals, and whatever fails its check is `UNDECIDED`. A member's design is a
    dictionary of the variables' values by name.

    Args:
        point: A CVXPY or PICOS expression, affine or concave, or a list of them.
        constraints: Constraints from the same package. Each question uses the values that
            their parameters have then.
        lower: The lower corner of the box that will be searched, or one number for all.
        backend: A backend, or its name.

    Raises:
        InputError: If the model is not convex, or the backend does not take its cones.
    """

    given_as = "normal"
    _corner = "lower"

    def __init__(
        self,
        point: Any,
        constraints: Iterable[Any],
        lower: ArrayLike,
        *,
        backend: Backend | str = "clarabel",
    ) -> None:
        super().__init__(backend)
        self._source = source_of(listed(constraints), point, negate=self._corner == "upper")
        self._lower = self._oriented(_corner(self._corner, lower, sum(self._source.sizes)))
        self._form: Form | None = None
        self.refresh()

    def refresh(self) -> None:
        """Compile for the parameters' present values now. Otherwise the next question does."""
        form = self._source.compile()
        if form is not self._form:
            self._solver.require(form.cones)
            check_premises(self._source, self._lower)
            self._model = Model(self._source, form.with_floor(self._lower))
            self._centre: Witness | None = None
            self._form = form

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

    def check_problem(self, problem: Problem) -> None:
        """Refuse a minimisation, a mixed problem, and a box that starts below `lower`."""
        check_direction(problem, "normal")
        self._checked(np.where(problem.integer, np.ceil(problem.lower), problem.lower))

    def _oriented(self, point: Floats) -> Floats:
        """A point of this set as the user sees it, or the other way round."""
        return point if self._corner == "lower" else negated(point)

    def _checked(self, point: Floats) -> Floats:
        point = np.asarray(point, dtype=np.float64)
        if point.shape != self._lower.shape:
            raise InputError(
                "point",
                f"the model's has {len(self._lower)} entries, but the box has shape {point.shape}",
            )
        if not (point >= self._lower).all():
            side = "above" if self._corner == "lower" else "below"
            raise InputError(
                self._corner,
                f"{self._oriented(point)} is not {side} {self._oriented(self._lower)}; give the "
                "model the box's corner",
            )
        return point

    def _advance(self, origin: Floats, target: Floats) -> tuple[Member | None, list[HalfSpace]]:
        """Go as far from `origin` towards `target` as the constraints allow."""
        self.refresh()
        model, ray = self._model, Ray(origin, target, self._lower)
        if self._centre is None:
            self._centre = model.witness(self._solver.solve(model.centring()).primal)
        member, inner, best, outer, failed = None, -np.inf, None, np.inf, None
        whole = None
        for solution in refinements(self._solver, _program(model, origin, target)):
            found = self._member(model.witness(solution.primal, self._centre), target)
            if found is not None and (found.x >= target).all():
                return found, []
            if found is not None and (step := _step(ray, found.x)) > inner:
                member, inner = found, step
            proof, cut = _cut(model, solution)
            failed = failed or proof
            if cut and (step := ray.exit(cut)) < outer:
                best, outer = cut, step
            whole = self._on_boundary(solution.primal, ray, may_reach=outer >= 1) or whole
            if whole is not None and (whole.x >= target).all():
                return whole, []
            if outer < 1 and outer - max(inner, 0) <= _SHARP:
                break
        if best is None or not best.excludes(target):
            self._report_undecided(model, failed)
        return whole or member, [] if best is None else [best]

    def _on_boundary(self, primal: Floats | None, ray: Ray, may_reach: bool) -> Member | None:
        """The target, if a solution has all but reached it; or else its whole coordinates.

        A search over whole numbers gains nothing from a member that falls just short of one.
        """
        model, target = self._model, ray.target
        if primal is None:
            return None
        units = model.scaling.units[model.form.coordinates]
        missing = target / units - primal[model.form.coordinates]
        is_near = missing <= _NEAR * max(1, ((target - ray.origin) / units).max())
        is_whole = (target == np.round(target)) & (target > self._lower)
        wishes = [target] if may_reach and is_near.all() else []
        if is_whole.any() and not is_whole.all() and is_near[is_whole].all():
            wishes.append(np.where(is_whole, target, -np.inf))
        members = (self._member(model.witness_on_boundary(primal, w), target) for w in wishes)
        return next(filter(None, members), None)

    def _member(self, witness: Witness | None, target: Floats) -> Member | None:
        if witness is None:
            return None
        units = self._model.scaling.units[self._model.form.coordinates]
        if (witness.reached < self._lower - _ROUNDING * (np.abs(self._lower) + units)).any():
            return None
        return Member(np.clip(witness.reached, self._lower, target), witness.design)


class ConormalModel(Reflection):
    """The points at or above `point`, as its variables range over convex constraints.

    Give it as `conormal=` to minimise an increasing function, such as a cost, over a convex set.
    It is the mirror image of a `ConvexModel`, and has the same attributes.

    Args:
        point: A CVXPY or PICOS expression, affine or convex, or a list of them.
        constraints: Constraints from the same package.
        upper: The upper corner of the box that will be searched, or one number for all.
        backend: A backend, or its name.
    """

    region: ConvexModel

    def __init__(
        self,
        point: Any,
        constraints: Iterable[Any],
        upper: ArrayLike,
        *,
        backend: Backend | str = "clarabel",
    ) -> None:
        super().__init__(_NegatedModel(point, constraints, upper, backend=backend))

    @property
    def proven(self) -> bool:
        """Always true: an answer that cannot be proven is `UNDECIDED`."""
        return self.region.proven

    @property
    def solves(self) -> int:
        """The number of conic solves so far."""
        return self.region.solves

    def refresh(self) -> None:
        """Compile for the parameters' present values now. Otherwise the next question does."""
        self.region.refresh()

    def check_problem(self, problem: Problem) -> None:
        """Refuse a maximisation, a mixed problem, and a box that ends above `upper`."""
        check_direction(problem, "conormal")
        upper = np.where(problem.integer, np.floor(problem.upper), problem.upper)
        self.region._checked(negated(upper))


class _NegatedModel(ConvexModel):
    _corner = "upper"


def _program(model: Model, origin: Floats, target: Floats) -> ConicProgram:
    form = model.form
    units = model.scaling.units[form.coordinates]
    start = origin / units
    rise = target / units - start
    length = rise.max()
    direction = rise / (length or 1)
    # A limit far beyond the set would only cost the solver accuracy.
    rising = direction > _SHARP
    room = (model.prover.limits[1][form.coordinates] - start)[rising] / direction[rising]
    limit = min(length, 2 * np.abs(room).min(initial=np.inf))
    column = np.zeros(form.cones.rows + len(rise) + 1)
    column[form.cones.zero :][: len(rise) + 1] = *direction, 1.0
    return model.maximising(column, np.append(-start, limit + _OVERSHOOT * (1 + limit)))


def _step(ray: Ray, point: Floats) -> float:
    """How far along the ray `point` reaches."""
    rise = ray.target - ray.origin
    return float(((point - ray.origin)[rise > 0] / rise[rise > 0]).min(initial=1))


def _cut(model: Model, solution: ConicSolution) -> tuple[Inequality | None, HalfSpace | None]:
    if solution.dual is None:
        return None, None
    zero, coordinates = model.form.cones.zero, model.form.coordinates
    dual = np.delete(solution.dual, np.s_[zero : zero + len(coordinates) + 1])
    proof = model.prover.inequality(dual)
    scale = max(proof.slopes.max(), abs(proof.offset))
    if not 0 < scale < np.inf or (proof.offset > 0 and not proof.slopes.any()):
        return proof, None
    slopes = proof.slopes / scale / model.scaling.units[coordinates]
    return proof, HalfSpace(slopes, proof.offset / scale)


def _corner(field: str, given: ArrayLike, size: int) -> Floats:
    if size == 0:
        raise InputError("point", "it is empty; give an expression, or a list of them")
    try:
        corner = frozen_floats(np.broadcast_to(given, size))
    except (TypeError, ValueError):
        corner = None
    if corner is None or not np.isfinite(corner).all():
        raise InputError(field, f"got {given!r}; give one finite number, or {size} as in point")
    return corner
