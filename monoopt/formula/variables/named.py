"""Named variables, one after another in the flat vector."""

import keyword
import reprlib
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.formula.layout import Call, Layout
from monoopt.formula.variables.kinds import Variable
from monoopt.formula.variables.parameters import match_parameters
from monoopt.problem import MOST_VARIABLES
from monoopt.result import NamedValues

_EXAMPLE = 'such as {"p": monoopt.Real(4, lower=0, upper=1)}'


class NamedLayout(Layout):
    """The variables in the order of their dictionary.

    Attributes:
        lower: The flat vector's lower limits.
        upper: Its upper limits.
        integer: Which of its entries are whole.
    """

    field = "variables"

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        _check(variables)
        self._variables = dict(variables)
        self._spans: dict[str, slice] = {}
        size = 0
        for name, variable in variables.items():
            self._spans[name] = slice(size, size := size + variable.width)
        _check_size(size)
        self.lower, self.upper, self.integer = np.empty(size), np.empty(size), np.empty(size, bool)
        for name, span in self._spans.items():
            self.lower[span], self.upper[span], self.integer[span] = variables[name].box()

    def name(self, index: int) -> str:
        """See `Layout.name`."""
        name, span = next(it for it in self._spans.items() if index < it[1].stop)
        return self._variables[name].entry_name(name, index - span.start)

    def show(self, point: Iterable[float]) -> str:
        """See `Layout.show`."""
        return self._show(np.fromiter(point, float), "{:.6g}".format)

    def show_exactly(self, point: Floats) -> str:
        """See `Layout.show_exactly`."""
        return self._show(point, str)

    def _show(self, point: Floats, number: Callable[[Any], str]) -> str:
        def text(value: Any) -> str:
            return f"[{', '.join(map(text, value))}]" if isinstance(value, list) else number(value)

        with np.errstate(all="ignore"):  # A point in a message may be infinite.
            values = self.design(point).items()
        return ", ".join(f"{name} = {text(np.asarray(it).tolist())}" for name, it in values)

    def design(self, point: Floats) -> NamedValues:
        """See `Layout.design`."""
        return NamedValues.of(
            {name: it.value(point[self._spans[name]]) for name, it in self._variables.items()}
        )

    def point(self, start: Mapping[str, Any]) -> Floats:
        """The flat vector of a start that is given by name."""
        for name in start:
            if name not in self._variables:
                raise InputError.unknown("start", name, self._variables)
        if missing := [name for name in self._variables if name not in start]:
            raise InputError("start", f"lacks {', '.join(missing)}; give every variable a value")
        point = np.concatenate(
            [it.entries(f"start[{name!r}]", start[name]) for name, it in self._variables.items()]
        )
        is_outside = ~np.isfinite(point) | (point < self.lower) | (point > self.upper)
        for index in np.flatnonzero(is_outside | (self.integer & (point != np.round(point)))):
            wanted = "a whole number" if self.integer[index] else "a finite number"
            raise InputError(
                "start",
                f"{self.name(int(index))} is {point[index]}; give {wanted} from "
                f"{self.lower[index]} to {self.upper[index]}",
            )
        return point

    def caller(self, field: str, function: Callable[..., Any], extra: int = 0) -> Call:
        """See `Layout.caller`."""
        positional, keywords = match_parameters(field, function, self._variables, extra)

        def call(function: Callable[..., Any], point: Any) -> Any:
            given = [
                self._argument(it.name, point) if it.name in self._variables else it.default
                for it in positional
            ]
            return function(*given, **{name: self._argument(name, point) for name in keywords})

        return call

    def _argument(self, name: str, point: Any) -> Any:
        return self._variables[name].argument(point[self._spans[name]])


def _check(variables: object) -> None:
    if not isinstance(variables, Mapping) or not variables:
        got = reprlib.repr(variables)
        raise InputError("variables", f"got {got}; give a dictionary {_EXAMPLE}")
    for name, variable in variables.items():
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            mend = "give one that a function's parameter can have"
            raise InputError("variables", f"has the name {name!r}; {mend}")
        if (read := unicodedata.normalize("NFKC", name)) != name:
            mend = f"Python reads that parameter as {read!r} ({read!a}), so give that"
            raise InputError("variables", f"has the name {name!r}; {mend}")
        field = f"variables[{name!r}]"
        if isinstance(variable, type) and issubclass(variable, Variable):
            raise InputError(field, f"got a class; give an instance: {variable.__name__}(...)")
        if not isinstance(variable, Variable):
            mend = "give a monoopt.Real, Integer, Binary, Complex or Phases"
            raise InputError(field, f"got {reprlib.repr(variable)}; {mend}")


def _check_size(size: int) -> None:
    if size > MOST_VARIABLES:
        raise InputError(
            "variables",
            f"have {size:,} entries, where a complex one counts twice; a formula takes at most "
            f"{MOST_VARIABLES:,}",
        )
