"""Dotted keys: naming a place in a scenario, in overrides and in errors."""

import re
import reprlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from monoopt.errors import InputError
from monoopt.scenario.limits import NESTING, check_nesting

# Tuning: a message offers at most so many names to choose from, to stay short.
LISTED_NAMES = 50
# Tuning: a message shows at most so many characters of a user's text, to stay short.
_SHOWN_LENGTH = 60
_SCALARS = (str, float, int)
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = _SHOWN_LENGTH
_BRIEF.maxlevel = 2


def show(value: object) -> str:
    """Return a user's value as text that is short enough for a message."""
    return _BRIEF.repr(value)


def join(outer: str, inner: str) -> str:
    """Return the key `inner` as seen from outside `outer`. An empty key means the value itself."""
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
            name = str(key)[:_SHOWN_LENGTH]
            raise InputError.unknown(name, name, choices)


def replace(data: Mapping[str, Any], key: str, value: object) -> dict[str, Any]:
    """Return a copy of `data` with `value` at a key such as `users[0].limit` or `users.0.limit`."""
    steps = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    if not all(steps) or len(steps) > NESTING:
        raise InputError(
            key[:_SHOWN_LENGTH] or "key", "is not a key; write it like table.key or list[0].key"
        )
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
    """Yield every table in `node` with its key. Refuse nesting past the limit."""
    check_nesting(depth, key)
    if isinstance(node, Mapping):
        yield key, node
        for name, child in node.items():
            yield from walk_tables(child, join(key, str(name)), depth + 1)
    elif isinstance(node, list | tuple):
        for index, child in enumerate(node):
            if not isinstance(child, _SCALARS):
                yield from walk_tables(child, f"{key}[{index}]", depth + 1)
