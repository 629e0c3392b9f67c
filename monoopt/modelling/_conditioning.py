"""Scales for the rows and variables of a model that comes without."""

from functools import reduce
from typing import Any

import attrs
import numpy as np

from monoopt._arrays import Floats, Indices
from monoopt.conic.cones import triangle
from monoopt.modelling._form import ConicForm
from monoopt.modelling._limits import implied_limits

# Tuning: any scaling keeps the set, so these trade only time against the solver's accuracy.
# The rounds of iteratively reweighted least squares.
_REWEIGHTINGS = 8
# This is added to that fit's normal equations, which may be singular.
_RIDGE = 1e-9
# How far apart the sizes within one cone may be before it is recentred.
_UNBALANCED_RATIO = 1e2


@attrs.frozen(eq=False)
class Scaling:
    """A change of rows that maps the cones onto themselves, and of units. It changes no set.

    Attributes:
        steps: Sparse matrices to apply to the rows in turn. Their product would lose digits.
        units: What one scaled unit of each variable is worth.
    """

    steps: list[Any]
    units: Floats

    @classmethod
    def of(cls, form: ConicForm) -> "Scaling":
        """Return the scaling that brings the data of `form` to order one."""
        from scipy import sparse

        steps = _recentring(form)
        form = reduce(_mapped, steps, form)
        if form.cones.semidefinite:
            steps.append(_diagonal_scaling(form))
            form = _mapped(form, steps[-1])
        factors, units = _equilibrate(form)
        return cls([*steps, sparse.diags_array(factors, format="csr")], units)

    def applied_to(self, form: ConicForm) -> ConicForm:
        """Return the scaled form."""
        scaled = reduce(_mapped, self.steps, form)
        scaled.matrix.data *= self.units[scaled.matrix.indices]
        return scaled


def _recentring(form: ConicForm) -> list[Any]:
    """Return maps of unbalanced cones onto themselves, after which their rows are alike in size.

    A square is written with the rows `1 + t` and `1 - t`, a reciprocal with `x + t` and `x - t`,
    and a logarithm with `1` and its argument. No choice of units mends two that are far apart.
    """
    from scipy import sparse

    cones = form.cones
    heads = cones.starts[cones.linear :][: len(cones.second_order)]
    heads = heads[np.array(cones.second_order) > 2]
    logarithms = cones.rows - 3 * (len(cones.power) + np.arange(1, cones.exponential + 1))
    sums = _mapped(form, _block_pairs(cones.rows, heads, [1, 1, 1, -1])) if len(heads) else form
    fixed = np.diff(sums.matrix.indptr) == 0
    # Where the sum and the difference share no variable, they are the factors of a product.
    apart = abs(sums.matrix[heads]).multiply(abs(sums.matrix[heads + 1])).sum(axis=1) == 0
    squares = fixed[heads] != fixed[heads + 1]
    reciprocals = apart & ~fixed[heads] & ~fixed[heads + 1] & fixed[heads + 2]
    if not (squares.any() or reciprocals.any() or len(logarithms)):
        return []
    limits = implied_limits(form)
    sizes, factors = _row_sizes(sums, *limits), np.ones(cones.rows)
    # A generous limit says little, but a factor far below the product's root is surely unbalanced.
    smaller = np.minimum(sizes[heads], sizes[heads + 1])
    heads = heads[
        squares | (reciprocals & (_UNBALANCED_RATIO * smaller < np.abs(sums.offset[heads + 2])))
    ]
    factors[heads] = np.exp2(np.round(_log_ratios(sizes[heads + 1], sizes[heads]) / np.log(4)))
    factors[heads + 1] = 1 / factors[heads]
    # To the middle of its range, since a logarithm's argument may be needed over all of it.
    most, least = sizes[logarithms + 2], _row_sizes(sums, *limits[::-1])[logarithms + 2]
    least = np.where(least > 0, least, most / _UNBALANCED_RATIO)
    middle = np.sqrt(np.abs(least)) * np.sqrt(np.abs(np.where(np.isfinite(most), most, least)))
    shifts = _log_ratios(middle, sizes[logarithms + 1])
    factors[logarithms + 2] = np.exp(-shifts)
    ones = np.ones_like(shifts)
    halves = _block_pairs(cones.rows, heads, [0.5, 0.5, 0.5, -0.5]) @ sparse.diags_array(factors)
    moves = _block_pairs(cones.rows, logarithms, np.column_stack([ones, -shifts, 0 * ones, ones]))
    return [_block_pairs(cones.rows, heads, [1, 1, 1, -1]), moves @ halves]


def _diagonal_scaling(form: ConicForm) -> Any:
    """Return the map of each unbalanced semidefinite `S` to `D @ S @ D`, with an even diagonal."""
    from scipy import sparse

    cones = form.cones
    sizes, factors = _row_sizes(form, *implied_limits(form)), np.ones(cones.rows)
    for order, span in cones.matrices:
        rows, columns, _ = triangle(order)
        diagonal = sizes[span][rows == columns]
        largest = diagonal.max(where=np.isfinite(diagonal), initial=0, keepdims=True)
        scales = np.exp2(np.round(_log_ratios(largest, diagonal) / np.log(4)))
        factors[span] = scales[rows] * scales[columns]
    return sparse.diags_array(factors, format="csr")


def _block_pairs(size: int, firsts: Indices, entries: Any) -> Any:
    """Return the identity with a 2×2 block at each of `firsts`. `entries` lists it by rows."""
    from scipy import sparse

    others = np.setdiff1d(np.arange(size), [firsts, firsts + 1])
    rows = np.append(others, np.add.outer(firsts, [0, 0, 1, 1]))
    columns = np.append(others, np.add.outer(firsts, [0, 1, 0, 1]))
    values = np.append(np.ones(len(others)), np.broadcast_to(entries, (len(firsts), 4)))
    return sparse.csr_array((values, (rows, columns)), (size, size))


def _mapped(form: ConicForm, transform: Any) -> ConicForm:
    matrix = (transform @ form.matrix).tocsr()
    matrix.eliminate_zeros()
    return attrs.evolve(form, matrix=matrix, offset=transform @ form.offset)


def _row_sizes(form: ConicForm, low: Floats, high: Floats) -> Floats:
    """Return the most that each row can be within the limits."""
    table = form.matrix.tocoo()
    least = table.data * np.where(table.data > 0, low[table.col], high[table.col])
    return form.offset - np.bincount(table.row, least, len(form.offset))


def _log_ratios(top: Floats, bottom: Floats) -> Floats:
    """Return `log(top / bottom)`, or zero where the ratio is unknown or near enough to 1."""
    with np.errstate(all="ignore"):
        logs = np.log(top) - np.log(bottom)
    return np.where(np.isfinite(logs) & (np.abs(logs) > np.log(_UNBALANCED_RATIO)), logs, 0.0)


def _equilibrate(form: ConicForm) -> tuple[Floats, Floats]:
    """Return factors for rows and units for variables that bring the data to order one.

    They fit the logarithms of the data in absolute deviation. So the result is the same in any
    units, and a few negligible entries do not distort it.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    count, size = len(form.cones.sizes), form.matrix.shape[1]
    blocks, columns, logs = _largest_entries(form)
    # The offset is the last column, and keeps the unit 1.
    places = np.column_stack([blocks, count + columns]).ravel()
    starts = 2 * np.arange(len(logs) + 1)
    fit = sparse.csr_array((np.ones(len(places)), places, starts), (len(logs), count + size + 1))
    fit = fit[:, :-1]
    ridge, weights = _RIDGE * sparse.eye_array(count + size), np.ones(len(logs))
    for _ in range(_REWEIGHTINGS):
        weighted = fit.T * weights
        exponents = spsolve((weighted @ fit + ridge).tocsc(), -(weighted @ logs))
        weights = 1 / np.maximum(np.abs(logs + fit @ exponents), 1)
    units = np.append(np.round(exponents[count:]), 0)
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, blocks, logs + units[columns])
    factors = -np.round(np.where(np.isfinite(largest), largest, 0))
    # Powers of two scale without rounding.
    return np.exp2(factors)[form.cones.blocks], np.exp2(units[:-1])


def _largest_entries(form: ConicForm) -> tuple[Indices, Indices, Floats]:
    """Return each block and column that meet, and the binary logarithm of their largest entry."""
    entries, width = form.matrix.tocoo(), form.matrix.shape[1] + 1
    constants = np.flatnonzero(form.offset)
    rows: Indices = np.append(entries.row, constants)
    columns: Indices = np.append(entries.col, np.full(len(constants), width - 1))
    cells, inverse = np.unique(form.cones.blocks[rows] * width + columns, return_inverse=True)
    largest = np.zeros(len(cells))
    np.maximum.at(largest, inverse, np.abs(np.append(entries.data, form.offset[constants])))
    return cells // width, cells % width, np.log2(largest)
