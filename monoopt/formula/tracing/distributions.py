"""Stand-ins for the distributions of `scipy.stats`, whose methods turn terms into numbers."""

import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from monoopt.formula.graph import refuse, require
from monoopt.formula.rewriting.special import sp
from monoopt.formula.tracing.arrays import is_traced, lifted, numbers, objects, traced
from monoopt.formula.tracing.operands import check_operand
from monoopt.formula.tracing.terms import form_of

_LOG_ROOT_2_PI = math.log(2 * math.pi) / 2
# Each takes the argument, the mean and the standard deviation.
_NORMAL: dict[str, Callable[[Any, Any, Any], Any]] = {
    "cdf": lambda x, loc, scale: sp.ndtr((x - loc) / scale),
    "sf": lambda x, loc, scale: sp.ndtr((loc - x) / scale),
    "logcdf": lambda x, loc, scale: sp.log_ndtr((x - loc) / scale),
    "logsf": lambda x, loc, scale: sp.log_ndtr((loc - x) / scale),
    "ppf": lambda q, loc, scale: loc + scale * sp.ndtri(q),
    "isf": lambda q, loc, scale: loc - scale * sp.ndtri(q),
    "pdf": lambda x, loc, scale: np.exp(-(((x - loc) / scale) ** 2) / 2 - _LOG_ROOT_2_PI) / scale,
    "logpdf": lambda x, loc, scale: (
        -(((x - loc) / scale) ** 2) / 2 - _LOG_ROOT_2_PI - np.log(scale)
    ),
}
# The methods that are monotonic in their first argument, for every distribution.
_TRENDS = dict.fromkeys(("cdf", "logcdf", "ppf"), "increasing") | dict.fromkeys(
    ("sf", "logsf", "isf"), "decreasing"
)


def is_distribution(value: object) -> bool:
    """Whether a value is a continuous distribution of `scipy.stats`, frozen or not."""
    stats = sys.modules.get("scipy.stats")
    if stats is None or not type(value).__module__.startswith("scipy.stats"):
        return False
    return isinstance(getattr(value, "dist", value), stats.rv_continuous)


class Distribution:
    """A distribution whose methods take terms. Calling it freezes its parameters, as in SciPy."""

    def __init__(self, distribution: Any, /, *given: Any, **named: Any) -> None:
        if hasattr(distribution, "dist"):
            distribution, given, named = distribution.dist, distribution.args, distribution.kwds
        self.dist, self.args, self.kwds = distribution, given, named

    def __call__(self, *given: Any, **named: Any) -> "Distribution":
        return Distribution(self.dist, *given, **named)

    freeze = __call__

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self.dist, name)
        return functools.partial(self._call, name) if callable(attribute) else attribute

    def _call(self, method: str, /, *given: Any, **named: Any) -> Any:
        if not is_traced([*given, *named.values(), *self.args, *self.kwds.values()]):
            owner = self.dist
            if self.args or self.kwds:
                owner = owner(*numbers(self.args), **_as_numbers(self.kwds))
            return lifted(getattr(owner, method)(*numbers(given), **_as_numbers(named)))
        if not given and (first := next((it for it in ("x", "q") if it in named), None)):
            given = (named.pop(first),)
        given, named = (*given, *self.args), named | self.kwds
        if type(self.dist) is not type(sys.modules["scipy.stats"].norm) or method not in _NORMAL:
            can_wrap = method in _TRENDS and not is_traced([*given[1:], *named.values()])
            mend = f"wrap it with monoopt.{_TRENDS[method]}" if can_wrap else "write it out"
            refuse(f"scipy.stats.{self.dist.name}.{method} cannot be traced; {mend}")
        return _normal(_NORMAL[method], *given, **named)


def _as_numbers(named: dict[str, Any]) -> dict[str, Any]:
    return {name: numbers(value) for name, value in named.items()}


def _normal(formula: Callable[..., Any], /, x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
    check_operand([x, loc, scale])
    for entry in objects(scale).flat:
        form = form_of(entry)
        if form is None or not (form.weights or form.constant > 0):
            refuse("the scale of a normal distribution is not positive; check the data")
        if form.weights:  # SciPy gives NaN for a negative one.
            require(form.node(), "not negative", "the scale of a normal distribution")
    return formula(*(traced(objects(it)) for it in (x, loc, scale)))
