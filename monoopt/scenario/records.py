"""Results as strict JSON."""

import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from monoopt._arrays import frozen_floats
from monoopt.errors import InputError
from monoopt.result import NamedValues, Progress, Result, Status
from monoopt.scenario.documents import read_document
from monoopt.scenario.keys import show
from monoopt.scenario.limits import RESULT_BYTES

# The version of the JSON layout. It rises only if older readers would misread a record.
FORMAT_VERSION = 1
# The entry that lists a formula's named variables, if they are the record's design.
_NAMES = "design_names"


def make_record(result: Result, entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return a result and further `entries` in the plain types that strict JSON holds."""
    head = {
        "format_version": FORMAT_VERSION,
        "status": result.status,
        "value": result.value,
        "bound": result.bound,
        "gap": result.gap,
        "relative_gap": result.relative_gap,
        "proven": result.proven,
        "assumptions": result.assumptions,
        "reason": result.reason,
    }
    tail: dict[str, Any] = {
        "x": result.x,
        "iterations": result.iterations,
        "seconds": result.seconds,
        "counts": result.counts,
        "details": result.details,
        "history": {
            name: [getattr(progress, name) for progress in result.history]
            for name in ("iteration", "seconds", "value", "bound")
        },
    }
    if isinstance(design := entries.get("design"), NamedValues):
        tail[_NAMES] = list(design)
    # The head is given twice so that it comes first, and no entry can replace it.
    return {key: _plain(value) for key, value in {**head, **entries, **head, **tail}.items()}


def _plain(value: Any) -> Any:
    # A sweep passes every row's entries through here, so the usual kinds come first.
    kind = type(value)
    if kind in (str, int, bool) or (kind is float and math.isfinite(value)):
        return value
    if kind is dict:
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic | complex):
        if np.iscomplexobj(value):
            return {"re": _plain(np.real(value)), "im": _plain(np.imag(value))}
        value = np.asarray(value).tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    if value is None or isinstance(value, float | int):
        return value
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if attrs.has(type(value)):
        value = attrs.asdict(value, recurse=False)
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    return str(value)


def named_design(record: Mapping[str, Any]) -> NamedValues | None:
    """Return a record's named variables as the result held them, or `None` if it has none."""
    if _NAMES not in record:
        return None
    return NamedValues.of({name: _array(record["design"][name]) for name in record[_NAMES]})


def _array(entry: Any) -> Any:
    if isinstance(entry, Mapping):
        return _array(entry["re"]) + 1j * _array(entry["im"])
    array = np.array(entry)
    return array if array.dtype.kind == "i" else array.astype(float)


def read_result(path: str | PathLike[str]) -> tuple[Result, dict[str, Any]]:
    """A saved result, and the whole record, which also has `problem`, `unit` and the like.

    A formula's named variables come back as arrays. Any other `design` is the record's table as it
    was saved; `Scenario.convert` reads its arrays.
    """
    record = read_document(Path(path), RESULT_BYTES)
    if (version := record.get("format_version")) != FORMAT_VERSION:
        reason = (
            "is not a result; save one with monoopt solve FILE --out RESULT.json"
            if version is None
            else f"has format {show(version)}, but this monoopt reads {FORMAT_VERSION}; upgrade it"
        )
        raise InputError(str(path), reason)
    try:
        return _result(record), record
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(str(path), f"is a damaged result ({fault}); solve again") from None


def _result(record: Mapping[str, Any]) -> Result:
    history = record["history"]
    columns = (map(float, history[name]) for name in ("seconds", "value", "bound"))
    steps = zip(map(int, history["iteration"]), *columns, strict=True)
    return Result(
        status=Status(record["status"]),
        x=None if record["x"] is None else frozen_floats(record["x"]),
        value=float(record["value"]),
        bound=float(record["bound"]),
        design=named_design(record) or record.get("design"),
        iterations=int(record["iterations"]),
        seconds=float(record["seconds"]),
        counts=dict(record["counts"]),
        history=tuple(Progress(*step) for step in steps),
        details=dict(record["details"]),
        **_caveats(record),
    )


def _caveats(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return the assumptions and the reason. Older records lack them, or hold a family's own."""
    if not {"proven", "assumptions", "reason"} <= record.keys():
        return {}
    assumptions, reason = record["assumptions"], record["reason"]
    if not isinstance(assumptions, list) or not all(
        isinstance(text, str) for text in [*assumptions, reason]
    ):
        raise ValueError("assumptions must be a list of texts, and reason a text")
    return {"assumptions": tuple(assumptions), "reason": reason}
