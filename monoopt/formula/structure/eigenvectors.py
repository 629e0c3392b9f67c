"""Writes a dense quadratic form by its eigenvectors, as `sum(value * (vector @ x) ** 2)`.

Only the squares that bend the wrong way need splits, and those go along their eigenvectors. A
semidefinite form needs none. Whatever the decomposition misses, and all rounding, is dominated by
a diagonal, whose squares are added: unlike a constant, that error shrinks with a loose box.
"""

import sys

import numpy as np

from monoopt._arrays import Floats
from monoopt.formula.forms import LinearForm, atom
from monoopt.formula.graph import Node
from monoopt.formula.loading import kernel
from monoopt.formula.structure.substitution import substitute
from monoopt.formula.structure.sums import QuadraticSum, quadratic_sums

# Soundness: twice the most that one operation is off, which also covers the errors' own sums.
_EPSILON = sys.float_info.epsilon
# Limit: beyond this, products of an entry and two widths could leave the floats.
_LARGEST = 1e50
# Tuning:
_LEAST_VARIABLES = 5  # Smaller forms close as fast by their products.
_LEAST_DENSITY = 0.5  # The share of entries that are not zero. McCormick's planes suit fewer.
_MOST_WRONG = 0.5  # The share of the eigenvalues that may bend the wrong way.
_NO_EIGENVALUE = 1e-13  # A smaller share of the largest is left to the diagonal.
_MOST_ERROR = 1e-8  # As a share of a variable's own square. More may keep a small gap open.

_Scaled = tuple[Floats, Floats, Floats, Floats]  # The variables' units, and a decomposition.


def with_eigenvectors(program: kernel.Program) -> kernel.Program | None:
    """A program that is nowhere lower, or `None` if no quadratic form gains from this."""
    tops = [program.objective, *(limit.node for limit in program.constraints)]
    if len(program.variables) < _LEAST_VARIABLES or not any(
        sum(map(_joins_variables, top.arguments())) >= _LEAST_VARIABLES for top in tops
    ):
        return None
    leaves, sums = quadratic_sums(program)
    program.propagate_direction()
    inner = {it for node in program.atoms for it in node.arguments()}  # It could leave a domain.
    forms = {
        it.node: new for it in sums if it.node not in inner and (new := _as_squares(it, leaves))
    }
    if not forms:
        return None
    better = substitute(program, forms)
    better.stand_for(program.original, program.sources)
    return better


def _joins_variables(node: Node) -> bool:
    free = kernel.Variable, kernel.Linear
    return (
        isinstance(node, kernel.Product) and isinstance(node.a, free) and isinstance(node.b, free)
    )


def _as_squares(it: QuadraticSum, leaves: list[Node]) -> LinearForm | None:
    """A form that is no worse than a sum, on the one side on which that matters."""
    side = float(it.node.gains_up - it.node.gains_down)
    used = np.flatnonzero((it.left != 0).any(axis=0) | (it.right != 0).any(axis=0))
    has_products = sum(isinstance(term, kernel.Product) for term in it.terms) >= _LEAST_VARIABLES
    if not (side and has_products and len(used) >= _LEAST_VARIABLES and used[-1] < len(leaves)):
        return None
    variables = [leaves[i] for i in used]
    widths = np.array([x.high - x.low for x in variables])
    left, right = side * it.weights[:, None] * it.left[:, used], it.right[:, used]
    found = _in_good_units(left, right, np.where(widths > 0, widths, 1.0))
    if found is None:
        return None
    units, values, vectors, diagonal = found
    rows = [*(vectors / units).tolist(), *np.diag(1 / units).tolist()]
    forms = (
        LinearForm(0.0, {x: w for x, w in zip(variables, row, strict=True) if w}) for row in rows
    )
    squares = (atom(kernel.EvenPower, form.node(), 2.0) for form in forms)
    return it.rest + LinearForm.sum((side * np.r_[values, diagonal]).tolist(), squares)


def _in_good_units(left: Floats, right: Floats, widths: Floats) -> _Scaled | None:
    """A decomposition in units of the widths, unless a loose limit drowns the other variables."""
    own = abs((left * right).sum(axis=0))

    def error(found: _Scaled) -> float:
        return float((found[3] / (own * found[0] ** 2)).max())

    found = _in_units(left, right, widths)
    if found is None or not own.all() or error(found) < _MOST_ERROR:
        return found
    return min(found, _in_units(left, right, own**-0.5) or found, key=error)


def _in_units(left: Floats, right: Floats, sizes: Floats) -> _Scaled | None:
    units = np.exp2(np.round(np.log2(sizes)))  # These scale exactly.
    left, right = left * units, right * units
    found = _decomposition(left, right) if all(map(_is_moderate, (units, left, right))) else None
    return None if found is None else (units, *found)


def _is_moderate(numbers: Floats) -> bool:
    sizes = abs(numbers[numbers != 0])
    return bool(((sizes > 1 / _LARGEST) & (sizes < _LARGEST)).all())


def _decomposition(left: Floats, right: Floats) -> tuple[Floats, Floats, Floats] | None:
    """Eigenvalues, eigenvectors in rows and a diagonal, that together dominate `left.T @ right`."""
    matrix = left.T @ right
    matrix = (matrix + matrix.T) / 2
    if np.count_nonzero(matrix) < _LEAST_DENSITY * matrix.size:
        return None
    values, columns = np.linalg.eigh(matrix)
    kept = abs(values) > _NO_EIGENVALUE * abs(values).max()
    values, vectors = values[kept], columns.T[kept]
    if (values > 0).sum() > _MOST_WRONG * len(matrix):
        return None
    vectors[abs(vectors) < 1 / _LARGEST] = 0.0
    weighted = values[:, None] * vectors
    # A sum of k products, each of whose factors was rounded, is off by under (k + 4) roundings.
    errors = (len(left) + 4) * abs(left).T @ abs(right)
    errors += (len(values) + 4) * abs(weighted).T @ abs(vectors)
    errors = 2 * abs(matrix - weighted.T @ vectors) + _EPSILON * errors
    # A symmetric matrix is dominated by the diagonal of its absolute row sums.
    return values, vectors, (errors + errors.T).sum(axis=1) / 2
