"""A checksum in a picture's metadata, which shows that we drew it and nobody has changed it since.

A name alone would not do: a manuscript can carry the metadata of the figures that it includes, and
an editor keeps that of a figure which is retouched.
"""

import hashlib
import re
import zlib
from typing import Any

_BLANK = "monoopt " + "0" * 16
_SEAL = re.compile(rb"monoopt [0-9a-f]{16}")
_PNG = b"\x89PNG"
# Limit: a file with more bytes is not read, and counts as the user's.
MAX_BYTES = 2**28

# By suffix. Without a date, the same numbers give the same file.
METADATA: dict[str, dict[str, Any]] = {
    ".pdf": {"Creator": _BLANK, "CreationDate": None},
    ".png": {"Software": _BLANK},
    ".svg": {"Creator": _BLANK, "Date": None},
    ".eps": {"Creator": _BLANK},
}


def sealed(picture: bytes) -> bytes:
    """Return a picture that was saved with `METADATA`, with its checksum filled in."""
    digest = hashlib.sha256(_with_seal(picture, _BLANK)).hexdigest()
    return _with_seal(picture, f"monoopt {digest[:16]}")


def is_sealed(picture: bytes) -> bool:
    """Return whether a picture holds its own checksum."""
    return bool(_SEAL.search(picture)) and sealed(picture) == picture


def _with_seal(picture: bytes, text: str) -> bytes:
    if not (old := _SEAL.search(picture)):
        return picture
    new, end = text.encode(), old.end()
    if picture.startswith(_PNG):  # The chunk ends with a CRC of its own.
        new, end = new + zlib.crc32(b"tEXtSoftware\0" + new).to_bytes(4), end + 4
    return picture[: old.start()] + new + picture[end:]
