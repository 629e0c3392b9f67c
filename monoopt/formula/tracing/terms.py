"""The scalars that a traced function computes with: real terms, complex ones, and comparisons."""

import cmath
import math
from collections.abc import Callable
from numbers import Complex, Real
from typing import Any, Literal, NoReturn

import attrs
import numpy as np

from monoopt.formula.graph import LinearForm, current, refuse, users_steps
from monoopt.formula.rewriting import algebra
from monoopt.formula.rewriting.functions import FUNCTIONS, HIDE_NAN
from monoopt.formula.tracing.operands import NO_ROOM, NO_STEPS, Operand, check_operand, is_exact

_REALS = (float, int, Real, np.bool_)
_NO_BRANCHES = (
    "the formula branches on a variable, as `if`, `and`, `a <= x <= b`, sorting and Python's max "
    "and min do; use np.maximum, np.minimum, np.clip or np.abs, and give comparisons as a list"
)
_NO_NUMBER = (
    "a variable is turned into a plain number, as the math module does; use NumPy's functions, "
    "such as np.log for math.log, or wrap a monotonic function with monoopt.increasing"
)
_NO_COMPLEX_POWER = (
    "a complex number that varies is only traced to a whole constant power, as other powers jump "
    "where its angle does"
)
_NO_ORDER = "complex numbers have no order; compare np.abs, .real or .imag"


class StandInsWantedError(BaseException):
    """A step is safer with stand-ins. The user's `except Exception` lets this pass."""


class Scalar(Operand):
    """Anything traced that is not an array. NumPy treats it as an array without axes."""

    __slots__ = ()
    shape, ndim, size = (), 0, 1
    # Set by `protocols`, which holds all that NumPy's dispatch needs.
    __array_ufunc__: Callable[..., Any]
    __array_function__: Callable[..., Any]

    def __bool__(self) -> NoReturn:
        refuse(_NO_BRANCHES)

    def __ne__(self, other: object) -> NoReturn:
        refuse("!= cannot be traced; for whole numbers, write np.abs(a - b) >= 1")

    def _itself(self) -> Any:
        return self

    def astype(self, dtype: Any, *_: object, **__: object) -> Any:
        check_conversion(self, dtype)
        return self

    item = copy = squeeze = _itself
    T = property(_itself)


@attrs.frozen(eq=False)
class Comparison:
    """`excess` is at most, below or equal to zero."""

    excess: LinearForm
    kind: Literal["<=", "<", "=="]


_ALWAYS, _NEVER = Comparison(LinearForm(-1.0), "<="), Comparison(LinearForm(1.0), "<=")


class Relation(Scalar):
    """Comparisons that must all hold."""

    __slots__ = ("comparisons",)

    def __init__(self, *comparisons: Comparison) -> None:
        self.comparisons = comparisons

    @classmethod
    def of(cls, truth: "Relation | bool | np.bool_") -> "Relation":
        """The relation itself, or one that always or never holds."""
        if isinstance(truth, Relation):
            return truth
        return cls(_ALWAYS if truth else _NEVER)

    @property
    def never_holds(self) -> bool:
        """Whether one of the comparisons is a plain False."""
        return any(it is _NEVER for it in self.comparisons)

    def __and__(self, other: Any) -> Any:
        if not isinstance(other, Relation | bool | np.bool_):
            check_operand(other)
            return NotImplemented
        return Relation(*self.comparisons, *Relation.of(other).comparisons)

    def __or__(self, *_: object) -> NoReturn:
        refuse(
            "a comparison can only be returned as a constraint, or joined with &; for a choice "
            "between values use np.maximum, np.minimum or an integer variable"
        )

    __rand__ = __and__
    __ror__ = __invert__ = __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __or__
    __xor__ = __rxor__ = __eq__ = __ne__ = __le__ = __lt__ = __ge__ = __gt__ = __float__ = __or__


def form_of(value: object) -> LinearForm | None:
    """The form of a real term or number."""
    if isinstance(value, Term):
        return value.form
    return LinearForm(float(value)) if isinstance(value, _REALS) else None


def check_conversion(value: object, dtype: Any) -> None:
    """Refuse a conversion that could change a scalar."""
    dtype, form = np.dtype(dtype), form_of(value)
    if isinstance(value, Relation):
        if dtype.kind not in "bO":
            float(value)
    elif dtype.kind == "f" and isinstance(value, ComplexTerm):
        refuse("a complex number is turned into a real one; take np.abs, .real or .imag")
    elif dtype.kind in "fcO":
        if not is_exact(dtype):
            refuse(f"this is rounded to {dtype}, which no bound can follow; use dtype=float")
    elif not (dtype == np.int64 and form is not None and form.is_whole()):
        refuse(f"this is converted to {dtype}, but {NO_STEPS}")


def apply(name: str, numeric: Callable[..., Any], *arguments: Any) -> Any:
    """A function of `FUNCTIONS` on scalars. `numeric` serves if none depends on a variable."""
    forms = [form for argument in arguments if (form := form_of(argument)) is not None]
    if len(forms) < len(arguments):
        if name in _OF_COMPLEX:
            return _OF_COMPLEX[name](*arguments)
        refuse(f"{name} is only traced for real numbers, and here it is given a complex one")
    if forms[0].weights or forms[-1].weights:
        if name in HIDE_NAN:
            current().hides_nan = True
        return Term(FUNCTIONS[name](*forms))
    value = float(numeric(*(form.constant for form in forms)))
    return Term(LinearForm(value)) if any(isinstance(x, Term) for x in arguments) else value


def _operator(
    real: Callable[[LinearForm, LinearForm], Any], name: str
) -> Callable[[Any, Any], Any]:
    def method(self: "Term", other: Any) -> Any:
        current().step()
        if (form := form_of(other)) is not None:
            return real(self.form, form)
        if isinstance(other, Complex | ComplexTerm):
            return getattr(ComplexTerm(self, 0.0), name)(other)
        return _with_array(method, self, other)

    return method


def _complex_operator(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def method(self: "ComplexTerm", other: Any) -> Any:
        if isinstance(other, Complex | np.bool_ | Term | ComplexTerm):
            return operation(self, other.item() if isinstance(other, np.generic) else other)
        return _with_array(method, self, other)

    return method


def _with_array(method: Callable[[Any, Any], Any], scalar: Scalar, other: Any) -> Any:
    """An operator with what is no number. An array's own operator leads back to the tracer."""
    if other is not None and not isinstance(other, str):
        check_operand(other)
    if isinstance(other, list | tuple | range):
        return np.frompyfunc(method, 2, 1)(scalar, np.array(other, dtype=object))
    return NotImplemented


def _compare(a: LinearForm, b: LinearForm, kind: Literal["<=", "<", "=="]) -> Relation:
    return Relation(Comparison(a - b, kind))


def _named(function: np.ufunc) -> Callable[[LinearForm, LinearForm], Any]:
    """`apply` for an operator, which has its forms at hand."""
    rule = FUNCTIONS[function.__name__]
    return lambda a, b: Term(
        rule(a, b)
        if a.weights or b.weights
        else LinearForm(float(function(a.constant, b.constant)))
    )


_divide, _power = _named(np.divide), _named(np.power)


class Term(Scalar):
    """A real function of the variables."""

    __slots__ = ("form",)
    imag = 0.0

    def __init__(self, form: LinearForm) -> None:
        self.form = form

    __add__ = __radd__ = _operator(lambda a, b: Term(a + b), "__add__")
    __sub__ = _operator(lambda a, b: Term(a - b), "__sub__")
    __rsub__ = _operator(lambda a, b: Term(b - a), "__rsub__")
    __mul__ = __rmul__ = _operator(lambda a, b: Term(algebra.multiply(a, b)), "__mul__")
    __truediv__ = _operator(_divide, "__truediv__")
    __rtruediv__ = _operator(lambda a, b: _divide(b, a), "__rtruediv__")
    __pow__ = _operator(_power, "__pow__")
    __rpow__ = _operator(lambda a, b: _power(b, a), "__rpow__")
    __le__ = _operator(lambda a, b: _compare(a, b, "<="), "__le__")
    __lt__ = _operator(lambda a, b: _compare(a, b, "<"), "__lt__")
    __ge__ = _operator(lambda a, b: _compare(b, a, "<="), "__ge__")
    __gt__ = _operator(lambda a, b: _compare(b, a, "<"), "__gt__")
    __eq__ = _operator(lambda a, b: _compare(a, b, "=="), "__eq__")

    def __neg__(self) -> "Term":
        return Term(-self.form)

    def __abs__(self) -> Any:
        return apply("absolute", abs, self)

    def __float__(self) -> NoReturn:
        refuse(NO_ROOM if next(users_steps(), "") == "STORE_SUBSCR" else _NO_NUMBER)

    def __round__(self, *_: object) -> NoReturn:
        refuse(NO_STEPS)

    def __index__(self) -> NoReturn:
        if next(users_steps(), "") == "BINARY_OP":  # NumPy 2.0 asks an exponent, and then goes on.
            raise TypeError("a variable is no index")
        refuse(NO_STEPS)

    __complex__ = __float__
    __int__ = __floor__ = __ceil__ = __trunc__ = __round__
    __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = __round__
    __pos__ = conjugate = conj = Scalar._itself
    real = property(Scalar._itself)


class ComplexTerm(Scalar):
    """A complex function of the variables, such as a beam's gain."""

    __slots__ = ("imag", "real")

    def __init__(self, real: Any, imag: Any) -> None:
        if current().is_first_try:
            raise StandInsWantedError
        self.real, self.imag = real, imag

    def _plus(self, other: Any) -> "ComplexTerm":
        return ComplexTerm(self.real + other.real, self.imag + other.imag)

    def _times(self, other: Any) -> "ComplexTerm":
        real = self.real * other.real - self.imag * other.imag
        return ComplexTerm(real, self.real * other.imag + self.imag * other.real)

    def _over(self, other: Any) -> "ComplexTerm":
        if isinstance(other, ComplexTerm):
            return self._times(other.conjugate())._over(other.real**2 + other.imag**2)
        if form_of(other) is None:
            return self._times(1 / other)
        return ComplexTerm(self.real / other, self.imag / other)

    def _power(self, exponent: Any) -> Any:
        is_real = isinstance(self.imag, float) and self.imag == 0
        if is_real and isinstance(exponent, complex | ComplexTerm):
            return ComplexTerm(exponent.real, exponent.imag)._as_exponent(self.real)
        if not (isinstance(exponent, Real) and exponent % 1 == 0):
            refuse(_NO_COMPLEX_POWER)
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
            if not isinstance(base, Term):
                refuse(_NO_COMPLEX_POWER)
            return _complex_exp(self * apply("log", np.log, base))
        if base == 0:
            refuse("0 is raised to a complex power, or 0j to a variable one; check the data")
        # The modulus is rounded first, so that a root of unity has none to carry along.
        return _complex_exp(self * complex(math.log(abs(base)), cmath.phase(base)))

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
        refuse(_NO_NUMBER)

    def conjugate(self) -> "ComplexTerm":
        return ComplexTerm(self.real, -self.imag)

    __lt__ = __ge__ = __gt__ = __le__
    __float__, __pos__, conj = __complex__, Scalar._itself, conjugate


def _complex_exp(z: ComplexTerm) -> ComplexTerm:
    size = apply("exp", np.exp, z.real)
    return ComplexTerm(size * apply("cos", np.cos, z.imag), size * apply("sin", np.sin, z.imag))


def _complex_cos(z: ComplexTerm) -> ComplexTerm:
    real = apply("cos", np.cos, z.real) * apply("cosh", np.cosh, z.imag)
    return ComplexTerm(real, -apply("sin", np.sin, z.real) * apply("sinh", np.sinh, z.imag))


def _complex_sin(z: ComplexTerm) -> ComplexTerm:
    real = apply("sin", np.sin, z.real) * apply("cosh", np.cosh, z.imag)
    return ComplexTerm(real, apply("cos", np.cos, z.real) * apply("sinh", np.sinh, z.imag))


_OF_COMPLEX: dict[str, Callable[..., Any]] = {
    "exp": _complex_exp,
    "cos": _complex_cos,
    "sin": _complex_sin,
}
