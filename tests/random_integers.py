"""Seeded problems in whole numbers that take a tree of some size, checked against enumeration."""

import itertools
from types import SimpleNamespace

import numpy as np
from random_formulas import blind_bound

import monoopt

CURVES = [np.log1p, np.sqrt, lambda y: y, lambda y: 0.2 * y**2]


def draw(seed):
    """Knapsacks, products, and two amounts that gain up to the least of their limits."""
    random = np.random.default_rng([3, seed])
    lower = np.r_[np.zeros(11), random.choice([0, -2, 1000], 2)]
    widths = np.r_[np.ones(11), 3, 3]
    weights = random.integers(20, 60, (3, 13)) * random.choice([1, 0.1, 1e-7, 1e6], (3, 1))
    room = weights @ widths * random.uniform(0.35, 0.6)
    gains = (weights / room[:, None]).sum(axis=0) * 10 + random.uniform(0, 0.2, 13)
    pairs, signs = random.integers(13, size=(2, 4)), 0.2 * random.normal(size=4)
    supply, curve = random.uniform(0, 0.5, (2, 13)), CURVES[seed % len(CURVES)]
    big, unit = random.choice([4, 50, 1e4]), random.choice([1, 1e-6, 1e5])

    def objective(x):
        z = (x[:13].T - lower).T
        return gains @ z + signs @ (z[pairs[0]] * z[pairs[1]]) + curve(x[13:] / unit).sum(axis=0)

    def constraints(x):
        z, y = x[:13] - lower, x[13:] / unit
        return [weights @ z <= room, y <= big * z[:2], y <= supply @ z]

    z = np.array(list(itertools.product(*(range(int(it) + 1) for it in widths))), float)
    z = z[(z @ weights.T <= room * (1 - 1e-12)).all(axis=1)]
    points = np.c_[z + lower, unit * np.minimum(big * z[:, :2], z @ supply.T)]
    values = objective(points.T)
    return SimpleNamespace(
        objective=objective, constraints=[constraints], sign=1, integer=np.arange(15) < 13,
        lower=np.r_[lower, 0, 0], upper=np.r_[lower + widths, 10 * unit, 10 * unit],
        best=float(values.max()), witness=points[values.argmax()], rounding=1e-9,
    )  # fmt: skip


def check(seed):
    """Assert that the answer is true, also if the search is denied its points. Return the boxes."""
    case = draw(seed)
    result = monoopt.maximize_formula(
        case.objective, case.lower, case.upper, constraints=case.constraints, integer=case.integer,
        rtol=1e-6,
    )  # fmt: skip
    assert result.status == "optimal"
    assert result.value - 1e-7 <= case.best <= result.bound + case.rounding, "a false answer"
    assert blind_bound(case, 2000) >= case.best - case.rounding, "the optimum was cut off"
    return result.counts["nodes"]
