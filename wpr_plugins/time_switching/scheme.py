"""The physical model of time switching."""

import numpy as np

from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.exact.scheme import ConicScheme
from wpr_plugins.model.design import Design, Evaluation
from wpr_plugins.model.network import Network
from wpr_plugins.model.physics import amplify_and_forward, quiet_beam, received
from wpr_plugins.objectives.objective import Objective
from wpr_plugins.time_switching.formulation import HomogeneousFormulation, SwitchingFormulation


class TimeSwitching(ConicScheme):
    """Relay n sends `p_n <= τ E(P f_nᴴ W_e f_n)`, with `τ = (1 - 2t) / t` and `tr W_e <= 1`."""

    name = "ts"
    summary = "Wireless-powered relays with time switching"
    silent_axes = ("V²", "-X", "-τ")

    def formulate(self, reduced: ReducedNetwork, objective: Objective) -> SwitchingFormulation:
        """See `ConicScheme.formulate`."""
        if HomogeneousFormulation.fits(reduced, objective):
            return HomogeneousFormulation(reduced, objective)
        return SwitchingFormulation(reduced, objective)

    def evaluate(self, network: Network, design: Design) -> Evaluation:
        """See `Scheme.evaluate`."""
        share, energy = design.time_share, design.energy_covariance
        assert energy is not None
        return amplify_and_forward(
            network,
            design,
            forwarded_share=1.0,
            harvester_input=received(network, energy),
            charging=(1 - 2 * share) / share,
            energy_covariance=energy,
        )

    def silence(self, network: Network) -> Design:
        """See `Scheme.silence`."""
        beam, nothing = quiet_beam(network), np.zeros(network.relays)
        return Design(
            time_share=1 / 3,
            relay_power=nothing,
            relay_phase=nothing,
            information_beam=beam,
            energy_covariance=np.outer(beam, beam.conj()),
        )

    def describe(self, design: Design) -> dict[str, str]:
        """See `Scheme.describe`."""
        share = design.time_share
        return {"time share": f"{share:.4g} for each hop, {1 - 2 * share:.4g} for charging"}
