"""The numbers in a result's JSON, by dotted keys such as `design.time_share`."""

import math
import re
from collections.abc import Iterator, Mapping
from functools import cache
from statistics import fmean
from typing import Any

_MEAN = ".mean"
_COSTS = ("gap", "relative_gap", "iterations", "seconds")
_INFINITIES = ("Infinity", "-Infinity")


def numbers_in(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    """Yield each real number with its key, and the mean of each real array as `KEY.mean`."""
    for name, entry in table.items():
        if isinstance(entry, dict) and entry.keys() != {"re", "im"}:
            yield from numbers_in(entry, f"{prefix}{name}.")
        elif name != "format_version" and (number := _as_number(entry)) is not None:
            yield prefix + name + _MEAN * isinstance(entry, list), number


def number_at(result: Mapping[str, Any], key: str) -> float | None:
    """Return the number at `key`, or the mean of the array there. A key may omit its table."""
    return _as_number(_find(result, key))


def is_array(result: Mapping[str, Any], key: str) -> bool:
    """Return whether `key` holds an array, of which `number_at` takes the mean."""
    return isinstance(_find(result, key), list)


def is_cost(key: str) -> bool:
    """Return whether `key` is a solve's gap or its work, of which every family wants less."""
    return key in _COSTS or key.startswith("counts.")


def describe(key: str, labels: Mapping[str, str]) -> tuple[str, str]:
    """Return a key's words and unit. A family's label may end in a unit, as in `power (W)`."""
    name, index = re.findall(r"(?s)^(.*?)((?:\[\d+\])*)$", key.removesuffix(_MEAN))[0]
    words = labels.get(name) or labels.get(f"design.{name}")
    words = words or name.rpartition(".")[2].replace("_", " ")
    if labelled := re.fullmatch(r"(.*) \((.*)\)", words):
        return labelled[1] + index, labelled[2]
    return words + index, ""


def is_minimized(result: Mapping[str, Any]) -> bool | None:
    """Return whether a result is of a minimisation, or `None` if its numbers do not tell."""
    if isinstance(stated := result.get("minimize"), bool):
        return stated
    value, bound = _as_number(result.get("value")), _as_number(result.get("bound"))
    if value is None or bound is None or math.isnan(bound):
        return None
    if math.isinf(value):
        return value > 0
    # A bound that differs from the value only by rounding may lie on either side of it.
    return None if math.isclose(value, bound, rel_tol=1e-12) else bound < value


def _find(result: Mapping[str, Any], key: str) -> Any:
    tables = [result] if key in result else [result, *result.values()]
    entries = (_entry(table, key) for table in tables if isinstance(table, dict))
    return next((entry for entry in entries if entry is not None), None)


def _entry(node: Any, key: str) -> Any:
    if key in node:  # A name with dots or brackets of its own.
        return node[key]
    for step in _steps(key):
        if isinstance(node, dict):
            node = node.get(step)
        elif isinstance(node, list) and step.isdecimal():
            node = node[int(step)] if int(step) < len(node) else None
        elif not (isinstance(node, list) and step == "mean"):
            return None
    return node


@cache
def _steps(key: str) -> list[str]:
    return re.findall(r"[^.\[\]]+", key)


def _as_number(entry: object) -> float | None:
    if isinstance(entry, int | float):
        return entry
    if isinstance(entry, str):
        return float(entry) if entry in _INFINITIES else None
    if not (isinstance(entry, list) and entry):
        return None
    numbers = [math.nan if it is None else _as_number(it) for it in entry]
    real = [number for number in numbers if number is not None]
    if len(real) < len(numbers):
        return None
    return fmean(real) if all(map(math.isfinite, real)) else sum(real)
