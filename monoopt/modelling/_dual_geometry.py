"""How far multipliers can move within the dual cones. Blocks of zeros stay where they are."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from monoopt._arrays import Booleans, Floats, Indices
from monoopt.conic.certificate import ROUNDING
from monoopt.conic.cones import Cones, triangle, unpack


def holds_box(y: Floats, radii: Floats, cones: Cones) -> Booleans:
    """Return, for each block, whether its dual cone holds every point within `radii` of `y`."""
    radii = radii + ROUNDING * np.abs(y)  # This covers the rounding of the tests below.
    low, high = y - radii, y + radii
    held: list[Any] = [np.ones(cones.zero, bool), low[cones.zero : cones.linear] >= 0]
    seconds, exponentials, powers = _layout(cones)
    if len(seconds):
        sizes = np.abs(y) + radii
        sizes[seconds] = 0
        span = slice(cones.linear, cones.linear + sum(cones.second_order))
        held.append(low[seconds] >= np.hypot.reduceat(sizes[span], seconds - cones.linear))
    held += [[_is_definite(y[span], radii[span], order)] for order, span in cones.matrices]
    with np.errstate(all="ignore"):
        # `(u, v, w)` is held if `v >= u * (1 + log(-w / u))`, which is convex in `u`.
        u = np.array([low[exponentials], high[exponentials]])
        v, w = low[exponentials + 1], low[exponentials + 2]
        least = u * (1 + np.log(-w / u)) + ROUNDING * np.abs(u)
        curved = (u < 0).all(axis=0) & (w > 0) & (v >= least).all(axis=0)
        held.append(curved | (~u.any(axis=0) & (v >= 0) & (w >= 0)))
        p, u, v = np.array(cones.power), low[powers], low[powers + 1]
        mean = (u / p) ** p * (v / (1 - p)) ** (1 - p)
        held.append((u >= 0) & (v >= 0) & (mean >= (np.abs(y) + radii)[powers + 2]))
    return np.concatenate(held).astype(bool)


def _layout(cones: Cones) -> tuple[Indices, Indices, Indices]:
    """Return the first rows of the second-order, of the exponential and of the power cones."""
    counts = [cones.linear, len(cones.second_order), len(cones.semidefinite), cones.exponential]
    _, seconds, _, exponentials, powers = np.split(cones.starts, np.cumsum(counts))
    return seconds, exponentials, powers


def _is_definite(packed: Floats, radii: Floats, order: int) -> bool:
    """Whether all matrices within `radii` are semidefinite, by Weyl's inequality."""
    matrix, spread = unpack(packed, order), unpack(radii, order)
    kept = matrix.diagonal() > 0
    if spread[~kept].any() or not kept.any():
        return not spread.any()
    roots = np.sqrt(matrix.diagonal()[kept])
    matrix, spread = (m[np.ix_(kept, kept)] / np.outer(roots, roots) for m in (matrix, spread))
    return bool(np.linalg.eigvalsh(matrix)[0] >= spread.sum(axis=1).max())


def dikin_axes(y: Floats, cones: Cones) -> Any:
    """Return the axes of the Dikin ellipsoid around `y` in the dual cones, as sparse columns."""
    from scipy import sparse

    linear = np.append(np.full(cones.zero, np.abs(y).max()), y[cones.zero : cones.linear])
    with np.errstate(all="ignore"):
        curved = [np.nan_to_num(axes, posinf=0, neginf=0) for axes in _curved_axes(y, cones)]
    return sparse.csr_array(sparse.block_diag([sparse.diags_array(linear), *curved]))


def _curved_axes(y: Floats, cones: Cones) -> Iterator[Floats]:
    seconds, exponentials, powers = _layout(cones)
    for start, size in zip(seconds, cones.second_order, strict=True):
        head, tail = y[start], y[start + 1 : start + size]
        radius = np.linalg.norm(tail)
        edges = np.column_stack([[1, 1], np.outer([1, -1], tail / (radius or 1))]) / np.sqrt(2)
        lengths = np.array([head + radius, head - radius])
        across = np.sqrt(lengths.prod())
        yield across * np.eye(size) + edges.T * (lengths - across) @ edges
    for order, span in cones.matrices:
        rows, columns, weights = triangle(order)
        matrix = unpack(y[span], order)
        kept, root = np.ix_(*2 * [matrix.diagonal() > 0]), np.zeros((order, order))
        values, vectors = np.linalg.eigh(matrix[kept])
        root[kept] = vectors * np.sqrt(np.abs(values))
        left, right = root[rows], root[columns]
        products = left[:, rows] * right[:, columns] + left[:, columns] * right[:, rows]
        yield products * np.outer(weights, weights / 2)
    for u, v, w in y[exponentials[:, None] + np.arange(3)]:
        gap = v - u * (1 + np.log(-w / u))
        normal, bend = np.array([-np.log(-w / u), 1, -u / w]), np.array([1 / u, 0, -1 / w])
        yield _inverse_root([normal / gap, np.sqrt(-u / gap) * bend, [1 / u, 0, 0], [0, 0, 1 / w]])
    for (u, v, w), p in zip(y[powers[:, None] + np.arange(3)], cones.power, strict=True):
        mean = (u / p) ** p * (v / (1 - p)) ** (1 - p)
        normals = [
            np.array([p * mean / u, (1 - p) * mean / v, s]) / (mean + s * w) for s in (1, -1)
        ]
        bend = np.sqrt(p * (1 - p) * mean / (mean - abs(w))) * np.array([1 / u, -1 / v, 0])
        yield _inverse_root([*normals, bend, [1 / u, 0, 0], [0, 1 / v, 0]])


def _inverse_root(factor: list[Any]) -> Floats:
    """Return the ellipsoid's axes for a barrier whose Hessian is `factor.T @ factor`."""
    if not np.isfinite(factor).all():
        return np.zeros((3, 3))
    _, values, vectors = np.linalg.svd(np.array(factor))
    return np.asarray(vectors.T / values)
