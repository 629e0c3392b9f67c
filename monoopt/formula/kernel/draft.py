"""From an inequality between nodes to a row of the linear program, rounded outwards.

Column `t` stands for `low + t * (high - low)`, so the program does not depend on units. For a node
without a column, a row uses the limit that weakens it.
"""

from monoopt.formula.kernel.linear import Linear
from monoopt.formula.kernel.native import inline
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.rounding import EPSILON, TINY
from monoopt.formula.kernel.rows import Rows

# Soundness: a row of n terms is moved outwards by `(2 n + PLANE_ROUNDINGS) * EPSILON` times the
# sum of their sizes. The 2 n covers the row's own products and sums. The 32 covers the plane: its
# slope and its offset each come from up to two values, each off by up to eight `EPSILON`.
PLANE_ROUNDINGS = 32


class Draft:
    """Writes `constant + sum(weight * node) <= 0`, term by term."""

    rows: Rows
    _constant: float
    _size: float
    _terms: int

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.begin(0.0)

    @inline
    def begin(self, constant: float) -> None:
        """Start a row."""
        self.rows.begin()
        self._constant, self._size, self._terms = constant, abs(constant), PLANE_ROUNDINGS

    def add(self, node: Node, weight: float) -> None:
        """Add a term."""
        if weight == 0:
            return
        if node.column >= 0 or not isinstance(node, Linear):
            self._add_single(node, weight)
            return
        form: Linear = node
        self._constant += weight * form.constant
        self._size += abs(weight * form.constant)
        for summand in form.summands:
            self._add_single(summand.node, weight * summand.weight)

    def keep(self, owner: int) -> int:
        """Keep the row as a plane of a column, or of none (-1). Return its number, or -1."""
        return self.rows.finish(-self._rounded_constant(), owner)

    def express(self, node: Node, weight: float) -> float:
        """Draft `weight * node` as a row plus a constant, and return the constant, rounded down."""
        self.begin(0.0)
        self.add(node, weight)
        return self._rounded_constant()

    @inline
    def _rounded_constant(self) -> float:
        return self._constant - self._terms * EPSILON * self._size - TINY

    @inline
    def _add_single(self, node: Node, weight: float) -> None:
        self._terms += 2
        if node.column >= 0:
            self.rows.add(node.column, weight * (node.high - node.low))
            self._constant += weight * node.low
            self._size += abs(weight) * max(-node.low, node.high)
        else:
            least = weight * (node.low if weight > 0 else node.high)
            self._constant += least
            self._size += abs(least)
