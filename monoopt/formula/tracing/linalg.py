"""Determinants, inverses and linear systems, with the arguments that NumPy and SciPy give them.

A matrix that is proven Hermitian and definite becomes atoms of its own. Any other is written out.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Node, refuse
from monoopt.formula.limits.boxes import NO_LIMIT
from monoopt.formula.rewriting import matrices, symmetrizing
from monoopt.formula.rewriting.logarithms import exp
from monoopt.formula.rewriting.matrices import Semidefinite
from monoopt.formula.rewriting.pencils import AffineMatrix, Complexes, has_limits, row_sums
from monoopt.formula.tracing import expansion
from monoopt.formula.tracing.arrays import Traced, is_complex, is_traced, objects, traced
from monoopt.formula.tracing.complex_terms import ComplexTerm, LazyTerm
from monoopt.formula.tracing.feasible import ask_for_constraints, proven_where_feasible
from monoopt.formula.tracing.inverses import InverseTerm
from monoopt.formula.tracing.terms import Term, apply, form_of, is_zero

# Limit: tracing a larger matrix's entries would take many seconds.
LARGEST_ORDER = 32
# Soundness: weights that are products of the same numbers, in another order, differ by this share.
_SAME_PRODUCT = 1e-14
# What SciPy reads of a matrix that it is told has a structure.
_BANDS = {
    "diagonal": (0, 0),
    "tridiagonal": (-1, 1),
    "upper triangular": (0, np.inf),
    "lower triangular": (-np.inf, 0),
}
_MIRRORED = ("sym", "symmetric", "her", "hermitian", "pos", "positive definite")


class SlogdetResult(NamedTuple):
    """As NumPy's own."""

    sign: Any
    logabsdet: Any


def det(a: Any, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    """The determinant of each matrix."""
    return _of_each(_det, _square(a), ())


def slogdet(a: Any) -> SlogdetResult:
    """The sign of each determinant, and the logarithm of its absolute value."""
    both = objects(_of_each(_slogdet, _square(a), (2,)))
    return SlogdetResult(traced(both[..., 0]), traced(both[..., 1]))


def inv(
    a: Any,
    overwrite_a: bool = False,
    check_finite: bool = True,
    *,
    assume_a: str | None = None,
    lower: bool = False,
) -> Any:
    """The inverse of each matrix."""
    a = _as_assumed(_square(a), assume_a, lower)
    return _of_each(_inverse, a, a.shape[-2:])


def solve(
    a: Any,
    b: Any,
    lower: bool = False,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
    assume_a: str | None = None,
    transposed: bool = False,
) -> Any:
    """The solution of each system."""
    inverse = inv(a, assume_a=assume_a, lower=lower)
    return (inverse.swapaxes(-1, -2) if transposed else inverse) @ objects(b).view(Traced)


def matrix_power(a: Any, n: int) -> Any:
    """A whole power of each matrix."""
    a = _square(inv(a) if n < 0 else a)
    own = np.linalg.matrix_power._implementation  # type: ignore[attr-defined]
    return _of_each(lambda it: own(it, abs(n)), a, a.shape[-2:])


def _square(a: Any) -> Any:
    a = objects(a)
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise np.linalg.LinAlgError("Last 2 dimensions of the array must be square")
    return a


def _as_assumed(a: Any, structure: str | None, lower: bool) -> Any:
    rows, columns = np.indices(a.shape[-2:])
    if structure in _BANDS:
        first, last = _BANDS[structure]
        return np.where((first <= columns - rows) & (columns - rows <= last), a, 0.0)
    if structure in _MIRRORED:
        is_symmetric = structure.startswith("sym")
        mirror = a.swapaxes(-1, -2) if is_symmetric else np.conjugate(a.swapaxes(-1, -2))
        a = np.where(rows >= columns if lower else rows <= columns, a, mirror)
        if not is_symmetric and is_complex(a):
            a = np.where(rows == columns, objects(a.view(Traced).real), a)
    elif structure not in (None, "gen", "general", "banded"):
        refuse(f"assume_a={structure!r} cannot be traced; leave it out")
    return a


def _of_each(function: Callable[[Any], Any], stack: Any, shape: tuple[int, ...]) -> Any:
    """`function` of each matrix in a stack, where it gives an array of a shape."""
    results = np.empty(stack.shape[:-2] + shape, object)
    for index in np.ndindex(stack.shape[:-2]):
        results[index] = function(stack[index])
    return traced(results)


def _det(a: Any) -> Any:
    if (logarithm := _log_det(a)) is None:
        return expansion.determinant(a)
    size = Term(exp(logarithm) if logarithm.weights else LinearForm(np.exp(logarithm.constant)))
    return ComplexTerm(size, 0.0) if is_complex(a) else size


def _slogdet(a: Any) -> list[Any]:
    if (logarithm := _log_det(a)) is not None:
        sign: Any = 1.0
        if not logarithm.limits()[0] > -NO_LIMIT:  # The sign of a singular matrix is zero.
            sign = LazyTerm(lambda: np.sign(cast(Any, Term(exp(logarithm)))))
        return [sign + 0j if is_complex(a) else sign, Term(logarithm)]
    value = expansion.determinant(a)
    size = abs(value)
    if not is_traced(value):
        return [np.sign(value), np.log(size)]
    real, imag = LazyTerm(lambda: value.real / size), LazyTerm(lambda: value.imag / size)
    return [ComplexTerm(real, imag) if is_complex(a) else real, apply("log", np.log, size)]


def _inverse(a: Any) -> Any:
    affine = _affine(a)
    matrix = None if affine is None else _definite(affine)
    if matrix is None:
        return expansion.inverse(a)
    order, zero, has_parts = len(a), LinearForm(0.0), is_complex(a)
    entries = np.empty(a.shape, object)
    for row, column in np.ndindex(a.shape):
        weight = np.zeros((order, order), complex)
        weight[column, row] = 1.0
        entry: Any = InverseTerm({(matrix, None): weight}, zero)
        if has_parts:
            entry = ComplexTerm(entry, InverseTerm({(matrix, None): -1j * weight}, zero))
        entries[row, column] = entry
    return entries


def _log_det(a: Any) -> LinearForm | None:
    """The logarithm of the determinant, if that is proven not to be negative."""
    parts = [part for entry in a.flat for part in (entry.real, entry.imag)]
    if any(isinstance(part, InverseTerm) for part in parts) and (gain := _log_det_gain(a)):
        return gain
    if (affine := _affine(a)) is None:
        return None
    if (logarithm := symmetrizing.log_det_between_roots(affine)) is not None:
        return logarithm
    matrix = matrices.proven(affine) or proven_where_feasible(affine)
    return symmetrizing.log_det(affine) if matrix is None else matrices.log_det(matrix)


def _definite(affine: AffineMatrix) -> Semidefinite | None:
    matrix = matrices.proven(affine)
    return proven_where_feasible(affine) if matrix is None or matrix.floor is None else matrix


def _affine(a: Any) -> AffineMatrix | None:
    """The matrix, unless it is better taken entry by entry."""
    if not is_traced(a) or expansion.is_diagonal(a):
        return None
    if len(a) > LARGEST_ORDER:
        refuse(f"a matrix of variables has {len(a)} rows, and the limit is {LARGEST_ORDER}")
    real, imag = ([_form(getattr(it, part)) for it in a.flat] for part in ("real", "imag"))
    matrix = AffineMatrix.of(real, imag)
    if not all(map(has_limits, matrix.nodes)):
        ask_for_constraints()
    return matrix


def _form(part: Any) -> LinearForm:
    form = form_of(part)
    if form is None:
        refuse("a matrix holds a comparison, or something else that is no number")
    form.check_finite()
    return form


def _log_det_gain(a: Any) -> LinearForm | None:
    """That of `c * I + U @ inv(N) @ V` is that of `N + V @ U / c` over `N`, as Sylvester showed."""
    found = _weights_of_inverse(a)
    if found is None:
        return None
    matrix, scale, weights = found
    table = np.array(list(weights.values()))  # Each is `V[m, k] * U[i, l]` at `[i, k, m, l]`.
    size = len(a) * table.shape[-1]
    left, right = table.transpose(0, 1, 4, 2, 3), table.transpose(0, 2, 3, 1, 4)
    if not (_has_rank_one(left.reshape(-1, size)) or _has_rank_one(right.reshape(-1, size))):
        return None
    changed = matrix.matrix
    if scale == 0 and size == len(a) ** 2:  # Then `U` and `V` are square, and `N` drops out.
        changed, scale = AffineMatrix([], 0 * changed.terms[:1], 0 * changed.errors[:1]), 1.0
    if not scale > 0:
        return None
    for node, weight in weights.items():
        factor = LinearForm(1.0) if node is None else LinearForm.of(node)
        error = _SAME_PRODUCT * row_sums(np.trace(abs(weight)), matrix.pencil.units)
        changed = changed.plus(factor / scale, np.trace(weight), error)
    gain = matrices.log_det_gain(matrix, changed)
    return None if gain is None else gain + LinearForm(len(a) * float(np.log(scale)))


def _weights_of_inverse(a: Any) -> tuple[Semidefinite, float, dict[Node | None, Complexes]] | None:
    """`N`, `c` and `W`, if `a` is `c * I + sum(node * trace(W[node] @ inv(N)))`, entry by entry."""
    found: dict[tuple[Semidefinite, Node | None], Complexes] = {}
    rests = np.empty((2, *a.shape), object)
    for side, row, column in np.ndindex(rests.shape):
        part = a[row, column].imag if side else a[row, column].real
        rests[side, row, column] = Term(part.rest) if isinstance(part, InverseTerm) else part
        for key, weight in part.expanded().items() if isinstance(part, InverseTerm) else ():
            if key not in found:
                found[key] = np.zeros(rests.shape + weight.shape, complex)
            found[key][side, row, column] = weight
    first, (matrix, *others) = _form(rests[0, 0, 0]), {matrix for matrix, _ in found}
    rests[0] -= first.constant * np.eye(len(a))
    if others or not all(map(is_zero, rests.flat)):
        return None
    if not matrix.matrix.terms.imag.any():
        weights = {node: it[0].real + 1j * it[1].real for (_, node), it in found.items()}
    elif all(
        (abs(it[1] + 1j * it[0]) <= _SAME_PRODUCT * abs(it[0])).all() for it in found.values()
    ):
        weights = {node: it[0] for (_, node), it in found.items()}
    else:
        return None
    return matrix, first.constant, weights


def _has_rank_one(table: Complexes) -> bool:
    """Whether it has, to within the rounding of each entry's row and column."""
    sizes = abs(table)
    row, column = np.unravel_index(sizes.argmax(), sizes.shape)
    miss = abs(table - np.outer(table[:, column], table[row] / table[row, column]))
    scales = np.outer(sizes.max(axis=1), sizes.max(axis=0) / sizes[row, column])
    return bool((miss <= _SAME_PRODUCT * scales).all())
