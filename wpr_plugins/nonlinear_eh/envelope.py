"""Concave envelopes of the harvester's curve: one for each relay, on an interval of inputs.

The lower end of an interval is the harvester's floor: the least input that the node gives it.
"""

import math
from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from monoopt.conic import Affine, ConicBuilder, ConicSolver
from wpr_plugins.exact.beams import factorize
from wpr_plugins.exact.hap import Hap
from wpr_plugins.exact.node import Harvest
from wpr_plugins.exact.reduced import ABOVE_FLOOR, INPUT_MARGIN, ROOM, ReducedNetwork
from wpr_plugins.exact.repair import NEGLIGIBLE_SHARE
from wpr_plugins.exact.transmit import AnyBeams
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.model.harvesters import Harvester, checked_outline

# Tuning:
# An envelope has at most this many rising lines. More are tighter, and add rows to each solve.
_MOST_LINES = 16
# Points that are closer than this share of their input give a slope that is mostly rounding.
_LEAST_SPACING_SHARE = 1e-12
# A repair may give a relay this share less power than the solver did, which is about its error.
_SOLVER_ERROR_SHARE = 1e-7
# A split lies this share of the way from the relaxation's input to the middle. A small share cuts
# off the relaxed point best, and a large one makes sure that both halves shrink.
_TOWARDS_MIDDLE_SHARE = 0.2
# An interval is split no further than this share of its upper end, which no solver resolves.
_LEAST_WIDTH_SHARE = 1e-10
# An interval gets new lines if it shrinks by this share. Less is not worth their cost.
_LEAST_NARROWING_SHARE = 0.05
# Beams that pass every floor by this factor leave all the room that a repair needs.
_AMPLE_FACTOR = 1.25
# Past this order, a covariance over the whole span costs more than the proof that it gives.
_MOST_ORDER = 10


@attrs.frozen(eq=False)
class Piece:
    """Lines `intercept + slope * input` above the curve on one interval, all in watts."""

    low: float
    high: float
    most: float
    intercepts: Floats
    slopes: Floats

    @staticmethod
    def over(harvester: Harvester, low: float, high: float) -> "Piece":
        """Returns the envelope from `low` to `high`. Its last line is level."""
        inputs, outputs = checked_outline(harvester, low, high)
        slopes = _hull_slopes(inputs.tolist(), outputs.tolist())
        slopes = slopes[slopes > 0]
        if len(slopes) > _MOST_LINES:
            slopes = slopes[np.linspace(0, len(slopes) - 1, _MOST_LINES).round().astype(int)]
        slopes = np.append(slopes, 0.0)
        # Whatever the slopes, these intercepts put the lines above the outline.
        intercepts = (outputs - slopes[:, None] * inputs).max(axis=1)
        return Piece(low, high, float(intercepts[-1]), intercepts, slopes)


class Envelope(Harvest):
    """The pieces of all live relays, as arrays in noise units.

    Attributes:
        relay: The relay to which each line belongs. Lines are ordered by relay.
    """

    is_exact = False

    def __init__(
        self, reduced: ReducedNetwork, solver: ConicSolver, pieces: tuple[Piece, ...]
    ) -> None:
        self._reduced, self._solver, self._pieces = reduced, solver, pieces
        noise = reduced.network.noise_power
        counts = np.array([len(piece.slopes) for piece in pieces])
        self.floor = np.array([piece.low for piece in pieces]) / noise
        self.most = np.array([piece.most for piece in pieces]) / noise
        self.relay = np.arange(len(pieces)).repeat(counts)
        self.intercepts = np.concatenate([piece.intercepts for piece in pieces]) / noise
        self.slopes = np.concatenate([piece.slopes for piece in pieces])
        self._first_lines = counts.cumsum() - counts

    @staticmethod
    def root(reduced: ReducedNetwork, solver: ConicSolver) -> "Envelope":
        """Returns the envelope over all inputs that the network can deliver."""
        highs = reduced.most_received * reduced.network.noise_power * (1 + 2 * INPUT_MARGIN)
        curves = zip(reduced.harvesters, highs.tolist(), strict=True)
        return Envelope(reduced, solver, tuple(Piece.over(it, 0.0, high) for it, high in curves))

    def impose(
        self, builder: ConicBuilder, power: Affine, inputs: Affine, charging: Affine
    ) -> None:
        """Require `p_n <= α τ + β e_n` for each line `(α, β)`, and `e_n >= τ floor_n`."""
        # A power fixed at zero would leave no interior. Such relays are left out of V instead.
        intercepts = self.intercepts + (self.unpowered * self._reduced.most_received)[self.relay]
        lines = intercepts * charging + self.slopes * inputs[self.relay]
        builder.nonnegative(lines - power[self.relay])
        builder.nonnegative(inputs - self.floor * charging)

    @property
    def is_infeasible(self) -> bool:
        """See `Harvest.is_infeasible`."""
        return self._floors.are_infeasible

    def reaching_floors(self, beams: Complexes, accuracy: float) -> Complexes:
        """See `Harvest.reaching_floors`.

        Where the curve jumps at a floor, a solver's least error would silence the relay.
        """
        if not self.floor.any():
            return beams
        reduced = self._reduced
        barely = reduced.harvest(reduced.delivered(beams) / ABOVE_FLOOR)
        is_short = barely < reduced.harvest(self.floor) * (1 - accuracy * NEGLIGIBLE_SHARE)
        return self._floors.lift(beams) if is_short.any() else beams

    def needed_input(self, outputs: Floats, planned: Callable[[], Floats]) -> Floats:
        """See `Harvest.needed_input`. It stays as near to the planned input as the output allows.

        Where the curve is nearly level, a solver's error in the power would ask for far more.
        """
        least = self.input_for(outputs * (1 - _SOLVER_ERROR_SHARE))
        return np.minimum(np.maximum(planned(), least), self.input_for(outputs))

    @cached_property
    def _floors(self) -> "_Floors":
        return _Floors(self._solver, self._reduced.hap, self.floor)

    def output(self, inputs: Floats) -> Floats:
        """Returns the envelope at each input, or the true curve where that is below its floor."""
        lines = self.intercepts + self.slopes * inputs[self.relay]
        outputs = np.maximum(np.minimum.reduceat(lines, self._first_lines), 0)
        is_below = inputs < self.floor
        return (
            np.where(is_below, self._reduced.harvest(inputs), outputs)
            if is_below.any()
            else outputs
        )

    def input_for(self, outputs: Floats) -> Floats:
        """Returns the least input at which the relaxation gives each relay its output."""
        rise = outputs[self.relay] - self.intercepts
        inputs = np.divide(rise, self.slopes, out=np.zeros(len(rise)), where=self.slopes > 0)
        return np.asarray(np.maximum(np.maximum.reduceat(inputs, self._first_lines), self.floor))

    def below(self, inputs: Floats) -> "Envelope":
        """See `Harvest.below`."""
        reduced = self._reduced
        highs = inputs * reduced.network.noise_power * (1 + 2 * INPUT_MARGIN)
        pieces = tuple(
            Piece.over(harvester, piece.low, high)
            if piece.low < high < piece.high - _LEAST_NARROWING_SHARE * (piece.high - piece.low)
            else piece
            for harvester, piece, high in zip(
                reduced.harvesters, self._pieces, highs.tolist(), strict=True
            )
        )
        return self if pieces == self._pieces else Envelope(reduced, self._solver, pieces)

    def split(self, relay: int, chosen_input: float) -> list["Envelope"]:
        """Returns two envelopes that divide a relay's interval near that input, if it has room."""
        reduced, piece = self._reduced, self._pieces[relay]
        harvester = reduced.harvesters[relay]
        chosen = min(max(chosen_input * reduced.network.noise_power, piece.low), piece.high)
        corners = harvester.breakpoints
        corners = corners[(piece.low < corners) & (corners <= piece.high)]
        if len(corners):
            cut = float(corners[np.argmin(np.abs(corners - chosen))])
        elif piece.high - piece.low > _LEAST_WIDTH_SHARE * piece.high:
            cut = chosen + _TOWARDS_MIDDLE_SHARE * ((piece.low + piece.high) / 2 - chosen)
        else:
            return []
        # The lower part stops just short of the cut, where the curve may jump.
        intervals = ((piece.low, math.nextafter(cut, 0)), (cut, piece.high))
        before, after = self._pieces[:relay], self._pieces[relay + 1 :]
        return [
            Envelope(reduced, self._solver, (*before, Piece.over(harvester, *interval), *after))
            for interval in intervals
        ]


class _Floors:
    """Seeks, when first asked, the beams that pass all floors by the largest factor."""

    def __init__(self, solver: ConicSolver, hap: Hap, floors: Floats) -> None:
        self._solver, self._hap, self._floors = solver, hap, floors
        self._needy = np.flatnonzero(floors > 0)

    @property
    def are_infeasible(self) -> bool:
        """Whether duals prove that no beams reach all floors."""
        return len(self._needy) > 0 and self._max_min_beams[1] * ROOM < 1

    def lift(self, beams: Complexes) -> Complexes:
        """Returns `beams`, mixed with just enough of the max-min beams to reach all floors.

        A beam aimed at each relay that is short will not do, as the power for it comes from
        relays that are on their floors too.
        """
        ample_beams = self._max_min_beams[0]
        reached, ample = self._shares(beams), self._shares(ample_beams)
        short = (reached < ABOVE_FLOOR) & (reached < ample)
        if not short.any() or ample.min() < 1 - INPUT_MARGIN:
            return beams
        weight = min(float(((ABOVE_FLOOR - reached[short]) / (ample - reached)[short]).max()), 1.0)
        return np.hstack([np.sqrt(1 - weight) * beams, np.sqrt(weight) * ample_beams])

    def _shares(self, beams: Complexes) -> Floats:
        """Returns what each relay receives, as a multiple of its floor."""
        return self._hap.delivered(beams)[self._needy] / self._floors[self._needy]

    @cached_property
    def _max_min_beams(self) -> tuple[Complexes, float]:
        """The beams, at full power, and a bound on the factor by which any pass all floors.

        Some solvers fail on an infeasible program and give no proof. This one is always feasible.
        """
        hap, needy = self._hap, self._needy
        aimed = hap.topped_up(hap.channels.T[:, :0], self._floors)
        if (len(needy) == 1 and not hap.is_limited) or self._shares(aimed).min() >= _AMPLE_FACTOR:
            return aimed, np.inf
        # Only limits can make a direction worth using in which none of these relays lies.
        is_whole = hap.is_limited and len(aimed) <= _MOST_ORDER
        basis = np.eye(len(aimed), dtype=complex) if is_whole else np.linalg.qr(aimed)[0]
        builder = ConicBuilder()
        sent, share = AnyBeams(builder, hap, basis), builder.variables(1)
        surplus = sent.received[needy] - self._floors[needy] * share
        builder.nonnegative(Affine.stack([1.0 - sent.loads, surplus, _AMPLE_FACTOR - share]))
        limits = np.full((builder.size, 1), _AMPLE_FACTOR)
        outcome = builder.maximize(share).solve(self._solver, np.empty(0), limits)
        is_proof = is_whole == hap.is_limited
        bound = float(outcome.bound[0]) if outcome.bound is not None and is_proof else np.inf
        if outcome.solution is None:
            return aimed, bound
        beams = factorize(sent.covariance(outcome.solution))
        return hap.topped_up(beams, np.zeros(0)), bound


def _hull_slopes(inputs: list[float], outputs: list[float]) -> Floats:
    """Returns the slopes of the upper hull of points that are in order of input."""
    corners, slopes = [(inputs[0], outputs[0])], list[float]()
    for x, y in zip(inputs, outputs, strict=True):
        if x - corners[-1][0] <= _LEAST_SPACING_SHARE * x:
            continue
        while slopes and y - corners[-1][1] >= slopes[-1] * (x - corners[-1][0]):
            corners.pop()
            slopes.pop()
        slopes.append((y - corners[-1][1]) / (x - corners[-1][0]))
        corners.append((x, y))
    return np.array(slopes)
