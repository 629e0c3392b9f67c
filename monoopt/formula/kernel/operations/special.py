"""A curve that Python computes, to a known accuracy. `rewriting/special.py` lists them."""

from collections.abc import Callable

from monoopt.formula.kernel.native import nan
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.operations.curve import Curve
from monoopt.formula.kernel.rounding import TINY

# Soundness: a plane rests on up to three values, and must also pass the user's own fourth.
_VALUES_IN_A_PLANE = 4


class Special(Curve):
    """A `Curve` whose function and shape are data.

    Args:
        inverse: It may be `None`.
        shape: The names and values of the attributes of `Curve`, and of `slope_accuracy`: the share
            by which the derivative may be off.
    """

    _function: Callable[[float], float]
    _derivative: Callable[[float], float]
    _inverse: Callable[[float], float] | None
    _shape: dict[str, float]
    _slope_accuracy: float

    def __init__(
        self,
        a: Node,
        function: Callable[[float], float],
        derivative: Callable[[float], float],
        inverse: Callable[[float], float] | None,
        shape: tuple[tuple[str, float], ...],
    ) -> None:
        self._function, self._derivative, self._inverse = function, derivative, inverse
        self._shape = dict(shape)
        Curve.__init__(self, a)

    def describe(self) -> None:
        shape = self._shape
        self.start, self.end, self.trend = shape["start"], shape["end"], shape["trend"]
        self.least, self.most, self.bottom = shape["least"], shape["most"], shape["bottom"]
        self.left, self.right, self.middle = shape["left"], shape["right"], shape["middle"]
        self.accuracy, self._slope_accuracy = shape["accuracy"], shape["slope_accuracy"]

    def of(self, x: float) -> float:
        return float(self._function(x))

    def slope(self, x: float) -> float:
        return float(self._derivative(x))

    def inverse(self, y: float) -> float:
        return nan if self._inverse is None else float(self._inverse(y))

    def plane(self, side: float, a: float, b: float) -> None:
        Curve.plane(self, side, a, b)
        # A value matters only where it is near the plane, so the plane's own size measures it.
        width = self.a.high - self.a.low
        rise = abs(self.slope_a) * width
        size = abs(self.slope_a * a + self.offset) + rise
        error = _VALUES_IN_A_PLANE * self.accuracy * size + self._slope_accuracy * rise
        self.offset += side * (error + TINY * (1 + width))
