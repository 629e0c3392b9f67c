"""The scalars that a traced function computes with: real terms, complex ones, and comparisons."""

import cmath
import functools
import itertools
import math
import operator
from collections.abc import Callable
from numbers import Complex, Real
from typing import Any, Literal, NoReturn, cast

import numpy as np

from monoopt.formula.graph import LinearForm, current, refuse, scipys_function, users_steps
from monoopt.formula.problem import KEPT
from monoopt.formula.rewriting import algebra, choices, jumps, tables
from monoopt.formula.rewriting.choices import Condition
from monoopt.formula.rewriting.conditions import Comparison
from monoopt.formula.rewriting.functions import FUNCTIONS, HIDE_NAN
from monoopt.formula.tracing.operands import NO_ROOM, Operand, check_operand, is_exact

_REALS = (float, int, Real, np.bool_)
_NUMBERS = (float, int, np.integer)
_NO_BRANCHES = (
    "the formula branches on a variable, as `if`, `and`, `a <= x <= b`, sorting and Python's max "
    "and min do; use np.where, np.maximum or np.minimum, and join comparisons with &, | or a list"
)
_NO_NUMBER = (
    "a variable is turned into a plain number, as the math module does; use NumPy's functions, "
    "such as np.log for math.log or np.sin for math.sin"
)
_NO_INDEX = (
    "a variable is used as a count or a position, as in range() or np.roll; only the index of an "
    "array, a list or a tuple may vary"
)
_NO_SUM_OF_TRUTHS = (
    "two comparisons are added or subtracted, but NumPy takes + of booleans for `or`; write | for "
    "that, or 1 * (a > b) + (c > d) to count"
)
_ROUNDINGS = ("floor", "ceil", "rint", "trunc")
# These give whole numbers for whole numbers.
_KEEP_WHOLE = ("multiply", "square", "power", "absolute", "fabs", "maximum", "minimum")
_NO_ORDER = "complex numbers have no order; compare np.abs, .real or .imag"
_serials = itertools.count()


class StandInsWantedError(BaseException):
    """A step is safer with stand-ins. The user's `except Exception` lets this pass."""


def _refuse_conversion(reason: str) -> NoReturn:
    """A term has no number. In a call on numbers, the fault is that there is a term at all."""
    graph = current(None)
    refuse(reason if graph is not None and graph.is_tracing else KEPT)


class Scalar(Operand):
    """Anything traced that is not an array. NumPy treats it as an array without axes."""

    __slots__ = ()
    shape, ndim, size = (), 0, 1
    # Set by `protocols`, which holds all that NumPy's dispatch needs.
    __array_ufunc__: Callable[..., Any]
    __array_function__: Callable[..., Any]

    def __bool__(self) -> NoReturn:
        if name := scipys_function():
            refuse(f"SciPy's {name} branches on its argument; write it with operations that do not")
        _refuse_conversion(_NO_BRANCHES)

    def __ne__(self, other: object) -> Any:
        equal = self.__eq__(other)
        return equal if equal is NotImplemented else np.logical_not(equal)

    def __repr__(self) -> str:
        """A cache may take this as a key. So it never repeats, as an address would."""
        return f"<traced value {next(_serials)}>"

    def _itself(self) -> Any:
        return self

    def astype(self, dtype: Any, *_: object, **__: object) -> Any:
        return converted(self, dtype)

    item = copy = squeeze = _itself
    T = property(_itself)


_ALWAYS, _NEVER = Comparison(LinearForm(-1.0), "<="), Comparison(LinearForm(1.0), "<=")


def _as_number(name: str, of_truths: bool = True) -> Any:
    """An operator that takes a comparison as 0 or 1."""

    def method(self: "Relation", other: Any) -> Any:
        if isinstance(other, _TRUTHS) and not of_truths:
            refuse(_NO_SUM_OF_TRUTHS)
        result = getattr(self.number(), name)(as_number(other))
        is_logic = isinstance(other, _TRUTHS) and isinstance(result, Relation)
        return Relation.that(result.condition()) if is_logic else result

    return method


class Relation(Scalar):
    """Comparisons that all hold: a constraint, a condition, or a number that is 0 or 1."""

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

    @classmethod
    def that(cls, condition: Condition) -> "Relation":
        """The relation that a condition holds."""
        return cls(Comparison(LinearForm(1.0) - condition.truth, "<=", None, condition, True))

    def condition(self) -> Condition:
        """All its comparisons, as one 0 or 1."""
        return functools.reduce(operator.and_, (it.as_condition() for it in self.comparisons))

    def number(self) -> "Term":
        """1 where it holds, and 0 elsewhere."""
        return Term(self.condition().truth)

    def __invert__(self) -> "Relation":
        return Relation.that(~self.condition())

    def __or__(self, other: Any) -> Any:
        if not isinstance(other, _TRUTHS):
            check_operand(other)
            return NotImplemented
        return Relation.that(self.condition() | Relation.of(other).condition())

    def __xor__(self, other: Any) -> Any:
        return (
            (self & ~Relation.of(other)) | (~self & other)
            if isinstance(other, _TRUTHS)
            else NotImplemented
        )

    def __mul__(self, other: Any) -> Any:
        return self & other if isinstance(other, _TRUTHS) else self.number() * other

    def __float__(self) -> NoReturn:
        _refuse_conversion(_NO_NUMBER)

    __rand__, __ror__, __rxor__, __rmul__ = __and__, __or__, __xor__, __mul__
    __add__ = __radd__ = _as_number("__add__", of_truths=False)
    __sub__, __rsub__ = (_as_number(it, of_truths=False) for it in ("__sub__", "__rsub__"))
    __truediv__, __rtruediv__ = map(_as_number, ("__truediv__", "__rtruediv__"))
    __pow__, __rpow__, __eq__ = map(_as_number, ("__pow__", "__rpow__", "__eq__"))
    __le__, __lt__, __ge__, __gt__ = map(_as_number, ("__le__", "__lt__", "__ge__", "__gt__"))
    conjugate = Scalar._itself
    real, imag = property(Scalar._itself), 0.0


_TRUTHS = (Relation, bool, np.bool_)


def as_number(value: Any) -> Any:
    """A scalar, with a comparison as 0 or 1."""
    return value.number() if isinstance(value, Relation) else value


def as_truth(value: Any) -> Any:
    """A scalar as NumPy's logic takes it: whether it is not zero."""
    return value if isinstance(value, _TRUTHS) else value != 0


def choose(truth: Any, a: Any, b: Any) -> Any:
    """`np.where` on scalars."""
    if not isinstance(truth, Scalar):
        return a if truth else b
    if isinstance(a, _TRUTHS) and isinstance(b, _TRUTHS):
        return Relation.that(Condition(choose(truth, a * 1, b * 1).form))
    first, second = form_of(as_number(a)), form_of(as_number(b))
    if first is None or second is None:
        return ComplexTerm(choose(truth, a.real, b.real), choose(truth, a.imag, b.imag))
    return Term(choices.where(as_truth(truth).condition(), first, second))


def form_of(value: object) -> LinearForm | None:
    """The form of a real term or number."""
    if isinstance(value, Term):
        return value.form
    return LinearForm(float(value)) if isinstance(value, _REALS) else None


def is_zero(value: object) -> bool:
    """Whether a real term or number is zero everywhere."""
    form = form_of(value)
    return form is not None and not form.weights and form.constant == 0


def check_conversion(value: object, dtype: Any) -> None:
    """Refuse a conversion that could change a scalar."""
    dtype, form = np.dtype(dtype), form_of(value)
    if isinstance(value, Relation):
        if dtype.kind != "b" and dtype != np.int64:
            check_conversion(0.0, dtype)
    elif dtype.kind == "f" and isinstance(value, ComplexTerm):
        refuse("a complex number is turned into a real one; take np.abs, .real or .imag")
    elif dtype.kind in "fcO":
        if not is_exact(dtype):
            refuse(f"this is rounded to {dtype}, which no bound can follow; use dtype=float")
    elif not (dtype == np.int64 and form is not None and form.is_whole()):
        refuse(f"this step cannot be traced in {dtype}; leave that out, or use .astype(int) first")


def converted(value: Any, dtype: Any) -> Any:
    """A scalar as `astype` gives it."""
    if np.dtype(dtype) == bool:
        return as_truth(value)
    if np.dtype(dtype).kind != "O":
        value = as_number(value)
    if np.dtype(dtype) == np.int64 and form_of(value) is not None:
        if isinstance(value, Term) and choices.hide_nan(value.form):
            refuse(
                "this may be NaN where a slot has zero length, and NaN has no int; give that slot "
                "a lower limit above zero"
            )
        value = apply("trunc", np.trunc, value)
    check_conversion(value, dtype)
    return value


def apply(name: str, numeric: Callable[..., Any], *arguments: Any) -> Any:
    """A function of `FUNCTIONS` on scalars. `numeric` serves if none depends on a variable."""
    if Relation in map(type, arguments):
        if all(isinstance(argument, _TRUTHS) for argument in arguments):
            refuse(f"NumPy does not take {name} of booleans in floats; multiply them by 1.0 first")
        arguments = tuple(map(as_number, arguments))
    forms = [form for argument in arguments if (form := form_of(argument)) is not None]
    if len(forms) < len(arguments):
        refuse(f"{name} is only traced for real numbers, and here it is given a complex one")
    if forms[0].weights or forms[-1].weights:
        if name in HIDE_NAN:
            current().hides_nan = True
        if name in _ROUNDINGS:
            return _rounded(name, arguments[0], numeric)
        return Term(_nonlinear(name, FUNCTIONS[name], *forms))
    value = float(numeric(*(form.constant for form in forms)))
    return Term(LinearForm(value)) if any(isinstance(x, Term) for x in arguments) else value


def _rounded(name: str, a: "Term", numeric: Callable[[float], float]) -> "Term":
    if a.form.is_whole():
        return a
    return Term(jumps.rounded(name, a.form, a.replay and a.replay.then(numeric), a.ends))


def _nonlinear(name: str, rule: Callable[..., LinearForm], *forms: LinearForm) -> LinearForm:
    """A rule's result, which is a table if its arguments are, and is known to be whole if it is."""
    graph = current()
    if not (graph.whole or graph.tables):
        return rule(*forms)
    result = tables.folded(name, forms) or rule(*map(tables.merged, forms))
    is_whole = name in _KEEP_WHOLE and all(form.is_whole() for form in forms)
    if name == "power":
        is_whole = is_whole and not forms[1].weights and forms[1].constant >= 0
    node, weight = result.single()
    if is_whole and node is not None and abs(weight) == 1 and result.constant == 0:
        graph.whole.add(node)
    return LinearForm(result.constant, result.weights, result.size, not is_whole)


def _follow(step: Callable[[float, float], float], a: "Term", b: Any, result: Any) -> None:
    """Give a result what is known of the user's own floats: its `replay` and its `ends`."""
    holder = result if isinstance(result, Term) else result.comparisons[0]
    others = b.ends if isinstance(b, Term) and step is not operator.truediv else None
    if isinstance(b, _NUMBERS):
        others = (constant := float(b), constant)
        if known := a.replay or a.replayed():
            holder.replay = known.then(lambda x: step(x, constant))
    if a.ends and others and others[0] % 1 == 0 and (others[0] or step is not operator.truediv):
        (low, high), (first, last) = a.ends, others
        corners = step(low, first), step(low, last), step(high, first), step(high, last)
        holder.ends = jumps.whole_ends(corners)


def _operator(
    real: Callable[[LinearForm, LinearForm], Any],
    name: str,
    step: Callable[[float, float], float] | None = None,
) -> Callable[[Any, Any], Any]:
    """A method of `Term`. `step` is its arithmetic, if that is monotonic for a constant `other`."""

    def method(self: "Term", other: Any) -> Any:
        current().step()
        if (form := form_of(other)) is not None:
            result = real(self.form, form)
            if step is not None:
                _follow(step, self, other, result)
            return result
        if isinstance(other, Relation):
            return method(self, other.number())
        if isinstance(other, Complex | ComplexTerm):
            return getattr(ComplexTerm(self, 0.0), name)(other)
        return _with_array(method, self, other)

    return method


def _complex_operator(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def method(self: "ComplexTerm", other: Any) -> Any:
        other = as_number(other)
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
    return Relation(Comparison(tables.merged(a - b), kind))


def _named(function: np.ufunc) -> Callable[[LinearForm, LinearForm], Any]:
    """`apply` for an operator, which has its forms at hand."""
    name = function.__name__

    def operation(a: LinearForm, b: LinearForm) -> "Term":
        if not (a.weights or b.weights):
            return Term(LinearForm(float(function(a.constant, b.constant))))
        if name == "divide" and not b.weights:
            return Term(FUNCTIONS[name](a, b))
        return Term(_nonlinear(name, FUNCTIONS[name], a, b))

    return operation


def _multiply(a: LinearForm, b: LinearForm) -> "Term":
    if a.weights and b.weights:
        return Term(_nonlinear("multiply", algebra.multiply, a, b))
    return Term(a * b.constant if a.weights else b * a.constant)


def _flipped(x: float, constant: float) -> float:
    return constant - x


_divide, _power = _named(np.divide), _named(np.power)


class Term(Scalar):
    """A real function of the variables.

    Attributes:
        replay: How the user computes it from one variable, if that is known to the last digit.
        ends: Whole numbers between which the user's own floats stay, if they are known.
    """

    __slots__ = ("ends", "form", "replay")
    imag = 0.0

    def __init__(
        self, form: LinearForm, replay: jumps.Replay | None = None, ends: jumps.Ends | None = None
    ) -> None:
        self.form, self.replay, self.ends = form, replay, ends

    def replayed(self) -> jumps.Replay | None:
        """`replay`, or one that starts here if this is a whole number."""
        if self.replay is None and current().whole and self.form.is_whole() and self.form.weights:
            return jumps.Replay(self.form)
        return self.replay

    __add__ = __radd__ = _operator(lambda a, b: Term(a + b), "__add__", operator.add)
    __sub__ = _operator(lambda a, b: Term(a - b), "__sub__", operator.sub)
    __rsub__ = _operator(lambda a, b: Term(b - a), "__rsub__", _flipped)
    __mul__ = __rmul__ = _operator(_multiply, "__mul__", operator.mul)
    __truediv__ = _operator(_divide, "__truediv__", operator.truediv)
    __rtruediv__ = _operator(lambda a, b: _divide(b, a), "__rtruediv__")
    __pow__ = _operator(_power, "__pow__")
    __rpow__ = _operator(lambda a, b: _power(b, a), "__rpow__")
    __le__ = _operator(lambda a, b: _compare(a, b, "<="), "__le__", operator.sub)
    __lt__ = _operator(lambda a, b: _compare(a, b, "<"), "__lt__", operator.sub)
    __ge__ = _operator(lambda a, b: _compare(b, a, "<="), "__ge__", _flipped)
    __gt__ = _operator(lambda a, b: _compare(b, a, "<"), "__gt__", _flipped)
    __eq__ = _operator(lambda a, b: _compare(a, b, "=="), "__eq__", operator.sub)

    def __neg__(self) -> "Term":
        return Term(-self.form, self.replay and self.replay.then(operator.neg))

    def __abs__(self) -> Any:
        return apply("absolute", abs, self)

    def __float__(self) -> NoReturn:
        _refuse_conversion(NO_ROOM if next(users_steps(), "") == "STORE_SUBSCR" else _NO_NUMBER)

    def __round__(self, digits: int | None = None) -> Any:
        if digits:  # Python's floats and NumPy's round to decimals in different ways.
            return round(Term(self.form * 10.0**digits)) / 10.0**digits
        return apply("rint", np.rint, self)

    def __floor__(self) -> Any:
        return apply("floor", np.floor, self)

    def __ceil__(self) -> Any:
        return apply("ceil", np.ceil, self)

    def __trunc__(self) -> Any:
        return apply("trunc", np.trunc, self)

    def __floordiv__(self, other: Any) -> Any:
        if (divisor := form_of(other)) is None:
            return _with_array(operator.floordiv, self, other)
        quotient, replay = self / other, self.replayed()
        if not (self.form.weights or divisor.weights):
            return Term(LinearForm(self.form.constant // divisor.constant))
        if self.form.is_whole() and divisor.is_whole() and divisor.limits()[0] > 0:
            quotient = (self + 0.5) / other  # The same floor, and never at a jump.
        if divisor.weights or replay is None:
            return Term(jumps.rounded("floor", quotient.form))
        exact = replay.then(lambda x: np.floor_divide(x, divisor.constant))
        return Term(jumps.rounded("floor", quotient.form, exact))

    def __rfloordiv__(self, other: Any) -> Any:
        if (form := form_of(other)) is None:
            return _with_array(Term.__rfloordiv__, self, other)
        return Term(form) // self

    def __mod__(self, other: Any) -> Any:
        if form_of(other) is None:
            return _with_array(operator.mod, self, other)
        return self - other * (self // other)

    def __rmod__(self, other: Any) -> Any:
        if (form := form_of(other)) is None:
            return _with_array(Term.__rmod__, self, other)
        return Term(form) % self

    def __index__(self) -> NoReturn:
        if next(users_steps(), "") == "BINARY_OP":  # NumPy 2.0 asks an exponent, and then goes on.
            raise TypeError("a variable is no index")
        _refuse_conversion(_NO_INDEX)

    def __int__(self) -> NoReturn:
        _refuse_conversion(NO_ROOM if next(users_steps(), "") == "STORE_SUBSCR" else _NO_NUMBER)

    __complex__ = __float__
    __pos__ = conjugate = conj = Scalar._itself
    real = property(Scalar._itself)


def _plain(part: Any) -> Any:
    """A constant term as a number, so that a sum with it keeps its `replay`."""
    return part.form.constant if type(part) is Term and not part.form.weights else part


def _later(name: str) -> Callable[[Any, Any], Any]:
    def method(self: "LazyTerm", other: Any) -> Any:
        if not isinstance(other, (Term, *_REALS)):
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
        _refuse_conversion(_NO_NUMBER)

    def conjugate(self) -> "ComplexTerm":
        return ComplexTerm(self.real, -self.imag)

    __lt__ = __ge__ = __gt__ = __le__
    __float__, __pos__, conj = __complex__, Scalar._itself, conjugate
