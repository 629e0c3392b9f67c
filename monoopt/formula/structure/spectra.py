"""The matrices of quadratic forms, and proven bounds on their eigenvalues.

An eigenvalue is estimated, and then proven by a Cholesky factorisation of the shifted matrix; see
Rump, "Verification of positive definiteness".
"""

import math
import sys
from collections.abc import Iterable
from functools import cached_property

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import UNDERFLOW, Node, current
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting import algebra
from monoopt.formula.structure.sums import quadratic_sums

EPSILON = sys.float_info.epsilon
# Tuning: the shift beyond an estimated eigenvalue, in roundings of the matrix's norm for each row.
_SHIFT = 4  # With less, the factorisation may fail, and the norm is then the bound.


@attrs.frozen(eq=False)
class Quadratic:
    """A form that is within `error * x @ x` of `x @ matrix @ x`, even in the user's floats."""

    matrix: Floats
    error: float

    @classmethod
    def of(cls, weights: Floats, left: Floats, right: Floats) -> "Quadratic":
        """`weights @ ((left @ x) * (right @ x))`."""
        left = weights[:, None] * left
        matrix, sizes = left.T @ right, abs(left).T @ abs(right)
        # Each entry is a sum of one product for each term, here and for the user, whose factors
        # are sums over the variables. Eight more cover the weights. A row sum bounds the norm.
        roundings = sum(left.shape) + 8
        error = roundings * EPSILON * row_norm((sizes + sizes.T) / 2) + UNDERFLOW
        return cls((matrix + matrix.T) / 2, error)

    @cached_property
    def least(self) -> float:
        """The form is at least this times `x @ x`."""
        return -_above(largest_eigenvalue(-self.matrix), self.error)

    @cached_property
    def most(self) -> float:
        """The form is at most this times `x @ x`."""
        return _above(largest_eigenvalue(self.matrix), self.error)

    def limits(self, low: float, high: float) -> tuple[float, float]:
        """Those of the form, where `x @ x` is within these."""
        least, most = (
            min(self.least * low, self.least * high),
            max(self.most * low, self.most * high),
        )
        return math.nextafter(least, -math.inf), math.nextafter(most, math.inf)


def largest_eigenvalue(matrix: Floats, estimate: float | None = None) -> float:
    """A number that no eigenvalue of a symmetric matrix exceeds, whatever the estimate."""
    size, norm = len(matrix), row_norm(matrix)
    if not norm < math.inf:
        return math.inf
    if estimate is None:
        estimate = float(np.linalg.eigvalsh(matrix)[-1])
    shift = estimate + _SHIFT * size * EPSILON * norm + UNDERFLOW
    shifted = shift * np.eye(size) - matrix
    try:
        is_definite = math.isfinite(np.linalg.cholesky(shifted)[-1, -1])
    except np.linalg.LinAlgError:
        is_definite = False
    if not is_definite:
        return norm
    # The factor's product is semidefinite, and its entry i, j is off by at most (n + 3) u times
    # sqrt(m_ii m_jj), with the shift's own rounding. The norm of those roots' matrix is the trace.
    return _above(shift, (size + 3) * EPSILON * float(shifted.trace()) + UNDERFLOW)


def limits_of_ellipsoids(limits: list[kernel.NodeLimits]) -> list[kernel.NodeLimits]:
    """What definite forms that are limited imply for their variables. Intervals lose far more."""
    objective = kernel.Linear(0.0, {})
    nodes = current().below(limit.node for limit in limits)
    leaves, sums = quadratic_sums(kernel.Program([*nodes, objective], objective, limits))
    highest, found = {limit.node: limit.high + 2 * limit.slack for limit in limits}, []
    for it in sums:
        used = np.flatnonzero(it.left.any(axis=0) | it.right.any(axis=0))
        is_homogeneous = len(leaves) not in used and not (it.rest.weights or it.rest.constant)
        if is_homogeneous and 0 < (high := highest.get(it.node, 0.0)) < math.inf:
            least = Quadratic.of(it.weights, it.left[:, used], it.right[:, used]).least
            if least > 0:  # The slack of the new limits covers these roundings.
                radius = (high if it.is_norm else math.sqrt(high)) / math.sqrt(least)
                found += [kernel.NodeLimits(leaves[i], -radius, radius, 0.0) for i in used]
    return found


def squared_norm(variables: Iterable[Node]) -> LinearForm:
    """`x @ x`."""
    squares = [algebra.power(LinearForm.of(variable), 2.0) for variable in variables]
    return LinearForm.sum([1.0] * len(squares), squares)


def row_norm(matrix: Floats) -> float:
    """The largest absolute row sum, rounded up. It bounds the eigenvalues of a symmetric matrix."""
    return float(abs(matrix).sum(axis=1).max()) * (1 + len(matrix) * EPSILON)


def _above(a: float, b: float) -> float:
    return math.nextafter(a + b, math.inf)
