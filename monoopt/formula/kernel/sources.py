"""Sources of rows: what ties several nodes together, beyond the planes of single atoms."""

from monoopt.formula.kernel.draft import Draft
from monoopt.formula.kernel.linear import Linear
from monoopt.formula.kernel.native import Reals
from monoopt.formula.kernel.node import Node, Variable
from monoopt.formula.kernel.simplex import Simplex


class Coordinate(Node):
    """A column without planes, which stands for a linear form of another program's nodes.

    Only a source of rows ties it to the variables. The form gives it a value at a point.
    """

    form: Linear
    lower: float
    upper: float

    def __init__(self, form: Linear, lower: float, upper: float) -> None:
        self.form, self.lower, self.upper = form, lower, upper
        Node.__init__(self)

    def forward(self) -> None:
        self.enclose(self.lower, self.upper)

    def surround(self, radius: float) -> None:
        self.low, self.high = self.value - radius * self.span, self.value + radius * self.span

    def evaluate(self) -> None:
        self.form.evaluate()
        self.value = self.form.value


class RowSource:
    """Writes rows that hold on the box. Each step does nothing, unless a subclass gives it.

    Attributes:
        hidden: The variables that it keeps out of the linear program.
        splittable: Nodes without a column whose limits its rows follow, so that a split helps.
        drops_twins: Whether it drops points in favour of others that are equal but for rounding.
        is_loose: Whether it has found that its rows cannot close the gap.
        memory: Numbers that are stored with each box, and so pass from a box to its halves.
    """

    hidden: list[Variable]
    splittable: list[Node]
    drops_twins: bool
    is_loose: bool
    memory: Reals
    memory_size: int

    def __init__(self, hidden: list[Variable], splittable: list[Node]) -> None:
        self.hidden, self.splittable = hidden, splittable
        self.drops_twins, self.is_loose, self.memory_size = False, False, 0

    def narrow(self, cutoff: float) -> None:
        """Narrow nodes, before a box is propagated. What cannot beat `cutoff` may be lost."""

    def seed(self, draft: Draft) -> None:
        """Keep the rows that a box is likely to need. This comes first in each linear program."""

    def separate(self, draft: Draft, simplex: Simplex, gap: float) -> None:
        """Keep rows that the solution violates, if they promise to close enough of the gap."""

    def recover(self, simplex: Simplex) -> None:
        """After the last round, give the hidden variables their `relaxed` values."""

    def blame(self) -> None:
        """Give each splittable node its `violation`, and as `relaxed` the place to split it."""
