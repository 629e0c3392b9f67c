"""Means and intervals over the draws, and their arrangement into curves."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.result import Status
from monoopt.studies.report.selection import find_axis
from monoopt.studies.store.records import CASE, Axis, Manifest, Record

# The probability that a 95% interval leaves out on each side.
TAIL = 0.025
# The statuses of a solve that stopped early, with a gap left.
CUT_SHORT = frozenset(
    (
        Status.TIME_LIMIT,
        Status.ITERATION_LIMIT,
        Status.MEMORY_LIMIT,
        Status.INTERRUPTED,
        Status.STALLED,
    )
)


@attrs.frozen(kw_only=True)
class Summary:
    """The draws at one point of the grid.

    A draw is valueless if its solve failed, was infeasible, or gave no finite number for another
    reason. Such draws tend to be the hard ones, so a mean of the others would be biased. The point
    then has no `mean`, unless `fill` says what they count as.

    Attributes:
        settings: The value of each varied key, as text.
        count: How many draws have a value, or are counted as one.
        mean: Their mean. It is NaN if there are none, or if a solved draw is not among them.
        low: The lower end of Student's 95% interval for the mean, or NaN below two values.
        high: The upper end.
        bound: The mean bound, or NaN if a draw is valueless or has no bound.
        statuses: How many solves ended with each status.
        missing: How many draws are not solved yet.
        assumed: How many solves have a bound that rests on an assumption.
        conditional_mean: The mean over only the draws that have a value.
        conditional_low: The lower end of its 95% interval.
        conditional_high: The upper end.
        valueless: How many solved draws have no value.
        cut_short: How many solves stalled, or were stopped by a limit or an interruption.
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
    conditional_mean: float = math.nan
    conditional_low: float = math.nan
    conditional_high: float = math.nan
    valueless: int = 0
    cut_short: int = 0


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
    valueless = statuses.total() - len(values)
    return Summary(
        settings=settings,
        bound=math.nan if valueless else _estimate(np.asarray(bounds))[0],
        statuses=dict(statuses),
        missing=draws - statuses.total(),
        assumed=assumed,
        cut_short=sum(count for status, count in statuses.items() if status in CUT_SHORT),
        **means(np.asarray(values), valueless),
    )


def means(values: Floats, valueless: int, filled: Floats | None = None) -> dict[str, Any]:
    """Return a `Summary`'s means and counts, by field.

    Args:
        values: The numbers of the draws that have one.
        valueless: How many solved draws have none.
        filled: The numbers of all solved draws, if the valueless ones are counted as a number.
    """
    counted = values if filled is None else filled
    is_whole = len(counted) == len(values) + valueless
    estimates = (*_estimate(counted if is_whole else counted[:0]), *_estimate(values))
    names = (prefix + name for prefix in ("", "conditional_") for name in ("mean", "low", "high"))
    return dict(zip(names, estimates, strict=True), count=len(counted), valueless=valueless)


def _estimate(numbers: Floats) -> tuple[float, float, float]:
    """Return the mean, and the ends of Student's interval for it: mean ± t · s / √n."""
    if (count := len(numbers)) < 2:
        return float(numbers[0]) if count else math.nan, math.nan, math.nan
    from scipy.special import stdtrit

    with np.errstate(over="ignore", invalid="ignore"):
        # Taken from the first number, equal numbers have exactly their own mean, and no spread.
        offsets = numbers - numbers[0]
        mean = float(numbers[0] + offsets.mean())
        half_width = float(stdtrit(count - 1, 1 - TAIL) * offsets.std(ddof=1) / math.sqrt(count))
    return mean, mean - half_width, mean + half_width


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
