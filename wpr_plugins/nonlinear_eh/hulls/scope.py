"""The tasks that the hull search takes. Its bound would be false for what it does not model."""

from wpr_plugins.catalogue import installed
from wpr_plugins.model.chance import CellularUser, is_chance_constraint
from wpr_plugins.model.features import unmet
from wpr_plugins.model.limits import is_linear_limit
from wpr_plugins.model.network import Network, all_limits
from wpr_plugins.nonlinear_eh.hulls.schemes import SCHEMES
from wpr_plugins.objectives.efficiency import EnergyEfficiency
from wpr_plugins.objectives.rate import Rate
from wpr_plugins.scheme import Task

# A network with any feature that is not listed goes to another search. The first four change only
# the curves, the link gains and the power limits, which the search takes as data.
_FEATURES = (
    "harvester for each relay",
    "receiver_noise_power",
    "cellular_users.violation_probability",
    "cellular_users.protection",
    "relay_noise_power",
    "relay_interference",
    "relay_circuit_power",
    "most_active_relays",
    "hap_to_receiver",
    "hap_to_relay_error",
    "antenna_peak_power",
    "beam_limits",
    "cellular_users.hap_channel",
)


def is_modelled(task: Task) -> bool:
    """Whether the equations of this package describe all of the task."""
    network, scheme = task.network, task.scheme
    return (
        type(task.objective) in (Rate, EnergyEfficiency)
        and scheme.name in SCHEMES
        and type(scheme) is type(installed().entries("monoopt_relay_schemes").get(scheme.name))
        and type(network) is Network
        and all(type(user) is CellularUser for user in network.cellular_users)
        and unmet(network, _FEATURES) is None
        and all(is_chance_constraint(it) or is_linear_limit(it) for it in all_limits(network))
    )
