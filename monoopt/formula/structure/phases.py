"""Keeps angles out of the linear program, where they only enter linear forms of phasors.

Each such form gets a coordinate, and their joint hull becomes a source of rows. Where the forms
outnumber the phasors, each phasor gets two coordinates and a hull of its own instead.
"""

import math
from collections import defaultdict

import attrs

from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import UNDERFLOW, Node
from monoopt.formula.loading import kernel
from monoopt.formula.structure.moduli import ROOM, Moduli
from monoopt.formula.structure.substitution import coordinate, new_node
from monoopt.formula.structure.sums import Pair
from monoopt.formula.structure.symmetry import Group

# Tuning:
_MOST_JOINT = 48  # A joint hull of more coordinates needs too many rounds of rows.
_MOST_TABULATED = 4096  # More levels are bounded as an arc, which saves their table.


@attrs.define
class Hiding:
    """What takes the place of hidden angles.

    Attributes:
        references: The angles by which constants turn. The program must hold them.
    """

    replacements: dict[Node, LinearForm] = attrs.Factory(dict)
    hulls: list[kernel.RowSource] = attrs.Factory(list)
    references: list[Node] = attrs.Factory(list)


@attrs.frozen
class _Element:
    """A phasor, and the weights of its cosine and its sine in each form.

    Attributes:
        parts: The cosine and the sine, as the traced program has them.
    """

    phasor: kernel.Phasor
    parts: tuple[LinearForm, LinearForm]
    weights: dict[Node, tuple[float, float]]


def hide_phases(moduli: Moduli, groups: list[Group]) -> Hiding:
    """Hide each angle that nothing else uses."""
    program, hiding = moduli.program, Hiding()
    users = defaultdict[Node, set[Node | None]](set)
    for node in program.nodes:
        for argument in node.arguments():
            users[argument].add(node)
    for limit in program.constraints:
        users[limit.node].add(None)
    pairs = [pair for pair in moduli.pairs if pair.is_phasor and _can_hide(pair, users)]
    forms = {
        node: LinearForm.of(node)
        for node in [*program.forms, program.objective]
        if any(node in users[pair.real] or node in users[pair.imag] for pair in pairs)
    }
    elements = [_element(pair, forms) for pair in pairs]
    hidden = {leaf for pair in pairs for leaf in (pair.real, pair.imag)}
    for node, form in forms.items():
        rest = {it: weight for it, weight in form.weights.items() if it not in hidden}
        hiding.replacements[node] = LinearForm(form.constant, rest)
    for group in groups:
        if group.has_constants:
            elements.append(_turn_constants(moduli, group, hiding))
    if len(hiding.replacements) <= min(len(elements), _MOST_JOINT):
        _hide_jointly(elements, hiding)
    else:
        for element in elements:
            _hide_alone(element, hiding)
    return hiding


def _can_hide(pair: Pair, users: dict[Node, set[Node | None]]) -> bool:
    variable, argument = pair.angle()[0], pair.real.arguments()[0]
    if users[argument] != {pair.real, pair.imag}:
        return False
    is_alone = argument is variable or users[variable] == {argument}
    return is_alone and all(
        isinstance(user, kernel.Linear) for user in users[pair.real] | users[pair.imag]
    )


def _element(pair: Pair, forms: dict[kernel.Linear, LinearForm]) -> _Element:
    variable, frequency, offset = pair.angle()
    has_levels = variable.integer and variable.upper - variable.lower < _MOST_TABULATED
    phasor = (kernel.LevelledPhasor if has_levels else kernel.Phasor)(variable, frequency, offset)
    weights: dict[Node, tuple[float, float]] = {
        node: (form.weights.get(pair.real, 0.0), form.weights.get(pair.imag, 0.0))
        for node, form in forms.items()
    }
    return _Element(phasor, (LinearForm.of(pair.real), LinearForm.of(pair.imag)), weights)


def _turn_constants(moduli: Moduli, group: Group, hiding: Hiding) -> _Element:
    """Make the constants of a group's forms the weights of one more phasor."""
    reference, weights = new_node(kernel.Interval, -math.pi, math.pi), {}
    hiding.references.append(reference)
    for modulus in group.moduli:
        constant = moduli.forms[modulus].constant
        for node, part in (modulus.a, constant), (modulus.b, -1j * constant):
            weights[node] = part.real, -part.imag
            hiding.replacements[node] = LinearForm(0.0, hiding.replacements[node].weights)
    angles = [(pair.sign, *pair.angle()) for pair in group.pairs]
    group.anchor.turn_back(reference, {it: sign * rate for sign, it, rate, _ in angles})
    return _Element(kernel.Phasor(reference, 1.0, 0.0), (LinearForm(1.0), LinearForm(0.0)), weights)


def _hide_jointly(elements: list[_Element], hiding: Hiding) -> None:
    coordinates, rows = [], []
    parts = [part for element in elements for part in element.parts]
    for node, rest in hiding.replacements.items():
        weights = [element.weights.get(node, (0.0, 0.0)) for element in elements]
        rows.append([weight for both in weights for weight in both])
        reach = ROOM * sum(math.hypot(*both) for both in weights) + UNDERFLOW
        coordinates.append(coordinate(LinearForm.sum(rows[-1], parts), -reach, reach))
        hiding.replacements[node] = rest + LinearForm.of(coordinates[-1])
    if coordinates:
        hiding.hulls.append(kernel.PhasorHull(coordinates, [it.phasor for it in elements], rows))


def _hide_alone(element: _Element, hiding: Hiding) -> None:
    coordinates = [coordinate(part, -1.0, 1.0) for part in element.parts]
    for node, weights in element.weights.items():
        hiding.replacements[node] += LinearForm.sum(weights, map(LinearForm.of, coordinates))
    hiding.hulls.append(kernel.PhasorHull(coordinates, [element.phasor], [[1.0, 0.0], [0.0, 1.0]]))
