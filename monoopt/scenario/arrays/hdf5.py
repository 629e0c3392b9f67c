"""HDF5 files, plain or as MATLAB's -v7.3 writes them. Importing this module imports h5py."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from monoopt.scenario.arrays.trees import (
    TEXT,
    Cells,
    Group,
    Item,
    Numbers,
    Unreadable,
    matlab_class,
)
from monoopt.scenario.limits import CHUNKS, STORED_ENTRIES, TABLE_LINES, check_entries

_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_COMPLEX_FIELDS = {("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"), ("real", "imaginary")}
_ELSEWHERE = Unreadable("kept in another file", "name that file")
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value")
_UNPACK = "save the unpacked numbers"


@contextmanager
def open_hdf5(path: Path, is_matlab: bool) -> Iterator[Group]:
    """Open the file, and yield its top group."""
    try:
        opened = h5py.File(path, "r")
    except OSError:  # NFS and Lustre may have no locks.
        opened = h5py.File(path, "r", locking=False)
    with opened as file:
        yield _group(file, is_matlab)


def _group(group: Any, is_matlab: bool) -> Group:
    def member(name: str) -> Item:
        return _ELSEWHERE if _is_elsewhere(group, name) else _item(group[name], is_matlab)

    names = [name for name in group if not name.startswith("#")]
    return Group(names, member, "." if is_matlab else "/")


def _is_elsewhere(group: Any, name: str) -> bool:
    """Whether a member links to another file, in which a sweep would not notice a change."""
    link = group.get(name, getlink=True)
    if isinstance(link, h5py.SoftLink):  # Its path may lead through an external link.
        target = group.get(name)
        return target is None or target.id.fileno != group.id.fileno
    return isinstance(link, h5py.ExternalLink)


def _item(item: Any, is_matlab: bool) -> Item:
    if "OCTAVE_NEW_FORMAT" in item.attrs:
        return Unreadable("in Octave's own layout", "save it with save -v7")
    kind = np.bytes_(item.attrs.get("MATLAB_class", b"")).decode()
    is_matlab = is_matlab or bool(kind)
    if "MATLAB_sparse" in item.attrs:
        return Unreadable("sparse", "save it with full(), or with -v7")
    if kind not in ("", "struct", "cell", *_MATLAB_NUMBERS):
        return matlab_class(kind)
    if isinstance(item, h5py.Group):
        return _struct(item) if kind == "struct" else _group(item, is_matlab)
    if item.is_virtual or item.external:
        return _ELSEWHERE
    if item.attrs.get("MATLAB_empty") or item.shape is None:
        return Numbers((0, 0), lambda: np.empty((0, 0)))
    if item.chunks:
        # HDF5 takes some kilobytes for each chunk that it reads, and unpacks each one whole.
        count = math.prod(-(-size // it) for size, it in zip(item.shape, item.chunks, strict=True))
        if count > CHUNKS or math.prod(item.chunks) > STORED_ENTRIES:
            limit = f"the limit of {CHUNKS:,} chunks, or of {STORED_ENTRIES:,} entries in one"
            mend = "save it with other chunks, or with none"
            return Unreadable(f"in {count:,} chunks of shape {item.chunks}, past {limit}", mend)
    if kind == "cell":
        return Cells(item.shape[::-1], lambda index: _referred(item, index))
    return _dataset(item, is_matlab)


def _struct(group: Any) -> Item:
    """Return a struct or an array of them. There, each field is references without a class."""
    fields = _group(group, True)
    if any(_is_elsewhere(group, name) for name in fields.names):
        return fields
    first = group[next(iter(fields.names))] if fields.names else None
    if not isinstance(first, h5py.Dataset) or "MATLAB_class" in first.attrs or first.dtype != "O":
        return fields
    return Cells(
        first.shape[::-1],
        lambda index: Group(fields.names, lambda name: _referred(group[name], index)),
    )


def _referred(references: Any, index: int) -> Item:
    check_entries(references.shape, TABLE_LINES)
    return _item(references.file[references[np.unravel_index(index, references.shape)]], True)


def _packing(item: Any) -> dict[str, list[Any]]:
    """Return the attributes of the CF conventions: `value = stored * scale_factor + add_offset`."""
    spelt = {name.replace("_", "").lower(): name for name in item.attrs}
    packing = {}
    for name in _PACKING:
        if own := spelt.get(name.replace("_", "").lower()):
            values = np.ravel(item.attrs[own])
            packing[name] = list(values) if values.dtype.kind in "iuf" else []
    return packing


def _is_unsigned(item: Any) -> bool:
    return "true" in str(item.attrs.get("_Unsigned")).lower()


def _dataset(item: Any, is_matlab: bool) -> Item:
    if h5py.check_string_dtype(item.dtype):
        return TEXT
    names = item.dtype.names or ()

    def numbers(*fields: str) -> Item:
        """All of the dataset, one field of its records, or two as real and imaginary parts."""
        kinds = [item.dtype[field] for field in fields] or [item.dtype]
        if any(kind.kind not in "biufc" for kind in kinds):
            return Unreadable(f"of type {kinds[0]}")
        packing = _packing(item)
        scale, offset = packing.get("scale_factor", [1]), packing.get("add_offset", [0])
        if not all(len(it) == 1 and np.isfinite(it[0]) for it in (scale, offset)):
            return Unreadable("packed, but not by one scale_factor and one add_offset", _UNPACK)
        # No convention says which field is scaled, or which part is shifted.
        is_shifted, is_complex = offset[0] != 0, len(fields) == 2 or kinds[0].kind == "c"
        if (is_shifted and is_complex) or (len(fields) == 1 and (is_shifted or scale[0] != 1)):
            return Unreadable("packed, with scale_factor or add_offset for several parts", _UNPACK)

        def unpacked(stored: NDArray[Any]) -> NDArray[Any]:
            if not packing:
                return stored
            marks = [*packing.get("_FillValue", []), *packing.get("missing_value", [])]
            is_missing = np.isin(stored, marks)
            if stored.dtype.kind == "i" and _is_unsigned(item):
                stored = stored.view(stored.dtype.str.replace("i", "u"))
            # By way of text, a single-precision 0.1 stays 0.1.
            factor, shift = (np.float64(str(it[0])) for it in (scale, offset))
            return np.where(is_missing, np.nan, stored * factor + shift)

        def load() -> NDArray[Any]:
            stored = [item[field] for field in fields] or [item[()]]
            parts = [unpacked(np.asarray(part)) for part in stored]
            array = np.asarray(parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0])
            # MATLAB writes by columns, so HDF5 shows the axes in reverse.
            return array.T if is_matlab else array

        return Numbers(item.shape[::-1] if is_matlab else item.shape, load)

    if not names or tuple(name.lower() for name in names) in _COMPLEX_FIELDS:
        return numbers(*names)
    return Group(names, numbers, "/")
