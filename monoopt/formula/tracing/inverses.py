"""Sums of the entries of inverses, which only become atoms when their form is asked for.

The entries bound badly one by one, and well once they are summed to `h.H @ inv(A) @ h` or a trace.
"""

from typing import Any, TypeAlias

from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Node, current
from monoopt.formula.rewriting import algebra, matrices
from monoopt.formula.rewriting.matrices import Semidefinite
from monoopt.formula.rewriting.pencils import Complexes
from monoopt.formula.tracing.terms import Term, form_of

Parts: TypeAlias = dict[tuple[Semidefinite, Node | None], Complexes]


class InverseTerm(Term):
    """`rest`, plus the real part of `factor * trace(weight @ inv(matrix))` for each part.

    Attributes:
        parts: The weight for each matrix and factor. A factor of `None` is 1.
    """

    __slots__ = ("_form", "parts", "rest")

    def __init__(self, parts: Parts, rest: LinearForm) -> None:
        self.parts, self.rest, self.replay, self.ends = parts, rest, None, None
        self._form: LinearForm | None = None

    @property
    def form(self) -> LinearForm:  # type: ignore[override]
        if self._form is None:
            total = self.rest
            for (matrix, factor), weight in (
                self.expanded() if len(self.parts) > 1 else self.parts
            ).items():
                total += algebra.multiply(matrices.inverse_form(matrix, weight), _form(factor))
            self._form = total
        return self._form

    def expanded(self) -> Parts:
        """The parts, with each factor that is a sum multiplied out."""
        parts: Parts = {}
        for (matrix, factor), weight in self.parts.items():
            form = _form(factor)
            for node, scale in ((None, form.constant), *form.weights.items()):
                if scale != 0:
                    _add(parts, (matrix, node), scale * weight)
        return parts

    def __add__(self, other: Any) -> Any:
        current().step()
        if isinstance(other, InverseTerm):
            parts = self.parts.copy()
            for key, weight in other.parts.items():
                _add(parts, key, weight)
            return InverseTerm(parts, self.rest + other.rest)
        if (form := form_of(other)) is None:
            return Term.__add__(self, other)
        return InverseTerm(self.parts, self.rest + form)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, InverseTerm) or (form := form_of(other)) is None:
            return Term.__mul__(self, other)
        rest = algebra.multiply(self.rest, form)
        if not form.weights:
            form.check_finite()
            scaled = {key: weight * form.constant for key, weight in self.parts.items()}
            return InverseTerm(scaled, rest) if form.constant != 0 else Term(rest)
        parts: Parts = {}
        for (matrix, factor), weight in self.parts.items():
            scale, node = algebra.multiply(_form(factor), form).factored()
            _add(parts, (matrix, node), scale * weight)
        return InverseTerm(parts, rest)

    def __truediv__(self, other: Any) -> Any:
        is_number = isinstance(other, float | int) and other != 0
        return self * (1 / other) if is_number else Term.__truediv__(self, other)

    def __neg__(self) -> Any:
        return self * -1.0

    def __sub__(self, other: Any) -> Any:
        is_real = isinstance(other, Term) or form_of(other) is not None
        return self + other * -1.0 if is_real else Term.__sub__(self, other)

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    __radd__, __rmul__ = __add__, __mul__


def _form(factor: Node | None) -> LinearForm:
    return LinearForm(1.0) if factor is None else LinearForm.of(factor)


def _add(parts: Parts, key: tuple[Semidefinite, Node | None], weight: Complexes) -> None:
    parts[key] = parts[key] + weight if key in parts else weight
