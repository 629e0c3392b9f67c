"""The raw equations of amplify-and-forward relaying, which the built-in schemes share."""

import math
from collections.abc import Iterator

import numpy as np

from wpr_plugins.model.chance import is_chance_constraint
from wpr_plugins.model.design import Constraint, Design, Evaluation
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.model.harvesters import intake_of_each, output_of_each
from wpr_plugins.model.limits import is_linear_limit
from wpr_plugins.model.network import Network, all_limits, hap_limits, per_relay, receiver_noise
from wpr_plugins.model.uncertainty import least_of_one_beam, worst_case


def heard(network: Network, beam: Complexes) -> Complexes:
    """Return `sqrt(P) f_nᴴ w`, the signal at each relay, as weak as a channel error can make it."""
    signal = network.hap_to_relay.conj() @ beam
    if network.hap_to_relay_error is not None:
        least = least_of_one_beam(np.abs(signal), _radii(network), float(np.linalg.norm(beam)))
        signal = np.sqrt(least) * np.exp(1j * np.angle(signal))
    return np.asarray(math.sqrt(network.hap_power) * signal)


def received(network: Network, covariance: Complexes) -> Floats:
    """Return `P f_nᴴ W f_n`, the power at each relay, as weak as a channel error can make it."""
    channels = network.hap_to_relay
    if per_relay(network).error.any():
        values, vectors = np.linalg.eigh(covariance)
        gains, _ = worst_case(channels, _radii(network), vectors * np.sqrt(np.maximum(values, 0)))
    else:
        gains = (channels.conj() @ covariance * channels).sum(axis=1).real
    return np.asarray(network.hap_power * np.maximum(gains, 0))


def direct_snr(network: Network, beam: Complexes) -> float:
    """Return the SNR of the direct link, `P |f_0ᴴ w|² / σ_d²`."""
    if network.hap_to_receiver is None:
        return 0.0
    gain = float(abs(np.vdot(network.hap_to_receiver, beam))) ** 2
    return network.hap_power * gain / receiver_noise(network)


def amplify_and_forward(
    network: Network,
    design: Design,
    *,
    forwarded_share: Floats | float,
    harvester_input: Floats,
    charging: float,
    energy_covariance: Complexes | None = None,
) -> Evaluation:
    """`SNR = D + |Σ x_n y_n g_n|² / (σ_d² + Σ |x_n g_n|² n_n)`, with the direct link's SNR D.

    Here `|x_n|² = p_n / (|y_n|² + n_n)`, and n_n is the relay's noise with the interference that
    it forwards.

    Args:
        forwarded_share: The share of the power at its antenna that a relay amplifies.
        harvester_input: What is offered to each harvester, in watts.
        charging: The time spent harvesting, for each unit of time spent sending.
        energy_covariance: What the HAP sends outside the two hops, if anything.
    """
    own, beam, share = per_relay(network), design.information_beam, design.time_share
    at_antenna = heard(network, beam)
    signal = at_antenna * np.sqrt(forwarded_share)
    noise = own.noise + forwarded_share * own.interference
    amplifier = np.sqrt(design.relay_power / (np.abs(signal) ** 2 + noise))
    paths = amplifier * np.exp(1j * design.relay_phase) * network.relay_to_receiver
    relayed = abs(paths @ signal) ** 2 / (receiver_noise(network) + np.abs(paths) ** 2 @ noise)
    snr = float(relayed) + direct_snr(network, beam)
    rate = share * math.log1p(snr) / math.log(2)
    harvest = charging * output_of_each(own.harvesters, harvester_input)
    total_power = float(design.relay_power.sum())
    information = float(np.vdot(beam, beam).real)
    energy = 0.0 if energy_covariance is None else float(energy_covariance.trace().real)
    on_hap = [Constraint("information beam", information, 1.0)]
    if energy_covariance is not None:
        on_hap.append(Constraint("energy beams", energy, 1.0))
    return Evaluation(
        rate=rate,
        snr=snr,
        energy_efficiency=rate / total_power if total_power else 0.0,
        received_power=np.abs(at_antenna) ** 2,
        harvester_input=intake_of_each(own.harvesters, harvester_input),
        power_budget=np.maximum(harvest - own.circuit, 0),
        hap_peak_power=network.hap_power * max(information, energy),
        hap_mean_power=network.hap_power * (share * information + (1 - 2 * share) * energy),
        constraints=(
            *on_hap,
            *_on_relays(network, design.relay_power, harvest),
            *_on_beams(network, beam, energy_covariance),
        ),
    )


def power_budget(network: Network, harvester_input: Floats, charging: float) -> Floats:
    """Return `Evaluation.power_budget` alone, for the same arguments as `amplify_and_forward`."""
    own = per_relay(network)
    return np.maximum(charging * output_of_each(own.harvesters, harvester_input) - own.circuit, 0)


def quiet_beam(network: Network) -> Complexes:
    """Return the beam of the first antenna alone, turned down to meet the limits on beams."""
    beam = np.eye(network.antennas, dtype=complex)[0]
    loads = (it.level / it.limit for it in _on_beams(network, beam, None))
    return np.asarray(beam / math.sqrt(max([1.0, *loads])))


def _radii(network: Network) -> Floats:
    return np.asarray(per_relay(network).error * np.linalg.norm(network.hap_to_relay, axis=1))


def _on_relays(network: Network, power: Floats, harvest: Floats) -> Iterator[Constraint]:
    spent = power + per_relay(network).circuit * (power > 0)
    for number, (level, most) in enumerate(zip(spent.tolist(), harvest.tolist(), strict=True), 1):
        yield Constraint(f"relay {number} energy", level, most, "W")
    for limit in all_limits(network):
        size, unit = 1.0, ""
        if is_chance_constraint(limit):
            size, unit = limit.user.interference_limit, "W"
        elif is_linear_limit(limit):
            size, unit = limit.limit, "W"
        yield Constraint(limit.name, limit.load(power) * size, size, unit)
    if (most_active := network.most_active_relays) is not None:
        yield Constraint("active relays", float(np.count_nonzero(power)), float(most_active))


def _on_beams(network: Network, beam: Complexes, energy: Complexes | None) -> Iterator[Constraint]:
    """Yield each limit on the beams, at the phase that loads it more."""
    for limit in hap_limits(network):
        level = float(limit.weights @ np.abs(limit.rows.conj() @ beam) ** 2)
        level = level if energy is None else max(level, limit.level(energy))
        yield Constraint(limit.name, network.hap_power * level, limit.limit, "W")
