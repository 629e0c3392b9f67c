"""Time switching: the relays harvest first, and forward afterwards."""

from monoopt.plugins import Registry, hookimpl
from wpr_plugins import hookspecs
from wpr_plugins.files.family import LINEAR, RelayFamily


@hookimpl
def monoopt_hookspecs() -> list[object]:
    """The harvester hook."""
    return [hookspecs]


@hookimpl
def monoopt_harvesters() -> list[hookspecs.HarvesterModel]:
    """The linear harvester."""
    return [LINEAR]


@hookimpl
def monoopt_problems(registry: Registry) -> list[RelayFamily]:
    """The problem `wpr-ts`."""
    return [RelayFamily("ts", "Wireless-powered relays with time switching", registry)]
