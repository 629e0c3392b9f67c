"""From a scenario's tables to attrs classes, with errors that name the key."""

from collections.abc import Callable, Mapping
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
    return _CONVERTER.structure(value, kind)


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
