"""How much does power control gain in an uplink with MMSE receivers?

Six users send to three antennas, so they cannot all be separated. The usual heuristic lets all
send at full power. A better one then switches users off, one by one, while that raises the rate.
"""

import numpy as np

import monoopt
from monoopt.studies import plot_sweep, sweep_functions

USERS, ANTENNAS = 6, 3


def draw(random, snr_db):
    """The sum rate as a function of the powers, for random channels."""
    parts = random.normal(size=(2, ANTENNAS, USERS))
    channels = 10 ** (snr_db / 20) * (parts[0] + 1j * parts[1]) / np.sqrt(2)

    def sum_rate(p):
        total = np.eye(ANTENNAS) + (channels * p) @ channels.conj().T
        rate = 0
        for power, h in zip(p, channels.T, strict=True):
            others = total - power * np.outer(h, h.conj())
            rate += np.log2(1 + power * (h.conj() @ np.linalg.solve(others, h)).real)
        return rate

    return sum_rate


def optimum(random, snr_db):
    return monoopt.maximize_formula(draw(random, snr_db), 0, np.ones(USERS))


def full_power(random, snr_db):
    return draw(random, snr_db)(np.ones(USERS))


def greedy(random, snr_db):
    sum_rate, p = draw(random, snr_db), np.ones(USERS)
    while True:
        fewer = max(p * (1 - np.eye(USERS)), key=sum_rate)
        if sum_rate(fewer) <= sum_rate(p):
            return sum_rate(p)
        p = fewer


def study(folder):
    cases = {"optimum": optimum, "greedy": greedy, "full power": full_power}
    return sweep_functions(cases, folder, vary={"snr_db": [0, 10, 20, 30]}, draws=10)


if __name__ == "__main__":
    plot_sweep(study("uplink"), "uplink.png", x_label="SNR (dB)", y_label="Sum rate (bit/s/Hz)")
