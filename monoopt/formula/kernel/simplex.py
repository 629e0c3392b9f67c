"""What the search asks of a simplex method, and bounds that hold whatever that did.

It maximises `cost @ t` over the unit cube under sparse rows `row @ t <= limit`. Bounds follow
Neumaier and Shcherbina: for any weights `y >= 0` on rows `A t <= b`,
`c @ t <= y @ b + the most of (c - y A) @ t on the cube`.
"""

from collections.abc import Callable

from monoopt.formula.kernel.native import Arena, Integers, Reals, inf, isfinite
from monoopt.formula.kernel.rounding import EPSILON, TINY
from monoopt.formula.kernel.rows import Rows

# What `Simplex.solve` returns.
SOLVED = 0
CUT_OFF = 1
EMPTY = 2
STUCK = 3
# Tuning: `certify` is true whatever this is.
FEASIBILITY = 1e-9  # A row counts as met within this. Less gives tighter bounds, and more pivots.


class Simplex:
    """One linear program after another, in the same arrays. A subclass gives the pivots.

    Attributes:
        size: The number of columns.
        pinned: The number of further columns, which are zero. They keep an inherited basis whole.
        basis: The rows and faces that hold the solution. There are `active` of them.
        prices: Their multipliers.
        value: The objective at `point`. It is an estimate; only `certify` gives a bound.
        weights: The weights on the basic rows that `certify` uses.
        residual: The linear function that `certify` bounds. It leaves the reduced costs here.
        pivots: How many there have been, in all programs.
        has_tableau: Whether it gives `falls_of` and `express`.
    """

    size: int
    pinned: int
    rows: Rows
    cost: Reals
    basis: Integers
    active: int
    point: Reals
    prices: Reals
    value: float
    weights: Reals
    residual: Reals
    pivots: int
    has_tableau: bool
    _check_time: Callable[[], None]
    _arena: Arena

    def __init__(self, rows: Rows, most_columns: int, check_time: Callable[[], None]) -> None:
        arena = self._arena = Arena()
        self.rows, self._check_time, self.value, self.has_tableau = rows, check_time, 0.0, False
        self.size = self.pinned = self.active = self.pivots = 0
        most_columns += 1  # A ray may weigh one row more than a basis has.
        self.cost, self.point = arena.reals(most_columns), arena.reals(most_columns)
        self.basis, self.prices = arena.integers(most_columns), arena.reals(most_columns)
        self.weights, self.residual = arena.reals(most_columns), arena.reals(most_columns)

    def start(self) -> None:
        """Begin a new program at a triangular `basis`, whose prices are not negative."""
        raise NotImplementedError

    def resume(self) -> bool:
        """Begin a new program at an inherited `basis`, without prices. False if it cannot."""
        raise NotImplementedError

    def solve(self, cutoff: float) -> int:
        """Pivot until all rows are met (`SOLVED`), or the value is below `cutoff` (`CUT_OFF`).

        `EMPTY` is proven. `STUCK` means that the pivots ran out, or that the method failed.
        """
        raise NotImplementedError

    def falls_of(self, column: int) -> Reals:
        """How much a column falls with the slack of each basic row."""
        raise NotImplementedError

    def express(self, row: int, target: Reals) -> None:
        """Write how much a row's left side falls with the slack of each basic row."""
        raise NotImplementedError

    def price_of(self, row: int) -> float:
        """A row's multiplier."""
        for k in range(self.active):
            if self.basis[k] == row:
                return self.prices[k]
        return 0.0

    def bound(self) -> float:
        """A true bound on the objective."""
        for k in range(self.active):
            self.weights[k] = self.prices[k]
        for j in range(self.size):
            self.residual[j] = self.cost[j]
        return self.certify()

    def certify(self) -> float:
        """A true bound on `residual @ t`, from `weights` on the basic rows."""
        rows = self.rows
        total = size = 0.0
        for j in range(self.size):
            size += abs(self.residual[j])
        for k in range(self.active):
            row, weight = self.basis[k], self.weights[k]
            if weight > 0:
                rows.subtract(row, weight, self.residual)
                total += weight * rows.limits[row]
                size += weight * (abs(rows.limits[row]) + rows.norms[row])
        for j in range(self.size):
            total += max(self.residual[j], 0.0)
        # Each residual and the total are sums of at most 2 n + 1 products, whose absolute values
        # add up to `size`. They are off by at most (3 n + 3) * EPSILON / 2 of it together.
        total += (2 * max(self.size, self.active) + 8) * EPSILON * size + TINY
        return total if isfinite(total) else inf
