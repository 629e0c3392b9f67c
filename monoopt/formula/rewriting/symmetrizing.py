"""Finds a Hermitian matrix with the same determinant as one that is not, but for a constant.

`I + H.H @ H @ P` gives way to `I + H @ P @ H.H`, by Sylvester's identity. Otherwise a constant
factor may make it Hermitian, as `N` does for `I + S @ inv(N)`.
"""

import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.formula.forms import LinearForm, interval
from monoopt.formula.graph import Node
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting import algebra, matrices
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
_MOST_MISFIT = 1e-12  # So would factors that miss a Gram matrix of unit diagonal by more.


def log_det(matrix: AffineMatrix) -> LinearForm | None:
    """The logarithm of the determinant, if that is shown not to be negative."""
    transposed = AffineMatrix(matrix.nodes, matrix.terms.swapaxes(1, 2), matrix.errors)
    return _of_gram(matrix) or _of_gram(transposed) or _with_factor(matrix)


def log_det_between_roots(matrix: AffineMatrix) -> LinearForm | None:
    """That of `D + R @ G @ R` as that of `D + G @ R**2`, for a diagonal `R` such as `sqrt(P)`."""
    holds: Booleans = matrix.terms[1:] != 0
    products = [node for node in matrix.nodes if isinstance(node, kernel.Product)]
    if not products or holds.sum(axis=0).max() > 1:
        return None
    roots: dict[Node | None, Node] = {}
    for root in dict.fromkeys(it for node in products for it in node.arguments()):
        square = algebra.power(LinearForm.of(root), 2.0).node()
        if roots.setdefault(square, root) is not root:
            return None
    squares = {i: matrix.nodes[t] for t, i in np.argwhere(holds.diagonal(0, 1, 2)).tolist()}
    nodes = list(dict.fromkeys(squares.values()))
    terms = np.array([matrix.terms[0], *(0 * matrix.terms[0] for _ in nodes)])
    for t, i, j in np.argwhere(holds).tolist():
        node, pair = matrix.nodes[t], (squares.get(i), squares.get(j))
        is_product = node in products and {*node.arguments()} == {*map(roots.get, pair)}
        if not (is_product or pair == (node, node)):
            return None
        terms[1 + nodes.index(squares[j]), i, j] = matrix.terms[1 + t, i, j]
    return _of_gram(AffineMatrix(nodes, terms, np.zeros(terms.shape[:2])))


def _of_gram(matrix: AffineMatrix) -> LinearForm | None:
    """That of `D + G @ P`, for a semidefinite `G` and diagonals `D > 0` and `P >= 0`.

    Scaled to a unit diagonal, `G` is `F.H @ F + E`. Since `I + sqrt(P) @ F.H @ F @ sqrt(P)` is
    above `I`, the nuclear norm of `sqrt(P) @ E @ sqrt(P)` bounds the share by which `E` matters.
    """
    constant, terms = matrix.terms[0], matrix.terms[1:]
    diagonal, owns = constant.diagonal().real, abs(terms).max(axis=1) > 0
    if (constant != np.diag(diagonal)).any() or diagonal.min() <= 0 or owns.sum(axis=0).max() != 1:
        return None
    used = owns.sum(axis=0) > 0  # A constant column only gives its diagonal entry as a factor.
    gram = (terms.sum(axis=0) / diagonal)[np.ix_(used, used)]
    gains = gram.diagonal().real
    if gains.min() <= 0 or any(node.low < 0 for node in matrix.nodes):
        return None
    gram = gram / np.outer(np.sqrt(gains), np.sqrt(gains))
    if not (abs(gram * gram.T) <= 1 + _MOST_MISFIT).all():
        return None
    root, misfit = _root(gram)
    weights = owns[:, used] * gains
    highs = np.array([node.high for node in matrix.nodes])
    error = matrices.log_error(misfit * (highs @ weights.sum(axis=1)))
    if misfit > _MOST_MISFIT or error is None:
        return None
    small = np.array([np.eye(len(root)), *((root * weights[:, None]) @ adjoint(root))])
    sizes = (abs(root) * weights[:, None]) @ abs(root).T
    errors = (len(gains) + 4) * EPSILON * np.array([np.zeros(len(root)), *sizes.sum(axis=2)])
    if (proven := matrices.proven(AffineMatrix(matrix.nodes, small, errors))) is None:
        return None
    logarithms = np.log(diagonal)
    error += (len(diagonal) + 4) * EPSILON * float(abs(logarithms).sum())
    rest = LinearForm(float(logarithms.sum())) + interval(-error, error, proven)
    return matrices.log_det(proven) + rest


def _root(gram: Complexes) -> tuple[Complexes, float]:
    """`F` with few rows, and how far `F.H @ F` is from a diagonal similarity of the matrix."""
    order, scales = len(gram), _balancing(abs(gram))
    balanced = gram * scales / scales[:, None]
    values, vectors = np.linalg.eigh((balanced + adjoint(balanced)) / 2)
    kept = values > EIGENVALUE_ROUNDINGS * order * EPSILON
    root = adjoint(vectors[:, kept] * np.sqrt(values[kept]))
    # No entry is above 1. Each is rounded in six scalings, and in a sum over the root's rows.
    rounding = order * (len(root) + 8) * EPSILON
    return root, float(np.linalg.norm(balanced - adjoint(root) @ root)) + rounding


def _balancing(sizes: Floats) -> Floats:
    """Scales that make `sizes * scales / scales[:, None]` symmetric, by least squares."""
    weights = sizes * sizes.T
    logarithms = np.log(np.where(weights > 0, sizes, 1.0))
    laplacian = np.diag(weights.sum(axis=1)) - weights
    wanted = (weights * (logarithms - logarithms.T)).sum(axis=1) / 2
    scales: Floats = np.exp(np.linalg.lstsq(laplacian, wanted)[0])
    return scales


def _with_factor(matrix: AffineMatrix) -> LinearForm | None:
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
