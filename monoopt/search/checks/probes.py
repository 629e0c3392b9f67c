"""Pairs of points on which to try whether a function is monotonic."""

from functools import lru_cache

import attrs
import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.problem import Problem

# Tuning: more pairs catch more functions that are not monotonic, and delay every search.
# So many are spread over the box, for a vectorised function and for a costly one.
_CHEAP_PAIRS = 64
_COSTLY_PAIRS = 16
# A ladder is a series of pairs that closes in on a corner, down to 10**-12 of the box's width.
_DECADES = 12
_MOST_LADDERS = 64


@attrs.frozen(eq=False)
class Pairs:
    """Points of the box, `(pairs, dim)`, and for each another that is nowhere lower.

    Attributes:
        spread: So many come first and are spread over the box. The rest close in on its corners.
        integer: Which coordinates only take whole numbers.
    """

    low: Floats
    high: Floats
    spread: int
    integer: Booleans


def ordered_pairs(problem: Problem, *, along_axes: bool = True) -> Pairs:
    """The pairs for `problem`. Without `along_axes`, only the diagonal leads to the corners."""
    lower, upper = problem.lower, problem.upper
    shares, spread = _shares(lower.size, problem.vectorized, along_axes)
    points = np.minimum(np.maximum((1 - shares) * lower + shares * upper, lower), upper)
    low, high = (
        np.where(problem.integer, np.round(points), points) if problem.integer.any() else points
    )
    return Pairs(low, np.maximum(low, high), spread, problem.integer)


def points_between(problem: Problem, corner: Floats, point: Floats) -> Floats:
    """Points that are spread between a `corner` of the box and `point`, `(points, dim)`."""
    shares, spread = _shares(point.size, True, True)
    points = corner + shares[1, :spread] * (point - corner)
    points = np.minimum(np.maximum(points, problem.lower), problem.upper)
    return np.where(problem.integer, np.round(points), points)


@lru_cache(maxsize=8)
def _shares(dim: int, is_cheap: bool, along_axes: bool) -> tuple[Floats, int]:
    spread = _spread(dim, _CHEAP_PAIRS if is_cheap else _COSTLY_PAIRS)
    ladders = _ladders(dim, along_axes and dim > 1)
    return np.concatenate([spread, ladders], axis=1), spread.shape[1]


def _spread(dim: int, count: int) -> Floats:
    """Pairs in the unit box, `(2, pairs, dim)`, crowded near the corners where small sets lie."""
    count = max(count, dim + 1)  # A function of one point would fit a batch of `dim` points.
    random = np.random.default_rng(0)
    low = random.random((count, dim)) * random.random((count, 1)) ** 2
    low[1::3] = 1 - low[1::3]
    low[::6] = 0
    moves = np.eye(dim)[np.arange(count) % dim]
    moves[dim + 2 :: 5] = 1
    high = low + moves * (1 - low) * np.sqrt(random.random((count, 1)))
    low[-1], high[-1] = 0, 1
    return np.array([low, high])


def _ladders(dim: int, along_axes: bool) -> Floats:
    """Pairs that close in on corners of the unit box, two decades at a time.

    In a generous box, all that a function does may happen within a millionth of one end.
    """
    rungs = np.append(0, 10.0 ** np.arange(-_DECADES, 0, 2))
    steps = np.array([rungs[:-1], rungs[1:]])
    ends = [steps[:, :, None], 1 - steps[::-1, :, None]]
    ladders = [end.repeat(dim, axis=2) for end in ends]
    # One variable nears either end, while the others rest at their lower or their upper limits.
    edges = [(end, rest, axis) for end in ends for rest in (0, 1) for axis in range(dim)]
    for end, rest, axis in edges[: _MOST_LADDERS * along_axes]:
        ladders.append(np.where(np.arange(dim) == axis, end, rest))
    return np.concatenate(ladders, axis=1)
