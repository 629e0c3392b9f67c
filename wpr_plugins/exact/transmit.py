"""The HAP's side of the conic program: what the relays receive, for each kind of beam."""

from abc import ABC, abstractmethod

import numpy as np

from monoopt.conic import Affine, ConicBuilder
from wpr_plugins.model.fields import Complexes, Floats


class Transmission(ABC):
    """Variables that are no larger than the transmission's power.

    Attributes:
        received: What each relay receives.
    """

    received: Affine

    @abstractmethod
    def covariance(self, solution: Floats) -> Complexes:
        """The transmission in a solution."""


class AnyBeams(Transmission):
    """A covariance among the directions in `basis`, of trace at most `power`."""

    def __init__(
        self, builder: ConicBuilder, channels: Complexes, basis: Complexes, power: Affine
    ) -> None:
        self._basis, self._matrix = basis, builder.covariance(basis.shape[1])
        builder.nonnegative(power - self._matrix.trace())
        self.received = self._matrix.quadratic_forms(channels @ basis.conj())

    def covariance(self, solution: Floats) -> Complexes:
        """See `Transmission.covariance`."""
        return self._basis @ self._matrix.value(solution) @ self._basis.conj().T


class OneBeam(Transmission):
    """A beam of unit power. Each `|fᴴ w|²` gives way to its tangent at `anchor`, below it."""

    def __init__(self, builder: ConicBuilder, channels: Complexes, anchor: Complexes) -> None:
        self._parts = parts = builder.variables(2 * len(anchor), signed=True)
        builder.squares_below_product(
            [parts[row] for row in range(len(parts))], Affine.of(1.0), 1.0
        )
        heard = channels.conj() @ anchor
        gradient = 2 * heard[:, None] * channels
        self.received = np.hstack([gradient.real, gradient.imag]) @ parts - np.abs(heard) ** 2

    def covariance(self, solution: Floats) -> Complexes:
        """See `Transmission.covariance`."""
        real, imaginary = solution[self._parts.span].reshape(2, -1)
        return np.outer(real + 1j * imaginary, real - 1j * imaginary)
