"""From a scenario to its solution."""

import json
import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import cache
from importlib.metadata import version
from os import PathLike
from typing import Any

import attrs

from monoopt.conic import Backend
from monoopt.errors import InputError, UnavailableError
from monoopt.options import Options
from monoopt.plugins.family import ProblemFamily, Settings
from monoopt.plugins.registry import Registry, build_registry
from monoopt.result import Result
from monoopt.scenario import Scenario
from monoopt.scenario._records import make_record
from monoopt.search.driver import ALGORITHMS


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
        return self.family.solve(self.instance, self.settings)

    def record(self, result: Result) -> dict[str, Any]:
        """`result` in the plain types of strict JSON."""
        family, settings = self.family, self.settings
        about = {
            "problem": family.name,
            "objective": family.objective,
            "unit": family.unit,
            "method": settings.method,
            "backend": settings.backend.name,
            "algorithm": settings.algorithm,
            "rtol": settings.options.rtol,
            "monoopt_version": _version(),
        }
        return make_record(result, {**about, **family.report(self.instance, result)})

    def to_json(self, result: Result) -> str:
        """`result` as `monoopt solve --json` prints it, one top-level key a line."""
        lines = (
            f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
            for key, value in self.record(result).items()
        )
        return "{\n" + ",\n".join(lines) + "\n}"

    def summary(self, result: Result) -> str:
        """`result` as `monoopt solve` prints it."""
        family = self.family
        counts = [f"{kind.replace('_', ' ')}: {count:,}" for kind, count in result.counts.items()]
        value = f"{result.value:.7g} {family.unit}"
        facts = [
            ("problem", f"{family.name}, method {self.settings.method}"),
            ("status", f"{result.status} ({result.status.explanation})"),
            (
                family.objective,
                value if math.isfinite(result.value) or result.x is not None else "none found",
            ),
            ("bound", f"{_rounded_bound(result):.7g} {family.unit}"),
            ("gap", f"{result.gap:.2g} (relative: {result.relative_gap:.2g})"),
            ("work", ", ".join([f"{result.seconds:.3g} s", *counts])),
        ]
        width = max(len(name) for name, _ in facts)
        head = "\n".join(f"{name:{width}}  {text}".rstrip() for name, text in facts)
        if result.x is None and result.design is None:
            return head
        return f"{head}\n\n{family.describe(self.instance, result)}".rstrip()


def _rounded_bound(result: Result) -> float:
    """Seven digits, rounded away from the value, so that what is printed is still a bound."""
    if result.bound == result.value:
        return result.bound
    outward = ROUND_CEILING if result.bound > result.value else ROUND_FLOOR
    return float(Context(prec=7, rounding=outward).create_decimal(str(result.bound)))


@cache
def _version() -> str:
    return version("monoopt")


def prepare(
    scenario: Scenario | Mapping[str, Any] | str | PathLike[str],
    *,
    method: str | None = None,
    backend: Backend | str | None = None,
    algorithm: str | None = None,
    options: Options | None = None,
    registry: Registry | None = None,
) -> Job:
    """Read and check a scenario, and solve nothing yet. The arguments are `solve_scenario`'s."""
    if isinstance(scenario, Mapping):
        scenario = Scenario(scenario)
    elif not isinstance(scenario, Scenario):
        scenario = Scenario.from_file(scenario)
    registry = registry or build_registry()
    family = registry.problem(scenario.problem)
    if method is not None and method not in family.methods:
        raise InputError.unknown("method", method, family.methods)
    if algorithm is not None and algorithm not in ALGORITHMS:
        raise InputError.unknown("algorithm", algorithm, ALGORITHMS)
    settings = Settings(
        method=method or family.methods[0],
        backend=registry.backend(backend),
        algorithm=algorithm,
        options=options or Options(),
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
    algorithm: str | None = None,
    options: Options | None = None,
    registry: Registry | None = None,
) -> Result:
    """Solve a scenario, as `monoopt solve` does.

    Args:
        scenario: A `Scenario`, its keys, or the path of its file.
        method: One of the problem family's methods; by default its first.
        backend: A conic backend or its name; by default Clarabel.
        algorithm: An algorithm's name; by default the one that suits the problem.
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
