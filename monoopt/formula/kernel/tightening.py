"""Optimisation-based bound tightening (OBBT), read from the simplex tableau without further solves.

It narrows a box to the part that can still reach the cutoff, and generalises reduced-cost fixing. A
quantity is `v = v* - d @ s` in the basic slacks, with `0 <= s <= S` and `prices @ s <= gap`. So for
any `m >= 0`, `v <= v* + m * gap + S @ max(0, -d - m * prices)`. That estimate picks `m`, and the
limit itself is then certified from the rows. A simplex without a tableau has only reduced costs.
"""

from monoopt.formula.kernel.native import Arena, Reals, inf
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.relaxation import LinearRelaxation
from monoopt.formula.kernel.rounding import EPSILON, TINY, down, up
from monoopt.formula.kernel.rows import Rows
from monoopt.formula.kernel.simplex import Simplex

# Tuning: a limit is only certified if it promises to cut off this share of the width.
_LEAST_GAIN = 0.1


class BoundTightening:
    """Narrows the variables and the arguments of atoms, after the relaxation has been solved."""

    _relaxation: LinearRelaxation
    _simplex: Simplex
    _rows: Rows
    _targets: list[Node]
    _falls: Reals
    _ranges: Reals
    _limits: Reals
    _arena: Arena

    def __init__(self, relaxation: LinearRelaxation, targets: list[Node]) -> None:
        self._relaxation, self._targets = relaxation, targets
        self._simplex, self._rows = relaxation.simplex, relaxation.rows
        arena, size = Arena(), len(relaxation.program.nodes)
        self._arena, self._falls, self._ranges = arena, arena.reals(size), arena.reals(size)
        self._limits = arena.reals(2 * len(targets))

    def tighten(self, cutoff: float) -> None:
        """Narrow each target to where the relaxation's objective can reach `cutoff`."""
        simplex, rows = self._simplex, self._rows
        if simplex.size == 0:
            return
        least_value = down(cutoff - self._relaxation.base)
        if not simplex.has_tableau:
            self._use_reduced_costs(least_value)
            return
        for k in range(simplex.size):
            self._ranges[k] = rows.limits[simplex.basis[k]] - rows.lowest[simplex.basis[k]]
        # The columns are measured from the nodes' limits, so those must not move until the end.
        place = 0
        for node in self._targets:
            self._limits[place], self._limits[place + 1] = -inf, inf
            if node.column >= 0 or (node.branchable and node.high > node.low):
                self._find_limits(node, least_value, place)
            place += 2
        place = 0
        for node in self._targets:
            node.narrow(self._limits[place], self._limits[place + 1])
            place += 2

    def _use_reduced_costs(self, least_value: float) -> None:
        """The bound falls by a column's reduced cost times its distance from the better face."""
        simplex = self._simplex
        for k in range(simplex.active):  # The price of a face would cancel its reduced cost.
            simplex.weights[k] = 0.0 if self._rows.is_face(simplex.basis[k]) else simplex.prices[k]
        for j in range(simplex.size):
            simplex.residual[j] = simplex.cost[j]
        gap = up(simplex.certify() - least_value)
        for node in self._targets:
            cost = simplex.residual[node.column] if node.column >= 0 else 0.0
            if 0 <= gap < (1 - _LEAST_GAIN) * abs(cost):
                reach = up(up(gap / abs(cost)) * (node.high - node.low) + TINY)
                if cost > 0:
                    node.narrow(down(node.high - reach), inf)
                else:
                    node.narrow(-inf, up(node.low + reach))

    def _find_limits(self, node: Node, least_value: float, place: int) -> None:
        """Write a node's new limits to `_limits`, at `place` and the next."""
        simplex, rows = self._simplex, self._rows
        if node.column >= 0:
            unit, falls = node.high - node.low, simplex.falls_of(node.column)
        else:
            self._relaxation.draft.express(node, 1.0)
            rows.starts[rows.count + 1] = rows.end
            unit, falls = 1.0, self._falls
            simplex.express(rows.count, falls)
        self._limits[place] = -self._most(node, -1.0, falls, unit, least_value)
        self._limits[place + 1] = self._most(node, 1.0, falls, unit, least_value)

    def _most(self, node: Node, side: float, falls: Reals, unit: float, least: float) -> float:
        """A true limit on `side * node`, which falls by `side * unit * falls` with the slacks."""
        simplex, ranges = self._simplex, self._ranges
        room = node.high - node.relaxed if side > 0 else node.relaxed - node.low
        room = (room - _LEAST_GAIN * (node.high - node.low)) / unit
        if not room > 0:
            return inf
        gap, multiple, prices = max(simplex.value - least, 0.0), 0.0, simplex.prices
        for k in range(simplex.size):
            if -side * falls[k] > multiple * prices[k] and prices[k] * ranges[k] > gap:
                multiple = -side * falls[k] / prices[k]
        rise = multiple * gap if multiple > 0 else 0.0
        if not rise < room:
            return inf
        for k in range(simplex.size):
            weight = side * falls[k] + multiple * prices[k]
            simplex.weights[k] = unit * weight
            rise -= ranges[k] * min(weight, 0.0)
        return self._certified(node, side, unit * multiple, least) if rise < room else inf

    def _certified(self, node: Node, side: float, multiple: float, least: float) -> float:
        """Bound `side * node + multiple * (objective - least)`, whose last term is not negative."""
        simplex, rows = self._simplex, self._rows
        rest = -self._relaxation.draft.express(node, -side)
        size = 0.0
        for j in range(simplex.size):
            simplex.residual[j] = multiple * simplex.cost[j]
            size += abs(simplex.residual[j])
        for place in range(rows.starts[rows.count], rows.end):
            simplex.residual[rows.columns[place]] -= rows.entries[place]
        bound, paid = simplex.certify(), multiple * least if multiple > 0 else 0.0
        size += abs(rest) + abs(bound) + abs(paid)
        # The costs' products, their differences from the row, and this sum are five roundings.
        return up(rest + bound - paid + 4 * EPSILON * size)
