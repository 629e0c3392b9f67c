"""The symbols of the relay program: its parameters, its phases and its variables."""

from enum import IntEnum
from typing import NamedTuple

import attrs

from monoopt.conic import Variables
from wpr_plugins.exact.transmit import Transmission


class Parameter(IntEnum):
    """An index into `(1, X, τ, budget)`. Every bound of the program is linear in these four.

    The budget multiplies every power limit, and is 1. If the objective counts the HAP's energy,
    the cost C takes the place of τ.
    """

    CONSTANT = 0
    NOISE = 1
    CHARGING = 2
    BUDGET = 3


class Query(NamedTuple):
    """One solve: maximise `signal * V - price * X + direct * D`, with X at most `noise`.

    τ equals `charging`, or if the objective counts the HAP's energy, the cost C is at most that.
    """

    noise: float
    charging: float
    price: float = 0.0
    signal: float = 1.0
    direct: float = 0.0


class Phase(NamedTuple):
    """A time in which the HAP sends. The trace of its covariance is at most its `duration`."""

    name: str
    duration: Parameter


INFORMATION = Phase("information", Parameter.CONSTANT)


@attrs.frozen(eq=False, kw_only=True)
class NamedVariables:
    """The program's variables but for the beams. Those of a feature are empty where it is absent.

    Attributes:
        power: p_n.
        amplitude: v_n.
        noise: s_n.
        snr: κ_n.
        idle: `1 - z_n`, if it matters which relays are on.
        shortfall: The share of the harvesters' floors that is not delivered. This elastic slack
            has a penalty, and keeps the program feasible at a cost C that is too low for them.
        charging_time: τ, if C is the parameter and charging takes time of its own.
        direct: D, if there is a direct link.
    """

    power: Variables
    amplitude: Variables
    noise: Variables
    snr: Variables
    idle: Variables
    shortfall: Variables
    charging_time: Variables
    direct: Variables


@attrs.frozen(eq=False)
class ProgramLayout:
    """Where each variable stands in the program's vector. The blocks come in this order.

    Attributes:
        named: The relays' variables, and the scalars.
        transmissions: The variables of each phase's beams.
        fractions: Auxiliary variables that lie between 0 and 1.
        loads: Auxiliary variables of the power limits, which lie between 0 and the budget.
    """

    named: NamedVariables
    transmissions: dict[Phase, Transmission]
    fractions: slice
    loads: slice

    @property
    def size(self) -> int:
        """The number of variables."""
        return int(self.loads.stop)
