"""Functions of a positive definite `Pencil`, whose terms are semidefinite: it rises with each.

The log-determinant is concave, so tangents lie above it. It is also submodular, so its convex
envelope on a box is the Lovász extension of its values at the corners. A quadratic form of the
inverse is convex.

The matrix need only be definite where the arguments can really be. At a corner of their box where
it is not, the factorisation fails, and there is no such plane or limit.
"""

from monoopt.formula.kernel.draft import Draft
from monoopt.formula.kernel.native import (
    Arena,
    Matrix,
    Reals,
    exported,
    inf,
    isfinite,
    nan,
)
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.operations.matrix_atom import TYPICAL_SHARE, CurvedAtom, MatrixAtom
from monoopt.formula.kernel.pencil import Pencil
from monoopt.formula.kernel.rounding import EPSILON, down, up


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
        return MatrixAtom.noise(self) + TYPICAL_SHARE * self._slack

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
