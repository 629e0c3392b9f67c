"""A stand-in for SciPy's sparse matrices and arrays, which cannot compute with terms."""

import operator
import sys
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from monoopt.formula.graph import refuse
from monoopt.formula.tracing.arrays import Traced, is_traced, lifted, numbers, objects, traced
from monoopt.formula.tracing.mirrors import SEQUENCES
from monoopt.formula.tracing.operands import Operand
from monoopt.formula.tracing.writes import note_copy


def is_sparse(value: object) -> bool:
    """Whether `value` is one of SciPy's sparse types."""
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def with_stand_in(value: Any) -> Any:
    """What a library has returned, in a form that can compute with terms."""
    if is_sparse(value):
        return Sparse(value, isinstance(value, sys.modules["scipy.sparse"].spmatrix))
    if type(value) in SEQUENCES:
        return SEQUENCES[type(value)](map(with_stand_in, value))
    copy = value if isinstance(value, Traced) else lifted(value)
    if isinstance(copy, Traced) and value.dtype != object:
        note_copy(value, copy)
    return copy


def plain(value: Any) -> Any:
    """What a library is given in place of stand-ins that hold no term."""
    if type(value) in SEQUENCES:
        return SEQUENCES[type(value)](map(plain, value))
    return value.entries if isinstance(value, Sparse) else numbers(value)


def _dense(value: Any) -> Any:
    value = plain(value) if isinstance(value, Sparse) else value
    return value.toarray() if is_sparse(value) else value


def _binary(name: str, on_terms: Callable[["Sparse", Any], Any]) -> Callable[["Sparse", Any], Any]:
    def method(self: "Sparse", other: Any) -> Any:
        if is_traced([self.entries, other.entries if isinstance(other, Sparse) else other]):
            return on_terms(self, other)
        return with_stand_in(getattr(self.entries, name)(plain(other)))

    return method


class Sparse(Operand):
    """Leaves all that involves no term to SciPy.

    Attributes:
        entries: SciPy's object, or a dense array once it has been combined with terms.
        is_matrix: Whether `*` is the matrix product, as for `csr_matrix` but not `csr_array`.
    """

    __array_ufunc__ = None  # An array leaves its operators to this class.

    def __init__(self, entries: Any, is_matrix: bool) -> None:
        self.entries, self.is_matrix = entries, is_matrix

    def __getattr__(self, name: str) -> Any:
        if not is_sparse(self.entries):
            return self._attribute_of_terms(name)
        attribute = getattr(self.entries, name)
        if not callable(attribute):
            return with_stand_in(attribute)
        return lambda *given, **named: with_stand_in(attribute(*plain(given), **named))

    def _attribute_of_terms(self, name: str) -> Any:
        if name == "T":
            return Sparse(self.entries.T, self.is_matrix)
        if name == "toarray":
            return self.entries.copy
        if name == "sum" and self.is_matrix:  # Along an axis, it would give an np.matrix.
            return lambda: self.entries.sum()
        if name not in ("sum", "shape", "diagonal", "trace"):
            raise AttributeError(f"a sparse matrix of variables has no {name}; use its toarray()")
        return getattr(self.entries, name)

    def __array__(self, *_: object, **__: object) -> NoReturn:
        refuse("NumPy's functions cannot trace a sparse matrix; use its .toarray(), or @")

    def __array_function__(self, function: Any, _: object, given: Any, named: Any) -> Any:
        if function is np.sum:
            return self.sum(*given[1:], **named)
        if is_traced(plain(given)):
            self.__array__()
        return with_stand_in(function(*plain(given), **named))

    def __getitem__(self, index: Any) -> Any:
        if not is_sparse(self.entries):
            refuse("a sparse matrix of variables cannot be indexed; use its .toarray()")
        return with_stand_in(self.entries[index])

    def __neg__(self) -> "Sparse":
        return Sparse(-self.entries, self.is_matrix)

    def __abs__(self) -> "Sparse":
        return Sparse(abs(self.entries), self.is_matrix)

    def __pow__(self, exponent: Any) -> Any:
        return self.__getattr__("__pow__")(exponent)

    def _result(self, entries: Any, other: Any) -> Any:
        """A sum or a product is sparse if both operands are."""
        return Sparse(entries, self.is_matrix) if isinstance(other, Sparse) else entries

    def _matmul(self, other: Any) -> Any:
        is_vector = not isinstance(other, Sparse) and np.ndim(other) == 1
        if not (is_vector and is_sparse(self.entries) and self.entries.ndim == 2):
            return self._result(_dense(self) @ traced(objects(_dense(other))), other)
        rows, vector = self.entries.tocsr(), traced(objects(other))
        if len(vector) != rows.shape[1]:
            raise ValueError(f"a matrix of shape {rows.shape} meets {len(vector)} entries")
        spans = map(slice, rows.indptr[:-1], rows.indptr[1:])
        return traced(objects([rows.data[s] * 1.0 @ vector[rows.indices[s]] for s in spans]))

    def _rmatmul(self, other: Any) -> Any:
        return traced(objects(other)) @ _dense(self)

    def _multiply(self, other: Any) -> "Sparse":
        return Sparse(_dense(self) * traced(objects(_dense(other))), self.is_matrix)

    def _star(self, other: Any, matmul: Callable[[Any], Any]) -> Any:
        is_scalar = not isinstance(other, Sparse) and np.ndim(other) == 0
        return matmul(other) if self.is_matrix and not is_scalar else self._multiply(other)

    def _sum(self, other: Any, combine: Callable[[Any, Any], Any]) -> Any:
        if self.is_matrix and not isinstance(other, Sparse):
            refuse("a sparse matrix plus an array is an np.matrix; use its .toarray()")
        return self._result(combine(_dense(self), _dense(other)), other)

    __matmul__ = dot = _binary("__matmul__", _matmul)
    __rmatmul__ = _binary("__rmatmul__", _rmatmul)
    multiply = _binary("multiply", _multiply)
    __mul__ = _binary("__mul__", lambda a, b: a._star(b, a._matmul))
    __rmul__ = _binary("__rmul__", lambda a, b: a._star(b, a._rmatmul))
    __truediv__ = _binary("__truediv__", lambda a, b: a._multiply(1 / b))
    __add__ = __radd__ = _binary("__add__", lambda a, b: a._sum(b, operator.add))
    __sub__ = _binary("__sub__", lambda a, b: a._sum(b, operator.sub))
    __rsub__ = _binary("__rsub__", lambda a, b: (-a)._sum(b, operator.add))
