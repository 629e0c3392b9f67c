"""Minimisation as maximisation: negate the variables and the objective, and swap the two sets."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from monoopt._arrays import Floats, frozen_floats
from monoopt.errors import InputError
from monoopt.problem import Bounder, Boxes, Problem
from monoopt.result import Progress, Result
from monoopt.search.forms import form_of
from monoopt.sets import Member, NormalSet, Reflection, negated


def mirror_problem(problem: Problem) -> Problem:
    """The maximisation whose answer, mirrored, is the minimum of `problem`."""
    if problem.polytope is not None:
        raise InputError("polytope", "only serves maximisation; leave it out")
    functions: dict[str, Any] = form_of(problem).mirrored()
    return attrs.evolve(
        problem,
        **functions,
        lower=negated(problem.upper),
        upper=negated(problem.lower),
        normal=_mirror_set(problem.conormal, _NormalReflection),
        conormal=_mirror_set(problem.normal, Reflection),
        minimize=False,
        start=_mirror_member(problem.start),
        bounder=problem.bounder and _MirroredBounder(problem.bounder),
    )


def mirror_progress(progress: Progress) -> Progress:
    """Both bounds as the minimisation sees them."""
    return attrs.evolve(progress, value=0.0 - progress.value, bound=0.0 - progress.bound)


def mirror_result(result: Result) -> Result:
    """The result as the minimisation sees it."""
    return attrs.evolve(
        result,
        x=None if result.x is None else frozen_floats(negated(result.x)),
        value=0.0 - result.value,
        bound=0.0 - result.bound,
        history=tuple(map(mirror_progress, result.history)),
    )


def unreflected(region: object) -> NormalSet | None:
    """The set that `region` is no more than a reflection of, if there is one."""
    is_plain = isinstance(region, Reflection) and type(region).contains is Reflection.contains
    return region.region if isinstance(region, Reflection) and is_plain else None


def _mirror_member(member: Member | None) -> Member | None:
    return member and Member(negated(member.x), member.design)


def _mirror_set(
    region: NormalSet | Callable[[Floats], Any] | None, reflect: type[Reflection]
) -> NormalSet | Callable[[Floats], Any] | None:
    if (original := unreflected(region)) is not None:
        return original
    if isinstance(region, NormalSet):
        return reflect(region)
    return None if region is None else lambda points: region(negated(points))


class _NormalReflection(Reflection):
    """The reflection of a co-normal set."""

    given_as = "normal"


@attrs.frozen
class _MirroredBounder(Bounder):
    original: Bounder

    def initial_state(self) -> ArrayLike:
        return self.original.initial_state()

    def reduce(self, boxes: Boxes, value: float) -> None:
        mirrored = Boxes(negated(boxes.upper), negated(boxes.lower), boxes.state)
        self.original.reduce(mirrored, -value)
        boxes.lower[:], boxes.upper[:] = negated(mirrored.upper), negated(mirrored.lower)

    def bound(self, boxes: Boxes, value: float) -> ArrayLike | None:
        mirrored = Boxes(negated(boxes.upper), negated(boxes.lower), boxes.state)
        bounds = self.original.bound(mirrored, -value)
        return None if bounds is None else np.negative(bounds)
