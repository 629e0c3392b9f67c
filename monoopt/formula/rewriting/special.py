"""SciPy's special functions. Each is its values, its derivative and its curvature.

`tests/benchmarks/special.py` measures the accuracy of each one's values and derivative.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs

from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Node, current, refuse
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting.curves import curve

_Function: TypeAlias = Callable[[float], Any]
CONVEX, CONCAVE = 1.0, -1.0
# Soundness: engineering margins, as shares of the result. Each is ten or more times the largest
# error that was measured against mpmath. A derivative's error fades as a box shrinks.
ACCURACY = 5e-12
SLOPE_ACCURACY = 1e-9
# Limit: the errors of the incomplete gamma function grow with its order. These were measured.
LEAST_ORDER, MOST_ORDER = 1e-3, 1e4
_ORDER_OF_FULL_ACCURACY = 20  # Above this, the accuracy is taken to worsen in proportion.
# Tuning: above these, an asymptotic series stands in for a formula that overflows or cancels.
_EXPN_SERIES, _EXPN_TERMS = 500.0, 10
_BESSEL_SERIES = 2e4
_ROOT_2, _ROOT_PI = math.sqrt(2), math.sqrt(math.pi)


class _SciPy:
    """`scipy.special`, which is slow to load, and so is only loaded at its first use."""

    def __getattr__(self, name: str) -> Any:
        import scipy.special

        return vars(self).setdefault(name, getattr(scipy.special, name))


sp = _SciPy()


@attrs.frozen(eq=False)
class SpecialCurve:
    """A function of one form. The fields after `inverse` are the attributes of `kernel.Curve`."""

    name: str
    function: _Function
    derivative: _Function
    left: float
    right: float = attrs.Factory(lambda self: self.left, takes_self=True)
    inverse: _Function | None = None
    middle: float = 0.0
    trend: float = 1.0
    bottom: float = math.nan
    start: float = -math.inf
    end: float = math.inf
    least: float = -math.inf
    most: float = math.inf
    accuracy: float = ACCURACY
    slope_accuracy: float = SLOPE_ACCURACY

    def __call__(self, a: LinearForm) -> LinearForm:
        """The function of a form."""
        return curve(kernel.Special, self.name, *self.data)(a)

    @property
    def data(self) -> tuple[Any, ...]:
        """What `kernel.Special` takes after its argument."""
        shape = attrs.asdict(self, filter=lambda _, value: isinstance(value, float | int))
        return self.function, self.derivative, self.inverse, tuple(shape.items())


def _exp(x: float) -> float:
    """`exp`, which overflows without an error."""
    return math.exp(x) if not x > 709 else math.exp(min(x - 709, 1)) * math.exp(709)


def _over(a: float, b: float) -> float:
    """A quotient whose divisor is not negative."""
    return float(a) / b if b else math.copysign(math.inf, a)


def _scaled_expn(order: int, x: float) -> float:
    """`exp(x) * expn(order, x)`."""
    if x < _EXPN_SERIES:
        return math.exp(x) * float(sp.exp1(x) if order == 1 else sp.expn(order, x))
    total = 1.0
    for k in range(_EXPN_TERMS, 0, -1):
        total = 1 - (order + k - 1) / x * total
    return total / x


def _ergodic_slope(snr: float) -> float:
    return _scaled_expn(2, 1 / snr) / snr if snr > 1e-17 else 1.0


def _scaled_slope(value: float, difference: float, x: float, second: float, third: float) -> float:
    """The derivative of a scaled Bessel function: `difference`, or a series where that cancels."""
    if x < _BESSEL_SERIES:
        return difference
    return float(value) * (-0.5 + (second + third / x) / (8 * x)) / x


def _falling(name: str, function: _Function, derivative: _Function) -> SpecialCurve:
    """A function of an argument from zero up, which is positive and convex, and falls."""
    return SpecialCurve(name, function, derivative, CONVEX, trend=-1.0, start=0.0, least=0.0)


ndtri = SpecialCurve(
    "the normal quantile",
    lambda p: sp.ndtri(p),
    lambda p: _ROOT_2 * _ROOT_PI * _exp(sp.ndtri(p) ** 2 / 2),
    CONCAVE,
    CONVEX,
    inverse=lambda y: sp.ndtr(y),
    middle=0.5,
    start=0.0,
    end=1.0,
)
erfinv = SpecialCurve(
    "erfinv",
    lambda x: sp.erfinv(x),
    lambda x: _ROOT_PI / 2 * _exp(sp.erfinv(x) ** 2),
    CONCAVE,
    CONVEX,
    inverse=math.erf,
    start=-1.0,
    end=1.0,
)
erfcinv = SpecialCurve(
    "erfcinv",
    lambda x: sp.erfcinv(x),
    lambda x: -_ROOT_PI / 2 * _exp(sp.erfcinv(x) ** 2),
    CONVEX,
    CONCAVE,
    inverse=math.erfc,
    middle=1.0,
    trend=-1.0,
    start=0.0,
    end=2.0,
)
log_ndtr = SpecialCurve(
    "log_ndtr",
    lambda x: sp.log_ndtr(x),
    lambda x: _over(_ROOT_2 / _ROOT_PI, float(sp.erfcx(-x / _ROOT_2))),
    CONCAVE,
    inverse=lambda y: sp.ndtri_exp(y),
    most=0.0,
)
exp1 = _falling("exp1", lambda x: sp.exp1(x), lambda x: _over(-math.exp(-x), x))
scaled_exp1 = _falling(
    "exp1", lambda x: _scaled_expn(1, x), lambda x: _over(-_scaled_expn(2, x), x)
)
# The mean of `log(1 + snr * gain)`, for a gain that is exponential.
ergodic_rate = SpecialCurve(
    "exp1",
    lambda snr: _scaled_expn(1, _over(1.0, snr)),
    _ergodic_slope,
    CONCAVE,
    start=0.0,
    least=0.0,
)
i0 = SpecialCurve(
    "i0",
    lambda x: sp.i0(x) if math.isfinite(x) else abs(x),
    lambda x: sp.i1(x),
    CONVEX,
    trend=0.0,
    bottom=0.0,
    least=1 - ACCURACY,
)
i1 = SpecialCurve(
    "i1",
    lambda x: sp.i1(x) if math.isfinite(x) else x,
    lambda x: float(sp.i0(x)) - float(sp.i1(x)) / x if abs(x) > 1e-9 else 0.5,
    CONCAVE,
    CONVEX,
)
k0 = _falling("k0", lambda x: sp.k0(x), lambda x: -sp.k1(x))
k1 = _falling("k1", lambda x: sp.k1(x), lambda x: _over(-sp.k1(x), x) - float(sp.k0(x)))
i0e = _falling(
    "i0e", lambda x: sp.i0e(x), lambda x: _scaled_slope(y := sp.i0e(x), sp.i1e(x) - y, x, -1, -1)
)
k0e = _falling(
    "k0e",
    lambda x: sp.k0e(x),
    lambda x: _scaled_slope(y := float(sp.k0e(x)), y - float(sp.k1e(x)), x, 1, -1),
)
k1e = _falling(
    "k1e",
    lambda x: sp.k1e(x),
    lambda x: _scaled_slope(y := float(sp.k1e(x)), y - float(sp.k0e(x)) - _over(y, x), x, -3, 3),
)


@functools.lru_cache(maxsize=256)
def incomplete_gamma(order: float, is_upper: bool) -> SpecialCurve:
    """`gammainc` or `gammaincc` of one order. It bends at the mode of its density."""
    name, trend = ("gammaincc", -1.0) if is_upper else ("gammainc", 1.0)
    log_gamma = math.lgamma(order)
    return SpecialCurve(
        name,
        functools.partial(getattr(sp, name), order),
        lambda x: trend * _exp(float(sp.xlogy(order - 1, x)) - x - log_gamma),
        trend * CONVEX,
        trend * CONCAVE,
        inverse=functools.partial(getattr(sp, f"{name}inv"), order),
        middle=max(order - 1, 0.0),
        trend=trend,
        start=0.0,
        least=0.0,
        most=1.0,
        accuracy=ACCURACY * max(order / _ORDER_OF_FULL_ACCURACY, 1.0),
    )


def gammainc(order: LinearForm, a: LinearForm, is_upper: bool = False) -> LinearForm:
    """The regularised incomplete gamma function."""
    if order.weights or not LEAST_ORDER <= order.constant <= MOST_ORDER:
        given = "varies" if order.weights else f"is {order.constant:g}"
        refuse(
            "the incomplete gamma function is only traced for a constant order from "
            f"{LEAST_ORDER:g} to {MOST_ORDER:g}, and this one {given}"
        )
    return incomplete_gamma(order.constant, is_upper)(a)


def expi(a: LinearForm) -> LinearForm:
    """The exponential integral `Ei`, which is `-exp1(-a)` below zero."""
    if a.limits()[1] > 0:
        refuse("expi is only traced for an argument that is not positive anywhere on the box")
    return -exp1(-a)


def of_order(*by_order: Callable[[LinearForm], LinearForm]) -> Callable[..., LinearForm]:
    """A Bessel function that takes its order, from those of the orders 0 and 1."""

    def function(order: LinearForm, a: LinearForm) -> LinearForm:
        if order.weights or abs(order.constant) not in (0, 1):
            given = "varies" if order.weights else f"is {order.constant:g}"
            refuse(f"Bessel functions are only traced for the orders 0 and 1, and this one {given}")
        return by_order[int(abs(order.constant))](a)

    return function


def scaled_integral(x: Node, y: Node) -> LinearForm | None:
    """`x * y` as one atom, if that is `exp(u) * exp1(u)`. Apart, its factors bound poorly."""
    if not isinstance(x, kernel.Exp):
        return None
    if current().nodes.get((kernel.Special, x.a, *exp1.data)) is not y:
        return None
    term, weight = LinearForm.of(x.a).single()
    is_multiple = weight > 0 and LinearForm.of(x.a).constant == 0
    if is_multiple and type(term) is kernel.Power and term.exponent == -1 and term.a.low >= 0:
        return ergodic_rate(LinearForm.of(term.a) / weight)
    return scaled_exp1(LinearForm.of(x.a))
