"""Formulas with many sines: the usual test functions, and movable antennas.

Seed 0 is a test function as it is published, on its usual box. Other seeds shift its optimum, and
cut the box unevenly. Each is negated, since a case is maximised.
"""

import numpy as np
from formula_families import Case

GAP = 1e-4


def rastrigin(x):
    return 10 * len(x) + np.sum(x**2 - 10 * np.cos(2 * np.pi * x))


def ackley(x):
    funnel = -20 * np.exp(-0.2 * np.sqrt(np.sum(x**2) / len(x)))
    return funnel - np.exp(np.sum(np.cos(2 * np.pi * x)) / len(x)) + 20 + np.e


def griewank(x):
    return 1 + np.sum(x**2) / 4000 - np.prod(np.cos(x / np.sqrt(np.arange(1, len(x) + 1))))


def schwefel(x):
    return 418.9829 * len(x) - np.sum(x * np.sin(np.sqrt(abs(x))))


def eggholder(x):
    a, b = x[0], x[1] + 47
    return -b * np.sin(np.sqrt(abs(a / 2 + b))) - a * np.sin(np.sqrt(abs(a - b)))


def shubert(x):
    i = np.arange(1, 6)
    return np.prod(np.sum(i * np.cos((i + 1) * x[:, None] + i), axis=1))


# The function, its size, the half width of its box, and its least value.
TEST_FUNCTIONS = {
    "Rastrigin": (rastrigin, 10, 5.12, 0.0),
    "Ackley": (ackley, 10, 32.768, 0.0),
    "Griewank": (griewank, 10, 600.0, 0.0),
    "Schwefel": (schwefel, 10, 500.0, 1.2728e-4),
    "Eggholder": (eggholder, 2, 512.0, -959.6407),
    "Shubert": (shubert, 2, 10.0, -186.7309),
}


def standard(name, seed):
    function, size, reach, least = TEST_FUNCTIONS[name]
    if seed == 0:
        box = np.full(size, -reach), np.full(size, reach)
        return Case(lambda x: -function(x), *box, atol=GAP, known=-least)
    random = np.random.default_rng([seed, size])
    shift = reach * random.uniform(-0.4, 0.4, size)
    lower, upper = reach * random.uniform(0.5, 1, (2, size)) * [[-1], [1]]
    return Case(lambda x: -function(x - shift), lower, upper, atol=GAP)


def multipath(antennas, users, seed, paths=4):
    """Each user's channel at each position on a line, in wavelengths."""
    random = np.random.default_rng([7, antennas, users, seed])
    real, imag = random.normal(size=(users, paths)), random.normal(size=(users, paths))
    gains = (real + 1j * imag) / np.sqrt(2) / np.sqrt(paths)
    waves = 2 * np.pi * np.cos(random.uniform(0, np.pi, (users, paths)))
    return lambda x: (gains[:, :, None] * np.exp(1j * waves[:, :, None] * x)).sum(axis=1)


def movable(antennas, users, seed, gains=lambda h: (abs(h) ** 2).sum(axis=1)):
    """The least SNR under maximum-ratio combining, with antennas half a wavelength apart."""
    channels = multipath(antennas, users, seed)
    box = np.zeros(antennas), np.full(antennas, 8.0)
    return Case(lambda x: gains(channels(x)).min(), *box, lambda x: 0.5 - np.diff(x))
