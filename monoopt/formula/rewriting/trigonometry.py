"""Sines, cosines and their kin, as functions of forms."""

import math

from monoopt.formula.forms import LinearForm, atom
from monoopt.formula.graph import TANGENT, Node, current, require
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting import algebra


def _oriented(a: LinearForm) -> tuple[float, Node]:
    """A sign and a node whose product is `a`, so that `a` and `-a` share the node."""
    oldest = current().needed(a.weights, follow=lambda _: False)[0]
    return (1.0, a.node()) if a.weights[oldest] > 0 else (-1.0, (-a).node())


def sin(a: LinearForm) -> LinearForm:
    """`sin(a)`."""
    sign, node = _oriented(a)
    return atom(kernel.Sin, node) * sign


def cos(a: LinearForm) -> LinearForm:
    """`cos(a)`."""
    return atom(kernel.Cos, _oriented(a)[1])


def tan(a: LinearForm) -> LinearForm:
    """`tan(a)`. If its limits hold a pole, it is a quotient, whose poles must be ruled out."""
    low, high = cos(a).limits()
    if low <= 0 <= high:
        require(cos(a).node(), "not zero", TANGENT)
        return algebra.divide(sin(a), cos(a))
    sign, node = _oriented(a)
    return atom(kernel.Tan, node, node.low, node.high) * sign


def sinc(a: LinearForm) -> LinearForm:
    """`sin(pi * a) / (pi * a)`, which is 1 at zero."""
    return atom(kernel.Sinc, _oriented(a * math.pi)[1])


def arctan2(y: LinearForm, x: LinearForm, y_is_signed: bool, x_is_signed: bool) -> LinearForm:
    """The angle of the point `(x, y)`. A form is signed if its zero may be -0.0 for the user."""
    if not x.weights and x.constant > 0:
        return atom(kernel.Arctan, (y / x.constant).node())
    if not y.weights and y.constant != 0:
        right_angle = LinearForm(math.copysign(math.pi / 2, y.constant))
        return right_angle - atom(kernel.Arctan, (x / y.constant).node())
    return atom(kernel.Angle, y.node(), x.node(), y_is_signed, x_is_signed)
