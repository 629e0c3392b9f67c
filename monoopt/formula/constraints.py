"""From comparisons to limits on the kernel's nodes."""

import math
from collections.abc import Iterable

import attrs

from monoopt.formula.forms import LARGEST_SCALE, LinearForm
from monoopt.formula.graph import Node, current
from monoopt.formula.limits import NO_LIMIT
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting import logarithms, matrices
from monoopt.formula.rewriting.conditions import Comparison
from monoopt.formula.rewriting.quadratics import as_squares
from monoopt.formula.tracing.terms import Relation

# Tuning: the default tolerance of an equation. The bound covers all points within it.
EQUATION_TOLERANCE = 1e-8  # Less is nearer to the equation, but makes points harder to find.
_RESOLVABLE = 1e-12  # As a share of its constant. Less would be lost in the rounding of long sums.
# Tuning: the share of its terms at a point by which an equation may be missed, 45 roundings. With
# less, floats may not meet it. With more, a point far out could gain from missing it.
TERMS_ROUNDING = 1e-14
_LARGEST_WHOLE = 2.0**53  # Limit: beyond this, floats skip whole numbers.


@attrs.frozen
class WidenedComparison:
    """A comparison that the search must respect.

    Attributes:
        allowance: How far the sides may differ, if it is an equation.
        hidden_size: The size of numbers whose rounding shows in the user's sides, though they
            cancel in the graph.
    """

    comparison: Comparison
    allowance: float = 0.0
    hidden_size: float = 0.0


def allowance(equation: Relation, tolerance: float | None) -> float:
    """The tolerance given, or the default: less if the sides stay small, more if they are huge.

    Both parts of a complex equation share it, since one of them may be nothing but rounding.
    """
    if any(comparison.condition for comparison in equation.comparisons):
        return 0.0  # It is also a condition, in which NumPy compares exactly.
    if tolerance is not None:
        return tolerance
    return max(_default_allowance(comparison.excess) for comparison in equation.comparisons)


def _default_allowance(form: LinearForm) -> float:
    if not form.is_finite():
        return 0.0
    # What has no limit counts as 1, so that tiny weights still make the allowance tiny.
    sizes = ((weight, max(-node.low, node.high)) for node, weight in form.weights.items())
    terms = sum(abs(weight) * (size if size < NO_LIMIT else 1.0) for weight, size in sizes)
    reach = min(max(map(abs, form.limits())), abs(form.constant) + terms, 1.0)
    rounding = 0.0 if is_counted_exactly(form) else _RESOLVABLE * abs(form.constant)
    return max(EQUATION_TOLERANCE * reach, rounding)


def is_counted_exactly(form: LinearForm) -> bool:
    """Whether a form is a sum of whole numbers, which an equation need not miss by rounding."""
    numbers = form.constant, *form.weights.values()
    return form.is_whole() and max(map(abs, numbers)) < _LARGEST_WHOLE


@attrs.define
class _Limits:
    low: float = -math.inf
    high: float = math.inf
    size: float = 0.0


def limits_on_nodes(widened: Iterable[WidenedComparison]) -> list[kernel.NodeLimits]:
    """The kernel's constraints: one for each node that is limited, and one for a sign."""
    found: dict[tuple[Node, bool], _Limits] = {}
    for it in _with_exact_steps(list(widened)):
        if it.comparison.excess.constant == -math.inf and it.comparison.kind != "==":
            continue
        node, new = _limited_node(it)
        # The slack of `x <= 1` must not blur the sign that `x >= 0` gives, as rewrites need it.
        is_sign = isinstance(node, kernel.Variable) and node.low < 0 < node.high and new.size == 0
        old = found.setdefault((node, is_sign), new)
        old.low, old.high = max(old.low, new.low), min(old.high, new.high)
        old.size = max(old.size, new.size)
    return [kernel.NodeLimits(node, it.low, it.high, it.size) for (node, _), it in found.items()]


def _with_exact_steps(widened: list[WidenedComparison]) -> list[WidenedComparison]:
    """Each limit on a variable with jumps is also stated as a step, which has no slack.

    Otherwise `ceil(x)` could reach 4 under `x <= 3`.
    """
    jumping = {node.a for node in current().nodes.values() if isinstance(node, kernel.Jump)}
    steps = [
        Relation.that(it.as_condition()).comparisons[0]
        for it in (one.comparison for one in widened)
        if it.kind != "==" and it.replay and it.replay.base.single()[0] in jumping
    ]
    return widened + [WidenedComparison(it) for it in steps]


def _limited_node(it: WidenedComparison) -> tuple[Node, _Limits]:
    """The node that a comparison limits, and its limits."""
    excess, kind = it.comparison.excess, it.comparison.kind
    size = (excess.size if math.isfinite(excess.size) else 0.0) + it.hidden_size
    # An infinite excess, a NaN and a tie such as `x < x` never hold.
    is_void = not excess.weights and (math.isnan(excess.constant) or (kind == "<" and not size))
    if math.isinf(excess.constant) or is_void:
        return LinearForm(0.0).node(), _Limits(high=-1.0)
    excess.check_finite()
    if kind == "<" and excess.is_whole():
        excess += LinearForm(1.0)
    if kind != "==":
        if (logarithm := _as_logarithms(excess)) is not None:
            # Each factor rounds the user's product once more.
            size = len(logarithm.weights) + size / excess.constant + logarithm.size
            excess = logarithm
        elif (squared := matrices.squared_limit(excess)) is not None:
            # A square doubles the share by which the user's sides are rounded.
            size, excess = 2 * squared.size * (1 - size / excess.constant), squared
        excess = as_squares(-logarithms.as_rates(-excess))
    ends = [-it.allowance if kind == "==" else -math.inf, it.allowance]
    scale = _common_scale(excess)
    low, high = sorted((end - excess.constant) / scale for end in ends)
    return (LinearForm(0.0, excess.weights) / scale).node(), _Limits(low, high, size / abs(scale))


def _common_scale(excess: LinearForm) -> float:
    """A divisor after which `x + y <= 1` and `x + y >= 1` share their node."""
    weight = excess.single()[1]
    if (
        1 / LARGEST_SCALE < abs(weight) < LARGEST_SCALE
    ):  # Else the limits could overflow or underflow.
        return weight
    return math.copysign(1.0, next(iter(excess.weights.values()), 1.0))


def _as_logarithms(excess: LinearForm) -> LinearForm | None:
    """`least - product <= 0` as `log(least) - a sum of logarithms <= 0`, which is often convex."""
    node, weight = excess.single()
    if not isinstance(node, kernel.Product) or not weight < 0 < excess.constant:
        return None
    if min(node.a.low, node.b.low) < 0:
        return None
    return LinearForm(math.log(excess.constant)) - logarithms.log(LinearForm(0.0, {node: -weight}))
