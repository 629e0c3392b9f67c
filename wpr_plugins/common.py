"""The hooks that both built-in schemes implement, so that either plugin works alone."""

import attrs

from monoopt.plugins import hookimpl
from wpr_plugins import hookspecs
from wpr_plugins.exact import scheme
from wpr_plugins.hookspecs import HarvesterModel, Method
from wpr_plugins.methods.exact import EXACT
from wpr_plugins.model.harvesters import LinearHarvester


@attrs.frozen
class _LinearKeys:
    efficiency: float

    def linear(self) -> LinearHarvester:
        return LinearHarvester(self.efficiency)


_LINEAR = HarvesterModel(
    name="linear",
    summary="A fixed share of the input",
    keys=_LinearKeys,
    build=_LinearKeys.linear,
)


@hookimpl
def monoopt_hookspecs() -> list[object]:
    """The relay hooks."""
    return [hookspecs, scheme]


@hookimpl
def monoopt_harvesters() -> list[HarvesterModel]:
    """The linear harvester."""
    return [_LINEAR]


@hookimpl
def monoopt_relay_methods() -> list[Method]:
    """The exact method."""
    return [EXACT]
