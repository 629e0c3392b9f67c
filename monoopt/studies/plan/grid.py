"""The `[sweep]` table, and the scenario at each point of its grid."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self

import attrs
import numpy as np

from monoopt.errors import InputError
from monoopt.options import Options
from monoopt.plugins import Job, Registry, prepare
from monoopt.scenario import Scenario
from monoopt.scenario.fields import MemorySize
from monoopt.studies.plan.axes import make_axis
from monoopt.studies.store.records import CASE, ONLY_CASE, Axis

# Limit: every point is loaded before the first solve.
MAX_POINTS = 100_000
# Limit: a figure holds a number for each solve in memory.
MAX_SOLVES = 10_000_000

Values = Mapping[str, Any]


@attrs.frozen(kw_only=True)
class _Solving:
    """The keys that say how a point is solved, not what."""

    method: str | None = None
    backend: str | None = None
    algorithm: str | None = None
    rtol: float | None = None
    atol: float | None = None
    time_limit: float | None = None
    iteration_limit: int | None = None
    memory_limit: MemorySize | None = None


@attrs.frozen(kw_only=True)
class _Table(_Solving):
    draws: int | None = None
    seed: int | None = None
    vary: dict[str, Any] = attrs.field(factory=dict)
    cases: dict[str, dict[str, Any]] = attrs.field(factory=dict)


@attrs.frozen(eq=False)
class Point:
    """The scenario at one point of the grid, and how to solve it."""

    scenario: Scenario
    choices: Values
    options: Options

    def prepare(self, draw: int, registry: Registry) -> Job:
        scenario = self.scenario.with_draw(draw)
        return prepare(scenario, **self.choices, options=self.options, registry=registry)


@attrs.frozen(eq=False, kw_only=True)
class Grid:
    """Every case with every combination of the varied values. Points are built on demand.

    Attributes:
        base: The scenario without its `[sweep]` table, with the study's seed.
        solving: The solver settings, as written, that hold unless a point says otherwise.
        axes: The cases first, and then the varied keys as listed.
        changes: For each axis and each place on it, the keys that are set there.
        draws: As asked for, if at all.
        has_cases: Whether the first axis lists cases.
    """

    base: Scenario
    solving: Values
    axes: tuple[Axis, ...]
    changes: tuple[Sequence[Values], ...]
    draws: int | None
    has_cases: bool

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        table = scenario.convert(scenario.sweep, _Table, "sweep")
        _check_counts(table)
        data = {key: value for key, value in scenario.data.items() if key != "sweep"}
        varied = _varied(table.vary)
        cases = {name: dict(_laid_over(data, case)) for name, case in table.cases.items()}
        _check_size([len(cases) or 1, *map(len, varied.values())])
        _check_keys(table, varied, cases)
        axes = [make_axis(key, as_json(values)) for key, values in varied.items()]
        changes = [[{key: value} for value in values] for key, values in varied.items()]
        seed = scenario.seed if table.seed is None else table.seed
        return cls(
            base=attrs.evolve(scenario, data=data, draw=0, seed=seed),
            solving={key: scenario.sweep.get(key) for key in attrs.fields_dict(_Solving)},
            axes=(Axis(CASE, tuple(cases)), *axes) if cases else tuple(axes),
            changes=(list(cases.values()), *changes) if cases else tuple(changes),
            draws=table.draws,
            has_cases=bool(cases),
        )

    @property
    def points(self) -> int:
        return math.prod(map(len, self.changes))

    def case(self, index: int) -> str:
        """Return the name of a point's case."""
        if self.has_cases:
            return self.axes[0].labels[self._position(index)[0]]
        return ONLY_CASE

    def values(self, index: int) -> dict[str, Any]:
        """Return the keys that a point's case and varied values set."""
        values: dict[str, Any] = {}
        for changes, at in zip(self.changes, self._position(index), strict=True):
            values |= changes[at]
        return values

    def point(self, index: int) -> Point:
        values = self.values(index)
        # A scenario's own key of the same name as a solver setting wins.
        solving = {
            k: values.pop(k) for k in self.solving if k in values and k not in self.base.data
        }
        limits = attrs.asdict(self.base.convert({**self.solving, **solving}, _Solving))
        choices = {key: limits.pop(key) for key in ("method", "backend", "algorithm")}
        options = Options(**{key: limit for key, limit in limits.items() if limit is not None})
        # Whole tables go first, or they would undo a change to one of their keys.
        ordered = dict(sorted(values.items(), key=lambda item: len(_steps(item[0]))))
        return Point(self.base.with_values(ordered), choices, options)

    def describe(self, index: int) -> list[str]:
        """Return `KEY = LABEL` for each axis at a point, for messages."""
        places = zip(self.axes, self._position(index), strict=True)
        return [f"{axis.key} = {axis.labels[at]}" for axis, at in places]

    @contextmanager
    def naming_point(self, index: int, *more: str) -> Iterator[None]:
        """Add the point's settings, and then `more`, to an `InputError` that the block raises."""
        try:
            yield
        except InputError as error:
            if place := ", ".join([*self.describe(index), *more]):
                raise InputError(error.field, f"{error.reason} (at {place})") from None
            raise

    def replacer(self, key: str) -> str | None:
        """Return the name of what replaces the scenario's `key` at every point, or `None`."""
        steps = _steps(key)
        if key.startswith("sweep.") and steps[-1] in self.solving.keys() - self.base.data.keys():
            steps = steps[1:]
        outer = {steps[:length] for length in range(1, len(steps) + 1)}
        for axis, changes in zip(self.axes, self.changes, strict=True):
            if all(outer.intersection(map(_steps, values)) for values in changes):
                return "every case" if axis.key == CASE else f"sweep.vary.{axis.key}"
        return None

    def _position(self, index: int) -> list[int]:
        position = []
        for changes in reversed(self.changes):
            index, at = divmod(index, len(changes))
            position.append(at)
        return position[::-1]


def as_json(value: object) -> Any:
    """Return `value` as it would come back from the store's JSON."""

    def plain(other: object) -> object:
        if isinstance(other, np.ndarray | np.generic):
            return other.tolist()
        if isinstance(other, range):
            return list(other)
        return dict(other) if isinstance(other, Mapping) else str(other)

    return json.loads(json.dumps(value, default=plain), parse_constant=str)


def check_solves(points: int, draws: int) -> None:
    """Refuse a study that has too many solves."""
    if points * draws > MAX_SOLVES:
        raise InputError(
            "sweep.draws",
            f"{draws:,} draws at {points:,} points pass the limit of {MAX_SOLVES:,} solves; "
            "ask for fewer, or split the study",
        )


def _varied(table: Values, prefix: str = "") -> dict[str, Sequence[Any]]:
    """Return the values of each dotted key. TOML reads an unquoted one as nested tables."""
    varied: dict[str, Sequence[Any]] = {}
    for name, values in table.items():
        key = f"{prefix}{name}"
        values = _listed(values)
        if isinstance(values, Mapping) and values:
            found = _varied(values, f"{key}.")
        elif isinstance(values, list | tuple | range) and values:
            found = {key: values}
        else:
            raise InputError(f"sweep.vary.{key}", "give a list of one or more values, in [ ]")
        if twice := varied.keys() & found.keys():
            raise InputError(f"sweep.vary.{min(twice)}", "is given twice; keep one")
        varied |= found
    return varied


def _listed(values: Any) -> Any:
    """Turn an array, or `{ values = [1, 2], unit = "mW" }`, into a list, and leave all else."""
    if isinstance(values, np.ndarray):
        return values.tolist()
    if not isinstance(values, Mapping) or values.keys() != {"values", "unit"}:
        return values
    numbers, unit = _listed(values["values"]), values["unit"]
    if not isinstance(numbers, list | tuple | range) or not isinstance(unit, str):
        return values
    return [
        {"values": entry, "unit": unit} if isinstance(entry, list) else f"{entry} {unit}"
        for entry in numbers
    ]


def _laid_over(base: Any, case: Values, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield a case's values by dotted key. Its tables change the scenario's key by key."""
    for name, value in case.items():
        below = base
        for step in _steps(name):
            below = _entries(below).get(step)
        indexes = isinstance(value, Mapping) and value and all(map(str.isdigit, value))
        if isinstance(value, Mapping) and (isinstance(below, Mapping) or indexes):
            yield from _laid_over(below, value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _entries(node: object) -> Values:
    if isinstance(node, list | tuple):
        return {str(index): entry for index, entry in enumerate(node)}
    return node if isinstance(node, Mapping) else {}


def _steps(key: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^.\[\]]+", key))


def _check_counts(table: _Table) -> None:
    if table.draws is not None and table.draws < 1:
        raise InputError("sweep.draws", f"got {table.draws}; give 1 or more")
    if table.seed is not None and table.seed < 0:
        raise InputError("sweep.seed", f"got {table.seed}; give a whole number, 0 or more")


def _check_size(lengths: Sequence[int]) -> None:
    if math.prod(lengths) > MAX_POINTS:
        sizes = " × ".join(f"{length:,}" for length in lengths if length > 1)
        raise InputError(
            "sweep.vary",
            f"gives {sizes} points, and the limit is {MAX_POINTS:,}; vary less, or split the study",
        )


def _check_keys(table: _Table, varied: Values, cases: Mapping[str, Values]) -> None:
    """Refuse a value that another would silently replace."""
    solving = (key for key in attrs.fields_dict(_Solving) if getattr(table, key) is not None)
    owners: dict[tuple[str, ...], str] = {(key,): f"sweep.{key} or its flag" for key in solving}
    for name, case in cases.items():
        owners |= {(CASE,): "sweep.cases"} | {_steps(key): f"the case {name}" for key in case}
    for key in varied:
        if _steps(key) in owners:
            raise InputError(f"sweep.vary.{key}", f"is also set by {owners[_steps(key)]}; keep one")
        owners[_steps(key)] = f"sweep.vary.{key}"
    for steps, owner in owners.items():
        if steps[:1] == ("sweep",):
            raise InputError("sweep", f"{owner} changes the [sweep] table itself; remove that")
