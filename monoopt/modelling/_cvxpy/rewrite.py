"""Rewrites what CVXPY would compile to another set than the one that was written.

| CVXPY | Here |
|---|---|
| takes a complex constant with real parts below 1e-5 for imaginary | is split into two real ones |
| takes any matrix below 1e-8 for Hermitian | likewise |
| judges a `quad_form` to 1e-10, and drops its small eigenvalues | becomes a sum of squares |
| adds 1 to the argument of a root, which loses a tiny one | gives it a variable of its own |
| rounds exponents to fractions | uses power cones |
| keeps `x` positive in `x**3`, `x**6` and `x**-2` | takes `abs(x)`, or leaves a premise |
"""

import operator
from typing import Any

import attrs
import cvxpy as cp
import numpy as np

from monoopt.errors import InputError
from monoopt.modelling._cvxpy.evaluate import (
    CvxpyEvaluator,
    dense,
    hidden_parts,
    is_parameter,
    is_rounded,
    parameter_settings,
    unrounded,
)
from monoopt.modelling._quadratic import square_root
from monoopt.modelling._source import Premise, brief

# Soundness:
# A constant within this ratio of 1 loses at most three of its 16 digits when CVXPY adds 1 to it.
_PLAIN_OFFSET_RATIO = 1e3
# A matrix that CVXPY takes for Hermitian is left whole only if it is so to this share. This
# engineering margin must exceed the rounding of a product `A @ A.H`, a few eps, and is 45 eps.
_HERMITIAN_RTOL = 1e-14


@attrs.frozen(eq=False)
class Slot:
    """Real parameters that stand in for an expression in the user's parameters."""

    expression: Any
    real: Any
    imaginary: Any = None

    def fill(self, value: Any) -> bool:
        """Set the parameters, and return whether `value` is finite and has the sign they need."""
        value = dense(value)
        wrong = (self.real.is_nonneg() and value.min() < 0) or (
            self.real.is_nonpos() and value.max() > 0
        )
        if wrong or not np.isfinite(value).all():
            return False
        self.real.save_value(value.real.astype(float))
        if self.imaginary is not None:
            self.imaginary.save_value(value.imag.astype(float))
        return True


class CvxpyRewriter:
    """Rewrites the items of one model. Parameters become constants, or slots if `parametric`.

    Attributes:
        definitions: The constraints on variables that it has introduced.
        reusable: False if a parameter's present value went into a constant.
    """

    def __init__(self, parametric: bool) -> None:
        self.slots: list[Slot] = []
        self.premises: list[Premise] = []
        self.definitions: list[Any] = []
        self.reusable = self._parametric = parametric
        self._done: dict[int, Any] = {}
        self._is_sealed = False

    def rewrite(self, item: Any, field: str) -> Any:
        """Return a constraint or an entry of the point, rewritten. Errors call it `field`."""
        self._item, self._field = item, field
        # Each item must meet its own premises.
        if self.premises:
            self._done = {}
        return self._visit(item)

    def _visit(self, node: Any) -> Any:
        if id(node) not in self._done:
            self._done[id(node)] = node, self._rewritten(node)
        return self._done[id(node)][1]

    def _rewritten(self, node: Any) -> Any:
        if isinstance(node, cp.Variable):
            return node
        if (parts := hidden_parts(node)) is not None:
            return self._sealed(node, parts)
        name = type(node).__name__.lower().replace("_", "")
        if isinstance(node, cp.Expression) and not node.variables() and name != "promote":
            return self._constant(node)
        if name == "quadform":
            return self._quadratic(node)
        if name == "divexpression" and self._parametric and is_parameter(node.args[1]):
            return cp.multiply(self._visit(1 / node.args[1]), self._visit(node.args[0]))
        if name.startswith("power") and node.p.parameters():
            self.reusable = False
            return self._visit(cp.power(node.args[0], float(node.p.value)))
        if isinstance(node, cp.Constraint) and parameter_settings(node):
            self.reusable = False  # A power cone's exponents are no entries of the conic data.
        args = [self._visit(arg) for arg in node.args]
        if name in ("real", "imag") and args[0].is_real():  # CVXPY can fail on these.
            return args[0] if name == "real" else 0 * args[0]
        if name == "powcone3dapprox":
            return cp.PowCone3D(*args, node.alpha)
        if name.startswith("power"):
            args = [self._base(node, args[0])]
        if is_rounded(node):
            return unrounded(node, args[0])
        if name.startswith(("power", "geomean")):
            args = [self._isolated(node, args[0])]
        return node if all(map(operator.is_, args, node.args)) else node.copy(args)

    def _constant(self, node: Any) -> Any:
        if self._parametric and node.parameters():
            signs = {"nonneg": True} if node.is_nonneg() else {"nonpos": node.is_nonpos()}
            real = cp.Parameter(node.shape, **signs)
            imaginary = cp.Parameter(node.shape) if node.is_complex() else None
            self.slots.append(Slot(node, real, imaginary))
            return real if imaginary is None else real + 1j * imaginary
        if not (node.parameters() or any(leaf.is_complex() for leaf in node.constants())):
            return node
        if node.args and node.is_atom_affine():
            return node.copy([self._visit(arg) for arg in node.args])
        constant = node if isinstance(node, cp.Constant) else cp.Constant(node.value)
        value = constant.value
        if constant.is_complex() and _is_misjudged(constant):
            return cp.Constant(value.real) + 1j * cp.Constant(value.imag)
        return constant

    def _quadratic(self, node: Any) -> Any:
        vector, matrix = cp.vec(self._visit(node.args[0]), order="C"), dense(node.args[1].value)
        self.reusable &= not node.args[1].parameters()
        if not np.isfinite(matrix).all():
            raise self._error(node, "holds NaN or infinity; give finite numbers")
        if vector.is_complex():
            matrix = np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
            vector = cp.hstack([cp.real(vector), cp.imag(vector)])
        for sign in (1, -1):
            if (root := square_root(sign * matrix.real)) is not None:
                if not vector.is_affine() and (sign * matrix.real >= 0).all():
                    vector = self._epigraph(vector)
                return sign * cp.sum_squares(root @ vector)
        raise self._error(
            node,
            "is not convex: its matrix has eigenvalues of both signs. If the smaller ones are "
            "noise, factor the matrix without them, and write cp.sum_squares(F @ x)",
        )

    def _epigraph(self, vector: Any) -> Any:
        """Return a variable at least as far from zero, since a root's entries have both signs."""
        size = vector if vector.is_nonneg() else -vector if vector.is_nonpos() else None
        if size is None or not size.is_convex():
            return vector
        return self._bounding_variable(size, 1)

    def _isolated(self, node: Any, arg: Any) -> Any:
        """Return a new variable for the argument of a power or a mean, if CVXPY would add to it."""
        exponent = float(node.p.value) if isinstance(node.p, cp.Expression) else 0.5
        if isinstance(arg, cp.Variable) or exponent in (0, 1) or not arg.is_real():
            return arg
        if self._is_sealed and _has_plain_offset(arg):
            return arg
        if exponent < 1:
            return self._bounding_variable(arg, -1) if arg.is_concave() else arg
        if not (np.log2(exponent) % 1 and arg.is_convex()):
            return arg
        if arg.is_affine() and not arg.is_nonneg():
            self.definitions.append(arg >= 0)  # The power's domain would pass to the new variable.
        return self._bounding_variable(arg, 1)

    def _bounding_variable(self, expression: Any, side: int) -> Any:
        """Return a new variable that is above the expression, or below it if `side` is -1."""
        variable = cp.Variable(expression.shape)
        self.definitions.append(side * (variable - expression) >= 0)
        return variable

    def _base(self, node: Any, base: Any) -> Any:
        """Return the base for a power. Only a whole exponent gives a negative base any meaning."""
        exponent = float(node.p.value)
        # `inv_pos` is the power -1, and says by its name that the base is positive.
        if exponent % 1 or exponent in (-1, 0, 1) or base.is_nonneg():
            return base
        if exponent > 0 and exponent % 2 == 0:
            if not node.is_incr(0):
                return base
            if base.is_affine():
                return cp.abs(base)
        mend = f"cp.pos(x)**{exponent:g}" if exponent > 0 else f"cp.inv_pos(x)**{-exponent:g}"
        if base.is_affine():
            mend = f"{mend}, or add the constraint {brief(node.args[0])} >= 0"
        refusal = self._error(
            node, f"is compiled by CVXPY for a base x >= 0 only. If you mean that, write {mend}"
        )
        if not base.is_affine():
            raise refusal
        self.premises.append(Premise(self._item, [node.args[0]], refusal))
        return base

    def _sealed(self, node: Any, parts: list[Any]) -> Any:
        """Return an atom that cannot be rebuilt. Refuse it if a part would need rewriting."""
        # Its parts are held to other rules than the same expressions outside it.
        outside, self._done, self._is_sealed = (self._done, self._is_sealed), {}, True
        for part in parts:
            if not isinstance(part, cp.Expression | cp.Constraint) or part.parameters():
                raise self._error(node, "holds parameters; give their values in their place")
            if self._visit(part) is not part:
                raise self._error(
                    node,
                    "holds a quad_form, a complex constant or a power that CVXPY may not compile "
                    "faithfully there; use cp.sum_squares, real data, and for a base a variable",
                )
        self._done, self._is_sealed = outside
        return node

    def _error(self, node: Any, reason: str) -> InputError:
        return InputError(self._field, f"{brief(node)} {reason}")


def _has_plain_offset(arg: Any) -> bool:
    """Whether `arg` is affine, with a constant term that keeps its digits when 1 is added."""
    if not arg.is_affine():
        return False
    sizes = np.abs(dense(CvxpyEvaluator({v.id: np.zeros(v.shape) for v in arg.variables()})(arg)))
    return bool(
        ((sizes == 0) | ((sizes >= 1 / _PLAIN_OFFSET_RATIO) & (sizes <= _PLAIN_OFFSET_RATIO))).all()
    )


def _is_misjudged(constant: Any) -> bool:
    """Whether CVXPY wrongly takes a complex constant for imaginary or for Hermitian."""
    value = dense(constant.value)
    if constant.is_imag() and value.real.any():
        return True
    if not constant.is_hermitian():
        return False
    return bool(np.abs(value - value.conj().T).max() > _HERMITIAN_RTOL * np.abs(value).max())
