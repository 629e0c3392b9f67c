"""Copies of a function, and of the functions that it calls, whose names are bound to other things.

A copy's global, enclosed, built-in and imported names are replaced. The user's functions and the
libraries themselves are never changed. A copy shares their data, through `mirrors`.
"""

import builtins
import contextlib
import dis
import enum
import functools
import operator
import sys
from collections.abc import Callable, Iterator
from copy import copy as shallow_copy
from copy import deepcopy
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from monoopt.formula.tracing.mirrors import Mirror, MirroredDict, MirroredList, Scope, through_scope

LIBRARIES = {"", "monoopt", "numpy", "scipy", "pandas", *sys.stdlib_module_names}
# Tuning: a longer list or dictionary is taken for data, since searching it would be slow.
_MOST_ITEMS = 1000
_PLAIN = (float, int, bool, complex, str, type(None))
_CONTAINERS = (list, tuple, dict, MirroredList, MirroredDict)


def package_of(value: object) -> str:
    """The top-level package that defines a module, a function or an object's class."""
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return str(name).partition(".")[0]


class Rebinder:
    """Makes the copies for one function.

    Args:
        replace: Gives what a library's object is bound to instead, or that object itself.
        on_undo: Is told how to take back each write to the user's data.
        enters_classes: Whether to follow the user's classes too, which then stop being types.
        recode: Gives the code of a function's copy.

    Attributes:
        uncopied: What the copies were given as it is. Through these they may reach any original.
    """

    def __init__(
        self,
        replace: Callable[[Any], Any],
        on_undo: Callable[[Callable[[], object]], object] = lambda _: None,
        enters_classes: bool = False,
        recode: Callable[[CodeType], CodeType] = lambda code: code,
    ) -> None:
        self._recode = recode
        self._replace, self._on_undo, self._enters_classes = replace, on_undo, enters_classes
        self._copies: dict[int, tuple[Any, Any]] = {}  # The original is kept, to hold its `id`.
        self._made: set[int] = set()
        self._owners: dict[int, _Proxy] = {}
        self._scopes: dict[int, Scope] = {}
        self.uncopied: dict[int, Any] = {}

    def rebound(self, value: Any) -> Any:
        """What a copy sees in place of `value`."""
        if type(value) in _PLAIN:
            return value
        if (copy := self._known_copy(value)) is value and id(value) not in self._made:
            self.uncopied[id(value)] = value
        return copy

    def stored(self, value: Any) -> Any:
        """What is written to the user's data in place of `value`."""
        return value.original if isinstance(value, Mirror) else _unwrapped(value)

    def on_undo(self, undo: Callable[[], object]) -> None:
        """Note how to take back a write to the user's data."""
        self._on_undo(undo)

    def _known_copy(self, value: Any) -> Any:
        if id(value) in self._made:
            return value
        if id(value) not in self._copies:
            self._copies[id(value)] = value, value  # In case it contains itself.
            self._copies[id(value)] = value, (copy := self._copy(value))
            if copy is not value:
                self._made.add(id(copy))
        return self._copies[id(value)][1]

    def _copy(self, value: Any) -> Any:
        if type(value) in _CONTAINERS or _is_named_tuple(value):
            return self._copy_container(value)
        if isinstance(value, functools.partial):
            given, named = self.rebound(value.args), self.rebound(value.keywords)
            return functools.partial(self.rebound(value.func), *given, **named)
        if isinstance(value, _Proxy | SimpleNamespace):
            return _Proxy(value, self)
        if (replaced := self._replace(value)) is not value or package_of(value) in LIBRARIES:
            if not isinstance(value, np.ndarray):  # As a sparse matrix holds on to its data.
                self.uncopied[id(value)] = value
            return replaced
        if isinstance(value, FunctionType):
            return self._copy_function(value)
        if isinstance(value, MethodType):
            return MethodType(self.rebound(value.__func__), self._owner(value))
        if hasattr(value, "cache_info"):  # What it keeps must come from the user's own function.
            self.uncopied[id(value)] = getattr(value, "__wrapped__", value)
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
            self.uncopied[id(owner)] = owner
            return owner
        if (rebound := self._known_copy(owner)) is not owner:
            return rebound
        return self._owners.setdefault(id(owner), _Proxy(owner, self))

    def _copy_container(self, container: Any) -> Any:
        if len(container) > _MOST_ITEMS:
            return container
        items = list(container.values() if isinstance(container, dict) else container)
        copies = [self.rebound(item) for item in items]
        if all(copy is item for copy, item in zip(copies, items, strict=True)):
            return container
        if isinstance(container, tuple):
            return tuple.__new__(type(container), copies)
        return (MirroredDict if isinstance(container, dict) else MirroredList)(container, self)

    def _copy_function(self, function: FunctionType) -> FunctionType:
        """The copy has the function's own cells. Its code replaces what it reads from them."""
        code, closure = function.__code__, function.__closure__ or ()
        stores = _stores(code)
        for name, cell in zip(code.co_freevars, closure, strict=True):
            if ("STORE_DEREF", name) in stores:
                self.on_undo(functools.partial(_put_back, cell, _held(cell)))
        is_plain = all(type(value) in _PLAIN for cell in closure for value in _held(cell))
        code = code if is_plain and not stores else through_scope(code)
        copy = FunctionType(self._recode(code), self._scope(function), closure=closure)
        self._copies[id(function)] = function, copy
        copy.__dict__ = self.uncopied[id(vars(function))] = vars(function)
        copy.__defaults__ = self.rebound(function.__defaults__)
        copy.__kwdefaults__ = self.rebound(function.__kwdefaults__)
        return copy

    def _scope(self, function: Any) -> Scope:
        if (key := id(function.__globals__)) not in self._scopes:
            known = function.__builtins__
            importer = known.get("__import__", builtins.__import__)
            changed = {
                "float": self._replace(known.get("float", float)),
                "int": self._replace(known.get("int", int)),
                "__import__": lambda *given, **named: self.rebound(importer(*given, **named)),
            }
            self._scopes[key] = Scope(function.__globals__, known | changed, self)
        return self._scopes[key]


@functools.lru_cache(maxsize=256)
def _stores(code: CodeType) -> frozenset[tuple[str, str]]:
    """The instructions by which `code` assigns global and enclosed variables, with their names."""
    found = {
        (step.opname, step.argval) for step in dis.get_instructions(code) if "STORE" in step.opname
    }
    found.update(*(_stores(it) for it in code.co_consts if isinstance(it, CodeType)))
    enclosed = {("STORE_DEREF", name) for name in code.co_freevars}
    return frozenset(it for it in found if it[0] == "STORE_GLOBAL" or it in enclosed)


def _held(cell: CellType) -> list[Any]:
    """A cell's value. It has none until its variable is assigned."""
    with contextlib.suppress(ValueError):
        return [cell.cell_contents]
    return []


def _put_back(cell: CellType, held: list[Any]) -> None:
    if held:
        (cell.cell_contents,) = held
    elif _held(cell):
        del cell.cell_contents


def _is_named_tuple(value: object) -> bool:
    return isinstance(value, tuple) and hasattr(value, "_fields")


def _unwrapped(value: Any) -> Any:
    return value._target if isinstance(value, _Proxy) else value


def _forwarded(operation: Callable[..., Any]) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        return operation(*map(_unwrapped, operands))

    return method


class _Proxy:
    """An object, a module or a class, whose attributes are rebound as they are read."""

    __slots__ = ("__weakref__", "_rebinder", "_target")  # So `vars` gives the target's attributes.

    def __init__(self, target: Any, rebinder: Rebinder) -> None:
        object.__setattr__(self, "_target", target)
        object.__setattr__(self, "_rebinder", rebinder)

    def __getattr__(self, name: str) -> Any:
        own = getattr(type(self._target), name, None)
        if isinstance(own, property) and isinstance(own.fget, FunctionType):
            return self._rebinder.rebound(MethodType(own.fget, self._target))()
        is_computed = hasattr(own, "__get__") and package_of(type(own)) not in LIBRARIES
        if is_computed or hasattr(type(self._target), "__getattr__"):
            self._exposed()
        return self._rebinder.rebound(getattr(self._target, name))

    def __setattr__(self, name: str, value: Any) -> None:
        target = self._target
        undo = functools.partial(delattr, target, name)
        if hasattr(target, name):
            undo = functools.partial(setattr, target, name, getattr(target, name))
        setattr(target, name, self._rebinder.stored(value))
        self._rebinder.on_undo(undo)

    def _exposed(self) -> Any:
        """The target, for code of its own that is no copy."""
        self._rebinder.uncopied[id(self._target)] = self._target
        return self._target

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(self._target, type):
            return self._rebinder.rebound(self._exposed()(*arguments, **keywords))
        return self.__getattr__("__call__")(*arguments, **keywords)

    def __getitem__(self, key: Any) -> Any:
        return self._rebinder.rebound(self._exposed()[key])

    def __iter__(self) -> Iterator[Any]:
        return map(self._rebinder.rebound, self._exposed())

    __bool__, __len__ = _forwarded(bool), _forwarded(len)
    __hash__, __eq__ = _forwarded(hash), _forwarded(operator.eq)
    __copy__, __deepcopy__ = _forwarded(shallow_copy), _forwarded(deepcopy)
    __instancecheck__ = _forwarded(lambda kind, value: isinstance(value, kind))
