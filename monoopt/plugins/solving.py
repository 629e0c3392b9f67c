"""From a scenario to its solution."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import attrs

from monoopt.conic import Backend
from monoopt.errors import InputError, UnavailableError
from monoopt.options import Options, check_options
from monoopt.plugins._output import as_json, as_record, as_summary
from monoopt.plugins.family import ProblemFamily, Settings, check_return
from monoopt.plugins.registry import Registry, build_registry
from monoopt.result import Result
from monoopt.scenario import Scenario
from monoopt.scenario.scenario import as_scenario
from monoopt.search.ambient import searching
from monoopt.search.run import Algorithm, Clock


@attrs.frozen(eq=False)
class Job:
    """A scenario that has been read and checked, ready to solve.

    Attributes:
        family: The scenario's problem family.
        instance: What the family made of the scenario.
        settings: How to solve it.
    """

    family: ProblemFamily[Any]
    instance: Any
    settings: Settings

    def solve(self) -> Result:
        """Solve the instance."""
        # A family may build a result of its own from those of its searches.
        with searching(Clock(None)) as notes:
            result = self.family.solve(self.instance, self.settings)
        check_return(self.family, "solve", result, Result)
        return notes.added_to(result)

    def record(self, result: Result) -> dict[str, Any]:
        """Return `result` in the plain types of strict JSON."""
        return as_record(self.family, self.instance, self.settings, result)

    def to_json(self, result: Result) -> str:
        """Return `result` as `monoopt solve --json` prints it, one top-level key a line."""
        return as_json(self.record(result))

    def summary(self, result: Result) -> str:
        """Return `result` as `monoopt solve` prints it."""
        return as_summary(self.family, self.instance, self.settings, result)


def prepare(
    scenario: Scenario | Mapping[str, Any] | str | PathLike[str],
    *,
    method: str | None = None,
    backend: Backend | str | None = None,
    algorithm: Algorithm | str | None = None,
    options: Options | None = None,
    registry: Registry | None = None,
) -> Job:
    """Read and check a scenario, and solve nothing yet. The arguments are `solve_scenario`'s."""
    scenario = as_scenario(scenario)
    registry = registry or build_registry()
    family = registry.problem(scenario.problem)
    if method is not None and method not in family.methods:
        raise InputError.unknown("method", method, family.methods)
    settings = Settings(
        method=method or family.methods[0],
        backend=registry.backend(backend),
        algorithm=registry.algorithm(algorithm),
        options=check_options(options),
    )
    instance = family.load(scenario)
    family.check(instance, settings)
    if obstacle := settings.backend.obstacle():
        raise UnavailableError(f"backend {settings.backend.name}: {obstacle}")
    return Job(family, instance, settings)


def solve_scenario(
    scenario: Scenario | Mapping[str, Any] | str | PathLike[str],
    *,
    method: str | None = None,
    backend: Backend | str | None = None,
    algorithm: Algorithm | str | None = None,
    options: Options | None = None,
    registry: Registry | None = None,
) -> Result:
    """Solve a scenario, as `monoopt solve` does.

    Args:
        scenario: A `Scenario`, its keys, or the path of its file.
        method: One of the problem family's methods; by default its first.
        backend: A conic backend or its name; by default Clarabel.
        algorithm: An algorithm or its name; by default the one that suits the problem.
        options: Tolerances and limits.
        registry: The plugins; by default the installed ones.
    """
    return prepare(
        scenario,
        method=method,
        backend=backend,
        algorithm=algorithm,
        options=options,
        registry=registry,
    ).solve()
