"""The one conic program of all schemes, which finds the largest V at a given X and τ.

    v_n² <= s_n κ_n      v_n² + s_n <= |g_n|² p_n      Σ s_n <= X      the limits on p

The scheme ties κ_n and the harvesters' inputs to the HAP's covariances. With a direct link the
objective also weighs D. If the HAP's energy has a cost, τ is a variable, and the cost C is given.
Where relays can be switched off, z_n is the share by which relay n is on.

`SharedProgram` has the variables, and the rows that all nodes of a search share. `RelayProgram`
adds the rows of one node, and is solved at many X and τ.
"""

from typing import NamedTuple

import attrs
import numpy as np

from monoopt.conic import Affine, ConicBuilder, ConicSolver, Variables
from wpr_plugins.exact.arrays.rows import BeamCuts, CutBeams
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.layout import (
    INFORMATION,
    NamedVariables,
    Parameter,
    Phase,
    ProgramLayout,
    Query,
)
from wpr_plugins.exact.node import RelayNode
from wpr_plugins.exact.power_limits import PowerLimits
from wpr_plugins.exact.reduced import TINY
from wpr_plugins.exact.repair import ProgramSolution
from wpr_plugins.exact.scaling import ProgramScaling
from wpr_plugins.exact.subspace import Subspace, price_beams
from wpr_plugins.exact.transmit import AnyBeams, ExplicitBeams, OneBeam, Transmission
from wpr_plugins.model.fields import Complexes, Floats

# Tuning: a perturbation is this share of what it perturbs. That is too small to change a solution,
# but the bound gets a slope in it, which is the price that column generation needs.
_PERTURBATION_SHARE = 1e-14
# Tuning: the penalty on the elastic slacks, as a multiple of the objective's size, in a first solve
# and in a second. Any penalty gives a true bound. A higher one is tighter, but worse conditioned.
_FIRST_PENALTY, _SECOND_PENALTY = 30, 3000
# Tuning: τ counts as at least this share of the cost C, as a covariance is divided by it.
_LEAST_CHARGING_SHARE = 1e-15

_ONE = Affine.of(1.0)
_NO_VARIABLES = ConicBuilder().variables(0)


class BeamPricing(NamedTuple):
    """What column generation finds outside a subspace.

    Attributes:
        reduced_cost: What the best beam there would add, as a share of the bound.
        columns: Beams, from best to worst.
    """

    reduced_cost: float
    columns: Complexes


@attrs.frozen(eq=False)
class ProgramResult:
    """What one solve gave.

    Attributes:
        solution: The solver's proposal, if it made one.
        bound: Coefficients with `signal * V + direct * D <= bound @ (1, X, τ, budget)` for all
            designs of the node, at the query's weights, if the duals give any.
        pricing: An entry for each phase whose subspace leaves something out.
    """

    solution: ProgramSolution | None
    bound: Floats | None
    pricing: dict[Phase, BeamPricing] = attrs.field(factory=dict)


class SharedProgram:
    """The part of the program that is the same at every node, and takes half the time to build.

    Args:
        formulation: The scheme on its network.
        power_limits: What the relays may send.
        subspaces: Where to seek the covariance of each phase.
        anchor: If given, the information beam is one beam, linearised around this one, and
            bounds hold only for that inner approximation.
        cuts: If given, these stand for the beams, and there are no subspaces.

    Attributes:
        builder: The variables and the rows. A node adds its own to a copy.
        perturbations: For each phase whose subspace leaves something out, where its perturbations
            stand in `(1, X, τ, budget, ...)`. One is added to each received power and each load.
            With `cuts` the information phase has them, and their prices guide the branching.
        durations: How long each phase lasts.
        inputs: The energy that each harvester takes in.
        tangents: How many tangents of the power limits the rows hold.
    """

    def __init__(
        self,
        formulation: Formulation,
        power_limits: PowerLimits,
        subspaces: dict[Phase, Subspace],
        anchor: Complexes | None,
        cuts: BeamCuts | None = None,
    ) -> None:
        self.cuts = cuts
        self.formulation, self.tangents = formulation, len(power_limits.tangents)
        self.perturbations = _place_perturbations(formulation, subspaces) if anchor is None else {}
        count = max((it.stop for it in self.perturbations.values()), default=len(Parameter))
        self.builder = builder = ConicBuilder(count - 1)  # It supplies the constant itself.

        named = _add_variables(builder, formulation)
        self.durations = {phase: self._duration(named, phase) for phase in formulation.phases}
        self._add_amplifiers(named)
        transmissions, received = self._add_hap(named, subspaces, anchor)
        first_fraction = builder.size
        if len(named.idle):
            received[INFORMATION] = self._heard_while_on(named, received[INFORMATION])
        self.inputs = formulation.impose(builder, received, named.snr)
        first_load = builder.size
        power_limits.impose(builder, named.power, self._parameter(Parameter.BUDGET))

        fractions, loads = slice(first_fraction, first_load), slice(first_load, builder.size)
        self.layout = ProgramLayout(named, transmissions, fractions, loads)
        self.scaling = ProgramScaling(formulation, self.layout)

    def _parameter(self, index: Parameter) -> Affine:
        return _ONE if index is Parameter.CONSTANT else self.builder.parameters[index - 1]

    def _duration(self, named: NamedVariables, phase: Phase) -> Affine:
        is_variable = phase.duration is Parameter.CHARGING and len(named.charging_time)
        return named.charging_time if is_variable else self._parameter(phase.duration)

    def _add_amplifiers(self, named: NamedVariables) -> None:
        """Require `Σ s_n <= X`, `v_n² <= s_n κ_n` and `v_n² <= (|g_n|² p_n - s_n) z_n`."""
        builder, link_gain = self.builder, self.formulation.reduced.link_gain
        share: Affine | float = 1.0
        if len(named.idle):
            share = 1.0 - named.idle
            builder.nonnegative(named.idle)
        builder.nonnegative(self._parameter(Parameter.NOISE) - named.noise.sum())
        builder.squares_below_product([named.amplitude], named.noise, named.snr)
        for_signal = link_gain * named.power - named.noise
        builder.squares_below_product([named.amplitude], for_signal, share)

    def _add_hap(
        self, named: NamedVariables, subspaces: dict[Phase, Subspace], anchor: Complexes | None
    ) -> tuple[dict[Phase, Transmission], dict[Phase, Affine]]:
        """Add each phase's transmission. Returns those, and what the relays receive of each."""
        builder, reduced = self.builder, self.formulation.reduced
        transmissions: dict[Phase, Transmission] = {}
        at_relays, all_loads = {}, []
        for phase in self.formulation.phases:
            transmissions[phase] = self._transmission(phase, subspaces, anchor)
            received, loads = self._perturbed(phase, transmissions[phase])
            builder.nonnegative(self.durations[phase] - loads)
            if len(named.direct) and phase == INFORMATION:
                builder.nonnegative(received[reduced.relays] - named.direct)
            at_relays[phase] = received[: reduced.relays] if len(named.direct) else received
            all_loads.append(loads)
        if weight := self.formulation.energy_weight:  # τ + β tr(W + Ŵ) <= C
            cost = weight * Affine.stack([loads[0] for loads in all_loads]).sum()
            most = self._parameter(Parameter.CHARGING)
            builder.nonnegative(most - cost - named.charging_time.sum())
        return transmissions, at_relays

    def _transmission(
        self, phase: Phase, subspaces: dict[Phase, Subspace], anchor: Complexes | None
    ) -> Transmission:
        builder, hap, is_single = self.builder, self.formulation.reduced.hap, phase == INFORMATION
        if self.cuts is not None:
            has_cost = self.formulation.energy_weight > 0
            return CutBeams(builder, self.cuts.antennas, is_single=is_single, has_cost=has_cost)
        if anchor is not None and is_single:
            return OneBeam(builder, hap, anchor)
        return AnyBeams(builder, hap, subspaces[phase].basis)

    def _perturbed(self, phase: Phase, sent: Transmission) -> tuple[Affine, Affine]:
        """Returns what each listener receives, and the loads, with their perturbations."""
        if (span := self.perturbations.get(phase)) is None:
            return sent.received, sent.loads
        own, listeners = self.builder.parameters[span.start - 1 : span.stop - 1], len(sent.received)
        return sent.received + own[:listeners], sent.loads + own[listeners:]

    def _heard_while_on(self, named: NamedVariables, received: Affine) -> Affine:
        """Returns what each relay uses, which is at most the share z_n of all it could receive."""
        builder, reduced = self.builder, self.formulation.reduced
        used = reduced.most_received * builder.variables(reduced.relays)
        builder.nonnegative(received - used)
        builder.nonnegative(reduced.most_received * (1.0 - named.idle) - used)
        return Affine.of(used)


class RelayProgram:
    """The whole program of one node."""

    def __init__(self, shared: SharedProgram, node: RelayNode) -> None:
        self._shared, self._node = shared, node
        self._named, self._may_send = shared.layout.named, node.may_send
        harvest, most_received = node.harvest, shared.formulation.reduced.most_received
        # The rows leave a relay that harvests nothing some power, so that they have an interior.
        self._most_harvested = np.where(harvest.unpowered, most_received, harvest.most)
        builder = shared.builder.copy()
        slack = self._add_node(builder)
        # `_weights` has a factor for each of these terms.
        terms = [self._named.amplitude[self._may_send].sum(), self._named.noise.sum()]
        if len(self._named.direct) or slack is not None:
            terms += [self._named.direct.sum(), Affine.of(0.0) if slack is None else slack]
        self._terms, self._program = len(terms), builder.maximize(Affine.stack(terms))

    def solve(
        self,
        solver: ConicSolver,
        query: Query,
        earlier: ProgramSolution | None = None,
        tolerance: float | None = None,
    ) -> ProgramResult:
        """Solve once. With an `earlier` solution, the scaling is finer and the penalty higher.

        The solver may stop at `tolerance`, if one is given.
        """
        shared, hap = self._shared, self._shared.formulation.reduced.hap
        values = parameters = np.array([1.0, query.noise, query.charging, 1.0])
        bounds = shared.scaling.bounds(parameters, self._most_harvested)
        scales = shared.scaling.scales(parameters, self._most_harvested, bounds, earlier)
        for phase in shared.perturbations:
            beams = shared.layout.transmissions[phase]
            sizes = np.append(hap.most_received, np.ones(len(beams.loads)))
            values = np.append(values, parameters[phase.duration] * _PERTURBATION_SHARE * sizes)
            if shared.cuts is None:  # `_priced` reads the bound where this covariance is zero.
                bounds[beams.span] = 0
        penalty = _FIRST_PENALTY if earlier is None else _SECOND_PENALTY
        weights = self._weights(query, scales, penalty)
        outcome = self._program.solve(solver, values[1:], bounds, scales, weights, tolerance)
        found = outcome.solution
        solution = None if found is None else self._solution(found, query, parameters)
        if outcome.bound is None:
            return ProgramResult(solution, None)
        outcome.bound[Parameter.NOISE] += query.price  # This moves `price * X` to the right side.
        if shared.cuts is None:
            return self._priced(solution, outcome.bound, values)
        prices = outcome.bound[shared.perturbations[INFORMATION]][: len(hap.channels)]
        solution = solution and attrs.evolve(solution, prices=np.maximum(prices, 0))
        return ProgramResult(solution, outcome.bound[: len(Parameter)])

    def _add_node(self, builder: ConicBuilder) -> Affine | None:
        """Add the node's rows. Returns the sum of the elastic slacks, if there are any."""
        shared, node, named = self._shared, self._node, self._named
        spent, inputs, slack = Affine.of(named.power), shared.inputs, None
        if node.switches is not None:
            circuits, slack = node.switches.impose(builder, named.idle)
            spent = spent + circuits
        self._limit_beams(builder)
        if len(named.shortfall):
            builder.nonnegative(named.shortfall)
            inputs = inputs + node.harvest.floor * named.shortfall
            slack = named.shortfall if slack is None else slack + named.shortfall
        charging = shared.durations[shared.formulation.harvest_phase]
        node.harvest.impose(builder, spent, inputs, charging)
        return slack

    def _limit_beams(self, builder: ConicBuilder) -> None:
        shared, node = self._shared, self._node
        for phase, beams in shared.layout.transmissions.items():
            if isinstance(beams, AnyBeams) and phase == INFORMATION:
                node.limit_beams(builder, beams)
            elif isinstance(beams, CutBeams):
                assert shared.cuts is not None
                beams.limit_powers(builder, shared.cuts, shared.durations[phase])
                if phase == INFORMATION and node.amplitudes is not None:
                    beams.limit_amplitudes(builder, shared.cuts, node.amplitudes)

    def _weights(self, query: Query, scales: Floats, penalty: float) -> Floats:
        """Returns the objective's factors on V, X, D and the elastic slacks."""
        if self._terms == 2:
            return np.array([query.signal, -query.price])
        signal = scales[self._named.amplitude.span][self._may_send].sum()
        size = query.signal * signal + query.direct * scales[self._named.direct.span].sum()
        return np.array([query.signal, -query.price, query.direct, -penalty * size])

    def _priced(
        self, solution: ProgramSolution | None, slopes: Floats, values: Floats
    ) -> ProgramResult:
        """Returns the result, with a bound that also holds for beams outside the subspaces.

        Any transmission equals a zero covariance, perturbed by all that it delivers and loads.
        So it adds to the bound at most what the best beam is worth at the perturbations' slopes.
        """
        hap, pricing = self._shared.formulation.reduced.hap, {}
        bound = slopes[: len(Parameter)].copy()
        for phase, span in self._shared.perturbations.items():
            channels = hap.channels
            if solution is not None:
                channels = hap.worst_channels(solution.covariances[phase])
            gain, columns = price_beams(hap, channels, slopes[span])
            bound[phase.duration] += gain
            size = max(abs(slopes @ values), TINY)
            pricing[phase] = BeamPricing(gain * values[phase.duration] / size, columns)
        return ProgramResult(solution, bound, pricing)

    def _solution(self, vector: Floats, query: Query, parameters: Floats) -> ProgramSolution:
        """Returns the solver's vector in named parts."""
        formulation, named, switches = self._shared.formulation, self._named, self._node.switches
        sizes, times = np.maximum(vector, 0), parameters.copy()
        if len(named.charging_time):
            least = _LEAST_CHARGING_SHARE * query.charging
            times[Parameter.CHARGING] = max(sizes[named.charging_time.span].item(), least)
        transmissions = self._shared.layout.transmissions.items()
        return ProgramSolution(
            query=query,
            node=self._node,
            charging=float(times[formulation.harvest_phase.duration]),
            power_has_cost=formulation.energy_weight > 0,
            covariances={
                phase: beams.covariance(vector) / times[phase.duration]
                for phase, beams in transmissions
                if isinstance(beams, ExplicitBeams)
            },
            promises={
                phase: beams.promise(vector) / times[phase.duration]
                for phase, beams in transmissions
                if isinstance(beams, CutBeams)
            },
            power=sizes[named.power.span] * self._may_send,
            amplitude=sizes[named.amplitude.span],
            input_snr=sizes[named.snr.span] * self._may_send,
            shares=None if switches is None else switches.shares(sizes[named.idle.span]),
        )


def _place_perturbations(
    formulation: Formulation, subspaces: dict[Phase, Subspace]
) -> dict[Phase, slice]:
    """Returns `SharedProgram.perturbations`."""
    hap, first = formulation.reduced.hap, len(Parameter)
    if not subspaces:  # Cuts stand for the beams, and their only load is the radiated power.
        return {INFORMATION: slice(first, first + len(hap.channels) + 1)}
    count = len(hap.channels) + len(hap.weights)
    partial = [phase for phase, subspace in subspaces.items() if not subspace.is_whole]
    return {it: slice(first + n * count, first + (n + 1) * count) for n, it in enumerate(partial)}


def _add_variables(builder: ConicBuilder, formulation: Formulation) -> NamedVariables:
    reduced, has_cost = formulation.reduced, formulation.energy_weight > 0
    charging = formulation.harvest_phase.duration

    def variables(count: int, is_needed: bool = True) -> Variables:
        return builder.variables(count) if is_needed else _NO_VARIABLES

    return NamedVariables(
        power=variables(reduced.relays),
        amplitude=variables(reduced.relays),
        noise=variables(reduced.relays),
        snr=variables(reduced.relays),
        idle=variables(reduced.relays, reduced.has_switches),
        # Where τ is a variable, the floors shrink with it, and so need no slack.
        shortfall=variables(
            1, has_cost and charging is Parameter.CONSTANT and not reduced.is_linear
        ),
        charging_time=variables(1, has_cost and charging is Parameter.CHARGING),
        direct=variables(1, reduced.most_direct > 0),
    )
