"""The relay model once more, from its raw equations and with none of the library's code."""

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit


def interference_level(user, power, chance):
    """The worst-case level, by a line search over the multiplier of its trust-region form."""
    root = np.sqrt(power)
    values, vectors = np.linalg.eigh(root[:, None] * user.covariance * root)
    values, weights = np.maximum(values, 0), np.abs(vectors.conj().T @ (root * user.mean)) ** 2
    total = values.sum() / chance + weights.sum()
    if total == 0:
        return 0.0
    values, weights = values / total, weights / total

    def excess(log_multiplier):
        multiplier = np.exp(log_multiplier)
        return multiplier + (1 / chance - 1) * (weights * values / (values + multiplier)).sum()

    # The function is flat far to the left, so a scan brackets the minimum for the line search.
    scan = np.arange(-60.0, 3, 3)
    best = scan[np.argmin([excess(point) for point in scan])]
    found = minimize_scalar(excess, bounds=(best - 3, best + 3), options={"xatol": 1e-8})
    return total * (1 + found.fun)


def overload(network, power):
    chance = network.violation_probability
    loads = [
        interference_level(user, power, chance) / user.interference_limit
        for user in network.cellular_users
    ]
    return max(loads, default=0.0)


def signal_and_budget(network, share, beam, split, energy):
    channels = network.hap_to_relay
    signal = np.sqrt(network.hap_power) * (channels.conj() @ beam)
    if split is not None:
        return np.sqrt(1 - split) * signal, network.harvester.output(split * np.abs(signal) ** 2)
    inputs = network.hap_power * np.einsum("nk,kl,nl->n", channels.conj(), energy, channels).real
    return signal, network.harvester.output(np.maximum(inputs, 0)) * (1 - 2 * share) / share


def rate(network, share, signal, power, phase):
    noise = network.noise_power
    paths = np.sqrt(power / (np.abs(signal) ** 2 + noise)) * np.exp(1j * phase)
    paths *= network.relay_to_receiver
    snr = np.abs(paths @ signal) ** 2 / (noise * (1 + (np.abs(paths) ** 2).sum()))
    return share * np.log1p(snr) / np.log(2)


def faults(network, result):
    """What is untrue about a result's design and value."""
    design, rounding = result.design, 1 + 1e-8
    share, beam, power = design.time_share, design.information_beam, design.relay_power
    energy = design.energy_covariance
    signal, budget = signal_and_budget(network, share, beam, design.split_ratio, energy)
    true_rate = rate(network, share, signal, power, design.relay_phase)
    checks = {
        "beam too strong": np.linalg.norm(beam) <= rounding,
        "energy beams too strong": energy is None
        or (np.linalg.eigvalsh(energy)[0] >= -1e-12 and energy.trace().real <= rounding),
        "budget broken": (power <= budget * rounding).all(),
        "chance constraint broken": overload(network, power) <= rounding,
        "rate misstated": abs(true_rate - result.value) <= 1e-9 * true_rate,
        "bound below value": result.value <= result.bound < np.inf,
    }
    return [fault for fault, holds in checks.items() if not holds]


def local_search(network, scheme, starts=4, seed=0):
    """The best rate that quasi-Newton searches reach from random designs. Every try is feasible."""
    relays, random = network.relays, np.random.default_rng(seed)
    span = np.linalg.qr(network.hap_to_relay.T)[0]
    size, rank = span.shape[1], min(span.shape[1], 2)
    best = 0.0

    def loss(free):
        nonlocal best
        levels, splits, time, beams = np.split(free, [relays, 2 * relays, 2 * relays + 1])
        beams = span @ (beams.reshape(size, 1 + rank, 2) @ [1, 1j])
        beam, charging = beams[:, 0], beams[:, 1:] / np.linalg.norm(beams[:, 1:])
        share, split, energy = 0.5, expit(splits), None
        if scheme == "ts":
            share = 1 / (2 + np.exp(np.clip(time[0], -25, 25)))
            split, energy = None, charging @ charging.conj().T
        signal, budget = signal_and_budget(
            network, share, beam / np.linalg.norm(beam), split, energy
        )
        power = budget * expit(levels)
        power /= max(overload(network, power), 1)
        reached = rate(network, share, signal, power, -np.angle(signal * network.relay_to_receiver))
        best = max(best, reached)
        return -np.log(reached + 1e-300)

    for _ in range(starts):
        start = random.normal(size=2 * relays + 1 + 2 * size * (1 + rank))
        minimize(loss, start, method="L-BFGS-B", options={"maxfun": 1500})
    return best
