"""The HAP's side of the conic program: what each kind of beam delivers, and what it loads."""

from abc import ABC, abstractmethod

import numpy as np

from monoopt.conic import Affine, ConicBuilder, outer_products
from wpr_plugins.exact.hap import Hap
from wpr_plugins.model.fields import Complexes, Floats

# Tuning: a listener that hears nothing of the anchor is given this share of the most that it could
# receive, so that the program has an interior. The repair takes it away again.
_FAINT_SHARE = 1e-9


class Transmission:
    """The beams of one phase. If no load passes the phase's duration, no variable does.

    Attributes:
        span: Where its variables stand in the program.
        received: What each listener receives under its worst error.
        loads: The radiated power, then the load of each limit, as in `Hap.rows`.
        degrees: Each variable grows with this power of the radiated power.
        unit: The radiated power at which the variables are of order one.
    """

    span: slice
    received: Affine
    loads: Affine
    degrees: Floats | float = 1.0
    unit: float = 1.0


class ExplicitBeams(Transmission, ABC):
    """Beams that are variables of the program."""

    @abstractmethod
    def covariance(self, solution: Floats) -> Complexes:
        """Returns the covariance of the transmission in a solution."""


class AnyBeams(ExplicitBeams):
    """A covariance among the directions in `basis`.

    Attributes:
        nominal: What each listener would get without an error.
    """

    def __init__(self, builder: ConicBuilder, hap: Hap, basis: Complexes) -> None:
        first = builder.size
        self._basis, self._matrix = basis, builder.covariance(basis.shape[1])
        channels = hap.channels @ basis.conj()
        self.received, self.loads = self._matrix.quadratic_forms(channels), self._matrix.trace()
        self.nominal = self.received
        if hap.is_limited:
            self.loads = hap.weights @ _forms(hap.rows @ basis.conj()) @ self._matrix.entries
        if hap.is_uncertain:
            errors = np.linalg.qr(basis * hap.lengths[:, None])[1].conj()
            sizes = np.linalg.norm(hap.channels, axis=1).tolist()
            listeners = enumerate(zip(hap.radii.tolist(), channels, sizes, strict=True))
            self.received = Affine.stack(
                [
                    size**2 * self._least(builder, np.vstack([radius * errors, channel]) / size)
                    if radius
                    else self.received[index]
                    for index, (radius, channel, size) in listeners
                ]
            )
        self.span = slice(first, builder.size)

    def covariance(self, solution: Floats) -> Complexes:
        """See `ExplicitBeams.covariance`."""
        return self._basis @ self._matrix.value(solution) @ self._basis.conj().T

    def inner_products(self, matrices: Complexes) -> Affine:
        """Returns `tr(G W)` for each Hermitian G."""
        values, vectors = np.linalg.eigh(self._basis.conj().T @ matrices @ self._basis)
        rows = [weights @ _forms(axes.T) for weights, axes in zip(values, vectors, strict=True)]
        return Affine.of(np.array(rows) @ self._matrix.entries)

    def _least(self, builder: ConicBuilder, rows: Complexes) -> Affine:
        """Returns an h below `(f + E δ)ᴴ W (f + E δ)` for all `‖δ‖ <= 1`, where `rows` is `[E f]ᵀ`.

        By the S-lemma, `[E f]ᴴ W [E f] + diag(μ I, -h - μ)` is then PSD for some `μ >= 0`.
        """
        order, own = len(rows), builder.variables(2)
        builder.nonnegative(own)
        first, second = (rows[index] for index in np.triu_indices(order, 1))
        # Polarisation gives the real and imaginary parts of the entries above the diagonal.
        above = [(_forms(first + it) - _forms(first - it)) / 4 for it in (second, -1j * second)]
        shifts = np.zeros((order**2, 2))
        shifts[: order - 1, 1], shifts[order - 1] = 1, -1
        builder.semidefinite(
            np.vstack([_forms(rows), *above]) @ self._matrix.entries + shifts @ own
        )
        return own[0]


class OneBeam(ExplicitBeams):
    """One beam. Each received power is replaced by its tangent at `anchor`, which lies below it."""

    def __init__(self, builder: ConicBuilder, hap: Hap, anchor: Complexes) -> None:
        first = builder.size
        self._parts = parts = builder.variables(2 * len(anchor), signed=True)
        weighted = np.tile(hap.lengths, 2) * parts
        entries = [weighted[row] for row in range(len(parts))]
        power = builder.variables(1)
        builder.squares_below_product(entries, power, 1.0)
        self.loads = power
        if hap.is_limited:
            self.loads = Affine.stack([power, self._limits(builder, hap, anchor)])
        reached = np.sqrt(hap.heard(anchor))
        turned = hap.channels * np.exp(1j * np.angle(hap.channels.conj() @ anchor))[:, None]
        amplitude = self._real_parts(turned)
        self.degrees = np.where(np.arange(builder.size - first) < len(parts), 0.5, 1)
        if hap.is_uncertain:
            norm = builder.variables(1)
            builder.squares_below_product(entries, norm, norm)
            amplitude = amplitude - hap.radii * norm
            self.degrees = np.append(self.degrees, 0.5)
        faint = _FAINT_SHARE * hap.most_received * (reached == 0)
        self.received = 2 * reached * amplitude - (reached**2 - faint)
        self.span = slice(first, builder.size)

    def covariance(self, solution: Floats) -> Complexes:
        """See `ExplicitBeams.covariance`."""
        real, imaginary = solution[self._parts.span].reshape(2, -1)
        return np.outer(real + 1j * imaginary, real - 1j * imaginary)

    def _real_parts(self, rows: Complexes) -> Affine:
        return Affine.of(np.hstack([rows.real, rows.imag]) @ self._parts)

    def _limits(self, builder: ConicBuilder, hap: Hap, anchor: Complexes) -> Affine:
        """Returns each limit's load, with tangents in place of squares of negative weight."""
        rows, weights = hap.rows[len(anchor) :], hap.weights[1:, len(anchor) :]
        sizes = np.linalg.norm(rows, axis=1)
        rows, weights = rows / sizes[:, None], weights * sizes**2
        squares, heard = builder.variables(len(rows)), rows.conj() @ anchor
        roots = [self._real_parts(rows), self._real_parts(1j * rows)]
        builder.squares_below_product(roots, squares, 1.0)
        gains = np.minimum(weights, 0)
        tangents = (
            self._real_parts(gains @ (2 * heard[:, None] * rows)) - gains @ np.abs(heard) ** 2
        )
        return Affine.of(tangents + np.maximum(weights, 0) @ squares)


def _forms(vectors: Complexes) -> Floats:
    """Returns, for each row f, the weights on W's real numbers that give `fᴴ W f`."""
    weights = outer_products(vectors)
    weights[:, vectors.shape[1] :] *= 2
    return weights
