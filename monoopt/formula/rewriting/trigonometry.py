"""Sines, cosines and their kin, as functions of forms."""

from monoopt.formula.graph import LinearForm, Node, atom, current
from monoopt.formula.loading import kernel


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
