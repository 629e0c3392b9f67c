"""When a search stops."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, ClassVar

import attrs

from monoopt.errors import InputError
from monoopt.result import Progress


def _not_negative(_: object, field: "attrs.Attribute[Any]", value: float) -> None:
    if isinstance(value, bool) or not isinstance(value, (float, Real)) or not 0 <= value < math.inf:
        raise InputError(field.name, f"got {value!r}; give a finite number, 0 or more")


_optional: Any = attrs.validators.optional(_not_negative)


class _Unset:
    def __repr__(self) -> str:
        return "..."


@attrs.frozen(kw_only=True)
class Options:
    """Tolerances and limits. A search is done once its gap is within `atol + rtol * |value|`.

    Attributes:
        rtol: Relative tolerance.
        atol: Absolute tolerance. `None` is 0, except that the search gives up on an optimum that
            it cannot tell from zero. That is `optimal` only if the gap is a formula's rounding.
        time_limit: Seconds of wall time.
        iteration_limit: How often the algorithm may advance.
        memory_limit: Bytes that the boxes or vertices still to be searched may take.
        callback: Called with a `Progress` after each iteration. A true return stops the search.
    """

    rtol: float = attrs.field(default=1e-4, validator=_not_negative)
    atol: float | None = attrs.field(default=None, validator=_optional)
    time_limit: float | None = attrs.field(default=None, validator=_optional)
    iteration_limit: int | None = attrs.field(default=None, validator=_optional)
    memory_limit: float | None = attrs.field(default=600e6, validator=_optional)
    callback: Callable[[Progress], object] | None = attrs.field(default=None)

    UNSET: ClassVar[Any] = _Unset()

    @staticmethod
    def merged(options: "Options | None", **limits: Any) -> "Options":
        """`options`, or the defaults, with each limit that is not `Options.UNSET` put in.

        This serves a function that takes both `options=` and its fields as keywords.
        """
        given = {name: value for name, value in limits.items() if value is not Options.UNSET}
        if not given:
            return check_options(options)
        return (
            Options(**given) if options is None else attrs.evolve(check_options(options), **given)
        )

    @rtol.validator
    def _check_rtol(self, _: object, value: float) -> None:
        if value > 1:
            raise InputError("rtol", f"got {value!r}; give a share of the value: 1e-2 is 1%")

    @callback.validator
    def _check_callback(self, _: object, value: object) -> None:
        if value is not None and not callable(value):
            raise InputError("callback", f"got {value!r}; give a function of one `Progress`")


_DEFAULTS = Options()


def check_options(options: object) -> Options:
    """`options` itself, or the defaults for `None`. Anything else raises `InputError`."""
    if options is None:
        return _DEFAULTS
    if not isinstance(options, Options):
        raise InputError(
            "options", f"got {options!r}; give an Options, such as monoopt.Options(rtol=1e-3)"
        )
    return options
