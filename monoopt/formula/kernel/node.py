"""The nodes of a formula's graph, and the sweeps that each takes part in."""

from monoopt.formula.kernel.native import divide, exported, floor, inf, inline, isfinite
from monoopt.formula.kernel.rounding import EPSILON, clip

# Tuning: a limit this near to a whole number keeps it. Limits are already rounded outwards.
_NEARLY_WHOLE = 1e-9


class Node:
    """A quantity in a formula, with what the search knows about it at the moment.

    Attributes:
        low: The least that it can be at a point of the box that is still of interest.
        high: The most that it can be there.
        binding: Whether those limits say more than the arguments' limits do.
        value: Its value at the point last evaluated.
        adjoint: The derivative with respect to it, of the node last differentiated.
        relaxed: Its value in the linear program's solution.
        column: Its column in the linear program, or -1.
        gains_up: Whether the objective or a constraint can gain if it is higher.
        gains_down: Whether one of them can gain if it is lower.
        price: How much the bound would fall if it were held back by its whole width.
        violation: Its share of the relaxation's error, by which `Branching` scores it.
        is_candidate: Whether it, or a node that depends on it, has a large violation.
        branchable: Whether boxes may be split along it.
        span: Its width in the first box. A variable without limits has a stand-in for it.
    """

    low: float
    high: float
    binding: bool
    value: float
    adjoint: float
    relaxed: float
    column: int
    gains_up: bool
    gains_down: bool
    price: float
    violation: float
    is_candidate: bool
    branchable: bool
    span: float

    def __init__(self) -> None:
        self.value = self.adjoint = self.relaxed = self.price = self.violation = self.span = 0.0
        self.binding = self.gains_up = self.gains_down = self.is_candidate = self.branchable = False
        self.column = -1
        self.reset()

    @exported
    def arguments(self) -> list["Node"]:
        """The nodes that this one is a function of."""
        return []

    def reset(self) -> None:
        """Forget all limits but those that follow from the arguments' limits."""
        self.low, self.high = -inf, inf
        self.forward()

    def evaluate(self) -> None:
        """Set `value` from the arguments' values."""

    def differentiate(self) -> None:
        """Pass `adjoint` on to the arguments."""

    def forward(self) -> None:
        """Narrow the limits to what the arguments' limits allow."""

    def backward(self) -> None:
        """Narrow the arguments' limits to what this node's limits allow."""

    def propagate_direction(self) -> None:
        """Pass `gains_up` and `gains_down` on to the arguments."""

    def transfer_violation(self) -> None:
        """Pass `violation` and `is_candidate` on to the arguments."""

    def surround(self, radius: float) -> None:
        """Forget all limits but a trust region's: a share of the span around `value`."""
        self.low, self.high = -inf, inf

    def noise(self) -> float:
        """About how far rounding moves `value`, in the user's way of computing it."""
        return EPSILON * abs(self.value)

    @inline
    def enclose(self, low: float, high: float) -> None:
        """Take in limits that follow from the arguments. NaN says nothing."""
        self.binding = self.low > low or self.high < high
        self.low, self.high = max(self.low, low), min(self.high, high)

    @inline
    def narrow(self, low: float, high: float) -> None:
        """Take in limits from elsewhere. NaN says nothing."""
        if low > self.low:
            self.low, self.binding = low, True
        if high < self.high:
            self.high, self.binding = high, True

    @inline
    def follow(self, parent: "Node", trend: float) -> None:
        """Take the directions of a parent that rises (1), falls (-1) or either (0) with it."""
        self.gains_up |= (parent.gains_up and trend >= 0) or (parent.gains_down and trend <= 0)
        self.gains_down |= (parent.gains_down and trend >= 0) or (parent.gains_up and trend <= 0)

    @inline
    def sign(self) -> float:
        """1 if the node is never negative, -1 if it is never positive, and else 0."""
        return 1.0 if self.low >= 0 else -1.0 if self.high <= 0 else 0.0

    @inline
    def magnitude(self) -> float:
        """The largest absolute value within the limits."""
        return max(-self.low, self.high)

    @inline
    def share(self) -> float:
        """The width, as a share of that in the first box."""
        if not isfinite(self.span):
            return 1.0
        return clip(divide(self.high - self.low, self.span), 0.0, 1.0)


class Variable(Node):
    """A variable with its limits in the whole box."""

    lower: float
    upper: float
    integer: bool

    def __init__(self, lower: float, upper: float, integer: bool) -> None:
        self.lower, self.upper, self.integer = lower, upper, integer
        Node.__init__(self)

    def reset(self) -> None:
        self.low, self.high = self.lower, self.upper

    def forward(self) -> None:
        if self.integer:
            self.low = 0.0 - floor(_NEARLY_WHOLE - self.low)
            self.high = floor(self.high + _NEARLY_WHOLE)

    def backward(self) -> None:
        self.forward()

    @inline
    def move(self, value: float) -> None:
        """Take the nearest value that the variable may have."""
        self.value = clip(floor(value + 0.5) if self.integer else value, self.lower, self.upper)
        if not isfinite(self.value):
            self.value = clip(0.0, self.lower, self.upper)

    @inline
    def middle(self, low: float, high: float) -> float:
        """The middle of a range, or a point that is well inside it if it is infinite."""
        if isfinite(high - low):
            return (low + high) / 2
        return clip(self.value, low + self.span, high - self.span)
