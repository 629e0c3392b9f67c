"""Which entries of the user's arrays a call has filled, and who else can get at them.

An array of numbers cannot hold terms, so a copy is filled in its place. That is only right if
nothing reads the array itself.
"""

import gc
import sys
import weakref
from collections.abc import Iterable, Iterator
from types import CodeType, FrameType, FunctionType, ModuleType
from typing import Any

import numpy as np

from monoopt.formula.graph import current
from monoopt.formula.tracing.complex_terms import ComplexTerm
from monoopt.formula.tracing.operands import Operand
from monoopt.formula.tracing.rebinding import LIBRARIES, package_of
from monoopt.formula.tracing.scalars import Scalar

_ENDS = (float, int, complex, str, bytes, np.generic, Operand, CodeType, FrameType)
_FLOAT_BYTES = 8


def owner_of(array: Any) -> Any:
    """The array whose memory this one shows."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


class Filled:
    """An array of numbers whose copy has been written to.

    Attributes:
        line: Where that first happened.
    """

    def __init__(self, original: Any, copy: Any) -> None:
        self._owner = weakref.ref(owner_of(original))
        self._addresses, self._itemsize = _addresses(original), original.itemsize
        self._copy, self.line = np.asarray(copy), current().line()

    @property
    def is_lasting(self) -> bool:
        """Whether anything still refers to the array's memory."""
        return self._owner() is not None

    def overlaps(self, array: Any) -> bool:
        """Whether an array shows any of the same memory."""
        owner = self._owner()
        if owner is None or not (self._addresses.size and np.may_share_memory(owner, array)):
            return False
        starts, own = _addresses(array), np.sort(self._addresses, axis=None)
        ends = starts + array.itemsize
        nearest = own[np.maximum(np.searchsorted(own, ends) - 1, 0)]
        return bool(np.any((nearest < ends) & (starts < nearest + self._itemsize)))

    def pass_on(self, original: Any, copy: Any) -> None:
        """Put the terms that were written into a later copy of the same memory."""
        entries = dict(zip(self._addresses.flat, self._copy.flat, strict=True))
        for place, address in enumerate(_addresses(original).flat):
            entry, before = entries.get(address), entries.get(address - _FLOAT_BYTES)
            if entry is None and isinstance(before, ComplexTerm):
                entry = before.imag
            if isinstance(entry, ComplexTerm) and original.dtype.kind != "c":
                entry = entry.real
            if isinstance(entry, Scalar):
                copy.flat[place] = entry


def _addresses(array: Any) -> Any:
    steps = zip(np.indices(array.shape, np.intp, sparse=True), array.strides, strict=True)
    return np.asarray(sum((index * stride for index, stride in steps), array.ctypes.data))


def first_reached(filled: list[Filled], roots: Iterable[Any]) -> Filled | None:
    """One of the filled arrays that `roots` refer to, or that their code names, at any depth."""
    return next((it for array in _arrays(roots) for it in filled if it.overlaps(array)), None)


def _arrays(roots: Iterable[Any]) -> Iterator[Any]:
    waiting = list(roots)
    seen: dict[int, Any] = {}
    while waiting:
        value = waiting.pop()
        if issubclass(type(value), _ENDS) or id(value) in seen:
            continue
        seen[id(value)] = value
        if issubclass(type(value), np.ndarray) and value.dtype != object:
            yield value
        else:
            waiting += _held_by(value)


def _held_by(value: Any) -> Iterable[Any]:
    if issubclass(type(value), np.ndarray):
        return list(value.flat)
    if issubclass(type(value), ModuleType | type) and package_of(value) in LIBRARIES:
        return ()
    if type(value) is not FunctionType:
        return gc.get_referents(value)
    held: list[Any] = [value.__closure__, value.__defaults__, value.__kwdefaults__, vars(value)]
    if str(value.__globals__.get("__name__")).partition(".")[0] not in LIBRARIES:
        for name in _names(value.__code__):
            held += value.__globals__.get(name), sys.modules.get(name)
    return held


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)
