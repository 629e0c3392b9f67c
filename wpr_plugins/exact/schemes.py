"""The coordinates in which each scheme is a monotonic problem."""

import math
from abc import ABC, abstractmethod

import numpy as np

from monoopt import HalfSpace, Member, NormalSet, Polytope, Problem
from wpr_plugins.exact.polytopes import SplittingPolytope, SwitchingPolytope
from wpr_plugins.exact.program import BUDGET, CHARGING, CONSTANT, NOISE, Query
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.exact.repair import Allocation
from wpr_plugins.model.fields import Floats

# Leaves room for rounding in the box's limits and in cuts.
_ROOM = 1 + 1e-12
# How far past a point's X a solve may go. Further would spoil its scaling.
_REACH = 30


class Scheme(ABC):
    """Points are `(height, -X, ...)`, where the height grows with V.

    Attributes:
        switching: Whether the HAP has a time of its own for charging.
        start: The best design with one relay, among a grid of them.
    """

    switching: bool

    def __init__(self, reduced: ReducedNetwork) -> None:
        self.reduced = reduced
        self._harvest = reduced.harvest(reduced.most_received * _ROOM)
        self.start = self.member(self._best_single_relay())

    @abstractmethod
    def rate(self, points: Floats) -> Floats:
        """The objective, in bit/s/Hz."""

    @abstractmethod
    def point(self, amplitude: float, noise: float, charging: float) -> Floats:
        """The coordinates of V, X and τ."""

    @abstractmethod
    def query(self, point: Floats) -> Query:
        """The solve that decides whether `point` is reached."""

    def bolder_query(self, point: Floats) -> Query | None:
        """A solve that gets nearer to the optimum, and cuts off `point` if that is above it."""
        return None

    @abstractmethod
    def cut(self, bound: Floats) -> HalfSpace:
        """The half-space that follows from a bound on V with no negative coefficient."""

    @abstractmethod
    def free_cuts(self, point: Floats) -> list[HalfSpace]:
        """Cuts that need no solve, if `point` is well outside them. They keep X and τ off 0."""

    @abstractmethod
    def _most_charging(self) -> float:
        """A τ that no optimum passes."""

    @abstractmethod
    def _polytope(self, height: float, noise: float, charging: float) -> Polytope:
        """The box with these limits."""

    @abstractmethod
    def _grid(self) -> tuple[Floats, Floats, Floats]:
        """Choices of τ, and of the shares of its input that a relay harvests and forwards."""

    def member(self, allocation: Allocation, design: object = None) -> Member:
        """The point that an allocation reaches, by default with that as its witness."""
        point = self.point(float(allocation.amplitude.sum()), allocation.noise, allocation.charging)
        return Member(point, design or allocation)

    def value(self, member: Member) -> float:
        """The rate of one member."""
        return float(self.rate(member.x[None])[0])

    def problem(self, region: NormalSet) -> Problem:
        """The search for the largest rate in `region`."""
        charging = self._most_charging()
        power = np.minimum(self.reduced.most_allowed, charging * self._harvest)
        noise = float(self.reduced.link_gain @ power) * _ROOM
        upper = self.point(self._most_amplitude(power), 0.0, 0.0)
        return Problem(
            self.rate,
            self.point(0.0, noise, charging),
            upper,
            normal=region,
            start=self.start,
            polytope=lambda: self._polytope(float(upper[0]), noise, charging),
        )

    def _most_amplitude(self, power: Floats) -> float:
        snr = self.reduced.most_received
        return float(np.sqrt(self.reduced.link_gain * power * (snr / (1 + snr))).sum()) * _ROOM

    def _best_single_relay(self) -> Allocation:
        reduced = self.reduced
        charging, harvested, forwarded = self._grid()
        inputs = harvested[:, None] * reduced.most_received
        snr = forwarded[:, None] * reduced.most_received
        power = np.minimum(
            charging[:, None] * reduced.harvest(inputs), reduced.most_allowed / _ROOM
        )
        noise = reduced.link_gain * power / (1 + snr)
        rates = np.log1p(snr * noise / (1 + noise)) / (2 + charging[:, None])
        choice, relay = best = np.unravel_index(np.argmax(rates), rates.shape)
        alone = np.arange(reduced.relays) == relay
        beam = reduced.channels[relay] / np.linalg.norm(reduced.channels[relay])
        return Allocation(
            beam=beam,
            energy=np.outer(beam, beam.conj()) if self.switching else None,
            split=None if self.switching else alone * harvested[choice],
            charging=float(charging[choice]),
            inputs=alone * inputs[best],
            power=alone * power[best],
            amplitude=alone * math.sqrt(snr[best] * noise[best]),
            noise=float(noise[best]),
        )


class PowerSplitting(Scheme):
    """Points are `(V, -X)`."""

    switching = False

    def rate(self, points: Floats) -> Floats:
        """See `Scheme.rate`."""
        return np.log1p(points[:, 0] ** 2 / (1 - points[:, 1])) / (2 * math.log(2))

    def point(self, amplitude: float, noise: float, charging: float) -> Floats:
        """See `Scheme.point`."""
        return np.array([amplitude, -noise])

    def query(self, point: Floats) -> Query:
        """See `Scheme.query`."""
        return Query(-float(point[1]), 1.0)

    def bolder_query(self, point: Floats) -> Query:
        """Maximise along the rate's gradient."""
        amplitude, noise = float(point[0]), -float(point[1])
        return Query(_REACH * noise, 1.0, price=amplitude / (2 * (1 + noise)))

    def cut(self, bound: Floats) -> HalfSpace:
        """See `Scheme.cut`."""
        return HalfSpace([1.0, bound[NOISE] * _ROOM], (bound[CONSTANT] + bound[BUDGET]) * _ROOM)

    def free_cuts(self, point: Floats) -> list[HalfSpace]:
        """A tangent of `V² <= X Σ κ_n`."""
        amplitude, noise, total = float(point[0]), -float(point[1]), self.reduced.most_in_total
        if amplitude**2 <= 1.5 * noise * total:
            return []
        touch = math.sqrt(noise * total) or amplitude / 2
        return [HalfSpace([1.0, total / (2 * touch)], touch / 2)]

    def _most_charging(self) -> float:
        return 1.0

    def _polytope(self, height: float, noise: float, charging: float) -> Polytope:
        return SplittingPolytope(height, noise)

    def _grid(self) -> tuple[Floats, Floats, Floats]:
        split = 1 / (1 + np.exp(np.arange(-16.0, 17.0)))
        return np.ones(len(split)), split, 1 - split


class TimeSwitching(Scheme):
    """Points are `(V², -X, -τ)`.

    Scaling X, τ and the power limits by one factor scales V² by that factor. So V², and not only
    V, is concave, and a cut on it is exact along a whole ray of X and τ.
    """

    switching = True

    def rate(self, points: Floats) -> Floats:
        """See `Scheme.rate`."""
        return np.log1p(points[:, 0] / (1 - points[:, 1])) / ((2 - points[:, 2]) * math.log(2))

    def point(self, amplitude: float, noise: float, charging: float) -> Floats:
        """See `Scheme.point`."""
        return np.array([amplitude**2, -noise, -charging])

    def query(self, point: Floats) -> Query:
        """See `Scheme.query`."""
        return Query(-float(point[1]), -float(point[2]))

    def cut(self, bound: Floats) -> HalfSpace:
        """`sqrt(λ) V <= a + λ ℓ` holds for every factor λ, and the best λ gives `V² <= 4 a ℓ`."""
        slopes = 4 * _ROOM * bound[CONSTANT] * bound
        return HalfSpace([1.0, slopes[NOISE], slopes[CHARGING]], slopes[BUDGET])

    def free_cuts(self, point: Floats) -> list[HalfSpace]:
        """`V² <= X Σ κ_n`, and V² against τ if every relay had all the energy."""
        normals = ([1, self.reduced.most_in_total, 0], [1, 0, self._signal_per_charging])
        signal, noise, charging = np.abs(point).tolist()
        return [
            HalfSpace(normal, 0.0)
            for normal in normals
            if signal > 1.001 * (normal[1] * noise + normal[2] * charging)
        ]

    @property
    def _signal_per_charging(self) -> float:
        return self._most_amplitude(self._harvest) ** 2

    def _most_charging(self) -> float:
        snr = min(self.reduced.most_in_total, self._most_amplitude(self.reduced.most_allowed) ** 2)
        reached = max(self.value(self.start), 1e-250)
        return math.log1p(snr) / math.log(2) / reached * _ROOM - 2

    def _polytope(self, height: float, noise: float, charging: float) -> Polytope:
        return SwitchingPolytope(height, noise, charging)

    def _grid(self) -> tuple[Floats, Floats, Floats]:
        charging = np.exp(np.arange(-20.0, 13.0))
        return charging, np.ones(len(charging)), np.ones(len(charging))
