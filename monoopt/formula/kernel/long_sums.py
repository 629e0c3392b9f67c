"""A long sum in few variables as one atom, whose terms need no columns and no room in a box.

Its planes are subgradients of McCormick's relaxation (Mitsos, Chachuat and Barton). A forward sweep
chooses a plane for each operation inside, and a backward sweep substitutes them into one another.
The result holds whichever planes were chosen.
"""

from monoopt.formula.kernel.atom import Atom, Bivariate
from monoopt.formula.kernel.draft import PLANE_ROUNDINGS, Draft
from monoopt.formula.kernel.linear import Linear
from monoopt.formula.kernel.native import Arena, Reals, divide, exported, inline, isfinite, nan
from monoopt.formula.kernel.node import Node, Variable
from monoopt.formula.kernel.program import Program
from monoopt.formula.kernel.rounding import EPSILON, TINY, clip


@inline
def _slot(node: Node, side: float) -> int:
    """Where the numbers of one side of an inner node are kept."""
    return 2 * node.column + (1 if side > 0 else 0)


class LongSum(Atom):
    """The objective of an inner program, whose variables stand for `parts`.

    That program shares no node with another, and its atoms are `Bivariate`. Its nodes' `column` is
    their place in it.
    """

    parts: list[Node]
    inner: Program
    _is_evaluated: bool
    _is_relaxed: bool
    _roundings: int
    _heights: Reals  # The most that `side * node` can be at the point, between the chosen planes.
    _slopes_a: Reals
    _slopes_b: Reals
    _offsets: Reals
    _slopes: Reals
    _point: Reals
    _best: Reals
    _arena: Arena

    def __init__(self, parts: list[Node], inner: Program) -> None:
        self.parts, self.inner = parts, inner
        arena = self._arena = Arena()
        size: int = 0
        self._roundings = PLANE_ROUNDINGS
        for node in inner.nodes:
            node.column = size
            size += 1
            self._roundings += 2 + len(node.arguments())
        self._heights, self._offsets = arena.reals(2 * size), arena.reals(2 * size)
        self._slopes_a, self._slopes_b = arena.reals(2 * size), arena.reals(2 * size)
        self._slopes, self._point = arena.reals(len(parts)), arena.reals(len(parts))
        self._best = arena.reals(len(parts))
        self._best[0], self._is_evaluated, self._is_relaxed = nan, False, False
        Atom.__init__(self)
        self.curved = 1.0
        for node in inner.nodes:
            node.span = node.high - node.low

    @exported
    def arguments(self) -> list[Node]:
        return self.parts[:]

    def forward(self) -> None:
        self._take_limits()
        self.enclose(self.inner.objective.low, self.inner.objective.high)

    def _take_limits(self) -> None:
        """Give the inner nodes the limits that follow from the parts' own."""
        is_same = True
        for i in range(len(self.parts)):
            part: Node = self.parts[i]
            variable: Variable = self.inner.variables[i]
            is_same = is_same and variable.lower == part.low and variable.upper == part.high
            variable.lower, variable.upper = part.low, part.high
        if not is_same:
            self._is_relaxed = False
            for node in self.inner.nodes:
                node.reset()

    def _value_at_point(self) -> float:
        """Evaluate the inner nodes at `_point`, unless they already are."""
        for i in range(len(self.parts)):
            variable: Variable = self.inner.variables[i]
            if variable.value != self._point[i]:
                variable.value, self._is_evaluated = self._point[i], False
        if not self._is_evaluated:
            self._is_evaluated, self._is_relaxed = True, False
            self.inner.evaluate()
        return self.inner.objective.value

    def evaluate(self) -> None:
        for i in range(len(self.parts)):
            part: Node = self.parts[i]
            self._point[i] = part.value
        self.value = self._value_at_point()

    def differentiate(self) -> None:
        self.evaluate()
        self.inner.differentiate(self.inner.objective)
        for i in range(len(self.parts)):
            part: Node = self.parts[i]
            variable: Variable = self.inner.variables[i]
            part.adjoint += self.adjoint * variable.adjoint

    def propagate_direction(self) -> None:
        self.curved = 1.0 if self.gains_up else -1.0
        self.inner.objective.follow(self, 1.0)
        node: Node
        for node in reversed(self.inner.nodes):
            node.propagate_direction()
        for i in range(len(self.parts)):
            part: Node = self.parts[i]
            part.follow(self.inner.variables[i], 1.0)

    def note_best(self) -> None:
        for i in range(len(self.parts)):
            part: Node = self.parts[i]
            self._best[i] = part.value

    def at_relaxed(self) -> float:
        for i in range(len(self.parts)):
            part: Node = self.parts[i]
            self._point[i] = clip(part.relaxed, part.low, part.high)
        return self._value_at_point()

    def place_plane(self, side: float) -> float:
        self.at_relaxed()
        return self._plane_at_point(side)

    def seed(self, draft: Draft, side: float) -> None:
        """Keep the plane nearest to the best point, where the sum is likely to matter most."""
        if isfinite(self._best[0]):
            for i in range(len(self.parts)):
                part: Node = self.parts[i]
                self._point[i] = clip(self._best[i], part.low, part.high)
            self._value_at_point()
            self._plane_at_point(side)
            self.write_plane(draft, side)

    def write_plane(self, draft: Draft, side: float) -> int:
        if not (isfinite(self.offset) and draft.rows.has_room()):
            return -1
        draft.begin(-self.offset)
        draft.add(self, side)
        for i in range(len(self.parts)):
            draft.add(self.parts[i], -self._slopes[i])
        return draft.keep(self.column)

    def _plane_at_point(self, side: float) -> float:
        """Set `_slopes @ parts + offset` above `side * self`, and return the plane's height."""
        self._take_limits()
        if not self._is_relaxed:
            self._is_relaxed = True
            for node in self.inner.nodes:
                self._relax(node)
        height = self.offset = self._substitute(side)
        for i in range(len(self.parts)):
            variable: Variable = self.inner.variables[i]
            self._slopes[i] = variable.adjoint
            height += variable.adjoint * variable.value
        return side * height

    @inline
    def _most(self, node: Node, weight: float) -> float:
        return abs(weight) * self._heights[_slot(node, weight)]

    def _relax(self, node: Node) -> None:
        """Choose a node's planes, and set its heights."""
        above, below = _slot(node, 1.0), _slot(node, -1.0)
        node.relaxed = node.value
        if isinstance(node, Bivariate):
            self._choose_plane(node, 1.0, node.gains_up)
            self._choose_plane(node, -1.0, node.gains_down)
        elif isinstance(node, Linear):
            form: Linear = node
            self._heights[above], self._heights[below] = form.constant, -form.constant
            for summand in form.summands:
                self._heights[above] += self._most(summand.node, summand.weight)
                self._heights[below] += self._most(summand.node, -summand.weight)
        elif isinstance(node, Variable):
            self._heights[above], self._heights[below] = node.value, -node.value
        else:
            self._heights[above], self._heights[below] = node.high, -node.low

    def _choose_plane(self, atom: Bivariate, side: float, is_wanted: bool) -> None:
        """The best of the limit, the plane at the point, and that where this one is highest."""
        slot, a, b = _slot(atom, side), atom.a.value, atom.b.value
        self._slopes_a[slot] = self._slopes_b[slot] = 0.0
        self._offsets[slot] = self._heights[slot] = atom.high if side > 0 else -atom.low
        if is_wanted:
            self._try_plane(atom, side, a, b)
            far_a = self._furthest(atom.a, side * atom.slope_a)
            far_b = far_a if atom.a is atom.b else self._furthest(atom.b, side * atom.slope_b)
            if far_a != a or far_b != b:
                self._try_plane(atom, side, far_a, far_b)

    @inline
    def _furthest(self, node: Node, slope: float) -> float:
        height = self._heights[_slot(node, slope)]
        return height if slope > 0 else -height

    def _try_plane(self, atom: Bivariate, side: float, a: float, b: float) -> None:
        atom.plane(side, clip(a, atom.a.low, atom.a.high), clip(b, atom.b.low, atom.b.high))
        slot, slope_a, slope_b = _slot(atom, side), side * atom.slope_a, side * atom.slope_b
        height = side * atom.offset + self._most(atom.a, slope_a) + self._most(atom.b, slope_b)
        if isfinite(height) and height <= self._heights[slot]:
            self._heights[slot], self._offsets[slot] = height, side * atom.offset
            self._slopes_a[slot], self._slopes_b[slot] = slope_a, slope_b

    def _substitute(self, side: float) -> float:
        """Bound `side * self` by a constant, which is returned, and the variables' `adjoint`."""
        node: Node
        for node in self.inner.nodes:
            node.adjoint = 0.0
        self.inner.objective.adjoint = side
        total = size = 0.0
        for node in reversed(self.inner.nodes):
            weight = node.adjoint
            if weight == 0 or isinstance(node, Variable):
                continue
            constant = weight * (node.high if weight > 0 else node.low)
            if isinstance(node, Bivariate):
                atom: Bivariate = node
                slot = _slot(atom, weight)
                constant = abs(weight) * self._offsets[slot]
                size += abs(weight) * atom.magnitude()
                size += self._pass_on(atom.a, abs(weight) * self._slopes_a[slot])
                size += self._pass_on(atom.b, abs(weight) * self._slopes_b[slot])
            elif isinstance(node, Linear):
                form: Linear = node
                constant = weight * form.constant
                for summand in form.summands:
                    size += self._pass_on(summand.node, weight * summand.weight)
            total += constant
            size += abs(constant)
        # Soundness: as in `Draft`. The total and each weight are sums of fewer products than there
        # are nodes and arguments, and `size` holds each product times what it multiplies.
        return total + self._roundings * (EPSILON * size + TINY)

    @inline
    def _pass_on(self, node: Node, weight: float) -> float:
        """Add to a node's weight, and return the size of that term. A weight may underflow."""
        node.adjoint += weight
        return (abs(weight) + TINY) * node.magnitude()

    def transfer_violation(self) -> None:
        """Blame the parts as the inner planes' distances from their operations do."""
        side = 1.0 if self.excess > 0 else -1.0
        self.place_plane(side)
        node: Node
        for node in self.inner.nodes:
            node.violation = 0.0
        for node in reversed(self.inner.nodes):
            if isinstance(node, Bivariate) and node.adjoint != 0:
                node.violation += self._distance(node)
            if node.violation > 0:
                node.transfer_violation()
        total = 0.0
        for variable in self.inner.variables:
            total += variable.violation
        for i in range(len(self.parts)):
            part: Node = self.parts[i]
            variable = self.inner.variables[i]
            share = divide(variable.violation, total) if total > 0 else part.share()
            part.violation += self.violation * clip(share, 0.0, 1.0)
            part.is_candidate |= self.is_candidate

    def _distance(self, atom: Bivariate) -> float:
        """How far an inner atom's plane moves the sum's at the point."""
        slot = _slot(atom, atom.adjoint)
        height = self._offsets[slot] + self._slopes_a[slot] * atom.a.value
        height += self._slopes_b[slot] * atom.b.value
        return max(abs(atom.adjoint) * height - atom.adjoint * atom.value, 0.0)
