"""Functions of complex terms, by their real and imaginary parts, and the angle of a point."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from monoopt.formula.graph import refuse
from monoopt.formula.rewriting import trigonometry
from monoopt.formula.tracing.complex_terms import ComplexTerm, LazyTerm
from monoopt.formula.tracing.terms import Term, apply, as_number, form_of, is_zero


def arctan2(y: Any, x: Any) -> Any:
    """`np.arctan2` on scalars."""
    y, x = as_number(y), as_number(x)
    rise, run = form_of(y), form_of(x)
    if rise is None or run is None:
        refuse("arctan2 takes real numbers; the angle of a complex one is np.angle")
    if not (rise.weights or run.weights):
        return math.atan2(rise.constant, run.constant)
    return Term(trigonometry.arctan2(rise, run, _may_be_minus_zero(y), _may_be_minus_zero(x)))


def _may_be_minus_zero(value: Any) -> bool:
    """Whether a zero may be -0.0, which NumPy puts on the other side of the angle's jump."""
    if not isinstance(value, Term):
        return math.copysign(1.0, value) < 0
    node, weight = value.form.single()
    if node is None or value.replay is None or value.replay.base.single() != (node, 1.0):
        return True
    zero = value.replay.function(0.0 - value.form.constant / weight)
    return zero != 0 or math.copysign(1.0, zero) < 0


def angle(z: Any) -> Any:
    """`np.angle` on a scalar."""
    return arctan2(z.imag, z.real)


def _real(function: np.ufunc, a: Any) -> Any:
    return apply(function.__name__, function, a)


def _exp(z: ComplexTerm) -> ComplexTerm:
    size = _real(np.exp, z.real)
    return ComplexTerm(size * _real(np.cos, z.imag), size * _real(np.sin, z.imag))


def _cos(z: ComplexTerm) -> ComplexTerm:
    real = _real(np.cos, z.real) * _real(np.cosh, z.imag)
    return ComplexTerm(real, -_real(np.sin, z.real) * _real(np.sinh, z.imag))


def _sin(z: ComplexTerm) -> ComplexTerm:
    real = _real(np.sin, z.real) * _real(np.cosh, z.imag)
    return ComplexTerm(real, _real(np.cos, z.real) * _real(np.sinh, z.imag))


def _log(z: ComplexTerm) -> ComplexTerm:
    real = form_of(z.real)
    if real is not None and is_zero(z.imag) and real.limits()[0] >= 0:  # As a determinant may be.
        return ComplexTerm(_real(np.log, z.real), 0.0)
    return ComplexTerm(_real(np.log, abs(z)), LazyTerm(lambda: angle(z)))


OF_COMPLEX: dict[str, Callable[[ComplexTerm], Any]] = {
    "exp": _exp,
    "exp2": lambda z: _exp(z * math.log(2)),
    "cos": _cos,
    "sin": _sin,
    "cosh": lambda z: _cos(z * 1j),
    "sinh": lambda z: _sin(z * 1j) * -1j,
    "log": _log,
    "log2": lambda z: _log(z) / math.log(2),
    "log10": lambda z: _log(z) / math.log(10),
    "sqrt": lambda z: z**0.5,
    "reciprocal": lambda z: 1.0 / z,
}


def apply_to_any(name: str, numeric: Callable[..., Any], *arguments: Any) -> Any:
    """As `apply`, for arguments that may be complex."""
    if name in OF_COMPLEX and isinstance(arguments[0], ComplexTerm):
        return OF_COMPLEX[name](*arguments)
    return apply(name, numeric, *arguments)
