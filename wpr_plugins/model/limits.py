"""Convex limits on the relays' transmit powers."""

import math
from abc import ABC, abstractmethod
from typing import TypeGuard

import attrs
import numpy as np

from monoopt import InputError
from wpr_plugins.model import fields
from wpr_plugins.model.fields import Floats
from wpr_plugins.model.subclasses import inherits

# Tuning: a user's tangents are checked in so many directions. More find more faults, more slowly.
_CHECKED_DIRECTIONS = 16
# Limit: a user's tangents and loads may disagree by this share, which allows for rounding.
_TANGENT_RTOL = 1e-6


class PowerLimit(ABC):
    """A convex set of relay powers that stays met when any relay turns its power down.

    Attributes:
        name: What summaries call it.
    """

    name: str = "power limit"

    @abstractmethod
    def tangent(self, relay_power: Floats) -> Floats:
        """The linear limit that touches this one in the direction of `relay_power`.

        These are weights, none negative, with `weights @ p <= 1` for every allowed `p`, and with
        equality where the ray through `relay_power` leaves the set. For `‖p‖ <= c` they are
        `p / (c ‖p‖)`. Powers are in watts, and never all zero.
        """

    def load(self, relay_power: Floats) -> float:
        """The factor by which `relay_power` is too large: at most 1 if it is allowed."""
        return float(self.tangent(relay_power) @ relay_power) if relay_power.any() else 0.0

    def _solo_loads(self, relays: int) -> Floats:
        """See `solo_loads`."""
        return np.array([self.load(alone) for alone in np.eye(relays)])


@attrs.frozen(eq=False)
class LinearLimit(PowerLimit):
    """`weights @ relay_power <= limit`, such as a relay's peak power or a total.

    Attributes:
        weights: One for each relay, none negative.
        limit: In watts.
        name: What summaries call it.
    """

    weights: Floats = attrs.field(converter=fields.array(float, 1), validator=fields.not_negative)
    limit: float = attrs.field(converter=fields.power())
    name: str = "linear limit"

    def __attrs_post_init__(self) -> None:
        fields.check_sizes(self)

    def tangent(self, relay_power: Floats) -> Floats:
        """See `PowerLimit.tangent`."""
        return self.weights / self.limit

    def _solo_loads(self, relays: int) -> Floats:
        """See `PowerLimit._solo_loads`."""
        return self.weights / self.limit if is_linear_limit(self) else super()._solo_loads(relays)


def solo_loads(limit: PowerLimit, relays: int) -> Floats:
    """Return the load of one watt from each relay alone."""
    return limit._solo_loads(relays)


def is_linear_limit(limit: PowerLimit) -> TypeGuard[LinearLimit]:
    """Whether a limit is a `LinearLimit` that keeps that class's formulas."""
    return inherits(limit, LinearLimit, "tangent", "load")


def check_limit(limit: object, typical_power: Floats, field: str) -> None:
    """Refuse a limit that does not fit the network, or whose tangents are seen to be wrong."""
    if not isinstance(limit, PowerLimit):
        raise InputError(field, f"got {limit!r}; give a PowerLimit, such as a LinearLimit")
    relays, samples = len(typical_power), 1 if is_linear_limit(limit) else _CHECKED_DIRECTIONS
    # These powers are scattered over two decades, without any randomness.
    spread = np.cos(np.outer(np.arange(samples), np.arange(1, 1 + relays)))
    powers = (typical_power.max() or 1.0) * 10.0 ** (spread - 1)
    tangents = np.array([_checked_tangent(limit, power, field) for power in powers])
    if samples == 1:
        return
    if not np.allclose(limit.tangent(2 * powers[0]), tangents[0], rtol=_TANGENT_RTOL, atol=0):
        raise InputError(
            field,
            "its tangent changes when all powers are doubled; return the weights of "
            "`weights @ p <= 1` at the point where the ray through the powers meets the limit",
        )
    loads = tangents @ powers.T
    if (wrong := loads > loads.diagonal() * (1 + _TANGENT_RTOL)).any():
        at, cut_off = powers[np.argwhere(wrong)[0]]
        raise InputError(
            field,
            f"its tangent at {at} cuts off allowed powers in the direction of {cut_off}; "
            "give a convex limit, and its true tangents",
        )
    if not inherits(limit, PowerLimit, "load"):
        _check_load(limit, np.vstack([powers, np.diag(powers[0]), np.eye(relays)]), field)


def _check_load(limit: PowerLimit, powers: Floats, field: str) -> None:
    """Refuse a `load` that differs from `tangent`: designs rest on one, and bounds on the other."""
    for power in powers:
        load, by_tangent = limit.load(power), PowerLimit.load(limit, power)
        if not math.isclose(load, by_tangent, rel_tol=_TANGENT_RTOL):
            raise InputError(
                field,
                f"its load at {power} is {load:.6g}, but its tangent gives {by_tangent:.6g}; "
                "state the limit in `tangent`, and set `load = PowerLimit.load`",
            )


def _checked_tangent(limit: PowerLimit, power: Floats, field: str) -> Floats:
    weights = np.asarray(limit.tangent(power))
    if weights.shape != power.shape:
        raise InputError(field, f"has weights of shape {weights.shape}; give one a relay")
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(field, f"has the weights {weights}; give finite numbers, 0 or more")
    return weights
