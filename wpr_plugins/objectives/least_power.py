"""The least HAP power for a target rate."""

import attrs

from monoopt import InputError
from wpr_plugins.model import fields
from wpr_plugins.model.design import Constraint, Design, Evaluation
from wpr_plugins.model.fields import Floats
from wpr_plugins.objectives.objective import Objective


@attrs.frozen
class LeastHapPower(Objective):
    """The least `hap_peak_power`, up to `hap_power`, among the designs that reach a rate.

    Attributes:
        target_rate: In bit/s/Hz.
    """

    name = "HAP power"
    unit = "W"

    target_rate: float = attrs.field(
        converter=fields.number("a rate above 0, in bit/s/Hz", lambda rate: rate > 0)
    )

    def __attrs_post_init__(self) -> None:
        fields.check_sizes(self)

    def of(self, snr: Floats, time_share: Floats) -> Floats:
        """Raise `InputError`, as the power is no function of the SNR and the time share."""
        raise InputError(
            "objective",
            "the least HAP power is a series of problems, one for each power; call solve, "
            "or ask for the problem of the rate",
        )

    def value(self, design: Design, evaluation: Evaluation) -> float:
        """See `Objective.value`."""
        return evaluation.hap_peak_power

    def constraints(self, evaluation: Evaluation) -> tuple[Constraint, ...]:
        """See `Objective.constraints`."""
        return (Constraint("target rate", self.target_rate, evaluation.rate, "bit/s/Hz"),)
