"""Writes a product of positive powers as one exponential, `exp(sum(a * log(x)))`.

Where the product should be low and no exponent is positive, that is convex, and needs no split.
So is a product of exponentials. Nested McCormick planes see neither.
"""

import math
from typing import TypeGuard

import attrs

from monoopt.formula.forms import LinearForm, atom, interval
from monoopt.formula.graph import Node, current
from monoopt.formula.loading import kernel
from monoopt.formula.structure.substitution import substitute

# Soundness: nine roundings of 1.1e-16, for each step that forms an exponent or a constant.
_ROUNDINGS = 1e-15
# Tuning: the share of a product that may be lost to rounding. More keeps small gaps from closing.
_MOST_ERROR = 1e-10
_LEAST_EXPONENT = 1e-6  # A power with a smaller one counts as a base, so that no weight underflows.


@attrs.frozen
class _Monomial:
    """The product of `exp(linear)` and of powers of positive nodes.

    Attributes:
        powers: The bases, with their exponents as weights.
        size: The most that the absolute values of the logarithm's terms sum to.
        steps: How many operations have formed it.
    """

    powers: LinearForm
    linear: LinearForm
    size: float
    steps: int = 1

    def __mul__(self, other: "_Monomial") -> "_Monomial":
        forms = self.powers + other.powers, self.linear + other.linear
        return _Monomial(*forms, self.size + other.size, self.steps + other.steps)

    def __pow__(self, exponent: float) -> "_Monomial":
        forms = self.powers * exponent, self.linear * exponent
        return _Monomial(*forms, self.size * abs(exponent), self.steps + 1)

    @property
    def error(self) -> float:
        """How far the logarithm may be off."""
        return _ROUNDINGS * self.steps * (1 + self.size)


def with_monomials(program: kernel.Program) -> kernel.Program | None:
    """An equal program, or `None` if no product gains from being an exponential."""
    if not any(map(_mixes_powers, program.atoms)):
        return None
    products: list[Node] = [
        it for it in program.atoms if _is_positive_product(it) or _mixes_powers(it)
    ]
    program.propagate_direction()
    known: dict[Node, _Monomial] = {}
    for node in current().needed(products, follow=_is_composed):
        known[node] = _monomial(node, known)
    paying = {it for it in products if _pays(it, known[it])}
    roots = [*program.objective.arguments(), *(limit.node for limit in program.constraints)]
    outer = current().needed(roots, follow=lambda it: it not in paying)
    forms = {it: _exponential(it, known[it]) for it in outer if it in paying}
    if not forms:
        return None
    better = substitute(program, forms)
    better.stand_for(program.original, program.sources)
    return better


def _mixes_powers(node: Node) -> bool:
    """Whether a node is a power of a product, or a product that starts with a power."""
    if isinstance(node, kernel.Power):
        return _is_positive_product(node.a) and _is_composed(node)
    return _is_positive_product(node) and isinstance(node.a, (kernel.Power, kernel.Exp))


def _is_positive_product(node: Node) -> TypeGuard[kernel.Product | kernel.Ratio]:
    return isinstance(node, (kernel.Product, kernel.Ratio)) and node.a.low > 0 and node.b.low > 0


def _is_composed(node: Node) -> bool:
    if isinstance(node, kernel.Power):
        return node.a.low > 0 and abs(node.exponent) > _LEAST_EXPONENT
    return _is_positive_product(node)


def _monomial(node: Node, known: dict[Node, _Monomial]) -> _Monomial:
    if isinstance(node, kernel.Bivariate) and _is_composed(node):
        if isinstance(node, kernel.Power):
            return known[node.a] ** node.exponent
        return known[node.a] * known[node.b] ** (-1.0 if isinstance(node, kernel.Ratio) else 1.0)
    if isinstance(node, kernel.Exp):
        form = LinearForm.of(node.a)
        size = sum(abs(w) * max(-it.low, it.high) for it, w in form.weights.items())
        return _Monomial(LinearForm(0.0), form, size + abs(form.constant))
    size = max(abs(math.log(node.low)), abs(math.log(node.high)))
    return _Monomial(LinearForm(0.0, {node: 1.0}), LinearForm(0.0), size)


def _pays(node: Node, it: _Monomial) -> bool:
    """Whether no logarithm needs a chord. With chords, nested products bound better."""
    exponents = it.powers.weights.values()
    if not it.error < _MOST_ERROR:
        return False
    return not exponents or (not node.gains_up and max(exponents) < 0)


def _exponential(node: Node, it: _Monomial) -> LinearForm:
    logarithms = (atom(kernel.Log, base) for base in it.powers.weights)
    exponent = LinearForm.sum(it.powers.weights.values(), logarithms) + it.linear
    return atom(kernel.Exp, (exponent + interval(-it.error, it.error, node)).node())
