"""A wireless-powered relay network."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol, runtime_checkable

import attrs
import numpy as np

from monoopt import InputError
from wpr_plugins.model import fields
from wpr_plugins.model.beam_limits import BeamLimit, SumOfSquares, as_squares, received_at_most
from wpr_plugins.model.chance import CellularUser, user_limit
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.model.harvesters import Harvester, check_physical, is_linear
from wpr_plugins.model.limits import PowerLimit, check_limit
from wpr_plugins.model.measurements import skips_measurement_checks, without_measurement_checks
from wpr_plugins.model.subclasses import inherits

# Limit: the SNR of any link. A higher one comes from a wrong unit.
_MOST_DECIBELS = 250
_EACH = fields.array(float, 1, optional=True)
_POSITIVE = fields.each("a power above 0 W", lambda it: it > 0)
_OR_ZERO = fields.each("a power of 0 W or more", lambda it: it >= 0)
_SHARE = fields.each("a share from 0 to 1 of the channel's norm", lambda it: (it >= 0) & (it <= 1))
_EACH_RELAY = (
    "relay_noise_power",
    "relay_interference",
    "relay_circuit_power",
    "hap_to_relay_error",
)


@runtime_checkable
class ObjectiveConstraints(Protocol):
    """The part of an `Objective` that the physical model needs."""

    def constraints(self, evaluation: Any) -> tuple[Any, ...]:
        """See `Objective.constraints`."""


class PerRelay(NamedTuple):
    """What may differ from relay to relay, as vectors with the defaults filled in."""

    noise: Floats
    interference: Floats
    circuit: Floats
    error: Floats
    harvesters: tuple[Harvester, ...]


def _one_or_tuple(harvester: Harvester | Sequence[Harvester]) -> Any:
    return tuple(harvester) if isinstance(harvester, list | tuple | np.ndarray) else harvester


@attrs.frozen(eq=False, kw_only=True)
class Network:
    """A hybrid access point (HAP) that reaches a receiver through relays which it also powers.

    Channels are complex amplitudes, and powers are in watts. A field marked "each" takes one
    value for all, or one for each.

    Attributes:
        hap_to_relay: `(relays, antennas)`. Row n is f_n, and relay n hears `f_nᴴ w`.
        relay_to_receiver: g, `(relays,)`.
        hap_power: The most that the HAP sends.
        noise_power: At the relays and at the receiver, unless they have their own.
        harvester: Each relay.
        cellular_users: The receivers to protect.
        violation_probability: ζ: how often a user's limit may be passed, unless it has its own.
        power_limits: Further limits on the relays' powers.
        relay_noise_power: Each relay's noise, which is added after any split.
        receiver_noise_power: The receiver's noise.
        relay_interference: Each relay: what other senders add at its antenna. It is not harvested.
        relay_circuit_power: Each relay: what it spends besides its transmit power, if it sends.
        most_active_relays: How many relays may send.
        hap_to_receiver: The direct link f_0, `(antennas,)`. The receiver hears `f_0ᴴ w`.
        hap_to_relay_error: Each relay: how far its true channel may be from f_n, as a share of
            `‖f_n‖`. Rates and harvests are then the worst that such an error gives.
        antenna_peak_power: Each antenna: the most that it sends.
        beam_limits: Further limits on the HAP's beams.
        objective: What `solve` optimises unless it is given another; by default the rate.
    """

    hap_to_relay: Complexes = attrs.field(converter=fields.array(complex, 2))
    relay_to_receiver: Complexes = attrs.field(converter=fields.array(complex, 1))
    hap_power: float = attrs.field(converter=fields.power())
    noise_power: float = attrs.field(converter=fields.power())
    harvester: Harvester | Sequence[Harvester] = attrs.field(converter=_one_or_tuple)
    cellular_users: Sequence[CellularUser] = attrs.field(default=(), converter=fields.sequence())
    violation_probability: float | None = attrs.field(default=None, converter=fields.probability())
    power_limits: Sequence[PowerLimit] = attrs.field(default=(), converter=fields.sequence())
    relay_noise_power: Floats | None = attrs.field(
        default=None, converter=_EACH, validator=_POSITIVE
    )
    receiver_noise_power: float | None = attrs.field(default=None, converter=fields.power(True))
    relay_interference: Floats | None = attrs.field(
        default=None, converter=_EACH, validator=_OR_ZERO
    )
    relay_circuit_power: Floats | None = attrs.field(
        default=None, converter=_EACH, validator=_OR_ZERO
    )
    most_active_relays: int | None = attrs.field(default=None, converter=fields.count())
    hap_to_receiver: Complexes | None = attrs.field(
        default=None, converter=fields.array(complex, 1, optional=True)
    )
    hap_to_relay_error: Floats | None = attrs.field(default=None, converter=_EACH, validator=_SHARE)
    antenna_peak_power: Floats | None = attrs.field(
        default=None, converter=_EACH, validator=_POSITIVE
    )
    beam_limits: Sequence[BeamLimit] = attrs.field(default=(), converter=fields.sequence())
    objective: ObjectiveConstraints | None = None

    def __attrs_post_init__(self) -> None:
        fields.check_sizes(self)
        if not inherits(self, Network, "most_received"):
            raise InputError(
                "most_received",
                "is overridden, but must follow from the channels; change hap_to_relay instead",
            )
        self._check_length("relay_to_receiver", self.relay_to_receiver)
        self._check_length("hap_to_receiver", self.hap_to_receiver, "antenna")
        self._check_length("antenna_peak_power", self.antenna_peak_power, "antenna", or_one=True)
        if self.antenna_peak_power is not None:
            fields.check_size("antenna_peak_power", float(self.antenna_peak_power.min()))
        for name in _EACH_RELAY:
            self._check_length(name, getattr(self, name), or_one=True)
        for index, user in enumerate(self.cellular_users):
            self._check_user(f"cellular_users[{index}]", user)
        for index, limit in enumerate(self.power_limits):
            check_limit(limit, self.most_received, f"power_limits[{index}]")
        for index, beam_limit in enumerate(self.beam_limits):
            if not isinstance(beam_limit, BeamLimit):
                raise InputError(f"beam_limits[{index}]", f"got {beam_limit!r}; give a BeamLimit")
            self._check_length(f"beam_limits[{index}].weights", beam_limit.weights, "antenna")
        if self.objective is not None and not isinstance(self.objective, ObjectiveConstraints):
            raise InputError("objective", f"got {self.objective!r}; give a wpr_plugins.Objective")
        self._check_snr()
        self._check_harvesters()

    @property
    def relays(self) -> int:
        """N, the number of relays."""
        return int(self.hap_to_relay.shape[0])

    @property
    def antennas(self) -> int:
        """K, the number of the HAP's antennas."""
        return int(self.hap_to_relay.shape[1])

    @cached_property
    def most_received(self) -> Floats:
        """`P ‖f_n‖²`: the power that each relay receives from a beam aimed at it alone."""
        return np.asarray(self.hap_power * (np.abs(self.hap_to_relay) ** 2).sum(axis=1))

    @cached_property
    def _per_relay(self) -> PerRelay:
        defaults, ones = (self.noise_power, 0.0, 0.0, 0.0), np.ones(self.relays)
        given = zip((getattr(self, name) for name in _EACH_RELAY), defaults, strict=True)
        noise, interference, circuit, error = (
            ones * (to if it is None else it) for it, to in given
        )
        curves = (self.harvester,) if isinstance(self.harvester, Harvester) else (*self.harvester,)
        return PerRelay(noise, interference, circuit, error, curves * (self.relays // len(curves)))

    @cached_property
    def _all_limits(self) -> tuple[PowerLimit, ...]:
        chances = (
            user_limit(user, allowed_violations(self, user), f"cellular user {number}")
            for number, user in enumerate(self.cellular_users, 1)
        )
        return (*chances, *self.power_limits)

    @cached_property
    def _hap_limits(self) -> tuple[SumOfSquares, ...]:
        limits, most_power = [], self.hap_power
        if self.antenna_peak_power is not None:
            peaks = np.broadcast_to(self.antenna_peak_power, self.antennas).tolist()
            most_power = sum(peaks)
            for index, row in enumerate(np.eye(self.antennas, dtype=complex)):
                limits.append(received_at_most(f"antenna {index + 1}", row, peaks[index]))
        for number, user in enumerate(self.cellular_users, 1):
            if user.hap_channel is not None:
                name = f"HAP at cellular user {number}"
                limits.append(received_at_most(name, user.hap_channel, user.interference_limit))
        own = (as_squares(it)._replace(most_power=most_power) for it in self.beam_limits)
        return (*limits, *own)

    def _check_user(self, field: str, user: object) -> None:
        if not isinstance(user, CellularUser):
            raise InputError(field, f"got {user!r}; give a CellularUser")
        if not inherits(user, CellularUser, "worst_case_interference"):
            raise InputError(
                field,
                "overrides `worst_case_interference`, which the solver would not follow; "
                "give that limit as a PowerLimit in power_limits",
            )
        self._check_length(f"{field}.mean", user.mean)
        self._check_length(f"{field}.hap_channel", user.hap_channel, "antenna")
        if user.protection == "chance" and allowed_violations(self, user) is None:
            reason = (
                "is needed with cellular users that have none of their own; give one such as 0.1"
            )
            raise InputError("violation_probability", reason)

    def _check_harvesters(self) -> None:
        curves = self.harvester if isinstance(self.harvester, tuple) else (self.harvester,)
        self._check_length("harvester", curves, or_one=True)
        inputs = self.most_received.reshape(len(curves), -1)
        places: dict[int, list[int]] = {}
        for index, curve in enumerate(curves):
            places.setdefault(id(curve), []).append(index)
        for shared in places.values():
            curve, highs = curves[shared[0]], inputs[shared].ravel()
            field = f"harvester[{shared[0]}]" if curves is self.harvester else "harvester"
            if not isinstance(curve, Harvester):
                raise InputError(field, f"got {curve!r}; give one such as LinearHarvester(0.5)")
            try:
                check_physical(curve, float(highs.max()))
                if not skips_measurement_checks():
                    curve._check_measurements(highs)
            except InputError as error:
                raise InputError(field, error.reason) from None

    def _check_snr(self) -> None:
        direct = 0.0 if self.hap_to_receiver is None else np.linalg.norm(self.hap_to_receiver) ** 2
        at_relays = self.most_received
        at_receiver = max(
            (at_relays * np.abs(self.relay_to_receiver) ** 2).max(), self.hap_power * direct
        )
        for field, signal in (
            ("noise_power", max(at_relays.max(), at_receiver)),
            ("relay_noise_power", at_relays),
            ("receiver_noise_power", at_receiver),
        ):
            noise = getattr(self, field)
            if noise is not None and (snr := np.max(signal / noise)) > 10 ** (_MOST_DECIBELS / 10):
                raise InputError(
                    field,
                    f"gives an SNR of {10 * np.log10(snr):.0f} dB, and the limit is "
                    f"{_MOST_DECIBELS}; check the units of the powers, and that the channels are "
                    "amplitudes",
                )

    def _check_length(
        self, field: str, entries: Any, of: str = "relay", *, or_one: bool = False
    ) -> None:
        count, line = (self.relays, "row") if of == "relay" else (self.antennas, "column")
        if entries is not None and len(entries) != count and not (or_one and len(entries) == 1):
            mend = "one for all, or one" if or_one else f"one entry, and one {line},"
            raise InputError(
                field,
                f"has {len(entries)} entries, but hap_to_relay has {count} {line}s; "
                f"give {mend} for each {of}",
            )


def variant(network: Network, **changes: Any) -> Network:
    """Return a changed copy for a method's own use, without checking its measurements again."""
    with without_measurement_checks():
        return attrs.evolve(network, **changes)


def per_relay(network: Network) -> PerRelay:
    """Return each relay's own noise, interference, circuit power, channel error and harvester."""
    return network._per_relay


def receiver_noise(network: Network) -> float:
    """Return the receiver's noise power σ_d², in watts."""
    return network.receiver_noise_power or network.noise_power


def most_snr(network: Network) -> float:
    """Return an upper bound on the SNR: the sum of those at the relays, and the direct link's."""
    direct = 0.0 if network.hap_to_receiver is None else np.linalg.norm(network.hap_to_receiver)
    relayed = (network.most_received / per_relay(network).noise).sum()
    return float(relayed + network.hap_power * direct**2 / receiver_noise(network))


def allowed_violations(network: Network, user: CellularUser) -> float | None:
    """Return the user's ζ. Only a user with a limit on the mean may have none."""
    return user.violation_probability or network.violation_probability


def all_limits(network: Network) -> tuple[PowerLimit, ...]:
    """Return every limit on the relays' powers: those of the users, then `power_limits`."""
    return network._all_limits


def hap_limits(network: Network) -> tuple[SumOfSquares, ...]:
    """Return every limit on the beams but their total power: antennas, users, `beam_limits`."""
    return network._hap_limits


def harvests_linearly(network: Network) -> bool:
    """Whether every relay's harvester is linear."""
    curves = network.harvester
    return is_linear(curves) if isinstance(curves, Harvester) else all(map(is_linear, curves))
