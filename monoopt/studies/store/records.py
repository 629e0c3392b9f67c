"""What a sweep folder holds: one manifest, and a record for each solve."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs

FAILED = "failed"
"""The status of a solve that raised an error, hung, or ended its process."""

DIED = "the worker process died"
CASE = "case"
ONLY_CASE = "all"
"""The name of the one case of a study that lists none."""
ASSUMED = "assumed: "
"""How the reason of a solve starts if its bound rests on an assumption."""


class SweepTask(NamedTuple):
    """One solve: a point of the grid and a draw, both counted from 0.

    Attributes:
        time_limit: That of the point's options.
        reading: The seconds that its scenario took to read, which that limit leaves out.
    """

    point: int
    draw: int
    time_limit: float | None = None
    reading: float = 0.0

    def failed(self, reason: str) -> "Record":
        return Record(self.point, self.draw, FAILED, reason=reason)


class Record(NamedTuple):
    """A finished solve, as a row of the store. Numbers that are not finite are `None`."""

    point: int
    draw: int
    status: str
    value: float | None = None
    bound: float | None = None
    reason: str = ""
    seconds: float | None = None
    result: str | None = None

    @property
    def is_assumed(self) -> bool:
        return self.status != FAILED and self.reason.startswith(ASSUMED)


@attrs.frozen
class Axis:
    """One direction of the grid.

    Attributes:
        key: A dotted scenario key, a solver setting, or `case`.
        labels: Each value as text.
        numbers: Each value as a number in `unit`, if all are numbers or quantities of one kind.
        unit: The unit of the first value.
        title: What the problem family calls the key, if it has a name for it.
    """

    key: str
    labels: tuple[str, ...]
    numbers: tuple[float, ...] | None = None
    unit: str = ""
    title: str = ""


@attrs.frozen(kw_only=True)
class Manifest:
    """All that is needed to read a sweep without its scenario or its plugins.

    Attributes:
        scenario: The scenario's keys, `sweep` among them.
        inputs: The SHA-256 of each file that was read, by its name.
        axes: The grid. The last axis runs fastest.
        draws: Solves at each point.
        seed: Where the random draws come from.
        objective: What the values measure.
        unit: Their unit.
        modules: The SHA-256 of each of the user's own modules that plugins import, by its name.
        labels: What the problem families call keys of their scenarios and results.
        settling_keys: The names of their keys that only lift a refusal.
        code: For each case, the digest of each part of the user's own code that it rests on.
            Earlier releases recorded none, and their folders are judged by checksums of files.
    """

    scenario: Mapping[str, Any]
    inputs: Mapping[str, str]
    axes: tuple[Axis, ...]
    draws: int
    seed: int
    objective: str
    unit: str
    modules: Mapping[str, str] = attrs.field(factory=dict)
    labels: Mapping[str, str] = attrs.field(factory=dict)
    settling_keys: tuple[str, ...] = ()
    code: Mapping[str, Mapping[str, str]] = attrs.field(factory=dict)

    @property
    def points(self) -> int:
        return math.prod(len(axis.labels) for axis in self.axes)

    @property
    def solves(self) -> int:
        return self.points * self.draws

    @property
    def cases(self) -> tuple[str, ...]:
        return self.axes[0].labels if self.scenario.get("sweep", {}).get("cases") else (ONLY_CASE,)

    def case_of(self, point: int) -> str:
        """Return the name of a point's case."""
        return self.cases[point * len(self.cases) // self.points]

    def positions(self) -> Iterator[tuple[int, ...]]:
        """Yield each point's index along each axis, in the grid's order."""
        return itertools.product(*(range(len(axis.labels)) for axis in self.axes))

    def settings(self, position: tuple[int, ...]) -> dict[str, str]:
        """Return the label on each axis at one position."""
        return {axis.key: axis.labels[at] for axis, at in zip(self.axes, position, strict=True)}
