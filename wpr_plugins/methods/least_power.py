"""The least HAP power at which a method reaches a rate, as an algorithm of the engine.

The best rate never falls as the power rises. So a design that reaches the target lowers the value,
and a bound below the target raises the bound. Each is found by a secant search on the logarithms,
with bisection as its safeguard.
"""

import math
from collections import Counter
from collections.abc import Generator
from typing import NamedTuple

import attrs

import monoopt
from monoopt import Algorithm, Member, Problem, Progress, Result, Run, Status
from wpr_plugins.methods.attempt import own_reason
from wpr_plugins.methods.exact import EXACT
from wpr_plugins.methods.method import Method
from wpr_plugins.methods.verdict import judged
from wpr_plugins.model.design import Design
from wpr_plugins.model.fields import Floats
from wpr_plugins.model.network import variant
from wpr_plugins.objectives.least_power import LeastHapPower
from wpr_plugins.objectives.rate import Rate
from wpr_plugins.scheme import Task, metered

_LEAST_POWER = 1e-50
_LONGEST_STEP = math.log(1e3)
# The rate may grow far more slowly than the power. Trials stop as soon as they have decided.
_FINER = 1e-3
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
        problem = Problem(_height, 0, task.network.hap_power, minimize=True)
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
        """Maximise the rate at this power. Also gives whether a limit has stopped that."""
        task, target, decisions = _for_rate(self._task, power), self._target, [False]

        def has_decided(step: Progress) -> bool:
            margin = max(step.value - target, target - step.bound)
            decisions[0] = margin > 0 and step.bound - step.value <= max(
                margin / 3, task.options.rtol * target
            )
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
                options, rtol=max(options.rtol * _FINER, 1e-9), callback=has_decided
            )
        result = self._method.solve(attrs.evolve(task, options=options))
        self.counts.update({**result.counts, "powers_tried": 1})
        self._trials.append(
            _Trial(math.log(power), *map(self._excess, (result.value, result.bound)))
        )
        if result.value >= target:
            design = _turned_down(result.design, power / self._task.network.hap_power)
            design, _, value = judged(self._task, design, "method", self._method.name)
            run.offer(Member([-min(value, self._task.network.hap_power)], design))
        return result, result.status in _STOPS and not decisions[0]

    def _excess(self, rate: float) -> float:
        """The logarithm of a ratio of SNRs, which is nearly linear in that of the power."""
        if rate <= 0:
            return -math.inf
        own, wanted = (it * math.log(4) for it in (rate, self._target))
        excess = own - wanted + math.log(math.expm1(-own) / math.expm1(-wanted))
        return max(excess, 0) if rate >= self._target else min(excess, -1e-300)

    def _next_power(self, run: Run) -> float | None:
        """First find where designs begin to reach the target, then where bounds cease to."""
        step = max(0.45 * run.tolerance / abs(run.value), 1e-10)
        step = step if run.best else max(0.45 * run.options.rtol, 1e-10)
        for side in ("value", "bound") if self._method is EXACT else ("value",):
            points = [(trial.power, getattr(trial, side)) for trial in self._trials]
            high = min((power for power, excess in points if excess >= 0), default=-math.inf)
            high = min(high, math.log(-run.value)) if run.best else high
            below = [power for power, excess in points if excess < 0 and power <= high]
            low = max(below, default=-math.inf)
            if high > max(low + 1.1 * step, math.log(_LEAST_POWER)):
                return math.exp(self._between(low, high, points, step))
        return None

    def _between(
        self, low: float, high: float, points: list[tuple[float, float]], step: float
    ) -> float:
        """A step past the secant's root, towards the further end, so that two trials close it."""
        (power, excess), *others = sorted(points, key=lambda point: abs(point[1]))
        slope = 1.0
        if others and math.isfinite(others[0][1]) and others[0][0] != power:
            slope = max((others[0][1] - excess) / (others[0][0] - power), 1e-12)
        root = power - excess / slope
        self._widths.append(high - low)
        if low == -math.inf:
            least = step * 4 ** (len(self._widths) - 1)
            return high - min(max(high - root + step, least), _LONGEST_STEP)
        is_slow = len(self._widths) > 3 and self._widths[-1] > self._widths[-4] / 2
        if is_slow or not low - step <= root <= high + step or high - low <= 2 * step:
            return (low + high) / 2
        root += step if high - root > root - low else -step
        return min(max(root, low + step), high - step)


def _for_rate(task: Task, power: float) -> Task:
    network = variant(task.network, hap_power=power, objective=None)
    return attrs.evolve(task, network=network, objective=Rate())


def _turned_down(design: Design, share: float) -> Design:
    """The same beams in watts, for a HAP that has `1 / share` times the power."""
    energy = design.energy_covariance
    return attrs.evolve(
        design,
        information_beam=design.information_beam * math.sqrt(share),
        energy_covariance=None if energy is None else energy * share,
    )


def _height(points: Floats) -> Floats:
    return points[:, 0]
