"""Logarithms and exponentials of forms, rewritten into the atoms that bound best."""

import math
import sys
from collections import defaultdict

from monoopt.formula.forms import LinearForm, atom, interval
from monoopt.formula.graph import VARIABLE_POWER, DomainCondition, Node, current, refuse, require
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting import algebra, matrices, trigonometry

# Soundness: nine roundings of 1.1e-16. Two weights that differ by no more count as the same.
_ROUNDINGS = 1e-15
# Tuning:
_NEAR_LOGS = 8  # Trying every pair of logarithms takes quadratic time. Those of one rate are near.
_MOST_RATE_ERROR = 1e-9  # A rate that carried more would keep small gaps from closing.


def log(a: LinearForm, operation: str = "a logarithm") -> LinearForm:
    """`log(a)`, as a rate, a log-sum-exp or a sum of logarithms if it is one."""
    if not a.weights:
        return LinearForm(math.log(a.constant) if a.constant > 0 else math.nan)
    a.check_finite()
    if a.constant >= 0 and all(isinstance(n, kernel.Exp) and w > 0 for n, w in a.weights.items()):
        exponents = [
            LinearForm.of(n.arguments()[0]) + log(LinearForm(w)) for n, w in a.weights.items()
        ]
        if a.constant:
            exponents.append(log(LinearForm(a.constant)))
        return algebra.tree(kernel.LogAddExp, exponents)
    if a.constant > 0:
        rest = LinearForm(0.0, a.weights) / a.constant
        if (whole := _log_of_one_plus(rest)) is not None:
            # The user's sum rounds by a share of the 1, which the atom leaves out.
            return whole + LinearForm(math.log(a.constant), None, 1 + abs(math.log(a.constant)))
    scale, node = a.factored()
    if scale < 0:
        scale, node = -scale, (-LinearForm.of(node)).node()
    require(node, "not negative", operation)
    known: dict[Node, LinearForm] = current().known_logarithms
    if node not in known:
        known[node] = _log_of_node(node)
    total = known[node] + LinearForm(math.log(scale))
    if total.size > 1 + abs(
        total.constant
    ):  # The logarithms of scales cancel, but not their errors.
        error = _ROUNDINGS * total.size
        total += interval(-error, error, a.node())
    return total


def _log_of_one_plus(a: LinearForm) -> LinearForm | None:
    if (gain := matrices.log_of_one_plus(a)) is not None:
        return gain
    if a.limits()[0] < 0:
        return None
    term, weight = a.single()
    if term is not None and weight > 0 and (quotient := algebra.as_quotient(term)):
        return atom(kernel.ShannonRate, (quotient[0] * weight).node(), quotient[1])
    if isinstance(term, kernel.Ratio) and term.b.low >= 0:
        return atom(kernel.ShannonRate, (LinearForm.of(term.a) * weight).node(), term.b)
    if type(term) is kernel.Power and term.exponent == -1 and term.a.low >= 0:
        return atom(kernel.ShannonRate, LinearForm(weight).node(), term.a)
    return atom(kernel.Log1p, a.node())


def _log_of_node(node: Node) -> LinearForm:
    if isinstance(node, kernel.Ratio) and (
        rate := _as_rate(LinearForm.of(node.a), LinearForm.of(node.b)) or _as_slots_rate(node)
    ):
        return rate
    parts, log_of_scale = factors(node)
    if parts == {node: 1.0}:
        if node.low <= 0:
            pole = DomainCondition(node, "not zero", "a logarithm", current().line())
            current().logarithms.setdefault(node, pole)
        return atom(kernel.Log, node)
    return (
        LinearForm.sum(parts.values(), (log(LinearForm.of(factor)) for factor in parts))
        + log_of_scale
    )


def _as_slots_rate(ratio: kernel.Ratio) -> LinearForm | None:
    """`log((w * t + e) / t)` as `log(w + e / t)`, for a slot `t` that may be empty."""
    top, slot = LinearForm.of(ratio.a), ratio.b
    weight = top.weights.get(slot, 0.0)
    rest = top - LinearForm.of(slot) * weight
    if not (slot.low == 0 and weight > 0 and rest.limits()[0] >= 0):
        return None
    rate = atom(kernel.ShannonRate, (rest / weight).node(), slot)
    return rate + LinearForm(math.log(weight), None, 1 + abs(math.log(weight)))


def _as_rate(top: LinearForm, bottom: LinearForm) -> LinearForm | None:
    """`log(top / bottom)` as a rate, if `top` is a multiple of `bottom` plus further terms."""
    if not bottom.weights or not bottom.weights.keys() <= top.weights.keys():
        return None
    multiple = min(top.weights[node] / weight for node, weight in bottom.weights.items())
    if not 0 < multiple < math.inf:
        return None
    # One term may be larger in the top, as a signal is that also interferes with itself.
    larger = {n: w for n, w in bottom.weights.items() if not _is_same(top.weights[n] / multiple, w)}
    if len(larger) > 1 or min(larger.values(), default=1.0) < 0:
        return None
    constant = top.constant / multiple
    constant = 0.0 if _is_same(constant, bottom.constant) else constant - bottom.constant
    rest = (
        LinearForm(0.0, {n: w for n, w in top.weights.items() if n not in bottom.weights})
        / multiple
    )
    rest += LinearForm(constant, {n: top.weights[n] / multiple - w for n, w in larger.items()})
    if not rest.weights or rest.limits()[0] < 0 or bottom.limits()[0] <= 0:
        return None
    # The top holds a bottom whose terms differ by up to twice `_ROUNDINGS`, rounding included.
    # The logarithm moves by as much, times the factor by which those terms cancel.
    error = 2 * _ROUNDINGS * _cancellation(bottom)
    # Two logarithms also round by a share of their own size, which one rate does not.
    ends = bottom.limits()[0], min(top.limits()[1], sys.float_info.max)
    error += _ROUNDINGS * (max(abs(math.log(end)) for end in ends) + abs(math.log(multiple)))
    if not error < _MOST_RATE_ERROR:
        return None
    rate = atom(kernel.ShannonRate, rest.node(), bottom.node())
    return (
        rate + LinearForm(math.log(multiple)) + interval(-error, error, top.node(), bottom.node())
    )


def _is_same(weight: float, other: float) -> bool:
    return abs(weight - other) <= _ROUNDINGS * abs(other)


def _cancellation(positive: LinearForm) -> float:
    """The most that the terms' absolute values sum to, over the form's value."""
    negative = min(positive.constant, 0.0) + sum(
        min(weight * node.low, weight * node.high, 0.0) for node, weight in positive.weights.items()
    )
    return 1 - 2 * negative / positive.limits()[0]


def as_rates(form: LinearForm) -> LinearForm:
    """`form`, with each `log(a + b) - log(b)` in it as one rate."""
    if len(form.weights) < 2 or min(form.weights.values()) >= 0 or _is_affine(form):
        return form
    form = matrices.as_ratios(form)
    by_weight: dict[float, list[kernel.Log | kernel.Log1p]] = defaultdict(list)
    for node, weight in form.weights.items():
        if isinstance(node, kernel.Log | kernel.Log1p):
            by_weight[weight].append(node)
    paired: set[Node] = set()
    weights, rates = [], []
    for weight, tops in by_weight.items():
        for place, bottom in enumerate(by_weight.get(-weight, ()) if weight > 0 else ()):
            current().step()
            near = range(max(place - _NEAR_LOGS, 0), min(place + _NEAR_LOGS + 1, len(tops)))
            for _, top in sorted((abs(i - place), i) for i in near):
                if tops[top] not in paired and (
                    rate := _as_rate(_argument(tops[top]), _argument(bottom))
                ):
                    paired |= {tops[top], bottom}
                    weights.append(weight)
                    rates.append(rate)
                    break
    if not rates:
        return form
    rest = {node: weight for node, weight in form.weights.items() if node not in paired}
    return LinearForm(form.constant, rest) + LinearForm.sum(weights, rates)


def _is_affine(form: LinearForm) -> bool:
    return set(map(type, form.weights)) == {kernel.Variable}


def _argument(logarithm: kernel.Log | kernel.Log1p) -> LinearForm:
    return LinearForm.of(logarithm.a) + LinearForm(float(isinstance(logarithm, kernel.Log1p)))


def factors(node: Node) -> tuple[dict[Node, float], LinearForm]:
    """`node` as a product: its factors with their exponents, and the logarithm of its scale.

    No factor is negative, unless `node` is its own only factor.
    """
    exponents: dict[Node, float] = defaultdict(float, {node: 1.0})
    log_of_scale = LinearForm(0.0)
    for product in reversed(current().needed([node], _own_factors) if _own_factors(node) else []):
        if parts := _own_factors(product):
            exponent = exponents.pop(product)
            for part, power in parts:
                exponents[part] += exponent * power
            if isinstance(product, kernel.Linear):
                log_of_scale += LinearForm(exponent * math.log(product.summands[0].weight))
    return dict(exponents), log_of_scale


def _own_factors(node: Node) -> list[tuple[Node, float]]:
    if isinstance(node, kernel.Product | kernel.Ratio) and min(node.a.low, node.b.low) >= 0:
        return [(node.a, 1.0), (node.b, -1.0 if isinstance(node, kernel.Ratio) else 1.0)]
    if type(node) is kernel.Power and node.a.low >= 0:
        return [(node.a, node.exponent)]
    if isinstance(node, kernel.Linear) and node.constant == 0:
        part, weight = LinearForm.of(node).single()
        if part is not None and weight > 0 and part.low >= 0:
            return [(part, 1.0)]
    return []


def exp(a: LinearForm) -> LinearForm:
    """`exp(a)`."""
    return atom(kernel.Exp, a.node())


def power(base: LinearForm, exponent: LinearForm) -> LinearForm:
    """`base ** exponent`, where either may vary."""
    if not exponent.weights:
        return algebra.power(base, exponent.constant)
    if not base.weights and base.constant == 0:
        if exponent.limits()[0] > 0:
            return LinearForm(0.0)
        refuse(
            "0 is raised to a variable power that may reach 0, where it jumps to 1; narrow the "
            "box to keep the power above 0, or make the base positive"
        )
    if not base.weights and base.constant < 0 and exponent.is_whole():
        return algebra.multiply(trigonometry.cos(exponent * math.pi), power(-base, exponent))
    if not base.weights and not base.constant > 0:
        refuse(
            f"{base.constant} is raised to a variable power; the base must be positive, unless "
            "the power is always whole"
        )
    current().hides_nan = True  # NaN ** 0 is 1, and a negative base has whole powers.
    product = algebra.multiply(exponent, log(base, VARIABLE_POWER))
    return exp(product) if product.weights else LinearForm(math.exp(product.constant))
