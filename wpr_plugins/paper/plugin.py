"""The command `monoopt figures`."""

from monoopt.plugins import Command, hookimpl


@hookimpl
def monoopt_commands() -> list[Command]:
    """The command."""
    summary = "Draw the figures of the relay paper."
    return [Command("figures", summary, "wpr_plugins.paper.figures.command:figures")]
