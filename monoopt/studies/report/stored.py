"""One number of every solve in a store, and what the results say of its meaning."""

import json
import math
import sys
import warnings
from collections.abc import Iterable, Mapping
from contextlib import redirect_stdout, suppress
from functools import cached_property
from typing import Any

import numpy as np

from monoopt._arrays import Indices
from monoopt.errors import InputError, MonooptError
from monoopt.plugins import build_registry
from monoopt.studies.report.quantities import (
    describe,
    is_array,
    is_cost,
    is_minimized,
    number_at,
    numbers_in,
)
from monoopt.studies.report.summary import CUT_SHORT
from monoopt.studies.store.records import FAILED, Record
from monoopt.studies.store.store import Store

# The bits of a draw's flags.
IS_VALUELESS, IS_CUT_SHORT = np.uint8(1), np.uint8(2)

_COLUMNS = ("value", "bound", "seconds")
_IN_OBJECTIVE_UNITS = ("value", "bound", "gap")


class StoredNumbers:
    """The number `key` throughout a store.

    Attributes:
        numbers: `(points, draws)`; NaN where there is none. A solve with a design may give an
            infinite one, as a heuristic does for its bound.
        flags: `(points, draws)`; the bits `IS_VALUELESS` and `IS_CUT_SHORT`.
    """

    def __init__(self, store: Store, key: str) -> None:
        self._manifest, self._key = store.manifest, key
        self.numbers = np.full((store.manifest.points, store.manifest.draws), np.nan)
        self.flags = np.zeros(self.numbers.shape, np.uint8)
        self._objectives: dict[int, tuple[str, str]] = {}
        self._minimized: dict[int, bool] = {}
        self._problems: set[str] = set()
        self._designed: set[int] = set()
        self._unlike_value: set[int] = set()
        self._offered = dict.fromkeys(_COLUMNS)
        self._is_found, self._is_mean = key in _COLUMNS, False
        for record in store.records(results=True):
            self._add(record)
        if not self._is_found:
            raise InputError.unknown("y", key, self._offered)
        for point in self._designed:
            if np.isnan(self.numbers[point]).all():  # Its designs have no such entry at all.
                self.flags[point] &= ~IS_VALUELESS
        self._directions: dict[tuple[str, str] | None, set[bool]] = {}
        for point, minimized in self._minimized.items():
            for objective in (self._objectives[point], None):
                self._directions.setdefault(objective, set()).add(minimized)

    def describe(self, points: Indices) -> tuple[str, str]:
        """Return the number's name and unit. Warn if its key reads like another objective."""
        if self._key == "seconds":
            return "solve time", "s"
        if self._key not in _IN_OBJECTIVE_UNITS:
            name, unit = self._label
            words = self._key.replace("_", " ").lower()
            for objective, _ in self._objectives_at(self._unlike_value.intersection(points)):
                if f" {objective.lower()}".endswith(f" {words}"):
                    message = f"{self._key} is the {name}; the objective, {objective}, is value"
                    warnings.warn(message, stacklevel=4)
            return "mean " * self._is_mean + name, unit
        found = self._objectives_at(points)
        name, unit = (
            found.pop() if len(found) == 1 else (self._manifest.objective, self._manifest.unit)
        )
        return {"value": name, "bound": f"bound on the {name}"}.get(self._key, self._key), unit

    def larger_is_worse(self, point: int) -> bool | None:
        """Return whether a larger number is worse at `point`, or `None` if nothing tells.

        A number that equals the value, or has its unit, follows the objective. A point whose own
        results do not tell its direction follows the others with the same objective.
        """
        if is_cost(self._key):
            return True
        objective = self._objectives.get(point)
        if self._key not in _IN_OBJECTIVE_UNITS:
            if point not in self._designed:
                return None
            unit = self._label[1]
            if point in self._unlike_value and not (unit and unit == self._objectives[point][1]):
                return False
        if point in self._minimized:
            return self._minimized[point]
        others = self._directions.get(objective, set())
        return any(others) if len(others) == 1 else None

    def check_comparable(self, points: Indices, references: Indices) -> None:
        """Raise `InputError` if a point and its reference have different objectives."""
        if self._key in _IN_OBJECTIVE_UNITS:
            for pair in zip(points, references, strict=True):
                if len(names := {name for name, _ in self._objectives_at(pair)}) > 1:
                    reason = f"would compare {' with '.join(sorted(names))}; narrow it with where"
                    raise InputError("reference", reason)

    def _objectives_at(self, points: Iterable[int]) -> set[tuple[str, str]]:
        return {self._objectives[it] for it in points if it in self._objectives}

    @cached_property
    def _label(self) -> tuple[str, str]:
        """The key's words and unit. An installed family's label wins over the stored one."""
        labels = dict(self._manifest.labels)
        for problem in sorted(self._problems):
            with suppress(MonooptError), redirect_stdout(sys.stderr):
                labels |= build_registry().problem(problem).labels
        return describe(self._key, labels)

    def _add(self, record: Record) -> None:
        number = math.nan if record.status == FAILED else self._number(record)
        if record.value is not None:
            self._designed.add(record.point)
            if not (math.isnan(number) or math.isclose(number, record.value)):
                self._unlike_value.add(record.point)
        elif math.isinf(number):
            number = math.nan  # Without a design, its sign means nothing.
        self.numbers[record.point, record.draw] = number
        if not math.isfinite(number):
            self.flags[record.point, record.draw] = IS_VALUELESS
        if record.status in CUT_SHORT:
            self.flags[record.point, record.draw] |= IS_CUT_SHORT

    def _number(self, record: Record) -> float:
        number = getattr(record, self._key) if self._key in _COLUMNS else None
        if number is None or record.point not in self._minimized:
            result = json.loads(record.result or "{}")
            self._note_objective(record.point, result)
            number = self._look_up(result) if number is None else number
        return math.nan if number is None else number

    def _note_objective(self, point: int, result: Mapping[str, Any]) -> None:
        name = str(result.get("objective", self._manifest.objective))
        self._objectives[point] = name, str(result.get("unit", self._manifest.unit))
        if "problem" in result:
            self._problems.add(str(result["problem"]))
        if (minimized := is_minimized(result)) is not None:
            self._minimized.setdefault(point, minimized)

    def _look_up(self, result: Mapping[str, Any]) -> float | None:
        number = number_at(result, self._key)
        if not self._is_found:
            self._offered |= {key.removesuffix(".mean"): None for key, _ in numbers_in(result)}
            self._is_found, self._is_mean = number is not None, is_array(result, self._key)
        return number
