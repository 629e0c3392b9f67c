"""A convex quadratic form as a sum of squares, whose tangents need no branching.

The squares are those of a Cholesky factor. The matrix is first shifted down by a bound on all
rounding errors, so that the squares are never above the form.
"""

import math
import sys
from typing import Any

import numpy as np

from monoopt._arrays import Floats
from monoopt.formula.forms import LinearForm, atom
from monoopt.formula.graph import UNDERFLOW, Node
from monoopt.formula.loading import kernel

# Soundness: the most that one operation is off, as a share of its result.
_UNIT_ROUNDOFF = sys.float_info.epsilon / 2
# Tuning: more turns worse-conditioned forms into squares, but keeps small gaps from closing.
MOST_ERROR = 1e-7
_LARGEST_FACTOR = 2500  # Tuning: a form in more variables would take seconds and a gigabyte.
_MOST_DENSE_ENTRIES = 1_000_000  # Tuning: filling more takes longer than importing sparse matrices.


def as_squares(form: LinearForm) -> LinearForm:
    """A form that is never above `form`, with squares for its quadratic part if that is convex."""
    squares, error = factorize(form)
    if error <= MOST_ERROR:
        return squares
    # A form that is written out, as `x @ Q @ x` is, loses as many digits in the user's own floats.
    is_written_out = all(
        min(map(len, _linear_factors(node)), default=1) == 1 for node in form.weights
    )
    return squares if is_written_out else form


def factorize(form: LinearForm) -> tuple[LinearForm, float]:
    """`form` with squares for its quadratic part, and the share by which that may exceed them.

    The form itself is returned, with no error, if it has no products or is not positive definite.
    """
    if not any(isinstance(node, kernel.Product) for node in form.weights):
        return form, 0.0
    pairs = {node: pair for node in form.weights if (pair := _linear_factors(node))}
    if not any(isinstance(node, kernel.Product) for node in pairs):
        return form, 0.0
    variables = list({v: None for pair in pairs.values() for factor in pair for v in factor})
    squared = {v for first, second in pairs.values() for v in first if v in second}
    if len(squared) < len(variables) or len(variables) > _LARGEST_FACTOR:
        return form, 0.0
    left, right = (_rows([pair[side] for pair in pairs.values()], variables) for side in (0, 1))
    left = left * np.array([form.weights[node] for node in pairs])[:, None]
    matrix = _symmetric(_dense(left.T @ right))
    if not ((matrix.diagonal() > UNDERFLOW).all() and np.isfinite(matrix).all()):
        return form, 0.0
    # Powers of two bring the diagonal near to 1 without rounding.
    units = np.exp2(np.round(np.log2(matrix.diagonal()) / 2))
    left, right, matrix = left / units, right / units, matrix / np.outer(units, units)
    shift = _rounding_errors(left, right, matrix)
    shifted = matrix - np.diag(shift)
    try:
        columns = np.linalg.cholesky(shifted).T * units
    except np.linalg.LinAlgError:
        return form, 0.0
    roots = [{variables[j]: float(it[j]) for j in it.nonzero()[0].tolist()} for it in columns]
    squares = [atom(kernel.EvenPower, LinearForm(0.0, root).node(), 2.0) for root in roots]
    rest = LinearForm(form.constant, {n: w for n, w in form.weights.items() if n not in pairs})
    # The form exceeds the squares by at most the shift plus the errors, so by twice the shift.
    least = float(np.linalg.eigvalsh(shifted)[0]) - 2 * shift.max()
    error = 2 * float(shift.max()) / least if least > 0 else math.inf
    return rest + LinearForm.sum([1.0] * len(squares), squares), float(error)


def _rounding_errors(left: Any, right: Any, matrix: Floats) -> Floats:
    """A diagonal that dominates the error of forming `matrix`, and of its Cholesky factor.

    An entry that sums k products is off by at most (k + 3) u times the sum of their sizes. For n
    variables, the factor's product is off by at most (n + 3) u sqrt(m_ii m_jj), with the shift's
    own rounding: each entry is an inner product of n terms, whose sizes Cauchy and Schwarz bound. A
    symmetric error is dominated by the diagonal of its absolute row sums.
    """
    counts = _dense((left != 0).T.astype(float) @ (right != 0))
    forming = _symmetric((counts + 3) * _dense(abs(left).T @ abs(right)))
    lengths = np.sqrt(matrix.diagonal())
    factoring = (len(matrix) + 3) * np.outer(lengths, lengths)
    errors: Floats = _UNIT_ROUNDOFF * (forming + factoring).sum(axis=1)
    return errors


def _symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2


def _rows(factors: list[dict[Node, float]], variables: list[Node]) -> Any:
    """A matrix with a row for each factor. A large one is sparse."""
    if len(factors) * len(variables) <= _MOST_DENSE_ENTRIES:
        return np.array([[factor.get(it, 0.0) for it in variables] for factor in factors])
    from scipy.sparse import csr_array  # Its import takes longer than a small solve.

    places = {variable: j for j, variable in enumerate(variables)}
    entries = [weight for factor in factors for weight in factor.values()]
    columns = [places[variable] for factor in factors for variable in factor]
    starts = np.cumsum([0, *map(len, factors)])
    return csr_array((np.array(entries), np.array(columns), starts), (len(factors), len(places)))


def _dense(matrix: Any) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def _linear_factors(node: Node) -> list[dict[Node, float]]:
    """Both factors of a product or a square. With a constant in one, expanding could cancel."""
    if isinstance(node, kernel.Product) or (isinstance(node, kernel.Power) and node.exponent == 2):
        factors = [LinearForm.of(node.a), LinearForm.of(node.b)]
        nodes = [node for factor in factors for node in factor.weights]
        if all(isinstance(node, kernel.Variable) for node in nodes):
            return [] if any(f.constant for f in factors) else [f.weights for f in factors]
    return []
