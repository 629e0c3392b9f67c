"""Writes in place, which must reach every other name of the same memory, as they do in NumPy."""

import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import attrs
import numpy as np

from monoopt.formula.frames import Line, users_steps
from monoopt.formula.graph import current, refuse
from monoopt.formula.tracing.complex_terms import ComplexTerm
from monoopt.formula.tracing.memory import Filled, first_reached, owner_of
from monoopt.formula.tracing.operands import NO_ROOM
from monoopt.formula.tracing.scalars import Scalar, StandInsWantedError

_MEND = "make that array in the function, and pass it to the helpers that need it"
_READ_ELSEWHERE = (
    f"variables are written into a lasting array, which may be read under another name; {_MEND}"
)
_CHANGED_ELSEWHERE = f"a lasting array is changed under another name while it is in use; {_MEND}"


@attrs.define
class _Leftovers:
    """What the calls of one problem's functions have left in the user's data.

    Attributes:
        filled: The arrays that outlive a call, and would hold its terms if they could.
        undo: Takes back what copies of functions have stored.
    """

    filled: list[Filled] = attrs.Factory(list)
    undo: list[Callable[[], object]] = attrs.Factory(list)


@attrs.define
class _Writes:
    """What one call of a function has yet to settle.

    Attributes:
        parts: Complex arrays with their `.real` or `.imag`, by the `id` of either one's memory.
        unwritten: Where `+=` or its kin left an array of floats as it was, while that array lives.
        originals: The arrays that stand-ins were copied from, with their bytes at the time, by
            the `id` of the copy's memory.
        filled: Those whose copy has since been written to, by the `id` of their own memory.
        uncopied: The objects through which the call may read originals.
        numbers: Each filled array with a copy of its numbers, to be put back.
    """

    parts: dict[int, list[tuple[Any, str, Any]]] = attrs.Factory(dict)
    unwritten: list[Line] = attrs.Factory(list)
    originals: dict[int, tuple[Any, bytes]] = attrs.Factory(dict)
    filled: dict[int, list[Filled]] = attrs.Factory(dict)
    uncopied: Iterable[Any] = ()
    numbers: list[tuple[Any, Any]] = attrs.Factory(list)


_writes: ContextVar[_Writes] = ContextVar("writes")
_leftovers: ContextVar[_Leftovers] = ContextVar("leftovers")


@contextmanager
def keeping_leftovers() -> Iterator[None]:
    """The span in which each call finds what earlier ones have stored, as it does on numbers."""
    token = _leftovers.set(leftovers := _Leftovers())
    try:
        yield
    finally:
        _leftovers.reset(token)
        while leftovers.undo:
            leftovers.undo.pop()()


@contextmanager
def following_writes() -> Iterator[None]:
    """The span of one call. It is refused at the end if a write may have been lost."""
    token = _writes.set(writes := _Writes())
    try:
        yield
    finally:
        _writes.reset(token)
        while writes.numbers:
            np.copyto(*writes.numbers.pop())
    if writes.unwritten:
        refuse(NO_ROOM, writes.unwritten[0])
    if writes.originals or writes.filled:
        _check_copies(writes)


def _check_copies(writes: _Writes) -> None:
    """Refuse a call in which an array and its copy may have been taken for each other."""
    if any(original.tobytes() != then for original, then in list(writes.originals.values())):
        refuse(_CHANGED_ELSEWHERE)
    writes.originals.clear()
    if lasting := [it for same in writes.filled.values() for it in same if it.is_lasting]:
        if (read := first_reached(lasting, writes.uncopied)) is not None:
            refuse(_READ_ELSEWHERE, read.line)
        _leftovers.get().filled += lasting


def may_read_filled(function: object) -> bool:
    """Whether a function can get at an array that an earlier call has filled."""
    filled = _leftovers.get().filled
    return bool(filled) and first_reached(filled, [function]) is not None


def on_undo(undo: Callable[[], object]) -> None:
    """Note how to take back a write to the user's data, once all functions are traced."""
    _leftovers.get().undo.append(undo)


def note_uncopied(objects: Iterable[Any]) -> None:
    """Note what the call is given without stand-ins. It is read when the call ends."""
    _writes.get().uncopied = objects


def note_copy(original: Any, copy: Any) -> None:
    """Note that `copy` stands in for an array which may have other names.

    It takes over what earlier calls have written to their copies of the same entries.
    """
    writes, owner = _writes.get(_Writes()), owner_of(copy)
    if any(it.overlaps(original) for it in writes.filled.get(id(owner_of(original)), ())):
        refuse(_READ_ELSEWHERE)
    writes.originals[id(owner)] = original, original.tobytes()
    weakref.finalize(owner, writes.originals.pop, id(owner), None)
    leftovers = _leftovers.get(None)
    for filled in leftovers.filled if leftovers else ():
        if filled.overlaps(original):
            filled.pass_on(original, copy)


def _spoil_original(writes: _Writes, copy: Any) -> None:
    """A write to a copy does not reach the original's other names, so none may be read.

    Other copies are refused, and so is a call that can reach the original without a copy. Against
    ways that are not seen, the original holds NaN until the call ends, which no formula may use.
    """
    original, _ = writes.originals.pop(id(copy))
    if not original.flags.writeable:
        refuse(NO_ROOM)
    if any(np.shares_memory(original, other) for other, _ in list(writes.originals.values())):
        refuse(_READ_ELSEWHERE)
    writes.filled.setdefault(id(owner_of(original)), []).append(Filled(original, copy))
    writes.numbers.append((original, original.copy()))
    original[...] = np.nan


def linked_part(whole: Any, name: str) -> Any:
    """The part that `link_part` has been given for the same entries, or `None`."""
    for other, its_name, part in _writes.get(_Writes()).parts.get(id(owner_of(whole)), ()):
        if its_name == name and other.__array_interface__ == whole.__array_interface__:
            return part
    return None


def link_part(whole: Any, name: str, part: Any) -> None:
    """Keep `part` equal to the "real" or "imag" part of `whole`, whichever is written to."""
    link = np.asarray(whole), name, np.asarray(part)
    for array in (whole, part):
        _writes.get(_Writes()).parts.setdefault(id(owner_of(array)), []).append(link)


def after_write(array: Any, source: object = None) -> None:
    """Pass a write on to the arrays that are linked with `array`, but not back along `source`."""
    owner, writes = owner_of(array), _writes.get(None)
    if writes is None:  # The function has kept an array from its trace.
        return
    if id(owner) in writes.originals:
        _spoil_original(writes, owner)
    for link in writes.parts.get(id(owner), ()):
        whole, name, part = link
        if link is source:
            continue
        current().check_time()
        if owner_of(whole) is owner:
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

    weakref.finalize(owner_of(out), forget)
