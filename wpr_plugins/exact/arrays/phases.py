"""The most that one beam delivers in a weighted sum of amplitudes, by bisection of its phases.

Listener n gets the amplitude `a_n = |f_nᴴ w| - ε_n ‖w‖`. If the phase of `f_nᴴ w` is within δ_n of
θ_n, then `|f_nᴴ w| <= Re(exp(-jθ_n) f_nᴴ w) / cos δ_n`. That is linear in w, so `Antennas.support`
bounds a whole cell of phases. All open cells are bounded at once.
"""

import math
from typing import NamedTuple, Self

import attrs
import numpy as np

from wpr_plugins.exact.arrays.antennas import MARGIN, Antennas, Multipliers, Support
from wpr_plugins.model.fields import Complexes, Floats

# Tuning:
# A search stops with a weaker bound rather than hold more than this many cells times antennas.
_MOST_ENTRIES = 600_000
# The first cells are at most this wide on either side. It must be below π/2.
_FIRST_HALF_WIDTH = math.pi / 4 * (1 + 1e-9)
# Cells are halved at most this often, which resolves any tolerance.
_MOST_ROUNDS = 24
# A round halves each phase that loses at least this share of what the worst one loses.
_LEAST_LOSS_SHARE = 0.3
# A cell's bound passes the value at its centre by about this share of the most that it can.
_USUAL_EXCESS_SHARE = 0.4
# A split leaves each child at least this share of an interval, so that both shrink.
_LEAST_CHILD_SHARE = 0.1


@attrs.frozen(eq=False)
class PhaseBox:
    """An interval for the phase of each `f_nᴴ w`. A beam is turned so that one of them is 0."""

    low: Floats
    high: Floats

    @classmethod
    def around(cls, phases: Floats, reference: int) -> Self:
        """Returns the box that holds every beam, with these phases at its centre."""
        half = math.pi * (np.arange(len(phases)) != reference)
        return cls(phases - phases[reference] - half, phases - phases[reference] + half)

    @property
    def reference(self) -> int:
        """The listener whose phase is 0."""
        return int(np.argmin(self.high - self.low))

    def nearest(self, phases: Floats) -> Floats:
        """Returns the phases in the box that are nearest to these on the circle."""
        middle = (self.low + self.high) / 2
        return np.asarray(np.clip(middle + wrapped(phases - middle), self.low, self.high))

    def split(self, first: Floats, second: Floats, weights: Floats) -> list[Self]:
        """Returns two boxes that divide this one between the phases of two beams."""
        first, second = (self.nearest(it - it[self.reference]) for it in (first, second))
        widths = self.high - self.low
        axis = int(np.argmax(weights * (np.abs(first - second) + _LEAST_CHILD_SHARE * widths) ** 2))
        if not (margin := _LEAST_CHILD_SHARE * widths[axis]) > math.sqrt(MARGIN):
            return []
        cut = np.clip((first + second)[axis] / 2, self.low[axis] + margin, self.high[axis] - margin)
        chosen = np.arange(len(widths)) == axis
        return [
            attrs.evolve(self, high=np.where(chosen, cut, self.high)),
            attrs.evolve(self, low=np.where(chosen, cut, self.low)),
        ]


class Reach(NamedTuple):
    """A bound on `m·a - price ‖w‖`, the largest value that was seen, and the beam that has it."""

    bound: float
    value: float
    beam: Complexes


def wrapped(angles: Floats) -> Floats:
    """Returns the same angles between -π and π."""
    return np.asarray((angles + math.pi) % (2 * math.pi) - math.pi)


def search_phases(
    antennas: Antennas,
    weights: Floats,
    box: PhaseBox,
    guess: Multipliers,
    tolerance: float,
    *,
    power: float = 1.0,
    price: float = 0.0,
) -> Reach:
    """Bound `weights @ a - price ‖w‖` for the beams of the box, to an absolute tolerance."""
    cost = (float(weights @ antennas.errors) + price) * (1 - MARGIN)
    centres, half = _first_cells(box, weights)
    multipliers = Multipliers(*(np.tile(it, (len(centres), 1)) for it in guess))
    ceiling, closed = antennas.most_amplitude(weights, cost, power), 0.0

    def support(factors: Complexes, start: Multipliers, steps: int) -> Support:
        along = (factors @ antennas.channels)[..., None]
        for _ in range(steps if antennas.further_rows else 1):
            found = antennas.support(along, cost, power, start)
            start = found.multipliers
        return found

    def best_at(phases: Floats, start: Multipliers) -> tuple[float, Complexes]:
        found = support(factors := weights * np.exp(1j * phases), start, 4)
        beams = antennas.solve(found.multipliers, (factors @ antennas.channels)[:, None])
        return float(found.bound), beams[:, 0]

    # The box is mostly centred on the best phases, which no cell's centre would meet.
    value, beam = best_at((box.low + box.high) / 2, guess)
    for rounds in range(_MOST_ROUNDS):
        turns = weights * np.exp(1j * centres)
        # The margin covers the rounding of the centres, and of the sum of the channels.
        cells = support(turns / np.cos(half + MARGIN), multipliers, 2 if rounds else 4)
        bounds = cells.bound + MARGIN * float(weights.sum()) * math.sqrt(power)
        bounds[np.isnan(bounds)] = math.inf
        top = int(bounds.argmax())
        excess = _USUAL_EXCESS_SHARE * float(weights @ (1 / np.cos(half) - 1)) * math.sqrt(power)
        if not bounds[top] - excess <= value:  # The cell's centre is likely to be better.
            seen = best_at(centres[top], Multipliers(*(it[top] for it in cells.multipliers)))
            value, beam = seen if seen[0] > value else (value, beam)
        ceiling = min(ceiling, max(closed, float(bounds[top])))
        is_open = ~(bounds <= value + tolerance)
        closed = max(closed, float(bounds.max(where=~is_open, initial=0.0)))
        losses = weights * half**2
        axes = np.flatnonzero(losses >= _LEAST_LOSS_SHARE * losses.max())
        entries = int(is_open.sum()) * 2 ** len(axes) * len(beam) * (1 + antennas.further_rows)
        if ceiling <= value + tolerance or entries > _MOST_ENTRIES or not losses.any():
            break
        centres, half = _halved(centres[is_open], half, axes)
        copies = (2 ** len(axes), 1)
        multipliers = Multipliers(*(np.tile(it[is_open], copies) for it in cells.multipliers))
    return Reach(ceiling, value, beam)


def _first_cells(box: PhaseBox, weights: Floats) -> tuple[Floats, Floats]:
    """Returns the centres of equal cells that cover the box, and their half-widths."""
    centres, half = (box.low + box.high)[None] / 2, (box.high - box.low) / 2 * (weights > 0)
    while len(axes := np.flatnonzero(half > _FIRST_HALF_WIDTH)):
        centres, half = _halved(centres, half, axes)
    return centres, half


def _halved(centres: Floats, half: Floats, axes: np.ndarray) -> tuple[Floats, Floats]:
    half = half.copy()
    for axis in axes.tolist():
        half[axis] /= 2
        shift = half * (np.arange(len(half)) == axis)
        centres = np.vstack([centres - shift, centres + shift])
    return centres, half
