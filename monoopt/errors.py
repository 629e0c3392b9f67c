"""Mistakes are raised, from one root. Outcomes, such as infeasibility, are returned."""

from collections.abc import Iterable
from difflib import get_close_matches


class MonooptError(Exception):
    """The root of every error that monoopt raises."""


class InputError(MonooptError, ValueError):
    """A value that cannot be used.

    Attributes:
        field: The argument or scenario key at fault.
        reason: What is wrong with it, and how to mend it.
    """

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(field, reason)
        self.field = field
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.field}: {self.reason}"

    @classmethod
    def unknown(cls, field: str, name: object, choices: Iterable[str]) -> "InputError":
        """The error for a name that is not among `choices`."""
        valid = list(choices)
        close = get_close_matches(str(name), valid, n=1)
        hint = f" (did you mean {close[0]!r}?)" if close else ""
        return cls(field, f"{name!r} is unknown{hint}; choose from {', '.join(valid)}")


class UnavailableError(MonooptError):
    """A package, a licence or sound arithmetic is missing. The message says how to get it."""


class PluginError(MonooptError):
    """A plugin cannot be loaded, or clashes with another."""
