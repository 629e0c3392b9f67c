"""The rate, which is the default objective."""

import math

import numpy as np

from monoopt import Polytope
from wpr_plugins.model.design import Design, Evaluation
from wpr_plugins.model.fields import Floats
from wpr_plugins.model.network import Network
from wpr_plugins.model.subclasses import inherits
from wpr_plugins.objectives.objective import Objective
from wpr_plugins.objectives.polytope import RatePolytope

# Limit: a rate counts as at least this, in bit/s/Hz, so that the longest charging time is finite.
_LEAST_RATE = 1e-250


class Rate(Objective):
    """The rate `t log2(1 + SNR)`."""

    name = "rate"
    unit = "bit/s/Hz"

    def of(self, snr: Floats, time_share: Floats) -> Floats:
        """See `Objective.of`."""
        return time_share * np.log1p(snr) / math.log(2)

    def value(self, design: Design, evaluation: Evaluation) -> float:
        """See `Objective.value`."""
        return evaluation.rate if is_rate(self) else super().value(design, evaluation)

    def least_time_share(self, snr: float, value: float) -> float:
        """See `Objective.least_time_share`."""
        if not is_rate(self):
            return super().least_time_share(snr, value)
        return max(value, _LEAST_RATE) * math.log(2) / math.log1p(snr)

    def polytope(self, axes: tuple[str, ...], extent: Floats) -> Polytope | None:
        """See `Objective.polytope`."""
        return RatePolytope(axes, extent) if is_rate(self) and axes[0] in ("V", "V²") else None


def objective_of(network: Network) -> Objective:
    """Returns the network's own objective, or else the rate."""
    return network.objective if isinstance(network.objective, Objective) else Rate()


def is_rate(objective: Objective) -> bool:
    """Returns whether its formula is that of `Rate`."""
    return inherits(objective, Rate, "of")
