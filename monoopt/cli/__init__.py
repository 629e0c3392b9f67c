"""The `monoopt` command."""

from monoopt.cli._app import main

__all__ = ["main"]
