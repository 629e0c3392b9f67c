"""The audit raises an error when what a search finds contradicts what it has relied on.

A contradiction proves that a function is not monotonic or that a set's answer was false, and then
no bound can be trusted. Honest solvers contradict themselves by about 1e-7, so a finding only
counts if it survives moving the point, and the value, by some twenty times that.
"""

from functools import cached_property

import numpy as np

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.problem import Problem
from monoopt.search.checks.callables import show
from monoopt.search.checks.probes import points_between
from monoopt.search.forms import TracedProblem, form_of
from monoopt.sets import NormalSet, Ray, negated

# Tuning: larger allowances hide more faults, and smaller ones refuse more honest problems.
# The relative error allowed in a point or a value.
_NOISE = 2e-6
# A value may also be off by this share of the function's typical size, for terms that cancel, but
# by no more than the second number.
_CANCELLATION = 1e-13
_MOST_CANCELLATION = 1e-2
# A coordinate shares the error of the largest one only up to a thousandth of its width.
_MOST_SHARED_WIDTHS = 500

_OTHER_SIDE = {"normal": "conormal", "conormal": "normal"}


def value_noise(size: Floats | float, typical: float) -> Floats:
    """The error allowed in a value of this `size`, given the function's `typical` size."""
    # A wide box makes `typical` huge, which must not hide a fault among values of ordinary size.
    floor = _NOISE * min(typical, 1) + min(_CANCELLATION * typical, _MOST_CANCELLATION)
    return _NOISE * np.where(np.isfinite(size), np.abs(size), 0) + floor


class Audit:
    """The checks of one search. Messages show points and values as the user sees them.

    Args:
        problem: The maximisation that is searched.
        is_mirrored: Whether the user's problem is a minimisation.
    """

    def __init__(self, problem: Problem, is_mirrored: bool) -> None:
        self._problem = problem
        self._form = form_of(problem)
        self._is_mirrored = is_mirrored

    def noise(self, points: Floats) -> Floats:
        """How far a solver may have misplaced each coordinate of `(..., dim)` points."""
        sizes, widths = np.abs(points), self._problem.upper - self._problem.lower
        # Solvers err in proportion to the largest coordinate, or to 1, unless the box is tiny.
        shared = np.minimum(
            sizes.max(axis=-1, keepdims=True, initial=1), _MOST_SHARED_WIDTHS * widths
        )
        return np.where(widths > 0, _NOISE * (sizes + shared), 0)

    def show(self, *points: Floats) -> str:
        """A point, or the two arguments of a mixed-monotonic function, for a message."""
        points = tuple(map(negated, points)) if self._is_mirrored else points
        if isinstance(self._problem, TracedProblem):
            return self._problem.model.layout.show_exactly(points[0])
        return show(*points)

    def check_value(self, point: Floats, value: float, bound: float) -> None:
        """Raise if a feasible point beats a bound that was to hold for all of them."""
        if value > bound and self._beats(point, point, bound):
            suspects = ["a function is not monotonic", "a set gave a false answer"]
            suspects += [
                f"the {name} gave a false bound"
                for name in ("bounder", "polytope")
                if getattr(self._problem, name) is not None
            ]
            raise InputError(
                "objective",
                f"is {self._number(value)} at the feasible point {self.show(point)}, beyond the "
                f"bound {self._number(bound)} that the search had derived. So "
                f"{', or '.join(suspects)}; look at them near that point",
            )

    def check_nested(self, lower: Floats, upper: Floats, inner: Floats, outer: Floats) -> None:
        """Raise if the `inner` bound of a box, from its corners, beats that of a box around it."""
        if not (rose := inner > outer).any():
            return
        rows = np.flatnonzero(rose)
        rows = rows[inner[rows] > outer[rows] + value_noise(outer[rows], self._typical)]
        for row in rows[:1]:
            if self._beats(lower[row], upper[row], outer[row]):
                where = self.show(*self._form.arguments(lower[row], upper[row]))
                raise InputError(
                    "objective",
                    f"is not monotonic: it gives {self._number(inner[row])} at "
                    f"{where}, beyond the {self._number(outer[row])}"
                    f" at the best corner of a box around that; {self._form.rule}",
                )

    def check_outside(self, field: str, points: Floats, member: Floats) -> None:
        """Raise if `member` implies that set `field` holds one of the `points` that it denied."""
        if not len(points):
            return
        sign = 1 if field == "normal" else -1
        is_implied = (sign * points <= sign * member).all(axis=1)
        if not is_implied.any():
            return
        points = points[is_implied]
        for point in points[(sign * (member - points) >= self.noise(member)).all(axis=1)][:1]:
            field = self._field(field)
            raise InputError(
                field,
                f"is not monotonic: it holds {self.show(member)} but not {self.show(point)}; it "
                f"must hold every point {'below' if field == 'normal' else 'above'} its points. "
                "Where a solver fails, answer Verdict.UNDECIDED",
            )

    def check_around(self, member: Floats) -> None:
        """Raise if a set given as a function denies a sample that `member` implies it holds."""
        problem = self._problem
        for field, corner in (("normal", problem.lower), ("conormal", problem.upper)):
            if not isinstance(region := getattr(problem, field), NormalSet | None):
                points = points_between(problem, corner, member)
                denied = points[~region(points)]
                if len(denied) and region(member[None])[0]:
                    self.check_outside(field, denied, member)

    def check_above(self, point: Floats, value: float) -> None:
        """Raise if a formula that is not proven increasing falls from `point` to a model's edge.

        A model holds all that lies below the points that meet its constraints. A peak down there,
        however narrow, would be reported although no design reaches it.
        """
        problem, model = self._problem, self._problem.normal
        is_doubted = isinstance(problem, TracedProblem) and not problem.model.increases
        if not (is_doubted and isinstance(model, NormalSet) and model.given_as):
            return
        for axis in np.flatnonzero(point < problem.upper):
            higher = point.copy()
            higher[axis] = problem.upper[axis]
            edge = model.project(Ray(point, higher, problem.lower))
            if edge is None or edge.member is None:
                continue
            reach = np.floor(edge.member.x[axis]) if problem.integer[axis] else edge.member.x[axis]
            higher[axis] = np.clip(reach, point[axis], problem.upper[axis])
            there = self._form.values(higher[None])[0]
            if -np.inf < there < value - value_noise(value, self._typical):
                raise InputError(
                    "objective",
                    f"is not monotonic: it gives {self._number(value)} at {self.show(point)} but "
                    f"{self._number(there)} at {self.show(higher)}; {self._form.rule}",
                )

    def check_cuts(self, normals: Floats, offsets: Floats, members: Floats) -> None:
        """Raise if one of the cuts removes one of the `(members, dim)` of the normal set."""
        if not len(offsets):
            return
        members = members[(members @ normals.T > offsets).any(axis=1)]
        if not len(members):
            return
        for row, cut in np.argwhere((members - self.noise(members)) @ normals.T > offsets)[:1]:
            normal = negated(normals[cut]) if self._is_mirrored else normals[cut]
            raise InputError(
                self._field("normal"),
                f"gave the cut {normal.tolist()} @ x <= {offsets[cut]}, which removes its member "
                f"{self.show(members[row])}; a cut must hold the whole set, and a member must be "
                "in it. If they come from a solver, make it more accurate",
            )

    def _beats(self, lower: Floats, upper: Floats, bound: float) -> bool:
        """Whether a box still beats `bound` when noise has moved each corner inwards."""
        problem = self._problem
        shift = self.noise(upper) * ~problem.integer
        worse = np.clip([lower + shift, upper - shift], problem.lower, problem.upper)
        least = self._form.bounds(worse[:1], worse[1:])[0]
        return bool(least > bound + value_noise(bound, self._typical))

    @cached_property
    def _typical(self) -> float:
        return self._form.typical(self._problem)

    def _number(self, value: float) -> float:
        return 0.0 - float(value) if self._is_mirrored else float(value)

    def _field(self, field: str) -> str:
        return _OTHER_SIDE[field] if self._is_mirrored else field
