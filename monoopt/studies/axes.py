"""Labels, numbers and a unit for the values of a varied key."""

import math
import re
from collections.abc import Mapping, Sequence

from monoopt.errors import InputError
from monoopt.scenario._units import in_one_unit
from monoopt.studies.records import Axis

# A plugin's own unit needs a space before it, so that "4G" and "5G" stay names.
_OTHER_QUANTITY = re.compile(r"([-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)(?: (\D+))?")
_LONGEST_LABEL = 100


def make_axis(key: str, values: Sequence[object]) -> Axis:
    """A table or an array that is too long to show is labelled by its place, from 0."""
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


def _label(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_label(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_label, value)) + "]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _measure(labels: Sequence[str]) -> tuple[tuple[float, ...] | None, str]:
    """The labels as numbers in the first one's unit, if they are quantities of one kind."""
    if quantities := in_one_unit(labels):
        # Rounding drops the noise of a change of units.
        return tuple(float(f"{number:.13g}") for number in quantities[0]), quantities[1]
    parts = [match.groups("") for match in map(_OTHER_QUANTITY.fullmatch, labels) if match]
    numbers = tuple(float(number) for number, _ in parts)
    units = {unit for _, unit in parts}
    if len(parts) == len(labels) and len(units) == 1 and all(map(math.isfinite, numbers)):
        return numbers, units.pop()
    return None, ""
