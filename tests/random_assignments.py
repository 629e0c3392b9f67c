"""Small random problems with switched terms and with quotients, in several spellings."""

import itertools

import numpy as np
from formula_families import Case
from scipy import optimize

import monoopt
from monoopt.formula.model import TracedFormula
from monoopt.formula.problem import as_formula
from monoopt.formula.searching import new_search

# Of a device's own amount and a shared one. Each is defined where both are not negative.
TERMS = [
    lambda x, z, c: np.log2(1 + 30 * c * x),
    lambda x, z, c: np.log(0.1 + c * x + z),
    lambda x, z, c: c * z ** (1 / 3),
    lambda x, z, c: np.sqrt(c * x) - c * x,
    lambda x, z, c: (x + 0.01) * np.log2(1 + 9 * c * z / (x + 0.01)),
    lambda x, z, c: np.log1p(9 * x / (0.1 + c * z)),
    lambda x, z, c: np.log1p(9 * x / (0.1 + c * x + z)),
    lambda x, z, c: 1 - 4 * (x - c / 2) ** 2,
    lambda x, z, c: 2 / (1 + np.exp(6 * c - 12 * x)),
    lambda x, z, c: 2 - np.exp(c * x - z),
    lambda x, z, c: 1.5 - np.hypot(x - 0.4, c * z - 0.2),
    lambda x, z, c: np.minimum(np.log1p(9 * x), c + z),
    lambda x, z, c: np.log1p(5 * np.sqrt(x)) + c * x * z,
]
SPELLINGS = [
    lambda s, x, z, on, off: s * on(x, z) + (1 - s) * off(x, z),
    lambda s, x, z, on, off: np.where(s, on(x, z), off(x, z)),
    lambda s, x, z, on, off: np.where(s < 0.5, 0.3, on(x, z)),
    lambda s, x, z, on, off: on(s * x, z) + off((1 - s) * x, (1 - s) * z) - 0.5 * s,
    lambda s, x, z, on, off: off(x, z) + s * (on(x, z) - off(x, z)),
    lambda s, x, z, on, off: on(x, z) - 0.6 * s,
]


def switching(seed):
    """Three binaries, an amount for each, and a shared amount."""
    random = np.random.default_rng([7, seed])
    spelling, data = SPELLINGS[seed % len(SPELLINGS)], random.uniform(0.2, 1.5, (3, 2))
    kinds, reach = random.integers(len(TERMS), size=(3, 2)), random.uniform(0.4, 1.0)
    is_gated, has_floor = spelling is SPELLINGS[-1] or random.random() < 0.3, seed % 5 == 0

    def term(x, k):
        on, off = (lambda x, z, i=i: TERMS[kinds[k, i]](x, z, data[k, i]) for i in (0, 1))
        return spelling(x[k], x[3 + k], x[6], on, off)

    def excess(x):
        s = x[:3] if seed % 7 < 4 else 1 - x[:3]
        gates = x[3:6] - reach * s if is_gated else []
        return [x[3:].sum() - 1, x[:3].sum() - 2, *gates, *([0.2 - term(x, 0)] * has_floor)]

    integer = [True] * 3 + [False] * 4
    return Case(lambda x: sum(term(x, k) for k in range(3)), 0, np.ones(7), excess, integer)


UTILITIES = [
    lambda sinr, p: np.log2(1 + sinr).sum(),
    lambda sinr, p: np.log1p(sinr).min(),
    lambda sinr, p: np.log2(1 + sinr).sum() / (0.3 + p.sum()),
    lambda sinr, p: np.log1p(sinr).sum() - 2 * p.sum(),
    lambda sinr, p: np.sqrt(np.log1p(sinr)).sum(),
    lambda sinr, p: sinr.sum(),
    lambda sinr, p: np.log1p(sinr[0]) - np.log1p(sinr[1:]).sum() + p[1:].sum(),
]


def interfering(seed):
    """Three powers in any unit, most of which interfere with themselves too."""
    random = np.random.default_rng([8, seed])
    unit, noise = 10.0 ** random.choice([0, 0, -9, 5]), 10 ** random.uniform(-3, 0, 3)
    gains = 10 ** random.uniform(-2, 0.5, (3, 3)) * (random.random((3, 3)) < 0.85)
    gains[0, 0] += 1
    signal, lower = random.uniform(0.5, 9, 3), random.choice([0, 0, 0.01], 3)
    utility, rule = UTILITIES[seed % len(UTILITIES)], random.integers(6)

    def sinr(p):
        return signal * p / (gains @ p + noise * unit)

    def excess(p):
        return [
            [],
            [p.sum() / unit - 0.7],
            0.05 - np.log1p(sinr(p)),
            0.05 * (gains @ p / unit + noise) - signal * p / unit,
            [0.1 * unit - p[0], p[1] - 0.5 * unit],
            [0.9 - p.sum() / unit],
        ][rule]

    if seed % 5 == 4:  # In nepers.
        return Case(
            lambda y: utility(sinr(unit * np.exp(y)), np.exp(y)),
            -9,
            np.zeros(3),
            lambda y: excess(unit * np.exp(y)),
        )
    return Case(lambda p: utility(sinr(p), p / unit), lower * unit, np.full(3, unit), excess)


def local_best(case, starts):
    """The best feasible point and its value, by local searches for each setting of the binaries."""
    lower, upper, integer = np.broadcast_arrays(case.lower, case.upper, case.integer)
    random, free, best = np.random.default_rng(0), ~integer, (None, -np.inf)
    for bits in itertools.product((0.0, 1.0), repeat=int(integer.sum())):

        def point(share, bits=bits):
            return np.r_[bits, lower[free] + np.clip(share, 0, 1) * (upper - lower)[free]]

        def room(share):
            return -np.array([*case.excess(point(share)), -1.0])

        for _ in range(starts):
            share = optimize.minimize(
                lambda share: -case.objective(point(share)),
                random.random(free.sum()) ** 2,
                method="SLSQP",
                bounds=[(0, 1)] * free.sum(),
                constraints={"type": "ineq", "fun": room},
                options={"maxiter": 20},
            ).x
            for near in (share, np.where(share < 1e-7, 0, share * (1 - 1e-7)), share + 1e-7):
                if room(near).min() >= 0 and (value := case.objective(point(near))) > best[1]:
                    best = point(near), value
    return best


def traced(case):
    constraints = case.excess and (lambda x: [term <= 0 for term in case.excess(x)])
    problem = monoopt.Problem(
        case.objective, case.lower, case.upper, integer=case.integer, vectorized=False
    )
    return TracedFormula(as_formula(problem, constraints), lambda: None)


def bound_without_points(case, point, value, boxes):
    """The bound of a search that knows only a value a little below that of a feasible point.

    It prunes and tightens as hard as it can, and no point that it finds hides a lost box.
    """
    model = traced(case)
    search = new_search(model.structured(), lambda _: False, lambda: None)
    cutoff = model.to_program(value - 1e-6 * (1 + abs(value)))
    search.accept(point.tolist(), cutoff, cutoff)
    search.advance(boxes)
    return model.from_program(search.bound())
