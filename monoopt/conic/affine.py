"""Vectors of affine expressions, which is all that the builder needs of a modelling language."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from monoopt._arrays import Floats, Indices


class Affine:
    """Row i is `Σ_j weights[i, j] * symbol[columns[i, j]]`. Symbol 0 is the constant 1.

    Rows add, subtract and scale as NumPy vectors do, and a single row broadcasts.
    """

    __slots__ = ("columns", "weights")
    __array_ufunc__ = None  # Makes `array * affine` come here.

    def __init__(self, columns: Indices, weights: Floats) -> None:
        self.columns = columns
        self.weights = weights

    @staticmethod
    def of(value: "Affine | Floats | float") -> "Affine":
        """An expression as it is, or numbers as constants."""
        if isinstance(value, Affine):
            return value
        weights = np.asarray(value, dtype=float).reshape(-1, 1)
        return Affine(np.zeros(weights.shape, dtype=np.intp), weights)

    @staticmethod
    def stack(parts: Sequence["Affine"]) -> "Affine":
        """The rows of all parts, one after another."""
        heights, widths = zip(*[part.columns.shape for part in parts], strict=True)
        shape, end = (sum(heights), max(widths)), 0
        columns, weights = np.zeros(shape, dtype=np.intp), np.zeros(shape)
        for part, height, width in zip(parts, heights, widths, strict=True):
            start, end = end, end + height
            columns[start:end, :width], weights[start:end, :width] = part.columns, part.weights
        return Affine(columns, weights)

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, rows: Any) -> "Affine":
        rows = (rows, None) if isinstance(rows, int) else rows  # `None` keeps the axis of rows.
        return Affine(self.columns[rows], self.weights[rows])

    def __add__(self, other: "Affine | Floats | float") -> "Affine":
        left, right = self, Affine.of(other)
        if (rows := len(left.columns)) != len(right.columns):
            if rows == 1:
                left = left.broadcast(len(right.columns))
            else:
                right = right.broadcast(rows)
        return Affine(
            np.concatenate([left.columns, right.columns], axis=1),
            np.concatenate([left.weights, right.weights], axis=1),
        )

    def __radd__(self, other: Floats | float) -> "Affine":
        return self + other

    def __neg__(self) -> "Affine":
        return Affine(self.columns, -self.weights)

    def __sub__(self, other: "Affine | Floats | float") -> "Affine":
        return self + -other

    def __rsub__(self, other: Floats | float) -> "Affine":
        return -self + other

    def __mul__(self, factor: Floats | float) -> "Affine":
        if not isinstance(factor, np.ndarray):
            return Affine(self.columns, self.weights * factor)
        weights = self.weights * factor.reshape(-1, 1)
        return Affine(self.broadcast(len(weights)).columns, weights)

    def __rmul__(self, factor: Floats | float) -> "Affine":
        return self * factor

    def __rmatmul__(self, matrix: Floats) -> "Affine":
        matrix = np.atleast_2d(matrix)
        weights = (matrix[:, :, None] * self.weights).reshape(len(matrix), self.weights.size)
        return Affine(self.columns.reshape(1, -1).repeat(len(matrix), axis=0), weights)

    def sum(self) -> "Affine":
        """All rows added into one."""
        return Affine(self.columns.reshape(1, -1), self.weights.reshape(1, -1))

    def broadcast(self, rows: int) -> "Affine":
        """This expression with `rows` rows. Only a single row can be repeated."""
        if len(self.columns) == rows:
            return self
        if len(self.columns) != 1:
            raise ValueError(f"cannot combine {len(self)} rows with {rows}")
        return Affine(self.columns.repeat(rows, axis=0), self.weights.repeat(rows, axis=0))


class Variables(Affine):
    """A vector of variables.

    Attributes:
        span: Their place in a solution, and among a program's limits.
    """

    __slots__ = ("span",)

    def __init__(self, span: slice, first_column: int) -> None:
        self.columns, self.weights = _unit_rows(first_column, span.stop - span.start)
        self.span = span


@lru_cache(maxsize=256)
def _unit_rows(first_column: int, count: int) -> tuple[Indices, Floats]:
    columns, weights = np.arange(first_column, first_column + count)[:, None], np.ones((count, 1))
    columns.flags.writeable = weights.flags.writeable = False
    return columns, weights
