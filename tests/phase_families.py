"""Formulas in the moduli of complex forms: reflecting surfaces and multicast beams.

Each is written as a user would write it. With `bits`, the variables number the phases' levels.
"""

import numpy as np
from formula_families import Case


def rayleigh(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


def surface_channels(elements, forms, seed):
    """The paths through each element, and the direct ones."""
    random = np.random.default_rng([4, elements, forms, seed])
    reflected = rayleigh(random, forms, elements) * rayleigh(random, elements) / np.sqrt(elements)
    return reflected, rayleigh(random, forms)


def phase_box(elements, bits):
    """The angle of one unit, and the limits."""
    step, upper = (2 * np.pi / 2**bits, 2**bits - 1) if bits else (1.0, 2 * np.pi)
    return step, np.zeros(elements), np.full(elements, float(upper))


def _surface(utility, elements, forms, bits, seed):
    reflected, direct = surface_channels(elements, forms, seed)
    step, *box = phase_box(elements, bits)

    def objective(theta):
        return utility(abs(reflected @ np.exp(1j * step * theta) + direct) ** 2)

    return Case(objective, *box, integer=bool(bits))


def ris_max_min(elements, users, bits, seed):
    """The least SNR of users who are all sent the same signal."""
    return _surface(np.min, elements, users, bits, seed)


def ris_gain(elements, antennas, bits, seed):
    """One user's SNR under maximum-ratio transmission."""
    return _surface(np.sum, elements, antennas, bits, seed)


def sum_rate(powers):
    """Of pairs whose received powers are the rows of a square, given flat."""
    links = round(len(powers) ** 0.5)
    powers = powers.reshape(links, links)
    interference = (powers * (1 - np.eye(links))).sum(axis=1)
    return np.log2(1 + np.diag(powers) / (1 + interference)).sum()


def ris_sum_rate(elements, links, bits, seed):
    """The sum rate of interfering pairs at full power."""
    return _surface(sum_rate, elements, links**2, bits, seed)


def beam_channels(antennas, users, seed):
    return rayleigh(np.random.default_rng([5, antennas, users, seed]), users, antennas)


def beam(x):
    """The variables are the real parts, and then the imaginary parts."""
    return x[: len(x) // 2] + 1j * x[len(x) // 2 :]


def multicast(antennas, users, seed):
    """The least SNR of one beam of unit power."""
    channels, limit = beam_channels(antennas, users, seed), np.ones(2 * antennas)
    return Case(
        lambda x: np.min(abs(channels @ beam(x)) ** 2), -limit, limit, lambda x: [x @ x - 1]
    )


def least_power(antennas, users, seed):
    """Minus the power that gives each user an SNR of 1. It is one over `multicast`'s optimum."""
    channels, limit = beam_channels(antennas, users, seed), np.full(2 * antennas, 10.0)
    return Case(lambda x: -(x @ x), -limit, limit, lambda x: 1 - abs(channels @ beam(x)) ** 2)


# For the seeds 0 to 2, to within 1e-4. A separate search in plain floating point found them.
OPTIMA = {
    (ris_max_min, (64, 2, 0)): (35.620211, 24.583508, 36.591880),
    (ris_max_min, (64, 4, 0)): (15.280116, 18.965452, 12.967044),
    (ris_max_min, (64, 2, 1)): (16.111978, 14.037493, 19.023946),
    (ris_max_min, (32, 4, 1)): (7.195494, 4.713930, 4.388513),
    (ris_max_min, (64, 2, 3)): (34.363008, 23.775455, 35.094616),
    (ris_max_min, (64, 4, 2)): (12.491654, 15.512176, 10.817734),
    (ris_gain, (64, 2, 0)): (83.280083, 52.200532, 75.674604),
    (ris_gain, (16, 4, 0)): (37.942072, 22.542728, 23.883859),
    (ris_sum_rate, (64, 2, 0)): (8.605726, 10.039371, 8.515090),
    (ris_sum_rate, (32, 2, 1)): (6.705602, 6.531212, 6.169495),
    (multicast, (4, 8)): (0.884876, 0.669321, 1.065700),
    (multicast, (4, 16)): (0.502168, 0.555675, 0.543501),
    (multicast, (8, 8)): (2.011507, 2.149484, 2.883423),
    (multicast, (8, 16)): (1.251463, 1.542648, 1.435319),
}
