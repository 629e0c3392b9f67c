"""The steps that look for structure, in their order."""

import math
from collections.abc import Collection

import numpy as np

from monoopt.formula.graph import LinearForm, Node
from monoopt.formula.loading import kernel
from monoopt.formula.structure.atoms import with_best_atoms
from monoopt.formula.structure.joint_ranges import as_joint_range
from monoopt.formula.structure.moduli import Moduli, as_moduli
from monoopt.formula.structure.phases import Hiding, hide_phases
from monoopt.formula.structure.substitution import substitute
from monoopt.formula.structure.symmetry import find_groups
from monoopt.formula.structure.waves import with_waves


def restructure(
    program: kernel.Program, has_sets: bool = False, unlimited: Collection[Node] = ()
) -> kernel.Program:
    """The program that the tree should search: a better one that stands for this, or itself.

    Args:
        program: The traced one.
        has_sets: Whether cuts may later limit any variable, so that none may be hidden or turned.
        unlimited: The variables whose limits were derived, and so do not break a symmetry.
    """
    if not all(math.isfinite(it.upper - it.lower) for it in program.variables):
        return program
    program.reset()
    better = with_waves(program)
    if better is None and not has_sets:
        better = as_joint_range(program)
    if better is None and (moduli := as_moduli(program)) is not None:
        better = _with_sectors(program, moduli, has_sets, unlimited)
    searched = better or program
    searched.reset()
    return searched


def _with_sectors(
    program: kernel.Program, moduli: Moduli, has_sets: bool, unlimited: Collection[Node]
) -> kernel.Program | None:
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
    for form in moduli.forms.values():
        used = form.coefficients != 0
        terms = form.coefficients[used]
        if len(terms) > 2 or (len(terms) == 2 and (is_phasor[used].any() or terms.sum() != 0)):
            return True
    return False
