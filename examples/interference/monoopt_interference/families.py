"""The power-control problems as families that scenario files can name."""

from typing import Any

import attrs
import numpy as np

import monoopt
from monoopt.plugins import ProblemFamily, Settings
from monoopt.scenario import Power, Powers, RealMatrix, RealVector, Scenario
from monoopt_interference.efficiency import efficiency_problem
from monoopt_interference.network import Network
from monoopt_interference.sum_rate import sum_rate_problem

_LINKS = """\
noise_power = "-90 dBm"   # one for all receivers, or a list
max_power = "100 mW"      # one for all transmitters, or a list
weights = [1, 1, 1]       # optional

# Linear power gains: row i, column j is from transmitter j to receiver i.
gains = [
    [4.0e-9, 1.0e-11, 3.0e-10],
    [2.0e-11, 1.5e-9, 1.0e-11],
    [1.0e-11, 2.0e-11, 8.0e-10],
]
"""


@attrs.frozen(eq=False, kw_only=True)
class _Links:
    """A scenario's keys. Their types say how each is read."""

    gains: RealMatrix
    noise_power: Powers
    max_power: Powers
    weights: RealVector | None = None

    def network(self) -> Network:
        return Network(
            gains=self.gains,
            noise_power=self.noise_power,
            max_power=self.max_power,
            weights=1.0 if self.weights is None else self.weights,
        )


@attrs.frozen(eq=False, kw_only=True)
class _PoweredLinks(_Links):
    circuit_power: Power
    inefficiency: float


@attrs.frozen(eq=False)
class Instance:
    """A network, and what to maximise on it."""

    network: Network
    problem: monoopt.MixedProblem


class _PowerControl(ProblemFamily[Instance]):
    methods = ("structured", "black-box")

    def check(self, instance: Instance, settings: Settings) -> None:
        if settings.algorithm not in (None, "brb"):
            raise monoopt.InputError.unknown("algorithm", settings.algorithm, ["brb"])

    def solve(self, instance: Instance, settings: Settings) -> monoopt.Result:
        problem = instance.problem
        if settings.method == "black-box":
            problem = attrs.evolve(problem, bounder=None)
        return monoopt.solve(problem, settings.algorithm, settings.options)

    def report(self, instance: Instance, result: monoopt.Result) -> dict[str, Any]:
        if result.x is None:
            return {"design": None}
        sinr = instance.network.sinr(result.x[:, None], result.x[:, None])[:, 0]
        return {"design": {"power": result.x, "rate": np.log1p(sinr) / np.log(2)}}

    def describe(self, instance: Instance, result: monoopt.Result) -> str:
        design = self.report(instance, result)["design"]
        if design is None:
            return "no powers were tried"
        rows = enumerate(zip(design["power"], design["rate"], strict=True), 1)
        lines = [f"{link:4}  {1e3 * power:10.4g}  {rate:15.4f}" for link, (power, rate) in rows]
        return "\n".join(["link  power (mW)  rate (bit/s/Hz)", *lines])


class SumRate(_PowerControl):
    """The problem `sum-rate`."""

    name = "sum-rate"
    summary = "Weighted sum rate of interfering links"
    objective = "weighted sum rate"
    unit = "bit/s/Hz"
    template = f'problem = "{name}"\n\n{_LINKS}'

    def load(self, scenario: Scenario) -> Instance:
        network = scenario.read(_Links).network()
        return Instance(network, sum_rate_problem(network))


class EnergyEfficiency(_PowerControl):
    """The problem `energy-efficiency`."""

    name = "energy-efficiency"
    summary = "Sum rate per watt of interfering links"
    objective = "energy efficiency"
    unit = "bit/J/Hz"
    template = f"""\
problem = "{name}"

circuit_power = "400 mW"  # consumed by all links together when nothing is sent
inefficiency = 4          # watts consumed per watt sent
{_LINKS}"""

    def load(self, scenario: Scenario) -> Instance:
        keys = scenario.read(_PoweredLinks)
        network = keys.network()
        return Instance(network, efficiency_problem(network, keys.circuit_power, keys.inefficiency))
