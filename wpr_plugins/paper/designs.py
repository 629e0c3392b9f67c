"""What the paper's algorithms and its baselines need to end with a real design."""

import attrs
import numpy as np

from monoopt import Options
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.methods.attempt import Attempt
from wpr_plugins.model.design import Design, best_phases, evaluate
from wpr_plugins.model.fields import Complexes
from wpr_plugins.model.network import Network, all_limits
from wpr_plugins.scheme import Task


def first_beam(reduced: ReducedNetwork) -> Complexes:
    """Return the beam, in the span, that gives all relays together the most power."""
    return np.asarray(np.linalg.eigh(reduced.channels.T @ reduced.channels.conj())[1][:, -1])


def repaired(network: Network, design: Design) -> Design:
    """Return `design` with the best phases, and its powers turned down to budgets and limits."""
    power = np.minimum(design.relay_power, evaluate(network, design).power_budget)
    excess = max([1.0, *(limit.load(power) for limit in all_limits(network))])
    # A beam's common phase is free. Fixing it makes equal designs look equal.
    beam = design.information_beam * np.exp(-1j * np.angle(design.information_beam[0]))
    return attrs.evolve(
        design,
        relay_power=power / excess,
        relay_phase=best_phases(network, beam),
        information_beam=beam,
    )


def offer_repaired(attempt: Attempt, design: Design) -> None:
    """Offer a solver's design after repair, unless it is beyond repair or gains nothing."""
    task = attempt.task
    design = repaired(task.network, design)
    evaluation = evaluate(task.network, design)
    if evaluation.feasible and task.objective.value(design, evaluation) > attempt.value:
        attempt.offer(design)


def inner_options(task: Task) -> Options:
    """Return the options of a search within a method: the same tolerances, and the time left."""
    return attrs.evolve(
        task.options,
        atol=task.options.atol or 0.0,
        time_limit=task.solver.time_left,
        iteration_limit=None,
        callback=None,
    )
