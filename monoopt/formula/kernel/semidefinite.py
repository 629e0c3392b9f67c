"""A primal-dual interior-point method for a box's linear program, with semidefinite cones added.

    maximise c @ t    where    G t + s = h,  s >= 0,  and  y_i = <Q_i, X>,  X >= 0  in each cone.

Each `y_i` is a node, and so is `low + t * (high - low)` for one column. The dual has multipliers
`z >= 0` on the rows, and prices on the `y_i` with `Z = -sum(price_i Q_i) >= 0`. The steps are those
of Helmberg, Rendl, Vanderbei and Wolkowicz, with Mehrotra's predictor and corrector. The dual
starts feasible and stays so, and the method may therefore stop at any step.

It only advises: its prices are the direction of a row, whose position is proven elsewhere.
"""

from monoopt.formula.kernel.native import Arena, Reals, divide, exported, inf, isfinite
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.rounding import TINY
from monoopt.formula.kernel.rows import Rows
from monoopt.formula.kernel.simplex import Simplex
from monoopt.formula.kernel.squares import Square

IMPLIED = -2  # The owner of a row that the cones imply.
# Tuning:
_MOST_NEWTON_STEPS = 50  # More only serve programs that have lost their digits.
_TO_THE_BOUNDARY = (
    0.95  # The share of the longest step that is taken. More risks short steps later.
)
_BACKTRACKING = 0.8  # Nearer to 1 finds longer steps, at a factorisation each.
_LEAST_STEP = 1e-6  # The method ends when both steps are shorter.
_ACCURACY = (
    0.02  # It ends with this share of the gap to the target left, and as little infeasibility.
)
_FINEST_ACCURACY = 1e-10  # As a share of the costs. Beyond it, the steps are mostly rounding.
_LEAST_ROOM = 1e-12  # A form that is held at zero gets this share of its range, for an interior.
_LEAST_WIDTH = 1e-6  # As a share of a node's size. Less meets equations better, in more steps.
_REGULARIZATION = 1e-14  # As a share of the diagonal. It keeps dependent forms from a zero pivot.


class Cone:
    """Nodes that are `<Q_i, X>` for one semidefinite X.

    Args:
        nodes: The `y_i`.
        semidefinite: Whether each `Q_i` is. Their sum must be definite.

    Attributes:
        first: The place of its first price among the unknowns of a Newton step.
    """

    nodes: list[Node]
    first: int
    _semidefinite: list[bool]
    _forms: list[Square]
    _primal: Square
    _dual: Square
    _primal_step: Square
    _dual_step: Square
    _inverse: Square
    _aim: Square
    _work: Square

    def __init__(self, nodes: list[Node], semidefinite: list[bool]) -> None:
        self.nodes, self._semidefinite, self.first = nodes, semidefinite, 0

    @exported
    def set_forms(self, forms: list[list[list[float]]]) -> None:
        """Take the matrices `Q_i`."""
        size = len(forms[0])
        self._forms = []
        for form in forms:
            square: Square = Square(size)
            for i in range(size):
                for j in range(size):
                    square.lines[i][j] = form[i][j]
            self._forms.append(square)
        self._primal, self._primal_step = Square(size), Square(size)
        self._dual, self._dual_step = Square(size), Square(size)
        self._inverse, self._aim, self._work = Square(size), Square(size), Square(size)

    @exported
    def solution(self) -> list[list[float]]:
        """The latest X."""
        lines = []
        for i in range(self._primal.size):
            lines.append([self._primal.lines[i][j] for j in range(self._primal.size)])
        return lines

    def origin(self, i: int) -> float:
        """What `y_i` is where its column is 0, or if it has none."""
        node: Node = self.nodes[i]
        if node.column < 0 and node.high < _LEAST_ROOM * node.span and self._semidefinite[i]:
            return _LEAST_ROOM * node.span
        return node.low

    def start(self, prices: Reals, scale: float) -> None:
        """Start on the central path, with an X that about keeps the upper limits."""
        for i in range(len(self.nodes)):
            node: Node = self.nodes[i]
            most = max(node.high, _LEAST_ROOM * node.span) + TINY
            prices[self.first + i] = -scale / most if self._semidefinite[i] else 0.0
        self._combine(self._dual, prices)
        self._invert()
        self._primal.clear()
        self._primal.add(scale / 2, self._inverse)

    def write_system(self, system: Square) -> None:
        """Write `-<Q_i, X Q_j / Z>` for each pair of forms."""
        self._invert()
        for i in range(len(self.nodes)):
            self._work.set_product(self._primal, self._forms[i])
            self._aim.set_product(self._work, self._inverse)
            line = system.lines[self.first + i]
            for j in range(i + 1):
                line[self.first + j] = -self._aim.inner(self._forms[j])
            line[self.first + i] *= 1 + _REGULARIZATION

    def aim(self, centre: float, right: Reals) -> None:
        """Write `<Q_i, (centre - dX dZ) / Z>`. A predictor has no centre, and no earlier step."""
        self._aim.clear()
        if centre > 0:
            self._work.set_product(self._primal_step, self._dual_step)
            self._aim.add(centre, self._inverse)
            self._aim.add_product(-1.0, self._work, self._inverse)
        for i in range(len(self.nodes)):
            right[self.first + i] = self._aim.inner(self._forms[i]) - self.origin(i)

    def follow(self, price_steps: Reals) -> None:
        """Set the steps of Z and X from those of the prices."""
        self._combine(self._dual_step, price_steps)
        self._work.set_product(self._primal, self._dual_step)
        step = self._primal_step
        step.clear()
        step.add(1.0, self._aim)
        step.add(-1.0, self._primal)
        step.add_product(-1.0, self._work, self._inverse)
        step.symmetrize()

    def longest(self, is_primal: bool, length: float) -> float:
        """A length, up to the one given, at which X or Z is still definite."""
        while length > _LEAST_STEP:
            self._work.clear()
            self._work.add(1.0, self._primal if is_primal else self._dual)
            self._work.add(length, self._primal_step if is_primal else self._dual_step)
            if self._work.factorize():
                return length
            length *= _BACKTRACKING
        return 0.0

    def complementarity(self, primal: float, dual: float) -> float:
        """`<X, Z>` after steps of these lengths."""
        total = self._primal.inner(self._dual)
        if primal > 0 or dual > 0:
            total += dual * self._primal.inner(self._dual_step)
            total += primal * self._primal_step.inner(self._dual)
            total += primal * dual * self._primal_step.inner(self._dual_step)
        return total

    def advance(self, primal: float, dual: float) -> None:
        self._primal.add(primal, self._primal_step)
        self._dual.add(dual, self._dual_step)

    def order(self) -> int:
        """The size of X."""
        return self._primal.size

    def _combine(self, target: Square, prices: Reals) -> None:
        target.clear()
        for i in range(len(self.nodes)):
            target.add(-prices[self.first + i], self._forms[i])

    def _invert(self) -> None:
        self._work.clear()
        self._work.add(1.0, self._dual)
        self._work.factorize()
        self._inverse.clear()
        for i in range(self._inverse.size):
            self._inverse.lines[i][i] = 1.0
            self._work.solve(self._inverse.lines[i])


class InteriorPoint:
    """Solves a simplex's program, of up to `size` columns, within some cones.

    Attributes:
        point: The columns `t`.
        prices: Those of all cones' nodes.
        value: The dual objective, which estimates the bound.
    """

    point: Reals
    prices: Reals
    value: float
    _simplex: Simplex
    _cones: list[Cone]
    _nodes: list[Node]
    _rows: Rows
    _system: Square
    _unknowns: Reals
    _point_steps: Reals
    _slacks: Reals
    _slack_steps: Reals
    _multipliers: Reals
    _multiplier_steps: Reals
    _primal_length: float
    _dual_length: float
    _arena: Arena

    def __init__(self, cones: list[Cone], size: int) -> None:
        self._cones, self._nodes = cones, []
        for cone in cones:
            cone.first = len(self._nodes)
            self._nodes.extend(cone.nodes)
        arena = self._arena = Arena()
        most_rows = 30 * size + 500
        self._rows = Rows(size, most_rows, most_rows * size)
        self._system = Square(len(self._nodes) + size)
        self.point, self._point_steps = arena.reals(size), arena.reals(size)
        self.prices, self._unknowns = arena.reals(len(self._nodes)), arena.reals(self._system.size)
        self._slacks, self._slack_steps = arena.reals(most_rows), arena.reals(most_rows)
        self._multipliers, self._multiplier_steps = arena.reals(most_rows), arena.reals(most_rows)

    def solve(self, simplex: Simplex, target: float) -> None:
        """Go on until `value` is below `target`, or is known to a small share of the gap to it."""
        self._simplex = simplex
        self._gather_rows()
        scale, lowest = self._start()
        infeasibility, degree = self._infeasibility(), self._rows.count + self.order()
        for _ in range(_MOST_NEWTON_STEPS):
            self.value, gap = self._dual_value(), self._complementarity(0.0, 0.0)
            room = self.value - target if target > -inf else _ACCURACY * scale
            if self.value < max(target, lowest) or not gap > _FINEST_ACCURACY * scale:
                return
            if gap < _ACCURACY * room and infeasibility * scale < _ACCURACY * room:
                return
            self._factorize()
            self._find_steps(0.0)
            left = self._complementarity(self._primal_length, self._dual_length) / gap
            self._find_steps(left * left * gap / degree + TINY)
            if not (isfinite(left) and self._primal_length + self._dual_length > _LEAST_STEP):
                return
            self._advance(self._primal_length, self._dual_length)
            infeasibility *= 1 - self._primal_length

    def order(self) -> int:
        """The sizes of all X together."""
        total = 0
        for cone in self._cones:
            total += cone.order()
        return total

    def _gather_rows(self) -> None:
        """Take the faces, and then the rows that neither the faces nor the cones imply."""
        rows, theirs = self._rows, self._simplex.rows
        rows.count = 0
        for j in range(self._simplex.size):
            rows.add_face(j, 1.0)
            rows.add_face(j, -1.0)
        for row in range(theirs.count):
            cuts_cube = theirs.limits[row] < theirs.norms[row] + theirs.lowest[row]
            if cuts_cube and theirs.owners[row] != IMPLIED and rows.has_room():
                rows.begin()
                for place in range(theirs.starts[row], theirs.starts[row + 1]):
                    rows.add(theirs.columns[place], theirs.entries[place])
                rows.finish(theirs.limits[row], -1)

    def _start(self) -> tuple[float, float]:
        """Start amid the cube. Return the size of the costs, and the least objective."""
        rows, simplex, residual = self._rows, self._simplex, self._point_steps
        scale = lowest = 0.0
        for j in range(simplex.size):
            self.point[j], residual[j] = 0.5, simplex.cost[j]
            scale, lowest = max(scale, abs(residual[j])), lowest + min(residual[j], 0.0)
        scale = scale if scale > 0 else 1.0
        for cone in self._cones:
            cone.start(self.prices, scale)
        self._charge(residual)
        for row in range(rows.count):
            self._slacks[row] = max(-rows.excess(row, self.point), 0.5)
            self._multipliers[row] = scale
            rows.subtract(row, scale, residual)
        for j in range(simplex.size):  # The faces take up what is left.
            self._multipliers[2 * j if residual[j] > 0 else 2 * j + 1] += abs(residual[j])
        return scale, lowest - _ACCURACY * scale

    def _infeasibility(self) -> float:
        """At the start, as a share of the nodes' widths. It falls by the length of each step."""
        worst = 1.0
        for node in self._nodes:
            width = node.high - node.low + _LEAST_WIDTH * node.magnitude() + TINY
            worst = max(worst, node.magnitude() / width)
        return worst

    def _charge(self, costs: Reals) -> None:
        """Take the prices of the cones' nodes from their columns' costs."""
        for i in range(len(self._nodes)):
            node: Node = self._nodes[i]
            if node.column >= 0:
                costs[node.column] -= self.prices[i] * (node.high - node.low)

    def _dual_value(self) -> float:
        total = 0.0
        for row in range(self._rows.count):
            total += self._multipliers[row] * self._rows.limits[row]
        for cone in self._cones:
            for i in range(len(cone.nodes)):
                total -= self.prices[cone.first + i] * cone.origin(i)
        return total

    def _complementarity(self, primal: float, dual: float) -> float:
        total = 0.0
        for row in range(self._rows.count):
            slack, multiplier = self._slacks[row], self._multipliers[row]
            if primal > 0 or dual > 0:
                slack += primal * self._slack_steps[row]
                multiplier += dual * self._multiplier_steps[row]
            total += slack * multiplier
        for cone in self._cones:
            total += cone.complementarity(primal, dual)
        return total

    def _factorize(self) -> None:
        """Set up Newton's equations for the steps of the prices, and then of the columns."""
        rows, system, first = self._rows, self._system, len(self._nodes)
        system.size = first + self._simplex.size
        system.clear()
        for cone in self._cones:
            cone.write_system(system)
        for i in range(first):
            node: Node = self._nodes[i]
            if node.column >= 0:
                system.lines[first + node.column][i] = node.high - node.low
        for row in range(rows.count):
            weight = divide(self._multipliers[row], self._slacks[row])
            for place in range(rows.starts[row], rows.starts[row + 1]):
                line = system.lines[first + rows.columns[place]]
                entry = weight * rows.entries[place]
                for other in range(rows.starts[row], rows.starts[row + 1]):
                    line[first + rows.columns[other]] += entry * rows.entries[other]
        system.factorize()

    def _find_steps(self, centre: float) -> None:
        """The step towards products of `centre`, and its lengths. With 0 it is the predictor."""
        self._write_right_side(centre)
        self._system.solve(self._unknowns)
        rows, first = self._rows, len(self._nodes)
        for j in range(self._simplex.size):
            self._point_steps[j] = self._unknowns[first + j]
        primal = dual = 1 / _TO_THE_BOUNDARY
        for row in range(rows.count):
            slack, multiplier = self._slacks[row], self._multipliers[row]
            rise = rows.excess(row, self._point_steps) + rows.limits[row]
            self._slack_steps[row] -= rise
            self._multiplier_steps[row] += divide(multiplier * rise, slack) - multiplier
            if slack + primal * self._slack_steps[row] < 0:
                primal = -slack / self._slack_steps[row]
            if multiplier + dual * self._multiplier_steps[row] < 0:
                dual = -multiplier / self._multiplier_steps[row]
        for cone in self._cones:
            cone.follow(self._unknowns)
            primal, dual = cone.longest(True, primal), cone.longest(False, dual)
        self._primal_length, self._dual_length = _TO_THE_BOUNDARY * primal, _TO_THE_BOUNDARY * dual

    def _write_right_side(self, centre: float) -> None:
        """Also leave in the rows' steps the slacks' and the new multipliers, if `t` stood still."""
        rows, simplex, costs = self._rows, self._simplex, self._point_steps
        for j in range(simplex.size):
            costs[j] = simplex.cost[j]
        self._charge(costs)
        for row in range(rows.count):
            aim = centre - self._slack_steps[row] * self._multiplier_steps[row] if centre else 0.0
            slack = self._slacks[row]
            step = self._slack_steps[row] = -rows.excess(row, self.point) - slack
            self._multiplier_steps[row] = divide(aim - self._multipliers[row] * step, slack)
            rows.subtract(row, self._multiplier_steps[row], costs)
        for cone in self._cones:
            cone.aim(centre, self._unknowns)
        first = len(self._nodes)
        for i in range(first):
            node: Node = self._nodes[i]
            if node.column >= 0:
                self._unknowns[i] -= self.point[node.column] * (node.high - node.low)
        for j in range(simplex.size):
            self._unknowns[first + j] = costs[j]

    def _advance(self, primal: float, dual: float) -> None:
        for j in range(self._simplex.size):
            self.point[j] += primal * self._point_steps[j]
        for i in range(len(self._nodes)):
            self.prices[i] += dual * self._unknowns[i]
        for row in range(self._rows.count):
            self._slacks[row] += primal * self._slack_steps[row]
            self._multipliers[row] += dual * self._multiplier_steps[row]
        for cone in self._cones:
            cone.advance(primal, dual)
