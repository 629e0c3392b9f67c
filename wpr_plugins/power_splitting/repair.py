"""The repair of a draft under power splitting."""

import numpy as np

from wpr_plugins.exact.beams import factorize
from wpr_plugins.exact.layout import INFORMATION
from wpr_plugins.exact.reduced import ABOVE_FLOOR
from wpr_plugins.exact.repair import TINY, Repair
from wpr_plugins.model.fields import Floats


class SplittingRepair(Repair):
    """One beam feeds both the harvesters and the amplifiers. `Allocation.feed` is ρ_n."""

    def planned_input(self) -> Floats:
        """What is left of `f_nᴴ W f_n` once the amplifier has the share that gives it κ_n."""
        reduced = self.reduced
        received = reduced.delivered(factorize(self.draft.covariances[INFORMATION]))
        needed, spare = reduced.noise * self.snr, received - reduced.interference * self.snr
        return received * (1 - needed / np.maximum(spare, needed + TINY))

    def needed_reception(self) -> Floats:
        """The h with `(h - e_n) (h - a_n κ_n) = c_n κ_n h`. If a_n is 0, `e_n + c_n κ_n`."""
        inputs, own = self.inputs, self.reduced.noise * self.snr
        if not (other := self.reduced.interference * self.snr).any():
            return inputs + own
        root = np.hypot(inputs - other, np.sqrt(own) * np.sqrt(2 * (inputs + other) + own))
        return np.asarray((inputs + own + other + root) / 2)

    def divide(self, received: Floats) -> tuple[Floats, Floats, Floats]:
        """`ρ_n = e_n / |f_nᴴ w|²`. A shortfall is shared, but no harvester goes below its floor."""
        split = np.minimum(self.inputs / np.maximum(received, self.wanted + TINY), 1)
        least = self.harvest.floor * ABOVE_FLOOR
        split = np.maximum(split, least / np.maximum(received, least + TINY))
        return split, split * received, self.reduced.input_snr(received, 1 - split)
