"""What real terms, complex terms and comparisons share."""

import itertools
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from monoopt.formula.frames import scipys_function
from monoopt.formula.graph import current, refuse
from monoopt.formula.problem import KEPT
from monoopt.formula.tracing.operands import Operand, check_operand

_NO_BRANCHES = (
    "the formula branches on a variable, as `if`, `and`, `a <= x <= b`, sorting and Python's max "
    "and min do; use np.where, np.maximum or np.minimum, and join comparisons with &, | or a list"
)
NO_NUMBER = (
    "a variable is turned into a plain number, as the math module does; use NumPy's functions, "
    "such as np.log for math.log or np.sin for math.sin"
)
_serials = itertools.count()


class StandInsWantedError(BaseException):
    """A step is safer with stand-ins. The user's `except Exception` lets this pass."""


def refuse_conversion(reason: str) -> NoReturn:
    """A term has no number. In a call on numbers, the fault is that there is a term at all."""
    graph = current(None)
    refuse(reason if graph is not None and graph.is_tracing else KEPT)


class Scalar(Operand):
    """Anything traced that is not an array. NumPy treats it as an array without axes."""

    __slots__ = ()
    shape, ndim, size = (), 0, 1
    # Set by `protocols`, since they need every kind of scalar.
    __array_ufunc__: Callable[..., Any]
    __array_function__: Callable[..., Any]
    astype: Callable[..., Any]

    def __bool__(self) -> NoReturn:
        if name := scipys_function():
            refuse(f"SciPy's {name} branches on its argument; write it with operations that do not")
        refuse_conversion(_NO_BRANCHES)

    def __ne__(self, other: object) -> Any:
        equal = self.__eq__(other)
        return equal if equal is NotImplemented else np.logical_not(equal)

    def __repr__(self) -> str:
        """A cache may take this as a key. So it never repeats, as an address would."""
        return f"<traced value {next(_serials)}>"

    def _itself(self) -> Any:
        return self

    item = copy = squeeze = _itself
    T = property(_itself)


def with_array(method: Callable[[Any, Any], Any], scalar: Scalar, other: Any) -> Any:
    """An operator with what is no number. An array's own operator leads back to the tracer."""
    if other is not None and not isinstance(other, str):
        check_operand(other)
    if isinstance(other, list | tuple | range):
        return np.frompyfunc(method, 2, 1)(scalar, np.array(other, dtype=object))
    return NotImplemented
