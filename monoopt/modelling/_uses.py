"""The problems in which a model may stand for its constraints.

A `ConvexModel` holds every point below one that meets its constraints. That changes no optimum if
higher points are better. In any other search, the best point may be one that breaks them.
"""

from monoopt.errors import InputError
from monoopt.problem import MixedProblem, Problem


def check_direction(problem: Problem, field: str) -> None:
    """Raise `InputError` unless the search presses against the model that is given as `field`."""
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
