"""Functions of a positive definite `Pencil`, whose terms are semidefinite: it rises with each.

The log-determinant is concave, so tangents lie above it. It is also submodular, so its convex
envelope on a box is the Lovász extension of its values at the corners. A quadratic form of the
inverse is convex.

The matrix need only be definite where the arguments can really be. At a corner of their box where
it is not, the factorisation fails, and there is no such plane or limit.
"""

from monoopt.formula.kernel.atom import Atom
from monoopt.formula.kernel.draft import Draft
from monoopt.formula.kernel.native import (
    Arena,
    Integers,
    Matrix,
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
from monoopt.formula.kernel.rounding import EPSILON, clip, down, up

# Tuning:
_BLAME_AT_A_LIMIT = 0.1  # An argument that sits at a limit counts so much; one midway, 0.25 more.
_TYPICAL_SHARE = 0.01  # Noise is a typical error, which is about this share of the worst.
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
        return _TYPICAL_SHARE * self.pencil.doubt() + EPSILON * abs(self.value)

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


class LogDet(CurvedAtom):
    """`log det A`, for a matrix that may be singular. It is known to be at least `floor`."""

    _floor: float
    _spread: float

    def __init__(self, nodes: list[Node], pencil: Pencil, floor: float) -> None:
        self._floor = floor
        CurvedAtom.__init__(self, nodes, pencil, 1.0)

    def at(self) -> float:
        return max(self._log_det(self.point, self.count, 0.0), self._floor)

    def gradient(self) -> None:
        self._clear_plane()
        self._add_log_det_slopes(self.count, 1.0)

    def find_limits(self) -> None:
        CurvedAtom.find_limits(self)
        self._most = self._log_det(self.highs, self.count, 1.0)
        self._least = self._log_det(self.lows, self.count, -1.0)
        self._spread = self.pencil.log_det(1.0) - self._least

    def forward(self) -> None:
        self._load_box()
        self.enclose(max(self._least, self._floor), self._most)

    def plane(self, side: float) -> None:
        self._clear_plane()
        if side < 0:
            self._add_lovasz(self.count, 1.0, self._least, self._spread)
        elif self._factorize_near_point(self.count):
            self._add_tangent(0, self.count, 1.0)
        else:
            self.offset = nan

    @exported
    def far_tangent(self, point: list[float]) -> list[float]:
        """The offset and slopes of a plane above, which holds where arguments have no upper limit.

        Each margin joins its slope, which is right for an argument that is not negative.
        """
        pencil = self.pencil
        for j in range(self.count):
            self.point[j] = point[j]
        pencil.assemble(self.point, self.count)
        if not pencil.factorize(0.0):
            return []
        pencil.invert()
        offset = pencil.slope(-1) + pencil.doubt_of_term(-1)
        for j in range(self.count):
            node: Node = self.nodes[j]
            self.slopes[j] = pencil.slope(j) + pencil.doubt_of_term(j)
            offset += 2 * pencil.doubt_of_term(j) * max(-node.low, 0.0)
        offset = up(up(offset) + up(pencil.log_det_of_factor(1.0) - pencil.order))
        return [offset] + [self.slopes[j] for j in range(self.count)]

    def propagate_direction(self) -> None:
        for node in self.nodes:
            node.follow(self, 1.0)


class LogDetRatio(MatrixAtom):
    """`log det (N + S) - log det N`, where `N` is the constant and the first `split` terms.

    The other terms make up `S`, and their arguments are not negative. The ratio rises with `S` and
    falls with `N`. So a tangent at the lowest `N` is above it, as is a tangent less a Lovász plane.
    """

    split: int
    _lowest: float
    _spread: float

    def __init__(self, nodes: list[Node], pencil: Pencil, split: int) -> None:
        self.split = split
        MatrixAtom.__init__(self, nodes, pencil)

    def at(self) -> float:
        bottom = self._log_det(self.point, self.split, 0.0)
        return self._with_signal(self.point, 0.0) - bottom

    def _with_signal(self, point: Reals, side: float) -> float:
        """Add `S` to the pencil's sum, and return its log-determinant."""
        for j in range(self.split, self.count):
            self.pencil.add(j, point[j])
        return self.pencil.log_det(side)

    def gradient(self) -> None:
        self._clear_plane()
        self._add_log_det_slopes(self.count, 1.0)
        self._add_log_det_slopes(self.split, -1.0)

    def noise(self) -> float:
        return MatrixAtom.noise(self) + EPSILON * abs(self._log_det(self.point, self.split, 0.0))

    def find_limits(self) -> None:
        self._lowest = self._log_det(self.lows, self.split, -1.0)
        self._spread = self.pencil.log_det(1.0) - self._lowest
        self._most = up(self._with_signal(self.highs, 1.0) - self._lowest)
        bottom = self._log_det(self.highs, self.split, 1.0)
        # The errors of the two matrices may differ, and matter most at the lowest `N`.
        self._least = down(self._with_signal(self.lows, -1.0) - bottom - self._spread)
        if not self._least > 0:
            self._least = 0.0

    def plane(self, side: float) -> None:
        if side < 0:
            self._plane_below()
            return
        self._plane_at_lowest()
        height = self.height()
        self._plane_of_difference()
        if not self.height() <= height:
            self._plane_at_lowest()

    def seed(self, draft: Draft, side: float) -> None:
        if side > 0:
            self._plane_at_lowest()
            self.write_plane(draft, side)

    def _plane_of_difference(self) -> None:
        self._clear_plane()
        self._add_lovasz(self.split, -1.0, self._lowest, self._spread)
        if self._factorize_near_point(self.count):
            self._add_tangent(0, self.count, 1.0)
        else:
            self.offset = nan

    def _plane_at_lowest(self) -> None:
        self._clear_plane()
        self.pencil.assemble(self.lows, self.split)
        self.offset = -self._lowest if isfinite(self._with_signal(self.point, 0.0)) else nan
        self._add_tangent(self.split, self.count, 1.0)

    def _plane_below(self) -> None:
        self._clear_plane()
        lowest = self._log_det(self.lows, self.count, -1.0)
        self._add_lovasz(self.count, 1.0, lowest, self.pencil.log_det(1.0) - lowest)
        if self._factorize_near_point(self.split):
            self._add_tangent(0, self.split, -1.0)
        else:
            self.offset = nan

    def blamed(self) -> int:
        return self.count if self.gains_down else self.split

    def propagate_direction(self) -> None:
        for j in range(self.count):
            node: Node = self.nodes[j]
            node.follow(self, -1.0 if j < self.split else 1.0)


class InverseForm(CurvedAtom):
    """The sum of `c.H @ inv(A) @ c` over some columns, to within `slack`. It is at most `ceiling`.

    With the columns of the identity, it is the trace of the inverse.
    """

    _columns: Matrix
    _rank_of_form: int
    _slack: float
    _ceiling: float
    _column_arena: Arena

    def __init__(
        self,
        nodes: list[Node],
        pencil: Pencil,
        columns: list[list[float]],
        slack: float,
        ceiling: float,
    ) -> None:
        self._rank_of_form, self._slack, self._ceiling = len(columns), slack, ceiling
        self._column_arena = Arena()
        self._columns = self._column_arena.matrix(len(columns), 2 * pencil.order)
        for k in range(self._rank_of_form):
            for i in range(2 * pencil.order):
                self._columns[k][i] = columns[k][i]
        CurvedAtom.__init__(self, nodes, pencil, -1.0)

    def at(self) -> float:
        self.pencil.assemble(self.point, self.count)
        return min(self._form(0.0), self._ceiling)

    def _form(self, side: float) -> float:
        """The value for the pencil's sum: at least (side -1), at most (1), or about (0)."""
        if not self.pencil.factorize(-side):
            return 0.0 if side < 0 else inf
        total = 0.0
        for k in range(self._rank_of_form):
            total += self.pencil.solve_lower(self._columns[k])
        rounding = (2 * self.pencil.order + self._rank_of_form + 4) * EPSILON
        return total * (1 + side * rounding) + side * self._slack

    def gradient(self) -> None:
        self._clear_plane()
        self.pencil.assemble(self.point, self.count)
        if self.pencil.factorize(0.0):
            self._set_tangent()

    def noise(self) -> float:
        return MatrixAtom.noise(self) + _TYPICAL_SHARE * self._slack

    def find_limits(self) -> None:
        CurvedAtom.find_limits(self)
        self.pencil.assemble(self.highs, self.count)
        self._least = max(0.0, down(self._form(-1.0)))
        self.pencil.assemble(self.lows, self.count)
        self._most = min(self._ceiling, up(self._form(1.0)))

    def plane(self, side: float) -> None:
        if side > 0:
            self._set_secant()
        elif self._factorize_near_point(self.count):
            self._set_tangent()
        else:
            self.offset = nan

    def _set_tangent(self) -> None:
        """For any `y`, `c.H @ inv(A) @ c >= 2 * real(c.H @ y) - y.H @ A @ y`."""
        pencil, total = self.pencil, 0.0
        pencil.clear_dual()
        for k in range(self._rank_of_form):
            pencil.solve_lower(self._columns[k])
            pencil.extend_dual(pencil.order)
            total += 2 * pencil.overlap(self._columns[k])
        for j in range(self.count):
            self.slopes[j] = -pencil.slope(j)
        rounding = self._rank_of_form * EPSILON * abs(total)
        self.offset = down(total) - up(pencil.intercept()) - rounding - self._slack

    def _set_secant(self) -> None:
        """The plane through the vertices of a simplex around the box, at its lowest corner."""
        self._clear_plane()
        pencil, stretch = self.pencil, 0.0
        for j in range(self.count):
            stretch += 1.0 if self.highs[j] > self.lows[j] else 0.0
        pencil.cover(self.lows, self.highs, 2 * stretch + 1)
        pencil.assemble(self.lows, self.count)
        first = size = self.offset = self._form(1.0)
        for j in range(self.count):
            edge = up(stretch * (self.highs[j] - self.lows[j]))
            if edge > 0:
                pencil.assemble(self.lows, self.count)
                pencil.add(j, edge)
                self.slopes[j] = (self._form(1.0) - first) / edge
                self.offset -= self.slopes[j] * self.lows[j]
                size += abs(self.slopes[j] * self.lows[j])
        self.offset += (self.count + 4) * EPSILON * size

    def propagate_direction(self) -> None:
        for node in self.nodes:
            node.follow(self, -1.0)
