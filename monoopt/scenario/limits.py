"""Limits on input, well above real use, so that a mistake is refused before it fills memory."""

import math
from collections.abc import Sequence

from monoopt.errors import InputError

# Limit: the size of a scenario file.
DOCUMENT_BYTES = 16 * 10**6
# Limit: the size of a saved result, which also holds a history.
RESULT_BYTES = 200 * 10**6
# Limit: the size of a text table, its lines and its cells.
TABLE_BYTES = 50 * 10**6
TABLE_LINES = 500_000
TABLE_CELLS = 2 * 10**6
# Limit: the size of a workbook when it is unpacked.
WORKBOOK_BYTES = 200 * 10**6
# Limit: the size of a MATLAB struct or cell array when it is unpacked.
UNPACKED_BYTES = 800 * 10**6
# Limit: the size of any data file.
BINARY_BYTES = 2000 * 10**6
# Limit: the entries of an array in a file, and of the part that one solve uses.
STORED_ENTRIES = 50 * 10**6
USED_ENTRIES = 5 * 10**6
# Limit: the cells and fields of a MATLAB variable, at all depths together.
NESTED_ARRAYS = 10**6
# Limit: the chunks of an HDF5 dataset.
CHUNKS = 100_000
# Limit: the levels of tables, lists or structs within each other.
NESTING = 32
TOO_DEEP = f"is nested deeper than the limit of {NESTING} levels"
# Limit: the characters of one number.
NUMBER_LENGTH = 200
# Limit: the characters of a heading that are searched for its meaning.
HEADING_LENGTH = 80


def check_table(lines: int, cells: int) -> None:
    """Refuse a table of this size if it is too large to load."""
    if lines > TABLE_LINES or cells > TABLE_CELLS:
        limits = f"{TABLE_LINES:,} lines or {TABLE_CELLS:,} cells"
        raise InputError("", f"is past the limit of {limits}; save it as .npy or .mat")


def check_nesting(depth: int, key: str = "") -> None:
    """Refuse tables, lists or structs that are nested this deep."""
    if depth > NESTING:
        raise InputError(key, TOO_DEEP)


def check_entries(shape: Sequence[int], limit: int = USED_ENTRIES) -> None:
    """Refuse an array of this shape if it is too large to load."""
    if (entries := math.prod(shape)) > limit:
        raise InputError(
            "",
            f"an array of shape {tuple(shape)} has {entries:,} entries, and the limit is "
            f"{limit:,}; keep only the part that you need",
        )
