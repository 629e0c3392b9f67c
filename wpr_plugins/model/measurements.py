"""Turns a lab's readings into the points of a curve, and checks that they describe one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import attrs
import numpy as np
from numpy.typing import NDArray

from monoopt import InputError
from wpr_plugins.model.fields import Floats, watts

# Tuning: each of these trades refusing a noisy table against accepting a wrong one.
# A reading may be below zero by this share of the largest one.
_NOISE_SHARE = 0.05
# A relay is left out of account if it harvests less than this share of what another does.
_NEGLIGIBLE_SHARE = 0.01
# Logged inputs within this ratio, 0.1 dB, may be one setting of the generator.
_JITTER_RATIO = 1.0233

_SKIPS_CHECKS = ContextVar("skips_measurement_checks", default=False)


@attrs.frozen(eq=False)
class Measurements:
    """Readings in any order, and where each is written."""

    inputs: Floats
    outputs: Floats
    places: Sequence[str]

    def __attrs_post_init__(self) -> None:
        if (lowest := self.outputs.min()) < -_NOISE_SHARE * max(self.outputs.max(), 0):
            raise InputError(
                "output_power",
                f"{self.places[int(np.argmin(self.outputs))]} is {watts(lowest)}, too far below 0 "
                "to be noise; check the unit, or drop that reading",
            )

    def averaged(self) -> tuple[Floats, Floats]:
        """Return each input once, in order, and the mean output there, or 0 if that is negative."""
        levels, first, level_of = np.unique(self.inputs, return_index=True, return_inverse=True)
        # Taken about the first reading, the mean of equal readings is exact.
        offsets = self.outputs - self.outputs[first][level_of]
        means = self.outputs[first] + np.bincount(level_of, offsets) / np.bincount(level_of)
        return levels, np.maximum(means, 0)

    def describe(self, level: float) -> str:
        """Return the mean reading at a measured input as text, with where to find it."""
        rows = np.flatnonzero(self.inputs == level)
        places = ", ".join(self.places[row] for row in rows[:3])
        return f"{watts(self.outputs[rows].mean())} at {watts(level)} ({places})"

    def check_repeats(self, most_received: float, least_output: float) -> None:
        """Refuse repeated readings, up to that input, of which one is over twice another."""
        levels = np.unique(self.inputs)
        reach = levels[min(int(np.searchsorted(levels, most_received)), len(levels) - 1)]
        # In this order, an output under half of one just before it is a repeat or a jittered one.
        order = np.lexsort((-self.outputs, self.inputs))
        inputs, outputs = self.inputs[order], self.outputs[order]
        starts = np.searchsorted(inputs, inputs / _JITTER_RATIO)
        has_repeat = (starts < np.arange(len(order))) & (inputs[starts] <= reach)
        for at in np.flatnonzero(has_repeat & (2 * outputs < np.maximum.accumulate(outputs))):
            best = starts[at] + np.argmax(outputs[starts[at] : at])
            if outputs[best] > max(2 * outputs[at], least_output):
                both = (f"{watts(outputs[it])} ({self.places[order[it]]})" for it in (at, best))
                raise InputError(
                    "harvester",
                    f"the readings at {watts(inputs[at])} differ widely: {' and '.join(both)}; if "
                    "they belong to different curves, choose one with where or select, and if "
                    "not, set average_repeats = true",
                )


def mostly_falls(outputs: Floats) -> bool:
    """Whether outputs, in the order of their inputs, fall too much for noise or breakdown."""
    steps = np.diff(outputs)
    fall, rise = -steps[steps < 0].sum(), steps[steps > 0].sum()
    from_the_start = outputs[0] == outputs.max() and outputs[-1] < outputs[0] / 2
    return bool(from_the_start or (2 * np.sum(steps < 0) > len(steps) and 2 * fall > rise))


def significant(harvested: Floats) -> NDArray[np.bool_]:
    """Return which of these outputs are large enough to matter beside the largest."""
    return np.asarray(harvested > _NEGLIGIBLE_SHARE * harvested.max())


@contextmanager
def without_measurement_checks() -> Iterator[None]:
    """Let a `Network` in this block take a harvester that departs from its measurements.

    This is for a copy of a network that has passed the check, or for one that is only drawn.
    """
    token = _SKIPS_CHECKS.set(True)
    try:
        yield
    finally:
        _SKIPS_CHECKS.reset(token)


def skips_measurement_checks() -> bool:
    """Whether the caller is within `without_measurement_checks`."""
    return _SKIPS_CHECKS.get()
