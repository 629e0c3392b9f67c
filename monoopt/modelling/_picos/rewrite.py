"""Rewrites what PICOS would reformulate to another set than the one that was written.

| PICOS | Here |
|---|---|
| drops the small entries of a quadratic form's root | uses the whole root |
| rounds exponents to fractions | refuses a fraction that looks rounded |
| keeps the factors positive in `x * y >= 1` and `x**2 <= y**2` | leaves a premise |
| keeps `x` positive in `x**3`, `x**-1` and norms with `p < 1` | leaves a premise |
| keeps `X` semidefinite in the trace of `X**3` or `X**-1` | looks for a reason that it is |
| keeps `t` positive, or nearly, in `x**0.5 >= t` and `geomean(x) >= t` | bounds a new variable |
"""

from collections.abc import Iterator
from typing import Any

import cvxopt
import numpy as np
import picos
from picos import constraints as kinds
from picos.expressions import AffineExpression, QuadraticExpression, SquaredNorm

from monoopt.errors import InputError
from monoopt.modelling._quadratic import square_root
from monoopt.modelling._source import Premise, brief

# Limit: an exponent is taken as written if its denominator is at most the first, or divides the
# second, as that of three decimals does.
_SHORT_DENOMINATOR, _DECIMAL_DENOMINATOR = 100, 1000
NOT_CONIC = (
    "PICOS cannot write them with linear, second-order, semidefinite and exponential cones; use "
    "FeasibilityModel if they are only convex once the point is fixed"
)


class PicosRewriter:
    """Rewrites the constraints of one model."""

    def __init__(self, constraints: list[Any]) -> None:
        self.premises: list[Premise] = []
        self._semidefinite = [c.psd for c in constraints if isinstance(c, kinds.LMIConstraint)]

    def rewrite(self, constraint: Any, item: Any, field: str) -> list[Any]:
        """Return constraints in place of one that stands for the user's `item`, called `field`."""
        self._item, self._field = item, field
        return list(self._visit(constraint))

    def _visit(self, constraint: Any) -> Iterator[Any]:
        self._check_exponents(constraint)
        match constraint:
            case kinds.WeightedSumConstraint() | kinds.ExtremumConstraint():
                for part in constraint.Conversion.convert(constraint, None).constraints.values():
                    yield from self._visit(part)
            case kinds.NonconvexQuadraticConstraint():
                yield self._quadratic(constraint)
            case kinds.SquaredNormConstraint():  # PICOS raises an error if the limit is negative.
                yield _product(constraint.squaredNorm.fullroot, constraint.upperBound)
            case kinds.PowerTraceConstraint() if constraint.relation == constraint.LE:
                yield from self._power(constraint)
            case kinds.PowerTraceConstraint():
                yield from _at_least(constraint.power, constraint.rhs)
            case kinds.VectorNormConstraint() if constraint.relation == constraint.GE:
                self._assume(constraint, [constraint.norm.x])
                yield from _at_least(constraint.norm, constraint.rhs)
            case kinds.GeometricMeanConstraint():
                yield from _at_least(constraint.geoMean, constraint.lowerBound)
            case kinds.DetRootNConstraint():
                yield from _at_least(constraint.detRootN, constraint.lowerBound)
            case _:
                yield constraint

    def _check_exponents(self, constraint: Any) -> None:
        """Refuse a fraction that nobody would write. PICOS does not say if it has rounded."""
        for side in constraint.expressions:
            for prefix in ("", "p", "q"):
                if not _is_plain(*(getattr(side, prefix + name, 1) for name in ("num", "den"))):
                    raise InputError(
                        self._field,
                        f"PICOS seems to have rounded an exponent in {brief(side.string)}; write "
                        "the model in CVXPY, or give the exponent with at most three decimals",
                    )

    def _quadratic(self, constraint: Any) -> Any:
        smaller, greater, excess = constraint.smaller, constraint.greater, constraint.le0.refined
        if isinstance(excess, AffineExpression):
            return excess <= 0
        if (root := square_root(_array(excess.Q))) is not None:
            return _product(picos.Constant(root) * excess.x, -excess.aff)
        factors = getattr(greater, "scalar_factors", None)
        if not factors or (root := _whole_root(smaller.refined)) is None:
            raise InputError(self._field, f"{brief(constraint)} is not convex. {NOT_CONIC}")
        distinct = factors[:1] if factors[0] is factors[1] else factors
        self._assume(constraint, list(distinct), positive=root.constant and not root.is0)
        return kinds.RSOCConstraint(root, *factors)

    def _power(self, constraint: Any) -> Iterator[Any]:
        power = constraint.power
        whole, squares = power.den == 1 or power.den == -1, np.log2(abs(power.p)) % 1 == 0
        if not whole or (power.p > 0 and squares):
            yield constraint
        elif power.n > 1:
            self._assume_semidefinite(constraint, power.x)
            yield constraint
        elif power.p > 0 and power.p % 2 == 0:
            size = picos.RealVariable("__size")
            yield from (size >= power.x, size >= -power.x, size**power.p <= constraint.rhs)
        else:
            self._assume(constraint, [power.x])
            yield constraint

    def _assume(self, constraint: Any, factors: list[Any], positive: bool = False) -> None:
        signs = " and ".join(f"{brief(factor.string)} >= 0" for factor in factors)
        refusal = self._refusal(constraint, signs)
        self.premises.append(Premise(self._item, factors, refusal, positive))

    def _assume_semidefinite(self, constraint: Any, matrix: Any) -> None:
        """Require `matrix` to be a sum of semidefinite ones, with weights that are not negative."""
        refusal = self._refusal(constraint, f"{brief(matrix.string)} >> 0")
        rests = [matrix - other for other in self._semidefinite if other.shape == matrix.shape]
        found = [weights for weights in map(_weights, [*rests, matrix]) if weights is not None]
        if not found:
            raise refusal
        self.premises += [Premise(self._item, [w], refusal) for w in min(found, key=len)]

    def _refusal(self, constraint: Any, signs: str) -> InputError:
        return InputError(
            self._field,
            f"PICOS reads {brief(constraint)} as if {signs}, which the other constraints do not "
            "say. If you mean that, add it to them",
        )


def _is_plain(numerator: int, denominator: int) -> bool:
    """Whether a fraction is short, has three decimals, or is a whole number and one `n`th."""
    n = abs(denominator)
    return n <= _SHORT_DENOMINATOR or _DECIMAL_DENOMINATOR % n == 0 or numerator % n in (1, n - 1)


def _product(root: Any, limit: Any) -> Any:
    """Return the constraint `|root|**2 <= limit`."""
    if limit.constant:
        return kinds.SOCConstraint(
            root, picos.Constant(np.sign(limit.value) * abs(limit.value) ** 0.5)
        )
    return kinds.RSOCConstraint(root, limit, AffineExpression.from_constant(1))


def _at_least(concave: Any, limit: Any) -> Iterator[Any]:
    level = picos.RealVariable("__level")
    yield from (concave >= level, level >= limit)


def _weights(matrix: Any) -> list[Any] | None:
    """Return the real variables that weight semidefinite terms of `matrix`, or else `None`."""
    weights, terms = [], [_array(matrix._constant_coef)]
    for variable, coefficients in matrix._linear_coefs.items():
        table = _array(coefficients)
        used = np.flatnonzero(table.any(axis=0)).tolist()
        if used and not isinstance(variable, picos.RealVariable):
            return None
        weights += [variable[used]] if used else []
        terms += list(table.T[used])
    for term in (term.reshape(matrix.shape) for term in terms):
        if square_root(np.block([[term.real, -term.imag], [term.imag, term.real]])) is None:
            return None
    return weights


def _whole_root(expression: Any) -> Any:
    """Return the affine expression whose squared norm is `expression`, if there is one."""
    if isinstance(expression, SquaredNorm):
        return expression.fullroot
    if not isinstance(expression, QuadraticExpression):
        is_square = expression.constant and expression.value >= 0
        return picos.Constant(expression.value**0.5) if is_square else None
    vector, linear = expression.x, expression.aff
    if not linear.variables <= vector.variables:
        return None
    # Each entry of `vector` is one real entry of a variable.
    starts = first_columns(vector.variables)
    picks, _ = vector.scipy_sparse_matrix_form(starts, dense_b=True)
    slopes, constant = linear.scipy_sparse_matrix_form(starts, dense_b=True)
    half = (picks @ slopes.T).toarray() / 2
    if np.count_nonzero(half) != np.count_nonzero(slopes.toarray()):
        return None
    root = square_root(np.block([[_array(expression.Q), half], [half.T, constant.reshape(1, 1)]]))
    return None if root is None else picos.Constant(root) * (vector // 1)


def first_columns(variables: Any) -> dict[Any, int]:
    """Return where each variable starts, when their real entries stand in one vector."""
    ends = np.cumsum([variable.dim for variable in variables]).tolist()
    return dict(zip(variables, [0, *ends], strict=False))


def _array(matrix: Any) -> Any:
    return np.array(cvxopt.matrix(matrix))
