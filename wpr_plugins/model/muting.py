"""Holding back a network's warnings. A filter would make Python repeat its other warnings."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

Topic = Literal["gain", "harvester"]

_MUTED: ContextVar[tuple[Topic, ...]] = ContextVar("muted", default=())


@contextmanager
def muted(*topics: Topic) -> Iterator[None]:
    """For a caller that gives these warnings itself, or has given them."""
    token = _MUTED.set(_MUTED.get() + topics)
    try:
        yield
    finally:
        _MUTED.reset(token)


def is_muted(topic: Topic) -> bool:
    """Whether the caller is within `muted` for that topic."""
    return topic in _MUTED.get()
