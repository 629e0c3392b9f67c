"""MATLAB's files up to -v7, through SciPy."""

import math
import os
import struct
import zlib
from collections.abc import Iterator
from functools import cache
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple, cast

import numpy as np
from scipy.io import loadmat, matlab, whosmat
from scipy.sparse import issparse

from monoopt.errors import InputError
from monoopt.scenario.arrays.trees import Cells, Group, Item, Numbers, Unreadable, matlab_class
from monoopt.scenario.limits import NESTED_ARRAYS, UNPACKED_BYTES

# The codes of array classes in MathWorks' "MAT-File Format".
_CLASSES = {1: "cell", 2: "struct", 3: "object", 4: "char", 16: "function_handle"}
_OPAQUE = 17
# The classes that hold no further arrays: text, sparse matrices and numbers.
_FLAT_CLASSES = range(4, 16)
# That format's codes for an element that is an array, and for one that is compressed.
_MATRIX, _COMPRESSED = 14, 15
# The bytes of a file's header.
_FILE_HEADER = 128
# Limit: a variable's flags, shape and name must lie within so many bytes.
_VARIABLE_HEADER = 4096
# Tuning: the bytes that are read at a time. zlib may expand them a thousandfold.
_READ_BYTES = 2**13


class _MatVariable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    kind: str
    unpacked_bytes: int = 0
    offset: int = 0


def open_matlab(path: Path) -> Group:
    """Return the variables of the file. Only those that are used get loaded."""
    if matlab.matfile_version(str(path))[0] == 0:
        listed = [_MatVariable(*entry) for entry in whosmat(str(path))]
    else:
        with path.open("rb") as stream:
            listed = list(_list_variables(stream))
    # The one without a name holds the insides of strings, tables and other objects.
    variables = {variable.name: variable for variable in listed if variable.name}
    return Group(variables, cache(lambda name: _open(path, variables[name])))


def _open(path: Path, variable: _MatVariable) -> Item:
    @cache
    def load() -> Any:
        if variable.unpacked_bytes > UNPACKED_BYTES:
            raise InputError(
                "",
                f"{variable.name} unpacks to {variable.unpacked_bytes // 10**6:,} MB, and the "
                f"limit is {UNPACKED_BYTES // 10**6:,} MB; save only the part that you need",
            )
        with path.open("rb") as stream:
            _check_nested_arrays(stream, variable)
        return _item(loadmat(str(path), variable_names=[variable.name])[variable.name])

    if variable.kind in ("cell", "struct"):
        if math.prod(variable.shape) <= 1:
            return cast(Item, load())
        # Too many cells are then refused by their shape, before any is loaded.
        return Cells(variable.shape, lambda index: load().open(index))
    if variable.kind in ("double", "sparse"):
        return Numbers(
            variable.shape,
            lambda: _dense(loadmat(str(path), variable_names=[variable.name])[variable.name]),
        )
    return matlab_class(variable.kind)


def _item(value: Any) -> Item:
    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabFunction | matlab.MatlabObject):
        return Unreadable(
            "an object, such as a string or a table",
            "save plain numbers (for a table T, table2struct(T, 'ToScalar', true))",
        )
    if value is None:  # a struct without fields
        return Group((), _item)
    if issparse(value) or value.dtype.kind in "biufc":
        return Numbers(value.shape, lambda: _dense(value))
    if value.dtype.kind in "US":
        return matlab_class("char")
    entries = value.ravel(order="F")
    if not value.dtype.names:
        return Cells(value.shape, lambda index: _item(entries[index]))

    def fields(index: int) -> Item:
        return Group(value.dtype.names, lambda name: _item(entries[index][name]))

    return fields(0) if value.size == 1 else Cells(value.shape, fields)


def _dense(array: Any) -> Any:
    return np.asarray(array if isinstance(array, np.ndarray) else array.toarray())


def _list_variables(stream: IO[bytes]) -> Iterator[_MatVariable]:
    """Yield the file's variables. SciPy's `whosmat` fails on strings, and gives no byte counts."""
    order = _byte_order(stream)
    while tag := stream.read(8):
        offset = stream.tell() - len(tag)
        code, size = struct.unpack(order + "II", tag)
        start = stream.read(min(size, _VARIABLE_HEADER))
        stream.seek(size - len(start), os.SEEK_CUR)
        is_packed = code == _COMPRESSED
        head = (
            zlib.decompressobj().decompress(start, _VARIABLE_HEADER) if is_packed else tag + start
        )
        yield _variable(head, order)._replace(offset=offset)


def _byte_order(stream: IO[bytes]) -> str:
    return "<" if stream.read(_FILE_HEADER).endswith(b"IM") else ">"


def _check_nested_arrays(stream: IO[bytes], variable: _MatVariable) -> None:
    """Refuse a variable with too many cells and fields, since SciPy makes an object of each."""
    order = _byte_order(stream)
    read_tag = struct.Struct(order + "II").unpack_from
    data, at, count = b"", 0, 0
    for part in chain(_unpacked(stream, variable.offset, order), [bytes(_VARIABLE_HEADER)]):
        data, at = data[at:] + part, max(at - len(data), 0)
        while at + _VARIABLE_HEADER < len(data):
            code, size = read_tag(data, at)
            step, declared = 8 if code >> 16 else 8 + size + -size % 8, 0
            count += code == _MATRIX
            # The arrays of numbers are stepped over, and all others are entered.
            if code == _MATRIX and size and read_tag(data, at + 16)[0] & 0xFF not in _FLAT_CLASSES:
                step = 8
                declared = math.prod(_variable(data[at : at + _VARIABLE_HEADER], order).shape)
            if count + declared > NESTED_ARRAYS:
                reason = f"{variable.name} is past the limit of {NESTED_ARRAYS:,} cells and fields"
                raise InputError("", f"{reason}; save the numbers as one array")
            if not code:  # The file is damaged, as SciPy will report.
                return
            at += step


def _unpacked(stream: IO[bytes], offset: int, order: str) -> Iterator[bytes]:
    """Return the bytes of the variable at `offset`, in parts of at most some megabytes."""
    stream.seek(offset)
    code, size = struct.unpack(order + "II", tag := stream.read(8))
    parts = (stream.read(min(size - done, _READ_BYTES)) for done in range(0, size, _READ_BYTES))
    if code == _COMPRESSED:
        return map(zlib.decompressobj().decompress, parts)
    return chain([tag], parts)


def _variable(head: bytes, order: str) -> _MatVariable:
    """Read a variable's flags, shape and name from its first bytes."""
    elements = _elements(head, order)
    code = struct.unpack_from(order + "I", next(elements))[0] & 0xFF
    if code == _OPAQUE:  # It has no shape, but the names of a class system and a class.
        name, _, kind = (next(elements).decode("latin-1") for _ in range(3))
        return _MatVariable(name, (), kind)
    shape = tuple(np.frombuffer(next(elements), order + "i4").tolist())
    size = struct.unpack_from(order + "I", head, 4)[0]
    return _MatVariable(next(elements).decode("latin-1"), shape, _CLASSES.get(code, "double"), size)


def _elements(head: bytes, order: str) -> Iterator[bytes]:
    offset = 8
    while True:
        code, size = struct.unpack_from(order + "II", head, offset)
        if short := code >> 16:  # Up to four bytes share eight with their tag.
            yield head[offset + 4 : offset + 4 + short]
            offset += 8
        else:
            yield head[offset + 8 : offset + 8 + size]
            offset += 8 + size + -size % 8
