"""`monoopt plot`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from monoopt.errors import InputError
from monoopt.studies import SweepResults, plot_convergence, plot_sweep


def plot(
    source: Annotated[
        Path, typer.Argument(metavar="SOURCE", help="A sweep's folder, or a saved result.")
    ],
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A .pdf or .png file. May be repeated."),
    ] = None,
    x: Annotated[
        str | None, typer.Option("--x", metavar="KEY", help="The varied key on the x axis.")
    ] = None,
    log_x: Annotated[
        bool | None, typer.Option("--log-x/--linear-x", help="By default, what suits the values.")
    ] = None,
    x_label: Annotated[str | None, typer.Option(metavar="TEXT", help="The x axis's title.")] = None,
    y_label: Annotated[str | None, typer.Option(metavar="TEXT", help="The y axis's title.")] = None,
) -> None:
    """Draw a sweep's means with their 95% intervals, or how the bounds of one solve met."""
    if not source.exists():
        raise InputError(str(source), "does not exist; give a sweep's folder or a saved result")
    if source.is_dir():
        files = out or [source / "curves.pdf"]
        plot_sweep(source, *files, x=x, log_x=log_x, x_label=x_label, y_label=y_label)
        _warn_of_gaps(SweepResults(source))
    elif source.suffix.lower() in (".csv", ".sqlite", ".mat", ".toml"):
        raise InputError(str(source), "give a sweep's folder, or what monoopt solve --out saved")
    elif x is not None:
        raise InputError("--x", "is for sweeps; leave it out for one solve")
    else:
        files = out or [source.with_suffix(".pdf")]
        plot_convergence(source, *files, log_x=log_x, x_label=x_label, y_label=y_label)
    print("Wrote", ", ".join(map(str, files)))


def _warn_of_gaps(results: SweepResults) -> None:
    """A mean over fewer draws than its neighbours' looks no different in the picture."""
    summaries = results.summary()
    missing = sum(point.missing for point in summaries)
    valueless = sum(sum(point.statuses.values()) - point.count for point in summaries)
    for count, kind in ((missing, "are not done yet"), (valueless, "failed or found no design")):
        if count:
            print(f"warning: {count:,} solves {kind}, and are not in the means", file=sys.stderr)
