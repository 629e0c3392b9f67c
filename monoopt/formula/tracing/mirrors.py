"""What the copy of a function sees in place of the user's mutable data.

A plain copy of a dictionary, a list or a scope would miss what is written under its other names.
So each write goes to the original, each read comes from there, and only the items are replaced.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from types import CodeType
from typing import Any, Protocol

# No name in a program can be this. Under it, recoded functions find their `Scope`.
_SCOPE = "<scope>"
_ABSENT = object()


class Replacer(Protocol):
    """Leads from the user's objects to their replacements, and back."""

    def rebound(self, value: Any) -> Any:
        """What a copy sees in place of `value`."""

    def stored(self, value: Any) -> Any:
        """What is written to the user's data in place of `value`."""

    def on_undo(self, undo: Callable[[], object]) -> None:
        """Note how to take back a write to the user's data."""


def _are_same(some: list[Any], others: list[Any]) -> bool:
    return len(some) == len(others) and all(map(operator.is_, some, others))


def _contents(container: Any) -> list[Any]:
    """The items of a list, or all keys and then all values. A mirror gives those that it holds."""
    if isinstance(container, dict):
        return [*dict.keys(container), *dict.values(container)]
    return list.copy(container)


def _refill(container: Any, contents: list[Any], change: Callable[[Any], Any]) -> None:
    count = len(contents) // 2 if isinstance(container, dict) else 0
    items = list(map(change, contents[count:]))
    if isinstance(container, dict):
        dict.clear(container)
        dict.update(container, zip(contents[:count], items, strict=True))
    else:
        list.__setitem__(container, slice(None), items)


class Mirror:
    """A list or a dictionary that catches up with its original around each use."""

    def __init__(self, original: Any, replacer: Replacer) -> None:
        self.original, self._replacer, self._is_written = original, replacer, False
        self._own: list[Any] = []
        self._theirs: list[Any] = []
        self.catch_up()

    def catch_up(self) -> None:
        """Pass on what has changed on either side."""
        if not _are_same(own := _contents(self), self._own):
            if not self._is_written:
                self._replacer.on_undo(functools.partial(self._put_back, self._theirs))
            self._is_written = True
            _refill(self.original, own, self._replacer.stored)
        if isinstance(self.original, Mirror):
            self.original.catch_up()
        if not _are_same(theirs := _contents(self.original), self._theirs):
            self._theirs = theirs
            _refill(self, theirs, self._replacer.rebound)
        self._own = _contents(self)

    def _put_back(self, contents: list[Any]) -> None:
        _refill(self.original, contents, lambda item: item)
        if isinstance(self.original, Mirror):
            self.original.catch_up()

    def __reduce_ex__(self, _: object) -> tuple[Any, ...]:
        """A copy is a plain container."""
        plain = self.copy()  # type: ignore[attr-defined]
        return type(plain), (plain,)


class MirroredList(Mirror, list[Any]):
    """See `Mirror`."""

    def __radd__(self, other: Any) -> Any:
        return other + self.copy()


class MirroredDict(Mirror, dict[Any, Any]):
    """See `Mirror`."""


def _caught_up(method: Callable[..., Any], writes: bool) -> Callable[..., Any]:
    def call(self: Mirror, /, *given: Any, **named: Any) -> Any:
        self.catch_up()
        result = method(self, *given, **named)
        if writes:
            self.catch_up()
        return result

    return call


def _follow_original(mirror: type[Mirror], kind: type, reading: str, writing: str) -> None:
    reading += " __getitem__ __iter__ __reversed__ __len__ __contains__ __eq__ __ne__ copy"
    writing += " __setitem__ __delitem__ clear pop"
    for names, writes in ((reading, False), (writing, True)):
        for name in names.split():
            setattr(mirror, name, _caught_up(getattr(kind, name), writes))


_follow_original(
    MirroredList,
    list,
    "__add__ __mul__ __rmul__ count index",
    "__iadd__ __imul__ append extend insert remove reverse sort",
)
_follow_original(
    MirroredDict, dict, "__or__ __ror__ get items keys values", "__ior__ popitem setdefault update"
)
# The class of what is made from the items of each kind of sequence.
SEQUENCES: dict[type, Callable[[Iterable[Any]], Any]] = {
    list: list,
    tuple: tuple,
    MirroredList: list,
}


class Scope(dict[str, Any]):
    """The global names of a function's copy. Python reads its own entries without `[]`."""

    def __init__(self, original: dict[str, Any], builtins: Any, replacer: Replacer) -> None:
        super().__init__(original, __builtins__=builtins)
        self._original, self._replacer = original, replacer

    def __getitem__(self, name: str) -> Any:
        return self if name == _SCOPE else self._replacer.rebound(self._original[name])

    def __setitem__(self, name: str, value: Any) -> None:
        names = self._original
        while isinstance(names, Scope):
            names = names._original
        self._replacer.on_undo(functools.partial(_put, names, name, names.get(name, _ABSENT)))
        self._original[name] = self._replacer.stored(value)

    def __rmatmul__(self, held: tuple[Any]) -> Any:
        """`(value,) @ scope` is what the copy sees of an enclosed variable's value."""
        inner = self._original
        return self._replacer.rebound(held @ inner if isinstance(inner, Scope) else held[0])


def _put(names: dict[str, Any], name: str, value: Any) -> None:
    if value is _ABSENT:
        names.pop(name, None)
    else:
        names[name] = value


def through_scope(code: CodeType) -> CodeType:
    """`code`, with its reads of enclosed variables and writes of global ones left to a `Scope`."""
    return _through_scope(code, frozenset(code.co_freevars) - {"__class__"}, code.co_filename)


@functools.lru_cache(maxsize=256)
def _through_scope(code: CodeType, enclosed: frozenset[str], file: str) -> CodeType:
    """The file is part of the key, because code objects that differ only in it are equal."""
    from bytecode import BinaryOp, Bytecode, Instr  # `import monoopt` should not pay for it.
    from bytecode.instr import FreeVar

    if _SCOPE in code.co_names:
        return code
    steps = Bytecode.from_code(code)
    for place, step in reversed(list(enumerate(steps))):
        if not isinstance(step, Instr):
            continue
        at = functools.partial(Instr, location=step.location)
        scope = at("LOAD_GLOBAL", (False, _SCOPE))
        if isinstance(step.arg, CodeType):
            step.arg = _through_scope(step.arg, enclosed.intersection(step.arg.co_freevars), file)
        elif step.name == "STORE_GLOBAL":
            steps[place : place + 1] = [scope, at("LOAD_CONST", step.arg), at("STORE_SUBSCR")]
        elif step.name == "LOAD_DEREF" and type(step.arg) is FreeVar and step.arg.name in enclosed:
            asking = [at("BUILD_TUPLE", 1), scope, at("BINARY_OP", BinaryOp.MATRIX_MULTIPLY)]
            steps[place + 1 : place + 1] = asking
    return steps.to_code()
