"""Designs in files: saved results, and a user's own numbers."""

from os import PathLike
from typing import Any, NamedTuple

import attrs
import numpy as np

from monoopt import InputError
from monoopt.scenario import (
    ComplexMatrix,
    ComplexVector,
    Powers,
    RealVector,
    Scenario,
    read_result,
    within,
)
from wpr_plugins.model.design import Design, best_phases, evaluate
from wpr_plugins.model.network import Network


class DesignFile(NamedTuple):
    """A design, and the value that was saved with it, if any, and that value's unit."""

    design: Design
    saved_value: float | None
    unit: str


@attrs.frozen(kw_only=True)
class _DesignKeys:
    relay_power: Powers
    information_beam: ComplexVector
    relay_phase: RealVector | None = None
    time_share: float | None = None
    split_ratio: RealVector | None = None
    energy_covariance: ComplexMatrix | None = None


def read_design(path: str | PathLike[str], network: Network) -> DesignFile:
    """Read a design from TOML or JSON. Its keys are at the top, or in a table `design`."""
    document = Scenario.from_file(path)
    table, key, saved_value, unit = document.data, "", None, ""
    if "format_version" in table:
        result, record = read_result(path)
        table, key = _with_units(result.design, path), "design"
        saved_value, unit = result.value, record.get("unit", "")
    elif "problem" in table:
        raise InputError(str(path), "is a scenario; give a saved result or a design after it")
    elif set(table) == {"design"}:
        table, key = table["design"], "design"
    try:
        keys = document.convert(table, _DesignKeys, key)
        with within(key):
            return DesignFile(_design(keys, network), saved_value, unit)
    except InputError as error:
        raise InputError(f"{path}: {error.field}", error.reason) from None


def saved_design(saved: object, network: Network) -> Design:
    """Return the design in the table `design` of a result's JSON."""
    keys = Scenario({}).convert(_with_units(saved, "design"), _DesignKeys, "design")
    with within("design"):
        return _design(keys, network)


def _with_units(saved: Any, path: str | PathLike[str]) -> dict[str, Any]:
    if not isinstance(saved, dict) or "relay_power" not in saved:
        raise InputError(str(path), "holds no relay design; give a result of wpr-ts or wpr-ps")
    return saved | {"relay_power": {"values": saved["relay_power"], "unit": "W"}}


def _design(keys: _DesignKeys, network: Network) -> Design:
    """Build the design. Missing phases become the best ones, and one power serves all relays."""
    if keys.time_share is None and keys.energy_covariance is not None:
        raise InputError("time_share", "is missing; give t, the share of the slot for each hop")
    power = keys.relay_power
    design = Design(
        time_share=0.5 if keys.time_share is None else keys.time_share,
        relay_power=power.repeat(network.relays) if len(power) == 1 else power,
        relay_phase=np.zeros(network.relays) if keys.relay_phase is None else keys.relay_phase,
        information_beam=keys.information_beam,
        split_ratio=keys.split_ratio,
        energy_covariance=keys.energy_covariance,
    )
    with np.errstate(all="ignore"):
        evaluate(network, design)  # Refuses arrays that do not fit the network.
    if keys.relay_phase is not None:
        return design
    return attrs.evolve(design, relay_phase=best_phases(network, design.information_beam))
