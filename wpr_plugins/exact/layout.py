"""What is asked of the conic program, and what comes of it."""

from enum import IntEnum
from typing import NamedTuple


class Term(IntEnum):
    """The terms of a bound on V, which is linear in `(1, X, τ, budget)`.

    The budget multiplies every power limit, and is 1. If the objective counts the HAP's energy,
    the cost C takes the place of τ.
    """

    CONSTANT = 0
    NOISE = 1
    CHARGING = 2
    BUDGET = 3


class Phase(NamedTuple):
    """A time in which the HAP sends. The trace of its covariance is at most its `duration`."""

    name: str
    duration: Term


INFORMATION = Phase("information", Term.CONSTANT)


class Query(NamedTuple):
    """Maximise `signal * V - price * X + direct * D`, with X at most `noise`.

    τ equals `charging`, or if the objective counts the HAP's energy, the cost C is at most that.
    """

    noise: float
    charging: float
    price: float = 0.0
    signal: float = 1.0
    direct: float = 0.0
