"""Curves whose domain is an interval, and what is left to prove of their argument."""

import math
from collections.abc import Callable

from monoopt.formula.forms import LinearForm, atom
from monoopt.formula.graph import Node, require
from monoopt.formula.loading import kernel

_BOUNDED = (kernel.Arcsin, kernel.Arccos, kernel.Arccosh, kernel.Arctanh, kernel.Special)


def curve(kind: type[kernel.Atom], name: str, *data: object) -> Callable[[LinearForm], LinearForm]:
    """A curve as a function of forms. `name` stands for it in a message."""

    def function(a: LinearForm) -> LinearForm:
        form = atom(kind, a.node(), *data)
        for margin, outside in margins(form.node()):
            require(margin, "not negative", name, outside)
        return form

    return function


def margins(node: Node) -> list[tuple[Node, str]]:
    """How far a curve's argument is within each end of its domain, and the words for outside."""
    if not isinstance(node, _BOUNDED):
        return []
    argument, found = LinearForm.of(node.a), []
    if node.start > -math.inf:
        outside = f"below {node.start:g}" if node.start else "negative"
        found.append(((argument - LinearForm(node.start)).node(), outside))
    if node.end < math.inf:
        found.append(((LinearForm(node.end) - argument).node(), f"above {node.end:g}"))
    return found
