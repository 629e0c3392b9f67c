"""The command `monoopt check`."""

from monoopt.plugins import Command, hookimpl


@hookimpl
def monoopt_commands() -> list[Command]:
    """The command."""
    summary = "Check a relay design against a scenario."
    return [Command("check", summary, "wpr_plugins.checking.command:check")]
