"""The cones of a program: their layout, and the geometry of each kind.

| Cone | Its rows | Hold if |
|---|---|---|
| second order | `(t, z)` | `|z| <= t` |
| semidefinite | the upper triangle by columns, off the diagonal times sqrt(2) | `S >= 0` |
| exponential | `(a, b, c)` | `b * exp(a / b) <= c`, with `b >= 0` |
| power | `(a, b, c)` | `a**p * b**(1 - p) >= |c|`, with `a, b >= 0` |

A *block* is one linear row, or one other cone.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from monoopt._arrays import Floats, Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Soundness: this is an engineering margin, as a share of the size of a result's terms. It is what
# 32 roundings of ε / 2 each can lose, and must exceed the error of a few operations.
LAST_DIGITS = 16 * float(np.finfo(float).eps)

# Tuning:
# The exponential's tangents touch it here. Any is true; more are tighter, and add rows.
_TANGENT_POINTS = (0.0, 4.0, 8.0, 16.0, 32.0)
# Levelling shifts an exponent by at most this. More would level further, and risk overflow.
_MOST_SHIFT = 60.0
# An eigenvalue below this share of the largest is taken for a solver's zero, and gives a normal.
_NULL_SHARE = 1e-8


@attrs.frozen
class Cones:
    """The cones of a program, in row order.

    Attributes:
        zero: How many rows are equalities.
        nonnegative: How many rows are inequalities.
        second_order: The number of rows of each second-order cone.
        semidefinite: The order of each real symmetric matrix.
        exponential: How many exponential cones there are, of three rows each.
        power: The exponent `p` of each power cone, of three rows each.
    """

    zero: int = 0
    nonnegative: int = 0
    second_order: tuple[int, ...] = ()
    semidefinite: tuple[int, ...] = ()
    exponential: int = 0
    power: tuple[float, ...] = ()

    @cached_property
    def kinds(self) -> frozenset[str]:
        """The names of the fields that hold a cone."""
        return frozenset(name for name in attrs.fields_dict(Cones) if getattr(self, name))

    @property
    def rows(self) -> int:
        """The number of rows in all."""
        triangles = sum(order * (order + 1) // 2 for order in self.semidefinite)
        triples = 3 * (self.exponential + len(self.power))
        return self.linear + sum(self.second_order) + triangles + triples

    @property
    def linear(self) -> int:
        """The number of linear rows."""
        return self.zero + self.nonnegative

    @cached_property
    def sizes(self) -> Indices:
        """The number of rows of each block."""
        triangles = [order * (order + 1) // 2 for order in self.semidefinite]
        sizes = [1] * self.linear + [*self.second_order, *triangles]
        sizes += [3] * (self.exponential + len(self.power))
        return np.array(sizes, dtype=np.intp)

    @cached_property
    def starts(self) -> Indices:
        """The first row of each block."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def blocks(self) -> Indices:
        """The block of each row."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def curved(self) -> list[tuple["_Cone", slice]]:
        """Each block that is not linear, with its rows."""
        cones: list[_Cone] = [*map(_SecondOrder, self.second_order)]
        cones += [*map(_Semidefinite, self.semidefinite)] + [_Exponential()] * self.exponential
        cones += map(_Power, self.power)
        spans = zip(cones, self.starts[self.linear :], self.sizes[self.linear :], strict=True)
        return [(cone, slice(start, start + size)) for cone, start, size in spans]

    @cached_property
    def matrices(self) -> list[tuple[int, slice]]:
        """The order and the rows of each semidefinite block."""
        return [(cone.order, rows) for cone, rows in self.curved if isinstance(cone, _Semidefinite)]

    def interior(self) -> Floats:
        """A direction into every cone that has an interior."""
        linear = [np.zeros(self.zero), np.ones(self.nonnegative)]
        return np.concatenate(linear + [cone.interior() for cone, _ in self.curved])

    def margins(self, slack: Floats) -> Floats:
        """For each block, a number that is negative if and only if `slack` is outside."""
        curved = [cone.margin(slack[rows]) for cone, rows in self.curved]
        return np.concatenate([-np.abs(slack[: self.zero]), slack[self.zero : self.linear], curved])

    def levelling(self, slack: Floats, least: float) -> Any:
        """A sparse matrix that maps the cones onto themselves, and `slack` to a size of about 1.

        Where `slack` is nearer to an edge than `least`, it magnifies by `1 / least`.
        """
        from scipy import sparse

        linear = sparse.diags_array(1 / np.maximum(np.abs(slack[: self.linear]), least))
        curved = [cone.levelling(slack[rows], least) for cone, rows in self.curved]
        return sparse.block_diag([linear, *curved], format="csr")

    @cached_property
    def tangents(self) -> Any:
        """A sparse matrix whose product with any point of the cones is not negative."""
        from scipy import sparse

        tables = [(np.arange(self.linear)[:, None], [1.0]), (np.arange(self.zero)[:, None], [-1.0])]
        for cone, rows in self.curved:
            tables += [(np.add(rows.start, places), weights) for places, weights in cone.tangents()]
        values = np.concatenate([np.broadcast_to(w, places.shape).ravel() for places, w in tables])
        columns = np.concatenate([places.ravel() for places, _ in tables])
        lengths = np.concatenate([np.full(*places.shape) for places, _ in tables])
        starts = np.append(0, np.cumsum(lengths))
        return sparse.csr_array((values, columns, starts), (len(lengths), self.rows))


@attrs.frozen
class _SecondOrder:
    size: int

    def interior(self) -> Floats:
        return np.append(1.0, np.zeros(self.size - 1))

    def margin(self, slack: Floats) -> float:
        return float(slack[0] - np.linalg.norm(slack[1:]))

    def normals(self, slack: Floats) -> Floats:
        """Rows that are normal to the edge of the cone near `slack`."""
        return np.append(1.0, -slack[1:] / (np.linalg.norm(slack[1:]) or 1))[None]

    def levelling(self, slack: Floats, least: float) -> Floats:
        """Each of the two edges in the plane of `slack` is scaled by itself."""
        radius = float(np.linalg.norm(slack[1:]))
        if radius == 0:
            return np.eye(self.size) / max(abs(slack[0]), least)
        edges = np.column_stack([[1, 1], np.outer([1, -1], slack[1:] / radius)]) / np.sqrt(2)
        factors = 1 / np.maximum(np.abs(edges @ slack), least)
        across = np.sqrt(factors.prod())
        return np.asarray(across * np.eye(self.size) + edges.T * (factors - across) @ edges)

    def tangents(self) -> Iterator[tuple[Any, Any]]:
        """Yield `(places, weights)`. Each row of places has `weights @ slack[row] >= 0`."""
        pairs = np.column_stack([np.zeros(self.size, np.intp), np.arange(self.size)])
        yield pairs, [1.0, 1.0]
        yield pairs[1:], [1.0, -1.0]


@attrs.frozen
class _Semidefinite:
    order: int

    def interior(self) -> Floats:
        return pack(np.eye(self.order))

    def margin(self, slack: Floats) -> float:
        """The least eigenvalue at a unit diagonal, where large entries hide no negative one."""
        matrix = unpack(slack, self.order)
        kept = matrix.diagonal() > 0
        if matrix[~kept].any() or not kept.any():
            return -float(np.abs(matrix[~kept]).max())
        roots = np.sqrt(matrix.diagonal()[kept])
        balanced = matrix[np.ix_(kept, kept)] / roots / roots[:, None]
        return float(np.linalg.eigvalsh(balanced)[0]) + LAST_DIGITS

    def normals(self, slack: Floats) -> Floats:
        values, vectors = np.linalg.eigh(unpack(slack, self.order))
        null = vectors.T[values <= max(values[0], _NULL_SHARE * values[-1])]
        products = [np.outer(one, other) for i, one in enumerate(null) for other in null[i:]]
        return np.array([pack(product + product.T) / 2 for product in products])

    def levelling(self, slack: Floats, least: float) -> Floats:
        """The congruence with the inverse root of `slack`."""
        values, vectors = np.linalg.eigh(unpack(slack, self.order))
        root = vectors / np.sqrt(np.maximum(np.abs(values), least))
        units = np.eye(len(slack))
        return np.array([pack(root.T @ unpack(unit, self.order) @ root) for unit in units]).T

    def tangents(self) -> Iterator[tuple[Any, Any]]:
        rows, columns, _ = triangle(self.order)
        diagonal, others = np.flatnonzero(rows == columns), np.flatnonzero(rows != columns)
        triples = np.column_stack([diagonal[rows[others]], diagonal[columns[others]], others])
        yield diagonal[:, None], [1.0]
        yield triples, [1.0, 1.0, np.sqrt(2)]
        yield triples, [1.0, 1.0, -np.sqrt(2)]


class _Exponential:
    def interior(self) -> Floats:
        return np.array([-1.0, 1.0, 1.0])

    def margin(self, slack: Floats) -> float:
        a, b, c = slack
        if b > 0 and c > 0:
            return float(min(b * (np.log(c) - np.log(b)) - a, b, c))
        return float(min(c, 0, -a) if b == 0 else -np.abs(slack).max())

    def normals(self, slack: Floats) -> Floats:
        _, b, c = slack
        if b > 0 and c > 0:
            return np.array([[-1, np.log(c) - np.log(b) - 1, b / c]])
        return np.eye(3)[1:][slack[1:] <= 0]

    def levelling(self, slack: Floats, least: float) -> Floats:
        """Dividing `c` by `exp(shift)` takes `shift * b` from `a`."""
        a, b, c = slack[0], max(abs(slack[1]), least), max(slack[2], np.finfo(float).tiny)
        shift = np.clip(max(a / b, np.log(c / b)), -_MOST_SHIFT, _MOST_SHIFT)
        return np.array([[1 / b, -shift / b, 0], [0, 1 / b, 0], [0, 0, np.exp(-shift) / b]])

    def into_dual(self, vector: Floats) -> Floats:
        """The dual cone holds `(u, v, w)` if `u < 0` and `v >= u + u * log(-w / u)`."""
        u, v, w = vector
        if u < 0 < w:
            return np.array([u, max(v, u + u * (np.log(w) - np.log(-u))), w])
        return np.array([0.0, max(v, 0), max(w, 0)])

    def tangents(self) -> Iterator[tuple[Any, Any]]:
        yield [[1], [2]], [1.0]
        yield (
            [[0, 1, 2]] * len(_TANGENT_POINTS),
            [[-1, at - 1, np.exp(-at)] for at in _TANGENT_POINTS],
        )


@attrs.frozen
class _Power:
    exponent: float

    def interior(self) -> Floats:
        return np.array([1.0, 1.0, 0.0])

    def margin(self, slack: Floats) -> float:
        a, b, c = slack
        return float(min(a, b, self._mean(max(a, 0), max(b, 0)) - abs(c)))

    def normals(self, slack: Floats) -> Floats:
        (a, b, c), p = slack, self.exponent
        if a > 0 and b > 0:
            mean = self._mean(a, b)
            return np.array([[p * mean / a, (1 - p) * mean / b, -np.sign(c)]])
        return np.eye(3)[[a <= 0, b <= 0, True]]

    def levelling(self, slack: Floats, least: float) -> Floats:
        a, b = np.maximum(np.abs(slack[:2]), least)
        return np.diag([1 / a, 1 / b, 1 / self._mean(a, b)])

    def into_dual(self, vector: Floats) -> Floats:
        u, v = np.maximum(vector[:2], 0)
        limit = self._mean(u / self.exponent, v / (1 - self.exponent))
        return np.array([u, v, np.clip(vector[2], -limit, limit)])

    def tangents(self) -> Iterator[tuple[Any, Any]]:
        yield [[0], [1]], [1.0]
        yield [[0, 1, 2]] * 2, [[self.exponent, 1 - self.exponent, sign] for sign in (1, -1)]

    def _mean(self, a: float, b: float) -> float:
        return float(a**self.exponent * b ** (1 - self.exponent))


_Cone = _SecondOrder | _Semidefinite | _Exponential | _Power


def dual_membership(cones: Cones) -> "csr_array[np.float64]":
    """The matrix that maps the dual cone, and nothing else, into `cones`.

    | Cone | `(u, v, w)` is in its dual if the cone holds |
    |---|---|
    | exponential | `(u - v, -u, w)` |
    | power | `(u / p, v / (1 - p), w)` |

    The dual of the zero cone is the whole space, and the other cones are their own duals.
    """
    from scipy import sparse

    blocks = [np.array([[1.0, -1, 0], [-1, 0, 0], [0, 0, 1]])] * cones.exponential
    blocks += [np.diag([1 / p, 1 / (1 - p), 1]) for p in cones.power]
    kept = np.arange(cones.rows - 3 * len(blocks)) >= cones.zero
    parts = [sparse.diags_array(kept.astype(float)), *map(sparse.coo_array, blocks)]
    return sparse.csr_array(sparse.block_diag(parts))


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
