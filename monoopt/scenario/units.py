"""Quantities with units, converted to SI."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.scenario.keys import show
from monoopt.scenario.limits import NUMBER_LENGTH
from monoopt.scenario.numbers import UNSIGNED, read_real, tidy, with_decimal_point

# A number and whatever follows it: `-30 dBm`, `50mW`.
_QUANTITY = re.compile(rf"(?P<number>[-+]? *{UNSIGNED}) *(?P<unit>.*)")
_MICRO = str.maketrans("µμ", "uu", " ")


@attrs.frozen(eq=False)
class Units:
    """The units in which one kind of quantity may be given.

    Attributes:
        example: Shown when the unit is missing.
        scales: The size of each unit in SI. For a unit in decibels, the size of 0 dB.
    """

    example: str
    scales: Mapping[str, float]

    def read(self, value: object) -> float:
        """Return the value in SI of a text such as `"50 mW"`."""
        number, unit = self.split(value)
        return float(self.convert(np.array(number), unit))

    def split(self, value: object) -> tuple[float, str]:
        """Return the number and the unit of a text such as `"50 mW"`."""
        text = tidy(value) if isinstance(value, str) and len(value) < NUMBER_LENGTH else ""
        match = _QUANTITY.fullmatch(with_decimal_point(text))
        if match is None or not match["unit"]:
            raise InputError(
                "",
                f'got {show(value)}; give a number with its unit, such as "{self.example}" '
                f"(units: {', '.join(self.scales)})",
            )
        return read_real(match["number"]), self._name(match["unit"])

    def convert(self, numbers: Floats, unit: str) -> Floats:
        """Convert `numbers` from `unit` to SI."""
        name = self._name(unit)
        with np.errstate(over="ignore", under="ignore"):
            values = self.scales[name] * (10 ** (numbers / 10) if "dB" in name else numbers)
        if not np.isfinite(values).all():
            raise InputError("", f"{numbers.max():g} {name} is too large; check the unit")
        return values

    def _name(self, unit: str) -> str:
        """Return the key of `scales` that a typed unit means."""
        typed = tidy(unit).translate(_MICRO).removeprefix("1" if "/" in unit else "")
        if typed in self.scales:
            return typed
        for name in self.scales:
            if name.lower() != typed.lower():
                continue
            # Case is free, except where it tells milli from mega, or pico from peta.
            prefix = name.lstrip("/")[0]
            if prefix in "mMp" and typed.lstrip("/")[0] != prefix:
                raise InputError(
                    "",
                    f"the unit {unit!r} is ambiguous, as a prefix changes its meaning with its "
                    f"case (m is milli, M is mega); write {name} if you mean that",
                )
            return name
        raise InputError("", "the unit " + InputError.unknown("", unit, self.scales).reason)


_WATTS = {"W": 1.0, "mW": 1e-3, "uW": 1e-6, "nW": 1e-9, "pW": 1e-12, "kW": 1e3}

POWER = Units("50 mW", {**_WATTS, "dBm": 1e-3, "dBW": 1.0})
POWER_DENSITY = Units("-174 dBm/Hz", {f"{name}/Hz": size for name, size in POWER.scales.items()})
PER_POWER = Units("150 /W", {f"/{name}": 1 / size for name, size in _WATTS.items()})
FREQUENCY = Units("100 kHz", {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9})
RATIO = Units("25 dB", {"dB": 1.0})
MEMORY = Units("500 MB", {"kB": 1e3, "MB": 1e6, "GB": 1e9, "MiB": 2.0**20, "GiB": 2.0**30})
_KINDS = (POWER, POWER_DENSITY, PER_POWER, FREQUENCY, RATIO, MEMORY)


def in_si(values: Sequence[object]) -> list[float] | None:
    """Return quantities as numbers in SI, or `None` unless they are all of one kind."""
    for units in _KINDS:
        with suppress(InputError):
            return list(map(units.read, values))
    return None


def in_one_unit(values: Sequence[object]) -> tuple[Floats, str] | None:
    """Return quantities as numbers in the first one's unit, and that unit; `None` if impossible."""
    for units in _KINDS:
        with suppress(InputError):
            numbers, names = zip(*map(units.split, values), strict=True)
            if len(set(names)) == 1:
                return np.array(numbers), names[0]
            ratios = np.array(list(map(units.read, values))) / units.scales[names[0]]
            if "dB" not in names[0]:
                return ratios, names[0]
            return (10 * np.log10(ratios), names[0]) if (ratios > 0).all() else None
    return None
