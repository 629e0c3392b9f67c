"""`monoopt figures`."""

from pathlib import Path
from typing import Annotated

import typer
from rich import progress
from rich.console import Console

from monoopt import InputError
from wpr_plugins.paper.figures.curves import CHARTS


def figures(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the files.")],
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Draw this figure. May be repeated.")
    ] = None,
) -> None:
    """Draw the relay paper's numerical figures as PDF and PNG, with their numbers as CSV."""
    known = {chart.name: chart for chart in CHARTS}
    for name in only or ():
        if name not in known:
            raise InputError.unknown("--only", name, known)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError("--out", f"cannot make the folder {out} ({error.strerror})") from None
    names, console = list(dict.fromkeys(only or known)), Console(stderr=True)
    with progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        "{task.description}",
        console=console,
        refresh_per_second=2,
        transient=True,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("", total=len(names))
        for number, name in enumerate(names, 1):
            bar.update(task, description=name)
            if not console.is_terminal:
                console.print(f"Drawing {name} ({number} of {len(names)})")
            known[name].save(out)
            bar.advance(task)
    print(f"Wrote {', '.join(names)} to {out}, each as PDF, PNG and CSV")
