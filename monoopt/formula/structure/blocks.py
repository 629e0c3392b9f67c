"""Variables that quadratic forms tie together, and the semidefinite cone that stands for them."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from monoopt._arrays import Floats
from monoopt.formula.graph import UNDERFLOW, Node
from monoopt.formula.loading import kernel
from monoopt.formula.structure import ranks
from monoopt.formula.structure.spectra import EPSILON, Quadratic, largest_eigenvalue
from monoopt.formula.structure.sums import Pair

# Tuning:
_NEW_DIRECTION = 1e-7  # A vector joins the subspace if this share of it lies outside.
_MOST_WORK = 4e6  # Forms times the cube of the subspace's size. More make a solve take seconds.


class Block:
    """Proves rows for the forms of some variables, and finds values for those variables.

    The kernel's cone sees the forms only on a subspace, which takes in each eigenvector that its
    prices turn out to neglect. A row is proven on the whole space.

    Args:
        variables: The vector x.
        forms: The form that each coordinate stands for. The first is `x @ x`.

    Attributes:
        is_exact: Whether `prepare` has shown that the cone loses nothing.
    """

    def __init__(self, variables: list[kernel.Variable], forms: Mapping[Node, Quadratic]) -> None:
        self.variables, self.coordinates = variables, list(forms)
        self._matrices = np.array([form.matrix for form in forms.values()])
        self._errors = np.array([form.error for form in forms.values()])
        # Forming a weighted sum rounds each term, and then sums them.
        self._errors += (len(forms) + 2) * EPSILON * abs(self._matrices).sum(axis=2).max(axis=1)
        self.cone = kernel.Cone(self.coordinates, [node.low >= 0 for node in forms])
        self.is_exact = False
        self._basis: Floats = np.zeros((len(variables), 0))
        self._unknowns: ranks.Array = np.eye(len(variables))
        self._reduce: Callable[[ranks.Array], ranks.Array] | None = None

    def prepare(self, pairs: list[Pair]) -> bool:
        """Whether the cone is worth using, for the directions in which its coordinates gain."""
        forms = self._matrices / abs(self._matrices).sum(axis=2).max(axis=1)[:, None, None]
        if not np.isfinite(forms).all():
            return False
        axes = dict[Node, Floats](zip(self.variables, self._unknowns, strict=True))
        own = [pair for pair in pairs if pair.real in axes and pair.imag in axes]
        if 2 * len(own) == len(axes):
            unknowns = np.array([axes[it.real] + 1j * it.sign * axes[it.imag] for it in own])
            turn = (1j * unknowns.conj().T @ unknowns).real  # It multiplies them all by 1j.
            if abs(turn.T @ forms @ turn - forms).max() <= ranks.NEGLIGIBLE:
                self._unknowns = unknowns
        forms = self._unknowns @ forms @ self._unknowns.conj().T
        rises, falls = zip(*((it.gains_up, it.gains_down) for it in self.coordinates), strict=True)
        self._reduce = ranks.reduction(list(forms), list(rises), list(falls))
        self.is_exact = self._reduce is not None
        if self._reduce is None and rises[0] and falls[0]:
            # An equation on the norm seldom matters, as where more power is better anyway.
            self._reduce = ranks.reduction(list(forms), [False, *rises[1:]], list(falls))
        if self._reduce is None:
            return False
        leading = np.linalg.eigh(self._matrices[min(1, len(forms) - 1) :])[1][:, :, -2:]
        self._widen(np.hstack(list(leading)))
        return len(forms) * len(self._basis.T) ** 3 <= _MOST_WORK

    def support(self, prices: list[float]) -> list[float]:
        """The prices, with the first one set so that their row is never positive."""
        prices = prices[self.cone.first :][: len(self.coordinates)]
        weights = np.array([0.0, *prices[1:]])
        matrix = self._matrices.T @ weights
        if not math.isfinite(matrix.sum()):
            return [0.0] * len(prices)
        if self._basis.shape[1] < len(matrix):
            values, vectors = np.linalg.eigh(matrix)
            if values[-1] > -prices[0]:
                self._widen(vectors[:, -2:])  # A complex eigenvector is two real ones.
        else:
            values = np.linalg.eigvalsh(matrix)
        most = largest_eigenvalue(matrix, float(values[-1]))
        # The first coordinate is `x @ x` but for its own error, which also covers these sums.
        most += 2 * (float(abs(weights) @ self._errors) + abs(most) * self._errors[0]) + UNDERFLOW
        return [-float(most), *prices[1:]] if math.isfinite(most) else [0.0] * len(prices)

    def locate(self) -> Floats:
        """An x that is no worse than the cone's latest solution."""
        assert self._reduce is not None
        spread = self._unknowns @ self._basis
        covariance = spread @ np.array(self.cone.solution()) @ spread.conj().T
        if not np.isfinite(covariance).all():
            return np.zeros(len(self.variables))
        point: Floats = (self._unknowns.conj().T @ self._reduce(covariance)).real
        return point

    def _widen(self, vectors: Floats) -> None:
        """Add to the subspace what it lacks of some unit vectors."""
        axes, lengths, _ = np.linalg.svd(vectors - self._basis @ (self._basis.T @ vectors), False)
        if lengths[0] > _NEW_DIRECTION:
            self._basis = np.linalg.qr(np.c_[self._basis, axes[:, lengths > _NEW_DIRECTION]])[0]
            self.cone.set_forms((self._basis.T @ self._matrices @ self._basis).tolist())
