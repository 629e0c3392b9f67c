"""Time switching for the exact method: its rows of the program, its box, and its repair."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from monoopt import HalfSpace, InputError, Problem
from monoopt.conic import Affine, ConicBuilder
from wpr_plugins.exact.formulation import RAY_CUT_FACTOR, Formulation, PointObjective
from wpr_plugins.exact.layout import INFORMATION, Parameter, Phase, Query
from wpr_plugins.exact.reduced import ROOM, ReducedNetwork
from wpr_plugins.exact.repair import Allocation, Repair
from wpr_plugins.model import physics
from wpr_plugins.model.design import Design
from wpr_plugins.model.fields import Complexes, Flags, Floats
from wpr_plugins.objectives.objective import Objective, radiation_weight

# Tuning:
# The values of τ that the start tries. A finer grid gives a better start, at more cost.
_START_CHARGING = np.exp(np.arange(-20.0, 13.0))
# The start charges for at least this share more than a circuit needs, so that power is left over.
_START_SURPLUS_SHARE = 1e-3
# The start ignores a harvest below this, as the time to pay for a circuit would overflow.
_LEAST_HARVEST = 1e-200
# The ceiling is true on any grid of τ. A finer one makes it tighter.
_CEILING_CHARGING = np.exp(np.arange(-10.0, 30.0, 0.125))

ENERGY = Phase("energy", Parameter.CHARGING)


class SwitchingRepair(Repair):
    """The energy beams alone feed the harvesters. `Allocation.feed` is W_e in the span."""

    def planned_input(self) -> Floats:
        """Returns `e_n = f_nᴴ W_e f_n`."""
        return self.reduced.delivered(self._planned_beams)

    def needed_reception(self) -> Floats:
        """Returns `(a_n + c_n) κ_n`."""
        return self.snr * (self.reduced.interference + self.reduced.noise)

    def divide(self, received: Floats) -> tuple[Complexes, Floats, Floats]:
        """See `Repair.divide`."""
        return *self._energy[:2], self.reduced.input_snr(received)

    def further_energy(self) -> float:
        """Returns `τ tr W_e`."""
        return self.solution.charging * self._energy[2]

    @cached_property
    def _planned_beams(self) -> Complexes:
        return self.solution.beams(ENERGY)

    @cached_property
    def _energy(self) -> tuple[Complexes, Floats, float]:
        """W_e, topped up to what the relays need, what it gives them, and its power."""
        hap = self.reduced.hap
        # Steered beams share any shortfall already, and an added beam would break the peaks.
        wanted = self.inputs[:0] if self.solution.steered else self.inputs
        beams = hap.topped_up(self._planned_beams, wanted, keep_power=self.solution.power_has_cost)
        beams = self.harvest.reaching_floors(beams, self.accuracy)
        return beams @ beams.conj().T, self.reduced.delivered(beams), hap.radiated(beams)


class SwitchingFormulation(Formulation):
    """Time switching in `(V, -X, -τ)`. The energy phase has the covariance `Ŵ = τ W_e`."""

    phases = (INFORMATION, ENERGY)
    harvest_phase = ENERGY
    repair = SwitchingRepair
    idle_charging = 0.0
    scheme_axes = ("V", "-X", "-τ")

    def impose(
        self, builder: ConicBuilder, received: Mapping[Phase, Affine], snr: Affine
    ) -> Affine:
        """Require `(a_n + c_n) κ_n <= f_nᴴ W f_n`. Returns `e_n = τ f_nᴴ W_e f_n`."""
        reduced = self.reduced
        builder.nonnegative(received[INFORMATION] - (reduced.interference + reduced.noise) * snr)
        return received[ENERGY]

    def extra_time(self, charging: Any) -> Any:
        """Returns τ, as charging has a phase of its own."""
        return charging

    def unaffordable_relays(self) -> Flags:
        """Returns those that harvest nothing. Any other pays by charging for long enough."""
        return self.most_harvested <= 0

    def most_cost_and_charging(self) -> tuple[float, float]:
        """Past this cost, not even the highest SNR beats the start. τ is at most the cost."""
        reduced, at_start = self.reduced, -float(self.start.x[2])
        snr = min(reduced.most_in_total, self.most_amplitude(reduced.most_allowed) ** 2)
        share = self.objective.least_time_share(snr + reduced.most_direct, self.value(self.start))
        cost = max(ROOM / share - 2, at_start)
        return cost, cost

    def most_power_per_cost(self) -> Floats:
        """See `Formulation.most_power_per_cost`."""
        return self.most_harvested

    def ceiling(self) -> float:
        """Between two values of τ, the SNR is at most the longer one's, and t the shorter one's."""
        endless = self.reduced.most_in_total + self.reduced.most_direct * ROOM
        snr = np.append(self.most_snr(_CEILING_CHARGING), endless)
        return float(self.objective.of(snr, 1 / (2 + np.append(0, _CEILING_CHARGING))).max())

    def check_box(self, problem: Problem) -> None:
        """Refuse another search in this formulation's box, which leaves out long charging times.

        No box holds all designs, as τ has no limit. This one only holds an optimum of the
        formulation's own objective, with nothing else demanded. A box with a shorter τ, or with
        limits that are all the user's, says by itself which designs are meant.
        """
        if problem.lower.size != len(self.axes):
            return
        lower, upper = self.box()
        is_inherited = (problem.lower[1:3] == lower[1:3]).any() or problem.upper[0] == upper[0]
        if problem.lower[2] > lower[2] or not is_inherited:
            return
        objective = problem.objective
        changes = {
            "objective": not (
                isinstance(objective, PointObjective) and objective.formulation is self
            ),
            "conormal": problem.conormal is not None,
            "integer": problem.integer.any(),
            "lower": (problem.lower > lower).any(),
            "upper": (problem.upper < upper).any(),
        }
        for field in filter(changes.get, changes):
            raise InputError(
                field,
                f"is not what this box was made for: it ends at {self.axes[2]} = "
                f"{lower[2]:.6g}, past which no design has a better {self.objective.name}, so "
                "the new optimum may lie outside. Give a wpr_plugins.Objective as "
                "wpr_plugins.problem(..., objective=...). To search only shorter charging times "
                "on purpose, raise lower[2]",
            )

    def single_relay_grid(self) -> tuple[Floats, Floats, Floats]:
        """See `Formulation.single_relay_grid`."""
        return _START_CHARGING, np.ones(len(_START_CHARGING)), np.ones(len(_START_CHARGING))

    def charging_with_circuits(self, charging: Floats, harvested: Floats) -> Floats:
        """Returns the grid's τ, plus the time that pays for the circuit and a little more."""
        if not self.reduced.has_switches:
            return charging
        paid = np.zeros_like(harvested)
        np.divide(self.reduced.circuit, harvested, out=paid, where=harvested > _LEAST_HARVEST)
        return np.asarray(charging + paid * (1 + np.minimum(charging, 1) + _START_SURPLUS_SHARE))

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

    def budget(self, design: Design) -> Floats:
        """See `Formulation.budget`."""
        assert design.energy_covariance is not None
        network, share = self.reduced.network, design.time_share
        received = physics.received(network, design.energy_covariance)
        return physics.power_budget(network, received, (1 - 2 * share) / share)

    def with_inputs_scaled(self, design: Design, factors: Floats | float) -> Design:
        """All harvesters get the largest factor."""
        assert design.energy_covariance is not None
        return attrs.evolve(design, energy_covariance=design.energy_covariance * np.max(factors))


class HomogeneousFormulation(SwitchingFormulation):
    """Time switching in `(V², -X, -τ)`, which takes fewer cuts.

    Scaling X, τ and the power limits by one factor scales V² by that factor. So V², and not only
    V, is concave, and a cut on it is exact along a whole ray of X and τ.
    """

    scheme_axes = ("V²", "-X", "-τ")

    @staticmethod
    def fits(reduced: ReducedNetwork, objective: Objective) -> bool:
        """Returns whether these coordinates serve the task.

        Circuit power and the HAP's energy do not scale, and a direct link needs V.
        """
        has_cost = radiation_weight(objective, reduced.network) > 0
        return not (reduced.most_direct or has_cost or reduced.circuit.any())

    def point(self, amplitude: float, noise: float, cost: float, direct: float = 0.0) -> Floats:
        """See `Formulation.point`."""
        return np.array([amplitude**2, -noise, -cost])

    def snr_and_share(self, points: Floats) -> tuple[Floats, Floats]:
        """Returns `V² / (1 + X)` and `1 / (2 + τ)`."""
        return points[:, 0] / (1 - points[:, 1]), 1 / (2 - points[:, 2])

    def cut(self, bound: Floats, query: Query) -> HalfSpace:
        """Returns `V² <= 4 a ℓ`, where the bound is `V <= a + ℓ` with ℓ linear in (X, τ, budget).

        By scaling, `sqrt(λ) V <= a + λ ℓ` holds for every factor λ, and `λ = a / ℓ` is the best.
        """
        if (bound < 0).any():  # Sending nothing is always allowed, unless the set is empty.
            return self.empty_cut()
        slopes = 4 * ROOM * bound[Parameter.CONSTANT] * bound
        return HalfSpace(
            [1.0, slopes[Parameter.NOISE], slopes[Parameter.CHARGING]], slopes[Parameter.BUDGET]
        )

    def closed_form_cuts(self, point: Floats) -> list[HalfSpace]:
        """The cuts are `V² <= X Σ κ_n`, and V² against τ if every relay had all the energy."""
        normals = ([1, self.reduced.most_in_total, 0], [1, 0, self._signal_per_cost])
        signal, noise, charging = np.abs(point).tolist()
        return [
            HalfSpace(normal, 0.0)
            for normal in normals
            if signal > RAY_CUT_FACTOR * (normal[1] * noise + normal[2] * charging)
        ]

    def _parts(self, point: Floats) -> tuple[float, float, float, float]:
        signal, noise, charging = point.tolist()
        return math.sqrt(max(signal, 0)), -noise, -charging, 0.0
