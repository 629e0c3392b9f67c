"""Reading a sweep's folder from Python."""

import json
import math
import warnings
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from monoopt._html import html_table
from monoopt.errors import InputError, UnavailableError
from monoopt.scenario.records import named_design
from monoopt.studies.plan.axes import si_values
from monoopt.studies.report.matlab import write_mat
from monoopt.studies.report.quantities import numbers_in
from monoopt.studies.report.sample import Sample, read_level
from monoopt.studies.report.selection import Selection
from monoopt.studies.report.summary import Summary, or_nan, summarise
from monoopt.studies.report.tables import distinct
from monoopt.studies.store.store import Store, reading

# Tuning: a notebook's table with more points shows more, and is slower to scroll past.
_MOST_SHOWN = 60
_FIXED = ("draw", "status", "value", "bound", "reason", "seconds")


@attrs.frozen(kw_only=True)
class Row:
    """One solve of a sweep.

    Attributes:
        settings: The value of each varied key, as text.
        draw: Counted from 0.
        status: A `Status`'s text, or `failed`.
        value: NaN if the solve found no design.
        bound: NaN if there is no finite bound.
        reason: Why the solve failed or gave up, if it did, after anything that it assumed.
        seconds: The time that the solve took.
        result: What `monoopt solve --json` prints, without the history. Empty after a failure.
        assumptions: What the bound rests on; see `Result`.
    """

    settings: Mapping[str, str]
    draw: int
    status: str
    value: float
    bound: float
    reason: str
    seconds: float
    result: Mapping[str, Any] = attrs.field(repr=False)
    assumptions: tuple[str, ...] = ()

    @property
    def design(self) -> Any:
        """A formula's named variables as arrays, or else the design in `result`, if it has one."""
        return named_design(self.result) or self.result.get("design")


@attrs.frozen
class SweepResults:
    """The solves stored in a sweep's folder, finished or not. It needs no scenario or plugin.

    Attributes:
        folder: What was given as `--out`.
    """

    folder: Path = attrs.field(converter=Path)

    def rows(self) -> Iterator[Row]:
        """Each solve in the order of `results.csv`, read as it is needed."""
        with reading(self.folder) as store:
            positions = list(store.manifest.positions())
            for record in store.records(results=True):
                result = json.loads(record.result or "{}")
                yield Row(
                    settings=store.manifest.settings(positions[record.point]),
                    draw=record.draw,
                    status=record.status,
                    value=or_nan(record.value),
                    bound=or_nan(record.bound),
                    reason=record.reason,
                    seconds=or_nan(record.seconds),
                    result=result,
                    assumptions=tuple(result["assumptions"]) if record.is_assumed else (),
                )

    def summary(
        self,
        y: str = "value",
        *,
        reference: str | None = None,
        relative: bool = False,
        threshold: float | str | None = None,
        where: Mapping[str, object] | None = None,
        fill: float | str | None = None,
        larger_is_worse: bool | None = None,
    ) -> list[Summary]:
        """The mean, its interval and the counts by status, at each point of the grid.

        A point with valueless draws, such as failed or infeasible ones, has only a
        `conditional_mean`, unless `fill` is given.

        Args:
            y: Which number of the results, such as `"seconds"` or `"design.time_share"`. Of an
                array it is the mean, unless an index follows, as in `"design.split_ratio[0]"`.
            reference: A case, or `"KEY=VALUE"`. Each value then gives way to how much worse it is
                than the reference's at the same draw, and any other number to its excess.
            relative: Whether that gap is in percent of the reference's number.
            threshold: If given, each mean is the outage probability: the share of draws that are
                worse than this, or valueless. The interval is Clopper and Pearson's.
            where: For some varied keys or `case`, the value or the values to keep.
            fill: What `y` counts as in a valueless draw, before any gap is taken: a number, or a
                quantity such as `"1 W"`.
            larger_is_worse: The side of `y` on which outages and valueless draws lie. By default
                it is true of a minimised objective, of numbers in its unit, and of a solve's gap
                and work.
        """
        with reading(self.folder) as store:
            sample = Sample.of(store, y, reference, relative, where, fill, larger_is_worse)
        if threshold is None:
            return sample.summaries
        return sample.outages(read_level(threshold, sample.unit, "threshold"))

    def to_frame(self, *, reference: str | None = None, fill: float | str | None = None) -> Any:
        """A pandas DataFrame with a row for each solve, in the order of `results.csv`.

        Varied keys are columns under their own names, with quantities in SI units. Every real
        number of the results follows by its dotted key, and each real array as `KEY.mean`. A
        formula's named variables are there in full, as `design.NAME`.

        Args:
            reference: As for `summary`. It adds the column `gap_to_reference`.
            fill: What `value` counts as in a valueless draw. Without it, that is NaN, which the
                means of pandas skip, and a warning says so.
        """
        with reading(self.folder) as store:
            return _make_frame(store, reference, fill)

    def save_mat(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write the rows, their designs and the summary to a MATLAB file.

        Args:
            path: A name that ends in `.mat`.
            force: Whether to replace a link, or a file that is not a sweep's export.
        """
        if Path(path).suffix.lower() != ".mat":
            raise InputError(str(path), "give a file name that ends in .mat")
        with reading(self.folder) as store:
            write_mat(store, Path(path), force)

    def _repr_html_(self) -> str:
        with reading(self.folder) as store:
            manifest, summaries = store.manifest, summarise(store.manifest, store.records())
        fields = ["count", "mean", "low", "high"]
        if any(it.valueless for it in summaries):
            fields += ["conditional_mean", "valueless"]
        header = [*(axis.key for axis in manifest.axes), *fields, "solves"]
        rows = (
            [*it.settings.values(), *(getattr(it, name) for name in fields), _status_counts(it)]
            for it in summaries[:_MOST_SHOWN]
        )
        caption = (
            f"{self.folder.name}: {manifest.objective} {manifest.unit and f'({manifest.unit})'}"
        )
        if len(summaries) > _MOST_SHOWN:
            caption += f", at the first {_MOST_SHOWN} of {len(summaries):,} points"
        return html_table(rows, header, caption)


def _status_counts(summary: Summary) -> str:
    counts = {**summary.statuses, "assumed": summary.assumed, "missing": summary.missing}
    return ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)


def _make_frame(store: Store, reference: str | None, fill: float | str | None) -> Any:
    try:
        import pandas
    except ImportError as error:
        raise UnavailableError(
            'to_frame needs pandas: run pip install ".[pandas]" in your clone of monoopt'
        ) from error
    axes, positions = store.manifest.axes, list(store.manifest.positions())
    keys = distinct((axis.key for axis in axes), taken=_FIXED)
    values, gaps = list(map(si_values, axes)), _gaps(store, reference, fill)
    level = math.nan if fill is None else read_level(fill, store.manifest.unit, "fill")
    rows = []
    for record in store.records(results=True):
        settings = (each[at] for each, at in zip(values, positions[record.point], strict=True))
        row: dict[str, Any] = dict(zip(keys, settings, strict=True))
        row |= {name: getattr(record, name) for name in _FIXED}
        row |= {name: or_nan(row[name]) for name in ("bound", "seconds")}
        row["value"] = level if record.value is None else record.value
        if reference is not None:
            gap = gaps[record.point][record.draw] if record.point in gaps else 0.0
            row["gap_to_reference"] = math.nan if math.isnan(row["value"]) else gap
        result = json.loads(record.result or "{}")
        row |= {f"design.{name}": it for name, it in (named_design(result) or {}).items()}
        for key, number in numbers_in(result):
            row.setdefault(key, number)
        rows.append(row)
    if valueless := sum(math.isnan(row["value"]) for row in rows):
        warnings.warn(
            f"{valueless:,} rows have no value, and a mean that skips them is biased; "
            "say with fill what they count as, or use summary",
            stacklevel=3,
        )
    return pandas.DataFrame(rows, columns=None if rows else [*keys, *_FIXED])


def _gaps(store: Store, reference: str | None, fill: float | str | None) -> dict[int, Any]:
    """Return each draw's gap to the reference by point, for all points but the reference's own."""
    if reference is None:
        return {}
    points = Selection.of(store.manifest, None, reference).points.tolist()
    gaps = Sample.of(store, reference=reference, fill=fill).numbers
    return dict(zip(points, np.where(np.isfinite(gaps), gaps, np.nan), strict=True))
