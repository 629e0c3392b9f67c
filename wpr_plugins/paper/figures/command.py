"""`monoopt figures`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich import progress
from rich.console import Console

from monoopt import InputError
from monoopt.cli import options
from wpr_plugins.paper.figures.curves import CHARTS


def figures(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the files.")],
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Draw this figure. May be repeated.")
    ] = None,
    force: options.Force = False,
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
    names = list(dict.fromkeys(only or known))
    with _announcer(len(names)) as announce:
        for done, name in enumerate(names):
            announce(done, name)
            known[name].save(out, force)
    print(f"Wrote {', '.join(names)} to {out}, each as PDF, PNG and CSV")


@contextmanager
def _announcer(total: int) -> Iterator[Callable[[int, str], None]]:
    """A bar on a terminal, and else a line for each figure."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda done, name: console.print(f"Drawing {name} ({done + 1} of {total})")
        return
    with progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        "{task.description}",
        console=console,
        refresh_per_second=2,
        transient=True,
    ) as bar:
        task = bar.add_task("", total=total)
        yield lambda done, name: bar.update(task, completed=done, description=name)
