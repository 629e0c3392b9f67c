"""Choosing a command, and turning mistakes into one message."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import Annotated, Any

import typer

from monoopt._files import is_full
from monoopt._signals import termination_as_interrupt
from monoopt.cli._streams import flush, tolerate_any_text
from monoopt.cli.options import load_registry
from monoopt.errors import MonooptError, PluginError
from monoopt.plugins import Command

_BUILT_IN = (
    Command("solve", "Solve a scenario file.", "monoopt.cli.solve:solve"),
    Command("init", "Write a commented scenario to start from.", "monoopt.cli.init:init"),
    Command("list", "Show the problems and the backends.", "monoopt.cli.listing:list_plugins"),
    Command("sweep", "Solve a scenario over a grid and many draws.", "monoopt.cli.sweep:sweep"),
    Command("merge", "Join the shards of a sweep.", "monoopt.cli.sweep:merge"),
    Command("plot", "Draw a sweep, or how one solve converged.", "monoopt.cli.plot:plot"),
)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit: with 2 and one message if the input is bad."""
    tolerate_any_text()
    with termination_as_interrupt() as signals:
        code = _run(list(sys.argv[1:] if arguments is None else arguments))
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            flush(stream)
    sys.exit(128 + signals[0] if signals and code == 130 else code)


def _run(words: list[str]) -> int | str | None:
    """Run a command line, and return its exit code."""
    try:
        try:
            with _plain_warnings():
                _build_app(words[0] if words else "")(words, prog_name="monoopt")
        except SystemExit as ended:
            flush(sys.stdout)
            return ended.code
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 1
    except MonooptError as error:
        return _fail(str(error))
    except OSError as error:
        if not is_full(error):
            raise
        return _fail(f"cannot write {error.filename or 'the output'} ({error.strerror}); make room")
    return 0


def _fail(message: str) -> int:
    with suppress(OSError):  # The log may be on the full disk too.
        print(f"error: {message}", file=sys.stderr)
    return 2


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each plain `UserWarning` once, as one line. Python's memory of them is easily reset."""
    shown, usual = set(), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is not UserWarning:
            usual(message, category, *place, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def _build_app(chosen: str) -> typer.Typer:
    """Return the application, with only the chosen command imported."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for command in _commands(chosen):
        function = command.load() if command.name == chosen else lambda: None
        app.command(command.name, short_help=command.summary)(function)
    return app


def _commands(chosen: str) -> list[Command]:
    names = [command.name for command in _BUILT_IN]
    if chosen in (*names, "--version"):
        return list(_BUILT_IN)
    added = load_registry(warn=False).entries("monoopt_commands")
    for name in added:
        if name in names:
            raise PluginError(f"the command {name!r} is built in; rename {added[name].target}")
    return [*_BUILT_IN, *added.values()]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"monoopt {version('monoopt')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Proven global optima of monotonic problems."""
