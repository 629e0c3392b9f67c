"""Cellular users, and the chance constraint that protects each.

With `D = diag(p)`, `S = L Lᴴ` and `r² = ζ / (1 - ζ)`, the interference `Σ p_n |z_n|²` passes the
level below with probability at most ζ, whatever the distribution of z with mean u and covariance S:

    Σ p_n (S_nn / ζ + |u_n|²) + min over μ >= 0 of  μ + bᴴ (Lᴴ D L + μ I)⁻¹ b / r²,     b = Lᴴ D u

No term is negative, so nothing cancels when ζ is small, and every μ errs on the safe side.
"""

import math
from functools import cached_property
from typing import Literal, TypeGuard, get_args

import attrs
import numpy as np

from monoopt import InputError
from wpr_plugins.model import fields
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.model.limits import LinearLimit, PowerLimit
from wpr_plugins.model.subclasses import inherits
from wpr_plugins.model.trust_region import SHORTFALL, best_multiplier, projected_spectrum

# Tuning: past this rank of a covariance, a projection is cheaper than all its eigenvalues.
_LARGEST_DENSE_RANK = 150

Protection = Literal["chance", "mean"]


@attrs.frozen(eq=False)
class CellularUser:
    """A receiver whose channel z from the relays is known only by its first two moments.

    Attributes:
        mean: u, `(relays,)`, in amplitude.
        covariance: S, `(relays, relays)`: central, Hermitian and positive semidefinite.
        interference_limit: φ, in watts.
        violation_probability: Its own ζ; by default the network's.
        hap_channel: `(antennas,)`. If given, the HAP's beams too must deliver at most φ over it.
        protection: With `"mean"`, only the mean of the relays' interference must stay within φ.
    """

    mean: Complexes = attrs.field(converter=fields.array(complex, 1))
    covariance: Complexes = attrs.field(converter=fields.array(complex, 2))
    interference_limit: float = attrs.field(converter=fields.power())
    violation_probability: float | None = attrs.field(
        default=None, kw_only=True, converter=fields.probability()
    )
    hap_channel: Complexes | None = attrs.field(
        default=None, kw_only=True, converter=fields.array(complex, 1, optional=True)
    )
    protection: Protection = attrs.field(default="chance", kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.protection not in get_args(Protection):
            raise InputError.unknown("protection", self.protection, get_args(Protection))
        relays, matrix = len(self.mean), self.covariance
        if matrix.shape != (relays, relays):
            raise InputError(
                "covariance",
                f"has shape {matrix.shape}, but the mean has {relays} entries; "
                f"give a {relays} by {relays} matrix",
            )
        fields.check_sizes(self)
        for variance in self._variance.tolist():
            fields.check_size("covariance", variance)
        spread = np.sqrt(self._variance)
        skew = np.abs(matrix - matrix.conj().T) > fields.TYPING_ERROR * np.outer(spread, spread)
        if skew.any():
            row, column = np.argwhere(skew)[0] + 1
            raise InputError(
                "covariance",
                f"is not Hermitian; entry ({row}, {column}) must be the conjugate of "
                f"entry ({column}, {row})",
            )
        if (
            matrix[spread == 0].any()
            or self._correlation_spectrum[0][0] < -fields.TYPING_ERROR * relays
        ):
            raise InputError(
                "covariance",
                "is not positive semidefinite (PSD): it has the eigenvalue "
                f"{np.linalg.eigvalsh(matrix)[0]:.3g}; give E[(z - mean)(z - mean)^H]",
            )

    @cached_property
    def _is_uncorrelated(self) -> bool:
        return bool(np.count_nonzero(self.covariance) == np.count_nonzero(self._variance))

    @property
    def _is_projected(self) -> bool:
        return not self._is_uncorrelated and self._factor.shape[1] > _LARGEST_DENSE_RANK

    @cached_property
    def _variance(self) -> Floats:
        return np.abs(self.covariance.diagonal())

    @cached_property
    def _factor(self) -> Complexes:
        values, vectors = self._correlation_spectrum
        # Smaller eigenvalues are the rounding of `eigh`, as for `np.linalg.matrix_rank`.
        kept = values > np.finfo(float).eps * len(values)
        return np.asarray(np.sqrt(np.outer(self._variance, values[kept])) * vectors[:, kept])

    @cached_property
    def _whitened_mean(self) -> Complexes:
        """The e that brings `L e` nearest to u."""
        rank, (values, vectors) = self._factor.shape[1], self._correlation_spectrum
        scaled = self.mean / np.sqrt(np.where(self._variance > 0, self._variance, 1.0))
        return np.asarray((scaled.conj() @ vectors[:, -rank:]).conj() / np.sqrt(values[-rank:]))

    @cached_property
    def _correlation_spectrum(self) -> tuple[Floats, Complexes]:
        # Correlations, unlike covariances, keep a weak relay's entries above rounding.
        spread = np.sqrt(np.where(self._variance > 0, self._variance, 1.0))
        hermitian = (self.covariance + self.covariance.conj().T) / 2
        return np.linalg.eigh(hermitian / np.outer(spread, spread))

    def worst_case_interference(self, relay_power: Floats, violation_probability: float) -> float:
        """The least level, in watts, that is passed with at most that probability."""
        constraint = ChanceConstraint(self, violation_probability)
        return constraint.load(np.asarray(relay_power, dtype=float)) * self.interference_limit


@attrs.frozen(eq=False)
class ChanceConstraint(PowerLimit):
    """One user's limit, which may be passed with at most the given probability."""

    user: CellularUser
    violation_probability: float
    name: str = "cellular user"

    @cached_property
    def odds(self) -> float:
        """The ratio r² = ζ / (1 - ζ)."""
        return self.violation_probability / (1 - self.violation_probability)

    @cached_property
    def base_weights(self) -> Floats:
        """The part of the level that is linear in the powers."""
        user = self.user
        return np.asarray(user._variance / self.violation_probability + np.abs(user.mean) ** 2)

    def load(self, relay_power: Floats) -> float:
        """See `PowerLimit.load`."""
        linear = float(self.base_weights @ relay_power)
        if linear == 0:
            return 0.0
        values, coefficients, _ = self._spectrum(relay_power / linear)
        weights = np.abs(coefficients) ** 2 / self.odds
        multiplier = best_multiplier(values, weights)
        share = 1 + multiplier + float((weights / (values + multiplier)).sum())
        if self.user._is_projected:
            share += SHORTFALL
        return linear * share / self.user.interference_limit

    def tangent(self, relay_power: Floats) -> Floats:
        """Each e with `‖e‖ <= r` gives a linear limit. Return the one that is most loaded."""
        user, linear = self.user, float(self.base_weights @ relay_power)
        values, coefficients, directions = self._spectrum(relay_power / (linear or 1.0))
        step = coefficients / (
            values + best_multiplier(values, np.abs(coefficients) ** 2 / self.odds)
        )
        step *= math.sqrt(self.odds / max(float(np.vdot(step, step).real), self.odds))
        shift = directions * step if directions.ndim == 1 else directions @ step
        gain = (shift.conj() * (2 * user.mean - shift)).real / self.odds
        return np.asarray(np.maximum(self.base_weights + gain, 0) / user.interference_limit)

    def _solo_loads(self, relays: int) -> Floats:
        """See `PowerLimit._solo_loads`."""
        if not is_chance_constraint(self):
            return super()._solo_loads(relays)
        size = np.abs(self.user.mean)
        shift = np.minimum(size, np.sqrt(self.odds * self.user._variance))
        level = self.base_weights + shift * (2 * size - shift) / self.odds
        return np.asarray(level / self.user.interference_limit)

    def _spectrum(self, power: Floats) -> tuple[Floats, Complexes, Floats | Complexes]:
        """Return the eigenvalues of `Lᴴ D L`, and b and L in its eigenbasis.

        A diagonal L is returned as a vector.
        """
        user = self.user
        if user._is_uncorrelated:
            spread = np.sqrt(user._variance)
            return power * user._variance, power * spread * user.mean, spread
        if user._is_projected:
            data = user._factor, user.mean, power, self.odds, user._whitened_mean
            if projected := projected_spectrum(*data):
                return projected
        values, vectors = np.linalg.eigh((user._factor.conj().T * power) @ user._factor)
        directions = user._factor @ vectors
        return np.maximum(values, 0), (power * user.mean) @ directions.conj(), directions


def user_limit(user: CellularUser, violation_probability: float | None, name: str) -> PowerLimit:
    """Return the limit on the relays' powers that protects a user."""
    if user.protection == "mean":
        gains = user._variance + np.abs(user.mean) ** 2
        return LinearLimit(gains, user.interference_limit, f"{name} (mean)")
    assert violation_probability is not None
    return ChanceConstraint(user, violation_probability, name)


def covariance_factor(user: CellularUser) -> Complexes:
    """Return the L with `L Lᴴ = S`, of shape `(relays, rank)`."""
    return user._factor


def variances(user: CellularUser) -> Floats:
    """Return the diagonal of the user's covariance S."""
    return user._variance


def is_uncorrelated(user: CellularUser) -> bool:
    """Whether S is diagonal."""
    return user._is_uncorrelated


def is_chance_constraint(limit: PowerLimit) -> TypeGuard[ChanceConstraint]:
    """Whether a limit is a `ChanceConstraint` that keeps that class's formulas."""
    return inherits(limit, ChanceConstraint, "tangent", "load")
