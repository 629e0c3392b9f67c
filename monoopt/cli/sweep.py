"""`monoopt sweep` and `monoopt merge`."""

import re
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from monoopt import studies
from monoopt.cli import options
from monoopt.errors import InputError
from monoopt.scenario import Scenario
from monoopt.studies.plan.grid import Grid
from monoopt.studies.report.matlab import is_export
from monoopt.studies.report.summary import summarise
from monoopt.studies.store.records import FAILED
from monoopt.studies.store.store import MAT, reading

Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
Mat = Annotated[bool, typer.Option("--mat", help="Also write results.mat, with the designs.")]
Extend = Annotated[
    bool, typer.Option("--extend", help="Let the folder take more draws, values or cases.")
]


def sweep(
    file: options.ScenarioFile,
    out: Out,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes; by default one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask scheduler's workers.")
    ] = None,
    shard: Annotated[
        str, typer.Option(metavar="I/N", help="Solve only part I of N, counted from 1.")
    ] = "1/1",
    extend: Extend = False,
    redo: Annotated[
        list[str] | None,
        typer.Option(metavar="CASE", help="Solve this case again, as after an edit. Repeatable."),
    ] = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Solve the failed rows again.")
    ] = False,
    accept_changed_plugins: Annotated[
        bool,
        typer.Option("--accept-changed-plugins", help="Keep the rows of a plugin's earlier code."),
    ] = False,
    mat: Mat = False,
    force: options.Force = False,
    draws: Annotated[int | None, typer.Option(metavar="N", help="Draws at each point.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Which series of draws.")] = None,
    rtol: options.Rtol = None,
    atol: options.Atol = None,
    time_limit: options.TimeLimit = None,
    memory_limit: options.MemoryLimit = None,
    method: options.Method = None,
    backend: options.BackendName = None,
    algorithm: options.AlgorithmName = None,
    assignments: options.Assignments = None,
    plugins: options.PluginFiles = None,
) -> None:
    """Solve a scenario over its [sweep] table. Run it again to go on after an interruption."""
    options.make_options(memory_limit, rtol=rtol, atol=atol, time_limit=time_limit)
    limits = {"rtol": rtol, "atol": atol, "time_limit": time_limit, "memory_limit": memory_limit}
    choices = {"method": method, "backend": backend, "algorithm": algorithm}
    flags = {"draws": draws, "seed": seed, **limits, **choices}
    given = {f"sweep.{key}": value for key, value in flags.items() if value is not None}
    scenario = options.load_scenario(file, assignments).with_values(given)
    _check_overrides(scenario, options.read_assignments(assignments), given)
    with _plain_messages():
        results = studies.sweep(
            scenario,
            out,
            workers=workers,
            scheduler=scheduler,
            shard=_read_shard(shard),
            registry=options.load_registry(plugins),
            extend=extend,
            redo=redo or (),
            retry_failed=retry_failed,
            accept_changed_plugins=accept_changed_plugins,
            force=force,
        )
    if _finish(results, out, mat, force):
        print("Once every shard is done, join their folders with monoopt merge.")


def merge(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="The shards' folders.")],
    out: Out,
    extend: Extend = False,
    salvage: Annotated[
        bool, typer.Option("--salvage", help="Take the sound rows of damaged folders.")
    ] = False,
    mat: Mat = False,
    force: options.Force = False,
) -> None:
    """Join the shards of a sweep. Exits with 1 if solves are still missing."""
    with _plain_messages():
        results = studies.merge(folders, out, extend=extend, salvage=salvage, force=force)
    if _finish(results, out, mat, force):
        print(f"Merge the other shards too, or solve the rest: monoopt sweep FILE --out {out}")
        raise typer.Exit(1)


def _check_overrides(
    scenario: Scenario, assigned: Mapping[str, object], flags: Mapping[str, object]
) -> None:
    """Refuse a `--set` or a flag that no point of the grid would use."""
    grid = Grid.of(scenario)
    for key in (*assigned, *flags):
        flag = options.flag_name(key.removeprefix("sweep."))
        if key in assigned and key in flags:
            raise InputError(f"--set {key}", f"is also set by {flag}; keep one")
        if replacer := grid.replacer(key):
            raise InputError(
                flag if key in flags else f"--set {key}",
                f"no point would use it, as {replacer} replaces it; change it there, or drop this",
            )


def _read_shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text.replace(" ", ""))
    if match is None or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError("--shard", f"got {text!r}; write I/N with I from 1 to N, such as 1/8")
    return int(match[1]), int(match[2])


@contextmanager
def _plain_messages() -> Iterator[None]:
    try:
        with redirect_stdout(sys.stderr):
            yield
    except KeyboardInterrupt:
        print("interrupted; the same command goes on from the stored solves", file=sys.stderr)
        raise typer.Exit(130) from None


def _finish(results: studies.SweepResults, out: Path, mat: bool, force: bool) -> int:
    """Export, say what the folder holds, and return how many solves it lacks."""
    # A results.mat of ours has just been brought up to date with the tables.
    if mat and not is_export(out / MAT):
        results.save_mat(out / MAT, force=force)
    with reading(out, checked=False) as store:
        summaries = summarise(store.manifest, store.records())
        statuses = _count(summaries)
        failures = (record for record in store.records() if record.status == FAILED)
        failure = next(failures, None) if statuses[FAILED] else None
    missing = sum(summary.missing for summary in summaries)
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
    print(f"{statuses.total():,} of {statuses.total() + missing:,} solves: {counts or 'none'}")
    if assumed := sum(summary.assumed for summary in summaries):
        print(f"{assumed:,} of them rest on an assumption; see the reasons in results.csv")
    if stopped := sum(summary.cut_short for summary in summaries):
        print(f"{stopped:,} of them were cut short; see cut_short in summary.csv")
    if lacking := sum(summary.valueless > 0 for summary in summaries):
        print(
            f"There is no mean at {lacking:,} of {len(summaries):,} points, where draws have no "
            "value; see conditional_mean in summary.csv, or monoopt plot --fill"
        )
    if failure is not None:
        settings = summaries[failure.point].settings
        place = ", ".join([*map(" = ".join, settings.items()), f"draw {failure.draw}"])
        print(f"warning: the first failed solve is at {place}: {failure.reason}", file=sys.stderr)
    print(f"Rows are in {out / 'results.csv'}, means in {out / 'summary.csv'}.")
    return missing


def _count(summaries: Sequence[studies.Summary]) -> Counter[str]:
    statuses = Counter[str]()
    for summary in summaries:
        statuses.update(summary.statuses)
    return statuses
