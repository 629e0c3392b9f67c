"""Linear limits on what the HAP sends. Each holds for the covariance of each phase alone."""

import math
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from monoopt import InputError
from wpr_plugins.model import fields
from wpr_plugins.model.fields import Complexes, Floats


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
        is_diagonal = np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal())
        axes = np.eye(len(matrix), dtype=complex)
        values, vectors = (matrix.diagonal().real, axes) if is_diagonal else np.linalg.eigh(matrix)
        # Smaller eigenvalues are the rounding of `eigh`, as for `np.linalg.matrix_rank`.
        kept = np.abs(values) > len(values) * np.finfo(float).eps * np.abs(values).max()
        kept |= is_diagonal & (values > 0)
        dropped = float(np.abs(values[~kept]).max(initial=0))
        return SumOfSquares(self.name, vectors.T[kept], values[kept], self.limit, dropped)


class SumOfSquares(NamedTuple):
    """A limit as `P Σ_i weights_i rows_iᴴ W rows_i <= limit`, which is small for a low rank.

    The user's matrix differs from that sum by a norm of at most `dropped`. No beams pass
    `most_power`, in watts, whatever P is.
    """

    name: str
    rows: Complexes
    weights: Floats
    limit: float
    dropped: float = 0.0
    most_power: float = math.inf

    def level(self, covariance: Complexes) -> float:
        """Return the left side of the limit, for each watt of P."""
        return float(self.weights @ (self.rows.conj() @ covariance * self.rows).sum(axis=1).real)

    def room(self, power: float) -> float:
        """Return the factor by which the sum may pass the limit, if the user's matrix keeps it."""
        return 1 + min(power, self.most_power) * self.dropped / self.limit

    def shares(self, power: float) -> Floats:
        """Return weights with which the sum is at most 1, for any beams that the user allows."""
        return self.weights * (power / self.limit / self.room(power))

    def factor(self, power: float) -> Complexes:
        """Return the rows, scaled by the roots of their `shares`, which must not be negative."""
        return np.asarray(self.rows * np.sqrt(self.shares(power))[:, None])

    def can_bind(self, power: float) -> bool:
        """Whether any beams of this power break the limit. The rows must be orthogonal."""
        gains = self.weights * (np.abs(self.rows) ** 2).sum(axis=1)
        return float(gains.max(initial=self.dropped)) * power > self.limit


def as_squares(limit: BeamLimit) -> SumOfSquares:
    """Return the limit as a sum of squares along the eigenvectors of its weights."""
    return limit._squares


def received_at_most(name: str, channel: Complexes, limit: float) -> SumOfSquares:
    """Return the limit `P zᴴ W z <= limit`, for the channel z."""
    return SumOfSquares(name, channel[None], np.ones(1), limit)
