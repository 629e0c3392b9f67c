"""Checks on a normal set: its answers must never contradict each other."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from monoopt._arrays import Floats
from monoopt.sets import Answer, ConvexSet, HalfSpace, Member, NormalSet, Ray, Verdict
from monoopt.testing._common import box, require

# Tuning: more questions per example catch more faults, and cost a solve each.
# Each ray is bisected so often, and so many coordinates of a member are lowered one at a time.
_BISECTIONS = 5
_LOWERED_COORDINATES = 4
# Points past a projection's exit are asked about, at these shares of the rest of the ray.
_JUST_BEYOND, _WELL_BEYOND = 1e-3, 0.1


def check_normal_set(
    region: NormalSet | Callable[[Floats], Any],
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    vectorized: bool = True,
    examples: int | None = None,
    tolerance: float = 1e-7,
    decisive: bool = True,
) -> None:
    """Search with Hypothesis for answers that a normal set could not give.

    No point that is called outside may lie below one that is called inside, no cut may remove a
    member, and a projection must bracket the place where its ray leaves the set.

    Args:
        region: A set, or a callable that says which points are in it.
        lower: The box's lower corner.
        upper: The box's upper corner.
        vectorized: Whether a callable takes `(points, dim)` arrays, or one point.
        examples: How many to try, at up to 30 questions each. The default is that of the
            current Hypothesis profile.
        tolerance: By what share of its size a member may be too high.
        decisive: Whether it is a fault if every answer is `UNDECIDED`.

    Raises:
        AssertionError: With the answers that contradict each other.
    """
    from monoopt.testing import strategies  # noqa: I001 (first, as it explains a missing extra)
    from hypothesis import HealthCheck, Phase, given, settings

    low, high = box(lower, upper)
    oracle = region if isinstance(region, NormalSet) else _Predicate(region, vectorized)
    rays, decided = strategies.rays(low, high), []

    @settings(
        max_examples=examples or settings().max_examples,
        deadline=None,
        database=None,
        report_multiple_bugs=False,
        # Shrinking takes thousands of questions, and the evidence is short without it.
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(rays, rays, strategies.points(np.zeros(len(low)), 1))
    def answers_agree(first: Ray, second: Ray, shares: Floats) -> None:
        evidence = _Evidence(oracle, low, tolerance)
        for ray in (first, second):
            evidence.explore(ray, shares)
        evidence.cross_check()
        decided.append(bool(evidence.inside or evidence.outside))

    answers_agree()
    require(any(decided) or not decisive, "every answer was UNDECIDED, so nothing was checked")


class _Predicate(NormalSet):
    def __init__(self, function: Callable[[Floats], Any], vectorized: bool) -> None:
        self._function, self._vectorized = function, vectorized

    def contains(self, point: Floats) -> bool:
        answer = np.asarray(self._function(point[None] if self._vectorized else point))
        require(
            answer.dtype == bool and answer.shape == ((1,) if self._vectorized else ()),
            f"for one point the callable returned {answer!r}, not one boolean; "
            "pass vectorized=False if it takes a single point",
        )
        return bool(answer.all())


class _Evidence:
    """Everything that a set has claimed in one example."""

    def __init__(self, region: NormalSet, lower: Floats, tolerance: float) -> None:
        self._region, self._lower, self._tolerance = region, lower, tolerance
        self.inside: list[Floats] = []
        self.outside: list[Floats] = []
        self._relaxed: list[Floats] = []
        self._cuts: list[HalfSpace] = []

    def explore(self, ray: Ray, shares: Floats) -> None:
        """Ask along the ray near the boundary, where faults show, and then below that."""
        known = len(self.inside)
        self._project(ray)
        if self._ask(ray.target) is not Verdict.INSIDE:
            inner, outer = 0.0, 1.0
            for _ in range(_BISECTIONS):
                middle = (inner + outer) / 2
                point = self._lower + middle * (ray.target - self._lower)
                inside = self._ask(point) is Verdict.INSIDE
                inner, outer = (middle, outer) if inside else (inner, middle)
        if len(self.inside) > known:
            top = np.clip(self._lowered(self.inside[-1]), self._lower, ray.target)
            below = np.minimum(self._lower + shares * (top - self._lower), top)
            self._ask(below)
            for coordinate in np.argsort(shares)[:_LOWERED_COORDINATES]:
                self._ask(np.where(np.arange(len(top)) == coordinate, self._lower, top))

    def cross_check(self) -> None:
        for member in self.inside:
            for point in self.outside:
                require(
                    not (point <= self._lowered(member)).all(),
                    f"the set is not normal, or a verdict or a projection is wrong: {member} "
                    f"is said to be inside, but {point}, at or below it, to be outside",
                )
        for member in self.inside + self._relaxed:
            for cut in self._cuts:
                point = self._lowered(member)
                rounding = self._tolerance * (cut.normal @ np.abs(point) + abs(cut.offset))
                require(
                    cut.normal @ point <= cut.offset + rounding,
                    f"the cut {cut.normal} @ x <= {cut.offset} removes the member {member}",
                )

    def _lowered(self, member: Floats) -> Floats:
        size = np.maximum(np.abs(member), member - self._lower)
        return np.maximum(member - self._tolerance * size, np.minimum(member, self._lower))

    def _ask(self, point: Floats) -> Verdict:
        region, asked = self._region, point.copy()
        answer = region.separate(asked) if isinstance(region, ConvexSet) else region.contains(asked)
        require(np.array_equal(asked, point), f"the set changed the point {point} in place")
        if isinstance(answer, bool | np.bool_):
            answer = Answer(Verdict.INSIDE if answer else Verdict.OUTSIDE)
        require(isinstance(answer, Answer), f"the answer {answer!r} is no Answer and no boolean")
        self._note(answer.member, answer.cuts)
        if answer.relaxed is not None:
            self._relaxed.append(answer.relaxed.x)
        if answer.verdict is Verdict.INSIDE:
            self.inside.append(point)
            require(
                answer.member is None or (answer.member.x >= self._lowered(point)).all(),
                f"{point} is said to be inside, but with a member that is not at or above it",
            )
        elif answer.verdict is Verdict.OUTSIDE:
            self.outside.append(point)
            require(
                not isinstance(region, ConvexSet) or any(c.excludes(point) for c in answer.cuts),
                f"{point} is said to be outside, but no cut removes it",
            )
        return answer.verdict

    def _project(self, ray: Ray) -> None:
        if (projection := self._region.project(ray)) is None:
            return
        outer = projection.outer
        require(0 <= outer <= 1, f"a projection's outer step is {outer}, not within [0, 1]")
        self._note(projection.member, projection.cuts)
        if outer < 1:
            beyond = ray.at(outer + _JUST_BEYOND * (1 - outer))
            self.outside.append(beyond)
            self._ask(beyond)
            self._ask(ray.at(outer + _WELL_BEYOND * (1 - outer)))
        if projection.member is not None and (projection.member.x >= self._lower).all():
            self._ask(np.minimum(self._lowered(projection.member.x), ray.target))

    def _note(self, member: Member | None, cuts: Sequence[HalfSpace]) -> None:
        shape = self._lower.shape
        if member is not None:
            sound = member.x.shape == shape and np.isfinite(member.x).all()
            require(sound, f"the member {member.x} is not a finite point of shape {shape}")
            self.inside.append(member.x)
        for cut in cuts:
            sound = cut.normal.shape == shape and np.isfinite([*cut.normal, cut.offset]).all()
            require(sound, f"{cut} is not finite, or its normal has not the shape {shape}")
            require((cut.normal >= 0).all(), f"the normal of {cut} has a negative entry")
        self._cuts += cuts
