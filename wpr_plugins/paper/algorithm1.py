"""Algorithm 1, for time switching: polyblock over t and γ, in turn with the information beam."""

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
from wpr_plugins.model.design import Design, evaluate
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.paper.designs import first_beam, offer_repaired
from wpr_plugins.paper.polyblock import search
from wpr_plugins.paper.power_limits import impose_limits

# Tuning:
# A projection ends after so many solves, or so many without a verdict, or at this relative width.
# Each trades solves against the depth of the cut.
_MOST_BISECTIONS = 100
_MOST_UNDECIDED = 3
_FINEST_BISECTION = 1e-9
# In the beam update, a quantity that must not be zero is at least this share of its usual size.
_LEAST_SHARE = 1e-12


def algorithm_1(attempt: Attempt) -> Steps:
    """Search Ω for a fixed beam, and update the beam, until that gains no more."""
    task, offer = attempt.task, partial(offer_repaired, attempt)
    reduced, rtol, atol = ReducedNetwork(task.network), task.options.rtol, task.options.atol or 0.0
    beam = first_beam(reduced)
    while True:
        # The rate moves at most twice as fast as λ, so a vertex that is this near the set closes.
        accuracy = max(rtol, atol / attempt.bound) / 4
        region = SwitchingSet(reduced, task.solver, beam, accuracy, offer)
        assert attempt.design is not None
        reached = Member([attempt.design.time_share, evaluate(task.network, attempt.design).snr])
        status = yield from search(attempt, attrs.evolve(region.problem(), start=reached))
        if status is not Status.OPTIMAL:
            return status
        before, updated = attempt.value, update_beam(reduced, task.solver, attempt.design)
        if updated is None:
            attempt.reason = "the backend gave no solution for the beam update"
            return Status.STALLED
        offer(updated)
        if attempt.value <= before + atol + rtol * before:
            return Status.HEURISTIC
        yield
        beam = reduced.basis.conj().T @ attempt.design.information_beam


class SwitchingSet(NormalSet):
    """The set Ω of the points `(t, γ)` that one information beam reaches.

    With `c_n² = p_n`, the SNR is `cᵀ A c / (1 + cᵀ B c)`, where `A = a aᵀ` and B is diagonal.

    Args:
        beam: The information beam, in the span.
        accuracy: The relative width to which a projection narrows λ.
        offer: Is given the design, still to be repaired, of each member that is the best so far.
    """

    def __init__(
        self,
        reduced: ReducedNetwork,
        solver: ConicSolver,
        beam: Complexes,
        accuracy: float,
        offer: Callable[[Design], object] = lambda _: None,
    ) -> None:
        self._reduced, self._solver, self._beam, self._offer = reduced, solver, beam, offer
        self._accuracy, self._best = max(accuracy, _FINEST_BISECTION), 0.0
        self._heard = reduced.heard(beam)
        self._noise_gain = reduced.link_gain / (1 + self._heard)
        self._signal_gain = np.sqrt(self._heard * self._noise_gain)

        self._builder = builder = ConicBuilder(parameters=1)
        self._products = builder.covariance(reduced.relays)  # C, which stands for c cᵀ.
        self._energy = builder.covariance(reduced.span)  # τ W_e.
        self._power = self._products.entries[: reduced.relays]
        builder.nonnegative(builder.parameters - self._energy.trace())
        received = self._energy.quadratic_forms(reduced.channels)
        builder.nonnegative(reduced.efficiency * received - self._power)
        self._other_limits = impose_limits(builder, reduced, self._power)

    def problem(self) -> Problem:
        """Return the problem of searching this set, from the vertex `(1/2, Σ κ_n)`."""
        return Problem(_rate, [0, 0], [0.5, self._heard.sum()], normal=self)

    def contains(self, point: Floats) -> Answer:
        """Compare γ with `q = max tr(C (A - γ B))`. At t = 0, the charging time is not defined."""
        share, snr = point.tolist()
        if snr <= 0:
            return Answer(Verdict.INSIDE)
        if share <= 0 or share >= 0.5:
            return Answer(Verdict.OUTSIDE if share > 0 else Verdict.UNDECIDED)
        charging, gains = (1 - 2 * share) / share, self._signal_gain[None].astype(complex)
        noise = (snr * self._noise_gain) @ self._power
        program = self._builder.maximize(self._products.quadratic_forms(gains) - noise)
        outcome = program.solve(self._solver, np.array([charging]), self._limits(charging))
        member = None if outcome.solution is None else self._repair(share, outcome.solution)
        if member is not None and member.x[1] >= snr:
            return Answer(Verdict.INSIDE, member)
        is_outside = outcome.bound is not None and outcome.bound @ [1, charging] < snr
        return Answer(Verdict.OUTSIDE if is_outside else Verdict.UNDECIDED, member)

    def project(self, ray: Ray) -> Projection:
        """Try the vertex, then bisect on λ. The design is at λ_min, and the cut at λ_max."""
        inner, outer, proven, step = 0.0, 1.0, 1.0, 1.0
        members, undecided = [], 0
        for _ in range(_MOST_BISECTIONS):
            answer = self.contains(ray.at(step))
            members += [answer.member] if answer.member else []
            inner, outer = (step, outer) if answer.verdict is Verdict.INSIDE else (inner, step)
            proven = step if answer.verdict is Verdict.OUTSIDE else proven
            undecided += answer.verdict is Verdict.UNDECIDED
            if outer - inner <= self._accuracy * outer or undecided == _MOST_UNDECIDED:
                break
            step = (inner + outer) / 2
        return Projection(max(members, key=_rate_of, default=None), proven)

    def _limits(self, charging: float) -> Floats:
        """Return limits on the variables that hold at this τ."""
        reduced = self._reduced
        harvest = charging * reduced.efficiency * reduced.most_received
        roots = np.sqrt(np.minimum(harvest, reduced.most_allowed))
        above = np.outer(roots, roots)[np.triu_indices(reduced.relays, 1)]
        energy = np.full(reduced.span**2, charging)
        limits = np.concatenate([roots**2, above, above, energy, self._other_limits])
        return np.column_stack([limits, np.zeros(len(limits))])

    def _repair(self, share: float, solution: Floats) -> Member:
        """Return a member near a solver's solution. As A >= 0, `c_n = sqrt(C_nn)` loses nothing."""
        reduced, charging = self._reduced, (1 - 2 * share) / share
        power, paid = np.maximum(solution[: reduced.relays], 0), charging * reduced.efficiency
        beams = factorize(self._energy.value(solution) / charging)
        beams = reduced.hap.topped_up(beams, power / paid)
        power = np.minimum(power, paid * reduced.heard(beams.T).sum(axis=0))
        power /= max(1.0, reduced.load(power))
        snr = (self._signal_gain @ np.sqrt(power)) ** 2 / (1 + self._noise_gain @ power)
        member = Member([share, snr])
        if (rate := _rate_of(member)) > self._best:
            self._best = rate
            self._offer(self._design(share, power, reduced.basis @ beams))
        return member

    def _design(self, share: float, power: Floats, energy_beams: Complexes) -> Design:
        reduced = self._reduced
        return Design(
            time_share=share,
            relay_power=reduced.in_watts(power),
            relay_phase=np.zeros(reduced.network.relays),
            information_beam=reduced.basis @ self._beam,
            energy_covariance=energy_beams @ energy_beams.conj().T,
        )


def _rate(points: Floats) -> Floats:
    return np.asarray(points[:, 0] * np.log1p(points[:, 1]) / math.log(2))


def _rate_of(member: Member) -> float:
    return float(_rate(member.x[None])[0])


def update_beam(reduced: ReducedNetwork, solver: ConicSolver, design: Design) -> Design | None:
    """Return the beam and powers with the largest SNR, if no relay sends more than in `design`.

    The variables v_n² and s_n are divided by `1 + X`, which makes the SNR `(Σ v_n)²` and the
    problem one SDP. The result is `None` if its solve fails. The paper leaves this step open, so
    this is our reading.
    """
    caps = design.relay_power[reduced.live] / reduced.network.noise_power
    # A cap of zero would leave the program no interior.
    sent = np.maximum(reduced.link_gain * caps, _LEAST_SHARE * (reduced.link_gain @ caps))
    builder = ConicBuilder()
    amplitude, noise, snr = (builder.variables(reduced.relays) for _ in range(3))
    scale, covariance = builder.variables(1), builder.covariance(reduced.span)  # 1 / (1 + X), W.
    builder.nonnegative(1.0 - scale - noise.sum())
    builder.squares_below_product([amplitude], noise, snr)
    builder.squares_below_product([amplitude], sent * scale - noise, 1.0)
    builder.nonnegative(covariance.quadratic_forms(reduced.channels) - snr)
    builder.nonnegative(1.0 - covariance.trace())

    heard = reduced.most_received
    forwarded = sent / (1 + heard)
    usual_scale = 1 / (1 + forwarded.sum())
    forwarded *= usual_scale
    sizes = [
        np.sqrt(forwarded * heard),
        forwarded,
        heard,
        np.full(1, usual_scale),
        np.ones(reduced.span**2),
    ]
    program = builder.maximize(amplitude.sum())
    solution = program.solve(solver, np.empty(0), np.concatenate(sizes)[:, None]).solution
    if solution is None:
        return None
    wanted = np.clip(solution[snr.span], _LEAST_SHARE * heard, heard)
    beam = one_beam(
        reduced.hap.topped_up(factorize(covariance.value(solution)), wanted), reduced.channels
    )
    signal = solution[amplitude.span] ** 2 / max(
        solution[scale.span].item(), _LEAST_SHARE * usual_scale
    )
    power = np.minimum(caps, signal * (1 + 1 / wanted) / reduced.link_gain)
    return attrs.evolve(
        design, information_beam=reduced.basis @ beam, relay_power=reduced.in_watts(power)
    )
