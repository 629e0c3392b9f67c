"""Assignment, time sharing and power control, each written as a user would write it.

A case's `known` is the best value that any feasible point is known to reach, where one is listed.
"""

import numpy as np
from formula_families import Case
from scipy import special

# For seeds 0, 1 and 2.
BEST = {
    ("cell_free", 12): (17.7975965, 16.890613, 17.0230047),
    ("cell_free", 20): (29.4527417, 28.2395043, 27.4209469),
    ("noma_pairing", 10): (11.4435665, 13.8719119, 14.8382713),
    ("noma_pairing", 12): (18.0470056, 17.7674289, 17.0962063),
    ("ofdma", 4, 32): (98.6102391, 95.6530397, 96.4997789),
    ("ofdma", 4, 64): (150.777831, 136.842551, 141.635439),
    ("ofdma", 8, 64): (218.811675, 210.171195, 205.639191),
    ("offloading", 20): (5074189.45, 12309205.6, 5164149.18),
    ("offloading", 30): (6255335.36, 6135179.2, 5350578.9),
    ("wpcn", 50): (20.7401713, 21.1780013, 19.6796642),
}


def _best(seed, *problem):
    return dict(enumerate(BEST.get(problem, ()))).get(seed)


def switched(objective, excess, switches, others, known=None):
    """A case in the unit cube, whose first variables are binary."""
    integer = [True] * switches + [False] * others
    return Case(objective, 0, np.ones(switches + others), excess, integer, known=known)


def ofdma_gains(users, carriers, seed):
    return 30 * np.random.default_rng(seed).exponential(size=(users, carriers))


def ofdma(users, carriers, seed):
    """Uplink subcarrier assignment and power, with a budget for each user."""
    gains = ofdma_gains(users, carriers, seed)

    def objective(x):
        s, p = x.reshape(2, users, carriers)
        return (s * np.log2(1 + gains * p)).sum()

    def excess(x):
        s, p = x.reshape(2, users, carriers)
        return np.concatenate([s.sum(axis=0) - 1, p.sum(axis=1) - 1])

    known = _best(seed, "ofdma", users, carriers)
    return switched(objective, excess, gains.size, gains.size, known)


def offloading_data(devices, seed):
    """Each device's weighted rate of local computing, its weighted bandwidth, and its SNR."""
    random = np.random.default_rng(seed)
    h = 4.11 * (3e8 / (4 * np.pi * 915e6 * random.uniform(2.5, 5.2, devices))) ** 2.8
    h *= random.exponential(size=devices)
    weights = 1 + 0.5 * (np.arange(devices) % 2)
    local = weights * (0.51 * 3 * h / 1e-26) ** (1 / 3) / 100
    return local, weights * 2e6 / 1.1, 0.51 * 3 * h**2 / 1e-10


def offloading(devices, seed):
    """Wireless-powered edge computing with binary offloading: the computation rate in bit/s."""
    local, band, snr = offloading_data(devices, seed)

    def objective(x):
        s, t, a = x[:devices], x[devices:-1], x[-1]
        return ((1 - s) * local * a ** (1 / 3) + s * band * t * np.log2(1 + snr * a / t)).sum()

    known = _best(seed, "offloading", devices)
    return switched(objective, lambda x: [x[devices:].sum() - 1], devices, devices + 1, known)


def wpcn(users, seed):
    """Harvest, then transmit: the energy efficiency over the beacon's power and the slots."""
    gains = 1e-2 * np.random.default_rng(seed).exponential(size=users)
    zero = special.expit(-150 * 0.014)

    def objective(x, logistic=special.expit):
        power, charging, t = x[0], x[1], x[2:]
        harvested = 0.024 * (logistic(150 * (gains * power - 0.014)) - zero) / (1 - zero)
        energy = charging * harvested
        return (t * np.log2(1 + gains * energy / (t * 1e-7))).sum() / (0.5 + power * charging)

    def excess(x):
        return [x[1:].sum() - 1]

    lower, upper = [0.01] + [0] * (users + 1), [10] + [1] * (users + 1)
    known = _best(seed, "wpcn", users)
    rewritten = lambda x: objective(x, lambda u: 1 / (1 + np.exp(-u))), excess
    return Case(objective, lower, upper, excess, known=known, rewritten=rewritten)


def cell_free_data(users, seed):
    """The signals' gains, the matrix of interference, and the noise."""
    random, pilots = np.random.default_rng(seed), users // 2
    offsets = random.uniform(0, 1000, (100, 1, 2)) - random.uniform(0, 1000, (1, users, 2))
    distances = np.hypot(np.linalg.norm(offsets, axis=2), 10)
    decibels = -30.5 - 36.7 * np.log10(distances) + 4 * random.normal(size=distances.shape)
    beta = 10 ** (decibels / 10) * 0.1 / 4e-13
    same = (np.arange(users)[:, None] % pilots == np.arange(users) % pilots).astype(float)
    gamma = pilots * beta**2 / (pilots * beta @ same + 1)
    interference = gamma.T @ beta + ((gamma / beta).T @ beta) ** 2 * (same - np.eye(users))
    return gamma.sum(axis=0) ** 2, interference, gamma.sum(axis=0)


def cell_free(users, seed):
    """The uplink sum rate with 100 access points, maximum-ratio combining and shared pilots."""
    signal, interference, noise = cell_free_data(users, seed)

    def objective(p):
        return np.log2(1 + signal * p / (interference @ p + noise)).sum()

    return Case(objective, 0, np.ones(users), known=_best(seed, "cell_free", users))


def noma_pairing(users, seed):
    """Pair the users on half as many channels, and split each one's power, for fair rates."""
    random, channels = np.random.default_rng(seed), users // 2
    gains = random.exponential(size=(users, channels)) * 10 ** random.uniform(0.5, 3, (users, 1))
    stronger = (gains[None] > gains[:, None]).astype(float)  # At [k, j, c], k cannot cancel j.

    def objective(x):
        p = x[gains.size :].reshape(gains.shape)
        rates = np.log2(1 + gains * p / (1 + gains * np.einsum("kjc,jc->kc", stronger, p)))
        return np.log(1e-3 + rates.sum(axis=1)).sum()

    def excess(x):
        s, p = x.reshape(2, *gains.shape)
        limits = (p - s).ravel(), p.sum(axis=0) - 1, s.sum(axis=0) - 2, s.sum(axis=1) - 1
        return np.concatenate(limits)

    return switched(objective, excess, gains.size, gains.size, _best(seed, "noma_pairing", users))
