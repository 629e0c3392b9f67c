"""Proves a matrix definite wherever the constraints hold, as `I + H @ Q @ H.conj().T` is if they
keep a covariance matrix `Q` of variables semidefinite.

The matrix is whitened by its constant, and projected onto the range of its other terms. By
Sylvester's criterion, that small matrix is definite if a search finds no feasible point at which a
leading minor fails to be positive.
"""

import numpy as np

from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Node, current
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting import pencils
from monoopt.formula.rewriting.matrices import Semidefinite
from monoopt.formula.rewriting.pencils import AffineMatrix, Complexes, adjoint
from monoopt.formula.tracing import expansion
from monoopt.formula.tracing.arrays import objects
from monoopt.formula.tracing.terms import Term

# Tuning: a failure only means that the matrix is written out.
_LARGEST_RANK = 3  # No search closes on the minors of a larger matrix.
_KEPT_SHARE = 0.1  # Of the constant, as a floor. The rest is room for the search.
_NEGLIGIBLE = 1e-10  # The share of the largest singular value below which a direction is left out.
# Soundness: an engineering margin. What whitening and projecting miss must be below this share of
# the constant, by an estimate that is far above their rounding, and five times it is given up.
_MOST_MISSED = 0.01


class ConstraintsWantedError(BaseException):
    """A matrix needs the constraints to be known first. `except Exception` lets this pass."""


def ask_for_constraints() -> None:
    """Have the objective traced again after the constraints, unless that has been done."""
    if current().awaits_constraints and current().field == "objective":
        raise ConstraintsWantedError


def proven_where_feasible(matrix: AffineMatrix) -> Semidefinite | None:
    """The objective's matrix, if it is Hermitian, and definite at every feasible point."""
    graph = current()
    ask_for_constraints()
    are_variables = all(isinstance(node, kernel.Variable) for node in matrix.nodes)
    if graph.field != "objective" or graph.are_positive is None:
        return None
    if not (are_variables and all(map(pencils.has_limits, matrix.nodes))):
        return None
    pencil = pencils.as_pencil(matrix)
    floor = None if pencil is None else pencils.floor_below(pencil.terms[:1], pencil.shift())
    if pencil is None or floor is None or (pencil.shift() > _MOST_MISSED * floor).any():
        return None
    terms, places = _reduced(matrix), [graph.variables.index(node) for node in matrix.nodes]
    if terms is None or not graph.are_positive(lambda x: _minors(terms, [x[j] for j in places])):
        return None
    graph.needs_feasibility = True
    return Semidefinite(matrix, pencil, _KEPT_SHARE / 2 * floor)


def _reduced(matrix: AffineMatrix) -> Complexes | None:
    """The terms of the variables, in a basis of their range in which the constant is `I`."""
    terms = (matrix.terms + adjoint(matrix.terms)) / 2
    whitener = np.linalg.inv(np.linalg.cholesky(terms[0]))
    white = whitener @ terms @ adjoint(whitener)
    reaches = matrix.reaches()[1:, None, None]
    vectors, values, _ = np.linalg.svd(np.hstack(list(reaches * white[1:])), full_matrices=False)
    basis = vectors[:, values > _NEGLIGIBLE * values[0]]
    reduced: Complexes = adjoint(basis) @ white[1:] @ basis
    missed = (reaches * abs(white[1:] - basis @ reduced @ adjoint(basis))).sum()
    missed += abs(white[0] - np.eye(len(whitener))).sum()
    return reduced if basis.shape[1] <= _LARGEST_RANK and missed <= _MOST_MISSED else None


def _minors(terms: Complexes, variables: list[Node]) -> list[LinearForm]:
    """The leading minors of the reduced matrix less its floor."""
    order = terms.shape[-1]
    terms = (terms + adjoint(terms)) / 2
    factors = objects([Term(LinearForm.of(variable)) for variable in variables])
    entries = objects(terms if terms.imag.any() else terms.real).T @ factors
    entries += objects((1 - _KEPT_SHARE) * np.eye(order))
    return [expansion.determinant(entries[:k, :k]).real.form for k in range(1, order + 1)]
