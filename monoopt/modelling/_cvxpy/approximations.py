"""Refuses the functions that CVXPY only approximates, as a proof would be about the stand-in."""

import functools
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from monoopt.errors import InputError
from monoopt.modelling._cvxpy.evaluate import nodes

_FITS = {
    "log_normcdf": "write log_normcdf(x) >= c as x >= scipy.special.ndtri_exp(c), or put the "
    "function in the objective",
    "loggamma": "write loggamma(x) <= c as limits on x, which you can find with "
    "scipy.special.gammaln, or put the function in the objective",
}
_NO_CONE = "no backend has its cone, so write the set as a ConvexSet of your own"
_QUADRATURES = {
    "relentrconequad": "write cp.rel_entr(x, y) <= z, which is exact",
    "oprelentrconequad": _NO_CONE,
    "quantumrelentr": _NO_CONE,
    "vonneumannentr": "leave out quad_approx, which makes it exact",
}
# Tuning: so many entries of each constant are compared, which keeps large data quick. A fit's
# constants are few, or repeat one number.
_LEADING_ENTRIES = 8


def refuse_approximations(item: Any, field: str) -> None:
    """Raise `InputError` if a constraint or an expression holds a fit or a quadrature."""
    parts = list(nodes(item))
    for node in parts:
        for kind in type(node).__mro__:
            mend = _QUADRATURES.get(kind.__name__.lower().replace("_", ""))
            if mend and getattr(node, "quad_approx", True):
                raise InputError(field, f"CVXPY only approximates {kind.__name__}; {mend}")
    numbers = _numbers(parts)
    outlines = {_outline(n) for n in parts if isinstance(n, cp.maximum) and not n.variables()}
    for name, mend in _FITS.items():
        coefficients, outline = _marks(name)
        if coefficients <= numbers or outline in outlines:
            raise InputError(field, f"CVXPY's {name} is only a fit to that function; {mend}")


@functools.cache
def _marks(name: str) -> tuple[set[float], Any]:
    """Return what reveals a fit: its coefficients, and its structure when it is given a number."""
    fit = getattr(cp, name)
    numbers = _numbers(nodes(fit(cp.Variable())))
    return {number for number in numbers if 2 * number % 1}, _outline(fit(2.0))


def _outline(node: Any) -> Any:
    curved = [type(part) for part in nodes(node) if part.args and not part.is_atom_affine()]
    return len(node.args), *curved


def _numbers(parts: Iterable[Any]) -> set[float]:
    values = (node.value for node in parts if isinstance(node, cp.Constant))
    arrays = (v.tocoo().data if hasattr(v, "tocoo") else np.asarray(v) for v in values)
    return {abs(number) for array in arrays for number in array.flat[:_LEADING_ENTRIES].tolist()}
