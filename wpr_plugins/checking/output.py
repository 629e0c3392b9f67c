"""A check as data, and in words and tables."""

import math
from collections.abc import Iterator
from typing import Any

import attrs

from wpr_plugins.checking.check import DesignCheck
from wpr_plugins.files.report import align, key_figures
from wpr_plugins.model.design import Constraint, Design
from wpr_plugins.model.fields import watts
from wpr_plugins.model.network import Network, allowed_violations
from wpr_plugins.model.physics import direct_snr
from wpr_plugins.objectives.rate import is_rate, objective_of

# Tuning: slack below this share of a limit is a solver's error, and is shown as 0.
_SHOWN_SLACK_SHARE = 1e-6


def as_record(
    network: Network, design: Design, check: DesignCheck, samples: int, seed: int
) -> dict[str, Any]:
    """Return what `monoopt check --json` prints. Powers are in watts."""
    objective, users = objective_of(network), network.cellular_users
    hap = {"hap_peak_power": check.hap_peak_power, "hap_mean_power": check.hap_mean_power}
    return {
        "feasible": check.feasible,
        "objective": objective.name,
        "unit": objective.unit,
        "value": check.value,
        "rate": check.rate,
        "snr": check.snr,
        "energy_efficiency": check.energy_efficiency,
        "direct_snr": direct_snr(network, design.information_beam),
        **{key: None if math.isnan(power) else power for key, power in hap.items()},
        "received_power": check.received_power.tolist(),
        "harvester_input": check.harvester_input.tolist(),
        "power_budget": check.power_budget.tolist(),
        "constraints": [
            {**attrs.asdict(one), "slack": one.slack, "holds": one.holds, "binds": one.binds}
            for one in check.constraints
        ],
        "violation_probability": network.violation_probability,
        "allowed_violations": [allowed_violations(network, user) for user in users],
        "violations": [attrs.asdict(violations) for violations in check.violations],
        "samples": samples,
        "simulation_seed": seed,
    }


def as_text(network: Network, design: Design, check: DesignCheck, samples: int, seed: int) -> str:
    """Return what `monoopt check` prints."""
    header = ("constraint", "level", "limit", "slack", "")
    parts = [
        align(list(_totals(network, design, check))),
        align([header, *map(_row, check.constraints)]),
    ]
    if check.violations:
        parts.append(_violations(network, check, samples, seed))
    return "\n\n".join(parts)


def _totals(network: Network, design: Design, check: DesignCheck) -> Iterator[tuple[str, str]]:
    broken = ", ".join(one.name for one in check.constraints if not one.holds)
    yield "feasible", f"no, it breaks: {broken}" if broken else "yes"
    if not is_rate(objective := objective_of(network)):
        yield objective.name, f"{check.value:.7g} {objective.unit}"
    yield "rate", f"{check.rate:.7g} bit/s/Hz"
    yield from key_figures(network, design, check)


def _row(constraint: Constraint) -> tuple[str, ...]:
    is_negligible = constraint.holds and constraint.slack < _SHOWN_SLACK_SHARE * constraint.limit
    slack = 0.0 if is_negligible else constraint.slack
    amounts = (constraint.level, constraint.limit, slack)
    texts = (watts(amount) if constraint.unit == "W" else f"{amount:.4g}" for amount in amounts)
    state = "BROKEN" if not constraint.holds else "binds" if constraint.binds else ""
    return (constraint.name, *texts, state)


def _violations(network: Network, check: DesignCheck, samples: int, seed: int) -> str:
    header = ("limit passed at", "allowed", "worst case", "Gaussian*", "worst case*")
    chances = [allowed_violations(network, user) for user in network.cellular_users]
    rows = [
        (
            f"cellular user {number}",
            f"{chance:.4g}" if chance else "-",
            *(f"{share:.4g}" for share in attrs.astuple(found)),
        )
        for number, (chance, found) in enumerate(zip(chances, check.violations, strict=True), 1)
    ]
    allowed = max(chance or 0.5 for chance in chances)  # A rate of 1/2 is the least certain.
    error = math.sqrt(allowed * (1 - allowed) / samples)
    note = f"* {samples:,} samples, seed {seed}; a rate of {allowed:g} is uncertain by {error:.2g}"
    return f"{align([header, *rows])}\n{note} (one standard error)"
