"""What the entries of the flat vector are to the user."""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from monoopt._arrays import Floats
from monoopt.result import NamedValues

Call = Callable[[Callable[..., Any], Any], Any]


class Layout:
    """A flat vector `x` that the user's functions take as it is. `variables` has one with names."""

    field = "lower"  # The argument that says how many entries there are.

    def name(self, index: int) -> str:
        """One entry of the vector, as the user would write it."""
        return f"x[{index}]"

    def show(self, point: Iterable[float]) -> str:
        """A point with its name and in six digits, for a message."""
        return f"x = {[float(f'{x:.6g}') for x in point]}"

    def show_exactly(self, point: Floats) -> str:
        """A point in all its digits, for a message."""
        return str(point.tolist())

    def design(self, point: Floats) -> NamedValues | None:
        """The variables at a point, if they have names."""
        return None

    def caller(self, field: str, function: Callable[..., Any], extra: int = 0) -> Call:
        """What calls `function`, or a copy of it, at a point.

        After the variables, it takes `extra` arguments that are given by other means.
        """
        return operator.call
