"""Holding back the refusal of a harvester that departs from its measurements."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_MUTED = ContextVar("muted", default=False)


@contextmanager
def muted() -> Iterator[None]:
    """For a copy of a network that has passed the check, or a network that is not solved."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def is_muted() -> bool:
    """Whether the caller is within `muted`."""
    return _MUTED.get()
