"""Energy efficiency, with all that the HAP consumes."""

import math

import attrs
import numpy as np

from monoopt import InputError, Polytope
from wpr_plugins.model import fields
from wpr_plugins.model.design import Design, Evaluation
from wpr_plugins.model.fields import Floats
from wpr_plugins.model.network import Network
from wpr_plugins.model.subclasses import inherits
from wpr_plugins.objectives.objective import Objective
from wpr_plugins.objectives.polytope import RatePolytope
from wpr_plugins.objectives.rate import Rate


@attrs.frozen
class EnergyEfficiency(Objective):
    """The rate over `hap_mean_power / amplifier_efficiency + static_power`.

    That is `log2(1 + SNR) / (P_0 (2 + C))`, with the cost `C = τ + β tr(W + Ŵ)` and
    `β = P / (ε P_0)`. So it is the rate over P_0, in a slot that the radiated energy makes longer.

    Attributes:
        amplifier_efficiency: ε, the share of its input that the HAP's amplifier radiates.
        static_power: P_0, what the HAP consumes at all times, in watts. Without it, the most
            efficient design could be one that sends next to nothing.
    """

    name = "HAP energy efficiency"
    unit = "bit/s/Hz/W"

    amplifier_efficiency: float = attrs.field(
        converter=fields.number("a share above 0 and at most 1", lambda share: 0 < share <= 1)
    )
    static_power: float = attrs.field(converter=fields.power())

    def __attrs_post_init__(self) -> None:
        fields.check_sizes(self)
        if not inherits(self, EnergyEfficiency, "of", "value"):
            reason = (
                "overrides `of` or `value`, which the solver would not follow; subclass Objective"
            )
            raise InputError("objective", reason)

    def of(self, snr: Floats, time_share: Floats) -> Floats:
        """Returns its value at each SNR, with `1 / (2 + C)` as the time share."""
        return time_share * np.log1p(snr) / (math.log(2) * self.static_power)

    def value(self, design: Design, evaluation: Evaluation) -> float:
        """See `Objective.value`."""
        drawn = evaluation.hap_mean_power / self.amplifier_efficiency
        return evaluation.rate / (drawn + self.static_power)

    def least_time_share(self, snr: float, value: float) -> float:
        """See `Objective.least_time_share`."""
        return Rate().least_time_share(snr, value * self.static_power)

    def polytope(self, axes: tuple[str, ...], extent: Floats) -> Polytope | None:
        """See `Objective.polytope`."""
        return RatePolytope(axes, extent, 1 / self.static_power)

    def _radiation_weight(self, network: Network) -> float:
        return network.hap_power / (self.amplifier_efficiency * self.static_power)
