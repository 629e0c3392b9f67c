"""The limits on relay powers as conic constraints, or by outer approximation with tangents."""

import copy
import math
from typing import Self

import numpy as np

from monoopt.conic import Affine, ConicBuilder, outer_products
from wpr_plugins.exact.node import Switches
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.exact.subsets import Subsets
from wpr_plugins.model.chance import (
    ChanceConstraint,
    covariance_factor,
    is_chance_constraint,
    is_uncorrelated,
    variances,
)
from wpr_plugins.model.fields import Floats
from wpr_plugins.model.limits import PowerLimit, is_linear_limit
from wpr_plugins.model.network import all_limits

# Tuning:
# Past this rank of a user's covariance, a few rounds of tangents cost less than its LMI.
_MOST_LMI_RANK = 6
# With switches, a solve holds only this many recent tangents of each limit. More make it slower,
# and fewer must be found again.
_RECENT_TANGENTS = 60


class PowerLimits:
    """Limits that have a small conic form, and the tangents found so far of all others.

    Attributes:
        tangents: Weights on the live relays' powers. Each holds for every design of its node.
    """

    def __init__(self, reduced: ReducedNetwork) -> None:
        self._reduced = reduced
        self._conic: list[ChanceConstraint] = []
        self._curved: list[PowerLimit] = []
        self.tangents: list[Floats] = []
        typical = reduced.in_watts(np.minimum(reduced.most_allowed, reduced.most_received))
        for limit in all_limits(reduced.network) if reduced.relays else ():
            if _is_linear(limit) or reduced.relays == 1:
                self._add(limit.tangent(typical))
            elif is_chance_constraint(limit) and _has_small_form(limit):
                self._conic.append(limit)
            else:
                self._curved.append(limit)
                self._add(limit.tangent(typical))
        self._first = len(self.tangents)

    def copy(self) -> Self:
        """Returns a copy for a node with fewer free relays, whose new tangents hold only there."""
        twin = copy.copy(self)
        twin.tangents = self.tangents.copy()
        return twin

    def tighten(self, power: Floats, allowance: float, switches: Switches | None) -> bool:
        """Add a tangent of each limit that `power` breaks by more than the share `allowance`.

        Returns whether it added any.
        """
        known = len(self.tangents)
        if self._curved and power.any():
            watts = self._reduced.in_watts(power)
            # A solver's error can break limits too, and further tangents would not mend that.
            tolerated = max(float((self._in_use() @ power).max()), 1.0) + allowance
            for limit in self._curved:
                weights = _deepest_tangent(limit, watts, switches)
                if weights @ watts > tolerated:
                    self._add(weights)
        return len(self.tangents) > known

    def impose(self, builder: ConicBuilder, power: Affine, budget: Affine) -> None:
        """Keep every load within `budget`, which also bounds each variable that this adds."""
        if self.tangents:
            builder.nonnegative(budget - self._in_use() @ power)
        if self._curved:
            capped = np.isfinite(self._reduced.most_allowed)
            builder.nonnegative(self._reduced.most_allowed[capped] * budget - power[capped])
        for constraint in self._conic:
            self._impose_chance(builder, constraint, power, budget)

    def _in_use(self) -> Floats:
        """Returns the tangents to impose. Old ones, for other choices of relays, are left out."""
        if not self._reduced.has_switches:
            return np.array(self.tangents)
        first, later = self.tangents[: self._first], self.tangents[self._first :]
        return np.array(first + later[-_RECENT_TANGENTS * len(self._curved) :])

    def _add(self, weights: Floats) -> None:
        self.tangents.append(weights[self._reduced.live] * self._reduced.network.noise_power)

    def _per_relay(self, builder: ConicBuilder, multiplier: Affine) -> Affine:
        """Returns each relay's copy of the multiplier. Only the k relays that send need theirs.

        So the copies sum to at most k times the multiplier. Without that, the relaxation would
        spread the power over more relays than may send.
        """
        reduced = self._reduced
        if reduced.most_active == reduced.relays:
            return multiplier
        own = builder.variables(reduced.relays)
        rows = [own, multiplier - own, float(reduced.most_active) * multiplier - own.sum()]
        builder.nonnegative(Affine.stack(rows))
        return own

    def _impose_chance(
        self, builder: ConicBuilder, constraint: ChanceConstraint, power: Affine, budget: Affine
    ) -> None:
        """Keep the level of `model.chance` within the budget, by a Schur complement."""
        user, live = constraint.user, self._reduced.live
        share = power * (self._reduced.network.noise_power / user.interference_limit)
        mean = user.mean[live] / math.sqrt(constraint.odds)
        multiplier = builder.variables(1)
        builder.nonnegative(multiplier)
        if is_uncorrelated(user):
            variance, excess = variances(user)[live], builder.variables(len(live))
            pull = np.sqrt(variance) * np.abs(mean) * share
            builder.squares_below_product(
                [pull], variance * share + self._per_relay(builder, multiplier), excess
            )
        else:
            rank, excess = covariance_factor(user).shape[1], builder.variables(1)
            weights = outer_products(
                np.column_stack([covariance_factor(user)[live], mean]).conj()
            ).T
            entries = weights @ share
            builder.semidefinite(
                Affine.stack([entries[:rank] + multiplier, excess, entries[rank + 1 :]])
            )
        linear = (constraint.base_weights[live] * share).sum()
        builder.nonnegative(budget - linear - multiplier - excess.sum())


def _deepest_tangent(limit: PowerLimit, watts: Floats, switches: Switches | None) -> Floats:
    weights = limit.tangent(watts)
    if switches is None or not is_chance_constraint(limit):
        return weights
    live, room = switches.reduced.live, switches.reduced.most_active - int(switches.on.sum())
    sparse = Subsets(limit, live[switches.on], live[switches.free], room).tangent(watts)
    return weights if sparse is None or sparse @ watts <= weights @ watts else sparse


def _is_linear(limit: PowerLimit) -> bool:
    if is_chance_constraint(limit):
        return not (limit.user.mean * variances(limit.user)).any() and (
            is_uncorrelated(limit.user) or not limit.user.mean.any()
        )
    return is_linear_limit(limit)


def _has_small_form(constraint: ChanceConstraint) -> bool:
    return (
        is_uncorrelated(constraint.user)
        or covariance_factor(constraint.user).shape[1] <= _MOST_LMI_RANK
    )
