"""A digest of an object in memory, with the user's own code and the values that it reaches.

A notebook's code has no file, so functions are read from their bytecode. A library's functions
and classes count by their names alone, and other objects by what pickle would save of them.
"""

import copyreg
import dis
import hashlib
import os
import random
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from itertools import takewhile
from pathlib import PurePath
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from monoopt.plugins import Registry
from monoopt.studies.plan.modules import (
    DIGEST_DIGITS,
    INDIRECT,
    OUR_PACKAGES,
    absolute_name,
    is_own,
)

# These say where code stands or describe it, or differ between processes, and change no number.
_IGNORED = frozenset(
    "__builtins__ __cached__ __dict__ __doc__ __file__ __firstlineno__ __hash__ __loader__ "  # noqa: SIM905
    "__module__ __path__ __qualname__ __slotnames__ __spec__ __warningregistry__ __weakref__ "
    "_abc_impl".split()
)
# The compiler emits these by the layout of lines, or by what else the file or the cell holds.
_PADDING = ("NOP", "EXTENDED_ARG", "PUSH_NULL")
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
_ATOMS = (type(None), bool, int, float, complex, type(...))
# These are seeded anew in every process. SciPy's distributions refer to NumPy's.
_GLOBAL_GENERATORS = (np.random.rand.__self__, random.random.__self__)  # type: ignore[attr-defined]
# Python's flag of a class that was made at run time, and not in C.
_HEAP_TYPE = 1 << 9


class Reach:
    """All that one object reaches.

    Args:
        root: The object, usually a function.
        others: The functions of other cases. As methods they count only if code names them.

    Attributes:
        words: The names, attributes and texts in the own code that is reached.
        modules: The names of the own modules that hold it.
        imports: The modules that its functions import when they run.
        indirect: The modules whose functions look up their globals by computed names.
    """

    def __init__(self, root: object, others: Collection[object] = ()) -> None:
        self.words: set[str] = set()
        self.modules: set[str] = set()
        self.imports: set[str] = set()
        self.indirect: set[str] = set()
        self._root = root
        self._others = {id(_unbound(other)) for other in others} - {id(_unbound(root))}
        self._postponed: dict[str, list[object]] = {}
        self._folders: dict[str, None] = {}
        # Each object is kept, or a later one might take its id.
        self._seen: dict[int, tuple[int, object]] = {}
        self._hashes = hashlib.sha256(), hashlib.sha256()
        self._walk(root)
        self._shares_a_class = bool(self._postponed)
        while named := [it for it in self._postponed if it in self.words or self.words & INDIRECT]:
            self._walk([self._postponed.pop(name) for name in named])

    @property
    def digest(self) -> str:
        """Python's version and a few digests, any of which shows `same_code` that nothing changed.

        One takes paths as they are, and one relative to the code: a script that moves keeps the
        first if its paths are fixed, and the second if they come from `__file__`. Two more take
        all methods, for when one of them becomes a case.
        """
        hashes = [*self._hashes, *(Reach(self._root)._hashes if self._shares_a_class else ())]
        digests = dict.fromkeys(it.hexdigest()[:DIGEST_DIGITS] for it in hashes)
        return "{}.{}:".format(*sys.version_info) + " ".join(digests)

    def _walk(self, root: object) -> None:
        # A stack, since the user's data may be nested past Python's limit on recursion.
        stack: list[Iterator[object]] = [iter([root])]
        end = object()
        while stack:
            node = next(stack[-1], end)
            if node is end:
                stack.pop()
                self._add(b"end")
            elif type(node) in _ATOMS:
                self._add(f"atom {hex(node) if type(node) is int else node}".encode())
            elif type(node) is str or isinstance(node, PurePath):
                self._add_text(str(node))
            elif type(node) is bytes:
                self._add(b"bytes " + hashlib.sha256(node).digest())
            elif id(node) in self._seen:
                self._add(b"seen %d" % self._seen[id(node)][0])
            else:
                # Whether equal constants are one object is up to the compiler.
                if type(node) not in (tuple, frozenset):
                    self._seen[id(node)] = len(self._seen), node
                self._add(b"start")
                stack.append(self._parts(node))

    def _add(self, token: bytes, relative: bytes | None = None) -> None:
        for hash_, data in zip(self._hashes, (token, relative or token), strict=True):
            hash_.update(b"%d %b" % (len(data), data))

    def _add_text(self, text: str) -> None:
        relative = text
        if os.path.isabs(text) and (folder := next(iter(self._folders), None)):  # noqa: PTH117
            with suppress(ValueError):  # On another drive.
                relative = os.path.relpath(text, folder)
        self._add(*(f"text {it}".encode(errors="surrogatepass") for it in (text, relative)))

    def _parts(self, node: Any) -> Iterator[object]:
        """Yield what `node` consists of."""
        kind = type(node)
        if kind in (list, tuple):
            yield kind.__name__
            yield from node
        elif kind in (dict, MappingProxyType):
            yield "dict"
            yield from (item for item in node.items() if item[0] not in _IGNORED)
        elif isinstance(node, set | frozenset):
            yield "set" if kind in (set, frozenset) else (kind, getattr(node, "__dict__", None))
            yield from sorted(node, key=_rank)
        elif kind is FunctionType:
            yield from self._function_parts(node)
        elif isinstance(node, type):
            yield from self._class_parts(node)
        elif isinstance(node, ModuleType):
            yield "module"
            yield _members(vars(node)) if self._note_module(node) else node.__name__
        elif kind is np.ndarray and not node.dtype.hasobject:
            yield from (str(node.dtype), node.shape, node.tobytes())
        else:
            yield kind
            yield from _state(node)

    def _function_parts(self, function: FunctionType) -> Iterator[object]:
        code, scope = function.__code__, function.__globals__
        cells = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # It has no value yet.
                cells[name] = cell.cell_contents
        module, place = str(scope.get("__name__")), code.co_filename
        if place.startswith("<"):  # It was generated, as attrs' are.
            place = scope.get("__file__") or place
        if not is_own(module, place):
            # SciPy has several functions of one name. Ours have not, and move between releases.
            home = str(function.__module__)
            package = home.partition(".")[0]
            is_exact = package not in OUR_PACKAGES and not is_own_definition(function)
            yield from (home if is_exact else module.partition(".")[0], function.__qualname__)
            # A library's decorator or factory may hold the user's functions and numbers.
            if is_own_definition(function) or "<locals>" in function.__qualname__:
                yield cells
            return
        self.modules.add(module)
        self.words.add(function.__name__)
        if isinstance(file := scope.get("__file__"), str):
            self._folders[os.path.dirname(os.path.abspath(file))] = None  # noqa: PTH100, PTH120
        yield from self._code_parts(code, scope, cells)
        yield from (function.__defaults__, function.__kwdefaults__, _members(vars(function)))

    def _code_parts(
        self, code: CodeType, scope: Mapping[str, Any], cells: Mapping[str, Any]
    ) -> Iterator[object]:
        arguments = code.co_argcount + code.co_kwonlyargcount
        yield code.co_argcount, code.co_posonlyargcount, code.co_varnames[:arguments]
        self.words.update(code.co_names)
        if not {"globals", "eval", "exec"}.isdisjoint(code.co_names):
            self.indirect.add(str(scope.get("__name__")))
        if not {"import_module", "__import__"}.isdisjoint(code.co_names):
            self.imports.update(it for it in code.co_consts if isinstance(it, str) and _is_name(it))
        steps, handlers = _instructions(code)
        yield handlers
        for at, (operation, argument) in enumerate(steps):
            yield operation
            if isinstance(argument, CodeType):
                yield from self._code_parts(argument, scope, cells)
                continue
            yield argument
            if operation.endswith("_CONST"):
                constants = argument if isinstance(argument, tuple | frozenset) else [argument]
                self.words.update(it for it in constants if isinstance(it, str))
            elif operation == "IMPORT_NAME":
                level, members = steps[at - 2][1], steps[at - 1][1]
                package = scope.get("__package__") or ""
                names = members or [""]
                self.imports.update(absolute_name(package, level, argument, it) for it in names)
            elif operation in _GLOBAL_LOADS or operation.endswith("DEREF"):
                values = scope if operation in _GLOBAL_LOADS else cells
                if argument in values and argument not in _IGNORED and argument != "__name__":
                    yield self._followed(values[argument], steps[at + 1 :])

    def _followed(self, value: object, later: list[tuple[str, Any]]) -> object:
        """Return the member of an own module that the next steps take, and not the whole module."""
        for _, name in takewhile(lambda step: step[0] == "LOAD_ATTR", later):
            if not (isinstance(value, ModuleType) and name in vars(value)):
                break
            if not self._note_module(value):
                break
            value = vars(value)[name]
        return value

    def _class_parts(self, kind: type) -> Iterator[object]:
        if not is_own_definition(kind):
            yield from (str(kind.__module__).partition(".")[0], kind.__qualname__)
            return
        self.modules.add(kind.__module__)
        self.words.add(kind.__name__)
        yield from (type(kind), kind.__bases__)
        for name, member in _members(vars(kind)):
            if id(_unbound(member)) in self._others:
                self._postponed.setdefault(name, []).append(member)
            else:
                yield name, member

    def _note_module(self, module: ModuleType) -> bool:
        """Return whether `module` is the user's own, and list it if so."""
        if own := is_own_module(module):
            self.modules.add(module.__name__)
        return own


def same_code(one: str, other: str | None) -> bool:
    """Return whether two digests, of `Reach` or of source, are of the same code."""
    ours, theirs = (it.rpartition(":")[2].split() for it in (one, other or ""))
    return not set(ours).isdisjoint(theirs)


def python_of(digest: str | None) -> str:
    """Return the version of Python whose bytecode was digested, or nothing if source was."""
    return (digest or "").rpartition(":")[0]


def is_own_module(module: ModuleType) -> bool:
    """Return whether a module is the user's own, as a notebook's `__main__` is."""
    members = vars(module)
    # A package without __init__.py has only folders.
    place = members.get("__file__") or next(iter(members.get("__path__", ())), None)
    is_made = sys.modules.get(module.__name__) is not module
    return is_own(module.__name__, place or ("<made>" if is_made else None))


def is_own_definition(definition: Any) -> bool:
    """Return whether a class, or a function that a library has wrapped, is the user's own."""
    if isinstance(definition, type) and not definition.__flags__ & _HEAP_TYPE:
        return False
    module = sys.modules.get(str(definition.__module__))
    if module is None or is_own_module(module):
        return True
    # `exec`, `make_dataclass` and the like leave a class under the name of a module that lacks it.
    return module.__name__ in ("builtins", "abc", "types") and not any(
        definition is member for member in vars(module).values()
    )


def _instructions(code: CodeType) -> tuple[list[tuple[str, Any]], list[tuple[int, ...]]]:
    """Return the operations with their arguments, and the handlers. Jumps count operations."""
    kept: list[dis.Instruction] = []
    places: dict[int, int] = {}
    for step in dis.get_instructions(code):
        places[step.offset] = len(kept)
        if step.opname == "STORE_NAME" and step.argval in _IGNORED:  # In the body of a class.
            kept.pop()
        elif step.opname not in _PADDING:
            kept.append(step)
    steps = []
    for step in kept:
        argument = step.argval
        if step.opcode in dis.hasconst:
            argument = code.co_consts[step.arg or 0]
        elif step.opcode in dis.hasjrel:
            argument = places[argument]
        steps.append(("LOAD_ATTR" if step.opname in _ATTRIBUTE_LOADS else step.opname, argument))
    handlers = [
        tuple(places.get(offset, len(kept)) for offset in (entry.start, entry.end, entry.target))
        for entry in dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    ]
    return steps, handlers


def _state(node: Any) -> Iterator[object]:
    """Yield what an instance holds. One that cannot be pickled counts by its type alone."""
    # A registry's entries count on their own.
    if isinstance(node, Registry) or any(node is it for it in _GLOBAL_GENERATORS):
        return
    if isinstance(node, property):
        yield from (node.fget, node.fset)
    elif isinstance(node, MethodType):
        yield from (node.__func__, node.__self__)
    elif isinstance(node, cached_property):
        yield node.func
    elif isinstance(node, staticmethod | classmethod):
        yield node.__func__
    elif isinstance(node, np.vectorize):
        yield from (node.pyfunc, node.otypes, node.excluded, node.signature)
    elif _is_wrapper(node):  # Such as a cache or a compiler, whose own state comes and goes.
        yield node.__wrapped__
    else:
        parts: list[object] = []
        with suppress(Exception):
            reducer = copyreg.dispatch_table.get(type(node))
            saved = reducer(node) if reducer else node.__reduce_ex__(4)
            # The items of a container come as iterators.
            if isinstance(saved, str):  # A built-in function goes by its name.
                saved = (saved, str(getattr(node, "__module__", "")).partition(".")[0])
            parts = list(saved)
            parts[3:5] = [list(items or ()) for items in parts[3:5]]  # type: ignore[call-overload]
        if not parts and is_own_definition(type(node)):
            parts = [getattr(node, "__dict__", None)]
        yield from parts


def _unbound(function: object) -> object:
    """Return the plain function behind a method or a `partial`."""
    if isinstance(function, partial):
        return _unbound(function.func)
    is_bound = isinstance(function, MethodType | staticmethod | classmethod)
    return function.__func__ if is_bound else function  # type: ignore[attr-defined]


def _is_name(text: str) -> bool:
    return all(map(str.isidentifier, text.split(".")))


def _is_wrapper(node: object) -> bool:
    is_plain = isinstance(node, partial) or is_own_definition(type(node))
    return not is_plain and "__wrapped__" in getattr(node, "__dict__", ())


def _members(namespace: Mapping[str, Any]) -> list[tuple[str, Any]]:
    return [(name, namespace[name]) for name in sorted(namespace) if name not in _IGNORED]


def _rank(element: object) -> str:
    """Return a key that orders a set's elements alike in every process."""
    if type(element) in (*_ATOMS, str, bytes):
        return repr(element)
    if isinstance(element, tuple):
        return repr(list(map(_rank, element)))
    if isinstance(element, frozenset):
        return repr(sorted(map(_rank, element)))
    if isinstance(element, FunctionType):
        return f"{element.__qualname__} {element.__code__.co_firstlineno:09}"
    # Walking an element might lead back to its set, so only its plain attributes decide.
    members = _members(getattr(element, "__dict__", {}))
    plain = [(name, value) for name, value in members if type(value) in (*_ATOMS, str)]
    has_repr = type(element).__repr__ is not object.__repr__
    return f"{type(element).__qualname__} {plain} {repr(element) if has_repr else ''}"
