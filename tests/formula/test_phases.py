"""Searches over phases and beams: optima, spellings, symmetries, and no false bound."""

import itertools

import numpy as np
import phase_families as families
import pytest
import random_phases
from phase_families import beam, beam_channels, surface_channels

import monoopt

TURN = 2 * np.pi


def proves(result, optimum, most_nodes):
    assert result.proven
    assert result.value == pytest.approx(optimum, rel=1.1e-4)
    assert result.bound >= optimum * (1 - 1e-6)
    assert result.counts["nodes"] <= most_nodes


@pytest.mark.parametrize(
    ("family", "size", "most_nodes"),
    [
        (families.ris_max_min, (64, 2, 0), 150),
        (families.ris_max_min, (64, 2, 1), 600),
        (families.ris_max_min, (64, 2, 3), 1500),
        (families.ris_gain, (64, 2, 0), 600),
        (families.ris_sum_rate, (64, 2, 0), 300),
        (families.multicast, (4, 8), 1500),
    ],
)
def test_known_optima_are_proven(family, size, most_nodes):
    proves(family(*size, 1).solve(), families.OPTIMA[family, size][1], most_nodes)


def test_least_power_is_one_over_the_best_snr():
    best = families.OPTIMA[families.multicast, (4, 8)][1]
    boxed, channels = families.least_power(4, 8, 1).solve(), beam_channels(4, 8, 1)
    named = monoopt.minimize_formula(
        lambda w: np.linalg.norm(w) ** 2,
        variables={"w": monoopt.Complex(4)},
        constraints=lambda w: abs(channels @ w) ** 2 >= 1,
        rtol=1e-4,
    )
    assert boxed.proven
    assert named.proven
    assert [-boxed.value, named.value] == pytest.approx([1 / best] * 2, rel=1.1e-4)
    assert max(boxed.counts["nodes"], named.counts["nodes"]) < 3000


def quadratics(channels, w):
    return np.array([(w.conj() @ np.outer(h.conj(), h) @ w).real for h in channels])


@pytest.mark.parametrize("snr", [1, 1e-12])
def test_a_loose_box_does_not_keep_the_gap_of_a_matrix_open(snr):
    channels, box = beam_channels(4, 8, 1), (np.full(8, -1e6), np.full(8, 1e6))
    best, options = families.OPTIMA[families.multicast, (4, 8)][1], {"rtol": 1e-4, "time_limit": 5}
    most = monoopt.maximize_formula(
        lambda x: quadratics(channels, beam(x)).min(),
        *box,
        constraints=lambda x: x @ x <= snr,
        **options,
    )
    least = monoopt.minimize_formula(
        lambda x: x @ x, *box, constraints=lambda x: quadratics(channels, beam(x)) >= snr, **options
    )
    proves(most, snr * best, 3000)
    assert least.proven
    assert least.bound <= snr / best * (1 + 1e-6)
    assert least.value * best / snr == pytest.approx(1, rel=1.1e-4)


POWERS = {
    "conjugate": lambda h, w: ((h @ w) * (h @ w).conj()).real,
    "parts": lambda h, w: (h @ w).real ** 2 + (h @ w).imag ** 2,
    "vdot": lambda h, w: np.array([abs(np.vdot(w, row.conj())) ** 2 for row in h]),
    "norm": lambda h, w: np.linalg.norm((h @ w)[:, None], axis=1) ** 2,
    "diag": lambda h, w: abs(h @ np.diag(w) @ np.ones(len(w))) ** 2,
    "matrix": quadratics,
    "tiny": lambda h, w: abs(1e-9 * h @ w) ** 2 / 1e-18,
    "real": lambda h, w: (
        (h.real @ w.real - h.imag @ w.imag) ** 2 + (h.imag @ w.real + h.real @ w.imag) ** 2
    ),
}
BALLS = [
    lambda w: np.linalg.norm(w) <= 1,
    lambda w: np.vdot(w, w).real <= 1,
    lambda w: np.sum(abs(w) ** 2) <= 1,
]


@pytest.mark.parametrize(("name", "ball"), [*zip(POWERS, itertools.cycle(BALLS))])
def test_each_spelling_of_a_beam_is_as_fast(name, ball):
    channels = beam_channels(4, 8, 1)
    result = monoopt.maximize_formula(
        lambda w: POWERS[name](channels, w).min(),
        variables={"w": monoopt.Complex(4)},
        constraints=ball,
        rtol=1e-4,
    )
    proves(result, families.OPTIMA[families.multicast, (4, 8)][1], 1500)


@pytest.mark.parametrize("name", POWERS)
def test_each_spelling_of_a_surface_is_as_fast(name):
    channels = np.column_stack(surface_channels(12, 2, 1))

    def objective(t):
        return POWERS[name](channels, np.append(np.cos(t) - 1j * np.sin(t), 1)).min()

    result = monoopt.maximize_formula(objective, [-np.pi] * 12, [np.pi] * 12, rtol=1e-4)
    proves(result, families.ris_max_min(12, 2, 0, 1).solve().value, 150)


@pytest.mark.parametrize("utility", [np.sqrt, np.log1p, lambda power: 10 * np.log10(power)])
def test_a_rising_function_of_each_power_is_as_fast(utility):
    channels = beam_channels(4, 8, 2)
    result = monoopt.maximize_formula(
        lambda x: utility(abs(channels @ beam(x)) ** 2).min(),
        -np.ones(8),
        np.ones(8),
        constraints=lambda x: x @ x <= 1,
        rtol=1e-4,
    )
    proves(result, utility(families.OPTIMA[families.multicast, (4, 8)][2]), 2500)


@pytest.mark.parametrize("extra", [lambda v: abs(v) ** 2, lambda v: abs(v + 1j) ** 2])
def test_the_moduli_of_single_phasors_may_enter_too(extra):
    reflected, direct = surface_channels(2, 1, 0)

    def objective(v):
        return np.sum(abs(reflected @ v + direct[:, None]) ** 2, axis=0) + extra(v).sum(axis=0)

    grid = np.exp(1j * np.array(np.meshgrid(*[np.linspace(0, TURN, 300)] * 2))).reshape(2, -1)
    result = monoopt.maximize_formula(objective, variables={"v": monoopt.Phases((2, 1))})
    assert result.proven
    assert objective(grid).max() <= result.bound < 1.002 * objective(grid).max()


@pytest.mark.parametrize("direct", [[1 + 2j, 1 - 2j], [1, 1 + 3j], [1 + 3j, 1], [2j, 2j - 2]])
def test_moduli_may_share_their_real_or_imaginary_part(direct):
    random = np.random.default_rng(0)
    samples = np.exp(1j * random.uniform(0, TURN, (3, 20_000)))
    for h in families.rayleigh(random, 4, 3):

        def objective(v, h=h):
            return abs(h @ v + direct[0]) + 3 * abs(h @ v + direct[1])

        result = monoopt.maximize_formula(
            objective, variables={"v": monoopt.Phases(3)}, time_limit=5
        )
        assert result.proven
        assert result.bound >= objective(samples).max()


def test_angles_that_stay_out_of_the_linear_program_do_not_count_towards_its_limit():
    reflected, direct = surface_channels(256, 2, 0)
    result = monoopt.maximize_formula(
        lambda v: np.min(abs(reflected @ v + direct) ** 2),
        variables={"v": monoopt.Phases(256)},
        rtol=1e-4,
    )
    assert result.proven
    assert result.counts["nodes"] < 150


def test_a_beam_and_phases_together_match_enumeration():
    random = np.random.default_rng(0)
    direct, reflected, incoming = (families.rayleigh(random, 2, 2) for _ in range(3))

    def solve(variables, phases):
        return monoopt.maximize_formula(
            lambda w, **v: np.min(abs((direct + (reflected * phases(**v)) @ incoming) @ w) ** 2),
            variables={"w": monoopt.Complex(2), **variables},
            constraints=lambda w: np.linalg.norm(w) <= 1,
            rtol=1e-3,
        )

    levels = itertools.product([1, 1j, -1, -1j], repeat=2)
    best = max(solve({}, lambda v=v: np.array(v)).value for v in levels)
    result = solve({"v": monoopt.Phases(2, bits=2)}, lambda v: v)
    assert result.proven
    assert result.bound >= best
    assert result.value == pytest.approx(best, rel=2e-3)


def test_no_bound_is_false_and_few_stay_open():
    """`tests/benchmarks/phases.py --fuzz` runs more seeds."""
    assert sum(random_phases.check(seed) for seed in range(60)) >= 54


def test_a_search_that_is_denied_its_best_points_proves_nothing_below_them():
    assert sum(random_phases.check_denied(seed) for seed in range(60, 100)) >= 30
