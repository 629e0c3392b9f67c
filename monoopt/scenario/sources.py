"""An array that a scenario takes from a file.

`load` reads the array that `key` and `where` name, whatever the file's format, and caches it.
`FileKeys.read` then takes the part that `select` and `draw_axis` choose.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from monoopt.errors import InputError
from monoopt.scenario.arrays.binary import READERS, read_binary
from monoopt.scenario.arrays.octave import is_octave, open_octave
from monoopt.scenario.arrays.trees import find_array
from monoopt.scenario.files import inspect_file, read_start, read_text, readable
from monoopt.scenario.keys import show, within
from monoopt.scenario.limits import BINARY_BYTES, TABLE_BYTES, check_entries
from monoopt.scenario.numbers import read_real
from monoopt.scenario.tables import workbook
from monoopt.scenario.tables.columns import LISTED_VALUES, WHERE_RTOL, no_match
from monoopt.scenario.tables.rows import TextOptions, check_size, split_table
from monoopt.scenario.tables.selection import Request, TableSelection

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_OCTAVE_STARTS = (b"# Created by Octave", b"# name: ")
# Rounding to single precision changes a number by at most 2⁻²⁴, or 6e-8, of its size.
_SINGLE_RTOL = 1e-7
# Tuning: so many arrays are kept, which trades memory against reading files again in a sweep.
_CACHED_ARRAYS = 64
# A range in `select`: `:`, `1:-1`, `0:10:2`.
_RANGE = re.compile(r"(-?[0-9]{1,18})?:(-?[0-9]{1,18})?(?::([1-9][0-9]{0,17}))?")


@attrs.frozen(eq=False)
class StoredArray:
    """An array in a file, after `key` and `where` have been applied.

    Attributes:
        selection: Its cells, if the file is a table.
        kept: If it is no table, the positions along the first axis that `where` has kept.
        name: If it is no table, the name of its variable.
    """

    array: NDArray[Any]
    selection: TableSelection | None = None
    kept: NDArray[np.intp] | None = None
    name: str = ""


def load(path: Path, request: Request, options: TextOptions, sheet: str | None) -> StoredArray:
    """Return the array that is asked for. The file is read again only if it has changed."""
    status = inspect_file(path, BINARY_BYTES)
    version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return _load(path, version, request, options, sheet)


@lru_cache(maxsize=_CACHED_ARRAYS)
def _load(
    path: Path, version: object, request: Request, options: TextOptions, sheet: str | None
) -> StoredArray:
    """Read the file by its format. This is cached, since a sweep asks again at every solve."""
    suffix = path.suffix.lower()
    if suffix in _WORKBOOK_SUFFIXES:
        if options.delimiter:
            raise InputError("", "delimiter is for text files; remove it")
        text = _read_sheet(path, version, sheet, options.decimal)
        return _from_table(text, request, TextOptions(workbook.DELIMITER, None, options.skip_rows))
    if sheet is not None:
        raise InputError("", "sheet is for workbooks; remove it")
    # Octave saves text under any name, also one that ends in .mat.
    if suffix in _TEXT_SUFFIXES or read_start(path).startswith(_OCTAVE_STARTS):
        text = read_text(path, TABLE_BYTES)
        unskipped = text.split("\n", min(max(options.skip_rows or 0, 0), len(text)))[-1]
        if is_octave(unskipped):
            return _from_arrays(partial(_read_octave, unskipped), request)
        return _from_table(text, request, options)
    if suffix not in READERS:
        suffixes = ", ".join([*READERS, *_WORKBOOK_SUFFIXES, *_TEXT_SUFFIXES])
        raise InputError("", f"save the array as one of {suffixes}")
    if options != TextOptions():
        raise InputError("", "delimiter, decimal and skip_rows are for text files; remove them")
    return _from_arrays(partial(read_binary, path, request.is_whole), request)


@lru_cache(maxsize=1)
def _read_sheet(path: Path, version: object, sheet: str | None, decimal: str | None) -> str:
    """Return a sheet as text. The last one is kept, since its columns are asked for in turn."""
    return workbook.read_sheet(path, sheet, decimal)


def _read_octave(text: str, key: str | None) -> tuple[NDArray[Any], str]:
    check_size(text)
    with readable("text file of Octave", "save it again, with save -v7"):
        return find_array(open_octave(text), key)


def _from_table(text: str, request: Request, options: TextOptions) -> StoredArray:
    selection = TableSelection.of(split_table(text, options), request)
    return StoredArray(selection.numbers, selection)


def _from_arrays(
    read: Callable[[str | None], tuple[NDArray[Any], str]], request: Request
) -> StoredArray:
    """Read a named array. Here `where` names other vectors, with an entry for each of its rows."""
    (array, own_name), kept = read(request.key), None
    for name, value in request.where:
        labels = read(name)[0].ravel()
        if kept is None:
            array = array.ravel() if array.size == labels.size else array
            kept = np.arange(len(np.atleast_1d(array)))
        if labels.size != len(np.atleast_1d(array)):
            reason = f"{name} has {labels.size} entries, but the array has shape {array.shape}"
            raise InputError("", f"{reason}; where needs one for each row, so use select")
        close = _SINGLE_RTOL if labels.dtype == np.float32 else WHERE_RTOL
        matches = not isinstance(value, str) and np.isclose(labels[kept], value, close, 0)
        if not np.any(matches):
            present = np.unique(labels[kept])[: LISTED_VALUES + 1]
            raise no_match(name, value, [f"{label:.10g}" for label in present])
        kept = kept[matches]
    array = array if kept is None else array[kept]
    array.flags.writeable = False
    return StoredArray(array, kept=kept, name=own_name)


def locate(folder: Path, name: str) -> Path:
    """Return the file that a scenario in `folder` means by `name`, with either kind of slash."""
    return folder / name.replace("\\", "/")


@attrs.frozen(eq=False)
class Excerpt:
    """The chosen part of a file, and for each axis of the stored array the positions in it."""

    array: NDArray[Any]
    stored: StoredArray
    positions: list[range | list[int]]
    key: str | None

    def names(self) -> list[str]:
        """Return the chosen headings and the name of a lone row, or else the variable's name."""
        if (selection := self.stored.selection) is None:
            return [self.stored.name]
        names = [heading or self.key or "" for heading in self.headings()]
        if len(self.positions[0]) == 1 < len(self._columns) and selection.columns[0]:
            names.append(selection.table.rows[self.positions[0][0]].cells[selection.columns[0] - 1])
        return names

    def headings(self) -> list[str]:
        """Return the headings of the chosen columns, if the file is a table."""
        selection = self.stored.selection
        if selection is None or selection.pairs:
            return []
        return [selection.heading(selection.columns[at]) for at in self._columns]

    def places(self) -> list[str]:
        """Return where each entry of a vector stands in the file, counted from 1."""
        selection, kept = self.stored.selection, self.stored.kept
        if selection is None:
            along = max(self.positions, key=len, default=[0])
            if kept is not None and along is self.positions[0]:
                along = kept[along].tolist()
            return [f"entry {at + 1}" for at in along]
        lines = [f"line {selection.table.rows[row].line}" for row in self.positions[0]]
        if len(self._columns) == 1:
            return lines
        columns = (selection.table.margin + selection.columns[at] + 1 for at in self._columns)
        return [f"{lines[0]}, column {column}" for column in columns]

    def other_columns(self) -> dict[str, tuple[str, ...]]:
        """Return `Readings.beside`."""
        if self.stored.selection is None or len(self._columns) > 1:
            return {}
        return self.stored.selection.other_columns(self.positions[0], self._columns[0])

    def breaks(self) -> dict[int, str]:
        """Return `Readings.breaks`."""
        if self.stored.selection is None or len(self._columns) > 1:
            return {}
        return self.stored.selection.breaks(self.positions[0])

    def has_percent_signs(self) -> bool:
        """Whether the numbers are written as `45%`."""
        selection = self.stored.selection
        return selection is not None and selection.has_percent_signs(
            self.positions[0], self._columns
        )

    @property
    def _columns(self) -> range | list[int]:
        return self.positions[1] if len(self.positions) > 1 else [0]


@attrs.frozen(kw_only=True)
class FileKeys:
    """The keys of `{ file = ... }`. Axes and indices count from 0, in the array as stored."""

    file: str
    sheet: str | None = None
    key: str | None = None
    where: dict[str, Any] | None = None
    select: tuple[Any, ...] | None = None
    draw_axis: int | None = None
    transpose: bool = False
    conjugate: bool = False
    delimiter: Literal[",", ";", "\t", " ", "|"] | None = None
    decimal: Literal[".", ","] | None = None
    skip_rows: int | None = None

    def read(self, folder: Path, draw: int, is_real: bool, is_percent: bool = False) -> Excerpt:
        """Return the chosen part of the array, for one draw. `Request` explains the flags."""
        stored = self._stored(folder, is_real, is_percent)
        indices = self._indices(stored.array.shape)
        if stored.selection:  # Before a draw is chosen, since a total is no draw either.
            with self._named(folder):
                stored.selection.check_no_summary(*map(_positions, [*indices, 0][:2]))
        if self.draw_axis is not None:
            draws = _positions(indices[self.draw_axis])
            if draw >= len(draws):
                reason = f"{self.file} holds {len(draws)} draws, counted from 0; got draw {draw}"
                raise InputError("draw_axis", reason)
            indices[self.draw_axis] = draws[draw]
        check_entries([len(index) for index in indices if not isinstance(index, int)])
        if stored.selection:
            with self._named(folder):
                rows = stored.selection.check(*map(_positions, [*indices, 0][:2]))
            if len(rows) < len(_positions(indices[0])):
                indices[0] = list(rows)
        array = _take(stored.array, indices)
        array = array.T if self.transpose else array
        array = array.conj() if self.conjugate else array
        return Excerpt(array, stored, list(map(_positions, indices)), self.key)

    def count_draws(self, folder: Path) -> int | None:
        """Return the number of draws, or `None` if no axis holds draws."""
        if self.draw_axis is None:
            return None
        shape = self._stored(folder, is_real=False, is_percent=False).array.shape
        return len(_positions(self._indices(shape)[self.draw_axis]))

    def _stored(self, folder: Path, is_real: bool, is_percent: bool) -> StoredArray:
        request = Request(
            key=self.key,
            where=tuple(_condition(*entry) for entry in (self.where or {}).items()),
            picks_columns=self.select is not None and self.select[1:] not in ((), (":",)),
            is_whole=not (self.where or self.select) and self.draw_axis is None,
            is_real=is_real,
            is_percent=is_percent,
        )
        options = TextOptions(self.delimiter, self.decimal, self.skip_rows)
        with self._named(folder):
            return load(locate(folder, self.file), request, options, self.sheet)

    @contextmanager
    def _named(self, folder: Path) -> Iterator[None]:
        """Put the file's path before the reason of any error in the block."""
        try:
            yield
        except InputError as error:
            raise InputError("", f"{locate(folder, self.file)}: {error.reason}") from None

    def _indices(self, shape: tuple[int, ...]) -> list[int | range | list[int]]:
        """Return what `select` chooses along each axis."""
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


def _condition(name: object, value: object) -> tuple[str, float | str]:
    """Read one entry of `where`."""
    with within(f"where.{name}"):
        if not isinstance(value, str | Real):
            raise InputError(
                "", f"got {show(value)}; give one number or text, as in {{ MHz = 915 }}"
            )
        return str(name), value if isinstance(value, str) else read_real(value)


def _index(entry: object, size: int) -> int | range | list[int] | None:
    """Read one entry of `select`. Return `None` if it does not fit an axis of this size."""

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
