"""From a scenario's tables to attrs classes, with errors that name the key."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import is_dataclass
from os import PathLike, fspath
from pathlib import Path
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    NoReturn,
    TypeVar,
    Union,
    cast,
    get_args,
    get_origin,
    get_type_hints,
)

import attrs
import cattrs

from monoopt.errors import InputError, PluginError
from monoopt.scenario.keys import check_keys, show, within
from monoopt.scenario.numbers import read_complex, read_integer, read_real

T = TypeVar("T")
_Hook = Callable[[Any, Any], Any]

ORIGIN: ContextVar[tuple[Path, int]] = ContextVar("origin")
"""The folder and the draw of the scenario being read. One converter serves all scenarios."""


@attrs.frozen(eq=False)
class ReadBy:
    """In `Annotated[...]`, the function that reads a value of that type."""

    read: Callable[[object], object]


def structure(value: object, kind: type[T]) -> T:
    """Convert `value` to the type `kind`."""
    if (conversions := _CONVERSIONS.get()) is not None:
        return cast(T, conversions.convert(value, kind))
    return _CONVERTER.structure(value, kind)


class Conversions:
    """Keeps what the keys of a sweep convert to, so that later draws need not convert them again.

    Only results that nothing can alter are kept, and none that depends on the draw.

    Args:
        data: The tables and lists whose values stay as they are while this object is in use.
    """

    def __init__(self, data: object) -> None:
        # Both hold their objects, or later ones might take their ids.
        self._fixed: dict[int, object] = {}
        self._immutable: dict[int, object] = {}
        self._kept: dict[tuple[int, object, Path], object] = {}
        self._add_fixed(data)

    @contextmanager
    def reused(self) -> Iterator[None]:
        """Let `structure` use these conversions inside the block."""
        token = _CONVERSIONS.set(self)
        try:
            yield
        finally:
            _CONVERSIONS.reset(token)

    def convert(self, value: object, kind: Any) -> object:
        if id(value) not in self._fixed or (origin := ORIGIN.get(None)) is None:
            return _CONVERTER.structure(value, kind)
        if (key := (id(value), kind, origin[0])) in self._kept:
            return self._kept[key]
        converted = _CONVERTER.structure(value, kind)
        if _has_reader(kind) or self._is_immutable(converted):
            self._kept[key] = self._immutable[id(converted)] = converted
        return converted

    def _add_fixed(self, node: object) -> bool:
        """List each part of `node` that is the same at every draw, and return whether all are."""
        children: Iterable[object] = node.values() if isinstance(node, Mapping) else ()
        if isinstance(node, list | tuple):
            children = (child for child in node if not isinstance(child, int | float))
        are_fixed = [self._add_fixed(child) for child in children]
        if is_fixed := all(are_fixed) and not (isinstance(node, Mapping) and "draw_axis" in node):
            self._fixed[id(node)] = node
        return is_fixed

    def _is_immutable(self, value: Any) -> bool:
        if id(value) in self._immutable or isinstance(value, str | int | float | complex | None):
            return True
        if cast(Any, type(value)).__setattr__ is ReadBy.__setattr__:  # A frozen attrs class.
            value = attrs.astuple(value, recurse=False)
        return isinstance(value, tuple) and all(map(self._is_immutable, value))


_CONVERSIONS: ContextVar[Conversions | None] = ContextVar("conversions", default=None)


def _expect(value: Any, kind: Any, wanted: str) -> Any:
    if not isinstance(value, kind):
        raise InputError("", f"got {show(value)}; give {wanted}")
    return value


def _class_hook(cls: type) -> _Hook:
    """Return the function that reads a table as the attrs class `cls`."""
    hints = get_type_hints(cls, include_extras=True)
    fields = {field.alias: field for field in attrs.fields(cls) if field.init}
    kinds = {name: hints.get(field.name, field.type or Any) for name, field in fields.items()}
    wanted = f"a table with the keys {', '.join(fields)}"

    def read(table: Any, _: object) -> object:
        check_keys(_expect(table, Mapping, wanted), fields)
        arguments = {}
        for name, field in fields.items():
            if name in table:
                with within(name):
                    arguments[name] = structure(table[name], kinds[name])
            elif field.default is attrs.NOTHING:
                raise InputError(name, "is missing; add it")
        try:
            return cls(**arguments)
        except InputError:
            raise
        except ValueError as error:  # from attrs' own validators, which name the field
            raise InputError("", str(error.args[0] if error.args else error)) from None

    return read


def _read_sequence(values: Any, kind: Any) -> object:
    if isinstance(values, Mapping):
        raise InputError("", "got a table; give a list (in TOML, a header in double brackets)")
    entries = []
    for index, value in enumerate(_expect(values, list | tuple, "a list")):
        with within(f"[{index}]"):
            entries.append(structure(value, get_args(kind)[0]))
    return get_origin(kind)(entries)


def _read_mapping(table: Any, kind: Any) -> object:
    entries = {}
    for key, value in _expect(table, Mapping, "a table").items():
        with within(str(key)):
            entries[key] = structure(value, get_args(kind)[1])
    return entries


def _read_choice(value: object, kind: Any) -> object:
    if not isinstance(value, str | int) or value not in get_args(kind):
        raise InputError("", f"got {show(value)}; choose from {str(get_args(kind))[1:-1]}")
    return value


def _read_optional(value: object, kind: Any) -> object:
    return None if value is None else structure(value, get_args(kind)[0])


def _unreadable(kind: Any) -> _Hook:
    def refuse(_: object, __: object) -> NoReturn:
        raise PluginError(
            f"a scenario cannot be read as {kind!r}; "
            "use a class marked @attrs.frozen, or a field type of monoopt.scenario"
        )

    return refuse


def _is_sequence(kind: Any) -> bool:
    return get_origin(kind) is list or (get_origin(kind) is tuple and ... in get_args(kind))


def _is_optional(kind: Any) -> bool:
    return get_origin(kind) in (Union, UnionType) and get_args(kind)[1:] == (NoneType,)


def _is_mapping(kind: Any) -> bool:
    return get_origin(kind) in (dict, Mapping)


def _is_choice(kind: Any) -> bool:
    return get_origin(kind) is Literal


def _has_reader(kind: Any) -> bool:
    return get_origin(kind) is Annotated and isinstance(get_args(kind)[-1], ReadBy)


def _make_converter() -> cattrs.Converter:
    """Return a converter that never coerces. By default, cattrs reads "no" as true and 2.5 as 2."""
    converter = cattrs.Converter(detailed_validation=False, structure_fallback_factory=_unreadable)
    scalars: dict[type, _Hook] = {
        bool: lambda value, _: _expect(value, bool, "true or false"),
        int: lambda value, _: read_integer(value),
        float: lambda value, _: read_real(value),
        complex: lambda value, _: read_complex(value),
        str: lambda value, _: fspath(_expect(value, str | PathLike, "text in quotes")),
    }
    for scalar, hook in scalars.items():
        converter.register_structure_hook(scalar, hook)
    converter.register_structure_hook_factory(attrs.has, _class_hook)
    converter.register_structure_hook_factory(is_dataclass, _unreadable)
    register = converter.register_structure_hook_func
    register(_is_sequence, _read_sequence)
    register(_is_optional, _read_optional)
    register(_is_mapping, _read_mapping)
    register(_is_choice, _read_choice)
    register(_has_reader, lambda value, kind: get_args(kind)[-1].read(value))
    return converter


_CONVERTER = _make_converter()
