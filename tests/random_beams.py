"""Seeded problems of beams with awkward channels and constraints, checked by a local search."""

from types import SimpleNamespace

import numpy as np
from beam_families import of_beams, power, rayleigh, sinrs
from random_formulas import blind_bound
from scipy.optimize import minimize


def channels(random, users, antennas):
    plain = 3 * rayleigh(random, users, antennas)
    first = np.arange(users)[:, None] == 0
    return [
        plain,
        plain.real + 0j,
        rayleigh(random, users, 1) * plain[0],  # All parallel.
        np.where(first, 2 * plain[-1], plain),
        np.where(first & (users > 1), 0, plain),
        plain * (np.arange(antennas) != 1),
        np.where(first, plain[-1] + 1e-7 * plain, plain),
        plain * 10 ** random.uniform(-4, 3, (users, 1)),
        plain * 10 ** random.uniform(-4, 2, antennas),
    ][random.integers(9)]


def received(random, matrix):
    if random.random() < 0.6:
        return lambda w: abs(matrix @ w) ** 2
    forms = [np.outer(h.conj(), h) for h in matrix]
    return lambda w: np.array([[(b.conj() @ form @ b).real for b in w.T] for form in forms])


def objective(random, powers, users):
    weights = random.uniform(0.2, 2, users)

    def rates(w):
        return np.log2(1 + sinrs(powers(w)))

    return [
        lambda w: weights @ rates(w),
        lambda w: weights @ rates(w),
        lambda w: np.min(weights * rates(w)),
        lambda w: weights @ rates(w) / (0.5 + power(w)),
        lambda w: weights @ rates(w) - 2 * power(w),
        lambda w: np.min(powers(w)[:, 0]),
        lambda w: np.log(1 + powers(w)[0, 0]) - np.log(2 + powers(w)[-1, 0]),
        lambda w: -((powers(w)[0, 0] - 0.5) ** 2) + weights @ powers(w)[:, -1],
    ][random.integers(8)]


def excess(random, powers):
    return [
        lambda w: [power(w) - 1],
        lambda w: [power(w) - 1],
        lambda w: [power(beam) - 0.8 for beam in w.T],
        lambda w: [power(antenna) - 0.5 for antenna in w],
        lambda w: [power(w) - 1, 0.1 - sinrs(powers(w))[-1]],
        lambda w: [power(w) - 1, powers(w)[0].sum() - 0.2],
        lambda w: [power(w) - 1, 0.9 - power(w)],
        lambda w: [power(w) - 1, 0.3 - w[0, 0].real],  # It breaks the structure.
        lambda w: [power(w) - 6],  # So does the box, here.
    ][random.integers(9)]


def draw(seed):
    random = np.random.default_rng([11, seed])
    antennas, users = random.integers(2, 4), random.integers(1, 4)
    powers = received(random, channels(random, users, antennas))
    return of_beams(objective(random, powers, users), (antennas, users), excess(random, powers))


def local_maxima(case, starts):
    inside = {"type": "ineq", "fun": lambda x: -1e-9 - np.array(case.excess(x))}
    box = np.c_[case.lower, case.upper]
    for start in starts:
        found = minimize(
            lambda x: -case.objective(x),
            start,
            method="SLSQP",
            bounds=box,
            constraints=inside,
            options={"maxiter": 15, "ftol": 1e-10},
        )
        yield np.clip(found.x, *box.T)


def check(seed, iterations=8):
    """The status, once neither the search nor one without points has cut off the best point."""
    case = draw(seed)
    result = case.solve(atol=1e-9, iteration_limit=iterations)
    starts = [np.random.default_rng(seed).uniform(-0.3, 0.3, len(case.lower))]
    starts += [] if result.x is None else [result.x]
    points = [x for x in [*starts, *local_maxima(case, starts)] if max(case.excess(x)) <= 0]
    if points:
        witness = max(points, key=case.objective)
        best = case.objective(witness)
        rounding = 1e-13 * (1 + abs(best))
        blind = SimpleNamespace(
            objective=case.objective,
            constraints=lambda x: [term <= 0 for term in case.excess(x)],
            lower=case.lower,
            upper=case.upper,
            integer=False,
            sign=1,
            best=best,
            witness=witness,
            rounding=rounding,
        )
        assert result.bound >= best - rounding, "a false bound"
        assert blind_bound(blind, boxes=20) >= best - rounding, "the best point was cut off"
    return str(result.status)
