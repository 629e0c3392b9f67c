"""An array that a scenario takes from a file."""

import re
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from monoopt.errors import InputError
from monoopt.scenario._binary import READERS, read_binary
from monoopt.scenario._keys import show
from monoopt.scenario._limits import BINARY_BYTES, TABLE_BYTES, check_entries
from monoopt.scenario._rows import Layout
from monoopt.scenario._tables import parse_table
from monoopt.scenario._text import inspect_file, read_text

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_RANGE = re.compile(r"(-?[0-9]{1,18})?:(-?[0-9]{1,18})?(?::([1-9][0-9]{0,17}))?")


def locate(folder: Path, name: str) -> Path:
    """The file that a scenario in `folder` means by `name`, on whichever system it was written."""
    return folder / name.replace("\\", "/")


@attrs.frozen(kw_only=True)
class Source:
    """The keys of `{ file = ... }`. Axes and indices count from 0, in the array as stored."""

    file: str
    key: str | None = None
    select: tuple[Any, ...] | None = None
    draw_axis: int | None = None
    transpose: bool = False
    conjugate: bool = False
    delimiter: Literal[",", ";", "\t", " ", "|"] | None = None
    decimal: Literal[".", ","] | None = None
    skip_rows: int | None = None

    def read(self, folder: Path, draw: int) -> NDArray[Any]:
        """The chosen part of the array, for one draw."""
        array = self._stored(folder)
        indices = self._indices(array.shape)
        if self.draw_axis is not None:
            draws = _positions(indices[self.draw_axis])
            if draw >= len(draws):
                reason = f"{self.file} holds {len(draws)} draws, counted from 0; got draw {draw}"
                raise InputError("draw_axis", reason)
            indices[self.draw_axis] = draws[draw]
        array = _take(array, indices)
        array = array.T if self.transpose else array
        return array.conj() if self.conjugate else array

    def count_draws(self, folder: Path) -> int | None:
        """How many draws there are, if an axis holds draws."""
        if self.draw_axis is None:
            return None
        return len(_positions(self._indices(self._stored(folder).shape)[self.draw_axis]))

    def _stored(self, folder: Path) -> NDArray[Any]:
        path = locate(folder, self.file)
        layout = Layout(self.delimiter, self.decimal, self.skip_rows)
        try:
            status = inspect_file(path, BINARY_BYTES)
            version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
            return _load(path, version, self.key, layout)
        except InputError as error:
            raise InputError("", f"{path}: {error.reason}") from None

    def _indices(self, shape: tuple[int, ...]) -> list[int | range | list[int]]:
        found = f"the array in {self.file} has shape {shape}"
        if self.draw_axis is not None and not -len(shape) <= self.draw_axis < len(shape):
            raise InputError("draw_axis", f"got {self.draw_axis}, but {found}; axes count from 0")
        if self.select is None:
            return [range(size) for size in shape]
        if len(self.select) != len(shape):
            reason = f'has {len(self.select)} entries, but {found}; give one per axis, ":" for all'
            raise InputError("select", reason)
        indices = list(map(_index, self.select, shape))
        for axis, index in enumerate(indices):
            if index is None:
                raise InputError(
                    f"select[{axis}]",
                    f"got {show(self.select[axis])}, but {found}; give an index from 0 to "
                    f'{shape[axis] - 1}, a list of them, ":" or a range such as "0:{shape[axis]}"',
                )
        return [index for index in indices if index is not None]


@lru_cache(maxsize=64)
def _load(path: Path, _version: object, key: str | None, layout: Layout) -> NDArray[Any]:
    """Cached, because a sweep asks for the same file at every solve."""
    suffix = path.suffix.lower()
    if suffix in _TEXT_SUFFIXES:
        array = parse_table(read_text(path, TABLE_BYTES), key, layout)
    elif suffix not in READERS:
        raise InputError("", f"save the array as one of {', '.join([*READERS, *_TEXT_SUFFIXES])}")
    elif layout != Layout():
        raise InputError("", "delimiter, decimal and skip_rows are for text files; remove them")
    else:
        array = read_binary(path, key)
    array.flags.writeable = False
    return array


def _index(entry: object, size: int) -> int | range | list[int] | None:
    """One entry of `select`, or `None` if it does not fit an axis of this size."""

    def fits(index: object) -> bool:
        return type(index) is int and -size <= index < size

    if isinstance(entry, int) and fits(entry):
        return entry
    if isinstance(entry, list | tuple) and entry and all(map(fits, entry)):
        return list(entry)
    if isinstance(entry, str) and (match := _RANGE.fullmatch(entry.replace(" ", ""))):
        start, stop, step = (None if part is None else int(part) for part in match.groups())
        if max(abs(start or 0), abs(stop or 0)) <= size:
            return range(size)[start:stop:step] or None
    return None


def _positions(index: int | range | list[int]) -> range | list[int]:
    return [index] if isinstance(index, int) else index


def _take(array: NDArray[Any], indices: list[int | range | list[int]]) -> NDArray[Any]:
    """Index each axis on its own, as MATLAB does. A single index removes its axis."""
    kept = [index for index in indices if not isinstance(index, int)]
    check_entries([len(index) for index in kept])
    views = [
        slice(index.start, index.stop, index.step)
        if isinstance(index, range)
        else (index if isinstance(index, int) else slice(None))
        for index in indices
    ]
    array = np.asarray(array[tuple(views)])
    lists = [(axis, index) for axis, index in enumerate(kept) if isinstance(index, list)]
    # Lists that shrink their axis go first, so that no step is larger than the end result.
    for axis, index in sorted(lists, key=lambda pair: len(pair[1]) / array.shape[pair[0]]):
        array = array.take(index, axis)
    return array
