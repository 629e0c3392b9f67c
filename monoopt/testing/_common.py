"""What all checks share: how they fail, and the box in which they look."""

import numpy as np
from numpy.typing import ArrayLike

from monoopt._arrays import Floats
from monoopt.errors import InputError


def box(lower: ArrayLike, upper: ArrayLike) -> tuple[Floats, Floats]:
    """Both corners as vectors of one length. One of them may be a number."""
    low, high = (np.atleast_1d(np.asarray(corner, dtype=np.float64)) for corner in (lower, upper))
    if low.ndim > 1 or high.ndim > 1 or len({len(low), len(high)} - {1}) > 1:
        raise InputError("upper", f"its shape is {high.shape} and lower's {low.shape}; match them")
    low, high = np.broadcast_arrays(low, high)
    if not (np.isfinite([low, high]).all() and (low <= high).all()):
        raise InputError("upper", f"the box is {low} to {high}; give finite limits, lower first")
    return low, high


def require(condition: object, fault: str) -> None:
    """Like `assert`, but it also holds under `python -O`."""
    __tracebackhide__ = True
    if not condition:
        raise AssertionError(fault)
