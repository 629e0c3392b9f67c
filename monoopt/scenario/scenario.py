"""One problem, as a user described it."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeVar

import attrs
import numpy as np

from monoopt.errors import InputError, PluginError
from monoopt.scenario.documents import read_document
from monoopt.scenario.keys import replace, show, walk_tables, within
from monoopt.scenario.sources import FileKeys, locate
from monoopt.scenario.structure import ORIGIN, structure
from monoopt.scenario.values import UNIT_KEYS

T = TypeVar("T")

_RESERVED = ("problem", "sweep")


def _check_natural(key: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 0:
        raise InputError(key, f"got {show(value)}; give a whole number, 0 or more")


def _natural(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    _check_natural(field.name.removeprefix("_"), value)


def _table(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if not isinstance(value, Mapping):
        reason = f"got {show(value)}; give a dictionary, or read a file with Scenario.from_file"
        raise InputError(field.name, reason)


def _is_attrs_class(kind: object) -> bool:
    return isinstance(kind, type) and attrs.has(kind)


def _absolute(folder: str | PathLike[str]) -> Path:
    return Path(folder).absolute()


@attrs.frozen(eq=False)
class Scenario:
    """The keys of a scenario, not yet interpreted. It pickles, and never loads code.

    Attributes:
        data: The tables, as in a file. Arrays may also be NumPy arrays.
        folder: Where the paths in `data` start from.
        draw: Which random draw, or which entry along a file's `draw_axis`.
    """

    data: Mapping[str, Any] = attrs.field(validator=_table)
    folder: Path = attrs.field(factory=Path, converter=_absolute)
    draw: int = attrs.field(default=0, kw_only=True, validator=_natural)
    _seed: int | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(_natural)
    )

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> Self:
        """Read a TOML or JSON file."""
        data = read_document(Path(path))
        for _ in walk_tables(data):  # the walk refuses deep nesting
            pass
        return cls(data, Path(path).parent)

    @property
    def problem(self) -> str | None:
        """The name of the problem family, if the scenario gives one."""
        with within("problem"):
            return structure(self.data["problem"], str) if "problem" in self.data else None

    @property
    def sweep(self) -> Mapping[str, Any]:
        """The `[sweep]` table as written, or an empty one."""
        with within("sweep"):
            return structure(self.data.get("sweep", {}), dict[str, Any])

    @property
    def seed(self) -> int:
        """Chooses the series of random draws. Unless given as `seed=`, it is `sweep.seed`, or 0."""
        if self._seed is not None:
            return self._seed
        if (written := self.sweep.get("seed")) is None:
            return 0
        seed = self.convert(written, int, "sweep.seed")
        _check_natural("sweep.seed", seed)
        return seed

    def with_values(self, values: Mapping[str, object]) -> Self:
        """A copy with other values at keys such as `table.key` or `list[0].key`."""
        data = self.data
        for key, value in values.items():
            data = replace(data, key, value)
        return attrs.evolve(self, data=data)

    def with_draw(self, draw: int, seed: int | None = None) -> Self:
        """A copy for another draw, and another seed if one is given."""
        return attrs.evolve(self, draw=draw, seed=self._seed if seed is None else seed)

    def random(self, *stream: int) -> np.random.Generator:
        """A generator that depends on the seed, the draw and `stream`, and on nothing else."""
        return np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=(self.draw, *stream))
        )

    def read(self, kind: type[T]) -> T:
        """Every key but `problem` and `sweep`, as the attrs class `kind`."""
        if not _is_attrs_class(kind):
            raise PluginError(f"scenario.read got {kind!r}; give a class marked @attrs.frozen")
        return self.convert(self._own_keys(), kind)

    def convert(self, value: object, kind: type[T], key: str = "") -> T:
        """Any part of the scenario as a `kind`. Errors name it by `key`."""
        token = ORIGIN.set((self.folder, self.draw))
        try:
            with within(key):
                return structure(value, kind)
        except InputError as error:
            raise InputError(error.field or "scenario", error.reason) from None
        finally:
            ORIGIN.reset(token)

    def files(self) -> tuple[Path, ...]:
        """The files that arrays come from, each once."""
        paths = (locate(self.folder, str(table["file"])) for _, table in self._file_tables())
        return tuple(dict.fromkeys(paths))

    def count_draws(self) -> int | None:
        """How many draws the files hold, or `None` if no array has a `draw_axis`."""
        counts = {}
        for key, table in self._file_tables():
            if "draw_axis" in table:
                with within(key):
                    options = {name: table[name] for name in table if name not in UNIT_KEYS}
                    counts[key] = structure(options, FileKeys).count_draws(self.folder)
        if len(set(counts.values())) > 1:
            found = ", ".join(f"{count} in {key}" for key, count in counts.items())
            reason = f"the numbers of draws differ ({found}); make them equal with select"
            raise InputError("draw_axis", reason)
        return next(iter(counts.values()), None)

    def _own_keys(self) -> dict[str, Any]:
        return {key: value for key, value in self.data.items() if key not in _RESERVED}

    def _file_tables(self) -> Iterator[tuple[str, Mapping[str, Any]]]:
        found = walk_tables(self._own_keys())
        return ((key, table) for key, table in found if isinstance(table.get("file"), str | Path))


def as_scenario(source: Scenario | Mapping[str, Any] | str | PathLike[str]) -> Scenario:
    """Return a scenario that is given as itself, by its keys, or by the path of its file."""
    if isinstance(source, Scenario):
        return source
    return Scenario(source) if isinstance(source, Mapping) else Scenario.from_file(source)
