"""What a node says of the information beam: intervals of its amplitudes, and of its phases."""

from typing import Self

import attrs
import numpy as np

from wpr_plugins.exact.arrays.antennas import MARGIN, Antennas
from wpr_plugins.exact.arrays.phases import PhaseBox
from wpr_plugins.model.fields import Floats

# Tuning: an interval is split no further than this, where a chord is all but the curve.
_LEAST_WIDTH = 1e-7


@attrs.frozen(eq=False)
class Amplitudes:
    """An interval of each listener's amplitude `a_n = |f_nᴴ w| - ε_n ‖w‖`, for `‖f_n‖ = 1`.

    The listener receives `max(a_n, 0)²`, which is convex, and so below its chord. If the HAP's
    power has a cost, the intervals are those of `a_n / ‖w‖`, so that they suit any power.

    Attributes:
        phases: Where the phases lie, once they have been split.
    """

    low: Floats
    high: Floats
    phases: PhaseBox | None = None

    @classmethod
    def root(cls, antennas: Antennas) -> Self:
        """Returns the intervals that hold every beam. An amplitude can be negative."""
        return cls(-antennas.errors * (1 + MARGIN), 1 - antennas.errors + MARGIN)

    def chords(self) -> tuple[Floats, Floats]:
        """Returns the slope and the intercept of each chord."""
        positive = np.maximum(self.low, 0)
        slopes = (self.high + positive) * ((self.high - positive) / (self.high - self.low))
        return slopes, positive**2 - slopes * self.low + MARGIN * slopes

    def needed(self, received: Floats) -> Floats:
        """Returns the least amplitudes at which the chords give these powers."""
        slopes, intercepts = self.chords()
        return np.asarray(np.clip((received - intercepts) / slopes, self.low, self.high))

    def above(self, least: Floats) -> Self:
        """Returns it without amplitudes below those of `least` that are positive."""
        least = np.minimum(least * (1 - MARGIN), self.high - _LEAST_WIDTH)
        return attrs.evolve(self, low=np.where(least > 0, np.maximum(self.low, least), self.low))

    def below(self, most: Floats) -> Self:
        """Returns it without amplitudes above `most`. Every interval keeps some room."""
        most = np.maximum(most + MARGIN, np.maximum(self.low, 0) + _LEAST_WIDTH)
        return attrs.evolve(self, high=np.minimum(self.high, most))

    def split(self, listener: int) -> list[Self]:
        """Returns two that halve the listener's interval, if it has room."""
        low, high = max(self.low[listener], 0), self.high[listener]
        if high - low < _LEAST_WIDTH:
            return []
        cut, chosen = (low + high) / 2, np.arange(len(self.low)) == listener
        return [
            attrs.evolve(self, high=np.where(chosen, cut, self.high)),
            attrs.evolve(self, low=np.where(chosen, cut, self.low)),
        ]
