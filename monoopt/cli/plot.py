"""`monoopt plot`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from monoopt.cli.options import Force, flag_name
from monoopt.errors import InputError
from monoopt.studies import plot_convergence, plot_sweep
from monoopt.studies.figures.files import table_files
from monoopt.studies.figures.plots import KINDS
from monoopt.studies.report.tables import plain


def plot(
    source: Annotated[
        Path, typer.Argument(metavar="SOURCE", help="A sweep's folder, or a saved result.")
    ],
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A .pdf, .png, .svg, .eps or .csv. May be repeated."),
    ] = None,
    kind: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"{', '.join(KINDS)}; by default the first.")
    ] = None,
    y: Annotated[
        str | None,
        typer.Option("--y", metavar="KEY", help="Which number of the results; by default value."),
    ] = None,
    reference: Annotated[
        str | None, typer.Option(metavar="CASE", help="Show the gap to this case, draw by draw.")
    ] = None,
    relative: Annotated[
        bool | None, typer.Option("--relative", help="Show that gap in percent.")
    ] = None,
    threshold: Annotated[
        str | None, typer.Option(metavar="VALUE", help="A draw that is worse is in outage.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Show only this value. May be repeated."),
    ] = None,
    fill: Annotated[
        str | None,
        typer.Option(metavar="VALUE", help="What a failed or infeasible draw counts as."),
    ] = None,
    conditional: Annotated[
        bool | None, typer.Option("--conditional", help="Take means without such draws.")
    ] = None,
    larger_is_worse: Annotated[
        bool | None,
        typer.Option("--larger-is-worse/--smaller-is-worse", help="For a CDF, outage or gap."),
    ] = None,
    x: Annotated[
        str | None, typer.Option("--x", metavar="KEY", help="The varied key on the x axis.")
    ] = None,
    error_bars: Annotated[
        bool | None, typer.Option("--error-bars/--no-error-bars", help="The 95% intervals.")
    ] = None,
    log_x: Annotated[
        bool | None, typer.Option("--log-x/--linear-x", help="By default, what suits the values.")
    ] = None,
    log_y: Annotated[
        bool | None, typer.Option("--log-y/--linear-y", help="Also for a heat map's colours.")
    ] = None,
    x_label: Annotated[str | None, typer.Option(metavar="TEXT", help="The x axis's title.")] = None,
    y_label: Annotated[str | None, typer.Option(metavar="TEXT", help="The y axis's title.")] = None,
    force: Force = False,
) -> None:
    """Draw a sweep, or how the bounds of one solve met. The figure's numbers are written as CSV."""
    what = {"kind": kind, "y": y, "reference": reference, "relative": relative, "x": x}
    how = {"threshold": threshold, "where": _read_where(where), "error_bars": error_bars}
    counting = {"fill": fill, "conditional": conditional, "larger_is_worse": larger_is_worse}
    asked: dict[str, Any] = {**what, **how, **counting, "log_y": log_y}
    asked = {name: value for name, value in asked.items() if value is not None}
    shared: dict[str, Any] = {"log_x": log_x, "x_label": x_label, "y_label": y_label}
    if not source.exists():
        raise InputError(str(source), "does not exist; give a sweep's folder or a saved result")
    if source.is_dir():
        files = out or [source / f"{_default_name(kind, y, reference, conditional)}.pdf"]
        plot_sweep(source, *files, force=force, **shared, **asked)
    elif source.suffix.lower() in (".csv", ".sqlite", ".mat", ".toml"):
        raise InputError(str(source), "give a sweep's folder, or what monoopt solve --out saved")
    elif asked:
        raise InputError(flag_name(min(asked)), "is for sweeps; leave it out for one solve")
    else:
        files = out or [source.with_suffix(".pdf")]
        plot_convergence(source, *files, force=force, **shared)
    print("Wrote", ", ".join(map(str, dict.fromkeys([*files, *table_files(files)]))))


def _read_where(texts: list[str] | None) -> dict[str, list[str]] | None:
    chosen: dict[str, list[str]] = {}
    for text in texts or ():
        key, equals, value = map(str.strip, text.partition("="))
        if not equals:
            raise InputError("--where", f"got {text!r}; write KEY=VALUE, such as case=PS")
        chosen.setdefault(key, []).append(value)
    return chosen or None


def _default_name(
    kind: str | None, y: str | None, reference: str | None, conditional: bool | None
) -> str:
    """Return a file name that differs between figures of different kinds or numbers."""
    parts = ["curves" if kind in (None, "mean") else kind, y != "value" and y, reference and "gap"]
    return "-".join(plain(part) for part in (*parts, conditional and "conditional") if part)
