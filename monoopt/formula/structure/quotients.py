"""Divides out what stands on both sides of a ratio, and searches powers by their logarithms.

Planes treat the two sides of `w * x / (d * x + rest)` as unrelated. But it is a concave curve in
`x / rest`, and an S-shaped one in `t = log(x) - log(rest)`. If `rest` is a sum of variables with
positive weights, `t` is concave in their logarithms, so that only `t` needs splits.

Zero has no logarithm, so the coordinate is `log(x + shift)`. The denominator takes the shifts off
again, and the numerator keeps its own, which is tiny and can only raise the bound.
"""

import math
from collections.abc import Set

import attrs

from monoopt.formula.forms import LinearForm, atom
from monoopt.formula.graph import Node
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting.algebra import tree
from monoopt.formula.structure.substitution import new_node, substitute

# Soundness: nine roundings of 1.1e-16, for each logarithm of a constant and each term of a sum.
_ROUNDINGS = 1e-15
# With all numbers between this and its inverse, no quotient or logistic function underflows.
_LEAST = 1e-40
# Tuning:
_SHIFT = 1e-12  # The share of a noise that a shift may add. Less makes the coordinates wider.
# The planes of a plain quotient are faster, unless its own term reaches such a share of the rest:
_NOTICEABLE = 0.1  # for logarithms, or beside a constant,
_DOMINANT = 1.0  # and for a division alone.


@attrs.frozen
class _Quotient:
    """`gain * x / (own * x + rest)`, where `x` is not negative and `rest` is positive."""

    x: Node
    gain: float
    own: float
    rest: LinearForm

    @property
    def own_share(self) -> float:
        """The most that `x` adds to the denominator, as a share of the most that the rest does."""
        return self.own * self.x.high / self.rest.limits()[1]


@attrs.frozen
class _Logarithm:
    """A form that equals `log(x + shift)`."""

    form: LinearForm
    shift: float


def with_quotients(program: kernel.Program, has_sets: bool) -> kernel.Program | None:
    """A program that is nowhere lower, or `None` if nothing stands on both sides of a ratio."""
    ratios = [it for it in program.atoms if isinstance(it, (kernel.Ratio, kernel.ShannonRate))]
    if not any(map(_has_both_sides, ratios)):
        return None
    quotients: dict[Node, _Quotient] = {node: it for node in ratios if (it := _as_quotient(node))}
    noticeable = {node: it for node, it in quotients.items() if it.own_share > _NOTICEABLE}
    if noticeable and not has_sets and (better := _in_logarithms(program, quotients)):
        return better
    if not any(it.own_share > _DOMINANT or not it.rest.weights for it in noticeable.values()):
        return None
    better = substitute(program, {node: _divided(node, it) for node, it in noticeable.items()})
    better.stand_for(program, [])
    return better


def _has_both_sides(ratio: kernel.Ratio | kernel.ShannonRate) -> bool:
    tops = ratio.a.arguments() if isinstance(ratio.a, kernel.Linear) else [ratio.a]
    return len(tops) == 1 and isinstance(ratio.b, kernel.Linear) and tops[0] in ratio.b.arguments()


def _as_quotient(ratio: kernel.Ratio | kernel.ShannonRate) -> _Quotient | None:
    top, bottom = LinearForm.of(ratio.a), LinearForm.of(ratio.b)
    x, gain = top.single()
    if x is None or top.constant != 0 or x.low < 0:
        return None
    own = bottom.weights.get(x, 0.0)
    rest = LinearForm(bottom.constant, {n: w for n, w in bottom.weights.items() if n is not x})
    is_moderate = all(map(_is_moderate, (gain, own or 1.0, x.high, *rest.limits())))
    return _Quotient(x, gain, own, rest) if is_moderate else None


def _as_least_quotient(limit: kernel.NodeLimits) -> _Quotient | None:
    """A linear constraint `rest <= gain * x`, as a quotient that must reach 1."""
    if (limit.low == -math.inf) == (limit.high == math.inf):
        return None
    side, most = (1.0, limit.high) if limit.high < math.inf else (-1.0, -limit.low)
    excess = LinearForm.of(limit.node) * side
    x = min(excess.weights, key=excess.weights.__getitem__, default=limit.node)
    others = {it: w for it, w in excess.weights.items() if it is not x}
    if not (others and excess.constant == 0 and _is_moderate(-excess.weights[x])):
        return None
    return _Quotient(x, -excess.weights[x], 0.0, LinearForm(-most - limit.slack, others))


def _is_moderate(number: float) -> bool:
    return _LEAST < number < 1 / _LEAST


def _divided(node: Node, it: _Quotient) -> LinearForm:
    """With `v = own * x / rest`, the quotient is `gain / own * v / (1 + v)`."""
    if it.rest.weights:
        v = atom(kernel.Ratio, it.x, it.rest.node()) * it.own
    else:
        v = LinearForm.of(it.x) * (it.own / it.rest.constant)
    quotient = atom(kernel.Saturation, v.node()) * (it.gain / it.own)
    return quotient if isinstance(node, kernel.Ratio) else atom(kernel.Log1p, quotient.node())


def _in_logarithms(
    program: kernel.Program, quotients: dict[Node, _Quotient]
) -> kernel.Program | None:
    """The program in the logarithms of the quotients' variables, if all their uses suit that."""
    program.propagate_direction()
    quotients = {n: it for n, it in quotients.items() if _is_posynomial(it) and not n.gains_down}
    if not any(it.own_share > _NOTICEABLE and it.rest.weights for it in quotients.values()):
        return None
    found = ((limit, _as_least_quotient(limit)) for limit in program.constraints)
    least = {limit: it for limit, it in found if it and _is_posynomial(it)}
    shifts = _shifts([*quotients.values(), *least.values()])
    variables = [it for it in program.variables if it in shifts]
    hidden: set[Node] = set(variables)
    if any(_bends(it, hidden) for it in program.atoms if it not in quotients):
        return None
    own_limits = [limit for limit in program.constraints if limit.node in hidden]
    coordinates = {it: _coordinate(it, shifts[it], own_limits) for it in variables}
    logs: dict[Node, _Logarithm] = {
        it: _Logarithm(LinearForm.of(it.a), 0.0) for it in shifts if isinstance(it, kernel.Exp)
    }
    logs |= {it: _Logarithm(LinearForm.of(y), shifts[it]) for it, y in coordinates.items()}
    powers = {it: atom(kernel.Exp, y).node() for it, y in coordinates.items()}
    forms = {node: _curve(node, it, logs) for node, it in quotients.items()}
    forms |= {it: LinearForm(-shifts[it], {powers[it]: 1.0}) for it in variables}
    margins = (_log_of_quotient(it.gain, it.x, it.rest, logs) for it in least.values())
    further = [kernel.NodeLimits(margin, 0.0, math.inf, 0.0) for margin in margins]
    better = substitute(program, forms, {*least, *own_limits}, coordinates.values(), further)
    better.propagate_direction()
    if any(it.gains_up for it in powers.values()):  # Its chord would span many decades.
        return None
    curves = [
        it for node in quotients for it in forms[node].weights if isinstance(it, kernel.Curve)
    ]
    better.stand_for(program, [kernel.Logarithms(coordinates, curves)])
    return better


def _bends(node: kernel.Atom, variables: Set[Node]) -> bool:
    """Whether an atom is nonlinear in some variables, other than by a positive denominator."""
    is_cost = isinstance(node, kernel.Ratio) and node.b.low > 0
    arguments = node.arguments()[:1] if is_cost else node.arguments()
    return any(not variables.isdisjoint(LinearForm.of(it).weights) for it in arguments)


def _is_posynomial(it: _Quotient) -> bool:
    is_positive = all(map(_is_moderate, (it.rest.constant, *it.rest.weights.values())))
    return is_positive and all(map(_has_logarithm, (it.x, *it.rest.weights)))


def _has_logarithm(x: Node) -> bool:
    """Whether a node is a real variable that is not negative, or a power given in decibels."""
    if isinstance(x, kernel.Exp):
        is_direct = all(isinstance(it, kernel.Variable) for it in LinearForm.of(x.a).weights)
        return is_direct and _is_moderate(x.low) and _is_moderate(x.high)
    return isinstance(x, kernel.Variable) and not x.integer and x.low >= 0 and _is_moderate(x.high)


def _shifts(quotients: list[_Quotient]) -> dict[Node, float]:
    """For each variable, an amount that is lost beside its range and beside each noise."""
    shifts: dict[Node, float] = {}
    for it in quotients:
        for x, weight in [(it.x, it.gain + it.own), *it.rest.weights.items()]:
            shift = _SHIFT * min(x.high, it.rest.constant / weight)
            shifts[x] = min(shifts.get(x, math.inf), shift if x.low < shift else 0.0)
    return shifts


def _coordinate(
    variable: Node, shift: float, limits: list[kernel.NodeLimits]
) -> kernel.LogCoordinate:
    """The logarithm of a shifted variable, within its box and its own constraints."""
    ends = [variable.low, variable.high]
    for limit in limits:
        if limit.node is variable:
            wanted = limit.low - limit.slack, limit.high + limit.slack
            ends = [min(max(end, ends[0]), ends[1]) for end in wanted]
    low, high = (math.log(end + shift) for end in ends)
    margin = _ROUNDINGS * (1 + max(-low, high))
    form = kernel.Linear(shift, {variable: 1.0})
    node = new_node(kernel.LogCoordinate, form, low - margin, high + margin)
    assert isinstance(node, kernel.LogCoordinate)
    return node


def _curve(node: Node, it: _Quotient, logs: dict[Node, _Logarithm]) -> LinearForm:
    """A form that is not below a ratio or a rate."""
    # A trace of the noise counts as due to `x`, so that the curve has a ceiling if `own` is zero.
    shift, borrowed = logs[it.x].shift, _SHIFT * it.rest.constant
    own = it.own + borrowed / (it.x.high + shift)
    t = _log_of_quotient(own, it.x, it.rest - LinearForm(borrowed + it.own * shift), logs)
    ceiling = it.gain / own * (1 + _ROUNDINGS)
    if isinstance(node, kernel.Ratio):
        return atom(kernel.Logistic, t) * ceiling
    return atom(kernel.SaturatingRate, t, ceiling)


def _log_of_quotient(
    weight: float, x: Node, rest: LinearForm, logs: dict[Node, _Logarithm]
) -> Node:
    """A node that is not below `log(weight * (x + shift) / rest)`."""
    taken = sum(w * logs[it].shift for it, w in rest.weights.items())
    terms = [logs[it].form + LinearForm(math.log(w)) for it, w in rest.weights.items()]
    terms.append(LinearForm(math.log(rest.constant - taken)))
    signal = logs[x].form + LinearForm(math.log(weight))
    size = len(terms) + 4 + signal.size + max(term.size for term in terms)
    signal += LinearForm(_ROUNDINGS * size)
    return (signal - tree(kernel.LogAddExp, terms)).node()
