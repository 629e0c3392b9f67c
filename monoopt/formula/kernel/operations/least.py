"""The least of many nodes, with one column where a tree of minima has one for each."""

from monoopt.formula.kernel.atom import Atom
from monoopt.formula.kernel.draft import Draft
from monoopt.formula.kernel.native import exported, inf, nan
from monoopt.formula.kernel.node import Node


class Least(Atom):
    """The least of its parts. It has no plane below, and so only stands where more is better."""

    parts: list[Node]
    _lowest: Node

    def __init__(self, parts: list[Node]) -> None:
        self.parts, self._lowest = parts, parts[0]
        Atom.__init__(self)

    @exported
    def arguments(self) -> list[Node]:
        return self.parts[:]

    def evaluate(self) -> None:
        self.value = inf
        for part in self.parts:
            self.value = min(self.value, part.value)

    def differentiate(self) -> None:
        for part in self.parts:
            if part.value == self.value:
                part.adjoint += self.adjoint
                return

    def forward(self) -> None:
        low = high = inf
        for part in self.parts:
            low, high = min(low, part.low), min(high, part.high)
        self.enclose(low, high)

    def backward(self) -> None:
        for part in self.parts:
            part.narrow(self.low, inf)

    def propagate_direction(self) -> None:
        for part in self.parts:
            part.follow(self, 1.0)

    def transfer_violation(self) -> None:
        if not self.branchable:
            self._lowest.violation += self.violation
            self._lowest.is_candidate |= self.is_candidate

    def at_relaxed(self) -> float:
        for part in self.parts:
            if part.relaxed < self._lowest.relaxed:
                self._lowest = part
        return self._lowest.relaxed

    def place_plane(self, side: float) -> float:
        self.offset = 0.0 if side > 0 else nan
        return self.at_relaxed() + self.offset

    def write_plane(self, draft: Draft, side: float) -> int:
        return self._write(draft, self._lowest) if self.offset == 0 else -1

    def seed(self, draft: Draft, side: float) -> None:
        for part in self.parts:
            if side > 0 and part is not self._lowest:
                self._write(draft, part)

    def _write(self, draft: Draft, part: Node) -> int:
        if not draft.rows.has_room():
            return -1
        draft.begin(0.0)
        draft.add(self, 1.0)
        draft.add(part, -1.0)
        return draft.keep(self.column)
