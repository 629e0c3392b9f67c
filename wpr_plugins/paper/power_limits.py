"""The limits on relay powers, with the chance constraint as the paper prints it."""

import numpy as np

from monoopt.conic import Affine, ConicBuilder, outer_products
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.model.chance import (
    ChanceConstraint,
    covariance_factor,
    is_chance_constraint,
)
from wpr_plugins.model.fields import Floats
from wpr_plugins.model.limits import solo_loads
from wpr_plugins.model.network import all_limits


def impose_limits(builder: ConicBuilder, reduced: ReducedNetwork, power: Affine) -> Floats:
    """Impose chance constraints and linear limits. Return a limit on each new variable."""
    network, sizes = reduced.network, [np.empty(0)]
    for limit in all_limits(network):
        if is_chance_constraint(limit):
            sizes.append(_impose_chance(builder, reduced, limit, power))
        else:
            weights = solo_loads(limit, network.relays)[reduced.live] * network.noise_power
            builder.nonnegative(1.0 - weights @ power)
    return np.concatenate(sizes)


def _impose_chance(
    builder: ConicBuilder, reduced: ReducedNetwork, constraint: ChanceConstraint, power: Affine
) -> Floats:
    """Impose `M ⪰ 0`, `M ⪰ diag(p, ν - φ)` and `tr(Σ M) <= ν ζ`, in units of φ.

    The variable is `Fᴴ M F`, where `Σ = F Fᴴ` and `F = [[L, u], [0, 1]]`. Unlike M it is bounded
    even if Σ is singular, which a bound from duals needs.
    """
    user, chance = constraint.user, constraint.violation_probability
    rows = np.column_stack([covariance_factor(user), user.mean])[reduced.live]
    order = rows.shape[1]
    matrix, level = builder.covariance(order), builder.variables(1)
    share = power * (reduced.network.noise_power / user.interference_limit)
    corner = (np.arange(order**2) == order - 1).astype(float)
    forms = outer_products(rows.conj()).T @ share + corner * (level - 1.0)
    builder.semidefinite(matrix.entries - forms)
    builder.nonnegative(chance * level - matrix.trace())
    # The corner entry is at least ν - 1 and at most ν ζ.
    return np.append(np.full(order**2, constraint.odds), 1 / (1 - chance))
