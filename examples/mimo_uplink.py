"""How much does power control gain in an uplink with MMSE receivers?

Six users send to three antennas, so they cannot all be separated. The usual heuristics let all
users send at full power, or only the three strongest.
"""

import numpy as np

import monoopt
from monoopt.studies import plot_sweep, sweep_functions

USERS, ANTENNAS = 6, 3
LABELS = {"x_label": "SNR (dB)", "y_label": "Sum rate (bit/s/Hz)"}


def rayleigh(random, snr_db):
    """A column for each user."""
    return 10 ** (snr_db / 20) * random.normal(size=(ANTENNAS, USERS, 2)) @ [1, 1j] / np.sqrt(2)


def sum_rate(channels, powers):
    total = np.eye(ANTENNAS) + (channels * powers) @ channels.conj().T
    rate = 0
    for power, h in zip(powers, channels.T, strict=True):
        others = total - power * np.outer(h, h.conj())
        rate += np.log2(1 + power * (h.conj() @ np.linalg.solve(others, h)).real)
    return rate


def optimum(random, snr_db):
    channels = rayleigh(random, snr_db)
    return monoopt.maximize_formula(lambda p: sum_rate(channels, p), 0, np.ones(USERS))


def strongest(random, snr_db):
    channels = rayleigh(random, snr_db)
    gains = np.linalg.norm(channels, axis=0)
    return sum_rate(channels, 1.0 * (gains >= np.sort(gains)[-ANTENNAS]))


def full_power(random, snr_db):
    return sum_rate(rayleigh(random, snr_db), np.ones(USERS))


def study(folder, draws=30):
    cases = {"optimum": optimum, "three strongest": strongest, "full power": full_power}
    return sweep_functions(cases, folder, vary={"snr_db": [0, 10, 20, 30]}, draws=draws)


if __name__ == "__main__":
    plot_sweep(study("uplink"), "uplink.png", **LABELS)
