"""The quadratic sums in a program, and the complex unknowns that they are written in.

A *leaf* is a variable, or the cosine or the sine of one. The pairs of leaves are only a guess:
`moduli` measures how well each sum fits them.
"""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from typing import TypeGuard

import attrs
import numpy as np

from monoopt._arrays import Floats, Indices
from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Node
from monoopt.formula.loading import kernel

# Tuning: numbers that differ by a smaller share count as equal while leaves are paired.
_ALIKE = 1e-9
# Tuning: the sums' tables are dense, and larger ones would take many seconds and a gigabyte.
_MOST_LEAVES = 2500
_MOST_ENTRIES = 3_000_000


@attrs.frozen
class Pair:
    """The complex unknown `real + 1j * sign * imag`: two variables, or a cosine and its sine."""

    real: Node
    imag: Node
    sign: float

    @property
    def is_phasor(self) -> bool:
        """Whether it is a point on the unit circle."""
        return isinstance(self.real, kernel.Cos)

    @property
    def radius(self) -> float:
        """About the most that its modulus can be."""
        ends = (max(-leaf.low, leaf.high) for leaf in (self.real, self.imag))
        return 1.0 if self.is_phasor else math.hypot(*ends)

    def angle(self) -> tuple[kernel.Variable, float, float]:
        """A phasor's variable, with its weight and the constant in the cosine's argument."""
        form = LinearForm.of(self.real.arguments()[0])
        variable, frequency = form.single()
        assert isinstance(variable, kernel.Variable)
        return variable, frequency, form.constant


@attrs.frozen(eq=False)
class QuadraticSum:
    """`weights @ ((left @ leaves) * (right @ leaves)) + rest`, where the last leaf is 1.

    Attributes:
        node: A linear form of the program, or a norm, whose square this is.
        terms: The atom of each product, or each leg of the norm.
    """

    node: Node
    terms: list[Node]
    weights: Floats
    left: Floats
    right: Floats
    rest: LinearForm

    @property
    def is_norm(self) -> bool:
        """Whether the node is the root of this sum."""
        return isinstance(self.node, kernel.Hypot) or _is_absolute(self.node)


def quadratic_sums(
    program: kernel.Program, with_single_terms: bool = False
) -> tuple[list[Node], list[QuadraticSum]]:
    """The leaves and the sums of their products. Both are empty if no product joins two leaves.

    With single terms, one product counts as a sum, and an absolute value as a norm.
    """
    if not any(map(_may_join_leaves, program.atoms)):
        return [], []
    is_leaf = _leaves(program)
    affine = is_leaf | {it for it in program.forms if is_leaf.issuperset(it.arguments())}
    factors: dict[Node, list[Node]] = {
        it: it.arguments()
        for it in program.atoms
        if _is_product(it) and it.a in affine and it.b in affine
    }
    found: list[tuple[Node, dict[Node, float], LinearForm]] = [
        (node, *_split(node, factors))
        for node in [*program.forms, program.objective]
        if factors and sum(map(factors.__contains__, node.arguments())) > 1 - with_single_terms
    ]
    norms = {node: legs for node, legs in _norms(program).items() if affine.issuperset(legs)}
    if with_single_terms:
        found += [(node, *_split(node, factors)) for node in factors]
        norms |= {it: [it.a] for it in program.atoms if _is_absolute(it) and it.a in affine}
    factors.update({leg: [leg, leg] for legs in norms.values() for leg in legs})
    products = [factors[term] for _, terms, _ in found for term in terms]
    products += [factors[leg] for legs in norms.values() for leg in legs]
    if all(a is b and len(a.arguments()) < 2 for a, b in products):
        return [], []
    sides = {side for product in products for side in product}
    used = {leaf for side in sides for leaf in LinearForm.of(side).weights}
    if len(used) > _MOST_LEAVES or len(used) * len(products) > _MOST_ENTRIES:
        return [], []
    places = {leaf: place for place, leaf in enumerate(it for it in program.nodes if it in used)}
    rows = {side: _row(side, places) for side in sides}

    def as_sum(node: Node, terms: Mapping[Node, float], rest: LinearForm) -> QuadraticSum:
        left, right = (np.array([rows[factors[term][i]] for term in terms]) for i in (0, 1))
        return QuadraticSum(
            node, list(terms), np.array([*terms.values()], float), left, right, rest
        )

    sums = [as_sum(*parts) for parts in found]
    sums += [as_sum(node, Counter(legs), LinearForm(0.0)) for node, legs in norms.items()]
    return list(places), sums


def _split(node: Node, products: Collection[Node]) -> tuple[dict[Node, float], LinearForm]:
    """The weights of the products in a linear form, and the rest of it."""
    form = LinearForm.of(node)
    rest = {it: weight for it, weight in form.weights.items() if it not in products}
    return {it: w for it, w in form.weights.items() if it in products}, LinearForm(
        form.constant, rest
    )


def _leaves(program: kernel.Program) -> set[Node]:
    """Variables that are no angle, and the sinusoids of those that have just one frequency."""
    waves = [it for it in program.atoms if isinstance(it, kernel.Cos | kernel.Sin)]
    angles = {it.a: list(LinearForm.of(it.a).weights) for it in waves}
    uses = Counter(node for nodes in angles.values() for node in nodes)
    leaves: set[Node] = {variable for variable in program.variables if variable not in uses}
    for wave in waves:
        nodes = angles[wave.a]
        if len(nodes) == 1 and uses[nodes[0]] == 1 and isinstance(nodes[0], kernel.Variable):
            leaves.add(wave)
    return leaves


def _may_join_leaves(atom: Node) -> bool:
    """Whether an atom multiplies two nodes, or squares a node that has several terms."""
    if isinstance(atom, kernel.Power | kernel.Hypot):
        return len(atom.a.arguments()) > 1 or len(atom.b.arguments()) > 1
    return isinstance(atom, kernel.Product)


def _is_product(node: Node) -> TypeGuard[kernel.Power | kernel.Product]:
    is_square = isinstance(node, kernel.Power) and node.exponent == 2
    return is_square or isinstance(node, kernel.Product)


def _is_absolute(node: Node) -> TypeGuard[kernel.EvenPower]:
    return isinstance(node, kernel.EvenPower) and node.exponent == 1


def _norms(program: kernel.Program) -> dict[Node, list[Node]]:
    """The legs of each tree of hypotenuses."""
    legs: dict[Node, list[Node]] = {}
    for atom in program.atoms:
        if isinstance(atom, kernel.Hypot):
            legs[atom] = [*legs.get(atom.a, [atom.a]), *legs.get(atom.b, [atom.b])]
    if not legs:
        return legs
    roots = {it for node in program.nodes if node not in legs for it in node.arguments()}
    roots.update(limit.node for limit in program.constraints)
    return {node: its for node, its in legs.items() if node in roots}


def _row(node: Node, places: dict[Node, int]) -> Floats:
    form, row = LinearForm.of(node), np.zeros(len(places) + 1)
    row[[places[leaf] for leaf in form.weights]] = list(form.weights.values())
    row[-1] = form.constant
    return row


def find_pairs(leaves: list[Node], sums: list[QuadraticSum]) -> list[Pair]:
    """Pairs in which the sums look Hermitian, so that a quarter turn of all leaves them alone."""
    matrix = _blend(sums, len(leaves))
    sines = {it.a: i for i, it in enumerate(leaves) if isinstance(it, kernel.Sin)}
    places = [
        (i, sines[it.a])
        for i, it in enumerate(leaves)
        if isinstance(it, kernel.Cos) and it.a in sines
    ]
    variables = np.flatnonzero([isinstance(leaf, kernel.Variable) for leaf in leaves])
    partners = _partners(matrix[np.ix_(variables, variables)])
    places += [(int(variables[i]), int(variables[j])) for i, j in partners]
    if not places:
        return []
    signs = _orientations(matrix, *np.array(places).T)
    return [Pair(leaves[i], leaves[j], sign) for (i, j), sign in zip(places, signs, strict=True)]


def _blend(sums: list[QuadraticSum], size: int) -> Floats:
    """A generic combination of the sums' matrices, without those that cannot be Hermitian."""
    lefts, rights = [np.zeros((1, size))], [np.zeros((1, size))]
    for place, it in enumerate(sums):
        left, right = it.weights[:, None] * it.left[:, :-1], it.right[:, :-1]
        diagonal = np.sort((left * right).sum(axis=0))
        scale = (abs(left).max(axis=1) * abs(right).max(axis=1)).max()
        diagonal = diagonal[abs(diagonal) > _ALIKE**1.5 * scale]
        odd, even = diagonal[1::2], diagonal[::2]
        if len(odd) == len(even) and (abs(odd - even) <= _ALIKE * scale).all() and scale > 0:
            lefts.append(left * ((2 + math.sin(place * place)) / scale))
            rights.append(right)
    matrix = np.concatenate(lefts).T @ np.concatenate(rights)
    symmetric: Floats = np.nan_to_num(matrix + matrix.T, posinf=0.0, neginf=0.0)
    return symmetric


def _partners(matrix: Floats) -> list[tuple[int, int]]:
    """Variables that have equal diagonal entries and none in common, here and in the square."""
    square = matrix @ matrix
    lengths = np.sqrt(square.diagonal())[:, None]
    fits = np.triu(np.ones_like(matrix, dtype=bool), 1) & (lengths > 0)
    for it, scale in (matrix, lengths), (square, lengths**2):
        fits &= abs(it) + abs(it.diagonal() - it.diagonal()[:, None]) <= _ALIKE * scale
    taken: set[int] = set()
    partners = []
    for i, j in np.argwhere(fits).tolist():
        if i not in taken and j not in taken:
            taken |= {i, j}
            partners.append((i, j))
    return partners


def _orientations(matrix: Floats, real: Indices, imag: Indices) -> list[float]:
    """A sign for each pair. The block between two is a rotation if theirs agree, else a mirror."""
    turns = matrix[np.ix_(real, real)] * matrix[np.ix_(imag, imag)]
    turns -= matrix[np.ix_(real, imag)] * matrix[np.ix_(imag, real)]
    signs = np.zeros(len(real))
    while not signs.all():
        votes = np.where(signs == 0, turns @ signs, 0.0)
        if not votes.any():
            votes[np.argmin(abs(signs))] = 1.0
        signs += np.sign(votes) * (abs(votes) >= _ALIKE * abs(votes).max())
    found: list[float] = signs.tolist()
    return found
