"""From a path to the numbers in the file, whatever its format."""

from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from monoopt.errors import InputError
from monoopt.scenario import _workbook
from monoopt.scenario._binary import READERS, read_binary, readable
from monoopt.scenario._columns import no_match
from monoopt.scenario._limits import BINARY_BYTES, TABLE_BYTES
from monoopt.scenario._octave import is_octave, open_octave
from monoopt.scenario._rows import Layout, check_size, split_table
from monoopt.scenario._tables import Grid, Request
from monoopt.scenario._text import inspect_file, read_start, read_text
from monoopt.scenario._trees import find_array

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_OCTAVE_STARTS = (b"# Created by Octave", b"# name: ")


@attrs.frozen(eq=False)
class Stored:
    """An array, after `key` and `where`.

    Attributes:
        grid: Its cells, if the file is a table.
        kept: Otherwise, the positions along the first axis that `where` has kept.
        name: And the name of its variable.
    """

    array: NDArray[Any]
    grid: Grid | None = None
    kept: NDArray[np.intp] | None = None
    name: str = ""


def load(path: Path, request: Request, layout: Layout, sheet: str | None) -> Stored:
    """What is asked of the file. It is read again only if it has changed."""
    status = inspect_file(path, BINARY_BYTES)
    version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return _load(path, version, request, layout, sheet)


@lru_cache(maxsize=64)
def _load(path: Path, _: object, request: Request, layout: Layout, sheet: str | None) -> Stored:
    """Cached, because a sweep asks for the same file at every solve."""
    suffix = path.suffix.lower()
    if suffix in _WORKBOOK_SUFFIXES:
        if layout.delimiter:
            raise InputError("", "delimiter is for text files; remove it")
        text = _workbook.read_sheet(path, sheet, layout.decimal)
        return _from_table(text, request, Layout(_workbook.DELIMITER, None, layout.skip_rows))
    if sheet is not None:
        raise InputError("", "sheet is for workbooks; remove it")
    # Octave saves text under any name, also one that ends in .mat.
    if suffix in _TEXT_SUFFIXES or read_start(path).startswith(_OCTAVE_STARTS):
        text = read_text(path, TABLE_BYTES)
        unskipped = text.split("\n", min(max(layout.skip_rows or 0, 0), len(text)))[-1]
        if is_octave(unskipped):
            return _from_arrays(partial(_read_octave, unskipped), request)
        return _from_table(text, request, layout)
    if suffix not in READERS:
        suffixes = ", ".join([*READERS, *_WORKBOOK_SUFFIXES, *_TEXT_SUFFIXES])
        raise InputError("", f"save the array as one of {suffixes}")
    if layout != Layout():
        raise InputError("", "delimiter, decimal and skip_rows are for text files; remove them")
    return _from_arrays(partial(read_binary, path, request.is_whole), request)


def _read_octave(text: str, key: str | None) -> tuple[NDArray[Any], str]:
    check_size(text)
    with readable("text file of Octave", "save it again, with save -v7"):
        return find_array(open_octave(text), key)


def _from_table(text: str, request: Request, layout: Layout) -> Stored:
    grid = Grid.of(split_table(text, layout), request)
    return Stored(grid.numbers, grid)


def _from_arrays(
    read: Callable[[str | None], tuple[NDArray[Any], str]], request: Request
) -> Stored:
    """Here `where` names other vectors, with an entry for each row of the array."""
    (array, own_name), kept = read(request.key), None
    for name, value in request.where:
        labels = read(name)[0].ravel()
        if kept is None:
            array = array.ravel() if array.size == labels.size else array
            kept = np.arange(len(np.atleast_1d(array)))
        if labels.size != len(np.atleast_1d(array)):
            reason = f"{name} has {labels.size} entries, but the array has shape {array.shape}"
            raise InputError("", f"{reason}; where needs one for each row, so use select")
        # Single precision keeps seven digits.
        close = 1e-7 if labels.dtype == np.float32 else 1e-12
        matches = not isinstance(value, str) and np.isclose(labels[kept], value, close, 0)
        if not np.any(matches):
            raise no_match(name, value, [f"{label:.10g}" for label in np.unique(labels[kept])[:21]])
        kept = kept[matches]
    array = array if kept is None else array[kept]
    array.flags.writeable = False
    return Stored(array, kept=kept, name=own_name)
