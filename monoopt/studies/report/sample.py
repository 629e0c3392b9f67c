"""One number of each solve in a part of a sweep, and its statistics over the draws."""

import math
from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from monoopt._arrays import Floats, Indices
from monoopt.errors import InputError
from monoopt.scenario.units import in_one_unit
from monoopt.studies.report.selection import Selection
from monoopt.studies.report.stored import IS_CUT_SHORT, IS_VALUELESS, StoredNumbers
from monoopt.studies.report.summary import TAIL, Summary, means, summarise
from monoopt.studies.store.records import Manifest
from monoopt.studies.store.store import Store


@attrs.frozen(eq=False, kw_only=True)
class Sample:
    """One number for each point and draw.

    Attributes:
        manifest: The grid that was chosen.
        numbers: `(points, draws)`; NaN where a draw is not solved yet, or no design of the point
            has such an entry. A valueless draw has the `fill`, or else is infinitely bad.
        summaries: The numbers' means.
        name: What they measure.
        unit: Their unit, if it is known.
        larger_is_worse: `None` if the points disagree on that.
        fill: What a valueless draw counts as, as text with its unit; empty if nothing.
    """

    manifest: Manifest
    numbers: Floats
    summaries: list[Summary]
    name: str
    unit: str
    larger_is_worse: bool | None
    fill: str

    @classmethod
    def of(
        cls,
        store: Store,
        y: str = "value",
        reference: str | None = None,
        relative: bool = False,
        where: Mapping[str, object] | None = None,
        fill: float | str | None = None,
        larger_is_worse: bool | None = None,
    ) -> Self:
        """Read a sample from `store`. The other arguments are those of `SweepResults.summary`."""
        if not isinstance(y, str) or not y.strip(".[] "):
            raise InputError("y", f"got {y!r}; give the key of a number in the results")
        if relative and reference is None:
            raise InputError("relative", "is for a gap; give a reference too")
        chosen, stored = Selection.of(store.manifest, where, reference), StoredNumbers(store, y)
        name, unit = stored.describe(chosen.points)
        level = None if fill is None else read_level(fill, unit, "fill")
        fill_text = "" if level is None else f"{level:g} {unit}".rstrip()
        worse = _directions(stored, chosen, larger_is_worse)
        substitutes = (
            np.where(worse, math.inf, -math.inf) if level is None else np.full(len(worse), level)
        )
        numbers, flags = _filled(stored, chosen.points, substitutes)
        if chosen.references is not None:
            stored.check_comparable(chosen.points, chosen.references)
            base, base_flags = _filled(stored, chosen.references, substitutes)
            _subtract(numbers, base, relative)
            flags = (flags | base_flags) * ~np.isnan(numbers)
            np.bitwise_or(flags, IS_VALUELESS, out=flags, where=np.isinf(numbers))
            name = f"{name} {'gap to' if y == 'value' else 'minus that of'} {chosen.reference}"
            unit = "%" if relative else unit
            if y == "value":  # The gap is positive where the value is worse.
                numbers *= np.where(worse, 1, -1)[:, None]
                numbers += 0.0  # No negative zero.
                worse[:] = True
        has_bounds = y == "value" and reference is None
        return cls(
            manifest=chosen.manifest,
            numbers=numbers,
            summaries=_summaries(store, chosen, numbers, flags, level is not None, has_bounds),
            name=name,
            unit=unit,
            larger_is_worse=bool(worse[0]) if len(set(worse)) == 1 else None,
            fill=fill_text,
        )

    def outcomes(self, point: int) -> Floats:
        """Return the numbers of a point's solved draws, in rising order."""
        if self.larger_is_worse is None:
            reason = "some points are minimised and others maximised; choose those of one kind"
            raise InputError("where", reason)
        return np.sort(self.numbers[point][~np.isnan(self.numbers[point])])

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
            figures |= {f"conditional_{name}": math.nan for name in ("mean", "low", "high")}
            summaries.append(attrs.evolve(summary, count=count, **figures))
        return summaries


def read_level(level: float | str, unit: str, field: str) -> float:
    """Return `level`, a number or a quantity such as `"10 dBm"`, in `unit`."""
    if unit and (quantities := in_one_unit([f"1 {unit}", level])):
        return float(quantities[0][1])
    try:
        number = float(str(level).strip().removesuffix(unit))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(field, f"got {level!r}; give a finite number{unit and f', in {unit}'}")
    return number


def _directions(stored: StoredNumbers, chosen: Selection, given: bool | None) -> NDArray[np.bool_]:
    """Return for each point whether larger is worse: as `given`, or else as the results tell."""
    if given is not None:
        return np.full(len(chosen.points), bool(given))
    told = [stored.larger_is_worse(point) for point in chosen.points]
    if chosen.references is not None:
        # A heuristic may not know its direction, and its reference does.
        theirs = map(stored.larger_is_worse, chosen.references)
        told = [own if other is None else other for own, other in zip(told, theirs, strict=True)]
    usual = set(told) - {None} == {True}
    return np.array([usual if it is None else it for it in told])


def _filled(
    stored: StoredNumbers, points: Indices, substitutes: Floats
) -> tuple[Floats, NDArray[np.uint8]]:
    """Return the numbers and flags at `points`, with each point's substitute where none is."""
    numbers, flags = stored.numbers[points], stored.flags[points]
    for row, bits, substitute in zip(numbers, flags, substitutes, strict=True):
        # Without a fill, a number that is infinite itself keeps its sign.
        row[(bits & IS_VALUELESS > 0) & (np.isnan(row) | math.isfinite(substitute))] = substitute
    return numbers, flags


def _subtract(numbers: Floats, base: Floats, in_percent: bool) -> None:
    """Subtract `base` in place. Two draws that are both infinitely bad differ by 0."""
    is_equal = numbers == base
    with np.errstate(all="ignore"):
        numbers -= base
        if in_percent:
            np.divide(numbers, np.abs(base), out=numbers, where=np.isfinite(base))
            numbers *= 100
    numbers[is_equal] = 0.0


def _summaries(
    store: Store,
    chosen: Selection,
    numbers: Floats,
    flags: NDArray[np.uint8],
    is_filled: bool,
    has_bounds: bool,
) -> list[Summary]:
    places = {point: at for at, point in enumerate(chosen.points.tolist())}
    records = (it._replace(point=places[it.point]) for it in store.records() if it.point in places)
    summaries = []
    for summary, row, bits in zip(summarise(chosen.manifest, records), numbers, flags, strict=True):
        is_valueless, is_finite = (bits & IS_VALUELESS).astype(bool), np.isfinite(row)
        filled = row[is_finite] if is_filled else None
        fields = means(row[is_finite & ~is_valueless], int(is_valueless.sum()), filled)
        fields["cut_short"] = int(np.count_nonzero(bits & IS_CUT_SHORT))
        fields["bound"] = summary.bound if has_bounds else math.nan
        summaries.append(attrs.evolve(summary, **fields))
    return summaries
