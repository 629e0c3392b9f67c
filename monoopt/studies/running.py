"""Running a sweep."""

import signal
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from monoopt._signals import termination_as_interrupt
from monoopt.errors import InputError
from monoopt.plugins import Registry, build_registry
from monoopt.scenario import Scenario
from monoopt.scenario.scenario import as_scenario
from monoopt.studies.folders import adopt, export
from monoopt.studies.plan.inputs import versions
from monoopt.studies.plan.study import Study
from monoopt.studies.report.results import SweepResults
from monoopt.studies.report.tables import check_tables
from monoopt.studies.run.backlog import Backlog
from monoopt.studies.run.cluster import connected, solve_on_cluster
from monoopt.studies.run.local import solve_locally
from monoopt.studies.run.progress import progress_report
from monoopt.studies.store.records import Record
from monoopt.studies.store.store import Store, writing

# Limit: more local processes than this are taken for a typing mistake.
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
    extend: bool = False,
    retry_failed: bool = False,
    accept_changed_plugins: bool = False,
    force: bool = False,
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
        extend: Whether `out` may hold a part of this study, with fewer draws, values or cases.
        retry_failed: Whether to solve the stored rows with the status `failed` again.
        accept_changed_plugins: Whether to keep the stored rows although a plugin's code has
            changed. The store records that.
        force: Whether the tables may replace links, and files that monoopt did not write.
        progress: Whether to show progress on standard error.

    Raises:
        InputError: If any point of the grid is bad, or `out` holds another study.
        UnavailableError: If a worker lacks a package or a licence.
    """
    _check_division(workers, scheduler, shard)
    study = Study.check(as_scenario(scenario), registry or build_registry())
    packed, folder = study.pack(), Path(out)
    with (
        _tidy_termination(),
        _runner(workers, scheduler) as run,
        writing(folder, study.manifest) as store,
    ):
        if not force:
            check_tables(folder)
        adopt(store, folder, study.manifest, extend, accept_changed_plugins)
        backlog = Backlog(store, shard, retry_failed, study.timings)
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
        export(store, folder, force)
    return SweepResults(folder.absolute())


@contextmanager
def _tidy_termination() -> Iterator[None]:
    """Let SIGTERM end the program as it would have, but only once the folder is closed."""
    signals: list[int] = []
    try:
        with termination_as_interrupt() as signals:
            yield
    finally:
        if signals:
            signal.raise_signal(signals[0])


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
        from joblib import cpu_count  # It takes 0.1 s to import.

        yield partial(solve_locally, workers=workers or cpu_count())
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
