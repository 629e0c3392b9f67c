"""Limits on input, well above real use, so that a mistake is refused before it fills memory."""

import math
from collections.abc import Sequence

from monoopt.errors import InputError

DOCUMENT_BYTES = 16 * 10**6
RESULT_BYTES = 200 * 10**6
TABLE_BYTES = 50 * 10**6
TABLE_LINES = 500_000
TABLE_CELLS = 2 * 10**6
WORKBOOK_BYTES = 200 * 10**6
UNPACKED_BYTES = 800 * 10**6
BINARY_BYTES = 2000 * 10**6
STORED_ENTRIES = 50 * 10**6
USED_ENTRIES = 5 * 10**6
NESTED_ARRAYS = 10**6
CHUNKS = 100_000
NESTING = 32
NUMBER_LENGTH = 200


def check_table(lines: int, cells: int) -> None:
    """Refuse a table of this size if it is too large to load."""
    if lines > TABLE_LINES or cells > TABLE_CELLS:
        limits = f"{TABLE_LINES:,} lines or {TABLE_CELLS:,} cells"
        raise InputError("", f"is past the limit of {limits}; save it as .npy or .mat")


def check_entries(shape: Sequence[int], limit: int = USED_ENTRIES) -> None:
    """Refuse an array of this shape if it is too large to load."""
    if (entries := math.prod(shape)) > limit:
        raise InputError(
            "",
            f"an array of shape {tuple(shape)} has {entries:,} entries, and the limit is "
            f"{limit:,}; keep only the part that you need",
        )
