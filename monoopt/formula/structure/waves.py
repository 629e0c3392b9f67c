"""Makes one atom of each part of a formula that is a sum of sinusoids of one position.

Sums, products and whole powers of sines and cosines of `w * t + c` are again sums of sinusoids of
`t`, which may be a variable or an atom. One hull of such a sum is far tighter than planes around
each of its operations. A position with just one frequency is a phase, and is left as it is.
"""

import cmath
import math
import sys
from collections import defaultdict
from collections.abc import Iterable

import attrs

from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import UNDERFLOW, Node, current
from monoopt.formula.loading import kernel
from monoopt.formula.structure.substitution import new_node, substitute

_EPSILON = sys.float_info.epsilon
# Soundness: in multiples of `_EPSILON`.
_ARGUMENT_ROUNDINGS = 5  # Of a sinusoid's argument, as in a `kernel.Linear` of one term.
_VALUE_ROUNDINGS = 16  # Its value and its coefficient are each a call of the C library.
# Tuning:
_SAME_FREQUENCY = 1e-14  # Nearer ones are merged, as a share of the highest. The miss carries it.
_NEGLIGIBLE = 4 * _EPSILON  # A term with a smaller share of the size has cancelled. Likewise.
_MOST_PAIRS = 20_000  # A product with more pairs of terms is not multiplied out.
_HIGHEST_POWER = 4  # Nor is a higher power, whose small values would drown in the rounding.
_MOST_MISS = 1e-10  # As a share of the size. More would keep small gaps from closing.
_MOST_TURNS = 1e4  # Over more periods, a hull is flat until the box has been split very often.


@attrs.frozen
class _Sum:
    """The real part of the sum of `c * exp(1j * w * position)`.

    Attributes:
        terms: `c` for each frequency `w`, which is not negative.
        size: The sum of the coefficients' sizes, had none cancelled.
        miss: How far the sum may be from the nodes that it stands for.
    """

    position: Node
    terms: dict[float, complex]
    size: float
    miss: float

    @classmethod
    def of(
        cls, position: Node, terms: Iterable[tuple[float, complex]], size: float, miss: float
    ) -> "_Sum":
        """The sum of terms that are each rounded a few times, with like ones merged."""
        ordered = sorted(
            ((w, c) if w >= 0 else (-w, c.conjugate()) for w, c in terms), key=lambda it: it[0]
        )
        reach, highest = max(-position.low, position.high), ordered[-1][0]
        groups: dict[float, list[complex]] = {}
        kept = 0.0
        for frequency, coefficient in ordered:
            kept = frequency if frequency - kept > _SAME_FREQUENCY * highest else kept
            groups.setdefault(kept, []).append(coefficient)
            miss += abs(coefficient) * (frequency - kept) * reach
        miss += _EPSILON * size * (max(map(len, groups.values())) + 4 + highest * reach) + UNDERFLOW
        merged = {w: complex(sum(it).real if w == 0 else sum(it)) for w, it in groups.items()}
        small = {w for w, c in merged.items() if abs(c) <= _NEGLIGIBLE * size}
        miss += sum(abs(merged[w]) for w in small)
        left = {w: c for w, c in merged.items() if w not in small}
        return cls(position, left or {0.0: 0j}, size, miss)

    def times(self, other: "_Sum") -> "_Sum | None":
        """The product, unless it is too long."""
        if len(self.terms) * len(other.terms) > _MOST_PAIRS:
            return None
        current().step()
        halves = [(v, d / 2) for v, d in other.terms.items()]
        halves += [(-v, d.conjugate()) for v, d in halves]
        terms = [(w + v, c * d) for w, c in self.terms.items() for v, d in halves]
        miss = self.miss * other.size + other.miss * (self.size + self.miss)
        return _Sum.of(self.position, terms, self.size * other.size, miss)

    def is_usable(self) -> bool:
        """Whether it is accurate, and has few enough periods."""
        turns = max(self.terms) * (self.position.high - self.position.low) / math.tau
        return turns <= _MOST_TURNS and self.miss <= _MOST_MISS * self.size < 1 / UNDERFLOW


def with_waves(program: kernel.Program) -> kernel.Program | None:
    """A program with a `kernel.Wave` for each such sum, if there are any.

    The nodes must have the limits of the whole box, whatever the constraints.
    """
    sinusoids = _of_several_frequencies(program)
    if not sinusoids:
        return None
    finder = _Finder(sinusoids)
    replacements: dict[Node, LinearForm] = {}
    needed = {program.objective, *(limit.node for limit in program.constraints)}
    for node in reversed(program.nodes):
        if node in needed:
            if (form := finder.replacement(node)) is not None:
                replacements[node] = form
            needed.update(node.arguments() if form is None else form.weights)
    if not replacements:
        return None
    searched = substitute(program, replacements)
    searched.stand_for(program, [])
    return searched


def _of_several_frequencies(program: kernel.Program) -> set[Node]:
    """The sines and cosines of those positions that have more than one frequency."""
    found: dict[Node, dict[Node, float]] = defaultdict(dict)
    for node in program.atoms:
        if isinstance(node, (kernel.Sin, kernel.Cos)):
            position, frequency = LinearForm.of(node.a).single()
            if position is not None:
                found[position][node] = abs(frequency)
    return {node for it in found.values() if len(set(it.values())) > 1 for node in it}


class _Finder:
    """Knows which nodes are sums of sinusoids, and makes their waves."""

    def __init__(self, sinusoids: set[Node]) -> None:
        self._sinusoids = sinusoids
        self._sums: dict[Node, _Sum] = {}
        self._seen: set[Node] = set()
        self._waves: dict[object, Node] = {}

    def replacement(self, node: Node) -> LinearForm | None:
        """A form with waves that equals a node, or `None`."""
        square = current().squares.get(node)
        if square is None or not isinstance(node, kernel.Hypot):
            return self._regrouped(LinearForm.of(node))
        # The legs of a norm are paired anyhow, so the positions only come apart in its square.
        form = self._regrouped(square)
        if form is None or not all(isinstance(it, kernel.Wave) for it in form.weights):
            return None
        return LinearForm.of(new_node(kernel.Power, form.node(), 0.5))

    def _regrouped(self, form: LinearForm) -> LinearForm | None:
        """The form with a wave for its terms of each position, or `None` if none is worth one."""
        self._expand(form.weights)
        groups = defaultdict[Node, dict[Node, float]](dict)
        for node, weight in form.weights.items():
            if node in self._sums:
                groups[self._sums[node].position][node] = weight
        weights = dict(form.weights)
        for group in groups.values():
            scale = abs(next(iter(group.values())))  # So that multiples share their wave.
            if wave := self._wave({node: weight / scale for node, weight in group.items()}):
                weights = {n: w for n, w in weights.items() if n not in group} | {wave: scale}
        return LinearForm(form.constant, weights) if weights != form.weights else None

    def _wave(self, weights: dict[Node, float]) -> Node | None:
        key = frozenset(weights.items())
        if key not in self._waves:
            whole = self._weighted(0.0, weights)
            is_one_sinusoid = weights.keys() <= self._sinusoids and len(whole.terms) == 1
            if is_one_sinusoid or not whole.is_usable():
                return None
            terms = tuple(it for w, c in whole.terms.items() for it in (w, c.real, -c.imag))
            # Its limits keep a sum of squares from being negative, on which rewrites have relied.
            old = kernel.Linear(0.0, weights)
            self._waves[key] = new_node(
                kernel.Wave, whole.position, terms, whole.miss, old.low, old.high
            )
        return self._waves[key]

    def _expand(self, roots: Iterable[Node]) -> None:
        """Find the sum of each node below `roots` that is one."""
        for node in current().needed(roots, follow=lambda it: it not in self._seen):
            if node not in self._seen:
                self._seen.add(node)
                if (found := self._as_sum(node)) is not None and found.is_usable():
                    self._sums[node] = found

    def _as_sum(self, node: Node) -> _Sum | None:
        if node in self._sinusoids:
            return _sinusoid(node)
        parts = [self._sums[it] for it in node.arguments() if it in self._sums]
        if len(parts) < len(node.arguments()) or len({it.position for it in parts}) != 1:
            return None
        if isinstance(node, kernel.Linear):
            return self._weighted(node.constant, LinearForm.of(node).weights)
        if isinstance(node, kernel.Product):
            return parts[0].times(parts[1])
        if not isinstance(node, kernel.Power) or node.exponent not in range(2, _HIGHEST_POWER + 1):
            return None
        if isinstance(node, kernel.EvenPower) and node.exponent % 2:
            return None
        power: _Sum | None = parts[0]
        for _ in range(int(node.exponent) - 1):
            power = power and power.times(parts[0])
        return power

    def _weighted(self, constant: float, weights: dict[Node, float]) -> _Sum:
        parts = [(weight, self._sums[node]) for node, weight in weights.items()]
        terms = [(w, weight * c) for weight, part in parts for w, c in part.terms.items()]
        size = abs(constant) + sum(abs(weight) * part.size for weight, part in parts)
        miss = sum(abs(weight) * part.miss for weight, part in parts)
        miss += (len(parts) + 4) * _EPSILON * size  # The rounding that `kernel.Linear` allows for.
        return _Sum.of(parts[0][1].position, [(0.0, constant), *terms], size, miss)


def _sinusoid(node: Node) -> _Sum:
    argument = LinearForm.of(node.arguments()[0])
    ((position, frequency),) = argument.weights.items()
    coefficient = cmath.exp(1j * argument.constant) * (-1j if isinstance(node, kernel.Sin) else 1)
    size = abs(argument.constant) + abs(frequency) * max(-position.low, position.high)
    miss = _EPSILON * (_VALUE_ROUNDINGS + _ARGUMENT_ROUNDINGS * size)
    return _Sum.of(position, [(frequency, coefficient)], 1.0, miss)
