"""The kinds of variable, and how each is made of real entries of the flat vector.

The same NumPy makes a variable of numbers and of terms, so a trace sees just what it would see if
the user had written `re + 1j * im` or `np.exp(1j * theta)`.
"""

import math
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Integral
from typing import Any, TypeGuard

import attrs
import numpy as np
from numpy.typing import ArrayLike

from monoopt._arrays import Floats, frozen_floats
from monoopt.errors import InputError
from monoopt.formula.variables.wholes import as_wholes, fit_integers

# Limit: with more, neighbouring levels would be less than six times `_OFF_PHASE` apart.
_MOST_BITS = 20
_MOST_AXES = 32  # Limit: NumPy broadcasts no more.
# Tuning: a starting phase is moved by up to this distance. More would let more mistakes pass, and
# less would refuse phases that were stored in single precision.
_OFF_PHASE = 1e-6
# Tuning: `angle` undoes `exp` to within so many units in the last place. More only cost time.
_ANGLE_ULPS = 4


def _is_count(value: object) -> TypeGuard[int]:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0


def _as_shape(shape: int | Sequence[int]) -> tuple[int, ...]:
    sizes = shape if isinstance(shape, tuple | list) else (shape,)
    if not all(map(_is_count, sizes)):
        raise InputError(
            "shape",
            f"got {reprlib.repr(shape)}; give a length of 1 or more, a tuple of them, or () for "
            "one number. Limits follow the shape, as in Real(3, lower=0, upper=1)",
        )
    if len(sizes) > _MOST_AXES:
        raise InputError("shape", f"has {len(sizes)} axes; give at most {_MOST_AXES}")
    return tuple(map(int, sizes))


def _numbers(field: str, given: Any, shape: tuple[int, ...], kinds: str = "biuf") -> Any:
    """`given` as an array with one of these kinds of dtype, if it broadcasts to `shape`."""
    try:
        array = np.asarray(given)
    except ValueError:  # Its rows differ in length.
        array = np.asarray(None)
    if array.dtype.kind not in kinds or np.isnan(array).any():
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise InputError(field, f"got {reprlib.repr(given)}; give {wanted}")
    pairs = zip(reversed(array.shape), reversed(shape), strict=False)
    if array.ndim > len(shape) or any(size not in (1, wanted) for size, wanted in pairs):
        raise InputError(
            field,
            f"has shape {array.shape}, but the variable has shape {shape}; give one number, or "
            "one for each entry",
        )
    return array


@attrs.frozen(eq=False)
class Variable(ABC):
    """An array of unknowns. Its `entries` in the flat vector are real, and in row-major order."""

    shape: tuple[int, ...] = attrs.field(default=(), converter=_as_shape)

    @property
    def width(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    @abstractmethod
    def box(self) -> tuple[ArrayLike, ArrayLike, bool]:
        """The limits of the entries, one for all or one for each, and whether they are whole."""

    @abstractmethod
    def value(self, entries: Any) -> Any:
        """The variable as a result holds it."""

    @abstractmethod
    def entries(self, field: str, value: Any) -> Floats:
        """The entries that give `value`, which the user gave as `field`."""

    def argument(self, entries: Any) -> Any:
        """The variable as a function receives it. The entries are numbers or terms."""
        return self.value(entries)

    def entry_name(self, name: str, entry: int) -> str:
        """One of the entries, for a message."""
        place = ", ".join(map(str, np.unravel_index(entry, self.shape)))
        return f"{name}[{place}]" if self.shape else name

    def _shaped(self, values: Any) -> Any:
        return values.reshape(self.shape) if self.shape else values[0]

    def _flat(self, values: Any) -> Any:
        return np.broadcast_to(values, self.shape).ravel()


@attrs.frozen(eq=False)
class _Limited(Variable):
    """A variable whose entries are its values, each between two limits."""

    lower: ArrayLike = -math.inf
    upper: ArrayLike = math.inf

    def __attrs_post_init__(self) -> None:
        lower = frozen_floats(_numbers("lower", self.lower, self.shape))
        upper = frozen_floats(_numbers("upper", self.upper, self.shape))
        if ((lower > upper) | (lower == math.inf) | (upper == -math.inf)).any():
            shown = (reprlib.repr(limit.tolist()) for limit in (lower, upper))
            reason = "no number lies between {} and upper {}; swap the limits, or widen them"
            raise InputError("lower", reason.format(*shown))
        object.__setattr__(self, "lower", lower)
        object.__setattr__(self, "upper", upper)

    def box(self) -> tuple[ArrayLike, ArrayLike, bool]:
        return self._flat(self.lower), self._flat(self.upper), False

    def value(self, entries: Any) -> Any:
        return self._shaped(entries)

    def entries(self, field: str, value: Any) -> Floats:
        return frozen_floats(self._flat(_numbers(field, value, self.shape)))


@attrs.frozen(eq=False)
class Real(_Limited):
    """Real variables, which a function receives as floats.

    Attributes:
        shape: A length or a tuple of them. The default is one number.
        lower: The least values, which broadcast to the shape.
        upper: The greatest values.
    """


@attrs.frozen(eq=False)
class Integer(_Limited):
    """Whole numbers. In a function they serve as indices, and otherwise compute as floats do.

    Attributes:
        shape: A length or a tuple of them. The default is one number.
        lower: The least values, which broadcast to the shape.
        upper: The greatest values.
    """

    def box(self) -> tuple[ArrayLike, ArrayLike, bool]:
        return self._flat(self.lower), self._flat(self.upper), True

    def value(self, entries: Any) -> Any:
        if not self.shape:
            return int(entries[0]) if entries[0] % 1 == 0 else entries[0]
        return self._shaped(entries.astype(np.int64) if fit_integers(entries) else entries)

    def argument(self, entries: Any) -> Any:
        values = self._shaped(entries)
        return values if entries.dtype == object else as_wholes(values)


@attrs.frozen(eq=False)
class Binary(Integer):
    """Integers that are 0 or 1.

    Attributes:
        shape: A length or a tuple of them. The default is one number.
    """

    lower: ArrayLike = attrs.field(default=0, init=False, repr=False)
    upper: ArrayLike = attrs.field(default=1, init=False, repr=False)


@attrs.frozen(eq=False)
class Complex(Variable):
    """Complex variables, which only the constraints limit.

    The flat vector holds all their real parts, and then all their imaginary parts.

    Attributes:
        shape: A length or a tuple of them. The default is one number.
    """

    @property
    def width(self) -> int:
        return 2 * math.prod(self.shape)

    def box(self) -> tuple[ArrayLike, ArrayLike, bool]:
        return -math.inf, math.inf, False

    def value(self, entries: Any) -> Any:
        half = len(entries) // 2
        return self._shaped(entries[:half] + 1j * entries[half:])

    def entries(self, field: str, value: Any) -> Floats:
        values = self._flat(_numbers(field, value, self.shape, "biufc"))
        return frozen_floats(np.concatenate([values.real, values.imag]))

    def entry_name(self, name: str, entry: int) -> str:
        is_imaginary, place = divmod(entry, self.width // 2)
        return f"{super().entry_name(name, place)}.{'imag' if is_imaginary else 'real'}"


@attrs.frozen(eq=False)
class Phases(Variable):
    """Complex numbers of modulus 1, `exp(1j * theta)`.

    The flat vector holds each angle, from 0 to 2 pi. With `bits`, it holds the level's number.

    Attributes:
        shape: A length or a tuple of them. The default is one number.
        bits: If given, the angles take `2**bits` evenly spaced levels, of which the first is 0.
    """

    bits: int | None = attrs.field(default=None)

    @bits.validator
    def _check_bits(self, _: object, bits: object) -> None:
        if bits is not None and not (_is_count(bits) and bits <= _MOST_BITS):
            mend = f"give a whole number from 1 to {_MOST_BITS}, or None for any angle"
            raise InputError("bits", f"got {bits!r}; {mend}")

    @property
    def _levels(self) -> int | None:
        return None if self.bits is None else 1 << int(self.bits)

    def _phasors(self, entries: Any) -> Any:
        step = math.tau / self._levels if self._levels else 1.0
        return np.exp(1j * step * entries)

    def box(self) -> tuple[ArrayLike, ArrayLike, bool]:
        return (0, self._levels - 1, True) if self._levels else (0, math.tau, False)

    def value(self, entries: Any) -> Any:
        return self._shaped(self._phasors(entries))

    def entries(self, field: str, value: Any) -> Floats:
        values = self._flat(_numbers(field, value, self.shape, "biufc")).astype(complex)
        angles = np.angle(values) % math.tau
        if self._levels:
            entries = np.round(angles / math.tau * self._levels) % self._levels
        else:  # A result's design may lie on a constraint's edge, so find its very angles again.
            offsets = np.arange(-_ANGLE_ULPS, _ANGLE_ULPS + 1)[:, None] * np.spacing(angles)
            near = np.clip(angles + offsets, 0, math.tau)
            entries = near[abs(self._phasors(near) - values).argmin(axis=0), range(len(values))]
        if (misses := abs(self._phasors(entries) - values)).max() > _OFF_PHASE:
            angle = f"2 * np.pi * k / {self._levels}" if self._levels else "theta"
            reason = f"holds {values[misses.argmax()]:.7g}; give phases, np.exp(1j * {angle})"
            raise InputError(field, reason)
        return frozen_floats(entries)

    def entry_name(self, name: str, entry: int) -> str:
        return f"the angle of {super().entry_name(name, entry)}"
