"""Running a sweep, and joining its shards."""

import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from monoopt.errors import InputError
from monoopt.plugins import Registry, build_registry
from monoopt.scenario import Scenario
from monoopt.scenario._scenario import as_scenario
from monoopt.studies.backlog import Backlog
from monoopt.studies.cluster import connected, solve_on_cluster
from monoopt.studies.inputs import versions
from monoopt.studies.local import solve_locally, usable_cores
from monoopt.studies.matlab import write_mat
from monoopt.studies.progress import progress_report
from monoopt.studies.records import Record
from monoopt.studies.results import SweepResults
from monoopt.studies.store import MAT, Store, reading, writing
from monoopt.studies.study import Study
from monoopt.studies.tables import write_tables

MAX_WORKERS = 1024

_Runner = Callable[[bytes, Backlog], Generator[list[Record], None, None]]


def sweep(
    scenario: Scenario | Mapping[str, Any] | str | PathLike[str],
    out: str | PathLike[str],
    *,
    workers: int | None = None,
    scheduler: Any = None,
    shard: tuple[int, int] = (1, 1),
    registry: Registry | None = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> SweepResults:
    """Solve a scenario over its `[sweep]` table, as `monoopt sweep` does.

    Each solve is stored as it ends. After an interruption, the same call solves the rest.

    Args:
        scenario: A `Scenario`, its keys, or the path of its file.
        out: The folder for the store and the tables.
        workers: How many local processes; by default one for each core.
        scheduler: A Dask client or a scheduler's address, in place of local processes.
        shard: `(i, n)` solves only part `i` of `n`, counted from 1.
        registry: The plugins; by default the installed ones.
        retry_failed: Whether to solve the stored rows with the status `failed` again.
        progress: Whether to show progress on standard error.

    Raises:
        InputError: If any point of the grid is bad, or `out` holds another study.
    """
    _check_division(workers, scheduler, shard)
    study = Study.check(as_scenario(scenario), registry or build_registry())
    packed, folder = study.pack(), Path(out)
    with _runner(workers, scheduler) as run, writing(folder, study.manifest) as store:
        backlog = Backlog(store, shard, retry_failed)
        if backlog.left:
            _note_versions(store)
            done = backlog.total - backlog.left
            with (
                progress_report(done, backlog.total, shown=progress) as advance,
                closing(run(packed, backlog)) as batches,
            ):
                for records in batches:
                    store.add(records)
                    advance(len(records))
        _export(store, folder)
    return SweepResults(folder.absolute())


def merge(folders: Iterable[str | PathLike[str]], out: str | PathLike[str]) -> SweepResults:
    """Copy the solves of one study from several folders into `out`, and write its tables.

    Shards may overlap or be unfinished. A sweep into `out` then solves whatever is missing.

    Raises:
        InputError: If the folders, `out` included, do not all hold the same study.
    """
    sources = [Path(folders)] if isinstance(folders, str | PathLike) else list(map(Path, folders))
    if not sources:
        raise InputError("folders", "is empty; give the folders of the shards")
    with reading(sources[0]) as first:
        manifest = first.manifest
    environments = []
    for source in sources:
        with reading(source) as shard:
            environments += shard.environments()
            if difference := shard.manifest.difference(manifest):
                raise InputError(str(source), f"is another study than {sources[0]}: {difference}")
    with writing(Path(out), manifest) as store:
        for environment in environments:
            store.add_environment(environment)
        for batch in _batches(sources):
            store.add(batch)
        _export(store, Path(out))
    return SweepResults(Path(out).absolute())


def _batches(folders: Iterable[Path]) -> Iterator[list[Record]]:
    for folder in folders:
        with reading(folder) as shard:
            records = shard.records(results=True)
            while batch := list(islice(records, 1000)):
                yield batch


def _check_division(workers: int | None, scheduler: object, shard: tuple[int, int]) -> None:
    def between(number: object, most: float) -> bool:
        return isinstance(number, int | np.integer) and 1 <= int(number) <= most

    if workers is not None and scheduler is not None:
        raise InputError("workers", "counts local processes; leave it out with a scheduler")
    if workers is not None and not between(workers, MAX_WORKERS):
        raise InputError("workers", f"got {workers!r}; give a number from 1 to {MAX_WORKERS}")
    is_pair = isinstance(shard, tuple | list) and len(shard) == 2
    if not (is_pair and between(shard[1], 2**31) and between(shard[0], shard[1])):
        raise InputError("shard", f"got {shard!r}; give part I of N, with I from 1 to N")


@contextmanager
def _runner(workers: int | None, scheduler: Any) -> Iterator[_Runner]:
    if scheduler is None:
        yield partial(solve_locally, workers=workers or usable_cores())
    else:
        with connected(scheduler) as client:
            yield partial(solve_on_cluster, client=client)


def _note_versions(store: Store) -> None:
    now, before = versions(), store.environments()
    if before and now not in before:
        changed = sorted({name for name, _ in now.items() ^ before[-1].items()})
        warnings.warn(
            f"earlier solves used other versions of {', '.join(changed)}; study.json lists both",
            stacklevel=3,
        )
    store.add_environment(now)


def _export(store: Store, folder: Path) -> None:
    write_tables(store, folder)
    if (folder / MAT).exists():
        write_mat(store, folder / MAT)
