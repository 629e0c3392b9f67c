"""All that the exact method needs to know of a scheme: its coordinates, box, cuts and designs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np

import monoopt
from monoopt import HalfSpace, Member, NormalSet, Polytope, Problem
from monoopt.conic import Affine, ConicBuilder
from wpr_plugins.exact.layout import Phase, Query
from wpr_plugins.exact.reduced import INPUT_MARGIN, ROOM, ReducedNetwork
from wpr_plugins.exact.repair import Allocation, Repair
from wpr_plugins.model.design import Design, best_phases
from wpr_plugins.model.fields import Complexes, Flags, Floats
from wpr_plugins.objectives.objective import Objective, radiation_weight

# Soundness: an engineering margin on bounds that rest on a harvester's curve. `check_physical` lets
# a curve fall, or pass its input, by a share of 1e-12. The margin is a thousand times that.
_CURVE_ROOM = 1 + 1e-9

# Tuning:
# A solve along the gradient may go to this multiple of a point's X. Further spoils its scaling.
_MOST_NOISE_FACTOR = 30
# A closed-form cut replaces a solve if the point is this many times too high. A tangent of a root
# is loose nearby, so it needs more than a cut that is exact along a ray.
_TANGENT_CUT_FACTOR, RAY_CUT_FACTOR = 1.5, 1.001
# A V² below this share of D counts as 0, as a solve could not resolve it.
_LEAST_SIGNAL_SHARE = 1e-11
# The shares of its power that the HAP tries for the start, if power has a cost.
_START_POWER_SHARES = np.exp(-np.arange(20.0))
# A budget that falls by more than this share with a slightly smaller input is at a jump.
_LEAST_JUMP_SHARE = 1e-9


class Formulation(ABC):
    """One scheme on one network: its constraints, coordinates and repair.

    Points are `(V, -X)`, then the negated cost if there is one, then D if there is a direct link.
    The cost is τ if relays charge in a phase of their own. If the objective counts the HAP's
    energy, it is `C = τ + β tr(W + Ŵ)`. Either way the objective's time share is `1 / (2 + cost)`.
    A scheme may have V² in place of V, as time switching does where that makes its cuts tighter.

    Attributes:
        phases: When the HAP sends. `INFORMATION` is the first.
        harvest_phase: The phase that feeds the harvesters.
        repair: Turns its solutions into allocations.
        idle_charging: τ in a design that charges no relay.
        scheme_axes: Its coordinates in the basic model.
        axes: The names of the coordinates, with those that the network and the objective add.
        is_gain: 1 for the coordinates that are not negated, else 0.
        energy_weight: β.
        most_harvested: What each relay harvests from a beam of its own.
        start: The best design with one relay or none, among a grid of them.
    """

    phases: ClassVar[tuple[Phase, ...]]
    harvest_phase: ClassVar[Phase]
    repair: ClassVar[type[Repair]]
    idle_charging: ClassVar[float]
    scheme_axes: ClassVar[tuple[str, ...]]

    def __init__(self, reduced: ReducedNetwork, objective: Objective) -> None:
        self.reduced, self.objective = reduced, objective
        self.energy_weight = radiation_weight(objective, reduced.network)
        height, noise, *time = self.scheme_axes
        cost = "-C" if self.energy_weight else "".join(time)
        axes = (height, noise, cost, "D" if reduced.most_direct else "")
        self.axes, self._has_cost = tuple(filter(None, axes)), bool(cost)
        self._kept = np.array([index for index, axis in enumerate(axes) if axis])
        self.is_gain = np.array([1.0, 0.0, 0.0, 1.0])[self._kept]
        self.most_harvested = reduced.harvest(reduced.most_received * ROOM)
        starts = [self.member(it) for it in self._first_allocations()]
        self.start = max(starts, key=self.value) if starts[1:] else starts[0]

    @abstractmethod
    def impose(
        self, builder: ConicBuilder, received: Mapping[Phase, Affine], snr: Affine
    ) -> Affine:
        """Tie κ_n to what the relays receive in each phase. Returns the harvesters' inputs.

        Any variable that it adds lies between 0 and 1.
        """

    @abstractmethod
    def extra_time(self, charging: Any) -> Any:
        """Returns the time that charging for τ adds to the two hops."""

    @abstractmethod
    def unaffordable_relays(self) -> Flags:
        """Returns the relays that can never pay for their circuits."""

    @abstractmethod
    def most_cost_and_charging(self) -> tuple[float, float]:
        """Returns a cost and a τ within which some optimum lies."""

    @abstractmethod
    def most_power_per_cost(self) -> Floats:
        """Returns the most that each relay sends for each unit of extra time, or infinity."""

    @abstractmethod
    def ceiling(self) -> float:
        """Returns a value that no design passes, as if each relay had a beam of its own."""

    @abstractmethod
    def single_relay_grid(self) -> tuple[Floats, Floats, Floats]:
        """Returns a grid of choices: τ, the harvested share and the forwarded share."""

    @abstractmethod
    def single_relay_feed(self, beam: Complexes, harvested: Floats) -> Any:
        """Returns `Allocation.feed`, if the relays harvest these shares of this beam."""

    @abstractmethod
    def design_fields(self, allocation: Allocation) -> dict[str, Any]:
        """Returns the time share, and the fields of `Design` that are the scheme's own."""

    @abstractmethod
    def with_inputs_scaled(self, design: Design, factors: Floats | float) -> Design:
        """Returns a design in which each harvester's input is multiplied by at least its factor."""

    @abstractmethod
    def budget(self, design: Design) -> Floats:
        """Returns the most that each relay may send, as the physical model computes it."""

    def charging_with_circuits(self, charging: Floats, harvested: Floats) -> Floats:
        """Returns the grid's τ, made long enough to pay for circuits if the scheme can do that."""
        return charging

    def check_box(self, problem: Problem) -> None:  # noqa: B027
        """Raise `InputError` if `problem` is another search, whose optimum the box may not hold."""

    def point(self, amplitude: float, noise: float, cost: float, direct: float = 0.0) -> Floats:
        """Returns the coordinates of V, X, the cost and D."""
        return np.array([amplitude, -noise, -cost, direct]).take(self._kept)

    def snr_and_share(self, points: Floats) -> tuple[Floats, Floats]:
        """Returns `D + V² / (1 + X)` and `1 / (2 + cost)` at each point."""
        snr = points[:, 0] * (points[:, 0] / (1 - points[:, 1]))
        share = 1 / (2 - points[:, 2]) if self._has_cost else np.full(len(points), 0.5)
        return snr + points[:, -1] if self.reduced.most_direct else snr, share

    def cost(self, charging: Any, radiated: Any) -> Any:
        """Returns the cost of a charging time and of the energy that the HAP radiates."""
        return self.extra_time(charging) + self.energy_weight * radiated

    def query(self, point: Floats) -> Query:
        """Returns the solve that decides whether `point`, or with D its SNR, is reached."""
        amplitude, noise, cost, _ = self._parts(point)
        if not self.reduced.most_direct:
            return Query(noise, cost if self._has_cost else 1.0)
        if amplitude == 0:  # The relays do not count, so any X will do, and any τ.
            return Query(noise or 1.0, cost if self.energy_weight else 1.0, signal=0.0, direct=1.0)
        cost = cost if self._has_cost else 1.0
        return Query(noise, cost, signal=2 * amplitude / (1 + noise), direct=1.0)

    def gradient_query(self, point: Floats) -> Query:
        """Returns the solve along the SNR's gradient, which cuts off a point that is too good.

        The gradient of `V² / (1 + X)` prices X at `V / (2 (1 + X))` for each unit of V.
        """
        query, (amplitude, noise, _, _) = self.query(point), self._parts(point)
        price = query.signal * amplitude / (2 * (1 + noise))
        return query._replace(noise=_MOST_NOISE_FACTOR * query.noise, price=price)

    def cut(self, bound: Floats, query: Query) -> HalfSpace:
        """Returns the half-space that follows from the bound of a solve."""
        constant, noise, cost, budget = bound.tolist()
        slopes = max(noise, 0) * ROOM, max(cost, 0) * ROOM
        offset = constant + budget + (ROOM - 1) * (abs(constant) + abs(budget))
        return HalfSpace(np.array([query.signal, *slopes, query.direct])[self._kept], offset)

    def empty_cut(self) -> HalfSpace:
        """Returns the cut that closes a node that holds no design."""
        return HalfSpace(self.is_gain, 0.0)

    def closed_form_cuts(self, point: Floats) -> list[HalfSpace]:
        """Returns the cuts that need no solve and that `point` is well outside.

        They are tangents of `V² <= X Σ κ_n`, and of V² against the cost if each relay had all the
        energy. They keep X and the cost away from 0, where the program has no interior.
        """
        amplitude, noise, cost, direct = self._parts(point)
        normals: list[tuple[list[float], float]] = []
        slopes = [(1, noise, self.reduced.most_in_total)]
        if self._has_cost:
            slopes.append((2, cost, self._signal_per_cost))
        for axis, size, slope in slopes:
            if amplitude**2 > _TANGENT_CUT_FACTOR * size * slope:
                touch = math.sqrt(size * slope) or amplitude / 2
                normal = [1.0, 0.0, 0.0, 0.0]
                normal[axis] = slope / (2 * touch)
                normals.append((normal, touch / 2))
        if self.energy_weight and direct > RAY_CUT_FACTOR * cost * self._direct_per_cost:
            normals.append(([0.0, 0.0, self._direct_per_cost, 1.0], 0.0))
        return [HalfSpace(np.array(normal)[self._kept], offset) for normal, offset in normals]

    def member(self, allocation: Allocation, design: object = None) -> Member:
        """Returns the point that an allocation reaches, by default with that as its witness."""
        cost = self.cost(allocation.charging, allocation.radiated)
        amplitude = float(allocation.amplitude.sum())
        point = self.point(amplitude, allocation.noise, cost, allocation.direct)
        return Member(point, design or allocation)

    def values(self, points: Floats) -> Floats:
        """Returns the objective at each point."""
        return self.objective.of(*self.snr_and_share(points))

    def value(self, member: Member) -> float:
        """Returns the objective at one member."""
        return float(self.values(member.x[None])[0])

    def without_relays(self, beam: Complexes | None) -> Allocation:
        """Returns the allocation in which the HAP sends this beam, and every relay is off."""
        assert beam is not None
        hap, nothing = self.reduced.hap, np.zeros(self.reduced.relays)
        return Allocation(
            beam=beam,
            feed=self.single_relay_feed(beam, nothing),
            charging=self.idle_charging,
            inputs=nothing,
            power=nothing,
            amplitude=nothing,
            noise=0.0,
            direct=float(hap.heard(beam)[-1]) if self.reduced.most_direct else 0.0,
            radiated=hap.radiated(beam),
        )

    def design(self, allocation: Allocation) -> Design:
        """Returns the allocation on the whole network, in watts, safe against rounding."""
        design = self._in_watts(allocation)
        if not self.reduced.is_linear:
            # A relay whose best input is exactly its threshold must not miss it by rounding.
            fainter = self.budget(self.with_inputs_scaled(design, 1 - INPUT_MARGIN))
            is_at_jump = design.relay_power > fainter * (1 + _LEAST_JUMP_SHARE)
            design = self.with_inputs_scaled(design, 1 + 4 * INPUT_MARGIN * is_at_jump)
        budget = self.budget(design)
        if (design.relay_power > budget).any():
            return attrs.evolve(design, relay_power=np.minimum(design.relay_power, budget))
        return design

    def _in_watts(self, allocation: Allocation) -> Design:
        assert allocation.beam is not None
        beam = self.reduced.basis @ allocation.beam
        # A beam's common phase is free. Fixing it makes equal designs look equal.
        beam = beam * np.exp(-1j * np.angle(beam[0]))
        return Design(
            relay_power=self.reduced.in_watts(allocation.power),
            relay_phase=best_phases(self.reduced.network, beam),
            information_beam=beam,
            **self.design_fields(allocation),
        )

    def problem(self, region: NormalSet, start: Member) -> Problem:
        """Returns the search of `region`, in a box that holds an optimum."""
        return Problem(PointObjective(self, region), *self.box(), normal=region, start=start)

    def box(self) -> tuple[Floats, Floats]:
        """Returns the lower and the upper corner of a box that holds an optimum."""
        cost, charging = self.most_cost_and_charging()
        power = self._most_power(np.array([charging]))[0]
        noise = float(self.reduced.link_gain @ power) * ROOM
        lower = self.point(0.0, noise, cost)
        upper = self.point(self.most_amplitude(power), 0.0, 0.0, self.reduced.most_direct * ROOM)
        return lower, upper

    def most_amplitude(self, power: Floats) -> Any:
        """Returns the bound `Σ sqrt(|g_n|² p_n κ_n / (1 + κ_n))` on V, at the largest κ_n."""
        reduced = self.reduced
        each = np.sqrt(reduced.link_gain * power * (reduced.most_snr / (1 + reduced.most_snr)))
        if reduced.most_active < reduced.relays:
            each = np.sort(each)[..., -reduced.most_active :]
        return each.sum(axis=-1) * ROOM

    def most_snr(self, charging: Floats) -> Floats:
        """Returns an SNR that no design passes at each τ."""
        signal = self.most_amplitude(self._most_power(charging)) ** 2
        # V² is below both `signal` and `X * total`.
        relayed = signal / (1 + signal / (self.reduced.most_in_total or 1.0))
        return np.asarray((relayed + self.reduced.most_direct) * _CURVE_ROOM)

    def _most_power(self, charging: Floats) -> Floats:
        """Returns the most that each relay may send, with a row for each τ."""
        harvested = charging[:, None] * self.most_harvested
        return np.clip(harvested - self.reduced.circuit, 0, self.reduced.most_allowed)

    def _parts(self, point: Floats) -> tuple[float, float, float, float]:
        """Returns V, X, the cost and D. A V that is negligible beside D is returned as 0."""
        amplitude, noise, *rest = point.tolist()
        direct = max(rest[-1], 0.0) if self.reduced.most_direct else 0.0
        is_heard = amplitude > 0 and amplitude**2 > _LEAST_SIGNAL_SHARE * direct
        return amplitude * is_heard, -noise, -rest[0] if self._has_cost else 0.0, direct

    @cached_property
    def _signal_per_cost(self) -> float:
        """A bound on V² over the cost. No relay sends more than reaches its antenna."""
        network = self.reduced.network
        per_cost = self.most_power_per_cost()
        if self.energy_weight:
            received = network.most_received[self.reduced.live] / network.noise_power
            received = received * (
                self.reduced.efficiency if self.reduced.is_linear else _CURVE_ROOM
            )
            per_cost = np.minimum(per_cost, received / self.energy_weight)
        return float(self.most_amplitude(per_cost)) ** 2

    @cached_property
    def _direct_per_cost(self) -> float:
        """A bound on D over the cost C."""
        hap = self.reduced.hap
        gain = float(np.linalg.norm(hap.channels[-1] / hap.lengths)) ** 2
        return gain / self.energy_weight * ROOM

    def _first_allocations(self) -> Iterator[Allocation]:
        """Yield starts that need no solve: the direct link alone, and the best relay alone."""
        reduced = self.reduced
        levels = _START_POWER_SHARES if self.energy_weight else np.ones(1)
        for level in levels.tolist() if reduced.most_direct else ():
            yield self.without_relays(math.sqrt(level) * reduced.hap.aims[0][-1])
        if reduced.relays:
            yield self._best_single_relay(levels[:, None, None])

    def _best_single_relay(self, levels: Floats) -> Allocation:
        """Returns the best on a grid whose axes are the HAP's power, the choice and the relay."""
        reduced = self.reduced
        beams, gains = reduced.hap.aims[0][: reduced.relays], reduced.hap.aims[1][: reduced.relays]
        charging, split, forwarded = (it[:, None] for it in self.single_relay_grid())
        inputs, snr = split * levels * gains, reduced.input_snr(levels * gains, forwarded)
        harvested = reduced.harvest(inputs)
        charging = self.charging_with_circuits(charging, harvested)
        power = np.clip(charging * harvested - reduced.circuit, 0, reduced.most_allowed / ROOM)
        noise = reduced.link_gain * power / (1 + snr)
        direct = levels * (reduced.hap.heard(beams)[:, -1] if reduced.most_direct else 0.0)
        radiated = levels * (np.abs(beams * reduced.hap.lengths) ** 2).sum(axis=1)
        radiated = radiated * (1 + self.extra_time(charging))
        shares = 1 / (2 + self.cost(charging, radiated))
        values = self.objective.of((direct + snr * noise / (1 + noise)).ravel(), shares.ravel())
        level, choice, relay = best = np.unravel_index(values.argmax(), snr.shape)
        alone, everywhere = np.arange(reduced.relays) == relay, np.zeros(snr.shape)
        beam = math.sqrt(levels[level, 0, 0]) * beams[relay]
        return Allocation(
            beam=beam,
            feed=self.single_relay_feed(beam, alone * split[choice]),
            charging=float((charging + everywhere)[best]),
            inputs=alone * inputs[best],
            power=alone * power[best],
            amplitude=alone * math.sqrt(snr[best] * noise[best]),
            noise=float(noise[best]),
            direct=float((direct + everywhere)[best]),
            radiated=float(radiated[best]),
        )


@attrs.frozen(eq=False)
class PointObjective(monoopt.Objective):
    """A relay objective as a function of a scheme's coordinates."""

    formulation: Formulation
    _region: NormalSet

    def __call__(self, points: Floats) -> Floats:
        return self.formulation.values(points)

    def polytope(self, problem: Problem) -> Polytope | None:
        """Returns the fast polytope, which needs the scheme's own set and a corner at zero."""
        formulation = self.formulation
        corner = np.where(formulation.is_gain, problem.lower, problem.upper)
        if problem.normal is not self._region or corner.any():
            return None
        return formulation.objective.polytope(formulation.axes, problem.upper - problem.lower)
