"""The one conic program of all schemes: the largest V at a given X and τ.

    v_n² <= s_n κ_n      v_n² + s_n <= |g_n|² p_n      Σ s_n <= X      the limits on p

The scheme ties κ_n and the harvesters' inputs to the HAP's covariances. With a direct link the
objective also weighs D. If the HAP's energy has a cost, τ is a variable, and the cost is given.
"""

import copy
from typing import NamedTuple, Self

import attrs
import numpy as np

from monoopt.conic import Affine, ConicBuilder, ConicSolver, Variables
from wpr_plugins.exact.chords import Chords
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.harvest import Harvest
from wpr_plugins.exact.layout import INFORMATION, Phase, Query, Term
from wpr_plugins.exact.power_limits import PowerLimits
from wpr_plugins.exact.repair import Draft
from wpr_plugins.exact.subspace import Subspace, price_beams
from wpr_plugins.exact.switches import Switches
from wpr_plugins.exact.transmit import AnyBeams, OneBeam, Transmission
from wpr_plugins.model.fields import Complexes, Floats

# Perturbing what a relay receives by this share changes nothing, but the duals price it.
_PERTURBATION = 1e-14
# The penalty on a relay that should be on but idles, as a multiple of the objective's size: in a
# first solve, and in one that is to settle the matter. Any penalty gives a true bound.
_PENALTIES = (30, 3000)
_ZERO, _ONE = Affine.of(0.0), Affine.of(1.0)
_NO_VARIABLES = ConicBuilder().variables(0)


class Pricing(NamedTuple):
    """What column generation finds outside a subspace.

    Attributes:
        reduced_cost: What the best beam there would add, as a share of the bound.
        columns: Beams, from best to worst.
    """

    reduced_cost: float
    columns: Complexes


@attrs.frozen(eq=False)
class Solved:
    """What one solve gave.

    Attributes:
        draft: The proposal, if there is one.
        bound: Coefficients with `signal * V + direct * D <= bound @ (1, X, τ, budget)` for all
            designs, at the query's weights, if there are any.
        pricing: For each phase whose subspace leaves something out.
    """

    draft: Draft | None
    bound: Floats | None
    pricing: dict[Phase, Pricing] = attrs.field(factory=dict)


class RelayProgram:
    """Built once, and solved at many X and τ.

    Args:
        formulation: The scheme on its network.
        harvest: What the relays harvest.
        switches: Which of them are on, if that matters.
        chords: Limits on what the information beam delivers under errors, if there are any.
        walls: Matrices G with `tr(G W) >= 0` for the information covariance, if there are any.
        power_limits: What they may send.
        subspaces: Where to seek the covariance of each phase.
        anchor: If given, the information beam is one real beam, linearised around this one,
            and bounds hold only within the subspaces.

    Attributes:
        tangents: How many tangents of the power limits it holds.
    """

    def __init__(
        self,
        formulation: Formulation,
        harvest: Harvest,
        switches: Switches | None,
        chords: Chords | None,
        walls: Complexes | None,
        power_limits: PowerLimits,
        subspaces: dict[Phase, Subspace],
        anchor: Complexes | None = None,
    ) -> None:
        reduced = self._reduced = formulation.reduced
        self._charging, self._weight = formulation.harvest_phase.duration, formulation.energy_weight
        self.tangents = len(power_limits.tangents)
        partial = [phase for phase, subspace in subspaces.items() if not subspace.is_whole]
        self._priced = partial if anchor is None else []
        self._perturbed = len(reduced.hap.channels) + len(reduced.hap.weights)
        self._builder = builder = ConicBuilder(3 + len(self._priced) * self._perturbed)
        self._add_relays(switches is not None)
        # A cost can be too low for the harvesters' floors. What is missing is lent, at a penalty.
        may_starve = self._weight > 0 and self._charging is Term.CONSTANT and not harvest.is_exact
        self._loan = _some(builder, may_starve)
        self._durations = {it.duration: _symbol(builder, it.duration) for it in subspaces}
        self._time = _some(builder, self._weight > 0 and self._charging is Term.CHARGING)
        if len(self._time):
            self._durations[Term.CHARGING] = self._time
        self._sent: dict[Phase, Transmission] = {}
        self._spans: dict[Phase, slice] = {}
        self._direct = _some(builder, reduced.most_direct > 0)
        received = self._add_hap(subspaces, anchor)
        own = builder.size
        if switches is not None:  # A relay uses only its share z of the most that it can hear.
            used = reduced.most_received * builder.variables(reduced.relays)
            builder.nonnegative(received[INFORMATION] - used)
            builder.nonnegative(reduced.most_received * (1.0 - self._idle) - used)
            received[INFORMATION] = used
        self._inputs = formulation.impose(builder, received, self._snr)
        self._own = slice(own, builder.size)
        power_limits.impose(builder, self._power, _symbol(builder, Term.BUDGET))
        self._fixed_limits = limits = np.zeros((builder.size, len(Term)))
        limits[self._snr.span, Term.CONSTANT] = reduced.most_snr
        limits[self._direct.span, Term.CONSTANT] = reduced.most_direct
        limits[self._idle.span, Term.CONSTANT] = limits[self._own, Term.CONSTANT] = 1
        limits[self._loan.span, Term.CONSTANT] = 1
        limits[self._time.span, Term.CHARGING] = limits[self._own.stop :, Term.BUDGET] = 1
        for phase, span in self._spans.items():
            limits[span, phase.duration] = 1
        self._finish(harvest, switches, chords, walls)

    def for_node(
        self,
        harvest: Harvest,
        switches: Switches | None,
        chords: Chords | None,
        walls: Complexes | None,
    ) -> Self:
        """The program of another node, in half the time that building it would take."""
        is_same = harvest is self.harvest and switches is self.switches
        if is_same and chords is self._chords and walls is self._walls:
            return self
        twin = copy.copy(self)
        twin._finish(harvest, switches, chords, walls)
        return twin

    def solve(self, solver: ConicSolver, query: Query, guide: Draft | None = None) -> Solved:
        """Variables are scaled by their limits, or nearer to their sizes in `guide`."""
        point = np.array([1.0, query.noise, query.charging, 1.0])
        limits = self._limits(point)
        typical = self._affordable(point) if self._weight else limits @ point
        if guide is not None:
            self._move_towards(typical, guide)
        parameters, hap = point[1:], self._reduced.hap
        for phase in self._priced:
            sizes = np.append(hap.most_received, np.ones(len(hap.weights)))
            parameters = np.append(parameters, point[phase.duration] * _PERTURBATION * sizes)
            limits[self._spans[phase]] = 0  # The bound is read where this covariance has no power.
        penalty = 0.0
        if self.switches is not None or len(self._loan):
            signal = typical[self._amplitude.span][self._is_awake].sum()
            size = query.signal * signal + query.direct * typical[self._direct.span].sum()
            penalty = _PENALTIES[guide is not None] * size
        weights = np.array([query.signal, -query.price, query.direct, -penalty][: self._terms])
        outcome = self._program.solve(solver, parameters, limits, typical, weights)
        draft = None if outcome.solution is None else self._draft(outcome.solution, query, point)
        if outcome.bound is None:
            return Solved(draft, None)
        bound, pricing = outcome.bound[:4], {}
        bound[Term.NOISE] += query.price
        size = max(abs(outcome.bound @ np.append(1, parameters)), 1e-300) if self._priced else 1.0
        for phase, prices in zip(
            self._priced, outcome.bound[4:].reshape(-1, self._perturbed), strict=True
        ):
            # Any real transmission is no power in the subspace, perturbed by all that it does.
            channels = (
                hap.channels if draft is None else hap.worst_channels(draft.covariances[phase])
            )
            worth, columns = price_beams(hap, channels, prices)
            bound[phase.duration] += worth
            pricing[phase] = Pricing(worth * point[phase.duration] / size, columns)
        return Solved(draft, bound, pricing)

    def _add_relays(self, has_switches: bool) -> None:
        builder, reduced = self._builder, self._reduced
        self._power, self._amplitude, self._noise, self._snr = power, amplitude, forwarded, snr = [
            builder.variables(reduced.relays) for _ in range(4)
        ]
        self._idle = _some(builder, reduced.relays * has_switches)
        share: Affine | float = 1.0
        if has_switches:
            share = 1.0 - self._idle
            builder.nonnegative(self._idle)
        builder.nonnegative(_symbol(builder, Term.NOISE) - forwarded.sum())
        builder.squares_below_product([amplitude], forwarded, snr)
        builder.squares_below_product([amplitude], reduced.link_gain * power - forwarded, share)

    def _add_hap(
        self, subspaces: dict[Phase, Subspace], anchor: Complexes | None
    ) -> dict[Phase, Affine]:
        """Add each phase's transmission, and return what the relays receive of it."""
        builder, hap, relays = self._builder, self._reduced.hap, self._reduced.relays
        at_relays, radiated = {}, []
        for phase, subspace in subspaces.items():
            first = builder.size
            sent = self._sent[phase] = (
                OneBeam(builder, hap, anchor)
                if anchor is not None and phase == INFORMATION
                else AnyBeams(builder, hap, subspace.basis)
            )
            self._spans[phase], received, loads = (
                slice(first, builder.size),
                sent.received,
                sent.loads,
            )
            if phase in self._priced:
                own = builder.parameters[3 + self._priced.index(phase) * self._perturbed :]
                received = received + own[: len(received)]
                loads = loads + own[len(received) : self._perturbed]
            builder.nonnegative(self._durations[phase.duration] - loads)
            if len(self._direct) and phase == INFORMATION:
                builder.nonnegative(received[relays] - self._direct)
            at_relays[phase] = received[:relays] if len(self._direct) else received
            radiated.append(loads)
        if self._weight:
            cost = self._weight * Affine.stack([loads[0] for loads in radiated]).sum()
            builder.nonnegative(_symbol(builder, Term.CHARGING) - cost - self._time.sum())
        return at_relays

    def _finish(
        self,
        harvest: Harvest,
        switches: Switches | None,
        chords: Chords | None,
        walls: Complexes | None,
    ) -> None:
        self.harvest, self.switches, builder = harvest, switches, self._builder.copy()
        self._most_harvested = np.where(harvest.asleep, self._reduced.most_received, harvest.most)
        self._is_awake, spent, idleness = ~harvest.asleep, Affine.of(self._power), _ZERO
        if switches is not None:
            circuits, idleness = switches.impose(builder, self._idle)
            self._is_awake, spent = self._is_awake & ~switches.off, spent + circuits
        self._chords, self._walls, sent = chords, walls, self._sent[INFORMATION]
        if walls is not None and isinstance(sent, AnyBeams):
            builder.nonnegative(sent.weighed(walls))
        if chords is not None and isinstance(sent, AnyBeams):
            room = chords.most(sent.nominal, sent.loads[0]) - sent.received
            builder.nonnegative(room[chords.high - chords.low < 1])
        inputs = self._inputs
        if len(self._loan):
            builder.nonnegative(self._loan)
            inputs, idleness = inputs + harvest.floor * self._loan, idleness + self._loan
        harvest.impose(builder, spent, inputs, self._durations[self._charging])
        terms = [self._amplitude[self._is_awake].sum(), self._noise.sum()]
        if len(self._direct) or idleness is not _ZERO:
            terms += [self._direct.sum(), idleness]
        self._terms, self._program = len(terms), builder.maximize(Affine.stack(terms))

    def _draft(self, solution: Floats, query: Query, point: Floats) -> Draft:
        sizes, times = np.maximum(solution, 0), point.copy()
        if len(self._time):
            times[Term.CHARGING] = max(sizes[self._time.span].item(), 1e-15 * query.charging)
        return Draft(
            query=query,
            charging=float(times[self._charging]),
            is_frugal=self._weight > 0,
            chords=self._chords,
            covariances={
                phase: sent.covariance(solution) / times[phase.duration]
                for phase, sent in self._sent.items()
            },
            power=sizes[self._power.span] * self._is_awake,
            amplitude=sizes[self._amplitude.span],
            input_snr=sizes[self._snr.span] * self._is_awake,
            shares=None if self.switches is None else self.switches.shares(sizes[self._idle.span]),
        )

    def _limits(self, point: Floats, heard: float = 1.0, fed: float = 1.0) -> Floats:
        """For each variable, the limit that is tightest at `point`.

        They are only guesses if the relays hear, or harvest, less than the whole of what they can.
        """
        reduced, limits = self._reduced, self._fixed_limits.copy()
        power, forwarded = limits[self._power.span], limits[self._noise.span]
        harvested = self._most_harvested * fed
        starved = harvested * point[self._charging] <= reduced.most_allowed
        power[:, self._charging] = np.where(starved, harvested, 0)
        power[:, Term.BUDGET] = np.where(starved, 0, reduced.most_allowed)
        sent = reduced.link_gain[:, None] * power
        only_noise = np.array([0.0, 1.0, 0.0, 0.0])
        forwarded[:] = np.where((sent @ point < point[Term.NOISE])[:, None], sent, only_noise)
        # v² is below both κ s and |g|² p κ / (1 + κ), and a root is below its tangent.
        snr = reduced.most_snr[:, None] * heard
        by_noise, by_power = snr * only_noise, sent * (snr / (1 + snr))
        squares = np.where((by_noise @ point < by_power @ point)[:, None], by_noise, by_power)
        roots = np.sqrt(squares @ point)
        amplitude = limits[self._amplitude.span]
        amplitude[:] = squares / (2 * roots[:, None])
        amplitude[:, Term.CONSTANT] += roots / 2
        return limits

    def _affordable(self, point: Floats) -> Floats:
        """The variables' sizes, where the cost lets the HAP use only a share of its power."""
        shares = np.minimum(point[Term.CHARGING] / self._weight / point, 1)
        typical = self._limits(point, shares[Term.CONSTANT], shares[self._charging]) @ point
        for span in (self._snr.span, self._direct.span, self._own):
            typical[span] *= shares[Term.CONSTANT]
        typical[self._time.span] *= shares[Term.CHARGING]
        for phase, span in self._spans.items():
            typical[span] *= shares[phase.duration] ** self._sent[phase].degrees
        return typical

    def _move_towards(self, typical: Floats, guide: Draft) -> None:
        snr = np.maximum(guide.input_snr, 1e-100)
        for variables, sizes in (
            (self._snr, snr),
            (self._noise, guide.amplitude**2 / snr),
        ):
            limit = typical[variables.span]
            typical[variables.span] = np.clip(sizes, 1e-6 * limit, limit)


def _some(builder: ConicBuilder, count: int) -> Variables:
    """The variables of a feature, which are none if the network lacks it."""
    return builder.variables(int(count)) if count else _NO_VARIABLES


def _symbol(builder: ConicBuilder, term: Term) -> Affine:
    return _ONE if term is Term.CONSTANT else builder.parameters[term - 1]
