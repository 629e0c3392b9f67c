"""Writes constraints into the standard form, once for all values of the parameters."""

import copy
import math
from typing import NamedTuple, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from monoopt._arrays import Floats, Indices
from monoopt.conic.affine import Affine, Variables
from monoopt.conic.cones import Cones
from monoopt.conic.hermitian import HermitianMatrix, dual_matrix, embedding
from monoopt.conic.parametric import ParametricProgram, Terms
from monoopt.conic.program import ConicProgram, column_matrix
from monoopt.errors import InputError


class _Rows(NamedTuple):
    """Expressions that are added to some rows, and the rows whose sizes scale them."""

    expression: Affine
    rows: Indices
    first: Indices
    second: Indices


@attrs.define
class _Section:
    """The rows of one kind of cone."""

    parts: list[_Rows] = attrs.field(factory=list)
    shapes: list[int] = attrs.field(factory=list)
    rows: int = 0

    def reserve(self, count: int) -> Indices:
        """Return the indices of that many new rows."""
        self.rows += count
        return np.arange(self.rows - count, self.rows)

    def add(self, expression: Affine) -> None:
        """Add linear rows, each of which is scaled by its own size."""
        rows = self.reserve(len(expression))
        self.parts.append(_Rows(expression, rows, rows, rows))


class ConicBuilder:
    """Collects variables and constraints, in the problem's own units.

    Attributes:
        parameters: Numbers that change from solve to solve. They are never negative, and may be
            used wherever a constant may.
    """

    def __init__(self, parameters: int = 0) -> None:
        self._leading = 1 + parameters
        self.parameters = Affine.of(Variables(slice(0, parameters), 1))
        self._signed: list[bool] = []
        self._zero, self._linear = _Section(), _Section()
        self._second_order, self._semidefinite = _Section(), _Section()

    @property
    def size(self) -> int:
        """The number of variables so far."""
        return len(self._signed)

    def copy(self) -> Self:
        """A builder that takes further variables and constraints independently of this one."""
        twin = copy.copy(self)
        twin._signed = self._signed.copy()
        twin._zero, twin._linear, twin._second_order, twin._semidefinite = (
            _Section(it.parts.copy(), it.shapes.copy(), it.rows) for it in self._sections
        )
        return twin

    def variables(self, count: int, signed: bool = False) -> Variables:
        """New variables, with no constraint.

        Unless they are `signed`, the caller vouches that an optimum has none of them negative.
        """
        span = slice(size := len(self._signed), size + count)
        self._signed += [signed] * count
        return Variables(span, self._leading + span.start)

    def covariance(self, order: int) -> HermitianMatrix:
        """A new Hermitian matrix that is positive semidefinite."""
        entries = self.variables(order * order, signed=True)
        self.semidefinite(entries)
        return HermitianMatrix(entries, order)

    def zero(self, expression: Affine) -> None:
        """Require each row to be 0."""
        self._zero.add(expression)

    def nonnegative(self, expression: Affine) -> None:
        """Require each row to be 0 or more."""
        self._linear.add(expression)

    def squares_below_product(
        self, roots: list[Affine], left: Affine, right: Affine | float
    ) -> None:
        """Require `Σ root² <= left * right`, with both factors 0 or more, in each row."""
        section, count, width = self._second_order, len(left), 2 + len(roots)
        right = Affine.of(right).broadcast(count)
        top = section.reserve(count * width)[::width]
        below = top + 1
        section.shapes += [width] * count
        # The cone's rows are left + right, left - right and twice each root.
        section.parts += [
            _Rows(left, top, top, top),
            _Rows(left, below, top, top),
            _Rows(right, top, below, below),
            _Rows(-right, below, below, below),
            *(_Rows(2 * root, top + place, top, below) for place, root in enumerate(roots, 2)),
        ]

    def semidefinite(self, entries: Affine, *, with_dual: bool = False) -> None:
        """Require a Hermitian matrix to be positive semidefinite.

        Args:
            entries: Its k² real numbers: the diagonal, then the real parts above the diagonal,
                row by row, then their imaginary parts.
            with_dual: Keep even an order of 1 or 2 in a semidefinite cone, so that `duals` returns
                its multiplier. Otherwise those become cheaper cones.
        """
        order = math.isqrt(len(entries))
        if order == 1 and not with_dual:
            self.nonnegative(entries)
        elif order == 2 and not with_dual:
            self.squares_below_product([entries[2], entries[3]], entries[0], entries[1])
        else:
            sources, factors, first, second = embedding(order)
            rows = self._semidefinite.reserve(len(sources))
            self._semidefinite.shapes.append(2 * order)
            self._semidefinite.parts.append(
                _Rows(entries[sources] * factors, rows, rows[first], rows[second])
            )

    def maximize(self, objective: Affine) -> ParametricProgram:
        """The program that maximises the sum of `objective`, which is in the variables alone."""
        gains = np.zeros((len(objective), self._leading + self.size))
        np.add.at(gains, (np.arange(len(objective))[:, None], objective.columns), objective.weights)
        gains, signed = gains[:, self._leading :], np.array(self._signed)
        return ParametricProgram(self._terms(), gains, signed, self._cones(), self._leading)

    def minimize(self, objective: Affine) -> ConicProgram:
        """The program that minimises the sum of `objective`, which is in the variables alone.

        Unlike `maximize`, this scales nothing and proves no bound. It is for a program without
        parameters whose rows and variables are of order one already.
        """
        if len(self.parameters):
            raise InputError("parameters", "`minimize` takes none; use `maximize`")
        (rows, columns, weights, _, _), cones = self._terms(), self._cones()
        cost = np.bincount(objective.columns.ravel(), objective.weights.ravel(), 1 + self.size)
        offset = np.bincount(rows, weights * (columns == 0), cones.rows).astype(float)
        order = columns.astype(np.min_scalar_type(self.size)).argsort(kind="stable")  # Radix sort.
        starts = columns[order].searchsorted(np.arange(1, self.size + 2))
        order = order[starts[0] :]
        pattern = rows[order], starts - starts[0], cones.rows
        matrix = column_matrix(-weights[order], *pattern, is_canonical=False)
        return ConicProgram(cost[1:].astype(float), matrix, offset, cones, scaled=True)

    def duals(self, dual: Floats) -> tuple[Floats, list[NDArray[np.complex128]]]:
        """Read the dual of a solution of `minimize`.

        Returns:
            The multiplier of each inequality, and the Hermitian multiplier of each semidefinite
            cone, both in the order in which they were added.
        """
        cones = self._cones()
        matrices = [dual_matrix(dual[rows], order // 2) for order, rows in cones.matrices]
        return dual[cones.zero : cones.linear], matrices

    @property
    def _sections(self) -> tuple[_Section, ...]:
        """The sections, in the order of the fields of `Cones`."""
        return self._zero, self._linear, self._second_order, self._semidefinite

    def _cones(self) -> Cones:
        return Cones(
            zero=self._zero.rows,
            nonnegative=self._linear.rows,
            second_order=tuple(self._second_order.shapes),
            semidefinite=tuple(self._semidefinite.shapes),
        )

    def _terms(self) -> Terms:
        parts: list[_Rows] = []
        starts: list[int] = []
        start = 0
        for section in self._sections:
            parts += section.parts
            starts += [start] * len(section.parts)
            start += section.rows
        expressions, *places = zip(*parts, strict=True)
        heights, widths = np.array([it.columns.shape for it in expressions]).T
        weights = np.concatenate([it.weights.ravel() for it in expressions])
        columns = np.concatenate([it.columns.ravel() for it in expressions])
        (used,) = weights.nonzero()
        # Each term that is not zero, with the index of its row among those of all parts.
        source = np.arange(heights.sum()).repeat(widths.repeat(heights))[used]
        shifts = np.array(starts).repeat(heights)
        rows, first, second = ((np.concatenate(it) + shifts)[source] for it in places)
        return Terms(rows, columns[used], weights[used], first, second)
