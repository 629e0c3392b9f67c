"""Linear forms, which the linear program takes as they are."""

from monoopt.formula.kernel.native import divide, exported, inf, inline, isfinite
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.rounding import EPSILON, TINY, down, up


class Summand:
    """A node times a weight that is not zero."""

    node: Node
    weight: float

    def __init__(self, node: Node, weight: float) -> None:
        self.node, self.weight = node, weight

    @inline
    def least(self) -> float:
        return self.weight * (self.node.low if self.weight > 0 else self.node.high)

    @inline
    def most(self) -> float:
        return self.weight * (self.node.high if self.weight > 0 else self.node.low)


class Linear(Node):
    """A constant plus a weighted sum of variables and atoms.

    Its value counts as known only to within the rounding of that sum, in whatever order it is
    taken. So a limit that is zero to within rounding, as for `1 - x` up to 1, is taken as zero.
    """

    constant: float
    summands: list[Summand]
    _rounding: float

    def __init__(self, constant: float, weights: dict[Node, float]) -> None:
        self.constant = constant
        self.summands = []
        for argument, weight in weights.items():
            self.summands.append(Summand(argument, weight))
        # A sum of n products is off by at most (n + 1) * EPSILON / 2 of their absolute values.
        # Twice that covers the user's sum too, and six more roundings of each weight.
        self._rounding = (len(weights) + 4) * EPSILON
        Node.__init__(self)

    @exported
    def arguments(self) -> list[Node]:
        return [summand.node for summand in self.summands]

    def evaluate(self) -> None:
        total = self.constant
        for summand in self.summands:
            total += summand.weight * summand.node.value
        self.value = total

    def differentiate(self) -> None:
        for summand in self.summands:
            summand.node.adjoint += self.adjoint * summand.weight

    def noise(self) -> float:
        return EPSILON * (abs(self.value) + abs(self.constant))

    def relax(self) -> None:
        """Set `relaxed` from that of the summands."""
        total = self.constant
        for summand in self.summands:
            total += summand.weight * summand.node.relaxed
        self.relaxed = total

    def forward(self) -> None:
        low = high = self.constant
        low_size = high_size = abs(self.constant)
        for summand in self.summands:
            least, most = summand.least(), summand.most()
            low += least
            high += most
            low_size += abs(least)
            high_size += abs(most)
        self.enclose(self._rounded_down(low, low_size), 0.0 - self._rounded_down(-high, high_size))

    @inline
    def _rounded_down(self, total: float, size: float) -> float:
        margin = self._rounding * size
        if not isfinite(margin):
            return -inf
        return max(total - margin, 0.0) if total >= -margin / 4 else total - margin

    def backward(self) -> None:
        self._keep_below(1.0, self.high)
        self._keep_below(-1.0, -self.low)

    def _keep_below(self, side: float, limit: float) -> None:
        """Narrow the summands so that `side` times the form can stay at or below `limit`."""
        room, size, unlimited = limit - side * self.constant, abs(limit) + abs(self.constant), 0
        for summand in self.summands:
            least = summand.least() if side > 0 else -summand.most()
            if least == -inf:
                unlimited += 1
            else:
                room -= least
                size += abs(least)
        room += 2 * self._rounding * size + TINY
        if unlimited > 1 or not isfinite(room):
            return
        for summand in self.summands:
            least = summand.least() if side > 0 else -summand.most()
            if unlimited and least > -inf:
                continue
            weight = side * summand.weight
            most = room if unlimited else room + least
            if weight > 0 and most < weight * summand.node.high:
                summand.node.narrow(-inf, up(most / weight))
            elif weight < 0 and most < weight * summand.node.low:
                summand.node.narrow(down(most / weight), inf)

    def propagate_direction(self) -> None:
        for summand in self.summands:
            summand.node.follow(self, summand.weight)

    def transfer_violation(self) -> None:
        if self.branchable:
            return
        total = 0.0
        for summand in self.summands:
            total += abs(summand.weight) * (summand.node.high - summand.node.low)
        rate = divide(self.violation, total)
        for summand in self.summands:
            error = rate * abs(summand.weight) * (summand.node.high - summand.node.low)
            if error > 0:
                summand.node.violation += error
            summand.node.is_candidate |= self.is_candidate
