"""A model as its author wrote it, which is compiled for the solver and checks its designs."""

import math
import operator
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.conic.certificate import ROUNDING
from monoopt.errors import InputError
from monoopt.modelling._form import ConicForm

VariableValues = dict[str, Any]
# Changes numbers in their last digits, or leaves them alone.
Jitter = Callable[[Any], Any]

# Soundness: a violation is rounding if changing each value by up to this share moves it as much.
# This engineering margin must exceed the error of one operation, eps / 2, and does so 512 times.
_JITTER_SHARE = 4 * ROUNDING
# Tuning: more trials pass more designs that are off only by rounding, and take longer.
_JITTER_TRIALS = 4
MEND_CURVATURE = "must be affine or concave, or for a ConormalModel affine or convex"
MEND_COMPLEX = "take cp.real(...) of it, or .real in PICOS, even if its imaginary part is zero"


@attrs.frozen(eq=False)
class Premise:
    """Signs that the conic form takes for granted, although the model does not state them.

    Attributes:
        item: The constraint, or the entry of the point, that rests on them.
        factors: Expressions that must not be negative. Two of them have a product that is not.
        refusal: The error to raise if the other constraints do not imply that.
        positive: Whether the product is above zero, so that one factor's sign settles the other's.
    """

    item: Any
    factors: list[Any]
    refusal: InputError
    positive: bool = False


class Source(ABC):
    """Constraints and a point in one modelling layer.

    Attributes:
        sizes: The number of coordinates in each entry of the point.
        premises: The signs that the latest conic form takes for granted.
    """

    def __init__(self, constraints: list[Any], point: list[Any]) -> None:
        self.constraints, self.point = constraints, point
        self.sizes = [math.prod(entry.shape) for entry in point]
        self.premises: list[Premise] = []

    @abstractmethod
    def compile(self) -> ConicForm:
        """Return the conic form at the parameters' present values. The other methods refer to it.

        It is the same object for as long as those values stay the same.
        """

    @abstractmethod
    def design(self, z: Floats) -> VariableValues:
        """Return the values of the user's variables, by name."""

    @abstractmethod
    def evaluate(
        self, z: Floats, design: VariableValues, jitter: Jitter
    ) -> tuple[list[Any], list[Any]]:
        """Return the constraints' slacks and the point's entries, by the layer's own arithmetic.

        What the layer could only evaluate by solving a program is left out, or infinite.
        """

    def holds(self, constraints: list[Any]) -> bool:
        """Whether these are the very constraints of this model."""
        same = map(operator.is_, constraints, self.constraints)
        return len(constraints) == len(self.constraints) and all(same)

    def check(
        self, z: Floats, design: VariableValues, least: Floats | None = None
    ) -> Floats | None:
        """Return the most that the point can be at `design`, or `None` if a constraint is broken.

        A violation passes as rounding only if jitter in the last digits has as large an effect.
        If `least` is given, `point >= least` is one more constraint.
        """

        def evaluated(jitter: Jitter) -> tuple[Floats, Floats]:
            slacks, point = map(_flat, self.evaluate(z, design, jitter))
            if least is None:
                return slacks, point
            return np.append(slacks, (point - least)[least > -np.inf]), np.maximum(point, least)

        with np.errstate(all="ignore"):
            slacks, point = evaluated(lambda value: value)
            if not (slacks >= 0).all():
                random, noise = np.random.default_rng(0), np.zeros(len(slacks))

                def jitter(value: Any) -> Any:
                    return value * (1 + _JITTER_SHARE * random.uniform(-1, 1, np.shape(value)))

                for _ in range(_JITTER_TRIALS):
                    change = np.abs(evaluated(jitter)[0] - slacks)
                    noise = np.maximum(noise, np.where(np.isfinite(change), change, 0))
                if not (slacks >= -noise).all():
                    return None
        return None if np.isnan(point).any() else point


def by_name(variables: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Return the variables by name. Refuse two of one name, or none at all."""
    named: dict[str, Any] = {}
    for name, variable in variables:
        if named.setdefault(name, variable) is not variable:
            raise InputError("constraints", f"two variables are named {name!r}; rename one")
    if not named:
        raise InputError("constraints", "they hold no variable")
    return named


def brief(item: object) -> str:
    """Return an expression on one short line, although a layer prints all of its constants."""
    text = " ".join(str(item).split())
    return text if len(text) <= 90 else f"{text[:55]} ... {text[-30:]}"


@contextmanager
def refusing(field: str, failure: str) -> Iterator[None]:
    """Turn what a layer raises into an `InputError`: they have no common class of errors."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        raise layer_error(field, failure, error) from error


def layer_error(field: str, failure: str, error: Exception) -> InputError:
    """Return a short error in place of a layer's own."""
    if "complex" in str(error).lower():
        return InputError(
            field, f"a complex expression is where a real one must be; {MEND_COMPLEX}"
        )
    if isinstance(error, RecursionError):
        return InputError(field, "an expression is nested too deeply; write it with vectors")
    cause = textwrap.shorten(str(error), 160, placeholder=" ...") or type(error).__name__
    return InputError(field, f"{failure} ({cause})")


def _flat(parts: list[Any]) -> Floats:
    return np.concatenate([np.zeros(0), *(np.ravel(part).real for part in parts)])
