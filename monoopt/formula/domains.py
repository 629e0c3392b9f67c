"""Proofs that no feasible point is a pole, or lies outside an operation's domain.

Each is a search for a feasible point whose argument is at fault, which must come out empty.
A constraint may rule out a fault of its own, as `1 / x <= 5` does. But the kernel takes limits
there, and NumPy does not: `1 / (x - 1)` falls to `-inf` as `x` rises to 1, and is `+inf` at 1. So
the user's constraints are also asked at such faults.
"""

import math
from collections.abc import Iterator

import numpy as np

from monoopt._arrays import Floats
from monoopt.formula.evaluation import Evaluator
from monoopt.formula.graph import (
    UNDERFLOW,
    VARIABLE_POWER,
    DomainCondition,
    Graph,
    LinearForm,
    Node,
)
from monoopt.formula.limits import narrowed
from monoopt.formula.loading import kernel
from monoopt.formula.searching import new_search

# Soundness: an argument may be negative by this share of its range, as at the edge of a constraint
# that keeps it from being so. The user's function is NaN there, so those points are not feasible.
_EDGE = 1e-7
# If the function may turn NaN into a number, only this share of the argument's constant is let by:
# 25 times the slack of a constraint with that constant.
_ROUNDED_EDGE = 1e-13
# Tuning:
_MOST_BOX_NODES = 200_000  # Boxes times nodes. More proves more domains, and delays a refusal.
_BOXES_AT_ONCE = 16  # More go further past the first fault that is found.
_MOST_ASKED = 3  # The poles at which the user's constraints are tried, at a short search each.
# The operations that are not defined for every last argument.
_PARTIAL = (
    kernel.Ratio,
    kernel.ShannonRate,
    kernel.Perspective,
    kernel.Power,
    kernel.Log,
    kernel.XLogX,
)


def prove_domains(
    graph: Graph,
    used: list[Node],
    limits: list[kernel.NodeLimits],
    samples: Floats,
    evaluator: Evaluator,
) -> list[kernel.NodeLimits]:
    """Raise for a requirement that cannot be proven, and return the domains as constraints."""
    if not graph.requirements:
        return []
    dividing = {node.b for node in used if isinstance(node, kernel.Ratio | kernel.ShannonRate)}
    dividing |= {node.a for node in used if isinstance(node, kernel.Power) and node.exponent < 0}
    ranges = {key: (it.argument.low, it.argument.high) for key, it in graph.requirements.items()}
    risks = _risks(graph, used)
    plain = [limit for limit in limits if not risks[limit.node]]
    restricted = {node.arguments()[0] for node in used if _needs_sign(node)}
    domains = []
    for key, requirement in graph.requirements.items():
        node = requirement.argument
        if requirement.kind == "not negative":
            fault = kernel.NodeLimits(node, -math.inf, -_edge(graph, node, ranges[key]), 0.0)
            if node in restricted:  # Else the result is never used, and must not cut the box.
                domains.append(kernel.NodeLimits(node, 0.0, math.inf, 0.0))
        elif node in graph.removable and node not in dividing:
            continue
        else:
            fault = kernel.NodeLimits(node, 0.0, 0.0, 0.0)
        graph.check_time()
        others = [limit for limit in limits if node not in risks[limit.node]]
        # A negative number has whole powers, which the graph knows nothing of.
        trusted = others if requirement.operation == VARIABLE_POWER else limits
        search, found = _look_for(graph, [*trusted, fault], 1)
        is_unused = requirement.kind == "not negative" and node not in restricted
        if found and is_unused and not graph.hides_nan and evaluator.is_defined(np.array(found[0])):
            continue  # The function discards it, as `np.where` does with a constant mask.
        if found or search.bound() > -math.inf:
            point = found[0] if found else search.relaxed_point()
            raise requirement.line.error(
                _explain(requirement, graph.layout.show(point), is_sure=bool(found))
            )
        if len(others) < len(trusted):
            found = _look_for(graph, [*others, fault], _MOST_ASKED)[1]
            if not found and len(plain) < len(others):  # Two faults may hide each other.
                found = _look_for(graph, [*plain, fault], _MOST_ASKED)[1]
            for accepted in filter(
                evaluator.meets_constraints, _varied(graph, node, found, samples)
            ):
                shown = graph.layout.show(accepted)
                raise requirement.line.error(_explain(requirement, shown, is_sure=True))
    return domains


def _needs_sign(node: Node) -> bool:
    is_root = type(node) is kernel.Power and node.exponent % 1 != 0
    return is_root or isinstance(node, kernel.Log | kernel.XLogX)


def _edge(graph: Graph, argument: Node, limits: tuple[float, float]) -> float:
    """How far below zero an argument must get to be at fault."""
    if graph.hides_nan:
        return _ROUNDED_EDGE * abs(LinearForm.of(argument).constant) + UNDERFLOW
    return _EDGE * max(abs(end) if math.isfinite(end) else 1.0 for end in limits) + UNDERFLOW


def _risks(graph: Graph, used: list[Node]) -> dict[Node, set[Node]]:
    """For each node, the arguments in doubt at whose fault it is not defined."""
    in_doubt = {requirement.argument for requirement in graph.requirements.values()}
    risks: dict[Node, set[Node]] = {}
    for node in used:
        risks[node] = set().union(*(risks[argument] for argument in node.arguments()))
        if isinstance(node, _PARTIAL) and node.b in in_doubt:
            risks[node].add(node.b)
    return risks


def _varied(
    graph: Graph, node: Node, found: list[list[float]], samples: Floats
) -> Iterator[Floats]:
    """The points, and the first again with samples for the variables that `node` does not use."""
    yield from np.array(found) + 0.0
    if found:
        needed = set(graph.needed([node]))
        yield from np.where([v in needed for v in graph.variables], found[0], samples) + 0.0


def _look_for(
    graph: Graph, limits: list[kernel.NodeLimits], wanted: int
) -> tuple[kernel.BranchAndBound, list[list[float]]]:
    """A search for points within `limits`, and those that it found."""
    found: list[list[float]] = []

    def try_point(point: list[float]) -> bool:
        found.append(point)
        return True

    objective = kernel.Linear(0.0, {})
    nodes = [*graph.below(limit.node for limit in limits), objective]
    with narrowed(kernel.Program(nodes, objective, limits), graph.check_time) as program:
        search = new_search(program, try_point, graph.check_time)
        while search.is_open() and len(found) < wanted and not search.unsplittable:
            if search.nodes * len(nodes) > _MOST_BOX_NODES:
                break
            search.advance(_BOXES_AT_ONCE if search.nodes > wanted else 1)
    return search, found


def _explain(requirement: DomainCondition, point: str, is_sure: bool) -> str:
    where = f"{'at' if is_sure else 'near'} {point}"
    verb = "is" if is_sure else "may be"
    if requirement.kind == "not zero":
        part = "denominator" if requirement.operation == "a division" else "argument"
        fault = f"has a pole: its {part} {verb} zero {where}"
    else:
        fault = f"leaves its domain: its argument {verb} negative {where}"
    return (
        f"{requirement.operation} {fault}; narrow the box, or add a constraint that keeps it "
        f"{'away from zero' if requirement.kind == 'not zero' else 'at or above zero'}"
    )
