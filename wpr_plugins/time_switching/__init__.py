"""Time switching: the relays harvest first, and forward afterwards.

`scheme` has the physical model, which judges every design. The bound rests on the rows, the box
and the cuts in `formulation`. The repair there only proposes designs.
"""

from monoopt.plugins import Registry, hookimpl
from wpr_plugins.common import monoopt_harvesters, monoopt_hookspecs, monoopt_relay_methods
from wpr_plugins.files.family import RelayFamily
from wpr_plugins.time_switching.scheme import TimeSwitching

__all__ = ["monoopt_harvesters", "monoopt_hookspecs", "monoopt_relay_methods"]


@hookimpl
def monoopt_relay_schemes() -> list[TimeSwitching]:
    """The scheme `ts`."""
    return [TimeSwitching()]


@hookimpl
def monoopt_problems(registry: Registry) -> list[RelayFamily]:
    """The problem `wpr-ts`."""
    return [RelayFamily(TimeSwitching(), registry)]
