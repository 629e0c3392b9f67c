"""The sizes of the relay program's variables: bounds for the proof, and scales for the solver.

A bound has a row for each variable, with `|x_j| <= row @ (1, X, τ, budget)` at all values of the
parameters. The dual residuals are charged against it, so it must be true. A scale is only a guess.
"""

import numpy as np

from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.layout import Parameter, ProgramLayout
from wpr_plugins.exact.repair import ProgramSolution
from wpr_plugins.model.fields import Floats

# Tuning: an earlier solution may shrink a scale to this share. A smaller share resolves fainter
# relays, but scales the program badly if that solution was wrong.
_LEAST_SCALE_SHARE = 1e-6
# Tuning: an SNR counts as at least this, so that `v² / κ` stays finite.
_LEAST_SNR = 1e-100


class ProgramScaling:
    """The bounds and scales of one program. Each `parameters` is `(1, X, τ, budget)`."""

    def __init__(self, formulation: Formulation, layout: ProgramLayout) -> None:
        self._reduced, self._layout = formulation.reduced, layout
        self._charging = formulation.harvest_phase.duration
        self._energy_weight = formulation.energy_weight
        self._fixed = self._fixed_bounds()

    def bounds(self, parameters: Floats, most_harvested: Floats, heard: float = 1.0) -> Floats:
        """Returns the bound of each variable that is tightest at these parameters.

        Args:
            parameters: Where the bounds are to be tight. They hold everywhere.
            most_harvested: The most that each relay harvests in a unit of time.
            heard: Each κ_n is taken to be at most this share of its largest value. With less
                than 1, the rows are only guesses.
        """
        reduced, named, bounds = self._reduced, self._layout.named, self._fixed.copy()
        power, noise = bounds[named.power.span], bounds[named.noise.span]
        # p is below both what the relay harvests and what the power limits allow.
        is_by_energy = most_harvested * parameters[self._charging] <= reduced.most_allowed
        power[:, self._charging] = np.where(is_by_energy, most_harvested, 0)
        power[:, Parameter.BUDGET] = np.where(is_by_energy, 0, reduced.most_allowed)
        # s is below both |g|² p and X.
        sent, total_noise = reduced.link_gain[:, None] * power, np.array([0.0, 1.0, 0.0, 0.0])
        is_by_power = sent @ parameters < parameters[Parameter.NOISE]
        noise[:] = np.where(is_by_power[:, None], sent, total_noise)
        # v² is below both κ X and |g|² p κ / (1 + κ), and a root is below its tangent.
        snr = reduced.most_snr[:, None] * heard
        by_noise, by_power = snr * total_noise, sent * (snr / (1 + snr))
        is_by_noise = by_noise @ parameters < by_power @ parameters
        squares = np.where(is_by_noise[:, None], by_noise, by_power)
        roots, amplitude = np.sqrt(squares @ parameters), bounds[named.amplitude.span]
        amplitude[:] = squares / (2 * roots[:, None])
        amplitude[:, Parameter.CONSTANT] += roots / 2
        return bounds

    def scales(
        self,
        parameters: Floats,
        most_harvested: Floats,
        bounds: Floats,
        earlier: ProgramSolution | None,
    ) -> Floats:
        """Returns the size that each variable is expected to have.

        That is its bound, unless the cost C or an earlier solution suggests less.
        """
        scales = (
            self._scales_within_cost(parameters, most_harvested)
            if self._energy_weight
            else bounds @ parameters
        )
        if earlier is not None:
            named, snr = self._layout.named, np.maximum(earlier.input_snr, _LEAST_SNR)
            for variables, sizes in ((named.snr, snr), (named.noise, earlier.amplitude**2 / snr)):
                most = scales[variables.span]
                scales[variables.span] = np.clip(sizes, _LEAST_SCALE_SHARE * most, most)
        return scales

    def _fixed_bounds(self) -> Floats:
        """Returns the rows that are the same in every solve, and zeros for p, v and s."""
        layout, named = self._layout, self._layout.named
        bounds = np.zeros((layout.size, len(Parameter)))
        bounds[named.snr.span, Parameter.CONSTANT] = self._reduced.most_snr
        bounds[named.direct.span, Parameter.CONSTANT] = self._reduced.most_direct
        for span in (named.idle.span, named.shortfall.span, layout.fractions):
            bounds[span, Parameter.CONSTANT] = 1
        bounds[named.charging_time.span, Parameter.CHARGING] = 1
        bounds[layout.loads, Parameter.BUDGET] = 1
        for phase, transmission in layout.transmissions.items():
            bounds[transmission.span, phase.duration] = 1
        return bounds

    def _scales_within_cost(self, parameters: Floats, most_harvested: Floats) -> Floats:
        """Returns the sizes if each phase radiates at most C / β, which may be below full power."""
        layout, named = self._layout, self._layout.named
        shares = np.minimum(parameters[Parameter.CHARGING] / self._energy_weight / parameters, 1)
        heard, harvested = shares[Parameter.CONSTANT], most_harvested * shares[self._charging]
        scales = self.bounds(parameters, harvested, heard) @ parameters
        for span in (named.snr.span, named.direct.span, layout.fractions):
            scales[span] *= heard
        scales[named.charging_time.span] *= shares[Parameter.CHARGING]
        for phase, transmission in layout.transmissions.items():
            share = min(shares[phase.duration] / transmission.unit, 1.0)
            scales[transmission.span] *= share**transmission.degrees
        return scales
