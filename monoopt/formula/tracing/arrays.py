"""Arrays of terms, and the ways between them and arrays of numbers."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from monoopt.formula.graph import refuse
from monoopt.formula.tracing.complex_terms import ComplexTerm
from monoopt.formula.tracing.conversions import converted
from monoopt.formula.tracing.mirrors import SEQUENCES
from monoopt.formula.tracing.operands import Operand, check_operand, refuse_type
from monoopt.formula.tracing.scalars import Scalar
from monoopt.formula.tracing.terms import Relation
from monoopt.formula.tracing.writes import after_write, link_part, linked_part

# Tuning: a larger array is taken for data that is never filled, and would be slow as objects.
_MOST_LIFTED = 100_000


class Traced(np.ndarray[Any, Any], Operand):
    """An array of floats or complex numbers, any of which may be a term; or one of comparisons."""

    __array_priority__ = Operand.__array_priority__

    def __setitem__(self, index: Any, value: Any) -> None:
        check_operand(value)
        if is_traced(index):
            index, value = ..., _masked(index, value, self)
        if not (is_traced(value) or _holds_verdicts(self)):
            value = np.asarray(numbers(value)) * 1.0  # As NumPy converts integers and booleans.
        super().__setitem__(index, value)
        after_write(self)

    def view(self, *given: Any, **named: Any) -> Any:
        """Masked arrays and `np.matrix` take over a result as a view of their own class."""
        other = super().view(*given, **named)
        if type(other) not in (np.ndarray, Traced):
            refuse_type(other)
        return other

    def tobytes(self, *_: Any, **__: Any) -> bytes:
        """A cache may take these as a key, so they are not the addresses of the entries."""
        return repr(self.tolist()).encode() if is_traced(self) else bytes(numbers(self).tobytes())

    def fill(self, value: Any) -> None:
        self[...] = value

    def astype(self, dtype: Any, *_: Any, **named: Any) -> Any:
        kind = complex if is_complex(self) else float
        if not (named.get("copy", True) or _holds_verdicts(self)) and np.dtype(dtype) == kind:
            return self
        if not is_traced(self):
            return lifted(numbers(self).astype(dtype))
        return (
            each(lambda scalar: converted(scalar, dtype), self)
            if self.ndim
            else converted(self.item(), dtype)
        )

    def round(self, decimals: Any = 0, out: Any = None) -> Any:
        return np.round(self, decimals, out=out)

    def take(self, *given: Any, **named: Any) -> Any:
        return np.take(self, *given, **named)

    def conjugate(self) -> Any:
        """Unlike the function, this method returns a real array itself."""
        return np.conjugate(self) if is_complex(self) else self

    conj = conjugate

    def _part(self, name: str) -> Any:
        """NumPy takes every object for a real number, and its own parts are views."""
        if (known := linked_part(self, name)) is not None:
            return traced(known)
        part = each(operator.attrgetter(name), self)
        if isinstance(part, Traced):
            link_part(self, name, part)
        return part

    def _set_part(self, name: str, value: Any) -> None:
        self._part(name)[...] = value

    real: Any = property(lambda it: it._part("real"), lambda it, to: it._set_part("real", to))
    imag: Any = property(lambda it: it._part("imag"), lambda it, to: it._set_part("imag", to))


def _masked(mask: Any, value: Any, array: Traced) -> Any:
    """What an array holds after `array[mask] = value`."""
    is_mask = all(isinstance(it, Relation | bool) for it in objects(mask).flat)
    if not (is_mask and np.shape(mask) == array.shape and np.ndim(value) == 0):
        refuse(
            "an array is written to at places that vary; choose each entry with np.where, as in "
            "np.where(np.arange(n) == k, value, a)"
        )
    return np.where(mask, value, array)


def _holds_verdicts(array: Traced) -> bool:
    return bool(array.size) and isinstance(array.flat[0], Relation | bool)


def is_traced(value: object) -> bool:
    """Whether `value` is a term, or holds one."""
    if isinstance(value, np.ndarray):
        for entry in value.flat if value.dtype == object else ():
            if isinstance(entry, Scalar):
                return True
        return False
    if isinstance(value, (list, tuple)):
        return any(map(is_traced, value))
    return isinstance(value, Scalar)


def is_complex(value: Any) -> bool:
    """Whether NumPy would hold `value` in an array of complex numbers."""
    return any(isinstance(x, ComplexTerm | complex) for x in objects(value).flat)


def objects(value: Any) -> Any:
    """A plain array of objects, on which NumPy uses Python's operators."""
    return np.asarray(value, dtype=object)


def traced(value: Any) -> Any:
    """`value`, with the arrays of objects in it, and only those, made `Traced`."""
    if type(value) in SEQUENCES:
        return SEQUENCES[type(value)](map(traced, value))
    if type(value) in (np.ndarray, Traced):
        if value.dtype != object:
            return np.asarray(value)
        return value.view(Traced) if value.ndim else value[()]
    return value


def each(function: Callable[[Any], Any], value: Any) -> Any:
    """`function` of each scalar in `value`."""
    return traced(np.frompyfunc(function, 1, 1)(objects(value)))


def lifted(value: Any) -> Any:
    """`value`, with its arrays of floats replaced by copies that can be filled with terms."""
    if type(value) in SEQUENCES:
        return SEQUENCES[type(value)](map(lifted, value))
    is_array = type(value) is np.ndarray and value.dtype in (np.float64, np.complex128)
    if not (is_array and value.ndim and value.size <= _MOST_LIFTED):
        return traced(value)
    copy = np.empty_like(value, dtype=object)
    copy[...] = np.fromiter(value.flat, object, value.size).reshape(value.shape)  # NumPy's scalars.
    return copy.view(Traced)


def numbers(value: Any) -> Any:
    """`value`, with each `Traced` in it, which must hold no term, as an array of numbers."""
    if type(value) in SEQUENCES:
        return SEQUENCES[type(value)](map(numbers, value))
    if not isinstance(value, Traced):
        return value
    array = np.array(value.tolist()).reshape(value.shape)
    array = array.astype(float) if array.dtype.kind in "iu" else array
    array.flags.writeable = False  # A write to this copy would be lost.
    return array
