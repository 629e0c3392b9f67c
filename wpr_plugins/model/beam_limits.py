"""Linear limits on what the HAP sends. Each holds for the covariance of each phase alone."""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from monoopt import InputError
from wpr_plugins.model import fields
from wpr_plugins.model.fields import Complexes, Floats

# Soundness: eigenvalues below this share of the largest are dropped. It is the rounding of `eigh`,
# and about that of the limit's own left side.
_EIGENVALUE_ROUNDING = 16 * float(np.finfo(float).eps)
# Tuning: each step of Ruiz's method halves the logarithm of a row's imbalance, or better.
_EQUILIBRATION_STEPS = 10


@attrs.frozen(eq=False)
class BeamLimit:
    """`P tr(weights @ W) <= limit`, for the information beam's `W = w wᴴ` and for W_e.

    With `weights = z zᴴ`, that is the power that arrives over the channel z.

    Attributes:
        weights: `(antennas, antennas)`, Hermitian.
        limit: In watts.
        name: What summaries call it.
    """

    weights: Complexes = attrs.field(converter=fields.array(complex, 2))
    limit: float = attrs.field(converter=fields.power())
    name: str = "beam limit"

    def __attrs_post_init__(self) -> None:
        fields.check_sizes(self)
        matrix = self.weights
        if matrix.shape[0] != matrix.shape[1]:
            raise InputError("weights", f"has shape {matrix.shape}; give a square matrix")
        if np.abs(matrix - matrix.conj().T).max() > fields.TYPING_ERROR * np.abs(matrix).max():
            raise InputError("weights", "is not Hermitian; give a matrix equal to its conjugate.T")

    @cached_property
    def _squares(self) -> "SumOfSquares":
        matrix = (self.weights + self.weights.conj().T) / 2
        # Without equilibration, a heavy weight on one antenna would drown those on the others.
        scales = np.ones(len(matrix))
        for _ in range(_EQUILIBRATION_STEPS):
            roots = np.sqrt(np.abs(matrix).max(axis=1))
            divisors = np.where(roots, roots, 1)
            matrix, scales = matrix / np.outer(divisors, divisors), scales * roots
        values, vectors = np.linalg.eigh(matrix)
        kept = np.abs(values) > _EIGENVALUE_ROUNDING * np.abs(values).max()
        return SumOfSquares(self.name, vectors.T[kept] * scales, values[kept], self.limit)


class SumOfSquares(NamedTuple):
    """A limit as `P Σ_i weights_i rows_iᴴ W rows_i <= limit`, which is small for a low rank."""

    name: str
    rows: Complexes
    weights: Floats
    limit: float

    def level(self, covariance: Complexes) -> float:
        """Return the left side of the limit, for each watt of P."""
        return float(self.weights @ (self.rows.conj() @ covariance * self.rows).sum(axis=1).real)

    def factor(self, power: float) -> Complexes:
        """Return rows whose squares add up to the share of the limit. No weight may be negative."""
        return np.asarray(self.rows * np.sqrt(self.weights * (power / self.limit))[:, None])

    def can_bind(self, power: float) -> bool:
        """Whether beams of this power may break the limit, going by its positive squares."""
        positive = self._replace(weights=np.maximum(self.weights, 0))
        return bool(self.weights.size and np.linalg.norm(positive.factor(power), 2) > 1)


def as_squares(limit: BeamLimit) -> SumOfSquares:
    """Return the limit as a sum of as many squares as its weights have rank."""
    return limit._squares


def received_at_most(name: str, channel: Complexes, limit: float) -> SumOfSquares:
    """Return the limit `P zᴴ W z <= limit`, for the channel z."""
    return SumOfSquares(name, channel[None], np.ones(1), limit)
