"""The one conic program of both schemes: the largest V at a given X and τ."""

from typing import NamedTuple

import attrs
import numpy as np

from monoopt.conic import Affine, ConicBuilder, ConicSolver
from wpr_plugins.exact.envelope import Envelope
from wpr_plugins.exact.power_limits import PowerLimits
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.exact.subspace import Subspace, best_earners
from wpr_plugins.exact.transmit import AnyBeams, OneBeam, Transmission
from wpr_plugins.model.fields import Complexes, Floats

# The places of a bound's coefficients. The budget multiplies every power limit, and is 1.
CONSTANT, NOISE, CHARGING, BUDGET = range(4)
# A gift of this share of what a relay can receive changes nothing, but gets a price.
_GIFT = 1e-14


@attrs.frozen(eq=False, kw_only=True)
class Draft:
    """A solver's proposal, which may break any constraint a little.

    Attributes:
        noise: The X that it was asked for.
        charging: The τ that it was asked for; 1 under power splitting.
        information: The information beam's covariance.
        energy: W_e under time switching.
        power: p_n, which is only a cap.
        amplitude: v_n.
        input_snr: κ_n.
    """

    noise: float
    charging: float
    information: Complexes
    energy: Complexes | None
    power: Floats
    amplitude: Floats
    input_snr: Floats


@attrs.frozen(eq=False)
class Solved:
    """What one solve gave.

    Attributes:
        draft: The proposal, if there is one.
        bound: Coefficients with `V <= bound @ (1, X, τ, budget)` for all designs, if there are any.
        lacks: For each subspace that leaves something out, the share of the bound due to that,
            and the beams that it lacks most.
    """

    draft: Draft | None
    bound: Floats | None
    lacks: dict[int, tuple[float, Complexes]] = attrs.field(factory=dict)


class Query(NamedTuple):
    """Maximise `V - price * X`, with X at most `noise` and τ equal to `charging`."""

    noise: float
    charging: float
    price: float = 0.0


class RelayProgram:
    """Built once, and solved at many X and τ.

    Args:
        reduced: The network.
        envelope: What the relays harvest.
        power_limits: What they may send.
        subspaces: Where to seek the information beam's covariance, under `CONSTANT`, and under
            time switching that of the energy beams, under `CHARGING`. Those are their powers.
        anchor: If given, the information beam is one real beam, linearised around this one,
            and bounds hold only within the subspaces.

    Attributes:
        tangents: How many tangents of the power limits it holds.
    """

    def __init__(
        self,
        reduced: ReducedNetwork,
        envelope: Envelope,
        power_limits: PowerLimits,
        subspaces: dict[int, Subspace],
        anchor: Complexes | None = None,
    ) -> None:
        self._reduced, self._envelope = reduced, envelope
        self._charging_place = CHARGING if CHARGING in subspaces else CONSTANT
        self.tangents = len(power_limits.tangents)
        partial = [place for place, subspace in subspaces.items() if not subspace.is_whole]
        self._priced = partial if anchor is None else []
        builder = ConicBuilder(parameters=3 + len(self._priced) * (1 + reduced.relays))
        self._power, self._amplitude, self._noise, self._snr = power, amplitude, forwarded, snr = [
            builder.variables(reduced.relays) for _ in range(4)
        ]
        builder.nonnegative(_symbol(builder, NOISE) - forwarded.sum())
        builder.squares_below_product([amplitude], forwarded, snr)
        builder.squares_below_product([amplitude], reduced.link_gain * power - forwarded, 1.0)
        self._sent: dict[int, Transmission] = {}
        self._spans: dict[int, slice] = {}
        received = self._transmit(builder, CONSTANT, subspaces[CONSTANT], anchor)
        if CHARGING in subspaces:
            builder.nonnegative(received - snr)
            inputs = self._transmit(builder, CHARGING, subspaces[CHARGING], None)
        else:
            inputs = received - snr
        self._harvest(builder, inputs, _symbol(builder, self._charging_place))
        first = builder.size
        power_limits.impose(builder, power, _symbol(builder, BUDGET))
        self._spans[BUDGET] = slice(first, builder.size)
        self._program = builder.maximize(
            Affine.stack([amplitude[~envelope.asleep].sum(), forwarded.sum()])
        )
        self._fixed_limits = np.zeros((builder.size, 4))
        self._fixed_limits[snr.span, CONSTANT] = reduced.most_received
        for place, span in self._spans.items():
            self._fixed_limits[span, place] = 1

    def solve(self, solver: ConicSolver, query: Query, guide: Draft | None = None) -> Solved:
        """Variables are scaled by their limits, or nearer to their sizes in `guide`."""
        noise, charging, price = query
        point = np.array([1.0, noise, charging, 1.0])
        limits = self._limits(point)
        typical = limits @ point
        if guide is not None:
            self._move_towards(typical, guide)
        parameters = point[1:]
        for place in self._priced:
            gifts = point[place] * _GIFT * self._reduced.most_received
            parameters = np.concatenate([parameters, [point[place]], gifts])
            limits[self._spans[place]] = 0  # The bound is read where this covariance has no power.
        outcome = self._program.solve(solver, parameters, limits, typical, np.array([1, -price]))
        draft = None if outcome.solution is None else self._draft(outcome.solution, noise, charging)
        if outcome.bound is None:
            return Solved(draft, None)
        bound, lacks = outcome.bound[:4], {}
        bound[NOISE] += price
        size = max(abs(outcome.bound @ np.append(1, parameters)), 1e-300) if self._priced else 1.0
        prices = outcome.bound[4:].reshape(-1, 1 + self._reduced.relays)
        for place, row in zip(self._priced, prices, strict=True):
            # Any real transmission is no power in the subspace, and gifts of what it delivers.
            earned, earners = best_earners(self._reduced.channels, row[1:])
            bound[place] += earned
            lacks[place] = (float((earned - row[0]) * point[place] / size), earners)
        return Solved(draft, bound, lacks)

    def _draft(self, solution: Floats, noise: float, charging: float) -> Draft:
        sizes, energy = np.maximum(solution, 0), self._sent.get(CHARGING)
        return Draft(
            noise=noise,
            charging=charging,
            information=self._sent[CONSTANT].covariance(solution),
            energy=None if energy is None else energy.covariance(solution) / charging,
            power=sizes[self._power.span] * ~self._envelope.asleep,
            amplitude=sizes[self._amplitude.span],
            input_snr=sizes[self._snr.span],
        )

    def _transmit(
        self, builder: ConicBuilder, place: int, subspace: Subspace, anchor: Complexes | None
    ) -> Affine:
        """Add a transmission, and return what each relay receives of it."""
        channels, first = self._reduced.channels, builder.size
        power, gifts = _symbol(builder, place), None
        if place in self._priced:
            start = 3 + self._priced.index(place) * (1 + len(channels))
            own = builder.parameters[start : start + 1 + len(channels)]
            power, gifts = own[0], own[1:]
        sent = self._sent[place] = (
            AnyBeams(builder, channels, subspace.basis, power)
            if anchor is None
            else OneBeam(builder, channels, anchor)
        )
        self._spans[place] = slice(first, builder.size)
        return sent.received if gifts is None else sent.received + gifts

    def _harvest(self, builder: ConicBuilder, inputs: Affine, charging: Affine) -> None:
        envelope = self._envelope
        # A power fixed at zero would leave no interior. Such relays are left out of V instead.
        intercepts = envelope.intercepts + (self._most_harvested() - envelope.most)[envelope.relay]
        lines = intercepts * charging + envelope.slopes * inputs[envelope.relay]
        builder.nonnegative(lines - self._power[envelope.relay])
        if not self._reduced.is_linear:
            builder.nonnegative(inputs - envelope.floor * charging)

    def _most_harvested(self) -> Floats:
        envelope = self._envelope
        return np.where(envelope.asleep, self._reduced.most_received, envelope.most)

    def _limits(self, point: Floats) -> Floats:
        """For each variable, the limit that is tightest at `point`."""
        reduced, limits = self._reduced, self._fixed_limits.copy()
        power, forwarded = limits[self._power.span], limits[self._noise.span]
        harvested = self._most_harvested()
        starved = harvested * point[CHARGING] <= reduced.most_allowed
        power[:, self._charging_place] = np.where(starved, harvested, 0)
        power[:, BUDGET] = np.where(starved, 0, reduced.most_allowed)
        sent = reduced.link_gain[:, None] * power
        only_noise = np.array([0.0, 1.0, 0.0, 0.0])
        forwarded[:] = np.where((sent @ point < point[NOISE])[:, None], sent, only_noise)
        # v² is below both κ s and |g|² p κ / (1 + κ), and a root is below its tangent.
        snr = reduced.most_received[:, None]
        by_noise, by_power = snr * only_noise, sent * (snr / (1 + snr))
        squares = np.where((by_noise @ point < by_power @ point)[:, None], by_noise, by_power)
        roots = np.sqrt(squares @ point)
        amplitude = limits[self._amplitude.span]
        amplitude[:] = squares / (2 * roots[:, None])
        amplitude[:, CONSTANT] += roots / 2
        return limits

    def _move_towards(self, typical: Floats, guide: Draft) -> None:
        snr = np.maximum(guide.input_snr, 1e-100)
        for variables, sizes in (
            (self._snr, snr),
            (self._noise, guide.amplitude**2 / snr),
        ):
            limit = typical[variables.span]
            typical[variables.span] = np.clip(sizes, 1e-6 * limit, limit)


def _symbol(builder: ConicBuilder, place: int) -> Affine:
    return Affine.of(1.0) if place == CONSTANT else builder.parameters[place - 1]
