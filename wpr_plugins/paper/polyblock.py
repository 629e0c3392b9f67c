"""The engine's polyblock, advanced on one of the paper's restricted problems."""

from monoopt import Polyblock, Problem, Run, Status
from wpr_plugins.methods.attempt import Attempt, Steps
from wpr_plugins.paper.designs import inner_options


def search(attempt: Attempt, problem: Problem) -> Steps:
    """Search as the paper does: one vertex at a time, along rays from zero.

    Each vertex is an iteration of the method. The problem's set offers its designs to `attempt`.
    The bounds of this search hold only for the restricted problem, so they go into the attempt's
    details and nowhere else.
    """
    run = Run(problem, inner_options(attempt.task))
    run.counts = attempt.counts
    run.offer(problem.start)
    values, bounds = [run.value], [run.evaluate(problem.upper)]
    attempt.details.setdefault("restricted_history", []).append({"value": values, "bound": bounds})
    attempt.details["restricted_bound"] = bounds[-1]
    steps = Polyblock(shift=0.0).search(run)
    while bounds[-1] > run.cutoff:
        try:
            bound = next(steps)
        except StopIteration as finished:
            return Status.OPTIMAL if bounds[-1] <= run.cutoff else Status(finished.value)
        values.append(run.value)
        bounds.append(max(min(max(bound, run.dropped), bounds[-1]), run.value))
        attempt.details["restricted_bound"] = bounds[-1]
        yield
    return Status.OPTIMAL
