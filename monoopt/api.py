"""The functions that users call. Each builds a `Problem`, or takes one, and has it searched."""

import functools
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.formula.problem import as_formula
from monoopt.formula.variables.kinds import Variable
from monoopt.formula.variables.named import NamedLayout
from monoopt.options import Options, check_options
from monoopt.problem import Bounder, MixedProblem, Problem
from monoopt.result import Progress, Result
from monoopt.search.checks.callables import CheckedFunction
from monoopt.search.driver import ALGORITHMS, search
from monoopt.search.run import Algorithm
from monoopt.sets import Member, NormalSet, Verdict, ask

_Function: TypeAlias = Callable[[Floats], Any]
_MixedFunction: TypeAlias = Callable[[Floats, Floats], Any]
_Constraints: TypeAlias = _MixedFunction | list[_MixedFunction] | tuple[_MixedFunction, ...]
_Callback: TypeAlias = Callable[[Progress], object]
_P = ParamSpec("_P")


def solve(
    problem: Problem, algorithm: Algorithm | str | None = None, options: Options | None = None
) -> Result:
    """Search `problem`. However the search ends, the result's value and bound are true.

    Args:
        problem: What to solve.
        algorithm: `"brb"`, `"cuts"`, `"polyblock"`, `"formula"`, an installed plugin's name for
            one, or an object. The default is cuts for a `ConvexSet`, polyblock for another set
            that can `project`, and otherwise brb.
        options: Tolerances and limits.
    """
    if not isinstance(problem, Problem):
        raise InputError(
            "problem",
            f"got a {type(problem).__name__}; give a Problem or a MixedProblem. "
            "For a scenario file, run `monoopt solve FILE`",
        )
    options = check_options(options)
    return search(problem, _find_algorithm(algorithm), options)


def _find_algorithm(algorithm: Algorithm | str | None) -> Algorithm | None:
    if algorithm is None or isinstance(algorithm, Algorithm):
        return algorithm
    if isinstance(algorithm, str) and algorithm in ALGORITHMS:
        return ALGORITHMS[algorithm]()
    from monoopt.plugins.registry import installed_algorithms  # Slow to import.

    installed = installed_algorithms()
    if not isinstance(algorithm, str) or algorithm not in installed:
        raise InputError.unknown("algorithm", algorithm, sorted(installed))
    return installed[algorithm]


def _suggesting_keywords(function: Callable[_P, Result]) -> Callable[_P, Result]:
    """Makes a misspelt keyword an `InputError` that names the nearest one."""
    known = inspect.signature(function).parameters

    @functools.wraps(function)
    def checked(*arguments: _P.args, **keywords: _P.kwargs) -> Result:
        for name in keywords.keys() - known.keys():
            raise InputError.unknown("keyword", name, known)
        return function(*arguments, **keywords)

    return checked


@_suggesting_keywords
def maximize_formula(
    objective: Callable[..., Any],
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    variables: Mapping[str, Variable] | None = None,
    constraints: Any = (),
    normal: NormalSet | None = None,
    conormal: NormalSet | None = None,
    integer: ArrayLike = False,
    start: Mapping[str, ArrayLike] | Member | ArrayLike | None = None,
    equation_tolerance: float | None = None,
    rtol: float = Options.UNSET,
    atol: float | None = Options.UNSET,
    time_limit: float | None = Options.UNSET,
    iteration_limit: int | None = Options.UNSET,
    memory_limit: float | None = Options.UNSET,
    callback: _Callback | None = Options.UNSET,
    options: Options | None = None,
) -> Result:
    """The global maximum of a formula in ordinary NumPy, with a bound that proves it.

    The functions take the `variables` that their parameters name, or else one point of the box, a
    vector. They need not be monotonic. They are first called with symbols in place of numbers, and
    bounds are derived from the operations that they perform. The arguments that are not listed
    here are those of `maximize`.

    Args:
        objective: Returns one number.
        lower: The box's lower corner. One number stands for all variables.
        upper: The box's upper corner. Limits may be infinite, and are then derived from the
            constraints and the objective.
        variables: In place of `lower`, `upper` and `integer`: a `Real`, `Integer`, `Binary`,
            `Complex` or `Phases` for each name. The result's `design` holds their values by name,
            and `start` may be such a dictionary.
        constraints: A function that returns comparisons, such as `lambda x: x.sum() <= 1`, one of
            SciPy's constraints, or a list of these.
        normal: A set object that holds everything below its points, best a `ConvexSet`. The
            objective must then be increasing.
        equation_tolerance: How far the two sides of `==` may differ. The default is 1e-8, or
            suits their scale if they are tiny or huge.

    Raises:
        InputError: If a function cannot be traced, or may meet a pole or leave its domain at a
            feasible point. The message shows the line.
    """
    return _solve_formula(locals(), minimize=False)


@_suggesting_keywords
def minimize_formula(
    objective: Callable[..., Any],
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    variables: Mapping[str, Variable] | None = None,
    constraints: Any = (),
    normal: NormalSet | None = None,
    conormal: NormalSet | None = None,
    integer: ArrayLike = False,
    start: Mapping[str, ArrayLike] | Member | ArrayLike | None = None,
    equation_tolerance: float | None = None,
    rtol: float = Options.UNSET,
    atol: float | None = Options.UNSET,
    time_limit: float | None = Options.UNSET,
    iteration_limit: int | None = Options.UNSET,
    memory_limit: float | None = Options.UNSET,
    callback: _Callback | None = Options.UNSET,
    options: Options | None = None,
) -> Result:
    """The global minimum of a formula. The arguments are those of `maximize_formula`."""
    return _solve_formula(locals(), minimize=True)


@_suggesting_keywords
def maximize(
    objective: _Function,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    normal: NormalSet | _Function | None = None,
    conormal: NormalSet | _Function | None = None,
    integer: ArrayLike = False,
    vectorized: bool = True,
    start: Member | ArrayLike | None = None,
    bounder: Bounder | None = None,
    algorithm: Algorithm | str | None = None,
    rtol: float = Options.UNSET,
    atol: float | None = Options.UNSET,
    time_limit: float | None = Options.UNSET,
    iteration_limit: int | None = Options.UNSET,
    memory_limit: float | None = Options.UNSET,
    callback: _Callback | None = Options.UNSET,
    options: Options | None = None,
) -> Result:
    """The global maximum of an increasing function, with a bound that proves it.

    Functions take `(points, dim)` arrays, and are only called inside the box.

    Args:
        objective: Never falls when a variable rises.
        lower: The box's lower corner. One number stands for all variables.
        upper: The box's upper corner.
        normal: A set that holds everything below its points, such as `lambda x: g(x) <= 0` for an
            increasing g. A costly set is best given as a `NormalSet`.
        conormal: A set that holds everything above its points, such as `lambda x: h(x) >= 0`.
        integer: Which variables are whole numbers: one boolean for all, or one for each.
        vectorized: Pass `False` if the functions take one point at a time.
        start: A feasible point. Set objects are asked about it, unless it is a `Member`.
        bounder: The problem's own bounds and reductions.
        algorithm: `"brb"`, `"polyblock"`, `"cuts"`, an installed plugin's name for one, or an
            object. The default suits what the normal set offers. `"formula"` traces the functions,
            as `maximize_formula` does.
        rtol: The search ends once the gap is within `atol + rtol * |value|`; by default 1e-4.
        atol: See `Options`.
        time_limit: Seconds of wall time.
        iteration_limit: How often the algorithm may advance.
        memory_limit: Bytes for the boxes or vertices still to be searched.
        callback: Gets a `Progress` after each iteration. A true return stops the search.
        options: The six above as one object. Any that is also given by itself wins.

    Raises:
        InputError: If the box is malformed, or a function is caught returning the wrong shape,
            returning NaN or not being monotonic.
    """
    return _solve(Problem, locals())


@_suggesting_keywords
def minimize(
    objective: _Function,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    normal: NormalSet | _Function | None = None,
    conormal: NormalSet | _Function | None = None,
    integer: ArrayLike = False,
    vectorized: bool = True,
    start: Member | ArrayLike | None = None,
    bounder: Bounder | None = None,
    algorithm: Algorithm | str | None = None,
    rtol: float = Options.UNSET,
    atol: float | None = Options.UNSET,
    time_limit: float | None = Options.UNSET,
    iteration_limit: int | None = Options.UNSET,
    memory_limit: float | None = Options.UNSET,
    callback: _Callback | None = Options.UNSET,
    options: Options | None = None,
) -> Result:
    """The global minimum of an increasing function. The arguments are those of `maximize`."""
    return _solve(Problem, locals(), minimize=True)


@_suggesting_keywords
def maximize_mixed(
    objective: _MixedFunction,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    constraint: _Constraints | None = None,
    constraints: _Constraints = (),
    normal: NormalSet | _Function | None = None,
    conormal: NormalSet | _Function | None = None,
    integer: ArrayLike = False,
    vectorized: bool = True,
    start: Member | ArrayLike | None = None,
    bounder: Bounder | None = None,
    algorithm: Algorithm | str | None = None,
    rtol: float = Options.UNSET,
    atol: float | None = Options.UNSET,
    time_limit: float | None = Options.UNSET,
    iteration_limit: int | None = Options.UNSET,
    memory_limit: float | None = Options.UNSET,
    callback: _Callback | None = Options.UNSET,
    options: Options | None = None,
) -> Result:
    """The global maximum of `objective(x, x)`, where `objective(x, y)` rises in x and falls in y.

    The arguments that are not listed here are those of `maximize`.

    Args:
        objective: Such as `f(x) - g(y)` or `f(x) / g(y)`, for increasing f and g.
        lower: The box's lower corner.
        upper: The box's upper corner.
        constraint: Has the same form, and must not be negative. It may return
            `(points, constraints)`.
        constraints: A list of such functions.
    """
    return _solve(MixedProblem, locals(), constraint=_listed(constraint) + _listed(constraints))


@_suggesting_keywords
def minimize_mixed(
    objective: _MixedFunction,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    constraint: _Constraints | None = None,
    constraints: _Constraints = (),
    normal: NormalSet | _Function | None = None,
    conormal: NormalSet | _Function | None = None,
    integer: ArrayLike = False,
    vectorized: bool = True,
    start: Member | ArrayLike | None = None,
    bounder: Bounder | None = None,
    algorithm: Algorithm | str | None = None,
    rtol: float = Options.UNSET,
    atol: float | None = Options.UNSET,
    time_limit: float | None = Options.UNSET,
    iteration_limit: int | None = Options.UNSET,
    memory_limit: float | None = Options.UNSET,
    callback: _Callback | None = Options.UNSET,
    options: Options | None = None,
) -> Result:
    """The global minimum of `objective(x, x)`. The arguments are those of `maximize_mixed`."""
    listed = _listed(constraint) + _listed(constraints)
    return _solve(MixedProblem, locals(), constraint=listed, minimize=True)


def _solve(kind: type[Problem], arguments: Mapping[str, Any], **fields: Any) -> Result:
    problem, options = _problem_and_options(kind, arguments, **fields)
    return solve(problem, arguments["algorithm"], options)


def _solve_formula(arguments: Mapping[str, Any], minimize: bool) -> Result:
    layout, start = _layout(arguments), arguments["start"]
    fields: dict[str, Any] = {"minimize": minimize, "vectorized": False}
    if layout is not None:
        fields |= {"lower": layout.lower, "upper": layout.upper, "integer": layout.integer}
        fields["start"] = layout.point(start) if isinstance(start, Mapping) else start
    problem, options = _problem_and_options(Problem, arguments, **fields)
    constraints, tolerance = arguments["constraints"], arguments["equation_tolerance"]
    formula = as_formula(
        problem, constraints, layout, equation_tolerance=tolerance, must_increase=True
    )
    result = solve(formula, options=options)
    if layout is None or result.x is None:
        return result
    details = {**result.details, **({} if result.design is None else {"witness": result.design})}
    return attrs.evolve(result, design=layout.design(result.x), details=details)


def _layout(arguments: Mapping[str, Any]) -> NamedLayout | None:
    """The layout of a call's named variables, or `None` if it states a box."""
    if arguments["variables"] is None:
        for field in ("lower", "upper"):
            if isinstance(arguments[field], Mapping):
                raise InputError(field, "got a dictionary; give named variables as variables=")
            if arguments[field] is None:
                raise InputError(field, "is missing; give lower and upper, or variables=")
        return None
    for field, default in (("lower", None), ("upper", None), ("integer", False)):
        if arguments[field] is not default:
            mend = "leave it out, as each variable has its own kind and limits"
            raise InputError(field, f"cannot be given with variables; {mend}")
    return NamedLayout(arguments["variables"])


def _problem_and_options(
    kind: type[Problem], arguments: Mapping[str, Any], **fields: Any
) -> tuple[Problem, Options]:
    """The problem of this kind, and the options, that a call's `arguments` state."""
    fields = {it: arguments[it] for it in attrs.fields_dict(kind) if it in arguments} | fields
    limits = {name: arguments[name] for name in attrs.fields_dict(Options)}
    options, start = Options.merged(arguments["options"], **limits), fields.pop("start")
    problem = kind(**fields)
    if start is not None:
        start = start if isinstance(start, Member) else _as_member(problem, start)
        problem = attrs.evolve(problem, start=start)
    return problem, options


def _as_member(problem: Problem, start: ArrayLike) -> Member | None:
    """`start` as a member once the set objects confirm it, or `None` if one cannot decide.

    Sets that are functions are asked later, by the search.
    """
    point, design = np.atleast_1d(start), None
    if point.shape != problem.lower.shape or point.dtype.kind not in "iuf":
        raise InputError("start", f"got {start!r}; give {problem.lower.size} real numbers")
    point = point.astype(np.float64)
    is_whole = ~problem.integer | (point == np.round(point))
    if not ((problem.lower <= point) & (point <= problem.upper) & is_whole).all():
        raise InputError("start", f"{point.tolist()} is outside the box or not whole; leave it out")
    if isinstance(problem, MixedProblem) and problem.constraint is not None:
        constraint = CheckedFunction("constraint", problem.constraint, problem.vectorized)
        if (constraint(point[None], point[None]) < 0).any():
            raise InputError("start", f"{point.tolist()} breaks a constraint; leave it out")
    for region in (problem.normal, problem.conormal):
        if isinstance(region, NormalSet):
            answer = ask(region, point)
            if answer.verdict is Verdict.OUTSIDE:
                raise InputError("start", f"{point.tolist()} is not feasible; leave it out")
            if answer.verdict is Verdict.UNDECIDED:
                warnings.warn("start: the set cannot confirm it, so it is not used", stacklevel=6)
                return None
            design = answer.member.design if answer.member else design
    return Member(point, design)


def _listed(constraints: _Constraints | None) -> list[_MixedFunction]:
    if constraints is None:
        return []
    return list(constraints) if isinstance(constraints, list | tuple) else [constraints]
