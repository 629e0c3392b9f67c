"""Complex functions of the variables, as pairs of real terms."""

import cmath
import functools
import math
from collections.abc import Callable
from numbers import Complex, Real
from typing import Any, NoReturn, cast

import numpy as np

from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import current, refuse
from monoopt.formula.tracing.scalars import (
    NO_NUMBER,
    Scalar,
    StandInsWantedError,
    refuse_conversion,
    with_array,
)
from monoopt.formula.tracing.terms import (
    REALS,
    Relation,
    Term,
    apply,
    as_number,
    form_of,
    is_zero,
)

_NO_ORDER = "complex numbers have no order; compare np.abs, .real or .imag"


def _complex_operator(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def method(self: "ComplexTerm", other: Any) -> Any:
        other = as_number(other)
        if isinstance(other, Complex | np.bool_ | Term | ComplexTerm):
            return operation(self, other.item() if isinstance(other, np.generic) else other)
        return with_array(method, self, other)

    return method


def _plain(part: Any) -> Any:
    """A constant term as a number, so that a sum with it keeps its `replay`."""
    return part.form.constant if type(part) is Term and not part.form.weights else part


def _later(name: str) -> Callable[[Any, Any], Any]:
    def method(self: "LazyTerm", other: Any) -> Any:
        if not isinstance(other, (Term, *REALS)):
            return getattr(Term, name)(self, other)
        if "mul" in name and not isinstance(other, Term) and other == 0:
            return 0.0
        return LazyTerm(lambda: getattr(Term, name)(self, other))

    return method


class LazyTerm(Term):
    """A term that is only traced if it is used, such as the angle in a complex logarithm."""

    __slots__ = ("_make",)

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make, self.replay, self.ends = functools.cache(make), None, None

    @property
    def form(self) -> LinearForm:  # type: ignore[override]
        made = self._make()
        return made.form if isinstance(made, Term) else LinearForm(float(made))

    def __neg__(self) -> Any:
        return self * -1.0

    __add__ = __radd__ = _later("__add__")
    __mul__ = __rmul__ = _later("__mul__")
    __sub__, __rsub__, __truediv__ = map(_later, ("__sub__", "__rsub__", "__truediv__"))


def _unreplayed(part: Any) -> Any:
    """A part without its `replay`, for when NumPy takes other steps. Lazy terms stay lazy."""
    return Term(part.form) if type(part) is Term else part


class ComplexTerm(Scalar):
    """A complex function of the variables, such as a beam's gain."""

    __slots__ = ("imag", "real")

    def __init__(self, real: Any, imag: Any) -> None:
        if current().is_first_try:
            raise StandInsWantedError
        self.real, self.imag = real, imag

    def _plus(self, other: Any) -> "ComplexTerm":
        return ComplexTerm(
            _plain(self.real) + _plain(other.real), _plain(self.imag) + _plain(other.imag)
        )

    def _times(self, other: Any) -> "ComplexTerm":
        real = self.real * other.real - self.imag * other.imag
        imag = self.real * other.imag + self.imag * other.real
        parts = self.real, self.imag, other.real, other.imag
        if any(not isinstance(it, Term) and it == 0 for it in parts):
            return ComplexTerm(real, imag)
        return ComplexTerm(_unreplayed(real), _unreplayed(imag))  # NumPy may fuse two products.

    def _over(self, other: Any) -> "ComplexTerm":
        if isinstance(other, ComplexTerm) and is_zero(other.imag):
            other = other.real
        if isinstance(other, ComplexTerm):
            return self._times(other.conjugate())._over(other.real**2 + other.imag**2)
        if form_of(other) is None:
            return self._times(1 / other)
        # NumPy multiplies by the reciprocal, so its last digit is not that of these quotients.
        return ComplexTerm(_unreplayed(self.real / other), _unreplayed(self.imag / other))

    def _power(self, exponent: Any) -> Any:
        if isinstance(self.imag, float) and self.imag == 0 and not isinstance(exponent, Real):
            return ComplexTerm(exponent.real, exponent.imag)._as_exponent(self.real)
        if not isinstance(exponent, Real):
            return np.exp(exponent * np.log(self))
        if exponent % 1:  # On the principal branch.
            return abs(self) ** exponent * np.exp(1j * exponent * np.angle(cast(Any, self)))
        count = abs(int(float(exponent)))
        if count <= 1:
            whole = self if count else ComplexTerm(1.0, 0.0)
        else:
            half = self._power(count // 2)
            whole = half * half * self if count % 2 else half * half
        return 1.0 / whole if exponent < 0 else whole

    def _as_exponent(self, base: Any) -> Any:
        """`base ** self`, on the principal branch."""
        if isinstance(base, Scalar):
            return np.exp(self * np.log(base))
        if base == 0:
            refuse("0 is raised to a complex power, or 0j to a variable one; check the data")
        # The modulus is rounded first, so that a root of unity has none to carry along.
        return np.exp(self * complex(math.log(abs(base)), cmath.phase(base)))

    def _equals(self, other: Any) -> Relation:
        """One equation for the real parts, and one for the imaginary parts."""
        zero = Term(LinearForm(0.0))
        both: Relation = (zero + self.real == other.real) & (zero + self.imag == other.imag)
        return both

    __add__ = __radd__ = _complex_operator(_plus)
    __sub__ = _complex_operator(lambda a, b: a + -1.0 * b)
    __rsub__ = _complex_operator(lambda a, b: -a + b)
    __mul__ = __rmul__ = _complex_operator(_times)
    __truediv__ = _complex_operator(_over)
    __rtruediv__ = _complex_operator(lambda a, b: ComplexTerm(b.real, b.imag) / a)
    __pow__ = _complex_operator(_power)
    __rpow__ = _complex_operator(_as_exponent)
    __eq__ = _complex_operator(_equals)

    def __le__(self, _: object) -> NoReturn:
        refuse(_NO_ORDER)

    def __neg__(self) -> "ComplexTerm":
        return ComplexTerm(-self.real, -self.imag)

    def __abs__(self) -> Any:
        return apply("hypot", math.hypot, self.real, self.imag)

    def __complex__(self) -> NoReturn:
        refuse_conversion(NO_NUMBER)

    def conjugate(self) -> "ComplexTerm":
        return ComplexTerm(self.real, -self.imag)

    __lt__ = __ge__ = __gt__ = __le__
    __float__, __pos__, conj = __complex__, Scalar._itself, conjugate
