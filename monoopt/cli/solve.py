"""`monoopt solve`."""

import os
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from monoopt.cli import options
from monoopt.errors import InputError
from monoopt.plugins import prepare
from monoopt.result import Status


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
    seed: options.Seed = 0,
    plugins: options.PluginFiles = None,
) -> None:
    """Solve a scenario file, and print the best design with a bound on the optimum."""
    memory = memory_limit * 1e6 if memory_limit and memory_limit > 0 else memory_limit
    limits = options.make_options(rtol=rtol, atol=atol, time_limit=time_limit, memory_limit=memory)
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
        result = job.solve()
        text = job.to_json(result) if as_json else job.summary(result)
    print(text)
    if out is not None:
        _save(out, text if as_json else job.to_json(result))
    if result.status is Status.INTERRUPTED:
        raise typer.Exit(130)


def _check_output(out: Path, inputs: list[Path]) -> None:
    """Fail before the solve, which may be long."""
    if os.path.isdir(out) or not os.path.isdir(out.parent):  # noqa: PTH112 (never raises)
        raise InputError("--out", f"cannot write {out}; name a file in a folder that exists")
    if out.resolve() in [path.resolve() for path in inputs]:
        raise InputError("--out", f"{out} is an input of this solve; choose another name")


def _save(out: Path, text: str) -> None:
    try:
        out.write_text(text + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError("--out", f"cannot write {out} ({error.strerror})") from None
