"""Hermitian matrices as real numbers. No other module embeds complex numbers for a solver.

A matrix of order k is k² reals: its diagonal, then the real parts of the entries above the
diagonal, row by row, then their imaginary parts.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from monoopt._arrays import Floats, Indices
from monoopt.conic.affine import Affine, Variables
from monoopt.conic.cones import triangle


class HermitianMatrix:
    """A Hermitian matrix of variables.

    Attributes:
        entries: Its real numbers.
        order: Its number of rows.
    """

    def __init__(self, entries: Variables, order: int) -> None:
        self.entries = entries
        self.order = order

    def trace(self) -> Affine:
        """The sum of its diagonal."""
        return self.entries[: self.order].sum()

    def quadratic_forms(self, vectors: NDArray[np.complex128]) -> Affine:
        """`fᴴ W f` for each row f of `vectors`."""
        weights = outer_products(vectors)
        weights[:, self.order :] *= 2
        return weights @ self.entries

    def value(self, solution: Floats) -> NDArray[np.complex128]:
        """The matrix in a solution."""
        return _matrix(solution[self.entries.span], self.order)


def outer_products(vectors: NDArray[np.complex128]) -> Floats:
    """The real numbers of `f fᴴ`, in one row for each row f of `vectors`."""
    rows, columns = _above_diagonal(vectors.shape[1])
    above = vectors[:, rows] * vectors[:, columns].conj()
    return np.concatenate([np.abs(vectors) ** 2, above.real, above.imag], axis=1)


def real_entries(matrices: NDArray[np.complex128] | Floats) -> Floats:
    """The real numbers of `(count, order, order)` Hermitian matrices, in one row for each."""
    rows, columns = _above_diagonal(matrices.shape[1])
    above = matrices[:, rows, columns]
    return np.concatenate([matrices.diagonal(axis1=1, axis2=2).real, above.real, above.imag], 1)


def dual_matrix(dual: Floats, order: int) -> NDArray[np.complex128]:
    """The Hermitian Y for which `tr(M Y)` is `dual` times the rows in which M is embedded."""
    sources, factors, _, _ = embedding(order)
    weights = np.bincount(sources, factors * dual).astype(float)
    weights[order:] /= 2  # The trace counts each entry off the diagonal twice.
    return _matrix(weights, order)


@cache
def embedding(order: int) -> tuple[Indices, Floats, Indices, Indices]:
    """How `[[Re, -Im], [Im, Re]]` is packed into the rows of a real semidefinite cone.

    Returns:
        For each row: which of the matrix's real numbers it holds, the factor on that number, and
        the rows that hold the diagonal entries of its row and of its column.
    """
    real, imaginary, skew = _places(order)
    ones = np.ones((order, order))
    sources = np.block([[real, imaginary], [imaginary, real]])
    signs = np.block([[ones, -skew], [skew, ones]])
    down, across, weights = triangle(2 * order)
    diagonal = np.flatnonzero(down == across)
    return sources[down, across], signs[down, across] * weights, diagonal[down], diagonal[across]


def _matrix(entries: Floats, order: int) -> NDArray[np.complex128]:
    """The Hermitian matrix that has these real numbers."""
    real, imaginary, skew = _places(order)
    matrix = entries[real].astype(complex)
    matrix.imag = skew * entries[imaginary]
    return matrix


@cache
def _places(order: int) -> tuple[Indices, Indices, Indices]:
    """Where each entry's real and imaginary parts stand, and the sign of the imaginary one."""
    rows, columns = _above_diagonal(order)
    real = np.diag(np.arange(order))
    real[rows, columns] = real[columns, rows] = order + np.arange(len(rows))
    imaginary = np.where(np.eye(order, dtype=bool), 0, real + len(rows))
    return real, imaginary, np.sign(np.arange(order) - np.arange(order)[:, None])


@cache
def _above_diagonal(order: int) -> tuple[Indices, Indices]:
    return np.triu_indices(order, 1)
