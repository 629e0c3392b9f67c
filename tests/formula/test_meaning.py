"""A trace means what the function means: writes in place, operand types, equations and helpers."""

import functools
import operator
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

import monoopt
from monoopt import InputError

PAIRS = [[1.0, 1, 0], [0, 1, 1], [1, 0, 1]]


def least_sum(constraints, size):
    result = monoopt.minimize_formula(np.sum, 0, np.ones(size), constraints=constraints, rtol=1e-6)
    assert result.status == "optimal"
    assert result.bound <= result.value
    return result.value


def refusal(constraints):
    with pytest.raises(InputError) as caught:
        monoopt.maximize_formula(np.sum, 0, [1, 1], constraints=constraints)
    return str(caught.value)


def by_rows(supply, x):
    for row, part in zip(supply, x.reshape(2, 2), strict=True):
        row += part


def by_another_name(supply, x):
    other = supply
    other += x.reshape(2, 2)


BLANK = np.zeros((2, 2))


@pytest.mark.parametrize(
    "blank",
    [lambda: np.zeros((2, 2)), lambda: 0 * np.ones((2, 2)), lambda: BLANK.copy()],
    ids=["zeros", "product", "copy"],
)
@pytest.mark.parametrize(
    "fill",
    [
        lambda supply, x: np.add.at(supply, ([0, 0, 1, 1], [0, 1, 0, 1]), x),
        lambda supply, x: np.multiply(1.0, x.reshape(2, 2), out=supply),
        by_rows,
        by_another_name,
    ],
    ids=["at", "out", "rows", "name"],
)
def test_an_array_can_be_filled_in_place(blank, fill):
    def shortfall(x):  # The kink hides the array's entries at most points.
        supply = blank()
        fill(supply, x)
        return 0.001 <= np.maximum(supply.sum(axis=0) - 1.799, 0)  # noqa: SIM300

    assert least_sum(shortfall, 4) == pytest.approx(3.6)
    assert not BLANK.any()


def test_a_write_that_would_be_lost_is_refused():
    def rule(x):
        total = np.arange(2) * 1.0
        same = total
        total += x
        return same >= 0.5

    message = refusal(rule)
    assert "cannot hold them" in message
    assert message.endswith("total += x")


def test_a_sum_in_place_needs_no_room_if_nothing_else_sees_it():
    def rule(x):
        total = np.arange(2) * 1.0
        total += x
        return total >= 0.5

    assert least_sum(rule, 2) == pytest.approx(0.5)


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_matrix, sparse.csc_array])
def test_sparse_products(kind):
    matrix, many = kind(PAIRS), [kind(PAIRS)]
    rules = [
        lambda x: matrix @ x >= 1.7,
        lambda x: matrix.T.dot(x) >= 1.7,
        lambda x: x @ many[0] >= 1.7,
        lambda x: (2 * matrix - sparse.eye(3)) @ x + x >= 3.4,
        lambda x: sparse.csr_array(np.array(PAIRS)) @ x >= 1.7,
        lambda x: (x[0] * matrix).toarray()[0, 0] * np.ones(3) - x[0] + matrix @ x >= 1.7,
        functools.partial(lambda x, a: a @ x >= 1.7, a=matrix),
        LinearConstraint(matrix, lb=1.7),
    ]
    assert [least_sum(rule, 3) for rule in rules] == pytest.approx([2.55] * len(rules))


def test_a_star_is_the_product_that_the_sparse_type_gives():
    matrix, array = sparse.csr_matrix(PAIRS), sparse.csr_array(PAIRS)
    assert least_sum(lambda x: matrix * x >= 1.7, 3) == pytest.approx(2.55)
    assert least_sum(lambda x: (array * x).sum(axis=0) >= 1.2, 3) == pytest.approx(1.8)


POLYNOMIAL, MASKED = np.poly1d([0.2, 1, 0]), np.ma.array([1.0, 0.1], mask=[False, True])
MATRIX = np.ones((2, 2)).view(np.matrix)


@pytest.mark.parametrize(
    ("rule", "name"),
    [
        (lambda x: np.polyval(POLYNOMIAL, x[0]) >= 1.1, "np.poly1d"),
        (lambda x: (x * MASKED).sum() <= 1, "masked array"),
        (lambda x: (MASKED * x).sum() <= 1, "masked array"),
        (lambda x: (x[0] * MASKED).sum() <= 1, "masked array"),
        (lambda x: MASKED >= x, "masked array"),  # noqa: SIM300
        (lambda x: np.asarray(x * MATRIX) >= 1.9, "np.matrix"),
        (lambda x: MATRIX @ x >= 1.9, "np.matrix"),
        (lambda x: (1j * x) @ (1j * x).conj() <= 1, "complex numbers have no order"),
        (lambda x: x.astype(np.float32) <= 0.5, "float32"),
    ],
)
def test_what_would_change_its_meaning_is_refused_by_name(rule, name):
    assert name in refusal(rule).splitlines()[0]


def test_pandas_is_refused_by_name():
    pd = pytest.importorskip("pandas")
    series, frame = pd.Series([1.0, np.nan]), pd.DataFrame(np.eye(2))
    for rule in [lambda x: (series * x).sum() <= 1, lambda x: frame @ x <= 1]:
        assert "pandas Series cannot be traced; use its .to_numpy()" in refusal(rule)


def test_initial_counts_for_one_term_too():
    rule = lambda x: np.min(x.sum(), initial=1.9) <= 1.9  # noqa: E731
    assert monoopt.maximize_formula(np.sum, 0, [1, 1], constraints=rule).value == 2


def beam(x):
    return x[:2] + 1j * x[2:]


def test_zero_forcing():
    h, g = np.array([1 + 1j, -1 - 1j]), np.array([1.0, 0.5])
    rules = [lambda x: h @ beam(x) == 0, lambda x: x @ x <= 1]
    best = monoopt.maximize_formula(lambda x: (g @ beam(x)).real, -1, np.ones(4), constraints=rules)
    assert best.status == "optimal"
    assert best.value - 1e-7 <= 1.5 / np.sqrt(2) <= best.bound
    assert abs(h @ beam(best.x)) <= 1.5e-8


def test_an_imaginary_part_that_is_only_rounding_is_no_constraint():
    factor = np.array([[0.3 + 0.7j, 0.1 - 0.2j], [0.9j, 1.1]])
    hermitian = factor.conj().T @ factor
    rule = lambda x: beam(x).conj() @ hermitian @ beam(x) == 1  # noqa: E731
    best = monoopt.maximize_formula(lambda x: x[0], -3, np.full(4, 3), constraints=rule, rtol=1e-2)
    assert best.value - 1e-7 <= np.sqrt(np.linalg.inv(hermitian)[0, 0].real) <= best.bound
    assert best.status == "optimal"


def test_the_parts_of_an_array_that_numpy_made_are_right_behind_a_kink():
    rule = lambda x: np.maximum(np.array([1j * x[0], 1j * x[1]]).imag - 0.99999, 0) >= 5e-6  # noqa: E731
    assert least_sum(rule, 2) == pytest.approx(2 * 0.999995)


def test_a_point_meets_the_inequalities_beside_an_equation():
    def load(x):
        total = np.zeros(2)
        np.add.at(total, [0, 0, 1, 1], x)
        return total

    rules = lambda x: [load(x) <= 1 + 1e-3, x.sum() == 2]  # noqa: E731
    best = monoopt.maximize_formula(lambda x: x @ [4, 3, 2, 1], 0, np.ones(4), constraints=rules)
    assert best.value == pytest.approx(6.001, rel=1e-4)
    assert (load(best.x) <= 1 + 1e-3).all()


def test_an_equation_is_judged_on_plain_numbers():
    kinds = []

    def rule(x):
        kinds.append(x.dtype)
        return np.ones(2).dot(x) == 0.3

    best = monoopt.maximize_formula(lambda x: x[0], 0, [1, 1], constraints=rule)
    assert best.value == pytest.approx(0.3)
    assert kinds.count(object) == 1 < len(kinds)


def is_enough(x):
    return x.sum() == 1.5


@dataclass
class Budget:
    least: float

    def rule(self, x):
        return x.sum() == self.least

    @staticmethod
    def fixed(x):
        return x.sum() == 1.5


BUDGET = Budget(1.5)


@pytest.mark.parametrize(
    "rule",
    [
        BUDGET.rule,
        lambda x: is_enough(x),
        lambda x: [BUDGET.rule(x), True],
        lambda x: Budget(1.5).rule(x),
        lambda x: Budget.fixed(x),
        lambda x: np.equal(x.sum(), 1.5) & np.less_equal(x, 1).all(),
        lambda x: operator.eq(x.sum(), 1.5),
        lambda x: [x[:k].sum() == 1.5 for k in range(3) if k >= 2],
    ],
    ids=range(8),
)
def test_comparisons_are_seen_wherever_they_are_made(rule):
    assert least_sum(rule, 2) == pytest.approx(1.5)


def test_a_comparison_out_of_sight_is_refused():
    assert "compare them here" in refusal(lambda x: x.__le__(0.5))


@pytest.mark.parametrize(
    "rule",
    [
        lambda x: (x.sum() if x.dtype == float else 0.5 * x.sum()) >= 1.9999,
        lambda x: (x.sum() if x.dtype == float else np.float64(0)) >= 1.9999,
    ],
    ids=["traced", "constant"],
)
def test_a_tight_constraint_that_differs_from_its_trace_is_caught(rule):
    assert "argument's type" in refusal(rule)


def test_a_difference_is_caught_at_the_result_too():
    def rule(x):
        is_at_corner = x.dtype == float and x.min() > 0.99999
        return x.sum() - is_at_corner <= 3

    assert "sides that differ by -2.0, but in its trace by -1.0" in refusal(rule)
