"""A sweep that has been checked as a whole, and the solving of its rows."""

import json
import math
import pickle
import re
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Self

import attrs
import cloudpickle

from monoopt.errors import InputError, MonooptError, PluginError, UnavailableError
from monoopt.plugins import Job, Registry, differ, explain, plugin_files
from monoopt.scenario import Scenario
from monoopt.scenario.keys import walk_tables
from monoopt.studies.grid import MAX_SOLVES, Grid, as_json
from monoopt.studies.imports import find_module, own_modules
from monoopt.studies.inputs import InputFile, digest
from monoopt.studies.records import ASSUMED, Manifest, Record, Task

_LONGEST_REASON = 500
_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False)


@attrs.frozen(eq=False)
class Study:
    """A grid whose every point can be read and solved as asked."""

    grid: Grid
    registry: Registry
    manifest: Manifest
    inputs: tuple[InputFile, ...]
    timings: tuple[tuple[float | None, float], ...]  # Each point's, as `Task` has them.

    @classmethod
    def check(cls, scenario: Scenario, registry: Registry) -> Self:
        grid = Grid.of(scenario)
        draws = _count_draws(grid)
        checker = _Checker(grid, registry, draws)
        with _one_warning_of_a_kind():
            for index in range(grid.points):
                checker.check(index)
        if draws > 1 and not checker.draws_differ:
            warnings.warn(
                f"sweep.draws is {draws}, but nothing in the scenario differs between draws",
                stacklevel=3,
            )
        files = {_name(path, scenario.folder): path for path in sorted(checker.files)}
        plugins = enumerate(plugin_files(registry), 1)
        files |= {f"plugin {number}: {path.name}": path for number, path in plugins}
        inputs = {name: InputFile(path, digest(path)) for name, path in files.items()}
        objectives, units = map(set, zip(*checker.objectives, strict=True))
        manifest = Manifest(
            scenario=as_json(scenario.data),
            inputs={name: file.digest for name, file in inputs.items()},
            axes=tuple(
                attrs.evolve(axis, title=checker.labels.get(axis.key, "")) for axis in grid.axes
            ),
            draws=draws,
            seed=int(grid.base.seed),
            objective=objectives.pop() if len(objectives) == 1 else "value",
            unit=units.pop() if len(units) == 1 else "",
            modules={name: digest(file) for name, file in own_modules(registry).items()},
            labels=checker.labels,
            settling_keys=tuple(sorted(checker.settling_keys)),
        )
        return cls(grid, registry, manifest, tuple(inputs.values()), tuple(checker.timings))

    def pack(self) -> bytes:
        """What a `Solver` in another process starts from."""
        try:
            work = cloudpickle.dumps((self.grid, self.registry, self.manifest.settling_keys))
        except Exception as error:
            raise PluginError(
                f"a plugin or the scenario cannot be sent to workers ({explain(error)}); "
                "put the plugin in a file, and give that to build_registry"
            ) from error
        return pickle.dumps((version("monoopt"), self.inputs, self.manifest.modules, work))


class Solver:
    """A worker's side of a study."""

    def __init__(self, packed: bytes) -> None:
        release, self._inputs, modules, work = pickle.loads(packed)
        if release != (ours := version("monoopt")):
            raise MonooptError(f"a worker has monoopt {ours}; install {release} there too")
        self._check_inputs()
        try:
            self._grid, self._registry, self._settling_keys = pickle.loads(work)
        except Exception as error:
            raise PluginError(f"a worker cannot load the plugins: {explain(error)}") from error
        for name, checksum in modules.items():
            # A worker may keep a module elsewhere, but must find the same code.
            if file := find_module(name, sys.path):
                self._inputs += (InputFile(file, checksum),)
        self._check_inputs()
        self._point = lru_cache(maxsize=1024)(self._grid.point)

    def solve(self, task: Task) -> Record:
        """Whatever the solve raises becomes a failed row, unless every other row would fail too.

        Raises:
            InputError: If an input file has changed, or a draw needs a settling key. Without
                such draws, a mean would be biased.
            UnavailableError: If a package or a licence is missing.
        """
        started = time.perf_counter()
        try:
            # The study's check has given the warnings about its input.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                job = self._point(task.point).prepare(task.draw, self._registry)
            record = _solved(task, job)
        except UnavailableError as error:
            raise UnavailableError(f"{error}; the sweep's stored solves are kept") from None
        except BaseException as error:  # Solvers written in Rust panic past `Exception`.
            if isinstance(error, InputError) and self._can_be_settled(error):
                with _located(self._grid, task.point, f"draw {task.draw}"):
                    raise
            reason = str(error) if isinstance(error, MonooptError) else explain(error)
            record = task.failed(_printable(reason))
        self._check_inputs()
        return record._replace(seconds=time.perf_counter() - started)

    def _can_be_settled(self, error: InputError) -> bool:
        return any(key in error.reason for key in (*self._settling_keys, "trust_unit"))

    def _check_inputs(self) -> None:
        for file in self._inputs:
            file.check()


def _solved(task: Task, job: Job) -> Record:
    result = job.solve()
    if math.isnan(result.value):
        raise MonooptError("the solve gave NaN as its value")
    report = job.record(attrs.evolve(result, history=()))
    del report["history"]
    value, bound = (float(x) if math.isfinite(x) else None for x in (result.value, result.bound))
    text = _ENCODER.encode(report)
    caveats = [*(ASSUMED + assumption for assumption in result.assumptions), result.reason]
    reason = _printable("; ".join(filter(None, caveats)))
    return Record(task.point, task.draw, str(result.status), value, bound, reason, result=text)


def _printable(reason: str) -> str:
    return reason[:_LONGEST_REASON].encode(errors="backslashreplace").decode()


class _Checker:
    """Loads each point at its first and last draw, and every draw that a file holds."""

    def __init__(self, grid: Grid, registry: Registry, draws: int) -> None:
        self.files: set[Path] = set()
        self.objectives: set[tuple[str, str]] = set()
        self.labels: dict[str, str] = {}
        self.settling_keys: set[str] = set()
        self.timings: list[tuple[float | None, float]] = []
        self.draws_differ = False
        self._grid, self._registry, self._draws = grid, registry, draws
        self._sources: set[str] = set()

    def check(self, index: int) -> None:
        started = time.perf_counter()
        with _located(self._grid, index):
            point = self._grid.point(index)
            first = point.prepare(0, self._registry)
        self.timings.append((point.options.time_limit, time.perf_counter() - started))
        self.files.update(point.scenario.files())
        self.objectives.add(first.family.measure(first.instance))
        self.labels.update(first.family.labels)
        self.settling_keys.update(first.family.settling_keys)
        later = range(1, self._draws)
        for draw in later if self._has_new_draws(point.scenario) else later[-1:]:
            with _located(self._grid, index, f"draw {draw}"):
                other = point.prepare(draw, self._registry)
            self.draws_differ = self.draws_differ or differ(first.instance, other.instance)

    def _has_new_draws(self, scenario: Scenario) -> bool:
        sources = {repr(table) for _, table in walk_tables(scenario.data) if "draw_axis" in table}
        is_new = not sources <= self._sources
        self._sources |= sources
        return is_new


def _count_draws(grid: Grid) -> int:
    """As asked for, or else as many as the files hold, or else one."""
    if grid.draws is not None:
        _check_solves(grid.points, grid.draws)
    held = set()
    for index in range(grid.points):
        with _located(grid, index):
            held.add(grid.point(index).scenario.count_draws())
    counts = sorted(count for count in held if count is not None)
    if counts and counts[0] < (grid.draws or counts[-1]):
        reason = f"a file holds {counts[0]:,} draws; ask for at most that many"
        raise InputError("sweep.draws", reason)
    draws = grid.draws or max(counts, default=1)
    _check_solves(grid.points, draws)
    return draws


def _check_solves(points: int, draws: int) -> None:
    if points * draws > MAX_SOLVES:
        raise InputError(
            "sweep.draws",
            f"{draws:,} draws at {points:,} points pass the limit of {MAX_SOLVES:,} solves; "
            "ask for fewer, or split the study",
        )


@contextmanager
def _one_warning_of_a_kind() -> Iterator[None]:
    """Of warnings about one key that read alike up to their first number, give the first."""
    kinds: dict[tuple[str, str], warnings.WarningMessage] = {}
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        yield
    for warning in caught:
        key, _, text = str(warning.message).partition(": ")
        kinds.setdefault((key, re.split(r"\d", text, maxsplit=1)[0]), warning)
    for it in kinds.values():
        warnings.warn_explicit(it.message, it.category, it.filename, it.lineno)


@contextmanager
def _located(grid: Grid, index: int, *more: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if place := ", ".join([*grid.describe(index), *more]):
            raise InputError(error.field, f"{error.reason} (at {place})") from None
        raise


def _name(path: Path, folder: Path) -> str:
    """As the scenario names it, so that a study can move to another folder or machine."""
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
