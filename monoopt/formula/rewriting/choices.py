"""Choices between forms, in which a domain matters only on the branch that is taken.

A branch may hold atoms that are not defined where it is not taken, and their planes would cut
those points off. So the branch is built anew, with `where(condition, argument, a harmless number)`
for each argument in doubt. Its atoms are then defined everywhere and shared with no other use, and
`domains` proves of the guarded argument what it would have proven of the bare one.
"""

import math
from collections.abc import Sequence

import attrs

from monoopt.formula.forms import LinearForm, atom, with_arguments
from monoopt.formula.graph import Node, current, refuse
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting.curves import margins

_ZERO, _ONE = LinearForm(0.0), LinearForm(1.0)
_DEEPEST = 6  # Tuning: how far a zero is followed through factors. More proves more, slowly.
_KINDS = ("not negative", "not zero")
# The operations that are not defined for every last argument.
PARTIAL = (
    kernel.Ratio,
    kernel.ShannonRate,
    kernel.Perspective,
    kernel.Power,
    kernel.Log,
    kernel.XLogX,
)


@attrs.frozen
class Sign:
    """That a form is not positive (`"<="`), negative (`"<"`) or not zero (`"!="`)."""

    form: LinearForm
    kind: str


@attrs.frozen
class Condition:
    """A form that is 1 where something holds and 0 elsewhere, with what follows in each case."""

    truth: LinearForm
    if_true: tuple[Sign, ...] = ()
    if_false: tuple[Sign, ...] = ()

    def __invert__(self) -> "Condition":
        return Condition(_ONE - self.truth, self.if_false, self.if_true)

    def __and__(self, other: "Condition") -> "Condition":
        return Condition(where(self, other.truth, _ZERO), self.if_true + other.if_true)

    def __or__(self, other: "Condition") -> "Condition":
        return ~(~self & ~other)


def hide_nan(form: LinearForm) -> list[Node]:
    """Note that NaN in a form becomes a number. Return its slots, at whose zero it may be NaN."""
    graph = current()
    if in_doubt := _in_doubt(form):
        graph.hides_nan = True
        graph.compared.update(in_doubt.values())
    below = graph.needed(form.weights) if graph.logarithms or graph.removable else ()
    slots = (it.b for it in below if isinstance(it, kernel.Perspective | kernel.XLogX))
    return [slot for slot in dict.fromkeys(slots) if slot.low <= 0]


def note_step(form: LinearForm, step: LinearForm) -> None:
    """Note the doubts in a form that a comparison or a rounding has made a step of.

    Limits may decide that step, now or later, and drop it from the graph with its NaN. So these
    domains must be proven, unless a choice guards the step itself.
    """
    graph = current()
    if in_doubt := _in_doubt(form):
        shown = _in_doubt(step)
        if lost := [argument for node, argument in in_doubt.items() if node not in shown]:
            graph.hides_nan = True
            graph.compared.update(lost)
            graph.bare_steps.setdefault(None, set()).update(lost)
        for node in step.weights:
            graph.bare_steps.setdefault(node, set()).update(_in_doubt(LinearForm.of(node)).values())


def implied(signs: Sequence[Sign], node: Node, depth: int = _DEEPEST) -> tuple[float, bool]:
    """The sign that `signs` give a node, or 0, and whether they keep it from being zero."""
    form, side, is_strict = LinearForm.of(node), 0.0, False
    for sign in signs:
        multiple = _multiple(sign.form, form) or _multiple(_cleared(sign.form), _cleared(form))
        if multiple:
            side = side if sign.kind == "!=" else -math.copysign(1.0, multiple)
            is_strict = is_strict or sign.kind != "<="
    if signs and depth and not is_strict and (factors := _vanishing_with(node)):
        is_strict = all(
            it.low > 0 or it.high < 0 or implied(signs, it, depth - 1)[1] for it in factors
        )
    return side, is_strict


def _cleared(form: LinearForm) -> LinearForm:
    """`c + w * a / b` as `c * b + w * a`, which has the same sign unless `b` is negative.

    Where `b` is zero, the quotient has a pole, which is proven away on its own.
    """
    node, weight = form.single()
    if isinstance(node, kernel.Ratio) and node.b.low >= 0:
        return LinearForm.of(node.b) * form.constant + LinearForm.of(node.a) * weight
    if type(node) is kernel.Power and node.exponent == -1 and node.a.low >= 0:
        return LinearForm.of(node.a) * form.constant + LinearForm(weight)
    return form


def _vanishing_with(node: Node) -> list[Node]:
    """The arguments, one of which is zero if the node is. It is empty if none are known."""
    if isinstance(node, kernel.Product | kernel.Perspective):
        return node.arguments()
    if isinstance(node, kernel.Linear):
        return node.arguments() if node.constant == 0 and len(node.summands) == 1 else []
    if isinstance(
        node, kernel.Power | kernel.Ratio | kernel.ShannonRate | kernel.Log1p | kernel.Expm1
    ):
        return [node.a]
    return []


def _multiple(form: LinearForm, of: LinearForm) -> float:
    """The scale that `LinearForm.factored` could have drawn out of `form` to leave `of`, or 0."""
    if not form.weights or form.weights.keys() != of.weights.keys():
        return 0.0
    node = max(of.weights, key=lambda it: abs(of.weights[it]))
    scale = form.weights[node] / of.weights[node]
    if not (scale and math.isfinite(scale) and form.constant / scale == of.constant):
        return 0.0
    return scale if all(w / scale == of.weights[n] for n, w in form.weights.items()) else 0.0


def where(condition: Condition, a: LinearForm, b: LinearForm) -> LinearForm:
    """`a` where the condition holds, and `b` elsewhere."""
    if not condition.truth.weights:
        taken, other = (a, b) if condition.truth.constant else (b, a)
        for node, argument in _in_doubt(other).items():
            current().guarded.update([argument, *(margin for margin, _ in margins(node))])
        for node in current().needed(other.weights) if current().bare_steps else ():
            current().bare_steps.pop(node, None)
        return taken
    if not (a.is_finite() and b.is_finite()):
        refuse(
            "a branch of this choice is infinite or NaN; if its points are to be ruled out, "
            "state that as a constraint"
        )
    return _choose(condition.truth, _guarded(a, condition), _guarded(b, ~condition))


def _choose(truth: LinearForm, a: LinearForm, b: LinearForm) -> LinearForm:
    is_whole = a.is_whole() and b.is_whole()
    if not (a.weights or b.weights) and (is_whole or b.constant == 0):
        return b + truth * (a.constant - b.constant)
    if truth.single()[1] == -1:
        truth, a, b = _ONE - truth, b, a
    chosen = atom(kernel.Choice, truth.node(), a.node(), b.node())
    if is_whole:
        current().whole.add(chosen.node())
    return LinearForm(0.0, chosen.weights, max(a.size, b.size), not is_whole)


def _in_doubt(branch: LinearForm) -> dict[Node, Node]:
    """The atoms below a form that may not be defined, each with the argument at fault."""
    graph = current()
    if not (graph.requirements or graph.logarithms):
        return {}
    nodes = graph.needed(branch.weights)
    curves = {
        node: margin
        for node in nodes
        for margin, _ in margins(node)
        if (margin, "not negative") in graph.requirements
    }
    return curves | {
        node: node.b
        for node in nodes
        if isinstance(node, PARTIAL)
        and (is_pole(node) or needs_sign(node))
        and (node.b in graph.logarithms or any((node.b, it) in graph.requirements for it in _KINDS))
    }


def is_pole(node: Node) -> bool:
    """Whether an atom divides by its last argument."""
    is_reciprocal = isinstance(node, kernel.Power) and node.exponent < 0
    return is_reciprocal or isinstance(node, kernel.Ratio | kernel.ShannonRate)


def needs_sign(node: Node) -> bool:
    """Whether an atom is only defined if its argument is not negative."""
    is_root = type(node) is kernel.Power and node.exponent % 1 != 0
    return is_root or isinstance(node, kernel.Log | kernel.XLogX)


def _guarded(branch: LinearForm, condition: Condition) -> LinearForm:
    """A form that equals `branch` where the condition holds, and is defined everywhere else."""
    graph, in_doubt = current(), _in_doubt(branch)
    copies: dict[Node, Node] = {}
    for node in graph.needed(branch.weights) if in_doubt else ():
        arguments = [copies.get(it, it) for it in node.arguments()]
        if node in in_doubt and margins(node):
            copies[node] = _guarded_curve(node, arguments[0], condition)
            continue
        if node in in_doubt and (sinc := _as_sinc(node, arguments, condition)):
            copies[node] = sinc
            continue
        if node in in_doubt:
            arguments[-1] = _guard(in_doubt[node], arguments[-1], condition)
        if arguments != node.arguments():
            copies[node] = with_arguments(node, arguments)
            graph.bare_steps.pop(node, None)
    weights = {copies.get(node, node): weight for node, weight in branch.weights.items()}
    return LinearForm(branch.constant, weights, branch.size, branch.has_fractions)


def _as_sinc(node: Node, arguments: list[Node], condition: Condition) -> Node | None:
    """`sin(a) / a` as one atom, if `a` is not zero where it is taken. Its bounds stay finite."""
    top, bottom = arguments[0], arguments[-1]
    is_sinc = isinstance(node, kernel.Ratio) and isinstance(top, kernel.Sin) and top.a is bottom
    if not (is_sinc and implied(condition.if_true, bottom)[1]):
        return None
    current().guarded.add(bottom)
    return atom(kernel.Sinc, bottom).node()


def _guard(bare: Node, argument: Node, condition: Condition) -> Node:
    """`argument`, a copy of `bare`, where the condition holds. It takes over what is in doubt."""
    graph = current()
    side, is_strict = implied(condition.if_true, bare)
    harmless = _harmless(bare, side)
    chosen = _choose(condition.truth, LinearForm.of(argument), LinearForm(harmless))
    if side * harmless >= 0 and min(side * bare.low, side * bare.high) < 0:
        chosen = atom(kernel.Maximum, (chosen * side).node(), _ZERO.node()) * side
    guard = chosen.node()
    for kind, is_shown in zip(_KINDS, (side > 0, is_strict), strict=True):
        if (requirement := graph.requirements.get((bare, kind))) and not is_shown:
            graph.requirements.setdefault((guard, kind), attrs.evolve(requirement, argument=guard))
    if bare in graph.logarithms and not is_strict:
        graph.logarithms.setdefault(guard, attrs.evolve(graph.logarithms[bare], argument=guard))
    if bare in graph.removable:
        graph.removable.add(guard)
    graph.guarded.add(bare)
    return guard


def _guarded_curve(curve: Node, argument: Node, condition: Condition) -> Node:
    """A curve of `argument` where the condition holds, which takes over what is in doubt."""
    assert isinstance(curve, kernel.Curve)
    graph, inside = current(), LinearForm(curve.start + 0.5)  # No domain is shorter than 1.
    guard = _choose(condition.truth, LinearForm.of(argument), inside).node()
    copy = with_arguments(curve, [guard, guard])
    for (bare, _), (margin, _) in zip(margins(curve), margins(copy), strict=True):
        if requirement := graph.requirements.get((bare, "not negative")):
            key = margin, requirement.kind
            graph.requirements.setdefault(key, attrs.evolve(requirement, argument=margin))
            graph.guarded.add(bare)
    return copy


def _harmless(bare: Node, side: float) -> float:
    """A number in the domain, and within the argument's limits, on which rewrites have relied."""
    requirements = current().requirements
    low = max(bare.low, 0.0) if (bare, "not negative") in requirements else bare.low
    number = max(low, min(bare.high, side or 1.0))
    if number == 0 and (bare, "not zero") in requirements:
        return max(low, -1.0) or min(bare.high, 1.0) * (bare.high > 0) or 1.0
    return number
