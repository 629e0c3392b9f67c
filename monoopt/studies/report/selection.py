"""A part of a sweep's grid, chosen by the values of its keys."""

from collections.abc import Mapping
from typing import Self

import attrs
import numpy as np

from monoopt._arrays import Indices
from monoopt.errors import InputError
from monoopt.studies.plan.axes import find_value
from monoopt.studies.store.records import CASE, Axis, Manifest


@attrs.frozen(eq=False)
class Selection:
    """Some points of a grid, as a grid of their own.

    Attributes:
        manifest: With only the chosen values on its axes.
        points: For each of its points, the index in the whole grid.
        references: For each of them, the index of the point that it is compared with.
        reference: What those points are called.
    """

    manifest: Manifest
    points: Indices
    references: Indices | None = None
    reference: str = ""

    @classmethod
    def of(cls, whole: Manifest, where: Mapping[str, object] | None, reference: str | None) -> Self:
        """Return the points that `where` allows, without those of the `reference` itself."""
        if not isinstance(where, Mapping | None):
            raise InputError("where", f"got {where!r}; give a dictionary of varied keys and values")
        kept = {axis.key: list(range(len(axis.labels))) for axis in whole.axes}
        for key, values in (where or {}).items():
            kept[key] = _places(find_axis(whole, key, "where"), values)
        if reference is None:
            return cls(_narrowed(whole, kept), _indices(whole, kept))
        axis, at = _find_reference(whole, str(reference))
        kept[axis.key] = [place for place in kept[axis.key] if place != at]
        if not kept[axis.key]:
            raise InputError("reference", f"leaves no other value of {axis.key} to compare with it")
        references = _indices(whole, kept | {axis.key: [at] * len(kept[axis.key])})
        return cls(_narrowed(whole, kept), _indices(whole, kept), references, axis.labels[at])


def find_axis(manifest: Manifest, key: str, field: str) -> Axis:
    axes = {axis.key: axis for axis in manifest.axes}
    if not axes:
        raise InputError(field, "this sweep has no cases and varies no key; leave it out")
    if key not in axes:
        raise InputError.unknown(field, key, axes)
    return axes[key]


def _places(axis: Axis, values: object) -> list[int]:
    """Return the indices of `values`. A list is several values, unless the axis has it as one."""
    if (at := find_value(axis, values)) is not None:
        return [at]
    if isinstance(values, list | tuple) and values:
        return sorted({at for value in values for at in _places(axis, value)})
    raise InputError.unknown(f"where {axis.key}", values, axis.labels)


def _find_reference(manifest: Manifest, name: str) -> tuple[Axis, int]:
    """Return the axis and index of a case, of a value that one key takes, or of `KEY=VALUE`."""
    found = [(axis, axis.labels.index(name)) for axis in manifest.axes if name in axis.labels]
    if len(found) == 1 or (found and found[0][0].key == CASE):
        return found[0]
    if found:
        raise InputError("reference", f"several keys take {name}; write {found[0][0].key}={name}")
    key, equals, value = map(str.strip, name.partition("="))
    axis = find_axis(
        manifest, key if equals or not manifest.axes else manifest.axes[0].key, "reference"
    )
    if not equals or (at := find_value(axis, value)) is None:
        raise InputError.unknown("reference", value or name, axis.labels)
    return axis, at


def _narrowed(manifest: Manifest, kept: Mapping[str, list[int]]) -> Manifest:
    axes = (
        attrs.evolve(
            axis,
            labels=tuple(axis.labels[at] for at in kept[axis.key]),
            numbers=axis.numbers and tuple(axis.numbers[at] for at in kept[axis.key]),
        )
        for axis in manifest.axes
    )
    return attrs.evolve(manifest, axes=tuple(axes))


def _indices(manifest: Manifest, kept: Mapping[str, list[int]]) -> Indices:
    indices = np.zeros(1, np.intp)
    for axis in manifest.axes:
        indices = (len(axis.labels) * indices[:, None] + kept[axis.key]).ravel()
    return indices
