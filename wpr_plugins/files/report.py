"""A design as data for a result's JSON, and as text for its summary."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs

from wpr_plugins.model.design import Constraint, Design, Evaluation, evaluate
from wpr_plugins.model.fields import watts
from wpr_plugins.model.harvesters import Harvester, is_logistic
from wpr_plugins.model.network import Network, per_relay
from wpr_plugins.model.physics import direct_snr
from wpr_plugins.objectives.rate import is_rate, objective_of
from wpr_plugins.scheme import Scheme

# Tuning: the HAP's power is reported if it is below this share of its limit, and so worth a line.
_FULL_POWER_SHARE = 0.999


def report(network: Network, design: Design) -> dict[str, Any]:
    """Return the design, and what the physical model gives for it. Powers are in watts."""
    evaluation = evaluate(network, design)
    chosen = attrs.asdict(design, recurse=False)
    entries = {
        "design": {name: value for name, value in chosen.items() if value is not None},
        "rate": evaluation.rate,
        "snr": evaluation.snr,
        "rate_over_relay_power": evaluation.energy_efficiency,
        "energy_efficiency": evaluation.energy_efficiency,  # The result's format keeps this key.
        "hap_peak_power": evaluation.hap_peak_power,
        "hap_mean_power": evaluation.hap_mean_power,
        "received_power": evaluation.received_power,
        "harvester_input": evaluation.harvester_input,
        "power_budget": evaluation.power_budget,
        "constraints": [
            {**attrs.asdict(constraint), "slack": constraint.slack, "binds": constraint.binds}
            for constraint in evaluation.constraints
        ],
    }
    if network.hap_to_receiver is not None:
        entries["direct_snr"] = direct_snr(network, design.information_beam)
    # A logistic curve may have been fitted.
    curves = [attrs.asdict(it) if is_logistic(it) else None for it in per_relay(network).harvesters]
    if any(curves) and isinstance(network.harvester, Harvester):
        entries["logistic_harvester"] = curves[0]
    elif any(curves):
        entries["logistic_harvesters"] = curves
    return entries


def summarise(network: Network, scheme: Scheme, design: Design) -> str:
    """Return three tables as text: the totals, the relays and the constraints."""
    evaluation = evaluate(network, design)
    own = scheme.describe(design).items()
    lines = {name: text for name, text in own if isinstance(text, str)}
    columns = {name: texts for name, texts in own if not isinstance(texts, str)}
    totals = align(list(_totals(network, design, evaluation, lines)))
    relays = _table(_relays(design, evaluation, columns))
    header = ("constraint", "level", "limit", "")
    return "\n\n".join([totals, relays, align([header, *map(_row, evaluation.constraints)])])


def key_figures(
    network: Network, design: Design, evaluation: Evaluation
) -> Iterator[tuple[str, str]]:
    """Yield names and texts: the SNR, the efficiency, any unusual HAP power or channel error."""
    snr, direct = evaluation.snr, direct_snr(network, design.information_beam)
    text = f"{10 * math.log10(snr):.2f} dB" if snr else "0 (no signal is forwarded)"
    yield "SNR", text + (f", {direct / snr:.1%} of it by the direct link" if direct and snr else "")
    is_plain = is_rate(objective_of(network))
    yield "rate over relay power", f"{evaluation.energy_efficiency:.5g} bit/s/Hz/W"
    peak, mean = evaluation.hap_peak_power, evaluation.hap_mean_power
    if peak < _FULL_POWER_SHARE * network.hap_power or not (is_plain or math.isnan(peak)):
        yield "HAP radiates", f"{watts(peak)} at most, {watts(mean)} on average"
    if per_relay(network).error.any():
        yield "channel errors", "the rate and what the relays receive are the worst case"


def _totals(
    network: Network, design: Design, evaluation: Evaluation, own: Mapping[str, str]
) -> Iterator[tuple[str, str]]:
    if not is_rate(objective_of(network)):
        yield "rate", f"{evaluation.rate:.7g} bit/s/Hz"
    yield from key_figures(network, design, evaluation)
    yield from own.items()
    curves = network.harvester if isinstance(network.harvester, tuple) else (network.harvester,)
    for number, curve in enumerate(curves, 1):
        if is_logistic(curve):
            name = "logistic harvester" + f" {number}" * (len(curves) > 1)
            shape = f"steepness {curve.steepness:.4g} /W, midpoint {watts(curve.midpoint)}"
            yield name, f"saturation {watts(curve.saturation)}, {shape}"


def _relays(
    design: Design, evaluation: Evaluation, own: Mapping[str, Sequence[str]]
) -> dict[str, Sequence[str]]:
    return {
        "relay": [str(index + 1) for index in range(len(design.relay_power))],
        "receives": list(map(watts, evaluation.received_power)),
        **own,
        "harvester input": list(map(watts, evaluation.harvester_input)),
        "sends": list(map(watts, design.relay_power)),
        "phase": [f"{phase:+.3f} rad" for phase in design.relay_phase],
    }


def _row(constraint: Constraint) -> tuple[str, ...]:
    amounts = (constraint.level, constraint.limit)
    texts = (watts(amount) if constraint.unit == "W" else f"{amount:.4g}" for amount in amounts)
    return (constraint.name, *texts, "binds" if constraint.binds else "")


def _table(columns: Mapping[str, Sequence[str]]) -> str:
    return align([tuple(columns), *zip(*columns.values(), strict=True)])


def align(rows: Sequence[Sequence[str]]) -> str:
    """Return rows of cells as text in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
