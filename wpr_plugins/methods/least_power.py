"""The least HAP power at which a method reaches a rate, as an algorithm of the engine.

The best rate never falls as the power rises. So a design that reaches the target lowers the value,
and a bound below the target raises the bound. Each is found by a secant search on the logarithms,
with bisection as its safeguard.
"""

import math
import sys
from collections import Counter
from collections.abc import Generator
from typing import NamedTuple

import attrs

import monoopt
from monoopt import Algorithm, Member, Problem, Progress, Result, Run, Status
from wpr_plugins.methods.attempt import first_coordinate, own_reason
from wpr_plugins.methods.exact import EXACT
from wpr_plugins.methods.method import Method
from wpr_plugins.methods.validation import validated
from wpr_plugins.model.design import Design
from wpr_plugins.model.network import variant
from wpr_plugins.objectives.least_power import LeastHapPower
from wpr_plugins.objectives.rate import Rate
from wpr_plugins.scheme import Task, metered

# Limit: no power below this is tried, in watts.
_LEAST_POWER = 1e-50

# Tuning:
# Until a power falls short, a step divides it by at most 1000, and the least step grows fourfold.
# Longer steps find a bracket sooner, and a wider one.
_LONGEST_STEP, _STEP_GROWTH = math.log(1e3), 4
# The shortest step is this share of the tolerance, so that one on each side of the root closes it.
_STEP_SHARE = 0.45
# No step is shorter than this, which no trial could resolve.
_SHORTEST_STEP = 1e-10
# A bracket within this many shortest steps is closed. It is above 1 to allow for rounding.
_CLOSED_STEPS = 1.1
# The rate may grow far more slowly than the power, so a trial has this share of rtol, down to what
# solvers resolve. That costs little, as a trial stops as soon as it has decided.
_TRIAL_RTOL_SHARE, _FINEST_TRIAL_RTOL = 1e-3, 1e-9
# A trial has decided once its gap is this share of its distance from the target. A smaller share
# takes more solves, and gives the secant a better point.
_DECIDED_GAP_SHARE = 1 / 3
# A secant's slope counts as at least this, so that its root is finite.
_LEAST_SLOPE = 1e-12

_STOPS = (Status.TIME_LIMIT, Status.MEMORY_LIMIT, Status.INTERRUPTED)


@attrs.frozen
class PowerSearch:
    """A method, made to minimise the power. It has the two functions of a `Method`."""

    method: Method

    def check(self, task: Task) -> None:
        """See `Method.check`."""
        self.method.check(_for_rate(task, task.network.hap_power))

    def solve(self, task: Task) -> Result:
        """See `Method.solve`. The result's point is the power."""
        search = _Bracketing(self.method, task)
        problem = Problem(first_coordinate, 0, task.network.hap_power, minimize=True)
        atol, time_left = task.options.atol or 0.0, task.solver.time_left
        options = attrs.evolve(task.options, atol=atol, time_limit=time_left)
        result = monoopt.solve(problem, search, options)
        if self.method is not EXACT and result.status is Status.OPTIMAL:
            result = attrs.evolve(result, status=Status.HEURISTIC)
        result = attrs.evolve(result, counts=dict(search.counts), reason=own_reason(result))
        return metered(task, result)


class _Trial(NamedTuple):
    """The logarithm of a power, and how far the rate and its bound pass the target there."""

    power: float
    value: float
    bound: float


class _Bracketing(Algorithm):
    """The driver mirrors a minimisation, so powers are offered and yielded with a minus."""

    def __init__(self, method: Method, task: Task) -> None:
        assert isinstance(task.objective, LeastHapPower)
        self._method, self._task, self._target = method, task, task.objective.target_rate
        self._trials: list[_Trial] = []
        self._widths: list[float] = []
        self.counts: Counter[str] = Counter()

    def search(self, run: Run) -> Generator[float, None, Status]:
        power: float | None = self._task.network.hap_power
        lower, status, reason = 0.0, Status.STALLED, "the rate hardly grows with the power here"
        while power is not None:
            result, is_stopped = self._try(run, power)
            if result.bound < self._target:
                lower = math.inf if len(self._trials) == 1 else max(lower, power)
            elif result.value < self._target and result.status is not Status.OPTIMAL:
                status, reason = result.status, result.reason
            yield -lower
            if is_stopped:
                return result.status
            power = self._next_power(run)
        run.leave_open(-lower, reason)
        return status if self._method is EXACT else Status.HEURISTIC

    def _try(self, run: Run, power: float) -> tuple[Result, bool]:
        """Maximise the rate at this power. Returns the result, and whether a limit stopped it."""
        task, target, decisions = _for_rate(self._task, power), self._target, [False]

        def has_decided(step: Progress) -> bool:
            margin = max(step.value - target, target - step.bound)
            enough = max(margin * _DECIDED_GAP_SHARE, task.options.rtol * target)
            is_out_of_reach = step.bound < target and not self._trials
            decisions[0] = is_out_of_reach or (margin > 0 and step.bound - step.value <= enough)
            return decisions[0]

        options = attrs.evolve(
            task.options,
            time_limit=task.solver.time_left,
            iteration_limit=None,
            callback=None,
            atol=0.0,
        )
        if self._method is EXACT:
            options = attrs.evolve(
                options,
                rtol=max(options.rtol * _TRIAL_RTOL_SHARE, _FINEST_TRIAL_RTOL),
                callback=has_decided,
            )
        result = self._method.solve(attrs.evolve(task, options=options))
        self.counts.update({**result.counts, "powers_tried": 1})
        self._trials.append(
            _Trial(math.log(power), *map(self._excess, (result.value, result.bound)))
        )
        if result.value >= target:
            design = _turned_down(result.design, power / self._task.network.hap_power)
            design, _, value = validated(self._task, design, "method", self._method.name)
            run.offer(Member([-min(value, self._task.network.hap_power)], design))
        return result, result.status in _STOPS and not decisions[0]

    def _excess(self, rate: float) -> float:
        """Returns the logarithm of the rate's SNR over the target's, both at a time share of 1/2.

        It is nearly linear in the logarithm of the power, and negative just if the rate is short.
        """
        if rate <= 0:
            return -math.inf
        own, wanted = (it * math.log(4) for it in (rate, self._target))
        excess = own - wanted + math.log(math.expm1(-own) / math.expm1(-wanted))
        return max(excess, 0) if rate >= self._target else min(excess, -sys.float_info.min)

    def _next_power(self, run: Run) -> float | None:
        """Returns the power to try next, or `None` if both brackets are closed.

        The first is where designs begin to reach the target, and the second where bounds do.
        """
        tolerance = run.tolerance / abs(run.value) if run.best else run.options.rtol
        step = max(_STEP_SHARE * tolerance, _SHORTEST_STEP)
        for side in ("value", "bound") if self._method is EXACT else ("value",):
            points = [(trial.power, getattr(trial, side)) for trial in self._trials]
            high = min((power for power, excess in points if excess >= 0), default=-math.inf)
            high = min(high, math.log(-run.value)) if run.best else high
            below = [power for power, excess in points if excess < 0 and power <= high]
            low = max(below, default=-math.inf)
            if high > max(low + _CLOSED_STEPS * step, math.log(_LEAST_POWER)):
                return math.exp(self._between(low, high, points, step))
        return None

    def _between(
        self, low: float, high: float, points: list[tuple[float, float]], step: float
    ) -> float:
        """Returns the logarithm of a power between `low` and `high`.

        It lies a step past the secant's root, towards the further end, so that two trials can
        close the bracket.
        """
        (power, excess), *others = sorted(points, key=lambda point: abs(point[1]))
        slope = 1.0
        if others and math.isfinite(others[0][1]) and others[0][0] != power:
            slope = max((others[0][1] - excess) / (others[0][0] - power), _LEAST_SLOPE)
        root = power - excess / slope
        self._widths.append(high - low)
        if low == -math.inf:
            least = step * _STEP_GROWTH ** (len(self._widths) - 1)
            return high - min(max(high - root + step, least), _LONGEST_STEP)
        # Bisect if three steps have not halved the bracket.
        is_slow = len(self._widths) > 3 and self._widths[-1] > self._widths[-4] / 2
        if is_slow or not low - step <= root <= high + step or high - low <= 2 * step:
            return (low + high) / 2
        root += step if high - root > root - low else -step
        return min(max(root, low + step), high - step)


def _for_rate(task: Task, power: float) -> Task:
    network = variant(task.network, hap_power=power, objective=None)
    return attrs.evolve(task, network=network, objective=Rate())


def _turned_down(design: Design, share: float) -> Design:
    """Returns the same beams in watts, for a HAP that has `1 / share` times the power."""
    energy = design.energy_covariance
    return attrs.evolve(
        design,
        information_beam=design.information_beam * math.sqrt(share),
        energy_covariance=None if energy is None else energy * share,
    )
