"""Copies of a function, and of the functions that it calls, whose names are bound to other things.

A copy's global, enclosed, built-in and imported names are replaced. The user's functions and the
libraries themselves are never changed.
"""

import builtins
import contextlib
import enum
import functools
import sys
from collections.abc import Callable
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

_LEFT_ALONE = {"", "monoopt", "numpy", "scipy", "pandas", *sys.stdlib_module_names}
_MOST_ITEMS = 1000  # A longer list or dictionary is data, and is not searched.


def package_of(value: object) -> str:
    """The top-level package that defines a module, a function or an object's class."""
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return str(name).partition(".")[0]


class Rebinder:
    """Makes the copies for one function.

    Args:
        replace: Gives what a library's object is bound to instead, or that object itself.
        recompile: Gives the code of a copy.
        enters_classes: Whether to follow the user's classes too, which then stop being types.
    """

    def __init__(
        self,
        replace: Callable[[Any], Any],
        recompile: Callable[[CodeType], CodeType] = lambda code: code,
        enters_classes: bool = False,
    ) -> None:
        self._replace, self._recompile, self._enters_classes = replace, recompile, enters_classes
        self._copies: dict[int, tuple[Any, Any]] = {}  # The original is kept, to hold its `id`.

    def rebound(self, value: Any) -> Any:
        """What a copy sees in place of `value`."""
        if id(value) not in self._copies:
            self._copies[id(value)] = value, value  # In case it contains itself.
            self._copies[id(value)] = value, self._copy(value)
        return self._copies[id(value)][1]

    def _copy(self, value: Any) -> Any:
        if type(value) in (list, tuple, dict):
            return self._copy_container(value)
        if isinstance(value, functools.partial):
            given, named = self.rebound(value.args), self.rebound(value.keywords)
            return functools.partial(self.rebound(value.func), *given, **named)
        if isinstance(value, _Proxy | SimpleNamespace):
            return _Proxy(value, self)
        if (replaced := self._replace(value)) is not value or package_of(value) in _LEFT_ALONE:
            return replaced
        if isinstance(value, FunctionType):
            return self._copy_function(value)
        if isinstance(value, MethodType):
            uses_super = "super" in getattr(getattr(value, "__code__", None), "co_names", ())
            owner = value.__self__ if uses_super else _Proxy(value.__self__, self)
            return MethodType(self.rebound(value.__func__), owner)
        if isinstance(value, type):
            is_entered = self._enters_classes and not issubclass(value, BaseException | enum.Enum)
            return _Proxy(value, self) if is_entered else value
        has_operators = any(hasattr(value, f"__{it}__") for it in ("len", "add", "mul", "getitem"))
        return value if has_operators or isinstance(value, enum.Enum) else _Proxy(value, self)

    def _copy_container(self, container: Any) -> Any:
        if len(container) > _MOST_ITEMS:
            return container
        items = list(container.values() if isinstance(container, dict) else container)
        copies = [self.rebound(item) for item in items]
        if all(copy is item for copy, item in zip(copies, items, strict=True)):
            return container
        if isinstance(container, dict):
            return dict(zip(container, copies, strict=True))
        return type(container)(copies)

    def _copy_function(self, function: FunctionType) -> FunctionType:
        known = function.__builtins__
        importer = known.get("__import__", builtins.__import__)
        changed = {
            "float": self._replace(known.get("float", float)),
            "__import__": lambda *given, **named: self.rebound(importer(*given, **named)),
        }
        scope = function.__globals__ | {"__builtins__": known | changed}
        code, closure = function.__code__, function.__closure__ or ()
        cells = tuple(CellType() for _ in closure)
        copy = FunctionType(self._recompile(code), scope, closure=cells)
        self._copies[id(function)] = function, copy
        vars(copy).update(vars(function))
        copy.__defaults__ = self.rebound(function.__defaults__)
        copy.__kwdefaults__ = self.rebound(function.__kwdefaults__)
        for name in _names(code) & function.__globals__.keys():
            scope[name] = self.rebound(scope[name])
        for name, cell, original in zip(code.co_freevars, cells, closure, strict=True):
            with contextlib.suppress(ValueError):  # A cell is empty until its variable is assigned.
                value = original.cell_contents
                cell.cell_contents = value if name == "__class__" else self.rebound(value)
        return copy


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


class _Proxy:
    """An object, a module or a class, whose attributes are rebound as they are read."""

    def __init__(self, target: Any, rebinder: Rebinder) -> None:
        vars(self).update(_target=target, _rebinder=rebinder)

    def __getattr__(self, name: str) -> Any:
        return self._rebinder.rebound(getattr(self._target, name))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(self._target, type):
            return self._rebinder.rebound(self._target(*arguments, **keywords))
        return self.__getattr__("__call__")(*arguments, **keywords)

    def __instancecheck__(self, value: object) -> bool:
        return isinstance(value._target if isinstance(value, _Proxy) else value, self._target)
