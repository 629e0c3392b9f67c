"""TOML and JSON documents."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from monoopt.errors import InputError
from monoopt.scenario.files import read_text
from monoopt.scenario.keys import show, within
from monoopt.scenario.limits import DOCUMENT_BYTES, NESTING, TOO_DEEP

# The reason for refusing an empty file. The command line adds a hint to it.
EMPTY = "is empty"

# One part of a dotted TOML key: `network`, `"a b"`, `'a b'`.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
# A key with too many dots, `a.a.a. ... .a`, for which tomllib needs quadratic time and memory.
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:[ \t]*+{_KEY_PART}[ \t]*+\.){{{NESTING}}}", re.MULTILINE)

# Common slips, and the mend for each. The first that is found near a syntax error is reported.
_HINTS = {
    r"[“”‘’„]": 'use straight quotes (")',
    r"[\xa0\u200b\u202f\u3000]": "the line holds an unusual space; type it again",
    r"^\s*(//|/\*)": "JSON has no comments, and TOML's begin with #",  # // note
    r'"[^"]*\\[^"]*"': "write paths with forward slashes",  # "data\h.mat"
    r"[=:\[,]\s*[-+]?[\d.]+(e[-+]?\d+)?\s*([-+]\s*[\d.]+)?\s*[a-df-zA-Zµμ]": (  # = 50 mW, = 1+2j
        'put quantities and complex numbers in quotes, as in "50 mW" and "1+2j"'
    ),
    r"=\s*[-+]?\d+,\d": "write a decimal point in place of the comma",  # = 0,5
    r"[=:\[,]\s*[-+]?\.\d": "write a 0 before the decimal point",  # = .5
    r"\b(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*(?!true|false)[A-Za-z]": "put text in quotes",  # = linear
    r"^\s*[\]}]|,\s*[\]}]": "look for a comma too many before the bracket",  # [1, 2,]
}


def read_document(path: Path, limit: int = DOCUMENT_BYTES) -> dict[str, Any]:
    """Return a file's top-level table. Its suffix tells the format, or else its first character."""
    with within(str(path)):
        text = read_text(path, limit)
        if not text.strip():
            raise InputError("", EMPTY)
        suffix = path.suffix.lower()
        is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
        return parse_document(text, is_json=is_json)


def parse_document(text: str, *, is_json: bool) -> dict[str, Any]:
    """Return the top-level table of a JSON or TOML text."""
    if not is_json and _DEEP_KEY.search(text):
        raise InputError("", TOO_DEEP)
    try:
        document = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except RecursionError:
        raise InputError("", TOO_DEEP) from None
    except InputError:
        raise
    except ValueError as error:
        kind = "JSON" if is_json else "TOML"
        raise InputError("", f"is not valid {kind}: {error}{_context(text, error)}") from None
    if not isinstance(document, dict):
        raise InputError("", f"holds {show(document)}; the top level must be a table of keys")
    return document


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError("", f"the key {show(key)} appears twice in one table; keep one")
        table[key] = value
    return table


def _context(text: str, error: ValueError) -> str:
    """Return the text at which a parser stopped, with the likely mend."""
    place = re.search(r"line (\d+),? column (\d+)", str(error))
    if place is None:
        return ""
    line, column = map(int, place.groups())
    near = text.split("\n", line)[line - 1][max(column - 50, 0) : column + 30].strip()
    hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, near)]
    return "; ".join([f", near {near!r}", *hints[:1]])
