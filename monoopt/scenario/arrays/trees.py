"""A file as a tree of groups, cells and arrays, and the search for one array in it."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from itertools import islice
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from monoopt.errors import InputError
from monoopt.scenario.keys import LISTED_NAMES, show
from monoopt.scenario.limits import (
    STORED_ENTRIES,
    TABLE_LINES,
    check_entries,
    check_nesting,
)

# A subscript of MATLAB's: `{2}`, `(1, 3)`.
_SUBSCRIPT = re.compile(r"\{([^{}]*)\}|\(([^()]*)\)")


@attrs.frozen
class Numbers:
    """An array whose shape is known before it is loaded. `find_array` gives it its `path`."""

    shape: tuple[int, ...]
    load: Callable[[], NDArray[Any]]
    path: str = ""


@attrs.frozen
class Group:
    """A file's variables, a struct's fields or an HDF5 group's members."""

    names: Collection[str]
    open: Callable[[str], "Item"]
    separator: str = "."


@attrs.frozen
class Cells:
    """A cell array or a struct array. `open` counts from 0, down the columns."""

    shape: tuple[int, ...]
    open: Callable[[int], "Item"]


@attrs.frozen
class Unreadable:
    """Something other than numbers, with the mend."""

    what: str
    mend: str = "save a plain array of numbers"


Item: TypeAlias = Numbers | Group | Cells | Unreadable
TEXT = Unreadable("text (class char or string)")


def matlab_class(kind: str) -> Unreadable:
    """Return the item for a variable whose MATLAB class holds no plain numbers."""
    if kind in ("table", "timetable"):
        return Unreadable("a MATLAB table", "save table2struct(T, 'ToScalar', true) instead")
    return TEXT if kind in ("char", "string") else Unreadable(f"of MATLAB's class {kind}")


def find_array(root: Group, key: str | None, is_whole: bool = False) -> tuple[NDArray[Any], str]:
    """Return the array at a key such as `F`, `run.F`, `run/F` or `runs{2}.F`, and its own name."""
    found = _find(root, key or "", "", 0, 1)
    if is_whole:  # All of it is to be used, so that lower limit holds before it is loaded.
        check_entries(found.shape)
    return found.load(), re.split("[/.]", _SUBSCRIPT.sub("", found.path))[-1]


def _find(item: Item, rest: str, path: str, depth: int, copies: int) -> Numbers:
    """Follow the key `rest` from `item`, which stands at `path`.

    `copies` counts the cells that are read in this way, so that their total can be limited.
    """
    check_nesting(depth)
    if isinstance(item, Unreadable):
        raise InputError("", f"{path} is {item.what}; {item.mend}")
    if isinstance(item, Group):
        # To MATLAB, a lone struct is also the first of an array.
        rest = rest if rest in item.names else rest.removeprefix("(1)").lstrip("./")
        name, rest = _member(item, rest, path)
        return _find(item.open(name), rest, _below(item, path, name), depth + 1, copies)
    if isinstance(item, Cells):
        return _find_in_cells(item, rest, path, depth + 1, copies)
    if rest:
        reason = f"{path} is an array, with no {show(rest)}; choose a part of it with select"
        raise InputError("", reason)
    check_entries(item.shape, STORED_ENTRIES)
    return attrs.evolve(item, path=path)


def _below(group: Group, path: str, name: str) -> str:
    return f"{path}{group.separator}{name}" if path else name


def _member(group: Group, rest: str, path: str) -> tuple[str, str]:
    """Return the member that `rest` begins with, and what follows it. A name may hold a dot."""
    names = list(group.names)
    if rest:
        fitting = [it for it in names if rest.startswith(it) and rest[len(it) :][:1] in "./{("]
        if fitting:
            name = max(fitting, key=len)
            return name, rest[len(name) :]
    elif len(names) > 1:
        others = list(islice((it for it in names if not _is_text(group.open(it))), 2))
        names = others if len(others) == 1 else names
    if not names:
        raise InputError("", f"{path} holds no arrays; save it again".lstrip())
    keys = [_below(group, path, name) for name in names[:LISTED_NAMES]]
    if rest:
        raise InputError(
            "", "the key " + InputError.unknown("", _below(group, path, rest), keys).reason
        )
    if len(names) > 1:
        reason = f"{path} holds several arrays; set key to one of {', '.join(keys)}"
        raise InputError("", reason.lstrip())
    return names[0], ""


def _is_text(item: Item) -> bool:
    return isinstance(item, Unreadable) and item.what == TEXT.what


def _find_in_cells(cells: Cells, rest: str, path: str, depth: int, copies: int) -> Numbers:
    """Follow `rest` into the cell that it names, or else into every cell, and stack those."""
    if subscript := _SUBSCRIPT.match(rest):
        rest = rest[subscript.end() :]
        if subscript[0][1:-1].strip() != ":":
            index = _position(subscript[0], cells.shape, path)
            return _find(cells.open(index), rest, path + subscript[0], depth, copies)
    check_entries((copies, *cells.shape) if copies > 1 else cells.shape, TABLE_LINES)
    count = math.prod(cells.shape)
    if not count:
        raise InputError("", f"{path} is empty; save it again")
    parts: list[Numbers] = []
    for index in range(count):
        entry = f"{path}{{{index + 1}}}"
        parts.append(_find(cells.open(index), rest, entry, depth, copies * count))
        if parts[-1].shape != parts[0].shape:
            raise InputError(
                "",
                f"the entries of {path} differ in shape: {parts[0].shape} in the first, and "
                f'{parts[-1].shape} in number {index + 1}; choose one, as in "{path}{{1}}{rest}"',
            )
        check_entries((count, *parts[0].shape), STORED_ENTRIES)
    return _stack(parts, (count,) if count == max(cells.shape) else cells.shape)


def _stack(parts: Sequence[Numbers], axes: tuple[int, ...]) -> Numbers:
    """Return the parts as one array, whose first axes count the cells."""
    order = np.arange(len(parts)).reshape(axes, order="F").ravel().tolist()
    shape = (*axes, *parts[0].shape)
    return Numbers(
        shape, lambda: np.stack([parts[at].load() for at in order]).reshape(shape), parts[0].path
    )


def _position(subscript: str, shape: tuple[int, ...], path: str) -> int:
    """Return the index from 0 of a subscript such as `{3}` or `(2, 1)`, which counts from 1."""
    entries = [entry.strip() for entry in subscript[1:-1].split(",")]
    sizes = (math.prod(shape),) if len(entries) == 1 else shape
    if len(entries) != len(sizes) or not all(
        re.fullmatch("[0-9]{1,9}", entry) and 1 <= int(entry) <= size
        for entry, size in zip(entries, sizes, strict=True)
    ):
        raise InputError(
            "",
            f"{path} has shape {shape}, and so no entry {show(subscript)}; "
            "in a key, count from 1, as MATLAB does",
        )
    return int(np.ravel_multi_index([int(entry) - 1 for entry in entries], sizes, order="F"))
