"""The one loop that owns tolerances, limits, history, the callback and Ctrl-C."""

import math

from monoopt.options import Options
from monoopt.problem import Problem
from monoopt.result import Progress, Result, Status
from monoopt.search.cuts import Cuts
from monoopt.search.run import Algorithm, OutOfTimeError, Run


def solve(
    problem: Problem, algorithm: Algorithm | str | None = None, options: Options | None = None
) -> Result:
    """Search `problem`. However the search ends, the result's value and bound are true."""
    run = Run(problem, options or Options())
    steps = (algorithm if isinstance(algorithm, Algorithm) else Cuts()).search(run)
    run.offer(problem.start)
    bound = run.evaluate(problem.upper)
    history: list[Progress] = []
    status = None
    try:
        while status is None:
            history.append(Progress(len(history), run.seconds, run.value, bound))
            status = _proof(run, bound) or _limit(run, history[-1])
            if status is None:
                run.check_time()
                bound = max(run.value, min(bound, next(steps)))
    except StopIteration as finished:
        status = finished.value
    except OutOfTimeError:
        status = Status.TIME_LIMIT
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    bound = max(bound, run.value)
    return Result(
        status=_proof(run, bound) or status,
        x=None if run.best is None else run.best.x,
        value=run.value,
        bound=bound,
        design=None if run.best is None else run.best.design,
        iterations=len(history) - 1,
        seconds=run.seconds,
        counts=dict(run.counts),
        history=tuple(history),
    )


def _proof(run: Run, bound: float) -> Status | None:
    if run.best is None:
        return Status.INFEASIBLE if bound == -math.inf else None
    return Status.OPTIMAL if bound <= run.cutoff else None


def _limit(run: Run, progress: Progress) -> Status | None:
    options = run.options
    if options.callback is not None and options.callback(progress):
        return Status.INTERRUPTED
    if options.iteration_limit is not None and progress.iteration >= options.iteration_limit:
        return Status.ITERATION_LIMIT
    return None
