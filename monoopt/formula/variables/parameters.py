"""Which variables a function's parameters name, and how each is handed over."""

import functools
import inspect
from collections.abc import Callable, Collection
from inspect import Parameter
from typing import Any

from monoopt.errors import InputError

_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_STARRED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def match_parameters(
    field: str, function: Callable[..., Any], names: Collection[str], extra: int = 0
) -> tuple[list[Parameter], list[str]]:
    """The parameters to fill by position, and the variables to pass by keyword.

    A parameter that is no variable keeps its default. What a `partial` has fixed is left out, and
    so are `extra` positional parameters after the variables.
    """
    parameters, takes_positions = _parameters(field, function, names)
    positional = [it for it in parameters if it.kind in _POSITIONAL]
    if extra:
        count = next(
            (i for i, it in enumerate(positional) if it.name not in names), len(positional)
        )
        taken = {it.name for it in positional[count : count + extra]}
        parameters = [it for it in parameters if it.name not in taken]
        positional = positional[:count]
    free = [name for name in names if name not in _fixed(function)]
    plain = [it for it in parameters if it.kind not in _STARRED]
    for parameter in plain:
        if parameter.name not in names and parameter.default is Parameter.empty:
            unknown = InputError.unknown(field, parameter.name, names).reason
            raise InputError(field, f"the parameter {unknown}, or give it a default")
    takes_all = any(it.kind is Parameter.VAR_KEYWORD for it in parameters)
    wanted = [name for name in free if takes_all or any(it.name == name for it in plain)]
    if parameters and not wanted:
        raise InputError(field, f"names no variable; {_mend(names)}")
    # A default is only filled in where no keyword can reach the variable after it.
    ends = (
        place + 1
        for place, it in enumerate(positional if takes_positions else ())
        if it.name in wanted
        and (it.kind is it.POSITIONAL_ONLY or all(p.name in wanted for p in positional[:place]))
    )
    positional = positional[: max(ends, default=0)]
    return positional, [name for name in wanted if all(it.name != name for it in positional)]


def _parameters(
    field: str, function: Callable[..., Any], names: Collection[str]
) -> tuple[list[Parameter], bool]:
    """A function's parameters, and whether it can be given any by position."""
    try:
        own = list(inspect.signature(function, follow_wrapped=False).parameters.values())
        if any(it.kind not in _STARRED for it in own):
            return own, True
        # A decorator's wrapper usually passes everything on.
        inner = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise InputError(field, f"does not tell its parameters; {_mend(names)}") from None
    return inner, any(it.kind is Parameter.VAR_POSITIONAL for it in own)


def _fixed(function: Callable[..., Any]) -> set[str]:
    if isinstance(function, functools.partial):
        return {*function.keywords, *_fixed(function.func)}
    return set()


def _mend(names: Collection[str]) -> str:
    return f"give a function such as lambda {', '.join(names)}: ..."
