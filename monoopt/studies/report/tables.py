"""The CSV and JSON files of a sweep folder, all derived from its store."""

import csv
import hashlib
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain, zip_longest
from pathlib import Path
from types import SimpleNamespace

import attrs

from monoopt._arrays import Floats
from monoopt._files import Recogniser, check_replaceable, is_replaceable, replacing
from monoopt.result import Status
from monoopt.studies.report.ownership import SWEEP_FILES, checksum, recogniser
from monoopt.studies.report.summary import (
    MeanCurve,
    Summary,
    along,
    horizontal_axis,
    or_nan,
    rising,
    summarise,
)
from monoopt.studies.store.records import FAILED, Axis, Manifest
from monoopt.studies.store.store import ABOUT, FORMAT, Store

Cell = str | float
Table = Iterator[Sequence[Cell]]

# Fields of a `Summary`. In a table, the last two groups follow all columns of the first.
_ESTIMATE = ("mean", "low", "high", "count")
_CONDITIONAL = ("conditional_mean", "conditional_low", "conditional_high")
_MARKED = ("valueless", "cut_short")

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
# Spreadsheets in many countries split cells at semicolons, whatever the quoting around them.
_FORMULA_START = re.compile(r"""(^|;)(?=[\s"]*[-+=@＝＋－＠])""")


def check_tables(store: Store, folder: Path) -> None:
    """Raise `InputError` if `write_tables` would meet a link, or a file that is not ours."""
    for name in SWEEP_FILES:
        check_replaceable(folder / name, recogniser(store, name))


def write_tables(store: Store, folder: Path, force: bool) -> None:
    manifest = store.manifest
    summaries = summarise(manifest, store.records())
    axis = horizontal_axis(manifest)
    curves = curves_table(axis, along(axis, summaries), "mean", manifest.unit)
    for name, table in (
        ("results.csv", _results(store)),
        ("summary.csv", summary_table(manifest, summaries)),
        ("curves.csv", curves),
    ):
        _export(store, folder / name, table, force)
    write_provenance(store, folder, force)


def _export(store: Store, file: Path, table: Table, force: bool) -> None:
    """Write one of the sweep's tables, and record its checksum."""
    with replacing(file, is_ours=recogniser(store, file.name), force=force) as stream:
        new = hashlib.sha256()
        for line in _lines(table):
            new.update(line)
            stream.write(line)
        # A kill may leave either file, so both count as ours until the new one is in place.
        checksums = {new.hexdigest()}
        if file.is_file() and is_replaceable(file, recogniser(store, file.name)):
            with file.open("rb") as old:
                checksums.add(checksum(old))
        store.set_export_checksums(file.name, sorted(checksums))
    store.set_export_checksums(file.name, [new.hexdigest()])


def write_provenance(store: Store, folder: Path, force: bool = False) -> None:
    with replacing(folder / ABOUT, "utf-8", is_ours=SWEEP_FILES[ABOUT], force=force) as stream:
        stream.write(provenance(store) + "\n")


def provenance(store: Store) -> str:
    """Return as JSON the study, its seed, and the versions and code that solved it."""
    study = {"format": FORMAT, "environments": store.environments(), "revisions": store.revisions()}
    return json.dumps(study | attrs.asdict(store.manifest), indent=2)


def _results(store: Store) -> Table:
    manifest = store.manifest
    labels = [tuple(manifest.settings(position).values()) for position in manifest.positions()]
    fixed = ["draw", "status", "value", "bound", "reason"]
    yield [*distinct((axis.key for axis in manifest.axes), taken=fixed), *fixed]
    for record in store.records():
        numbers = or_nan(record.value), or_nan(record.bound)
        yield [*labels[record.point], record.draw, record.status, *numbers, record.reason]


def summary_table(manifest: Manifest, summaries: Sequence[Summary]) -> Table:
    """Yield a header, and then a row for each point."""
    seen = (status for summary in summaries for status in summary.statuses)
    statuses = list(dict.fromkeys([*map(str, Status), FAILED, *seen]))
    fixed = [
        "count",
        "mean",
        "low",
        "high",
        "bound",
        *statuses,
        "missing",
        "assumed",
        *_CONDITIONAL,
        *_MARKED,
    ]
    keys = distinct((axis_name(axis) for axis in manifest.axes), taken=fixed)
    yield [*keys, *fixed]
    for position, point in zip(manifest.positions(), summaries, strict=True):
        yield [
            *(axis_values(axis)[at] for axis, at in zip(manifest.axes, position, strict=True)),
            *(point.count, point.mean, point.low, point.high, point.bound),
            *(point.statuses.get(status, 0) for status in statuses),
            point.missing,
            point.assumed,
            *_fields(point, [*_CONDITIONAL, *_MARKED]),
        ]


def curves_table(axis: Axis, curves: Sequence[MeanCurve], centre: str, unit: str) -> Table:
    """Yield a row for each x, with columns for each curve, and no quotes, for pgfplots."""
    names, groups = _curve_names(curve.settings for curve in curves), _columns(centre, unit)
    yield [axis_name(axis), *(f"{name}_{it}" for group in groups for name in names for it in group)]
    places = axis.numbers or distinct(plain(label) or "x" for label in axis.labels)
    for at in rising(axis):
        cells = (_fields(curve.points[at], group.values()) for group in groups for curve in curves)
        yield [places[at], *chain.from_iterable(cells)]


def cells_table(manifest: Manifest, summaries: Sequence[Summary], centre: str, unit: str) -> Table:
    """Yield a header, and then a row for each cell of a heat map."""
    estimate, caveats = _columns(centre, unit)
    columns = estimate | caveats
    yield [*distinct(map(axis_name, manifest.axes), taken=columns), *columns]
    for position, point in zip(manifest.positions(), summaries, strict=True):
        place = (axis_values(axis)[at] for axis, at in zip(manifest.axes, position, strict=True))
        yield [*place, *_fields(point, columns.values())]


def distributions_table(
    settings: Sequence[Mapping[str, str]],
    steps: Sequence[tuple[Floats, Floats]],
    summaries: Sequence[Summary],
    quantity: str,
) -> Table:
    """Yield two columns for each curve: sorted numbers, and the share of draws up to each.

    If any draw is valueless or was cut short, each curve's counts of those follow in the first row.
    """
    names = _curve_names(settings)
    marked = _MARKED if any(it.valueless or it.cut_short for it in summaries) else ()
    groups = (plain(quantity), "cdf"), marked
    yield [f"{name}_{it}" for group in groups for name in names for it in group]
    columns = (it.tolist() for numbers, shares in steps for it in (numbers, shares[1:]))
    counts = ([count] for point in summaries for count in _fields(point, marked))
    yield from zip_longest(*columns, *counts, fillvalue=math.nan)


def _curve_names(settings: Iterable[Mapping[str, str]]) -> list[str]:
    return distinct(plain(" ".join(each.values())) or "value" for each in settings)


def _columns(centre: str, unit: str) -> tuple[dict[str, str], dict[str, str]]:
    """Return the columns of a point's estimate and of its caveats, as fields by heading."""
    suffix = plain(unit.replace("%", "percent"))
    headings = [*(f"{it}_{suffix}".rstrip("_") for it in (centre, "low", "high")), "count"]
    caveats = (
        {f"conditional_mean_{suffix}".rstrip("_"): "conditional_mean"} if centre == "mean" else {}
    )
    return dict(zip(headings, _ESTIMATE, strict=True)), caveats | {it: it for it in _MARKED}


def _fields(point: Summary, names: Iterable[str]) -> list[Cell]:
    return [getattr(point, name) for name in names]


def axis_name(axis: Axis) -> str:
    """Return a column name with the unit, such as `network_hap_power_mW`."""
    return plain(f"{axis.key} {axis.unit}") or "x"


def axis_values(axis: Axis) -> Sequence[Cell]:
    return axis.numbers or axis.labels


def plain(text: str) -> str:
    """Return `text` in ASCII letters, digits and underscores: `-0.5 µW` gives `m0p5_uW`."""
    text = "".join(map(_in_ascii, unicodedata.normalize("NFKC", text))).replace("/", " per ")
    text = re.sub(r"(?<=\d)\.(?=\d)", "p", re.sub(r"(?<!\w)-(?=\d)", "m", text))
    return "_".join(re.findall("[A-Za-z0-9]+", text))


def _in_ascii(letter: str) -> str:
    """Latin letters lose their accents, Greek ones are named, and others give their code points."""
    bare = unicodedata.normalize("NFKD", letter.replace("μ", "u").replace("−", "-"))[0]
    if bare.isascii():
        return bare
    if unicodedata.category(letter)[0] in "PZC":
        return " "
    if greek := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(letter, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        return f" {name.title() if greek[1] == 'CAPITAL' else name} "
    return f"u{ord(letter):04X}"


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Return `names`, with a number after each that was used before."""
    used, last, chosen = set(taken), dict[str, int](), []
    for name in names:
        candidate = name
        while candidate in used:
            last[name] = last.get(name, 1) + 1
            candidate = f"{name}_{last[name]}"
        used.add(candidate)
        chosen.append(candidate)
    return chosen


def write_csv(
    file: Path, table: Iterable[Sequence[Cell]], is_ours: Recogniser, force: bool
) -> None:
    with replacing(file, is_ours=is_ours, force=force) as stream:
        stream.writelines(_lines(table))


def _lines(table: Iterable[Sequence[Cell]]) -> Iterator[bytes]:
    # `writerow` returns what `write` does, which is here the line itself.
    writer = csv.writer(SimpleNamespace(write=str), lineterminator="\n")
    return (writer.writerow(map(_cell, row)).encode(errors="backslashreplace") for row in table)


def _cell(cell: Cell) -> str:
    """Return a cell's text, from which a number reads back exactly."""
    if isinstance(cell, str):
        return _text(cell)
    return repr(cell) if math.isfinite(cell) else "nan"


@lru_cache(maxsize=1024)
def _text(text: str) -> str:
    """Return `text` on one line, and escaped so that no spreadsheet takes it for a formula."""
    if _NUMBER.fullmatch(text):
        return text
    return _FORMULA_START.sub(r"\1'", re.sub(r"[\x00-\x1f]", " ", text))
