"""The dual simplex method on a dense inverse, for small programs.

A basis is as many rows as there are columns. With `s` for their slacks, `t = point - inverse @ s`,
and the objective falls by `prices @ s`. No price is negative.
"""

from collections.abc import Callable

from monoopt.formula.kernel.native import Integers, Matrix, Reals, add_multiple, inf
from monoopt.formula.kernel.rounding import EPSILON
from monoopt.formula.kernel.rows import Rows
from monoopt.formula.kernel.simplex import CUT_OFF, EMPTY, FEASIBILITY, SOLVED, STUCK, Simplex

# Tuning: `certify` is true whatever these are.
_LEAST_PIVOT = 1e-9  # As a share of the largest. Smaller pivots would spoil the inverse.
_PRICE_SLACK = 1e-12  # As a share of the largest price. More allows larger, safer pivots.
_PIVOTS_AT_ONCE = 100  # Fewer look at the clock more often.


class DenseSimplex(Simplex):
    """Each pivot takes time in proportion to the square of the size."""

    inverse: Matrix
    _alpha: Reals
    _rising: Integers
    _price_slack: float

    def __init__(self, rows: Rows, most_columns: int, check_time: Callable[[], None]) -> None:
        Simplex.__init__(self, rows, most_columns, check_time)
        arena, self.has_tableau = self._arena, True
        self._alpha, self._rising = arena.reals(most_columns), arena.integers(most_columns)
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
        for row in range(self.rows.count):
            if not self.rows.basic[row]:
                excess = self.rows.excess(row, self.point)
                if excess > worst:
                    worst, chosen = excess, row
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
        alpha, pivot = self._alpha, self._alpha[leaving]
        excess = self.rows.excess(row, self.point)
        for j in range(self.size):
            line = self.inverse[j]
            if line[leaving] != 0:
                factor = line[leaving] / pivot
                add_multiple(line, -factor, alpha, self.size)
                line[leaving] = factor
                self.point[j] -= factor * excess
        step = self.prices[leaving] / pivot
        for k in range(self.size):
            self.prices[k] = max(self.prices[k] - step * alpha[k], 0.0)
        self.prices[leaving] = step
        self.value -= step * excess
        self.rows.basic[self.basis[leaving]], self.rows.basic[row] = 0, 1
        self.basis[leaving] = row
        self.pivots += 1

    def _proves_empty(self, row: int) -> bool:
        """Whether the basic rows keep a row's left side above its limit."""
        for k in range(self.size):
            self.weights[k], self.residual[k] = -self._alpha[k], 0.0
        self.rows.subtract(row, 1.0, self.residual)
        return self.certify() < -self.rows.limits[row]
