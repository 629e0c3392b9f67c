"""Proofs that no feasible point is a pole, or lies outside an operation's domain.

Each is a search for a feasible point whose argument is at fault, which must come out empty.
A constraint may rule out a fault of its own, as `1 / x <= 5` does. But the kernel takes limits
there, and NumPy does not: `1 / (x - 1)` falls to `-inf` as `x` rises to 1, and is `+inf` at 1. So
the user's constraints are also asked at such faults. The objective may rule out a pole in the same
way, by being infinitely bad on each side of it. A strict constraint does so by its form alone.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from monoopt._arrays import Floats
from monoopt.formula.evaluation import Evaluator
from monoopt.formula.forms import LinearForm, MakeForms
from monoopt.formula.graph import (
    INDEX,
    TANGENT,
    UNDERFLOW,
    VARIABLE_POWER,
    DomainCondition,
    Graph,
    Node,
    growing,
)
from monoopt.formula.limits import narrowed
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting.choices import PARTIAL, implied, is_pole, needs_sign
from monoopt.formula.rewriting.curves import margins
from monoopt.formula.searching import new_search
from monoopt.formula.structure.finding import restructure
from monoopt.formula.tracing.comparisons import comparisons_of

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
# A pole is harmless if the objective is below `_HOPELESS` at it, and this near to it on the left.
_HOPELESS, _BESIDE_A_POLE = -1e50, 1e-280
Fault = tuple[list[float], bool]  # A point, and whether it is known to be feasible.


def prove_domains(
    graph: Graph,
    used: list[Node],
    limits: list[kernel.NodeLimits],
    samples: Floats,
    evaluator: Evaluator,
    objective: kernel.Linear,
    sign: float,
) -> list[kernel.NodeLimits]:
    """Raise for a requirement that cannot be proven, and return the domains as constraints.

    `objective` is `sign` times the user's, and is maximised.
    """
    if not graph.requirements:
        return []
    dividing = {node.arguments()[1] for node in used if is_pole(node)}
    restricted = {node.arguments()[0] for node in used if needs_sign(node)}
    restricted |= {margin for node in used for margin, _ in margins(node)}
    signs = [s for it in evaluator.conditions for one in comparisons_of(it) for s in one.signs]
    lost = graph.compared & set().union(*graph.bare_steps.values())
    domains, doubts = [], []
    for requirement in graph.requirements.values():
        node = requirement.argument
        is_needed = node in dividing or node in restricted
        is_lost = node in lost and requirement.kind == "not negative"
        if node in graph.guarded and not (is_needed or is_lost):
            continue
        if requirement.kind == "not negative":
            doubts.append((requirement, _edge(graph, requirement)))
            if node in restricted:  # Else the result is never used, and must not cut the box.
                domains.append(kernel.NodeLimits(node, 0.0, math.inf, 0.0))
        elif node in dividing or node not in graph.removable:
            side, is_strict = implied(signs, node)
            if side:  # The slack of its constraint would let the denominator change its sign.
                low, high = sorted((0.0, side * math.inf))
                domains.append(kernel.NodeLimits(node, low, high, 0.0))
            if not is_strict:
                doubts.append((requirement, _BESIDE_A_POLE * (node.low < 0 and side <= 0)))
    # The searches narrow the nodes' limits, so those are all read above.
    prover = _Prover(graph, used, limits, samples, evaluator, LinearForm.of(objective).node(), sign)
    for requirement, edge in doubts:
        graph.check_time()
        if requirement.kind == "not zero":
            fault = prover.pole(requirement.argument, edge)
        else:
            fault = prover.negative(requirement, edge, requirement.argument in restricted)
        if fault is not None:
            point, is_sure = fault
            raise requirement.line.error(_explain(requirement, graph.layout.show(point), is_sure))
    return domains


class _Prover:
    """Looks for feasible points at which an argument is at fault."""

    def __init__(
        self,
        graph: Graph,
        used: list[Node],
        limits: list[kernel.NodeLimits],
        samples: Floats,
        evaluator: Evaluator,
        objective: Node,
        sign: float,
    ) -> None:
        self._graph, self._limits, self._samples = graph, limits, samples
        self._evaluator, self._objective, self._sign = evaluator, objective, sign
        self._risks = _risks(graph, graph.needed([*used, objective]))

    def negative(self, requirement: DomainCondition, edge: float, is_used: bool) -> Fault | None:
        """A point at which an argument is below `-edge`."""
        node, evaluator = requirement.argument, self._evaluator
        fault = kernel.NodeLimits(node, -math.inf, -edge, 0.0)
        # A negative number has whole powers, which the graph knows nothing of.
        if node in self._graph.compared:
            found = self._hidden(fault)
        elif requirement.operation == VARIABLE_POWER:
            found = self._search([*self._apart_from(node, self._limits), fault])
        else:
            found = self._search([*self._limits, fault])
            found = found or self._ask(fault, self._limits, evaluator.meets_constraints)
        if not found and (self._graph.hides_nan or not is_used):
            found = self._unseen(fault)
        if found and found[1] and not (is_used or self._graph.hides_nan):
            # The function may discard it, as `np.where` does with a constant mask.
            return None if evaluator.is_defined(np.array(found[0])) else found
        return found

    def pole(self, node: Node, left: float) -> Fault | None:
        """A point at which a denominator is zero, unless the objective is only worse near it."""
        fault, limits = kernel.NodeLimits(node, 0.0, 0.0, 0.0), self._limits
        found = self._search([*limits, fault])
        if found is None:
            return self._ask(fault, limits, self._evaluator.meets_constraints)
        limits = [*limits, kernel.NodeLimits(self._objective, _HOPELESS, math.inf, 0.0)]
        # At zero itself, the kernel takes the limit from the right.
        beside = kernel.NodeLimits(node, -left, -UNDERFLOW, 0.0)
        if self._search([*limits, fault]) or (left and self._search([*limits, beside])):
            return found
        return self._ask(fault, limits, self._is_worthwhile)

    def _hidden(self, fault: kernel.NodeLimits) -> Fault | None:
        """A fault whose NaN is compared. Choices may then go another way than the graph's do."""
        graph, choosing = self._graph, kernel.Jump | kernel.Choice
        trusted = [
            limit
            for limit in self._apart_from(fault.node, self._limits)
            if LinearForm.of(limit.node).weights
            and not any(isinstance(it, choosing) for it in graph.needed([limit.node]))
        ]
        if not any(fault.node in self._risks[limit.node] for limit in self._limits):
            # Limits may have decided the comparison, and any curved constraint may rest on that.
            trusted = [limit for limit in trusted if _is_linear(limit.node)]
        return self._search([*trusted, fault])

    def _unseen(self, fault: kernel.NodeLimits) -> Fault | None:
        """A fault that the user's constraints accept, by a NaN that left no trace in the graph.

        A root that is multiplied by zero leaves none, nor does a comparison that its limits decide.
        """
        graph = self._graph
        points = _varied(
            graph, fault.node, _look_for(graph, [fault], _MOST_ASKED)[1], self._samples
        )
        accepted = filter(self._evaluator.meets_constraints, points)
        return next(((point.tolist(), True) for point in accepted), None)

    def _is_worthwhile(self, point: Floats) -> bool:
        is_feasible = self._evaluator.meets_constraints(point)
        return is_feasible and self._sign * self._evaluator.value(point) > _HOPELESS

    def _apart_from(self, node: Node, limits: list[kernel.NodeLimits]) -> list[kernel.NodeLimits]:
        return [limit for limit in limits if node not in self._risks[limit.node]]

    def _search(self, limits: list[kernel.NodeLimits]) -> Fault | None:
        search, found = _look_for(self._graph, limits, 1)
        if found:
            return found[0], True
        return (search.relaxed_point(), False) if search.bound() > -math.inf else None

    def _ask(
        self,
        fault: kernel.NodeLimits,
        limits: list[kernel.NodeLimits],
        accepts: Callable[[Floats], bool],
    ) -> Fault | None:
        """A fault that the user's functions accept, though limits which depend on it do not."""
        graph, others = self._graph, self._apart_from(fault.node, limits)
        if len(others) == len(limits):
            return None
        plain = [limit for limit in limits if not self._risks[limit.node]]
        found = _look_for(graph, [*others, fault], _MOST_ASKED)[1]
        if not found and len(plain) < len(others):  # Two faults may hide each other.
            found = _look_for(graph, [*plain, fault], _MOST_ASKED)[1]
        accepted = filter(accepts, _varied(graph, fault.node, found, self._samples))
        return next(((point.tolist(), True) for point in accepted), None)


def _is_linear(node: Node) -> bool:
    return all(isinstance(it, kernel.Variable) for it in LinearForm.of(node).weights)


def _edge(graph: Graph, requirement: DomainCondition) -> float:
    """How far below zero an argument must get to be at fault."""
    argument = requirement.argument
    limits = argument.low, argument.high
    if requirement.operation == INDEX:
        return 0.0
    if graph.hides_nan:
        return _ROUNDED_EDGE * abs(LinearForm.of(argument).constant) + UNDERFLOW
    return _EDGE * max(abs(end) if math.isfinite(end) else 1.0 for end in limits) + UNDERFLOW


def _risks(graph: Graph, used: list[Node]) -> dict[Node, set[Node]]:
    """For each node, the arguments in doubt at whose fault it is not defined."""
    in_doubt = {requirement.argument for requirement in graph.requirements.values()}
    risks: dict[Node, set[Node]] = {}
    for node in used:
        risks[node] = set().union(*(risks[argument] for argument in node.arguments()))
        if isinstance(node, PARTIAL) and node.b in in_doubt:
            risks[node].add(node.b)
        risks[node].update(margin for margin, _ in margins(node) if margin in in_doubt)
    return risks


def _varied(
    graph: Graph, node: Node, found: list[list[float]], samples: Floats
) -> Iterator[Floats]:
    """The points, and the first again with samples for the variables that `node` does not use."""
    yield from np.array(found) + 0.0
    if found:
        needed = set(graph.needed([node]))
        yield from np.where([v in needed for v in graph.variables], found[0], samples) + 0.0


def are_positive(graph: Graph, limits: list[kernel.NodeLimits], make: MakeForms) -> bool:
    """Whether some forms of a graph's variables are proven positive within `limits`."""
    objective = kernel.Linear(0.0, {})
    kernel.Program([*graph.nodes.values(), objective], objective, [])  # It resets their limits.
    graph.is_first_try = False
    with growing(graph):
        faults = [kernel.NodeLimits(it.node(), -math.inf, 0.0, 0.0) for it in make(graph.variables)]
        searches = (_look_for(graph, [*limits, fault], 1) for fault in faults)
        return all(not found and search.bound() == -math.inf for search, found in searches)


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
        search = new_search(restructure(program), try_point, graph.check_time)
        while search.is_open() and len(found) < wanted and not search.unsplittable:
            if search.is_loose():
                program.reset()
                search = new_search(program, try_point, graph.check_time)
            if search.nodes * len(nodes) > _MOST_BOX_NODES:
                break
            search.advance(_BOXES_AT_ONCE if search.nodes > wanted else 1)
    return search, found


def _explain(requirement: DomainCondition, point: str, is_sure: bool) -> str:
    where = f"{'at' if is_sure else 'near'} {point}"
    verb = "is" if is_sure else "may be"
    if requirement.operation == INDEX:
        return (
            f"an index {verb} outside its table {where}; narrow its limits, or add a constraint "
            "that keeps it inside"
        )
    if requirement.kind == "not zero":
        part = {"a division": "denominator", TANGENT: "cosine"}.get(
            requirement.operation, "argument"
        )
        fault = f"has a pole: its {part} {verb} zero {where}"
    else:
        fault = f"leaves its domain: its argument {verb} {requirement.outside} {where}"
    safe = "at or above zero" if requirement.outside == "negative" else "within the domain"
    return (
        f"{requirement.operation} {fault}; narrow the box, or add a constraint that keeps it "
        f"{'away from zero' if requirement.kind == 'not zero' else safe}"
    )
