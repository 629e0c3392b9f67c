"""The keys of a relay scenario, and which of them go together."""

from collections.abc import Sequence
from typing import Any, Literal

import attrs

from monoopt import InputError
from monoopt.scenario import (
    ComplexArray,
    ComplexVector,
    Covariance,
    Frequency,
    Power,
    PowerDensity,
    PowerRatio,
    Powers,
    RealMatrix,
    RealVector,
)
from wpr_plugins.geometry import Fading
from wpr_plugins.model.chance import Protection
from wpr_plugins.model.fields import check_sizes
from wpr_plugins.objectives.efficiency import EnergyEfficiency
from wpr_plugins.objectives.least_power import LeastHapPower
from wpr_plugins.objectives.objective import Objective

_OBJECTIVES: dict[str, type[EnergyEfficiency | LeastHapPower]] = {
    "energy-efficiency": EnergyEfficiency,
    "hap-power": LeastHapPower,
}


@attrs.frozen
class ObjectiveKeys:
    """The keys of `[objective]`. Those of other kinds may stay, so that a sweep can vary `kind`."""

    kind: Literal["rate", "energy-efficiency", "hap-power"] | None = None
    amplifier_efficiency: float | None = None
    static_power: Power | None = None
    target_rate: float | None = None

    def objective(self) -> Objective | None:
        """Return the objective that these keys describe, or `None` for the rate."""
        given = {key: value for key, value in attrs.asdict(self).items() if value is not None}
        if given and self.kind is None:
            kinds = " or ".join(map(repr, _OBJECTIVES))
            raise InputError(
                "kind", f"is missing, so {next(iter(given))} would go unused; give {kinds}"
            )
        described = {}
        for name, kind in _OBJECTIVES.items():
            keys = attrs.fields_dict(kind)
            if name == self.kind or keys.keys() & given:
                for key in keys:
                    if key not in given:
                        raise InputError(key, f"is missing; the kind {name!r} needs it")
                described[name] = kind(**{key: given[key] for key in keys})
        return described.get(self.kind or "rate")


def _exactly_one(keys: object, *groups: Sequence[str]) -> None:
    """Require all keys of one group, and none of the others."""
    given = [[name for name in group if getattr(keys, name) is not None] for group in groups]
    used = [(group, names) for group, names in zip(groups, given, strict=True) if names]
    choices = ", or ".join(" with ".join(group) for group in groups)
    if len(used) > 1:
        raise InputError(used[1][1][0], f"does not go with {used[0][1][0]}; give {choices}")
    group, names = used[0] if used else (groups[0], [])
    for name in group:
        if name not in names:
            raise InputError(name, f"is missing; give {choices}")


@attrs.frozen(eq=False)
class NetworkKeys:
    """The keys of `[network]`."""

    hap_power: Power
    noise_power: Power | None = None
    noise_density: PowerDensity | None = None
    bandwidth: Frequency | None = None
    violation_probability: float | None = None
    relay_peak_power: Powers | None = None
    relay_noise_power: Powers | None = None
    receiver_noise_power: Power | None = None
    relay_interference: Powers | None = None
    relay_circuit_power: Powers | None = None
    most_active_relays: int | None = None
    antenna_peak_power: Powers | None = None
    normalised_channels: bool = False

    def __attrs_post_init__(self) -> None:
        check_sizes(self)
        _exactly_one(self, ["noise_power"], ["noise_density", "bandwidth"])
        for name in ("noise_density", "bandwidth"):
            if (value := getattr(self, name)) is not None and value <= 0:
                raise InputError(name, f"got {value:g}; give a value above 0")


@attrs.frozen(eq=False)
class DirectLinkKeys:
    """The keys of `geometry.direct_link`. With positions, the distance follows from those."""

    distance: float | None = None
    extra_loss: PowerRatio = 1.0

    def __attrs_post_init__(self) -> None:
        check_sizes(self)
        if self.extra_loss < 1:
            raise InputError("extra_loss", "is a gain; give a loss of 0 dB or more")


@attrs.frozen(eq=False)
class ChannelKeys:
    """The keys of `[channels]`."""

    hap_to_relay: ComplexArray
    relay_to_receiver: ComplexVector
    hap_to_receiver: ComplexVector | None = None
    hap_to_relay_error: RealVector | None = None

    def __attrs_post_init__(self) -> None:
        check_sizes(self)


@attrs.frozen(eq=False)
class RegionKeys:
    """The keys of `geometry.relay_region`: a disc, which is level if its centre has a height."""

    centre: RealVector
    radius: float

    def __attrs_post_init__(self) -> None:
        check_sizes(self)
        if len(self.centre) not in (2, 3):
            raise InputError("centre", f"got {self.centre}; give two or three coordinates")
        if self.radius < 0:
            raise InputError("radius", f"got {self.radius:g}; give 0 m or more")


@attrs.frozen(eq=False)
class GeometryKeys:
    """The keys of `[geometry]`. Lengths are in metres."""

    antennas: int
    reference_loss: PowerRatio
    path_loss_exponent: float
    reference_distance: float = 1.0
    hap_distances: RealVector | None = None
    receiver_distances: RealVector | None = None
    hap_position: RealVector | None = None
    relay_positions: RealMatrix | None = None
    receiver_position: RealVector | None = None
    direct_link: DirectLinkKeys | None = None
    hap_to_relay_error: RealVector | None = None
    fading: Fading = "rayleigh"
    rician_factor: float | None = None
    seed: int = 0
    relays: int | None = None
    relay_region: RegionKeys | None = None

    def __attrs_post_init__(self) -> None:
        check_sizes(self)
        places = "relay_positions" if self.relay_region is None else "relay_region"
        _exactly_one(
            self,
            ["hap_distances", "receiver_distances"],
            [places, "hap_position", "receiver_position"],
        )
        for name, least in (("antennas", 1), ("seed", 0)):
            if (value := getattr(self, name)) < least:
                raise InputError(name, f"got {value}; give a whole number, {least} or more")


@attrs.frozen(eq=False)
class UserKeys:
    """The keys of one `[[cellular_users]]`."""

    interference_limit: Power
    mean: ComplexVector | None = None
    covariance: Covariance | None = None
    samples: ComplexArray | None = None
    distances: RealVector | None = None
    position: RealVector | None = None
    rician_factor: float | None = None
    violation_probability: float | None = None
    hap_channel: ComplexVector | None = None
    protection: Protection = "chance"

    def __attrs_post_init__(self) -> None:
        check_sizes(self)
        _exactly_one(self, ["mean", "covariance"], ["samples"], ["distances"], ["position"])
        if self.rician_factor is not None and self.distances is None and self.position is None:
            raise InputError("rician_factor", "goes only with distances or position; remove it")


@attrs.frozen(eq=False)
class ScenarioKeys:
    """The top-level keys. Users are read later, once their number is known to be in bounds."""

    network: NetworkKeys
    harvester: Any
    channels: ChannelKeys | None = None
    geometry: GeometryKeys | None = None
    cellular_users: tuple[Any, ...] = ()
    objective: ObjectiveKeys | None = None

    def __attrs_post_init__(self) -> None:
        _exactly_one(self, ["channels"], ["geometry"])
