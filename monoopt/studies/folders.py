"""Adopting a folder for a study, exporting its tables, and merging other folders into it."""

import glob
import shlex
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import attrs

from monoopt.errors import InputError
from monoopt.studies.plan.code import FUNCTION
from monoopt.studies.plan.digests import python_of
from monoopt.studies.plan.growth import Changes, MismatchError, compare
from monoopt.studies.report.matlab import is_export, write_mat
from monoopt.studies.report.results import SweepResults
from monoopt.studies.report.tables import check_tables, write_provenance, write_tables
from monoopt.studies.store.records import FAILED, Manifest
from monoopt.studies.store.store import ABOUT, MAT, Store, reading, salvaging, writing

# Tuning: more rows to a commit merge faster, and hold more results in memory.
_COMMIT_ROWS = 1000
# Tuning: naming more changed parts of the code says more, and lengthens the message.
_SHOWN_PARTS = 4


@attrs.frozen
class Permissions:
    """What may become of a folder's rows and files. The attributes are the keywords of `sweep`."""

    extend: bool = False
    redo: Collection[str] = ()
    retry_failed: bool = False
    accept_changed_plugins: bool = False
    force: bool = False


def merge(
    folders: Iterable[str | PathLike[str]],
    out: str | PathLike[str],
    *,
    extend: bool = False,
    salvage: bool = False,
    force: bool = False,
) -> SweepResults:
    """Copy the solves of one study from several folders into `out`, and write its tables.

    Shards may overlap or be unfinished. A sweep into `out` then solves whatever is missing.

    Args:
        folders: Their paths, or patterns such as `shards/*`.
        out: A new folder, or one of the same study.
        extend: Whether some folders, `out` included, may hold only a part of the largest study.
        salvage: Whether to take the sound rows of damaged folders, in place of refusing them.
        force: Whether the tables may replace links, and files that monoopt did not write.

    Raises:
        InputError: If the folders, `out` included, do not all hold the same study.
    """
    given = [folders] if isinstance(folders, str | PathLike) else folders
    sources = [source for pattern in given for source in _matches(Path(pattern))]
    if not sources:
        raise InputError("folders", "is empty; give the folders of the shards")
    manifests, environments, revisions = {}, [], []
    for source in sources:
        with salvaging(source) if salvage else reading(source) as shard:
            manifests[source] = shard.manifest
            environments += shard.environments()
            revisions += shard.revisions()
    manifest, places = _common_study(manifests, extend)
    folder = Path(out)
    with writing(folder, manifest) as store:
        joined = _with_code_of([store.manifest], manifest)
        adopt(store, folder, joined, Permissions(extend=extend, force=force))
        store.update(store.manifest, revisions=revisions)
        for environment in environments:
            store.add_environment(environment)
        for source in (source for source in manifests if not source.samefile(folder)):
            with salvaging(source) if salvage else reading(source, checked=False) as shard:
                if shard.manifest != manifests[source]:
                    raise InputError(str(source), "was extended meanwhile; merge again")
                _copy(shard, places[source], store)
        export(store, folder, force)
    return SweepResults(folder.absolute())


def _matches(pattern: Path) -> Iterator[Path]:
    """Return the paths that match `pattern`, which Windows's shells leave to the program."""
    found = [] if pattern.exists() else glob.glob(str(pattern))  # noqa: PTH207 (it may be absolute)
    return map(Path, sorted(found) or [str(pattern)])


def _common_study(
    manifests: dict[Path, Manifest], extend: bool
) -> tuple[Manifest, dict[Path, list[int]]]:
    """Return the largest study, and the indices of each folder's points in it."""
    largest = max(manifests, key=lambda source: manifests[source].solves)
    manifest, places = _with_code_of(manifests.values(), manifests[largest]), {}
    for source, part in manifests.items():
        try:
            growth = compare(part, manifest)
            if growth.code:
                raise MismatchError(_changed(growth.code, "differs"))
            if growth.extension and not extend:
                raise MismatchError(f"{growth.extension}; to join them all the same, add --extend")
        except MismatchError as mismatch:
            other = "the others" if source == largest else largest
            raise InputError(str(source), f"is another study than {other}: {mismatch}") from None
        places[source] = growth.places
    return manifest, places


def _with_code_of(others: Iterable[Manifest], manifest: Manifest) -> Manifest:
    """Return `manifest` with the digests that only `others` have, as later releases' folders do."""
    every = [*others, manifest]
    modules = {name: it for each in every for name, it in each.modules.items()}
    code = {case: it for each in every for case, it in each.code.items() if case in manifest.cases}
    return attrs.evolve(manifest, modules=modules, code=code)


def _copy(shard: Store, places: Sequence[int], store: Store) -> None:
    records = (it._replace(point=places[it.point]) for it in shard.records(results=True))
    while batch := list(islice(records, _COMMIT_ROWS)):
        store.add(batch)


def adopt(store: Store, folder: Path, manifest: Manifest, may: Permissions) -> None:
    """Make `store` that of `manifest`, or raise `InputError` and leave it as it is."""
    if not may.force:
        check_tables(store, folder)
    try:
        growth = compare(store.manifest, manifest, may.redo)
    except MismatchError as mismatch:
        mend = "undo the change, or choose a new folder"
        if may.extend:
            mend = f"--extend only adds rows, so {mend}"
        raise InputError(str(folder), f"holds another study: {mismatch}; {mend}") from None
    if growth.extension and not may.extend:
        raise InputError(
            str(folder),
            f"holds another study: {growth.extension}; to keep its rows and solve only what is "
            "new, add --extend (in Python, extend=True), or choose a new folder",
        )
    stale = {case: changes for case, changes in growth.code.items() if case not in may.redo}
    if stale and not may.accept_changed_plugins:
        raise InputError(str(folder), f"holds another study: {_changed(stale)}; {_mends(stale)}")
    revisions = []
    if stale:
        revisions.append(_revision(store, manifest, growth.places, stale))
        kept = f"{revisions[0]['kept_rows']:,} rows of the earlier code are kept"
        warnings.warn(f"{_changed(stale)}; {kept}, as {ABOUT} records", stacklevel=4)
    # A redo that was cut short goes on, unless its case has changed again.
    resumed = set(store.redoing()) - growth.code.keys() - growth.altered
    dropped = [case for case in may.redo if case not in resumed]
    if manifest != store.manifest or growth.extension or dropped:
        # A salvage may read the grid from this file, so it must never be that of an earlier one.
        (folder / ABOUT).unlink(missing_ok=True)
        store.update(manifest, growth.places if growth.extension else None, revisions, dropped)
        if dropped:
            export(store, folder, may.force)  # Or a kill would leave the dropped rows there.
        else:
            write_provenance(store, folder)


def _revision(
    store: Store, manifest: Manifest, places: Sequence[int], stale: Mapping[str, Changes]
) -> dict[str, Any]:
    """Return the record of keeping the rows of the `stale` cases."""
    points = {old for old, new in enumerate(places) if manifest.case_of(new) in stale}
    kept = sum(it.status != FAILED and it.point in points for it in store.records())
    changed = {part: it for changes in stale.values() for part, it in changes.items()}
    return {"changed": changed, "cases": list(stale), "kept_rows": kept}


def _changed(code: Mapping[str, Changes], verb: str = "has changed") -> str:
    """Return a clause that names the cases in `code`, and the first parts that have changed."""
    parts = {part: it for changes in code.values() for part, it in changes.items()}
    names = [part for part in parts if part != FUNCTION]
    shown = ", ".join(names[:_SHOWN_PARTS]) + ", ..." * (len(names) > _SHOWN_PARTS)
    cases = f"the case{'s' * (len(code) > 1)} {', '.join(map(repr, code))}"
    clause = f"the code of {cases} {verb}" + f" (in {shown})" * bool(names)
    pythons = {python_of(digest) for it in parts.values() for digest in it.values()} - {""}
    if len(pythons) > 1:
        versions = " and ".join(sorted(pythons))
        return f"{clause}, or only seems so because Python {versions} compile it differently"
    return clause


def _mends(cases: Collection[str]) -> str:
    flags = " ".join(f"--redo {shlex.quote(case)}" for case in cases)
    return (
        f"to solve those rows again and keep the others, sweep with {flags} (in Python, "
        f"redo={list(cases)!r}); or if they still hold, keep them with --accept-changed-plugins "
        "(in Python, accept_changed_plugins=True); or choose a new folder"
    )


def export(store: Store, folder: Path, force: bool) -> None:
    """Write the folder's tables again from its store, and its MATLAB file if it has one."""
    write_tables(store, folder, force)
    if is_export(folder / MAT):
        write_mat(store, folder / MAT)
