"""The method that proves the optimum: the scheme's own search, with its design checked."""

import time

import attrs

from monoopt import Result, Status
from wpr_plugins.methods.method import Method
from wpr_plugins.methods.validation import checked_bound, validated
from wpr_plugins.scheme import Task

# Tuning: a design may fall this share short of the search's value by rounding, and stay `optimal`.
_VALUE_RTOL = 1e-12


class _Exact(Method):
    def __init__(self) -> None:
        summary = "Proves the global optimum"
        super().__init__(name="exact", summary=summary)

    def __attrs_post_init__(self) -> None:
        """It has neither `design` nor `search`."""

    def check(self, task: Task) -> None:
        task.scheme.check(task)

    def solve(self, task: Task) -> Result:
        """The value is what the physical model gives for the design, whatever the search said."""
        started = time.perf_counter()
        options, result = task.options, task.scheme.solve(task)
        if result.x is None and result.design is None:
            return result
        design, _, value = validated(task, result.design, "scheme", task.scheme.name)
        status, reason = result.status, result.reason
        is_open = result.bound > value + (options.atol or 0.0) + options.rtol * abs(value)
        if status is Status.OPTIMAL and is_open and result.value - value > _VALUE_RTOL * abs(value):
            status = Status.STALLED
            reason = f"the design gives {value:.9g} in the physical model, not {result.value:.9g}"
        return attrs.evolve(
            result,
            status=status,
            reason=reason,
            value=value,
            bound=checked_bound(result.bound, value),
            design=design,
            seconds=time.perf_counter() - started,
        )


EXACT = _Exact()
