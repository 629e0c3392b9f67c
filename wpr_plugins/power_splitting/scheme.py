"""The physical model of power splitting."""

from collections.abc import Mapping, Sequence

import numpy as np

from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.exact.scheme import ConicScheme
from wpr_plugins.model.design import Design, Evaluation
from wpr_plugins.model.network import Network
from wpr_plugins.model.physics import amplify_and_forward, heard, quiet_beam
from wpr_plugins.objectives.objective import Objective
from wpr_plugins.power_splitting.formulation import SplittingFormulation


class PowerSplitting(ConicScheme):
    """Relay n forwards the share `1 - ρ_n` with `p_n <= E(ρ_n P |f_nᴴ w|²)`, and t is 1/2."""

    name = "ps"
    summary = "Wireless-powered relays with power splitting"
    silent_axes = ("V", "-X")

    def formulate(self, reduced: ReducedNetwork, objective: Objective) -> SplittingFormulation:
        """See `ConicScheme.formulate`."""
        return SplittingFormulation(reduced, objective)

    def evaluate(self, network: Network, design: Design) -> Evaluation:
        """See `Scheme.evaluate`."""
        split = design.split_ratio
        assert split is not None
        return amplify_and_forward(
            network,
            design,
            forwarded_share=1 - split,
            harvester_input=split * np.abs(heard(network, design.information_beam)) ** 2,
            charging=1.0,
        )

    def silence(self, network: Network) -> Design:
        """See `Scheme.silence`."""
        nothing = np.zeros(network.relays)
        return Design(
            time_share=0.5,
            relay_power=nothing,
            relay_phase=nothing,
            information_beam=quiet_beam(network),
            split_ratio=nothing,
        )

    def describe(self, design: Design) -> Mapping[str, str | Sequence[str]]:
        """See `Scheme.describe`."""
        assert design.split_ratio is not None
        ratios = [f"{ratio:.4f}" for ratio in design.split_ratio]
        return {**super().describe(design), "split ratio": ratios}
