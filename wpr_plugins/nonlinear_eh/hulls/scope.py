"""What the hull search is known to model. Whatever is not listed here goes to another search."""

from wpr_plugins.catalogue import installed
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.model.chance import CellularUser, is_chance_constraint
from wpr_plugins.model.features import unmet
from wpr_plugins.model.limits import is_linear_limit
from wpr_plugins.model.network import Network, all_limits
from wpr_plugins.nonlinear_eh.hulls.paths import bends
from wpr_plugins.objectives.rate import Rate
from wpr_plugins.scheme import Scheme, Task

_SCHEMES = ("ts", "ps")
# These change only the curves, the link gains and the power limits, which it takes as data.
_FEATURES = (
    "harvester for each relay",
    "receiver_noise_power",
    "cellular_users.violation_probability",
    "cellular_users.protection",
)


def is_modelled(task: Task, reduced: ReducedNetwork) -> bool:
    """Whether the equations of this package are all of the task."""
    network = task.network
    return (
        type(task.objective) is Rate
        and _is_built_in(task.scheme)
        and type(network) is Network
        and all(type(user) is CellularUser for user in network.cellular_users)
        and unmet(network, _FEATURES) is None
        and all(is_chance_constraint(it) or is_linear_limit(it) for it in all_limits(network))
        and all(bends(harvester) is not None for harvester in reduced.harvesters)
    )


def _is_built_in(scheme: Scheme) -> bool:
    built_in = installed().entries("monoopt_relay_schemes")
    return scheme.name in _SCHEMES and type(scheme) is type(built_in.get(scheme.name))
