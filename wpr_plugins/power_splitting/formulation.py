"""Power splitting for the exact method: its rows of the program, its box, and its repair."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from monoopt.conic import Affine, ConicBuilder
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.layout import INFORMATION, Phase
from wpr_plugins.exact.reduced import ABOVE_FLOOR, ROOM, TINY
from wpr_plugins.exact.repair import Allocation, Repair
from wpr_plugins.model import physics
from wpr_plugins.model.design import Design
from wpr_plugins.model.fields import Complexes, Flags, Floats

# Tuning: the split ratios that the start tries. A finer grid gives a better start, at more cost.
_START_SPLITS = 1 / (1 + np.exp(np.arange(-16.0, 17.0)))


class SplittingRepair(Repair):
    """One beam feeds both the harvesters and the amplifiers. `Allocation.feed` is ρ_n."""

    def planned_input(self) -> Floats:
        """Returns what is left of `f_nᴴ W f_n` once the amplifier has enough for κ_n."""
        reduced = self.reduced
        received = self.offered(self.beams)[: reduced.relays]
        needed, spare = reduced.noise * self.snr, received - reduced.interference * self.snr
        return received * (1 - needed / np.maximum(spare, needed + TINY))

    def needed_reception(self) -> Floats:
        """Returns the larger root h of `(h - e_n) (h - a_n κ_n) = c_n κ_n h`."""
        inputs, own = self.inputs, self.reduced.noise * self.snr
        if not (other := self.reduced.interference * self.snr).any():
            return inputs + own
        root = np.hypot(inputs - other, np.sqrt(own) * np.sqrt(2 * (inputs + other) + own))
        return np.asarray((inputs + own + other + root) / 2)

    def divide(self, received: Floats) -> tuple[Floats, Floats, Floats]:
        """See `Repair.divide`. The split ratio is `ρ_n = e_n / |f_nᴴ w|²`.

        The harvester and the amplifier share a shortfall, but no harvester goes below its floor.
        """
        split = np.minimum(self.inputs / np.maximum(received, self.wanted + TINY), 1)
        least = self.harvest.floor * ABOVE_FLOOR
        split = np.maximum(split, least / np.maximum(received, least + TINY))
        return split, split * received, self.reduced.input_snr(received, 1 - split)

    def harvest_first(self, received: Floats) -> tuple[Floats, Floats, Floats]:
        """See `Repair.harvest_first`."""
        inputs = np.maximum(self.inputs, self.harvest.floor * ABOVE_FLOOR)
        split = inputs / np.maximum(received, inputs + TINY)
        return split, split * received, self.reduced.input_snr(received, 1 - split)


class SplittingFormulation(Formulation):
    """Power splitting in `(V, -X)`. Relays harvest for as long as they send, so τ is 1."""

    phases = (INFORMATION,)
    harvest_phase = INFORMATION
    repair = SplittingRepair
    idle_charging = 1.0
    scheme_axes = ("V", "-X")

    def impose(
        self, builder: ConicBuilder, received: Mapping[Phase, Affine], snr: Affine
    ) -> Affine:
        """Returns `e_n = h_n - c_n κ_n - y_n` for `h_n = f_nᴴ W f_n`.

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

    def extra_time(self, charging: Any) -> Any:
        """Returns zero, as the relays charge during the first hop."""
        return 0.0 * charging

    def unaffordable_relays(self) -> Flags:
        """See `Formulation.unaffordable_relays`."""
        return self.most_harvested <= self.reduced.circuit

    def most_cost_and_charging(self) -> tuple[float, float]:
        """The cost is `β tr W`, which is at most β."""
        return self.energy_weight * ROOM, 1.0

    def most_power_per_cost(self) -> Floats:
        """See `Formulation.most_power_per_cost`."""
        return np.full(self.reduced.relays, np.inf)

    def ceiling(self) -> float:
        """See `Formulation.ceiling`."""
        return float(self.objective.of(self.most_snr(np.ones(1)), np.full(1, 0.5))[0])

    def single_relay_grid(self) -> tuple[Floats, Floats, Floats]:
        """See `Formulation.single_relay_grid`."""
        return np.ones(len(_START_SPLITS)), _START_SPLITS, 1 - _START_SPLITS

    def single_relay_feed(self, beam: Complexes, harvested: Floats) -> Floats:
        """See `Formulation.single_relay_feed`."""
        return harvested

    def design_fields(self, allocation: Allocation) -> dict[str, Any]:
        """See `Formulation.design_fields`."""
        split = np.zeros(self.reduced.network.relays)
        split[self.reduced.live] = allocation.feed
        return {"time_share": 0.5, "split_ratio": split}

    def budget(self, design: Design) -> Floats:
        """See `Formulation.budget`."""
        assert design.split_ratio is not None
        network = self.reduced.network
        received = np.abs(physics.heard(network, design.information_beam)) ** 2
        return physics.power_budget(network, design.split_ratio * received, 1.0)

    def with_inputs_scaled(self, design: Design, factors: Floats | float) -> Design:
        """See `Formulation.with_inputs_scaled`."""
        assert design.split_ratio is not None
        return attrs.evolve(design, split_ratio=np.minimum(design.split_ratio * factors, 1))
