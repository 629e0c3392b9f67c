"""The exact method, from a network to a checked design."""

import time

import attrs
import numpy as np

import monoopt
from monoopt import Algorithm, Options, Problem, Progress, Result, Status
from monoopt.conic import ConicSolver
from wpr_plugins.exact.oracle import RelaySet
from wpr_plugins.exact.reduced import INPUT_MARGIN, ReducedNetwork
from wpr_plugins.exact.schemes import PowerSplitting, TimeSwitching
from wpr_plugins.model.design import Design, evaluate, silence
from wpr_plugins.model.network import Network


def relay_problem(
    reduced: ReducedNetwork, scheme: str, solver: ConicSolver, rtol: float
) -> Problem:
    """The monotonic problem of a network with at least one live relay."""
    coordinates = (TimeSwitching if scheme == "ts" else PowerSplitting)(reduced)
    accuracy = min(max(rtol / 8, 1e-9), 1e-3)
    return coordinates.problem(RelaySet.whole(coordinates, solver, accuracy))


def solve_exactly(
    network: Network,
    scheme: str,
    solver: ConicSolver,
    algorithm: Algorithm | str | None,
    options: Options,
) -> Result:
    """The best design, with the rate that the physical model gives for it and a true bound."""
    started = time.perf_counter()
    reduced = ReducedNetwork(network)
    if reduced.relays == 0:
        return Result(
            status=Status.OPTIMAL,
            x=None,
            value=0.0,
            bound=0.0,
            design=silence(network, scheme),
            history=(Progress(0, 0.0, 0.0, 0.0),),
        )
    problem = relay_problem(reduced, scheme, solver, options.rtol)
    options = attrs.evolve(options, atol=options.atol or 0.0, time_limit=solver.time_left)
    result = monoopt.solve(problem, algorithm or "cuts", options)
    assert problem.start is not None  # Ctrl-C can come before the search has taken it in.
    design, rate = _checked(network, (result.design or problem.start.design).design(reduced))
    status = result.status
    if status is Status.STALLED and solver.time_left == 0:
        status = Status.TIME_LIMIT
    elif status is Status.OPTIMAL and rate < result.value * (1 - 1e-12):
        is_closed = result.bound <= rate + (options.atol or 0.0) + options.rtol * rate
        status = status if is_closed else Status.STALLED
    return attrs.evolve(
        result,
        status=status,
        value=rate,
        bound=max(result.bound, rate),
        design=design,
        seconds=time.perf_counter() - started,
    )


def _checked(network: Network, design: Design) -> tuple[Design, float]:
    """The design, with what rounding has put over a relay's budget mended, and its rate."""
    evaluation = evaluate(network, design)
    is_short = design.relay_power > evaluation.power_budget * (1 + 1e-9)
    if is_short.any() and design.energy_covariance is not None:
        # A relay whose best input is exactly its threshold has missed it by rounding.
        energy = design.energy_covariance * (1 + 4 * INPUT_MARGIN)
        design = attrs.evolve(design, energy_covariance=energy)
        evaluation = evaluate(network, design)
    if (design.relay_power > evaluation.power_budget).any():
        power = np.minimum(design.relay_power, evaluation.power_budget)
        design = attrs.evolve(design, relay_power=power)
        evaluation = evaluate(network, design)
    return design, evaluation.rate
