"""A check as data, and in words and tables."""

import math
from collections.abc import Iterator
from typing import Any

import attrs

from wpr_plugins.checking.check import DesignCheck
from wpr_plugins.files.summary import align
from wpr_plugins.model.design import Constraint
from wpr_plugins.model.fields import watts
from wpr_plugins.model.network import Network


def as_record(network: Network, check: DesignCheck, samples: int, seed: int) -> dict[str, Any]:
    """What `monoopt check --json` prints. Powers are in watts."""
    return {
        "feasible": check.feasible,
        "rate": check.rate,
        "snr": check.snr,
        "energy_efficiency": check.energy_efficiency,
        "received_power": check.received_power.tolist(),
        "harvester_input": check.harvester_input.tolist(),
        "power_budget": check.power_budget.tolist(),
        "constraints": [
            {**attrs.asdict(one), "slack": one.slack, "holds": one.holds, "binds": one.binds}
            for one in check.constraints
        ],
        "violation_probability": network.violation_probability,
        "violations": [attrs.asdict(violations) for violations in check.violations],
        "samples": samples,
        "simulation_seed": seed,
    }


def as_text(network: Network, check: DesignCheck, samples: int, seed: int) -> str:
    """What `monoopt check` prints."""
    header = ("constraint", "level", "limit", "slack", "")
    parts = [align(list(_totals(check))), align([header, *map(_row, check.constraints)])]
    if check.violations:
        parts.append(_violations(network.violation_probability or 0, check, samples, seed))
    return "\n\n".join(parts)


def _totals(check: DesignCheck) -> Iterator[tuple[str, str]]:
    broken = ", ".join(one.name for one in check.constraints if not one.holds)
    yield "feasible", f"no, it breaks: {broken}" if broken else "yes"
    yield "rate", f"{check.rate:.7g} bit/s/Hz"
    yield "SNR", f"{10 * math.log10(check.snr):.2f} dB" if check.snr else "0"
    yield "energy efficiency", f"{check.energy_efficiency:.5g} bit/s/Hz/W"


def _row(constraint: Constraint) -> tuple[str, ...]:
    # What is left beyond the sixth digit is a solver's error. A broken limit shows any excess.
    slack = (
        0.0 if constraint.holds and constraint.slack < 1e-6 * constraint.limit else constraint.slack
    )
    amounts = (constraint.level, constraint.limit, slack)
    texts = (watts(amount) if constraint.unit == "W" else f"{amount:.4g}" for amount in amounts)
    state = "BROKEN" if not constraint.holds else "binds" if constraint.binds else ""
    return (constraint.name, *texts, state)


def _violations(allowed: float, check: DesignCheck, samples: int, seed: int) -> str:
    header = ("limit passed at", "allowed", "worst case", "Gaussian*", "worst case*")
    rows = [
        (f"cellular user {number}", *(f"{share:.4g}" for share in (allowed, *attrs.astuple(found))))
        for number, found in enumerate(check.violations, 1)
    ]
    error = math.sqrt(allowed * (1 - allowed) / samples)
    note = f"* {samples:,} samples, seed {seed}; a rate of {allowed:g} is uncertain by {error:.2g}"
    return f"{align([header, *rows])}\n{note} (one standard error)"
