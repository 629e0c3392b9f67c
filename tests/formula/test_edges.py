"""Slots of zero length, and poles that cannot matter."""

import numpy as np
import pytest
from scipy import special

import monoopt

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SHARES = np.linspace(1e-6, 1, 100_001)
BEST_RATE = (SHARES * np.log2(1 + 30 * (1 - SHARES) / SHARES)).max()


@pytest.mark.parametrize(
    "rate",
    [
        lambda t, e, s: s * t * np.log2(1 + 30 * e / t),
        lambda t, e, s: s * 2.2 / 1.1 * t * np.log2(1 + 30 * e / t) / 2,
        lambda t, e, s: np.log2(1 + 3e-6 * e / (t * 1e-7)) * s * t,
        lambda t, e, s: (t * 5) * np.log2(1 + 150 * e / (t * 5)) / 5,
        lambda t, e, s: np.log2(1 + 30 * e / t) / (2 - s) * t,
        lambda t, e, s: t / (2 - s) * np.log2(1 + 30 * e / t),
        lambda t, e, s: t * np.log2(1 + 30 * e / t * s),
        lambda t, e, s: t * np.log2(1 + 30 / t * e / (2 - s)),
        lambda t, e, s: t * np.log2(1 + 30 * e / (t * (2 - s))),
        lambda t, e, s: s * t * np.log2(1 + 30 * e / (s * t)),
    ],
)
def test_a_slot_may_be_empty_however_its_factors_are_grouped(rate):
    result = monoopt.maximize_formula(
        lambda x: rate(*x),
        0,
        [1, 1, 1],
        integer=[False, False, True],
        constraints=lambda x: x[0] + x[1] <= 1,
    )
    assert result.status == "optimal"
    assert result.value == pytest.approx(BEST_RATE, rel=1e-3)
    assert result.bound >= BEST_RATE


def switched(x):
    return x[1] * np.log2(1 + 0.5 / x[1]) + (1 - x[0])


def test_a_slot_without_a_feasible_neighbour_takes_the_limit():
    result = monoopt.maximize_formula(
        switched, 0, [1, 1], integer=[True, False], constraints=lambda x: x[1] <= x[0]
    )
    assert (result.status, result.value, result.x.tolist()) == ("optimal", 1, [0, 0])


def test_a_constraint_takes_the_limit_too():
    def rules(x):
        return [x[1] <= x[0], x[1] * np.log2(1 + 0.5 / x[1]) >= 0.3 * x[0]]

    result = monoopt.minimize_formula(
        lambda x: 1 + x.sum(), 0, [1, 1], integer=[True, False], constraints=rules
    )
    assert (result.status, result.value) == ("optimal", 1)


def test_a_limit_is_not_taken_across_a_jump():
    def objective(x):
        return x[0] * np.log1p(x[1] / x[0]) + np.where(x[0] == 0, 1, 5) - 4 * x[0]

    assert monoopt.maximize_formula(objective, 0, [1, 1], integer=[True, False]).value < 1.7


def test_the_bound_covers_a_comparison_with_nan():
    def objective(x):
        return np.where(x[0] * np.log1p(x[1] / x[0]) < 5, 1 + x[0], 7)

    assert monoopt.maximize_formula(objective, 0, [1, 1]).bound >= objective(np.zeros(2)) == 7


def test_a_feasible_neighbour_is_preferred_to_the_limit():
    def objective(x):
        return switched(x) - 400 * x[1] ** 0.5

    result = monoopt.maximize_formula(objective, 0, [1, 1])
    assert result.status == "optimal"
    assert result.value == objective(result.x) == pytest.approx(1)


def test_harvested_energy_over_slots_is_accepted():
    gains, idle = np.array([0.007, 0.01, 0.0002]), special.expit(-2.1)

    def efficiency(x):
        energy = x[1] * 0.024 * (special.expit(150 * (gains * x[0] - 0.014)) - idle) / (1 - idle)
        return (x[2:] * np.log2(1 + gains * energy / (x[2:] * 1e-7))).sum() / (0.5 + x[0] * x[1])

    result = monoopt.maximize_formula(
        efficiency, [0.01, 0, 0, 0, 0], [10, 1, 1, 1, 1], constraints=lambda x: x[1:].sum() <= 1,
        rtol=1e-2,
    )  # fmt: skip
    assert result.status == "optimal"
    assert result.value == efficiency(result.x)


def test_a_strict_constraint_rules_out_a_pole():
    arrivals, price = np.array([0.2, 0.3, 0.1]), np.array([1.0, 2, 3])
    result = monoopt.minimize_formula(
        lambda service: (arrivals / (service - arrivals)).sum(),
        0,
        [3, 3, 3],
        constraints=lambda service: [service > arrivals, price @ service <= 3],
    )
    assert result.status == "optimal"
    assert result.bound <= np.sqrt(arrivals * price).sum() ** 2 / (3 - price @ arrivals)
    assert result.value >= np.sqrt(arrivals * price).sum() ** 2 / (3 - price @ arrivals)


@pytest.mark.parametrize(
    ("objective", "lower", "constraint", "optimum"),
    [
        (lambda x: 1 / x[0] + x[0], 0, (), 2),
        (lambda x: (1 / x + x).sum(), 0, (), 4),
        (lambda x: 1 / x[0] ** 2 + x[0] ** 2, -1, (), 2),
        (lambda x: 1 / (x[0] - 1) + x[0], 0, lambda x: x[0] >= 1, 3),
        (lambda x: 1 / x.prod() + x.sum(), 0, (), 3),
        (lambda x: 1 / np.log1p(x[0]), 0, (), 1 / np.log(3)),
        (lambda x: 1 + x[1] / x[0], 0, lambda x: x[0] > 0, 1),
    ],
)
def test_a_pole_that_cannot_matter_is_allowed(objective, lower, constraint, optimum):
    result = monoopt.minimize_formula(objective, lower, [2, 2], constraints=constraint)
    assert result.status == "optimal"
    assert result.bound <= optimum <= result.value + 1e-12


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: 1 / (x[0] - 1),  # It is worse on one side only.
        lambda x: -1 / (x[0] - 1),
        lambda x: -1 / (x[0] - 2),  # NumPy gives -inf at the pole itself.
        lambda x: x[1] / x[0],  # It takes any value near 0 / 0.
    ],
)
def test_a_pole_that_may_be_better_is_refused(objective):
    with pytest.raises(monoopt.InputError, match="pole"):
        monoopt.minimize_formula(objective, 0, [2, 2])


@pytest.mark.parametrize("noise", [1.0, 0.1])
def test_a_slot_may_be_empty_in_a_rate_that_is_one_quotient(noise):
    result = monoopt.maximize_formula(
        lambda x: x[0] * np.log2((noise * x[0] + 30 * noise * x[1]) / (noise * x[0])),
        0,
        [1, 1],
        constraints=lambda x: x.sum() <= 1,
    )
    assert result.status == "optimal"
    assert result.value - 1e-8 <= BEST_RATE <= result.bound


@pytest.mark.parametrize(
    ("delay", "is_stable"),
    [
        (lambda mu, load: 1 / (mu - load), lambda mu, load: load / mu < 1),
        (lambda mu, load: 1 / (mu - 3), lambda mu: 3 / mu < 1),
        (lambda mu, load: 1 / mu / (1 - load / mu), lambda mu, load: load < mu),
    ],
)
def test_a_quotient_rules_out_the_pole_of_a_difference_and_the_reverse(delay, is_stable):
    result = monoopt.minimize_formula(
        lambda mu, load: delay(mu, load) + mu - 2 * load,
        variables={"mu": monoopt.Real((), 0, 5), "load": monoopt.Real((), 1, 3)},
        constraints=is_stable,
    )
    assert result.status == "optimal"
    assert result.bound <= -1 <= result.value + 1e-12


@pytest.mark.parametrize(
    "constraint",
    [lambda x: ~(x + 0 * np.sqrt(x) < 1), lambda x: np.fmin(1 - x + 0 * np.sqrt(x), x + 1) <= 0],
)
def test_a_root_that_cancels_may_still_let_nan_meet_a_constraint(constraint):
    with pytest.raises(monoopt.InputError, match="leaves its domain"):
        monoopt.minimize_formula(lambda x: (x[0] + 3) ** 2, -5, [5], constraints=constraint)


def test_nan_in_a_comparison_that_limits_decide_is_not_called_infeasible():
    def is_met(x):  # NaN takes the second branch, where x[1] = 0.5 meets it.
        return np.where(np.sqrt(x[0]) <= 9, 5.0, 1.0) * np.exp(x[1]) == np.exp(0.5)

    with pytest.raises(monoopt.InputError, match="leaves its domain"):
        monoopt.maximize_formula(np.sum, [-1, 0], [1, 1], constraints=is_met)
