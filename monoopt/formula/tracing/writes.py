"""Writes in place, which must reach every other name of the same memory, as they do in NumPy."""

import functools
import weakref
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import attrs
import numpy as np

from monoopt.formula.graph import Line, current, refuse, users_steps
from monoopt.formula.tracing.operands import NO_ROOM
from monoopt.formula.tracing.terms import ComplexTerm, Scalar, StandInsWantedError


@attrs.define
class _Writes:
    """What one call of a function has yet to settle.

    Attributes:
        parts: Complex arrays with their `.real` or `.imag`, by the `id` of either one's memory.
        unwritten: Where `+=` or its kin left an array of floats as it was, while that array lives.
        originals: The arrays that stand-ins were copied from, by the `id` of the copy's memory.
        spoiled: The `id` of each one whose copy has been written to.
        undo: Puts the user's data back as it was.
    """

    parts: dict[int, list[tuple[Any, str, Any]]] = attrs.Factory(lambda: defaultdict(list))
    unwritten: list[Line] = attrs.Factory(list)
    originals: dict[int, Any] = attrs.Factory(dict)
    spoiled: set[int] = attrs.Factory(set)
    undo: ExitStack = attrs.Factory(ExitStack)


_writes: ContextVar[_Writes] = ContextVar("writes")


@contextmanager
def following_writes() -> Iterator[None]:
    """The span of one call. It is refused at the end if a write may have been lost."""
    token = _writes.set(writes := _Writes())
    try:
        yield
    finally:
        _writes.reset(token)
        writes.undo.close()
    if writes.unwritten:
        refuse(NO_ROOM, writes.unwritten[0])


def set_for_the_call(owner: object, name: str, value: object) -> None:
    """Set an attribute of the user's object until the call ends, for code that is not a copy."""
    undo = functools.partial(delattr, owner, name)
    if hasattr(owner, name):
        undo = functools.partial(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)
    _writes.get().undo.callback(undo)


def note_copy(original: Any, copy: Any) -> None:
    """Note that `copy` stands in for an array which may have other names."""
    originals, owner = _writes.get(_Writes()).originals, _owner(copy)
    originals[id(owner)] = original
    weakref.finalize(owner, originals.pop, id(owner))


def _spoil_original(writes: _Writes, key: int) -> None:
    """A write to a copy does not reach the original's other names, so none may be read.

    Other copies are refused. The original holds NaN until the call ends, which no formula may use.
    """
    original = writes.originals[key]
    if id(original) in writes.spoiled:
        return
    others = [other for its_key, other in list(writes.originals.items()) if its_key != key]
    if not original.flags.writeable or any(np.shares_memory(original, it) for it in others):
        refuse(NO_ROOM)
    writes.spoiled.add(id(original))
    writes.undo.callback(np.copyto, original, original.copy())
    original[...] = np.nan


def linked_part(whole: Any, name: str) -> Any:
    """The part that `link_part` has been given for the same entries, or `None`."""
    for other, its_name, part in _writes.get(_Writes()).parts.get(id(_owner(whole)), ()):
        if its_name == name and other.__array_interface__ == whole.__array_interface__:
            return part
    return None


def link_part(whole: Any, name: str, part: Any) -> None:
    """Keep `part` equal to the "real" or "imag" part of `whole`, whichever is written to."""
    link = np.asarray(whole), name, np.asarray(part)
    for array in (whole, part):
        _writes.get(_Writes()).parts[id(_owner(array))].append(link)


def after_write(array: Any, source: object = None) -> None:
    """Pass a write on to the arrays that are linked with `array`, but not back along `source`."""
    owner, writes = _owner(array), _writes.get(None)
    if writes is None:  # The function has kept an array from its trace.
        return
    if id(owner) in writes.originals:
        _spoil_original(writes, id(owner))
    for link in writes.parts.get(id(owner), ()):
        whole, name, part = link
        if link is source:
            continue
        current().check_time()
        if _owner(whole) is owner:
            part[...] = np.frompyfunc(getattr, 2, 1)(whole, name)
            after_write(part, link)
        else:
            whole[...] = np.frompyfunc(_with_part, 3, 1)(whole, name, part)
            after_write(whole, link)


def _with_part(whole: Any, name: str, part: Any) -> Any:
    if getattr(whole, name) is part:
        return whole
    real, imag = (part, whole.imag) if name == "real" else (whole.real, part)
    if name == "real" and not isinstance(whole, ComplexTerm | complex):
        return part
    if isinstance(real, Scalar) or isinstance(imag, Scalar):
        return ComplexTerm(real, imag)
    return np.complex128(real, imag)


def leave_unwritten(out: Any) -> None:
    """Let `floats += terms` return a new array, provided that nothing can read the old one.

    That is so if the assignment frees the old array, on the same line. Only a local name is
    sure to end with the call. Any other could leave the new array among the user's data.
    """
    steps = users_steps()
    if next(steps, "") != "BINARY_OP" or out.dtype not in (np.float64, np.complex128, np.bool_):
        refuse(NO_ROOM)
    graph, unwritten = current(), _writes.get().unwritten
    if graph.is_first_try and not next(steps).startswith("STORE_FAST"):
        raise StandInsWantedError
    unwritten.append(line := graph.line())

    def forget() -> None:
        if graph.line() == line:
            unwritten.remove(line)

    weakref.finalize(_owner(out), forget)


def _owner(array: Any) -> Any:
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array
