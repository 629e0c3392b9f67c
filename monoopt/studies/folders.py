"""Adopting a folder for a study, exporting its tables, and merging other folders into it."""

import glob
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from os import PathLike
from pathlib import Path

import attrs

from monoopt.errors import InputError
from monoopt.studies.plan.growth import MismatchError, compare
from monoopt.studies.report.matlab import is_export, write_mat
from monoopt.studies.report.results import SweepResults
from monoopt.studies.report.tables import check_tables, write_provenance, write_tables
from monoopt.studies.store.records import FAILED, Manifest
from monoopt.studies.store.store import ABOUT, MAT, Store, reading, salvaging, writing

# Tuning: more rows to a commit merge faster, and hold more results in memory.
_COMMIT_ROWS = 1000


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
        if not force:
            check_tables(folder)
        modules = {**store.manifest.modules, **manifest.modules}
        adopt(store, folder, attrs.evolve(manifest, modules=modules), extend, False)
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
    modules = {name: it for each in manifests.values() for name, it in each.modules.items()}
    manifest, places = attrs.evolve(manifests[largest], modules=modules), {}
    for source, part in manifests.items():
        try:
            growth = compare(part, manifest)
            if growth.code:
                raise MismatchError(f"the plugin code {', '.join(growth.code)} differs")
            if growth.extension and not extend:
                raise MismatchError(f"{growth.extension}; to join them all the same, add --extend")
        except MismatchError as mismatch:
            other = "the others" if source == largest else largest
            raise InputError(str(source), f"is another study than {other}: {mismatch}") from None
        places[source] = growth.places
    return manifest, places


def _copy(shard: Store, places: Sequence[int], store: Store) -> None:
    records = (it._replace(point=places[it.point]) for it in shard.records(results=True))
    while batch := list(islice(records, _COMMIT_ROWS)):
        store.add(batch)


def adopt(
    store: Store, folder: Path, manifest: Manifest, extend: bool, accept_changed_plugins: bool
) -> None:
    """Make `store` that of `manifest`, or raise `InputError` and leave it as it is."""
    try:
        growth = compare(store.manifest, manifest)
    except MismatchError as mismatch:
        mend = "undo the change, or choose a new folder"
        if extend:
            mend = f"--extend only adds rows, so {mend}"
        raise InputError(str(folder), f"holds another study: {mismatch}; {mend}") from None
    if growth.extension and not extend:
        raise InputError(
            str(folder),
            f"holds another study: {growth.extension}; to keep its rows and solve only what is "
            "new, add --extend (in Python, extend=True), or choose a new folder",
        )
    changed = f"the plugin code {', '.join(growth.code)} has changed"
    if growth.code and not accept_changed_plugins:
        raise InputError(
            str(folder),
            f"holds another study: {changed}; choose a new folder, or if the stored rows still "
            "hold, keep them with monoopt sweep --accept-changed-plugins (in Python, "
            "accept_changed_plugins=True), and add --retry-failed to solve the failed ones again",
        )
    revisions = []
    if growth.code:
        kept = sum(record.status != FAILED for record in store.records())
        revisions.append({"changed": growth.code, "kept_rows": kept})
        warnings.warn(
            f"{changed}; {kept:,} rows of the earlier code are kept, as {ABOUT} records",
            stacklevel=3,
        )
    if manifest != store.manifest or growth.extension:
        # A salvage may read the grid from this file, so it must never be that of an earlier one.
        (folder / ABOUT).unlink(missing_ok=True)
        store.update(manifest, growth.places if growth.extension else None, revisions)
        write_provenance(store, folder)


def export(store: Store, folder: Path, force: bool) -> None:
    """Write the folder's tables again from its store, and its MATLAB file if it has one."""
    write_tables(store, folder, force)
    if is_export(folder / MAT):
        write_mat(store, folder / MAT)
