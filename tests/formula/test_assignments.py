"""Terms that binaries switch, sums of many slots, and powers that interfere with themselves."""

import itertools

import assignment_families as families
import attrs
import numpy as np
import pytest
import random_assignments
from formula_families import Case, rayleigh
from random_assignments import bound_without_points, local_best, traced


def solved(case, most_nodes, **keywords):
    result = case.solve(time_limit=20, **keywords)
    assert result.status == "optimal"
    assert result.counts["nodes"] <= most_nodes
    if case.known is not None:
        assert result.value <= case.known * (1 + 1e-4)
        assert result.bound >= case.known * (1 - 1e-8)
    return result


def water_filling(gains):
    gains = np.sort(gains)[::-1]
    levels = (1 + np.cumsum(1 / gains)) / np.arange(1, len(gains) + 1)
    used = (levels > 1 / gains).sum()
    return np.log2(levels[used - 1] * gains[:used]).sum() if used else 0.0


def test_an_assignment_agrees_with_enumeration():
    gains = families.ofdma_gains(3, 6, 0)
    best = max(
        sum(water_filling(gains[k, np.array(owners) == k]) for k in range(3))
        for owners in itertools.product(range(3), repeat=6)
    )
    solved(attrs.evolve(families.ofdma(3, 6, 0), known=best), 30)


GAINS = families.ofdma_gains(4, 16, 0)
# The rates, and what must not be positive.
ASSIGNMENTS = {
    "where": lambda s, p: (np.where(s, np.log2(1 + GAINS * p), 0), p.sum(1) - 1),
    "where above": lambda s, p: (np.where(s > 0.5, np.log2(1 + GAINS * p), 0), p.sum(1) - 1),
    "inside": lambda s, p: (np.log2(1 + GAINS * s * p), p.sum(1) - 1),
    "inside and spent": lambda s, p: (np.log2(1 + GAINS * s * p), (s * p).sum(1) - 1),
    "spent": lambda s, p: (s * np.log2(1 + GAINS * p), (s * p).sum(1) - 1),
    "big M": lambda s, p: (np.log2(1 + GAINS * p), [*(p - s).ravel(), *(p.sum(1) - 1)]),
    "both": lambda s, p: (s * np.log2(1 + GAINS * p), [*(p - s).ravel(), *(p.sum(1) - 1)]),
    "two logarithms": lambda s, p: (s * (np.log2(1 / GAINS + p) + np.log2(GAINS)), p.sum(1) - 1),
}


@pytest.mark.parametrize("is_negated", [False, True])
@pytest.mark.parametrize("spelling", ASSIGNMENTS)
def test_each_spelling_of_an_assignment_takes_few_boxes(spelling, is_negated):
    def parts(x):
        s, p = x.reshape(2, *GAINS.shape)
        s = 1 - s if is_negated else s
        rates, excess = ASSIGNMENTS[spelling](s, p)
        return rates.sum(), [*excess, *(s.sum(0) - 1)]

    case = families.switched(lambda x: parts(x)[0], lambda x: parts(x)[1], 64, 64)
    assert solved(case, 60).value == pytest.approx(62.2772, rel=1e-4)


LOCAL, BAND, SNR = families.offloading_data(20, 0)
OFFLOADING = {
    "products": lambda s, t, a: (
        (1 - s) * LOCAL * a ** (1 / 3) + s * BAND * t * np.log2(1 + SNR * a / t)
    ),
    "where": lambda s, t, a: np.where(s, BAND * t * np.log2(1 + SNR * a / t), LOCAL * np.cbrt(a)),
    "inside": lambda s, t, a: (
        LOCAL * ((1 - s) * a) ** (1 / 3) + BAND * t * np.log2(1 + SNR * s * a / t)
    ),
    "difference": lambda s, t, a: (
        LOCAL * a ** (1 / 3) + s * (BAND * t * np.log2(1 + SNR * a / t) - LOCAL * a ** (1 / 3))
    ),
}


@pytest.mark.parametrize("spelling", OFFLOADING)
def test_both_states_of_a_switch_share_their_argument(spelling):
    def objective(x):
        return OFFLOADING[spelling](x[:20], x[20:40], x[40]).sum()

    solved(attrs.evolve(families.offloading(20, 0), objective=objective), 80)


def test_many_slots_are_bounded_by_tangents_and_not_by_splits():
    solved(families.wpcn(30, 0), 300)


SIGNAL, INTERFERENCE, NOISE = families.cell_free_data(12, 0)
RATES = {
    "quotient": lambda p, noise: np.log2(1 + SIGNAL * p / noise),
    "log1p": lambda p, noise: np.log1p(p / (noise / SIGNAL)) / np.log(2),
    "two logarithms": lambda p, noise: np.log2(noise + SIGNAL * p) - np.log2(noise),
    "total": lambda p, noise: np.log2((noise + SIGNAL * p) / noise),
}


@pytest.mark.parametrize("spelling", RATES)
def test_each_spelling_of_a_rate_is_searched_in_logarithms(spelling):
    def objective(p):
        return RATES[spelling](p, INTERFERENCE @ p + NOISE).sum()

    solved(attrs.evolve(families.cell_free(12, 0), objective=objective), 40)


@pytest.mark.parametrize(
    "excess",
    [lambda p: 0.01 * (INTERFERENCE @ p + NOISE) - SIGNAL * p, lambda p: [*(1e-6 - p), p[0] - 1]],
)
def test_linear_lower_limits_suit_logarithms(excess):
    solved(attrs.evolve(families.cell_free(12, 0), excess=excess, known=None), 60)


def test_powers_in_decibels_are_logarithms_already():
    case = families.cell_free(12, 0)
    solved(Case(lambda x: case.objective(10 ** (x / 10)), -90, np.zeros(12), known=case.known), 60)


def test_limits_that_are_constraints_suit_logarithms():
    case = attrs.evolve(families.cell_free(12, 0), lower=-np.inf, upper=np.full(12, np.inf))
    solved(attrs.evolve(case, excess=lambda p: [*-p, *(p - 1)]), 200)


OWN = np.array(
    [
        [0.99, 6.7e-06, 6.1e-07, 4.8e-07],
        [0.12, 0.3, 0.0013, 0.0046],
        [7.5e-06, 2.2e-05, 0.42, 9.3e-06],
        [4.5e-05, 0.00021, 8.8e-06, 0.68],
    ]
)


def own_rates(p):
    return np.log2(1 + p / (OWN @ p + [3.3e-05, 0.0086, 0.00049, 0.00089]))


def test_a_power_that_interferes_with_itself_needs_few_boxes():
    solved(Case(lambda p: own_rates(p).sum(), 0, np.ones(4), known=6.13238), 10)


def test_it_is_divided_out_where_logarithms_do_not_suit():
    solved(Case(lambda p: own_rates(p).sum() + np.sin(p[0]), 0, np.ones(4)), 200)


@pytest.mark.parametrize("price", [1e5, 3.0])
def test_a_power_of_zero_stays_covered(price):
    """At the higher price the optimum is zero, which the shifts alone could never prove."""
    case = Case(lambda p: own_rates(p).sum() - price * p.sum() - 1e5 * p[2], 0, np.ones(4))
    result = solved(case, 3000, rtol=1e-7, atol=1e-13)
    assert result.x[2] == pytest.approx(0, abs=1e-11)
    assert result.bound >= case.objective(result.x * [1, 1, 0, 1])


def test_a_faint_own_term_leaves_the_program_alone():
    gains = rayleigh(6, 0, None)
    signal = np.diag(gains)
    cross = gains - 0.99 * np.diag(signal)
    model = traced(Case(lambda p: np.log1p(signal * p / (cross @ p + 0.01)).sum(), 0, np.ones(6)))
    assert model.structured() is model.program


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("make", "seed"),
    [(random_assignments.switching, seed) for seed in range(18)]
    + [(random_assignments.interfering, seed) for seed in range(21)],
)
def test_no_bound_is_below_a_local_search(make, seed):
    case = make(seed)
    point, value = local_best(case, 1)
    result = case.solve(rtol=1e-6, time_limit=20)
    if point is None and result.status == "infeasible":
        return
    assert result.status == "optimal"
    assert result.bound >= value
    point, value = (result.x, result.value) if result.value > value else (point, value)
    assert bound_without_points(case, point, value, 200) >= value
