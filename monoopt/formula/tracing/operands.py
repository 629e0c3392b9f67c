"""The types and dtypes whose arithmetic a trace is known to follow. All others are refused."""

from numbers import Complex
from typing import Any, NoReturn

import numpy as np

from monoopt.formula.graph import refuse

# What to write in place of a type, by the start of its module's name.
_MENDS = {
    "numpy.ma": "a masked array cannot be traced; use .filled(0), or index with the mask",
    "numpy.matrix": "np.matrix cannot be traced; use np.asarray(M), and @ for its products",
    "numpy.poly1d": "np.poly1d cannot be traced as an operand; call it, or use its .coeffs",
    "pandas": "a pandas {name} cannot be traced; use its .to_numpy()",
    "scipy.sparse": "a sparse {name} cannot be traced here; use its .toarray(), and @ for products",
}
_OTHER = "a {name} cannot be traced as an operand; convert it to a NumPy array of floats"
NO_ROOM = (
    "variables are written into an array that cannot hold them; make that array in the function, "
    "as by np.zeros(n) or np.array(values, dtype=float), or write a = a + b"
)


class Operand:
    """The base of the tracer's own types."""

    __slots__ = ()
    # Masked arrays and pandas leave an operator to an operand of higher priority.
    __array_priority__ = 1e4
    __pandas_priority__ = 10_000


_ALLOWED = (Operand, float, int, np.bool_, range)


def check_operand(value: Any) -> None:
    """Refuse all but numbers, plain arrays of them, the tracer's types, and lists of these."""
    if isinstance(value, _ALLOWED):
        return
    if isinstance(value, (list, tuple)):
        for item in value:
            if not isinstance(item, _ALLOWED):
                check_operand(item)
    elif type(value) not in (np.ndarray, np.memmap):
        if not isinstance(value, Complex):
            refuse_type(value)
    elif value.dtype == object:
        check_operand(value.ravel().tolist())
    elif value.dtype.kind not in "biufc":
        refuse(f"an array of {value.dtype} cannot be traced; convert it to floats")


def check_argument(value: Any) -> None:
    """As `check_operand`, for what may also be an option, such as `axis=None` or `dtype=float`."""
    if isinstance(value, (list, tuple)):
        for item in value:
            check_argument(item)
    elif hasattr(type(value), "__array__") or hasattr(type(value), "toarray"):
        check_operand(value)


def refuse_type(value: object) -> NoReturn:
    """Refuse a value by the name of its type."""
    kind = type(value)
    path = f"{kind.__module__}.{kind.__name__}"
    mend = next((_MENDS[start] for start in _MENDS if f"{path}.".startswith(f"{start}.")), _OTHER)
    refuse(mend.format(name=kind.__name__))


def check_width(value: Any) -> None:
    """Refuse numbers in whose narrow type NumPy would go on computing, once they are picked."""
    dtype = getattr(value, "dtype", np.dtype(float))
    if not (dtype.kind == "b" or dtype == np.int64 or is_exact(dtype)):
        refuse(f"a choice among numbers of {dtype} cannot be traced; give them .astype(float)")


def is_exact(dtype: Any) -> bool:
    """Whether a dtype holds every float."""
    dtype = np.dtype(dtype)
    return bool(dtype.kind == "O" or (dtype.kind in "fc" and np.can_cast(float, dtype)))
