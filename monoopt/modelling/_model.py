"""A scaled model, and the checks that stand between a solver and a verdict."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.conic import ConicProgram
from monoopt.conic.certificate import ROUNDING
from monoopt.modelling._conditioning import balance, implied_limits, recentre
from monoopt.modelling._form import Form

# For constraints that leave no room, such as equalities: a share of the size of their terms.
_TOLERANCE = 1e-8
# A margin at the centre that counts as room.
_ROOM = 1e-6
# How far to move a solution towards the centre, and which of its entries to take for zero.
_RETREATS = (0.0, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
_NEGLIGIBLE = (0.0, 1e-8, 1e-6, 1e-4)
# A variable without a limit is taken to need at most this many times the solution's size.
_REACH = 1e3


@attrs.frozen(eq=False)
class Inequality:
    """`slopes @ z[coordinates] <= offset` for every feasible `z`, in scaled units.

    Attributes:
        proven: False if it assumes a limit on a variable.
    """

    slopes: Floats
    offset: float
    proven: bool


class Model:
    """A form whose data are of order one.

    Attributes:
        form: The scaled form.
        units: What one scaled unit of each variable is worth.
    """

    def __init__(self, form: Form) -> None:
        from scipy.sparse import diags_array

        form = recentre(form)
        factors, self.units = balance(form)
        matrix = (diags_array(factors) @ form.matrix @ diags_array(self.units)).tocsr()
        self.form = attrs.evolve(form, matrix=matrix, offset=factors * form.offset)
        self._transposed: Any = matrix.T.tocsr()
        self._magnitudes: Any = abs(matrix)

    def design(self, z: Floats) -> dict[str, Any]:
        """The values of the user's variables."""
        return self.form.read(z * self.units)

    def centring(self) -> ConicProgram:
        """Maximise the slack, up to 1, by which all inequalities hold.

        The slack is the last variable, and its limit is the first inequality.
        """
        from scipy import sparse

        form, zero = self.form, self.form.cones.zero
        limit = sparse.csr_array((1, form.matrix.shape[1]))
        column = np.insert(form.cones.interior(), zero, 1.0)
        return self.maximising(self.stacked(limit), column, np.ones(1))

    def stacked(self, inequalities: Any) -> Any:
        """The matrix, with further rows ahead of its own inequalities."""
        from scipy import sparse

        matrix, zero = self.form.matrix, self.form.cones.zero
        return sparse.vstack([matrix[:zero], inequalities, matrix[zero:]], format="csr").tocsc()

    def maximising(self, stacked: Any, column: Floats, offset: Floats) -> ConicProgram:
        """Maximise one more variable, given its column and the offset of the further rows."""
        from scipy.sparse import csc_array

        cones, (rows, size) = self.form.cones, stacked.shape
        # The further rows are stored even if zero, which keeps the sparsity pattern the same.
        stored = column != 0
        stored[cones.zero : cones.zero + len(offset)] = True
        data = np.append(stacked.data, column[stored])
        indices = np.append(stacked.indices, np.flatnonzero(stored))
        return ConicProgram(
            np.append(np.zeros(size), -1.0),
            csc_array((data, indices, np.append(stacked.indptr, len(data))), (rows, size + 1)),
            np.insert(self.form.offset, cones.zero, offset),
            attrs.evolve(cones, nonnegative=cones.nonnegative + len(offset)),
        )

    def feasible(self, primal: Floats | None, centre: Floats | None = None) -> Floats | None:
        """A point near a program's solution that passes every constraint, if there is one."""
        if primal is None:
            return None
        cones = self.form.cones
        # CVXPY and PICOS write squares as differences within these cones: no tolerance is safe.
        strict = np.zeros(len(cones.sizes), dtype=bool)
        strict[cones.linear : cones.linear + len(cones.second_order)] = True
        if centre is not None:
            strict |= self._margins(centre) > _ROOM
        for z in self._repairs(primal[:-1], centre):
            terms = self._magnitudes @ np.abs(z) + np.abs(self.form.offset)
            allowed = np.where(strict, 0, _TOLERANCE * np.maximum.reduceat(terms, cones.starts))
            if (self._margins(z) >= -allowed).all():
                return z
        return None

    def _margins(self, z: Floats) -> Floats:
        return self.form.cones.margins(self.form.offset - self.form.matrix @ z)

    def _repairs(self, z: Floats, centre: Floats | None) -> Iterator[Floats]:
        from scipy.sparse.linalg import lsqr

        if zero := self.form.cones.zero:
            equalities = self.form.matrix[:zero]
            z = z + lsqr(equalities, self.form.offset[:zero] - equalities @ z)[0]
        for negligible in _NEGLIGIBLE:
            rounded = np.where(np.abs(z) < negligible, 0.0, z)
            if centre is None:
                yield rounded
            else:
                yield from (rounded + share * (centre - rounded) for share in _RETREATS)

    def inequality(self, dual: Floats, primal: Floats | None) -> Inequality:
        """What multipliers for the form's rows prove, however wrong they are.

        In the dual cones they give `(matrix.T @ y) @ z <= offset @ y`. The terms of all
        variables but the coordinates are then charged against those variables' limits.
        """
        y = self.form.cones.into_dual(dual)
        reach = _REACH * (1.0 if primal is None else np.abs(primal).max(initial=1))
        first, unlimited = self._charge(y, reach)
        # Often such a variable only occurs in idle constraints, which the proof can do without.
        for _ in range(3):
            if not unlimited.any():
                break
            cones = self.form.cones
            touched = np.maximum.reduceat(self._magnitudes @ unlimited, cones.starts) > 0
            without = np.where(touched[cones.blocks], 0.0, y)
            if np.abs(y - without).max() > _ROOM * np.abs(y).max():
                return first
            y = without
            second, unlimited = self._charge(y, reach)
            if second.proven:
                return second
        return first

    def _charge(self, y: Floats, reach: float) -> tuple[Inequality, Floats]:
        """The inequality, and a 1 for each variable whose limit it had to assume."""
        (low, high), coordinates = self.limits, self.form.coordinates
        residual = self._transposed @ y
        slopes = np.maximum(residual[coordinates], 0)
        residual[coordinates] -= slopes
        worst = np.where(residual > 0, low, np.where(residual < 0, high, 0.0))
        unlimited = ~np.isfinite(worst)
        worst[unlimited] = reach * np.sign(worst[unlimited])
        rounding = np.abs(y) @ (np.abs(self.form.offset) + self._magnitudes @ np.abs(worst))
        offset = self.form.offset @ y - residual @ worst + ROUNDING * rounding
        return Inequality(slopes, float(offset), not unlimited.any()), unlimited.astype(float)

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """Lower and upper limits on the scaled variables."""
        return implied_limits(self.form)
