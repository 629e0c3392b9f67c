"""The nodes of a formula's graph, and what an operation must be able to do."""

from monoopt.formula.kernel.native import divide, exported, floor, inf, inline, isfinite, nan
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
        span: Its width in the first box.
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


class Atom(Node):
    """A nonlinear operation on `a` and `b`. With one argument, both are the same node.

    An operation gives `at`, `gradient`, `forward` and `plane`, and if it can, `backward` and
    `propagate_direction`. Its intervals are rounded outwards. Its planes may be off by a few
    rounding errors of their largest term, which the relaxation allows for.

    Attributes:
        excess: How far `relaxed` is above the operation's value at the relaxed arguments.
        faceted: Whether each side has just two planes, so that both are worth having at once.
    """

    a: Node
    b: Node
    slope_a: float
    slope_b: float
    offset: float
    excess: float
    faceted: bool

    def __init__(self, a: Node, b: Node) -> None:
        self.a, self.b = a, b
        self.slope_a = self.slope_b = self.offset = self.excess = 0.0
        self.faceted = False
        Node.__init__(self)

    @exported
    def arguments(self) -> list[Node]:
        return [self.a, self.b]

    def at(self, a: float, b: float) -> float:
        """The operation's value."""
        raise NotImplementedError

    def gradient(self, a: float, b: float) -> None:
        """Set both slopes to the partial derivatives."""
        raise NotImplementedError

    def plane(self, side: float, a: float, b: float) -> None:
        """Set `slope_a * a + slope_b * b + offset` to lie above (side 1) or below (-1) the node.

        It holds within the limits, and is as tight as may be at the point given. An offset that
        is not finite means that there is no such plane.
        """
        raise NotImplementedError

    def limit_plane(self) -> None:
        """Set a plane that this node's own limits keep from being negative, if there is one."""
        self.offset = nan

    def share_of_a(self) -> float:
        """The part of the violation that comes from the width of `a`, and not of `b`."""
        share = self.a.share()
        return clip(divide(share, share + self.b.share()), 0.0, 1.0)

    def evaluate(self) -> None:
        self.value = self.at(self.a.value, self.b.value)

    def differentiate(self) -> None:
        self.gradient(self.a.value, self.b.value)
        self.a.adjoint += self.adjoint * self.slope_a
        if self.slope_b != 0:
            self.b.adjoint += self.adjoint * self.slope_b

    def propagate_direction(self) -> None:
        self.a.follow(self, 0.0)
        self.b.follow(self, 0.0)

    def transfer_violation(self) -> None:
        share = self.share_of_a()
        self.a.violation += self.violation * share
        self.b.violation += self.violation * (1 - share)
        self.a.is_candidate |= self.is_candidate
        self.b.is_candidate |= self.is_candidate
