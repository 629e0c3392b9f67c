"""Finds a constant factor that makes a matrix Hermitian, as `N` does for `I + S @ inv(N)`."""

import numpy as np

from monoopt.formula.graph import LinearForm, interval
from monoopt.formula.rewriting import matrices
from monoopt.formula.rewriting.pencils import (
    EIGENVALUE_ROUNDINGS,
    EPSILON,
    AffineMatrix,
    Complexes,
    adjoint,
    row_sums,
)

# Tuning: the factor only advises, since the product is then cleaned and proven as any matrix is.
_MOST_ENTRIES = 1_000_000  # Of the linear system for the factor.
_NULL = 1e-11  # The share of the largest singular value below which one counts as zero.
_LARGEST_CONDITION = 1e8  # A worse factor would keep small gaps from closing.


def log_det(matrix: AffineMatrix) -> LinearForm | None:
    """`log det (A @ X) - log det X`, for an `X` that makes `A` or its adjoint semidefinite."""
    order = matrix.terms.shape[-1]
    if len(matrix.terms) * order**4 > _MOST_ENTRIES:
        return None
    for terms in (matrix.terms, adjoint(matrix.terms)):
        factor = _factor(terms)
        values = np.linalg.eigvalsh(factor)
        if not values[0] > values[-1] / _LARGEST_CONDITION:
            continue
        # Each entry of a product is off by `order + 2` roundings of its terms' sizes.
        sizes = abs(terms) @ abs(factor)
        errors = row_sums(sizes + adjoint(sizes), np.sqrt(factor.diagonal().real))
        product = AffineMatrix(matrix.nodes, terms @ factor, (order + 2) * EPSILON * errors)
        if (proven := matrices.proven(product)) is not None:
            error = EIGENVALUE_ROUNDINGS * order * EPSILON * float((values[-1] / values).sum())
            constant = LinearForm(float(np.log(values).sum())) + interval(-error, error, proven)
            return matrices.log_det(proven) - constant
    return None


def _factor(terms: Complexes) -> Complexes:
    """The Hermitian `X` nearest to the identity for which each `term @ X` is Hermitian."""
    order = terms.shape[-1]
    units = np.eye(order**2).reshape(-1, order, order)
    basis = ((1 + 1j) * units + (1 - 1j) * units.swapaxes(1, 2)) / 2
    sizes = abs(terms).max(axis=(1, 2), keepdims=True)
    products = (terms / np.where(sizes > 0, sizes, 1.0))[None] @ basis[:, None]
    skew = products - adjoint(products)
    system = (skew.real + skew.imag).reshape(order**2, -1)
    vectors, values, _ = np.linalg.svd(system, full_matrices=False)
    null = vectors[:, values <= _NULL * values[0]]
    factor: Complexes = np.tensordot(null @ (null.T @ np.eye(order).ravel()), basis, 1)
    return factor
