"""Choices, jumps and tables: ordinary problems close, and no answer is false."""

import itertools
import math

import numpy as np
import pytest

import monoopt

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
RATES = [0.0, 1.5, 1.0, 4.0, 3.5]
GRID = np.array([[3, 1, 4], [1, 5, 9], [2, 6, 5]])
BEAMS = np.exp(1j * np.outer(np.arange(3), np.arange(5)))


def maximize(objective, lower, upper, **keywords):
    return monoopt.maximize_formula(objective, lower, upper, iteration_limit=16, **keywords)


def assert_closes(result, optimum):
    assert result.status == "optimal"
    assert result.value - 1e-9 <= optimum <= result.bound + 1e-12


# fmt: off
CONTINUOUS = [
    (lambda x: -np.where(x > 0, x * np.log(x), 0).sum(), -1, [1, 2], 2 / np.e),
    (lambda x: np.where(x >= 0, np.sqrt(x), -x)[0], -3, [4], 3),
    (lambda x: -np.where(x >= 0, np.sqrt(x), -x - 1)[0], -3, [4], 1),
    (lambda x: np.where(x[0] > 0, x[0] * np.log(1 + x[1] / x[0]), 0), 0, [1, 1], np.log(2)),
    (lambda x: -np.where(x[0] > 1, 1 / (x[0] - 1) + x[0], 5), 0, [4], -3),
    (lambda x: -np.where(x[0] != 0, 1 / x[0] ** 2 + x[0] ** 2, 3), -2, [2], -2),
    (lambda x: np.where(x[0] > x[1], np.log(x[0] - x[1]), -3) - x[0], 0, [2, 1], -1),
    (lambda x: np.where(x[0] > 1, np.log(x[0] - 0.5), 1 - x[0] ** 2), -1, [2], 1),
    (lambda x: np.where((x[0] > 0) & (np.log(x[0]) > -1), -x[0], -1), -1, [1], -1 / np.e),
    (lambda x: np.where(x != 0, np.sin(x) / x, 1)[0], -5, [5], 1),
    (lambda x: np.where(x[0] < 0, np.exp(1000 * x[0]), -x[0]), -1, [5], 1),
    (lambda x: np.divide(1, x, out=np.zeros(1), where=x > 0.25)[0], 0, [1], 4),
    (lambda x: np.select([x < 1, x < 2], [x, 3 - x], 0.5)[0], 0, [3], 2),
    (lambda x: np.piecewise(x, [x < 0, x >= 1], [np.abs, np.log, 0.5])[0], -0.7, [2], 0.7),
    (lambda x: abs(np.where(x[0] > 0.5, 1j * x[0], 1 + 1j * x[0])), 0, [1], 1.25**0.5),
    (lambda x: np.where((x[0] < 0.2) | ~(x[1] < 0.7), x[0] - x[1], -1), 0, [1, 1], 0.3),
    (lambda x: (x[0] * x[1] > 0.25) * 2 - x.sum(), 0, [1, 1], 1),
    (lambda x: (x > 0).sum() - x.sum(), 0, [1, 1, 1], 3),
    (lambda x: (x[0] == 0.3) - x[0], 0, [1], 0.7),
    (lambda x: 1 * (x[0] > 1) + (x[0] < 1), 0, [2], 1),
    (lambda x: np.heaviside(x[0], 2) + np.sign(x[0]), -1, [1], 2),
    (lambda x: np.floor(x[0]) - 0.3 * x[0], 0, [7.5], 4.9),
    (lambda x: np.floor(x[0]) - 0.3 * x[0], 0, [1000.5], 700),
    (lambda x: -np.floor(x[0]) + 0.3 * x[0], 0, [3], 0.3),
    (lambda x: np.ceil(3 * x[0]), 0, [1], 3),
    (lambda x: np.ceil(x[:2].sum()) - np.floor(x[2] - 2 * x[3]), 0, [2, 2, 1, 2], 8),
    (lambda x: np.where(x[0] >= x[1], 1, 3), [1, 0], [2, 1], 1),
    (lambda x: np.ceil(x[0]) - np.floor(x[0]), 0, [5], 1),
    (lambda x: np.floor(x[0] + x[1]) - x @ x / 4, 0, [3, 3], 2),
    (lambda x: np.floor(np.log2(1 + 9 * x[0])) - 2 * x[0], 0, [1], 3 - 14 / 9),
    (lambda x: np.round(x[0]) - x[0] + np.trunc(x[1]) - x[1], -2, [2, 2], 1.5),
    (lambda x: np.round(x[0], 1) - x[0], 0, [1], 0.05),
    (lambda x: x[0] % 0.5 + math.floor(x[1]) + x[1] // 2, 0, [2, 2.5], 3.5),
    (lambda x: RATES[int(x[0])] - x[0], 0, [4.9], 1),
]
WHOLE = [
    lambda k: np.where(k[0] == 1, 3, k[0]) - np.where(k[1] != 2, 1, k[0]),
    lambda k: np.where(k[0] > 0, 1 / k[0], 0.1) + np.where(k[1], 0.5, 0.2),
    lambda k: np.floor(0.1 * k[0] * 10) - k[0] + np.ceil(k[1] * 0.1 * 30) - 3 * k[1],
    lambda k: np.ceil(k.sum() / 3) + k[0] % 2 - k[1] // 2,
    lambda k: (k[0] * k[1] > 2) * 3.0 - k.sum() + np.sign(k[0] - k[1]),
    lambda k: RATES[int(k[0])] + (0.5, 0.1, 2)[int(k[1])],
    lambda k: np.array(RATES)[k.astype(int)].prod() + 1,
    lambda k: GRID[int(k[0]), int(k[1])] - GRID[int(k[1])][0] * k[0],
    lambda k: np.take(RATES, int(k[0] - k[1])) + np.take(GRID, k.astype(int), axis=1).sum(),
    lambda k: abs(np.array([1, 1j, 0.5]) @ BEAMS[:, int(k.sum())]) ** 2,
    lambda k: np.log1p(abs(BEAMS[..., k.astype(int)].sum(0))) @ [1, -1],
    lambda k: [k[1] ** 2, 5 - k[1], 1][int(k[0])] + k[int(k[1] > 0)],
    lambda k: (np.array(RATES)[int(k[0])] >= 1.5) - 0.1 * k.sum(),
    lambda k: np.choose(int(k[0]), [k[1] ** 2, 5 - k[1], 1]),
    lambda k: np.choose(k.astype(int) + 1, [k, 5 - k, [1, 7]], mode="wrap") @ [1, -2],
    lambda k: np.choose(k.astype(int), [k, 5 - k], mode="clip") @ [1, -2],
    lambda k: np.take_along_axis(GRID[:2], k.astype(int)[:, None], 1)[:, 0] @ [1, -2],
    lambda k: np.array(RATES)[np.searchsorted([0, 1, 1, 2], k)] @ [1, -2],
    lambda k: np.array(RATES)[np.searchsorted([0, 1, 1, 2], k, side="right")] @ [1, -2],
    lambda k: np.digitize(k[0], [1, 2]) * (2 - k[0]) - np.digitize(k[1], [1, 2], right=True),
]
# fmt: on


@pytest.mark.parametrize(("objective", "lower", "upper", "optimum"), CONTINUOUS)
def test_an_ordinary_problem_closes(objective, lower, upper, optimum):
    result = maximize(objective, lower, upper)
    assert_closes(result, optimum)
    assert result.value == objective(result.x)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("function", WHOLE)
def test_whole_numbers_close_beside_a_real_variable(function, sign):
    """With that variable, no box is a point that the user's function could settle."""
    points = itertools.product([0.0, 1.0, 2.0], repeat=2)
    optimum = max(sign * function(np.array(point)) for point in points) + 20.25
    result = maximize(
        lambda x: sign * function(x[:2]) + x[2] * (1 - x[2]) + 20,
        0,
        [2, 2, 1],
        integer=[True, True, False],
    )
    assert_closes(result, optimum)


@pytest.mark.parametrize(
    ("objective", "constraint", "optimum"),
    [
        (lambda x: (x >= 1).sum(), lambda x: x.sum() <= 2, 2),
        (lambda x: np.ceil(x[0]), lambda x: x[0] <= 1, 1),
        (np.sum, lambda x: (x > 0.5).sum() <= 1, 3.5),
        (np.sum, lambda x: np.count_nonzero(x) <= 1, 3),
        (np.sum, lambda x: (x[0] <= 1) | (x[1] <= 0.5), 4),
        (np.sum, lambda x: np.any(x < 1), 4),
        (lambda x: x[0] - x[1], lambda x: (x >= 1) == (x[::-1] >= 1), 2),
        (np.sum, lambda x: (x.sum() >= 1) == False, 1),  # noqa: E712
        (np.sum, lambda x: ~(x @ x > 2), 2),
        (np.sum, lambda x: x[0] != x[1], 6),
        (np.sum, lambda x: np.where(x > 1, np.log(x - 1), 0) <= 0, 4),
        (np.sum, lambda x: np.where(x[0] > 1, x[1] <= 1, x[1] <= 2), 4),
        (lambda x: -x[0], lambda x: np.where(x[0] == 1, 0, 3 - x[0]) <= 0.5, -1),
        (lambda x: -x[0], lambda x: np.where(x[0] > 1, 2 * x[0], x[0]) == 3, -1.5),
        (
            lambda x: np.where(x[0] > 2, np.sqrt(x[0] - 1), 0) - 2 * np.sqrt(x[0] - 1),
            lambda x: x >= 1,
            0,
        ),
    ],
)
def test_conditions_are_told_from_constraints(objective, constraint, optimum):
    result = maximize(objective, 0, [3, 3], constraints=constraint, atol=1e-6)
    assert result.status == "optimal"
    assert result.value - 1e-7 <= optimum <= result.bound


def test_the_bound_covers_the_users_rounding_at_a_jump():
    def objective(x):
        return np.ceil(0.1 * x[0] + 0.2 * x[1] - 0.3)

    assert objective(np.ones(2)) == 1
    assert maximize(objective, 0, [1, 1]).bound >= 1


def test_a_constraint_that_nan_meets_is_refused():
    with pytest.raises(monoopt.InputError, match="leaves its domain"):
        maximize(np.sum, -1, [1], constraints=lambda x: ~(np.sqrt(x[0]) >= 0))


def test_named_integers_index_a_table():
    result = monoopt.maximize_formula(
        lambda k, p: RATES[k] * p[k % 2] - p @ p,
        variables={"k": monoopt.Integer((), -5, 4), "p": monoopt.Real(2, 0, 3)},
    )
    assert_closes(result, 4)


def codebook_rate(beams, users, seed=0):
    random = np.random.default_rng(seed)
    book = np.exp(1j * np.pi * np.outer(np.arange(16), np.linspace(-1, 1, beams, False))) / 4
    channels = random.normal(size=(users, 16, 2)) @ [1, 1j]

    def rate(k):
        gains = abs(channels @ book[:, k.astype(int)]) ** 2
        return np.log2(1 + np.diag(gains) / (1 + (gains * (1 - np.eye(users))).sum(1))).sum()

    return rate, abs(channels @ book) ** 2


def test_a_codebook_closes_in_few_boxes():
    rate, gains = codebook_rate(64, 3)
    heard = [gains[:, :, None, None], gains[:, None, :, None], gains[:, None, None, :]]
    total = 1 + sum(heard)
    optimum = sum(np.log2(total[u] / (total[u] - heard[u][u])) for u in range(3)).max()
    result = maximize(rate, 0, [63] * 3, integer=True)
    assert_closes(result, optimum)
    assert result.counts["nodes"] < 200


def test_a_constraint_may_keep_an_index_inside():
    result = maximize(
        lambda k: RATES[int(k.sum())], 0, [4, 4], integer=True, constraints=lambda k: k.sum() <= 2
    )
    assert_closes(result, 1.5)


@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        (lambda x: RATES[int(x[0]) + 3], "an index is outside its table"),
        (lambda x: GRID[0, int(x[0]) - 4], "an index is outside its table"),
        (lambda x: np.where(x[0] < 2, (1, 2)[int(x[0])], 0), "an index is outside its table"),
        (lambda x: x[: int(x[0])].sum(), "a slice ends at a variable"),
        (lambda x: sum(range(int(x[0]))), "cannot be traced|a count"),
        (lambda x: np.array(RATES, np.float32)[int(x[0])] * 0.1, "numbers of float32"),
        (lambda x: np.where(x > 1, np.ones(2, np.float32), 0).sum(), "numbers of float32"),
        (lambda x: ((x > 1) * np.full(2, 100, np.int8) * 2).sum(), "numbers of int8"),
        (lambda x: {0: 1, 1: 3, 2: 0}[int(x[0])], "key of a dictionary"),
        (lambda x: x[x > 0.5].sum(), "their number varies"),
        (lambda x: ((x[0] > 0) + (x[1] > 0)) * 1.0, "takes . of booleans for `or`"),
        (lambda x: np.where(x[1] > 1, x[1], -np.inf), "state that as a constraint"),
        (lambda x: np.where(x[1] > 0.5, np.sqrt(x[1] - 1), 0), "leaves its domain"),
        (lambda x: np.where(x[1] >= 1, 1 / (x[1] - 1), 0), "has a pole"),
        (lambda x: np.where(np.sqrt(x[1] - 1) > 0.5, 0, 1), "leaves its domain"),
        (lambda x: np.where(x[1] > 1, np.sqrt(x[1] - 1), 0) + np.sqrt(x[1] - 1), "its domain"),
    ],
)
def test_a_refusal_names_its_cause(objective, cause):
    with pytest.raises(monoopt.InputError, match=cause):
        maximize(objective, 0, [2, 2], integer=[True, False])


def test_int_of_nan_outside_the_feasible_set_is_no_error():
    constraints = [lambda x: RATES[int(np.sqrt(x[0]))] >= 1.5, lambda x: x[0] >= 0]
    assert_closes(maximize(lambda x: -x[0], -4, [8], constraints=constraints), -1)


def test_choose_takes_a_named_integer_that_stays_among_its_choices():
    def solve(most):
        variables = {"k": monoopt.Integer((), 0, most), "x": monoopt.Real((), 0, 1)}
        return monoopt.maximize_formula(lambda k, x: np.choose(k, [x, 2 * x]), variables=variables)

    assert_closes(solve(1), 2)
    with pytest.raises(monoopt.InputError, match="outside its table"):
        solve(2)


@pytest.mark.parametrize("logic", [lambda a: (a & a).sum(), lambda a: a[0] | a[1], lambda a: ~a[0]])
def test_logic_on_the_bits_of_integers_is_refused_with_its_mend(logic):
    with pytest.raises(monoopt.InputError, match="no bits; write"):
        monoopt.maximize_formula(logic, variables={"a": monoopt.Binary(2)})


@pytest.mark.parametrize(
    "objective", [lambda x: np.ceil(x.sum()), lambda x: np.where(x.sum() > 3, 4, 3)]
)
def test_a_jump_that_is_only_touched_ends_the_search_and_is_named(objective, monkeypatch):
    monkeypatch.setattr("monoopt.search.formula.touching._PATIENCE_BOXES", 50)
    result = monoopt.maximize_formula(objective, 0, [3] * 4, constraints=lambda x: x.sum() <= 3)
    assert (result.status, result.value, round(result.bound, 9)) == ("stalled", 3, 4)
    assert "jumps at the edge" in result.reason
    assert result.counts["nodes"] < 2000


def test_a_jump_of_a_complex_quotient_is_covered_however_numpy_rounds_it():
    def objective(x):
        return 5 * (((x + 0j) / 49).real < 1)[0] + x[0] / 100

    assert maximize(objective, 49, [60]).bound >= objective(np.array([49.0]))
