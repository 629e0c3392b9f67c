"""A sweep that has been checked as a whole, before its first solve."""

import pickle
import re
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Protocol, Self

import attrs
import cloudpickle

from monoopt.errors import InputError, MonooptError, PluginError
from monoopt.plugins import Registry
from monoopt.plugins.family import instances_differ
from monoopt.plugins.loading import explain
from monoopt.plugins.registry import plugin_files
from monoopt.result import Result
from monoopt.scenario import Scenario
from monoopt.scenario.keys import walk_tables
from monoopt.scenario.structure import Conversions
from monoopt.studies.plan.code import plugin_code
from monoopt.studies.plan.grid import Grid, Point, as_json, check_solves
from monoopt.studies.plan.inputs import InputFile, digest
from monoopt.studies.store.records import ONLY_CASE, Manifest, SweepTask

# Tuning: a worker that keeps more points builds fewer again, and holds more memory.
_KEPT_POINTS = 1024


class Work(Protocol):
    """What a worker is sent, to solve the rows of a study."""

    def solve(self, task: SweepTask) -> tuple[Result, dict[str, Any]]:
        """Return a task's result, and that as a record in plain types, with an empty history."""

    def reason(self, task: SweepTask, error: BaseException) -> str:
        """Return the reason of the row that failed with `error`, or raise to stop the sweep."""


@attrs.frozen(eq=False)
class Scenarios:
    """The work of a scenario's sweep. See `Work`."""

    grid: Grid
    registry: Registry
    settling_keys: tuple[str, ...]

    def solve(self, task: SweepTask) -> tuple[Result, dict[str, Any]]:
        # The study's check has given the warnings about its input.
        with (
            warnings.catch_warnings(action="ignore", category=UserWarning),
            self._conversions.reused(),
        ):
            job = self._point(task.point).prepare(task.draw, self.registry)
        result = job.solve()
        return result, job.record(attrs.evolve(result, history=()))

    def reason(self, task: SweepTask, error: BaseException) -> str:
        # Without the draws that a key would settle, a mean would be biased.
        keys = (*self.settling_keys, "trust_unit")
        if isinstance(error, InputError) and any(key in error.reason for key in keys):
            with self.grid.naming_point(task.point, f"draw {task.draw}"):
                raise error
        return str(error) if isinstance(error, MonooptError) else explain(error)

    @cached_property
    def _conversions(self) -> Conversions:
        return Conversions([self.grid.base.data, self.grid.changes])

    @cached_property
    def _point(self) -> Callable[[int], Point]:
        return lru_cache(maxsize=_KEPT_POINTS)(self.grid.point)


@attrs.frozen(eq=False)
class Study:
    """A grid whose every point can be read and solved as asked."""

    work: Work
    manifest: Manifest
    inputs: tuple[InputFile, ...]
    timings: tuple[tuple[float | None, float], ...]  # Each point's, as `SweepTask` has them.

    @classmethod
    def check(cls, scenario: Scenario, registry: Registry) -> Self:
        """Load every point, and return the study. A bad point raises `InputError`."""
        grid = Grid.of(scenario)
        draws = _count_draws(grid)
        # Loading may fill a plugin's caches, so its code is digested first.
        code, modules = plugin_code(registry, _texts_by_case(grid))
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
            modules={name: digest(file) for name, file in modules.items()},
            labels=checker.labels,
            settling_keys=tuple(sorted(checker.settling_keys)),
            code=code,
        )
        work = Scenarios(grid, registry, manifest.settling_keys)
        return cls(work, manifest, tuple(inputs.values()), tuple(checker.timings))

    def pack(self) -> bytes:
        """Return the bytes from which another process builds its `Solver`."""
        try:
            work = cloudpickle.dumps(self.work)
        except Exception as error:
            raise PluginError(
                f"a plugin or the scenario cannot be sent to workers ({explain(error)}); "
                "put the plugin in a file, and give that to build_registry"
            ) from error
        return pickle.dumps((version("monoopt"), self.inputs, self.manifest.modules, work))


class _Checker:
    """A check that loads each point at its first and last draw, and every draw of a file."""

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
        with self._grid.naming_point(index):
            point = self._grid.point(index)
            first = point.prepare(0, self._registry)
        self.timings.append((point.options.time_limit, time.perf_counter() - started))
        self.files.update(point.scenario.files())
        self.objectives.add(first.family.measure(first.instance))
        self.labels.update(first.family.labels)
        self.settling_keys.update(first.family.settling_keys)
        later = range(1, self._draws)
        for draw in later if self._has_new_draws(point.scenario) else later[-1:]:
            with self._grid.naming_point(index, f"draw {draw}"):
                other = point.prepare(draw, self._registry)
            self.draws_differ = self.draws_differ or instances_differ(
                first.instance, other.instance
            )

    def _has_new_draws(self, scenario: Scenario) -> bool:
        sources = {repr(table) for _, table in walk_tables(scenario.data) if "draw_axis" in table}
        is_new = not sources <= self._sources
        self._sources |= sources
        return is_new


def _count_draws(grid: Grid) -> int:
    """Return the number of draws: as asked, or else as many as the files hold, or else 1."""
    if grid.draws is not None:
        check_solves(grid.points, grid.draws)
    held = set()
    for index in range(grid.points):
        with grid.naming_point(index):
            held.add(grid.point(index).scenario.count_draws())
    counts = sorted(count for count in held if count is not None)
    if counts and counts[0] < (grid.draws or counts[-1]):
        reason = f"a file holds {counts[0]:,} draws; ask for at most that many"
        raise InputError("sweep.draws", reason)
    draws = grid.draws or max(counts, default=1)
    check_solves(grid.points, draws)
    return draws


def _texts_by_case(grid: Grid) -> dict[str, set[str]]:
    """Return the texts in each case's scenario and settings, at any of its points."""
    varied = set(_texts(grid.changes[grid.has_cases :]))
    cases = grid.axes[0].labels if grid.has_cases else (ONLY_CASE,)
    texts = {}
    for number, case in enumerate(cases):
        index = number * grid.points // len(cases)
        with grid.naming_point(index):
            point = grid.point(index)
        texts[case] = varied.union(_texts([point.scenario.data, point.choices]))
    return texts


def _texts(node: object) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, Mapping | list | tuple):
        for child in node.values() if isinstance(node, Mapping) else node:
            yield from _texts(child)


@contextmanager
def _one_warning_of_a_kind() -> Iterator[None]:
    """Pass on only the first of a key's warnings that agree up to their first number."""
    kinds: dict[tuple[str, str], warnings.WarningMessage] = {}
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        yield
    for warning in caught:
        key, _, text = str(warning.message).partition(": ")
        kinds.setdefault((key, re.split(r"\d", text, maxsplit=1)[0]), warning)
    for it in kinds.values():
        warnings.warn_explicit(it.message, it.category, it.filename, it.lineno)


def _name(path: Path, folder: Path) -> str:
    """Return `path` as the scenario names it, so that a study can move to another machine."""
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
