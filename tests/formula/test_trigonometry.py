"""Sines, angles and sums of sinusoids, from the formula to the answer."""

import numpy as np
import pytest
import wave_families as families

from monoopt import InputError, Problem, maximize_formula, minimize_formula
from monoopt.formula import kernel as source
from monoopt.formula.loading import kernel
from monoopt.formula.model import TracedFormula
from monoopt.formula.problem import as_formula
from monoopt.formula.searching import new_search


def traced(objective, lower, upper):
    return TracedFormula(as_formula(Problem(objective, lower, upper, vectorized=False)), lambda: 0)


def count(program, kind):
    return sum(isinstance(node, kind) for node in program.atoms)


def assert_proves(result, optimum, sign=1):
    assert result.status == "optimal"
    assert sign * result.bound >= sign * optimum - 1e-9
    assert result.value == pytest.approx(optimum, rel=2e-4, abs=2e-6)


def test_a_phase_is_a_cosine_and_a_sine_of_one_node():
    model = traced(lambda x: (np.exp(1j * x[0]) * (2 + 1j) + np.exp(-1j * x[0])).real, [0], [7])
    assert {type(atom) for atom in model.structured().atoms} == {kernel.Cos, kernel.Sin}
    assert [atom.a for atom in model.program.atoms] == model.program.variables * 2


@pytest.mark.parametrize("kind", [source.Sin, source.Cos])
def test_the_planes_of_a_sinusoid_are_its_envelopes(kind):
    random = np.random.default_rng(0)
    for _ in range(60):
        low = random.uniform(-20, 20)
        x = np.linspace(low, low + random.choice([1, 3, 6, 9, 30]), 1201)
        node, side = kind(source.Variable(x[0], x[-1], False)), random.choice([1, -1])
        i = random.integers(1, len(x) - 1)
        y = side * np.array([node.of(it) for it in x])
        shares = (x[i] - x[:i, None]) / (x[i:] - x[:i, None])
        hull = (y[:i, None] + shares * (y[i:] - y[:i, None])).max()
        node.plane(float(side), x[i], 0.0)
        assert side * (node.slope_a * x[i] + node.offset) == pytest.approx(hull, abs=2e-3)


@pytest.mark.parametrize("far", [1e6, 1e12, 1e15, 1e18])
@pytest.mark.parametrize("function", [np.sin, np.sinc, lambda t: np.cos(t) * np.sin(0.7 * t)])
def test_the_rounding_of_a_large_argument_is_within_the_bound(far, function):
    def objective(x):
        return function(0.3 * x[0] + far / 3 + 1.1 * x[0]) - (x[0] - 2) ** 2

    result = maximize_formula(objective, 0, 4, iteration_limit=7)
    assert result.bound >= objective(np.linspace(0, 4, 20_001)[None]).max()
    assert far > 1e6 or result.status == "optimal"


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", families.TEST_FUNCTIONS)
def test_the_usual_test_functions(name, seed):
    case = families.standard(name, seed)
    result = case.solve()
    assert result.status == "optimal"
    assert result.counts["nodes"] < 4000
    if seed == 0:
        assert result.value == pytest.approx(case.known, rel=2e-4, abs=2e-4)


def test_whole_powers_of_a_complex_number():
    gains = np.array([1 + 0.2j, -0.3 + 1j, 0.5 - 2j])
    levels = np.stack(np.meshgrid(*[np.arange(4)] * 3), -1).reshape(-1, 3)
    result = maximize_formula(lambda k: abs(1j**k @ gains + 1), 0, [3] * 3, integer=True)
    assert_proves(result, abs(1j**levels @ gains + 1).max())


def test_whole_powers_of_a_negative_number():
    assert_proves(maximize_formula(lambda k: (-1) ** k[0] * k[0], 0, 5, integer=True), 4)
    assert_proves(minimize_formula(lambda k: (-2.0) ** (k[0] - 2), 0, 6, integer=True), -8, -1)


def test_sinc_at_zero_and_in_its_far_lobes():
    assert_proves(maximize_formula(lambda x: np.sinc(x[0]), -1e6, 3e5), 1)
    assert_proves(minimize_formula(lambda x: np.sinc(x[0]), 0, 1e9), -0.21723362821122, -1)
    lobe = np.sinc(np.linspace(1000, 1001, 10_001)).max()
    assert_proves(maximize_formula(lambda x: np.sinc(x[0]), 1000, 1e5), lobe)


@pytest.mark.parametrize(
    ("objective", "lower", "upper", "message"),
    [
        (np.tan, 0, 2, "a tangent has a pole: its cosine"),
        (np.arcsin, 0, 2, "arcsin leaves its domain: its argument is above 1"),
        (np.arccos, -2, 0, "arccos leaves its domain: its argument is below -1"),
        (np.arccosh, 0, 2, "arccosh leaves its domain: its argument is below 1"),
        (np.arctanh, 0, 1, "by a pole"),
    ],
)
def test_a_pole_or_a_domain_error_names_the_function(objective, lower, upper, message):
    with pytest.raises(InputError, match=message):
        maximize_formula(objective, lower, upper)


def test_constraints_and_choices_keep_an_argument_in_its_domain():
    away = maximize_formula(np.tan, 0, 7, constraints=lambda x: abs(np.cos(x)) >= 0.6)
    assert_proves(away, 4 / 3)
    assert_proves(maximize_formula(np.arcsin, -3, 3, constraints=lambda x: x**2 <= 1), np.pi / 2)
    with np.errstate(invalid="ignore"):
        chosen = maximize_formula(lambda x: np.where(abs(x) <= 1, np.arccos(x), x), -2, 4)
        assert_proves(chosen, 4)
        with pytest.raises(InputError, match="above 1"):
            maximize_formula(lambda x: np.where(x <= 1.5, np.arccos(x), x), 0, 4)
        with pytest.raises(InputError, match="above 1"):  # NumPy accepts 2, by way of NaN.
            maximize_formula(np.sum, 0, 2, constraints=lambda x: np.fmax(np.arcsin(x), 0) <= 1)


@pytest.mark.parametrize(
    ("angle", "least", "most"),
    [
        (lambda x: np.arctan2(x[1], x[0]), 0, np.pi / 2),
        (lambda x: np.angle(x[0] + 1j * x[1]), 0, np.pi / 2),
        (lambda x: np.arctan2(x[1], x[0] - 2), 3 * np.pi / 4, np.pi),
        (lambda x: np.arctan2(x[1] - 0.5, x[0] - 2), -np.pi, np.pi),
        (lambda x: np.arctan2(2.0, x[0] - 1), np.pi / 2, np.arctan2(2, -1)),
    ],
)
def test_the_ends_of_an_angle(angle, least, most):
    assert_proves(maximize_formula(angle, 0, [1, 1], atol=1e-6), most)
    assert_proves(minimize_formula(angle, 0, [1, 1], atol=1e-6), least, -1)


@pytest.mark.parametrize(
    "angle",
    [
        lambda x: np.arctan2(-x[1], x[0] - 2),
        lambda x: np.arctan2(0 - x[1], x[0] - 2),
        lambda x: np.arctan2(-(0 - x[1]), x[0] - 2),
        lambda x: np.arctan2(x[1], -(0 - x[0])),
        lambda x: np.arctan2(-0.0, x[0] - 2),
        lambda x: np.angle(np.conj(x[0] - 2 - 1j * x[1])),
        lambda x: np.angle(x[0] - 2),
    ],
)
def test_the_bound_covers_a_zero_of_either_sign(angle):
    at_zero = angle(np.zeros(2))
    assert maximize_formula(angle, 0, [1, 1], iteration_limit=5).bound >= at_zero
    assert minimize_formula(angle, 0, [1, 1], iteration_limit=5).bound <= at_zero


@pytest.mark.parametrize("seed", range(12))
def test_bearings_across_the_jump(seed):
    random = np.random.default_rng(seed)
    stations, seen = random.uniform(-1, 3, (2, 3, 1)), random.uniform(-3.1, 3.1, (3, 1))

    def misfit(x):
        bearings = np.arctan2(x[1] - stations[1], x[0] - stations[0])
        return ((bearings - seen) ** 2).sum(axis=0) + 0.1 * x[0]

    result = minimize_formula(misfit, -1, [1, 1], iteration_limit=12)
    grid = np.reshape(np.meshgrid(*[np.linspace(-1, 1, 201)] * 2), (2, -1))
    assert result.bound <= misfit(grid).min()
    assert result.status == "optimal"


SPELLINGS = {
    "abs": lambda h: (abs(h) ** 2).sum(axis=1),
    "conjugate": lambda h: (h * h.conj()).real.sum(axis=1),
    "parts": lambda h: np.sum(h.real**2 + h.imag * h.imag, axis=1),
    "norm": lambda h: np.linalg.norm(h, axis=1) ** 2,
    "vdot": lambda h: np.array([np.vdot(row, row).real for row in h]),
    "abs of vdot": lambda h: np.array([abs(np.vdot(row, row)) for row in h]),
    "gram": lambda h: np.diag(h @ h.conj().T).real,
    "root": lambda h: np.linalg.norm(h, axis=1),
    "rate": lambda h: np.log2(1 + 10 * (abs(h) ** 2).sum(axis=1)),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_movable_antennas_take_few_boxes_in_any_spelling(spelling):
    result = families.movable(4, 3, 0, SPELLINGS[spelling]).solve(iteration_limit=12)
    assert_proves(result, SPELLINGS[spelling](np.array([[2.7444**0.5 + 0j]]))[0])
    assert result.counts["nodes"] < 150


def test_the_position_may_be_an_atom():
    weights = np.random.default_rng(0).normal(size=12)

    def gain(x):
        return abs(weights @ np.exp(1j * np.pi * np.arange(12)[:, None] * np.sin(x[0]))) ** 2

    assert count(traced(gain, [-1], [1]).structured(), kernel.Wave) == 1
    assert_proves(maximize_formula(gain, -1, 1), gain(np.linspace(-1, 1, 100_001)[None]).max())


@pytest.mark.parametrize("seed", range(25))
def test_a_search_of_waves_that_finds_no_points_keeps_the_best_sample(seed):
    random = np.random.default_rng(seed)
    scale, start = 10.0 ** random.integers(-9, 10), random.choice([0, -2, 500])
    gains = scale * (random.normal(size=(2, 3)) + 1j * random.normal(size=(2, 3)))
    waves = random.choice([1, 2, 0, -1, *random.uniform(-9, 9, 4)], (2, 3))
    power, weights = random.choice([1, 2, 4]), random.normal(size=2)

    def objective(x):
        h = [sum(gains[i, k] * np.exp(1j * waves[i, k] * x[i]) for k in range(3)) for i in (0, 1)]
        both = abs(h[0]) ** power + (h[0].real * h[0].imag / scale**2 + 1) * abs(h[1]) ** power
        return weights[0] * both + weights[1] * (h[0].imag - h[1].real) * scale ** (power - 1.0)

    lower, upper = np.full(2, start), start + random.choice([1e-3, 1, 12], 2)
    grid = np.reshape(np.meshgrid(*np.linspace(lower, upper, 150).T), (2, -1))
    best = objective(grid).max()
    search = new_search(traced(objective, lower, upper).structured(), lambda _: True, lambda: None)
    cutoff = best - 1e-9 * abs(best)
    search.accept(lower.tolist(), cutoff, cutoff)
    search.advance(300)
    assert search.bound() >= best - 1e-12 * abs(best)
