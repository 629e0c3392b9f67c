"""One call from functions and a box to a result."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypedDict, Unpack

import attrs
from numpy.typing import ArrayLike

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.options import Options
from monoopt.problem import Bounder, MixedProblem, Problem
from monoopt.result import Progress, Result
from monoopt.search.driver import solve
from monoopt.search.run import Algorithm
from monoopt.sets import NormalSet

_Function: TypeAlias = Callable[[Floats], Any]
_MixedFunction: TypeAlias = Callable[[Floats, Floats], Any]


class _Keywords(TypedDict, total=False):
    integer: ArrayLike
    vectorized: bool
    bounder: Bounder | None
    algorithm: Algorithm | str | None
    rtol: float
    atol: float | None
    time_limit: float | None
    iteration_limit: int | None
    memory_limit: float | None
    callback: Callable[[Progress], object] | None


def maximize(
    objective: _Function,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    normal: NormalSet | _Function | None = None,
    conormal: NormalSet | _Function | None = None,
    **keywords: Unpack[_Keywords],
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

    Keyword Args:
        integer (bool or booleans): Which variables are whole numbers.
        vectorized (bool): Pass `False` if the functions take one point at a time.
        bounder (Bounder): The problem's own bounds and reductions.
        algorithm (str or Algorithm): `"brb"`, `"polyblock"`, `"cuts"` or an object. The default
            suits what the normal set offers.
        rtol (float): The search ends once the gap is within `atol + rtol * |value|`. Default 1e-4.
        atol (float): See `Options`.
        time_limit (float): Seconds of wall time.
        iteration_limit (int): How often the algorithm may advance.
        memory_limit (float): Bytes for the boxes or vertices still to be searched.
        callback (callable): Gets a `Progress` after each iteration. A true return stops the search.

    Raises:
        InputError: If the box is malformed, or a function is caught returning the wrong shape,
            returning NaN or not being monotonic.
    """
    return _solve(Problem(objective, lower, upper, normal=normal, conormal=conormal), keywords)


def minimize(
    objective: _Function,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    normal: NormalSet | _Function | None = None,
    conormal: NormalSet | _Function | None = None,
    **keywords: Unpack[_Keywords],
) -> Result:
    """The global minimum of an increasing function. The arguments are those of `maximize`."""
    problem = Problem(objective, lower, upper, normal=normal, conormal=conormal, minimize=True)
    return _solve(problem, keywords)


def maximize_mixed(
    objective: _MixedFunction,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    constraint: _MixedFunction | None = None,
    **keywords: Unpack[_Keywords],
) -> Result:
    """The global maximum of `objective(x, x)`, where `objective(x, y)` rises in x and falls in y.

    Args:
        objective: Such as `f(x) - g(y)` or `f(x) / g(y)`, for increasing f and g.
        lower: The box's lower corner.
        upper: The box's upper corner.
        constraint: Has the same form, and must not be negative. For several constraints, return
            `(points, constraints)`.
        **keywords: As for `maximize`.
    """
    return _solve(MixedProblem(objective, lower, upper, constraint=constraint), keywords)


def minimize_mixed(
    objective: _MixedFunction,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    constraint: _MixedFunction | None = None,
    **keywords: Unpack[_Keywords],
) -> Result:
    """The global minimum of `objective(x, x)`. The arguments are those of `maximize_mixed`."""
    problem = MixedProblem(objective, lower, upper, constraint=constraint, minimize=True)
    return _solve(problem, keywords)


def _solve(problem: Problem, keywords: _Keywords) -> Result:
    rest: dict[str, Any] = dict(keywords)
    for name in rest.keys() - _Keywords.__optional_keys__:
        raise InputError.unknown("keyword", name, _Keywords.__annotations__)
    algorithm = rest.pop("algorithm", None)
    options = Options(**{name: rest.pop(name) for name in rest.keys() & attrs.fields_dict(Options)})
    return solve(attrs.evolve(problem, **rest) if rest else problem, algorithm, options)
