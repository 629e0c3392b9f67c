"""Sets up the kernel's search for a program: what it splits, and what it narrows."""

import math
from collections.abc import Callable

from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Node
from monoopt.formula.loading import kernel

# Tuning: from some 300 to 1,000 columns, HiGHS and the dense simplex search about as fast. Many
# rows do not favour HiGHS, since each box sends it those that the dense simplex only scans.
MOST_DENSE_COLUMNS = 500


def new_search(
    program: kernel.Program,
    try_point: Callable[[list[float]], bool],
    check_time: Callable[[], None],
) -> kernel.BranchAndBound:
    """A search of the whole box."""
    is_boxed = all(math.isfinite(v.upper - v.lower) for v in program.variables)
    if program.original is program:
        splittable = (_few_linear_forms(program) if is_boxed else []) or list(program.variables)
    else:
        splittable = _structural_nodes(program)
    arguments = [node for atom in program.atoms for node in atom.arguments()]
    inner = [node for node in arguments if isinstance(node, kernel.Atom)]
    nodes = dict.fromkeys([*program.free, *splittable, *inner])
    spared = _not_worth_tightening(program, splittable) if program.moduli else set()
    tightened = [node for node in nodes if node not in spared]
    solver = _sparse_solver() if len(program.visible) > MOST_DENSE_COLUMNS else None
    return kernel.BranchAndBound(program, splittable, tightened, try_point, check_time, solver)


def _sparse_solver() -> Callable[[kernel.Request], kernel.Answer]:
    from monoopt.formula.highs import Highs  # Small formulas never pay for the import.

    return Highs()


def _structural_nodes(program: kernel.Program) -> list[Node]:
    """Moduli with their sectors, denominators, and the free nodes for whatever else is violated."""
    program.propagate_direction()
    nodes: list[Node] = []
    for atom in program.atoms:
        if isinstance(atom, kernel.Modulus) and atom.gains_up:
            nodes += [atom.sector, atom]
        elif isinstance(atom, kernel.Ratio | kernel.ShannonRate | kernel.ModulusRate):
            nodes.append(atom.b)
        elif isinstance(atom, kernel.Least):
            nodes.append(atom)
        elif isinstance(atom, kernel.EvenPower | kernel.Exp) and atom.gains_up:
            nodes += [atom.a] if isinstance(atom.a, kernel.Linear) and not program.sources else []
    for source in program.sources:
        if isinstance(source, kernel.Logarithms):
            nodes += [curve.a for curve in source.curves]
    idle = _idle(program) | (_only_convex(program) if program.moduli else set())
    return list(dict.fromkeys([*nodes, *(node for node in program.free if node not in idle)]))


def _only_convex(program: kernel.Program) -> set[Node]:
    """Free nodes that need no split: they enter only moduli, and squares that should be low."""
    bent = {
        part
        for atom in program.atoms
        if not isinstance(atom, kernel.Modulus)
        and (atom.gains_up or not isinstance(atom, kernel.EvenPower))
        for node in atom.arguments()
        for part in LinearForm.of(node).weights
    }
    return set(program.free) - bent


def _not_worth_tightening(program: kernel.Program, splittable: list[Node]) -> set[Node]:
    """Beside moduli, the nodes whose limits tighten no plane, and would only hide the prices."""
    spared = set(program.free).difference(splittable)
    spared.update(modulus.sector for modulus in program.moduli)
    for atom in program.atoms:
        if isinstance(atom, kernel.Least):
            spared.update(
                [atom, *(part for it in atom.parts for part in LinearForm.of(it).weights)]
            )
    return spared


def _idle(program: kernel.Program) -> set[Node]:
    """Values of quadratic forms that enter only quotients, which need no split of theirs."""
    idle: set[Node] = {node for node in program.free if isinstance(node, kernel.FormValue)}
    for atom in program.atoms if idle else ():
        is_rate = isinstance(atom, kernel.ShannonRate) and not atom.gains_down
        if not (is_rate or isinstance(atom, kernel.Ratio)):
            idle -= {part for node in atom.arguments() for part in (node, *node.arguments())}
    return idle


def _few_linear_forms(program: kernel.Program) -> list[Node]:
    """The linear forms through which the variables act nonlinearly, if they are the fewer.

    The numerator of a ratio is left out: with the denominator fixed, a ratio is linear.
    """
    entries: dict[Node, None] = {}
    variables = set(program.variables)
    for atom in program.atoms:
        for node in atom.arguments():
            parts = node.arguments() if isinstance(node, kernel.Linear) else [node]
            if not variables.issuperset(parts):
                entries.update(dict.fromkeys(filter(variables.__contains__, parts)))
            elif parts and (not isinstance(atom, kernel.Ratio) or node is atom.b):
                entries[node] = None
    variables_in_them = {part for node in entries for part in node.arguments() or [node]}
    return list(entries) if len(entries) < len(variables_in_them) else []
