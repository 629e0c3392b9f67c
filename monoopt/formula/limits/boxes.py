"""Boxes with open sides. A side is open if its limit is infinite, or so large as to mean that."""

from collections.abc import Iterable

import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.formula.graph import Node

Box = tuple[Floats, Floats]
# Tuning: a limit is kept whatever these are.
NO_LIMIT = 1e15  # Users write such numbers for "none", so the search takes no scale from them.
_NO_LIMIT_RATIO = 1e6  # It must also dwarf the other limit.


def open_sides(lower: Floats, upper: Floats) -> tuple[Booleans, Booleans]:
    """Which lower limits are open, and which upper ones."""
    below = (lower <= -NO_LIMIT) & (lower / _NO_LIMIT_RATIO < upper)
    return below, (upper >= NO_LIMIT) & (upper / _NO_LIMIT_RATIO > lower)


def is_open(lower: Floats, upper: Floats) -> bool:
    """Whether a box has an open side."""
    is_wide = max(upper.max(), -lower.min()) >= NO_LIMIT
    return bool(is_wide and np.any(open_sides(lower, upper)))


def opened(lower: Floats, upper: Floats) -> Box:
    """A box with infinity on each open side. Beside a huge limit, sums lose their small terms."""
    below, above = open_sides(lower, upper)
    return np.where(below, -np.inf, lower), np.where(above, np.inf, upper)


def window(lower: Floats, upper: Floats, radius: float) -> Box:
    """The part of a box that is near zero, or near the one limit that a variable has."""
    below, above = open_sides(lower, upper)
    centre = np.clip(0.0, lower, upper)
    reach = radius * np.maximum(abs(centre), 1.0)
    return (
        np.where(below, np.maximum(centre - reach, lower), lower),
        np.where(above, np.minimum(centre + reach, upper), upper),
    )


def ends(nodes: Iterable[Node]) -> Box:
    """The present limits of some nodes."""
    low, high = np.array([(node.low, node.high) for node in nodes]).T
    return low + 0.0, high + 0.0
