"""Compiles PICOS constraints to conic form, and evaluates them at a design."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import cvxopt
import numpy as np
import picos
from picos import constraints as kinds
from picos.expressions import CONTINUOUS_VARTYPES, AffineExpression
from picos.modeling.footprint import Specification
from scipy import sparse

from monoopt._arrays import Floats
from monoopt.conic.certificate import ROUNDING
from monoopt.conic.cones import Cones, triangle
from monoopt.errors import InputError
from monoopt.modelling._form import ConicForm
from monoopt.modelling._picos import pickling
from monoopt.modelling._picos.rewrite import NOT_CONIC, PicosRewriter, first_columns
from monoopt.modelling._source import (
    MEND_COMPLEX,
    MEND_CURVATURE,
    Jitter,
    Source,
    VariableValues,
    brief,
    by_name,
    refusing,
)

_KINDS = ("zero", "nonnegative", "second_order", "semidefinite", "exponential")
_CONIC = [kinds.DummyConstraint, kinds.AffineConstraint, kinds.SOCConstraint]
_CONIC += [kinds.RSOCConstraint, kinds.LMIConstraint, kinds.ExpConeConstraint]
# PICOS has no slack for these, or one that fails at the edge of a cone. They are conic as written.
_UNEVALUATED = (
    kinds.SimplexConstraint,
    kinds.FlowConstraint,
    kinds.DummyConstraint,
    kinds.ExpConeConstraint,
    kinds.ProductConeConstraint,
)

pickling.register()


class PicosSource(Source):
    """See `Source`."""

    def __init__(self, constraints: list[Any], point: list[Any]) -> None:
        for index, item in enumerate(constraints):
            if not isinstance(item, kinds.Constraint):
                raise InputError(f"constraints[{index}]", f"{item!r} is no constraint; compare it")
        for entry in point:
            if not isinstance(entry, picos.expressions.Expression):
                raise InputError("point", f"{entry!r} is no expression")
            if getattr(entry.refined, "complex", False):
                raise InputError("point", f"an entry is complex; {MEND_COMPLEX}")
        super().__init__(constraints, point)
        self._variables = by_name((v.name, v) for i in constraints + point for v in i.variables)
        if not all(isinstance(v, CONTINUOUS_VARTYPES) for v in self._variables.values()):
            raise InputError("constraints", "a variable is an integer, which is not convex")
        self._starts: dict[str, int] = {}
        self._form: ConicForm | None = None

    def compile(self) -> ConicForm:
        """See `Source.compile`. A PICOS model cannot change, so it is compiled once."""
        if self._form is None:
            with refusing("constraints", NOT_CONIC):
                self._form = self._compile().finite()
        return self._form

    def _compile(self) -> ConicForm:
        rewriter, problem = PicosRewriter(self.constraints), picos.Problem()
        below = picos.RealVariable("__below", sum(self.sizes)) if self.point else None
        items = [(c, c, f"constraints[{index}]") for index, c in enumerate(self.constraints)]
        for constraint, item, field in [*items, *_hypograph(self.point, below)]:
            for part in rewriter.rewrite(constraint, item, field):
                problem.add_constraint(part)
        self.premises = rewriter.premises
        problem = problem.reformulated(
            Specification([AffineExpression], CONTINUOUS_VARTYPES, _CONIC)
        )
        conic = [part for c in problem.constraints.values() for part in _with_isolated_factors(c)]
        used = {v for constraint in conic for v in constraint.variables}
        columns = sorted(used.union(self._variables.values()), key=lambda variable: variable.id)
        starts = first_columns(columns)
        self._starts = {name: starts[variable] for name, variable in self._variables.items()}

        def table(expression: Any) -> Any:
            """The expression's coefficients, with its constant as the last column."""
            linear, constant = expression.scipy_sparse_matrix_form(starts, dense_b=True)
            return sparse.hstack([linear, sparse.csr_array(constant.reshape(-1, 1))], format="csr")

        bounds = [variable.bound_constraint for variable in columns if variable.bound_constraint]
        blocks: dict[str, list[Any]] = {kind: [] for kind in _KINDS}
        for constraint in conic + bounds:
            if block := _block(constraint, table):
                blocks[block[0]].append(block[1])
        rows = sparse.csr_array(sparse.vstack([part for kind in _KINDS for part in blocks[kind]]))
        coordinates = (0 if below is None else starts[below]) + np.arange(sum(self.sizes))
        return ConicForm(
            -rows[:, :-1], rows[:, [-1]].toarray().ravel(), _cones(blocks), coordinates
        )

    def design(self, z: Floats) -> VariableValues:
        """See `Source.design`."""
        with self._valued(z):
            return {name: np.array(variable.np) for name, variable in self._variables.items()}

    def evaluate(
        self, z: Floats, design: VariableValues, jitter: Jitter
    ) -> tuple[list[Any], list[Any]]:
        """See `Source.evaluate`. A robust constraint's worst case would take a program."""
        certain = [c for c in self.constraints if not (c.parameters or isinstance(c, _UNEVALUATED))]
        with self._valued(jitter(z)), refusing("constraints", "PICOS cannot evaluate them"):
            slacks = [_or_nan(_slack, constraint) for constraint in certain]
            point = [
                np.full(len(entry), np.inf) if entry.parameters else _or_nan(_entries, entry)
                for entry in self.point
            ]
        return slacks, point

    @contextmanager
    def _valued(self, z: Floats) -> Iterator[None]:
        """Give the variables their values for a moment."""
        before = {v: v.internal_value if v.valued else None for v in self._variables.values()}
        try:
            for name, variable in self._variables.items():
                variable.internal_value = z[self._starts[name] :][: variable.dim].tolist()
            yield
        finally:
            for variable, value in before.items():
                variable.internal_value = value


def _hypograph(point: list[Any], below: Any) -> Iterator[tuple[Any, Any, str]]:
    """Yield constraints that hold `below` at or below the point."""
    start = 0
    for entry in point:
        try:
            vector = entry.T.vec if len(entry) > 1 else entry
            constraint = vector >= below[start : start + len(entry)]
        except (TypeError, ValueError, NotImplementedError) as error:
            raise InputError("point", f"{brief(entry.string)} {MEND_CURVATURE}") from error
        yield constraint, entry, "point"
        start += len(entry)


def _with_isolated_factors(constraint: Any) -> list[Any]:
    """Give a rotated cone's factor a variable, since adding the two factors can lose a tiny one."""
    if not isinstance(constraint, kinds.RSOCConstraint):
        return [constraint]
    fixed, varying = sorted(
        [constraint.ub1, constraint.ub2], key=lambda factor: not factor.constant
    )
    if isinstance(varying, picos.RealVariable):
        return [constraint]
    factor = picos.RealVariable("__factor")
    return [factor <= varying, kinds.RSOCConstraint(constraint.ne, fixed, factor)]


def _or_nan(function: Callable[[Any], Any], item: Any) -> Any:
    try:
        return function(item)
    except (ValueError, ArithmeticError):  # The design is outside a function's domain.
        return np.full(len(item), np.nan)


def _entries(expression: Any) -> Any:
    return np.array(expression.np2d)


def _slack(constraint: Any) -> Any:
    """Return a constraint's slack, with the rounding of its two sides in its favour."""
    slack = np.array(cvxopt.matrix(constraint.slack))
    if isinstance(constraint, kinds.AffineConstraint | kinds.ComplexAffineConstraint):
        return slack + ROUNDING * np.abs(constraint.lhs.np2d)
    if isinstance(constraint, kinds.LMIConstraint):
        slack = np.linalg.eigvalsh(slack)
    return slack + ROUNDING * max(np.abs(side.np2d).max() for side in constraint.expressions)


def _block(constraint: Any, table: Callable[[Any], Any]) -> tuple[str, Any] | None:
    """Return the kind of a constraint's cone, and the rows that must lie in it."""
    if isinstance(constraint, kinds.AffineConstraint):
        kind = "zero" if constraint.is_equality() else "nonnegative"
        return kind, table(constraint.greater) - table(constraint.smaller)
    if isinstance(constraint, kinds.SOCConstraint):
        return "second_order", sparse.vstack([table(constraint.ub), table(constraint.ne)])
    if isinstance(constraint, kinds.RSOCConstraint):
        one, other = table(constraint.ub1), table(constraint.ub2)
        return "second_order", sparse.vstack([one + other, one - other, 2 * table(constraint.ne)])
    if isinstance(constraint, kinds.LMIConstraint):
        order = constraint.size[0]
        rows, columns, weights = triangle(order)
        entries = table(constraint.greater) - table(constraint.smaller)
        symmetric = entries[rows * order + columns] + entries[columns * order + rows]
        return "semidefinite", sparse.diags_array(weights / 2) @ symmetric
    if isinstance(constraint, kinds.ExpConeConstraint):
        parts = (constraint.z, constraint.y, constraint.x)
        return "exponential", sparse.vstack([table(part) for part in parts])
    return None


def _cones(blocks: dict[str, list[Any]]) -> Cones:
    zero, nonnegative, second_order, triangles, exponential = (
        [part.shape[0] for part in blocks[kind]] for kind in _KINDS
    )
    orders = tuple(int(np.sqrt(2 * size)) for size in triangles)
    return Cones(sum(zero), sum(nonnegative), tuple(second_order), orders, len(exponential))
