"""A sweep as plain MATLAB arrays."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from monoopt._files import is_replaceable, replacing
from monoopt.errors import InputError
from monoopt.scenario.records import named_design
from monoopt.studies.report.ownership import is_our_mat
from monoopt.studies.report.summary import summarise
from monoopt.studies.report.tables import (
    Cell,
    axis_name,
    axis_values,
    distinct,
    plain,
    provenance,
    summary_table,
)
from monoopt.studies.store.records import CASE
from monoopt.studies.store.store import Store

# Limit: one variable of a version 5 file holds no more.
_MAX_BYTES = 2**31
# MATLAB allows 63 letters, and `distinct` may add a number.
_NAME_LENGTH = 56


def is_export(file: Path) -> bool:
    """Return whether `file` is a MATLAB file that a sweep has written."""
    return file.exists() and file.stat().st_size > 0 and is_replaceable(file, is_our_mat)


def write_mat(store: Store, file: Path, force: bool = False) -> None:
    """Write the structs `results`, `design` and `summary`, and the text `study`."""
    from scipy.io import savemat

    header, *rows = summary_table(store.manifest, summarise(store.manifest, store.records()))
    variables = {
        "results": _results(store),
        "design": _designs(store, file),
        "summary": _struct(list(map(str, header)), list(map(_column, zip(*rows, strict=True)))),
        "study": provenance(store),
    }
    with replacing(file, is_ours=is_our_mat, force=force) as stream:
        savemat(cast(Any, stream), variables, long_field_names=True, oned_as="column")


def _results(store: Store) -> dict[str, NDArray[Any]]:
    fields = ["draw", "status", "value", "bound", "reason", "seconds"]
    records = list(store.records())
    axes, positions = store.manifest.axes, list(store.manifest.positions())
    columns = [[getattr(record, field) for record in records] for field in fields] + [
        [axis_values(axis)[positions[record.point][index]] for record in records]
        for index, axis in enumerate(axes)
    ]
    return _struct([*fields, *map(axis_name, axes)], list(map(_column, columns)))


def _column(cells: Sequence[Cell | None]) -> NDArray[Any]:
    """Text becomes a cell array, and all else doubles with NaN for `None`."""
    return np.array(cells, dtype=object if any(isinstance(c, str) for c in cells) else float)


def _designs(store: Store, file: Path) -> dict[str, NDArray[Any]]:
    """Return each entry of the designs as an array with the row first, padded with NaN."""
    found: dict[str, dict[int, NDArray[Any]]] = {}
    rows = 0
    for rows, record in enumerate(store.records(results=True), start=1):
        for name, array in _design_entries(json.loads(record.result or "{}")):
            found.setdefault(name or "x", {})[rows - 1] = array
    shapes = [_common_shape(arrays) for arrays in found.values()]
    if 16 * rows * sum(map(math.prod, shapes)) > _MAX_BYTES:
        raise InputError(str(file), "the designs pass the 2 GB of a .mat file; export by shards")
    stacks = [_stack(a, (rows, *shape)) for a, shape in zip(found.values(), shapes, strict=True)]
    return _struct(list(found), stacks)


def _design_entries(result: Mapping[str, Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    if (named := named_design(result)) is None:
        return _numeric_entries("", result.get("design"))
    return ((f" {name}", np.asarray(value * 1.0)) for name, value in named.items())


def _numeric_entries(name: str, entry: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    if isinstance(entry, dict) and set(entry) != {"re", "im"}:
        for key, inner in entry.items():
            yield from _numeric_entries(f"{name} {key}", inner)
    elif isinstance(entry, dict):
        yield name, np.array(entry["re"], float) + 1j * np.array(entry["im"], float)
    elif entry is not None and not isinstance(entry, str):
        try:
            yield name, np.array(entry, float)
        except (ValueError, TypeError):
            for index, inner in enumerate(entry, start=1):
                yield from _numeric_entries(f"{name} {index}", inner)


def _common_shape(arrays: Mapping[int, NDArray[Any]]) -> tuple[int, ...]:
    shapes = {array.shape for array in arrays.values()}
    rank = max(map(len, shapes))
    return tuple(max((*shape, *[1] * rank)[axis] for shape in shapes) for axis in range(rank))


def _stack(arrays: Mapping[int, NDArray[Any]], shape: tuple[int, ...]) -> NDArray[Any]:
    stack = np.full(shape, np.nan, np.result_type(*{array.dtype for array in arrays.values()}))
    for row, array in arrays.items():
        sizes = (*array.shape, *[1] * (len(shape) - 1 - array.ndim))
        corner = (slice(row, row + 1), *(slice(size) for size in sizes))
        stack[corner] = array.reshape(sizes)
    return stack


def _struct(names: Sequence[str], arrays: Sequence[NDArray[Any]]) -> dict[str, NDArray[Any]]:
    legal = (name if name[:1].isalpha() else f"x{name}" for name in map(plain, names))
    fields = ("case_name" if name == CASE else name[:_NAME_LENGTH] for name in legal)  # A keyword.
    return dict(zip(distinct(fields), arrays, strict=True))
