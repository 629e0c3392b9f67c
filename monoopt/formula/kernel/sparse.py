"""Large programs, which an outside solver takes. Nothing that it answers is trusted.

It gets the first basis and the rows near it, and further rows once its solution violates them.
Its multipliers, or its ray if it finds no solution, go through `Simplex.certify`.
"""

from collections.abc import Callable
from typing import Any

from monoopt.formula.kernel.native import (
    Integers,
    Reals,
    inf,
    isfinite,
    packed_integers,
    packed_reals,
)
from monoopt.formula.kernel.rounding import TINY, clip
from monoopt.formula.kernel.rows import Rows
from monoopt.formula.kernel.simplex import CUT_OFF, EMPTY, FEASIBILITY, SOLVED, STUCK, Simplex

# Tuning: `certify` is true whatever these are.
_NEAR = 0.05  # A row with less slack is sent along with the violated ones, which saves a call.
_WORK_AT_ONCE = 20_000_000  # Pivots times entries. Less looks at the clock more often.
_FEWEST_AT_ONCE = 50  # Pivots, however many entries there are.
_PIVOTS_PER_COLUMN = 50  # A solve is given up after so many, or after
_MOST_CALLS = 1000  # so many calls.


class Request:
    """Asks to maximise `costs @ t` on the cube, with more rows. Arrays are packed as for NumPy.

    Attributes:
        is_new: Whether this starts a program. Only then are `costs`, `sides` and `held` read.
        pinned: So many of the last columns are zero.
        sides: For each column, the face at which it starts (1 or -1), or 0 if it is basic.
        held: So many of the first rows start without slack.
        starts: Where each further row begins in `columns` and `entries`, and where the last ends.
        cutoff: It may stop once the value is below this.
    """

    is_new: bool
    costs: bytes
    pinned: int
    sides: bytes
    held: int
    starts: bytes
    columns: bytes
    entries: bytes
    limits: bytes
    cutoff: float
    most_pivots: int


class Answer:
    """What an outside solver claims.

    Attributes:
        status: "solved", "cut off", "empty", "paused" if the pivots ran out, or "failed".
        weights: For each row its multiplier, or its weight in a ray if the status is "empty".
        basic: The basic columns `j`, and as `-1 - i` the rows `i` that have slack.
    """

    status: str
    pivots: int
    point: list[float]
    weights: list[float]
    basic: list[Any]

    def __init__(
        self,
        status: str,
        pivots: int,
        point: list[float],
        weights: list[float],
        basic: list[Any],
    ) -> None:
        self.status, self.pivots = status, pivots
        self.point, self.weights, self.basic = point, weights, basic


class SparseSimplex(Simplex):
    """Sends rows to a solver, and reads its answers as a basis with prices."""

    _solver: Callable[[Request], Answer]
    _most_columns: int
    _is_new: bool
    _unit: float
    _first_face: int
    _sent: Integers
    _count: int
    _entries: int
    _is_sent: Integers
    _seen: int
    _is_basic: Integers
    _sides: Reals
    _outgoing: Rows

    def __init__(
        self,
        rows: Rows,
        most_columns: int,
        check_time: Callable[[], None],
        solver: Callable[[Request], Answer],
    ) -> None:
        Simplex.__init__(self, rows, most_columns, check_time)
        self._solver, self._most_columns, arena = solver, most_columns, self._arena
        self._sent, self._is_sent = arena.integers(rows.length), arena.integers(rows.length)
        self._is_basic = arena.integers(most_columns + rows.length)
        self._sides, self._outgoing = arena.reals(most_columns), Rows(most_columns, rows.length, 0)

    def start(self) -> None:
        rows = self.rows
        self._first_face, self._unit, self._is_new = rows.count, TINY, True
        for j in range(self.size):
            rows.add_face(j, -1.0)
            rows.add_face(j, 1.0)
            self._unit = max(self._unit, abs(self.cost[j]))
        self._unit = self._unit if self._unit > TINY else 1.0
        for k in range(self.active):
            rows.basic[self.basis[k]] = 1
        self.value = self.bound()

    def resume(self) -> bool:
        self.start()
        return True

    def solve(self, cutoff: float) -> int:
        if self.size == 0:
            return SOLVED
        last_pivot, has_failed = self.pivots + _PIVOTS_PER_COLUMN * self.size + 200, False
        for _ in range(_MOST_CALLS):
            self._check_time()
            answer: Answer = self._solver(self._request(cutoff))
            self.pivots += max(answer.pivots, 0)
            if answer.status == "empty" and self._proves_empty(answer):
                return EMPTY
            if answer.status in ("empty", "failed") or not self._read(answer):
                if has_failed:
                    break
                has_failed = self._is_new = True  # Once more, from the cube's best corner.
                self._clear_basis()
            elif self.value < cutoff:
                return CUT_OFF
            elif answer.status == "cut off":
                cutoff = -inf
            elif answer.status == "solved" and not self._is_violated():
                return SOLVED
            if self.pivots > last_pivot:
                break
        return STUCK

    def _request(self, cutoff: float) -> Request:
        """The rows that the solver lacks and may need, after a new program's columns and basis."""
        request: Request = Request()
        outgoing = self._outgoing
        request.is_new, outgoing.count = self._is_new, 0
        if self._is_new:
            self._write_start(request)
        for row in range(self.rows.count):
            if self._is_unsent(row) and not self.rows.excess(row, self.point) < -_NEAR:
                self._send(row)
        end = outgoing.starts[outgoing.count]
        request.starts = packed_integers(outgoing.starts, outgoing.count + 1)
        request.columns = packed_integers(outgoing.columns, end)
        request.entries = packed_reals(outgoing.entries, end)
        request.limits = packed_reals(outgoing.limits, outgoing.count)
        self._entries += end
        request.cutoff = cutoff / self._unit
        request.most_pivots = _FEWEST_AT_ONCE + _WORK_AT_ONCE // (self._entries + self.size)
        return request

    def _write_start(self, request: Request) -> None:
        rows, width = self.rows, self.size + self.pinned
        self._is_new, self._count, self._entries, self._seen = False, 0, 0, 0
        for j in range(width):
            self.residual[j], self._sides[j] = self.cost[j] / self._unit, 0.0
        for k in range(self.active):
            row = self.basis[k]
            if rows.is_face(row):
                self._sides[rows.owners[row]] = rows.own[row]
            elif self._is_unsent(row):
                self._send(row)
        request.costs, request.pinned = packed_reals(self.residual, width), self.pinned
        request.sides, request.held = packed_reals(self._sides, width), self._count

    def _is_unsent(self, row: int) -> bool:
        while self._seen <= row:
            self._is_sent[self._seen] = 1 if self.rows.is_face(self._seen) else 0
            self._seen += 1
        return self._is_sent[row] == 0

    def _send(self, row: int) -> None:
        self._is_sent[row], self._sent[self._count] = 1, row
        self._count += 1
        self._outgoing.copy(self.rows, row)

    def _is_violated(self) -> bool:
        for row in range(self.rows.count):
            if self._is_unsent(row) and self.rows.excess(row, self.point) > FEASIBILITY:
                return True
        return False

    def _clear_basis(self) -> None:
        for k in range(self.active):
            self.rows.basic[self.basis[k]] = 0
        self.active = 0

    def _enter(self, row: int, price: float) -> None:
        if self.active <= self._most_columns:
            self.basis[self.active], self.prices[self.active] = row, clip(price, 0.0, inf)
            self.rows.basic[row] = 1
            self.active += 1

    def _read(self, answer: Answer) -> bool:
        """Take the answer's point and basis, and its true bound as the value. False if unfit."""
        width = self.size + self.pinned
        if len(answer.point) != width or len(answer.weights) != self._count:
            return False
        for i in range(width + self._count):
            self._is_basic[i] = 0
        index: int
        for index in answer.basic:
            if -self._count <= index < width:
                self._is_basic[index if index >= 0 else width - 1 - index] = 1
        self._clear_basis()
        number: float
        for i in range(self._count):
            if not self._is_basic[width + i]:
                number = answer.weights[i]
                self._enter(self._sent[i], number * self._unit)
        self.value = self.bound()
        for j in range(self.size):
            number = answer.point[j]
            self.point[j] = clip(number, 0.0, 1.0)
            if not self._is_basic[j]:
                upper: int = 1 if number > 0.5 else 0
                self._enter(self._first_face + 2 * j + upper, (2 * upper - 1) * self.residual[j])
        return isfinite(self.value)

    def _proves_empty(self, answer: Answer) -> bool:
        """Whether the ray's sum of rows has no solution in the cube. It replaces the basis."""
        if len(answer.weights) != self._count:
            return False
        self._clear_basis()
        for i in range(self._count):
            weight: float = answer.weights[i]
            if weight > 0 and self.active <= self._most_columns:
                self.weights[self.active] = weight
                self._enter(self._sent[i], 0.0)
        for j in range(self.size):
            self.residual[j] = 0.0
        return self.certify() < 0
