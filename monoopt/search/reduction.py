"""Shrinking boxes from both corners, by bisection along each edge."""

from collections.abc import Callable

import numpy as np

from monoopt._arrays import Booleans, Floats


def reduce_towards(
    anchor: Floats,
    corner: Floats,
    keeps: Callable[[Floats], Booleans],
    integer: Booleans,
    steps: int,
) -> None:
    """Move `corner`, in place, towards the opposite corner `anchor` of each box.

    Args:
        anchor: `(dim, boxes)`.
        corner: `(dim, boxes)`.
        keeps: Takes `(points, dim)`. Where it fails on an edge from the anchor, it must fail on
            all of the box from there on.
        integer: Which variables are whole numbers.
        steps: How often to bisect.
    """
    dim, count = anchor.shape
    trials = np.empty((dim, dim, count))
    trials[:] = anchor[:, None]
    edges = trials.reshape(dim * dim, count)[:: dim + 1]
    points = trials.reshape(dim, dim * count).T
    whole = np.flatnonzero(integer)
    inwards = np.sign(anchor[whole] - corner[whole])
    kept = anchor
    for _ in range(steps):
        middle = (kept + corner) / 2
        if len(whole):
            middle[whole] = np.where(inwards < 0, np.ceil(middle[whole]), np.floor(middle[whole]))
            middle += 0.0  # Rounding up can give -0.0.
        edges[:] = middle
        holds = keeps(points).reshape(dim, count)
        kept = np.where(holds, middle, kept)
        if len(whole):
            middle[whole] += inwards * (middle[whole] != anchor[whole])
        np.copyto(corner, middle, where=~holds)
