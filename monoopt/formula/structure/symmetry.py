"""Finds the complex unknowns that can turn together, and the form whose argument then is fixed.

A group turns if its unknowns reach the objective and the constraints only through the moduli of
its forms, and if its limits allow it. A form's error turns with it, and stays within its bound.
"""

import math
import sys
from collections.abc import Collection

import attrs
import numpy as np

from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Node, current
from monoopt.formula.loading import kernel
from monoopt.formula.structure.moduli import ROOM, Moduli
from monoopt.formula.structure.substitution import coordinate
from monoopt.formula.structure.sums import Pair

# Soundness: a range may miss a full turn by this share, which `kernel.phasors` allows for.
_NEARLY_A_TURN = 4 * sys.float_info.epsilon
# Tuning: a disc that reaches past the box by this share still counts as inside. The box is widened.
_BEYOND_THE_BOX = 1e-10


@attrs.frozen(eq=False)
class Group:
    """Unknowns that turn together.

    Attributes:
        pairs: The unknowns.
        moduli: Those of all their forms.
        anchor: The source that fixes the turn.
        stand_ins: The columns for its variables, other than angles.
        has_constants: Whether the forms' constants must turn too, as one more phasor.
    """

    pairs: list[Pair]
    moduli: list[kernel.Modulus]
    anchor: kernel.Anchor
    stand_ins: dict[kernel.Variable, kernel.Coordinate]
    has_constants: bool


def find_groups(moduli: Moduli, unlimited: Collection[Node]) -> list[Group]:
    """The groups that are worth fixing. The limits of `unlimited` variables were derived."""
    program = moduli.program
    program.propagate_direction()
    raised = {modulus for modulus in moduli.forms if modulus.gains_up}
    roots = [*program.objective.arguments(), *(limit.node for limit in program.constraints)]
    exposed = set(current().needed(roots, lambda node: node not in moduli.forms))
    # A sine that is a whole part of a form keeps its column, so its angle must stay as it is.
    parts = (part for modulus in moduli.forms for part in (modulus.a, modulus.b))
    exposed.update(current().needed(it for it in parts if isinstance(it, kernel.Cos | kernel.Sin)))
    groups = []
    for places, members in _components(moduli):
        pairs = [moduli.pairs[n] for n in places]
        order = math.gcd(*(_order(pair, exposed) for pair in pairs))
        has_constants = any(moduli.forms[modulus].constant for modulus in members)
        if has_constants and not (order == 0 and all(pair.is_phasor for pair in pairs)):
            continue
        if order == 1 or raised.isdisjoint(members):
            continue
        plain = [n for n in places if not moduli.pairs[n].is_phasor]
        threshold, stand_ins = _room_to_turn(moduli, plain, unlimited)
        if threshold < program.objective.high:
            weakest = _weakest(moduli, [modulus for modulus in members if modulus in raised])
            half = ROOM * math.pi / order if order else 0.0
            anchor = kernel.Anchor(weakest.sector, half, threshold, stand_ins)
            groups.append(Group(pairs, members, anchor, stand_ins, has_constants))
    return groups


def _components(moduli: Moduli) -> list[tuple[list[int], list[kernel.Modulus]]]:
    """The places of the unknowns that forms connect, with the moduli of those forms."""
    labels = np.arange(len(moduli.pairs))
    supports = {it: np.flatnonzero(form.coefficients) for it, form in moduli.forms.items()}
    for support in supports.values():
        if len(support) > 1:
            labels[(labels[:, None] == labels[support]).any(axis=1)] = labels[support[0]]
    members: dict[int, list[kernel.Modulus]] = {}
    for modulus, support in supports.items():
        members.setdefault(labels[support[0]], []).append(modulus)
    return [(np.flatnonzero(labels == label).tolist(), its) for label, its in members.items()]


def _order(pair: Pair, exposed: set[Node]) -> int:
    """Into how many equal steps an unknown's turn divides: 0 for any angle, 1 if it cannot turn."""
    if not pair.is_phasor:
        parts = pair.real, pair.imag
        is_whole = any(isinstance(part, kernel.Variable) and part.integer for part in parts)
        return int(is_whole or not exposed.isdisjoint(parts))
    variable, frequency, _ = pair.angle()
    if variable in exposed:
        return 1
    if not variable.integer:
        turns = abs(frequency) * (variable.upper - variable.lower) / math.tau
        return int(turns < 1 - _NEARLY_A_TURN)
    levels = math.floor(variable.upper) - math.ceil(variable.lower) + 1
    is_even = abs(abs(frequency) * levels / math.tau - 1) <= _NEARLY_A_TURN
    return levels if is_even else 1


def _room_to_turn(
    moduli: Moduli, places: list[int], unlimited: Collection[Node]
) -> tuple[float, dict[kernel.Variable, kernel.Coordinate]]:
    """A value above which all twins are within the stand-ins' limits, and the stand-ins."""
    threshold, stand_ins = -math.inf, {}
    for n in places:
        pair = moduli.pairs[n]
        parts = [it for it in (pair.real, pair.imag) if isinstance(it, kernel.Variable)]
        if all(part in unlimited for part in parts):
            radius = ROOM * pair.radius
        else:
            radius = (1 + _BEYOND_THE_BOX) * min(min(-it.lower, it.upper) for it in parts)
            threshold = max(threshold, _best_outside(moduli, n, radius))
        for it in parts:
            limits = min(it.lower, -radius), max(it.upper, radius)
            stand_ins[it] = coordinate(LinearForm.of(it), *limits)
    return threshold, stand_ins


def _best_outside(moduli: Moduli, place: int, radius: float) -> float:
    """A bound on the objective where an unknown's modulus is over `radius`, by intervals."""
    program, limits = moduli.program, []
    for modulus, form in moduli.forms.items():
        if form.coefficients[place] and np.count_nonzero(form.coefficients) == 1:
            least = float(abs(form.coefficients[place])) * radius / ROOM - ROOM * form.error
            limits.append(kernel.NodeLimits(modulus, least, math.inf, 0.0))
    if not (limits and radius > 0):
        return math.inf
    is_possible = program.narrow([*limits, *program.constraints], -math.inf)
    bound = program.objective.high if is_possible else -math.inf
    program.reset()
    return bound


def _weakest(moduli: Moduli, members: list[kernel.Modulus]) -> kernel.Modulus:
    """The modulus that most likely binds. One of a single unknown says little about the others."""
    weights: dict[Node, float] = dict.fromkeys(members, 1.0)
    for node in [*moduli.program.forms, moduli.program.objective]:
        for summand in node.summands:
            term = summand.node
            if isinstance(term, kernel.Power) and term.a in weights:
                weights[term.a] = math.sqrt(abs(summand.weight))
            elif term in weights:
                weights[term] = abs(summand.weight)

    def strength(modulus: kernel.Modulus) -> tuple[bool, float]:
        form = moduli.forms[modulus]
        length = math.hypot(float(np.linalg.norm(form.coefficients)), abs(form.constant))
        return bool(np.count_nonzero(form.coefficients) == 1), weights[modulus] * length

    return min(members, key=strength)
