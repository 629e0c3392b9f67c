"""Seeded random problems in moduli, checked against enumeration or a local search.

The channels may be rank-deficient, parallel, zero or badly scaled. Limits, constraints and
equations may break the symmetry, some of them only just.
"""

import itertools
from types import SimpleNamespace

import numpy as np
from phase_families import rayleigh

import monoopt
from monoopt.formula.model import TracedFormula
from monoopt.formula.problem import as_formula
from monoopt.formula.searching import new_search

MOST_ITERATIONS = 13  # Each doubles the boxes.
# Each takes the powers along its first axis.
UTILITIES = [
    lambda p: np.min(p, axis=0),
    lambda p: np.min(np.sqrt(p + 1e-3), axis=0),
    lambda p: np.sum(p, axis=0),
    lambda p: 1 + p[0] - 2 * p[-1],
    lambda p: -1 - np.max(p, axis=0),
    lambda p: np.log2(1 + 5 * p[0] / (1 + p[-1])) + np.log2(1 + 5 * p[-1] / (1 + p[0])) + 0.1,
    lambda p: np.sum(np.log(1 + p), axis=0) + 0.1,
]


def channels(random, forms, size):
    h, kind = rayleigh(random, forms, size), random.integers(9)
    if kind == 0:
        h[-1] = h[0] * random.choice([1, 1j, 0.3 - 2j, 1 + 1e-9j])
    elif kind == 1:
        h = np.outer(h[:, 0], h[0])
    elif kind == 2:
        h[:, random.integers(size)] = 0
    elif kind == 3:
        h *= random.random(h.shape) < 0.6
    elif kind == 4:
        h *= 10.0 ** random.integers(-5, 2, size)
    elif kind == 5:
        h = np.exp(1j * np.outer(random.uniform(-3, 3, forms), np.arange(size)))
    return h.real + 0j if kind == 6 else h


def phases(random, size):
    """A box of angles or levels, and the unknowns at its points."""
    levels = random.choice([0, 0, 0, 2, 3, 4])
    signs = random.choice([1, -1], size) if random.random() < 0.2 else np.ones(size)
    steps = signs * (2 * np.pi / levels if levels else random.choice([1, 1, 2 * np.pi]))
    lower = np.full(size, random.choice([0, -1]) * (1 if levels else np.pi / abs(steps[0])), float)
    upper = lower + (levels - 1 if levels else 2 * np.pi / abs(steps[0]))
    if random.random() < 0.3:
        upper[0] -= 1 if levels else (upper[0] - lower[0]) * random.choice([1e-3, 0.5, 0.9, 1])
    return lower, upper, bool(levels), lambda x: np.exp(1j * (steps * x.T).T)


def beams(random, size):
    limit = np.full(2 * size, random.choice([1, 1, 1, 0.999, 0.6, 50]), float)
    lower = np.where(np.arange(2 * size) == 0, random.choice([-1, -1, -1, -0.2, 0]), -1) * limit
    if random.random() < 0.5:
        return lower, limit, False, lambda x: x[::2] + 1j * x[1::2]
    return lower, limit, False, lambda x: x[:size] - 1j * x[size:]


def draw(seed):
    random = np.random.default_rng(seed)
    is_beam = random.random() < 0.45
    size, forms = random.integers(2, 4 if is_beam else 8), random.integers(1, 5 if is_beam else 3)
    lower, upper, integer, unknowns = (beams if is_beam else phases)(random, size)
    h, unit = channels(random, forms, size), 10.0 ** random.choice([0, 0, -8, 6])
    direct = rayleigh(random, forms) * random.choice([0, 0, 1e-7, 1] if is_beam else [0, 1, 1])
    h, is_matrix = unit * np.column_stack([h, direct]), random.random() < 0.25

    def powers(x):
        w = np.concatenate([unknowns(x), np.ones((1, *x.shape[1:]))])
        if is_matrix:
            rows = [(w.conj() * (np.outer(it.conj(), it) @ w)).sum(axis=0).real for it in h]
            return np.array(rows) / unit**2
        return abs(h @ w) ** 2 / unit**2

    utility, tilt = UTILITIES[random.integers(len(UTILITIES))], random.choice([0, 0, 0, 0, 1e-2])
    excesses = [lambda x: (x * x).sum(axis=0) - 1] if is_beam else []
    kind, middle = random.integers(8), (lower + upper) / 2
    level = np.median(powers(random.uniform(lower, upper, (99, len(lower))).T)[-1]) / 2
    if kind == 0:
        excesses.append(lambda x: x[0] - x[1] - middle[0] + middle[1] + 0.1)
    elif kind == 1 and is_beam:
        excesses.append(lambda x: x[0] ** 2 + 1.5 * x[1] ** 2 - 0.2)
    elif kind == 2:
        excesses.append(lambda x: powers(x)[-1] - level)
    elif kind == 3:
        excesses.append(lambda x: unknowns(x)[0].real + 0.3)
    case = SimpleNamespace(lower=lower, upper=upper, integer=integer, excesses=excesses)
    case.objective = lambda x: utility(powers(x)) + tilt * x[0]
    case.pinned = np.floor(middle[1]) if kind == 4 else None
    case.best, case.witness = (enumerated if integer else searched)(case, random)
    return case


def values(case, points):
    """Of points in columns, which an equation moves. They are minus infinity outside a margin."""
    if case.pinned is not None:
        points[1] = case.pinned
    is_inside = np.all([excess(points) <= -1e-12 for excess in case.excesses], axis=0)
    return np.where(is_inside, case.objective(points), -np.inf)


def enumerated(case, _):
    ranges = [np.arange(a, b + 1) for a, b in zip(case.lower, case.upper, strict=True)]
    points = np.array([*itertools.product(*ranges)]).T
    found = values(case, points)
    return found.max(), points[:, found.argmax()]


def searched(case, random):
    """An evolution strategy, whose steps shrink."""
    box = case.lower[:, None], case.upper[:, None]
    width = np.minimum(box[1] - box[0], 7)
    points = np.clip(width * random.uniform(-1, 1, (len(width), 1200)) * random.random(1200), *box)
    for step in np.geomspace(0.3, 1e-4, 30):
        parents = points[:, np.argsort(-values(case, points))[:15]]
        children = np.tile(parents, 20) + step * width * random.normal(size=(len(width), 300))
        points = np.clip(np.hstack([parents, children]), *box)
    found = values(case, points)
    return found.max(), points[:, found.argmax()]


def constraints(case):
    stated = [lambda x, excess=excess: excess(x) <= 0 for excess in case.excesses]
    return stated + ([] if case.pinned is None else [lambda x: x[1] == case.pinned])


def check(seed):
    """Assert that the bound is true, and return whether the gap closed."""
    case = draw(seed)
    result = monoopt.maximize_formula(
        case.objective,
        case.lower,
        case.upper,
        constraints=constraints(case),
        integer=case.integer,
        rtol=1e-4,
        atol=1e-6,
        callback=lambda progress: progress.iteration >= MOST_ITERATIONS,
    )
    assert result.bound >= case.best - 1e-12 * (1 + abs(case.best)), seed
    return result.proven or result.status == "infeasible"


def check_denied(seed):
    """Assert that a search whose cutoff is just below the best value keeps that within its bound.

    Return whether there was such a value.
    """
    case = draw(seed)
    if case.best == -np.inf:
        return False
    problem = monoopt.Problem(
        case.objective, case.lower, case.upper, integer=case.integer, vectorized=False
    )
    model, judged = TracedFormula(as_formula(problem, constraints(case)), lambda: None), []

    def judge(point):  # A box that is one point is left to the judge.
        if all(variable.low == variable.high for variable in model.program.variables):
            judged.append(model.value(np.array(point)))
        return True

    size = 1 + abs(case.best)
    cutoff = model.to_program(float(case.best - 1e-9 * size))
    search = new_search(model.structured(), judge, lambda: None)
    search.accept(case.witness.tolist(), cutoff, cutoff)
    search.advance(400)
    assert max([model.from_program(search.bound()), *judged]) >= case.best - 1e-12 * size, seed
    return True
