"""Limits that the constraints imply for variables which the user left without any."""

import math
from collections.abc import Iterable

import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.formula.graph import Graph, Node
from monoopt.formula.loading import kernel

Box = tuple[Floats, Floats]
# Tuning: a limit is true, and is kept, whatever these are.
NO_LIMIT = 1e15  # Users write such numbers for "none", so the search takes no scale from them.
_NO_LIMIT_RATIO = 1e6  # It must also dwarf the other limit.
_MOST_ROUNDS = 400  # Each round carries a limit through one more constraint.


def open_sides(lower: Floats, upper: Floats) -> tuple[Booleans, Booleans]:
    """Which lower limits, and which upper ones, are infinite or as good as that."""
    below = (lower <= -NO_LIMIT) & (lower / _NO_LIMIT_RATIO < upper)
    return below, (upper >= NO_LIMIT) & (upper / _NO_LIMIT_RATIO > lower)


def is_open(lower: Floats, upper: Floats) -> bool:
    """Whether a box lacks a limit."""
    is_wide = max(upper.max(), -lower.min()) >= NO_LIMIT
    return bool(is_wide and np.any(open_sides(lower, upper)))


def typical_size(variable: Node) -> float:
    """The largest absolute value that a variable may take. A missing limit counts as 1."""
    low, high = variable.low, variable.high
    if max(-low, high) < NO_LIMIT:
        return max(-low, high, 0.0)
    return float(np.abs(window(np.array([low]), np.array([high]), 1.0)).max())


def window(lower: Floats, upper: Floats, radius: float) -> Box:
    """The part of a box that is near zero, or near the one limit that a variable has."""
    below, above = open_sides(lower, upper)
    centre = np.clip(0.0, lower, upper)
    reach = radius * np.maximum(abs(centre), 1.0)
    return (
        np.where(below, np.maximum(centre - reach, lower), lower),
        np.where(above, np.minimum(centre + reach, upper), upper),
    )


def implied_box(graph: Graph, limits: list[kernel.NodeLimits]) -> Box:
    """A box that holds all points within `limits`. The graph's variables are narrowed to it."""
    objective = kernel.Linear(0.0, {})
    nodes = [*graph.below(limit.node for limit in limits), objective]
    program = kernel.Program(nodes, objective, limits)
    lower, upper = ends(program.variables)
    below, above = open_sides(lower, upper)
    # Sums lose their small terms beside a huge limit, but not beside an infinite one.
    program.set_box(
        np.where(below, -np.inf, lower).tolist(), np.where(above, np.inf, upper).tolist()
    )
    if _propagate(program):
        low, high = np.clip(ends(program.variables), lower, upper)
        lower, upper = np.where(below, low, lower), np.where(above, high, upper)
    else:  # There are no such points, so any limits are true.
        lower = upper = np.clip(0.0, lower, upper)
    everything = kernel.Program([*graph.nodes.values(), objective], objective, [])
    everything.set_box(lower.tolist(), upper.tolist())
    return lower, upper


def ends(nodes: Iterable[Node]) -> Box:
    """The present limits of some nodes."""
    low, high = np.array([(node.low, node.high) for node in nodes]).T
    return low + 0.0, high + 0.0


def _propagate(program: kernel.Program) -> bool:
    """Propagate intervals until no further limit is found. False if no point is left."""
    before = -1
    for _ in range(_MOST_ROUNDS):
        if not program.narrow(program.constraints, -math.inf):
            return False
        found = int((np.abs(ends(program.nodes)) < NO_LIMIT).sum())
        if found == before:
            break
        before = found
    return True


def beyond_doubt(graph: Graph, limits: list[kernel.NodeLimits]) -> list[kernel.NodeLimits]:
    """The constraints that are defined everywhere. Only they may narrow a domain proof's box."""
    if not graph.requirements:
        return limits
    in_doubt = {requirement.argument for requirement in graph.requirements.values()}
    risky: set[Node] = set()
    for node in graph.below(limit.node for limit in limits):
        arguments = node.arguments()
        is_partial = isinstance(node, kernel.Atom) and not isinstance(node, _TOTAL)
        if not risky.isdisjoint(arguments) or (is_partial and not in_doubt.isdisjoint(arguments)):
            risky.add(node)
    return [limit for limit in limits if limit.node not in risky]


_TOTAL = (kernel.Product, kernel.EvenPower, kernel.OddPower, kernel.Hypot, kernel.Exp)
