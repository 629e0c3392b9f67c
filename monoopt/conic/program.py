"""The one standard form that every backend solves.

    minimise  cost @ x   subject to   offset - matrix @ x  in  K

K is a product of cones, in the order of the fields of `Cones`. The dual `y` lies in the dual
cone and satisfies `cost + matrix.T @ y = 0`; the optimal value is `-offset @ y`.
"""

from enum import StrEnum
from functools import lru_cache
from typing import TYPE_CHECKING

import attrs
import numpy as np

from monoopt._arrays import Floats, Indices
from monoopt.conic.cones import Cones

if TYPE_CHECKING:
    from scipy.sparse import csc_array


@attrs.frozen(eq=False)
class ConicProgram:
    """Minimise `cost @ x` while `offset - matrix @ x` stays in `cones`.

    A program is `scaled` if its rows and variables are of order one already. A solver's own
    scaling, which sees only the matrix, then costs accuracy.

    A `tolerance` says that residuals and a gap of that size will do, so a backend may stop there.
    Without one, it solves as well as it can.
    """

    cost: Floats
    matrix: "csc_array[np.float64]"
    offset: Floats
    cones: Cones
    scaled: bool = False
    tolerance: float | None = None


def column_matrix(
    entries: Floats, rows: Indices, starts: Indices, height: int, *, is_canonical: bool
) -> "csc_array[np.float64]":
    """Return `csc_array((entries, rows, starts))` without SciPy's checks, which take far longer.

    It `is_canonical` if the rows of each column rise strictly. If not, they are sorted and summed.
    """
    empty = _empty_matrix(height, len(starts) - 1)
    matrix = object.__new__(type(empty))
    vars(matrix).update(vars(empty))
    matrix.data = entries
    matrix.indices, matrix.indptr = rows.astype(np.int32), starts.astype(np.int32)
    matrix.has_canonical_format = matrix.has_sorted_indices = is_canonical
    if not is_canonical:
        matrix.sum_duplicates()
    return matrix


@lru_cache(maxsize=256)
def _empty_matrix(height: int, width: int) -> "csc_array[np.float64]":
    from scipy.sparse import csc_array

    return csc_array((height, width))


class ConicStatus(StrEnum):
    """What a backend claims. Bounds are derived from its numbers, never from this word."""

    SOLVED = "solved"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    FAILED = "failed"


@attrs.frozen(eq=False)
class ConicSolution:
    """A backend's answer.

    Attributes:
        status: Its claim.
        primal: `x`, if it has one.
        dual: `y`, if it has one. With `INFEASIBLE` this is the proof: `y` is in the dual cone,
            `matrix.T @ y = 0` and `offset @ y < 0`.
    """

    status: ConicStatus
    primal: Floats | None = None
    dual: Floats | None = None
