"""The joint range of quadratic forms, as a source of rows.

For any prices, `sum(price_i x' Q_i x) <= largest eigenvalue of sum(price_i Q_i) * x' x`. An
interior-point method finds the prices that serve a box best, and the caller proves the eigenvalue.
Such a row holds in every box, so the latest ones are kept and tried first.
"""

from collections.abc import Callable

from monoopt.formula.kernel.draft import Draft
from monoopt.formula.kernel.native import Arena, Matrix, divide, inf, isfinite, sqrt
from monoopt.formula.kernel.node import Node, Variable
from monoopt.formula.kernel.program import Program
from monoopt.formula.kernel.rounding import clip
from monoopt.formula.kernel.semidefinite import IMPLIED, Cone, InteriorPoint
from monoopt.formula.kernel.simplex import Simplex
from monoopt.formula.kernel.sources import Coordinate, RowSource

# Tuning: each row is true whatever these are.
_KEPT_PRICES = 64  # More drop more boxes without a solve, and take longer to scan.
_KEPT_ROUNDS = 5  # The rounds of a box in which kept rows are tried before a solve.
_LEAST_DEPTH = 1e-6  # A kept row is written if it cuts this deep, in the unit cube.
_WORTH_A_SOLVE = 0.1  # Another solve follows if new planes have closed this share of the gap.
_MOST_WIDENINGS = 40  # How often in a row a solve is repeated with larger cones.
# It gives up once the atoms have failed to explain the gap in so many boxes, plus one for so many
# solves. Sooner risks dropping a good relaxation, and later delays the search of the variables.
_FIRST_BLAMES = 8
_SOLVES_PER_BLAME = 10


class FormValue(Coordinate):
    """The value of a quadratic form. A trust region limits only the denominators made of these."""

    def surround(self, radius: float) -> None:
        self.low, self.high = -inf, inf


class JointRange(RowSource):
    """Ties the nodes of some cones to the variables whose quadratic forms they are.

    Args:
        program: It holds the cones' nodes.
        cones: One for each block of variables.
        hidden: The variables of all blocks.
        support: Takes the prices of all nodes. It returns weights whose sum over each cone's nodes
            is proven not to be positive, and may give the cones larger forms.
        locate: Returns values of the hidden variables, from the cones' solutions.
        is_exact: Whether the cones are known to lose nothing. If not, the source may give up.
    """

    _solves: int
    _program: Program
    _cones: list[Cone]
    _support: Callable[[list[float]], list[float]]
    _locate: Callable[[], list[float]]
    _method: InteriorPoint
    _count: int
    _kept: Matrix
    _rounds: int
    _blames: int
    _is_exact: bool
    _value: float
    _arena: Arena

    def __init__(
        self,
        program: Program,
        cones: list[Cone],
        hidden: list[Variable],
        support: Callable[[list[float]], list[float]],
        locate: Callable[[], list[float]],
        is_exact: bool,
    ) -> None:
        RowSource.__init__(self, hidden, [])
        self._program, self._cones, self._support, self._locate = program, cones, support, locate
        self._method = InteriorPoint(cones, len(program.visible) - len(hidden))
        self._solves = self._count = self._blames = 0
        self._is_exact = is_exact
        for cone in cones:
            self._count += len(cone.nodes)
        self._arena = Arena()
        self._kept = self._arena.matrix(_KEPT_PRICES, self._count)

    def seed(self, draft: Draft) -> None:
        """Keep the limits of all linear forms, since a solve must see them at once."""
        self._rounds, self._value = 0, inf
        for form in self._program.forms:
            if form.binding:
                self._write_limit(draft, form, 1.0, form.high)
                self._write_limit(draft, form, -1.0, -form.low)

    def _write_limit(self, draft: Draft, form: Node, side: float, limit: float) -> None:
        if isfinite(limit) and draft.rows.has_room():
            draft.begin(-limit)
            draft.add(form, side)
            draft.keep(-1)

    def separate(self, draft: Draft, simplex: Simplex, gap: float) -> None:
        count = draft.rows.count
        self._rounds += 1
        if self._rounds <= _KEPT_ROUNDS and self._value == inf:
            for cone in self._cones:
                self._write_deepest(draft, cone)
        room = gap if isfinite(gap) else abs(simplex.value)
        if draft.rows.count == count and self._value - simplex.value > _WORTH_A_SOLVE * room:
            self._solve(draft, simplex, simplex.value - gap)
            self._read_point()
            self._write_planes(draft)

    def _write_planes(self, draft: Draft) -> None:
        """Keep the atoms' planes that the interior-point solution violates."""
        for atom in self._program.atoms:
            side = 1.0 if atom.relaxed > atom.at_relaxed() else -1.0
            is_wanted = atom.gains_up if side > 0 else atom.gains_down
            if is_wanted and side * (atom.relaxed - atom.place_plane(side)) > 0:
                atom.write_plane(draft, side)

    def _write_deepest(self, draft: Draft, cone: Cone) -> None:
        """Keep the one of a cone's earlier rows that cuts the solution off by most."""
        deepest, chosen = _LEAST_DEPTH, -1
        for k in range(min(self._solves, _KEPT_PRICES)):
            excess, squares, place = 0.0, 0.0, cone.first
            for node in cone.nodes:
                entry = self._kept[k][place] * (node.high - node.low)
                excess += self._kept[k][place] * node.relaxed
                squares += entry * entry
                place += 1
            if excess > 0 and excess > deepest * sqrt(squares):
                deepest, chosen = divide(excess, sqrt(squares)), k
        if chosen >= 0:
            self._write(draft, cone, chosen)

    def _write(self, draft: Draft, cone: Cone, k: int) -> None:
        if draft.rows.has_room():
            draft.begin(0.0)
            place = cone.first
            for node in cone.nodes:
                draft.add(node, self._kept[k][place])
                place += 1
            draft.keep(IMPLIED)

    def _solve(self, draft: Draft, simplex: Simplex, target: float) -> None:
        """Find the best prices, and keep their rows."""
        k = self._solves % _KEPT_PRICES
        for _ in range(_MOST_WIDENINGS):
            order = self._method.order()
            self._method.solve(simplex, target)
            weights = self._support([self._method.prices[i] for i in range(self._count)])
            for i in range(self._count):
                self._kept[k][i] = weights[i]
            if self._method.order() == order:
                break
        self._solves += 1
        self._value = min(self._method.value, simplex.value)
        for cone in self._cones:
            self._write(draft, cone, k)

    def _read_point(self) -> None:
        """Take the interior-point solution. The simplex's vertex may be far outside the cones."""
        for node in self._program.visible:
            if node.column >= 0:
                share = clip(self._method.point[node.column], 0.0, 1.0)
                node.relaxed = node.low + share * (node.high - node.low)
        for form in self._program.forms:
            form.relax()

    def recover(self, simplex: Simplex) -> None:
        if self._value < inf:
            self._read_point()
            values = self._locate()
            for i in range(len(self.hidden)):
                variable: Variable = self.hidden[i]
                variable.relaxed = values[i]

    def blame(self) -> None:
        self._blames += 1
        if not self._is_exact and self._blames > _FIRST_BLAMES + self._solves // _SOLVES_PER_BLAME:
            self.is_loose = True
