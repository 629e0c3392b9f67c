"""The limits on a HAP's beams, antenna by antenna, and what beams can deliver within them.

Beams X have a row for each antenna. They keep `‖X_k‖² <= p_k` on each, `‖X‖² <= u` in all, and
`‖Z_jᴴ X‖² <= 1` for a few further limits. With multipliers d for the first two kinds and ν for the
third, the beams that go furthest along B are `D⁻¹ B`, where `D = diag(d) + Σ ν_j Z_j Z_jᴴ`.
Given ν, one sort finds d. The two are found in turn, as in iteratively reweighted least squares.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpr_plugins.exact.beams import squares
from wpr_plugins.exact.hap import Hap
from wpr_plugins.exact.whitening import antenna_peaks
from wpr_plugins.model.fields import Complexes, Floats

# Soundness: a bound is raised by this share of the size of its terms before any cancel. It is an
# engineering margin of 90,000 unit roundoffs. It must exceed the rounding of the limits' data, of a
# sum over the antennas, which is at most one a term, and of an eigenvalue of order five.
MARGIN = 1e-11

# Tuning: a multiplier d_k is at least this share of their mean, which keeps D invertible. The mean
# is weighted by the peaks, as a faint antenna's multiplier is huge.
_LEAST_MULTIPLIER_SHARE = 1e-9
# Tuning: a divisor is at least this. Its square is still a normal float.
SMALL = 1e-100


class Multipliers(NamedTuple):
    """d and ν. Like the arrays that go with them, they may have a leading axis of cases."""

    antennas: Floats
    limits: Floats


class Support(NamedTuple):
    """The most that `Re <B, X> - E ‖X‖` can be.

    Attributes:
        bound: A number that it does not pass.
        slope: By how much that bound grows with the largest `‖X‖` that is allowed.
        multipliers: Better ones than those that gave the bound. With them, `Antennas.solve` gives
            beams that come near it, and may break the further limits a little.
    """

    bound: Floats
    slope: Floats
    multipliers: Multipliers


class Antennas:
    """A HAP whose limits are all positive semidefinite.

    Attributes:
        unit: The share of the HAP's power that the peaks let out, which is the unit of power here.
        norms: Each listener's amplitude from a matched beam of that power, which is its unit.
        channels: `(listeners, antennas)`, with rows of unit norm.
        errors: ε_n.
        peaks: p_k, which is 1 for an antenna with no limit of its own.
    """

    def __init__(self, hap: Hap) -> None:
        norms = np.linalg.norm(hap.on_antennas, axis=1)
        self.channels: Complexes = hap.on_antennas / norms[:, None]
        self.errors: Floats = hap.radii / norms
        factors = [limit.factor(hap.power) for limit in hap.limits]
        self.peaks = antenna_peaks(factors, self.channels.shape[1])
        further = [it for it in factors if it.any(axis=0).sum() > 1]
        self.unit = min(float(self.peaks.sum()) * (1 + MARGIN), 1.0)
        self.norms: Floats = norms * math.sqrt(self.unit)
        self.peaks /= self.unit
        self._roots, self._has_equal_peaks = np.sqrt(self.peaks), not np.ptp(self.peaks)
        self._rows: Complexes = np.vstack([self.channels[:0], *further])
        self._rows *= math.sqrt(self.unit)
        # A row for each further limit, with ones at its rows of Z.
        self._members = np.eye(len(further)).repeat([len(it) for it in further], axis=1)

    @property
    def further_rows(self) -> int:
        """The summed rank of the limits that are not on one antenna."""
        return len(self._rows)

    def first_multipliers(self) -> Multipliers:
        """Returns those of a HAP that only its total power limits."""
        return Multipliers(np.ones(len(self.peaks)), np.zeros(len(self._members)))

    def load(self, beams: Complexes, power: float) -> float:
        """Returns the factor by which the beams' power is too large, if `power` is allowed."""
        each = squares(beams)
        load = max(float(each.sum()) / power, float((each / self.peaks).max()))
        if self.further_rows:
            load = max(load, float((self._members @ squares(self._rows.conj() @ beams)).max()))
        return max(load, SMALL)

    def solve(self, multipliers: Multipliers, right: Complexes) -> Complexes:
        """Returns `D⁻¹ right`, by the Woodbury identity."""
        if self.further_rows:
            right = right - self._rows.T @ self._forces(multipliers, right)[0]
        return np.asarray(right / multipliers.antennas[..., None])

    def support(self, along: Complexes, cost: float, power: float, guess: Multipliers) -> Support:
        """Bound `Re <along, X> - cost ‖X‖` for beams of at most this power.

        Split `along` into `Σ Z_j T_j`, a part Y, and a rest R. Whatever the split, the limits
        give the bound `Σ ‖T_j‖ + Σ sqrt(p_k) ‖R_k‖ + max(‖Y‖ - cost, 0) sqrt(power)`.
        """
        rest, bound, prices = along, np.zeros(along.shape[:-2]), guess.limits
        if self.further_rows:
            prices = self._better_prices(guess, along)
            forces = self._forces(Multipliers(guess.antennas, prices), along)[0]
            rest = along - self._rows.T @ forces
            bound = np.sqrt(squares(forces) @ self._members.T).sum(axis=-1)
            bound = bound + MARGIN * (np.sqrt(squares(forces)) @ np.sqrt(squares(self._rows)))
        sizes = np.sqrt(squares(rest))
        level = self._level(sizes, cost, power)
        shared = np.minimum(sizes, level * self._roots)
        norm = np.sqrt(squares(shared))
        slope = np.maximum(norm - cost, 0)
        bound = bound + (sizes - shared) @ self._roots + slope * math.sqrt(power)
        bound = bound + MARGIN * (bound + norm * math.sqrt(power))
        return Support(bound, slope, Multipliers(self._weights(sizes, level), prices))

    def most_amplitude(self, weights: Floats, cost: float, power: float) -> float:
        """Bound `Σ weights_n |f_nᴴ w| - cost ‖w‖`, as if all phases agreed on each antenna."""
        sizes = weights @ np.abs(self.channels)
        shared = np.minimum(sizes, self._level(sizes, cost, power) * self._roots)
        slope = max(float(np.linalg.norm(shared)) * (1 + MARGIN) - cost, 0)
        return float((sizes - shared) @ self._roots + slope * math.sqrt(power)) * (1 + MARGIN)

    def power_bound(
        self, channels: Complexes, along: Complexes, beams: Complexes, prices: Floats, power: float
    ) -> tuple[float, float]:
        """Returns (α, β) with `Σ f_nᴴ W f_n <= α + β tr W`, for the rows f_n of `channels`.

        The sum is at most `λmax(Fᴴ D⁻¹ F) tr(D W)`, and the limits bound that trace. ν is `prices`,
        and d is chosen as if `beams` went furthest `along` at this power. No inverse has to be
        exact: for any S and `R = F - Z diag(ν) S`, `Fᴴ D⁻¹ F <= Rᴴ diag(d)⁻¹ R + Sᴴ diag(ν) S`.
        """
        if self.further_rows:
            forces = (prices @ self._members)[:, None] * (self._rows.conj() @ beams)
            along = along - self._rows.T @ forces
        sizes = np.sqrt(squares(along))
        level = self._level(sizes, 0.0, power)
        weights = self._weights(sizes, level)
        roots = np.sqrt(weights)[:, None]
        factor, terms = channels.T / roots, np.abs(channels.T) / roots
        if self.further_rows:
            forces, heard = self._forces(Multipliers(weights, prices), channels.T)
            terms = terms + np.abs(self._rows.T) @ np.abs(forces) / roots
            by_limits = np.sqrt(prices @ self._members)[:, None] * heard
            factor = np.vstack([factor - self._rows.T @ forces / roots, by_limits])
        largest = math.sqrt(max(np.linalg.eigvalsh(factor.conj().T @ factor)[-1], 0))
        gain = (largest * (1 + MARGIN) + MARGIN * float(np.linalg.norm(terms))) ** 2
        least = level.item()
        return gain * float(self.peaks @ (weights - least) + prices.sum()), gain * least

    def _level(self, sizes: Floats, cost: float, power: float) -> Floats:
        """Returns the least L with `cost <= ‖y‖ <= L sqrt(power)`, for `y = min(sizes, L sqrt(p))`.

        `‖y‖²` is the least of `below + L² above`, over where the sorted antennas are divided.
        """
        ratios = sizes**2 / self.peaks
        peaks = self.peaks if self._has_equal_peaks else self.peaks[ratios.argsort(axis=-1)]
        ratios.sort(axis=-1)
        above = peaks[..., ::-1].cumsum(axis=-1)[..., ::-1]
        below = (parts := ratios * peaks).cumsum(axis=-1)
        total, below = below[..., -1:], below - parts
        spare = power - above
        levels = np.divide(below, np.maximum(spare, SMALL)).min(
            axis=-1, keepdims=True, where=spare > 0, initial=np.inf
        )
        squared = np.minimum(levels, total / power)
        if cost > 0:
            squared = np.maximum(squared, ((cost**2 - below) / above).max(axis=-1, keepdims=True))
        return np.asarray(np.sqrt(np.maximum(squared, 0)))

    def _weights(self, sizes: Floats, level: Floats) -> Floats:
        """Returns the d that turns rows of these sizes into beams within the peaks."""
        weights = np.maximum(sizes / self._roots, level)
        least = _LEAST_MULTIPLIER_SHARE * (weights @ self.peaks)[..., None] / self.peaks.sum()
        return np.asarray(np.maximum(weights, least + SMALL))

    def _forces(self, multipliers: Multipliers, right: Complexes) -> tuple[Complexes, Complexes]:
        """Returns `T = diag(ν) S` and `S = Zᴴ D⁻¹ right`."""
        weighted = self._rows.conj() / multipliers.antennas[..., None, :]
        prices = multipliers.limits @ self._members
        system = np.eye(self.further_rows) + weighted @ self._rows.T * prices[..., None, :]
        heard = _solved(system, weighted @ right)
        return prices[..., None] * heard, heard

    def _better_prices(self, multipliers: Multipliers, along: Complexes) -> Floats:
        """Returns ν after a step of Newton's method on `1 / ‖Z_jᴴ X‖ = 1`, nearly linear in ν."""
        members, prices = self._members, multipliers.limits
        heard = self._forces(multipliers, np.concatenate([along, self._columns(along)], -1))[1]
        heard, coupling = heard[..., : along.shape[-1]], heard[..., along.shape[-1] :]
        loads = squares(heard) @ members.T
        overlaps = (heard.conj() @ heard.swapaxes(-1, -2) * coupling).real
        hessian, excess = members @ overlaps @ members.T, loads * (np.sqrt(loads) - 1)
        # A limit that is slack even without its price loses it, and stays out of the step.
        own = hessian.diagonal(axis1=-2, axis2=-1) + SMALL
        is_active = prices * own + excess > 0
        hessian = hessian * (is_active[..., None] & is_active[..., None, :])
        hessian = hessian + np.eye(len(members)) * (own * (MARGIN + ~is_active))[..., None]
        step = _solved(hessian, (excess * is_active)[..., None])[..., 0]
        return np.asarray(np.maximum(prices + step, 0) * is_active)

    def _columns(self, like: Complexes) -> Complexes:
        return np.broadcast_to(self._rows.T, (*like.shape[:-1], self.further_rows))


def _solved(matrix: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """Any result gives a true bound, so a singular matrix is no error."""
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.zeros_like(right)
