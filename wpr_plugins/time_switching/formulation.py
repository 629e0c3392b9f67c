"""Time switching as a monotonic problem."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from monoopt import HalfSpace
from monoopt.conic import Affine, ConicBuilder
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.layout import INFORMATION, Phase, Query, Term
from wpr_plugins.exact.reduced import ROOM, ReducedNetwork
from wpr_plugins.exact.repair import Allocation
from wpr_plugins.model.design import Design
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.objectives.objective import Objective, radiation_weight
from wpr_plugins.time_switching.repair import ENERGY, SwitchingRepair


class SwitchingFormulation(Formulation):
    """The energy phase has the covariance `Ŵ = τ W_e`."""

    phases = (INFORMATION, ENERGY)
    harvest_phase = ENERGY
    repair = SwitchingRepair

    def impose(
        self, builder: ConicBuilder, received: Mapping[Phase, Affine], snr: Affine
    ) -> Affine:
        """`(a_n + c_n) κ_n <= f_nᴴ W f_n`, and `e_n = τ f_nᴴ W_e f_n`."""
        reduced = self.reduced
        builder.nonnegative(received[INFORMATION] - (reduced.interference + reduced.noise) * snr)
        return received[ENERGY]

    def single_relay_grid(self) -> tuple[Floats, Floats, Floats]:
        """See `Formulation.single_relay_grid`."""
        charging = np.exp(np.arange(-20.0, 13.0))
        return charging, np.ones(len(charging)), np.ones(len(charging))

    def single_relay_feed(self, beam: Complexes, harvested: Floats) -> Complexes:
        """See `Formulation.single_relay_feed`."""
        return np.outer(beam, beam.conj())

    def design_fields(self, allocation: Allocation) -> dict[str, Any]:
        """See `Formulation.design_fields`."""
        basis = self.reduced.basis
        # Rounded down, so that the charging time that it implies is not less than τ.
        share = 1 / (2 + allocation.charging) * (1 - 2 * float(np.finfo(float).eps))
        share = share if allocation.charging else 0.5
        return {"time_share": share, "energy_covariance": basis @ allocation.feed @ basis.conj().T}

    def with_inputs_scaled(self, design: Design, factors: Floats | float) -> Design:
        """All harvesters get the largest factor."""
        assert design.energy_covariance is not None
        return attrs.evolve(design, energy_covariance=design.energy_covariance * np.max(factors))


class HomogeneousFormulation(SwitchingFormulation):
    """In `(V², -X, -τ)`, which takes fewer cuts.

    Scaling X, τ and the power limits by one factor scales V² by that factor. So V², and not only
    V, is concave, and a cut on it is exact along a whole ray of X and τ.
    """

    height = "V²"

    @staticmethod
    def fits(reduced: ReducedNetwork, objective: Objective) -> bool:
        """Circuit power and the HAP's energy do not scale, and a direct link needs V."""
        has_cost = radiation_weight(objective, reduced.network) > 0
        return not (reduced.most_direct or has_cost or reduced.circuit.any())

    def point(self, amplitude: float, noise: float, cost: float, direct: float = 0.0) -> Floats:
        """See `Formulation.point`."""
        return np.array([amplitude**2, -noise, -cost])

    def snr_and_share(self, points: Floats) -> tuple[Floats, Floats]:
        """`V² / (1 + X)` and `1 / (2 + τ)`."""
        return points[:, 0] / (1 - points[:, 1]), 1 / (2 - points[:, 2])

    def cut(self, bound: Floats, query: Query) -> HalfSpace:
        """`sqrt(λ) V <= a + λ ℓ` holds for every factor λ, and the best λ gives `V² <= 4 a ℓ`."""
        if (bound < 0).any():  # Sending nothing is always allowed, unless the set is empty.
            return self.empty_cut()
        slopes = 4 * ROOM * bound[Term.CONSTANT] * bound
        return HalfSpace([1.0, slopes[Term.NOISE], slopes[Term.CHARGING]], slopes[Term.BUDGET])

    def free_cuts(self, point: Floats) -> list[HalfSpace]:
        """`V² <= X Σ κ_n`, and V² against τ if every relay had all the energy."""
        normals = ([1, self.reduced.most_in_total, 0], [1, 0, self._signal_per_cost])
        signal, noise, charging = np.abs(point).tolist()
        return [
            HalfSpace(normal, 0.0)
            for normal in normals
            if signal > 1.001 * (normal[1] * noise + normal[2] * charging)
        ]

    def _parts(self, point: Floats) -> tuple[float, float, float, float]:
        signal, noise, charging = point.tolist()
        return math.sqrt(max(signal, 0)), -noise, -charging, 0.0
