"""Checks on a search: its bounds only tighten, and enclose the optimum at every step."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from monoopt._arrays import Floats
from monoopt.api import solve
from monoopt.options import Options
from monoopt.problem import MixedProblem, Problem
from monoopt.result import Result, Status
from monoopt.search.run import Algorithm
from monoopt.search.zero import MOST_ROUNDING
from monoopt.sets import NormalSet, Verdict, ask
from monoopt.testing._common import require

# Tuning: so many points challenge a bound, and a costly set is asked about so many of them. More
# catch more false bounds, and slow each check.
_SAMPLES = 512
_COSTLY_SAMPLES = 64
# The relative rounding allowed in a gap that was computed anew.
_GAP_SLACK = 1e-9


def check_result(
    result: Result,
    *,
    optimum: float | None = None,
    minimize: bool = False,
    options: Options | None = None,
    tolerance: float = 1e-9,
) -> None:
    """Check that a result's history, value, bound and status agree.

    Args:
        result: What a search returned.
        optimum: The true optimum, if it is known. Every step must enclose it.
        minimize: Whether the search was a minimisation.
        options: Those of the search. With them, `OPTIMAL` must have closed the gap.
        tolerance: The relative error allowed in `optimum`, and from step to step.
    """
    sign = -1 if minimize else 1
    steps = [(step.value, step.bound) for step in result.history] + [(result.value, result.bound)]
    for index, (value, bound) in enumerate(steps):
        where = f"at step {index}, the value {value} and the bound {bound}"
        require(sign * value <= sign * bound, f"{where} are in the wrong order, or NaN")
        if optimum is not None:
            target, slack = sign * optimum, _slack(optimum, tolerance)
            enclosed = sign * value - slack <= target <= sign * bound + slack
            require(enclosed, f"{where} do not enclose the optimum {optimum}")
    for index, (before, after) in enumerate(pairwise(steps), 1):
        # Rounding moves both: a design is evaluated anew, and a bound follows a value past it.
        floor = sign * before[0] - _slack(before[0], tolerance)
        require(sign * after[0] >= floor, f"the value got worse at step {index}")
        ceiling = sign * before[1] + _slack(before[1], tolerance)
        require(sign * after[1] <= ceiling, f"the bound got looser at step {index}")
    _check_status(result, sign, options)


def _check_status(result: Result, sign: int, options: Options | None) -> None:
    if result.status is Status.INFEASIBLE:
        proven = result.x is None and sign * result.bound == -math.inf
        require(proven, "the status is infeasible, yet there is a point or a finite bound")
    if result.status is Status.OPTIMAL:
        found = result.x is not None or result.design is not None
        require(found, "the status is optimal, yet there is no point")
        if options is not None and result.gap > 0:
            # Without `atol`, a formula's rounding may leave a small gap around zero.
            is_traced = "pivots" in result.counts
            holds_zero = sign * result.bound >= max(2 * sign * result.value, 0)
            rounding = MOST_ROUNDING * options.rtol if is_traced and holds_zero else 0.0
            absolute = rounding if options.atol is None else options.atol
            allowed = absolute + options.rtol * abs(result.value)
            closed = result.gap <= allowed * (1 + _GAP_SLACK)
            require(closed, f"the status is optimal, yet the gap {result.gap} is over {allowed}")


def check_search(
    problem: Problem,
    *,
    optimum: float | None = None,
    algorithm: Algorithm | str | None = None,
    options: Options | None = None,
    tolerance: float = 1e-9,
) -> Result:
    """Solve `problem`, check the result, and return it.

    Beyond `check_result`, the point must be feasible and have the value claimed, and no feasible
    point among seeded samples may beat the bound. That tests an `Algorithm`, a `Bounder` or a
    `Polytope` of your own.
    """
    options = options or Options()
    result = solve(problem, algorithm, options)
    check_result(
        result, optimum=optimum, minimize=problem.minimize, options=options, tolerance=tolerance
    )
    if (x := result.x) is not None:
        require((_snapped(problem, x) == x).all(), f"{x} is outside the box, or is not whole")
        require(Verdict.OUTSIDE not in _verdicts(problem, x), f"{x} is not feasible")
        value = _objective(problem, x)
        close = value == result.value or abs(value - result.value) <= _slack(value, tolerance)
        require(close, f"the objective at {x} is {value}, not {result.value}")
    _challenge(problem, result, tolerance)
    return result


def _challenge(problem: Problem, result: Result, tolerance: float) -> None:
    """Ask about the samples that beat the bound by least, as they are likeliest to be feasible."""
    rng, width = np.random.default_rng(0), problem.upper - problem.lower
    points = problem.lower + width * rng.random((_SAMPLES, len(width)))
    if result.x is not None:
        radii = 10 ** rng.uniform(-4, 0, (_SAMPLES, 1))
        points = np.vstack([points, result.x + radii * width * rng.normal(size=points.shape)])
    points, sign = _snapped(problem, points), -1 if problem.minimize else 1
    values = sign * np.array([_objective(problem, point) for point in points])
    rivals = np.flatnonzero(values > sign * result.bound + _slack(result.bound, tolerance))
    if isinstance(problem.normal, NormalSet) or isinstance(problem.conormal, NormalSet):
        rivals = rivals[np.argsort(values[rivals])[:_COSTLY_SAMPLES]]
    for point, value in zip(points[rivals], sign * values[rivals], strict=True):
        require(
            any(verdict is not Verdict.INSIDE for verdict in _verdicts(problem, point)),
            f"the feasible point {point} has the value {value}, beyond the bound {result.bound}",
        )


def _slack(size: float, tolerance: float) -> float:
    return tolerance * abs(size) if math.isfinite(size) else 0.0


def _snapped(problem: Problem, points: Floats) -> Floats:
    points = np.clip(points, problem.lower, problem.upper)
    whole = np.clip(np.round(points), np.ceil(problem.lower), np.floor(problem.upper))
    return np.where(problem.integer, whole, points)


def _call(problem: Problem, function: Callable[..., Any], *points: Floats) -> Any:
    with np.errstate(divide="ignore"):
        return np.asarray(function(*(p[None] if problem.vectorized else p for p in points)))


def _objective(problem: Problem, point: Floats) -> float:
    arguments = (point, point) if isinstance(problem, MixedProblem) else (point,)
    return float(_call(problem, problem.objective, *arguments).item())


def _verdicts(problem: Problem, point: Floats) -> list[Verdict]:
    verdicts, met = [], []
    for region in (problem.normal, problem.conormal):
        if isinstance(region, NormalSet):
            verdicts.append(ask(region, point).verdict)
        elif region is not None:
            met.append(_call(problem, region, point).all())
    if isinstance(problem, MixedProblem) and problem.constraint is not None:
        met.append((_call(problem, problem.constraint, point, point) >= 0).all())
    return [*verdicts, Verdict.INSIDE if all(met) else Verdict.OUTSIDE]
