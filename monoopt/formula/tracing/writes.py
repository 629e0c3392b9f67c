"""Writes in place, which must reach every other name of the same memory, as they do in NumPy."""

import weakref
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import attrs
import numpy as np

from monoopt.formula.graph import Line, current, refuse, users_step
from monoopt.formula.tracing.operands import NO_ROOM
from monoopt.formula.tracing.terms import ComplexTerm, Scalar


@attrs.define
class _Writes:
    """What one call of a function has yet to settle.

    Attributes:
        parts: Complex arrays with their `.real` or `.imag`, by the `id` of either one's memory.
        unwritten: Where `+=` or its kin left an array of floats as it was, while that array lives.
    """

    parts: dict[int, list[tuple[Any, str, Any]]] = attrs.Factory(lambda: defaultdict(list))
    unwritten: list[Line] = attrs.Factory(list)


_writes: ContextVar[_Writes] = ContextVar("writes")


@contextmanager
def following_writes() -> Iterator[None]:
    """The span of one call. It is refused at the end if a write may have been lost."""
    token = _writes.set(writes := _Writes())
    try:
        yield
    finally:
        _writes.reset(token)
    if writes.unwritten:
        refuse(NO_ROOM, writes.unwritten[0])


def link_part(whole: Any, name: str, part: Any) -> None:
    """Keep `part` equal to the "real" or "imag" part of `whole`, whichever is written to."""
    link = np.asarray(whole), name, np.asarray(part)
    for array in (whole, part):
        _writes.get().parts[id(_owner(array))].append(link)


def after_write(array: Any, source: object = None) -> None:
    """Pass a write on to the arrays that are linked with `array`, but not back along `source`."""
    owner = _owner(array)
    for link in _writes.get().parts.get(id(owner), ()):
        whole, name, part = link
        if link is source:
            continue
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

    That is so if the assignment frees the old array, on the same line.
    """
    if users_step() != "BINARY_OP" or out.dtype not in (np.float64, np.complex128):
        refuse(NO_ROOM)
    graph, unwritten = current(), _writes.get().unwritten
    unwritten.append(line := graph.line())

    def forget() -> None:
        if graph.line() == line:
            unwritten.remove(line)

    weakref.finalize(_owner(out), forget)


def _owner(array: Any) -> Any:
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array
