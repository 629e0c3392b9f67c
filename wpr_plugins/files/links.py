"""The channels and the cellular users of a scenario: given, estimated, or from a geometry."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial

import attrs
import numpy as np

from monoopt import InputError
from monoopt.scenario import Scenario
from wpr_plugins.files.keys import ChannelKeys, GeometryKeys, UserKeys
from wpr_plugins.geometry import PathLoss, draw_channels, rician_user
from wpr_plugins.model.chance import CellularUser
from wpr_plugins.model.fields import Complexes, Floats

# Limit: the size of a scenario, and the entries of all users' covariances together.
MOST_RELAYS = 1000
MOST_ANTENNAS = 1024
MOST_USERS = 100
MOST_COVARIANCE_ENTRIES = 10**7
# The direct link's random stream. Relay n has (n,) for its channels and (n, 1) for its place.
_DIRECT_STREAM = (0, 2)


@contextmanager
def renamed(keys: Mapping[str, str]) -> Iterator[None]:
    """Make errors about the model's arguments name the scenario's keys."""
    try:
        yield
    except InputError as error:
        raise InputError(keys.get(error.field, error.field), error.reason) from None


def check_users(users: int, relays: int) -> None:
    """Refuse more cellular users than fit in memory."""
    most = min(MOST_USERS, MOST_COVARIANCE_ENTRIES // relays**2)
    if users > most:
        reason = f"there are {users:,}, and the limit with {relays} relays is {most}; give fewer"
        raise InputError("cellular_users", reason)


def _check_size(field: str, relays: int, antennas: int) -> None:
    if relays > MOST_RELAYS or antennas > MOST_ANTENNAS:
        raise InputError(
            field,
            f"{relays:,} relays with {antennas:,} antennas are too many; the limits are "
            f"{MOST_RELAYS:,} relays and {MOST_ANTENNAS:,} antennas",
        )


def given_channels(keys: ChannelKeys) -> tuple[Complexes, Complexes]:
    """Return `hap_to_relay` as a matrix, and `relay_to_receiver`."""
    from_hap, relays = keys.hap_to_relay, len(keys.relay_to_receiver)
    if from_hap.ndim < 2 and relays in (1, from_hap.size):
        from_hap = from_hap.reshape(relays, -1)
    if from_hap.ndim != 2 or len(from_hap) != relays:
        mend = "give one row, and one entry, for each relay"
        if from_hap.ndim == 2 and from_hap.shape[1] == relays:
            mend += " (for a file with relays in columns, set transpose = true)"
        if from_hap.ndim > 2:
            mend = "choose a matrix from it with select or draw_axis"
        raise InputError(
            "hap_to_relay",
            f"has shape {from_hap.shape}, but relay_to_receiver has {relays} entries, so "
            f"({relays}, antennas) is expected; {mend}",
        )
    _check_size("hap_to_relay", *from_hap.shape)
    return from_hap, keys.relay_to_receiver


def drawn_channels(keys: GeometryKeys, scenario: Scenario) -> tuple[Complexes, Complexes]:
    """Return `hap_to_relay` and `relay_to_receiver` for the scenario's draw."""
    hap_gains = _gains(keys, keys.hap_distances, keys.hap_position, "hap_")
    receiver_gains = _gains(keys, keys.receiver_distances, keys.receiver_position, "receiver_")
    _check_length("receiver_distances", receiver_gains, len(hap_gains))
    _check_size("", len(hap_gains), keys.antennas)
    draw = partial(draw_channels, fading=keys.fading, rician_factor=keys.rician_factor)
    if keys.relay_region is None:
        return draw(hap_gains, receiver_gains, keys.antennas, scenario.random(keys.seed))
    # With a stream for each relay, more relays keep the first ones' channels.
    each = [
        draw(hap_gains[[at]], receiver_gains[[at]], keys.antennas, scenario.random(keys.seed, at))
        for at in range(len(hap_gains))
    ]
    return np.concatenate([it[0] for it in each]), np.concatenate([it[1] for it in each])


def drawn_direct_link(keys: GeometryKeys, scenario: Scenario) -> Complexes | None:
    """Return f_0 for the scenario's draw. It has its own stream, so it changes no other link."""
    if (link := keys.direct_link) is None:
        return None
    field, distance = "direct_link.distance", link.distance
    if keys.hap_position is not None and keys.receiver_position is not None:
        if distance is not None:
            raise InputError(field, "follows from hap_position and receiver_position; remove it")
        field = "receiver_position"
        distance = float(np.linalg.norm(keys.hap_position - keys.receiver_position))
    elif distance is None:
        raise InputError(field, "is missing; give the metres from the HAP to the receiver")
    gain = _path_loss(keys).gains(distance, field) / link.extra_loss
    random = scenario.random(keys.seed, *_DIRECT_STREAM)
    rows, _ = draw_channels(
        gain, gain, keys.antennas, random, fading=keys.fading, rician_factor=keys.rician_factor
    )
    return np.asarray(rows[0])


def cellular_user(keys: UserKeys, geometry: GeometryKeys | None, relays: int) -> CellularUser:
    """Return the user that these keys describe."""
    user = _by_moments(keys, geometry, relays)
    has_own = keys.violation_probability is not None or keys.hap_channel is not None
    if not has_own and keys.protection == "chance":
        return user  # Checking a large covariance once is enough.
    return attrs.evolve(
        user,
        violation_probability=keys.violation_probability,
        hap_channel=keys.hap_channel,
        protection=keys.protection,
    )


def _by_moments(keys: UserKeys, geometry: GeometryKeys | None, relays: int) -> CellularUser:
    if keys.mean is not None:
        _check_length("mean", keys.mean, relays)
        return CellularUser(keys.mean, keys.covariance, keys.interference_limit)
    if keys.samples is not None:
        return _estimated_user(keys.samples, relays, keys.interference_limit)
    if geometry is None:
        field = "distances" if keys.position is None else "position"
        raise InputError(field, "needs a [geometry]; with [channels], give mean and covariance")
    gains = _gains(geometry, keys.distances, keys.position, "")
    _check_length("distances", gains, relays)
    factor = geometry.rician_factor if keys.rician_factor is None else keys.rician_factor
    return rician_user(gains, factor or 0.0, keys.interference_limit)


def _estimated_user(samples: Complexes, relays: int, limit: float) -> CellularUser:
    if samples.ndim < 2 and relays == 1:
        samples = samples.reshape(-1, 1)
    if samples.ndim != 2 or samples.shape[1] != relays or len(samples) < 2:
        raise InputError(
            "samples",
            f"has shape {samples.shape}, but (samples, {relays}) is expected: at least two rows, "
            "and a column for each relay (if a file has samples in columns, set transpose = true)",
        )
    with renamed({"mean": "samples", "covariance": "samples"}), np.errstate(all="ignore"):
        return CellularUser(samples.mean(axis=0), np.cov(samples, rowvar=False), limit)


def _path_loss(keys: GeometryKeys) -> PathLoss:
    names = {"exponent": "path_loss_exponent", "reference_loss_db": "reference_loss"}
    with renamed(names), np.errstate(divide="ignore"):
        return PathLoss(
            reference_loss_db=float(10 * np.log10(keys.reference_loss)),
            exponent=keys.path_loss_exponent,
            reference_distance=keys.reference_distance,
        )


def _gains(
    keys: GeometryKeys, distances: Floats | None, position: Floats | None, prefix: str
) -> Floats:
    """Return the mean gains between the relays and a node that has distances or a position."""
    loss = _path_loss(keys)
    if distances is not None:
        return loss.gains(distances, prefix + "distances")
    field, relays = prefix + "position", keys.relay_positions
    if relays is None or position is None:
        raise InputError(field, "needs geometry.relay_positions; give those, or distances here")
    if len(position) != relays.shape[1]:
        raise InputError(
            field,
            f"has {len(position)} coordinates, but each row of relay_positions has "
            f"{relays.shape[1]}; give the same number",
        )
    with np.errstate(over="ignore"):
        return loss.gains(np.linalg.norm(relays - position, axis=1), field)


def _check_length(field: str, vector: Floats | Complexes, relays: int) -> None:
    if len(vector) != relays:
        reason = f"has {len(vector)} entries, but there are {relays} relays; give one for each"
        raise InputError(field, reason)
