"""Convex sets from a model: everything below its points, or everything above them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from monoopt._arrays import Floats, frozen_floats
from monoopt.conic import Backend, ConicProgram, ConicSolution
from monoopt.conic.refinement import refinements
from monoopt.errors import InputError
from monoopt.modelling._base import SolvedModel, listed, source_of
from monoopt.modelling._form import ConicForm
from monoopt.modelling._premises import check_premises
from monoopt.modelling._proof import Inequality
from monoopt.modelling._scaled import ScaledModel, Witness
from monoopt.problem import MixedProblem, Problem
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

# Soundness: a design may fall short of `lower` by this share of its scale, and is then taken to
# reach it. This engineering margin must exceed the rounding that `ScaledModel.witness` allows, 16
# eps of a row's terms, and does so some 280 times.
_FLOOR_RTOL = 1e-12

# Tuning:
# Aiming a little past a point leaves room to repair the solution and still reach the point.
_OVERSHOOT_SHARE = 1e-3
# A member and a cut that are nearer than this share of the way to the target need no refinement.
_SHARP_SHARE = 1e-6
# A solution that is short of the target by less than this share of the way may have it on its edge.
_NEAR_SHARE = 1e-4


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
        self._form: ConicForm | None = None
        self.refresh()

    def refresh(self) -> None:
        """Compile for the parameters' present values now. Otherwise the next question does."""
        form = self._source.compile()
        if form is not self._form:
            self._solver.require(form.cones)
            check_premises(self._source, self._lower)
            self._model = ScaledModel(self._source, form.with_floor(self._lower))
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
        _check_direction(problem, "normal")
        self._checked(np.where(problem.integer, np.ceil(problem.lower), problem.lower))

    def _oriented(self, point: Floats) -> Floats:
        """Convert a point between this set's signs and the user's, in either direction."""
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
            if outer < 1 and outer - max(inner, 0) <= _SHARP_SHARE:
                break
        if best is None or not best.excludes(target):
            self._report_undecided(model, failed)
        return whole or member, [] if best is None else [best]

    def _on_boundary(self, primal: Floats | None, ray: Ray, may_reach: bool) -> Member | None:
        """Return a member at a target that a solution all but reached, or at its whole entries.

        A search over whole numbers gains nothing from a member that falls just short of one.
        """
        model, target = self._model, ray.target
        if primal is None:
            return None
        units = model.scaling.units[model.form.coordinates]
        missing = target / units - primal[model.form.coordinates]
        is_near = missing <= _NEAR_SHARE * max(1, ((target - ray.origin) / units).max())
        is_whole = (target == np.round(target)) & (target > self._lower)
        goals = [target] if may_reach and is_near.all() else []
        if is_whole.any() and not is_whole.all() and is_near[is_whole].all():
            goals.append(np.where(is_whole, target, -np.inf))
        members = (self._member(model.witness_on_boundary(primal, w), target) for w in goals)
        return next(filter(None, members), None)

    def _member(self, witness: Witness | None, target: Floats) -> Member | None:
        if witness is None:
            return None
        units = self._model.scaling.units[self._model.form.coordinates]
        if (witness.reached < self._lower - _FLOOR_RTOL * (np.abs(self._lower) + units)).any():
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
        _check_direction(problem, "conormal")
        upper = np.where(problem.integer, np.floor(problem.upper), problem.upper)
        self.region._checked(negated(upper))


class _NegatedModel(ConvexModel):
    _corner = "upper"


def _program(model: ScaledModel, origin: Floats, target: Floats) -> ConicProgram:
    """Return the program that goes as far as possible from `origin` towards `target`."""
    form = model.form
    units = model.scaling.units[form.coordinates]
    start = origin / units
    rise = target / units - start
    length = rise.max()
    direction = rise / (length or 1)
    # A limit far beyond the set would only cost the solver accuracy.
    rising = direction > _SHARP_SHARE
    room = (model.prover.limits[1][form.coordinates] - start)[rising] / direction[rising]
    limit = min(length, 2 * np.abs(room).min(initial=np.inf))
    column = np.zeros(form.cones.rows + len(rise) + 1)
    column[form.cones.zero :][: len(rise) + 1] = *direction, 1.0
    return model.maximising(column, np.append(-start, limit + _OVERSHOOT_SHARE * (1 + limit)))


def _step(ray: Ray, point: Floats) -> float:
    """Return the share of the ray that `point` reaches."""
    rise = ray.target - ray.origin
    return float(((point - ray.origin)[rise > 0] / rise[rise > 0]).min(initial=1))


def _cut(model: ScaledModel, solution: ConicSolution) -> tuple[Inequality | None, HalfSpace | None]:
    """Return the inequality of a solution's duals, and the cut that it gives, if any."""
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


def _check_direction(problem: Problem, field: str) -> None:
    """Refuse a problem whose optimum over the model may break the model's constraints.

    A `ConvexModel` holds every point below one that meets its constraints. That changes no optimum
    if higher points are better. `field` is the argument as which the model was given.
    """
    is_normal = field == "normal"
    model, side = ("ConvexModel", "below") if is_normal else ("ConormalModel", "above")
    goal = "minimize" if problem.minimize else "maximize"
    formula = f"give them to {goal}_formula as constraints="
    if isinstance(problem, MixedProblem):
        best, mend = "a mixed-monotonic optimum", formula
    elif bool(problem.minimize) == is_normal:
        best = "a minimum" if is_normal else "a maximum"
        other = "conormal=ConormalModel" if is_normal else "normal=ConvexModel"
        mend = f"state all of them in one model, as {other}(...), or {formula}"
    else:
        return
    if is_normal:
        mend += (
            ". If all points below are meant to count, give "
            "normal=FeasibilityModel(lambda at: [point >= at, *constraints])"
        )
    raise InputError(
        field,
        f"a {model} also holds everything {side} the points that meet its constraints, so {best} "
        f"over it may break them; {mend}",
    )
