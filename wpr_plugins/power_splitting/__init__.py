"""Power splitting: each relay harvests a share of the signal that it forwards.

`scheme` has the physical model, which judges every design. The bound rests on the rows and the box
in `formulation`. The repair there only proposes designs.
"""

from monoopt.plugins import Registry, hookimpl
from wpr_plugins.common import monoopt_harvesters, monoopt_hookspecs, monoopt_relay_methods
from wpr_plugins.files.family import RelayFamily
from wpr_plugins.power_splitting.scheme import PowerSplitting

__all__ = ["monoopt_harvesters", "monoopt_hookspecs", "monoopt_relay_methods"]


@hookimpl
def monoopt_relay_schemes() -> list[PowerSplitting]:
    """The scheme `ps`."""
    return [PowerSplitting()]


@hookimpl
def monoopt_problems(registry: Registry) -> list[RelayFamily]:
    """The problem `wpr-ps`."""
    return [RelayFamily(PowerSplitting(), registry)]
