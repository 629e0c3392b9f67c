"""Minimisation as maximisation: negate the variables and the objective, and swap the two sets."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from monoopt._arrays import Floats, frozen_floats
from monoopt.errors import InputError
from monoopt.problem import Bounder, Boxes, MixedProblem, Problem
from monoopt.result import Progress, Result
from monoopt.sets import Answer, Member, NormalSet


def mirror_problem(problem: Problem) -> Problem:
    """The maximisation whose answer, mirrored, is the minimum of `problem`."""
    if problem.polytope is not None:
        raise InputError("polytope", "only serves maximisation; leave it out")
    mirrored = attrs.evolve(
        problem,
        objective=lambda *batches: -problem.objective(*map(_flip, batches)),
        lower=_flip(problem.upper),
        upper=_flip(problem.lower),
        normal=_mirror_set(problem.conormal),
        conormal=_mirror_set(problem.normal),
        minimize=False,
        start=_mirror_member(problem.start),
        bounder=problem.bounder and _MirroredBounder(problem.bounder),
    )
    if isinstance(mirrored, MixedProblem) and (constraint := mirrored.constraint):
        return attrs.evolve(mirrored, constraint=lambda x, y: constraint(_flip(y), _flip(x)))
    return mirrored


def mirror_progress(progress: Progress) -> Progress:
    """Both bounds as the minimisation sees them."""
    return attrs.evolve(progress, value=0.0 - progress.value, bound=0.0 - progress.bound)


def mirror_result(result: Result) -> Result:
    """The result as the minimisation sees it."""
    return attrs.evolve(
        result,
        x=None if result.x is None else frozen_floats(_flip(result.x)),
        value=0.0 - result.value,
        bound=0.0 - result.bound,
        history=tuple(map(mirror_progress, result.history)),
    )


def _flip(points: Floats) -> Floats:
    """Negation that never gives -0.0, at which `1 / x` would change its sign."""
    return 0.0 - points


def _mirror_member(member: Member | None) -> Member | None:
    return member and Member(_flip(member.x), member.design)


def _mirror_set(
    region: NormalSet | Callable[[Floats], Any] | None,
) -> NormalSet | Callable[[Floats], Any] | None:
    if isinstance(region, NormalSet):
        return _MirroredSet(region)
    return None if region is None else lambda points: region(_flip(points))


@attrs.frozen
class _MirroredSet(NormalSet):
    original: NormalSet

    def contains(self, point: Floats) -> Answer | bool:
        answer = self.original.contains(_flip(point))
        if isinstance(answer, Answer):
            return Answer(answer.verdict, _mirror_member(answer.member))
        return answer


@attrs.frozen
class _MirroredBounder(Bounder):
    original: Bounder

    def initial_state(self) -> ArrayLike:
        return self.original.initial_state()

    def reduce(self, boxes: Boxes, value: float) -> None:
        mirrored = Boxes(_flip(boxes.upper), _flip(boxes.lower), boxes.state)
        self.original.reduce(mirrored, -value)
        boxes.lower[:], boxes.upper[:] = _flip(mirrored.upper), _flip(mirrored.lower)

    def bound(self, boxes: Boxes, value: float) -> ArrayLike | None:
        mirrored = Boxes(_flip(boxes.upper), _flip(boxes.lower), boxes.state)
        bounds = self.original.bound(mirrored, -value)
        return None if bounds is None else np.negative(bounds)
