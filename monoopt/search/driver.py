"""The one loop that owns tolerances, limits, history, the callback and Ctrl-C."""

import contextlib
import math
from collections.abc import Callable

import attrs
import numpy as np

from monoopt.errors import InputError
from monoopt.formula.layout import Layout
from monoopt.formula.problem import FormulaProblem, as_formula
from monoopt.options import Options
from monoopt.problem import Problem, require_finite_box
from monoopt.result import Progress, Result, Status
from monoopt.search.ambient import searching
from monoopt.search.brb import BranchReduceBound
from monoopt.search.checks.parts import check_parts, without_stale_start
from monoopt.search.cuts import Cuts
from monoopt.search.forms import TracedProblem, form_of
from monoopt.search.formula import Formula
from monoopt.search.mirror import mirror_progress, mirror_result
from monoopt.search.polyblock import Polyblock
from monoopt.search.prepare import prepare
from monoopt.search.run import Algorithm, Clock, LimitError, Run, proven_status
from monoopt.sets import ConvexSet, NormalSet, Relaxation, negated

ALGORITHMS: dict[str, type[Algorithm]] = {
    "brb": BranchReduceBound,
    "cuts": Cuts,
    "formula": Formula,
    "polyblock": Polyblock,
}
_BLACK_BOX_ADVICE = (
    "the objective was searched as a black box; if it is a NumPy formula, maximize_formula and "
    "minimize_formula are usually far faster, as is algorithm='formula'"
)


def search(problem: Problem, algorithm: Algorithm | None, options: Options) -> Result:
    """The result of `algorithm` on `problem`. With `None`, the problem decides the algorithm."""
    if isinstance(algorithm, Cuts | Polyblock) and not form_of(problem).is_increasing:
        raise InputError("algorithm", "only 'brb' solves mixed-monotonic problems")
    _check_box(problem, algorithm)
    check_parts(problem)
    if problem.minimize and (callback := options.callback):
        options = attrs.evolve(options, callback=lambda step: callback(mirror_progress(step)))
    clock = Clock(options.time_limit)
    # log(0) and 1/0 are fair values at a corner.
    with np.errstate(divide="ignore"), searching(clock) as notes:
        result = notes.added_to(_prepare_and_drive(problem, algorithm, options, clock))
    return mirror_result(result) if problem.minimize else result


def _check_box(problem: Problem, algorithm: Algorithm | None) -> None:
    if isinstance(problem.normal, NormalSet) or isinstance(problem.conormal, NormalSet):
        why = "A set object is only searched within a finite box"
        require_finite_box(problem, why, _layout(problem).name)
    elif not (isinstance(problem, FormulaProblem) or isinstance(algorithm, Formula)):
        why = "A black box needs them; maximize_formula and minimize_formula do not"
        require_finite_box(problem, why)


def _prepare_and_drive(
    problem: Problem, algorithm: Algorithm | None, options: Options, clock: Clock
) -> Result:
    try:
        problem = without_stale_start(problem)
        prepared = prepare(
            as_formula(problem) if isinstance(algorithm, Formula) else problem, clock
        )
    except KeyboardInterrupt:
        return _without_search(Status.INTERRUPTED, math.inf, clock)
    except LimitError as limit:
        return _without_search(limit.status, math.inf, clock)
    if prepared is None:
        return _without_search(Status.INFEASIBLE, -math.inf, clock)
    if problem.minimize and isinstance(algorithm, Cuts):
        _check_cuts_can_minimize(prepared)
    run = Run(prepared, options, clock, is_mirrored=problem.minimize)
    result = _drive(run, algorithm or _default(prepared), _reporting(run, problem))
    if result.status in (Status.TIME_LIMIT, Status.MEMORY_LIMIT) and _is_black_box(prepared):
        reasons = filter(None, [result.reason, _BLACK_BOX_ADVICE])
        return attrs.evolve(result, reason="; ".join(reasons))
    return result


def _layout(problem: Problem) -> Layout:
    return problem.layout if isinstance(problem, FormulaProblem) else Layout()


def _reporting(run: Run, given: Problem) -> Callable[[Progress], object]:
    """What calls the user's callback, with the named variables at the best point."""
    layout = _layout(given)

    def report(progress: Progress) -> object:
        if run.options.callback is None:
            return False
        if run.best is not None:
            point = negated(run.best.x) if given.minimize else run.best.x
            progress = attrs.evolve(progress, design=layout.design(point))
        return run.options.callback(progress)

    return report


def _is_black_box(problem: Problem) -> bool:
    """Whether the search knew nothing of the problem but that its functions are monotonic."""
    has_structure = isinstance(problem, TracedProblem) or problem.polytope or problem.bounder
    return not (has_structure or isinstance(problem.normal, Relaxation))


def _check_cuts_can_minimize(mirrored: Problem) -> None:
    if not isinstance(mirrored.normal, ConvexSet):
        raise InputError(
            "algorithm",
            "'cuts' only maximises, unless conormal is a monoopt.modelling.ConormalModel; "
            "use 'brb' or 'polyblock'",
        )


def _without_search(status: Status, bound: float, clock: Clock) -> Result:
    only = Progress(0, clock.seconds, -math.inf, bound)
    return Result(
        status=status, x=None, value=only.value, bound=bound, seconds=only.seconds, history=(only,)
    )


def _default(problem: Problem) -> Algorithm:
    if isinstance(problem, TracedProblem):
        return Formula()
    if not form_of(problem).is_increasing or problem.bounder is not None:
        return BranchReduceBound()
    if isinstance(problem.normal, ConvexSet):
        return Cuts()
    normal = problem.normal
    can_project = isinstance(normal, NormalSet) and type(normal).project is not NormalSet.project
    return Polyblock() if can_project else BranchReduceBound()


def _drive(run: Run, algorithm: Algorithm, report: Callable[[Progress], object]) -> Result:
    bounds = run.follow(algorithm)
    bound = math.inf
    history: list[Progress] = []
    status = None
    try:
        while status is None:
            bound = _covering_value(run, min(bound, next(bounds)))
            history.append(Progress(len(history), run.seconds, run.value, bound))
            stop = Status.INTERRUPTED if report(history[-1]) else _limit(run, history[-1])
            status = proven_status(run, bound) or stop
        if run.best is not None:
            run.audit.check_around(run.best.x)
            run.audit.check_above(run.best.x, run.value)
    except StopIteration:
        status = run.status
    except LimitError as limit:
        status = status or limit.status
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    finally:
        bounds.close()
    bound = _covering_value(run, bound)
    status = proven_status(run, bound) or status
    is_stalled = status is Status.STALLED
    if is_stalled and run.best and run.near_zero.is_rounding(run.best, run.value, bound):
        status = Status.OPTIMAL
    if not history or history[-1].value != run.value:
        history.append(Progress(len(history), run.seconds, run.value, bound))
    return Result(
        status=status,
        x=None if run.best is None else run.best.x,
        value=run.value,
        bound=bound,
        design=None if run.best is None else run.best.design,
        iterations=len(history) - 1,
        seconds=run.seconds,
        counts=dict(run.counts),
        history=tuple(history),
        reason=_reason(run, status, bound),
    )


def _reason(run: Run, status: Status, bound: float) -> str:
    is_at_limit = status in (Status.TIME_LIMIT, Status.MEMORY_LIMIT)
    if not (is_at_limit or status in (Status.STALLED, Status.RELAXATION_GAP)):
        return ""
    causes = [] if is_at_limit else [run.reason]
    if run.best is not None:
        with contextlib.suppress(LimitError):  # It may call the objective, and time may be up.
            causes.append(run.near_zero.advice(run.best, run.value, bound, is_at_limit))
    return "; ".join(filter(None, causes))


def _covering_value(run: Run, bound: float) -> float:
    """`max(bound, run.value)`. The audit raises if the value is higher by more than noise."""
    if run.best is not None:
        run.audit.check_value(run.best.x, run.value, bound)
    return max(bound, run.value)


def _limit(run: Run, progress: Progress) -> Status | None:
    options = run.options
    if options.iteration_limit is not None and progress.iteration >= options.iteration_limit:
        return Status.ITERATION_LIMIT
    return None
