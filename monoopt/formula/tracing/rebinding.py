"""Copies of a function, and of the functions that it calls, whose names are bound to other things.

A copy's global, enclosed, built-in and imported names are replaced. The user's functions and the
libraries themselves are never changed.
"""

import builtins
import contextlib
import enum
import functools
import operator
import sys
from collections.abc import Callable, Iterator
from copy import copy as shallow_copy
from copy import deepcopy
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

LIBRARIES = {"", "monoopt", "numpy", "scipy", "pandas", *sys.stdlib_module_names}
# Tuning: a longer list or dictionary is taken for data, since searching it would be slow.
_MOST_ITEMS = 1000


def package_of(value: object) -> str:
    """The top-level package that defines a module, a function or an object's class."""
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return str(name).partition(".")[0]


class Rebinder:
    """Makes the copies for one function.

    Args:
        replace: Gives what a library's object is bound to instead, or that object itself.
        store: Sets an attribute of one of the user's objects.
        enters_classes: Whether to follow the user's classes too, which then stop being types.
        recode: Gives the code of a function's copy.
    """

    def __init__(
        self,
        replace: Callable[[Any], Any],
        store: Callable[[Any, str, Any], None] = setattr,
        enters_classes: bool = False,
        recode: Callable[[CodeType], CodeType] = lambda code: code,
    ) -> None:
        self._recode = recode
        self._replace, self.store, self._enters_classes = replace, store, enters_classes
        self._copies: dict[int, tuple[Any, Any]] = {}  # The original is kept, to hold its `id`.
        # Copies share what their originals share, so that each sees what the others store.
        self._owners: dict[int, _Proxy] = {}
        self._cells: dict[int, CellType] = {}
        self._scopes: dict[int, tuple[dict[str, Any], set[str]]] = {}

    def rebound(self, value: Any) -> Any:
        """What a copy sees in place of `value`."""
        if id(value) not in self._copies:
            self._copies[id(value)] = value, value  # In case it contains itself.
            self._copies[id(value)] = value, self._copy(value)
        return self._copies[id(value)][1]

    def _copy(self, value: Any) -> Any:
        if type(value) in (list, tuple, dict) or _is_named_tuple(value):
            return self._copy_container(value)
        if isinstance(value, functools.partial):
            given, named = self.rebound(value.args), self.rebound(value.keywords)
            return functools.partial(self.rebound(value.func), *given, **named)
        if isinstance(value, _Proxy | SimpleNamespace):
            return _Proxy(value, self)
        if (replaced := self._replace(value)) is not value or package_of(value) in LIBRARIES:
            return replaced
        if isinstance(value, FunctionType):
            return self._copy_function(value)
        if isinstance(value, MethodType):
            return MethodType(self.rebound(value.__func__), self._owner(value))
        if hasattr(value, "cache_info"):  # What it keeps must come from the user's own function.
            return lambda *given, **named: self.rebound(value(*given, **named))
        if isinstance(value, type):
            is_entered = self._enters_classes and not issubclass(value, BaseException | enum.Enum)
            return _Proxy(value, self) if is_entered else value
        has_operators = any(hasattr(value, f"__{it}__") for it in ("len", "add", "mul", "getitem"))
        return value if has_operators or isinstance(value, enum.Enum) else _Proxy(value, self)

    def _owner(self, method: MethodType) -> Any:
        """What the copy of a method sees as `self`."""
        owner = method.__self__
        if "super" in getattr(getattr(method, "__code__", None), "co_names", ()):
            return owner
        if (rebound := self.rebound(owner)) is not owner:
            return rebound
        return self._owners.setdefault(id(owner), _Proxy(owner, self))

    def _copy_container(self, container: Any) -> Any:
        if len(container) > _MOST_ITEMS:
            return container
        items = list(container.values() if isinstance(container, dict) else container)
        copies = [self.rebound(item) for item in items]
        if all(copy is item for copy, item in zip(copies, items, strict=True)):
            return container
        if isinstance(container, dict):
            return dict(zip(container, copies, strict=True))
        return tuple.__new__(type(container), copies) if isinstance(container, tuple) else copies

    def _copy_function(self, function: FunctionType) -> FunctionType:
        scope, rebound_names = self._scope(function)
        code, closure = function.__code__, function.__closure__ or ()
        new = {id(cell): CellType() for cell in closure if id(cell) not in self._cells}
        self._cells |= new
        cells = tuple(self._cells[id(cell)] for cell in closure)
        copy = FunctionType(self._recode(code), scope, closure=cells)
        self._copies[id(function)] = function, copy
        vars(copy).update(vars(function))
        copy.__defaults__ = self.rebound(function.__defaults__)
        copy.__kwdefaults__ = self.rebound(function.__kwdefaults__)
        names = (_names(code) & function.__globals__.keys()) - rebound_names
        rebound_names |= names
        for name in names & scope.keys():
            scope[name] = self.rebound(scope[name])
        for name, cell, original in zip(code.co_freevars, cells, closure, strict=True):
            if id(original) not in new:
                continue
            with contextlib.suppress(ValueError):  # A cell is empty until its variable is assigned.
                value = original.cell_contents
                cell.cell_contents = value if name == "__class__" else self.rebound(value)
        return copy

    def _scope(self, function: Any) -> tuple[dict[str, Any], set[str]]:
        """The global names of a function's copy, and those of them that have been rebound."""
        if (key := id(function.__globals__)) not in self._scopes:
            known = function.__builtins__
            importer = known.get("__import__", builtins.__import__)
            changed = {
                "float": self._replace(known.get("float", float)),
                "int": self._replace(known.get("int", int)),
                "__import__": lambda *given, **named: self.rebound(importer(*given, **named)),
            }
            self._scopes[key] = function.__globals__ | {"__builtins__": known | changed}, set()
        return self._scopes[key]


def _is_named_tuple(value: object) -> bool:
    return isinstance(value, tuple) and hasattr(value, "_fields")


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _unwrapped(value: Any) -> Any:
    return value._target if isinstance(value, _Proxy) else value


def _forwarded(operation: Callable[..., Any]) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        return operation(*map(_unwrapped, operands))

    return method


class _Proxy:
    """An object, a module or a class, whose attributes are rebound as they are read."""

    def __init__(self, target: Any, rebinder: Rebinder) -> None:
        vars(self).update(_target=target, _rebinder=rebinder)

    def __getattr__(self, name: str) -> Any:
        own = getattr(type(self._target), name, None)
        if isinstance(own, property) and isinstance(own.fget, FunctionType):
            return self._rebinder.rebound(MethodType(own.fget, self._target))()
        return self._rebinder.rebound(getattr(self._target, name))

    def __setattr__(self, name: str, value: Any) -> None:
        self._rebinder.store(self._target, name, _unwrapped(value))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(self._target, type):
            return self._rebinder.rebound(self._target(*arguments, **keywords))
        return self.__getattr__("__call__")(*arguments, **keywords)

    def __getitem__(self, key: Any) -> Any:
        return self._rebinder.rebound(self._target[key])

    def __iter__(self) -> Iterator[Any]:
        return map(self._rebinder.rebound, self._target)

    __bool__, __len__ = _forwarded(bool), _forwarded(len)
    __hash__, __eq__ = _forwarded(hash), _forwarded(operator.eq)
    __copy__, __deepcopy__ = _forwarded(shallow_copy), _forwarded(deepcopy)
    __instancecheck__ = _forwarded(lambda kind, value: isinstance(value, kind))
