"""Rewrites that tracing could not make, because it did not know the sign of a quadratic form."""

import math
from collections.abc import Callable, Collection

from monoopt.formula.forms import LinearForm, interval
from monoopt.formula.graph import Node
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting import algebra, logarithms
from monoopt.formula.structure.substitution import new_node, substitute

# Soundness: nine roundings of 1.1e-16, for the logarithms of scales that a rewrite adds up.
_LOG_ROUNDINGS = 1e-15
# Tuning: the share of an absolute value that may go into an `Interval`. More widens each bound.
_MOST_NOISE = 1e-9


def simplified(program: kernel.Program, kept: Collection[Node]) -> kernel.Program:
    """A program that is nowhere lower, with rates for its logarithms. It holds the nodes `kept`."""
    program = _rewritten(program, _without_absolute, kept)
    implied = [
        it for it in program.constraints if it.low <= it.node.low and it.node.high <= it.high
    ]
    if implied:  # As the domain of a logarithm. It would seem to gain from a higher argument.
        program = substitute(program, {}, implied, kept)
    program.propagate_direction()
    if not any(map(_could_leave_domain, program.atoms)):
        program = _rewritten(program, _favourable_end, kept)
    for rule in (_quotient, _logarithm, _rates):
        program = _rewritten(program, rule, kept)
    program.reset()
    return program


def _rewritten(
    program: kernel.Program, rule: Callable[[Node], LinearForm | None], kept: Collection[Node]
) -> kernel.Program:
    forms = {node: form for node in program.nodes if (form := rule(node))}
    return substitute(program, forms, besides=kept) if forms else program


def _without_absolute(node: Node) -> LinearForm | None:
    """The absolute value of what has one sign, and is real, but for rounding."""
    if isinstance(node, kernel.Hypot):
        noise, leg = max(-node.b.low, node.b.high), node.a
    elif isinstance(node, kernel.EvenPower) and node.exponent == 1:
        noise, leg = 0.0, node.a
    else:
        return None
    error = 2 * (noise + 2 * max(min(-leg.low, leg.high), 0.0))
    if not error < _MOST_NOISE * node.high:
        return None
    sign = math.copysign(1.0, leg.low + leg.high)
    return LinearForm.of(leg) * sign + LinearForm.of(new_node(kernel.Interval, 0.0, error))


def _could_leave_domain(node: Node) -> bool:
    is_partial = type(node) in (kernel.Power, kernel.Log, kernel.Log1p, kernel.XLogX)
    return is_partial and node.arguments()[0].gains_down and node.arguments()[0].low < 0


def _favourable_end(node: Node) -> LinearForm | None:
    """The end of an `Interval` that is best for the objective and for all constraints."""
    if isinstance(node, kernel.Interval) and node.gains_up != node.gains_down:
        return LinearForm(node.upper if node.gains_up else node.lower)
    return None


def _quotient(node: Node) -> LinearForm | None:
    if isinstance(node, kernel.Ratio) and not node.b.low <= 0 <= node.b.high and node.b.arguments():
        return algebra.divide(logarithms.as_rates(LinearForm.of(node.a)), LinearForm.of(node.b))
    return None


def _logarithm(node: Node) -> LinearForm | None:
    argument = LinearForm.of(node.a) if isinstance(node, kernel.Log) else LinearForm(0.0)
    if not (isinstance(argument.single()[0], kernel.Ratio) and argument.limits()[0] > 0):
        return None
    form = logarithms.log(argument)
    return form + interval(-_LOG_ROUNDINGS * form.size, _LOG_ROUNDINGS * form.size, node)


def _rates(node: Node) -> LinearForm | None:
    form = LinearForm.of(node)
    return None if (rates := logarithms.as_rates(form)) is form else rates
