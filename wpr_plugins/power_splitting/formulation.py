"""Power splitting as a monotonic problem in `(V, -X)`."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from monoopt.conic import Affine, ConicBuilder
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.layout import INFORMATION, Phase
from wpr_plugins.exact.repair import Allocation
from wpr_plugins.model.design import Design
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.power_splitting.repair import SplittingRepair


class SplittingFormulation(Formulation):
    """Relays harvest for as long as they send, so τ is 1."""

    phases = (INFORMATION,)
    harvest_phase = INFORMATION
    repair = SplittingRepair

    def impose(
        self, builder: ConicBuilder, received: Mapping[Phase, Affine], snr: Affine
    ) -> Affine:
        """`e_n = h_n - c_n κ_n - y_n` for `h_n = f_nᴴ W f_n`.

        Interference takes `y_n >= a_n c_n κ_n² / (h_n - a_n κ_n)`, as it is split with the signal.
        """
        reduced, heard = self.reduced, received[INFORMATION]
        inputs = heard - reduced.noise * snr
        if not (is_hit := reduced.interference > 0).any():
            return inputs
        other = reduced.interference[is_hit]
        taken = reduced.most_received[is_hit] * builder.variables(len(other))
        roots = np.sqrt(other * reduced.noise[is_hit]) * snr[is_hit]
        builder.squares_below_product([roots], taken, heard[is_hit] - other * snr[is_hit])
        return inputs - taken[np.cumsum(is_hit) - 1] * is_hit.astype(float)

    def single_relay_grid(self) -> tuple[Floats, Floats, Floats]:
        """See `Formulation.single_relay_grid`."""
        split = 1 / (1 + np.exp(np.arange(-16.0, 17.0)))
        return np.ones(len(split)), split, 1 - split

    def single_relay_feed(self, beam: Complexes, harvested: Floats) -> Floats:
        """See `Formulation.single_relay_feed`."""
        return harvested

    def design_fields(self, allocation: Allocation) -> dict[str, Any]:
        """See `Formulation.design_fields`."""
        split = np.zeros(self.reduced.network.relays)
        split[self.reduced.live] = allocation.feed
        return {"time_share": 0.5, "split_ratio": split}

    def with_inputs_scaled(self, design: Design, factors: Floats | float) -> Design:
        """See `Formulation.with_inputs_scaled`."""
        assert design.split_ratio is not None
        return attrs.evolve(design, split_ratio=np.minimum(design.split_ratio * factors, 1))
