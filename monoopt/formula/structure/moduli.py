"""Hermitian quadratics, however they are written, as sums of squared moduli of complex forms.

Two squares that are a quarter turn apart are one modulus. What is left of a sum is split by the
eigenvectors of its Hermitian part. Either way, all that does not fit is carried in an `Interval`.
"""

import math
import sys

import attrs
import numpy as np

from monoopt._arrays import Complexes, Floats
from monoopt.formula.forms import LinearForm, atom
from monoopt.formula.graph import UNDERFLOW, Node, current
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting.algebra import tree
from monoopt.formula.structure.substitution import new_node, substitute
from monoopt.formula.structure.sums import Pair, QuadraticSum, find_pairs, quadratic_sums

_EPSILON = sys.float_info.epsilon
# Soundness: covers the rounding of a sum of up to 4,000 positive terms.
ROOM = 1 + 1e-12
# Tuning: a rewrite is not made if its error is a larger share of what it replaces.
_MOST_MISFIT = 1e-11
_NO_EIGENVALUE = 1e-14  # A smaller share of the largest is left to the error, and saves a modulus.


@attrs.frozen(eq=False)
class ComplexForm:
    """`coefficients @ unknowns + constant`, plus an unknown number of modulus up to `error`."""

    coefficients: Complexes
    constant: complex
    error: float


@attrs.frozen(eq=False)
class Moduli:
    """A program in which each Hermitian quadratic is a weighted sum of `Power(Modulus, 2)`.

    Attributes:
        pairs: The complex unknowns.
        forms: The form of each modulus.
        has_saddle: Whether eigenvalues of both signs were needed, as for products like `x * y`.
    """

    program: kernel.Program
    pairs: list[Pair]
    forms: dict[kernel.Modulus, ComplexForm]
    has_saddle: bool


def as_moduli(program: kernel.Program, floor: float = -math.inf) -> Moduli | None:
    """The same program in moduli, or `None` if it has none of use.

    Its box must be finite. The errors cover the feasible points whose objective reaches `floor`.
    """
    leaves, sums = quadratic_sums(program)
    if not (sums and _may_gain(program, leaves, sums) and (pairs := find_pairs(leaves, sums))):
        return None
    writer = _Writer(leaves, pairs, _reach(program, leaves, floor))
    replacements = {it.node: form for it in sums if (form := writer.rewrite(it)) is not None}
    if not replacements:
        return None
    rewritten = substitute(program, replacements)
    forms = {it: writer.forms[it] for it in rewritten.atoms if it in writer.forms}
    return Moduli(rewritten, pairs, forms, writer.has_saddle)  # type: ignore[arg-type]


def _may_gain(program: kernel.Program, leaves: list[Node], sums: list[QuadraticSum]) -> bool:
    """Whether a modulus could have several unknowns, or an unknown could be free to turn.

    Neither is so in most real polynomials, where the search for moduli would be wasted.
    """
    if not all(isinstance(leaf, kernel.Variable) for leaf in leaves):
        return True
    for it in sums:
        factors = [[term, term] if it.is_norm else term.arguments() for term in it.terms]
        if any(len(side.arguments()) > 1 for pair in factors for side in pair):
            return True
        are_squares = {(a.arguments() or [a]) == (b.arguments() or [b]) for a, b in factors}
        if len(are_squares) > 1:  # Products without squares make a saddle.
            return True
    inner = {it.node for it in sums}
    roots = [node for it in sums for node in it.rest.weights if node.arguments()]
    roots += [limit.node for limit in program.constraints]
    roots += [] if program.objective in inner else program.objective.arguments()
    exposed = current().needed(roots, lambda node: node not in inner)
    return len(set(leaves).difference(exposed)) > 1


def _reach(program: kernel.Program, leaves: list[Node], floor: float) -> list[float]:
    """How large each leaf can be. An error that is measured on a loose box may exceed the gap."""
    if not program.narrow(program.constraints, floor):
        program.reset()
    reach = [max(-leaf.low, leaf.high) for leaf in leaves]
    program.reset()
    return reach


def unknown_within(error: float) -> LinearForm:
    """A constant of its own, from `-error` to `error`."""
    return LinearForm.of(new_node(kernel.Interval, -error, error)) if error else LinearForm(0.0)


class _Writer:
    """Makes the moduli of one program. A row has an entry for each leaf, and then a constant."""

    def __init__(self, leaves: list[Node], pairs: list[Pair], reach: list[float]) -> None:
        self._leaves, self._places = leaves, {leaf: place for place, leaf in enumerate(leaves)}
        self._real = np.array([self._places[pair.real] for pair in pairs])
        self._imag = np.array([self._places[pair.imag] for pair in pairs])
        self._signs = np.array([pair.sign for pair in pairs])
        self._radii = np.array([pair.radius for pair in pairs])
        self._reach = np.array([*reach, 1.0])
        self._known: dict[tuple[bytes, complex, float], Node] = {}
        self.forms: dict[Node, ComplexForm] = {}
        self.has_saddle = False

    def rewrite(self, it: QuadraticSum) -> LinearForm | None:
        """A sum's node in moduli, or `None` if it holds none."""
        terms, left_over = self._pair_squares(it)
        rest = it.rest
        if left_over and (found := self._by_eigenvectors(it, left_over)):
            terms, rest, left_over = terms + found[0], found[1], []
        if not terms:
            return None
        is_norm = isinstance(it.node, kernel.Hypot)
        others = {it.terms[i]: it.weights[i].item() for i in left_over}
        if is_norm and rest is it.rest:
            legs = [*((modulus, weight) for weight, modulus in terms), *others.items()]
            return tree(kernel.Hypot, [LinearForm.of(leg) * math.sqrt(w) for leg, w in legs])
        squares = [atom(kernel.Power, modulus, 2.0) for _, modulus in terms]
        total = LinearForm.sum([w for w, _ in terms], squares) + rest + LinearForm(0.0, others)
        return atom(kernel.Power, total.node(), 0.5) if is_norm else total

    def _coefficients(self, rows: Floats) -> Complexes:
        """Of the forms whose real parts are these rows."""
        coefficients: Complexes = rows[..., self._real] - 1j * self._signs * rows[..., self._imag]
        return coefficients

    def _rows(self, coefficients: Complexes, constants: Complexes | complex) -> Floats:
        """The real parts of forms."""
        rows = np.zeros((*coefficients.shape[:-1], len(self._reach)))
        rows[..., self._real], rows[..., -1] = coefficients.real, np.asarray(constants).real
        rows[..., self._imag] = -self._signs * coefficients.imag
        return rows

    def _pair_squares(self, it: QuadraticSum) -> tuple[list[tuple[float, Node]], list[int]]:
        """The weighted moduli that pairs of squares make, and the places of the other terms."""
        coefficients = self._coefficients(it.left)
        turned = self._rows(-1j * coefficients, 0.0)
        roots = np.sqrt(abs(it.weights))[:, None]
        overlaps = (roots * turned)[:, :-1] @ (roots * it.left)[:, :-1].T
        lengths = ((roots * it.left)[:, :-1] ** 2).sum(axis=1)
        misses = lengths + lengths[:, None] - 2 * abs(overlaps)
        is_square = (it.left == it.right).all(axis=1)
        fits = (misses < _MOST_MISFIT * lengths) & (
            np.sign(it.weights) == np.sign(it.weights)[:, None]
        )
        left_over, terms = dict.fromkeys(range(len(lengths))), []
        for i, j in np.argwhere(np.triu(fits & is_square & is_square[:, None], 1)).tolist():
            ratio = math.copysign(math.sqrt(it.weights[j] / it.weights[i]), overlaps[i, j])
            if i in left_over and j in left_over:
                rounding = 0.0 if it.weights[i] == it.weights[j] else 4 * _EPSILON
                if (node := self._fit(it.left[i], ratio * it.left[j], rounding)) is not None:
                    terms.append((it.weights[i].item(), node))
                    del left_over[i], left_over[j]
        return terms, list(left_over)

    def _fit(self, real: Floats, imag: Floats, rounding: float) -> Node | None:
        """The modulus of `real + 1j * imag`, if that is a complex form, and `imag` near exact."""
        coefficients, constant = self._coefficients(real), complex(real[-1], imag[-1])
        misfit = abs(real - self._rows(coefficients, constant)) + rounding * abs(imag)
        misfit += abs(imag - self._rows(-1j * coefficients, -1j * constant))
        error = ROOM * float(misfit @ self._reach)
        if not error <= _MOST_MISFIT * (abs(real) @ self._reach) < math.inf:
            return None
        return self._modulus(ComplexForm(coefficients, constant, error))

    def _modulus(self, form: ComplexForm) -> Node:
        key = (form.coefficients + 0.0).tobytes(), form.constant, form.error
        used = np.flatnonzero(form.coefficients)
        if (
            len(used) == 1
            and not form.constant
            and isinstance(self._leaves[self._real[used[0]]], kernel.Cos)
        ):
            size = float(abs(form.coefficients[used[0]]))  # A phasor's modulus is 1.
            least = max(size / ROOM - ROOM * form.error, 0.0)
            return new_node(kernel.Interval, least, ROOM * (size + form.error))
        if key not in self._known:
            parts = []
            for turn in 1, -1j:
                *weights, constant = self._rows(
                    turn * form.coefficients, turn * form.constant
                ).tolist()
                terms = {leaf: w for leaf, w in zip(self._leaves, weights, strict=True) if w}
                part = LinearForm(constant, terms) + unknown_within(form.error)
                # A constant may be turned later, which mixes the parts. So no other has these.
                parts.append(
                    new_node(kernel.Linear, part.constant, part.weights)
                    if form.constant
                    else part.node()
                )
            most = float(abs(form.coefficients) @ self._radii) + abs(form.constant) + form.error
            node = new_node(
                kernel.Modulus, *parts, new_node(kernel.Sector), ROOM * most + UNDERFLOW
            )
            self._known[key], self.forms[node] = node, form
        return self._known[key]

    def _by_eigenvectors(
        self, it: QuadraticSum, chosen: list[int]
    ) -> tuple[list[tuple[float, Node]], LinearForm] | None:
        """Some terms and the rest of their sum, as weighted moduli and another rest."""
        left, right = it.weights[chosen, None] * it.left[chosen], it.right[chosen]
        matrix, sizes = left.T @ right, abs(left).T @ abs(right)
        rest = dict(it.rest.weights)
        for leaf in [it for it in rest if it in self._places and sizes[self._places[it]].any()]:
            matrix[self._places[leaf], -1] += rest[leaf]
            sizes[self._places[leaf], -1] += abs(rest.pop(leaf))
        matrix = (matrix + matrix.T) / 2
        if not np.isfinite(sizes).all():
            return None
        values, coefficients, constants = self._eigenforms(matrix)
        rows = self._rows(
            np.vstack([coefficients, -1j * coefficients]), np.r_[constants, -1j * constants]
        )
        weighted = np.tile(values, 2)[:, None] * rows
        misfit = matrix - weighted.T @ rows
        constant, misfit[-1, -1] = it.rest.constant + float(misfit[-1, -1]), 0.0
        # Each entry is a sum of the terms' products and of the moduli's, with six more roundings.
        size = self._reach @ (sizes + abs(weighted).T @ abs(rows)) @ self._reach + abs(constant)
        rounding = _EPSILON * (len(chosen) + len(rows) + 6) / 2 * size
        linear = 2 * misfit[-1, :-1]
        if abs(linear) @ self._reach[:-1] > _MOST_MISFIT * size:  # It is not part of any square.
            own = {leaf: w for leaf, w in zip(self._leaves, linear.tolist(), strict=True) if w}
            rest, misfit[-1], misfit[:, -1] = (
                (LinearForm(0.0, rest) + LinearForm(0.0, own)).weights,
                0.0,
                0.0,
            )
        error = ROOM * float(self._reach @ abs(misfit) @ self._reach + rounding) + UNDERFLOW
        if not (len(values) and error <= _MOST_MISFIT * size < math.inf):
            return None
        self.has_saddle |= bool(values.min() < 0 < values.max())
        forms = (
            ComplexForm(*form, 0.0) for form in zip(coefficients, constants.tolist(), strict=True)
        )
        terms = list(zip(values.tolist(), map(self._modulus, forms), strict=True))
        return terms, LinearForm(constant, rest) + unknown_within(error)

    def _eigenforms(self, matrix: Floats) -> tuple[Floats, Complexes, Complexes]:
        """Weights, coefficients and constants of the moduli that make up a Hermitian matrix."""
        used = np.flatnonzero(matrix[self._real, :-1].any(axis=1))
        lines = self._coefficients(matrix[self._real[used]])[:, used]
        values, vectors = np.linalg.eigh(lines)
        kept = abs(values) > _NO_EIGENVALUE * abs(values).max(initial=0.0)
        values, vectors = values[kept], vectors[:, kept]
        coefficients = np.zeros((len(values), len(self._real)), complex)
        coefficients[:, used] = vectors.conj().T
        # Completing each square takes in the linear terms.
        constants = coefficients @ self._coefficients(matrix[-1]).conj() / values
        return values, coefficients, constants
