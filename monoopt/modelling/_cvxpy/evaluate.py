"""The values of CVXPY expressions at a design, without touching the variables' own values."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression

from monoopt.conic.certificate import ROUNDING
from monoopt.modelling._source import Jitter

# Soundness: a fraction this near to an exponent is what the user meant, as 1/3 is. This engineering
# margin must exceed the rounding of a float near 1, about 1e-16, and does so tenfold.
_EXACT_ERROR = 1e-15


class CvxpyEvaluator:
    """Evaluates expressions, given the values of their variables and parameters by id."""

    def __init__(self, values: dict[int, Any], jitter: Jitter = lambda value: value) -> None:
        self._values, self._jitter = values, jitter
        self._known: dict[int, Any] = {}

    def __call__(self, node: Any) -> Any:
        if id(node) not in self._known:
            value = self._value(node)
            self._known[id(node)] = value if hasattr(value, "toarray") else self._jitter(value)
        return self._known[id(node)]

    def _value(self, node: Any) -> Any:
        if not node.args:
            return node.value if isinstance(node, cp.Constant) else self._values[node.id]
        args = [self(arg) for arg in node.args]
        if not isinstance(node, MulExpression):
            args = [dense(arg) for arg in args]
        if isinstance(node, cp.tr_inv):  # Its own test for symmetry is absolute.
            args = [(args[0] + args[0].T) / 2]
        atom = self._with_settings(node) if parameter_settings(node) else node
        atom = unrounded(atom, atom.args[0]) if is_rounded(atom) else atom
        value = dense(atom.numeric(args))
        value = value.real if np.iscomplexobj(value) and node.is_real() else value
        fits = value.size == node.size
        return value.reshape(node.shape) if fits else np.broadcast_to(value, node.shape)

    def _with_settings(self, atom: Any) -> Any:
        """Return the atom with our values of its settings, in place of the present ones."""
        exact = CvxpyEvaluator(self._values)
        data = [float(exact(item)) if is_parameter(item) else item for item in atom.get_data()]
        return type(atom)(*atom.args, *data)

    def slacks(self, constraint: Any) -> list[Any]:
        """Return arrays that have no negative entry if the constraint holds."""
        kinds, args = cp.constraints, [dense(self(arg)) for arg in constraint.args]
        match constraint:
            case kinds.Inequality():
                return [np.where(args[0] == args[1], 0, args[1] - args[0])]
            case kinds.Equality() | kinds.Zero():
                excess = args[0] - sum(args[1:])
                return [excess.real, -excess.real, excess.imag, -excess.imag]
            case kinds.NonNeg():
                return args
            case kinds.NonPos():
                return [-args[0]]
            case kinds.PSD():
                spectrum = np.linalg.eigvalsh(args[0] + np.swapaxes(args[0], -1, -2).conj())
                return [spectrum + ROUNDING * np.abs(spectrum).max()]
            case kinds.SOC():
                axis = constraint.axis if args[1].ndim == 2 else None
                return [args[0].ravel() - np.linalg.norm(args[1], axis=axis)]
        return []  # The other cones reach the conic form as they are.


def is_parameter(item: Any) -> bool:
    """Whether `item` is an expression in parameters alone."""
    return isinstance(item, cp.Expression) and bool(item.parameters()) and not item.variables()


def parameter_settings(node: Any) -> list[Any]:
    """Return the parameters that an atom or a cone holds beside its arguments, as an exponent."""
    return list(filter(is_parameter, node.get_data() or ()))


def is_rounded(node: Any) -> bool:
    """Whether CVXPY takes a fraction in place of the atom's exponent or weights."""
    return bool(getattr(node, "approx_error", 0) > _EXACT_ERROR)


def unrounded(node: Any, arg: Any) -> Any:
    """Return a rounded power, norm or geometric mean of `arg` as it was written."""
    exact, data = type(node).__mro__[1], node.get_data()
    if hasattr(node, "_keep"):  # A mean has dropped its weights of zero.
        data[0] = np.zeros(len(node._keep))
        data[0][node._keep] = node.p
    return exact(arg, *data)


def hidden_parts(node: Any) -> list[Any] | None:
    """Return what is inside an atom whose value takes a program of its own, or else `None`."""
    match type(node).__name__:
        case "perspective" | "PerspectiveAtom":  # Renamed in CVXPY 1.10.
            return [node.f]
        case "SuppFuncAtom":
            return [*node.args, *node._parent.constraints]
        case "indicator":
            return list(node.args)
        case "PartialProblem":
            return [node.args[0].objective.expr, *node.args[0].constraints]
    return None


def nodes(item: Any) -> Iterator[Any]:
    """Yield an expression or a constraint, and everything in it."""
    stack, seen = [item], set()
    while stack:
        if id(node := stack.pop()) not in seen:
            seen.add(id(node))
            yield node
            stack += hidden_parts(node) or node.args


def dense(value: Any) -> Any:
    """Return a value as a NumPy array, even if it is sparse."""
    return value.toarray() if hasattr(value, "toarray") else np.asarray(value)
