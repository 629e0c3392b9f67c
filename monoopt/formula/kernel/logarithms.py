"""Variables that are searched by their logarithms, as in geometric programming."""

from monoopt.formula.kernel.native import exp, inf, log
from monoopt.formula.kernel.node import Variable
from monoopt.formula.kernel.operations.curve import Curve
from monoopt.formula.kernel.rounding import clip
from monoopt.formula.kernel.simplex import Simplex
from monoopt.formula.kernel.sources import Coordinate, RowSource

# Tuning: the shifts may keep a tiny gap open, which no atom explains. The variables themselves are
# searched once such boxes outnumber a third of the relaxations by so many.
_MOST_UNEXPLAINED = 200


class LogCoordinate(Coordinate):
    """The logarithm of a form, which is a variable plus a shift that keeps it positive."""

    def evaluate(self) -> None:
        self.form.evaluate()
        self.value = log(self.form.value)


class Logarithms(RowSource):
    """Hides variables behind their logarithms. It needs no rows, as nothing else uses them.

    Args:
        coordinates: That of each variable.
        curves: Rising S-curves of the logarithms of quotients, along which boxes are split.
    """

    curves: list[Curve]
    _coordinates: list[LogCoordinate]
    _unexplained: float
    _has_cutoff: bool

    def __init__(self, coordinates: dict[Variable, LogCoordinate], curves: list[Curve]) -> None:
        RowSource.__init__(self, list(coordinates), [])
        self._coordinates, self.curves = list(coordinates.values()), curves
        self._unexplained, self._has_cutoff = 0.0, False

    def narrow(self, cutoff: float) -> None:
        self._has_cutoff = cutoff > -inf
        self._unexplained = max(self._unexplained - 1 / 3.0, 0.0)

    def blame(self) -> None:
        if self._has_cutoff:
            self._unexplained += 1
            self.is_loose |= self._unexplained > _MOST_UNEXPLAINED

    def recover(self, simplex: Simplex) -> None:
        for i in range(len(self.hidden)):
            variable: Variable = self.hidden[i]
            coordinate: LogCoordinate = self._coordinates[i]
            value = exp(coordinate.relaxed) - coordinate.form.constant
            variable.relaxed = clip(value, variable.lower, variable.upper)
