"""Turns a user's problem into the checked, vectorised maximisation that algorithms see."""

import contextlib
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.formula.problem import FormulaProblem
from monoopt.problem import MOST_IN_BLACK_BOX, Objective, Polytope, Problem, too_many_variables
from monoopt.search.checks.bounder import CheckedBounder
from monoopt.search.checks.callables import CheckedFunction
from monoopt.search.checks.spot_check import spot_check
from monoopt.search.checks.ties import PointwiseAtTies
from monoopt.search.forms import TracedProblem, form_of
from monoopt.search.mirror import mirror_problem, unreflected
from monoopt.search.run import Clock, LimitError
from monoopt.sets import ConvexSet, NormalSet, Relaxation

_BESIDE_THE_OBJECTIVE = attrs.fields_dict(Problem).keys() - {"objective"}


def prepare(problem: Problem, clock: Clock) -> Problem | None:
    """A maximisation with checked, vectorised functions, whose costly sets are objects.

    Returns `None` if the box holds no whole value of some integer variable.
    """
    lower, upper = problem.lower, problem.upper
    if has_integers := np.count_nonzero(problem.integer):
        lower = np.where(problem.integer, np.ceil(lower) + 0.0, lower)
        upper = np.where(problem.integer, np.floor(upper), upper)
        if (lower > upper).any():
            return None
    if isinstance(problem, FormulaProblem):
        if has_integers:
            problem = attrs.evolve(problem, lower=lower, upper=upper)
        return _prepare_formula(problem, clock)
    _check_size(problem)
    given = form_of(problem).functions | {"normal": problem.normal, "conormal": problem.conormal}
    functions: dict[str, Any] = {
        name: CheckedFunction(name, function, problem.vectorized, clock.check)
        for name, function in given.items()
        if function is not None and not isinstance(function, NormalSet)
    }
    bounder = problem.bounder and CheckedBounder(problem.bounder)
    polytope = problem.polytope or _objectives_polytope(problem)
    problem = attrs.evolve(
        problem, lower=lower, upper=upper, bounder=bounder, polytope=polytope, **functions
    )
    with contextlib.suppress(LimitError):  # The driver finds for itself that time is up.
        spot_check(problem)
        _check_start(problem)
    if not problem.vectorized:
        sets: dict[str, Any] = {
            name: _OneByOne(functions[name]) for name in functions.keys() & {"normal", "conormal"}
        }
        problem = attrs.evolve(problem, vectorized=True, **sets)
    elif has_integers:
        judged: dict[str, Any] = {
            name: PointwiseAtTies(functions[name]) for name in functions.keys() - {"objective"}
        }
        problem = attrs.evolve(problem, **judged)
    return mirror_problem(problem) if problem.minimize else problem


def _check_size(black_box: Problem) -> None:
    if black_box.lower.size > MOST_IN_BLACK_BOX:
        raise too_many_variables("upper", black_box.lower.size)


def _objectives_polytope(problem: Problem) -> Callable[[], Polytope] | None:
    is_plain = problem.conormal is None and not (problem.minimize or problem.integer.any())
    if not (is_plain and isinstance(problem.objective, Objective)):
        return None
    box = problem.objective.polytope(problem)
    return None if box is None else box.copy


def _prepare_formula(problem: FormulaProblem, clock: Clock) -> Problem:
    """The traced problem, or a black box if its set gives no cuts that the kernel could use."""
    from monoopt.formula.loading import check_arithmetic  # It loads the kernel.
    from monoopt.formula.model import TracedFormula

    check_arithmetic()
    model = TracedFormula(problem, clock.check)
    given = {name: getattr(problem, name) for name in _BESIDE_THE_OBJECTIVE}
    traced: Problem = TracedProblem(model.values, **given, model=model)
    binding = problem.conormal if problem.minimize else problem.normal
    is_black_box = problem.must_increase and not _takes_cuts(problem)
    if is_black_box and not model.increases:
        raise InputError(
            "objective",
            "is not proven increasing by its formula, and a set that gives no cuts can only be "
            "searched for an increasing one; state the set in constraints=, or make it a "
            "ConvexSet. If you know that the objective never falls, give it to "
            f"{'minimize' if problem.minimize else 'maximize'} with vectorized=False",
        )
    # A model stands for its constraints only under an increasing objective.
    is_model = isinstance(binding, NormalSet) and binding.given_as is not None
    if (problem.must_increase or is_model) and binding is not None and not model.increases:
        spot_check(
            attrs.evolve(
                traced, objective=CheckedFunction("objective", model.values, True, clock.check)
            )
        )
    _check_start(traced)
    if problem.start and model.has_constraints and not model.accepts(problem.start.x):
        shown = problem.layout.show_exactly(problem.start.x)
        raise InputError("start", f"{shown} is not feasible; leave it out")
    if is_black_box:
        if model.has_constraints:
            raise InputError(
                "constraints",
                "can only be joined with a set that is a ConvexSet or a model; test them in the "
                "set's `contains`",
            )
        _check_size(problem)
        traced = Problem(model.values, **given)
    return mirror_problem(traced) if problem.minimize else traced


def _takes_cuts(problem: Problem) -> bool:
    """Whether cuts describe all of the problem's sets."""
    sets = [problem.normal, unreflected(problem.conormal) or problem.conormal]
    return all(
        s is None or (isinstance(s, ConvexSet) and not isinstance(s, Relaxation)) for s in sets
    )


def _check_start(problem: Problem) -> None:
    if problem.start is None:
        return
    point = problem.start.x
    if point.shape != problem.lower.shape:
        raise InputError("start", f"has shape {point.shape}; give {problem.lower.shape}")
    for region in (problem.normal, problem.conormal):
        if isinstance(region, CheckedFunction):
            within = (problem.lower <= point) & (point <= problem.upper)
            whole = ~problem.integer | (point == np.round(point))
            if not ((within & whole).all() and region(point[None])[0]):
                raise InputError("start", f"{point.tolist()} is not feasible; leave it out")


@attrs.frozen
class _OneByOne(NormalSet):
    """A function of one point as a set object, so that its answers are cached."""

    function: Callable[[Floats], Any]

    def contains(self, point: Floats) -> bool:
        return bool(self.function(point[None])[0])
