"""Formulas that live in the user's own objects are traced rightly, and leave those as they were."""

import collections
import copy
import dataclasses
import functools
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import NonlinearConstraint

import monoopt
from monoopt import InputError


def least_sum(constraints):
    result = monoopt.minimize_formula(np.sum, 0, [1, 1], constraints=constraints, rtol=1e-6)
    assert result.status == "optimal"
    return result.value


def is_enough(x):
    return x.sum() == 1.5


class WidenedComparison(NamedTuple):
    least: float

    def rule(self, x):
        return x.sum() == self.least


class Network:
    def __len__(self):
        return 2

    def rules(self, x):
        return [x.sum() == 1.5]


class CappedNetwork(Network):
    def rules(self, x):
        return [*super().rules(x), x[: len(self)] <= 1]


@dataclasses.dataclass(unsafe_hash=True)
class State:
    x: object = None

    def move(self, x):
        self.x = x

    @property
    def is_enough(self):
        return self.x.sum() == 1.5

    def __call__(self, x):
        self.move(x)
        return self.is_enough


def rule_for(least):
    return lambda x: x.sum() == least


def yielded(x):
    yield x.sum() == 1.5


DEMAND, RULES = WidenedComparison(1.5), collections.OrderedDict(total=is_enough)


@pytest.mark.parametrize(
    "rule",
    [
        lambda x: DEMAND.rule(x),
        CappedNetwork().rules,
        State(),
        lambda x: dataclasses.replace(State(), x=x).is_enough,
        lambda x: [rule(x) for rule in RULES.values()],
        lambda x: rule_for(1.5)(x),
        lambda x: yielded(x),
        functools.singledispatch(is_enough),
    ],
    ids=range(8),
)
def test_a_comparison_is_seen_through_any_object(rule):
    assert least_sum(rule) == pytest.approx(1.5)


def test_helpers_keep_their_code_though_threads_share_them():
    code, tracer = is_enough.__code__, sys.gettrace()
    with ThreadPoolExecutor(3) as pool:
        values = list(pool.map(least_sum, [lambda x: is_enough(x)] * 6))
    assert [*values, least_sum(lambda x: is_enough(x))] == pytest.approx([1.5] * 7)
    assert is_enough.__code__ is code
    assert sys.gettrace() is tracer


def test_a_comparison_after_a_branch_is_one_site():
    rule = lambda x: (x.sum() if x.dtype == float else x[0] + x[1]) >= 1.5  # noqa: E731
    assert least_sum(rule) == pytest.approx(1.5)


def excess(total):
    """It is zero but in one corner, where no sample lies."""
    return np.maximum(total - 1.9999, 0) >= 5e-5


class Buffered:
    def __init__(self):
        self.buffer = np.zeros(2)

    @property
    def total(self):
        return self.buffer.sum()

    def by_property(self, x):
        self.buffer[:] = x
        return excess(self.total)

    def by_sum_in_place(self, x):
        self.buffer[:] = 0
        self.buffer += x
        return excess(self.buffer.sum())


class Inherited(Buffered):
    def read(self):
        return super().total

    def rule(self, x):
        self.buffer = np.zeros(2)
        self.buffer[:] = x
        return excess(self.read())


def test_an_attribute_that_is_set_reaches_inherited_methods():
    owner = Inherited()
    assert least_sum(owner.rule) == pytest.approx(1.99995)
    assert owner.buffer.dtype == float


@pytest.mark.parametrize(
    "same",
    [lambda a: a.astype(float, copy=False), lambda a: a.conj(), lambda a: np.float64(a)],
    ids=["astype", "conj", "float64"],
)
def test_what_numpy_does_not_copy_is_not_copied(same):
    def rule(x):
        filled = np.zeros(2)
        same(filled)[:] = x
        return excess(filled.sum())

    assert least_sum(rule) == pytest.approx(1.99995)


@pytest.mark.parametrize("name", ["by_property", "by_sum_in_place"])
def test_a_buffer_that_outlives_the_call_stays_the_users(name):
    owner = Buffered()
    buffer = owner.buffer
    assert least_sum(getattr(owner, name)) == pytest.approx(1.99995)
    assert owner.buffer is buffer


@pytest.mark.parametrize("holder", [list, collections.deque])
def test_a_write_that_another_name_would_miss_is_refused(holder):
    whole = np.array([0.0, 0.0, 0.25])
    view, held = whole[:2], holder([whole])

    def rule(x):
        view[:] = x
        return excess(held[0][:2].sum())

    with pytest.raises(InputError, match=r"cannot hold them|another name"):
        least_sum(rule)
    assert whole[2] == 0.25


def test_helpers_share_an_enclosed_variable_beside_a_filled_array():
    total = 0.0

    def store(filled):
        nonlocal total
        total = filled.sum()

    def rule(x):
        filled = np.zeros(2)
        filled[:] = x
        store(filled)
        return excess(total)

    assert least_sum(rule) == pytest.approx(1.99995)


def test_a_buffer_that_is_made_in_the_first_call_serves_later_ones():
    kept = {}

    def rule(x):
        buffer = kept.setdefault("buffer", np.zeros_like(x))
        buffer[:] = x
        return buffer.sum() >= 1.5

    assert least_sum(rule) == pytest.approx(1.5)


def test_comparisons_can_be_gathered_in_place():
    def rule(x):
        is_met = np.ones(2, dtype=bool)
        is_met &= x >= 0.75
        return is_met

    assert least_sum(rule) == pytest.approx(1.5)


def test_objects_keep_their_meaning_beside_a_filled_array():
    first, second, empty = State(1), State(1), Network()
    shares = {first: 1.5}

    def rule(x):
        filled = np.zeros(len(empty))
        filled[:] = x
        return filled.sum() >= (shares[second] * copy.copy(first).x if first == second else 0)

    assert least_sum(rule) == pytest.approx(1.5)


def test_parts_that_are_filled_entry_by_entry():
    def rule(x):
        beam = np.zeros(200, dtype=complex)
        for i in range(200):
            beam.real[i], beam.imag[i] = x[0], x[1]
        return ((1 - 1j) * beam.mean()).real >= 1.5

    assert least_sum(rule) == pytest.approx(1.5)


ROW = sparse.csr_matrix([[1.0, 1.0]])
SQUARE = sparse.csr_matrix([[0.0, -1.0], [-1.0, 0.0]])
DATA = collections.namedtuple("Data", "matrix least")(ROW, 1.5)


@functools.cache
def cached_row():
    return ROW


@pytest.mark.parametrize(
    "rule",
    [
        lambda x: DATA.matrix @ x >= DATA.least,
        lambda x: cached_row() @ x >= 1.5,
        lambda x: SQUARE**2 @ x + abs(SQUARE) @ x >= 1.5,
        NonlinearConstraint(ROW.dot, 1.5, 2),
        {"type": "ineq", "fun": lambda x, matrix: matrix @ x - 1.5, "args": (ROW,)},
    ],
    ids=range(5),
)
def test_a_sparse_matrix_is_found_where_it_is_kept(rule):
    assert least_sum(rule) == pytest.approx(1.5)
