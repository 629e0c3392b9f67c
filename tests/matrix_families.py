"""Seeded problems with determinants and inverses, written as a user would write them.

The noise is 1, and each power is at most 1.
"""

import numpy as np
from formula_families import Case

# For the seeds 0 to 2. Each is the value of a feasible point, rounded. A separate search in plain
# floating point left no room for one that is better by more than 1e-4 of it.
OPTIMA = {
    ("sic_efficiency", 16, 8): (3.978830, 4.603749, 4.375374),
    ("mmse_sum_rate", 8, 4): (18.608295, 17.181110, 18.119748),
    ("mmse_sum_rate", 8, 8): (38.381804, 36.397439, 42.035012),
    ("mmse_sum_rate", 12, 4): (21.239097, 23.669546, 17.270240),
    ("mmse_sum_rate", 12, 8): (40.732677, 35.851643, 35.229268),
    ("mmse_efficiency", 8, 4): (2.030254, 1.839641, 1.886414),
    ("mmse_max_min", 8, 4): (0.892270, 0.934209, 0.803328),
    ("mimo_interference", 8, 2): (16.209228, 16.578036, 12.250486),
    ("mimo_interference", 8, 4): (33.119744, 29.108931, 30.252414),
    ("sensor_selection", 20, 4): (-0.633533, -0.831669, -0.621383),
    ("sensor_selection", 40, 8): (-0.859481, -0.810613, -0.860406),
}


def rayleigh(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


def log2det(matrix):
    return np.linalg.slogdet(matrix)[1] / np.log(2)


def uplink(users, antennas, seed):
    """Channels at an SNR of 10 dB, a column for each user, and the users' weights."""
    random = np.random.default_rng([1, users, antennas, seed])
    return 10**0.5 * rayleigh(random, antennas, users), random.uniform(0.5, 1.5, users)


def covariance(channels, p):
    return np.eye(len(channels)) + (channels * p) @ channels.conj().T


def mmse_rates(channels, p):
    total = covariance(channels, p)
    sinrs = [
        p[k] * (h.conj() @ np.linalg.solve(total - p[k] * np.outer(h, h.conj()), h)).real
        for k, h in enumerate(channels.T)
    ]
    return np.log2(1 + np.array(sinrs))


def sic_efficiency(users, antennas, seed):
    """The uplink's sum capacity for each unit of consumed power."""
    channels, _ = uplink(users, antennas, seed)
    return Case(lambda p: log2det(covariance(channels, p)) / (4 + 2 * p.sum()), 0, np.ones(users))


def mmse_sum_rate(users, antennas, seed):
    """The uplink's weighted sum rate with linear MMSE receivers."""
    channels, weights = uplink(users, antennas, seed)
    return Case(lambda p: weights @ mmse_rates(channels, p), 0, np.ones(users))


def mmse_efficiency(users, antennas, seed):
    """The same sum rate for each unit of consumed power."""
    channels, weights = uplink(users, antennas, seed)
    return Case(lambda p: weights @ mmse_rates(channels, p) / (4 + 2 * p.sum()), 0, np.ones(users))


def mmse_max_min(users, antennas, seed):
    """The least of those rates."""
    channels, _ = uplink(users, antennas, seed)
    return Case(lambda p: mmse_rates(channels, p).min(), 0, np.ones(users))


def mimo_interference(links, antennas, seed):
    """The sum rate of links with two streams each. Cross channels are 10 dB weaker."""
    random = np.random.default_rng([2, links, antennas, seed])
    gains = 5 * (0.1 + 0.9 * np.eye(links))
    channels = np.sqrt(gains)[:, :, None, None] * rayleigh(random, links, links, antennas, 2)
    heard = channels @ channels.conj().swapaxes(2, 3)  # By receiver, and then by transmitter.

    def objective(p):
        total = 0
        for k in range(links):
            noise = np.eye(antennas) + sum(p[j] * heard[k, j] for j in range(links) if j != k)
            total += log2det(noise + p[k] * heard[k, k]) - log2det(noise)
        return total

    return Case(objective, 0, np.ones(links))


def sensor_selection(sensors, unknowns, seed):
    """Minus the Cramer-Rao bound, with a quarter of the sensors switched on."""
    channels = rayleigh(np.random.default_rng([3, sensors, unknowns, seed]), unknowns, sensors)
    return Case(
        lambda on: -np.trace(np.linalg.inv(covariance(channels, on))).real,
        0,
        np.ones(sensors),
        excess=lambda on: [on.sum() - sensors // 4],
        integer=True,
    )


def make(family, count, size, seed):
    """The case that a key of `OPTIMA` names."""
    return globals()[family](count, size, seed)
