"""Arguments and options that commands share, plugins' commands included."""

import sys
from collections.abc import Iterable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from monoopt.errors import InputError
from monoopt.options import Options
from monoopt.plugins import Registry, build_registry
from monoopt.scenario import Scenario
from monoopt.scenario._documents import parse_document

ScenarioFile = Annotated[Path, typer.Argument(metavar="FILE", help="A TOML or JSON scenario.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Replace a scenario key. May be repeated."),
]
Draw = Annotated[int, typer.Option("--draw", metavar="N", help="Which draw, counted from 0.")]
Seed = Annotated[int, typer.Option("--seed", metavar="N", help="Which series of random draws.")]
PluginFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin", metavar="FILE", help="Run a Python file as a plugin. May be repeated."
    ),
]
Method = Annotated[
    str | None, typer.Option("--method", metavar="NAME", help="A method of the problem.")
]
BackendName = Annotated[
    str | None, typer.Option("--backend", metavar="NAME", help="The conic backend.")
]
AlgorithmName = Annotated[
    str | None, typer.Option("--algorithm", metavar="NAME", help="cuts, polyblock or brb.")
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
    float | None,
    typer.Option("--memory-limit", metavar="MB", help="Megabytes for the boxes of one search."),
]


def load_registry(files: Iterable[Path] | None = None, *, warn: bool = True) -> Registry:
    """The installed plugins and `files`. Broken plugins are reported on standard error."""
    with redirect_stdout(sys.stderr):
        registry = build_registry(files=files or ())
    if warn:
        for name, reason in registry.broken.items():
            print(f"warning: the plugin {name} is left out: {reason}", file=sys.stderr)
    return registry


def load_scenario(file: Path, assignments: Iterable[str] | None = None) -> Scenario:
    """The scenario in `file`, changed by each `KEY=VALUE`."""
    return Scenario.from_file(file).with_values(dict(map(_assignment, assignments or ())))


def _assignment(text: str) -> tuple[str, object]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError("--set", f"got {text!r}; write KEY=VALUE")
    try:
        return key.strip(), parse_document(f"value = {value}", is_json=False)["value"]
    except InputError:
        # The shell has eaten the quotes of a text such as 50 mW.
        return key.strip(), value.strip()


def make_options(**given: float | None) -> Options:
    """`Options` from those that are not `None`. Errors name the flag."""
    try:
        return Options(**{name: value for name, value in given.items() if value is not None})  # type: ignore[arg-type]
    except InputError as error:
        raise InputError("--" + error.field.replace("_", "-"), error.reason) from None
