"""The hook through which plugins add harvester models to relay scenarios."""

from collections.abc import Callable, Iterable
from typing import Any

import attrs

from monoopt.plugins import hookspec
from wpr_plugins.model.harvesters import Harvester


@attrs.frozen(kw_only=True)
class HarvesterModel:
    """A choice for a scenario's `harvester.model`.

    Attributes:
        name: What users write.
        keys: An attrs class whose fields are the other keys of `[harvester]`.
        build: Makes the harvester from those keys. Not needed if `keys` is itself a `Harvester`.
        summary: One line for `monoopt list`.
    """

    name: str
    keys: type[Any]
    build: Callable[[Any], Harvester] | None = None
    summary: str = ""


@hookspec
def monoopt_harvesters() -> Iterable[HarvesterModel]:
    """Harvester models."""
    raise NotImplementedError
