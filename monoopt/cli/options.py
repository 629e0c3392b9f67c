"""Arguments and options that commands share, plugins' commands included."""

import sys
import warnings
from collections.abc import Iterable
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from monoopt.errors import InputError
from monoopt.options import Options
from monoopt.plugins import ProblemFamily, Registry, build_registry
from monoopt.plugins.family import instances_differ
from monoopt.scenario import Scenario
from monoopt.scenario.documents import EMPTY, parse_document
from monoopt.scenario.fields import MemorySize

__all__ = [
    "Assignments",
    "Draw",
    "Force",
    "PluginFiles",
    "ScenarioFile",
    "Seed",
    "load_registry",
    "load_scenario",
    "warn_of_unused_draw",
]

ScenarioFile = Annotated[Path, typer.Argument(metavar="FILE", help="A TOML or JSON scenario.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Replace a scenario key. May be repeated."),
]
Draw = Annotated[int, typer.Option("--draw", metavar="N", help="Which draw, counted from 0.")]
Seed = Annotated[
    int | None,
    typer.Option("--seed", metavar="N", help="Which series of draws; by default sweep.seed, or 0."),
]
PluginFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin", metavar="FILE", help="Run a Python file as a plugin. May be repeated."
    ),
]
Force = Annotated[
    bool, typer.Option("--force", help="Replace links, and files that monoopt did not write.")
]
Method = Annotated[
    str | None, typer.Option("--method", metavar="NAME", help="A method of the problem.")
]
BackendName = Annotated[
    str | None, typer.Option("--backend", metavar="NAME", help="The conic backend.")
]
AlgorithmName = Annotated[
    str | None,
    typer.Option(
        "--algorithm", metavar="NAME", help="cuts, polyblock, brb, formula, or a plugin's."
    ),
]
Rtol = Annotated[
    float | None, typer.Option("--rtol", metavar="R", help="The relative gap at which to stop.")
]
Atol = Annotated[
    float | None, typer.Option("--atol", metavar="A", help="The absolute gap at which to stop.")
]
TimeLimit = Annotated[
    float | None, typer.Option("--time-limit", metavar="S", help="Seconds for one solve.")
]
MemoryLimit = Annotated[
    str | None,
    typer.Option("--memory-limit", metavar="SIZE", help="For one search's boxes, such as 500MB."),
]


def load_registry(files: Iterable[Path] | None = None, *, warn: bool = True) -> Registry:
    """Return the installed plugins and `files`, and report broken ones on standard error."""
    with redirect_stdout(sys.stderr):
        registry = build_registry(files=files or ())
    if warn:
        for name, reason in registry.broken.items():
            print(f"warning: the plugin {name} is left out: {reason}", file=sys.stderr)
    return registry


def load_scenario(file: Path, assignments: Iterable[str] | None = None) -> Scenario:
    """Return the scenario in `file`, changed by each `KEY=VALUE`."""
    try:
        scenario = Scenario.from_file(file)
    except InputError as error:
        hint = "; monoopt init PROBLEM writes a scenario to start from"
        raise InputError(error.field, error.reason + hint * (error.reason == EMPTY)) from None
    return scenario.with_values(read_assignments(assignments))


def warn_of_unused_draw(
    family: ProblemFamily[Any], scenario: Scenario, draw: int, seed: int | None
) -> None:
    """Warn if `--draw` or `--seed` was given, and `family` loads the same without it."""
    others = {}
    if draw:
        others["--draw"] = scenario.with_draw(0, seed)
    if seed is not None:
        others["--seed"] = scenario.with_draw(draw, seed + 1)
    for flag, other in others.items():
        with suppress(InputError):  # Only a different draw can fail where this one loads.
            if not instances_differ(
                family.load(scenario.with_draw(draw, seed)), family.load(other)
            ):
                message = f"{flag} changes nothing, as no value of the scenario depends on it"
                warnings.warn(message, stacklevel=2)


def read_assignments(assignments: Iterable[str] | None) -> dict[str, object]:
    """Return the value of each `KEY=VALUE`, by its key."""
    return dict(map(_assignment, assignments or ()))


def _assignment(text: str) -> tuple[str, object]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError("--set", f"got {text!r}; write KEY=VALUE")
    try:
        return key.strip(), parse_document(f"value = {value}", is_json=False)["value"]
    except InputError:
        # The shell has eaten the quotes of a text such as 50 mW.
        return key.strip(), value.strip()


def make_options(memory_limit: str | None = None, **numbers: float | None) -> Options:
    """Return `Options` with the arguments that are not `None`. Errors name the flag."""
    given: dict[str, Any] = {name: value for name, value in numbers.items() if value is not None}
    try:
        if memory_limit is not None:
            given["memory_limit"] = Scenario({}).convert(memory_limit, MemorySize, "memory_limit")
        return Options(**given)
    except InputError as error:
        raise InputError(flag_name(error.field), error.reason) from None


def flag_name(setting: str) -> str:
    """Return the flag for a setting such as `time_limit`."""
    return "--" + setting.replace("_", "-")
