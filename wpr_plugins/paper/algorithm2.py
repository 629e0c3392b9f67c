"""Algorithm 2, for power splitting: polyblock over X and Y.

It forces `y = θ x∘g`, so that `SNR = X Y / (1 + X)` with `Y = Σ κ_n` and `θ² = Y / X`.
"""

import math
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from monoopt import Answer, Member, NormalSet, Problem, Projection, Ray, Status, Verdict
from monoopt.conic import ConicBuilder, ConicSolver
from wpr_plugins.exact.beams import factorize, one_beam
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.methods.attempt import Attempt, Steps
from wpr_plugins.model.design import Design
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.paper.designs import offer_repaired
from wpr_plugins.paper.polyblock import search
from wpr_plugins.paper.power_limits import impose_limits


def algorithm_2(attempt: Attempt) -> Steps:
    """Search Ω_p, and keep the best design on the way."""
    reduced = ReducedNetwork(attempt.task.network)
    region = SplittingSet(reduced, attempt.task.solver, partial(offer_repaired, attempt))
    status = yield from search(attempt, region.problem())
    return Status.HEURISTIC if status is Status.OPTIMAL else status


@attrs.define(eq=False)
class SplittingSet(NormalSet):
    """The set Ω_p of the points `(X, Y)` that the restricted problem reaches, at any rank.

    Attributes:
        offer: Is given the design, still to be repaired, of each member that is the best so far.
    """

    reduced: ReducedNetwork
    solver: ConicSolver
    offer: Callable[[Design], object] = lambda _: None
    _best: float = attrs.field(default=0.0, init=False)

    def problem(self) -> Problem:
        """Return the problem of searching this set, from the paper's first vertex."""
        total = float(self.reduced.most_received.sum())
        noise = float((self.reduced.efficiency * self.reduced.link_gain).max()) * total
        return Problem(_rate, [0, 0], [noise, total], normal=self, start=Member([0, 0]))

    def contains(self, point: Floats) -> Answer:
        """See `NormalSet.contains`. On the axes, where the rate is 0, θ is not defined."""
        if not (point > 0).all():
            return Answer(Verdict.UNDECIDED if point.any() else Verdict.INSIDE)
        projection = self.project_from_zero(point)
        if projection.member is not None and (projection.member.x >= point).all():
            return Answer(Verdict.INSIDE, projection.member)
        verdict = Verdict.OUTSIDE if projection.outer < 1 else Verdict.UNDECIDED
        return Answer(verdict, projection.member)

    def project(self, ray: Ray) -> Projection | None:
        """See `NormalSet.project`. Only along a ray from zero is θ constant."""
        return None if ray.origin.any() else self.project_from_zero(ray.target)

    def project_from_zero(self, vertex: Floats) -> Projection:
        """Project `vertex` by one SDP, which finds the largest Y at its θ."""
        reduced, slope = self.reduced, float(vertex[1] / vertex[0])
        reach = slope * reduced.link_gain  # θ² |g_n|²: each relay needs κ (κ + 1) <= reach * p.
        builder = ConicBuilder()
        power, snr = builder.variables(reduced.relays), builder.variables(reduced.relays)
        covariance = builder.covariance(reduced.span)
        builder.nonnegative(1.0 - covariance.trace())
        received = covariance.quadratic_forms(reduced.channels)
        builder.nonnegative(received - snr - power * (1 / reduced.efficiency))
        builder.nonnegative(snr)
        builder.squares_below_product([snr], reach * power - snr, 1.0)
        others = impose_limits(builder, reduced, power)

        most_snr = np.minimum(
            self._affordable(reduced.most_received, reach), _root(1.0, reach * self._most_power)
        )
        limits = np.concatenate(
            [most_snr * (most_snr + 1) / reach, most_snr, np.ones(reduced.span**2), others]
        )
        outcome = builder.maximize(snr.sum()).solve(self.solver, np.empty(0), limits[:, None])
        member = None
        if (solution := outcome.solution) is not None:
            wanted = np.clip(solution[snr.span], 0, most_snr)
            member = self._repair(covariance.value(solution), wanted, slope)
        outer = 1.0 if outcome.bound is None else outcome.bound[0] / vertex[1]
        return Projection(member, float(np.clip(outer, 0, 1)))

    @property
    def _most_power(self) -> Floats:
        reduced = self.reduced
        return np.minimum(reduced.most_allowed, reduced.efficiency * reduced.most_received)

    def _affordable(self, received: Floats, reach: Floats) -> Floats:
        """Return the κ at which each relay harvests just the power that it needs."""
        paid = reach * self.reduced.efficiency
        return _root(1 + paid, paid * received)

    def _repair(self, covariance: Complexes, snr: Floats, slope: float) -> Member:
        """Return a member near a solver's solution."""
        reduced, reach = self.reduced, slope * self.reduced.link_gain
        needed = snr + snr * (snr + 1) / (reach * reduced.efficiency)
        beams = reduced.hap.topped_up(factorize(covariance), needed)
        snr = np.minimum(snr, self._affordable(reduced.heard(beams.T).sum(axis=0), reach))
        snr /= max(1.0, reduced.load(snr * (snr + 1) / reach))
        point = np.array([snr.sum() / slope, snr.sum()])
        if (rate := float(_rate(point[None])[0])) > self._best:
            self._best = rate
            self.offer(self._design(one_beam(beams, reduced.channels), snr * (snr + 1) / reach))
        return Member(point)

    def _design(self, beam: Complexes, power: Floats) -> Design:
        """Return a design in which each split just pays for its power, or is half if none can."""
        reduced, split = self.reduced, np.zeros(self.reduced.network.relays)
        harvest = reduced.efficiency * reduced.heard(beam)
        pays = harvest > power
        split[reduced.live] = np.divide(power, harvest, out=np.full(len(power), 0.5), where=pays)
        return Design(
            time_share=0.5,
            relay_power=reduced.in_watts(power),
            relay_phase=np.zeros(len(split)),
            information_beam=reduced.basis @ beam,
            split_ratio=split,
        )


def _rate(points: Floats) -> Floats:
    noise, signal = points.T
    return np.asarray(np.log1p(signal * noise / (1 + noise)) / (2 * math.log(2)))


def _root(linear: Floats | float, constant: Floats) -> Floats:
    """Return the positive κ with `κ² + linear * κ = constant`."""
    return np.asarray(2 * constant / (linear + np.sqrt(linear**2 + 4 * constant)))
