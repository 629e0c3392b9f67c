"""The dual simplex method on a dense inverse, for small programs.

A basis is as many rows as there are columns. With `s` for their slacks, `t = point - inverse @ s`,
and the objective falls by `prices @ s`. No price is negative.
"""

from collections.abc import Callable

from monoopt.formula.kernel.native import Integers, Matrix, Reals, add_multiple, add_to_lines, inf
from monoopt.formula.kernel.rounding import EPSILON
from monoopt.formula.kernel.rows import Rows
from monoopt.formula.kernel.simplex import CUT_OFF, EMPTY, FEASIBILITY, SOLVED, STUCK, Simplex

# Tuning: `certify` is true whatever these are.
_LEAST_PIVOT = 1e-9  # As a share of the largest. Smaller pivots would spoil the inverse.
_PRICE_SLACK = 1e-12  # As a share of the largest price. More allows larger, safer pivots.
_MOST_DRIFT = 1e-9  # An inherited price may be negative by this share of the largest.
_PIVOTS_AT_ONCE = 100  # Fewer look at the clock more often.


class DenseSimplex(Simplex):
    """Each pivot takes time in proportion to the square of the size."""

    inverse: Matrix
    _alpha: Reals
    _rising: Integers
    _lines: Integers
    _factors: Reals
    _price_slack: float

    def __init__(self, rows: Rows, most_columns: int, check_time: Callable[[], None]) -> None:
        Simplex.__init__(self, rows, most_columns, check_time)
        arena, self.has_tableau = self._arena, True
        self._alpha, self._rising = arena.reals(most_columns), arena.integers(most_columns)
        self._lines, self._factors = arena.integers(most_columns), arena.reals(most_columns)
        self.inverse = arena.matrix(most_columns, most_columns)

    def start(self) -> None:
        """Invert a triangular basis, whose row `j` has no column above `j`."""
        rows = self.rows
        self.value = self._price_slack = 0.0
        for j in range(self.size):
            row, line = self.basis[j], self.inverse[j]
            rows.basic[row] = 1
            self._price_slack = max(self._price_slack, _PRICE_SLACK * self.prices[j])
            for k in range(self.size):
                line[k] = 0.0
            scale = 1 / rows.own[row]
            line[j], total = scale, rows.limits[row]
            for place in range(rows.starts[row], rows.starts[row + 1]):
                i, entry = rows.columns[place], rows.entries[place]
                if i != j:
                    add_multiple(line, -entry * scale, self.inverse[i], i + 1)
                    total -= entry * self.point[i]
            self.point[j] = total * scale
            self.value += self.cost[j] * self.point[j]

    def resume(self) -> bool:
        """Start from the faces, pivot each row in, and then each pinned column out."""
        size = self.size
        self.size += self.pinned
        is_basis = self.active == self.size and self._invert() and self._set_prices()
        while is_basis and self.size > size:
            is_basis = self._drop_last_column()
        self.size = self.active = size
        if self.pinned > 0:
            self.rows.clear_columns_from(size)
        self.pinned = 0
        for k in range(size if is_basis else 0):
            self.rows.basic[self.basis[k]] = 1
        return is_basis

    def _invert(self) -> bool:
        """Invert any basis. False if it is singular."""
        rows, alpha, waiting = self.rows, self._alpha, self._rising
        for j in range(self.size):
            line = self.inverse[j]
            for k in range(self.size):
                line[k] = 0.0
            line[j] = self.point[j] = 1.0
            waiting[j], self.basis[j] = self.basis[j], -1
        for i in range(self.size):
            row = waiting[i]
            if rows.is_face(row):
                j = rows.owners[row]
                self.basis[j], self.inverse[j][j], self.point[j] = (
                    row,
                    rows.own[row],
                    rows.limits[row],
                )
        for i in range(self.size):
            row = waiting[i]
            if rows.is_face(row):
                continue
            self.express(row, alpha)
            largest, leaving = _LEAST_PIVOT, -1
            for k in range(self.size):
                if abs(alpha[k]) > largest and self.basis[k] < 0:
                    largest, leaving = abs(alpha[k]), k
            if leaving < 0:
                return False
            self._exchange(leaving, rows.excess(row, self.point))
            self.basis[leaving] = row
        return True

    def _set_prices(self) -> bool:
        """Set the prices and the value. False if the basis is not dual feasible."""
        self.value = least = most = 0.0
        for k in range(self.size):
            self.prices[k] = 0.0
        for j in range(self.size):
            if self.cost[j] != 0:
                add_multiple(self.prices, self.cost[j], self.inverse[j], self.size)
                self.value += self.cost[j] * self.point[j]
        for k in range(self.size):
            least, most = min(least, self.prices[k]), max(most, self.prices[k])
            self.prices[k] = max(self.prices[k], 0.0)
        self._price_slack = _PRICE_SLACK * most
        return -least <= _MOST_DRIFT * most

    def _drop_last_column(self) -> bool:
        """Hold the last column at zero by a pivot, and leave it out. False if there is none."""
        last: int = self.size - 1
        side = 1.0 if self.point[last] > 0 else -1.0
        leaving = self._leaving_for(last, side)
        if leaving < 0 and abs(self.point[last]) <= FEASIBILITY:
            side = -side
            leaving = self._leaving_for(last, side)
        if leaving < 0:
            return False
        self._step(leaving, side * self.point[last])
        for j in range(last):
            self.inverse[j][leaving] = self.inverse[j][last]
        self.basis[leaving], self.prices[leaving] = self.basis[last], self.prices[last]
        self.size = last
        return True

    def _leaving_for(self, column: int, side: float) -> int:
        for k in range(self.size):
            self._alpha[k] = side * self.inverse[column][k]
        return self._leaving()

    def solve(self, cutoff: float) -> int:
        if self.size > _PIVOTS_AT_ONCE:
            self._check_time()
        for done in range(1, _PIVOTS_AT_ONCE * (2 + self.size // 10) + 1):
            if self.value < cutoff:
                return CUT_OFF
            row = self._most_violated()
            if row < 0:
                return SOLVED
            self.express(row, self._alpha)
            leaving = self._leaving()
            if leaving < 0:
                return EMPTY if self._proves_empty(row) else STUCK
            self._pivot(row, leaving)
            if done % _PIVOTS_AT_ONCE == 0:
                self._check_time()
        return STUCK

    def falls_of(self, column: int) -> Reals:
        return self.inverse[column]

    def express(self, row: int, target: Reals) -> None:
        rows = self.rows
        for k in range(self.size):
            target[k] = 0.0
        for place in range(rows.starts[row], rows.starts[row + 1]):
            add_multiple(target, rows.entries[place], self.inverse[rows.columns[place]], self.size)

    def _most_violated(self) -> int:
        worst, chosen, column = FEASIBILITY, -1, -1
        rows, point = self.rows, self.point
        for row in range(rows.count):
            if not rows.basic[row]:
                excess = rows.excess(row, point)
                chosen = row if excess > worst else chosen
                worst = excess if excess > worst else worst
        for j in range(self.size):
            excess = abs(self.point[j] - 0.5) - 0.5
            if excess > worst:
                worst, column = excess, j
        if column >= 0 and self.rows.has_room():
            return self.rows.add_face(column, 1.0 if self.point[column] > 1 else -1.0)
        return chosen

    def _leaving(self) -> int:
        """Harris's ratio test: of the prices that reach zero about first, the largest pivot."""
        alpha, prices, rising = self._alpha, self.prices, self._rising
        count: int = 0
        largest = 0.0
        for k in range(self.size):  # Without a branch, which the processor could not predict.
            rising[count] = k
            count += 1 if alpha[k] > 0 else 0
            largest = max(largest, abs(alpha[k]))
        least, step, leaving = _LEAST_PIVOT * largest, inf, -1
        for i in range(count):
            k = rising[i]
            if alpha[k] > least:
                step = min(step, (prices[k] + self._price_slack) / alpha[k])
        step *= 1 + 4 * EPSILON
        for i in range(count):
            k = rising[i]
            if prices[k] <= step * alpha[k] and alpha[k] > least:
                leaving, least = k, alpha[k]
        return leaving

    def _pivot(self, row: int, leaving: int) -> None:
        self._step(leaving, self.rows.excess(row, self.point))
        self.rows.basic[self.basis[leaving]], self.rows.basic[row] = 0, 1
        self.basis[leaving] = row

    def _step(self, leaving: int, excess: float) -> None:
        """Move the point and the prices, as the row that `_alpha` expresses enters."""
        self._exchange(leaving, excess)
        alpha = self._alpha
        step = self.prices[leaving] / alpha[leaving]
        for k in range(self.size):
            self.prices[k] = max(self.prices[k] - step * alpha[k], 0.0)
        self.prices[leaving] = step
        self.value -= step * excess
        self.pivots += 1

    def _exchange(self, leaving: int, excess: float) -> None:
        inverse, lines, factors, size = self.inverse, self._lines, self._factors, self.size
        count: int = 0
        for j in range(size):  # Without a branch, which the processor could not predict.
            lines[count] = j
            count += 1 if inverse[j][leaving] != 0 else 0
        pivot = self._alpha[leaving]
        for i in range(count):
            factors[i] = -(inverse[lines[i]][leaving] / pivot)
        add_to_lines(inverse, lines, factors, count, self._alpha, size)
        for i in range(count):
            inverse[lines[i]][leaving] = -factors[i]
            self.point[lines[i]] += factors[i] * excess

    def _proves_empty(self, row: int) -> bool:
        """Whether the basic rows keep a row's left side above its limit."""
        for k in range(self.size):
            self.weights[k], self.residual[k] = -self._alpha[k], 0.0
        self.rows.subtract(row, 1.0, self.residual)
        return self.certify() < -self.rows.limits[row]
