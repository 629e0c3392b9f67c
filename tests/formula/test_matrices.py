"""Formulas with determinants, inverses and linear systems, from the trace to the proof."""

import itertools

import matrix_families as families
import numpy as np
import pytest
import scipy.linalg
from matrix_families import covariance, log2det, mmse_rates, rayleigh
from numpy.linalg import det, inv, slogdet, solve
from scipy import optimize

import monoopt
from monoopt.formula.model import TracedFormula

USERS = 4
CHANNELS, WEIGHTS = families.uplink(USERS, 3, 0)
EYE = np.eye(3)


def adjoint(matrix):
    return matrix.conj().T


@pytest.mark.parametrize(
    ("key", "seed", "most_nodes"),
    [
        (("sic_efficiency", 16, 8), 0, 3),
        (("mmse_sum_rate", 8, 4), 2, 1200),
        (("mmse_max_min", 8, 4), 2, 3000),
        (("mimo_interference", 8, 4), 2, 5000),
        (("sensor_selection", 40, 8), 2, 600),
        (("sensor_selection", 40, 8), 1, 20_000),  # Cuts would starve this one of tangents.
    ],
)
def test_known_optima(key, seed, most_nodes):
    result, optimum = families.make(*key, seed).solve(), families.OPTIMA[key][seed]
    assert result.proven
    assert result.value - 1e-4 * abs(optimum) <= optimum <= result.bound + 1e-6
    assert result.counts["nodes"] <= most_nodes


# One user's rate from their power and channel, their signal, the noise with interference, and all.
SPELLINGS = {
    "inv": lambda p, h, s, n, t: np.log2(1 + np.real(p * h.conj() @ inv(n) @ h)),
    "vdot": lambda p, h, s, n, t: np.log1p(p * abs(np.vdot(h, solve(t - s, h)))) / np.log(2),
    "complex": lambda p, h, s, n, t: np.real(np.log2(1 + p * (h.conj() @ solve(n, h)))),
    "SciPy": lambda p, h, s, n, t: np.log2(
        1 + p * (h.conj() @ scipy.linalg.solve(n, h, assume_a="pos")).real
    ),
    "trace": lambda p, h, s, n, t: np.log2(1 + np.trace(np.linalg.matrix_power(n, -1) @ s).real),
    "error": lambda p, h, s, n, t: -np.log2(1 - p * (h.conj() @ solve(t, h)).real),
    "difference": lambda p, h, s, n, t: np.log2(det(t).real) - np.log2(abs(det(n))),
    "logarithms": lambda p, h, s, n, t: np.real(np.log2(det(n + s)) - np.log2(det(n))),
    "ratio": lambda p, h, s, n, t: np.log2((det(t) / scipy.linalg.det(t - s)).real),
    "whitened": lambda p, h, s, n, t: np.log2(det(EYE + s @ inv(n)).real),
    "solved": lambda p, h, s, n, t: slogdet(EYE + solve(n, s)).logabsdet / np.log(2),
    "quotient": lambda p, h, s, n, t: np.log2(abs(det(t @ inv(n)))),
    "sandwich": lambda p, h, s, n, t: log2det(1 + p * h.conj()[None] @ inv(n) @ h[:, None]),
}


@pytest.fixture(scope="module")
def plain():
    return monoopt.maximize_formula(lambda p: WEIGHTS @ mmse_rates(CHANNELS, p), 0, np.ones(USERS))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_of_a_rate_is_as_fast_in_tiny_units(spelling, plain):
    noise = 1e-13
    channels = np.sqrt(noise) * CHANNELS

    def objective(p):
        signals = [p[k] * np.outer(h, h.conj()) for k, h in enumerate(channels.T)]
        total = noise * EYE + channels @ np.diag(p) @ adjoint(channels)
        return WEIGHTS @ [
            SPELLINGS[spelling](
                p[k], h, signals[k], noise * EYE + sum(signals[:k] + signals[k + 1 :]), total
            )
            for k, h in enumerate(channels.T)
        ]

    result = monoopt.maximize_formula(objective, variables={"p": monoopt.Real(USERS, 0, 1)})
    assert result.proven
    assert result.value == pytest.approx(plain.value, rel=1e-4)
    assert result.counts["nodes"] <= 1.5 * plain.counts["nodes"]


def awkward_channels(random):
    """Some are parallel, zero, in a subspace, or far weaker or stronger than the rest."""
    channels = 3 * rayleigh(random, random.integers(2, 4), USERS)
    for flaw in random.integers(6, size=2):
        if flaw == 0:
            channels[:, 0] = (1 + 2j) * channels[:, 1]
        elif flaw == 1:
            channels[:, 2] = 0
        elif flaw == 2:
            channels[0] = channels[1]
        elif flaw == 3:
            channels *= 10 ** random.uniform(-3, 1, USERS)
        elif flaw == 4:
            channels = channels.real + 0j
    return channels if channels.imag.any() else channels.real


def random_problem(seed):
    """An objective, how far each constraint is exceeded, and whether the powers are switches."""
    random = np.random.default_rng([27, seed])
    h, g = awkward_channels(random), awkward_channels(random)
    weights, prices = random.uniform(-0.5, 1.5, USERS), random.uniform(0, 2, USERS)
    objectives = [
        lambda p: weights @ mmse_rates(h, p),
        lambda p: abs(weights) @ mmse_rates(h, p) / (1 + prices @ p),
        lambda p: log2det(covariance(h, p)) - log2det(covariance(g, 1 - p / 2)) - prices @ p,
        lambda p: log2det(covariance(h, p)) - log2det(covariance(g, p**2)),
        lambda p: weights[0] * np.trace(inv(covariance(h, p))).real - weights @ p / 9,
        lambda p: inv(covariance(h, p))[0, 1].real + solve(covariance(g, p), g[:, 3])[0].imag,
    ]
    excesses = [
        lambda p: [p.sum() - 5],
        lambda p: [prices @ p - 1],
        lambda p: [0.2 - mmse_rates(h, p)[3], p.sum() - 3],
        lambda p: [log2det(covariance(g, p)) - 3],
    ]
    return objectives[seed % 6], excesses[random.integers(4)], random.random() < 0.3


def best_found(objective, excess, is_whole):
    """The best feasible value at the corners, and after local searches."""
    points = list(np.array(list(itertools.product((0.0, 1.0), repeat=USERS))))
    inside = {"type": "ineq", "fun": lambda p: -1e-8 - np.array(excess(p))}
    for start in () if is_whole else np.random.default_rng(0).random((3, USERS)):
        found = optimize.minimize(
            lambda p: -objective(p), start, bounds=[(0, 1)] * USERS, constraints=inside
        )
        points.append(np.clip(found.x, 0, 1))
    return max((objective(p) for p in points if max(excess(p)) <= 0), default=-np.inf)


def check(seed):
    """Assert that the bound is true, and return whether the search ended."""
    objective, excess, is_whole = random_problem(seed)
    case = families.Case(objective, 0, np.ones(USERS), excess, is_whole, atol=1e-6)
    result = case.solve(iteration_limit=14)
    assert result.bound >= best_found(objective, excess, is_whole) - 1e-12
    assert result.x is None or max(excess(result.x)) <= 0
    return result.status in ("optimal", "infeasible")


def test_no_bound_is_false_for_awkward_channels():
    assert sum(map(check, range(18))) >= 16


@pytest.mark.parametrize("seed", range(6))
def test_a_search_that_is_denied_its_best_points_proves_nothing_below_them(seed, monkeypatch):
    objective, excess, _ = random_problem(100 + seed)
    case = families.Case(objective, 0, np.ones(USERS), excess, False, atol=1e-6)
    best = case.solve(iteration_limit=12).value
    most, accepts = best - 0.01 * abs(best) - 1e-4, TracedFormula.accepts
    monkeypatch.setattr(
        TracedFormula, "accepts", lambda it, x: objective(x) < most and accepts(it, x)
    )
    denied = case.solve(iteration_limit=9)
    assert denied.value <= most
    assert denied.bound >= best


def test_a_design_whose_matrix_may_be_singular():
    """Kiefer and Wolfowitz: at the D-optimal design, no variance is above the order."""
    result = monoopt.maximize_formula(
        lambda w: slogdet((CHANNELS * w) @ adjoint(CHANNELS))[1],
        0,
        np.ones(USERS),
        constraints=lambda w: w.sum() <= 1,
        rtol=1e-7,
    )
    variances = adjoint(CHANNELS) @ solve((CHANNELS * result.x) @ adjoint(CHANNELS), CHANNELS)
    assert result.proven
    assert variances.diagonal().real.max() == pytest.approx(3, rel=1e-2)


def capacity(channels):
    """By water-filling, for a power of 1 and two streams."""
    floors = np.linalg.svd(channels, compute_uv=False) ** -2
    level = min((1 + floors.sum()) / 2, 1 + floors[0])
    return np.log2(np.maximum(level / floors, 1)).sum()


def test_a_covariance_matrix_that_only_the_constraints_keep_semidefinite():
    h = CHANNELS[:, :2]

    def rate(x):
        q = np.array([[x[0], x[2] + 1j * x[3]], [x[2] - 1j * x[3], x[1]]])
        return np.log2(det(EYE + h @ q @ adjoint(h)).real)

    def constraints(x):
        return [x[0] + x[1] <= 1, x[2] ** 2 + x[3] ** 2 <= x[0] * x[1]]

    result = monoopt.maximize_formula(rate, [0, 0, -1, -1], 1, constraints=constraints)
    assert result.proven
    assert result.value <= capacity(h) <= result.bound
    assert result.counts["nodes"] < 50
    with pytest.raises(monoopt.InputError, match="leaves its domain"):
        monoopt.maximize_formula(rate, [0, 0, -1, -1], 1, constraints=lambda x: x[0] + x[1] <= 1)


@pytest.mark.parametrize(
    "square", [lambda h, v: (h @ v) @ adjoint(h @ v), lambda h, v: h @ v @ adjoint(v) @ adjoint(h)]
)
def test_a_precoder_is_positive_by_construction(square):
    h = CHANNELS[:, :2]
    result = monoopt.maximize_formula(
        lambda v: np.log2(det(EYE + square(h, v)).real),
        variables={"v": monoopt.Complex((2, 2))},
        constraints=lambda v: np.sum(abs(v) ** 2) <= 1,
        iteration_limit=12,
    )
    assert 0.99 * capacity(h) <= result.value <= capacity(h) <= result.bound < 1.5 * capacity(h)


def test_a_square_with_a_direct_path_is_positive_by_construction():
    def rate(angles):
        h = CHANNELS[:2, 2:] + CHANNELS[1:, :2] @ np.diag(np.exp(1j * angles)) @ CHANNELS[:2, 1:3]
        return np.log2(det(np.eye(2) + h @ adjoint(h)).real)

    result = monoopt.minimize_formula(rate, 0, [2 * np.pi] * 2, rtol=1e-2)
    assert result.proven
    assert result.bound <= min(map(rate, np.random.default_rng(0).uniform(0, 7, (500, 2))))


@pytest.mark.parametrize("upper", [5, np.inf])
def test_coloured_noise_and_powers_without_a_limit(upper):
    noise = covariance(CHANNELS[::-1], np.ones(USERS) / 9)

    def objective(p):
        signal = (CHANNELS * p) @ adjoint(CHANNELS)
        return np.log2(det(EYE + signal @ inv(noise)).real) - p.sum()

    result = monoopt.maximize_formula(objective, 0, np.full(USERS, upper))
    local = optimize.minimize(lambda p: -objective(p), np.ones(USERS), bounds=[(0, 5)] * USERS)
    assert result.proven
    assert result.value - 1e-6 <= -local.fun <= result.bound


def test_the_least_power_for_rates_without_a_limit():
    result = monoopt.minimize_formula(
        np.sum, 0, np.full(USERS, np.inf), constraints=lambda p: mmse_rates(CHANNELS, p) >= 1
    )
    p = np.ones(USERS)
    for _ in range(200):  # Yates's iteration.
        p = p / (2 ** mmse_rates(CHANNELS, p) - 1)
    assert result.proven
    assert result.bound <= p.sum() <= result.value + 1e-9


@pytest.mark.parametrize("upper", [2e16, np.inf])
@pytest.mark.parametrize("exponent", [1, 2])
def test_a_small_unit_does_not_make_a_term_rounding(exponent, upper):
    unit, term = 1e-16 ** (1 / exponent), np.array([[2, 1], [1, 2]]) / 3
    result = monoopt.minimize_formula(
        lambda x: unit * x[0],
        0,
        [upper],
        constraints=lambda x: det(np.eye(2) - (unit * x[0]) ** exponent * term) <= -0.25,
    )
    assert result.proven
    assert result.value**exponent == pytest.approx(1.5, rel=1e-3)


def test_the_sign_of_a_singular_matrix_is_zero():
    def objective(p):
        sign, logarithm = slogdet(p[0] * np.ones((2, 2)) + p[1] * np.array([[1, -1], [-1, 1]]))
        return np.where(sign > 0, logarithm, 1)

    assert monoopt.maximize_formula(objective, 0, [0.1, 0.1], iteration_limit=5).bound >= 1


def test_an_error_covariance_carries_what_its_signal_has_beyond_rank_one():
    """The faint part is below the eigenvalues' rounding, but a high SNR magnifies it."""
    strong, faint = 2.0**20, 2.0**-30
    term = np.array([[strong, 0, 0], [0, 0, 0], [0, 0, 0]])
    noise = np.array([[1, 0, 0], [0, 2, 1], [0, 1, 2]])

    def rate(p):
        signal = term + np.diag([0, faint, 0])
        return -np.log(1 - p[0] * np.trace(inv(noise + p[0] * term) @ signal))

    result = monoopt.maximize_formula(rate, 0, [1], iteration_limit=3)
    assert result.bound >= rate([1.0]) > np.log1p(strong) + 5e-4


GRAMS = {
    "columns": lambda g, p: slogdet(np.eye(8) + g @ np.diag(p))[1],
    "rows": lambda g, p: np.log(det(np.eye(8) + p[:, None] * g).real),
    "roots": lambda g, p: slogdet(np.eye(8) + np.diag(p**0.5) @ g @ np.diag(np.sqrt(p)))[1],
    "noise": lambda g, p: np.log(abs(det(3 * np.eye(8) + 3 * g * p))) - 8 * np.log(3),
}


@pytest.mark.parametrize("spelling", GRAMS)
@pytest.mark.parametrize("antennas", [1, 3, 9])
def test_a_gram_matrix_times_the_powers_of_near_and_far_users(antennas, spelling):
    random = np.random.default_rng(antennas)
    h = rayleigh(random, antennas, 8) * np.geomspace(0.01, 300, 8) * (np.arange(8) != 2)
    scales = random.uniform(0.1, 3, 8)
    result, plain = (
        monoopt.maximize_formula(lambda p, it=it: it(scales * p) - p.sum(), 0, np.ones(8))
        for it in (
            lambda p: GRAMS[spelling](adjoint(h) @ h, p),
            lambda p: slogdet(covariance(h, p))[1],
        )
    )
    assert result.proven
    assert result.counts["nodes"] <= 3
    assert max(result.value, plain.value) <= min(result.bound, plain.bound)


def test_amplitudes_around_a_gram_matrix_keep_their_signs():
    gram = np.full((3, 3), 0.9) + 0.1 * EYE

    def objective(x):
        scaled = np.outer(x, x) * gram
        scaled[0, 1] = scaled[1, 0] = 0.9 * abs(x[0]) * x[1]
        return -det(EYE + scaled)

    result = monoopt.maximize_formula(objective, [-3, 2, 2], [-2, 3, 3], iteration_limit=3)
    assert result.bound >= objective(np.array([-3.0, 3, 3])) > 0


def test_a_limit_on_a_precoders_norm_closes_as_one_on_its_power():
    h = CHANNELS[:, :2]
    result = monoopt.maximize_formula(
        lambda v: log2det(EYE + (h @ v) @ adjoint(h @ v) / 4),
        variables={"v": monoopt.Complex((2, 2))},
        constraints=lambda v: 3 * np.linalg.norm(v) <= 6,
        rtol=1e-2,
        iteration_limit=12,
    )
    assert result.proven
    assert result.value <= capacity(h) <= result.bound


def test_an_indefinite_determinant_is_written_out():
    result = monoopt.minimize_formula(lambda x: det([[x[0], x[1]], [x[1], x[2]]]), -1, [1, 2, 1])
    assert (result.status, result.value) == ("optimal", pytest.approx(-5))


def test_a_constant_system_is_solved_to_the_last_digit():
    hilbert, exact = scipy.linalg.hilbert(5), scipy.linalg.invhilbert(5)
    result = monoopt.maximize_formula(lambda x: solve(hilbert, x)[0], 0, np.ones(5))
    assert result.value == pytest.approx(np.maximum(exact[0], 0).sum())


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda x: det(np.eye(6) + x[0] * np.tri(6)), "any other may have at most 5 rows"),
        (lambda x: det(np.eye(33) + x[0] * np.ones((33, 33))), "33 rows, and the limit is 32"),
        (lambda x: inv([[x[0], 0.5], [0.5, x[1]]])[0, 0], "has a pole"),
        (lambda x: np.log(det([[x[0], 0.5], [0.5, x[1]]])), "leaves its domain"),
        (lambda x: det(covariance(CHANNELS[:, :2], x)), "returned a complex number"),
    ],
)
def test_refusals(objective, message):
    with pytest.raises(monoopt.InputError, match=message):
        monoopt.maximize_formula(objective, 0, np.ones(2))
