"""Checks on a problem family: what the command line and sweeps expect of it."""

import io
import json
import tomllib
from collections.abc import Mapping
from contextlib import redirect_stdout
from os import PathLike
from typing import Any

import attrs

from monoopt.conic import Backend
from monoopt.errors import InputError
from monoopt.options import Options
from monoopt.plugins import Job, ProblemFamily, Settings, get_backend
from monoopt.result import Result, Status
from monoopt.scenario import Scenario
from monoopt.scenario.scenario import as_scenario
from monoopt.testing._common import require
from monoopt.testing.searches import check_result

_STRAY_KEY = "no_such_key"


def check_family(
    family: ProblemFamily[Any],
    scenario: Scenario | Mapping[str, Any] | str | PathLike[str] | None = None,
    *,
    optimum: float | None = None,
    minimize: bool = False,
    method: str | None = None,
    backend: Backend | str | None = None,
    options: Options | None = None,
    tolerance: float = 1e-9,
) -> Result:
    """Solve a scenario with `family` in several ways, check each result, and return the first.

    The family must refuse an unknown key, print nothing, repeat its answer, obey the limits and
    the callback, and give results that pass `check_result` and can be shown and saved.

    Args:
        family: The family. It need not be registered.
        scenario: A `Scenario`, its keys, or a file's path. The default is the family's template.
        optimum: The true optimum, if it is known.
        minimize: Whether the family minimises.
        method: One of the family's methods; by default its first.
        backend: A backend or its name.
        options: Tolerances and limits.
        tolerance: The relative error of `optimum`.
    """
    name = getattr(family, "name", None)
    require(isinstance(name, str) and family.methods, "a family needs a name and a method")
    if method is not None and method not in family.methods:
        raise InputError.unknown("method", method, family.methods)
    source = _scenario(family, scenario)
    require(source.problem == name, f"the scenario's problem is {source.problem!r}, not {name!r}")
    settings = Settings(
        method=method or family.methods[0],
        backend=get_backend(backend),
        options=options or Options(),
    )

    def solve(**limits: Any) -> Result:
        chosen = attrs.evolve(settings, options=attrs.evolve(settings.options, **limits))
        job = Job(family, family.load(source), chosen)
        family.check(job.instance, chosen)
        result = job.solve()
        check_result(
            result, optimum=optimum, minimize=minimize, options=chosen.options, tolerance=tolerance
        )
        _check_output(job, result)
        return result

    with redirect_stdout(io.StringIO()) as printed:
        _check_stray_key(family, source)
        result, again = solve(), solve()
        same = (again.value, again.bound) == (result.value, result.bound)
        require(same or result.status is Status.TIME_LIMIT, "a second solve gave another answer")
        for status, limit in _LIMITS.items():
            _check_stopped(solve(**limit), status, result, minimize, tolerance)
    require(not printed.getvalue(), f"it printed to standard output: {printed.getvalue()[:80]!r}")
    return result


_LIMITS: dict[Status, dict[str, Any]] = {
    Status.TIME_LIMIT: {"time_limit": 0},
    Status.ITERATION_LIMIT: {"iteration_limit": 1},
    Status.INTERRUPTED: {"callback": lambda _: True},
}


def _scenario(family: ProblemFamily[Any], scenario: Any) -> Scenario:
    if scenario is None:
        if not family.template:
            raise InputError("scenario", "the family has no template; give a scenario")
        scenario = tomllib.loads(family.template)
    return as_scenario(scenario)


def _check_stray_key(family: ProblemFamily[Any], scenario: Scenario) -> None:
    try:
        family.load(attrs.evolve(scenario, data={**scenario.data, _STRAY_KEY: 1}))
    except InputError as error:
        require(_STRAY_KEY in str(error), f"the error for an unknown key does not name it: {error}")
    else:
        raise AssertionError("an unknown key was accepted, so a misspelt one would be ignored")


def _check_output(job: Job, result: Result) -> None:
    try:
        record = json.loads(job.to_json(result))
        job.summary(result)
    except Exception as error:
        raise AssertionError(
            f"a result with the status {result.status} cannot be shown or saved: {error!r}"
        ) from error
    require("design" in record or result.x is None, "the report has no design")


def _check_stopped(
    stopped: Result, status: Status, full: Result, minimize: bool, tolerance: float
) -> None:
    """A search that needs no iterations to speak of may finish before it meets a limit."""
    obeyed = stopped.status is status or stopped.iterations <= 1
    require(obeyed, f"the family ignored the options: expected {status}, got {stopped.status}")
    sign = -1 if minimize else 1
    for one, other in ((stopped, full), (full, stopped)):
        require(
            sign * one.value <= sign * other.bound
            or abs(one.value - other.bound) <= tolerance * abs(one.value),
            f"one solve reached {one.value}, beyond another's bound {other.bound}",
        )
