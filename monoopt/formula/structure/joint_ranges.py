"""Variables that enter only through quadratic forms give way to the values of those forms.

The variables fall into blocks that no product joins. Each form of a block becomes a coordinate, and
rows keep the coordinates in the convex hull of their joint range: the semidefinite relaxation. That
is always valid, but it is chosen only where `ranks` shows that it loses nothing. It ignores the
box, so where that may matter, the source can give up and leave the search to the variables.
"""

import numpy as np

from monoopt._arrays import Floats
from monoopt.formula.graph import Node, current
from monoopt.formula.limits import ends
from monoopt.formula.loading import kernel
from monoopt.formula.structure.blocks import Block
from monoopt.formula.structure.lifting import Lifting, replacement
from monoopt.formula.structure.simplifying import simplified
from monoopt.formula.structure.substitution import substitute
from monoopt.formula.structure.sums import QuadraticSum, find_pairs, quadratic_sums

# Tuning:
_LEAST_HIDDEN = 3  # With fewer variables in products of several, splitting them is as fast.
_MOST_COLUMNS = 400  # A Newton step takes the cube of this.
_MOST_SPREAD = 1e3  # Between the limits within a block. With more, rounding hides the small ones.
_ON_THE_FACE = 1 + 1e-9  # A limit that is larger by less is as good as the same.


def as_joint_range(program: kernel.Program) -> kernel.Program | None:
    """A program in the values of the quadratic forms, if there is one that loses nothing."""
    if not program.constraints or sum(map(_may_hide, program.variables)) < _LEAST_HIDDEN:
        return None
    leaves, sums = quadratic_sums(program, with_single_terms=True)
    sums, groups = _groups(program, leaves, sums) if sums else ([], [])
    if sum(len(group) for group in groups if len(group) > 1) < _LEAST_HIDDEN:
        return None
    reaches, is_box_implied = _reaches(program, leaves)
    if not all(0 < reaches[it].max() <= _MOST_SPREAD * reaches[it].min() for it in groups):
        return None
    liftings = [Lifting(leaves, group, reaches[group]) for group in groups]
    norms = [lifting.norm for lifting in liftings]
    forms = {it.node: form for it in sums if (form := replacement(it, liftings))}
    lifted = simplified(substitute(program, forms, besides=norms), norms)
    lifted.propagate_direction()
    blocks = [Block(it.variables, it.forms_in(lifted)) for it in liftings]
    pairs = find_pairs(leaves, sums)
    is_small = len(lifted.visible) - sum(map(len, groups)) <= _MOST_COLUMNS
    if not (is_small and all(block.prepare(pairs) for block in blocks)):
        program.reset()
        return None
    if lifted.narrow(lifted.constraints, -np.inf):
        for lifting in liftings:
            lifted.constraints.extend(lifting.limits_by_norm(lifted))
    is_exact = is_box_implied and all(block.is_exact for block in blocks)
    lifted.stand_for(program, [_source(lifted, blocks, is_exact)])
    return lifted


def _may_hide(leaf: Node) -> bool:
    return isinstance(leaf, kernel.Variable) and not leaf.integer and leaf.lower < 0 < leaf.upper


def _groups(
    program: kernel.Program, leaves: list[Node], sums: list[QuadraticSum]
) -> tuple[list[QuadraticSum], list[list[int]]]:
    """The outermost homogeneous sums, and the blocks of leaves that enter only through them."""
    is_other = np.array([*(not isinstance(leaf, kernel.Variable) for leaf in leaves), True])
    by_node = {
        it.node: it
        for it in sums
        if not (it.left[:, is_other].any() or it.right[:, is_other].any())
    }
    waiting, seen = [program.objective, *(it.node for it in program.constraints)], set[Node]()
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            waiting += by_node[node].rest.weights if node in by_node else node.arguments()
    outermost = [it for node, it in by_node.items() if node in seen]
    labels = np.arange(len(leaves) + 1)
    joins = {row.tobytes(): row for it in outermost for row in (it.left != 0) | (it.right != 0)}
    for joined in joins.values():
        labels[np.isin(labels, labels[joined])] = labels[joined].max()
    groups = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels[:-1])]
    hidden = [
        it for it in groups if all(_may_hide(leaves[i]) and leaves[i] not in seen for i in it)
    ]
    # Products of the other leaves may have a structure of their own, which is then the harder one.
    return outermost, hidden if all(it in hidden or len(it) == 1 for it in groups) else []


def _reaches(program: kernel.Program, leaves: list[Node]) -> tuple[Floats, bool]:
    """The largest absolute values at feasible points, and whether the constraints imply the box."""
    program.reset()
    box, (lower, upper) = ends(program.variables), ends(leaves)
    stretch = [2.0 if _may_hide(variable) else 1.0 for variable in program.variables]
    try:
        program.set_box(*(np.array(box) * stretch).tolist())
        is_feasible = program.narrow(program.constraints, -np.inf)
        low, high = ends(leaves) if is_feasible else (lower, upper)
    finally:
        program.set_box(*np.array(box).tolist())
    is_implied = (low >= _ON_THE_FACE * lower) & (high <= _ON_THE_FACE * upper)
    reaches = np.maximum(-np.maximum(low, lower), np.minimum(high, upper))
    return reaches, bool(is_implied[list(map(_may_hide, leaves))].all())


def _source(program: kernel.Program, blocks: list[Block], is_exact: bool) -> kernel.RowSource:
    check_time = current().check_time

    def support(prices: list[float]) -> list[float]:
        check_time()
        with np.errstate(all="ignore"):
            return [weight for block in blocks for weight in block.support(prices)]

    def locate() -> list[float]:
        with np.errstate(all="ignore"):
            return [value for block in blocks for value in block.locate().tolist()]

    cones, hidden = [it.cone for it in blocks], [v for it in blocks for v in it.variables]
    return kernel.JointRange(program, cones, hidden, support, locate, is_exact)
