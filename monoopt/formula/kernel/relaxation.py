"""The linear relaxation of one box: a column for each variable and atom, and planes as rows.

This is the auxiliary-variable method (McCormick; Smith and Pantelides), with planes added in rounds
where the solution violates them, as in outer approximation.
A node that is fixed, or has no finite limits, gets no column.
"""

from collections.abc import Callable

from monoopt.formula.kernel.atom import SEEDS, Atom
from monoopt.formula.kernel.dense import DenseSimplex
from monoopt.formula.kernel.draft import Draft
from monoopt.formula.kernel.gomory import CutPool
from monoopt.formula.kernel.linear import Linear
from monoopt.formula.kernel.native import divide, inf, isfinite, nan
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.operations.curve import Curve
from monoopt.formula.kernel.program import Program
from monoopt.formula.kernel.rounding import clip, up
from monoopt.formula.kernel.rows import Rows
from monoopt.formula.kernel.simplex import CUT_OFF, EMPTY, FEASIBILITY, SOLVED, Simplex
from monoopt.formula.kernel.sparse import Answer, Request, SparseSimplex
from monoopt.formula.kernel.warm import WarmStarts

# Tuning: the bound is true whatever these are.
_NARROWEST = 1e-13  # A node whose width is a smaller share of its size counts as fixed.
_WIDEST = 1e150  # A wider node gets no column, since products of its limits could overflow.
_LEAST_DIAGONAL = 1e-7  # A plane with a smaller own entry would make the first basis near singular.
_NO_PRICE = 1e-9  # A smaller share of a worthwhile fall is rounding, as where one limit holds all.
_MOST_ENTRIES = 20_000_000  # In all rows of one program. Each takes 16 bytes.
_CURVED_SHARE = 0.7  # Slow rounds go on while tangents could mend this share of the gap.
_MOST_ROUNDS = 40  # Rounds of planes in one box: a tighter bound, or time to branch.
_MOST_SOURCE_ROUNDS = 150  # The same with sources of rows, which may add just one row a round.


class LinearRelaxation:
    """Bounds the objective on the box that the program's nodes hold.

    Args:
        solver: An outside solver of sparse linear programs. Without one, the dense simplex runs.

    Attributes:
        columns: The node of each column.
        curved: The atoms that have tangents in many arguments.
        base: The objective is at most this plus the program's.
        starts: The bases of earlier boxes. Any box inside one of those starts from its basis.
        pool: Cuts that hold on all boxes, once the search has made some.
    """

    program: Program
    simplex: Simplex
    rows: Rows
    draft: Draft
    columns: list[Node]
    base: float
    curved: list[Atom]
    starts: WarmStarts
    pool: CutPool | None
    _is_warm: bool

    def __init__(
        self,
        program: Program,
        check_time: Callable[[], None],
        solver: Callable[[Request], Answer] | None,
    ) -> None:
        self.program = program
        size = len(program.visible)
        most_rows = 20 * size + 4 * len(program.forms) + 500
        most_entries = min(most_rows * min(size, 60) + 2 * size * size, _MOST_ENTRIES)
        self.rows = Rows(size, most_rows, most_entries)
        if solver is None:
            self.simplex = DenseSimplex(self.rows, size, check_time)
        else:
            self.simplex = SparseSimplex(self.rows, size, check_time, solver)
        self.draft, self.starts = Draft(self.rows), WarmStarts(program)
        self.columns, self.pool = [], None
        self.curved = [atom for atom in program.atoms if atom.curved != 0]
        self.base = 0.0

    def bound(self, cutoff: float, min_gap_closed: float) -> float:
        """Return a true bound on the objective, and leave the solution in each node's `relaxed`.

        The first planes are placed at the previous solution. No more are added once a round closes
        less than the share `min_gap_closed` of the gap to the cutoff.
        """
        self._choose_columns()
        if not self._set_objective():
            return inf
        self._is_warm = self.starts.write_basis(self.simplex) and self.simplex.resume()
        if not self._is_warm:
            self._start_basis()
        self._seed()
        simplex, target, before = self.simplex, cutoff - self.base, inf
        for _ in range(_MOST_SOURCE_ROUNDS if len(self.program.sources) > 0 else _MOST_ROUNDS):
            outcome = simplex.solve(target)
            if outcome == EMPTY:
                return -inf
            if outcome == CUT_OFF and (bound := up(self.base + simplex.bound())) <= cutoff:
                return bound
            self._read_solution()
            gap = before - target if cutoff > -inf else abs(before)
            slow = before - simplex.value < min_gap_closed * gap
            if outcome != SOLVED:
                break
            count = self.rows.count
            if self._separate_constraints():
                continue
            # Splits of sectors do not make up for missing tangents, as those of variables do.
            if not slow or len(self.program.moduli) > 0:
                self._separate_forms()
                self._separate_atoms(
                    min_gap_closed * (simplex.value - target) if cutoff > -inf else 0.0
                )
            if self.rows.count == count and cutoff > -inf and len(self.curved) > 0:
                self._separate_curved(_CURVED_SHARE * (simplex.value - target))
            if self.rows.count == count and cutoff > -inf:
                self._separate_tangents(_CURVED_SHARE * (simplex.value - target))
            for source in self.program.sources:
                source.separate(self.draft, simplex, simplex.value - target)
            if self.rows.count == count:
                break
            before = simplex.value
        for source in self.program.sources:
            source.recover(simplex)
        self.starts.record(simplex, self.columns)
        return up(self.base + simplex.bound())

    def _choose_columns(self) -> None:
        self.columns.clear()
        for node in self.program.nodes:
            node.relaxed = clip(node.relaxed, max(node.low, -_WIDEST), min(node.high, _WIDEST))
            node.column = -1
        for node in self.program.visible:
            if _NARROWEST * node.magnitude() + 1 / _WIDEST < node.high - node.low < _WIDEST:
                node.column = len(self.columns)
                self.simplex.point[node.column] = (node.relaxed - node.low) / (node.high - node.low)
                self.columns.append(node)
        self.simplex.size, self.rows.count = len(self.columns), 0
        self.simplex.active = self.simplex.pinned = 0

    def _set_objective(self) -> bool:
        """Set the costs and `base`. False if a node without a column leaves no finite bound."""
        rows, simplex = self.rows, self.simplex
        self.base = -self.draft.express(self.program.objective, -1.0)
        for j in range(simplex.size):
            simplex.cost[j] = simplex.prices[j] = 0.0
        for place in range(rows.end):
            simplex.cost[rows.columns[place]] = -rows.entries[place]
        if not isfinite(self.base):
            simplex.size = 0
        return isfinite(self.base)

    def _start_basis(self) -> None:
        """Sweep backwards, and hold each column by a plane or a face against its derivative.

        These rows are triangular and dual feasible, so no first phase is needed.
        """
        rows, simplex = self.rows, self.simplex
        pull = simplex.residual
        for j in range(simplex.size):
            pull[j] = simplex.cost[j]
        for j in range(simplex.size - 1, -1, -1):
            node: Node = self.columns[j]
            side, row = 1.0 if pull[j] > 0 else -1.0, -1
            if pull[j] != 0 and isinstance(node, Atom):
                atom: Atom = node
                atom.place_plane(side)
                row = atom.write_plane(self.draft, side)
            if row < 0 or abs(rows.own[row]) < _LEAST_DIAGONAL:
                row = rows.add_face(j, side)
            simplex.basis[j], simplex.prices[j] = row, pull[j] / rows.own[row]
            rows.subtract(row, simplex.prices[j], pull)
        simplex.active = simplex.size
        simplex.start()

    def _seed(self) -> None:
        """Add the planes that are likely to be needed, and the constraints."""
        for atom in self.program.atoms:
            if atom.gains_up:
                self._seed_side(atom, 1.0)
            if atom.gains_down:
                self._seed_side(atom, -1.0)
            atom.write_limits(self.draft)
        for source in self.program.sources:
            source.seed(self.draft)
        if not self.simplex.has_tableau:  # A round for each would cost more than the rows.
            for constraint in self.program.constraints:
                if isinstance(constraint.node, Linear):
                    self._seed_form(constraint.node, constraint.low, constraint.high)

    def _seed_form(self, form: Linear, low: float, high: float) -> None:
        if form.binding and high < inf and self.rows.has_room():
            self.rows.finish(up(form.high - self.draft.express(form, 1.0)), -1)
        if form.binding and low > -inf and self.rows.has_room():
            self.rows.finish(up(-form.low - self.draft.express(form, -1.0)), -1)

    def _seed_side(self, atom: Atom, side: float) -> None:
        atom.place_plane(side)
        if atom.column < 0 or self._is_warm or not self._is_basic_plane(atom.column, side):
            atom.write_plane(self.draft, side)
        atom.seed(self.draft, side)
        if not (self._is_warm or self.simplex.has_tableau) and isinstance(atom, Curve):
            self._seed_tangents(atom, side)

    def _seed_tangents(self, curve: Curve, side: float) -> None:
        """Of very many curves, each round would find only the few that the solution favours."""
        if curve.has_tangents(side):
            for k in range(SEEDS):
                curve.place_seed(side, k)
                curve.write_plane(self.draft, side)

    def _is_basic_plane(self, column: int, side: float) -> bool:
        own = side * self.rows.own[self.simplex.basis[column]]
        return 0 < own < 1

    def _read_solution(self) -> None:
        for j in range(self.simplex.size):
            node: Node = self.columns[j]
            node.relaxed = node.low + clip(self.simplex.point[j], 0.0, 1.0) * (node.high - node.low)
        for form in self.program.forms:
            form.relax()

    def _separate_constraints(self) -> bool:
        """Add the linear constraints that the solution violates. False if there are none."""
        count = self.rows.count
        for constraint in self.program.constraints:
            if isinstance(constraint.node, Linear):
                self._separate_form(constraint.node)
        if self.pool is not None and self.rows.count == count:
            self.pool.separate(self.draft)
        return self.rows.count > count

    def _separate_atoms(self, worthwhile: float) -> None:
        """Add the planes that the solution violates, unless they promise too small a fall."""
        self.price_atoms()
        promise = 0.0
        for atom in self.program.atoms:
            violation = self._violation(atom)
            if violation == 0:
                atom.offset = nan
            else:
                promise += atom.price * violation if atom.price > _NO_PRICE * worthwhile else inf
        if promise > worthwhile:
            for atom in self.program.atoms:
                atom.write_plane(self.draft, 1.0 if atom.excess > 0 else -1.0)

    def _separate_curved(self, worthwhile: float) -> None:
        """Go on with tangents in many arguments, which gain little a round, but need no split."""
        self.price_atoms()
        for atom in self.curved:
            promise = atom.price * atom.curved * atom.excess
            is_promising = promise > worthwhile * (atom.high - atom.low)
            if is_promising and atom.price * self._violation(atom) > max(worthwhile, 0.0):
                atom.write_plane(self.draft, atom.curved)

    def _separate_tangents(self, worthwhile: float) -> None:
        """Go on with tangents, however slow the rounds, while no split could do their work."""
        simplex, rows, promise = self.simplex, self.rows, 0.0
        for k in range(simplex.active):  # Only atoms that hold the solution need to be evaluated.
            row = simplex.basis[k]
            if rows.owners[row] < 0:
                continue
            owner: Node = self.columns[rows.owners[row]]
            if isinstance(owner, Atom):
                atom: Atom = owner
                if atom.has_tangents(1.0 if rows.own[row] > 0 else -1.0):
                    excess = divide(atom.relaxed - atom.at_relaxed(), atom.high - atom.low)
                    promise += simplex.prices[k] * max(rows.own[row] * excess, 0.0)
        if promise > worthwhile:
            self._separate_atoms(0.0)

    def _violation(self, atom: Atom) -> float:
        """Set the atom's plane at the solution, and return the share of its width that is cut."""
        side, width = 1.0 if atom.excess > 0 else -1.0, atom.high - atom.low
        if not ((atom.gains_up if side > 0 else atom.gains_down) and atom.excess != 0):
            return 0.0
        violation = divide(side * (atom.relaxed - atom.place_plane(side)), width)
        return violation if violation > FEASIBILITY else 0.0

    def price_atoms(self) -> None:
        """Give each atom its `excess`, and its `price`: the multipliers on its planes and faces."""
        simplex, rows = self.simplex, self.rows
        for atom in self.program.atoms:
            atom.price, atom.excess = 0.0, atom.relaxed - atom.at_relaxed()
        for k in range(simplex.active):
            row = simplex.basis[k]
            if rows.owners[row] >= 0:
                owner: Node = self.columns[rows.owners[row]]
                owner.price += simplex.prices[k] * abs(rows.own[row])

    def _separate_forms(self) -> None:
        """Add a row for each linear form whose limits the solution violates."""
        for form in self.program.forms:
            self._separate_form(form)

    def _separate_form(self, form: Linear) -> None:
        if not form.binding or form.low <= form.relaxed <= form.high or not self.rows.has_room():
            return
        side = 1.0 if form.relaxed > form.high else -1.0
        limit = form.high if side > 0 else -form.low
        row = self.rows.finish(up(limit - self.draft.express(form, side)), -1)
        if row >= 0 and not self.rows.excess(row, self.simplex.point) > FEASIBILITY:
            self.rows.count = row
