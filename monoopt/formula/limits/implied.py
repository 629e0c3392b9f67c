"""The box that holds all feasible points, or all that are at least as good as a known one."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from monoopt.formula.graph import Graph, Node
from monoopt.formula.limits.boxes import Box, ends, is_open, open_sides, opened
from monoopt.formula.limits.polyhedra import limits_by_linear_program
from monoopt.formula.limits.polynomials import limits_by_growth
from monoopt.formula.loading import kernel

# Tuning: the limits are true whatever these are.
_MOST_ROUNDS = 400  # Each round of propagation carries a limit through one more constraint.
_MOST_SHRINKING_ROUNDS = 20  # Rounds that find no new limit, but halve a width.
# A repair steps past a constraint's boundary, and a limit right there would stop it. So limits are
# widened by this share of their distance, and by its square of their size.
_ROOM = 0.01
# Tangents are placed so many times further out than their arguments' finite limits. Near ones give
# tight limits, and far ones are steep enough to give any.
_TANGENT_DISTANCES = (3.0, 100.0, 1e4, 1e8, 1e16)
# The operations that are defined for all arguments, of those whose argument may be in doubt.
_TOTAL = (
    kernel.Linear,
    kernel.Product,
    kernel.EvenPower,
    kernel.OddPower,
    kernel.Hypot,
    kernel.Exp,
)


class ImpliedLimits:
    """Closes the open sides of a program's box, as far as that can be proven.

    Attributes:
        box: The limits so far. Those that were not open stay as they were.
    """

    def __init__(self, program: kernel.Program, check_time: Callable[[], None]) -> None:
        self._program, self._check_time = program, check_time
        lower, upper = np.array([(v.lower, v.upper) for v in program.variables]).T
        self.box: Box = lower, upper
        self._below, self._above = open_sides(lower, upper)
        self._tried: set[bytes] = set()

    @property
    def is_open(self) -> bool:
        """Whether a variable still lacks a limit."""
        return is_open(*self.box)

    @property
    def opened(self) -> Box:
        """The box with infinity for each huge limit."""
        return opened(*self.box)

    def narrow(self, level: float = -math.inf, is_thorough: bool = True) -> bool:
        """Keep the feasible points whose objective reaches `level`. False if there are none.

        If it `is_thorough`, it may solve linear programs, which take milliseconds each.
        """
        program = self._program
        program.set_box(*(corner.tolist() for corner in self.opened))
        with np.errstate(all="ignore"):
            is_possible = self._propagate([], level) and all(
                self._propagate(limits, level) for limits in self._further_limits(is_thorough)
            )
            (lower, upper), (low, high) = self.box, np.clip(_with_room(program), *self.box)
        if is_possible:
            self.box = np.where(self._below, low, lower), np.where(self._above, high, upper)
        return is_possible

    def _further_limits(self, is_thorough: bool) -> Iterator[list[kernel.NodeLimits]]:
        """What propagation misses. Whether there is any depends on which limits are finite."""
        program = self._program
        while is_open(*ends(program.variables)):
            if (pattern := np.isfinite(ends(program.nodes)).tobytes()) in self._tried:
                return
            self._tried.add(pattern)
            yield limits_by_growth(program, self._check_time)
            for distance in _TANGENT_DISTANCES if is_thorough else ():
                if not is_open(*ends(program.variables)):
                    return
                limits, has_tangents = limits_by_linear_program(program, distance, self._check_time)
                yield limits
                if not has_tangents:
                    break

    def _propagate(self, limits: list[kernel.NodeLimits], level: float) -> bool:
        """Impose limits, and propagate intervals while that pays. False if no point is left."""
        program, found, shrinking = self._program, -1, 0
        widths = np.full(len(program.nodes), math.inf)
        for _ in range(_MOST_ROUNDS):
            if not program.narrow([*program.constraints, *limits], level):
                return False
            low, high = ends(program.nodes)
            before, found = found, int(np.isfinite([low, high]).sum())
            has_shrunk, widths = (high - low < widths / 2).any(), high - low
            shrinking += found == before
            if found == before and (not has_shrunk or shrinking > _MOST_SHRINKING_ROUNDS):
                break
        return True


def _with_room(program: kernel.Program) -> Box:
    """The variables' present limits, moved a little outwards but not across zero."""
    low, high = ends(program.variables)
    sizes = np.abs([low, high])
    room = _ROOM * np.where(np.isfinite(high - low), high - low, 0.0) + _ROOM**2 * sizes
    room[:, [variable.integer for variable in program.variables]] = 0.0
    return (
        np.where(low >= 0, np.maximum(low - room[0], low / 2), low - room[0]),
        np.where(high <= 0, np.minimum(high + room[1], high / 2), high + room[1]),
    )


def _feasible_box(implied: ImpliedLimits, is_thorough: bool) -> Box:
    if implied.narrow(is_thorough=is_thorough):
        return implied.box
    point = np.clip(0.0, *implied.box)  # No point is feasible, so any limits are true.
    return point, point


def narrow_graph(graph: Graph, limits: list[kernel.NodeLimits]) -> Box:
    """Narrow the open sides of a graph's box to the points within `limits`, and return that box.

    Linear programs are left to the search, which often gets limits from its first point.
    """
    objective = kernel.Linear(0.0, {})
    nodes = [*graph.below(limit.node for limit in limits), objective]
    implied = ImpliedLimits(kernel.Program(nodes, objective, limits), graph.check_time)
    lower, upper = _feasible_box(implied, is_thorough=False)
    everything = kernel.Program([*graph.nodes.values(), objective], objective, [])
    everything.set_box(lower.tolist(), upper.tolist())
    return lower, upper


@contextmanager
def narrowed(program: kernel.Program, check_time: Callable[[], None]) -> Iterator[kernel.Program]:
    """The span in which the open sides of a program's box are narrowed to its feasible points."""
    if not is_open(*(before := ends(program.variables))):
        yield program
        return
    lower, upper = _feasible_box(ImpliedLimits(program, check_time), is_thorough=True)
    program.set_box(lower.tolist(), upper.tolist())
    yield program
    program.set_box(before[0].tolist(), before[1].tolist())


def beyond_doubt(graph: Graph, limits: list[kernel.NodeLimits]) -> list[kernel.NodeLimits]:
    """The constraints that are defined everywhere. Only they may narrow a domain proof's box."""
    if not graph.requirements:
        return limits
    in_doubt = {requirement.argument for requirement in graph.requirements.values()}
    risky: set[Node] = set()
    for node in graph.below(limit.node for limit in limits):
        arguments = node.arguments()
        is_partial = not (isinstance(node, _TOTAL) or in_doubt.isdisjoint(arguments))
        if is_partial or _may_leave_domain(node) or not risky.isdisjoint(arguments):
            risky.add(node)
    return [limit for limit in limits if limit.node not in risky]


def _may_leave_domain(node: Node) -> bool:
    """Whether a curve's argument passes an end of its domain. Only its margin is in doubt."""
    return isinstance(node, kernel.Curve) and (node.a.low < node.start or node.a.high > node.end)
