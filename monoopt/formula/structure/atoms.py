"""Puts the atoms that bound best in place of what stands above moduli.

A squared modulus has a chord above it, which only splits tighten. The least of such squares is the
square of the least modulus, and a rate is concave in most of its modulus, so neither needs one.
"""

import math
from collections.abc import Callable

from monoopt.formula.forms import LinearForm, atom
from monoopt.formula.graph import UNDERFLOW, Node
from monoopt.formula.loading import kernel
from monoopt.formula.structure.moduli import ROOM, unknown_within
from monoopt.formula.structure.substitution import new_node, substitute

# Tuning: constants up to this share of a square are carried as an error, and block no rule.
_NEGLIGIBLE = 1e-11


def with_best_atoms(program: kernel.Program) -> kernel.Program:
    """The same program, with each rewrite made wherever it fits."""
    rules: list[Callable[[kernel.Program], dict[Node, LinearForm]]] = [_minima, _rates, _squares]
    for rule in rules:
        program.propagate_direction()
        if replacements := rule(program):
            loose = [node for node in program.nodes if type(node) is kernel.Interval]
            program = substitute(program, replacements, besides=loose)
    return program


def _root(form: LinearForm) -> tuple[LinearForm, float] | None:
    """A multiple of a modulus whose square is `form`, and by how much it may miss."""
    errors = {it: w for it, w in form.weights.items() if isinstance(it, kernel.Interval)}
    terms = [(it, w) for it, w in form.weights.items() if it not in errors]
    if len(terms) != 1 or not _is_squared_modulus(terms[0][0]):
        return None
    square, weight = terms[0]
    error = abs(form.constant) + sum(abs(w) * max(-it.low, it.high) for it, w in errors.items())
    if not error < _NEGLIGIBLE * weight * square.high:
        return None
    return LinearForm.of(square.arguments()[0]) * math.sqrt(weight), ROOM * error


def _is_squared_modulus(node: Node) -> bool:
    is_square = isinstance(node, kernel.Power) and node.exponent == 2
    return is_square and isinstance(node.arguments()[0], kernel.Modulus)


def _minima(program: kernel.Program) -> dict[Node, LinearForm]:
    """Each tree of maxima that should be low, as minus one `Least`."""
    leaves: dict[Node, list[LinearForm]] = {}
    for it in program.atoms:
        if isinstance(it, kernel.Maximum) and not it.gains_up:
            leaves[it] = [
                leaf for side in (it.a, it.b) for leaf in leaves.get(side) or [-LinearForm.of(side)]
            ]
    roots = {it for node in program.nodes if node not in leaves for it in node.arguments()}
    roots.update(limit.node for limit in program.constraints)
    return {node: -_least(its) for node, its in leaves.items() if node in roots}


def _least(forms: list[LinearForm]) -> LinearForm:
    """The least of some forms. A rising function that they all share is drawn out."""
    roots = [root for form in forms if (root := _root(form)) is not None]
    if len(roots) == len(forms):
        least = _least([root for root, _ in roots]).node()
        return atom(kernel.Power, least, 2.0) + unknown_within(max(error for _, error in roots))
    first, weight = forms[0].single()
    if isinstance(first, kernel.Log | kernel.Log1p) and weight > 0:
        nodes = [it for form in forms for it in form.weights if type(it) is type(first)]
        shapes = {(form.constant, *form.weights.values()) for form in forms}
        if len(nodes) == len(forms) and len(shapes) == 1:
            least = _least([LinearForm.of(node.arguments()[0]) for node in nodes]).node()
            return atom(type(first), least) * weight + LinearForm(forms[0].constant)
    return LinearForm.of(new_node(kernel.Least, [form.node() for form in forms]))


def _rates(program: kernel.Program) -> dict[Node, LinearForm]:
    """Each rate of a squared modulus that should be high, as one atom."""
    replacements: dict[Node, LinearForm] = {}
    for it in program.atoms:
        if not it.gains_down and (parts := _signal_and_noise(it)) is not None:
            signal, noise, rest = parts
            if noise.low > UNDERFLOW and (found := _root(signal)) and found[1] < noise.low / 2:
                rate = atom(kernel.ModulusRate, found[0].node(), noise)
                # Above -1/2, the slope of `log1p` is under 2.
                replacements[it] = rate + rest + unknown_within(2 * ROOM * found[1] / noise.low)
    return replacements


def _signal_and_noise(node: Node) -> tuple[LinearForm, Node, LinearForm] | None:
    """The parts of `log(1 + signal / noise) + rest`."""
    if isinstance(node, kernel.ShannonRate):
        return LinearForm.of(node.a), node.b, LinearForm(0.0)
    if not isinstance(node, kernel.Log | kernel.Log1p):
        return None
    form, one, rest = LinearForm.of(node.a), 1.0, LinearForm(0.0)
    if isinstance(node, kernel.Log):  # The trace could not tell that the signal has a sign.
        if not form.constant > 0:
            return None
        form, one = LinearForm(0.0, form.weights), form.constant
        rest = LinearForm(math.log(one))
    ratio, weight = form.single()
    if isinstance(ratio, kernel.Ratio) and form.constant == 0:
        return LinearForm.of(ratio.a) * (weight / one), ratio.b, rest
    return form / one, LinearForm(1.0).node(), rest


def _squares(program: kernel.Program) -> dict[Node, LinearForm]:
    """Each squared modulus that should be low, as two squares, which need fewer tangents."""
    replacements: dict[Node, LinearForm] = {}
    for it in program.atoms:
        if _is_squared_modulus(it) and not it.gains_up:
            real, imag, _ = it.arguments()[0].arguments()
            replacements[it] = atom(kernel.EvenPower, real, 2.0) + atom(kernel.EvenPower, imag, 2.0)
    return replacements
