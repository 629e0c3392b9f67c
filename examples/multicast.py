"""How well can one beam serve many users at once?

Four antennas send the same signal to all users, and the weakest one counts. The usual heuristic
takes the strongest eigenvector, which serves the average user best. Another tries random beams.
"""

import numpy as np

import monoopt
from monoopt.studies import plot_sweep, sweep_functions

ANTENNAS = 4
LABELS = {"x_label": "Users", "y_label": "SNR of the weakest user"}


def rayleigh(random, rows):
    return random.normal(size=(rows, ANTENNAS, 2)) @ [1, 1j] / np.sqrt(2)


def least_snr(channels, w):
    return np.min(abs(channels @ w) ** 2, axis=0)


def optimum(random, users):
    channels = rayleigh(random, users)
    return monoopt.maximize_formula(
        lambda w: least_snr(channels, w),
        variables={"w": monoopt.Complex(ANTENNAS)},
        constraints=lambda w: np.linalg.norm(w) <= 1,
    )


def eigenvector(random, users):
    channels = rayleigh(random, users)
    return least_snr(channels, np.linalg.eigh(channels.conj().T @ channels)[1][:, -1])


def random_beams(random, users):
    channels, beams = rayleigh(random, users), rayleigh(random, 1000).T
    return least_snr(channels, beams / np.linalg.norm(beams, axis=0)).max()


def study(folder, draws=30):
    cases = {"optimum": optimum, "best of 1,000 beams": random_beams, "eigenvector": eigenvector}
    return sweep_functions(cases, folder, vary={"users": [2, 4, 6, 8, 10]}, draws=draws)


if __name__ == "__main__":
    plot_sweep(study("multicast"), "multicast.png", **LABELS)
