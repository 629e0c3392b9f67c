"""Normal sets, known only through their answers to questions.

A set is *normal* if it holds every point of the box that lies below one of its points. A cheap
set is best given as a vectorised callable. The classes here are for costly sets, which are asked
about one point at a time and can say more than yes or no.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from enum import StrEnum
from typing import Any, ClassVar, Literal

import attrs
import numpy as np

from monoopt._arrays import Floats, frozen_floats
from monoopt.errors import InputError

# Tuning: `ConvexSet.project` stops after so many calls, or once a call moves the exit by less than
# this share of its distance from the target. More calls give a deeper cut.
_NEWTON_STEPS = 20
_RAY_RESOLUTION = 1e-3


def negated(points: Floats) -> Floats:
    """Negation that never gives -0.0, at which `1 / x` would change its sign."""
    return 0.0 - points


class Verdict(StrEnum):
    """Whether a point belongs to a set. `UNDECIDED` never prunes anything."""

    INSIDE = "inside"
    OUTSIDE = "outside"
    UNDECIDED = "undecided"


@attrs.frozen(eq=False)
class Member:
    """A point of a set.

    Attributes:
        x: The point, `(dim,)`.
        design: Its witness: whatever reaches the point. The engine only hands it on.
    """

    x: Floats = attrs.field(converter=frozen_floats)
    design: Any = None


@attrs.frozen(eq=False)
class HalfSpace:
    """The points with `normal @ x <= offset`. No entry of `normal` is negative."""

    normal: Floats = attrs.field(converter=frozen_floats)
    offset: float = attrs.field(converter=float)

    def excludes(self, point: Floats) -> bool:
        """Whether `point` lies outside."""
        return bool(self.normal @ point > self.offset)


@attrs.frozen(eq=False)
class Answer:
    """What a set found out when asked about a point.

    Attributes:
        verdict: Whether that point is in the set.
        member: Any point proven to be in the set. With `INSIDE` it is at or above the point
            asked about, and may be left out if there is no design to report.
        cuts: Half-spaces that each hold the whole set.
        relaxed: From a `Relaxation`: a point of the relaxed set. It guides the search, and is
            never reported as reached.
    """

    verdict: Verdict = attrs.field(converter=Verdict)
    member: Member | None = None
    cuts: Sequence[HalfSpace] = ()
    relaxed: Member | None = None


@attrs.frozen(eq=False)
class Ray:
    """The path from `origin` (step 0) to `target` (step 1), held at or above `floor`.

    The origin lies strictly below the target and may lie below the box. `floor` is the box's
    lower corner, so every point of the path is in the box. The path may start outside the set.
    """

    origin: Floats = attrs.field(converter=frozen_floats)
    target: Floats = attrs.field(converter=frozen_floats)
    floor: Floats = attrs.field(converter=frozen_floats)

    def at(self, step: float) -> Floats:
        """The point of the path at `step`."""
        point = self.target - (1 - step) * (self.target - self.origin)
        return np.maximum(point, self.floor)

    def exit(self, cut: HalfSpace) -> float:
        """A step in [0, 1] past which the path is outside `cut`, or 1 if it stays inside."""
        rise = self.target - self.origin
        # The path is straight between the steps at which coordinates leave the floor.
        bends = np.divide(self.floor - self.origin, rise, out=np.zeros_like(rise), where=rise > 0)
        steps = np.unique(np.clip([0.0, *bends, 1.0], 0, 1))
        excess = np.array([cut.normal @ self.at(step) for step in steps]) - cut.offset
        if excess[-1] <= 0:
            return 1.0
        first = int(np.argmax(excess > 0))
        if first == 0:
            return 0.0
        span = slice(first - 1, first + 1)
        return float(np.interp(0.0, excess[span], steps[span]))


@attrs.frozen(eq=False)
class Projection:
    """A bracket around the place where a ray leaves a set.

    Attributes:
        member: The inner end: a point proven to be in the set, if one was found.
        outer: The outer end: past this step the ray is proven to be outside. 1 proves nothing.
        cuts: Half-spaces that each hold the whole set.
    """

    member: Member | None
    outer: float
    cuts: Sequence[HalfSpace] = ()


class NormalSet(ABC):
    """A normal set. Only `contains` is required."""

    # The argument of `Problem` that the set was made for, if it knows. It is refused as the other.
    given_as: ClassVar[Literal["normal", "conormal"] | None] = None

    @abstractmethod
    def contains(self, point: Floats) -> Answer | bool:
        """Whether `point`, of shape `(dim,)`, is in the set."""

    def project(self, ray: Ray) -> Projection | None:
        """Where `ray` leaves the set. With `None`, the default, the engine bisects."""
        return None

    def check_problem(self, problem: Any) -> None:  # noqa: B027
        """Raise `InputError` if a search of this `Problem` would mislead. `solve` asks first."""


class Reflection(NormalSet):
    """The co-normal set of the points whose negatives lie in a normal set.

    A minimisation searches `region` itself, with all that it offers, such as cuts. That is
    skipped for a subclass that overrides `contains`.
    """

    given_as: ClassVar[Literal["normal", "conormal"] | None] = "conormal"

    def __init__(self, region: NormalSet) -> None:
        self.region = region

    def contains(self, point: Floats) -> Answer | bool:
        """What `region` says about the negated point, with its member negated back."""
        answer = self.region.contains(negated(point))
        if not isinstance(answer, Answer):
            return answer
        member = answer.member
        return Answer(answer.verdict, member and Member(negated(member.x), member.design))


class ConvexSet(NormalSet):
    """A convex normal set, which can back an `OUTSIDE` with a half-space."""

    @abstractmethod
    def separate(self, point: Floats) -> Answer:
        """A cut that removes `point` if it is outside, and a member as near to it as is known."""

    def contains(self, point: Floats) -> Answer:
        """The answer of `separate`."""
        return self.separate(point)

    def project(self, ray: Ray) -> Projection:
        """Walk down the ray from cut to cut, which is Newton's method on the boundary."""
        outer, member = 1.0, None
        cuts: list[HalfSpace] = []
        for _ in range(_NEWTON_STEPS):
            answer = self.separate(ray.at(outer))
            member = answer.member or member
            if answer.verdict is Verdict.INSIDE and answer.member is None:
                member = Member(ray.at(outer))
            cuts += answer.cuts
            previous, outer = outer, min([outer, *map(ray.exit, answer.cuts)])
            if previous - outer <= _RAY_RESOLUTION * (1 - outer):
                break
        return Projection(member, outer, cuts)


class Relaxation(ConvexSet):
    """A convex set around a normal set that is not convex.

    In its answers, cuts hold for the relaxation, `member` is a point of the true set, and
    `relaxed` is a point of the relaxation. The cuts algorithm branches when the distance between
    the two is what keeps the gap open.
    """

    def branch(self, relaxed: Member) -> Sequence["Relaxation"]:
        """Tighter relaxations that together hold all true points of this one.

        They should exclude `relaxed`. Return none if this relaxation cannot be tightened there.
        """
        return ()

    def recover(self, relaxed: Member) -> Iterator[Member]:
        """Search near `relaxed` for true points.

        This is called where branching can do no more, and now and then as the tree grows.
        Yield after each costly step, so that the search can stop in between.
        """
        yield from ()


def ask(region: NormalSet, point: Floats) -> Answer:
    """What `region.contains` says about `point`, always as an `Answer`."""
    return as_answer(region.contains(point.copy()), region, point)


def as_answer(answer: object, region: NormalSet, point: Floats) -> Answer:
    """The `Answer` that a reply of `region` about `point` stands for."""
    if isinstance(answer, Answer):
        return answer
    if not isinstance(answer, bool | np.bool_):
        raise InputError(
            "normal",
            f"{type(region).__name__} answered {answer!r} at {point.tolist()}; "
            "return a bool or an Answer",
        )
    return Answer(Verdict.INSIDE if answer else Verdict.OUTSIDE)
