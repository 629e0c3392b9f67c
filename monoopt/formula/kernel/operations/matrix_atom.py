"""What the functions of a `Pencil` share: their arguments, planes as rows, and violations."""

from monoopt.formula.kernel.atom import Atom
from monoopt.formula.kernel.draft import Draft
from monoopt.formula.kernel.native import (
    Arena,
    Integers,
    Reals,
    divide,
    exported,
    inf,
    isfinite,
    log1p,
    nan,
)
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.pencil import Pencil
from monoopt.formula.kernel.rounding import EPSILON, clip, up

# Tuning:
_BLAME_AT_A_LIMIT = 0.1  # An argument that sits at a limit counts so much; one midway, 0.25 more.
TYPICAL_SHARE = 0.01  # Noise is a typical error, which is about this share of the worst.
_STEP_OUT = 0.2  # How far a tangent's point moves towards each solution. Less jumps about less.
_LEAST_CUT = 0.1  # A tangent elsewhere serves if it cuts off this share of the excess.
_OFF_THE_FACE = 1e-3  # A tangent at a singular matrix is taken this much nearer the top corner.


class MatrixAtom(Atom):
    """What the functions of a pencil share. `nodes` has the argument of each term.

    An operation gives `at`, `gradient`, `plane` and `find_limits`, which read `point` and the box.

    Attributes:
        point: Values of the arguments.
        slopes: Those of the latest plane or gradient.
    """

    nodes: list[Node]
    pencil: Pencil
    count: int
    point: Reals
    slopes: Reals
    lows: Reals
    highs: Reals
    _least: float
    _most: float
    _shares: Reals
    _ranking: Integers
    _arena: Arena

    def __init__(self, nodes: list[Node], pencil: Pencil) -> None:
        arena, count = Arena(), len(nodes)
        self.nodes, self.pencil, self.count, self._arena = nodes, pencil, count, arena
        self.point, self.slopes = arena.reals(count), arena.reals(count)
        self.lows, self.highs = arena.reals(count), arena.reals(count)
        self._shares, self._ranking = arena.reals(count), arena.integers(count)
        self.lows[0] = nan  # No box is loaded yet.
        Atom.__init__(self)

    @exported
    def arguments(self) -> list[Node]:
        return self.nodes[:]

    def at(self) -> float:
        """The operation's value."""
        raise NotImplementedError

    def gradient(self) -> None:
        """Set `slopes` to the partial derivatives."""
        raise NotImplementedError

    def plane(self, side: float) -> None:
        """Set `slopes` and `offset` to lie above (side 1) or below the node, on the whole box."""
        raise NotImplementedError

    def find_limits(self) -> None:
        """Set `_least` and `_most` for the box."""
        raise NotImplementedError

    def blamed(self) -> int:
        """How many of the arguments, from the first, loosen the planes by their width."""
        return self.count

    def forward(self) -> None:
        self._load_box()
        self.enclose(self._least, self._most)

    def evaluate(self) -> None:
        self._load_values()
        self.value = self.at()

    def differentiate(self) -> None:
        self._load_values()
        self.gradient()
        for j in range(self.count):
            node: Node = self.nodes[j]
            node.adjoint += self.adjoint * self.slopes[j]

    def noise(self) -> float:
        self._load_values()
        self.gradient()
        self.pencil.cover(self.point, self.point, 1.0)
        return TYPICAL_SHARE * self.pencil.doubt() + EPSILON * abs(self.value)

    def at_relaxed(self) -> float:
        self._load_relaxed()
        return self.at()

    def place_plane(self, side: float) -> float:
        self._load_box()
        self._load_relaxed()
        self.plane(side)
        return self.height()

    def write_plane(self, draft: Draft, side: float) -> int:
        if not (isfinite(self.height()) and draft.rows.has_room()):
            return -1
        draft.begin(-side * self.offset)
        draft.add(self, side)
        for j in range(self.count):
            draft.add(self.nodes[j], -side * self.slopes[j])
        return draft.keep(self.column)

    def height(self) -> float:
        """That of the latest plane, at the point."""
        total = self.offset
        for j in range(self.count):
            total += self.slopes[j] * self.point[j]
        return total

    def transfer_violation(self) -> None:
        """Blame each argument by how far its width alone can raise the log-determinant."""
        self._load_box()
        self._load_relaxed()
        pencil, count, total = self.pencil, self.blamed(), 0.0
        pencil.assemble(self.lows, count)
        is_definite = pencil.factorize(0.0)
        if is_definite:
            pencil.invert()
        node: Node
        for j in range(count):
            node = self.nodes[j]
            width, blame = self.highs[j] - self.lows[j], node.share()
            if is_definite and isfinite(width):
                blame = log1p(width * max(pencil.slope(j), 0.0))
            share = clip(divide(self.point[j] - self.lows[j], width), 0.0, 1.0)
            self._shares[j] = blame * (share * (1 - share) + _BLAME_AT_A_LIMIT)
            total += self._shares[j]
        for j in range(self.count):
            node = self.nodes[j]
            node.is_candidate |= self.is_candidate
            if j < count and 0 < total < inf:
                node.violation += self.violation * (self._shares[j] / total)

    def _load_box(self) -> None:
        is_new = False
        for j in range(self.count):
            node: Node = self.nodes[j]
            if node.low != self.lows[j] or node.high != self.highs[j]:
                is_new, self.lows[j], self.highs[j] = True, node.low, node.high
        self.pencil.cover(self.lows, self.highs, 1.0)  # Another atom may share the pencil.
        if is_new:
            self.find_limits()

    def _load_values(self) -> None:
        for j in range(self.count):
            node: Node = self.nodes[j]
            self.point[j] = node.value

    def _load_relaxed(self) -> None:
        for j in range(self.count):
            node: Node = self.nodes[j]
            self.point[j] = clip(node.relaxed, node.low, node.high)

    def _clear_plane(self) -> None:
        self.offset = 0.0
        for j in range(self.count):
            self.slopes[j] = 0.0

    def _log_det(self, point: Reals, count: int, side: float) -> float:
        """`Pencil.log_det`, of the first `count` terms."""
        self.pencil.assemble(point, count)
        return self.pencil.log_det(side)

    def _factorize_near_point(self, count: int) -> bool:
        """Factorise the first terms at the point, or else towards the top corner."""
        pencil, share = self.pencil, _OFF_THE_FACE
        pencil.assemble(self.point, count)
        while not pencil.factorize(-1.0):
            if share > 1:
                return pencil.factorize(1.0)
            for j in range(count):
                pencil.add(j, share * (self.highs[j] - self.point[j]))
            share *= 10
        return True

    def _add_tangent(self, first: int, count: int, weight: float) -> None:
        """Add `weight` times a plane above the log-determinant, at the latest factor.

        For any definite `W`, `log det A <= trace(W @ A) - log det W - order`. The arguments before
        `first` are held at their lower limits.
        """
        pencil = self.pencil
        pencil.invert()
        total = pencil.intercept()
        for j in range(first):
            total += pencil.slope(j) * self.lows[j]
        for j in range(first, count):
            self.slopes[j] += weight * pencil.slope(j)
        self.offset += weight * (up(total) + pencil.log_det_of_factor(1.0) - pencil.order)

    def _add_lovasz(self, count: int, weight: float, lowest: float, spread: float) -> None:
        """Add `weight` times a plane below the log-determinant of the first terms.

        The arguments are raised to their upper limits one by one, the relatively highest first,
        and each gain over its width is a slope. The lowest corner's value is at least `lowest`,
        and at most `spread` more. No corner is more in doubt, since the shift matters less to a
        higher matrix, and a gain is the difference of two.
        """
        pencil = self.pencil
        if not isfinite(spread):
            self.offset = nan
            return
        self._rank(count)
        pencil.assemble(self.lows, count)
        before, total, size = lowest, lowest - spread, abs(lowest)
        for place in range(count):
            j = self._ranking[place]
            width = self.highs[j] - self.lows[j]
            if width > 0:
                pencil.add(j, width)
                after = pencil.log_det(0.0)
                slope = (after - before) / width
                self.slopes[j] += weight * slope
                total -= slope * self.lows[j] + 2 * spread
                size += abs(after) + abs(slope * self.lows[j])
                before = after
        self.offset += weight * (total - (count + 2 * pencil.order + 20) * EPSILON * size)

    def _rank(self, count: int) -> None:
        """Sort the arguments by falling place in the box, by insertion."""
        for j in range(count):
            share = divide(self.point[j] - self.lows[j], self.highs[j] - self.lows[j])
            self._shares[j], place = clip(share, 0.0, 1.0), j
            while place > 0 and self._shares[self._ranking[place - 1]] < self._shares[j]:
                self._ranking[place] = self._ranking[place - 1]
                place -= 1
            self._ranking[place] = j

    def _add_log_det_slopes(self, count: int, weight: float) -> None:
        self.pencil.assemble(self.point, count)
        if self.pencil.factorize(0.0):
            self.pencil.invert()
            for j in range(count):
                self.slopes[j] += weight * self.pencil.slope(j)


class CurvedAtom(MatrixAtom):
    """One that is concave (`curved` is 1) or convex (-1).

    Each box starts with the tangent nearest to the best point, which proves a local maximum global
    if the problem is convex, or is a ratio of such an atom.
    """

    _best: Reals
    _centre: Reals
    _has_best: bool
    _has_centre: bool

    def __init__(self, nodes: list[Node], pencil: Pencil, curved: float) -> None:
        MatrixAtom.__init__(self, nodes, pencil)
        self.curved, self._has_best, self._has_centre = curved, False, False
        self._best, self._centre = self._arena.reals(self.count), self._arena.reals(self.count)

    def note_best(self) -> None:
        self._has_best = True
        for j in range(self.count):
            node: Node = self.nodes[j]
            self._best[j] = node.value

    def place_plane(self, side: float) -> float:
        """Solutions jump about, so first try a tangent near the last one (in-out separation)."""
        self._load_box()
        if side == self.curved and self._has_centre:
            self._load_relaxed()
            for j in range(self.count):
                centre = self._centre[j]
                self.point[j] = self._centre[j] = centre + _STEP_OUT * (self.point[j] - centre)
            self.plane(side)
            self._load_relaxed()
            if side * (self.relaxed - self.height()) > _LEAST_CUT * abs(self.excess):
                return self.height()
        return MatrixAtom.place_plane(self, side)

    def find_limits(self) -> None:
        self._has_centre = False

    def seed(self, draft: Draft, side: float) -> None:
        if side != self.curved:
            return
        self._has_centre = True
        for j in range(self.count):
            self._centre[j] = self.point[j]
            self.point[j] = clip(self._best[j], self.lows[j], self.highs[j])
        if self._has_best:
            self.plane(side)
            self.write_plane(draft, side)
