"""Breaks the symmetry of complex unknowns that can all turn by one angle.

Each point then has *twins* of the same value, and only those are searched in which one form, the
anchor, has its argument near zero.
"""

from monoopt.formula.kernel.native import exported, floor
from monoopt.formula.kernel.node import Node, Variable
from monoopt.formula.kernel.operations.moduli import Sector
from monoopt.formula.kernel.operations.sinusoids import TURN
from monoopt.formula.kernel.rounding import clip
from monoopt.formula.kernel.simplex import Simplex
from monoopt.formula.kernel.sources import Coordinate, RowSource


class Anchor(RowSource):
    """Keeps a sector within `half` of zero, once the cutoff has reached `threshold`.

    The twin of a point that beats the cutoff beats it too, so it is in a box that is still open.

    Args:
        sector: The anchor's.
        half: Half the least angle by which the unknowns can turn.
        threshold: No point above this has a twin outside the program's limits.
        stand_ins: The columns that take the place of variables, with limits wide enough for twins.
    """

    _sector: Sector
    _half: float
    _threshold: float
    _stand_ins: list[Coordinate]
    _reference: Node
    _turned: list[Variable]
    _frequencies: list[float]

    def __init__(
        self, sector: Sector, half: float, threshold: float, stand_ins: dict[Variable, Coordinate]
    ) -> None:
        RowSource.__init__(self, list(stand_ins), [])
        self._sector, self._half, self._threshold = sector, half, threshold
        self._stand_ins, self._turned, self.drops_twins = list(stand_ins.values()), [], True

    @exported
    def turn_back(self, reference: Node, frequencies: dict[Variable, float]) -> None:
        """Count the angles from `reference`, by which the forms' constants turn."""
        self._reference = reference
        self._turned, self._frequencies = list(frequencies), list(frequencies.values())

    def narrow(self, cutoff: float) -> None:
        if cutoff >= self._threshold:
            self._sector.narrow(-self._half, self._half)

    def recover(self, simplex: Simplex) -> None:
        for i in range(len(self.hidden)):
            variable: Variable = self.hidden[i]
            stand_in: Coordinate = self._stand_ins[i]
            variable.relaxed = stand_in.relaxed
        for i in range(len(self._turned)):
            variable = self._turned[i]
            frequency: float = self._frequencies[i]
            period = TURN / abs(frequency)
            place = variable.relaxed - self._reference.relaxed / frequency
            place -= period * floor((place - variable.lower) / period)
            variable.relaxed = clip(place, variable.lower, variable.upper)
