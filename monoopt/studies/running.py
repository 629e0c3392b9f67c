"""Running a sweep."""

import signal
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from monoopt._signals import termination_as_interrupt
from monoopt.errors import InputError
from monoopt.plugins import Registry, build_registry
from monoopt.scenario import Scenario
from monoopt.scenario.scenario import as_scenario
from monoopt.studies.folders import Permissions, adopt, export
from monoopt.studies.plan.functions import Function, check_functions
from monoopt.studies.plan.inputs import versions
from monoopt.studies.plan.study import Study
from monoopt.studies.report.results import SweepResults
from monoopt.studies.run.backlog import Backlog
from monoopt.studies.run.cluster import connected, solve_on_cluster
from monoopt.studies.run.local import solve_locally
from monoopt.studies.run.progress import progress_report
from monoopt.studies.store.records import FAILED, Record
from monoopt.studies.store.store import Store, reading, writing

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
    redo: Iterable[str] | str = (),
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
        redo: The cases whose stored rows are to be solved again, as after an edit. A study that
            lists no cases has the one case `"all"`.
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
    may = Permissions(extend, _cases(study, redo), retry_failed, accept_changed_plugins, force)
    return _run(study, Path(out), workers, scheduler, shard, may, progress)


def sweep_functions(
    functions: Mapping[str, Function],
    out: str | PathLike[str],
    *,
    vary: Mapping[str, Iterable[float | str]] | None = None,
    draws: int = 1,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    shard: tuple[int, int] = (1, 1),
    extend: bool = False,
    redo: Iterable[str] | str = (),
    retry_failed: bool = False,
    accept_changed_plugins: bool = False,
    force: bool = False,
    progress: bool = True,
) -> SweepResults:
    """Call each function at every combination of the varied values, on the same random draws.

    Each row is stored as it ends. After an interruption, the same call solves the rest. An
    exception gives a failed row, and one warning names the first. The keywords from `workers` on
    are those of `sweep`.

    Args:
        functions: The cases by name. Each takes `random`, which is the draw's NumPy `Generator`,
            and the varied keys by name. It returns a `Result`, or a heuristic's value as a number.
        out: The folder for the store and the tables.
        vary: A list of numbers or texts for each key.
        draws: How many random draws each point gets.
        seed: Chooses the series of draws.

    Raises:
        InputError: If a function does not take those arguments, or `out` holds another study or
            rows of a function's earlier code.
    """
    _check_division(workers, scheduler, shard)
    study = check_functions(functions, vary, draws, seed)
    may = Permissions(extend, _cases(study, redo), retry_failed, accept_changed_plugins, force)
    results = _run(study, Path(out), workers, scheduler, shard, may, progress)
    _warn_of_failures(results.folder)
    return results


def _run(
    study: Study,
    folder: Path,
    workers: int | None,
    scheduler: Any,
    shard: tuple[int, int],
    may: Permissions,
    progress: bool,
) -> SweepResults:
    packed = study.pack()
    with (
        _tidy_termination(),
        _runner(workers, scheduler) as run,
        writing(folder, study.manifest) as store,
    ):
        adopt(store, folder, study.manifest, may)
        backlog = Backlog(store, shard, may.retry_failed, study.timings)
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
        export(store, folder, may.force)
        store.finish_redoing()
    return SweepResults(folder.absolute())


def _cases(study: Study, redo: Iterable[str] | str) -> list[str]:
    cases = study.manifest.cases
    names = list(redo) if isinstance(redo, Iterable) and not isinstance(redo, str) else [redo]
    for name in names:
        if name not in cases:
            raise InputError.unknown("redo", name, cases)
    return list(dict.fromkeys(names))


def _warn_of_failures(folder: Path) -> None:
    with reading(folder, checked=False) as store:
        failures = (record for record in store.records() if record.status == FAILED)
        if (first := next(failures, None)) is None:
            return
        count, manifest = 1 + sum(1 for _ in failures), store.manifest
    settings = manifest.settings(next(islice(manifest.positions(), first.point, None)))
    place = ", ".join([*map(" = ".join, settings.items()), f"draw {first.draw}"])
    warnings.warn(
        f"{count:,} of {manifest.solves:,} solves failed; the first, at {place}: {first.reason}",
        stacklevel=3,
    )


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
            stacklevel=4,
        )
    store.add_environment(now)
