"""Column generation: covariances within a few directions, for channels that span many.

A solve costs about the sixth power of a covariance's order, yet the best one has a low rank. So
the program sees only a subspace. Its duals put a price on what each relay receives, and the most
that any beam is worth at those prices is an eigenvalue. That gives a bound for the whole span,
and the eigenvector is the direction to add.
"""

import attrs
import numpy as np

from wpr_plugins.exact.beams import factorize
from wpr_plugins.exact.hap import Hap
from wpr_plugins.model.fields import Complexes, Floats

# Soundness: the largest eigenvalue is raised by this share of `Σ |weight| ‖row‖²`, which bounds
# the matrix's norm. It is an engineering margin of 90 unit roundoffs. It must exceed the rounding
# in forming and decomposing the matrix, which is typically a few, and grows slowly with its order.
_EIGENVALUE_MARGIN = 1e-14

# Tuning: more directions make each solve dearer, and save rounds of column generation.
# The first subspace has this many directions.
_FIRST_ORDER = 4
# A span of up to this many directions is taken whole.
_SMALL_SPAN = 5
# Limits and errors can draw in ever more directions, until one solve outlasts any time limit.
_MOST_ORDER_IF_LIMITED, _MOST_ORDER_IF_UNCERTAIN = 20, 11
# A direction with less than this share of the strongest one's power is the solver's error.
_UNUSED_POWER_SHARE = 1e-7


@attrs.frozen(eq=False)
class Subspace:
    """Orthonormal directions, as columns, among which a covariance is sought."""

    basis: Complexes

    @staticmethod
    def whole(span: int) -> "Subspace":
        """Returns the subspace that leaves nothing out."""
        return Subspace(np.eye(span, dtype=complex))

    @staticmethod
    def first(channels: Complexes) -> "Subspace":
        """Returns the directions in which the relays hear most."""
        if channels.shape[1] <= _SMALL_SPAN:
            return Subspace.whole(channels.shape[1])
        return Subspace._of(_eigenpairs(channels, np.ones(len(channels)))[1], _FIRST_ORDER)

    @staticmethod
    def used_by(covariance: Complexes, hap: Hap) -> "Subspace":
        """Returns the fewest directions that deliver what `covariance` does."""
        beams = factorize(covariance, _UNUSED_POWER_SHARE)
        if not beams.size:
            beams = np.eye(len(beams), 1, dtype=complex)
        elif not hap.is_uncertain:  # A worst case is no quadratic form.
            beams = hap.fewer_beams(beams)
        return Subspace(np.linalg.qr(beams[:, ::-1])[0])  # The strongest come first.

    @property
    def order(self) -> int:
        """The number of directions."""
        return int(self.basis.shape[1])

    @property
    def is_whole(self) -> bool:
        """Whether nothing is left out."""
        return self.order == len(self.basis)

    def extended(
        self, columns: Complexes, previous: "Subspace", spare: int, hap: Hap
    ) -> "Subspace":
        """Returns it with `spare` or more new directions, from `columns` and from `previous`."""
        most = _MOST_ORDER_IF_UNCERTAIN if hap.is_uncertain else _MOST_ORDER_IF_LIMITED
        most = most if hap.is_uncertain or hap.is_limited else len(columns)
        fresh = min(spare + 1, most) // 2
        kept = self.basis if self.order + fresh <= most else self.basis[:, : most - fresh]
        directions = [kept, columns[:, :fresh], previous.basis, columns[:, fresh:]]
        order = self.order + spare
        if hap.is_limited and not hap.is_uncertain:
            # Many limits need many directions to settle their prices, however low the rank is.
            # A smaller subspace would have to grow back, at one solve for each direction.
            order = max(order, previous.order)
        return Subspace._of(np.hstack(directions), min(order, most))

    @staticmethod
    def _of(directions: Complexes, order: int) -> "Subspace":
        span = len(directions)
        if span <= max(_SMALL_SPAN, order + 1):
            return Subspace.whole(span)
        return Subspace(np.linalg.qr(directions[:, :order])[0])


def price_beams(hap: Hap, channels: Complexes, prices: Floats) -> tuple[float, Complexes]:
    """Solve the pricing problem. Returns the most that a beam gains, and beams from best to worst.

    The gain is `λmax(Σ μ_n f_n f_nᴴ - Σ ν_j A_j)`, where `prices` are μ for each listener,
    then -ν for each load. With errors, any channels that they allow give a true bound.
    """
    rows, gains = np.vstack([channels, hap.rows]), np.maximum(prices[: len(channels)], 0)
    weights = np.append(gains, prices[len(channels) :] @ hap.weights)
    values, vectors = _eigenpairs(rows, weights)
    rounding = _EIGENVALUE_MARGIN * float(np.abs(weights) @ (np.abs(rows) ** 2).sum(axis=1))
    return max(float(values[0]) + rounding, 0), vectors


def _eigenpairs(channels: Complexes, weights: Floats) -> tuple[Floats, Complexes]:
    values, vectors = np.linalg.eigh((channels.T * weights) @ channels.conj())
    return values[::-1], vectors[:, ::-1]
