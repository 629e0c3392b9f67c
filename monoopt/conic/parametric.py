"""A conic program with parameters: scaled for each solve, and bounded from its duals."""

from typing import NamedTuple

import attrs
import numpy as np

from monoopt._arrays import Booleans, Floats, Indices
from monoopt.conic.backend import ConicSolver
from monoopt.conic.certificate import project_onto_dual_cone, weighted_sum
from monoopt.conic.cones import Cones
from monoopt.conic.program import ConicProgram, ConicStatus, column_matrix

# Tuning: a proof of infeasibility is a direction, and any multiple of it is a dual. It is scaled to
# this size, at which the bound falls below every objective, and far from overflow.
_RAY_LENGTH = 1e12
# A direction that is shorter than this is scaled less, which keeps the division finite.
_SHORTEST_RAY = 1e-100


class Terms(NamedTuple):
    """The terms of all rows. Each is divided by `sqrt(size[first] * size[second])`.

    That is a plain scaling of an inequality, and a congruence of a cone, so it changes no set.
    """

    rows: Indices
    columns: Indices
    weights: Floats
    first: Indices
    second: Indices


@attrs.frozen(eq=False)
class Outcome:
    """What one solve gave.

    Attributes:
        solution: The solver's variables, in the problem's units. They are unchecked.
        bound: For all parameters `z >= 0`, no objective is above `bound[0] + bound[1:] @ z`. It
            is derived from the duals alone, so an inexact solve makes it weaker, never false.
    """

    solution: Floats | None
    bound: Floats | None


class ParametricProgram:
    """Maximises a linear objective over constraints that are affine in some parameters.

    `ConicBuilder.maximize` makes one.
    """

    def __init__(
        self, terms: Terms, gains: Floats, signed: Booleans, cones: Cones, leading: int
    ) -> None:
        self._terms, self._gains, self._signed = terms, gains, signed
        self._cones, self._leading, self._height = cones, leading, cones.rows
        self._sizing = np.abs(terms.weights) * (terms.first == terms.second)
        # Terms in one place add up to one entry. In column order the parameters come first.
        keys = terms.columns * self._height + terms.rows
        places = np.sort(keys)
        places = np.concatenate([places[:1], places[1:][places[1:] != places[:-1]]])
        self._entry_of_term = places.searchsorted(keys)
        self._columns, self._rows = np.divmod(places, self._height)
        starts = self._columns.searchsorted(np.arange(leading, leading + len(signed) + 1))
        self._split = int(starts[0])
        self._pattern = self._rows[self._split :], starts - self._split, self._height

    def solve(
        self,
        solver: ConicSolver,
        parameters: Floats,
        limits: Floats,
        typical: Floats | None = None,
        weights: Floats | None = None,
        tolerance: float | None = None,
    ) -> Outcome:
        """Solve at one value of the parameters.

        Args:
            solver: The backend to use.
            parameters: Their values, all above 0.
            limits: `(variables, 1 + parameters)`, with no negative entry. At every `z >= 0`, an
                optimum must have `|x_j| <= limits[j, 0] + limits[j, 1:] @ z`. What the duals
                leave unexplained is charged against these. Trailing columns of zeros may be left
                out.
            typical: The size that each variable is expected to have; by default its limit.
            weights: The factor on each row of the objective; by default 1.
            tolerance: Where the solver may stop, as in `ConicProgram`. The bound stays true.
        """
        point = np.concatenate([[1.0], parameters])
        scale = limits @ point[: limits.shape[1]] if typical is None else typical
        scale = np.where(scale > 0, scale, 1.0)
        entries = self._scaled_entries(np.concatenate([point, scale]))
        gains = scale * (self._gains.sum(axis=0) if weights is None else weights @ self._gains)
        unit = float(np.abs(gains).sum()) or 1.0
        gains /= unit
        split = self._split
        matrix = column_matrix(-entries[split:], *self._pattern, is_canonical=True)
        offset = np.bincount(self._rows[:split], entries[:split], self._height).astype(float)
        claim = solver.solve(
            ConicProgram(-gains, matrix, offset, self._cones, scaled=True, tolerance=tolerance)
        )
        infeasible = claim.status is ConicStatus.INFEASIBLE
        solution = None if claim.primal is None or infeasible else claim.primal * scale
        if claim.dual is None:
            return Outcome(solution, None)
        dual = project_onto_dual_cone(claim.dual, self._cones)
        if infeasible:
            dual *= _RAY_LENGTH / max(float(np.abs(dual).max()), _SHORTEST_RAY)
        slopes, residuals = self._weak_duality(entries, gains, dual)
        bound = unit * slopes / point
        bound[: limits.shape[1]] += unit * (residuals / scale) @ limits
        return Outcome(solution, bound if np.isfinite(bound).all() else None)

    def _scaled_entries(self, scale: Floats) -> Floats:
        """The matrix's entries when all symbols, and then all rows, are of order one."""
        terms = self._terms
        symbol_sizes = scale[terms.columns]
        sizes = np.bincount(terms.first, self._sizing * symbol_sizes, self._height)
        roots = np.sqrt(np.where(sizes > 0, sizes, 1.0))
        scaled = terms.weights * symbol_sizes / (roots[terms.first] * roots[terms.second])
        return np.bincount(self._entry_of_term, scaled).astype(float, copy=False)

    def _weak_duality(self, entries: Floats, gains: Floats, dual: Floats) -> tuple[Floats, Floats]:
        """Factors with `objective <= slopes @ (1, z) + residuals @ |x|`, in scaled units.

        They come from adding `dual @ rows`, which is never negative, to the objective.
        """
        symbols = self._leading + len(gains)
        totals, margins = weighted_sum(dual, self._rows, self._columns, entries, symbols)
        residuals = totals[self._leading :] + gains
        residuals = np.where(self._signed, np.abs(residuals), residuals) + margins[self._leading :]
        return (totals + margins)[: self._leading], np.maximum(residuals, 0)
