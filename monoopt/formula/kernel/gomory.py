"""Gomory's mixed-integer cuts, from the root's tableau, in a pool that all boxes draw on.

With slacks `s >= 0`, the basic rows are `A t + s = b`. Take any weights `y`, and any whole `p` on
the integers `z`, which are counted from their lower limits. If `y @ A @ t` is within `e` of `p @ z`
on the cube, then `p @ z + y @ s` is within `e` of `y @ b`. Let that have the fraction `f`. As
`p @ z` is whole, `y @ s >= f - e` or `-y @ s >= 1 - f - e`. In both cases

    sum(s * max(y / (f - e), -y / (1 - f - e))) >= 1.

The tableau only suggests `y` and `p`. The error `e` is computed from the rows, so a cut is true
whatever the simplex did, as in Cook, Dash, Fukasawa and Goycoolea's safe cuts.
"""

from monoopt.formula.kernel.draft import Draft
from monoopt.formula.kernel.linear import Linear
from monoopt.formula.kernel.native import Arena, Reals, floor, isfinite
from monoopt.formula.kernel.node import Node, Variable
from monoopt.formula.kernel.rounding import EPSILON, TINY, up
from monoopt.formula.kernel.simplex import Simplex

# Soundness: over the width of a column, a larger entry cannot underflow.
_SMALLEST_ENTRY = 1e-100
# Tuning: the cuts are true whatever these are.
_LEAST_FRACTION = 0.01  # A smaller one gives huge weights.
_LEAST_ENTRY = 1e-5  # As a share of a cut's largest. Smaller ones are taken at their limits.
_LEAST_CUT_DEPTH = 1e-4  # A cut is only written if the solution is so far outside, on the cube.
_CUTS_AT_ONCE = 10


class GomoryCut:
    """`form <= 0`, on the box for which it was made.

    Attributes:
        length: That of its row on that box's cube.
        idle: For how many rounds it has not held the root's solution.
    """

    form: Linear
    length: float
    idle: int

    def __init__(self, form: Linear, length: float) -> None:
        self.form, self.length, self.idle = form, length, 0

    def depth(self) -> float:
        """How far the relaxation's solution is outside."""
        self.form.relax()
        return self.form.relaxed / self.length


class CutPool:
    """Makes cuts on one box, and writes them for the boxes inside it."""

    cuts: list[GomoryCut]
    _simplex: Simplex
    _columns: list[Node]
    _weights: Reals
    _sums: Reals
    _arena: Arena

    def __init__(self, simplex: Simplex, columns: list[Node], most_columns: int) -> None:
        arena = self._arena = Arena()
        self.cuts, self._simplex, self._columns = [], simplex, columns
        self._weights, self._sums = arena.reals(most_columns), arena.reals(most_columns)

    def separate(self, draft: Draft) -> bool:
        """Keep the cuts that the solution violates most as rows. False if there are none."""
        count = draft.rows.count
        ranked: list[tuple[float, int]] = []
        for i in range(len(self.cuts)):
            cut: GomoryCut = self.cuts[i]
            if (depth := cut.depth()) > _LEAST_CUT_DEPTH:
                ranked.append((-depth, i))
        ranked.sort()
        for entry in ranked[:_CUTS_AT_ONCE]:
            cut = self.cuts[entry[1]]
            if draft.rows.has_room():
                draft.begin(0.0)
                draft.add(cut.form, 1.0)
                row = draft.keep(-1)
                if (
                    row >= 0
                    and not draft.rows.excess(row, self._simplex.point) > _LEAST_CUT_DEPTH / 10
                ):
                    draft.rows.count = row
        return draft.rows.count > count

    def retire(self, rounds: int) -> None:
        """Count a round, and forget the cuts that have been idle for more than so many."""
        kept: list[GomoryCut] = []
        for cut in self.cuts:
            cut.idle = 0 if cut.depth() > -_LEAST_CUT_DEPTH else cut.idle + 1
            if cut.idle <= rounds:
                kept.append(cut)
        self.cuts = kept

    def extend(self) -> bool:
        """Add a cut for each fractional integer of the latest solution. False if there is none."""
        count = len(self.cuts)
        for j in range(self._simplex.size if self._simplex.has_tableau else 0):
            node: Node = self._columns[j]
            fraction = node.relaxed - floor(node.relaxed)
            if self._whole_width(j) > 0 and _LEAST_FRACTION < fraction < 1 - _LEAST_FRACTION:
                self._suggest(j, fraction)
                if self._weigh_slacks():
                    self._keep()
        return len(self.cuts) > count

    def _whole_width(self, column: int) -> float:
        """The width of a column that is an integer between whole limits, and else zero."""
        node: Node = self._columns[column]
        if isinstance(node, Variable):
            variable: Variable = node
            if variable.integer and node.low == floor(node.low) and node.high == floor(node.high):
                return node.high - node.low
        return 0.0

    def _suggest(self, column: int, fraction: float) -> None:
        """Write `y` to `_weights`, and to `_sums` the row of `p @ z`."""
        simplex, rows = self._simplex, self._simplex.rows
        width, falls = self._whole_width(column), simplex.falls_of(column)
        for j in range(simplex.size):
            self._sums[j] = 0.0
        self._sums[column] = width
        for k in range(simplex.active):
            self._weights[k], place = width * falls[k], rows.starts[simplex.basis[k]]
            if rows.starts[simplex.basis[k] + 1] == place + 1:
                j = rows.columns[place]
                unit = self._whole_width(j)
                if (
                    unit > 0
                ):  # An integer at a limit: a whole multiple of it makes its weight small.
                    multiple = floor(fraction - self._weights[k] / unit)
                    self._weights[k] += multiple * unit
                    self._sums[j] += (multiple if rows.entries[place] > 0 else -multiple) * unit

    def _weigh_slacks(self) -> bool:
        """Turn `y` into the weights of the cut on the slacks. False if there is no such cut."""
        simplex, rows = self._simplex, self._simplex.rows
        total = size = 0.0
        for j in range(simplex.size):
            size += abs(self._sums[j])
        for k in range(simplex.active):
            row, weight = simplex.basis[k], self._weights[k]
            rows.subtract(row, weight, self._sums)
            total += weight * rows.limits[row]
            size += abs(weight) * (abs(rows.limits[row]) + rows.norms[row])
        # As in `Simplex.certify`. The 1 covers the rounding of the fraction and its differences.
        error = (2 * simplex.size + 8) * EPSILON * (size + 1)
        for j in range(simplex.size):
            error += abs(self._sums[j])
        below, above = total - floor(total) - error, floor(total) + 1 - total - error
        if not (below > _LEAST_FRACTION / 2 and above > _LEAST_FRACTION / 2):
            return False
        for k in range(simplex.active):
            self._weights[k] = up(max(self._weights[k] / below, -self._weights[k] / above))
        return True

    def _keep(self) -> None:
        """Restate `weights @ s >= 1` on the columns' nodes, and add it to the pool."""
        simplex, rows = self._simplex, self._simplex.rows
        constant = size = 1.0
        largest = 0.0
        for j in range(simplex.size):
            self._sums[j] = 0.0
        for k in range(simplex.active):
            row, weight = simplex.basis[k], self._weights[k]
            rows.subtract(row, -weight, self._sums)
            constant -= weight * rows.limits[row]
            size += weight * (abs(rows.limits[row]) + rows.norms[row])
        for j in range(simplex.size):
            largest = max(largest, abs(self._sums[j]))
        weights: dict[Node, float] = {}
        for j in range(simplex.size):
            node: Node = self._columns[j]
            if abs(self._sums[j]) > _LEAST_ENTRY * largest + _SMALLEST_ENTRY:
                weight = weights[node] = self._sums[j] / (node.high - node.low)
                constant -= weight * node.low
                size += abs(weight) * node.magnitude()
            else:
                constant += min(self._sums[j], 0.0)
        # The constant is a sum of 2 n + 1 products, each entry one of n, and a weight rounds twice.
        constant -= (2 * simplex.size + 8) * EPSILON * size + TINY
        if isfinite(constant) and len(weights) > 0:
            self.cuts.append(GomoryCut(Linear(constant, weights), largest))
