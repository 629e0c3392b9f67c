"""`monoopt check`."""

import json
import math
import shlex
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from monoopt import InputError
from monoopt.cli import options
from monoopt.plugins import ProblemFamily
from monoopt.scenario import Scenario
from wpr_plugins.checking.check import DEFAULT_SAMPLES, check_design
from wpr_plugins.checking.design_file import read_design
from wpr_plugins.checking.output import as_record, as_text
from wpr_plugins.files.family import RelayFamily
from wpr_plugins.model.design import Design
from wpr_plugins.model.network import Network
from wpr_plugins.scheme import adopted, scheme_name

_FLAGS = {"samples": "--samples", "seed": "--simulation-seed"}
# Tuning: a saved value that differs by more than this share, and so visibly, gets a warning.
_SAVED_RTOL = 1e-6


def check(
    file: options.ScenarioFile,
    design_file: Annotated[
        Path, typer.Argument(metavar="DESIGN", help="A saved result, or your own numbers.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the check as JSON.")] = False,
    samples: Annotated[
        int, typer.Option(metavar="N", help="How many channels each simulation draws.")
    ] = DEFAULT_SAMPLES,
    simulation_seed: Annotated[
        int, typer.Option(metavar="N", help="The seed of the simulations.")
    ] = 0,
    assignments: options.Assignments = None,
    draw: options.Draw = 0,
    seed: options.Seed = None,
    plugins: options.PluginFiles = None,
) -> None:
    """Check a relay design against a scenario. Exits with 1 if it breaks a constraint."""
    scenario = options.load_scenario(file, assignments).with_draw(draw, seed)
    if scenario.data.keys() & {"format_version", "design", "relay_power"}:
        raise InputError(
            str(file),
            "holds a design, and the scenario comes first; "
            f"swap them: {shlex.join(['monoopt', 'check', str(design_file), str(file)])}",
        )
    # Whatever a plugin prints must not end up in the JSON.
    with redirect_stdout(sys.stderr):
        family = options.load_registry(plugins).problem(scenario.problem)
        network = _network(scenario, family)
        design, saved, unit = read_design(design_file, network)
        design = _of_scheme(family, design)
        try:
            found = check_design(network, design, samples=samples, seed=simulation_seed)
        except InputError as error:
            raise InputError(_FLAGS.get(error.field, error.field), error.reason) from None
        options.warn_of_unused_draw(family, scenario, draw, seed)
    if saved is not None and not math.isclose(saved, found.value, rel_tol=_SAVED_RTOL):
        what = f"the value {saved:.7g} {unit}".rstrip()
        print(
            f"warning: {design_file} was saved with {what}; to check "
            "it on its own network, give the scenario, --set, --draw and --seed of that solve",
            file=sys.stderr,
        )
    if as_json:
        print(json.dumps(as_record(network, design, found, samples, simulation_seed), indent=2))
    else:
        print(as_text(network, design, found, samples, simulation_seed))
    if not found.feasible:
        raise typer.Exit(1)


def _network(scenario: Scenario, family: ProblemFamily[Any]) -> Network:
    network = family.load(scenario)
    if not isinstance(network, Network):
        reason = f"{scenario.problem!r} is no relay network; give a scenario of wpr-ts or wpr-ps"
        raise InputError("problem", reason)
    return network


def _of_scheme(family: ProblemFamily[Any], design: Design) -> Design:
    """Return the design as one of the scenario's scheme, if the scenario has one."""
    if not isinstance(family, RelayFamily):
        return design
    try:
        return adopted(family.scheme, design)
    except InputError:
        fitting = f"wpr-{scheme_name(design)}"
        raise InputError(
            "problem",
            f"is {family.name}, but the design is one of {fitting}; "
            f"give the other scenario, or add --set problem={fitting}",
        ) from None
