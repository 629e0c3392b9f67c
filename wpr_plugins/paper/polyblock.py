"""The engine's polyblock, advanced on one of the paper's restricted problems."""

from monoopt import Polyblock, Problem, Run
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
    history: dict[str, list[float]] = {"value": [], "bound": []}
    attempt.details.setdefault("restricted_history", []).append(history)
    for iteration, bound in enumerate(run.follow(Polyblock(shift=0.0))):
        history["value"].append(run.value)
        history["bound"].append(bound)
        attempt.details["restricted_bound"] = bound
        if iteration:
            yield
    return run.status
