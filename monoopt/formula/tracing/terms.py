"""The real scalars that a traced function computes with: terms, and their comparisons."""

import functools
import operator
from collections.abc import Callable
from numbers import Complex, Real
from typing import Any, Literal, NoReturn

import numpy as np

from monoopt.formula.forms import LinearForm
from monoopt.formula.frames import users_steps
from monoopt.formula.graph import current, refuse
from monoopt.formula.rewriting import algebra, choices, jumps, tables
from monoopt.formula.rewriting.choices import Condition
from monoopt.formula.rewriting.conditions import Comparison
from monoopt.formula.rewriting.functions import FUNCTIONS, HIDE_NAN
from monoopt.formula.tracing.operands import NO_ROOM, check_operand
from monoopt.formula.tracing.scalars import NO_NUMBER, Scalar, refuse_conversion, with_array

REALS = (float, int, Real, np.bool_)
_NUMBERS = (float, int, np.integer)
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
_ALWAYS, _NEVER = Comparison(LinearForm(-1.0), "<="), Comparison(LinearForm(1.0), "<=")


def _as_number(name: str, of_truths: bool = True) -> Any:
    """An operator that takes a comparison as 0 or 1."""

    def method(self: "Relation", other: Any) -> Any:
        if isinstance(other, TRUTHS) and not of_truths:
            refuse(_NO_SUM_OF_TRUTHS)
        result = getattr(self.number(), name)(as_number(other))
        is_logic = isinstance(other, TRUTHS) and isinstance(result, Relation)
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
        if not isinstance(other, TRUTHS):
            check_operand(other)
            return NotImplemented
        return Relation.that(self.condition() | Relation.of(other).condition())

    def __xor__(self, other: Any) -> Any:
        return (
            (self & ~Relation.of(other)) | (~self & other)
            if isinstance(other, TRUTHS)
            else NotImplemented
        )

    def __mul__(self, other: Any) -> Any:
        return self & other if isinstance(other, TRUTHS) else self.number() * other

    def __float__(self) -> NoReturn:
        refuse_conversion(NO_NUMBER)

    __rand__, __ror__, __rxor__, __rmul__ = __and__, __or__, __xor__, __mul__
    __add__ = __radd__ = _as_number("__add__", of_truths=False)
    __sub__, __rsub__ = (_as_number(it, of_truths=False) for it in ("__sub__", "__rsub__"))
    __truediv__, __rtruediv__ = map(_as_number, ("__truediv__", "__rtruediv__"))
    __pow__, __rpow__, __eq__ = map(_as_number, ("__pow__", "__rpow__", "__eq__"))
    __le__, __lt__, __ge__, __gt__ = map(_as_number, ("__le__", "__lt__", "__ge__", "__gt__"))
    conjugate = Scalar._itself
    real, imag = property(Scalar._itself), 0.0


TRUTHS = (Relation, bool, np.bool_)


def as_number(value: Any) -> Any:
    """A scalar, with a comparison as 0 or 1."""
    return value.number() if isinstance(value, Relation) else value


def as_truth(value: Any) -> Any:
    """A scalar as NumPy's logic takes it: whether it is not zero."""
    return value if isinstance(value, TRUTHS) else value != 0


def form_of(value: object) -> LinearForm | None:
    """The form of a real term or number."""
    if isinstance(value, Term):
        return value.form
    return LinearForm(float(value)) if isinstance(value, REALS) else None


def is_zero(value: object) -> bool:
    """Whether a real term or number is zero everywhere."""
    form = form_of(value)
    return form is not None and not form.weights and form.constant == 0


def apply(name: str, numeric: Callable[..., Any], *arguments: Any) -> Any:
    """A function of `FUNCTIONS` on scalars. `numeric` serves if none depends on a variable."""
    if Relation in map(type, arguments):
        if all(isinstance(argument, TRUTHS) for argument in arguments):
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
    steps = jumps.rounded(name, a.form, a.replay and a.replay.then(numeric), a.ends)
    choices.note_step(a.form, steps)
    return Term(steps)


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
        if isinstance(other, Complex | Scalar):
            return getattr(self.as_complex(), name)(other)
        return with_array(method, self, other)

    return method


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
    as_complex: Callable[..., Any]  # Set by `protocols`, since complex terms are made of these.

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
        refuse_conversion(NO_ROOM if next(users_steps(), "") == "STORE_SUBSCR" else NO_NUMBER)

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
            return with_array(operator.floordiv, self, other)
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
            return with_array(Term.__rfloordiv__, self, other)
        return Term(form) // self

    def __mod__(self, other: Any) -> Any:
        if form_of(other) is None:
            return with_array(operator.mod, self, other)
        return self - other * (self // other)

    def __rmod__(self, other: Any) -> Any:
        if (form := form_of(other)) is None:
            return with_array(Term.__rmod__, self, other)
        return Term(form) % self

    def __index__(self) -> NoReturn:
        if next(users_steps(), "") == "BINARY_OP":  # NumPy 2.0 asks an exponent, and then goes on.
            raise TypeError("a variable is no index")
        refuse_conversion(_NO_INDEX)

    def __int__(self) -> NoReturn:
        refuse_conversion(NO_ROOM if next(users_steps(), "") == "STORE_SUBSCR" else NO_NUMBER)

    __complex__ = __float__
    __pos__ = conjugate = conj = Scalar._itself
    real = property(Scalar._itself)
