"""A graph with an objective to maximise and constraints, and the sweeps over it."""

from monoopt.formula.kernel.atom import Atom
from monoopt.formula.kernel.jump import Jump
from monoopt.formula.kernel.linear import Linear
from monoopt.formula.kernel.native import exported, inf, isfinite
from monoopt.formula.kernel.node import Node, Variable
from monoopt.formula.kernel.operations.angle import Angle
from monoopt.formula.kernel.operations.interval import Interval
from monoopt.formula.kernel.operations.moduli import Modulus
from monoopt.formula.kernel.rounding import INTERVAL_ROUNDING
from monoopt.formula.kernel.sources import Coordinate, RowSource


class NodeLimits:
    """A constraint, as limits on a node.

    Attributes:
        slack: How far past its limits rounding may put a point that the user's function accepts.
    """

    node: Node
    low: float
    high: float
    slack: float

    def __init__(self, node: Node, low: float, high: float, size: float) -> None:
        self.node, self.low, self.high = node, low, high
        size = max(size, abs(low) if low > -inf else 0.0, abs(high) if high < inf else 0.0)
        self.slack = 2 * INTERVAL_ROUNDING * size  # Once for each side of the comparison.

    @exported
    def on(self, node: Node) -> "NodeLimits":
        """The same limits on another node."""
        other: NodeLimits = NodeLimits(node, self.low, self.high, 0.0)
        other.slack = self.slack
        return other

    def impose(self) -> None:
        """Narrow the node to these limits, widened by the slack."""
        self.node.narrow(self.low - self.slack, self.high + self.slack)

    def violation(self) -> float:
        """How far the node's value is outside the limits; negative if it is inside."""
        if self.high == inf:
            return self.low - self.node.value
        if self.low == -inf:
            return self.node.value - self.high
        return max(self.low - self.node.value, self.node.value - self.high)


class Program:
    """Maximise one node. Programs may share nodes, if they are used one after another.

    Attributes:
        nodes: Each node after its arguments, starting with the variables.
        cuts: The constraints that were added during the search. Their nodes come last.
        original: The program on which points are evaluated: this one, or the one it stands for.
        visible: The nodes that may have a column in the linear program.
        free: Those of them that have no arguments: variables and coordinates.
    """

    nodes: list[Node]
    variables: list[Variable]
    atoms: list[Atom]
    jumps: list[Jump]
    angles: list[Angle]
    moduli: list[Modulus]
    forms: list[Linear]
    objective: Linear
    constraints: list[NodeLimits]
    cuts: list[NodeLimits]
    original: "Program"
    sources: list[RowSource]
    visible: list[Node]
    free: list[Node]

    def __init__(self, nodes: list[Node], objective: Linear, constraints: list[NodeLimits]) -> None:
        self.nodes, self.objective, self.constraints = nodes, objective, constraints
        self.variables, self.atoms, self.forms, self.cuts = [], [], [], []
        for node in nodes:
            if isinstance(node, Variable):
                self.variables.append(node)
            elif isinstance(node, Atom):
                self.atoms.append(node)
            elif isinstance(node, Linear) and node is not objective:
                self.forms.append(node)
        self.jumps = [node for node in nodes if isinstance(node, Jump)]
        self.angles = [node for node in nodes if isinstance(node, Angle)]
        self.moduli = [node for node in nodes if isinstance(node, Modulus)]
        self.stand_for(self, [])
        self.reset()

    @exported
    def stand_for(self, original: "Program", sources: list[RowSource]) -> None:
        """Be searched in place of a program with the same variables, with sources of rows."""
        self.original, self.sources, self.visible, self.free = original, sources, [], []
        hidden: set[Node] = set()
        for source in sources:
            hidden.update(source.hidden)
        for node in self.nodes:
            if not (isinstance(node, (Linear, Interval)) or node in hidden):
                self.visible.append(node)
                if isinstance(node, (Variable, Coordinate)):
                    self.free.append(node)

    @exported
    def reset(self) -> None:
        """Give each node the limits that hold on the whole box, whatever the constraints."""
        for node in self.nodes:
            node.reset()
            node.gains_up = node.gains_down = node.branchable = False
        for jump in self.jumps:
            for other in self.jumps:
                if other.a is jump.a and other is not jump:
                    jump.join(other)

    @exported
    def set_box(self, lower: list[float], upper: list[float]) -> None:
        """Make this the whole box."""
        for i in range(len(self.variables)):
            variable: Variable = self.variables[i]
            variable.lower, variable.upper = lower[i], upper[i]
        self.reset()

    @exported
    def narrow(self, limits: list[NodeLimits], cutoff: float) -> bool:
        """Impose limits, and `propagate`."""
        for limit in limits:
            limit.impose()
        return self.propagate(cutoff)

    @exported
    def add_cut(self, form: Linear, most: float) -> None:
        """Keep a new linear form of the variables at or below `most`."""
        cut = NodeLimits(form, -inf, most, 0.0)
        cut.impose()
        self.nodes.append(form)
        self.forms.append(form)
        self.constraints.append(cut)
        self.cuts.append(cut)
        if self.original is not self:
            self.original.add_cut(form, most)

    @exported
    def propagate_direction(self) -> None:
        """Mark the directions in which each node can help the objective or a constraint."""
        self.objective.gains_up = True
        for constraint in self.constraints:
            constraint.node.gains_up |= constraint.low > -inf
            constraint.node.gains_down |= constraint.high < inf
        node: Node
        for node in reversed(self.nodes):
            node.propagate_direction()

    def surround(self, point: list[float], radius: float) -> None:
        """Make the box one around a point, of a share of the first box, with integers fixed."""
        self.original.move_to(point)
        self.evaluate()
        for node in self.nodes:
            node.relaxed = node.value
            node.surround(radius)
        for variable in self.variables:
            reach = 0.0 if variable.integer else radius * variable.span
            variable.low = max(variable.value - reach, variable.lower)
            variable.high = min(variable.value + reach, variable.upper)
        for constraint in self.constraints:
            constraint.impose()

    def propagate(self, cutoff: float) -> bool:
        """Narrow all limits to where the objective reaches `cutoff`. False if it nowhere does.

        This is feasibility-based bound tightening (FBBT): intervals go forwards through the graph,
        then backwards from each node whose limits bind, and forwards again.
        """
        self.objective.narrow(cutoff, inf)
        if not self._forward():
            return False
        node: Node
        for node in reversed(self.nodes):
            if node.binding:
                if node.low > node.high:
                    return False
                node.backward()
        return self._forward()

    def _forward(self) -> bool:
        for node in self.nodes:
            node.forward()
            if node.low > node.high:
                return False
        return True

    def evaluate(self) -> float:
        """Give each node its value at the variables' values, and return the objective's."""
        for node in self.nodes:
            node.evaluate()
        return self.objective.value

    def at_relaxed(self) -> float:
        """The objective, if the free nodes take their values in the linear program's solution."""
        for node in self.nodes:
            if isinstance(node, (Variable, Coordinate)):
                node.value = node.relaxed
            else:
                node.evaluate()
        return self.objective.value

    def differentiate(self, target: Node) -> None:
        """Give each node the derivative of `target` with respect to it."""
        node: Node
        for node in self.nodes:
            node.adjoint = 0.0
        target.adjoint = 1.0
        for node in reversed(self.nodes):
            if node.adjoint != 0:
                node.differentiate()

    @exported
    def noise(self, target: Node) -> float:
        """About how far rounding moves `target` at the point last evaluated, to first order."""
        self.differentiate(target)
        total = 0.0
        for node in self.nodes:
            noise = abs(node.adjoint) * node.noise()
            if isfinite(noise):
                total += noise
        return total

    @exported
    def point(self) -> list[float]:
        """The variables' values."""
        return [variable.value for variable in self.variables]

    @exported
    def move_to(self, point: list[float]) -> float:
        """Evaluate at the nearest point that the box allows, and return the objective."""
        for i in range(len(self.variables)):
            variable: Variable = self.variables[i]
            variable.move(point[i])
        return self.evaluate()
