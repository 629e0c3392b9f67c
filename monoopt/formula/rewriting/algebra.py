"""Products, quotients, powers and maxima of forms, rewritten into the atoms that bound best.

At least one argument of each function here depends on a variable.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

from monoopt.formula.forms import LinearForm, atom, interval
from monoopt.formula.graph import UNDERFLOW, Node, current, refuse, require
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting.quadratics import MOST_ERROR, factorize
from monoopt.formula.rewriting.special import scaled_integral

# Tuning: how many products deep a factor is looked for. More slows the tracing of long products.
_DEEPEST_FACTOR = 5


def multiply(a: LinearForm, b: LinearForm) -> LinearForm:
    """`a * b`. A factor of its own logarithm becomes one convex or concave atom."""
    if not a.weights or not b.weights:
        return a * b.constant if a.weights else b * a.constant
    (scale_a, x), (scale_b, y) = a.factored(), b.factored()
    orders = (a, scale_a, x, b), (b, scale_b, y, a)
    for factor, scale, node, other in orders if current().has_logarithms else ():
        wholes = {term: it for term in other.weights if (it := _with_own_logarithm(node, term))}
        if wholes:
            rest = {term: weight for term, weight in other.weights.items() if term not in wholes}
            own = LinearForm.sum([other.weights[term] for term in wholes], wholes.values()) * scale
            return own + multiply(factor, LinearForm(other.constant, rest))
    return _product(x, y) * (scale_a * scale_b)


def _with_own_logarithm(factor: Node, term: Node) -> LinearForm | None:
    """`factor * term`, if a factor of `term` is a logarithm that belongs to one of `factor`."""
    for logarithm in _factors(term):
        if isinstance(logarithm, kernel.Log) and logarithm.a in _factors(factor):
            slot, whole = logarithm.a, atom(kernel.XLogX, logarithm.a)
        elif isinstance(logarithm, kernel.ShannonRate) and (
            shared := [it for it in _factors(logarithm.b) if it in _factors(factor) and it.low >= 0]
        ):
            slot, others = shared[0], _without(logarithm.b, shared[0])
            if not others.limits()[0] > 0:
                continue
            current().removable.update((slot, logarithm.b))
            gain = divide(LinearForm.of(logarithm.a), others).node()
            whole = atom(kernel.Perspective, gain, slot)
        else:
            continue
        return multiply(multiply(_without(factor, slot), _without(term, logarithm)), whole)
    return None


def _factors(node: Node, depth: int = _DEEPEST_FACTOR) -> list[Node]:
    """`node`, and the factors of products and numerators in it."""
    if depth and isinstance(node, kernel.Product):
        return [node, *_factors(node.a, depth - 1), *_factors(node.b, depth - 1)]
    if depth and isinstance(node, kernel.Ratio):
        return [node, *_factors(node.a, depth - 1)]
    return [node]


def _without(node: Node, factor: Node) -> LinearForm:
    """`node` over one of its `_factors`."""
    if node is factor:
        return LinearForm(1.0)
    a, b = node.arguments()
    if isinstance(node, kernel.Ratio):
        return divide(_without(a, factor), LinearForm.of(b))
    a, b = (a, b) if factor in _factors(a) else (b, a)
    return multiply(_without(a, factor), LinearForm.of(b))


def as_quotient(node: Node) -> tuple[LinearForm, Node] | None:
    """A product as a numerator over a denominator that may be zero, if neither is negative."""
    for part in _factors(node):
        is_reciprocal = type(part) is kernel.Power and part.exponent == -1
        if (is_reciprocal or isinstance(part, kernel.Ratio)) and part.arguments()[1].low == 0:
            top = LinearForm(1.0) if is_reciprocal else LinearForm.of(part.arguments()[0])
            top = multiply(top, _without(node, part))
            return (top, part.arguments()[1]) if top.limits()[0] >= 0 else None
    return None


def _product(x: Node, y: Node) -> LinearForm:
    (base_x, exponent_x), (base_y, exponent_y) = _as_power(x), _as_power(y)
    if x is y:
        return power(LinearForm.of(x), 2.0)
    if base_x is base_y and _is_float(Fraction(exponent_x) + Fraction(exponent_y)):
        return power(LinearForm.of(base_x), exponent_x + exponent_y)
    if exponent_y == -1 or exponent_x == -1:
        return atom(kernel.Ratio, *((x, base_y) if exponent_y == -1 else (y, base_x)))
    if whole := _with_integral(x, y) or _with_integral(y, x):
        return whole
    known = current().nodes.get((kernel.Product, y, x))
    return atom(kernel.Product, x, y) if known is None else LinearForm.of(known)


def _with_integral(x: Node, y: Node) -> LinearForm | None:
    """`x * y` with one atom for `exp(u) * exp1(u)`, if `x` is the first or has it as a factor."""
    if not isinstance(y, kernel.Special):
        return None
    for own, rest in ((x.a, x.b), (x.b, x.a)) if isinstance(x, kernel.Product) else ():
        if whole := scaled_integral(own, y):
            return multiply(LinearForm.of(rest), whole)
    return scaled_integral(x, y)


def _is_float(exponent: Fraction) -> bool:
    """Whether a combined exponent needs no rounding, which the power would magnify."""
    return abs(exponent) < 2**53 and float(exponent) == exponent


def _as_power(node: Node) -> tuple[Node, float]:
    if isinstance(node, kernel.Power) and (node.a.low >= 0 or not _is_absolute(node)):
        return node.a, node.exponent
    return node, 1.0


def _is_absolute(node: kernel.Power) -> bool:
    return isinstance(node, kernel.EvenPower) and node.exponent % 2 != 0


def divide(a: LinearForm, b: LinearForm) -> LinearForm:
    """`a / b`. One over a constant plus an exponential becomes a logistic function."""
    if not b.weights:
        if b.constant == 0:
            refuse("the formula divides by a constant that is zero; check the data")
        return a / b.constant
    term, weight = b.single()
    if (
        isinstance(term, kernel.Exp)
        and b.constant
        and UNDERFLOW < weight / b.constant < 1 / UNDERFLOW
    ):
        exponent = LinearForm.of(term.a) + LinearForm(math.log(weight / b.constant))
        if a.constant == 0 and a.single()[0] is term:
            return atom(kernel.Logistic, exponent.node()) * a.weights[term] / weight
        return multiply(a, atom(kernel.Logistic, (-exponent).node()) / b.constant)
    scale_b, y = b.factored()
    if isinstance(y, kernel.Exp):
        return multiply(a, atom(kernel.Exp, (-LinearForm.of(y.a)).node())) / scale_b
    if not a.weights and a.constant and y.low >= 0:
        return _power_of_node(y, -1.0, "a division") / scale_b * a.constant
    require(y, "not zero", "a division")
    if not a.weights and a.constant == 0:
        return a
    scale_a, x = a.factored()
    return atom(kernel.Ratio, x, y) * (scale_a / scale_b)


def power(base: LinearForm, exponent: float) -> LinearForm:
    """`base ** exponent`."""
    if exponent in (0, 1):
        return base if exponent else LinearForm(1.0)
    LinearForm(exponent).check_finite()
    if exponent == -1 and isinstance(base.single()[0], kernel.Exp):
        return divide(LinearForm(1.0), base)
    if exponent == 0.5 and (length := _root_of_squares(base)) is not None:
        return length
    scale, node = base.factored(exponent)
    if scale < 0 and exponent % 1:
        scale, node = -scale, (-LinearForm.of(node)).node()
    return _power_of_node(node, exponent) * math.pow(scale, exponent)


def _power_of_node(node: Node, exponent: float, pole: str = "a negative power") -> LinearForm:
    square: LinearForm | None = current().squares.get(node) if exponent == 2 else None
    if square is not None:
        return square
    if isinstance(node, kernel.Power) and _is_float(Fraction(node.exponent) * Fraction(exponent)):
        combined = node.exponent * exponent
        if isinstance(node, kernel.EvenPower) and combined >= 1:
            return atom(kernel.EvenPower, node.a, combined)
        if type(node) is kernel.Power and node.a.low >= 0:
            return (
                _power_of_node(node.a, combined, pole) if combined != 1 else LinearForm.of(node.a)
            )
    if exponent < 0 and node.low < 0 and exponent % 1 == 0:
        divisor = power(LinearForm.of(node), -exponent).node()
        require(divisor, "not zero", pole)
        return atom(kernel.Ratio, LinearForm(1.0).node(), divisor)
    if exponent % 1:
        require(node, "not negative", "a root or a fractional power")
    if exponent < 0:
        require(node, "not zero", pole)
    if node.low >= 0 or exponent % 1:
        return atom(kernel.Power, node, exponent)
    return atom(kernel.OddPower if exponent % 2 else kernel.EvenPower, node, exponent)


def _root_of_squares(form: LinearForm) -> LinearForm | None:
    """The root of a sum of squares as a tree of hypotenuses, which shows that it is convex."""
    squares, error = factorize(form)
    if error > MOST_ERROR or form.constant < 0:
        return None
    legs = []
    for node, weight in squares.weights.items():
        if not (isinstance(node, kernel.Power) and node.exponent == 2 and weight > 0):
            return None
        legs.append(LinearForm.of(node.a) * math.sqrt(weight))
    if form.constant > 0:
        legs.append(LinearForm(math.sqrt(form.constant)))
    if len(legs) == 1 and not error:
        return absolute(legs[0])
    length = tree(kernel.Hypot, legs) if len(legs) > 1 else absolute(legs[0])
    if error:  # sqrt(1 + error) is at most 1 + error / 2.
        length = atom(kernel.Product, length.node(), interval(1.0, 1 + error, form.node()).node())
    current().squares[length.node()] = form
    return length


def tree(kind: type[kernel.Atom], leaves: Sequence[LinearForm]) -> LinearForm:
    """An associative operation on many forms, as a balanced tree."""
    if len(leaves) == 1:
        return leaves[0]
    half = len(leaves) // 2
    return atom(kind, tree(kind, leaves[:half]).node(), tree(kind, leaves[half:]).node())


def absolute(a: LinearForm) -> LinearForm:
    """`abs(a)`."""
    scale, node = a.factored()
    return (LinearForm.of(node) if node.low >= 0 else atom(kernel.EvenPower, node, 1.0)) * abs(
        scale
    )


def maximum(a: LinearForm, b: LinearForm) -> LinearForm:
    """The larger of `a` and `b`."""
    (low_a, high_a), (low_b, high_b) = a.limits(), b.limits()
    if low_a >= high_b or low_b >= high_a:
        return a if low_a >= high_b else b
    return atom(kernel.Maximum, a.node(), b.node())


def minimum(a: LinearForm, b: LinearForm) -> LinearForm:
    """The smaller of `a` and `b`."""
    return -maximum(-a, -b)
