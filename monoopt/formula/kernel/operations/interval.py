"""A constant that is only known to lie in an interval."""

from monoopt.formula.kernel.node import Node


class Interval(Node):
    """Carries the error of a rewrite. It gets no column, so each row takes its weaker limit."""

    lower: float
    upper: float

    def __init__(self, lower: float, upper: float) -> None:
        self.lower, self.upper = lower, upper
        Node.__init__(self)

    def forward(self) -> None:
        self.enclose(self.lower, self.upper)

    def evaluate(self) -> None:
        self.value = (self.lower + self.upper) / 2

    def noise(self) -> float:
        return (self.upper - self.lower) / 100  # Noise is a typical error, and this is the worst.
