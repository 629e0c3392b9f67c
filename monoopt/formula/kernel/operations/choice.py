"""A choice between two values, within the convex hull of that disjunction (Balas)."""

from monoopt.formula.kernel.atom import Atom
from monoopt.formula.kernel.draft import Draft
from monoopt.formula.kernel.native import exported, inf, isfinite
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.rounding import clip


class Choice(Atom):
    """`a` if `condition` is 1, and `b` if it is 0. The condition takes no other value.

    The branch that is not taken may be infinite, and is never narrowed. Planes are the sums of
    McCormick's for `condition * a` and `(1 - condition) * b`.
    """

    condition: Node
    a: Node
    b: Node
    slope_condition: float
    slope_a: float
    slope_b: float

    def __init__(self, condition: Node, a: Node, b: Node) -> None:
        self.condition, self.a, self.b = condition, a, b
        self.slope_condition = self.slope_a = self.slope_b = 0.0
        Atom.__init__(self)

    @exported
    def arguments(self) -> list[Node]:
        return [self.condition, self.a, self.b]

    def _may_take(self, branch: Node, is_allowed: bool) -> bool:
        return is_allowed and branch.low <= self.high and branch.high >= self.low

    def evaluate(self) -> None:
        self.value = self.a.value if self.condition.value > 0.5 else self.b.value

    def differentiate(self) -> None:
        taken = self.a if self.condition.value > 0.5 else self.b
        taken.adjoint += self.adjoint

    def forward(self) -> None:
        low, high = inf, -inf
        if self._may_take(self.a, self.condition.high >= 1):
            low, high = self.a.low, self.a.high
        if self._may_take(self.b, self.condition.low <= 0):
            low, high = min(low, self.b.low), max(high, self.b.high)
        self.enclose(low, high)
        self.binding = True  # The limits have chosen the branches, so `enclose` cannot tell.

    def backward(self) -> None:
        if not self._may_take(self.b, self.condition.low <= 0):
            self.condition.narrow(1.0, inf)
            self.a.narrow(self.low, self.high)
        elif not self._may_take(self.a, self.condition.high >= 1):
            self.condition.narrow(-inf, 0.0)
            self.b.narrow(self.low, self.high)

    def at_relaxed(self) -> float:
        taken = self.a if self.condition.relaxed > 0.5 else self.b
        return clip(taken.relaxed, taken.low, taken.high)

    def place_plane(self, side: float) -> float:
        share = clip(self.condition.relaxed, 0.0, 1.0)
        follows_a = self._is_tighter(self.a, side, share)
        self._set_plane(side, follows_a, self._is_tighter(self.b, side, 1 - share))
        height = self.offset + self.slope_condition * share
        return height + self.slope_a * self.a.relaxed + self.slope_b * self.b.relaxed

    def _is_tighter(self, branch: Node, side: float, share: float) -> bool:
        """Whether a plane is tighter if it follows a branch, than if it takes that one's limit."""
        near = branch.low if side > 0 else branch.high
        if not isfinite(near):
            return False
        return side * (branch.relaxed - (1 - share) * near - share * self._most(branch, side)) < 0

    def _most(self, branch: Node, side: float) -> float:
        """The branch's limit on one side, where it is taken."""
        return min(branch.high, self.high) if side > 0 else max(branch.low, self.low)

    def _set_plane(self, side: float, follows_a: bool, follows_b: bool) -> None:
        self.slope_condition = self.offset = 0.0
        if self.condition.low > 0 or self.condition.high < 1:
            self.slope_a = 1.0 if self.condition.low > 0 else 0.0
            self.slope_b = 1 - self.slope_a
            return
        self.slope_a, self.slope_b = 1.0 if follows_a else 0.0, 1.0 if follows_b else 0.0
        at_one = 0.0 if follows_a else self._most(self.a, side)
        at_zero = 0.0 if follows_b else self._most(self.b, side)
        if follows_b:
            at_one -= self.b.low if side > 0 else self.b.high
        if follows_a:
            at_zero -= self.a.low if side > 0 else self.a.high
        self.offset, self.slope_condition = at_zero, at_one - at_zero

    def seed(self, draft: Draft, side: float) -> None:
        if self.condition.low <= 0 and self.condition.high >= 1:
            self._set_plane(side, self.slope_a == 0, self.slope_b == 0)
            self.write_plane(draft, side)

    def write_plane(self, draft: Draft, side: float) -> int:
        if not (isfinite(self.offset + self.slope_condition) and draft.rows.has_room()):
            return -1
        draft.begin(-side * self.offset)
        draft.add(self, side)
        draft.add(self.condition, -side * self.slope_condition)
        draft.add(self.a, -side * self.slope_a)
        draft.add(self.b, -side * self.slope_b)
        return draft.keep(self.column)

    def propagate_direction(self) -> None:
        self.a.follow(self, 1.0)
        self.b.follow(self, 1.0)
        trend = 1.0 if self.a.low >= self.b.high else -1.0 if self.a.high <= self.b.low else 0.0
        self.condition.follow(self, trend)

    def transfer_violation(self) -> None:
        blamed = self.condition
        if self.condition.low > 0 or self.condition.high < 1:
            blamed = self.a if self.condition.low > 0 else self.b
        blamed.violation += self.violation
        blamed.is_candidate |= self.is_candidate
