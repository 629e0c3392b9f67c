"""The one standard form that every backend solves.

    minimise  cost @ x   subject to   offset - matrix @ x  in  K

K is a product of cones, in the order of the fields of `Cones`. The dual `y` lies in the dual
cone and satisfies `cost + matrix.T @ y = 0`; the optimal value is `-offset @ y`.

A second-order cone's rows are `(t, z)` with `|z| <= t`. A semidefinite cone's rows are the upper
triangle by columns (11, 12, 22, 13, 23, 33, ...), with off-diagonal entries times sqrt(2).
"""

from enum import StrEnum
from functools import cache
from typing import TYPE_CHECKING

import attrs
import numpy as np

from monoopt._arrays import Floats, Indices

if TYPE_CHECKING:
    from scipy.sparse import csc_array


@attrs.frozen
class Cones:
    """The cones of a program, in row order.

    Attributes:
        zero: How many rows are equalities.
        nonnegative: How many rows are inequalities.
        second_order: The number of rows of each second-order cone.
        semidefinite: The order of each real symmetric matrix.
    """

    zero: int = 0
    nonnegative: int = 0
    second_order: tuple[int, ...] = ()
    semidefinite: tuple[int, ...] = ()

    @property
    def rows(self) -> int:
        """The number of rows in all."""
        triangles = sum(order * (order + 1) // 2 for order in self.semidefinite)
        return self.zero + self.nonnegative + sum(self.second_order) + triangles


@attrs.frozen(eq=False)
class ConicProgram:
    """Minimise `cost @ x` while `offset - matrix @ x` stays in `cones`.

    A program is `scaled` if its rows and variables are of order one already. A solver's own
    scaling, which sees only the matrix, then costs accuracy.
    """

    cost: Floats
    matrix: "csc_array[np.float64]"
    offset: Floats
    cones: Cones
    scaled: bool = False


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


@cache
def triangle(order: int) -> tuple[Indices, Indices, Floats]:
    """The row, column and weight of each packed entry of a symmetric matrix."""
    columns, rows = np.tril_indices(order)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2))


def pack(matrix: Floats) -> Floats:
    """A symmetric matrix as the rows of a semidefinite cone."""
    rows, columns, weights = triangle(len(matrix))
    return matrix[rows, columns] * weights


def unpack(packed: Floats, order: int) -> Floats:
    """The inverse of `pack`."""
    rows, columns, weights = triangle(order)
    matrix = np.empty((order, order))
    matrix[rows, columns] = matrix[columns, rows] = packed / weights
    return matrix
