"""Slots of zero length, at which `t * log(1 + x / t)` and `t * log(t)` are NaN for NumPy."""

import math

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Graph, Node
from monoopt.formula.loading import kernel

# Tuning: the length that stands in for zero. Its share of a value is lost in rounding, and yet a
# quotient by its square does not overflow.
_SHORTEST = 1e-100
_TRACE = 1e-20  # What that length may add to a value, even under a root.
_NOISES = 1e3  # As a multiple of its noise, how far the graph may be from a limit.


@attrs.frozen
class Slots:
    """The lengths that may be zero in a formula, each as a constant and weights on the variables.

    Attributes:
        program: The graph, which is defined where a slot is empty. It maximises `sign` times the
            user's objective.
    """

    constants: Floats
    weights: Floats
    lower: Floats
    upper: Floats
    integer: Floats
    program: kernel.Program
    sign: float

    @classmethod
    def of(
        cls,
        graph: Graph,
        used: list[Node],
        objective: kernel.Linear,
        limits: list[kernel.NodeLimits],
        sign: float,
    ) -> "Slots | None":
        """Those of a graph, if it has any. Of a product, each factor counts."""
        lengths = [it.b for it in used if isinstance(it, (kernel.Perspective, kernel.XLogX))]
        if not lengths:
            return None
        places = {variable: i for i, variable in enumerate(graph.variables)}
        forms = [
            form
            for node in graph.needed([it for it in lengths if it.low <= 0], _passes_zero_on)
            if (form := LinearForm.of(node)).weights.keys() <= places.keys() and node.low <= 0
        ]
        if not forms:
            return None
        weights = [[form.weights.get(variable, 0.0) for variable in places] for form in forms]
        variables = [it for it in places if isinstance(it, kernel.Variable)]
        box = np.array([(it.lower, it.upper, it.integer) for it in variables])
        constants = np.array([form.constant for form in forms])
        program = kernel.Program([*used, objective], objective, limits[:])
        return cls(constants, np.array(weights), box[:, 0], box[:, 1], box[:, 2], program, sign)

    def opened(self, point: Floats) -> Floats | None:
        """The nearest point at which no slot is empty, or `None` if none is."""
        is_empty = self.constants + self.weights @ point == 0
        if not is_empty.any():
            return None
        step = np.sign(self.weights[is_empty].sum(axis=0)) * (abs(np.spacing(point)) + _SHORTEST)
        near: Floats = point + step
        return near

    def is_in_box(self, near: Floats, point: Floats) -> bool:
        """Whether an opened point keeps to the variables' limits and whole numbers."""
        is_allowed = (self.lower <= near) & (near <= self.upper) & (self.integer == 0)
        return bool((is_allowed | (near == point)).all())

    def limit(self, point: Floats, beside: float) -> float:
        """The objective's limit, from its value beside a point. It is NaN if a jump is between."""
        traced = self.sign * self.program.move_to(point.tolist())
        noise = _NOISES * self.program.noise(self.program.objective)
        if abs(traced - beside) <= noise:
            return beside
        return traced if abs(traced - beside) <= noise + _TRACE else math.nan

    def is_feasible(self, point: Floats) -> bool:
        """Whether the graph meets its constraints, to within their slack."""
        self.program.move_to(point.tolist())
        limits = self.program.constraints
        return all(it.low - it.slack <= it.node.value <= it.high + it.slack for it in limits)


def _passes_zero_on(node: Node) -> bool:
    if isinstance(node, kernel.Linear):
        return not all(isinstance(it, kernel.Variable) for it in node.arguments())
    return isinstance(node, kernel.Product | kernel.Ratio | kernel.Power)
