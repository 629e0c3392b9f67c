"""What operations that are constant in pieces share, and what the search asks of them."""

from monoopt.formula.kernel.atom import Bivariate
from monoopt.formula.kernel.native import exported, floor, inf
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.rounding import clip


class Jump(Bivariate):
    """A function of one argument that is constant in pieces, and defined everywhere.

    Pieces overlap where rounding decides between them. Intervals and planes cover both there.

    Attributes:
        whole: Whether all its values are whole numbers.
        start: From where on the piece that `choose_piece` chose is taken, however it is rounded.
        end: Up to where it is.
    """

    whole: bool
    start: float
    end: float

    def __init__(self, a: Node, whole: bool) -> None:
        self.whole, self.start, self.end = whole, -inf, inf
        Bivariate.__init__(self, a, a)

    def choose_piece(self) -> None:
        """Choose the piece that is nearest to the relaxation's solution.

        From then on, `at` prefers that piece to one that overlaps it.
        """
        raise NotImplementedError

    @exported
    def is_undecided(self, noise: float) -> bool:
        """Whether rounding decides the piece at the point last evaluated, if `a` has that noise."""
        raise NotImplementedError

    def join(self, other: "Jump") -> None:
        """Learn of another jump of the same argument in the same program, until `reset`."""

    def place_split(self) -> float:
        """The highest value of the lower half, if a box is split at a jump."""
        if self.whole and self.high - self.low < 3:
            return clip(floor(self.relaxed), self.low, self.high - 1)
        place = (self.low + self.high + 2 * clip(self.relaxed, self.low, self.high)) / 4
        return clip(floor(place), self.low, self.high - 1) if self.whole else place

    def round_limits(self) -> None:
        """Narrow the limits to whole numbers, if the values are."""
        if self.whole:
            self.low, self.high = 0.0 - floor(-self.low), floor(self.high)

    def at_relaxed(self) -> float:
        return clip(Bivariate.at_relaxed(self), self.low, self.high)

    def gradient(self, a: float, b: float) -> None:
        self.slope_a = self.slope_b = 0.0

    def share_of_a(self) -> float:
        return 1.0
