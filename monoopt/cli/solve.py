"""`monoopt solve`."""

import os
import sys
import warnings
from collections.abc import Collection
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from monoopt._files import replacing
from monoopt.cli import options
from monoopt.errors import InputError
from monoopt.plugins import prepare
from monoopt.result import Status
from monoopt.scenario import Scenario, read_result

_OTHER_FORMATS = (
    *(".mat", ".npy", ".npz", ".h5", ".hdf5", ".pkl", ".sqlite", ".csv", ".tsv", ".xls", ".xlsx"),
    *(".toml", ".yaml", ".yml", ".py", ".m", ".tex", ".pdf", ".png", ".svg", ".eps", ".fig"),
)


def solve(
    file: options.ScenarioFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Also save the JSON here.")
    ] = None,
    rtol: options.Rtol = None,
    atol: options.Atol = None,
    time_limit: options.TimeLimit = None,
    memory_limit: options.MemoryLimit = None,
    method: options.Method = None,
    backend: options.BackendName = None,
    algorithm: options.AlgorithmName = None,
    assignments: options.Assignments = None,
    draw: options.Draw = 0,
    seed: options.Seed = None,
    plugins: options.PluginFiles = None,
) -> None:
    """Solve a scenario file, and print the best design with a bound on the optimum."""
    limits = options.make_options(memory_limit, rtol=rtol, atol=atol, time_limit=time_limit)
    flags = {"rtol": rtol, "atol": atol, "time_limit": time_limit, "memory_limit": memory_limit}
    given = flags | {"method": method, "backend": backend, "algorithm": algorithm}
    scenario = options.load_scenario(file, assignments).with_draw(draw, seed)
    if out is not None:
        _check_output(out, inputs=[file, *scenario.files(), *(plugins or ())])
    # Whatever a plugin prints must not end up in the JSON.
    with redirect_stdout(sys.stderr):
        job = prepare(
            scenario,
            method=method,
            backend=backend,
            algorithm=algorithm,
            options=limits,
            registry=options.load_registry(plugins),
        )
        replaced = [key for key, value in given.items() if value is not None]
        _warn_of_sweep(scenario, [*replaced, *options.read_assignments(assignments)])
        options.warn_of_unused_draw(job.family, scenario, draw, seed)
        result = job.solve()
        record = job.to_json(result) if as_json or out else ""
    # A closed pipe must not cost the file, nor a full disk the printed result.
    try:
        if out is not None:
            _save(out, record)
    finally:
        with redirect_stdout(sys.stderr):
            text = record if as_json else job.summary(result)
        print(text)
    if result.status is Status.INTERRUPTED:
        raise typer.Exit(130)


def _warn_of_sweep(scenario: Scenario, replaced: Collection[str]) -> None:
    """Warn of the keys of `[sweep]` that one solve ignores and the user has not replaced."""
    ignored = []
    for key, value in scenario.sweep.items():
        settings = list(value) if key == "vary" and isinstance(value, dict) else [key]
        if key not in ("seed", "draws") and any(name not in replaced for name in settings):
            ignored.append(f"sweep.{key}")
    if ignored:
        warnings.warn(
            f"solve ignores {', '.join(ignored)}; to repeat a row of the sweep, "
            "give its settings with --set and the other flags",
            stacklevel=2,
        )


def _check_output(out: Path, inputs: list[Path]) -> None:
    """Refuse a bad `--out` before the solve, which may be long."""
    if os.path.isdir(out) or not os.path.isdir(out.parent):  # noqa: PTH112 (never raises)
        raise InputError("--out", f"cannot write {out}; name a file in a folder that exists")
    if out.resolve() in [path.resolve() for path in inputs]:
        raise InputError("--out", f"{out} is an input of this solve; choose another name")
    if out.suffix.lower() in _OTHER_FORMATS:
        reason = f"a result is JSON, not {out.suffix}; give a name such as {out.stem}.json"
        raise InputError("--out", reason)
    if os.path.isfile(out) and out.stat().st_size:  # noqa: PTH113 (never raises)
        try:
            read_result(out)
        except InputError:
            reason = f"{out} exists and is not a result; choose another name, or remove it"
            raise InputError("--out", reason) from None


def _save(out: Path, text: str) -> None:
    try:
        with replacing(out, "utf-8") as file:
            file.write(text + "\n")
    except InputError as error:
        raise InputError("--out", f"{out} {error.reason}") from None
