"""What a nonlinear operation must be able to do, and what those of two arguments share."""

from monoopt.formula.kernel.draft import Draft
from monoopt.formula.kernel.native import divide, exported, isfinite, nan, power
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.rounding import clip

# Tuning: a box starts with so many tangents of a perspective or a switched atom. With fewer, a sum
# of many gains too little in each round of planes. With more, each round is slower.
SEEDS = 6
# Each seed is so many times nearer to the lower limit, where concave curves bend most.
_SEED_RATIO = 2.0


class Atom(Node):
    """A nonlinear operation. It has a column in the linear program, between its planes.

    Its intervals are rounded outwards. Its planes may be off by a few rounding errors of their
    largest term, which `Draft` allows for. A plane is above the atom on side 1, and below on -1.

    Attributes:
        offset: The constant of the latest plane. If it is not finite, there is no such plane.
        excess: How far `relaxed` is above the operation's value at the relaxed arguments.
        curved: The side on which it has tangents in many arguments, which take many rounds, or 0.
    """

    offset: float
    excess: float
    curved: float

    def __init__(self) -> None:
        self.offset = self.excess = self.curved = 0.0
        Node.__init__(self)

    def at_relaxed(self) -> float:
        """The operation's value at the arguments' relaxed values."""
        raise NotImplementedError

    def place_plane(self, side: float) -> float:
        """Set the plane that is tightest at the relaxed arguments, and return its height there."""
        raise NotImplementedError

    def write_plane(self, draft: Draft, side: float) -> int:
        """Keep the latest plane as a row, and return the row's number or -1."""
        raise NotImplementedError

    def seed(self, draft: Draft, side: float) -> None:
        """Keep the planes that a box is likely to need, beside the one that was just placed."""

    def has_tangents(self, side: float) -> bool:
        """Whether its planes on a side touch it at every point, so that no split is needed."""
        return False

    def note_best(self) -> None:
        """Learn that the arguments' values are those at the best point so far."""

    def write_limits(self, draft: Draft) -> None:
        """Keep the rows that this node's own limits impose on its arguments."""


class Bivariate(Atom):
    """An operation on `a` and `b`. With one argument, both are the same node.

    An operation gives `at`, `gradient`, `forward` and `plane`, and if it can, `backward` and
    `propagate_direction`.

    Attributes:
        faceted: Whether each side has just two planes, so that both are worth having at once.
    """

    a: Node
    b: Node
    slope_a: float
    slope_b: float
    faceted: bool

    def __init__(self, a: Node, b: Node) -> None:
        self.a, self.b = a, b
        self.slope_a = self.slope_b = 0.0
        self.faceted = False
        Atom.__init__(self)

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

    @exported
    def expansion(self, a: float, b: float) -> list[float]:
        """The value and both partial derivatives."""
        self.gradient(a, b)
        return [self.at(a, b), self.slope_a, self.slope_b]

    def limit_plane(self) -> None:
        """Set a plane that this node's own limits keep from being negative, if there is one."""
        self.offset = nan

    def at_relaxed(self) -> float:
        a = clip(self.a.relaxed, self.a.low, self.a.high)
        return self.at(a, clip(self.b.relaxed, self.b.low, self.b.high))

    def place_plane(self, side: float) -> float:
        a = clip(self.a.relaxed, self.a.low, self.a.high)
        b = clip(self.b.relaxed, self.b.low, self.b.high)
        self.plane(side, a, b)
        return self.slope_a * a + self.slope_b * b + self.offset

    def write_plane(self, draft: Draft, side: float) -> int:
        return self._write(draft, side, side)

    def seed(self, draft: Draft, side: float) -> None:
        if self.faceted:
            a, b, slope_a, slope_b = self.a, self.b, self.slope_a, self.slope_b
            self.plane(side, a.low + a.high - a.relaxed, b.low + b.high - b.relaxed)
            if self.slope_a != slope_a or self.slope_b != slope_b:
                self._write(draft, side, side)

    def place_seed(self, side: float, k: int) -> None:
        """Set one of the `SEEDS` tangents that are spread over the limits."""
        a = self.a.low + (self.a.high - self.a.low) * power(_SEED_RATIO, -k)
        self.plane(side, min(a, self.a.high), self.b.high)

    def write_limits(self, draft: Draft) -> None:
        self.limit_plane()
        self._write(draft, 1.0, 0.0)

    def _write(self, draft: Draft, side: float, weight: float) -> int:
        """Keep `weight * self <= side * the plane`, and return the row's number or -1."""
        if not (isfinite(self.offset + self.slope_a + self.slope_b) and draft.rows.has_room()):
            return -1
        draft.begin(-side * self.offset)
        draft.add(self, weight)
        draft.add(self.a, -side * self.slope_a)
        draft.add(self.b, -side * self.slope_b)
        return draft.keep(self.column)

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
