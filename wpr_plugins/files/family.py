"""A relay scheme as a family that scenarios can name."""

from collections.abc import Mapping
from importlib.resources import files
from types import MappingProxyType
from typing import Any

from monoopt import InputError, Result
from monoopt.plugins import ProblemFamily, Registry, Settings
from monoopt.scenario import Scenario
from wpr_plugins.files.network import read_network
from wpr_plugins.files.report import report, summarise
from wpr_plugins.methods.exact import EXACT
from wpr_plugins.methods.solving import find_method, find_scheme, make_task
from wpr_plugins.model.network import Network, variant
from wpr_plugins.objectives.least_power import LeastHapPower
from wpr_plugins.objectives.objective import Objective
from wpr_plugins.objectives.rate import Rate, objective_of
from wpr_plugins.scheme import Scheme, Task


class RelayFamily(ProblemFamily[Network]):
    """The problem `wpr-NAME`, which reads the keys of a relay scenario and offers every method.

    Args:
        scheme: How the relays work: a `Scheme`, or the name of one, such as `"ts"`.
        registry: What `monoopt_problems` was given.
        objective: What to optimise; by default the scenario's `[objective]`, or else the rate.
        name: The scenario's `problem`, if it is not `wpr-` and the scheme's name.
    """

    settling_keys = ("normalised_channels", "average_repeats", "keep_fit")
    labels = MappingProxyType(
        {
            "network.hap_power": "HAP power",
            "channels.hap_to_relay_error": "relative channel error",
            "geometry.hap_to_relay_error": "relative channel error",
            "objective.target_rate": "target rate (bit/s/Hz)",
            "rate": "rate (bit/s/Hz)",
            "hap_peak_power": "HAP peak power (W)",
            "hap_mean_power": "HAP mean power (W)",
            "geometry.hap_distances": "HAP distances",
            "geometry.hap_position": "HAP position",
            "geometry.rician_factor": "Rician factor",
            "channels.hap_to_relay": "HAP-to-relay channels",
            "geometry.relay_region.centre[0]": "x of the relays' centre (m)",
            "geometry.relay_region.centre[1]": "y of the relays' centre (m)",
            "geometry.relay_region.radius": "radius of the relays' region (m)",
            "design.relay_power": "relay power (W)",
            "design.relay_phase": "relay phase (rad)",
            "snr": "SNR",
            "rate_over_relay_power": "rate over relay power (bit/s/Hz/W)",
            "energy_efficiency": "rate over relay power (bit/s/Hz/W)",
            "received_power": "received power (W)",
            "harvester_input": "harvester input (W)",
            "power_budget": "power budget (W)",
        }
    )

    def __init__(
        self,
        scheme: Scheme | str,
        registry: Registry,
        *,
        objective: Objective | None = None,
        name: str | None = None,
    ) -> None:
        self._scheme, self._registry, self._objective = scheme, registry, objective
        self.name = name or f"wpr-{scheme if isinstance(scheme, str) else scheme.name}"
        self.objective, self.unit = (objective or Rate).name, (objective or Rate).unit
        template = files("wpr_plugins.files").joinpath("template.toml").read_text("utf-8")
        self.template = template.replace("PROBLEM", self.name)

    @property
    def scheme(self) -> Scheme:
        """The scheme. A name is looked up late, since its plugin may load after the family's."""
        given = self._scheme
        return find_scheme(given, self._registry) if isinstance(given, str) else given

    @property
    def summary(self) -> str:  # type: ignore[override]
        """The scheme's summary."""
        return self.scheme.summary

    @property
    def methods(self) -> tuple[str, ...]:  # type: ignore[override]
        """The exact method, then those of all plugins."""
        return tuple(dict.fromkeys([EXACT.name, *self._registry.entries("monoopt_relay_methods")]))

    def load(self, scenario: Scenario) -> Network:
        """See `ProblemFamily.load`."""
        network = read_network(scenario, self._registry)
        if self._objective is None:
            return network
        if network.objective is not None:
            raise InputError("objective", f"the problem {self.name} has its own; remove this table")
        return variant(network, objective=self._objective)

    def measure(self, instance: Network) -> tuple[str, str]:
        """See `ProblemFamily.measure`."""
        objective = objective_of(instance)
        return objective.name, objective.unit

    def check(self, instance: Network, settings: Settings) -> None:
        """See `ProblemFamily.check`."""
        task = self._task(instance, settings)
        find_method(settings.method, task).check(task)

    def solve(self, instance: Network, settings: Settings) -> Result:
        """See `ProblemFamily.solve`."""
        task = self._task(instance, settings)
        return find_method(settings.method, task).solve(task)

    def report(self, instance: Network, result: Result) -> Mapping[str, Any]:
        """See `ProblemFamily.report`."""
        entries = {"design": None} if result.design is None else report(instance, result.design)
        return {"minimize": isinstance(instance.objective, LeastHapPower), **entries}

    def describe(self, instance: Network, result: Result) -> str:
        """See `ProblemFamily.describe`."""
        return "" if result.design is None else summarise(instance, self.scheme, result.design)

    def _task(self, network: Network, settings: Settings) -> Task:
        choices = settings.backend, settings.algorithm, settings.options
        return make_task(network, self.scheme, None, *choices, self._registry)
