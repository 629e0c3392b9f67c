"""All that the exact method needs to know of a scheme."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np

import monoopt
from monoopt import HalfSpace, InputError, Member, NormalSet, Polytope, Problem
from monoopt.conic import Affine, ConicBuilder
from wpr_plugins.exact.layout import Phase, Query, Term
from wpr_plugins.exact.reduced import ROOM, ReducedNetwork
from wpr_plugins.exact.repair import Allocation, Repair
from wpr_plugins.exact.start import first_designs
from wpr_plugins.model.design import Design, best_phases
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.objectives.objective import Objective, radiation_weight

# How far past a point's X a solve may go. Further would spoil its scaling.
_REACH = 30


class Formulation(ABC):
    """One scheme on one network: its constraints, coordinates and repair.

    Points are `(V, -X)`, then the negated cost if there is one, then D if there is a direct link.
    The cost is τ if relays charge in a phase of their own. If the objective counts the HAP's
    energy, it is `C = τ + β tr(W + Ŵ)`. Either way the objective's time share is `1 / (2 + cost)`.

    Attributes:
        phases: When the HAP sends. `INFORMATION` is the first.
        harvest_phase: The phase that feeds the harvesters.
        repair: Turns its drafts into allocations.
        axes: The names of the coordinates.
        is_gain: 1 for the coordinates that are not negated, else 0.
        energy_weight: β.
        most_harvested: What each relay harvests from a beam of its own.
        hopeless: The relays that can never pay for their circuits.
        start: The best design with one relay or none, among a grid of them.
    """

    phases: ClassVar[tuple[Phase, ...]]
    harvest_phase: ClassVar[Phase]
    repair: ClassVar[type[Repair]]
    height: ClassVar[str] = "V"

    def __init__(self, reduced: ReducedNetwork, objective: Objective) -> None:
        self.reduced, self.objective = reduced, objective
        self.energy_weight = radiation_weight(objective, reduced.network)
        self._is_timed = self.harvest_phase.duration is Term.CHARGING
        cost = "-C" if self.energy_weight else "-τ" if self._is_timed else ""
        axes = (self.height, "-X", cost, "D" if reduced.most_direct else "")
        self.axes, self._has_cost = tuple(filter(None, axes)), bool(cost)
        self._kept = np.array([index for index, axis in enumerate(axes) if axis])
        self.is_gain = np.array([1.0, 0.0, 0.0, 1.0])[self._kept]
        self.most_harvested = reduced.harvest(reduced.most_received * ROOM)
        self.hopeless = self.most_harvested <= (0 if self._is_timed else reduced.circuit)
        self.start = max(map(self.member, first_designs(self)), key=self.value)

    @abstractmethod
    def impose(
        self, builder: ConicBuilder, received: Mapping[Phase, Affine], snr: Affine
    ) -> Affine:
        """Tie κ_n to what the relays receive in each phase. Gives what the harvesters take in.

        Any variable that it adds lies between 0 and 1.
        """

    @abstractmethod
    def single_relay_grid(self) -> tuple[Floats, Floats, Floats]:
        """Choices of τ, and of the shares of its input that a relay harvests and forwards."""

    @abstractmethod
    def single_relay_feed(self, beam: Complexes, harvested: Floats) -> Any:
        """`Allocation.feed`, if the relays harvest these shares of this beam."""

    @abstractmethod
    def design_fields(self, allocation: Allocation) -> dict[str, Any]:
        """The time share, and the fields of `Design` that are the scheme's own."""

    @abstractmethod
    def with_inputs_scaled(self, design: Design, factors: Floats | float) -> Design:
        """A design in which each harvester gets at least its factor, near 1, times its input."""

    def point(self, amplitude: float, noise: float, cost: float, direct: float = 0.0) -> Floats:
        """The coordinates of V, X, the cost and D."""
        return np.array([amplitude, -noise, -cost, direct]).take(self._kept)

    def snr_and_share(self, points: Floats) -> tuple[Floats, Floats]:
        """`D + V² / (1 + X)` and `1 / (2 + cost)` at each point."""
        snr = points[:, 0] * (points[:, 0] / (1 - points[:, 1]))
        share = 1 / (2 - points[:, 2]) if self._has_cost else np.full(len(points), 0.5)
        return snr + points[:, -1] if self.reduced.most_direct else snr, share

    def cost(self, charging: Any, radiated: Any) -> Any:
        """The cost of a charging time and of the energy that the HAP radiates."""
        return self._is_timed * charging + self.energy_weight * radiated

    def query(self, point: Floats) -> Query:
        """The solve that decides whether `point` is reached, or with a direct link, beaten."""
        amplitude, noise, cost, _ = self._parts(point)
        if not self.reduced.most_direct:
            return Query(noise, cost if self._has_cost else 1.0)
        if amplitude == 0:  # The relays do not count, so any X will do, and any τ.
            return Query(noise or 1.0, cost if self.energy_weight else 1.0, signal=0.0, direct=1.0)
        cost = cost if self._has_cost else 1.0
        return Query(noise, cost, signal=2 * amplitude / (1 + noise), direct=1.0)

    def gradient_query(self, point: Floats) -> Query:
        """The solve along the SNR's gradient, which cuts off a point above the best at its cost.

        The gradient of `V² / (1 + X)` prices X at `V / (2 (1 + X))` for each unit of V.
        """
        query, (amplitude, noise, _, _) = self.query(point), self._parts(point)
        price = query.signal * amplitude / (2 * (1 + noise))
        return query._replace(noise=_REACH * query.noise, price=price)

    def cut(self, bound: Floats, query: Query) -> HalfSpace:
        """The half-space that follows from the bound of a solve."""
        constant, noise, cost, budget = bound.tolist()
        slopes = max(noise, 0) * ROOM, max(cost, 0) * ROOM
        offset = constant + budget + (ROOM - 1) * (abs(constant) + abs(budget))
        return HalfSpace(np.array([query.signal, *slopes, query.direct])[self._kept], offset)

    def empty_cut(self) -> HalfSpace:
        """What closes a node that holds no design."""
        return HalfSpace(self.is_gain, 0.0)

    def free_cuts(self, point: Floats) -> list[HalfSpace]:
        """Cuts that need no solve, if `point` is well outside them. They keep X and the cost off 0.

        They are tangents of `V² <= X Σ κ_n`, and of V² against the cost if each relay had it all.
        """
        amplitude, noise, cost, direct = self._parts(point)
        normals: list[tuple[list[float], float]] = []
        for axis, size, slope in ((1, noise, self.reduced.most_in_total), *self._cost_slope(cost)):
            if amplitude**2 > 1.5 * size * slope:
                touch = math.sqrt(size * slope) or amplitude / 2
                normal = [1.0, 0.0, 0.0, 0.0]
                normal[axis] = slope / (2 * touch)
                normals.append((normal, touch / 2))
        if self.energy_weight and direct > 1.001 * cost * self._direct_per_cost:
            normals.append(([0.0, 0.0, self._direct_per_cost, 1.0], 0.0))
        return [HalfSpace(np.array(normal)[self._kept], offset) for normal, offset in normals]

    def member(self, allocation: Allocation, design: object = None) -> Member:
        """The point that an allocation reaches, by default with that as its witness."""
        cost = self.cost(allocation.charging, allocation.radiated)
        amplitude = float(allocation.amplitude.sum())
        point = self.point(amplitude, allocation.noise, cost, allocation.direct)
        return Member(point, design or allocation)

    def values(self, points: Floats) -> Floats:
        """The objective at each point."""
        return self.objective.of(*self.snr_and_share(points))

    def value(self, member: Member) -> float:
        """The objective at one member."""
        return float(self.values(member.x[None])[0])

    def without_relays(self, beam: Complexes | None) -> Allocation:
        """The HAP sends this beam, and spends no time on charging."""
        assert beam is not None
        hap, nothing = self.reduced.hap, np.zeros(self.reduced.relays)
        return Allocation(
            beam=beam,
            feed=self.single_relay_feed(beam, nothing),
            charging=0.0 if self._is_timed else 1.0,
            inputs=nothing,
            power=nothing,
            amplitude=nothing,
            noise=0.0,
            direct=float(hap.heard(beam)[-1]) if self.reduced.most_direct else 0.0,
            radiated=hap.radiated(beam),
        )

    def design(self, allocation: Allocation) -> Design:
        """An allocation on the whole network, in watts."""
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
        """The search of `region`, in a box that holds an optimum."""
        return Problem(_AtPoints(self, region), *self._box(), normal=region, start=start)

    def _box(self) -> tuple[Floats, Floats]:
        cost = self.most_cost()
        power = self._most_power(np.array([cost]))[0]
        noise = float(self.reduced.link_gain @ power) * ROOM
        lower = self.point(0.0, noise, cost)
        upper = self.point(self.most_amplitude(power), 0.0, 0.0, self.reduced.most_direct * ROOM)
        return lower, upper

    def check_box(self, problem: Problem) -> None:
        """Refuse another search in this formulation's box, which leaves out long charging times.

        No box holds all designs, as τ has no limit. This one only holds an optimum of the
        formulation's own objective, with nothing else demanded. A box with a shorter τ, or with
        limits that are all the user's, says by itself which designs are meant.
        """
        if not self._is_timed or problem.lower.size != len(self.axes):
            return
        lower, upper = self._box()
        is_inherited = (problem.lower[1:3] == lower[1:3]).any() or problem.upper[0] == upper[0]
        if problem.lower[2] > lower[2] or not is_inherited:
            return
        objective = problem.objective
        changes = {
            "objective": not (isinstance(objective, _AtPoints) and objective.formulation is self),
            "conormal": problem.conormal is not None,
            "integer": problem.integer.any(),
            "lower": (problem.lower > lower).any(),
            "upper": (problem.upper < upper).any(),
        }
        for field in filter(changes.get, changes):
            raise InputError(
                field,
                f"is not what this box was made for: it ends at {self.axes[2]} = "
                f"{lower[2]:.6g}, past which no design has a better {self.objective.name}, so "
                "the new optimum may lie outside. Give a wpr_plugins.Objective as "
                "wpr_plugins.problem(..., objective=...). To search only shorter charging times "
                "on purpose, raise lower[2]",
            )

    def most_cost(self) -> float:
        """A cost that no optimum passes. Past it, not even the highest SNR beats the start."""
        if not self._is_timed:
            return self.energy_weight * ROOM
        reduced, at_start = self.reduced, -float(self.start.x[2])
        snr = min(reduced.most_in_total, self.most_amplitude(reduced.most_allowed) ** 2)
        share = self.objective.least_time_share(snr + reduced.most_direct, self.value(self.start))
        return max(ROOM / share - 2, at_start)

    def ceiling(self) -> float:
        """A value that no design passes: each relay gets a beam of its own, and its own limit.

        Between two values of τ, the SNR is at most the longer one's, and t the shorter one's.
        """
        if not self._is_timed:
            return float(self.objective.of(self.most_snr(np.ones(1)), np.full(1, 0.5))[0])
        steps, reduced = np.exp(np.arange(-10.0, 30.0, 0.125)), self.reduced
        snr = np.append(self.most_snr(steps), reduced.most_in_total + reduced.most_direct * ROOM)
        return float(self.objective.of(snr, 1 / (2 + np.append(0, steps))).max())

    def most_amplitude(self, power: Floats) -> Any:
        """`V <= Σ sqrt(|g_n|² p_n κ_n / (1 + κ_n))`, if each relay had a beam of its own."""
        reduced = self.reduced
        each = np.sqrt(reduced.link_gain * power * (reduced.most_snr / (1 + reduced.most_snr)))
        if reduced.most_active < reduced.relays:
            each = np.sort(each)[..., -reduced.most_active :]
        return each.sum(axis=-1) * ROOM

    def most_snr(self, charging: Floats) -> Floats:
        """An SNR that no design passes at each τ."""
        signal = self.most_amplitude(self._most_power(charging)) ** 2
        # V² is below both `signal` and `X * total`.
        relayed = signal / (1 + signal / (self.reduced.most_in_total or 1.0))
        return np.asarray((relayed + self.reduced.most_direct) * (1 + 1e-9))

    def _most_power(self, charging: Floats) -> Floats:
        """What each relay may send at each τ."""
        times = charging[:, None] if self._is_timed else np.ones((len(charging), 1))
        return np.clip(
            times * self.most_harvested - self.reduced.circuit, 0, self.reduced.most_allowed
        )

    def _parts(self, point: Floats) -> tuple[float, float, float, float]:
        """V, X, the cost and D. A V that is as nothing beside D is 0."""
        amplitude, noise, *rest = point.tolist()
        direct = max(rest[-1], 0.0) if self.reduced.most_direct else 0.0
        is_heard = amplitude > 0 and amplitude**2 > 1e-11 * direct
        return amplitude * is_heard, -noise, -rest[0] if self._has_cost else 0.0, direct

    def _cost_slope(self, cost: float) -> list[tuple[int, float, float]]:
        return [(2, cost, self._signal_per_cost)] if self._has_cost else []

    @cached_property
    def _signal_per_cost(self) -> float:
        """No relay sends more than τ times its most, nor more than reaches its antenna."""
        network = self.reduced.network
        per_cost = self.most_harvested if self._is_timed else np.inf
        if self.energy_weight:
            received = network.most_received[self.reduced.live] / network.noise_power
            received = received * (self.reduced.efficiency if self.reduced.is_linear else 1 + 1e-9)
            per_cost = np.minimum(per_cost, received / self.energy_weight)
        return float(self.most_amplitude(np.asarray(per_cost))) ** 2

    @cached_property
    def _direct_per_cost(self) -> float:
        hap = self.reduced.hap
        gain = float(np.linalg.norm(hap.channels[-1] / hap.lengths)) ** 2
        return gain / self.energy_weight * ROOM


@attrs.frozen(eq=False)
class _AtPoints(monoopt.Objective):
    """A relay objective as a function of a scheme's coordinates."""

    formulation: Formulation
    _region: NormalSet

    def __call__(self, points: Floats) -> Floats:
        return self.formulation.values(points)

    def polytope(self, problem: Problem) -> Polytope | None:
        """It rests on the form of the scheme's cuts, and on a box with a corner at zero."""
        formulation = self.formulation
        corner = np.where(formulation.is_gain, problem.lower, problem.upper)
        if problem.normal is not self._region or corner.any():
            return None
        return formulation.objective.polytope(formulation.axes, problem.upper - problem.lower)
