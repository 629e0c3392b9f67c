"""Beams that enter only through powers: downlinks with a beam for each user, and one beam's gain.

The variables are the real parts of the beams, and then their imaginary parts. The noise is 1.
"""

import numpy as np
from formula_families import Case

# The downlink's sum rates for the seeds 0 to 2, by antennas and users. Each is the rounded value of
# a feasible point. A separate search in plain floating point found none better by 1e-4 of it.
SUM_RATES = {(4, 4): (12.256704, 10.505485, 9.280298), (6, 6): (13.842396, 16.410386, 14.401013)}


def rayleigh(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


def of_beams(objective, shape, excess=None, reach=1.0, known=None):
    """A case in the parts of a complex array. By default its power is at most `reach` squared."""
    size = np.prod(shape)

    def beams(x):
        return (x[:size] + 1j * x[size:]).reshape(shape)

    def excesses(x):
        return excess(beams(x)) if excess else [x @ x - reach**2]

    limit = np.full(2 * size, reach)
    return Case(lambda x: objective(beams(x)), -limit, limit, excesses, known=known)


def power(beams):
    return (abs(beams) ** 2).sum()


def sinrs(powers):
    """From the power that each user, in a row, receives of each beam."""
    return np.diag(powers) / (1 + (powers * (1 - np.eye(len(powers)))).sum(axis=1))


def rates(channels, beams):
    return np.log2(1 + sinrs(abs(channels @ beams) ** 2))


def downlink(antennas, users, seed, snr_db=10):
    """The channels, with a row for each user, and the users' weights."""
    random = np.random.default_rng([6, antennas, users, seed])
    return 10 ** (snr_db / 20) * rayleigh(random, users, antennas), random.uniform(0.5, 1.5, users)


def sum_rate(antennas, users, seed, snr_db=10):
    channels, weights = downlink(antennas, users, seed, snr_db)
    known = dict(enumerate(SUM_RATES.get((antennas, users), ()) if snr_db == 10 else ())).get(seed)
    return of_beams(lambda w: weights @ rates(channels, w), (antennas, users), known=known)


def least_rate(antennas, users, seed):
    channels, _ = downlink(antennas, users, seed)
    return of_beams(lambda w: rates(channels, w).min(), (antennas, users))


def efficiency(antennas, users, seed):
    channels, weights = downlink(antennas, users, seed)
    return of_beams(lambda w: weights @ rates(channels, w) / (1 + 4 * power(w)), (antennas, users))


def least_power(antennas, users, seed, reach=10.0):
    """Minus the power that gives each user an SINR of 2."""
    channels, _ = downlink(antennas, users, seed)

    def shortfalls(beams):
        return 2 - sinrs(abs(channels @ beams) ** 2)

    return of_beams(lambda w: -power(w), (antennas, users), shortfalls, reach)


def interference_channel(antennas, links, seed):
    """The sum rate of links whose transmitters each have their own power limit."""
    channels = 10**0.5 * rayleigh(np.random.default_rng([8, seed]), links, antennas, links)

    def objective(beams):
        return np.log2(1 + sinrs(abs((channels * beams).sum(axis=1)) ** 2)).sum()

    return of_beams(objective, (antennas, links), lambda w: [power(beam) - 1 for beam in w.T])


def gain(antennas, receivers, seed):
    """The power that an array receives of one beam."""
    channels = rayleigh(np.random.default_rng([9, seed]), receivers, antennas)
    known = np.linalg.norm(channels, 2) ** 2
    return of_beams(lambda w: power(channels @ w), antennas, known=known)


def secrecy(antennas, receivers, seed):
    """The rate of one array less that of an eavesdropper's. A pencil's eigenvalue gives it."""
    friend, foe = rayleigh(np.random.default_rng([10, seed]), 2, receivers, antennas)
    top, bottom = (np.eye(antennas) + it.conj().T @ it for it in (friend, foe))
    known = np.log2(np.linalg.eigvals(np.linalg.solve(bottom, top)).real.max())

    def objective(w):
        return np.log2((1 + power(friend @ w)) / (1 + power(foe @ w)))

    return of_beams(objective, antennas, known=known)
