"""One number of each solve in a part of a sweep, and its statistics over the draws."""

import json
import math
from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.scenario.units import in_one_unit
from monoopt.studies.report.quantities import (
    describe,
    is_array,
    is_minimized,
    number_at,
    numbers_in,
)
from monoopt.studies.report.selection import Selection
from monoopt.studies.report.summary import TAIL, Summary, summarise
from monoopt.studies.store.records import FAILED, Manifest, Record
from monoopt.studies.store.store import Store

_COLUMNS = ("value", "bound", "seconds")
_IN_OBJECTIVE_UNITS = ("value", "bound", "gap")


@attrs.frozen(eq=False, kw_only=True)
class Sample:
    """One number for each point and draw.

    Attributes:
        manifest: The grid that was chosen.
        numbers: `(points, draws)`; NaN where a solve gave no finite one.
        designless: `(points, draws)`; where that is because the solve ended without a design.
        summaries: The numbers' means.
        name: What they measure.
        unit: Their unit, if it is known.
        larger_is_worse: `None` if the points disagree on that.
    """

    manifest: Manifest
    numbers: Floats
    designless: NDArray[np.bool_]
    summaries: list[Summary]
    name: str
    unit: str
    larger_is_worse: bool | None

    @classmethod
    def of(
        cls,
        store: Store,
        y: str = "value",
        reference: str | None = None,
        relative: bool = False,
        where: Mapping[str, object] | None = None,
    ) -> Self:
        """Read a sample from `store`. The other arguments are those of `SweepResults.summary`."""
        if not isinstance(y, str) or not y.strip(".[] "):
            raise InputError("y", f"got {y!r}; give the key of a number in the results")
        if relative and reference is None:
            raise InputError("relative", "is for a gap; give a reference too")
        chosen, read = Selection.of(store.manifest, where, reference), _StoredNumbers(store, y)
        numbers, designless = read.numbers[chosen.points], read.designless[chosen.points]
        name, unit = read.describe(chosen)
        worse = read.direction(chosen) if y in ("value", "bound") else False
        if chosen.references is not None:
            base = read.numbers[chosen.references]
            numbers, designless = read.gaps(chosen), designless & ~np.isnan(base)
            is_gap = y == "value"
            name = f"{name} {'gap to' if is_gap else 'minus that of'} {chosen.reference}"
            worse = is_gap
            if relative:
                with np.errstate(all="ignore"):
                    shares = np.where(numbers == 0, 0.0, 100 * numbers / np.abs(base))
                numbers, unit = np.where(np.isfinite(shares), shares, np.nan), "%"
        has_bounds = y == "value" and reference is None
        return cls(
            manifest=chosen.manifest,
            numbers=numbers,
            designless=designless,
            summaries=_means(store, chosen, numbers, has_bounds),
            name=name,
            unit=unit,
            larger_is_worse=worse,
        )

    def outcomes(self, point: int) -> Floats:
        """Return a point's numbers in rising order. A draw without a design is infinitely bad."""
        if self.larger_is_worse is None:
            reason = "some points are minimised and others maximised; choose those of one kind"
            raise InputError("where", reason)
        worst = math.inf if self.larger_is_worse else -math.inf
        numbers = np.where(self.designless[point], worst, self.numbers[point])
        return np.sort(numbers[~np.isnan(numbers)])

    def outages(self, threshold: float) -> list[Summary]:
        """Return the shares of draws worse than `threshold`, with Clopper–Pearson intervals."""
        from scipy.special import betaincinv

        summaries = []
        for point, summary in enumerate(self.summaries):
            outcomes = self.outcomes(point)
            count = len(outcomes)
            bad = int(
                (outcomes > threshold if self.larger_is_worse else outcomes < threshold).sum()
            )
            share = low = high = math.nan
            if count:
                share = bad / count
                low = float(betaincinv(bad, count - bad + 1, TAIL)) if bad else 0.0
                high = float(betaincinv(bad + 1, count - bad, 1 - TAIL)) if bad < count else 1.0
            figures: dict[str, Any] = {"mean": share, "low": low, "high": high, "bound": math.nan}
            summaries.append(attrs.evolve(summary, count=count, **figures))
        return summaries

    def read_threshold(self, threshold: float | str) -> float:
        """Return `threshold`, a number or a quantity such as `"10 dBm"`, in the sample's unit."""
        if self.unit and (quantities := in_one_unit([f"1 {self.unit}", threshold])):
            return float(quantities[0][1])
        try:
            number = float(str(threshold).strip().removesuffix(self.unit))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            unit = f", in {self.unit}" if self.unit else ""
            raise InputError("threshold", f"got {threshold!r}; give a finite number{unit}")
        return number


class _StoredNumbers:
    """The number `key` throughout a store, and what each point's results say of their objective."""

    def __init__(self, store: Store, key: str) -> None:
        self._manifest, self._key = store.manifest, key
        self.numbers = np.full((store.manifest.points, store.manifest.draws), np.nan)
        self.designless = np.zeros(self.numbers.shape, bool)
        self._objectives: dict[int, tuple[str, str]] = {}
        self._minimized: dict[tuple[str, str], bool] = {}
        self._offered = dict.fromkeys(_COLUMNS)
        self._is_found, self._is_mean = key in _COLUMNS, False
        for record in store.records(results=True):
            if record.status != FAILED:
                self._add(record)
        if not self._is_found:
            raise InputError.unknown("y", key, self._offered)

    def describe(self, chosen: Selection) -> tuple[str, str]:
        if self._key == "seconds":
            return "solve time", "s"
        if self._key not in _IN_OBJECTIVE_UNITS:
            name, unit = describe(self._key, self._manifest.labels)
            return "mean " * self._is_mean + name, unit
        found = {self._objectives[it] for it in chosen.points if it in self._objectives}
        name, unit = (
            found.pop() if len(found) == 1 else (self._manifest.objective, self._manifest.unit)
        )
        return {"value": name, "bound": f"bound on the {name}"}.get(self._key, self._key), unit

    def direction(self, chosen: Selection) -> bool | None:
        found = {self._is_minimized(it) for it in chosen.points if it in self._objectives}
        return None if len(found) > 1 else any(found)

    def gaps(self, chosen: Selection) -> Floats:
        """Return each number minus its reference's. For values, the sign makes worse positive."""
        assert chosen.references is not None
        differences: Floats = self.numbers[chosen.points] - self.numbers[chosen.references]
        if self._key in _IN_OBJECTIVE_UNITS:
            for pair in zip(chosen.points, chosen.references, strict=True):
                names = {self._objectives[it][0] for it in pair if it in self._objectives}
                if len(names) > 1:
                    reason = f"would compare {' with '.join(sorted(names))}; narrow it with where"
                    raise InputError("reference", reason)
        if self._key == "value":
            signs = [[1 if self._is_minimized(point) else -1] for point in chosen.points]
            return differences * signs + 0.0  # No negative zero.
        return differences

    def _is_minimized(self, point: int) -> bool:
        return self._minimized.get(self._objectives.get(point, ("", "")), False)

    def _add(self, record: Record) -> None:
        is_column = self._key in _COLUMNS
        number = getattr(record, self._key) if is_column else None
        if not is_column or self._objectives.get(record.point) not in self._minimized:
            result = json.loads(record.result or "{}")
            self._note_objective(record.point, result)
            number = number if is_column else self._look_up(result)
        if number is not None and math.isfinite(number):
            self.numbers[record.point, record.draw] = number
        else:
            self.designless[record.point, record.draw] = record.value is None

    def _note_objective(self, point: int, result: Mapping[str, Any]) -> None:
        name = str(result.get("objective", self._manifest.objective))
        objective = self._objectives[point] = name, str(result.get("unit", self._manifest.unit))
        if (minimized := is_minimized(result)) is not None:
            self._minimized.setdefault(objective, minimized)

    def _look_up(self, result: Mapping[str, Any]) -> float | None:
        number = number_at(result, self._key)
        if not self._is_found:
            self._offered |= {key.removesuffix(".mean"): None for key, _ in numbers_in(result)}
            self._is_found, self._is_mean = number is not None, is_array(result, self._key)
        return number


def _means(store: Store, chosen: Selection, numbers: Floats, has_bounds: bool) -> list[Summary]:
    places = {point: at for at, point in enumerate(chosen.points.tolist())}

    def measured(record: Record) -> Record:
        number = float(numbers[places[record.point], record.draw])
        return record._replace(
            point=places[record.point],
            value=None if math.isnan(number) else number,
            bound=record.bound if has_bounds else None,
        )

    return summarise(
        chosen.manifest, (measured(it) for it in store.records() if it.point in places)
    )
