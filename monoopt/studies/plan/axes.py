"""Labels, numbers and a unit for the values of a varied key."""

import math
import re
from collections.abc import Mapping, Sequence

from monoopt.errors import InputError
from monoopt.scenario.units import in_one_unit, in_si
from monoopt.studies.store.records import Axis

# A plugin's own unit needs a space before it, so that "4G" and "5G" stay names.
_OTHER_QUANTITY = re.compile(r"([-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)(?: (\D+))?")
# Tuning: longer labels, in letters, say more and widen every table.
_LONGEST_LABEL = 100


def make_axis(key: str, values: Sequence[object]) -> Axis:
    """Return the axis of `values`. A table or array too long to show is labelled by its index."""
    labels = [_label(value) for value in values]
    for index, value in enumerate(values):
        if len(labels[index]) > _LONGEST_LABEL and not isinstance(value, str):
            labels[index] = f"{key}[{index}]"
    numbers, unit = _measure(labels)
    seen = set()
    for label, identity in zip(labels, numbers or labels, strict=True):
        if identity in seen:
            raise InputError(f"sweep.vary.{key}", f"has the value {label} twice; keep one")
        seen.add(identity)
    return Axis(key, tuple(labels), numbers, unit)


def find_value(axis: Axis, value: object) -> int | None:
    """Return the index of `value` on `axis`, matched by label or as a quantity in any unit."""
    label = _label(value)
    squeezed = [it.replace(" ", "") for it in axis.labels]
    if label in axis.labels:
        return axis.labels.index(label)
    if label.startswith("[") and label.replace(" ", "") in squeezed:
        return squeezed.index(label.replace(" ", ""))
    numbers = _measure([*axis.labels, label])[0] or (math.nan,)
    return next((at for at, it in enumerate(numbers[:-1]) if math.isclose(it, numbers[-1])), None)


def si_values(axis: Axis) -> Sequence[float | str]:
    """Return quantities as numbers in SI units, decibels as ratios, and names as they are."""
    if set(axis.labels) <= {"true", "false"}:
        return [label == "true" for label in axis.labels]
    if axis.numbers is None:
        return axis.labels
    if all(label.lstrip("-").isdecimal() for label in axis.labels):
        return list(map(int, axis.labels))
    # Rounding drops the noise of a change of units, so that 5 uW equals 5e-6.
    return [float(f"{number:.15g}") for number in in_si(axis.labels) or axis.numbers]


def _label(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_label(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_label, value)) + "]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _measure(labels: Sequence[str]) -> tuple[tuple[float, ...] | None, str]:
    """Return the labels' numbers and their common unit, or `(None, "")` if there is none."""
    if quantities := in_one_unit(labels):
        # Rounding drops the noise of a change of units.
        return tuple(float(f"{number:.13g}") for number in quantities[0]), quantities[1]
    parts = [match.groups("") for match in map(_OTHER_QUANTITY.fullmatch, labels) if match]
    numbers = tuple(float(number) for number, _ in parts)
    units = {unit for _, unit in parts}
    if len(parts) == len(labels) and len(units) == 1 and all(map(math.isfinite, numbers)):
        return numbers, units.pop()
    return None, ""
