"""Arrays, whether written in the scenario or taken from a file."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.scenario.keys import check_keys, show, within
from monoopt.scenario.limits import check_entries, check_nesting
from monoopt.scenario.numbers import read_complex
from monoopt.scenario.sources import Excerpt, FileKeys
from monoopt.scenario.structure import ORIGIN, structure
from monoopt.scenario.tables.parts import (
    column_unit,
    from_polar,
    may_be_power,
    names_angle,
    names_loss,
    names_power,
    stated_unit,
)

UNIT_KEYS = ("unit", "trust_unit")
# How a message ends when a heading speaks against the unit that was given.
TRUST = "or if the unit is right, add trust_unit = true"
_CARTESIAN, _POLAR = ("re", "im"), ("magnitude", "angle")
_PARTS = {*_CARTESIAN, *_POLAR}
_FILE_SUFFIXES = (".csv", ".mat", ".npy", ".npz", ".h5", ".xlsx")
_TO_AMPLITUDE: dict[str, Callable[[Floats], Floats]] = {
    "amplitude": np.asarray,
    "power": np.sqrt,
    "dB": lambda gain: 10 ** (gain / 20),
    "dB loss": lambda loss: 10 ** (-loss / 20),
}


@attrs.frozen
class ArrayReader:
    """Reads a finite, read-only array with one axis, two, or (for `None`) any number.

    Attributes:
        are_amplitudes: Whether the numbers may also be given as powers or in decibels.
    """

    axes: int | None
    real: bool
    are_amplitudes: bool = False

    def __call__(self, value: object) -> NDArray[Any]:
        if self.are_amplitudes and isinstance(value, Mapping) and not value.keys() & _PARTS:
            return self.checked(_complex_amplitudes(value), _is_stored(value))
        return self.checked(_numbers(value, self.real), _is_stored(value))

    def checked(self, array: NDArray[np.complex128], is_stored: bool) -> NDArray[Any]:
        """Return the array in the wanted shape and type, or refuse it."""
        if array.size == 0:
            raise InputError("", f"is empty (shape {array.shape}); give at least one number")
        _refuse_any(~np.isfinite(array), array, "give finite numbers")
        if self.real:
            _refuse_any(array.imag != 0, array, "give real numbers")
        shaped = self._shape(array, is_stored)
        array = np.array(shaped.real if self.real else shaped, order="C")
        array.flags.writeable = False
        return array

    def _shape(self, array: NDArray[Any], is_stored: bool) -> NDArray[Any]:
        # Axes of length one say little in a file: MATLAB and CSV have no true vectors.
        squeezed = array.squeeze()
        if self.axes is None:
            return squeezed if is_stored else array
        if self.axes == 1 and squeezed.ndim <= 1:
            return squeezed.reshape(-1)
        if self.axes == 2 and (array.ndim == 2 or squeezed.ndim in (0, 2)):
            return array if array.ndim == 2 else np.atleast_2d(squeezed)
        wanted = "a vector" if self.axes == 1 else "a matrix (a list of rows)"
        mend = "; choose a part with key, select or draw_axis" if is_stored else ""
        raise InputError("", f"has shape {array.shape}, but must be {wanted}{mend}")


def _is_stored(value: object) -> bool:
    """Whether a value, or its first part, comes from a file."""
    return isinstance(value, Mapping) and (
        "file" in value or any(_is_stored(value.get(part)) for part in ("re", "magnitude"))
    )


def _numbers(value: object, is_real: bool = False) -> NDArray[np.complex128]:
    """Read an array in any notation, without regard to units."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        check_entries(value.shape)
        with np.errstate(all="ignore"):
            return value.astype(np.complex128)
    if not isinstance(value, Mapping):
        return _inline(value, 0)
    if value.keys() & _PARTS:
        return _from_parts(value)
    return _numbers(structure(value, FileKeys).read(*ORIGIN.get(), is_real).array)


class WithUnit(NamedTuple):
    """Numbers and the `unit` beside them.

    Attributes:
        excerpt: Where they come from, if that is a file.
        is_trusted: Whether the user vouches for the unit, whatever the file suggests.
    """

    numbers: NDArray[np.complex128]
    unit: object = None
    excerpt: Excerpt | None = None
    is_trusted: bool = False

    @property
    def names(self) -> list[str]:
        """The headings, or the variable's name, that the unit must agree with."""
        return self.excerpt.names() if self.excerpt and not self.is_trusted else []


def read_with_unit(value: object, is_real: bool) -> WithUnit:
    """Read an array, which may be written as `{ values, unit }` or `{ file, unit }`."""
    if not isinstance(value, Mapping):
        return WithUnit(_numbers(value))
    unit = value.get("unit")
    with within("trust_unit"):
        is_trusted = structure(value.get("trust_unit", False), bool)
    if "file" not in value:
        check_keys(value, ("values", "file", *UNIT_KEYS))
        return WithUnit(_numbers(value.get("values", [])), unit, None, is_trusted)
    rest = {key: entry for key, entry in value.items() if key not in UNIT_KEYS}
    excerpt = structure(rest, FileKeys).read(*ORIGIN.get(), is_real, is_percent=unit == "%")
    return WithUnit(_numbers(excerpt.array), unit, excerpt, is_trusted)


def _complex_amplitudes(value: Mapping[str, Any]) -> NDArray[np.complex128]:
    """Read complex amplitudes, or magnitudes in some unit, which then have no phase."""
    given = read_with_unit(value, is_real=False)
    numbers, names = given.numbers, given.names
    is_real = not numbers.imag.any()
    in_decibels = is_real and any(column_unit(it) == "dB" and "dBm" not in it for it in names)
    # No power and no loss is negative or complex.
    in_doubt = is_real and (numbers.real >= 0).all() and any(map(_needs_unit, names))
    if given.unit in (None, "amplitude") and not (in_decibels or in_doubt):
        return numbers
    return _to_amplitudes(given).astype(np.complex128)


def _from_parts(table: Mapping[str, Any]) -> NDArray[np.complex128]:
    """Read `{ re, im }` or `{ magnitude, angle }`."""
    names = _POLAR if table.keys() & set(_POLAR) else _CARTESIAN
    check_keys(table, (*names, "conjugate"))
    read = {"magnitude": _magnitudes, "angle": _radians}
    parts = []
    for name in names:
        with within(name):
            if name not in table:
                raise InputError("", f"is missing; give both {' and '.join(names)}")
            parts.append(read.get(name, _cartesian_part)(table[name]))
    first, second = parts
    if first.shape != second.shape:
        reason = f"has shape {second.shape}, but {names[0]} has {first.shape}; match them"
        raise InputError(names[1], reason)
    joined = from_polar(first, second, False, "rad") if names is _POLAR else first + 1j * second
    # On a part, which is real, the option can only mean the joined number.
    holders = [table, *(table[name] for name in names if isinstance(table[name], Mapping))]
    with within("conjugate"):
        flags = [structure(holder.get("conjugate", False), bool) for holder in holders]
    return np.asarray(joined.conj() if any(flags) else joined)


def _real(part: NDArray[np.complex128]) -> Floats:
    _refuse_any(~np.isfinite(part) | (part.imag != 0), part, "give finite real numbers")
    return part.real


def _cartesian_part(value: object) -> Floats:
    if not isinstance(value, Mapping) or "file" not in value:
        return _real(_numbers(value))
    excerpt = structure(value, FileKeys).read(*ORIGIN.get(), is_real=False)
    for heading in filter(names_angle, excerpt.headings()):
        mend = "write magnitude and angle in place of re and im"
        raise InputError("", f"the column is headed {show(heading)}; {mend}")
    return _real(_numbers(excerpt.array))


def _radians(value: object) -> Floats:
    given = read_with_unit(value, is_real=False)
    unit = stated_unit(str(given.unit))
    if unit not in ("deg", "rad"):
        raise InputError("unit", 'give "deg" or "rad", beside file or values')
    for name in given.names:
        _check_unit(name, unit)
    return np.deg2rad(_real(given.numbers)) if unit == "deg" else _real(given.numbers)


def _magnitudes(value: object) -> Floats:
    return _to_amplitudes(read_with_unit(value, is_real=False))


def _needs_unit(name: str) -> bool:
    return may_be_power(name) or names_loss(name)


def _to_amplitudes(given: WithUnit) -> Floats:
    """Convert magnitudes to amplitudes. Refuse a unit that their heading speaks against."""
    sizes, typed, names = _real(given.numbers), given.unit, given.names
    unit = "amplitude" if typed is None else str(typed).casefold().replace("db", "dB")
    if unit not in _TO_AMPLITUDE:
        raise InputError("unit", f"got {show(typed)}; give {', '.join(map(show, _TO_AMPLITUDE))}")
    for name in names:
        _check_unit(name, "dB" if "dB" in unit else None)
    if "dB" not in unit:
        _refuse_any(sizes < 0, sizes, 'give 0 or more, or set unit = "dB"')
    if unit == "dB loss" and (sizes < 0).any() and not (sizes > 0).any():
        raise InputError("unit", 'these losses are negative, as gains are; set unit = "dB"')
    with np.errstate(over="ignore"):
        amplitudes = np.asarray(_TO_AMPLITUDE[unit](sizes))
    for name in names:
        if typed is None and _needs_unit(name):
            mend = 'if it holds gains, set unit = "power" or "amplitude", and for losses "dB loss"'
            raise against_name(name, mend)
        if typed is not None and unit == "amplitude" and names_power(name.partition("at ")[0]):
            raise against_name(name, f'set unit = "power", {TRUST}')
        if unit == "power" and name.casefold().startswith("amplitude") and not may_be_power(name):
            raise against_name(name, f'set unit = "amplitude", {TRUST}')
        if unit != "dB loss" and names_loss(name) and (amplitudes > 1).any():
            raise against_name(name, 'give losses in dB, and set unit = "dB loss"')
    return amplitudes


def _check_unit(name: str, unit: str | None) -> None:
    if (stated := column_unit(name)) not in (None, unit):
        stated = "dB loss" if stated == "dB" and names_loss(name) else stated
        raise against_name(name, f'set unit = "{stated}", {TRUST}')


def against_name(name: str, mend: str) -> InputError:
    """Return the error for a unit that a heading or a variable's name speaks against."""
    return InputError("unit", f"the file calls these numbers {show(name)}; {mend}")


def _inline(value: object, depth: int) -> NDArray[np.complex128]:
    """Read nested lists that are written in the scenario."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping) and depth:
        return _from_parts(value)
    if not isinstance(value, list | tuple):
        if isinstance(value, str) and value.lower().endswith(_FILE_SUFFIXES):
            raise InputError("", f"to read a file, write {{ file = {show(value)} }}")
        return np.array(read_complex(value))
    check_nesting(depth + 1)
    check_entries([len(value)])
    with suppress(InputError):  # the quick way for a row of numbers; the loop finds any fault
        return np.fromiter(map(read_complex, value), np.complex128, len(value))
    rows: list[NDArray[np.complex128]] = []
    for index, entry in enumerate(value):
        with within(f"[{index}]"):
            rows.append(_inline(entry, depth + 1))
            if rows[-1].shape != rows[0].shape:
                raise InputError(
                    "",
                    f"has shape {rows[-1].shape}, but the first row has {rows[0].shape}; "
                    "give rows of equal length",
                )
    return np.array(rows, dtype=np.complex128)


def _refuse_any(wrong: NDArray[np.bool_], array: NDArray[Any], mend: str) -> None:
    if wrong.any():
        place = np.unravel_index(wrong.argmax(), wrong.shape)
        entry = array[place] if array[place].imag else array[place].real
        raise InputError("".join(f"[{index}]" for index in place), f"got {entry}; {mend}")
