"""The functions of NumPy and SciPy, other than ufuncs, that can be traced. The rest are refused.

Many of NumPy's functions run on any objects, but some then mean another thing: `np.correlate` does
not conjugate, and `np.nan_to_num` does nothing. So each one here is tested against its numbers.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from monoopt.formula.graph import refuse
from monoopt.formula.tracing import linalg, lookups
from monoopt.formula.tracing.arrays import (
    Traced,
    each,
    is_complex,
    is_traced,
    lifted,
    numbers,
    objects,
    traced,
)
from monoopt.formula.tracing.complex_functions import angle
from monoopt.formula.tracing.conversions import choose
from monoopt.formula.tracing.operands import check_operand, check_width
from monoopt.formula.tracing.terms import apply, as_truth

_NO_PATCHES = (
    "np.nan_to_num hides where its jump is; say so with np.where, or leave it out, as "
    "x * np.log(x) and t * np.log(1 + x / t) are allowed at zero"
)
_NO_SORTING = "sorting cannot be traced; use np.maximum, np.minimum, np.max or np.min"


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# These may return views, so they run on the objects even if none is a term.
REARRANGING = _names("""
    array_split atleast_1d atleast_2d atleast_3d broadcast_arrays broadcast_to diag diagonal dsplit
    expand_dims flip fliplr flipud hsplit imag linalg.diagonal linalg.matrix_transpose
    matrix_transpose moveaxis ndim ravel real reshape rollaxis rot90 shape size split squeeze
    swapaxes transpose unstack vsplit
""")
WRITING = _names("copyto fill_diagonal place put put_along_axis putmask")
BLANK = _names("empty_like full_like ones_like zeros_like")
# NumPy's own code for these only moves the entries, or calls ufuncs and operators on them.
COMPUTING = _names("""
    all amax amin any append apply_along_axis apply_over_axes block column_stack
    compress concatenate convolve cross cumprod cumsum cumulative_prod cumulative_sum delete
    diagflat diff dot dstack ediff1d einsum extract hstack inner insert kron linalg.cross
    linalg.matmul linalg.multi_dot linalg.outer linalg.tensordot linalg.trace
    linalg.vecdot max mean meshgrid min outer pad prod ptp repeat resize result_type roll stack std
    sum tensordot tile trace trapezoid tril triu vander var vdot vstack
""")


def name_of(function: Any) -> str:
    """A function's name within NumPy, such as "sum" or "linalg.norm"."""
    return f"{function.__module__}.{function.__name__}".removeprefix("numpy.")


def implementation(function: Any) -> Callable[..., Any]:
    """What computes a NumPy function on terms."""
    name = name_of(function)
    if name in RULES:
        return RULES[name]
    if not (name in REARRANGING or name in WRITING or name in COMPUTING):
        unknown(f"np.{name}")
    own: Callable[..., Any] = function._implementation
    return own


def unknown(name: str) -> NoReturn:
    """Refuse a function that has no rule."""
    refuse(f"{name} cannot be traced; write it with the operations that can")


def blank_like(function: Any, model: Any, *arguments: Any, **keywords: Any) -> Any:
    """`np.zeros_like` or its kin, for the array of numbers that `model` stands for."""
    plain = np.empty(np.shape(model), complex if is_complex(model) else float)
    if not is_traced([*arguments, *keywords.values()]):
        return lifted(function(plain, *numbers(arguments), **keywords))
    fill, *arguments = arguments or [keywords.pop("fill_value")]  # type: ignore[assignment]
    array = lifted(np.zeros_like(plain, *arguments, **keywords))
    array[...] = fill
    return array


def _where(condition: Any, *choices: Any) -> Any:
    if not is_traced(condition):
        return np.where(numbers(condition), *map(objects, choices))
    if not choices:
        refuse(lookups.NO_MASK)
    if not is_traced(choices):
        check_width(np.where(True, *numbers(choices)))
    return traced(np.frompyfunc(choose, 3, 1)(*map(objects, (condition, *choices))))


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any, *given: Any, **named: Any) -> Any:
    """The last condition that holds decides. One more function is for where none does."""
    if any(getattr(it, "form", None) and it.form.is_whole() for it in objects(x).flat):
        refuse("np.piecewise rounds its values if its argument is an int; use np.select")
    conditions = [condlist] if np.ndim(objects(condlist)) == np.ndim(x) else list(condlist)
    values = [it(x, *given, **named) if callable(it) else it for it in funclist]
    default = values.pop() if len(values) > len(conditions) else 0.0
    return _select(conditions[::-1], values[::-1], default)


def _round(a: Any, decimals: int = 0) -> Any:
    a, scale = traced(objects(a)), 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


def clip(a: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    """`np.clip`, by a maximum and a minimum."""
    low, high = named.pop("min", a_min), named.pop("max", a_max)
    a = a if low is None else np.maximum(traced(objects(a)), low)
    return np.minimum(traced(objects(a)), np.inf if high is None else high, **named)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    sizes = abs(objects(x).view(Traced))
    over: dict[str, Any] = {"axis": axis, "keepdims": keepdims}
    is_matrix = np.size(axis) == 2 or (axis is None and np.ndim(x) == 2)
    if ord in (None, "fro") or (ord == 2 and not is_matrix):
        return np.sqrt(np.sum(sizes**2, **over))
    if is_matrix or ord == 0:
        unknown(f"the {'matrix ' * is_matrix}norm of order {ord}")
    if ord in (np.inf, -np.inf):
        return sizes.max(**over) if ord > 0 else sizes.min(**over)
    return (sizes**ord).sum(**over) ** (1 / ord)


def _vector_norm(x: Any, *, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Any:
    if axis is not None:
        return _norm(x, ord, axis, keepdims)
    length = _norm(np.ravel(x), ord)
    return np.reshape(length, (1,) * np.ndim(x)) if keepdims else length


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    """A broken line, as a sum of hinges."""
    if is_traced([xp, fp]) or not (np.diff(numbers(xp)) > 0).all():
        unknown("np.interp with knots that vary or do not rise")
    x, knots, heights = traced(objects(x)), *(np.asarray(numbers(it)) * 1.0 for it in (xp, fp))
    bends = np.diff(np.diff(heights) / np.diff(knots), prepend=0, append=0)
    hinges = (bend * np.maximum(x - knot, 0) for knot, bend in zip(knots, bends, strict=True))
    return heights[0] + sum(hinges)


def _average(a: Any, axis: Any = None, weights: Any = None, *, keepdims: bool = False) -> Any:
    """NumPy's own asks whether the weights sum to zero."""
    if weights is None:
        return np.mean(a, axis, keepdims=keepdims)
    a, weights = objects(a).view(Traced), objects(weights).view(Traced)
    if weights.shape != a.shape:  # Then they lie along the axis.
        weights = np.moveaxis(
            np.broadcast_to(weights, np.moveaxis(a, axis, -1).shape, True), -1, axis
        )
    return (a * weights).sum(axis, keepdims=keepdims) / weights.sum(axis, keepdims=keepdims)


def _polyval(p: Any, x: Any) -> Any:
    return sum(c * traced(objects(x)) ** k for k, c in enumerate(reversed(p)))


def _each_real(function: Any) -> Callable[[Any], Any]:
    """A function of `FUNCTIONS` that is no ufunc."""
    return lambda x: each(lambda scalar: apply(function.__name__, function, scalar), x)


def _angle(z: Any, deg: bool = False) -> Any:
    return each(angle, z) * (180 / np.pi if deg else 1.0)


def logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    """SciPy's function of that name, which NumPy's protocols do not reach."""
    check_operand(a)
    terms = np.exp(traced(objects(a))) * (1.0 if b is None else b)
    return np.log(np.sum(terms, axis=axis, keepdims=keepdims))


def softmax(x: Any, axis: Any = None) -> Any:
    """SciPy's function of that name."""
    return np.exp(x - logsumexp(x, axis=axis, keepdims=True))


RULES: dict[str, Callable[..., Any]] = {
    "where": _where,
    "select": _select,
    "piecewise": _piecewise,
    "take": lookups.take,
    "take_along_axis": lookups.take_along_axis,
    "choose": lookups.choose,
    "searchsorted": lookups.searchsorted,
    "digitize": lookups.digitize,
    "round": _round,
    "around": _round,
    "fix": np.trunc,
    "count_nonzero": lambda a, *given, **named: np.sum(each(as_truth, a), *given, **named),
    "clip": clip,
    "angle": _angle,
    "sinc": _each_real(np.sinc),
    "i0": _each_real(np.i0),
    "copy": lambda a, *_, **__: objects(a).copy(),
    "linalg.det": linalg.det,
    "linalg.slogdet": linalg.slogdet,
    "linalg.inv": linalg.inv,
    "linalg.solve": linalg.solve,
    "linalg.matrix_power": linalg.matrix_power,
    "linalg.norm": _norm,
    "linalg.vector_norm": _vector_norm,
    "average": _average,
    "interp": _interp,
    "polyval": _polyval,
    "iscomplexobj": is_complex,
    "isrealobj": lambda x: not is_complex(x),
    "nan_to_num": lambda *_, **__: refuse(_NO_PATCHES),
    **dict.fromkeys(("sort", "argsort", "argmax", "argmin"), lambda *_, **__: refuse(_NO_SORTING)),
}
