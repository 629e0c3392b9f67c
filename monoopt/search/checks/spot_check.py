"""A cheap look, before a search, for functions that are not monotonic or not vectorised."""

from typing import Any

import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.errors import InputError, MonooptError
from monoopt.problem import Problem
from monoopt.search.checks.audit import value_noise
from monoopt.search.checks.bounder import audit_bounder
from monoopt.search.checks.callables import CheckedFunction, show
from monoopt.search.checks.probes import Pairs, ordered_pairs
from monoopt.search.forms import Arguments, form_of
from monoopt.sets import NormalSet, Verdict, ask

# Tuning: larger allowances hide more faults, and smaller ones refuse more honest functions.
# A value may fall by this share of its size, plus that share of a thousandth of the typical size.
_ALLOWED_FALL = 1e-9
_TYPICAL_SHARE = 1e-3
# Near a corner, a fall counts if it is so many times the scatter over these shares of the step.
_SCATTER_FACTOR = 4
_BESIDE = np.linspace(0, 0.1, 17)[:, None] ** 2


def spot_check(problem: Problem) -> None:
    """Raise `InputError` if one of the problem's `CheckedFunction` functions goes the wrong way."""
    form, pairs = form_of(problem), ordered_pairs(problem)
    low, high = pairs.low, pairs.high
    for function in form.functions.values():
        for before, after in form.rises(low, high):
            _check_rise(function, before, after, pairs, form.rule)
    if not problem.vectorized:
        pairs = ordered_pairs(problem, along_axes=False)
        low, high = pairs.low, pairs.high
    mend = "a normal set holds every point below its points; is this one co-normal?"
    _check_rise(problem.normal, (high,), (low,), pairs, mend)
    mend = "a co-normal set holds every point above its points; is this one normal?"
    _check_rise(problem.conormal, (low,), (high,), pairs, mend)
    _check_conormal_object(problem, mend)
    audit_bounder(problem, low[: pairs.spread], high[: pairs.spread])


def _check_conormal_object(problem: Problem, mend: str) -> None:
    """Raise if the co-normal set denies the upper corner, yet holds the lower one or the centre."""
    region, lower, upper = problem.conormal, problem.lower, problem.upper
    if not isinstance(region, NormalSet) or region.given_as is not None:
        return
    if ask(region, upper).verdict is not Verdict.OUTSIDE:
        return
    centre = (lower + upper) / 2
    for point in (lower, np.where(problem.integer, np.floor(centre), centre)):
        if ask(region, point).verdict is Verdict.INSIDE:
            raise InputError(
                "conormal",
                f"is not monotonic: it holds {point.tolist()} but not {upper.tolist()}; {mend}",
            )


def _check_rise(
    function: object, before: Arguments, after: Arguments, pairs: Pairs, mend: str
) -> None:
    if not isinstance(function, CheckedFunction):
        return
    ends = np.array([before, after]).swapaxes(0, 1)  # Argument, end, pair, coordinate.
    spread, ladders = ends[:, :, : pairs.spread], ends[:, :, pairs.spread :]
    answers = _at(function, spread)
    with np.errstate(all="ignore"):
        near = _where_defined(function, ladders, answers.shape[2:])
    first, second = np.concatenate([answers, near], axis=1)
    if not (second < first).any():
        return
    fell = second < first - _margins(first, second, pairs.spread)
    for index in np.unique(np.nonzero(fell)[0]):
        if index >= pairs.spread:
            scatter = _scatter(function, ends[:, :, index], pairs.integer, answers.shape[2:])
            if not (fell[index] & (second[index] < first[index] - _SCATTER_FACTOR * scatter)).any():
                continue
        start, end = (x[index].astype(bool if function.is_set else float) for x in (first, second))
        raise InputError(
            function.name,
            f"is not monotonic: it gives {start} at {show(*ends[:, 0, index])} "
            f"but {end} at {show(*ends[:, 1, index])}; {mend}",
        )


def _at(function: CheckedFunction, points: Floats) -> Floats:
    """The answers at `(arguments, 2, count, dim)` points, as `(2, count, ...)` numbers."""
    answers = _call(function, tuple(points.reshape(len(points), -1, points.shape[-1])))
    return np.asarray(answers, dtype=np.float64).reshape(points.shape[1:3] + answers.shape[1:])


def _where_defined(function: CheckedFunction, points: Floats, shape: tuple[int, ...]) -> Floats:
    """Like `_at`, with NaN where a formula overflows so near a corner, as `exp(1 / x)` does."""
    try:
        return _at(function, points)
    except (ArithmeticError, ValueError):
        if points.shape[2] == 1:
            return np.full((2, 1, *shape), np.nan)
    halves = np.array_split(points, 2, axis=2)
    return np.concatenate([_where_defined(function, half, shape) for half in halves], axis=1)


def _scatter(
    function: CheckedFunction, pair: Floats, integer: Booleans, shape: tuple[int, ...]
) -> Floats:
    """How far the answers go both up and down right beside the ends of a pair.

    That is rounding, which grows without limit near a corner in such as `(1 - exp(-x)) / x`.
    """
    steps = (pair[:, ::-1] - pair) * ~integer
    with np.errstate(all="ignore"):
        values = _where_defined(function, pair[:, :, None] + _BESIDE * steps[:, :, None], shape)
        rise = np.fmax.reduce(values - np.fmin.accumulate(values, axis=1), axis=1, initial=0)
        fall = np.fmax.reduce(np.fmax.accumulate(values, axis=1) - values, axis=1, initial=0)
    return np.asarray(np.minimum(rise, fall).max(axis=0))


def _margins(first: Floats, second: Floats, spread: int) -> Floats:
    """How far each value may fall by rounding, or by a solver's noise where the step is tiny."""
    # The median stands in for the size of terms that cancel.
    sizes = np.abs(first[:spread][np.isfinite(first[:spread])])
    typical = float(np.median(sizes)) if len(sizes) else 0.0
    size = np.minimum(np.abs(first), np.abs(second))
    margins = _ALLOWED_FALL * np.where(np.isfinite(size), size + _TYPICAL_SHARE * typical, 0)
    margins[spread:] = value_noise(size[spread:], typical)
    return margins


def _call(function: CheckedFunction, batches: tuple[Floats, ...]) -> Any:
    try:
        return function(*batches)
    except MonooptError:
        raise
    except (ValueError, TypeError, IndexError) as error:
        points = [batch[0].copy() for batch in batches]
        if not _fits_other_form(function, points):
            raise
        takes, given = ("one point", "a batch") if function.vectorized else ("batches", "a point")
        raise InputError(
            function.name,
            f"failed on {given} ({error}) but takes {takes}, as at {show(*points)}; "
            f"pass vectorized={not function.vectorized}",
        ) from error


def _fits_other_form(function: CheckedFunction, points: list[Floats]) -> bool:
    try:
        function.function(*(points if function.vectorized else (x[None] for x in points)))
    except (ValueError, TypeError, IndexError):
        return False
    return True
