"""Folds each long sum in few variables, as a fit or an average over samples is, into one atom."""

import math
from collections import defaultdict
from typing import Any

from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Node, current
from monoopt.formula.loading import kernel
from monoopt.formula.structure.substitution import new_node, substitute

# Tuning: with a column for each term, a box's bound is tighter, and takes longer.
FEWEST_ATOMS = 50  # In the whole program, and one more for each variable.
TERMS_PER_VARIABLE = 4  # In one sum, and so many more unless the program is large:
FEWEST_TERMS = 16
_LARGE = 1000  # Atoms.
_MOST_VARIABLES = 12  # The planes that a sum needs grow quickly with its variables.

_Variables = frozenset[Node]


def with_long_sums(program: kernel.Program) -> kernel.Program | None:
    """The program with an atom for each group of many terms in the same few variables."""
    is_short = len(program.atoms) < FEWEST_ATOMS + len(program.variables)
    if is_short or program.jumps or program.angles:
        return None
    depends, fewest = _few_variables(program), FEWEST_TERMS * (len(program.atoms) < _LARGE)
    needed = {program.objective, *(limit.node for limit in program.constraints)}
    replacements: dict[Node, LinearForm] = {}
    for node in reversed(program.nodes):
        if node not in needed:
            continue
        if isinstance(node, kernel.Linear) and (form := _folded(node, depends, fewest)):
            replacements[node] = form
        needed.update(replacements[node].weights if node in replacements else node.arguments())
    if not replacements:
        return None
    better = substitute(program, replacements)
    better.stand_for(program, [])
    return better


def _few_variables(program: kernel.Program) -> dict[Node, _Variables]:
    """The variables of each node that could be inside a long sum."""
    depends: dict[Node, _Variables] = {it: frozenset([it]) for it in program.variables}
    for node in program.nodes:
        is_plain = isinstance(node, kernel.Bivariate | kernel.Linear | kernel.Interval)
        arguments = node.arguments()
        if (
            is_plain
            and math.isfinite(node.high - node.low)
            and all(map(depends.__contains__, arguments))
        ):
            variables = _Variables().union(*map(depends.__getitem__, arguments))
            if len(variables) <= _MOST_VARIABLES:
                depends[node] = variables
    return depends


def _folded(total: Node, depends: dict[Node, _Variables], fewest: int) -> LinearForm | None:
    form = LinearForm.of(total)
    groups = defaultdict[_Variables, dict[Node, float]](dict)
    for node, weight in form.weights.items():
        if isinstance(node, kernel.Atom) and depends.get(node):
            groups[depends[node]][node] = weight
    long = [
        terms
        for variables, terms in groups.items()
        if len(terms) >= fewest + TERMS_PER_VARIABLE * len(variables)
    ]
    if not long:
        return None
    inside = set[Node]().union(*long)
    rest = {node: weight for node, weight in form.weights.items() if node not in inside}
    return LinearForm(form.constant, rest | dict.fromkeys(map(_long_sum, long), 1.0))


def _long_sum(terms: dict[Node, float]) -> Node:
    """The atom for some terms. It gets copies of their nodes, since it sets their limits."""
    graph, copies = current(), dict[Node, Node]()

    def copied(it: Any) -> Any:
        if isinstance(it, dict):
            return {copies[node]: weight for node, weight in it.items()}
        return copies[it] if isinstance(it, Node) else it

    for node in graph.needed(terms):
        graph.step()
        kind, arguments = graph.recipes[node]
        copies[node] = kind(*map(copied, arguments))
    total = kernel.Linear(0.0, copied(terms))
    parts: list[Node] = [node for node in copies if isinstance(node, kernel.Variable)]
    return new_node(kernel.LongSum, parts, kernel.Program([*copies.values(), total], total, []))
