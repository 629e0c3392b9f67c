"""Checks that a problem's sets, polytope, bounder and start were made for each other."""

import attrs

from monoopt.errors import InputError
from monoopt.problem import MixedProblem, Problem, changed_since
from monoopt.sets import Member, NormalSet, Reflection, Verdict, ask


def check_parts(problem: Problem) -> None:
    """Raise `InputError` if a set, the polytope or the bounder would give a false answer here."""
    for region in (problem.normal, problem.conormal):
        if isinstance(region, NormalSet):
            region.check_problem(problem)
    _check_not_trivial(problem)
    for name in ("polytope", "bounder"):
        if changed := changed_since(problem, name):
            raise InputError(
                name,
                f"was given for a problem with another {changed[0]}, so its bounds may be false "
                f"for this one; replace it too, or pass {name}=None. If it still holds, give it "
                f"to a new {type(problem).__name__}",
            )


def without_stale_start(problem: Problem) -> Problem:
    """`problem`, less its start if the set may have changed and no longer confirms that point."""
    # The search itself asks functions, and the set on the other side.
    start, region = problem.start, problem.conormal if problem.minimize else problem.normal
    if start is None or not isinstance(region, NormalSet):
        return problem
    # A model becomes another set whenever its parameters change.
    is_model = (region.region if isinstance(region, Reflection) else region).given_as is not None
    if not (is_model or changed_since(problem, "start")):
        return problem
    x, lower, upper = start.x, problem.lower, problem.upper
    is_in_box = x.shape == lower.shape and ((lower <= x) & (x <= upper)).all()
    if is_in_box and (answer := ask(region, x)).verdict is Verdict.INSIDE:
        return attrs.evolve(problem, start=Member(x, (answer.member or start).design))
    return attrs.evolve(problem, start=None)


def _check_not_trivial(problem: Problem) -> None:
    """Raise if a minimisation's only set is a normal model, which cannot limit it."""
    normal = problem.normal
    is_alone = problem.conormal is None and not isinstance(problem, MixedProblem)
    if problem.minimize and is_alone and isinstance(normal, NormalSet) and normal.given_as:
        raise InputError(
            "normal",
            f"a {type(normal).__name__} holds everything below its points, so the minimum would "
            "just be the box's lower corner; for the minimum under its constraints, give "
            "conormal=monoopt.modelling.ConormalModel(...)",
        )
