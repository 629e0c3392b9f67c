"""Sparse gradients of all nodes in one forward sweep, and from them the Hessian of a Lagrangian.

With `g` for gradients, that Hessian is the sum over the atoms of `adjoint * g_p.T @ h_pq @ g_q`,
for their arguments `p` and `q`. An atom's own curvature `h` is a difference of its slopes.
"""

from monoopt.formula.kernel.atom import Atom
from monoopt.formula.kernel.native import Arena, Integers, Matrix, Reals, isfinite
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.program import Program

# Tuning: the step of a difference is these shares of the argument, and of how far it can move.
_STEP_OF_VALUE = 1e-6
_STEP_OF_REACH = 1e-10


class Derivatives:
    """Derivatives with respect to some of the variables, each in a unit of its own.

    Attributes:
        places: Where each node stands in the program.
        column_of: For each variable, its column, or -1 if it is held fixed. The caller sets it.
        units: For each variable, the length of a step of 1 in its column. The caller sets it.
        starts: Where each node's gradient begins in `columns` and `entries`.
    """

    places: dict[Node, int]
    column_of: Integers
    units: Reals
    starts: Integers
    columns: Integers
    entries: Reals
    _nodes: list[Node]
    _variables: int
    _arguments: list[Node]
    _first_edge: Integers
    _sources: Integers
    _slopes: Reals
    _slots: Integers
    _arena: Arena

    def __init__(self, program: Program) -> None:
        arena = self._arena = Arena()
        self._nodes, self._variables = program.nodes[:], len(program.variables)
        self.places, self._arguments = {}, []
        size, variables = len(self._nodes), self._variables
        self.starts, self._first_edge = arena.integers(size + 1), arena.integers(size + 1)
        for i in range(size):
            node: Node = self._nodes[i]
            self.places[node] = i
            self._arguments.extend(dict.fromkeys(node.arguments()))
            self._first_edge[i + 1] = len(self._arguments)
        self._sources = arena.integers(len(self._arguments))
        self._slopes = arena.reals(len(self._arguments))
        lengths = arena.integers(size)
        room: int = 0
        for i in range(size):
            lengths[i] = 1 if i < variables else 0
            for edge in range(self._first_edge[i], self._first_edge[i + 1]):
                self._sources[edge] = self.places[self._arguments[edge]]
                lengths[i] = min(lengths[i] + lengths[self._sources[edge]], variables)
            room += lengths[i]
        self.columns, self.entries = arena.integers(room), arena.reals(room)
        self.column_of, self._slots = arena.integers(variables), arena.integers(variables)
        self.units = arena.reals(variables)

    def take_gradients(self) -> None:
        """Write every node's gradient at the point last evaluated."""
        end: int = 0
        for i in range(len(self._nodes)):
            if i < self._variables and self.column_of[i] >= 0:
                self.columns[end], self.entries[end] = self.column_of[i], self.units[i]
                end += 1
            self._pass_on_adjoint(i)
            for edge in range(self._first_edge[i], self._first_edge[i + 1]):
                argument: Node = self._arguments[edge]
                self._slopes[edge] = argument.adjoint if isfinite(argument.adjoint) else 0.0
                if self._slopes[edge] != 0:
                    end = self._add_gradient(edge, self.starts[i], end)
            self.starts[i + 1] = end

    def _pass_on_adjoint(self, i: int) -> None:
        """Leave a node's partial derivatives in the adjoints of its arguments."""
        node: Node = self._nodes[i]
        for edge in range(self._first_edge[i], self._first_edge[i + 1]):
            argument: Node = self._arguments[edge]
            argument.adjoint = 0.0
        node.adjoint = 1.0
        node.differentiate()

    def _add_gradient(self, edge: int, start: int, end: int) -> int:
        """Add an argument's part to the gradient from `start` to `end`, and return its new end."""
        source = self._sources[edge]
        for place in range(self.starts[source], self.starts[source + 1]):
            column, entry = self.columns[place], self._slopes[edge] * self.entries[place]
            slot = self._slots[column]
            if start <= slot < end and self.columns[slot] == column:
                self.entries[slot] += entry
            else:
                self._slots[column], self.columns[end], self.entries[end] = end, column, entry
                end += 1
        return end

    def steepest(self, i: int) -> float:
        """The largest absolute entry of a node's gradient."""
        largest = 0.0
        for place in range(self.starts[i], self.starts[i + 1]):
            largest = max(largest, abs(self.entries[place]))
        return largest

    def along(self, i: int, step: Reals) -> float:
        """How much a node changes with a step, to first order."""
        total = 0.0
        for place in range(self.starts[i], self.starts[i + 1]):
            total += self.entries[place] * step[self.columns[place]]
        return total

    def add_to(self, target: Reals, weight: float, i: int) -> None:
        """Add a multiple of a node's gradient to a dense vector."""
        for place in range(self.starts[i], self.starts[i + 1]):
            target[self.columns[place]] += weight * self.entries[place]

    def add_product(self, matrix: Matrix, weight: float, i: int, k: int) -> None:
        """Add a multiple of the outer product of two nodes' gradients."""
        for place in range(self.starts[i], self.starts[i + 1]):
            self.add_to(matrix[self.columns[place]], weight * self.entries[place], k)

    def add_hessian(self, matrix: Matrix, weights: Reals) -> None:
        """Add the Hessian of a weighted sum of the nodes. The weights are used up."""
        for i in range(len(self._nodes) - 1, -1, -1):
            weight, weights[i] = weights[i], 0.0
            if weight == 0 or self.starts[i] == self.starts[i + 1]:
                continue
            is_atom = isinstance(self._nodes[i], Atom)
            for edge in range(self._first_edge[i], self._first_edge[i + 1]):
                weights[self._sources[edge]] += weight * self._slopes[edge]
                if is_atom:
                    self._add_curvature(matrix, weight, i, edge)

    def _add_curvature(self, matrix: Matrix, weight: float, i: int, moved: int) -> None:
        """Add the terms for how an atom's slopes change with one of its arguments."""
        argument: Node = self._arguments[moved]
        value, reach = argument.value, self.steepest(self._sources[moved])
        step = _STEP_OF_VALUE * abs(value) + _STEP_OF_REACH * reach
        if not (reach > 0 and step > 0):
            return
        atom: Node = self._nodes[i]
        own = atom.value
        argument.value = value + step
        atom.evaluate()
        self._pass_on_adjoint(i)
        argument.value, atom.value = value, own
        for edge in range(self._first_edge[i], self._first_edge[i + 1]):
            other: Node = self._arguments[edge]
            bend = weight * (other.adjoint - self._slopes[edge]) / step
            if bend != 0 and isfinite(bend):
                self.add_product(matrix, bend, self._sources[moved], self._sources[edge])
