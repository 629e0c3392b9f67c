"""Whether a folder's rows are rows of another study too, and where they lie in its grid."""

import hashlib
import json
import re
from collections.abc import Collection, Mapping
from typing import Any

import attrs

from monoopt.errors import InputError
from monoopt.scenario import Scenario
from monoopt.studies.plan.digests import same_code
from monoopt.studies.plan.grid import Grid, as_json
from monoopt.studies.store.records import CASE, Manifest

_PLUGIN = re.compile(r"plugin \d+: ")

Changes = Mapping[str, Mapping[str, str | None]]
"""For each part of the code that has changed, its digests `before` and `after`."""


class MismatchError(Exception):
    """Stored rows do not belong to a study. The message describes the stored study."""


@attrs.frozen
class Growth:
    """How a study differs from a stored one, all of whose rows it shares.

    Attributes:
        places: For each stored point, its index in the new grid.
        extension: What has changed about the study, if anything has.
        code: For each case whose code has changed, what has.
        altered: The cases to redo whose own settings have changed.
    """

    places: list[int]
    extension: str | None
    code: Mapping[str, Changes]
    altered: frozenset[str]


def compare(stored: Manifest, new: Manifest, redo: Collection[str] = ()) -> Growth:
    """Raise `MismatchError` if going on with `new` would alter or drop a stored row.

    The cases in `redo` may have other settings, as their rows are to be solved again.
    """
    stored, altered = _with_cases_of(new, stored, redo)
    if stored.seed != new.seed:
        raise MismatchError(f"its seed setting is {stored.seed}, not {new.seed}")
    if stored.draws > new.draws:
        raise MismatchError(_draws(stored, new))
    extension = _difference(stored, new)
    places = _places(stored, new) if extension else list(range(stored.points))
    # Within a case or a varied table, a settling key changes the text of the grid but no point.
    if (places, _extent(stored)) == (list(range(new.points)), _extent(new)):
        extension = None
    (files, plugins), (new_files, new_plugins) = _inputs(stored), _inputs(new)
    for name, digest in files.items():
        if new_files.get(name) != digest:
            raise MismatchError(f"the input file {name} has changed")
    if added := [name for name in new_plugins if name not in plugins]:
        extension = extension or f"it began without the plugin {added[0]}"
    # A module that only one side knows is installed on the other, or was not tracked yet.
    before = plugins | {name: it for name, it in stored.modules.items() if name in new.modules}
    in_files = _changes(before, {**new_plugins, **new.modules})
    # A part may have come to count for other cases only.
    known = {part: it for parts in new.code.values() for part, it in parts.items()}
    code = {}
    for number, old in enumerate(stored.cases):
        case = new.case_of(places[number * stored.points // len(stored.cases)])
        changes = in_files
        if old in stored.code and case in new.code:
            changes = _changes(stored.code[old], {**known, **new.code[case]})
        if changes:
            code[case] = changes
    return Growth(places, extension, code, altered)


def _changes(before: Mapping[str, str], after: Mapping[str, str]) -> Changes:
    changed = (name for name in before if not same_code(before[name], after.get(name)))
    return {name: {"before": before[name], "after": after.get(name)} for name in changed}


def _with_cases_of(
    new: Manifest, stored: Manifest, cases: Collection[str]
) -> tuple[Manifest, frozenset[str]]:
    """Return `stored` with the settings that `cases` have in `new`, and those that differ."""
    ours, theirs = (it.scenario.get("sweep", {}).get("cases") or {} for it in (stored, new))
    altered = {
        it: theirs[it] for it in cases if it in ours and ours[it] != theirs.get(it, ours[it])
    }
    if not altered:
        return stored, frozenset()
    table = {**stored.scenario["sweep"], "cases": ours | altered}
    return attrs.evolve(stored, scenario={**stored.scenario, "sweep": table}), frozenset(altered)


def _inputs(manifest: Manifest) -> tuple[dict[str, str], dict[str, str]]:
    """Return the checksums of the data files, and of the plugin files by unnumbered names."""
    files, plugins = {}, dict[str, str]()
    for name, digest in manifest.inputs.items():
        if number := _PLUGIN.match(name):
            name = name[number.end() :]
            while name in plugins:
                name += "'"
            plugins[name] = digest
        else:
            files[name] = digest
    return files, plugins


def _extent(manifest: Manifest) -> tuple[int, list[str]]:
    return manifest.draws, [axis.key for axis in manifest.axes]


def _settled(node: Any, keys: Collection[str]) -> Any:
    """Return `node` without the keys that only lift a refusal, which change no row."""
    if isinstance(node, list):
        return [_settled(entry, keys) for entry in node]
    if not isinstance(node, Mapping):
        return node
    return {
        key: _settled(value, keys)
        for key, value in node.items()
        if key.rpartition(".")[2] not in (*keys, "trust_unit")
        and (key, value) != ("unit", "amplitude")
    }


def _settling_keys(stored: Manifest, new: Manifest) -> set[str]:
    return {*stored.settling_keys, *new.settling_keys}


def _draws(stored: Manifest, new: Manifest) -> str:
    return f"its draws setting is {stored.draws}, not {new.draws}"


def _difference(stored: Manifest, new: Manifest) -> str | None:
    if stored.draws != new.draws:
        return _draws(stored, new)
    scenarios = _settled([stored.scenario, new.scenario], _settling_keys(stored, new))
    if key := _first_difference(*scenarios):
        return f"its scenario differs at {key}"
    if [(a.key, a.labels) for a in stored.axes] != [(a.key, a.labels) for a in new.axes]:
        return "its cases, or its keys in sweep.vary, come in another order"
    return None


def _places(stored: Manifest, new: Manifest) -> list[int]:
    """Return each stored point's new index, matched by its scenario, settings and case's name."""
    try:
        old_grid, grid = (Grid.of(Scenario(it.scenario)) for it in (stored, new))
    except InputError:
        old_grid = None
    if old_grid is None or (old_grid.points, grid.points) != (stored.points, new.points):
        raise MismatchError(_difference(stored, new))
    by_case = any(axis.key == CASE for axis in stored.axes)
    keys = _settling_keys(stored, new)
    free: dict[bytes, list[int]] = {}
    for index in reversed(range(grid.points)):
        free.setdefault(_digest(_identity(grid, index, keys, by_case)), []).append(index)
    places = []
    for index in range(old_grid.points):
        if not (equals := free.get(_digest(_identity(old_grid, index, keys, by_case)))):
            raise MismatchError(_why_lost(old_grid, index, grid, keys) or _difference(stored, new))
        places.append(equals.pop())
    return places


def _identity(grid: Grid, index: int, keys: Collection[str], by_case: bool = False) -> Any:
    point = grid.point(index)
    solving = {**point.choices, **attrs.asdict(point.options)}
    data = _settled(as_json(point.scenario.data), keys)
    return [data, as_json(solving), by_case and grid.describe(index)[:1]]


def _digest(identity: Any) -> bytes:
    # 2 and 2.0 are one number.
    plain = json.loads(json.dumps(identity), parse_float=_number)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).digest()


def _number(text: str) -> float:
    return int(number) if (number := float(text)).is_integer() else number


def _why_lost(old_grid: Grid, index: int, grid: Grid, keys: Collection[str]) -> str | None:
    """Return why a stored point has no equal in the new grid, or `None` if that is unclear."""
    labels = old_grid.describe(index)
    known = {f"{axis.key} = {label}" for axis in grid.axes for label in axis.labels}
    if lost := [label for label in labels if label not in known]:
        return f"it has rows at {lost[0]}, which this one lacks"
    twin = next(at for at in range(grid.points) if set(labels) <= set(grid.describe(at)))
    (data, solving, _), (new_data, new_solving, _) = (
        _identity(old_grid, index, keys),
        _identity(grid, twin, keys),
    )
    key = _first_difference(data | {"sweep": solving}, new_data | {"sweep": new_solving})
    return key and f"its scenario differs at {key}"


def _first_difference(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> str | None:
    for key in {**ours, **theirs}:
        one, other = ours.get(key), theirs.get(key)
        if one != other:
            if isinstance(one, Mapping) and isinstance(other, Mapping):
                return f"{key}.{_first_difference(one, other)}"
            return key
    return None
