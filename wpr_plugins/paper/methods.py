"""The paper's algorithms and baselines as methods, and what each of them can take."""

from wpr_plugins.methods.attempt import Attempt, Steps
from wpr_plugins.methods.method import Method
from wpr_plugins.model.chance import covariance_factor, is_chance_constraint
from wpr_plugins.model.features import unmet
from wpr_plugins.model.limits import is_linear_limit
from wpr_plugins.model.network import all_limits, harvests_linearly
from wpr_plugins.objectives.objective import radiation_weight
from wpr_plugins.objectives.rate import is_rate
from wpr_plugins.paper.algorithm1 import algorithm_1
from wpr_plugins.paper.algorithm2 import algorithm_2
from wpr_plugins.paper.baselines import best_relay, collaborative_beamforming
from wpr_plugins.scheme import Task

_ALGORITHMS = {"ts": algorithm_1, "ps": algorithm_2}
# Limit: the memory for one solve of the paper's LMI grows with the fourth power of the relays.
_MOST_RELAYS = 32
# Each user has two LMIs. Clarabel was measured at 450 to 510 bytes times their order to the fourth.
_LMI_BYTES = 500
# Limit: a solve that needs more memory than this is refused, unless `memory_limit` allows it.
_ALWAYS_ALLOWED_BYTES = 2e9
_NOT_LINEAR = "takes only a linear harvester, as its subproblems are not convex with another"
# The features beyond the paper's model that its algorithms honour, and those that CRB does.
_ALGORITHM_FEATURES = (
    "harvester for each relay",
    "receiver_noise_power",
    "cellular_users.violation_probability",
    "cellular_users.protection",
)
_CRB_FEATURES = (
    *_ALGORITHM_FEATURES,
    "relay_noise_power",
    "relay_interference",
    "relay_circuit_power",
)


def _algorithm(attempt: Attempt) -> Steps:
    return _ALGORITHMS[attempt.task.scheme.name](attempt)


def _algorithm_misfit(task: Task) -> str | None:
    network = task.network
    if task.scheme.name not in _ALGORITHMS:
        return f"has no algorithm for the scheme {task.scheme.name!r}"
    if not is_rate(task.objective):
        return "maximises only the rate"
    if not harvests_linearly(network):
        return _NOT_LINEAR
    for limit in network.power_limits:
        if not is_linear_limit(limit):
            return f"takes only linear power limits, and {limit.name!r} is no plain LinearLimit"
    if network.relays > _MOST_RELAYS:
        return (
            f"takes up to {_MOST_RELAYS} relays, not {network.relays}, as its SDPs would "
            "fill the memory"
        )
    return unmet(network, _ALGORITHM_FEATURES) or _memory_misfit(task)


def _memory_misfit(task: Task) -> str | None:
    network, allowed = task.network, task.options.memory_limit
    users = [limit.user for limit in all_limits(network) if is_chance_constraint(limit)]
    needed = _LMI_BYTES * sum((covariance_factor(user).shape[1] + 1) ** 4 for user in users)
    if allowed is None or needed <= max(allowed, _ALWAYS_ALLOWED_BYTES):
        return None
    return (
        f"would need about {needed / 1e9:.1f} GB for its SDPs with {network.relays} relays and "
        f"{len(users)} cellular users, and past {_ALWAYS_ALLOWED_BYTES / 1e9:g} GB it needs a "
        "memory limit that allows as much"
    )


def _crb_misfit(task: Task) -> str | None:
    if task.scheme.name != "ps":
        return "is for power splitting, so it does not fit time switching or another scheme"
    if radiation_weight(task.objective, task.network):
        return "always sends at full power, so it cannot honour this objective"
    return unmet(task.network, _CRB_FEATURES) if harvests_linearly(task.network) else _NOT_LINEAR


METHODS = (
    Method(
        name="paper",
        summary="The paper's Algorithm 1 (ts) or 2 (ps)",
        search=_algorithm,
        misfit=_algorithm_misfit,
        algorithms=("polyblock",),
    ),
    Method(name="best-relay", summary="The best relay alone", search=best_relay),
    Method(
        name="crb",
        summary="The best split ratios for a fixed beam (ps)",
        search=collaborative_beamforming,
        misfit=_crb_misfit,
    ),
)
