"""Running a user's functions on terms, and reading what they return."""

import contextlib
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.errors import InputError, MonooptError
from monoopt.formula.forms import LinearForm
from monoopt.formula.frames import Line, is_users
from monoopt.formula.graph import current
from monoopt.formula.problem import KEPT, UNDEFINED, UserFunction
from monoopt.formula.rewriting import tables
from monoopt.formula.rewriting.jumps import Replay, whole_ends
from monoopt.formula.tracing import protocols
from monoopt.formula.tracing.arrays import Traced
from monoopt.formula.tracing.operands import check_argument
from monoopt.formula.tracing.scalars import Scalar, StandInsWantedError
from monoopt.formula.tracing.stand_ins import with_stand_ins
from monoopt.formula.tracing.terms import Relation, Term, form_of
from monoopt.formula.tracing.writes import following_writes, may_read_filled

_SCALARS = (float, np.bool_, bool, Scalar)
protocols.install()


def variables() -> Traced:
    """The vector that a function is called with."""
    terms = []
    for variable in current().variables:
        form = LinearForm(0.0, {variable: 1.0})
        terms.append(Term(form, Replay(form), whole_ends((variable.low, variable.high))))
    return np.fromiter(terms, object, len(terms)).view(Traced)


def run(
    statement: UserFunction, inside: Floats, restart: Callable[[], None] = lambda: None
) -> list[Any]:
    """The scalars that a statement returns for the variables.

    If NumPy's protocols do not suffice, `restart` is called, and a copy with stand-ins is run.
    That is also the first choice for complex terms: `np.array` puts them in an array of objects,
    whose `.real` and `.imag` are wrong.
    `inside` is a point of the box, to tell a function that is broken from one that is untraceable.
    """
    graph, may_suffice = current(), False
    graph.field = statement.field
    try:
        if not graph.needs_stand_ins:
            return _attempt(statement, is_first_try=True)
    except StandInsWantedError:
        may_suffice = True
    except Exception as error:
        if isinstance(error, MonooptError) and graph.refusal is None:
            raise
    for has_lookups in (False, True):
        restart()
        try:
            copy = with_stand_ins(statement.function, has_lookups)
            return _attempt(attrs.evolve(statement, function=copy))
        except Exception as error:
            if isinstance(failure := error, MonooptError) and graph.refusal is None:
                break
    if may_suffice and graph.refusal is None:  # The copy's proxies may be what failed.
        restart()
        with contextlib.suppress(Exception):
            return _attempt(statement)
    graph.check_time()
    if graph.refusal is not None:
        raise graph.refusal from None
    if isinstance(failure, MonooptError):
        raise failure
    statement(inside)
    frames = [(f, n) for f, n in traceback.walk_tb(failure.__traceback__) if is_users(f)]
    place = [(frame.f_code.co_filename, number) for frame, number in frames[-1:]]
    raise Line(statement.field, *(place[0] if place else ())).error(
        f"cannot be traced ({type(failure).__name__}: {failure}); write this step with NumPy's "
        "arithmetic. Only if it is a monotonic function of one argument, monoopt.increasing or "
        "monoopt.decreasing can wrap it"
    ) from failure


def _attempt(statement: UserFunction, is_first_try: bool = False) -> list[Any]:
    graph = current()
    graph.check_time()
    graph.refusal, graph.is_first_try = None, is_first_try
    graph.is_tracing = True
    try:
        with following_writes():
            scalars = flattened(statement(variables()), check_argument)
    finally:
        graph.is_tracing = False
    graph.check_time()  # The function may have caught that error, or the next, and gone on.
    if graph.refusal is not None:
        raise graph.refusal
    return scalars


def refuse_kept_variables(statement: UserFunction, samples: Floats) -> None:
    """Raise if a function's answer depends on what an earlier call has stored.

    A trace leaves terms wherever a call on numbers leaves numbers that depend on the point. So if
    the function is called on numbers next, any term in its answer is left over. No kink hides that.
    """
    graph = current()
    graph.field, graph.is_first_try = statement.field, False
    for point in samples:
        try:
            scalars = _answer_on_numbers(statement, point)
        except UNDEFINED:
            continue
        for scalar in scalars:
            if isinstance(scalar, Scalar) and _varies(scalar):
                raise InputError(statement.field, KEPT)
        return


def _answer_on_numbers(statement: UserFunction, point: Floats) -> list[Any]:
    """What a function returns, or nothing if it has a fault that its next call will show."""
    graph = current()
    if not may_read_filled(statement.function):
        graph.refusal = None
        with contextlib.suppress(Exception):  # A leftover term may need stand-ins.
            scalars = flattened(statement(point))
            if graph.refusal is None:
                return scalars
    graph.check_time()
    graph.refusal, scalars = None, []
    copy = attrs.evolve(statement, function=with_stand_ins(statement.function, has_lookups=True))
    try:
        with following_writes():
            scalars = flattened(copy(point))
    except Exception as error:
        if isinstance(error, UNDEFINED) and graph.refusal is None:
            raise
    graph.check_time()
    if graph.refusal is not None:
        raise graph.refusal
    return scalars


def _varies(scalar: Scalar) -> bool:
    if isinstance(scalar, Relation):
        return any(it.excess.weights for it in scalar.comparisons)
    return not isinstance(scalar, Term) or bool(scalar.form.weights)


def flattened(answer: Any, check: Callable[[Any], None] | None = None) -> list[Any]:
    """The scalars in nested arrays, lists and generators. `check` sees each array."""
    if isinstance(answer, _SCALARS):
        return [answer]
    if check is not None and not isinstance(answer, (list, tuple)):
        check(answer)
    if isinstance(answer, np.ndarray):
        entries: list[Any] = np.asarray(answer).ravel().tolist()
        if answer.dtype != object:
            return entries
    elif isinstance(answer, (list, tuple, Iterator)):
        entries = list(answer)
    else:
        return [answer]
    scalars: list[Any] = []
    for entry in entries:
        if isinstance(entry, _SCALARS):
            scalars.append(entry)
        else:
            scalars += flattened(entry, check)
    return scalars


def trace_objective(statement: UserFunction, inside: Floats) -> LinearForm:
    """The form of an objective."""
    scalars = run(statement, inside)
    if len(scalars) != 1:
        raise InputError("objective", f"returned {len(scalars)} values; return one, such as a sum")
    if (form := form_of(scalars[0])) is None:
        raise InputError("objective", f"returned {describe(scalars[0])}; return a real number")
    form.check_finite()
    return tables.merged(form)


def describe(scalar: Any) -> str:
    """What a function returned, for an error."""
    if isinstance(scalar, Relation):
        return "a comparison"
    if form_of(scalar) is not None:
        return "a number"
    return "a complex number" if isinstance(scalar, Scalar | complex) else repr(scalar)
