"""Means and intervals over the draws, and their arrangement into curves."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from operator import attrgetter

import attrs
import numpy as np

from monoopt.studies.report.selection import find_axis
from monoopt.studies.store.records import CASE, Axis, Manifest, Record

# The probability that a 95% interval leaves out on each side.
TAIL = 0.025


@attrs.frozen(kw_only=True)
class Summary:
    """The draws at one point of the grid.

    Every solve that found a design counts towards the mean, whatever its status. Failed and
    infeasible solves have no value, so they are counted in `statuses` alone.

    Attributes:
        settings: The value of each varied key, as text.
        count: How many values the mean is taken over.
        mean: Their mean, or NaN if there are none.
        low: The lower end of Student's 95% interval for the mean, or NaN below two values.
        high: The upper end.
        bound: The mean bound of the same solves, or NaN if one of them has no bound.
        statuses: How many solves ended with each status.
        missing: How many draws are not solved yet.
        assumed: How many solves have a bound that rests on an assumption.
    """

    settings: Mapping[str, str]
    count: int
    mean: float
    low: float
    high: float
    bound: float
    statuses: Mapping[str, int]
    missing: int
    assumed: int = 0


@attrs.frozen
class MeanCurve:
    """Summaries along one axis, with the labels of the axes that tell it from other curves."""

    settings: Mapping[str, str]
    points: Sequence[Summary]


def or_nan(number: float | None) -> float:
    """Return `number`, or NaN for the store's `None`."""
    return math.nan if number is None else number


def summarise(manifest: Manifest, records: Iterable[Record]) -> list[Summary]:
    """Return a summary for each point, in the grid's order.

    The records must come point by point, as a store gives them. Only one point's are in memory.
    """
    settings = list(map(manifest.settings, manifest.positions()))
    solved = {
        point: _summary(settings[point], manifest.draws, group)
        for point, group in groupby(records, attrgetter("point"))
    }
    return [solved.get(at) or _summary(it, manifest.draws, ()) for at, it in enumerate(settings)]


def _summary(settings: Mapping[str, str], draws: int, records: Iterable[Record]) -> Summary:
    statuses, assumed, values, bounds = Counter[str](), 0, array("d"), array("d")
    for record in records:
        statuses[record.status] += 1
        assumed += record.is_assumed
        if record.value is not None:
            values.append(record.value)
            bounds.append(or_nan(record.bound))
    mean, half_width = _mean_and_half_width(values)
    return Summary(
        settings=settings,
        count=len(values),
        mean=mean,
        low=mean - half_width,
        high=mean + half_width,
        bound=_mean_and_half_width(bounds)[0],
        statuses=dict(statuses),
        missing=draws - statuses.total(),
        assumed=assumed,
    )


def _mean_and_half_width(numbers: Sequence[float]) -> tuple[float, float]:
    """Return the mean, and the half-width t · s / √n of Student's interval for it."""
    if (count := len(numbers)) < 2:
        return numbers[0] if numbers else math.nan, math.nan
    from scipy.special import stdtrit

    with np.errstate(over="ignore", invalid="ignore"):
        # Taken from the first number, equal numbers have exactly their own mean, and no spread.
        offsets = np.subtract(numbers, numbers[0])
        error = offsets.std(ddof=1) / math.sqrt(count)
        return float(numbers[0] + offsets.mean()), float(stdtrit(count - 1, 1 - TAIL) * error)


def ranked_axes(manifest: Manifest) -> list[Axis]:
    """Return the axes, those with several values first: numbers, then lists, then names."""

    def rank(axis: Axis) -> tuple[bool, ...]:
        return len(axis.labels) == 1, axis.numbers is None, not axis.labels[0].startswith("[")

    return sorted(manifest.axes, key=rank)


def horizontal_axis(manifest: Manifest, key: str | None = None) -> Axis:
    """Return the axis named `key`, or by default the first numeric one with several values."""
    if key is not None:
        return find_axis(manifest, key, "x")
    ranked = sorted(manifest.axes, key=lambda a: (len(a.labels) == 1, a.numbers is None))
    return ranked[0] if ranked else Axis(CASE, ("all",))


def along(axis: Axis, summaries: Iterable[Summary]) -> list[MeanCurve]:
    """Return a curve along `axis` for each combination of the other axes."""
    groups: dict[tuple[tuple[str, str], ...], list[Summary]] = {}
    for summary in summaries:
        others = tuple(item for item in summary.settings.items() if item[0] != axis.key)
        groups.setdefault(others, []).append(summary)
    shared = set.intersection(*map(set, groups))
    return [
        MeanCurve({key: label for key, label in others if (key, label) not in shared}, points)
        for others, points in groups.items()
    ]


def rising(axis: Axis) -> list[int]:
    """Return the indices of an axis's values: by size for numbers, and as listed for names."""
    indices = range(len(axis.labels))
    return sorted(indices, key=axis.numbers.__getitem__) if axis.numbers else list(indices)


def better_in_logs(numbers: Sequence[float]) -> bool:
    """Return whether the values span a decade, and their widest gap is smaller in logs."""
    values = np.sort(numbers)
    if values[-1] < 10 * values[0]:
        return False
    linear, logarithmic = (np.diff(v).max() / np.ptp(v) for v in (values, np.log(values)))
    return bool(logarithmic < linear)
