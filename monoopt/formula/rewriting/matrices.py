"""Log-determinants and inverses of definite matrices, rewritten into the atoms that bound best."""

import math
from typing import cast

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.formula.forms import LARGEST_SCALE, LinearForm, interval
from monoopt.formula.graph import Node, current
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting import pencils
from monoopt.formula.rewriting.gram import floor_of_squares, in_monomials
from monoopt.formula.rewriting.pencils import (
    EIGENVALUE_ROUNDINGS,
    EPSILON,
    AffineMatrix,
    Complexes,
    Pencil,
    adjoint,
)

# Soundness: an engineering margin, far above the rounding of the sums that give an atom its limit
# for the whole box. Those of each smaller box are tighter.
_LIMIT_ROOM = 1e-9
# Soundness: what is left of a weight that others have used up, by a few roundings each.
_WEIGHT_ROUNDING = 1e-15
# Tuning: a diagonal that falls by a larger share rules out a pair without further work.
_FALL = 1e-8
_LARGEST_SHARE = 0.5  # Tuning: a rewrite whose argument is less sure than this is not made.


@attrs.frozen(eq=False)
class Semidefinite:
    """A Hermitian matrix that is proven semidefinite on the whole box.

    Attributes:
        floor: A positive diagonal that is below it, if it is definite.
    """

    matrix: AffineMatrix
    pencil: Pencil
    floor: Floats | None


@attrs.frozen(eq=False)
class _RankOne:
    """An atom that is `trace(weight @ inv(of))`, for a weight of rank one to within `error`.

    Attributes:
        miss: The most by which that error moves the atom's value.
    """

    of: Semidefinite
    weight: Complexes
    error: Floats
    miss: float


def proven(matrix: AffineMatrix) -> Semidefinite | None:
    """The matrix, if it can be proven Hermitian and semidefinite. Equal ones are shared."""
    known = current().matrices
    key = *matrix.nodes, matrix.terms.tobytes(), matrix.errors.tobytes()
    if key not in known:
        current().check_time()
        found = _proven(matrix, is_square=False)
        if (found is None or found.floor is None) and (expanded := in_monomials(matrix)):
            found = _proven(expanded, is_square=True) or found
        known[key] = found
    return cast(Semidefinite | None, known[key])


def _proven(matrix: AffineMatrix, is_square: bool) -> Semidefinite | None:
    pencil = pencils.as_pencil(matrix)
    if pencil is None:
        return None
    lowest = pencils.lowest_matrices(pencil)
    floor = None if lowest is None else pencils.floor_below(lowest[0], pencil.shift())
    if floor is None and is_square:
        floor = floor_of_squares(matrix, pencil.shift())
    if floor is None and (lowest is None or not pencils.are_semidefinite(*lowest)):
        return None
    return Semidefinite(matrix, pencil, floor)


def log_det(of: Semidefinite) -> LinearForm:
    """The logarithm of the determinant."""
    least = -math.inf
    if of.floor is not None:
        least = float(np.log(of.floor).sum() - _LIMIT_ROOM * (1 + abs(np.log(of.floor)).sum()))
    node = current().add(of, kernel.LogDet, of.pencil.nodes, of.pencil.for_kernel(), least)
    current().matrices[node] = of
    return LinearForm.of(node)


def inverse_form(of: Semidefinite, weight: Complexes) -> LinearForm:
    """The real part of `trace(weight @ inv(of))`, as a convex atom less another.

    In the units of the floor, the inverse is below the identity. So a change of the weight moves
    the trace by at most the sum of its absolute eigenvalues, which is the atoms' slack.
    """
    assert of.floor is not None
    roots, order = np.sqrt(of.floor), len(of.floor)
    scaled = weight / np.outer(roots, roots)
    hermitian = (scaled + adjoint(scaled)) / 2
    values, vectors = np.linalg.eigh(hermitian)
    rounding = EIGENVALUE_ROUNDINGS * order * EPSILON * float(np.linalg.norm(scaled))
    slack = order * rounding + float(abs(values)[abs(values) <= rounding].sum())
    # The inverse is Hermitian only to within the margins, and that meets the weight's skew part.
    skew = float(abs(scaled - hermitian).sum() * (of.pencil.shift() / of.floor).max())
    slack, total = slack + skew, LinearForm(0.0)
    for sign in (1.0, -1.0):
        if (kept := sign * values > rounding).any():
            columns = np.ascontiguousarray(
                (vectors[:, kept] * np.sqrt(abs(values[kept]))).T * roots
            )
            ceiling = (float(abs(values[kept]).sum()) + slack) * (1 + _LIMIT_ROOM)
            arguments = of.pencil.for_kernel(), columns.view(float).tolist(), slack, ceiling
            key = of, columns.tobytes(), slack
            node = current().add(key, kernel.InverseForm, of.pencil.nodes, *arguments)
            if len(columns) == 1:
                outer = np.outer(columns, columns.conj())
                miss = _nuclear_distance(sign * hermitian, outer / np.outer(roots, roots)) + skew
                known = _RankOne(of, outer, 2 * slack * of.floor, min(miss, slack))
                current().matrices[node] = known
            total += LinearForm(0.0, {node: sign})
    return total


def _nuclear_distance(a: Complexes, b: Complexes) -> float:
    """A bound on the sum of their difference's singular values. Each is rounded a few times."""
    return float(math.sqrt(len(a)) * np.linalg.norm(a - b) + 4 * EPSILON * np.linalg.norm(a))


def log_of_one_plus(a: LinearForm) -> LinearForm | None:
    """`log(1 + x * h.H @ inv(A) @ h)` as `log det (A + x * h @ h.H) - log det A`, if it is that."""
    term, weight = a.single()
    known = current().matrices
    pairs = [(term, LinearForm(1.0))]
    if isinstance(term, kernel.Product):
        pairs = [(term.a, LinearForm.of(term.b)), (term.b, LinearForm.of(term.a))]
    for node, factor in pairs:
        if isinstance(form := known.get(node), _RankOne):
            changed = form.of.matrix.plus(factor * weight, form.weight, form.error)
            error = _magnified_miss(form, factor * weight, changed)
            if error is None or (gain := log_det_gain(form.of, changed)) is None:
                return None
            return gain + interval(-error, error, a.node()) if error else gain
    return None


def _magnified_miss(form: _RankOne, x: LinearForm, changed: AffineMatrix) -> float | None:
    """How far the miss of `g = h.H @ inv(A) @ h` moves `log(1 + x * g)` beyond the margins.

    They cover it for `x >= 0`. Below, it is magnified by `1 / (1 + x * g)`, which is
    `1 - x * h.H @ inv(changed) @ h` by Sherman and Morrison's formula.
    """
    if (fall := -x.limits()[0]) <= 0:
        return 0.0
    if (other := proven(changed)) is None or other.floor is None:
        return None
    return log_error(
        fall * form.miss * (1 + fall * form.weight.diagonal().real @ (1 / other.floor))
    )


def log_error(share: float) -> float | None:
    """The most that a logarithm moves if its argument does by a share, unless that is large."""
    return float(share / (1 - share)) * (1 + _LIMIT_ROOM) if share < _LARGEST_SHARE else None


def log_det_gain(of: Semidefinite, changed: AffineMatrix) -> LinearForm | None:
    """`log det changed - log det of`, if the changed matrix is semidefinite too."""
    if (ratio := _ratio(changed, of)) is not None:
        return ratio
    if (other := proven(changed)) is None:
        return None
    ratio = _ratio(of.matrix, other)
    return log_det(other) - log_det(of) if ratio is None else -ratio


def squared_limit(excess: LinearForm) -> LinearForm | None:
    """`norm**2 - most**2` for `norm - most`, if a matrix has terms of the squares in that norm.

    Planes around the norm would leave those squares free to rise.
    """
    graph, (node, weight) = current(), excess.single()
    if not (graph.matrices and node in graph.squares and weight > 0):
        return None
    if not 1 / LARGEST_SCALE < (most := -excess.constant / weight) < LARGEST_SCALE:
        return None
    known = (it.pencil for it in graph.matrices.values() if isinstance(it, Semidefinite))
    square: LinearForm = graph.squares[node]
    if all(square.weights.keys().isdisjoint(it.nodes) for it in known):
        return None
    return square - LinearForm(most * most)


def as_ratios(form: LinearForm) -> LinearForm:
    """`form`, with each `log det (N + S) - log det N` in it as one atom."""
    if not (known := current().matrices):
        return form
    weights = {node: w for node, w in form.weights.items() if isinstance(node, kernel.LogDet)}
    left, ratios = dict(weights), LinearForm(0.0)
    for bottom in (node for node, weight in weights.items() if weight < 0):
        tops = [node for node, weight in left.items() if weight > 0]
        for top in sorted(tops, key=lambda node: abs(left[node] + left[bottom])):
            if left[bottom] < 0 and (ratio := _ratio(known[top].matrix, known[bottom])):
                share = min(left[top], -left[bottom])
                ratios += ratio * share
                for node, rest in ((top, left[top] - share), (bottom, left[bottom] + share)):
                    left[node] = rest if abs(rest) > _WEIGHT_ROUNDING * abs(weights[node]) else 0.0
    if not ratios.weights:
        return form
    kept = {node: weight for node, weight in (form.weights | left).items() if weight}
    return LinearForm(form.constant, kept, form.size, form.has_fractions) + ratios


def _ratio(top: AffineMatrix, bottom: Semidefinite) -> LinearForm | None:
    """The atom, if the top is the bottom plus semidefinite terms whose factors are not negative."""
    below = bottom.matrix
    if bottom.floor is None or top.terms.shape[1:] != below.terms.shape[1:]:
        return None
    nodes = list(dict.fromkeys([*below.nodes, *top.nodes]))
    places = [0, *(nodes.index(node) + 1 for node in top.nodes)]
    added = np.zeros((len(nodes) + 1, *top.terms.shape[1:]), complex)
    added[places] = top.terms
    reaches, units = AffineMatrix(nodes, added, top.errors).reaches(), bottom.pencil.units
    added[: len(below.terms)] -= below.terms
    if (reaches[:, None] * added.diagonal(0, 1, 2).real < -_FALL * units**2).any():
        return None
    # The difference is exact but for a rounding of its own size, which the margins cover.
    errors = np.zeros(added.shape[:2])
    errors[places] = top.errors
    errors[: len(below.terms)] += below.errors
    is_kept = added.any(axis=(1, 2)) | errors.any(axis=1)
    factors: list[Node] = [LinearForm(1.0).node(), *nodes]
    pencil = pencils.as_pencil(
        AffineMatrix(
            [*below.nodes, *(factors[j] for j in np.flatnonzero(is_kept))],
            np.concatenate([below.terms, added[is_kept]]),
            np.concatenate([below.errors, errors[is_kept]]),
        )
    )
    if pencil is None:
        return None
    split = sum(source <= len(below.nodes) for source in pencil.sources)
    if split == len(pencil.nodes) or any(node.low < 0 for node in pencil.nodes[split:]):
        return None
    key = kernel.LogDetRatio, *pencil.nodes, pencil.terms.tobytes(), pencil.margins.tobytes()
    return LinearForm.of(
        current().add(key, kernel.LogDetRatio, pencil.nodes, pencil.for_kernel(), split)
    )
