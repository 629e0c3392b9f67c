"""The steps that look for structure, in their order."""

import math
from collections.abc import Collection

import numpy as np

from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Node
from monoopt.formula.loading import kernel
from monoopt.formula.structure.atoms import with_best_atoms
from monoopt.formula.structure.eigenvectors import with_eigenvectors
from monoopt.formula.structure.joint_ranges import as_joint_range
from monoopt.formula.structure.long_sums import with_long_sums
from monoopt.formula.structure.moduli import Moduli, as_moduli
from monoopt.formula.structure.monomials import with_monomials
from monoopt.formula.structure.phases import Hiding, hide_phases
from monoopt.formula.structure.quotients import with_quotients
from monoopt.formula.structure.substitution import substitute
from monoopt.formula.structure.switches import is_binary, with_switches
from monoopt.formula.structure.symmetry import find_groups
from monoopt.formula.structure.waves import with_waves

# Tuning: an error of a larger share of its sum may keep the gap open, and is worth a new search.
_COARSE = 1e-9


def restructure(
    program: kernel.Program,
    has_sets: bool = False,
    unlimited: Collection[Node] = (),
    floor: float = -math.inf,
) -> kernel.Program:
    """The program that the tree should search: a better one that stands for this, or itself.

    Args:
        program: The traced one.
        has_sets: Whether cuts may later limit any variable, so that none may be hidden or turned.
        unlimited: The variables whose limits were derived, and so do not break a symmetry.
        floor: A value that has been reached. The result need not stand for the points below it.
    """
    if not all(math.isfinite(it.upper - it.lower) for it in program.variables):
        return program
    program.reset()
    better = with_waves(program)
    if better is None and not has_sets:
        better = as_joint_range(program)
    if better is None and (moduli := as_moduli(program, floor)) is not None:
        better = _with_sectors(program, moduli, has_sets, unlimited)
    better = better or with_long_sums(program)
    if better is None:
        better = with_quotients(program, has_sets)
        for step in with_monomials, with_eigenvectors, with_switches:
            better = step(better or program) or better
    searched = better or program
    searched.reset()
    return searched


def is_coarse(program: kernel.Program, point: list[float]) -> bool:
    """Whether the error of a rewrite in moduli is large beside the terms of its sum, at a point."""
    if program.original is program or not any(type(it) is kernel.Interval for it in program.nodes):
        return False
    program.original.move_to(point)  # Coordinates take their values from there.
    program.move_to(point)
    for form in map(LinearForm.of, [*program.forms, program.objective]):
        error, size = 0.0, abs(form.constant)
        for node, weight in form.weights.items():
            size += abs(weight * node.value)
            if type(node) is kernel.Interval:
                error += abs(weight) * (node.upper - node.lower)
        if error > _COARSE * size:
            return True
    return False


def _with_sectors(
    program: kernel.Program, moduli: Moduli, has_sets: bool, unlimited: Collection[Node]
) -> kernel.Program | None:
    if any(is_binary(part) for pair in moduli.pairs for part in (pair.real, pair.imag)):
        return None  # `s @ p` is the real part of a complex product too, but its planes are exact.
    groups = [] if has_sets else find_groups(moduli, unlimited)
    if not (groups or _is_complex(moduli)):
        return None
    hiding = Hiding() if has_sets else hide_phases(moduli, groups)
    for group in groups:
        hiding.replacements.update({it: LinearForm.of(to) for it, to in group.stand_ins.items()})
    better = with_best_atoms(
        substitute(moduli.program, hiding.replacements, besides=hiding.references)
    )
    better.stand_for(program, [*hiding.hulls, *(group.anchor for group in groups)])
    return better


def _is_complex(moduli: Moduli) -> bool:
    """Whether a form is more than a distance in the plane, which boxes bound as well."""
    is_phasor = np.array([pair.is_phasor for pair in moduli.pairs])
    if moduli.has_saddle and not is_phasor.any():  # McCormick's planes are tighter.
        return False
    for form in moduli.forms.values():
        used = form.coefficients != 0
        terms = form.coefficients[used]
        if len(terms) > 2 or (len(terms) == 2 and (is_phasor[used].any() or terms.sum() != 0)):
            return True
    return False
