"""A problem whose functions are to be traced, and the ways in which users state them."""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from numbers import Real
from typing import Any

import attrs
import numpy as np

from monoopt.errors import InputError
from monoopt.formula.layout import Call, Layout
from monoopt.formula.watching import Site
from monoopt.problem import MixedProblem, Problem
from monoopt.sets import NormalSet

_AT_LEAST, _AT_MOST = Site("ge", operator.ge), Site("le", operator.le)
_EQUAL = Site("eq", operator.eq)


class NoIntegerError(ValueError):
    """A function took `int` or `round` of NaN, or gave `np.choose` an index that it lacks."""


_NO_INTEGER = ("cannot convert float NaN to integer", "invalid entry in choice array")
# What a function raises at a point where it has no value.
UNDEFINED = (ZeroDivisionError, OverflowError, IndexError, NoIntegerError, np.linalg.LinAlgError)
KEPT = (
    "uses a variable that was kept from an earlier call, as in a dictionary, a list, a global or "
    "an attribute; compute it from this call's arguments. Functions may share a helper, but not "
    "its results"
)


@attrs.frozen
class UserFunction:
    """A user's function, and how to get the objective or comparisons at one point from it.

    Attributes:
        field: The argument that it was given as.
        call: Takes the function and a point.
    """

    field: str
    function: Callable[..., Any]
    call: Call = operator.call

    def __call__(self, point: Any) -> Any:
        try:
            return self.call(self.function, point.copy())
        except LookupError as error:  # A term that outlives its trace finds no graph to add to.
            if not any(isinstance(it, ContextVar) and it.name == "graph" for it in error.args):
                raise
            raise InputError(self.field, KEPT) from error
        except ValueError as error:
            if str(error) not in _NO_INTEGER:  # A fault in the function, which the user must see.
                raise
            raise NoIntegerError(*error.args) from error


@attrs.frozen(eq=False)
class FormulaProblem(Problem):
    """Optimise any formula. Its sets, if it has any, are objects.

    Attributes:
        objective: A `UserFunction`.
        equation_tolerance: How far the two sides of an equation may differ.
        must_increase: Whether an objective is refused that falls as it moves into a set's boundary.
        layout: What the entries of the vector are called.
    """

    constraints: tuple[UserFunction, ...] = attrs.field(default=(), kw_only=True)
    equation_tolerance: float | None = attrs.field(default=None, kw_only=True)
    must_increase: bool = attrs.field(default=False, kw_only=True)
    layout: Layout = attrs.field(factory=Layout, kw_only=True)

    @equation_tolerance.validator
    def _check_tolerance(self, field: "attrs.Attribute[Any]", value: Any) -> None:
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if value is not None and not (is_number and 0 <= value < math.inf):
            raise InputError(field.name, f"got {value!r}; give a finite number, 0 or more")


def as_formula(
    problem: Problem, constraints: Any = (), layout: Layout | None = None, **fields: Any
) -> FormulaProblem:
    """The same problem with statements for its functions, and with further constraints."""
    if isinstance(problem, FormulaProblem):
        return problem
    copies = 2 if isinstance(problem, MixedProblem) else 1
    layout = layout or Layout()

    def calling(field: str, copies: int) -> Call:
        if problem.vectorized:
            return lambda function, x: function(*(x[None].copy() for _ in range(copies)))
        if copies == 1:
            return layout.caller(field, getattr(problem, field))
        return lambda function, x: function(*(x.copy() for _ in range(copies)))

    objective = UserFunction("objective", problem.objective, calling("objective", copies))
    stated = _statements(constraints, layout)
    for field in ("normal", "conormal"):
        if isinstance(region := getattr(problem, field), NormalSet):
            fields[field] = region
        elif region is not None:
            stated.append(UserFunction(field, region, calling(field, 1)))
    if isinstance(problem, MixedProblem) and problem.constraint is not None:
        mixed = calling("constraint", 2)
        stated.append(
            UserFunction("constraint", problem.constraint, lambda f, x: _AT_LEAST(mixed(f, x), 0))
        )
    return FormulaProblem(
        objective,
        problem.lower,
        problem.upper,
        integer=problem.integer,
        minimize=problem.minimize,
        start=problem.start,
        constraints=tuple(stated),
        layout=layout,
        _checked=problem._checked,
        **fields,
    )


def _statements(constraints: Any, layout: Layout) -> list[UserFunction]:
    if constraints is None:
        return []
    if isinstance(constraints, Iterable) and not isinstance(constraints, Mapping | str):
        return [_statement(f"constraints[{i}]", one, layout) for i, one in enumerate(constraints)]
    return [_statement("constraints", constraints, layout)]


def _statement(field: str, constraint: Any, layout: Layout) -> UserFunction:
    """For a function, or one of SciPy's kinds of constraint, told apart by their attributes."""
    if callable(constraint):
        return UserFunction(field, constraint, layout.caller(field, constraint))
    if hasattr(constraint, "lb") and hasattr(constraint, "ub"):
        function = getattr(constraint, "fun", np.positive)
        # A matrix and plain limits have no parameters, and so apply to the flat vector.
        call = layout.caller(field, function) if hasattr(constraint, "fun") else operator.call
        if (matrix := getattr(constraint, "A", None)) is not None:
            dense = matrix.toarray() if hasattr(matrix, "toarray") else matrix
            function = np.asarray(dense).__matmul__
        return UserFunction(field, function, _between(field, call, constraint.lb, constraint.ub))
    if isinstance(constraint, Mapping) and callable(constraint.get("fun")):
        if (kind := constraint.get("type")) not in ("eq", "ineq"):
            raise InputError.unknown(f"{field}['type']", kind, ("eq", "ineq"))
        function, extra = constraint["fun"], tuple(constraint.get("args", ()))
        call = layout.caller(field, function, len(extra))
        between = _between(field, call, 0.0, 0.0 if kind == "eq" else np.inf)
        return UserFunction(field, functools.partial(_with_extra, function, extra), between)
    mend = "give it as normal=" if isinstance(constraint, NormalSet) else "give a function of x"
    raise InputError(
        field,
        f"got {constraint!r}; {mend}. A constraint is a function such as "
        "lambda x: x.sum() <= 1, or SciPy's LinearConstraint or NonlinearConstraint",
    )


def _with_extra(function: Callable[..., Any], extra: Any, /, *given: Any, **named: Any) -> Any:
    return function(*given, *extra, **named)


def _between(field: str, evaluate: Call, lower: Any, upper: Any) -> Call:
    def call(function: Callable[..., Any], x: Any) -> list[Any]:
        values = np.asanyarray(evaluate(function, x)).ravel()
        try:
            lows, highs = (np.broadcast_to(limit, values.shape) for limit in (lower, upper))
        except ValueError:
            raise InputError(field, f"has {values.size} values; give limits for each") from None
        same = lows == highs
        equations = [_EQUAL(values[same], lows[same])] if same.any() else []
        values, lows, highs = values[~same], lows[~same], highs[~same]
        return [*equations, _AT_LEAST(values, lows), _AT_MOST(values, highs)]

    return call
