"""The text that Octave's `save` writes by default: each variable under `# name:` and `# type:`."""

import math
import re
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monoopt.errors import InputError
from monoopt.scenario.arrays.trees import TEXT, Cells, Group, Item, Numbers, Unreadable
from monoopt.scenario.limits import TABLE_CELLS, check_entries, check_nesting

# The two lines above a variable: `# name: F` and `# type: complex matrix`.
_HEADING = re.compile(r"^[#%] name: (\S+)\n[#%] type: (?:global )?(.+)\n", re.MULTILINE)
# A further line about it: `# rows: 3`.
_KEYWORD = re.compile(r"^[#%] (\w+): *(.*)$", re.MULTILINE)
# A type that holds plain numbers: `scalar`, `float complex matrix`, `uint8 matrix`.
_NUMBERS = re.compile(
    r"(float )?(complex )?(scalar|matrix)|bool( matrix)?|u?int\d+ (scalar|matrix)"
)
# A type that shows the file to be Octave's: those, `cell`, `scalar struct`, `sparse matrix`.
_TYPE = re.compile(
    rf"{_NUMBERS.pattern}|(scalar )?struct|cell|(double_)?range|.*(diagonal|sparse) .*matrix"
)
_MEND = "save the file with save -v7"

# A variable's name, its type, and the text up to the next heading.
_Block = tuple[str, str, str]


def is_octave(text: str) -> bool:
    """Whether Octave's headings are in `text`. A table's own comments may look like them."""
    return any(_TYPE.fullmatch(heading[2].strip()) for heading in _HEADING.finditer(text))


def open_octave(text: str) -> Group:
    """Return the variables in `text`."""
    blocks = _blocks(text)
    variables = {}
    for block in blocks:
        if block[0] in variables:
            raise InputError("", f"holds {block[0]} twice; save it once, without -append")
        variables[block[0]] = _item(block, blocks, 0)
    return Group(variables, variables.__getitem__)


def _blocks(text: str) -> Iterator[_Block]:
    for heading, following in pairwise(chain(_HEADING.finditer(text), [None])):
        assert heading is not None
        body = text[heading.end() : following.start() if following else None]
        yield heading[1], heading[2].strip(), body


def _item(block: _Block, following: Iterator[_Block], depth: int) -> Item:
    """Return the variable that begins at `block`. Its fields or cells come from `following`."""
    check_nesting(depth)
    _, kind, body = block
    keywords = dict(_KEYWORD.findall(body))

    def members(count: int) -> list[tuple[str, Item]]:
        check_entries([count], TABLE_CELLS)
        inner = (next(following) for _ in range(count))
        return [(member[0], _item(member, following, depth + 1)) for member in inner]

    if _NUMBERS.fullmatch(kind):
        shape, entries = _shape(keywords, body)
        order = "F" if "ndims" in keywords else "C"
        return Numbers(shape, lambda: _numbers(entries, "complex" in kind, shape, order))
    if kind == "lazy_index":  # What `find` or `sort` gave. Its numbers follow as a variable.
        return members(1)[0][1]
    if kind == "function handle" and "rows" in keywords:  # The cells name its parent functions.
        members(math.prod(_shape(keywords, body)[0]))
    if kind == "cell":
        shape, _ = _shape(keywords, body)
        cells = members(math.prod(shape))
        return Cells(shape, lambda index: cells[index][1])
    if kind in ("scalar struct", "struct", "class", "function handle"):
        fields = dict(members(int(keywords.get("length", 0))))
        if kind == "scalar struct":
            return Group(fields, fields.__getitem__)
        if kind == "struct":
            return _struct_array(_shape(keywords, body)[0], fields)
    return TEXT if kind.endswith("string") else Unreadable(f"of Octave's type {kind}", _MEND)


def _struct_array(shape: tuple[int, ...], fields: dict[str, Any]) -> Cells:
    """Return an array of structs, of which Octave stores each field as a cell array."""
    return Cells(shape, lambda index: Group(fields, lambda name: fields[name].open(index)))


def _shape(keywords: dict[str, str], body: str) -> tuple[tuple[int, ...], str]:
    """Return a variable's shape, and the text of its entries."""
    entries = _KEYWORD.sub("", body).strip()
    if "ndims" in keywords:
        sizes, _, entries = entries.partition("\n")
        return tuple(map(int, sizes.split())), entries
    return (int(keywords.get("rows", 1)), int(keywords.get("columns", 1))), entries


def _numbers(entries: str, is_complex: bool, shape: tuple[int, ...], order: Any) -> NDArray[Any]:
    words = re.sub(r"[#%].*|[(,)]", " ", entries).replace("NA", "NaN").split()
    numbers = np.array(words, dtype=float)
    return (numbers.view(complex) if is_complex else numbers).reshape(shape, order=order)
