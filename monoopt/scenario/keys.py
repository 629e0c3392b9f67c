"""Dotted keys: naming a place in a scenario, in overrides and in errors."""

import re
import reprlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from monoopt.errors import InputError
from monoopt.scenario.limits import NESTING

_SCALARS = (str, float, int)
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 60
_BRIEF.maxlevel = 2


def show(value: object) -> str:
    """A user's value, short enough for a message."""
    return _BRIEF.repr(value)


def join(outer: str, inner: str) -> str:
    """The key `inner` as seen from outside `outer`. An empty key means the value itself."""
    return f"{outer}.{inner}" if outer and inner and inner[0] != "[" else outer + inner


@contextmanager
def within(key: str) -> Iterator[None]:
    """Put `key` before the field of any `InputError` that is raised inside the block."""
    try:
        yield
    except InputError as error:
        raise InputError(join(key, error.field), error.reason) from None


def check_keys(table: Mapping[str, Any], choices: Collection[str]) -> None:
    """Refuse the first key of `table` that is not among `choices`."""
    for key in table:
        if key not in choices:
            raise InputError.unknown(str(key)[:60], str(key)[:60], choices)


def replace(data: Mapping[str, Any], key: str, value: object) -> dict[str, Any]:
    """A copy of `data` with `value` at `key`, such as `users[0].limit` or `users.0.limit`."""
    steps = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    if not all(steps) or len(steps) > NESTING:
        raise InputError(key[:60] or "key", "is not a key; write it like table.key or list[0].key")
    with within(key):
        return dict(_replace(data, steps, value))


def _replace(node: Any, steps: Sequence[str], value: object) -> Any:
    if not steps:
        return value
    step, *rest = steps
    if isinstance(node, Mapping):
        return {**node, step: _replace(node.get(step, {}), rest, value)}
    if not isinstance(node, list | tuple):
        raise InputError("", f"{show(node)} is no table or list, so it has no {step!r}")
    if step not in map(str, range(len(node))):
        raise InputError("", f"the list has {len(node)} entries, counted from 0; got {step!r}")
    index = int(step)
    return [*node[:index], _replace(node[index], rest, value), *node[index + 1 :]]


def walk_tables(
    node: object, key: str = "", depth: int = 0
) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Every table in `node` with its key. Refuses nesting past the limit."""
    if depth > NESTING:
        raise InputError(key, f"is nested deeper than the limit of {NESTING} levels")
    if isinstance(node, Mapping):
        yield key, node
        for name, child in node.items():
            yield from walk_tables(child, join(key, str(name)), depth + 1)
    elif isinstance(node, list | tuple):
        for index, child in enumerate(node):
            if not isinstance(child, _SCALARS):
                yield from walk_tables(child, f"{key}[{index}]", depth + 1)
