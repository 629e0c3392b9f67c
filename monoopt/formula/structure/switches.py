"""Finds the terms that a binary switches, and states each by its convex hull.

With `s` binary, these are `s * f(x)`, `where(s, f(x), g(x))`, `f(s * x)`, and `f(x)` under
`x <= s`. Each becomes a `Switched` atom, for `s` or for `1 - s`. If several terms of one switch
share an `x`, they also share the product `s * x`, which makes their sum a hull too (Balas).
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

import attrs

from monoopt.formula.forms import LinearForm, atom, interval
from monoopt.formula.graph import Node, current
from monoopt.formula.loading import kernel
from monoopt.formula.structure.substitution import substitute

# Soundness: a limit on a sum of two terms is off by at most this share of them.
_ROUNDINGS = 1e-15
# Tuning:
_MOST_OFF_ERROR = 1e-11  # The share of its range that an atom may still move while it is off.
_DEEPEST = 4  # How many atoms deep a switch is passed on. Each level takes columns of its own.


@attrs.frozen
class _Switch:
    """A binary, or one minus it. It is on where the binary equals `value`."""

    binary: Node
    value: int

    def __invert__(self) -> "_Switch":
        return _Switch(self.binary, 1 - self.value)

    @property
    def form(self) -> LinearForm:
        return LinearForm(1.0 - self.value, {self.binary: 2.0 * self.value - 1})


# A node as the sum of each switch times a form, plus a form that no switch changes.
_Terms = tuple[dict[_Switch, LinearForm], LinearForm]
# For each switch, the nodes that it keeps between zero and a tiny number while it is off.
_Gated = dict[Node, dict[_Switch, float]]


def with_switches(program: kernel.Program) -> kernel.Program | None:
    """An equal program with `Switched` atoms, or `None` if no binary switches a curved term."""
    if not any(map(is_binary, program.variables)):
        return None
    program.propagate_direction()
    gated = _gated(program)
    found: dict[Node, _Terms] = {it: terms for it in program.atoms if (terms := _terms(it, gated))}
    roots = [*program.objective.arguments(), *(limit.node for limit in program.constraints)]
    outer = current().needed(roots, follow=lambda node: node not in found) if found else []
    found = {node: found[node] for node in outer if node in found}
    if not found:
        return None
    hulls = _Hulls(outer, [term for terms, _ in found.values() for term in terms.items()])
    replacements = {
        node: sum((hulls.product(*term) for term in terms.items()), rest)
        for node, (terms, rest) in found.items()
    }
    better = substitute(program, replacements)
    better.stand_for(program.original, program.sources)
    return better


def is_binary(node: Node) -> bool:
    """Whether a node is a variable that is 0 or 1."""
    return isinstance(node, kernel.Variable) and node.integer and (node.low, node.high) == (0, 1)


def _as_switch(node: Node) -> _Switch | None:
    if not isinstance(node, kernel.Linear):
        return _Switch(node, 1) if is_binary(node) else None
    if node.constant == 1 and len(node.summands) == 1:
        only = node.summands[0]
        return _Switch(only.node, 0) if only.weight == -1 and is_binary(only.node) else None
    return None


def _branches(node: Node) -> dict[_Switch, LinearForm]:
    """What a product with a switch, or a choice by one, is while each switch is on."""
    if isinstance(node, kernel.Product):
        for factor, other in ((node.a, node.b), (node.b, node.a)):
            if switch := _as_switch(factor):
                return {switch: LinearForm.of(other), ~switch: LinearForm(0.0)}
    if isinstance(node, kernel.Choice) and (switch := _as_switch(node.condition)):
        return {switch: LinearForm.of(node.a), ~switch: LinearForm.of(node.b)}
    return {}


def _while_on(switch: _Switch, node: Node) -> LinearForm:
    """A form that equals a node while the switch is on, and stays within the node's limits."""
    form = LinearForm.of(node)
    parts = [_branches(it).get(switch) or LinearForm.of(it) for it in form.weights]
    return LinearForm.sum(form.weights.values(), parts) + LinearForm(form.constant)


def _gains_by_hull(node: Node, depth: int = _DEEPEST) -> bool:
    """Whether an atom has tangents on a side that matters. Chords gain little from a hull."""
    if depth == 0:
        return False
    if isinstance(node, kernel.Curve):
        bends = node.left, node.right
        return (node.gains_up and min(bends) < 0) or (node.gains_down and max(bends) > 0)
    if isinstance(node, kernel.Maximum):
        return any(_gains_by_hull(it, depth - 1) for it in _summands(node))
    if isinstance(node, kernel.ShannonRate) or _curvature(node) < 0:
        return node.gains_up
    return _curvature(node) > 0 and node.gains_down


def _summands(node: Node) -> list[Node]:
    return list({it: None for side in node.arguments() for it in LinearForm.of(side).weights})


def _terms(node: Node, gated: _Gated) -> _Terms | None:
    if branches := _branches(node):
        if any(_gains_by_hull(it) for form in branches.values() for it in form.weights):
            is_finite = isinstance(node, kernel.Product) or math.isfinite(node.high - node.low)
            return _without_cancelling(node, branches) if is_finite else None
        return None
    if not (gated and isinstance(node, kernel.Bivariate) and _gains_by_hull(node)):
        return None
    argument = LinearForm.of(node.a)
    for switch in gated.get(next(iter(argument.weights), node), ()):
        if all(switch in gated.get(it, ()) for it in argument.weights):
            low, high = _while_off(node, {it: gated[it][switch] for it in argument.weights})
            if high - low <= _MOST_OFF_ERROR * (node.high - node.low) < math.inf:
                error = interval(0.0, 2 * (high - low), node) if high > low else LinearForm(0.0)
                return {switch: LinearForm.of(node), ~switch: LinearForm(low)}, error
    return None


def _without_cancelling(node: Node, branches: dict[_Switch, LinearForm]) -> _Terms:
    """In `f + s * (g - f)`, take `-s * f` as `(1 - s) * f - f`, so that no chord of `f` is left."""
    switch, side = next(iter(branches)), node.gains_up - node.gains_down
    taken_off = {
        it: weight
        for it, weight in branches[switch].weights.items()
        if it.gains_up and it.gains_down and math.isfinite(it.high - it.low)
        if side * weight * _curvature(it) > 0
    }
    common = LinearForm(0.0, taken_off)
    return {it: form - common for it, form in branches.items()}, common


def _curvature(node: Node) -> float:
    """1 if an atom is known to be convex, -1 if concave, and else 0."""
    if isinstance(node, kernel.Curve):
        return (node.left + node.right) / 2
    is_convex = type(node) in (kernel.Hypot, kernel.LogAddExp)
    return float(is_convex - isinstance(node, kernel.Perspective))


def _while_off(node: kernel.Bivariate, reaches: dict[Node, float]) -> tuple[float, float]:
    """The limits of an atom whose first argument has each summand between zero and its reach."""
    form = LinearForm.of(node.a)
    weights = {kernel.Interval(0.0, reaches[it]): w for it, w in form.weights.items()}
    probe = _copy(node, kernel.Linear(form.constant, dict(weights.items())), node.b)
    return probe.low, probe.high


def _copy(node: kernel.Bivariate, a: Node, b: Node) -> kernel.Bivariate:
    """The same operation on other arguments, outside the graph."""
    kind, given = current().recipes[node]
    copy: kernel.Bivariate = kind(a, *given[1:]) if isinstance(node, kernel.Curve) else kind(a, b)
    return copy


def _gated(program: kernel.Program) -> _Gated:
    gated: _Gated = defaultdict(dict)
    for product in program.atoms:
        for switch, form in _branches(product).items():
            if not (form.weights or form.constant):
                gated[product][~switch] = 0.0
    for limit in program.constraints:
        for side, most in ((1.0, limit.high), (-1.0, -limit.low)):
            if isinstance(limit.node, kernel.Linear) and most < math.inf:
                for node, switch, reach in _big_m(LinearForm.of(limit.node) * side, most, limit):
                    gated[node][switch] = reach
    return gated


def _big_m(
    form: LinearForm, most: float, limit: kernel.NodeLimits
) -> Iterator[tuple[Node, _Switch, float]]:
    """The summands that `form <= most` keeps at zero, but for rounding, while a switch is off."""
    binaries = [it for it in form.weights if is_binary(it)]
    if len(binaries) != 1 or form.constant != 0:
        return
    others = {it: w for it, w in form.weights.items() if it is not binaries[0]}
    weight = form.weights[binaries[0]]
    if most == max(weight, 0.0) and all(w > 0 and it.low == 0 for it, w in others.items()):
        room = limit.slack + (len(form.weights) + 1) * _ROUNDINGS * most
        for node, own in others.items():
            yield node, _Switch(binaries[0], int(weight < 0)), 2 * room / own


class _Hulls:
    """Multiplies forms by switches.

    Args:
        outer: The nodes that stay in the program, whose products with switches are used again.
        terms: All that will be multiplied.
    """

    def __init__(self, outer: list[Node], terms: list[tuple[_Switch, LinearForm]]) -> None:
        self._products: dict[tuple[_Switch, Node], LinearForm] = {}
        for node in outer:
            for switch, form in _branches(node).items() if type(node) is kernel.Product else ():
                factor, weight = form.single()
                if factor and weight == 1 and form.constant == 0 and not _gains_by_hull(factor):
                    self._products[switch, factor] = LinearForm.of(node)
        self._uses = Counter(
            (switch.binary, it) for switch, form in terms for it in self._leaves(switch, form)
        )

    def _leaves(self, switch: _Switch, form: LinearForm, depth: int = _DEEPEST) -> Iterator[Node]:
        for node in form.weights:
            if _gains_by_hull(node, depth):
                for side in dict.fromkeys(node.arguments()):
                    yield from self._leaves(switch, _while_on(switch, side), depth - 1)
            else:
                yield node

    def product(self, switch: _Switch, form: LinearForm, depth: int = _DEEPEST) -> LinearForm:
        """`switch * form`."""
        own = {it: w for it, w in form.weights.items() if self._has_part(switch, it, depth)}
        total = LinearForm.sum(own.values(), (self._part(switch, it, depth) for it in own))
        if rest := {it: w for it, w in form.weights.items() if it not in own}:
            total += atom(kernel.Product, switch.form.node(), LinearForm(0.0, rest).node())
        return total + switch.form * form.constant

    def _has_part(self, switch: _Switch, node: Node, depth: int) -> bool:
        """Whether the product of a node and a switch should have a column."""
        is_known = (switch, node) in self._products or (~switch, node) in self._products
        is_shared = is_known or self._uses[switch.binary, node] > 1
        return _gains_by_hull(node, depth) or (is_shared and math.isfinite(node.high - node.low))

    def _part(self, switch: _Switch, node: Node, depth: int) -> LinearForm:
        if (switch, node) in self._products:
            return self._products[switch, node]
        if isinstance(node, kernel.Bivariate) and _gains_by_hull(node, depth):
            return self._hull(switch, node, depth)
        if (~switch, node) in self._products:
            return LinearForm.of(node) - self._products[~switch, node]
        self._products[switch, node] = atom(kernel.Product, switch.form.node(), node)
        return self._products[switch, node]

    def _hull(self, switch: _Switch, node: kernel.Bivariate, depth: int) -> LinearForm:
        sides, parts = [], []
        for form in (_while_on(switch, node.a), _while_on(switch, node.b)):
            has_part = any(self._has_part(switch, it, depth - 1) for it in form.weights)
            sides.append(form.node())
            parts.append(self.product(switch, form, depth - 1).node() if has_part else sides[-1])
        operation, on = _copy(node, *sides), switch.form.node()
        key = kernel.Switched, on, node, *parts
        return LinearForm.of(current().add(key, kernel.Switched, on, operation, *parts))
