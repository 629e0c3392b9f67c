"""Proves a matrix definite by construction, as `I + (H @ V) @ (H @ V).conj().T` is, however spelt.

The matrix is a quadratic `sum(z[a] * z[b] * S[a, b])` in 1 and some nodes. It is a constant plus a
square `F @ F.H` if, for the nodes, `S[a, b]` is the Hermitian part of `U[a] @ Z[a, b] @ U[b].H`,
where `U[a]` is a root of `S[a, a]` and the *Gram matrix* `Z` is semidefinite. Douglas and
Rachford's method seeks `Z`, and least squares complete the square. Both only advise: what `F`
leaves over is bounded, and taken off the floor.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from monoopt._arrays import Floats
from monoopt.formula.forms import LinearForm, atom
from monoopt.formula.graph import UNDERFLOW, Node, current
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting import algebra
from monoopt.formula.rewriting.pencils import (
    EIGENVALUE_ROUNDINGS,
    EPSILON,
    AffineMatrix,
    Complexes,
    adjoint,
    floor_below,
    has_limits,
    reach,
    row_sums,
)

# Tuning: a failure only means that the matrix is written out.
_LARGEST_GRAM = 150  # Rows. Each step takes their cube.
_MOST_STEPS = 1000
_STEPS_BETWEEN_TRIES = 20
_MOST_MONOMIALS = 400
_NEGLIGIBLE = (
    1e-12  # A smaller share of a block's largest eigenvalue, or of the whole, is rounding.
)
_LEFT_OVER = 0.1  # The share of the floor that what is left over may take.


def in_monomials(matrix: AffineMatrix) -> AffineMatrix | None:
    """The matrix with its products of sums multiplied out. Only then may its terms be Hermitian."""
    pairs = [_factors(node) for node in matrix.nodes]
    nodes = [node for pair in pairs for form in pair for node in form.weights]
    places = {node: place for place, node in enumerate(dict.fromkeys(nodes))}
    if not 0 < len(places) < _LARGEST_GRAM:
        return None
    rows = defaultdict[tuple[Node, ...], Floats](lambda: np.zeros(len(matrix.terms)))
    rows[()][0] = 1.0
    for j, (node, pair) in enumerate(zip(matrix.nodes, pairs, strict=True), 1):
        current().step()
        for monomial, weight in _multiplied_out(pair, places) if pair else [((node,), 1.0)]:
            rows[monomial][j] += weight
    if len(rows) > _MOST_MONOMIALS:
        return None
    table, sizes = np.array(list(rows.values())), abs(matrix.terms)
    units = np.sqrt(matrix.reaches() @ sizes.diagonal(0, 1, 2)) + UNDERFLOW
    # A new term sums one product of three numbers for each old one, and may cancel.
    errors = matrix.errors + (len(matrix.terms) + 4) * EPSILON * row_sums(sizes, units)
    return AffineMatrix(
        [_node_of(monomial) for monomial in list(rows)[1:]],
        np.tensordot(table, matrix.terms, 1),
        abs(table) @ errors,
    )


def _multiplied_out(
    pair: list[LinearForm], places: dict[Node, int]
) -> Iterator[tuple[tuple[Node, ...], float]]:
    left, right = ([(None, form.constant), *form.weights.items()] for form in pair)
    for (a, weight), (b, other) in itertools.product(left, right):
        if weight and other:
            nodes = (node for node in (a, b) if node is not None)
            yield tuple(sorted(nodes, key=places.__getitem__)), weight * other


def _node_of(monomial: tuple[Node, ...]) -> Node:
    if len(monomial) == 1:
        return monomial[0]
    a, b = monomial
    if a is b:
        return algebra.multiply(LinearForm.of(a), LinearForm.of(a)).node()
    swapped = current().nodes.get((kernel.Product, b, a))
    return atom(kernel.Product, a, b).node() if swapped is None else swapped


def floor_of_squares(matrix: AffineMatrix, shift: Floats) -> Floats | None:
    """A positive diagonal below the matrix less `shift`, if it is a constant plus a square."""
    expanded = _expanded(matrix)
    if expanded is None:
        return None
    symbols, blocks = expanded
    units = floor_below(blocks[:1, 0], shift)
    if units is None:
        return None
    blocks = blocks / np.sqrt(np.outer(units, units))
    # A missing limit counts as the value at which a node's blocks weigh as much as the constant.
    sizes = abs(blocks[1:]).max(axis=(2, 3))
    far = 1 / np.maximum(sizes[:, 0], np.sqrt(sizes[:, 1:].max(axis=1) + UNDERFLOW))
    reaches = np.array([1.0, *map(reach, symbols, far)])
    blocks *= np.outer(reaches, reaches)[:, :, None, None]
    # Without limits, nothing but rounding may be left over.
    most = np.inf if all(map(has_limits, symbols)) else _NEGLIGIBLE * abs(blocks).sum()
    for roots in _roots(blocks):
        constant, left_over = _rest(blocks, _completed(blocks, roots))
        floor = floor_below(constant[None], shift / units + left_over)
        if floor is not None and left_over <= min(most, _LEFT_OVER * floor.min()):
            return floor * units
    return None


def _factors(node: Node) -> list[LinearForm]:
    if isinstance(node, kernel.Product) or (isinstance(node, kernel.Power) and node.exponent == 2):
        return [LinearForm.of(node.a), LinearForm.of(node.b)]
    return []


def _expanded(matrix: AffineMatrix) -> tuple[list[Node], Complexes] | None:
    """The nodes that are multiplied, and the blocks of a quadratic in them that is not above it."""
    pairs = [_factors(node) for node in matrix.nodes]
    symbols = list({node: None for pair in pairs for form in pair for node in form.weights})
    if not 0 < len(symbols) < _LARGEST_GRAM:
        return None
    one, terms = LinearForm(1.0), _hermitian(matrix.terms)
    for j, node in enumerate(matrix.nodes):
        if not pairs[j] and node in symbols:
            pairs[j] = [LinearForm.of(node), one]
        elif not pairs[j]:  # A term of its own counts as the least that it can be.
            values, vectors = np.linalg.eigh(terms[j + 1])
            values[abs(values) <= EIGENVALUE_ROUNDINGS * len(values) * EPSILON * max(values)] = 0
            ends = np.where(values > 0, node.low, np.where(values < 0, node.high, 0.0))
            terms[j + 1], pairs[j] = (vectors * (values * ends)) @ adjoint(vectors), [one, one]
    left, right = (
        np.array([[it.constant, *(it.weights.get(node, 0.0) for node in symbols)] for it in side])
        for side in zip([one, one], *pairs, strict=True)
    )
    blocks = np.tensordot(left[:, :, None] * right[:, None, :], terms, (0, 0))
    return (symbols, (blocks + blocks.swapaxes(0, 1)) / 2) if np.isfinite(blocks).all() else None


def _roots(blocks: Complexes) -> Iterator[Complexes]:
    """Each node's term of `F`, ever nearer to giving these blocks."""
    count = len(blocks) - 1
    values, vectors = np.linalg.eigh(blocks[range(1, count + 1), range(1, count + 1)])
    is_kept = values > _NEGLIGIBLE * values.max(axis=1, keepdims=True)
    rank = max(int(is_kept.sum(axis=1).max()), 1)
    if values.min() < -_LEFT_OVER or count * rank > _LARGEST_GRAM:
        return
    own = (vectors * np.sqrt(np.where(is_kept, values, 0.0))[:, None, :])[:, :, -rank:]
    iterates = _gram_roots(blocks[1:, 1:], own, _guess(blocks[1:], own))
    for root in itertools.islice(iterates, 0, _MOST_STEPS, _STEPS_BETWEEN_TRIES):
        current().check_time()
        yield own @ root.reshape(count, rank, root.shape[1])


def _guess(blocks: Complexes, roots: Complexes) -> Complexes:
    """A first `Z`. The real and imaginary parts of one number share their `U`, which leaves their
    block of `Z` open. But their blocks with all other nodes show the phase between them.
    """
    count, order, rank = roots.shape
    inverses = np.linalg.pinv(roots)
    outside = (np.eye(order) - roots @ inverses)[:, None] @ blocks @ adjoint(inverses)[:, None]
    outside = outside.reshape(count, -1, rank)
    outside[abs(outside) < _NEGLIGIBLE**0.5 * abs(roots).max()] = 0.0
    guess: Complexes = np.linalg.pinv(outside)[:, None] @ outside
    guess /= np.maximum(abs(guess), 1.0)
    return guess


def _completed(blocks: Complexes, roots: Complexes) -> Complexes:
    """The terms of `F`, after the constant one that fits the linear part best."""
    first = np.zeros(roots.shape[1:], complex)
    if blocks[0, 1:].any() and first.size:
        basis = np.eye(2 * first.size).view(complex).reshape(-1, 1, *first.shape)
        system = _hermitian(basis @ adjoint(roots)).reshape(len(basis), -1).view(float)
        wanted = blocks[0, 1:].ravel().view(float)
        fit = np.linalg.lstsq(system.T, wanted, _NEGLIGIBLE**0.5)[0]
        first = fit.view(complex).reshape(first.shape)
    return np.array([first, *roots])


def _rest(blocks: Complexes, roots: Complexes) -> tuple[Complexes, float]:
    """The quadratic less the square: its constant, and the rest's norm on the unit cube."""
    rest = blocks - _hermitian(roots[:, None] @ adjoint(roots))
    constant, rest[0, 0] = rest[0, 0].copy(), 0.0
    # An entry of the square sums a product for each column, and one of the blocks a few.
    size = np.linalg.norm(roots, axis=(1, 2)).sum() ** 2 + abs(blocks).sum()
    rounding = (roots.shape[-1] + EIGENVALUE_ROUNDINGS * len(constant)) * EPSILON * size
    return constant, float(np.linalg.norm(rest, axis=(2, 3)).sum() + rounding)


def _hermitian(matrices: Complexes) -> Complexes:
    return np.ascontiguousarray((matrices + adjoint(matrices)) / 2)


def _as_columns(blocks: Complexes) -> Floats:
    """Each block's real and imaginary parts."""
    return np.ascontiguousarray(blocks).reshape(*blocks.shape[:2], -1).view(float)[..., None]


def _gram_roots(blocks: Complexes, roots: Complexes, guess: Complexes) -> Iterator[Complexes]:
    """Roots of Gram matrices, from the iterates of Douglas and Rachford's method."""
    count, _, rank = roots.shape
    basis = np.eye(2 * rank**2).view(complex).reshape(-1, rank, rank)
    images = _hermitian(roots[:, None, None] @ basis @ adjoint(roots)[:, None])
    forward = images.reshape(count, count, len(basis), -1).view(float).swapaxes(2, 3)
    inverse = np.linalg.pinv(forward, _NEGLIGIBLE**0.75)
    wanted = _as_columns(blocks)
    nearest, free = inverse @ wanted, np.eye(len(basis)) - inverse @ forward
    guess = (guess + adjoint(guess).swapaxes(0, 1)) / 2
    state = nearest + free @ _as_columns(guess)
    while True:
        whole = state[..., 0].view(complex).reshape(count, count, rank, rank).swapaxes(1, 2)
        values, vectors = np.linalg.eigh(whole.reshape(count * rank, -1))
        root = vectors[:, values > _NEGLIGIBLE] * np.sqrt(values[values > _NEGLIGIBLE])
        yield root
        whole = root @ adjoint(root)
        projected = _as_columns(whole.reshape(count, rank, count, rank).swapaxes(1, 2))
        state = state + nearest + free @ (2 * projected - state) - projected
