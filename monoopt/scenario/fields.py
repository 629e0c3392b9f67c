"""The types of the fields of the attrs classes that `Scenario.read` fills.

Each type is annotated with the function that reads it. Measurements are read as `Readings`, which
remember where each was written.
"""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from monoopt._arrays import Floats, frozen_floats
from monoopt.errors import InputError
from monoopt.scenario.keys import show, within
from monoopt.scenario.numbers import read_real
from monoopt.scenario.sources import Excerpt
from monoopt.scenario.structure import ReadBy
from monoopt.scenario.units import FREQUENCY, MEMORY, PER_POWER, POWER, POWER_DENSITY, RATIO
from monoopt.scenario.values import TRUST, ArrayReader, against_name, read_with_unit

_VECTOR = ArrayReader(axes=1, real=True)
# The unit of a heading. After a number, as in `at 0 dBm`, a unit belongs to a setting.
_UNIT_IN_HEADING = re.compile(
    r"(?i:(?<!\d )(?<![^\s_/(\[])(dB[mW]|[munpkµμ]?W)(?= ?[)\]]|$))"  # Pin (dBm), pout_uw
    r"|(?<=[a-z])(dB[mW]|[muµμ]W)$"  # PindBm
    r"|[(\[]([muµμ]?[VA]|%)[)\]]"  # Vout [mV]
    r"|(?<!\d )(?<![^\s_/])([muµμ]?V|[muµμ]A|%)$"  # Iout_mA, PCE %
)


@attrs.frozen(eq=False)
class Readings:
    """What a field of type `PowerReadings` or `ShareReadings` holds.

    Attributes:
        values: A vector of watts, or of shares.
    """

    values: Floats = attrs.field(converter=frozen_floats)
    _excerpt: Excerpt | None = attrs.field(default=None, repr=False)

    @property
    def places(self) -> Sequence[str]:
        """Where each value stands, for messages: `line 7` of a table, or else `entry 7`."""
        if self._excerpt is None:
            return [f"entry {index + 1}" for index in range(len(self.values))]
        return self._excerpt.places()

    @property
    def beside(self) -> Mapping[str, Sequence[str]]:
        """If the values are a column of a table, the cells of its other columns, by heading."""
        return {} if self._excerpt is None else self._excerpt.other_columns()

    @property
    def breaks(self) -> Mapping[int, str]:
        """The entries that begin a table's blocks of lines, each with the comments above it."""
        return {} if self._excerpt is None else self._excerpt.breaks()

    @property
    def rows(self) -> Sequence[int]:
        """If the values are a column of a table, their rows as `select` counts them."""
        return (
            self._excerpt.positions[0] if self._excerpt and self._excerpt.stored.selection else ()
        )

    @property
    def where(self) -> Mapping[str, float | str]:
        """The conditions that chose the rows, if the values come from a table."""
        selection = self._excerpt and self._excerpt.stored.selection
        return dict(selection.request.where) if selection else {}


def read_powers(value: object) -> Readings:
    """Read watts from powers with a unit each, or from numbers and one `unit`."""
    if isinstance(value, list | tuple):
        powers = []
        for index, power in enumerate(value):
            with within(f"[{index}]"):
                powers.append(POWER.read(power))
        return Readings(_VECTOR(powers))
    if not isinstance(value, Mapping):
        return Readings([POWER.read(value)])
    if not isinstance(unit := value.get("unit"), str):
        raise InputError("unit", f"give the unit of the numbers: {', '.join(POWER.scales)}")
    given = read_with_unit(value, is_real=True)
    vector = _VECTOR.checked(given.numbers, given.excerpt is not None)
    with within("unit"):
        readings = Readings(POWER.convert(vector, unit), given.excerpt)
    for name in given.names:
        if (stated := _heading_unit(name)) and _plain_unit(stated) != _plain_unit(unit):
            known = [it for it in POWER.scales if _plain_unit(it) == _plain_unit(stated)]
            mend = f'set unit = "{known[0]}"' if known else "choose a column of powers"
            raise against_name(name, f"they are not in {unit}, so {mend}, {TRUST}")
    return readings


def _heading_unit(heading: str) -> str:
    """Return the last unit in a heading, or nothing."""
    return "".join(part for match in _UNIT_IN_HEADING.findall(heading[:200])[-1:] for part in match)


def _plain_unit(unit: str) -> str:
    return unit.strip().casefold().replace("μ", "u")


def read_shares(value: object) -> Readings:
    """Read shares of at most 1 from plain numbers, from texts such as `"45%"`, or `unit = "%"`."""
    if isinstance(value, list | tuple):
        shares = []
        for index, share in enumerate(value):
            with within(f"[{index}]"):
                shares.append(read_real(share))
        value = shares
    given = read_with_unit(value, is_real=True)
    numbers, unit, excerpt, is_trusted = given
    if unit is not None and unit != "%":
        raise InputError("unit", f'got {show(unit)}; give "%", or no unit for shares of 1')
    vector = _VECTOR.checked(numbers, excerpt is not None)
    readings = Readings(vector / 100 if unit else vector, excerpt)
    if readings.values.max() > 1:
        worst = int(np.argmax(vector))
        mend = "give at most 100%" if unit else 'give at most 1, or set unit = "%"'
        raise InputError("", f"{readings.places[worst]} has {vector[worst]:.4g}; {mend}")
    for name in given.names:
        if unit is None and "%" in name:
            raise against_name(name, f'give "%", {TRUST}')
        if "%" not in name and _heading_unit(name):
            raise against_name(name, f"choose a column of shares, {TRUST}")
    if (
        unit
        and 0 < vector.max() <= 1
        and not (is_trusted or (excerpt and excerpt.has_percent_signs()))
    ):
        also = " and add trust_unit = true" if any("%" in name for name in given.names) else ""
        raise InputError(
            "unit",
            f'with "%", the largest share is only {vector.max():.4g}% '
            f"({readings.places[int(np.argmax(vector))]}); if {100 * vector.max():.4g}% is meant, "
            f"remove unit{also}, {TRUST}",
        )
    return readings


_Complexes: TypeAlias = NDArray[np.complex128]
_amplitudes = partial(ArrayReader, real=False, are_amplitudes=True)

Power: TypeAlias = Annotated[float, ReadBy(POWER.read)]
Powers: TypeAlias = Annotated[Floats, ReadBy(lambda value: read_powers(value).values)]
PowerReadings: TypeAlias = Annotated[Readings, ReadBy(read_powers)]
ShareReadings: TypeAlias = Annotated[Readings, ReadBy(read_shares)]
PowerDensity: TypeAlias = Annotated[float, ReadBy(POWER_DENSITY.read)]
PerPower: TypeAlias = Annotated[float, ReadBy(PER_POWER.read)]
Frequency: TypeAlias = Annotated[float, ReadBy(FREQUENCY.read)]
PowerRatio: TypeAlias = Annotated[float, ReadBy(RATIO.read)]
MemorySize: TypeAlias = Annotated[float, ReadBy(MEMORY.read)]

RealVector: TypeAlias = Annotated[Floats, ReadBy(ArrayReader(axes=1, real=True))]
RealMatrix: TypeAlias = Annotated[Floats, ReadBy(ArrayReader(axes=2, real=True))]
ComplexVector: TypeAlias = Annotated[_Complexes, ReadBy(_amplitudes(axes=1))]
ComplexMatrix: TypeAlias = Annotated[_Complexes, ReadBy(_amplitudes(axes=2))]
ComplexArray: TypeAlias = Annotated[_Complexes, ReadBy(_amplitudes(axes=None))]
Covariance: TypeAlias = Annotated[_Complexes, ReadBy(ArrayReader(axes=2, real=False))]
