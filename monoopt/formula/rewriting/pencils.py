"""Affine matrices: made Hermitian, cut into semidefinite terms, and proven definite.

Traced entries are Hermitian only to rounding, and `total - p * np.outer(h, h.conj())` leaves a term
of nothing but rounding. Whatever is cleaned away goes into the *margins* of `kernel.Pencil`. These
are diagonals: a Hermitian matrix lies between plus and minus that of its absolute row sums.
"""

import itertools
import sys
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Node
from monoopt.formula.limits.boxes import NO_LIMIT
from monoopt.formula.loading import kernel

Complexes = np.ndarray[Any, np.dtype[Any]]
EPSILON = sys.float_info.epsilon
# Soundness: LAPACK's eigenvalues, and a matrix rebuilt from its eigenvectors, are off by a modest
# multiple of `order * EPSILON` of the norm. This is an engineering margin over the usual 1.
EIGENVALUE_ROUNDINGS = 8
# Tuning: the margins carry what is cleaned, so more only keeps small gaps from closing.
_ROUNDING = 1e-14  # A term that is a smaller share of the whole matrix is taken for rounding.
_CANCELLED = 1e-8  # Up to this share, so is what keeps a term from being Hermitian.
_BENT = 1e-11  # An eigenvalue of the wrong sign up to this share of its own term is cleaned away.
_MOST_ENUMERATED = 10  # More indefinite terms are bounded without visiting their box's corners.


@attrs.frozen(eq=False)
class AffineMatrix:
    """`terms[0] + sum(node * term)`, to within the diagonal `errors[0] + sum(|node| * error)`."""

    nodes: list[Node]
    terms: Complexes
    errors: Floats

    @classmethod
    def of(cls, real: Sequence[LinearForm], imag: Sequence[LinearForm]) -> "AffineMatrix":
        """The square matrix whose entries, row by row, have these parts."""
        nodes = list({node: None for form in (*real, *imag) for node in form.weights})
        order, zeros = round(len(real) ** 0.5), [0.0] * len(nodes)
        parts = [
            np.array([[form.constant, *map(form.weights.get, nodes, zeros)] for form in forms])
            for forms in (real, imag)
        ]
        terms = (parts[0] + 1j * parts[1]).T.reshape(-1, order, order)
        return cls(nodes, terms, np.zeros(terms.shape[:2]))

    def plus(self, factor: LinearForm, term: Complexes, error: Floats) -> "AffineMatrix":
        """The sum with `factor * term`, which is known to within `abs(factor) * error`."""
        nodes = list(dict.fromkeys([*self.nodes, *factor.weights]))
        weights = np.array([factor.constant, *(factor.weights.get(it, 0.0) for it in nodes)])
        terms, errors = weights[:, None, None] * term, abs(weights)[:, None] * error
        terms[: len(self.terms)] += self.terms
        errors[: len(self.terms)] += self.errors
        return AffineMatrix(nodes, terms, errors)

    def reaches(self) -> Floats:
        """The `reach` of each term's factor.

        A missing limit counts as the value at which the largest term without one weighs as much as
        the limited ones. So no term passes for rounding just because its variable's unit is small.
        """
        sizes = abs(self.terms).max(axis=(1, 2))
        is_limited = np.array([True, *map(has_limits, self.nodes)])
        limited = np.array([1.0, *map(reach, self.nodes)])[is_limited] @ sizes[is_limited]
        far = (limited or 1.0) / (sizes[~is_limited].max(initial=0.0) or 1.0)
        return np.array([1.0, *(reach(node, far) for node in self.nodes)])


@attrs.frozen(eq=False)
class Pencil:
    """An affine matrix, as a constant plus semidefinite terms.

    Attributes:
        nodes: The factor of each term but the constant. An indefinite term has become two, of a
            node and of its negative.
        sources: The place of each of those terms in the affine matrix, from 1.
        units: The roots of the largest diagonal, by which the rows are compared.
        reaches: Those that the affine matrix gives the terms' factors.
    """

    nodes: list[Node]
    terms: Complexes
    margins: Floats
    sources: list[int]
    units: Floats
    reaches: Floats

    def for_kernel(self) -> kernel.Pencil:
        """A copy for one atom."""
        rows, columns = np.tril_indices(len(self.units))
        packed = np.ascontiguousarray(self.terms[:, rows, columns]).view(float)
        return kernel.Pencil(packed.tolist(), self.margins.tolist())

    def shift(self) -> Floats:
        """The sum of the margins on the whole box."""
        shift: Floats = self.reaches @ self.margins
        return shift


def has_limits(node: Node) -> bool:
    """Whether a node is limited on both sides."""
    return node.low > -NO_LIMIT and node.high < NO_LIMIT


def reach(node: Node, far: float = 0.0) -> float:
    """The largest absolute value that a node may take. A missing limit counts as `far`."""
    return max(abs(end) if abs(end) < NO_LIMIT else far for end in (node.low, node.high))


def adjoint(matrices: Complexes) -> Complexes:
    """The conjugate transpose of each matrix."""
    return matrices.conj().swapaxes(-1, -2)


def row_sums(matrices: Complexes, units: Floats) -> Floats:
    """Diagonals above all Hermitian matrices whose entries are no larger than these."""
    sums: Floats = abs(matrices) @ (1 / units) * units
    return sums


def as_pencil(matrix: AffineMatrix) -> Pencil | None:
    """The matrix cleaned, or `None` if it is not Hermitian, is constant, or has an empty row."""
    reaches, order = matrix.reaches(), matrix.terms.shape[-1]
    diagonal = reaches @ abs(matrix.terms.diagonal(0, 1, 2))
    if not ((diagonal > 0).all() and np.isfinite(diagonal).all()):
        return None
    units, terms = np.sqrt(diagonal), (matrix.terms + adjoint(matrix.terms)) / 2
    sizes, skews = row_sums(terms, units), row_sums(matrix.terms - terms, units)
    share, skew = (reaches * (it / diagonal).max(axis=1) for it in (sizes, skews))
    # Without a limit, a term may come to outweigh the rest, so only rounding is cleaned from it.
    is_limited = np.array([True, *map(has_limits, matrix.nodes)])
    is_skew = skew > np.where(is_limited, _BENT, _ROUNDING) * share
    most_cancelled = np.where(is_limited, _CANCELLED, _ROUNDING)
    if not (~is_skew | (skew <= most_cancelled)).all():
        return None
    is_rounding = (share <= _ROUNDING) | (is_skew & (share <= most_cancelled))
    errors = matrix.errors + skews + EIGENVALUE_ROUNDINGS * order * EPSILON * sizes
    lengths = np.sqrt(np.where(sizes > 0, sizes, 1.0))
    scales = lengths[:, :, None] * lengths[:, None, :]  # Then no eigenvalue is beyond 1.
    values, vectors = np.linalg.eigh(terms / scales)
    pieces = []
    for j, node in enumerate(matrix.nodes, 1):
        least, most, bent = values[j, 0], values[j, -1], _BENT if is_limited[j] else _ROUNDING
        if least >= -bent and most > 0:
            pieces.append((node, terms[j], errors[j] + max(-least, 0.0) * sizes[j], j))
        elif is_rounding[j] and is_limited[j]:
            errors[0] += reaches[j] * (errors[j] + sizes[j])
        elif is_rounding[j]:
            pieces.append((node, 0 * terms[j], errors[j] + sizes[j], j))
        else:
            for sign in (1.0, -1.0) if most > bent else (-1.0,):
                part = (vectors[j] * np.maximum(sign * values[j], 0.0)) @ adjoint(vectors[j])
                error = errors[j] + (max(most, 0.0) * sizes[j] if most <= bent else 0.0)
                pieces.append(((LinearForm.of(node) * sign).node(), part * scales[j], error, j))
    if not pieces:
        return None
    nodes, parts, part_errors, sources = map(list, zip(*pieces, strict=True))
    terms = np.array([terms[0], *parts])
    terms = (terms + adjoint(terms)) / 2
    margins = _margins(np.array([errors[0], *part_errors]), row_sums(terms, units))
    return Pencil(nodes, terms, margins, sources, units, reaches[[0, *sources]])


def _margins(errors: Floats, sizes: Floats) -> Floats:
    """Add the kernel's rounding to the errors of the terms, whose row sums are `sizes`.

    In units of `EPSILON` times the row sums, for order n and k terms:

    - A sum along a chain of corners has 2 k products, of up to three times the reach: 3 k + 3.
    - A complex Cholesky factor is exact for entries that are off by `(n + 4) * sqrt(a_ii * a_kk)`
      (Higham, theorem 10.3), which n times that diagonal dominates. A substitution perturbs the
      factor as much again. Together: 2 n (n + 4).
    - A slope sums n (n + 1) products with a dual, each of whose entries sums up to n products.
      That is within the same count, and no bound needs both.

    The sum is doubled, so that the distance between two shifted factors exceeds any error twice.
    """
    count, order = sizes.shape
    margins: Floats = 2 * (errors + (3 * count + 2 * order * (order + 4)) * EPSILON * sizes)
    return margins


def lowest_matrices(pencil: Pencil) -> tuple[Complexes, Floats] | None:
    """Matrices whose convex hull lies below all the pencil's values on the box, and their margin.

    Each term is at its lower limit. The two terms of one node take its limits together.
    """
    lows = np.array([1.0, *(node.low for node in pencil.nodes)])
    lows[~pencil.terms.any(axis=(1, 2)) & ~np.isfinite(lows)] = 0.0
    if not np.isfinite(lows).all():
        return None
    pairs = [j for j in range(1, len(pencil.nodes)) if pencil.sources[j - 1] == pencil.sources[j]]
    pairs = pairs if len(pairs) <= _MOST_ENUMERATED else []
    corners = np.tile(lows, (2 ** len(pairs), 1))
    for corner, raised in zip(corners, itertools.product((0, 1), repeat=len(pairs)), strict=True):
        for j, which in zip(pairs, raised, strict=True):
            corner[j + which] = -lows[j + 1 - which]
    return np.tensordot(corners, pencil.terms, 1), abs(corners).max(axis=0) @ pencil.margins


def floor_below(matrices: Complexes, margin: Floats) -> Floats | None:
    """A positive diagonal that is below each of the matrices less the margin, if one is found."""
    diagonal: Floats = matrices.diagonal(0, 1, 2).real.min(axis=0) - margin
    if not (diagonal > 0).all():
        return None
    values = np.linalg.eigvalsh((matrices - np.diag(margin)) / _outer_of_roots(diagonal))
    least = values.min() - EIGENVALUE_ROUNDINGS * len(margin) * EPSILON * values.max()
    return least * diagonal if least > 0 else None


def are_semidefinite(matrices: Complexes, margin: Floats) -> bool:
    """Whether the matrices are, to within the margin."""
    scales = _outer_of_roots(np.where(margin > 0, margin, 1.0))
    return bool(np.linalg.eigvalsh((matrices + np.diag(margin)) / scales).min() >= 0)


def _outer_of_roots(diagonal: Floats) -> Floats:
    return np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
