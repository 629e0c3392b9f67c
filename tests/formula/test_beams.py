"""Beams that enter only through quadratic forms, which the search bounds by their joint range."""

from fractions import Fraction

import beam_families as families
import numpy as np
import pytest
import random_beams
from beam_families import of_beams, power, rayleigh, sinrs

import monoopt
from monoopt.formula.structure.ranks import reduction
from monoopt.formula.structure.spectra import largest_eigenvalue

H, WEIGHTS = families.downlink(3, 3, 0)
COVARIANCES = [np.outer(h.conj(), h) for h in H]
OTHERS = 1 - np.eye(3)


def solved(case, most_nodes):
    result = case.solve(callback=lambda progress: progress.iteration > 200)
    assert result.status == "optimal"
    assert result.counts["nodes"] <= most_nodes
    if case.known is not None:
        assert result.value <= case.known * (1 + 1e-4)
        assert result.bound >= case.known * (1 - 1e-7)
    return result


@pytest.mark.parametrize("seed", range(3))
def test_the_listed_sum_rates_are_reproduced(seed):
    solved(families.sum_rate(4, 4, seed), 150)


def table(entry):
    return lambda w: np.array([[entry(k, w[:, j]) for j in range(3)] for k in range(3)])


POWERS = {
    "abs": lambda w: abs(H @ w) ** 2,
    "conjugate": lambda w: ((H @ w) * (H @ w).conj()).real,
    "parts": lambda w: (H.real @ w.real - H.imag @ w.imag) ** 2 + (H @ w).imag ** 2,
    "vdot": table(lambda k, beam: abs(np.vdot(H[k].conj(), beam)) ** 2),
    "norm": table(lambda k, beam: np.linalg.norm(H[k : k + 1] @ beam) ** 2),
    "matrix": table(lambda k, beam: (beam.conj() @ COVARIANCES[k] @ beam).real),
    "abs of matrix": table(lambda k, beam: abs(np.vdot(beam, COVARIANCES[k] @ beam))),
    "trace": table(lambda k, b: np.trace(COVARIANCES[k] @ np.outer(b, b.conj())).real),
}
RATES = {
    "mask": lambda p: np.log2(1 + sinrs(p)),
    "less the signal": lambda p: np.log1p(np.diag(p) / (1 + p.sum(1) - np.diag(p))) / np.log(2),
    "two logarithms": lambda p: np.log2(1 + p.sum(1)) - np.log2(1 + (p * OTHERS).sum(1)),
    "quotient": lambda p: np.log2((1 + p.sum(1)) / (1 + (p * OTHERS).sum(1))),
    "loop": lambda p: [
        np.log2(1 + 1e-13 * p[k, k] / (1e-13 + sum(1e-13 * p[k, j] for j in range(3) if j != k)))
        for k in range(3)
    ],
}
LIMITS = {
    "norm": lambda w: np.linalg.norm(w) <= 1,
    "trace": lambda w: np.trace(w @ w.conj().T).real <= 1,
    "vdot": lambda w: np.vdot(w, w).real <= 1,
    "columns": lambda w: sum(np.linalg.norm(beam) ** 2 for beam in w.T) <= 1,
}


@pytest.fixture(scope="module")
def plain():
    return solved(families.sum_rate(3, 3, 0), 60)


@pytest.mark.parametrize(
    ("powers", "rates", "limit"),
    [
        (powers, rates, list(LIMITS)[(i + j) % len(LIMITS)])
        for i, powers in enumerate(POWERS)
        for j, rates in enumerate(RATES)
        if powers in ("abs", "matrix") or (i + j) % len(RATES) == 0
    ],
)
def test_each_spelling_takes_as_few_boxes(powers, rates, limit, plain):
    result = monoopt.maximize_formula(
        lambda w: WEIGHTS @ RATES[rates](POWERS[powers](w)),
        variables={"w": monoopt.Complex((3, 3))},
        constraints=LIMITS[limit],
        iteration_limit=9,
    )
    assert result.status == "optimal"
    assert result.counts["nodes"] <= 2 * plain.counts["nodes"]
    assert result.value == pytest.approx(plain.value, rel=1e-4)


@pytest.mark.parametrize("powers", ["abs", "matrix"])
def test_physical_units_change_nothing(powers, plain):
    def objective(w):
        received = 1e-11 * POWERS[powers](w)
        return 2e7 * WEIGHTS @ np.log2(1 + np.diag(received) / (1e-15 + (received * OTHERS).sum(1)))

    result = solved(of_beams(objective, (3, 3), reach=0.01), 2 * plain.counts["nodes"])
    assert result.value == pytest.approx(2e7 * plain.value, rel=1e-4)


def on_the_sphere(w):
    return [power(w) - 1, 0.999 - power(w)]


@pytest.mark.parametrize(
    ("case", "most_nodes"),
    [
        (families.least_rate(3, 3, 0), 100),
        (families.efficiency(3, 2, 0), 100),
        (families.interference_channel(2, 3, 0), 100),
        (of_beams(lambda w: families.rates(H, w).sum(), (3, 3), on_the_sphere), 100),
        (families.gain(64, 8, 0), 1),
        (families.secrecy(32, 4, 0), 5),
    ],
)
def test_other_families_close_in_few_boxes(case, most_nodes):
    solved(case, most_nodes)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_quotient_of_forms_reaches_the_pencils_eigenvalue(is_complex):
    factors = rayleigh(np.random.default_rng(0), 2, 16, 16)
    top, bottom = (it @ it.conj().T if is_complex else it.real @ it.real.T for it in factors)
    result = monoopt.maximize_formula(
        lambda w: (w.conj() @ top @ w).real / (1 + (w.conj() @ bottom @ w).real),
        variables={"w": (monoopt.Complex if is_complex else monoopt.Real)(16)},
        constraints=lambda w: np.linalg.norm(w) <= 1,
        iteration_limit=8,
    )
    largest = np.linalg.eigvals(np.linalg.solve(np.eye(16) + bottom, top)).real.max()
    assert result.status == "optimal"
    assert result.value <= largest * (1 + 1e-12)
    assert largest <= result.bound


def test_a_norm_on_the_sphere_keeps_a_denominator_from_zero():
    factor = rayleigh(np.random.default_rng(1), 4, 6)
    matrix = factor @ factor.conj().T
    result = monoopt.maximize_formula(
        lambda w: 1 / (w.conj() @ matrix @ w).real,
        variables={"w": monoopt.Complex(4)},
        constraints=lambda w: np.vdot(w, w).real == 1,
        iteration_limit=8,
    )
    assert result.status == "optimal"
    assert result.value == pytest.approx(1 / np.linalg.eigvalsh(matrix)[0], rel=1e-4)


def test_an_ellipsoid_limits_its_variables():
    factors = rayleigh(np.random.default_rng(2), 2, 24, 24)
    gain, cost = factors @ factors.conj().swapaxes(1, 2)
    result = monoopt.maximize_formula(
        lambda w: (w.conj() @ gain @ w).real,
        variables={"w": monoopt.Complex(24)},
        constraints=lambda w: (w.conj() @ cost @ w).real <= 1,
        iteration_limit=8,
    )
    assert result.status == "optimal"
    largest = np.linalg.eigvals(np.linalg.solve(cost, gain)).real.max()
    assert result.value == pytest.approx(largest, rel=1e-4)


def test_the_least_power_is_that_of_the_dual_uplink():
    channels, uplink = families.downlink(4, 4, 0)[0], np.zeros(4)
    for _ in range(300):
        inverse = np.linalg.inv(np.eye(4) + (channels.conj().T * uplink) @ channels)
        uplink = 1 / (1.5 * np.diag(channels @ inverse @ channels.conj().T).real)
    result = monoopt.minimize_formula(
        lambda w: power(w),
        variables={"w": monoopt.Complex((4, 4))},
        constraints=lambda w: sinrs(abs(channels @ w) ** 2) >= 2,
        iteration_limit=20,
    )
    assert result.status == "optimal"
    assert result.bound <= uplink.sum() <= result.value * (1 + 1e-9)


def test_a_box_that_cuts_the_ball_is_searched_by_its_variables():
    gains = np.array([3.0, 1.0, 1.0])
    result = monoopt.maximize_formula(
        lambda x: (gains @ x) ** 2, -0.7, [0.7] * 3, constraints=lambda x: x @ x <= 1
    )
    assert result.status == "optimal"
    assert result.value == pytest.approx((2.1 + 2 * np.sqrt(0.255)) ** 2, rel=1e-4)


def test_random_beams_get_no_false_bound():
    statuses = [random_beams.check(seed) for seed in range(25)]
    assert statuses.count("optimal") >= 19


@pytest.mark.parametrize("count", [2, 3, 4])
def test_rank_reduction_holds_the_forms(count):
    factors = rayleigh(np.random.default_rng(count), count, 5, 5)
    covariance, *forms = factors @ factors.conj().swapaxes(1, 2) / 10
    forms = [np.eye(5), *forms]
    beam = reduction(forms, [True] * count, [i < 3 for i in range(count)])(covariance)
    changes = [(beam.conj() @ form @ beam - np.trace(form @ covariance)).real for form in forms]
    assert changes[:3] == pytest.approx([0] * min(count, 3), abs=1e-12)
    assert changes[-1] >= -1e-12


def test_no_reduction_is_claimed_for_one_beam_to_four_users():
    channels = rayleigh(np.random.default_rng(0), 4, 3)
    forms = [np.eye(3), *(np.outer(h, h.conj()) for h in channels)]
    assert reduction(forms, [False] + [True] * 4, [True] + [False] * 4) is None


@pytest.mark.parametrize("estimate", [None, -5.0, 0.0, np.nan])
def test_an_eigenvalue_bound_holds_in_exact_arithmetic(estimate):
    for seed in range(20):
        a, b, c = np.random.default_rng(seed).normal(size=3) * [1, 1e-9, 1e-17]
        most = Fraction(largest_eigenvalue(np.array([[a, b], [b, c]]), estimate))
        first, second = most - Fraction(a), most - Fraction(c)
        assert min(first, second) >= 0
        assert first * second >= Fraction(b) ** 2
