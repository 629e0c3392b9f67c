"""Convex limits on the relays' transmit powers."""

from abc import ABC, abstractmethod

import attrs
import numpy as np

from monoopt import InputError
from wpr_plugins.model import fields
from wpr_plugins.model.fields import Floats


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

    def solo_loads(self, relays: int) -> Floats:
        """The load of one watt from each relay alone."""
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

    def solo_loads(self, relays: int) -> Floats:
        """See `PowerLimit.solo_loads`."""
        return self.weights / self.limit


def check_limit(limit: object, relays: int, field: str) -> None:
    """Refuse a limit that does not fit a network of `relays` relays."""
    if not isinstance(limit, PowerLimit):
        raise InputError(field, f"got {limit!r}; give a PowerLimit, such as a LinearLimit")
    weights = np.asarray(limit.tangent(np.ones(relays)))
    if weights.shape != (relays,):
        raise InputError(field, f"has weights of shape {weights.shape}; give {relays}, one a relay")
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(field, f"has the weights {weights}; give finite numbers, 0 or more")
