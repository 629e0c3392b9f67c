"""A scaled model, and the checks that stand between a solver and a verdict."""

from collections.abc import Iterable

import attrs
import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.conic import ConicProgram
from monoopt.conic.cones import LAST_DIGITS
from monoopt.modelling._conditioning import Scaling
from monoopt.modelling._form import ConicForm
from monoopt.modelling._proof import Prover
from monoopt.modelling._repair import boundary_points, repairs
from monoopt.modelling._source import Source, VariableValues
from monoopt.search import ambient


@attrs.frozen(eq=False)
class Witness:
    """A design that meets the model as it was written.

    Attributes:
        z: The scaled variables.
        reached: The point that it reaches, in the user's units.
    """

    z: Floats
    design: VariableValues
    reached: Floats


class ScaledModel:
    """A model's conic form, scaled so that its data are of order one.

    Attributes:
        form: The scaled form.
        scaling: How it came from the compiled one.
        prover: Turns multipliers for its rows into inequalities.
    """

    def __init__(self, source: Source, form: ConicForm, scaling: Scaling | None = None) -> None:
        self._source = source
        self.scaling = scaling or Scaling.of(form)
        self.form = self.scaling.applied_to(form)
        self.prover = Prover(self.form)
        matrix = self.form.matrix
        self._rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))

    def centring(self) -> ConicProgram:
        """Return the program that maximises the slack, up to 1, by which all inequalities hold.

        The slack is the last variable, and its limit is the first inequality.
        """
        column = np.insert(self.form.cones.interior(), self.form.cones.zero, 1.0)
        return self.maximising(column, np.ones(1))

    def maximising(self, column: Floats, offset: Floats) -> ConicProgram:
        """Return the program that maximises one more variable, which has the given column.

        Further inequalities with the given offset come first. The last one limits the new
        variable. Any others hold the coordinates up.
        """
        from scipy.sparse import csc_array

        cones, matrix, added = self.form.cones, self.form.matrix, len(offset)
        size, held = matrix.shape[1], self.form.coordinates[: added - 1]
        used = np.flatnonzero(column)
        moved = self._rows + added * (self._rows >= cones.zero)
        rows = np.concatenate([moved, cones.zero + np.arange(len(held)), used])
        columns = np.concatenate([matrix.indices, held, np.full(len(used), size)])
        data = np.concatenate([matrix.data, -np.ones(len(held)), column[used]])
        order = np.lexsort((rows, columns))
        starts = np.searchsorted(columns[order], np.arange(size + 2))
        return ConicProgram(
            np.append(np.zeros(size), -1.0),
            csc_array((data[order], rows[order], starts), (len(column), size + 1)),
            np.insert(self.form.offset, cones.zero, offset),
            attrs.evolve(cones, nonnegative=cones.nonnegative + added),
        )

    def witness(self, primal: Floats | None, centre: Witness | None = None) -> Witness | None:
        """Return a design near a program's solution that passes every constraint, or `None`.

        It must pass in the conic form, and in the user's own expressions. No tolerance beyond
        rounding is safe: where terms cancel, as nulled interference does, a tiny share of them can
        outweigh all that is left.
        """
        if primal is None:
            return None
        candidates = repairs(self.form, primal[:-1], None if centre is None else centre.z)
        return self._first_valid(filter(self._is_in_cones, candidates))

    def witness_on_boundary(self, primal: Floats, least: Floats) -> Witness | None:
        """Return a design near a solution that reaches `least`, even with no room to spare.

        Coordinates for which `least` is `-inf` may fall. Each cone and the point must be met to
        rounding, since no float may lie on the boundary itself.
        """
        units, held = self.scaling.units, np.isfinite(least)
        z, fixed = primal[:-1].copy(), np.zeros(len(units), dtype=bool)
        columns = self.form.coordinates[held]
        z[columns], fixed[columns] = least[held] / units[columns], True
        with np.errstate(all="ignore"):
            candidates = boundary_points(self.form, z, fixed, units)
            return self._first_valid(
                (z for z in candidates if self._is_in_cones(z, on_edges=True)), least
            )

    def _first_valid(
        self, candidates: Iterable[Floats], least: Floats | None = None
    ) -> Witness | None:
        for z in candidates:
            unscaled = z * self.scaling.units
            design = self._source.design(unscaled)
            if (point := self._source.check(unscaled, design, least)) is not None:
                return Witness(z, design, np.minimum(unscaled[self.form.coordinates], point))
            ambient.report_trouble("a design met the conic form, but not the model as written")
        return None

    def _is_in_cones(self, z: Floats, on_edges: bool = False) -> bool:
        cones, slack = self.form.cones, self.form.slack(z)
        if not np.isfinite(slack).all():
            return False
        rounding = LAST_DIGITS * (self._row_terms(np.abs(z)) + np.abs(self.form.offset))
        if on_edges:
            inwards = cones.interior()
            inwards[: cones.linear] = 0
            slack += inwards * rounding
        margins = cones.margins(slack)
        margins[: cones.linear] += rounding[: cones.linear]
        return bool((margins >= 0).all())

    def _row_terms(self, sizes: Floats) -> Floats:
        matrix = self.form.matrix
        terms = np.abs(matrix.data) * sizes[matrix.indices]
        return np.bincount(self._rows, terms, matrix.shape[0]).astype(float, copy=False)

    def names(self, columns: Booleans) -> list[str]:
        """Return the names of the user's variables that have an entry among these columns."""
        z = columns * self.scaling.units
        low, high = self._source.design(-z), self._source.design(z)
        return [name for name in low if not np.array_equal(low[name], high[name])]
