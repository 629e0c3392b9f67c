"""What monoopt loads, through the entry point in pyproject.toml."""

from typing import Any

from monoopt.plugins import ProblemFamily, hookimpl
from monoopt_interference.beamforming import DownlinkBeamforming
from monoopt_interference.families import EnergyEfficiency, SumRate


@hookimpl
def monoopt_problems() -> list[ProblemFamily[Any]]:
    """The problems that this package adds."""
    return [SumRate(), EnergyEfficiency(), DownlinkBeamforming()]
