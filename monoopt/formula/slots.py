"""Slots of zero length, at which `t * log(1 + x / t)` and `t * log(t)` are NaN for NumPy."""

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.formula.graph import Graph, LinearForm, Node
from monoopt.formula.loading import kernel

# Tuning: the length that stands in for zero. Its share of a value is lost in rounding, and yet a
# quotient by its square does not overflow.
SHORTEST = 1e-100


@attrs.frozen
class Slots:
    """The lengths that may be zero in a formula, each as a constant and weights on the variables.

    Attributes:
        jumping: Whether each variable is the argument of a jump, so that a limit may differ.
    """

    constants: Floats
    weights: Floats
    lower: Floats
    upper: Floats
    integer: Floats
    jumping: Floats

    @classmethod
    def of(cls, graph: Graph, used: list[Node]) -> "Slots | None":
        """Those of a graph, if it has any. Of a product, each factor counts."""
        lengths = [it.b for it in used if isinstance(it, kernel.Perspective | kernel.XLogX)]
        places = {variable: i for i, variable in enumerate(graph.variables)}
        forms = [
            form
            for node in graph.needed([it for it in lengths if it.low <= 0], _passes_zero_on)
            if (form := LinearForm.of(node)).weights.keys() <= places.keys() and node.low <= 0
        ]
        if not forms:
            return None
        weights = [[form.weights.get(variable, 0.0) for variable in places] for form in forms]
        jumping = set(graph.needed(it for it in used if isinstance(it, kernel.Jump)))
        variables = [it for it in places if isinstance(it, kernel.Variable)]
        box = np.array([(it.lower, it.upper, it.integer, it in jumping) for it in variables])
        return cls(np.array([form.constant for form in forms]), np.array(weights), *box.T)

    def opened(self, point: Floats) -> Floats | None:
        """The nearest point at which no slot is empty, or `None` if none is."""
        is_empty = self.constants + self.weights @ point == 0
        if not is_empty.any():
            return None
        step = np.sign(self.weights[is_empty].sum(axis=0)) * (abs(np.spacing(point)) + SHORTEST)
        near: Floats = point + step
        return near

    def is_in_box(self, near: Floats, point: Floats) -> bool:
        """Whether an opened point keeps to the variables' limits and whole numbers."""
        is_allowed = (self.lower <= near) & (near <= self.upper) & (self.integer == 0)
        return bool((is_allowed | (near == point)).all())

    def is_limit(self, near: Floats, point: Floats) -> bool:
        """Whether no jump lies between a point and the opened one."""
        return not self.jumping[near != point].any()


def _passes_zero_on(node: Node) -> bool:
    if isinstance(node, kernel.Linear):
        return not all(isinstance(it, kernel.Variable) for it in node.arguments())
    return isinstance(node, kernel.Product | kernel.Ratio | kernel.Power)
