"""Arrays, whether written in the scenario or taken from a file."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from monoopt._arrays import Floats, frozen_floats
from monoopt.errors import InputError
from monoopt.scenario._keys import check_keys, show, within
from monoopt.scenario._limits import NESTING, check_entries
from monoopt.scenario._numbers import read_complex
from monoopt.scenario._sources import Source
from monoopt.scenario._structure import ORIGIN, structure
from monoopt.scenario._units import POWER


@attrs.frozen
class ArrayReader:
    """Reads a finite, read-only array with one axis, two, or (for `None`) any number."""

    axes: int | None
    real: bool

    def __call__(self, value: object) -> NDArray[Any]:
        array = _numbers(value)
        if array.size == 0:
            raise InputError("", f"is empty (shape {array.shape}); give at least one number")
        _refuse_any(~np.isfinite(array), array, "give finite numbers")
        if self.real:
            _refuse_any(array.imag != 0, array, "give real numbers")
        shaped = self._shape(array, is_stored=_is_stored(value))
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


def read_powers(value: object) -> Floats:
    """A vector in watts, from powers with a unit each, or from numbers and one `unit`."""
    if isinstance(value, list | tuple):
        powers = []
        for index, power in enumerate(value):
            with within(f"[{index}]"):
                powers.append(POWER.read(power))
        return ArrayReader(axes=1, real=True)(powers)
    if not isinstance(value, Mapping):
        return frozen_floats([POWER.read(value)])
    numbers = dict(value)
    if not isinstance(unit := numbers.pop("unit", None), str):
        raise InputError("unit", f"give the unit of the numbers: {', '.join(POWER.scales)}")
    if "file" not in numbers:
        check_keys(value, ("values", "file", "unit"))
    vector = ArrayReader(axes=1, real=True)(numbers if "file" in value else value.get("values", []))
    with within("unit"):
        return frozen_floats(POWER.convert(vector, unit))


def _is_stored(value: object) -> bool:
    return isinstance(value, Mapping) and ("file" in value or _is_stored(value.get("re")))


def _numbers(value: object) -> NDArray[np.complex128]:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        check_entries(value.shape)
        with np.errstate(all="ignore"):
            return value.astype(np.complex128)
    if not isinstance(value, Mapping):
        return _inline(value, 0)
    if "re" in value or "im" in value:
        return _from_parts(value)
    return _numbers(structure(value, Source).read(*ORIGIN.get()))


def _from_parts(table: Mapping[str, Any]) -> NDArray[np.complex128]:
    check_keys(table, ("re", "im"))
    parts = []
    for name in ("re", "im"):
        with within(name):
            if name not in table:
                raise InputError("", "is missing; give both re and im")
            part = _numbers(table[name])
            _refuse_any(~np.isfinite(part) | (part.imag != 0), part, "give finite real numbers")
            parts.append(part.real)
    real, imaginary = parts
    if real.shape != imaginary.shape:
        raise InputError("im", f"has shape {imaginary.shape}, but re has {real.shape}; match them")
    return np.asarray(real + 1j * imaginary)


def _inline(value: object, depth: int) -> NDArray[np.complex128]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping) and depth:
        return _from_parts(value)
    if not isinstance(value, list | tuple):
        if isinstance(value, str) and value.lower().endswith((".csv", ".mat", ".npy", ".npz")):
            raise InputError("", f"to read a file, write {{ file = {show(value)} }}")
        return np.array(read_complex(value))
    if depth >= NESTING:
        raise InputError("", f"is nested deeper than the limit of {NESTING} levels")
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
