"""The functions of NumPy and SciPy that can be traced, by name, as functions of forms."""

import functools
import math
from collections.abc import Callable

from monoopt.formula.forms import LinearForm, atom
from monoopt.formula.graph import require
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting import algebra, jumps, logarithms, matrices, special, trigonometry
from monoopt.formula.rewriting.algebra import absolute, maximum, minimum, multiply
from monoopt.formula.rewriting.curves import curve
from monoopt.formula.rewriting.logarithms import exp, log

_ONE = LinearForm(1.0)
_LOG_2 = math.log(2)


def _erfc(a: LinearForm) -> LinearForm:
    return atom(kernel.ErfRise, (-a).node())


def _logaddexp(a: LinearForm, b: LinearForm) -> LinearForm:
    if -math.inf in (a.constant, b.constant):
        return a if a.weights else b
    return atom(kernel.LogAddExp, a.node(), b.node())


def _log1p(a: LinearForm) -> LinearForm:
    whole = log(_ONE + a)
    return LinearForm(
        whole.constant, whole.weights
    )  # NumPy never adds the 1, so that does not round.


def _xlogy(a: LinearForm, b: LinearForm) -> LinearForm:
    return multiply(a, log(b)) if a.weights or a.constant else a


def _entr(a: LinearForm) -> LinearForm:
    return -_xlogy(a, a) if a.weights or a.constant else a


def _rel_entr(a: LinearForm, b: LinearForm) -> LinearForm:
    if a.weights:
        require(a.node(), "not negative", "a logarithm")
    return -_entr(a) - _xlogy(a, b)


def _of_ratios(rule: Callable[..., LinearForm]) -> Callable[..., LinearForm]:
    """A rule that first pairs the log-determinants in each argument, as for the least rate."""
    return lambda *forms: rule(*map(matrices.as_ratios, forms))


def _square(a: LinearForm) -> LinearForm:
    return multiply(a, a)


def _i0e(a: LinearForm) -> LinearForm:
    return special.i0e(absolute(a))


def _i1e(a: LinearForm) -> LinearForm:
    return multiply(special.i1(a), exp(-absolute(a)))


FUNCTIONS: dict[str, Callable[..., LinearForm]] = {
    "divide": lambda a, b: algebra.divide(logarithms.as_rates(a), b),
    "reciprocal": lambda a: algebra.divide(_ONE, a),
    "power": logarithms.power,
    "float_power": logarithms.power,
    "square": _square,
    "sqrt": lambda a: algebra.power(a, 0.5),
    "cbrt": curve(kernel.CubeRoot, "cbrt"),
    "hypot": lambda a, b: algebra.power(_square(a) + _square(b), 0.5),
    "absolute": absolute,
    "fabs": absolute,
    "maximum": _of_ratios(maximum),
    "fmax": _of_ratios(maximum),
    "minimum": _of_ratios(minimum),
    "fmin": _of_ratios(minimum),
    **{it: functools.partial(jumps.rounded, it) for it in ("floor", "ceil", "rint", "trunc")},
    "exp": exp,
    "exp2": lambda a: exp(a * _LOG_2),
    "exp10": lambda a: exp(a * math.log(10)),
    "expm1": curve(kernel.Expm1, "expm1"),
    "cosh": lambda a: (exp(a) + exp(-a)) / 2,
    "sinh": lambda a: (atom(kernel.Expm1, a.node()) - atom(kernel.Expm1, (-a).node())) / 2,
    "log": log,
    "log2": lambda a: log(a) / _LOG_2,
    "log10": lambda a: log(a) / math.log(10),
    "log1p": _log1p,
    "logaddexp": _logaddexp,
    "sin": trigonometry.sin,
    "cos": trigonometry.cos,
    "tan": trigonometry.tan,
    "sinc": trigonometry.sinc,
    "arcsin": curve(kernel.Arcsin, "arcsin"),
    "arccos": curve(kernel.Arccos, "arccos"),
    "arctan": curve(kernel.Arctan, "arctan"),
    "arcsinh": curve(kernel.Arcsinh, "arcsinh"),
    "arccosh": curve(kernel.Arccosh, "arccosh"),
    "arctanh": curve(kernel.Arctanh, "arctanh"),
    **dict.fromkeys(("deg2rad", "radians"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda a: a * (180 / math.pi)),
    "tanh": curve(kernel.Tanh, "tanh"),
    "expit": curve(kernel.Logistic, "expit"),
    "log_expit": lambda a: -_logaddexp(LinearForm(0.0), -a),
    "logit": lambda a: log(a) - log(_ONE - a),
    "erf": lambda a: _erfc(-a) - _ONE,
    "erfc": _erfc,
    "ndtr": lambda a: _erfc(a / -math.sqrt(2)) / 2,
    "log_ndtr": special.log_ndtr,
    "ndtri": special.ndtri,
    "erfinv": special.erfinv,
    "erfcinv": special.erfcinv,
    "gammainc": special.gammainc,
    "gammaincc": lambda order, a: special.gammainc(order, a, is_upper=True),
    "exp1": special.exp1,
    "expi": special.expi,
    "i0": special.i0,
    "i1": special.i1,
    "k0": special.k0,
    "k1": special.k1,
    "i0e": _i0e,
    "i1e": _i1e,
    "k0e": special.k0e,
    "k1e": special.k1e,
    "iv": special.of_order(special.i0, special.i1),
    "ive": special.of_order(_i0e, _i1e),
    "kv": special.of_order(special.k0, special.k1),
    "kn": special.of_order(special.k0, special.k1),
    "kve": special.of_order(special.k0e, special.k1e),
    "xlogy": _xlogy,
    "xlog1py": lambda a, b: _xlogy(a, _ONE + b),
    "entr": _entr,
    "rel_entr": _rel_entr,
}
# These can give a number where an argument is NaN, or outside the domain of their logarithm.
HIDE_NAN = ("fmax", "fmin", "xlogy", "xlog1py", "entr", "rel_entr")
