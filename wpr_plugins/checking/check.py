"""Checking a design from Python."""

from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING

import attrs
import numpy as np

from monoopt import InputError, Result
from wpr_plugins.checking.interference import Interference
from wpr_plugins.model.design import Design, Evaluation, evaluate
from wpr_plugins.model.network import Network
from wpr_plugins.objectives.rate import objective_of

if TYPE_CHECKING:
    from monoopt.studies import Row

# Tuning: with so many samples, a rate of 0.1 has a standard error of 0.001. More take longer.
DEFAULT_SAMPLES = 100_000
# Limit: the samples of one simulation.
_MOST_SAMPLES = 10**8
# Limit: a design's levels and SNR. Below this, their squares do not overflow.
_LARGEST = 1e100


@attrs.frozen(kw_only=True)
class Violations:
    """How often the interference at one cellular user passes its limit.

    Attributes:
        worst_case_probability: The most over all distributions with the user's moments. It is
            computed, not sampled, and is at most ζ if the chance constraint holds.
        gaussian_rate: The share of the samples under circular Gaussian fading.
        worst_case_rate: The share of the samples under a worst-case distribution.
    """

    worst_case_probability: float
    gaussian_rate: float
    worst_case_rate: float


@attrs.frozen(eq=False, kw_only=True)
class DesignCheck(Evaluation):
    """An `Evaluation`, and how often the design disturbs each cellular user.

    Attributes:
        violations: One for each cellular user, in order.
        value: That of the network's objective, which by default is the rate.
    """

    violations: tuple[Violations, ...]
    value: float = attrs.Factory(lambda self: self.rate, takes_self=True)


def check_design(
    network: Network,
    design: "Design | Result | Row | str | PathLike[str]",
    *,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
) -> DesignCheck:
    """What a design does in a network, whether or not it meets the constraints.

    Args:
        network: Where the design is used. It need not be the one that it was made for.
        design: A design, a result, a sweep's row, or a file with a saved result or with your own
            numbers.
        samples: How many channels each simulation draws.
        seed: For the simulations.
    """
    if not isinstance(network, Network):
        raise InputError("network", f"got a {type(network).__name__}; give a Network")
    if not _is_whole(samples) or not 1 <= samples <= _MOST_SAMPLES:
        reason = f"got {samples!r}; give a whole number from 1 to {_MOST_SAMPLES:,}"
        raise InputError("samples", reason)
    if not _is_whole(seed) or seed < 0:
        raise InputError("seed", f"got {seed!r}; give a whole number, 0 or more")
    design = _as_design(network, design)
    evaluation = _evaluate_in_range(network, design)
    violations = (
        _violations(Interference(user, design.relay_power), samples, [seed, index])
        for index, user in enumerate(network.cellular_users)
    )
    value = objective_of(network).value(design, evaluation)
    found = attrs.asdict(evaluation, recurse=False)
    return DesignCheck(**found, violations=tuple(violations), value=value)


def _evaluate_in_range(network: Network, design: Design) -> Evaluation:
    """Evaluate a design, and refuse it if its numbers are too large to compute with."""
    with np.errstate(all="ignore"):
        evaluation = evaluate(network, design)
    levels = [constraint.level for constraint in evaluation.constraints]
    if not (np.array([evaluation.snr, *evaluation.power_budget, *levels]) < _LARGEST).all():
        raise InputError("design", "holds numbers too large to compute with; check their units")
    return evaluation


def _violations(interference: Interference, samples: int, seeds: list[int]) -> Violations:
    gaussian, worst = np.random.default_rng(seeds).spawn(2)
    return Violations(
        worst_case_probability=interference.worst_case_probability(),
        gaussian_rate=interference.gaussian_rate(samples, gaussian),
        worst_case_rate=interference.worst_case_rate(samples, worst),
    )


def _as_design(network: Network, given: object) -> Design:
    design = given.design if isinstance(given, Result) else given
    if isinstance(design, Design):
        return design
    # These take long to import, and most calls need neither.
    from monoopt.studies import Row
    from wpr_plugins.checking.design_file import read_design, saved_design

    if isinstance(given, str | PathLike):
        return read_design(given, network).design
    if not isinstance(given, Result | Row):
        wanted = "a Design, a solve's result, a sweep's row, or a file's path"
        raise InputError("design", f"got a {type(given).__name__}; give {wanted}")
    if (saved := given.result.get("design") if isinstance(given, Row) else design) is None:
        reason = f"that solve has none, as its status is {str(given.status)!r}; give another"
        raise InputError("design", reason)
    return saved_design(saved, network)


def _is_whole(number: object) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool)
